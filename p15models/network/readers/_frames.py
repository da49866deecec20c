"""Users' frames: their column names, their blanks, their id columns and the signs of a misread file."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools
from p15models.exceptions import DataError
from p15models.network._text import count, examples, fold, nearest, show, tidy
from p15models.network.readers._ids import Ids, read_ids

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
_SEPARATORS = {";": "';'", "\t": "'\\t'", "|": "'|'", ",": "','"}
_UNNAMED = re.compile(r"Unnamed: \d+|")
_NUMBER = re.compile(r"-?\d+(\.\d+)*")


class Pairs(NamedTuple):
    """A table keyed by two ids."""

    source: Ids
    target: Ids
    rest: pd.DataFrame  # the other columns, row for row


def is_frame(table: Any) -> bool:
    library = type(table).__module__.partition(".")[0]
    return isinstance(table, pd.DataFrame) or (library in ("polars", "pyarrow") and hasattr(table, "schema"))


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """A pandas frame that may share memory with ``table``, and must not be written to."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    if isinstance(table, str | os.PathLike):
        raise DataError(f"{what} must be a table, not the path {show(str(table))}. Read it with pandas first.")
    if is_frame(table):
        if hasattr(table, "to_pandas") and hasattr(table, "column_names"):
            return table.to_pandas(integer_object_nulls=True)
        table = table.collect() if hasattr(table, "collect") else table
        return pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    if isinstance(table, Mapping) or (isinstance(table, np.ndarray) and table.dtype.names):
        try:
            return pd.DataFrame(table)
        except ValueError as error:
            raise DataError(f"{what} cannot be made into a data frame: {error}.") from error
    raise DataError(f"{what} must be a data frame, not a {type(table).__name__}.")


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which polars' own conversion needs."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_nested() or (column.dtype.is_integer() and column.null_count()):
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
    head = column[:3] if isinstance(column, pd.Index) else column.iloc[:3]
    return len(column) > 0 and bool(blank_cells(head).all() and blank_cells(column).all())


