"""The errors and warnings that p15models raises."""

from statsmodels.tools.sm_exceptions import ModelWarning, PerfectSeparationError, ValueWarning

__all__ = [
    "CollinearityError",
    "CovarianceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "LimitError",
    "SeparationError",
    "SlowFitWarning",
]


class DataError(ValueError):
    """A table or an argument cannot be used as it is."""


class FormulaError(ValueError):
    """A formula cannot be parsed, or does not suit the data or the model."""


class CollinearityError(FormulaError):
    """Some terms are constant or linearly dependent, so their coefficients are not identified."""


class LimitError(ValueError):
    """The request is past one of the documented size limits."""


class SeparationError(PerfectSeparationError):
    """The maximum likelihood estimate does not exist.

    Attributes
    ----------
    direction : dict
        Parameter names and the rates at which they diverge while the likelihood keeps rising.
    """

    def __init__(self, message: str, direction: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.direction = direction or {}


class DataWarning(ValueWarning):
    """The data can be used, but something about them needs a look."""


class CovarianceWarning(ValueWarning):
    """A covariance matrix was repaired, or its assumptions are in doubt."""


class SlowFitWarning(ModelWarning):
    """The work will take minutes or more."""
