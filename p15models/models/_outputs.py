"""Pickles from version 0.1 look for these classes here, so this module must stay."""

from p15models.models.results._bootstrap_results import BootstrapResults
from p15models.models.results._gof_results import GoodnessOfFit
from p15models.models.results._margin_results import MarginalEffects

__all__ = ["BootstrapResults", "GoodnessOfFit", "MarginalEffects"]
