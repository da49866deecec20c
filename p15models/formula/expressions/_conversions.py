"""How a column is converted for the place that it has in an expression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

INTEGER_METHODS = frozenset({"astype", "map", "apply", "transform", "view"})  # those that can tell 7 from 7.0


def category(column: Any) -> Any:
    """A copy, which the caller's function is free to change. Integers, which could overflow, become floats."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype.kind not in "biuf":
        return column.copy()
    return column.astype(float)


def number(column: Any) -> Any:
    """Like `category`, with unordered labels as plain text, which can be joined and mapped to numbers."""
    column = category(column)
    is_text = isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered
    return column.astype(object) if is_text else column


def logical(column: Any) -> Any:
    values = np.asarray(column)
    if values.dtype != bool and not (pd.isna(values) | (values == 0) | (values == 1)).all():
        raise ValueError("&, | and ~ need true/false values. Put each comparison in brackets.")
    return column.astype(bool)


def count(values: Any) -> Any:
    """True/false values as numbers, since NumPy adds them as "or" and cannot subtract them."""
    return values.astype(float) if _kind(values) == "b" else values


def with_integers(compute: Callable[[Any, Any], Any]) -> Any:
    """What ``compute(number, category)`` gives with integer columns left as they are, unless they overflow."""
    in_floats = compute(number, category)
    try:
        exact = compute(_keeping_integers(number), _keeping_integers(category))
    except (ValueError, OverflowError):  # such as a negative power
        return in_floats
    if _kind(exact) in ("i", "u") and np.allclose(exact, in_floats, rtol=1e-9, atol=0):
        return exact
    return in_floats


def _keeping_integers(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def keep(column: Any) -> Any:
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        kind = _kind(column.dtype.categories if is_coded else column)
        return column.astype(np.int64) if kind in ("i", "u") else convert(column)

    return keep


def _kind(values: Any) -> str:
    return getattr(getattr(values, "dtype", None), "kind", "")


ROLES = {convert.__name__: convert for convert in (category, number, logical, count)}
