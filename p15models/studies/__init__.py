"""Asymptotics, study planning and Monte Carlo."""
