"""Pair covariates: tables as they were listed, and the columns that models read from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats, Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, clean, concatenate, take_or_missing
from p15models.network._groups import count_pairs, describe_lacking, ordered_pairs
from p15models.network._text import count, pair_examples, show, tidy
from p15models.pairs._observed import find


@dataclass(frozen=True, eq=False)
class DyadColumn:
    """One pair covariate, either as a matrix or as a list of ordered pairs.

    Attributes
    ----------
    matrix : ndarray or None
        (n, n) values, with an arbitrary diagonal.
    i, j, values : ndarray
        The listed pairs, sorted by (i, j). Empty when there is a matrix.
    fill : float or None
        The value of the pairs that are not listed, or None if there are none.
    categories : Index or None
        If given, the values and the fill are codes into it.
    boolean : bool
        Whether the values were true and false.
    """

    matrix: Floats | None = None
    i: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    j: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    values: Floats = field(default_factory=lambda: np.zeros(0))
    fill: float | None = None
    categories: pd.Index | None = None
    boolean: bool = False


@dataclass(frozen=True, eq=False)
class DyadTable:
    """Rows for pairs that can link. Without ``i`` and ``j``, each column is a flattened (n, n) matrix.

    ``symmetric`` says whether a row stands for both directions, and is None if that cannot be told.
    """

    i: Ints | None
    j: Ints | None
    columns: Columns
    symmetric: bool | None
    fill: dict[str, Any]

    def listed(self, n: int) -> DyadTable:
        if self.i is not None:
            return self
        i, j = ordered_pairs(n, None, "A matrix in dyads, listed by pair,", "Use a sparse matrix.")
        return replace(self, i=i, j=j, columns=self.columns.take(i * n + j))

    def take(self, keep: Bools) -> DyadTable:
        if self.i is None or self.j is None:
            return replace(self, columns=self.columns.take(np.outer(keep, keep).ravel()))
        position, rows = np.cumsum(keep) - 1, keep[self.i] & keep[self.j]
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


def coverage(i: Ints, j: Ints, n: int) -> tuple[int, int]:
    """How many unordered pairs are listed, and how many of them in both directions."""
    if n * n <= 16 * len(i):
        seen = np.zeros((n, n), dtype=bool)
        seen.ravel()[i * n + j] = True
        both = int(np.count_nonzero(seen & seen.T)) // 2
        return int(np.count_nonzero(seen)) - both, both
    keys = np.sort((np.minimum(i, j) * n + np.maximum(i, j)) * 2 + (i > j))
    listed = int(np.count_nonzero(np.diff(keys >> 1, prepend=-1)))
    return listed, int(np.count_nonzero(np.diff(keys, prepend=-1))) - listed


def infer_symmetry(i: Ints, j: Ints, n: int, groups: Ints | None) -> bool | None:
    listed, both = coverage(i, j, n)
    if both == listed:
        return False
    return True if listed == count_pairs(n, groups) and 2 * both <= listed else None


def read_column(
    tables: Sequence[DyadTable], name: str, labels: bool, ids: pd.Index, groups: Ints | None, open_ended: bool
) -> DyadColumn:
    """Clean a column. Later tables replace earlier ones; if ``open_ended``, pairs may lack a value."""
    n, first, where = len(ids), tables[0], f"Column {name!r} of dyads"
    parts = [table.columns.get(name, "dyads") for table in tables]
    values, fill, categories, boolean = _encode(concatenate(parts), first.fill.get(name), where, labels)
    kind: dict[str, Any] = {"categories": categories, "boolean": boolean}
    wanted = 2 * count_pairs(n, groups)
    whole = groups is None and fill is None
    if whole and len(tables) == 1 and (matrix := _scatter(first, values, n)) is not None:
        return DyadColumn(matrix, **kind)
    keys, found = np.zeros(0, dtype=np.int64), np.zeros(0)
    for table, part in zip(tables, np.split(values, np.cumsum([len(part) for part in parts]))):
        new_keys, new = _distinct(table, part, ids, where, categories)
        if table.symmetric is None:
            raise _unclear(new_keys, name, ids, groups, fill is not None or open_ended)
        keys, found = _overlay(keys, found, new_keys, new)
    if len(keys) == wanted:
        fill = None
    elif fill is None:
        if not open_ended:
            raise _lacking(keys, name, ids, groups, bool(first.symmetric))
        fill = np.nan
    if whole and fill is None:
        matrix = np.zeros((n, n))
        matrix.ravel()[keys] = found
        return DyadColumn(matrix, **kind)
    return DyadColumn(None, keys // n, keys % n, found, fill, **kind)


def _encode(raw: Any, fill: Any, where: str, labels: bool) -> tuple[Floats, float | None, pd.Index | None, bool]:
    """Values and fill as floats, with the categories that they are codes into, and whether they are flags."""
    values = clean(raw, where, labels)
    gap = fill is not None and pd.isna(fill)
    if isinstance(values, pd.Categorical):
        categories, codes = values.categories, values.codes
        if fill is not None and not gap:
            level = tidy(str(fill)) if pd.api.types.is_string_dtype(categories) else fill
            if level not in categories:
                # The level of most pairs comes first, which makes it the reference.
                categories, codes = (
                    pd.Index([level, *categories]),
                    np.where(codes < 0, -1, codes + np.int64(1)),
                )
            fill = categories.get_loc(level)
        floats, boolean = np.where(codes < 0, np.nan, codes), False
    else:
        if isinstance(fill, str):
            raise DataError(f"{where} holds numbers, but its dyad_fill= is the text {fill!r}. Give a number.")
        floats, categories = values.astype(float, copy=False), None
        flags = raw.dtype.kind == "b" or (raw.dtype == object and pd.api.types.infer_dtype(raw) == "boolean")
        boolean = flags and (fill is None or gap or fill in (0, 1))
    return floats, None if fill is None else np.nan if gap else float(fill), categories, boolean


def _scatter(table: DyadTable, values: Floats, n: int) -> Floats | None:
    """The matrix of a complete table without gaps or contradictions, with no sort. Otherwise None."""
    if table.i is None or table.j is None:
        return values.reshape(n, n)
    rows = len(values) * (2 if table.symmetric else 1)
    if table.symmetric is None or rows < n * (n - 1):
        return None
    matrix = np.full(n * n, np.nan)
    sides = [table.i * n + table.j, table.j * n + table.i] if table.symmetric else [table.i * n + table.j]
    for keys in sides:
        matrix[keys] = values
    matrix[:: n + 1] = 0
    if np.isnan(matrix).any() or (rows > n * (n - 1) and any((matrix[keys] != values).any() for keys in sides)):
        return None
    return matrix.reshape(n, n)


def _distinct(
    table: DyadTable, values: Floats, ids: pd.Index, where: str, categories: pd.Index | None
) -> tuple[Ints, Floats]:
    """The table's ordered pairs, once each, with their values."""
    keys, rows = table.ordered(len(ids))
    values = values[rows]
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if not len(again):
        return keys, values
    clashes = again[~np.isclose(values[again], values[again - 1], rtol=1e-12, atol=0, equal_nan=True)]
    if len(clashes):
        i, j = np.divmod(np.unique(keys[clashes]), len(ids))
        i, j = (i[i < j], j[i < j]) if table.symmetric else (i, j)
        both = [
            show(value if categories is None or np.isnan(value) else categories[int(value)])
            for value in values[clashes[0] - 1 : clashes[0] + 1]
        ]
        raise DataError(
            f"{where} has rows that contradict each other for {count(len(i), 'pair')}: "
            f"{pair_examples(ids, i, j)}. The first is both {both[0]} and {both[1]}. Keep one value for each "
            "pair" + (", or list both directions of every pair with dyads_symmetric=False." if table.symmetric else ".")
        )
    # Rows may differ by rounding, and the larger is the same choice in both directions.
    starts = np.delete(np.arange(len(keys)), again)
    return keys[starts], np.fmax.reduceat(values, starts)


