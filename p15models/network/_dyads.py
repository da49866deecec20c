"""Tables of pair covariates, as they were listed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.network._columns import Columns, concatenate, take_or_missing
from p15models.network._groups import can_link, list_pairs
from p15models.network.nodes._roster import Panel
from p15models.pairs._observed import find
from p15models.pairs._space import PairSpace

_CELLS_PER_ROW = 16  # up to this many, marking the cells of a matrix is faster than sorting the rows


@dataclass(frozen=True, eq=False)
class DyadTable:
    """Rows for pairs that can link. Without ``i`` and ``j``, each column is a flattened (n, n) matrix.

    ``symmetric`` says whether a row stands for both directions, and is None if that cannot be told.
    A ``lasting`` table holds in every wave, so its ``i`` and ``j`` are units; `by_row` spells it out.
    """

    i: Ints | None
    j: Ints | None
    columns: Columns
    symmetric: bool | None
    fill: dict[str, Any]
    lasting: bool = False

    def listed(self, n: int) -> DyadTable:
        if self.i is not None:
            return self
        i, j = list_pairs(PairSpace(n), "A matrix in dyads, listed by pair,", "Use a sparse matrix.")
        return replace(self, i=i, j=j, columns=self.columns.take(i * n + j))

    def ends(self) -> tuple[Ints, Ints]:
        """``i`` and ``j`` of a table that is listed."""
        assert self.i is not None and self.j is not None
        return self.i, self.j

    def moved(self, at: Ints) -> DyadTable:
        """The same rows of a listed table, where node k is now ``at[k]``."""
        i, j = self.ends()
        return replace(self, i=at[i], j=at[j])

    def only(self, name: str) -> DyadTable:
        return replace(self, columns=Columns({name: self.columns.arrays[name]}, self.columns.repeated))

    def by_row(self, panel: Panel | None, groups: Ints | None) -> DyadTable:
        if panel is None or not self.lasting:
            return self
        (i, j), rows = panel.spread(*self.ends())
        keep = can_link(i, j, groups)
        return replace(self, i=i[keep], j=j[keep], columns=self.columns.take(rows[keep]), lasting=False)

    def take(self, keep: Bools) -> DyadTable:
        if self.i is None or self.j is None:
            return replace(self, columns=self.columns.take(np.outer(keep, keep).ravel()))
        position = np.cumsum(keep) - 1
        rows = keep[self.i] & keep[self.j]
        return replace(self, i=position[self.i[rows]], j=position[self.j[rows]], columns=self.columns.take(rows))

    def ordered(self, n: int) -> tuple[Ints, Ints]:
        """The sorted keys i * n + j of the ordered pairs that the rows stand for, and the row of each."""
        if self.i is None or self.j is None:
            keys = np.flatnonzero(~np.eye(n, dtype=bool))
            return keys, keys
        keys = self.i * n + self.j
        if self.symmetric:
            keys = np.concatenate([keys, self.j * n + self.i])
        order = np.argsort(keys, kind="stable")
        return keys[order], order % max(len(self.i), 1)

    def mirrored(self, n: int) -> DyadTable:
        """The table with a row for the reverse of each pair whose reverse it does not list itself."""
        i, j = self.ends()
        lone = np.flatnonzero(~np.isin(j * n + i, i * n + j))
        return replace(
            self,
            i=np.concatenate([i, j[lone]]),
            j=np.concatenate([j, i[lone]]),
            columns=self.columns.take(np.concatenate([np.arange(len(i)), lone])),
            symmetric=False,
        )


def coverage(i: Ints, j: Ints, n: int) -> tuple[int, int]:
    """How many unordered pairs are listed, and how many of them in both directions."""
    if n * n <= _CELLS_PER_ROW * len(i):
        seen = np.zeros((n, n), dtype=bool)
        seen.ravel()[i * n + j] = True
        both = int(np.count_nonzero(seen & seen.T)) // 2
        return int(np.count_nonzero(seen)) - both, both
    keys = np.sort((np.minimum(i, j) * n + np.maximum(i, j)) * 2 + (i > j))
    listed = int(np.count_nonzero(np.diff(keys >> 1, prepend=-1)))
    return listed, int(np.count_nonzero(np.diff(keys, prepend=-1))) - listed


def infer_symmetry(i: Ints, j: Ints, space: PairSpace) -> bool | None:
    """Whether a row stands for both directions. A table need not cover every wave to be complete."""
    listed, both = coverage(i, j, space.n)
    if both == listed:
        return False
    complete = space.n_pairs
    if space.waves is not None:
        complete = space.partners[np.isin(space.waves, space.waves[i])].sum() // 2
    return True if listed == complete and 2 * both <= listed else None


class Piece(NamedTuple):
    """The tables of one wave or group, by its own positions."""

    rows: Ints  # where each of its nodes is in the whole network
    groups: Ints | None
    tables: Sequence[DyadTable]


def stack_tables(pieces: Sequence[Piece]) -> list[DyadTable]:
    """One table for each column, over all the pieces."""
    names = dict.fromkeys(name for piece in pieces for table in piece.tables for name in table.columns.arrays)
    return [_stack_column(pieces, name) for name in names]


def _stack_column(pieces: Sequence[Piece], name: str) -> DyadTable:
    own = [next((table for table in piece.tables if name in table.columns.arrays), None) for piece in pieces]
    fills = [None if table is None else table.fill.get(name) for table in own]
    one_fill = len(set(map(repr, fills))) == 1
    readings = {table.symmetric for table in own if table is not None}
    sources = []
    targets = []
    parts = []
    for piece, table in zip(pieces, own):
        if table is None:
            continue
        n = len(piece.rows)
        table = table.only(name).listed(n)
        if table.symmetric and readings != {True}:
            table = table.mirrored(n)
        if not one_fill and name in table.fill:
            table = _filled(table, name, PairSpace(n, piece.groups))
        i, j = table.ends()
        sources.append(piece.rows[i])
        targets.append(piece.rows[j])
        parts.append(table.columns.get(name, "dyads"))
    symmetric = None if None in readings else readings == {True}
    fill = {name: fills[0]} if one_fill and fills[0] is not None else {}
    columns = Columns({name: concatenate(parts)})
    return DyadTable(np.concatenate(sources), np.concatenate(targets), columns, symmetric, fill)


def _filled(table: DyadTable, name: str, space: PairSpace) -> DyadTable:
    """The table with rows for the pairs that it left to its fill."""
    if table.symmetric is None:
        return table
    way_out = "Give the column in every wave or group, with the same dyad_fill=."
    every_i, every_j = list_pairs(space, f"Column {name!r} of dyads, with its fill spelt out,", way_out)
    lacking = ~find(table.ordered(space.n)[0], every_i * space.n + every_j)[1]
    fills = pd.Series([table.fill[name]]).repeat(lacking.sum()).to_numpy()
    i, j = table.ends()
    return replace(
        table,
        i=np.concatenate([i, every_i[lacking]]),
        j=np.concatenate([j, every_j[lacking]]),
        columns=Columns({name: concatenate([table.columns.arrays[name], fills])}),
    )


def as_given(tables: Sequence[DyadTable], n: int) -> tuple[Ints, Columns]:
    """The key i * n + j of each listed ordered pair, and the values as they were given."""
    tables = [table.listed(n) for table in tables]
    tables = [table.mirrored(n) if table.symmetric else table for table in tables]
    listings = [table.ordered(n) for table in tables]
    if len(tables) == 1:
        keys, rows = listings[0]
        return keys, tables[0].columns.take(rows)
    keys = np.unique(np.concatenate([own for own, _ in listings]))
    arrays: dict[str, Any] = {}
    for table, (own, rows) in zip(tables, listings):
        at, found = find(own, keys)
        row = np.where(found, np.append(rows, -1)[at], -1)
        for name, values in table.columns.arrays.items():
            if name in arrays:
                place = np.where(found, row + len(keys), np.arange(len(keys)))
                arrays[name] = concatenate([arrays[name], values])[place]
            elif name in table.fill:
                arrays[name] = concatenate([values, pd.Series([table.fill[name]]).to_numpy()])[row]
            else:
                arrays[name] = take_or_missing(values, row)
    return keys, Columns(arrays)
