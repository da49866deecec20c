"""Private: one factor's Python code, and what its names refer to."""
