"""From the cells of a file to a frame or a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples, fold
from p15models.network.files._cells import Cells, TextColumn, convert, is_value
from p15models.network.files._header import TOP_ROWS, find_start, id_positions
from p15models.network.files._matrix import find_matrix_header, has_labels_last, is_square, plain_label, refuse_oblong
from p15models.network.files._source import Source


def table_from_cells(cells: Cells, source: Source) -> pd.DataFrame | Array:
    """A frame with named and typed columns, or an array for a square table without labels."""
    columns, lines = _without_blanks(cells, source)
    top = [list(row) for row in zip(*(column.words[column.codes[:TOP_ROWS]] for column in columns))]
    start = find_matrix_header(top, columns, source)
    if start is not None:
        top = [list(map(plain_label, row)) for row in top]
    else:
        start = find_start(top, columns, source)
    header = None if start.header is None else top[start.header]
    columns = [column.take(slice(start.data, None)) for column in columns]
    lines = lines[start.data :]
    if cells.separator == " ":
        _refuse_ragged_lines(columns, lines, source)
    if header is None:
        columns = [column for column in columns if column.filled().any()]
        return _without_header(columns, cells.separator, source)
    return _with_header(header, columns, lines, cells.separator, source)


def _without_blanks(cells: Cells, source: Source) -> tuple[list[TextColumn], Ints]:
    """The columns and rows that hold something, and the line of each row."""
    columns = [TextColumn.of(column) for _, column in cells.frame.items()]
    columns = [column for column in columns if (column.words != "").any()]
    if not columns:
        raise source.error("has no rows of data. Export it again.")
    filled = np.logical_or.reduce([column.filled() for column in columns])
    lines = np.flatnonzero(filled) + 1
    return (columns if filled.all() else [column.take(filled) for column in columns]), lines


def _refuse_ragged_lines(columns: list[TextColumn], lines: Ints, source: Source) -> None:
    """Spaces cannot show an empty cell, so a short or long line would put values in the wrong columns."""
    widths = np.sum([column.filled() for column in columns], axis=0)
    if not len(widths):
        return
    usual = np.bincount(widths).argmax()
    odd = np.flatnonzero(widths != usual)
    if len(odd):
        raise source.error(
            f"is separated by spaces, and has {count(widths[odd[0]], 'cell')} on line {lines[odd[0]]:,} where most "
            f"lines have {usual}. Write NA in empty cells, put quotes around names with spaces, and remove notes. "
            "If each line lists the alters of one node, pass "
            f"{source.call('create_using=networkx.DiGraph', 'networkx.read_adjlist')}."
        )


def _with_header(
    header: list[str], columns: list[TextColumn], lines: Ints, separator: str | None, source: Source
) -> pd.DataFrame:
    kept = [k for k, column in enumerate(columns) if header[k] or column.filled().any()]
    header = [header[k] for k in kept]
    columns = [columns[k] for k in kept]
    if separator is not None and not header[-1]:
        header = _place_short_header(header, columns, lines, source)
    if source.role != "nodes" and has_labels_last(header, columns):
        header = [header[-1], *header[:-1]]
        columns = [columns[-1], *columns[:-1]]
    names = [_column_name(name, k) for k, name in enumerate(header)]
    ids = id_positions(header, source)
    if not ids and not is_value(columns[0].words[0] if len(lines) else ""):
        ids = [0]
    return _frame(convert(columns, names, ids, separator, source), names)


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
    if source.role != "nodes":
        return len(names) == size or all(word.isdigit() for word in first.words)
    ids = id_positions(names, source)
    return not ids or len(columns[ids[0] + 1].words) == size


def _long_line(line: int, source: Source) -> DataError:
    return source.error(
        f"has more cells on line {line:,} than its header has names, so values may be in the wrong columns. Name "
        "every column, and put quotes around any cell that holds the separator, such as a decimal comma."
    )


def _without_header(columns: list[TextColumn], separator: str | None, source: Source) -> pd.DataFrame | Array:
    width = len(columns)
    positions = list(range(width))
    first_row = [column.words[column.codes[0]] for column in columns]
    if source.by_position:
        return _frame(convert(columns, positions, [], separator, source), positions)
    if source.role == "nodes":
        if width > 1:
            raise source.error(
                f"has no header: it begins with {examples(first_row)}. Add a first line that names the columns, "
                f"with 'id' above the ids, or pass {_call_with_names(separator, source)}."
            )
        return _frame(convert(columns, ["id"], [0], separator, source), ["id"])
    if width == 1:
        raise source.error(
            f"has one column, which begins with {examples(first_row)}. It needs a column of sources and one of "
            "targets, separated by commas, semicolons, tabs, bars or spaces."
        )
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
