"""What `gof` returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.inference._gof import CHANGES, compare, pooled
from p15models.models._saving import SavedOutput
from p15models.reporting._gof_plot import plot_gof
from p15models.reporting._tables import Report, frame_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GoodnessOfFit(SavedOutput):
    """Observed beside simulated network statistics, from `NetworkResults.gof`.

    Attributes
    ----------
    n_sim : int
        The number of simulated networks.
    """

    _waves: list[Hashable] | None = None  # the default serves pickles from version 0.1

    def __init__(
        self,
        observed: Sequence[Ints],
        simulated: Sequence[Sequence[Ints]],
        notes: Sequence[str],
        waves: list[Hashable] | None = None,
    ) -> None:
        self._observed = observed
        self._simulated = simulated
        self._notes = list(notes)
        self._waves = waves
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
        """The observed count, the simulated mean and range, and a Monte Carlo p-value.

        Where degrees or shared partners reach 64, the values 32, 64, 128, ... each stand for all up to the next.

        Parameters
        ----------
        alpha : float
            The range holds the middle ``1 - alpha`` of the simulations.

        Returns
        -------
        DataFrame
            Indexed by (statistic, value). With waves, the wave comes first, and the statistics ``"ties formed"``,
            ``"ties kept"`` and ``"ties dropped"`` have one row each, whose value is NaN. A model of formation has
            only the first of them, and one of persistence only the others.
        """
        return compare(self._observed, self._simulated, require_alpha(alpha), self._waves)

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, without the values that neither the network nor the simulated range reaches.

        Parameters
        ----------
        alpha : float
            The range holds the middle ``1 - alpha`` of the simulations.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame = self.summary_frame(alpha)
        notes = [f"lower and upper hold the middle {1 - alpha:.0%} of {self.n_sim:,} simulated networks."]
        notes.append("outside marks an observed count beyond them. A few such marks come by chance.")
        if binned := _binned_statistics(frame):
            notes.append(f"For {', '.join(binned)}, the values 32, 64, 128, ... each stand for all up to the next.")
        reached = frame[(frame["observed"] > 0) | (frame["upper"] > 0)]
        beyond = [reached["observed"] < reached["lower"], reached["observed"] > reached["upper"]]
        reached = reached.assign(outside=np.select(beyond, ["below", "above"], ""))
        labels = [(*key, "" if np.isnan(value) else f"{value:g}") for *key, value in reached.index]
        formats = {"observed": "{:,}".format, "pvalue": "{:.3f}".format}
        reached = reached.set_axis(pd.MultiIndex.from_tuples(labels))
        table = frame_table(reached, formats, "{:,.1f}".format, headings=list(map(str, frame.index.names)))
        return Report("Goodness of fit", [table], [*notes, *self._notes])

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        statistics: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        wave: Hashable = None,
    ) -> Figure:
        """Draw each observed distribution over its simulated band.

        Where degrees or shared partners reach 64, they are counted in the bins 0, 1, 2-3, 4-7 and so on.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each statistic. A single one, with no `statistics`, is split into a panel for each.
        statistics : str or sequence of str, optional
            Which to draw, named as in `table`. By default, all five distributions.
        alpha : float
            The band holds the middle ``1 - alpha`` of the simulations.
        wave : label, optional
            The wave to draw. By default the counts of all waves are added up.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = require_alpha(alpha)
        # Bins that began among single values would show as a spike, so here they double from the start.
        compare_in_bins = partial(compare, alpha=alpha, first_bin=1)
        if wave is not None:
            if wave not in (self._waves or ()):
                raise DataError(f"The fit has no wave {wave!r}. Its waves are {self._waves or 'none'}.")
            frame = compare_in_bins(self._observed, self._simulated, waves=self._waves)
            frame = frame.xs(wave, level="wave").drop(list(CHANGES), level=0, errors="ignore")
        elif self._waves is None:
            frame = compare_in_bins(self._observed, self._simulated)
        else:
            frame = compare_in_bins(pooled(self._observed), list(map(pooled, self._simulated)))
        figure = plot_gof(frame, ax, statistics, alpha)
        if ax is None and wave is None and len(self._waves or ()) > 1:
            figure.suptitle("Counts added up over the waves", size="medium")
        return figure


def _binned_statistics(frame: pd.DataFrame) -> list[str]:
    """Only in bins that double does the value 64 follow 32."""
    values = frame.index.get_level_values("value").to_numpy()
    jumps = np.flatnonzero((values[1:] == 64) & (values[:-1] == 32))
    return list(dict.fromkeys(frame.index.get_level_values("statistic")[jumps]))
