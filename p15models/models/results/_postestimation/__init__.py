"""Private: the methods of results that go back to the network."""

from p15models.models.results._postestimation._margins import MarginMethods
from p15models.models.results._postestimation._predicting import PredictionMethods
from p15models.models.results._postestimation._simulating import SimulationMethods, refit_or_reason, report_failures

__all__ = ["MarginMethods", "PredictionMethods", "SimulationMethods", "refit_or_reason", "report_failures"]
