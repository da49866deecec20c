"""Private: designs, the four-state maths, sums over pairs and the sampler."""
