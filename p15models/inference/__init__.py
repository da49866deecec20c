"""Private: estimation, covariances, predictions and fit checks on arrays."""
