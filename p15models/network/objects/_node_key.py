"""Which column of a table of nodes holds the ids. Where two could, and they differ, the user is told."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import fold, tidy, warn
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._lookup import Lookup
from p15models.network.objects._frames import NODE_NAMES, column_at, has_row_numbers, names_of
from p15models.network.objects._misreads import shift_hint

INDEX = -1
_ROW_NAMES = ("unnamed:0", "index", "")  # what row numbers are called once they are saved with a table
_LOOSE_NAMES = ("name", "label", *_ROW_NAMES)
_GLANCE = 200  # rows, which show at little cost that most columns cannot be ids


def key_column(frame: pd.DataFrame, key: int) -> Any:
    return frame.index if key == INDEX else frame.iloc[:, key]


def named_key(frame: pd.DataFrame, node_id: Hashable) -> int:
    names = names_of(frame)
    wanted = tidy(str(node_id))
    if wanted not in names and frame.index.name is not None and fold(str(frame.index.name)) == fold(wanted):
        return INDEX
    return column_at(names, node_id, "node_id", "nodes")


class KeyFinder:
    """Chooses among the index and the columns of ``frame``.

    ``used`` holds the ids of the edges. Ids need only be distinct within each of the ``blocks``, such as waves.
    With ``index_is_id``, the user has said that row numbers are ids.
    """

    def __init__(self, frame: pd.DataFrame, used: Sequence[Ids], blocks: Ints | None, index_is_id: bool) -> None:
        self.frame = frame
        self.names = names_of(frame)
        self.used = used
        self.blocks = blocks
        self.index_is_id = index_is_id

    def find(self) -> int:
        usual = self._called(NODE_NAMES)
        key = self._choose(usual, self._called(_LOOSE_NAMES) if self.used else [])
        if not (self.used and len(self.used[0]) and len(self.frame)):
            return key
        if key == INDEX and self.frame.index.names[0] is None:
            return self._check_bare_index(usual)
        saved_row_numbers = key != INDEX and fold(self.names[key]) in _ROW_NAMES
        named_index = [INDEX] if self.frame.index.name is not None else []
        rivals = range(len(self.names)) if saved_row_numbers else [*named_index, *usual]
        self._warn_of_rival(key, [rival for rival in rivals if rival != key])
        return key

    def _called(self, names: Sequence[str]) -> list[int]:
        return [k for name in names for k, other in enumerate(self.names) if fold(other) == name]

    def _choose(self, usual: list[int], loose: list[int]) -> int:
        if has_row_numbers(self.frame):
            return self._best([*usual, *loose] if usual else [*loose, INDEX])
        # Beside an id column, an index without a name may only be the sign of shifted columns.
        if usual and self.frame.index.names[0] is None and shift_hint(self.frame):
            return usual[0]
        return self._best([INDEX, *usual, *loose])

    def _best(self, keys: list[int]) -> int:
        """The first candidate that has every id in use, or else the one that has most of them."""
        if len(keys) == 1 or not self.used:
            return keys[0]
        shares = []
        for key in keys:
            shares.append(self._share_found(key))
            if shares[-1] == 1:
                break
        return keys[int(np.argmax(shares))]

    def _share_found(self, key: int) -> float:
        column = key_column(self.frame, key)
        try:
            ids = read_ids(column)
            if ids.blank is not None:
                ids = read_ids(column[~ids.blank])
            if (again := Lookup(ids).repeated()) is not None:
                ids = ids.take(~again)
            found = Lookup(ids).find(self.used, "edges")
        except DataError:
            return 0.0
        return 1 - sum(np.count_nonzero(at < 0) for at in found) / max(sum(map(len, found)), 1)

    def _could_be_ids(self, key: int) -> bool:
        """Whether a column tells the rows apart, and has every id in use."""
        column = pd.Series(key_column(self.frame, key))
        head = column.iloc[:_GLANCE].dropna()
        if column.dtype.kind in "bmM":
            return False
        if column.dtype.kind == "f" and (head.astype(float).round() != head.astype(float)).any():
            return False
        if self.blocks is None and head.astype(str).duplicated().any():
            return False
        return self._share_found(key) == 1 and self._is_distinct(key)

    def _is_distinct(self, key: int) -> bool:
        ids = read_ids(key_column(self.frame, key))
        filled = np.ones(len(ids), dtype=bool) if ids.blank is None else ~ids.blank
        codes = ids.take(filled).numbered()[0]
        return pd.Index(codes if self.blocks is None else self.blocks[filled] * len(ids) + codes).is_unique

    def _disagree(self, first: int, second: int) -> bool:
        spelt = [read_ids(key_column(self.frame, key)).labels().astype(str) for key in (first, second)]
        return not np.array_equal(*spelt)

    def _check_bare_index(self, usual: list[int]) -> int:
        """Row numbers can match integer ids by accident, and would then join the wrong covariates."""
        for key in usual:
            # An id column that repeats is a fault, or restarts in each group. Row names would hide either.
            if self._share_found(key) == 1 and not pd.Series(key_column(self.frame, key)).dropna().is_unique:
                return key
        if self.index_is_id or self.frame.index.nlevels > 1:
            return INDEX
        columns = list(range(len(self.names)))
        if not has_row_numbers(self.frame):
            self._warn_of_rival(INDEX, columns)
            return INDEX
        from_zero = self.frame.index.min() == 0
        for key in filter(self._could_be_ids, columns):
            name = self.names[key]
            if self._share_found(INDEX) < 1:
                raise DataError(
                    f"The ids in edges are not in the index of nodes, but they are all in its column {name!r}. "
                    f"Pass node_id={name!r}."
                )
            if not self._disagree(INDEX, key):
                return INDEX
            if from_zero:
                raise DataError(
                    f"The ids in edges match both the row numbers of nodes and its column {name!r}, which "
                    f"disagree. Pass node_id={name!r} to use the column, or nodes.rename_axis('id') to use the "
                    "index."
                )
        if from_zero:
            self._warn_if_counted_from_one()
        else:
            self._warn_of_rival(INDEX, columns)
        return INDEX

    def _warn_if_counted_from_one(self) -> None:
        if not self.names or self._share_found(INDEX) < 1:
            return
        zero = Lookup(Ids(np.zeros(1, dtype=np.int64)))
        if not any(at.max(initial=-1) == 0 for at in zero.find(self.used, "edges")):
            warn(
                "The ids in edges were matched to the row numbers of nodes, which start at 0, but no edge has the id "
                "0. If the ids start at 1, each node now has its neighbour's covariates: put the ids in a column, as "
                "with nodes.assign(id=nodes.index + 1), and pass node_id='id'. If they start at 0, pass match='id'."
            )

    def _warn_of_rival(self, key: int, rivals: Sequence[int]) -> None:
        for rival in rivals:
            if self._could_be_ids(rival) and self._disagree(key, rival):
                keep = "match='id'" if self._name(key) is None else f"node_id={self._name(key)!r}"
                warn(
                    f"The ids in edges match both {self._describe(key)} of nodes and {self._describe(rival)}, which "
                    f"disagree, and the first was used. Pass node_id={self._name(rival)!r} to use the second, or "
                    f"{keep} to confirm the first."
                )
                return

    def _name(self, key: int) -> Hashable:
        return self.frame.index.name if key == INDEX else self.names[key]

    def _describe(self, key: int) -> str:
        return "the index" if key == INDEX else f"the column {self.names[key]!r}"