def _overlay(keys: Ints, values: Any, new_keys: Ints, new: Any) -> tuple[Ints, Any]:
    if not len(keys):
        return new_keys, new
    stay = ~find(new_keys, keys)[1]
    keys = np.concatenate([keys[stay], new_keys])
    order = np.argsort(keys, kind="stable")
    return keys[order], np.concatenate([values[stay], new])[order]


def _unclear(keys: Ints, name: str, ids: pd.Index, groups: Ints | None, filled: bool) -> DataError:
    n = len(ids)
    i, j = np.divmod(keys, n)
    once = ~find(keys, j * n + i)[1]
    if filled:
        return DataError(
            f"dyads lists {count(int(once.sum()), 'pair')} in one direction only, such as "
            f"{pair_examples(ids, i[once], j[once])}, and is not complete, so column {name!r} has two "
            "readings. Pass dyads_symmetric=True if a row stands for both directions, or "
            "dyads_symmetric=False if the reverse direction takes the value in dyad_fill=."
        )
    if 2 * once.sum() > len(keys) and len(mirrored := np.union1d(keys, j * n + i)) < 2 * count_pairs(n, groups):
        return _lacking(mirrored, name, ids, groups, True, " with dyads_symmetric=True")
    return _lacking(keys, name, ids, groups, False, " or, if a row stands for both directions, dyads_symmetric=True")


def _lacking(keys: Ints, name: str, ids: pd.Index, groups: Ints | None, symmetric: bool, also: str = "") -> DataError:
    wanted, per_row = 2 * count_pairs(len(ids), groups), 2 if symmetric else 1
    return DataError(
        f"Column {name!r} of dyads lacks {(wanted - len(keys)) // per_row:,} of the {wanted // per_row:,} "
        f"{'' if symmetric else 'ordered '}pairs: {describe_lacking(keys, ids, groups)}. Add the rows, or "
        f"state their value with dyad_fill={{{name!r}: 0}}{also}."
    )


def dyad_frame(tables: Sequence[DyadTable], ids: pd.Index) -> pd.DataFrame:
    """The values as they were given, with a row for each listed ordered pair."""
    n = len(ids)
    listings = [table.listed(n).ordered(n) for table in tables]
    if len(tables) == 1:
        table, (keys, rows) = tables[0].listed(n), listings[0]
        if table.symmetric and table.i is not None and table.j is not None:
            # A row is mirrored only if the table does not list its reverse itself.
            own = table.i * n + table.j
            keep = (own[rows] == keys) | ~np.isin(keys, own)
            keys, rows = keys[keep], rows[keep]
        columns = table.columns.take(rows)
    else:
        keys = np.unique(np.concatenate([own for own, _ in listings]))
        arrays: dict[str, Any] = {}
        for table, (own, rows) in zip(tables, listings):
            at, found = find(own, keys)
            row = np.where(found, np.append(rows, -1)[at], -1)
            for name, values in table.listed(n).columns.arrays.items():
                if name in arrays:
                    place = np.where(found, row + len(keys), np.arange(len(keys)))
                    arrays[name] = concatenate([arrays[name], values])[place]
                elif name in table.fill:
                    arrays[name] = concatenate([values, pd.Series([table.fill[name]]).to_numpy()])[row]
                else:
                    arrays[name] = take_or_missing(values, row)
        columns = Columns(arrays)
    return columns.frame(pd.MultiIndex.from_arrays([ids[keys // n], ids[keys % n]], names=["source", "target"]))
