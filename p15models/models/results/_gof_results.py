"""What `gof` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Floats
from p15models.inference._gof import STATISTICS, compare
from p15models.reporting._gof_plot import plot_gof
from p15models.reporting._tables import Report, frame_table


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
        return plot_gof(self.summary_frame(alpha), ax, statistics, alpha)
