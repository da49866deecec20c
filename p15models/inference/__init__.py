"""Private: what follows a fit, on arrays: covariances, tests, predictions, marginal effects and fit checks."""
