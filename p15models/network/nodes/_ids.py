"""Reading a column of ids as integers where possible, and otherwise as tidy text."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import (
    MISSING_MARKERS,
    difference,
    examples,
    outline,
    plain,
    tidy,
    twin_of_stray,
    warn,
)
from p15models.network.nodes._packed_ids import pack

_DIGITS = re.compile(r"([+-]?)0*([0-9]+)(?:\.0*)?")
_WORTH_PACKING = 1000  # a shorter column of text fits in the cache, where hashing it is as fast
_EXACT_FLOATS = 2**53  # from here on, float64 skips whole numbers
_MOSTLY = 5  # text among numbers looks like a slip while it is at most one id in this many
SPARE_SLOTS = 8  # a table indexed by id beats hashing while it has at most this many slots for each id
_INT64_MAX = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Ids:
    """One column of ids. Row k holds ``values[codes[k]]``, or ``values[k]`` without codes."""

    values: Array  # int64, or tidy str objects
    codes: Ints | None = None
    originals: Array | None = None  # beside text values, where some of them did not arrive as text
    blank: Bools | None = None  # the rows that have no id, if there are any
    rounded: Any = None  # the float type that held the ids, if they are too large for it to be exact
    words: Array | None = None  # the packed form of a long column of text

    def __len__(self) -> int:
        return len(self.values if self.codes is None else self.codes)

    @property
    def integer(self) -> bool:
        return self.values.dtype != object

    def rows(self, per_value: Array) -> Array:
        return per_value if self.codes is None else per_value[self.codes]

    def as_text(self) -> Ids:
        """The same ids as text, with codes."""
        if not self.integer and self.codes is not None:
            return self
        codes, distinct = pd.factorize(self.values)
        if not self.integer:
            return Ids(distinct, codes) if self.originals is None else self
        return Ids(_objects([str(value) for value in distinct.tolist()]), codes, distinct.astype(object))

    def take(self, rows: Ints | Bools) -> Ids:
        """Some of the rows."""
        blank = None if self.blank is None else _if_any(self.blank[rows])
        if self.codes is None:
            words = None if self.words is None else self.words[:, rows]
            originals = None if self.originals is None else self.originals[rows]
            return Ids(self.values[rows], None, originals, blank, self.rounded, words)
        codes, used = pd.factorize(self.codes[rows])
        originals = None if self.originals is None else self.originals[used]
        return Ids(self.values[used], codes, originals, blank, self.rounded)

    def numbered(self) -> tuple[Ints, Ints]:
        """A number for each row's id, in order of appearance, and the first row that has each."""
        if self.codes is None:
            return number_in_order(self.values)
        return number_in_order(pd.factorize(self.values)[0][self.codes])

    def halves(self) -> tuple[Ids, Ids] | None:
        """The groups and the ids within them, if every id is a label (group, id)."""
        if self.originals is None or not len(self.originals):
            return None
        if not all(isinstance(label, tuple) and len(label) == 2 for label in self.originals):
            return None
        rows = self.rows(np.arange(len(self.originals)))
        groups, ids = zip(*self.originals)
        return read_ids(groups).take(rows), read_ids(ids).take(rows)

    def labels(self, name: str | None = None) -> pd.Index:
        """The ids as users will see them."""
        values = self.rows(self.values if self.originals is None else self.originals)
        return pd.Index(values, name=name, copy=True, tupleize_cols=False)


def number_in_order(keys: Array) -> tuple[Ints, Ints]:
    """A number for each key, in order of appearance, and the first position of each."""
    codes = pd.factorize(keys)[0].astype(np.int64, copy=False)
    rises = np.diff(np.maximum.accumulate(codes), prepend=-1)
    return codes, np.flatnonzero(rises)


def join_labels(parts: Sequence[pd.Index]) -> Ids:
    """The ids of several indexes, end to end. Whole numbers never pass through floats."""
    filled = [part for part in parts if len(part)] or list(parts)
    if len({part.dtype for part in filled}) > 1:
        filled = [part.astype(object) for part in filled]
    return read_ids(np.concatenate([part.to_numpy() for part in filled]))


def read_ids(column: Any) -> Ids:
    """Read a Series, an Index, an array or a list. The result may be a view of it."""
    if isinstance(column, pd.MultiIndex):
        column = column.to_flat_index()
    if isinstance(column, list | tuple):
        column = _objects(column)
    dtype = column.dtype
    if dtype.kind in "iuf" and (ids := _read_numbers(column)) is not None:
        return ids
    if dtype.kind in "OU" and len(column) >= _WORTH_PACKING and not isinstance(dtype, pd.CategoricalDtype):
        cells = np.asarray(column, dtype=object)
        if (words := pack(cells)) is not None:
            return Ids(cells, words=words)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"Ids must be numbers or text, one to a cell ({error}).") from error
    distinct = np.asarray(distinct)
    if distinct.dtype.kind in "iuf" and (ids := _read_numbers(distinct)) is not None and len(distinct):
        return Ids(ids.values[codes], blank=_if_any(codes < 0), rounded=ids.rounded)
    distinct = distinct.astype(str if distinct.dtype.kind in "mM" else object).astype(object, copy=False)
    originals = None
    if pd.api.types.infer_dtype(distinct) == "string":
        text = _objects([tidy(value) for value in distinct])
    else:
        plain = [_plain(value) for value in distinct]
        if plain and all(type(value) is int and abs(value) <= _INT64_MAX for value in plain):
            large = any(isinstance(value, float) and abs(value) >= _EXACT_FLOATS for value in distinct)
            rounded = np.dtype(float) if large else None
            return Ids(np.array(plain, dtype=np.int64)[codes], blank=_if_any(codes < 0), rounded=rounded)
        originals = _objects(plain)
        text = _objects([str(value) for value in plain])
    return Ids(text, codes, originals, _if_any(np.append(text == "", True)[codes]))


