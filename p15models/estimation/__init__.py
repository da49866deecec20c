"""Private: finding the estimates, and checking that they exist."""
