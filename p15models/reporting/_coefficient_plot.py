"""Estimates and intervals, grouped by equation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from p15models.reporting._canvas import figure_of, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "mu": "density",
    "out": "sending",
    "in": "receiving",
    "edge": "edge",
    "recip": "reciprocity",
    "random": "random\neffects",
}
_HALF_GAP = 0.8  # rows between an equation's outer parameter and the rule beside it


def plot_coefs(frame: pd.DataFrame, ax: Axes | None, alpha: float, standardized: bool = False) -> Figure:
    """``frame`` has the columns coef, lower, upper and equation, by parameter name.

    A parameter without an interval, such as one that is held fixed, gets a hollow marker. ``standardized`` says that
    the caller has multiplied the slopes of numeric covariates by their standard deviations.
    """
    if ax is None:
        ax = new_figure(7, 1.2 + 0.3 * (len(frame) + frame["equation"].nunique())).add_subplot()
    ticks: list[float] = []
    labels: list[str] = []
    top = 0.0
    for colour, (equation, title) in enumerate(_TITLES.items()):
        part = frame[frame["equation"] == equation]
        if part.empty:
            continue
        rows = top - np.arange(len(part))
        _draw_equation(ax, part, rows, title, f"C{colour}")
        if ticks:
            ax.axhline(top + _HALF_GAP, color="0.85", linewidth=0.8)
        ticks.extend(rows)
        labels.extend(map(literal, part.index))
        top = rows[-1] - 2 * _HALF_GAP
    ax.axvline(0, color="0.4", linewidth=0.8, zorder=0)
    ax.margins(x=0.12)
    ax.set_yticks(ticks, labels)
    ax.set_ylim(top + _HALF_GAP, _HALF_GAP)
    interval = f"with its {100 * (1 - alpha):g}% interval"
    if standardized:
        ax.set_xlabel(f"Effect of one standard deviation, {interval}\n(0/1 terms and intercepts are not scaled)")
    else:
        ax.set_xlabel(f"Coefficient, {interval}")
    return figure_of(ax)


def _draw_equation(ax: Axes, part: pd.DataFrame, rows: np.ndarray, title: str, colour: str) -> None:
    coef = part["coef"].to_numpy(float)
    lower = part["lower"].to_numpy(float)
    upper = part["upper"].to_numpy(float)
    bounded = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], color=colour, linewidth=2)
    ax.plot(coef[bounded], rows[bounded], "o", color=colour, markersize=4)
    if not bounded.all():
        ax.plot(coef[~bounded], rows[~bounded], "o", color=colour, markersize=5, markerfacecolor="white")
    # The number is written out, because the effect of a small unit hides in its marker.
    for value, end, row in zip(coef, np.where(bounded, upper, coef), rows):
        if np.isfinite(value):
            ax.annotate(f"{value:.3g}", (end, row), (5, 0), textcoords="offset points", va="center", size="small")
    ax.text(1.01, rows.mean(), title, color=colour, va="center", transform=ax.get_yaxis_transform())
