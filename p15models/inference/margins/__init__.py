"""Private: average effects of each design column on the chance of an edge and of a mutual pair."""
