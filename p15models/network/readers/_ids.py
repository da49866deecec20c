"""Reading node ids and matching them across tables.

An id is compared as an int64 where both sides allow it, and otherwise as tidy text, in which
7, 7.0 and " 7" all read "7". Only then may "007" or "7.0" match 7, and only if that merges nothing.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import (
    MISSING_MARKERS,
    SHOWN,
    count,
    difference,
    examples,
    outline,
    plain,
    show,
    tidy,
    warn,
)
from p15models.network.readers._packed_ids import PackedIndex, pack

_DIGITS = re.compile(r"([+-]?)0*([0-9]+)(?:\.0*)?")
_WORTH_PACKING = 1000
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

    def labels(self, name: str | None = None) -> pd.Index:
        """The ids as users will see them."""
        values = self.rows(self.values if self.originals is None else self.originals)
        return pd.Index(values, name=name, copy=True, tupleize_cols=False)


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
            large = any(isinstance(value, float) and abs(value) >= 2**53 for value in distinct)
            rounded = np.dtype(float) if large else None
            return Ids(np.array(plain, dtype=np.int64)[codes], blank=_if_any(codes < 0), rounded=rounded)
        originals, text = _objects(plain), _objects([str(value) for value in plain])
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
        blank, values = gaps if blank is None else gaps | blank, np.where(gaps, 0, values)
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


class Lookup:
    """Finds the positions of ids among the nodes."""

    def __init__(self, ids: Ids, hint: str = "") -> None:
        self.keys = np.array(ids.rows(ids.values))
        self._words = ids.words
        self.integer = ids.integer
        self.hint = hint

    @cached_property
    def _table(self) -> tuple[int, Ints] | None:
        """For compact integer ids: the lowest id, and the position of each id from it upwards."""
        if not self.integer or not len(self.keys):
            return None
        low, high = int(self.keys.min()), int(self.keys.max())
        room = 8 * len(self.keys) + 1024
        if low >= 0 and high < room:
            low = 0
        if high - low >= room:
            return None
        table = np.full(high - low + 1, -1, dtype=np.int32 if room < 2**31 else np.int64)
        table[self.keys - low] = np.arange(len(self.keys))
        return low, table

    @cached_property
    def _packed(self) -> PackedIndex | None:
        if self.integer or not len(self.keys):
            return None
        words = pack(self.keys) if self._words is None else self._words
        return None if words is None else PackedIndex(words)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.keys, dtype=self.keys.dtype, copy=False)

    @cached_property
    def _text(self) -> pd.Index:
        return pd.Index([str(key) for key in self.keys.tolist()], dtype=object) if self.integer else self._index

    @cached_property
    def _by_number(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position, text in enumerate(self._text):
            found.setdefault(as_number(text), []).append(position)
        return found

    @cached_property
    def _in_order(self) -> bool:
        """Whether each id is its own position."""
        return self.integer and np.array_equal(self.keys, np.arange(len(self.keys)))

    def repeated(self) -> Bools | None:
        """The rows whose id an earlier row has, if there are any."""
        if self._table is not None and np.count_nonzero(self._table[1] >= 0) == len(self.keys):
            return None
        if self._words is not None and self._packed is not None and self._packed.hashes.is_unique:
            return None
        return None if self._index.is_unique else self._index.duplicated()

    def find(self, columns: Sequence[Ids], what: str) -> list[Ints]:
        """The positions of each column's rows, with -1 for ids that are not nodes."""
        for column in columns:
            if column.rounded is not None:
                self._check_rounding(column, what)
        if self.integer and all(column.integer for column in columns):
            return [self._find_integers(column) for column in columns]
        packed = [column.words for column in columns if column.words is not None]
        if len(packed) == len(columns) and self._packed is not None:
            exact = [at for at in map(self._packed.find_all, packed) if at is not None]
            if len(exact) == len(columns):
                return exact
        columns = [column.as_text() for column in columns]
        found = [self._text.get_indexer(pd.Index(column.values, dtype=object)) for column in columns]
        if any(column.originals is not None or (at < 0).any() for column, at in zip(columns, found)):
            self._match_numbers(columns, found, what)
        return [column.rows(at) for column, at in zip(columns, found)]

    def locate(self, columns: Sequence[Ids], what: str) -> list[Ints]:
        """The positions of each column's rows. An id that is not a node is an error."""
        found = self.find(columns, what)
        if any(at.min(initial=0) < 0 for at in found):
            strays = [column.labels()[at < 0].to_numpy(object) for column, at in zip(columns, found)]
            unknown = pd.unique(np.concatenate(strays))
            raise DataError(
                f"{what} has {count(len(unknown), 'id')} not found in nodes: {examples(unknown)}. "
                + self._advice([str(value) for value in unknown[:SHOWN]])
            )
        return found

    def _find_integers(self, column: Ids) -> Ints:
        values = column.values
        if column.rounded is not None:
            return pd.Index(self.keys.astype(column.rounded).astype(float)).get_indexer(values.astype(float))
        if self._table is not None and len(values):
            low, table = self._table
            if low <= int(values.min()) and int(values.max()) < low + len(table):
                if self._in_order:
                    return values
                return table.take(values - low if low else values).astype(np.int64, copy=False)
        return self._index.get_indexer(values)

    def _check_rounding(self, column: Ids, what: str) -> None:
        if not self.integer or not pd.Index(self.keys.astype(column.rounded).astype(float)).is_unique:
            raise rounding_error(column, what)

    def _match_numbers(self, columns: Sequence[Ids], found: list[Ints], what: str) -> None:
        """Complete ``found`` with the ids that spell a node's number in another way."""
        spelling: dict[int, str] = {}
        for column, at in zip(columns, found):
            for k, text in enumerate(column.values):
                # A number has lost any leading zeros, so even its exact match may be the wrong node.
                number = column.originals is not None and not isinstance(column.originals[k], str)
                if at[k] < 0 or number:
                    matches = self._by_number.get(as_number(text), [-1])
                    if len(matches) > 1:
                        raise DataError(
                            f"The id {text} in {what} could be any of the nodes "
                            f"{examples(self._text[matches])}. Read the ids as text in every table "
                            "(dtype=str)."
                        )
                    at[k] = matches[0]
                if at[k] >= 0 and (other := spelling.setdefault(at[k], text)) != text:
                    raise DataError(
                        f"{what} has the distinct ids {other!r} and {text!r}, which would both match the "
                        f"node {show(self.keys[at[k]])}. Spell each id in one way, and read the ids as text "
                        "in every table (dtype=str)."
                    )

    def _advice(self, unknown: list[str]) -> str:
        likenesses = [
            (str.casefold, "differs only in case from", "Spell it the same in both tables."),
            (_squeeze, "differs only in spacing or punctuation from", "Spell it the same in both tables."),
            (_ungarble, "looks like another encoding of", "Read each file with its own encoding=."),
        ]
        if not self.integer:
            for key, likeness, way_out in likenesses:
                known = {key(text): text for text in self._text}
                for text in unknown:
                    if key(text) in known:
                        return f"{text!r} {likeness} the node {known[key(text)]!r}. {way_out}"
        way_out = self.hint or "Correct those ids, add them to nodes, or remove their rows."
        if not len(self.keys):
            return "The table of nodes has no rows."
        return f"The nodes' ids are {examples(self.keys, 3)}. {way_out}"


