"""Measurements of speed, and simulations of the statistics. `python -m benchmarks` runs them."""
