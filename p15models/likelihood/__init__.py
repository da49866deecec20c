"""Private: the four states of a pair, the likelihood and exact simulation."""
