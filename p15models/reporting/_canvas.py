"""What the plots share: a figure to draw on, and labels that are shown as they are."""

from __future__ import annotations

from typing import TYPE_CHECKING

from p15models._utils._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    """A pyplot figure of that many inches."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def literal(label: object) -> str:
    """A name or an id, in which matplotlib will not read dollar signs as mathematics."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")
