"""Private: the p1 model, whose node effects are free parameters."""
