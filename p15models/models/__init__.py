"""Private: the statsmodels model and results classes."""
