"""Private: estimation with a sender and a receiver effect for each node."""
