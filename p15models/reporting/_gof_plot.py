"""Observed distributions over the bands of simulated ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from p15models.exceptions import DataError
from p15models.reporting._canvas import figure_of, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COUNTED = {"shared partners": "edges", "geodesic distance": "ordered pairs"}
_COLUMNS = 3
_TICKS = 6  # about as many as fit under a panel


def plot_gof(
    table: pd.DataFrame, ax: Axes | Sequence[Axes] | None, statistics: str | Sequence[str] | None, alpha: float
) -> Figure:
    """``table`` has the columns observed, mean, lower and upper, by statistic and value."""
    names = _chosen(list(table.index.unique("statistic")), statistics)
    panels = _panels(ax, len(names))
    for name, panel in zip(names, panels):
        _draw(panel, name, table.loc[name], alpha)
    first = panels[0]
    if ax is None and len(names) > _COLUMNS and len(names) % _COLUMNS:
        rows = math.ceil(len(names) / _COLUMNS)
        spare_place = (0.85, 0.56 / rows)
        first.figure.legend(*first.get_legend_handles_labels(), loc="center", bbox_to_anchor=spare_place)
    elif ax is None and len(names) > 1:
        first.figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    else:
        first.legend(frameon=False, fontsize="small")
    return figure_of(first)


def _chosen(known: list[str], statistics: str | Sequence[str] | None) -> list[str]:
    if statistics is None:
        return known
    names = [statistics] if isinstance(statistics, str) else list(statistics)
    if not names or set(names) - set(known):
        raise DataError(f"statistics must be among {known}, not {statistics!r}.")
    return names


def _panels(ax: Axes | Sequence[Axes] | None, count: int) -> list[Axes]:
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    if ax is None:
        figure = new_figure(3.8 * columns, 3 * rows)
        return [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    given = list(np.array(ax, dtype=object).ravel())
    if len(given) == 1 and count > 1:
        return _insets(given[0], count, rows, columns)
    if len(given) < count:
        raise DataError(f"ax has {len(given)} axes for {count} statistics. Pass more, or choose with statistics=.")
    return given


def _insets(ax: Axes, count: int, rows: int, columns: int) -> list[Axes]:
    """A grid inside one pair of axes. Each panel leaves a fifth of its cell, left and below, for its labels."""
    ax.set_axis_off()
    panels = []
    for at in range(count):
        row, column = divmod(at, columns)
        left = (column + 0.2) / columns
        bottom = 1 - (row + 0.8) / rows
        panels.append(ax.inset_axes((left, bottom, 0.75 / columns, 0.75 / rows)))
    return panels


def _draw(ax: Axes, name: str, part: pd.DataFrame, alpha: float) -> None:
    finite = part[np.isfinite(part.index)]
    reached = np.flatnonzero((finite["observed"] > 0) | (finite["upper"] > 0))
    finite = finite.iloc[: reached.max(initial=0) + 2]
    starts = finite.index.to_numpy()
    is_binned = (np.diff(starts) > 1).any()
    if is_binned:
        finite = finite.reset_index(drop=True)
    band = f"middle {1 - alpha:.0%} of simulations"
    ax.fill_between(finite.index, finite["lower"], finite["upper"], color="C0", alpha=0.25, linewidth=0, label=band)
    ax.plot(finite.index, finite["mean"], color="C0", linewidth=1, label="simulated mean")
    ax.plot(finite.index, finite["observed"], "o-", color="black", markersize=3, linewidth=1, label="observed")
    ax.locator_params(axis="x", integer=True)
    if is_binned:
        ax.set_xticks(finite.index, list(map(_bin_label, starts)), rotation=45, ha="right", rotation_mode="anchor")
    unreachable = part[np.isinf(part.index)]
    if len(unreachable):
        _draw_unreachable(ax, unreachable, finite.index.max() if len(finite) else 0.0)
    ax.set_xlabel(name)
    ax.set_ylabel(_COUNTED.get(name, "nodes"))


def _bin_label(start: float) -> str:
    """A bin ends where the next one starts, at its double."""
    return f"{start:.0f}" if start < 2 else f"{start:.0f}-{2 * start - 1:.0f}"


def _draw_unreachable(ax: Axes, part: pd.DataFrame, longest: float) -> None:
    """The pairs that no path joins, a little to the right of the longest distance."""
    at = longest + max(1.5, longest / _TICKS)
    ax.vlines(at, part["lower"], part["upper"], color="C0", alpha=0.25, linewidth=8)
    ax.plot(at, part["mean"], "_", color="C0")
    ax.plot(at, part["observed"], "o", color="black", markersize=3)
    ticks = np.arange(1, longest + 1, max(1, longest // _TICKS))
    ax.set_xticks([*ticks, at], [*(f"{tick:g}" for tick in ticks), "no path"])
