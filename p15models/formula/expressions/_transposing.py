"""A pair column reaches a term's code as a flat list, which NumPy and pandas would "transpose" into itself."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd

TRANSPOSING = frozenset({"T", "mT", "transpose", "swapaxes", "moveaxis", "permute_dims", "matrix_transpose"})
NOT_A_MATRIX = (
    "A pair column is a list of values here, not a matrix. For its transpose use reverse(w), and for w @ w use "
    "shared_partners(w). Compute anything else as a matrix of its own, and pass that in dyads=."
)


class Transposed(Exception):
    """Some code has transposed a flat pair column."""


def not_flat(values: Any) -> Any:
    """Guards what the formula's own text transposes. A stack of several columns may be."""
    if np.ndim(values) == 1:
        raise Transposed
    return values


class WatchedArray(np.ndarray):
    """An array that shows whether a caller's function transposes it while it is flat."""

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        return np.asarray(not_flat(self)).transpose(*axes)


class WatchedSeries(pd.Series):
    """The same for a Series, and for the arrays that it gives out."""

    @property
    def _constructor(self) -> type[WatchedSeries]:
        return WatchedSeries

    @property
    def T(self) -> NoReturn:
        raise Transposed

    def transpose(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise Transposed

    @property
    def values(self) -> Any:
        return _watched(super().values)

    def to_numpy(self, *args: Any, **kwargs: Any) -> Any:
        return _watched(super().to_numpy(*args, **kwargs))


def _watched(values: Any) -> Any:
    return values.view(WatchedArray) if isinstance(values, np.ndarray) else values