def _read_numbers(column: Any) -> Ids | None:
    """Read whole numbers that fit an int64. Other numbers give None."""
    blank = None
    if isinstance(column.dtype, np.dtype):
        values = np.asarray(column)
    else:
        blank = _if_any(np.asarray(pd.isna(column)))
        values = column.to_numpy(dtype=getattr(column.dtype, "numpy_dtype", float), na_value=0)
    if values.dtype.kind != "f":
        if values.dtype == np.uint64 and values.max(initial=0) > _INT64_MAX:
            return None
        return Ids(values.astype(np.int64, copy=False), blank=blank)
    gaps = np.isnan(values)
    if gaps.any():
        blank = gaps if blank is None else gaps | blank
        values = np.where(gaps, 0, values)
    largest = float(np.abs(values).max(initial=0))
    if largest >= 2.0**63 or not np.array_equal(whole := values.astype(np.int64), values):
        return None
    exact = largest < 2.0 ** (np.finfo(values.dtype).nmant + 1)
    return Ids(whole, blank=blank, rounded=None if exact else values.dtype)


def _plain(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, numbers.Real | Decimal) and abs(value) != float("inf") and value == value // 1:
        return int(value)  # type: ignore[arg-type]
    return value


def _objects(values: Sequence[Any]) -> Array:
    return np.fromiter(values, dtype=object, count=len(values))


def _if_any(mask: Bools) -> Bools | None:
    return mask if mask.any() else None


def as_number(text: str) -> str:
    """Spell "007" and "7.0" as "7". Other text is unchanged."""
    match = _DIGITS.fullmatch(text)
    return text if match is None else match[1].strip("+") + match[2]


def clash(values: Any, key: Callable[[str], str]) -> tuple[str, str] | None:
    """Two different texts that have the same key, if there are any."""
    seen: dict[str, str] = {}
    for value in values:
        if (other := seen.setdefault(key(value), value)) != value:
            return other, value
    return None


def rounding_error(column: Ids, what: str) -> DataError:
    largest = column.values[np.abs(column.values).argmax()]
    return DataError(
        f"{what} holds its ids as {column.rounded}, which cannot tell ids as large as {largest} apart, so "
        "distinct ids may have merged. Read the ids as integers or as text (dtype='Int64' or dtype=str; "
        "in Stata, store them as long or string)."
    )


def distinct_ids(columns: Sequence[Ids], what: str) -> Ids:
    """The sorted ids that occur in some columns, for a network without a table of nodes."""
    for column in columns:
        if column.rounded is not None:
            raise rounding_error(column, what)
    if all(column.integer for column in columns):
        return Ids(_distinct_integers([column.values for column in columns]))
    columns = [column.as_text() for column in columns]
    originals: dict[str, Any] = {}
    for column in columns:
        originals.update(zip(column.values, column.values if column.originals is None else column.originals))
    text = sorted(originals)
    if pair := clash(text, as_number):
        if any(column.originals is not None for column in columns):
            raise DataError(
                f"{what} mixes numbers and text as ids, so {pair[0]!r} and {pair[1]!r} may or may not be one "
                "node. Read both id columns as text (dtype=str)."
            )
        warn(f"The ids {pair[0]!r} and {pair[1]!r} in {what} are taken as two nodes. Pass nodes= to confirm it.")
    _warn_of_typos(text, what)
    if all(column.originals is None for column in columns):
        return Ids(_objects(text))
    return Ids(_objects(text), originals=_objects([originals[key] for key in text]))


def _warn_of_typos(text: list[str], what: str) -> None:
    """Without a table of nodes to match against, a mistyped id becomes a node."""
    way_out = "Correct the ids, or pass nodes= to confirm them."
    words = [key for key in text if not _DIGITS.fullmatch(key)]
    if pair := clash(text, outline) or twin_of_stray(words):
        warn(
            f"The ids {pair[0]!r} and {pair[1]!r} in {what} differ only in {difference(*pair)}, and are "
            f"taken as two nodes. {way_out}"
        )
    elif words and _MOSTLY * len(words) <= len(text):
        warn(f"Most ids in {what} are whole numbers, but not {examples(words)}, taken as nodes too. {way_out}")
    elif markers := [key for key in words if key.casefold() in MISSING_MARKERS - {"na"}]:
        warn(f"{what} has the ids {examples(markers)}, which may mark gaps but are taken as nodes. {way_out}")


def _distinct_integers(columns: list[Ints]) -> Ints:
    size = sum(map(len, columns))
    if size and min(map(np.min, columns)) >= 0 and (high := int(max(map(np.max, columns)))) < SPARE_SLOTS * size:
        seen = np.zeros(high + 1, dtype=bool)
        for values in columns:
            seen[values] = True
        return np.flatnonzero(seen)
    return np.sort(pd.unique(np.concatenate(columns)))
