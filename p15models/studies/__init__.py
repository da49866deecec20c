"""The paper's asymptotics, study planning and Monte Carlo."""

from p15models.studies._monte_carlo import MonteCarloResults, monte_carlo
from p15models.studies._plan import StudyPlan
from p15models.studies._regime import Regime

__all__ = ["MonteCarloResults", "Regime", "StudyPlan", "monte_carlo"]
