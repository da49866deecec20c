"""Private: small helpers that know nothing of networks."""
