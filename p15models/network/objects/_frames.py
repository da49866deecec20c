"""Users' frames: their kinds, their column names and their blanks."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import fold, nearest, tidy

_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("exporter", "importer"),
    ("origin", "destination"),
    ("orig", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("tail", "head"),
    ("nominator", "nominee"),
    ("citing", "cited"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("i", "j"),
]
PAIR_NAMES = _ENDS + [
    (form.format(source), form.format(target)) for form in ("{}id", "id{}", "{}node") for source, target in _ENDS
]
NODE_NAMES = ("id", "nodeid", "node", "vertexid", "vertex", "actorid", "actor")
_TIME_NAMES = frozenset(
    {"wave", "year", "time", "t", "period", "round", "date", "month", "quarter", "week", "day", "semester", "timepoint"}
)
_UNNAMED = re.compile(r"Unnamed: \d+|")
_NUMBERED = re.compile(r"(\D+)\d+(\D*)")
_GLANCE = 3  # cells to look at before reading a whole column, which settles most columns at once


def is_frame(table: Any) -> bool:
    library = type(table).__module__.partition(".")[0]
    # Asked of the class, because asking a lazy frame for its schema runs its query.
    return isinstance(table, pd.DataFrame) or (library in ("polars", "pyarrow") and hasattr(type(table), "schema"))


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """A pandas frame that may share memory with ``table``, and must not be written to."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    if is_frame(table):
        return _from_arrow(table, what) if type(table).__module__.startswith("pyarrow") else _from_polars(table)
    if isinstance(table, Mapping) or (isinstance(table, np.ndarray) and table.dtype.names):
        try:
            return pd.DataFrame(table)
        except ValueError as error:
            raise DataError(f"{what} cannot be made into a data frame: {error}.") from error
    raise DataError(f"{what} must be a data frame, not a {type(table).__name__}.")


def _from_arrow(table: Any, what: str) -> pd.DataFrame:
    if hasattr(table, "read_all"):
        table = table.read_all()
    elif hasattr(table, "to_table"):
        table = table.to_table()
    if not hasattr(table, "to_pandas"):
        raise DataError(f"{what} must be a data frame, not a {type(table).__name__}. Read it into a pyarrow.Table.")
    return table.to_pandas(integer_object_nulls=True)


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert without pyarrow, which polars' own conversion needs."""
    table = table.collect() if hasattr(table, "collect") else table
    return pd.DataFrame({column.name: _polars_column(column) for column in table.get_columns()})


def _polars_column(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    beyond_numpy = column.dtype.is_nested() or kind in ("Int128", "UInt128")
    if beyond_numpy or (column.dtype.is_integer() and column.null_count()):
        return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def names_of(frame: pd.DataFrame) -> list[str]:
    return [tidy(str(label)) for label in frame.columns]


def is_unnamed(name: str) -> bool:
    return _UNNAMED.fullmatch(name) is not None


def column_at(names: list[str], wanted: Hashable, keyword: str, what: str) -> int:
    """The position of the column that a keyword names."""
    name = tidy(str(wanted))
    found = [k for k, other in enumerate(names) if other == name]
    found = found or [k for k, other in enumerate(names) if other.casefold() == name.casefold()]
    if not found:
        raise DataError(f"{keyword}={wanted!r} is not a column of {what}. {nearest(name, names)}")
    if len(found) > 1:
        raise DataError(f"{what} has {len(found)} columns named {name!r}. Drop or rename all but one.")
    return found[0]


def blank_cells(column: pd.Series | pd.Index) -> Bools:
    blank = np.asarray(column.isna())
    if column.dtype.kind in "OU":
        blank = blank | np.array([isinstance(cell, str) and not tidy(cell) for cell in column.tolist()], bool)
    return blank


def is_blank(column: pd.Series | pd.Index) -> bool:
    head = column[:_GLANCE] if isinstance(column, pd.Index) else column.iloc[:_GLANCE]
    return len(column) > 0 and bool(blank_cells(head).all() and blank_cells(column).all())


def has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index may be only what pandas gave the rows, perhaps since shuffled or filtered."""
    return frame.index.name is None and frame.index.dtype.kind in "iu"


def has_pair_names(names: list[str]) -> bool:
    folded = set(map(fold, names))
    return any(folded.issuperset(pair) for pair in PAIR_NAMES)


def numbered_alike(names: list[str]) -> dict[str, list[str]]:
    """The sets of names that differ only in a number, such as friend1 and friend2, by their common part."""
    found: dict[str, list[str]] = {}
    for name in names:
        if (match := _NUMBERED.fullmatch(fold(name))) and not is_unnamed(name):
            found.setdefault(match[1] + match[2], []).append(name)
    return {stem: alike for stem, alike in found.items() if len(alike) > 1}


def find_name(names: Sequence[Hashable], wanted: Hashable) -> int | None:
    """The position of a name, in any letter case, if it is there."""
    if wanted is None:
        return None
    spelt = [None if name is None else tidy(str(name)) for name in names]
    name = tidy(str(wanted))
    if name in spelt:
        return spelt.index(name)
    return next((k for k, other in enumerate(spelt) if other and other.casefold() == name.casefold()), None)


def split_off(frame: pd.DataFrame, wanted: Hashable, what: str) -> tuple[pd.DataFrame, pd.Series | None]:
    """The frame without a column or a level of its index, and that column if it has it."""
    column = None
    if (level := find_name(frame.index.names, wanted)) is not None:
        column = pd.Series(frame.index.get_level_values(level), name=tidy(str(frame.index.names[level])))
        frame = frame.droplevel(level) if frame.index.nlevels > 1 else frame.reset_index(drop=True)
    if find_name(frame.columns, wanted) is not None:
        names = names_of(frame)
        k = column_at(names, wanted, "column", what)
        column = pd.Series(unwrap(frame.iloc[:, k]), name=names[k], copy=False)
        frame = without_columns(frame, [k])
    return frame, column


def without_columns(frame: pd.DataFrame, positions: Sequence[int]) -> pd.DataFrame:
    return frame.iloc[:, [k for k in range(frame.shape[1]) if k not in positions]]


def unwrap(column: pd.Series | pd.Index) -> Any:
    """A column's NumPy or pandas array. An Arrow dictionary becomes a categorical, which keeps its order."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered"):
        return column.array.__arrow_array__().to_pandas().array
    return column.array


def telling_apart(keys: Ints, columns: Mapping[str, Any]) -> str | None:
    """A column that explains why rows have the same key, as the wave does in a stacked table."""
    for name in sorted(columns, key=lambda name: not is_time_name(name)):
        try:
            codes, distinct = pd.factorize(columns[name])
        except (TypeError, NotImplementedError):
            continue
        if len(distinct) < 2 or codes.min() < 0 or 2 * len(distinct) > len(keys):
            continue
        if is_time_name(name) or pd.MultiIndex.from_arrays([keys, codes]).is_unique:
            return name
    return None


def is_time_name(name: str) -> bool:
    return fold(name) in _TIME_NAMES
