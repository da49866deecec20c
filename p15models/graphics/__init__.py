"""Private: plots."""
