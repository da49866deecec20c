"""Covariate columns: kept as they came, and cleaned only when a model asks for one."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._text import (
    MISSING_MARKERS,
    difference,
    examples,
    nearest,
    outline,
    plain,
    tidy,
    twin_of_stray,
    warn,
)
from p15models.network.nodes._ids import as_number, clash
from p15models.network.objects._frames import is_blank, is_unnamed, names_of, unwrap

_CURRENCY = "$\u20ac\u00a3\u00a5"
_NUMBER = (
    rf"['(<>~]?[-+\u2212]?[{_CURRENCY}]?\s?[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*"
    rf"(?:[eE][-+]?\d+)?\s?[%{_CURRENCY}]?[-)]?"
)
_NUMBER_TEXT = re.compile(rf"{_NUMBER}|[-+]?(?i:inf|infinity)")
_QUANTITY = re.compile(rf"(?:[A-Z]{{3}} )?{_NUMBER}\s?[^\W\d]{{0,8}}\.?|=\"[\d.]+\"|\d+[-/]\d+[-/]\d+.*")
_DIGITS = re.compile(r"-?\d+")
_MAYBE_LABELS = frozenset({"na", "none", "missing"})  # North America; no religion; a level on purpose
_FEW_LEVELS = 10  # more distinct numbers than this are measurements rather than codes
_EXACT_FLOATS = 2**53  # from here on, float64 skips whole numbers
_INT64_END = 2**63


@dataclass(frozen=True, eq=False)
class Columns:
    """Private copies of a table's covariates, as NumPy or pandas arrays of equal length."""

    arrays: dict[str, Any] = field(default_factory=dict)
    repeated: tuple[str, ...] = ()  # names that several columns had, an error only if they are used

    @classmethod
    def copy_of(cls, frame: pd.DataFrame, rows: Array | None = None) -> Columns:
        arrays: dict[str, Any] = {}
        repeated = []
        for name, (_, column) in zip(names_of(frame), frame.items()):
            if is_unnamed(name) and is_blank(column):
                continue
            values = unwrap(column)
            values = values.copy() if rows is None else values[rows]
            if name not in arrays:
                arrays[name] = values
            elif not series(values).equals(series(arrays[name])):
                repeated.append(name)
        return cls(arrays, tuple(repeated))

    def get(self, name: str, what: str) -> Any:
        if name not in self.arrays:
            raise DataError(f"{what} has no column {name!r}. {nearest(name, list(self.arrays))}")
        if name in self.repeated:
            raise DataError(f"{what} has several columns named {name!r}. Drop or rename all but one.")
        return self.arrays[name]

    def take(self, rows: Array) -> Columns:
        return Columns({name: values[rows] for name, values in self.arrays.items()}, self.repeated)

    def take_or_missing(self, rows: Ints) -> Columns:
        return Columns({name: take_or_missing(values, rows) for name, values in self.arrays.items()}, self.repeated)

    def without(self, names: Collection[str | None]) -> Columns:
        arrays = {name: values for name, values in self.arrays.items() if name not in names}
        return Columns(arrays, tuple(name for name in self.repeated if name not in names))

    def joined(self, other: Columns) -> Columns:
        """These columns and the other's, which replace any of the same name."""
        return Columns(self.arrays | other.arrays, self.repeated + other.repeated)

    def frame(self, index: pd.Index) -> pd.DataFrame:
        columns = {name: series(values.copy()) for name, values in self.arrays.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(index)), copy=False).set_axis(index)


def series(values: Any) -> pd.Series:
    return pd.Series(values, dtype=values.dtype, copy=False)


def take_or_missing(values: Any, rows: Ints) -> Any:
    """``values[rows]``, with a missing value where a row is -1."""
    if rows.min(initial=0) >= 0:
        return values[rows]
    if isinstance(values, np.ndarray) and values.dtype.kind == "i" and np.abs(values).max(initial=0) > _EXACT_FLOATS:
        values = pd.array(values)
    return pd.api.extensions.take(values, rows, allow_fill=True)


