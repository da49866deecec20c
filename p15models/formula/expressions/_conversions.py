"""How a column is converted for the place that it has in an expression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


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
    return values.astype(float) if getattr(getattr(values, "dtype", None), "kind", "") == "b" else values


ROLES = {convert.__name__: convert for convert in (category, number, logical, count)}
