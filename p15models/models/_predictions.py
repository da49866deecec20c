"""Pickles from version 0.1 look for this class here, so this module must stay."""

from p15models.models.results._prediction_results import PredictionResults

__all__ = ["PredictionResults"]
