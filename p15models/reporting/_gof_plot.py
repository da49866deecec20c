"""Observed distributions over the bands of simulated ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._extras import require
from p15models.exceptions import DataError

_COUNTED = {"shared partners": "edges", "geodesic distance": "ordered pairs"}


def plot_gof(table: pd.DataFrame, ax: Any, statistics: str | Sequence[str] | None, alpha: float) -> Any:
    known = list(table.index.unique("statistic"))
    names = known if statistics is None else [statistics] if isinstance(statistics, str) else list(statistics)
    if not names or set(names) - set(known):
        raise DataError(f"statistics must be among {known}, not {statistics!r}.")
    axes = _axes(ax, len(names))
    for name, panel in zip(names, axes):
        _draw(panel, name, table.loc[name], alpha)
    if ax is None and len(names) > 3:  # the grid has a spare place
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.85, 0.28))
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return axes[0].figure


def _axes(ax: Any, count: int) -> list[Any]:
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    columns = min(count, 3)
    rows = -(-count // columns)
    if ax is None:
        figure = pyplot.figure(figsize=(3.8 * columns, 3 * rows), layout="constrained")
        return [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    axes = list(np.ravel(ax))
    if len(axes) == 1 and count > 1:
        axes[0].set_axis_off()
        corners = [(at % columns / columns, 1 - (at // columns + 1) / rows) for at in range(count)]
        return [
            axes[0].inset_axes([x + 0.2 / columns, y + 0.2 / rows, 0.75 / columns, 0.75 / rows]) for x, y in corners
        ]
    if len(axes) < count:
        raise DataError(f"ax has {len(axes)} axes for {count} statistics. Pass more, or choose with statistics=.")
    return axes


def _draw(ax: Any, name: str, part: pd.DataFrame, alpha: float) -> None:
    finite, unreachable = part[np.isfinite(part.index)], part[np.isinf(part.index)]
    reached = np.flatnonzero((finite["observed"] > 0) | (finite["upper"] > 0))
    finite = finite.iloc[: reached.max(initial=0) + 2]
    band = f"middle {1 - alpha:.0%} of simulations"
    ax.fill_between(finite.index, finite["lower"], finite["upper"], color="C0", alpha=0.25, linewidth=0, label=band)
    ax.plot(finite.index, finite["mean"], color="C0", linewidth=1, label="simulated mean")
    ax.plot(finite.index, finite["observed"], "o-", color="black", markersize=3, linewidth=1, label="observed")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if len(unreachable):
        last = finite.index.max() if len(finite) else 0.0
        at = last + max(1.5, last / 6)
        ax.vlines(at, unreachable["lower"], unreachable["upper"], color="C0", alpha=0.25, linewidth=8)
        ax.plot(at, unreachable["mean"], "_", color="C0")
        ax.plot(at, unreachable["observed"], "o", color="black", markersize=3)
        ticks = np.arange(1, last + 1, max(1, last // 6))
        ax.set_xticks([*ticks, at], [*map("{:g}".format, ticks), "no path"])
    ax.set_xlabel(name)
    ax.set_ylabel(_COUNTED.get(name, "nodes"))