def _squeeze(text: str) -> str:
    return outline(text).replace(" ", "")


def _ungarble(text: str) -> str:
    """Undo UTF-8 that was read as a Western code page."""
    for encoding in ("cp1252", "latin-1"):
        try:
            return text.encode(encoding).decode()
        except UnicodeError:
            continue
    return text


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
    if pair := clash(text, outline):
        warn(
            f"The ids {pair[0]!r} and {pair[1]!r} in {what} differ only in {difference(*pair)}, and are "
            f"taken as two nodes. {way_out}"
        )
    elif words and 5 * len(words) <= len(text):
        warn(f"Most ids in {what} are whole numbers, but not {examples(words)}, taken as nodes too. {way_out}")
    elif markers := [key for key in words if key.casefold() in MISSING_MARKERS - {"na"}]:
        warn(f"{what} has the ids {examples(markers)}, which may mark gaps but are taken as nodes. {way_out}")


def _distinct_integers(columns: list[Ints]) -> Ints:
    size = sum(map(len, columns))
    if size and min(map(np.min, columns)) >= 0 and (high := int(max(map(np.max, columns)))) < 8 * size:
        seen = np.zeros(high + 1, dtype=bool)
        for values in columns:
            seen[values] = True
        return np.flatnonzero(seen)
    return np.sort(pd.unique(np.concatenate(columns)))
