"""From the cells of a file to a frame or a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples, fold
from p15models.network.files._cells import Cells, TextColumn, convert, from_row, is_value
from p15models.network.files._header import NUMBERED_HEADER, count_spaced_titles, find_header, id_positions, top_rows
from p15models.network.files._matrix import find_matrix, is_square, refuse_oblong
from p15models.network.files._source import Source


def table_from_cells(cells: Cells, source: Source) -> pd.DataFrame | Array:
    """A frame with named and typed columns, or an array for a square table without labels."""
    columns = [TextColumn.of(column) for _, column in cells.frame.items()]
    columns, lines = _without_blanks(columns, np.arange(len(cells.frame)) + 1, source)
    if cells.separator == " ":
        titles = count_spaced_titles(top_rows(columns), len(lines), source)
        columns, lines = _without_blanks(from_row(columns, titles), lines[titles:], source)
    if len(columns) == 1 and source.role != "nodes":
        raise source.error(
            f"has one column, which begins with {examples(top_rows(columns)[0])}. It needs a column of sources and "
            "one of targets, separated by commas, semicolons, tabs, bars or spaces."
        )
    header, columns, first_row = find_matrix(columns, source) or find_header(columns, source)
    lines = lines[first_row:]
    if header:
        if cells.separator == " ":
            _refuse_ragged_lines(columns, lines, True, source)
        return _with_header(header, columns, lines, cells.separator, source)
    columns, lines = _without_blanks(columns, lines, source)
    if not is_square(columns):
        _refuse_ragged_lines(columns, lines, cells.separator == " ", source)
    return _without_header(columns, cells.separator, source)


def _without_blanks(columns: list[TextColumn], lines: Ints, source: Source) -> tuple[list[TextColumn], Ints]:
    """The columns and rows that hold something. ``lines`` has the line of each row, for messages."""
    columns = [column for column in columns if (column.words != "").any()]
    if not columns:
        raise source.error("has no rows of data. Export it again.")
    filled = np.logical_or.reduce([column.filled() for column in columns])
    if filled.all():
        return columns, lines
    return [column.take(filled) for column in columns], lines[filled]


def _refuse_ragged_lines(columns: list[TextColumn], lines: Ints, spaced: bool, source: Source) -> None:
    """Without names, a long line has no meaning. Spaces cannot show an empty cell, so then a short one has none."""
    if not len(lines):
        return
    widths = np.zeros(len(lines), np.intp)
    for width, column in enumerate(columns, 1):
        widths[column.filled()] = width
    usual = np.bincount(widths).argmax()
    odd = np.flatnonzero(widths != usual if spaced else widths > usual)
    if len(odd):
        adjacency_list = f"create_using=networkx.DiGraph{'' if spaced else ', delimiter=...'}"
        raise source.error(
            f"has {count(widths[odd[0]], 'cell')} on line {lines[odd[0]]:,}, where most lines have {usual}. Write NA "
            "in empty cells, put quotes around a name that holds the separator, and remove notes. If each line "
            f"lists the alters of one node, pass {source.call(adjacency_list, 'networkx.read_adjlist')}."
        )


def _with_header(
    header: list[str], columns: list[TextColumn], lines: Ints, separator: str | None, source: Source
) -> pd.DataFrame:
    kept = [k for k, column in enumerate(columns) if header[k] or column.filled().any()]
    header = [header[k] for k in kept]
    columns = [columns[k] for k in kept]
    if separator is not None and not header[-1]:
        header = _place_short_header(header, columns, lines, source)
    if source.role != "nodes" and header in (NUMBERED_HEADER, ["", *NUMBERED_HEADER]) and not source.by_position:
        header = [*header[:-2], "source", "target"]
    names = [_column_name(name, k) for k, name in enumerate(header)]
    ids = id_positions(header, source) or _likely_ids(columns, source)
    return _frame(convert(columns, names, ids, separator, source), names)


def _likely_ids(columns: list[TextColumn], source: Source) -> list[int]:
    """The id columns of a table whose names do not tell: the only two, or else a first column of labels."""
    if source.role != "nodes" and len(columns) == 2:
        return [0, 1]
    return [] if all(map(is_value, columns[0].words[:1])) else [0]


def _column_name(name: str, position: int) -> str:
    snap = {"fromnodeid": "source", "tonodeid": "target"}
    return snap.get(fold(name), name) or f"Unnamed: {position}"


def _place_short_header(header: list[str], columns: list[TextColumn], lines: Ints, source: Source) -> list[str]:
    """R leaves out the name above its row names. Otherwise some line has more cells than the header."""
    is_long = columns[-1].filled()
    if is_long.all() and all(header[:-1]) and _holds_row_names(header[:-1], columns, source):
        return ["", *header[:-1]]
    raise _long_line(lines[is_long.argmax()], source)


def _holds_row_names(names: list[str], columns: list[TextColumn], source: Source) -> bool:
    """Whether the first column is the one without a name, and not the last."""
    first = columns[0]
    size = len(first.codes)
    if len(first.words) < size:
        return False
    if not id_positions(names, source):
        return source.role == "nodes" or len(names) == size
    # Ids could be in either place, so ask for the quotes that R puts around its row names.
    _, *lines = source.opening().splitlines()
    return all(line.startswith('"') for line in lines if line)


def _long_line(line: int, source: Source) -> DataError:
    return source.error(
        f"has more cells on line {line:,} than its header has names, so values may be in the wrong columns. Name "
        "every column, and put quotes around any cell that holds the separator, such as a decimal comma. If the first "
        "cell of each line is a row name, begin the header with a name for it."
    )


def _without_header(columns: list[TextColumn], separator: str | None, source: Source) -> pd.DataFrame | Array:
    width = len(columns)
    positions = list(range(width))
    first_row = [column.words[column.codes[0]] for column in columns]
    if source.by_position:
        return _frame(convert(columns, positions, _likely_ids(columns, source), separator, source), positions)
    if source.role == "nodes":
        if width > 1:
            raise source.error(
                f"has no header: it begins with {examples(first_row)}. Add a first line that names the columns, "
                f"with 'id' above the ids, or pass {_call_with_names(separator, source)}."
            )
        return _frame(convert(columns, ["id"], [0], separator, source), ["id"])
    if is_square(columns):
        return _frame(convert(columns, positions, [], separator, source), positions).to_numpy()
    if is_square(columns[1:]) and len(columns[0].words) == width - 1:
        labels, *arrays = convert(columns, positions, [0], separator, source)
        return _frame(arrays, list(labels)).set_axis(pd.Index(labels, name="id"))
    refuse_oblong(columns, source)
    names = ["source", "target", *positions[2:]]
    return _frame(convert(columns, names, [0, 1], separator, source), names)


def _call_with_names(separator: str | None, source: Source) -> str:
    arguments = "header=None, names=['id', ...]"
    if separator is None:
        return source.call(arguments, "pandas.read_excel")
    spelling = r"r'\s+'" if separator == " " else repr(separator)
    return source.call(f"sep={spelling}, {arguments}")


def _frame(arrays: list[Any], names: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)
