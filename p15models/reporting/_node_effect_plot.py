"""Each node's sender effect against its receiver effect."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats, Ints
from p15models.exceptions import DataError
from p15models.reporting._canvas import figure_of, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Annotation
    from matplotlib.transforms import Bbox

_MARGIN = 0.12  # of the finite range: how far outside it an infinite effect is drawn
_MANY_NODES = 2000  # beyond this, markers are small and are stored as an image, to keep a PDF light
# Where a label may go, in points from its marker, in order of preference.
_PLACES = [(4, 3), (-4, 3), (4, -3), (-4, -3), (4, 13), (-4, 13), (4, -13), (-4, -13)]


class _Axis(NamedTuple):
    """One effect as it is drawn."""

    values: Floats
    at: Floats  # the values, with the infinite ones moved to the margins
    low: float  # the range of the finite ones
    high: float

    @classmethod
    def of(cls, effects: pd.Series) -> _Axis:
        values = effects.to_numpy(float)
        finite = values[np.isfinite(values)]
        low = finite.min() if len(finite) else 0.0
        high = finite.max() if len(finite) else 0.0
        if np.isclose(low, high):
            low -= 1.0
            high += 1.0
        gap = _MARGIN * (high - low)
        return cls(values, np.clip(values, low - gap, high + gap), low, high)

    @property
    def gap(self) -> float:
        return _MARGIN * (self.high - self.low)

    @property
    def scores(self) -> Floats:
        """The drawn positions, in standard deviations from their mean."""
        return (self.at - self.at.mean()) / (self.at.std() or 1.0)


def plot_node_effects(frame: pd.DataFrame, ax: Axes | None = None, labels: int | Iterable[Hashable] = 8) -> Figure:
    """``frame`` has the columns out and in, by node id. A column that it lacks is drawn at 0.

    ``labels`` is how many of the nodes furthest from the centre to name, or the ids of those to name.
    """
    effects = frame.reindex(columns=["out", "in"], fill_value=0.0)
    undefined = effects.isna().any(axis=1).to_numpy()
    if undefined.all():
        raise DataError("No node has both a sender and a receiver effect to draw. See node_effects for their values.")
    shown = effects[~undefined]
    x = _Axis.of(shown["out"])
    y = _Axis.of(shown["in"])
    named = _rows_to_name(shown.index, x, y, labels)
    if ax is None:
        ax = new_figure(6, 5.5).add_subplot()
    _draw_points(ax, x, y)
    _mark_margins(ax, x, "x")
    _mark_margins(ax, y, "y")
    ax.set_xlabel("Sender effect (out)" if "out" in frame else "No sender effects in this model")
    ax.set_ylabel("Receiver effect (in)" if "in" in frame else "No receiver effects in this model")
    if undefined.any():
        left_out = f"Not shown: {undefined.sum():,} of {len(effects):,} nodes, which lack an effect"
        ax.set_title(left_out, loc="right", size="small", color="0.4")
    _name_points(ax, shown.index, np.column_stack([x.at, y.at]), named)
    return figure_of(ax)


def _rows_to_name(ids: pd.Index, x: _Axis, y: _Axis, labels: int | Iterable[Hashable]) -> Ints:
    if isinstance(labels, numbers.Integral) and not isinstance(labels, bool) and int(labels) >= 0:
        return _extremes(x, y, int(labels))
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise DataError(f"labels must be a number of nodes, such as 8, or a list of ids, not {labels!r}.")
    wanted = list(labels)
    rows = ids.get_indexer(pd.Index(wanted)) if wanted else np.zeros(0, np.intp)
    if (rows < 0).any():
        unknown = [label for label, row in zip(wanted, rows) if row < 0]
        raise DataError(f"labels has {unknown[:5]}, which are not among the nodes drawn. Use ids of node_effects.")
    return rows


def _extremes(x: _Axis, y: _Axis, count: int) -> Ints:
    """The nodes furthest from the centre. Infinite effects get at most half the labels, as they can be many."""
    order = np.argsort(-np.hypot(x.scores, y.scores), kind="stable")
    finite = (np.isfinite(x.values) & np.isfinite(y.values))[order]
    n_finite = int(np.count_nonzero(finite))
    n_infinite = min(len(finite) - n_finite, max(count // 2, count - n_finite))
    return np.concatenate([order[finite][: count - n_infinite], order[~finite][:n_infinite]])


def _draw_points(ax: Axes, x: _Axis, y: _Axis) -> None:
    many = len(x.at) > _MANY_NODES
    style: dict[str, Any] = {"s": 4 if many else 22, "alpha": 0.3 if many else 0.75, "rasterized": many}
    finite = np.isfinite(x.values) & np.isfinite(y.values)
    ax.scatter(x.at[finite], y.at[finite], color="C0", linewidths=0, **style)
    if not finite.all():
        ax.scatter(x.at[~finite], y.at[~finite], facecolors="none", edgecolors="C3", **style)
    ax.grid(color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)


def _mark_margins(ax: Axes, effect: _Axis, which: str) -> None:
    """Set one axis' limits, and give infinite effects a strip of their own beyond a dotted line."""
    axis = getattr(ax, f"{which}axis")
    draw_line = ax.axvline if which == "x" else ax.axhline
    inner = [effect.low - effect.gap / 2, effect.high + effect.gap / 2]
    limits = list(inner)
    margins = {}
    for side, (sign, name) in enumerate([(-1, "\u2212\u221e"), (1, "+\u221e")]):
        if (effect.values == sign * np.inf).any():
            draw_line(inner[side], color="0.5", linewidth=0.8, linestyle=":")
            margins[inner[side] + sign * effect.gap / 2] = name
            limits[side] += sign * effect.gap
    if margins:
        ticks = [tick for tick in axis.get_major_locator().tick_values(*inner) if inner[0] <= tick <= inner[1]]
        names = [f"{round(tick, 10) + 0.0:g}".replace("-", "\u2212") for tick in ticks]
        axis.set_ticks([*ticks, *margins], [*names, *margins.values()])
    ax.set(**{f"{which}lim": limits})


def _name_points(ax: Axes, ids: pd.Index, points: Floats, rows: Ints) -> None:
    """Put each id beside its point: inside the axes, clear of the other ids, and over the fewest points."""
    frame = ax.get_window_extent()
    pixels = ax.transData.transform(points)
    taken: list[Bbox] = []
    for row in rows:
        text = ax.annotate(literal(ids[row]), tuple(points[row]), _PLACES[0], textcoords="offset points", size="small")
        text.set_in_layout(False)
        faults = []
        for place in _PLACES:
            box = _move(text, place)
            outside = not (frame.contains(*box.min) and frame.contains(*box.max))
            faults.append((outside, box.count_overlaps(taken), box.padded(2).count_contains(pixels)))
        taken.append(_move(text, _PLACES[faults.index(min(faults))]))


def _move(text: Annotation, place: tuple[int, int]) -> Bbox:
    right, up = place
    text.set(position=place, ha="left" if right > 0 else "right", va="bottom" if up > 0 else "top")
    return text.get_window_extent()
