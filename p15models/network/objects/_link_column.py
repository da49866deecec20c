"""The values of an edge list or a matrix: which column holds them, and which cells need a look."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._size_limits import PAIR_ROWS, check_size
from p15models._utils._typing import Array, Floats, Ints
from p15models.exceptions import DataError
from p15models.network._options import Options
from p15models.network._text import count, examples, fold, plain, tidy, warn
from p15models.network.objects._frames import column_at, is_blank, is_time_name, is_unnamed, names_of, without_columns

_LINK_NAMES = frozenset({"link", "linked", "edge", "tie", "arc", "connected", "present", "adjacency"})
_WEIGHT_NAMES = frozenset(
    {"weight", "weights", "edgeweight", "wt", "w", "value", "strength", "count", "freq", "frequency", "flow"}
)
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan}
_SIGNS = {"+": 1.0, "positive": 1.0, "pos": 1.0, "-": -1.0, "\u2212": -1.0, "negative": -1.0, "neg": -1.0}
_ROW_NAMES = frozenset({"id", "edgeid", "index", "key", "networkxkey"})  # edges are numbered from 0 under these
_DIAGONAL_MARKS = ("-", "x", "X", ".")
_GLANCE = 20  # cells, which show at little cost that a column of text holds no numbers


class Links(NamedTuple):
    """Ordered pairs of rows. Without values, each is an edge."""

    source: Ints
    target: Ints
    values: Array | None = None  # floats, or the cells as they came if recode= is to read text
    where: str = "edges"  # what holds the values, for messages
    rest: pd.DataFrame | None = None  # the other columns of a list, row for row

    def take(self, rows: Array) -> Links:
        values = None if self.values is None else self.values[rows]
        rest = None if self.rest is None else self.rest.iloc[rows]
        return Links(self.source[rows], self.target[rows], values, self.where, rest)

    def moved(self, at: Ints | None) -> Links:
        """The same links, where node k is now ``at[k]``."""
        return self if at is None else self._replace(source=at[self.source], target=at[self.target])


def is_link_name(name: str) -> bool:
    return fold(name) in _LINK_NAMES | _WEIGHT_NAMES


def list_links(i: Ints, j: Ints, rest: pd.DataFrame, options: Options, what: str, guess: bool = True) -> Links:
    """The rows of a list, with the values that say which are edges. To ``guess`` is to take any only column."""
    k = _link_column(rest, options, what, guess)
    if k is None:
        return Links(i, j, rest=rest)
    where = f"Column {names_of(rest)[k]!r} of {what}"
    return Links(i, j, link_values(rest.iloc[:, k], where, options), where, without_columns(rest, [k]))


def _link_column(rest: pd.DataFrame, options: Options, what: str, guess: bool) -> int | None:
    names = names_of(rest)
    if options.edge is not None:
        return column_at(names, options.edge, "edge", what)
    if options.weights == "ignore":
        return None
    filled = [k for k, name in enumerate(names) if not is_unnamed(name) and not is_blank(rest.iloc[:, k])]
    usual = [k for k in filled if is_link_name(names[k])]
    if options.recode is not None or options.threshold is not None:
        if len(usual or filled) != 1 and len(rest):
            raise DataError(
                f"{options.rules_for_values[0]} needs edge= to name the column of values, and {what} has "
                + (f"several: {examples(names[k] for k in filled)}." if filled else "none beside the ids.")
            )
        return next(iter(usual or filled), None)
    if options.weights == "binarize" and filled and not usual and guess:
        # A 0/1 column under an unusual name is more likely an attribute of the edges than their weight.
        only = rest.iloc[:, filled[0]]
        if len(filled) > 1 or only.dtype.kind not in "biuf" or only.dropna().isin((0, 1)).all():
            raise DataError(f"weights='binarize' needs edge= to name the column of weights among {examples(names)}.")
        return filled[0]
    return _telling_column(rest, usual, options, what)


def _telling_column(rest: pd.DataFrame, usual: list[int], options: Options, what: str) -> int | None:
    """The one column with a usual name that is not all 1."""
    names = names_of(rest)
    values = {k: link_values(rest.iloc[:, k], f"Column {names[k]!r} of {what}", options) for k in usual}
    telling = [k for k in usual if not (values[k] == 1).all()]
    if not telling:
        return None
    if len(telling) > 1:
        raise DataError(
            f"{what} has several columns of links or weights: {examples(names[k] for k in telling)}. Name "
            "the one that says which rows are edges with edge=, or pass weights='ignore' if every row is one."
        )
    k = telling[0]
    zeros = int(np.count_nonzero(values[k] == 0))
    if options.weights == "raise" and zeros and (np.isin(values[k], (0, 1)) | np.isnan(values[k])).all():
        raise DataError(
            f"Column {names[k]!r} of {what} is 0 in {zeros:,} of {count(len(rest), 'row')}. Pass "
            f"edge={names[k]!r} if those rows are not edges, or weights='ignore' if every row is one."
        )
    return k


def warn_of_values_that_are_no_tie(rest: pd.DataFrame, what: str) -> None:
    """A zero or a negative value may say that a row is no edge, whatever its column is called."""
    names = names_of(rest)
    if any(fold(name) in _LINK_NAMES and not is_blank(rest.iloc[:, k]) for k, name in enumerate(names)):
        return  # that column holds only 1, and so says that every row is an edge
    for k in (k for k, name in enumerate(names) if not is_unnamed(name) and fold(name) not in _ROW_NAMES):
        values = _as_numbers(rest.iloc[:, k])
        if values is None or not (doubtful := np.count_nonzero(values <= 0)) or _counts_rows(values):
            continue
        if is_time_name(names[k]):
            warn(
                f"Every row of {what} is taken as an edge of one network, whatever its {names[k]!r}. Pass "
                f"waves={names[k]!r} if that column holds waves, or weights='ignore' if it does not matter."
            )
            return
        keywords = f"edge={names[k]!r}{_rule_for(rest.iloc[:, k], values)}"
        warn(
            f"Every row of {what} is taken as an edge, though column {names[k]!r} is "
            f"{'0 or negative' if (values < 0).any() else '0'} in {count(doubtful, 'row')}. Pass {keywords} if those "
            "rows are not edges, or weights='ignore' if they are."
        )
        return


def _counts_rows(values: Floats) -> bool:
    return len(values) > _GLANCE and np.array_equal(np.sort(values), np.arange(len(values)))


def _rule_for(column: pd.Series, values: Floats) -> str:
    """The keyword that makes edges of a column's positive values, if it needs one."""
    if column.dtype.kind not in "biuf" and (signs := _parse(column, _WORDS)[1]):
        meanings = {sign: "present" if _SIGNS[tidy(sign).casefold()] > 0 else "absent" for sign in signs}
        return f" with recode={meanings}"
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        return ""
    least = float(values[values > 0].min()) if (values > 0).any() else 1.0
    return f" with threshold={str(least).removesuffix('.0')}"


