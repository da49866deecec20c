"""Private: the edge and recip equations, which are never computed for all pairs at once."""