def has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index may be only what pandas gave the rows, perhaps since shuffled or filtered."""
    return frame.index.name is None and frame.index.dtype.kind in "iu"


def without_blank_rows(frame: pd.DataFrame, lacking: Bools, what: str, where: str) -> Bools:
    """The rows to keep, given those that lack an id. Only a wholly blank row may lack one."""
    rows = frame[lacking]
    filled = np.zeros(len(rows), dtype=bool)
    for name, (_, column) in zip(names_of(rows), rows.items()):
        if name != "Unnamed: 0":
            filled |= ~blank_cells(column)
    if filled.any():
        first = examples(rows[filled].iloc[0].dropna().tolist())
        raise DataError(
            f"{what} has {count(int(filled.sum()), 'row')} with no id in {where}, at positions "
            f"{examples(np.flatnonzero(lacking)[filled])} (the first holds {first}). "
            + (
                shift_hint(frame)
                or "Fill in the ids, or drop rows of units, totals or notes. If an id is spelt like NA, "
                "read the file with keep_default_na=False."
            )
        )
    return ~lacking


def shift_hint(frame: pd.DataFrame) -> str:
    """When rows are longer than the header, pandas moves their first fields into the index."""
    moved = frame.index.names[0] is None and not frame.index.equals(pd.RangeIndex(len(frame)))
    if moved and frame.shape[1] and not is_unnamed(names_of(frame)[-1]) and is_blank(frame.iloc[:, -1]):
        return (
            "The last column is blank, as when each line ends in a separator and the columns shift: "
            "read the file with index_col=False."
        )
    return ""


def refuse_misread(frame: pd.DataFrame, what: str) -> None:
    """Raise if a frame plainly is not the table that its file holds."""
    if cause := _misreading(frame):
        raise DataError(f"{what} seems to have been misread: {cause}")


def _misreading(frame: pd.DataFrame) -> str | None:
    names = names_of(frame)
    if not names:
        return None
    if names[0].startswith(("\u00ff\u00fe", "\u00fe\u00ff")) or "\x00" in names[0]:
        return f"its first column is named {show(names[0])}. Read the file with encoding='utf-16'."
    if names[0].casefold().startswith("sep="):
        return f"its header is the line {show(names[0])}. Read the file with skiprows=1 and that sep=."
    named = [name for name in names if not is_unnamed(name)]
    head = frame.iloc[:6]
    if len(named) == 1:
        cells = [str(cell) for cell in head.iloc[:, names.index(named[0])].dropna()]
        for separator, spelling in _SEPARATORS.items():
            whole_lines = cells and all(separator in cell for cell in cells)
            if separator in named[0] and (whole_lines or (separator != "," and len(names) == 1)):
                return f"its only column is {show(named[0])}, full of {spelling}. Read the file with sep={spelling}" + (
                    ", and decimal=',' if it has decimal commas." if separator == ";" else "."
                )
    if _has_id_names(names):
        return None
    if frame.index.names[0] is None and not has_row_numbers(frame):
        head = pd.concat([head.index.to_frame(index=False), head.reset_index(drop=True)], axis=1)
    for row in head.to_numpy(dtype=object):
        cells = [part for cell in row if isinstance(cell, str) for part in re.split("[;\t|]", cell)]
        if len(cells) > 1 and frame.index.name is None and _has_id_names([c for c in cells if len(c) > 1]):
            return _title(names, f"the names {examples(cells)} are in a row below it")
    nameless = [k for k, name in enumerate(names) if k and is_unnamed(name) and not is_blank(frame.iloc[:, k])]
    if nameless and len(named) <= 1 and frame.index.name is None:
        return _title(names, f"{count(len(nameless), 'column')} with data but no name")
    return None


def _title(names: list[str], evidence: str) -> str:
    return (
        f"its header is {examples(names, 3)}, which looks like a title or a blank line ({evidence}). "
        "Read the file with skiprows= or header= set to pass over the lines above the column names."
    )


def has_pair_names(names: list[str]) -> bool:
    folded = set(map(fold, names))
    return any(folded.issuperset(pair) for pair in PAIR_NAMES)


def _has_id_names(names: list[str]) -> bool:
    return has_pair_names(names) or any(fold(name) in NODE_NAMES for name in names)


def header_hint(frame: pd.DataFrame) -> str:
    """Advice for a frame whose id columns could not be found."""
    names = names_of(frame)
    if len(names) == 1 and len(names[0].split()) > 1:
        if frame.index.nlevels > 1 or not has_row_numbers(frame):
            return f"The header {show(names[0])} may be a title: read the file with skiprows=."
        return f"The only column is {show(names[0])}: if spaces separate the fields, read with sep=r'\\s+'."
    numbers = sum(_NUMBER.fullmatch(name) is not None for name in names)
    if 2 * numbers > len(names) and not frame.columns.equals(pd.RangeIndex(len(names))):
        return "The column names look like a row of data: if the file has no header, read it with header=None."
    return ""


def usual_pair(names: list[str], what: str) -> tuple[int, int] | None:
    """The positions of a source and a target column that have usual names."""
    folded = [fold(name) for name in names]
    present = set(folded)
    pairs = [pair for pair in PAIR_NAMES if present.issuperset(pair)]
    if not pairs:
        sources, targets = ([name for name in present if name in side] for side in zip(*PAIR_NAMES))
        if len(sources) != 1 or len(targets) != 1:
            return None
        pairs = [(sources[0], targets[0])]
    rivals = [name for name, key in zip(names, folded) if any(key in pair for pair in pairs)]
    if len(rivals) > 2 and (pairs[0] != PAIR_NAMES[0] or sum(map(folded.count, pairs[0])) > 2):
        raise DataError(
            f"{what} has several columns that could hold the ids: {examples(rivals)}. "
            "Name the two with source= and target=, or drop the others."
        )
    return folded.index(pairs[0][0]), folded.index(pairs[0][1])


def read_pairs(table: Any, what: str, source: Hashable = None, target: Hashable = None, strict: bool = True) -> Pairs:
    """Read a frame with two id columns or index levels, a MultiIndex, or a sequence of pairs.

    Unless ``strict``, ``source`` and ``target`` were meant for another table and may not apply.
    """
    frame = _pair_frame(table, what)
    names = names_of(frame)
    folded = {fold(str(name)) for name in [*names, *frame.index.names]}
    if not strict and not all(name is None or fold(str(name)) in folded for name in (source, target)):
        source = target = None
    if source is None or target is None:
        refuse_misread(frame, what)
    keys = _named_keys(frame, names, what, source, target) or _unnamed_keys(frame, names, what)
    columns = [frame.iloc[:, k] if k >= 0 else frame.index.get_level_values(~k) for k in keys]
    ids = [read_ids(column) for column in columns]
    blanks = [column.blank for column in ids if column.blank is not None]
    if blanks:
        where = " or ".join(show(column.name) for column in columns)
        whole = frame if min(keys) >= 0 else frame.reset_index(allow_duplicates=True)
        keep = without_blank_rows(whole, np.logical_or.reduce(blanks), what, where)
        frame, ids = frame[keep], [read_ids(column[keep]) for column in columns]
    if is_frame(table) and _has_header_row(ids, [str(column.name) for column in columns]):
        raise DataError(
            f"{what} has its header {examples(column.name for column in columns)} among the ids, as when "
            "files are pasted together. Drop that row."
        )
    return Pairs(ids[0], ids[1], frame.iloc[:, [k for k in range(len(names)) if k not in keys]])


def _has_header_row(ids: list[Ids], names: list[str]) -> bool:
    if ids[0].integer or ids[1].integer or len(names[0]) < 2:
        return False
    rows = ids[0].rows(ids[0].values == tidy(names[0]))
    return bool(rows.any() and (rows & ids[1].rows(ids[1].values == tidy(names[1]))).any())


def _pair_frame(table: Any, what: str) -> pd.DataFrame:
    if isinstance(table, pd.MultiIndex):
        return pd.DataFrame(index=table)
    if isinstance(table, np.ndarray) and not table.dtype.names:
        if table.size and (table.ndim != 2 or table.shape[1] != 2):
            raise DataError(f"{what} must have a row for each pair and 2 columns, not the shape {table.shape}.")
        return pd.DataFrame(table.reshape(-1, 2), columns=["source", "target"], copy=False)
    tabular = is_frame(table) or isinstance(table, str | Mapping | pd.Series | np.ndarray)
    if tabular or not hasattr(table, "__iter__"):
        return as_frame(table, what)
    rows = list(table)
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != 2:
            raise DataError(f"{what} must be a list of (source, target) pairs, but it holds {show(row)}.")
    ends = {name: pd.Series([row[k] for row in rows], dtype=object) for k, name in enumerate(PAIR_NAMES[0])}
    return pd.DataFrame(ends)


def _named_keys(
    frame: pd.DataFrame, names: list[str], what: str, source: Hashable, target: Hashable
) -> tuple[int, int] | None:
    """The id columns, found by name. Index level k is given as ~k."""
    levels = [(~k, tidy(str(name))) for k, name in enumerate(frame.index.names) if name is not None]
    places = [*range(len(names)), *(k for k, name in levels if name not in names)]
    names = names + [name for _, name in levels if name not in names]
    if source is None and target is None:
        found = usual_pair(names, what)
        return None if found is None else (places[found[0]], places[found[1]])
    if source is None or target is None:
        raise DataError(f"Pass both source= and target= for {what}, or neither.")
    try:
        found = column_at(names, source, "source", what), column_at(names, target, "target", what)
    except DataError:
        refuse_misread(frame, what)
        raise
    if found[0] == found[1]:
        raise DataError(f"source= and target= both name the column {names[found[0]]!r} of {what}.")
    return places[found[0]], places[found[1]]


def _unnamed_keys(frame: pd.DataFrame, names: list[str], what: str) -> tuple[int, int]:
    """The id columns when they are a two-level index, or the only two."""
    hint = header_hint(frame)
    if frame.index.nlevels == 2:
        keys, labels = [~0, ~1], [str(name) for name in frame.index.names]
    else:
        keys = [k for k, name in enumerate(names) if name != "Unnamed: 0" and not is_blank(frame.iloc[:, k])]
        labels = [names[k] for k in keys]
        if len(keys) == 2 and not frame.columns.equals(pd.RangeIndex(len(names))):
            cells = [frame.iloc[:, k] for k in keys]
            if hint or any(cell.dtype.kind in "OU" and cell.isin(labels).any() for cell in cells):
                raise DataError(
                    f"{what} seems to have been misread: its column names {examples(labels)} look like a "
                    "pair of ids. Read the file with header=None, or name the columns with source= and "
                    "target=."
                )
    if len(keys) != 2:
        way_out = ". New nodes go in nodes=." if what == "pairs" else ", or pass source= and target=."
        raise DataError(
            f"The two id columns of {what} were not found among {examples(names, 8) or 'no columns'}. "
            + (hint or shift_hint(frame) or f"Rename them 'source' and 'target'{way_out}")
        )
    sources, targets = zip(*PAIR_NAMES)
    swapped = fold(labels[0]) in targets or fold(labels[1]) in sources
    return (keys[1], keys[0]) if swapped else (keys[0], keys[1])
