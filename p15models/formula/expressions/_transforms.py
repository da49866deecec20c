"""patsy's stateful transforms, such as center() and bs(): how they learn, and how wide they will be."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from patsy.mgcv_cubic_splines import TE, CubicRegressionSpline
from patsy.splines import BS
from patsy.state import Center, Standardize

from p15models._utils import _size_limits
from p15models._utils._typing import Floats

_CUBIC = 3  # the degree that bs() has by default


class Moments(NamedTuple):
    """A weighted count, and for each column the mean and the sum of squared deviations."""

    weight: float
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Any, weights: Floats | None = None) -> Moments:
        x = np.asarray(values, float).reshape(len(values), -1)
        weights = np.ones(len(x)) if weights is None else weights
        mean = weights @ x / weights.sum()
        return cls(float(weights.sum()), mean, weights @ (x - mean) ** 2)

    def merge(self, other: Moments) -> Moments:
        total = self.weight + other.weight
        gap = other.mean - self.mean
        between = gap**2 * (self.weight * other.weight / total)
        return Moments(total, self.mean + gap * (other.weight / total), self.squares + other.squares + between)


class Transform:
    """A stateful transform at one place in an expression."""

    def __init__(self, state: Any, arguments: Any, sides: str) -> None:
        self.state = state
        self.sides = sides  # of its first argument, as in `Expression`
        self.arguments = arguments  # code that yields the call's (args, kwargs)

    @property
    def needs_only_moments(self) -> bool:
        return type(self.state) in (Center, Standardize)

    def learn_moments(self, moments: Moments) -> None:
        """Teach center() or standardize(), which would otherwise need every value, one by one."""
        self.state.memorize_chunk(moments.mean[None])
        if isinstance(self.state, Standardize):
            self.state.current_n = moments.weight
            self.state.current_M2 = moments.squares
        self.state.memorize_finish()

    def check_size(self, what: str, args: tuple, kwargs: dict[str, Any], rows: int) -> None:
        """Refuse a huge spline before patsy computes it for so many ``rows``."""
        width = self._width(args, kwargs)
        way_out = "Lower df, or give fewer knots."
        _size_limits.check_size(width, _size_limits.DESIGN_COLUMNS, what, "columns", way_out)
        _size_limits.check_size(width * rows, _size_limits.DENSE_VALUES, what, "values", way_out)

    def learns_on_columns(self, kwargs: dict[str, Any]) -> bool:
        """Whether patsy computes all of the columns while it learns, as it must to centre them."""
        return isinstance(self.state, TE) or kwargs.get("constraints") is not None

    def _width(self, args: tuple, kwargs: dict[str, Any]) -> int:
        if isinstance(self.state, TE):
            return math.prod(math.prod(np.shape(margin)[1:]) for margin in args)
        if not isinstance(self.state, BS | CubicRegressionSpline):
            return 1
        options = dict(zip(("x", "df", "knots", "degree"), args)) | kwargs
        knots = 0 if options.get("knots") is None else int(np.size(options["knots"]))
        degree = _whole(options.get("degree", _CUBIC)) if isinstance(self.state, BS) else 0
        return max(_whole(options.get("df")), knots + degree)


def _whole(value: Any) -> int:
    """A count, or 0 for anything else, about which patsy will have its own complaint."""
    return int(value) if isinstance(value, int | float | np.number) and np.isfinite(value) else 0
