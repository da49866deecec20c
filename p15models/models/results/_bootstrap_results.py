"""What `bootstrap` returns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from p15models._utils._arguments import require_alpha
from p15models.reporting._tables import Report, frame_table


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
