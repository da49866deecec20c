"""One pair covariate as models read it: cleaned, complete and without contradictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats, Ints
from p15models.exceptions import DataError
from p15models.network._columns import clean, concatenate
from p15models.network._dyads import DyadTable
from p15models.network._groups import describe_lacking, unlisted_nodes
from p15models.network._text import count, pair_examples, show, tidy
from p15models.pairs._observed import find
from p15models.pairs._space import PairSpace

_ROUNDING = 1e-12  # two rows for one pair may differ by this share, as when each was computed from its own end
_SYMMETRY = 1e-6  # the share of a column's range by which its two directions may differ, as in single precision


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

    def is_symmetric(self) -> bool:
        """Whether each pair has one value in both directions, wherever both are known."""
        if self.matrix is not None:
            off_diagonal = ~np.eye(len(self.matrix), dtype=bool)
            forward = self.matrix[off_diagonal]
            backward = self.matrix.T[off_diagonal]
        else:
            n = max(self.i.max(initial=0), self.j.max(initial=0)) + 1
            at, listed = find(self.i * n + self.j, self.j * n + self.i)
            forward = self.values
            backward = np.where(listed, self.values[at], np.nan if self.fill is None else self.fill)
        known = np.isfinite(forward) & np.isfinite(backward)
        if not known.any():
            return not len(forward)
        tolerance = _SYMMETRY * np.ptp(forward[known]) if self.categories is None else 0
        return bool(np.abs(forward[known] - backward[known]).max() <= tolerance)


def read_column(
    tables: Sequence[DyadTable], name: str, labels: bool, ids: pd.Index, groups: Ints | None, open_ended: bool
) -> DyadColumn:
    """Clean a column. Later tables replace earlier ones; if ``open_ended``, pairs may lack a value."""
    n = len(ids)
    where = f"Column {name!r} of dyads"
    parts = [table.columns.get(name, "dyads") for table in tables]
    values, fill, categories, boolean = _encode(concatenate(parts), tables[0].fill.get(name), where, labels)
    kind: dict[str, Any] = {"categories": categories, "boolean": boolean}
    whole = groups is None and fill is None
    if whole and len(tables) == 1 and (matrix := _scatter(tables[0], values, n)) is not None:
        return DyadColumn(matrix, **kind)

    keys: Ints = np.zeros(0, dtype=np.int64)
    found = np.zeros(0)
    for table, part in zip(tables, np.split(values, np.cumsum([len(part) for part in parts]))):
        new_keys, new = _distinct(table, part, ids, where, categories)
        if table.symmetric is None:
            raise _unclear(new_keys, name, ids, groups, fill is not None or open_ended)
        keys, found = _overlay(keys, found, new_keys, new)

    if len(keys) == 2 * PairSpace(n, groups).n_pairs:
        fill = None
    elif fill is None:
        if not open_ended:
            raise _lacking(keys, name, ids, groups, bool(tables[0].symmetric))
        fill = np.nan
    if whole and fill is None:
        matrix = np.zeros((n, n))
        matrix.ravel()[keys] = found
        return DyadColumn(matrix, **kind)
    return DyadColumn(None, keys // n, keys % n, found, fill, **kind)


def _encode(raw: Any, fill: Any, where: str, labels: bool) -> tuple[Floats, float | None, pd.Index | None, bool]:
    """Values and fill as floats, with the categories that they are codes into, and whether they are flags."""
    values = clean(raw, where, labels)
    if fill is not None and pd.isna(fill):
        fill = np.nan
    if isinstance(values, pd.Categorical):
        return *_encode_labels(values, fill), False
    if isinstance(fill, str):
        raise DataError(f"{where} holds numbers, but its dyad_fill= is the text {fill!r}. Give a number.")
    flags = raw.dtype.kind == "b" or (raw.dtype == object and pd.api.types.infer_dtype(raw) == "boolean")
    boolean = flags and (pd.isna(fill) or fill in (0, 1))
    return values.astype(float, copy=False), None if fill is None else float(fill), None, boolean


def _encode_labels(values: pd.Categorical, fill: Any) -> tuple[Floats, float | None, pd.Index]:
    categories = values.categories
    codes = np.where(values.codes < 0, np.nan, values.codes)
    if pd.isna(fill):
        return codes, fill, categories
    level = tidy(str(fill)) if pd.api.types.is_string_dtype(categories) else fill
    if level in categories:
        return codes, float(categories.get_loc(level)), categories
    # The level of most pairs comes first, which makes it the reference.
    return codes + 1, 0.0, pd.Index([level, *categories])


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
    clashes = again[~np.isclose(values[again], values[again - 1], rtol=_ROUNDING, atol=0, equal_nan=True)]
    if len(clashes):
        i, j = np.divmod(np.unique(keys[clashes]), len(ids))
        way_out = "Keep one value for each pair"
        if table.symmetric:
            once = i < j
            i = i[once]
            j = j[once]
            way_out += ", or list both directions of every pair with dyads_symmetric=False"
        both = [
            show(value if categories is None or np.isnan(value) else categories[int(value)])
            for value in values[clashes[0] - 1 : clashes[0] + 1]
        ]
        raise DataError(
            f"{where} has rows that contradict each other for {count(len(i), 'pair')}: "
            f"{pair_examples(ids, i, j)}. The first is both {both[0]} and {both[1]}. {way_out}. If the table "
            "has several waves, name their column with waves=."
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
    if 2 * once.sum() > len(keys):
        mirrored = np.union1d(keys, j * n + i)
        if len(mirrored) < 2 * PairSpace(n, groups).n_pairs:
            readings = (
                ". Add dyads_symmetric=True if a row stands for both directions, as for a distance, or "
                "dyads_symmetric=False if it stands for one, as in a list of directed ties"
            )
            return _lacking(mirrored, name, ids, groups, True, readings)
    return _lacking(keys, name, ids, groups, False, " or, if a row stands for both directions, dyads_symmetric=True")


def _lacking(keys: Ints, name: str, ids: pd.Index, groups: Ints | None, symmetric: bool, also: str = "") -> DataError:
    n = len(ids)
    wanted = 2 * PairSpace(n, groups).n_pairs
    per_row = 2 if symmetric else 1
    way_out = f"Add the rows, or state their value with dyad_fill={{{name!r}: 0}}{also}."
    if unlisted_nodes(keys // n, keys % n, n, groups).any():
        way_out += (
            f" If it is unknown, as for nodes that joined later, pass dyad_fill={{{name!r}: np.nan}} instead, and "
            "missing='drop' to the model."
        )
    return DataError(
        f"Column {name!r} of dyads lacks {(wanted - len(keys)) // per_row:,} of the {wanted // per_row:,} "
        f"{'' if symmetric else 'ordered '}pairs: {describe_lacking(keys, ids, groups)}. {way_out}"
    )