def _as_numbers(column: pd.Series) -> Floats | None:
    """The column as numbers, if it holds numbers, signs or words for true and false."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    try:
        if column.dtype.kind in "mM" or _parse(column.iloc[:_GLANCE], _WORDS | _SIGNS)[1]:
            return None
        values, unreadable = _parse(column, _WORDS | _SIGNS)
    except (TypeError, NotImplementedError):
        return None
    return None if unreadable else values


def _parse(column: Any, words: dict[str, float]) -> tuple[Floats, list[Any]]:
    codes, distinct = pd.factorize(column)
    values = []
    unreadable = []
    for cell in distinct:
        word = tidy(str(cell)).casefold()
        try:
            values.append(words[word] if word in words else float(word))
        except ValueError:
            values.append(np.nan)
            unreadable.append(cell)
    return np.array([*values, np.nan])[codes], unreadable


def link_values(column: Any, where: str, options: Options) -> Array:
    if column.dtype.kind in "biuf":
        return pd.Series(column, copy=False).to_numpy(dtype=float, na_value=np.nan)
    if options.recode is not None:
        return np.asarray(column, dtype=object)
    values, unreadable = _parse(column, _WORDS)
    if unreadable:
        raise DataError(
            f"{where} must hold 1 for an edge, 0 for none and NaN for unknown, but it holds "
            f"{examples(unreadable)}. Say what each value means with recode=, or read the file with na_values=, "
            "decimal= or, from Stata, convert_categoricals=False. If it is a list in which every row is an edge, pass "
            "weights='ignore'."
        )
    return values


def recode_key(value: Any) -> float | str:
    """A cell or a key of ``recode=``, spelt so that 1, 1.0, "1" and True are one value. A blank is NaN."""
    value = plain(value)
    if not isinstance(value, str) and pd.isna(value):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value) or np.nan


def matrix_links(values: Any, what: str, options: Options) -> Links:
    """The cells of a matrix, without its zeros if those are absent edges."""
    where = f"The matrix of {what}"
    zero = _meaning_of_zero(options)
    if sparse.issparse(values):
        if zero in ("absent", None):
            # Entries at the same place add up, by SciPy's convention.
            cells = values.astype(float).tocsr().tocoo()
            links = Links(cells.row.astype(np.int64), cells.col.astype(np.int64), cells.data, where)
            return links.take(cells.data != 0)
        way_out = "Its empty cells are 0, so let 0 mean an absent edge."
        check_size(values.shape[0] ** 2, PAIR_ROWS, where, "cells to read", way_out)
        values = values.toarray()
    if values.dtype.kind not in "biuf":
        values = _read_cells(values, where, options)
    if zero == "absent" and values.dtype != object:
        source, target = np.nonzero(values)
    else:
        wanted = np.ones(values.shape, dtype=bool)
        np.fill_diagonal(wanted, [recode_key(cell) != 0 for cell in values.diagonal()])
        source, target = np.nonzero(wanted)
    cells = values[source, target]
    return Links(source, target, cells if cells.dtype == object else cells.astype(float), where)


def _meaning_of_zero(options: Options) -> str | None:
    """None if recode= does not say."""
    if options.recode is not None:
        return next((meaning for value, meaning in options.recode.items() if recode_key(value) == 0), None)
    return "present" if options.threshold is not None and options.threshold <= 0 else "absent"


def _read_cells(values: Array, where: str, options: Options) -> Array:
    cells = values.astype(object)
    np.fill_diagonal(cells, [None if cell in _DIAGONAL_MARKS else cell for cell in map(str, cells.diagonal())])
    cells[pd.isna(values)] = None
    return link_values(cells.ravel(), where, options).reshape(cells.shape)