def concatenate(parts: Sequence[Any]) -> Any:
    """Join arrays. The first one decides whether the result is categorical."""
    if len(parts) == 1:
        return parts[0]
    first = parts[0]
    if all(isinstance(part, np.ndarray) and part.dtype.kind in "iuf" for part in parts):
        return np.concatenate(parts)
    if all(part.dtype == first.dtype for part in parts):
        return unwrap(pd.concat(map(series, parts), ignore_index=True))
    cells = np.concatenate([series(part).astype(object).to_numpy() for part in parts])
    if not isinstance(first, pd.Categorical):
        return cells
    levels = pd.Series([*first.categories, *cells[len(first) :]], dtype=object).dropna().unique()
    return pd.Categorical(cells, categories=pd.Index(list(levels)), ordered=first.ordered)


def stack_columns(parts: Sequence[Columns], lengths: Sequence[int]) -> Columns:
    """Tables end to end. A column is missing in the rows of a table that lacks it."""
    arrays = {}
    for name in dict.fromkeys(name for part in parts for name in part.arrays):
        has_it = np.repeat([name in part.arrays for part in parts], lengths)
        values = _in_one_order([part.arrays[name] for part in parts if name in part.arrays], name)
        arrays[name] = take_or_missing(values, np.where(has_it, np.cumsum(has_it) - 1, -1))
    return Columns(arrays, tuple(name for part in parts for name in part.repeated))


def _in_one_order(parts: Sequence[Any], name: str) -> Any:
    """Join the pieces of a column. A piece that lacks a level must not decide where that level goes."""
    joined = concatenate(parts)
    levels = [part.categories for part in parts if isinstance(part, pd.Categorical)]
    if not levels or not isinstance(joined, pd.Categorical):
        return joined
    fullest = max(levels, key=len)
    if joined.categories.isin(fullest).all() and all(own.equals(fullest[fullest.isin(own)]) for own in levels):
        return joined.set_categories(fullest)
    if joined.ordered:
        warn(
            f"The networks order the levels of {name!r} in different ways, and they are taken as "
            f"{examples(joined.categories)}. Give the column the same categories in each."
        )
    return joined


def clean(values: Any, where: str, labels: bool = False) -> Any:
    """A float64, int64 or bool array, or a `pandas.Categorical` with only the categories in use.

    With ``labels``, the values will only be compared, so digits in text are not mistaken numbers.
    """
    kind = values.dtype.kind
    if isinstance(values, pd.Categorical):
        used = values.remove_unused_categories()
        if pd.api.types.infer_dtype(used.categories) not in ("string", "mixed", "mixed-integer"):
            return used
        return _factor(used.codes, used.categories.tolist(), where, labels, stated=used)
    if kind in "biuf":
        return _numbers(values, labels)
    if kind in "mMc":
        raise _not_a_covariate(where, str(values.dtype))
    return _clean_cells(values, where, labels)


