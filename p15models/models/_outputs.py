"""The objects that effects, the bootstrap and goodness of fit return."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._typing import Floats
from p15models.exceptions import DataError
from p15models.inference._gof import STATISTICS, compare
from p15models.models._report import Report, frame_table

# The graphics layer lies above this one, so it puts its functions here when the package is imported.
PLOTS: dict[str, Callable[..., Any]] = {}


def require_alpha(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals, not {alpha!r}.")
    return alpha


class MarginalEffects:
    """Average effects, from `NetworkResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
        Indexed by (outcome, term), where the outcome is ``"edge"`` or ``"mutual"``.
    margeff_cov : DataFrame
        The covariance of all effects, by the delta method.
    """

    def __init__(self, effects: pd.Series, covariance: Floats, reference: Any, notes: Sequence[str]) -> None:
        self.margeff, self._reference, self._notes = effects, reference, list(notes)
        self.margeff_cov = pd.DataFrame(covariance, effects.index, effects.index)
        self.margeff_se = pd.Series(np.sqrt(covariance.diagonal()), effects.index)
        self.tvalues = effects / self.margeff_se
        self.pvalues = pd.Series(2 * reference.sf(self.tvalues.abs()), effects.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper ends, in the columns 0 and 1."""
        margin = self._reference.isf(require_alpha(alpha) / 2) * self.margeff_se
        return pd.DataFrame({0: self.margeff - margin, 1: self.margeff + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table as a data frame. ``.loc["edge"]`` has the layout of statsmodels' ``Logit.get_margeff``."""
        ends = self.conf_int(alpha)
        columns = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, ends[0], ends[1]]
        return pd.DataFrame(
            dict(zip(["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."], columns))
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, with notes on what is held fixed."""
        frame = self.summary_frame(alpha)
        frame.columns = ["dy/dx", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table = frame_table(frame, dict.fromkeys(["z", "P>|z|"], "{:.3f}".format))
        return Report("Average effects on the chance of an edge and of a mutual pair", [table], self._notes)


class BootstrapResults:
    """A parametric bootstrap, from `NetworkResults.bootstrap`. It unpacks to (mean, std, draws), as statsmodels'.

    Attributes
    ----------
    params : DataFrame
        The estimates, with a row for each draw that has them.
    mean, std : Series
        Their means and standard deviations.
    nrep, n_failed : int
        The number of draws, and of those without an estimate.
    failures : Series
        Why each of those failed, by the number of the draw.
    """

    def __init__(self, estimate: pd.Series, params: pd.DataFrame, failures: pd.Series) -> None:
        self._estimate, self.params, self.failures = estimate, params, failures
        self.mean, self.std = params.mean(), params.std()
        self.n_failed, self.nrep = len(failures), len(params) + len(failures)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.mean, self.std, self.params))

    def __getitem__(self, position: int) -> Any:
        return tuple(self)[position]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, in the columns 0 and 1."""
        return self.params.quantile([require_alpha(alpha) / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> Report:
        """The estimates with their bootstrap bias, standard errors and percentile intervals."""
        ends = self.conf_int(alpha)
        columns = {"coef": self._estimate, "bias": self.mean - self._estimate, "std err": self.std}
        frame = pd.DataFrame(columns | {f"[{alpha / 2:g}": ends[0], f"{1 - alpha / 2:g}]": ends[1]})
        note = f"{self.n_failed:,} of {self.nrep:,} draws had no estimate" + ", and are left out" * bool(self.n_failed)
        return Report("Parametric bootstrap", [frame_table(frame)], [note + "."])


class GoodnessOfFit:
    """Observed beside simulated network statistics, from `NetworkResults.gof`.

    Attributes
    ----------
    n_sim : int
        The number of simulated networks.
    """

    def __init__(self, observed: Sequence[Floats], simulated: Sequence[Sequence[Floats]], notes: Sequence[str]) -> None:
        self._observed, self._simulated, self._notes = observed, simulated, list(notes)
        self.n_sim = len(simulated)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def table(self) -> pd.DataFrame:
        """`summary_frame` at the 95% level."""
        return self.summary_frame()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """By (statistic, value): the observed count, the simulated mean and range, and a Monte Carlo p-value.

        Where degrees or shared partners reach 64, the values 32, 64, 128, ... each stand for all up to the next.
        """
        return compare(self._observed, self._simulated, require_alpha(alpha))

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, without the values that neither the network nor the simulated range reaches."""
        frame = self.summary_frame(alpha)
        long = [name for name in STATISTICS if (name, 64) in frame.index and (name, 63) not in frame.index]
        binned = [f"For {name}, the values 32, 64, 128, ... each stand for all up to the next." for name in long]
        frame = frame[(frame["observed"] > 0) | (frame["upper"] > 0)].rename(index="{:g}".format, level=1)
        table = frame_table(frame, {"observed": "{:,}".format, "pvalue": "{:.3f}".format}, "{:,.1f}".format)
        note = f"lower and upper hold the middle {1 - alpha:.0%} of {self.n_sim:,} simulated networks."
        return Report("Goodness of fit", [table], [note, *binned, *self._notes])

    def plot(self, ax: Any = None, statistics: str | Sequence[str] | None = None, alpha: float = 0.05) -> Any:
        """Draw each observed distribution over its simulated band.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each statistic. A single one, with no `statistics`, is split into a panel for each.
        statistics : str or sequence of str, optional
            Which to draw, named as in `table`. By default, all five.
        alpha : float
            The band holds the middle ``1 - alpha`` of the simulations.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return PLOTS["gof"](self.summary_frame(alpha), ax, statistics, alpha)
