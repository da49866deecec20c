"""Estimates and intervals, grouped by equation."""

from __future__ import annotations

from typing import Any

import pandas as pd

from p15models._utils._extras import require

_TITLES = {"mu": "density", "out": "sending", "in": "receiving", "edge": "edge", "recip": "reciprocity"}


def plot_coefs(frame: pd.DataFrame, ax: Any, alpha: float) -> Any:
    """``frame`` has the columns coef, lower and upper, by parameter name."""
    equations = [name.replace("rho", "recip", name == "rho").partition(".")[0] for name in frame.index]
    if ax is None:
        height = 1.2 + 0.3 * (len(frame) + len(set(equations)))
        ax = require("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=(7, height), layout="constrained")[1]
    ticks: list[float] = []
    labels: list[str] = []
    position = 0.0
    for colour, (equation, title) in enumerate(_TITLES.items()):
        part = frame[[name == equation for name in equations]]
        if part.empty:
            continue
        rows = [position - step for step in range(len(part))]
        ax.hlines(rows, part["lower"], part["upper"], color=f"C{colour}", linewidth=2)
        ax.plot(part["coef"], rows, "o", color=f"C{colour}", markersize=4)
        for value, upper, row in zip(part["coef"], part["upper"], rows):  # a small unit hides in the marker
            ax.annotate(f"{value:.3g}", (upper, row), (5, 0), textcoords="offset points", va="center", size="small")
        ax.text(1.01, sum(rows) / len(rows), title, color=f"C{colour}", va="center", transform=ax.get_yaxis_transform())
        if ticks:
            ax.axhline(position + 0.8, color="0.85", linewidth=0.8)
        ticks += rows
        labels += [name.replace("$", r"\$") for name in part.index]
        position = rows[-1] - 1.6
    ax.axvline(0, color="0.4", linewidth=0.8, zorder=0)
    ax.margins(x=0.12)
    ax.set_yticks(ticks, labels)
    ax.set_ylim(position + 0.8, 0.8)
    ax.set_xlabel(f"Coefficient, with its {100 * (1 - alpha):g}% interval")
    return ax.figure
