"""Matching ids across tables.

An id is compared as an int64 where both sides allow it, and otherwise as tidy text, in which
7, 7.0 and " 7" all read "7". Only then may "007" or "7.0" match 7, and only if that merges nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples, outline, show
from p15models.network.nodes._ids import SPARE_SLOTS, Ids, as_number, rounding_error
from p15models.network.nodes._packed_ids import PackedIndex, pack

_SMALL_TABLE = 1024  # slots that cost nothing, however few ids fill them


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
        low = int(self.keys.min())
        high = int(self.keys.max())
        room = SPARE_SLOTS * len(self.keys) + _SMALL_TABLE
        if low >= 0 and high < room:
            low = 0
        if high - low >= room:
            return None
        table: Ints = np.full(high - low + 1, -1, dtype=np.int32 if room < 2**31 else np.int64)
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
            raise self.not_found(strays(columns, found), what)
        return found

    def not_found(self, unknown: Array, what: str, also: str = "") -> DataError:
        """The error for ids that are not nodes. ``also`` is a further way out."""
        return DataError(
            f"{what} has {count(len(unknown), 'id')} not found in nodes: {examples(unknown)}. "
            + (self.likeness(unknown) or self._way_out(also))
        )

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

    def likeness(self, unknown: Array) -> str:
        """A sentence on an unknown id that is nearly a node's, or nothing if none is."""
        if self.integer:
            return ""
        likenesses = [
            (str.casefold, "differs only in case from", "Spell it the same in both tables."),
            (_squeeze, "differs only in spacing or punctuation from", "Spell it the same in both tables."),
            (_ungarble, "looks like another encoding of", "Read each file with its own encoding=."),
        ]
        for key, likeness, way_out in likenesses:
            known = {key(text): text for text in self._text}
            for text in map(str, unknown):
                if key(text) in known:
                    return f"{text!r} {likeness} the node {known[key(text)]!r}. {way_out}"
        return ""

    def _way_out(self, also: str) -> str:
        if not len(self.keys):
            return "The table of nodes has no rows."
        way_out = self.hint or "Correct those ids, add them to nodes, or remove their rows."
        return f"The nodes' ids are {examples(self.keys, 3)}. {way_out} {also}".rstrip()


def strays(columns: Sequence[Ids], found: Sequence[Ints]) -> Array:
    """The distinct ids that were not found."""
    labels = [column.labels()[at < 0].to_numpy(object) for column, at in zip(columns, found)]
    return pd.unique(np.concatenate(labels))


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