def _clean_cells(values: Any, where: str, labels: bool) -> Any:
    """Clean a column of text or of Python objects."""
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise _not_a_covariate(where, "lists or other containers") from None
    cells = [_cell(value, where) for value in np.asarray(distinct, dtype=object)]
    if any(isinstance(cell, str) and cell for cell in cells):
        return _factor(codes, cells, where, labels)
    cells = [None if isinstance(cell, str) else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    if present and all(isinstance(cell, bool) for cell in present):
        return _numbers(pd.array(cells, dtype="boolean").take(codes, allow_fill=True), labels)
    if present and all(isinstance(cell, int) for cell in present):
        if max(map(abs, present)) < _INT64_END:
            whole = pd.array([None if cell is None else int(cell) for cell in cells], dtype="Int64")
            return _numbers(whole.take(codes, allow_fill=True), labels)
        if labels:
            return _factor(codes, ["" if cell is None else cell for cell in cells], where, labels)
    return np.array([*cells, None], dtype=float)[codes]


def _numbers(values: Any, labels: bool) -> Any:
    kind = values.dtype.kind
    if not isinstance(values, np.ndarray):
        gaps = np.asarray(pd.isna(values))
        if kind == "f" or gaps.any():
            floats = series(values).to_numpy(dtype=float, na_value=np.nan)
            if labels and kind in "iu" and np.abs(floats[~gaps]).max(initial=0) >= _EXACT_FLOATS:
                return pd.Categorical(values)
            return floats
        values = np.asarray(values, dtype=getattr(values.dtype, "numpy_dtype", None))
    if kind == "u" and values.max(initial=0) >= _INT64_END:
        return pd.Categorical(values) if labels else values.astype(float)
    return values.astype({"b": bool, "f": np.float64}.get(kind, np.int64), copy=False)


def _cell(value: Any, where: str) -> Any:
    value = plain(value)
    if not isinstance(value, str | numbers.Real | Decimal):
        raise _not_a_covariate(where, type(value).__name__)
    return value


def _not_a_covariate(where: str, kind: str) -> DataError:
    return DataError(
        f"{where} holds values of type {kind}, which are neither numbers nor labels. Convert it first: "
        "dates to a year or a count of days, and anything else with astype(float) or astype(str)."
    )


def _factor(codes: Ints, cells: list[Any], where: str, labels: bool, stated: Any = None) -> pd.Categorical:
    text = [tidy(cell) if isinstance(cell, str) else str(cell).removesuffix(".0") for cell in cells]
    levels = [level for level in dict.fromkeys(text) if level]
    if stated is None:
        levels.sort()
    position = {level: k for k, level in enumerate(levels)}
    codes = np.array([*(position.get(level, -1) for level in text), -1])[codes]
    sizes = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
    _refuse_numbers_as_text(levels, sizes, where, labels, stated is not None)
    if stated is None:
        _warn_of_gap_markers(levels, where)
    _warn_of_near_twins(levels, where)
    return pd.Categorical.from_codes(codes, pd.Index(levels), ordered=stated is not None and stated.ordered)


def _refuse_numbers_as_text(levels: list[str], sizes: Ints, where: str, labels: bool, stated: bool) -> None:
    markers = [level for level in levels if level.casefold() in MISSING_MARKERS]
    many = len(levels) > _FEW_LEVELS
    pattern = _QUANTITY if many and not labels else _NUMBER_TEXT
    numeric = [bool(pattern.fullmatch(level) or _NUMBER_TEXT.fullmatch(level)) for level in levels]
    digits = [level for level, flag in zip(levels, numeric) if flag]
    words = [level for level, flag in zip(levels, numeric) if not flag]
    others = len(levels) - len(digits) - len(markers)
    if digits and (len(digits) > others or 2 * sizes[numeric].sum() > sizes.sum()):
        spelt = [level for level in digits if not _DIGITS.fullmatch(level)]
        if stated:
            if many and not labels:
                raise _numbers_as_text(where, [*markers, *spelt, *levels], as_labels=True)
        elif markers or spelt or not labels:
            raise _numbers_as_text(where, [*words, *spelt, *digits], as_labels=not (markers or spelt))
        elif pair := clash(digits, as_number):
            raise DataError(
                f"{where} spells one number in two ways, {pair[0]!r} and {pair[1]!r}. Convert it with "
                "pandas.to_numeric, or with astype('category') if those are different labels."
            )


def _warn_of_gap_markers(levels: list[str], where: str) -> None:
    if gaps := [level for level in levels if level.casefold() in MISSING_MARKERS - _MAYBE_LABELS]:
        warn(
            f"{where} holds {examples(gaps)}, which is taken as a label like any other. If it marks a gap, "
            "read the file with na_values=. If it is a label, convert the column with astype('category')."
        )


def _warn_of_near_twins(levels: list[str], where: str) -> None:
    if pair := clash(levels, outline) or twin_of_stray(levels):
        warn(
            f"{where} has the labels {pair[0]!r} and {pair[1]!r}, which differ only in {difference(*pair)} "
            "and are taken as different. If they are the same, spell them in one way."
        )


def _numbers_as_text(where: str, cells: Iterable[str], as_labels: bool) -> DataError:
    if_labels = "put the column inside C() or same()" if as_labels else "use astype('category')"
    return DataError(
        f"{where} holds numbers that arrived as text: {examples(dict.fromkeys(cells))}. Read the file with "
        "the right decimal=, thousands= and na_values=, or convert the column with pandas.to_numeric. If "
        f"they are labels, {if_labels}."
    )
