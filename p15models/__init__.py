"""Exact maximum likelihood for directed networks with reciprocity, as an extension of statsmodels."""

from p15models import datasets, exceptions, studies
from p15models.models._br import BRModel
from p15models.models._p1 import P1Model
from p15models.models._p2 import P2Model
from p15models.models._p15 import P15Model, simulate
from p15models.models.results._bootstrap_results import BootstrapResults
from p15models.models.results._gof_results import GoodnessOfFit
from p15models.models.results._margin_results import MarginalEffects
from p15models.models.results._p1_results import P1Results
from p15models.models.results._p2_results import P2Results
from p15models.models.results._prediction_results import PredictionResults
from p15models.models.results._results import NetworkResults
from p15models.network import Network

__version__ = "0.2.0"

__all__ = [
    "BRModel",
    "BootstrapResults",
    "GoodnessOfFit",
    "MarginalEffects",
    "Network",
    "NetworkResults",
    "P15Model",
    "P1Model",
    "P1Results",
    "P2Model",
    "P2Results",
    "PredictionResults",
    "datasets",
    "exceptions",
    "simulate",
    "studies",
]
