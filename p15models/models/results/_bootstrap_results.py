"""What `bootstrap` returns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from scipy import stats

from p15models._utils._arguments import require_alpha
from p15models.models._saving import SavedOutput
from p15models.reporting._tables import Report, frame_table


class Unbiased(NamedTuple):
    """Estimates with their bias removed, and their standard errors."""

    coef: pd.Series
    std: pd.Series


class BootstrapResults(SavedOutput):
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

    _unbiased: tuple[pd.Series, pd.Series] | None = None  # older saved results lack it

    def __init__(
        self, estimate: pd.Series, params: pd.DataFrame, failures: pd.Series, unbiased: Unbiased | None = None
    ) -> None:
        self._estimate = estimate
        self.params = params
        self.failures = failures
        self.mean = params.mean()
        self.std = params.std()
        self.n_failed = len(failures)
        self.nrep = len(params) + len(failures)
        if unbiased is not None:
            self._unbiased = (unbiased.coef, unbiased.std)  # a plain tuple, so that saved results name no other class

    def __iter__(self) -> Iterator[pd.Series | pd.DataFrame]:
        return iter((self.mean, self.std, self.params))

    def __getitem__(self, position: int) -> pd.Series | pd.DataFrame:
        return tuple(self)[position]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals. They are percentiles of the draws, except for p1.

        The draws of a p1 fit carry its bias twice. Its intervals are t intervals around the estimate less its bias.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        tail = require_alpha(alpha) / 2
        if self._unbiased is None:
            return self.params.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)
        coef, std = self._unbiased
        draws = len(self.params)
        # The draws' mean and their spread are both estimates, which matters if they are few.
        margin = stats.t.isf(tail, draws - 1) * std * (1 + 1 / draws) ** 0.5
        return pd.DataFrame({0: coef - margin, 1: coef + margin})

    def summary(self, alpha: float = 0.05) -> Report:
        """The estimates with their bootstrap bias, standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        notes = [f"{self.n_failed:,} of {self.nrep:,} draws had no estimate."]
        if self.n_failed:
            notes = [f"{self.n_failed:,} of {self.nrep:,} draws had no estimate, and are left out."]
        frame = pd.DataFrame({"coef": self._estimate, "bias": self.mean - self._estimate, "std err": self.std})
        if self._unbiased is not None:
            coef, std = self._unbiased
            frame["bias"] = self._estimate - coef
            frame["std err"] = std
            notes.append("The standard errors and intervals are those of the estimates less their bias.")
        ends = self.conf_int(alpha)
        frame[f"[{alpha / 2:g}"] = ends[0]
        frame[f"{1 - alpha / 2:g}]"] = ends[1]
        return Report("Parametric bootstrap", [frame_table(frame)], notes)
