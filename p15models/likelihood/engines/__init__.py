"""Private: ways to sum the likelihood over all pairs."""
