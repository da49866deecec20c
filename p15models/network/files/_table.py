"""From the cells of a file to a frame or a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.network._text import count, examples, fold
from p15models.network.files._cells import Cells, TextColumn, convert, is_number, is_value
from p15models.network.files._header import TOP_ROWS, Start, find_start, id_positions
from p15models.network.files._source import Source

_SMALLEST_MATRIX = 3  # two rows of two numbers are two edges


def table_from_cells(cells: Cells, source: Source) -> pd.DataFrame | Array:
    """A frame with named and typed columns, or an array for a square table without labels."""
    columns, lines = _without_blanks(cells, source)
    top = [list(row) for row in zip(*(column.words[column.codes[:TOP_ROWS]] for column in columns))]
    start = _matrix_start(top, len(lines), source) or find_start(top, columns, source)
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


def _matrix_start(top: list[list[str]], n_rows: int, source: Source) -> Start | None:
    """The header of a square table, which may be all numbers: it has a distinct label for each row below it."""
    if source.role == "nodes":
        return None
    for k, row in enumerate(top):
        below = top[k + 1 :]
        labels = [cell for cell in row if cell]
        size = n_rows - k - 1
        if size < _SMALLEST_MATRIX or len(labels) < size:
            continue
        if len(labels) > size + 1 or len(set(labels[-size:])) < size or id_positions(row, source):
            return None
        if {other[0] for other in below} <= set(labels) and len({other[0] for other in below}) == len(below):
            return Start(k, k + 1)
        # Without labels on the rows, only cells of 0 and 1 tell a header of numbers from a first edge.
        ties = all(cell in ("0", "1") or not is_number(cell) for other in below for cell in other)
        return Start(k, k + 1) if ties and len(labels) == size and is_value(below[0][0]) else None
    return None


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
    extra = columns[-1].filled()
    first = columns[0]
    labels = first.words[first.codes].tolist()
    row_numbers = labels == [str(number) for number in range(1, len(labels) + 1)]
    square = set(labels) == set(header[:-1]) or len(labels) == len(header) - 1
    row_names = source.role == "nodes" and not id_positions(header, source) and len(first.words) == len(labels)
    if all(header[:-1]) and extra.all() and (row_numbers or square or row_names):
        if source.role == "nodes" and row_numbers and id_positions(header, source) == [0]:
            second = columns[1]
            if len(second.words) < len(labels):  # not ids, so the first column is, and the names are in place
                raise _long_line(lines[0], source)
        return ["", *header[:-1]]
    raise _long_line(lines[extra.argmax()], source)


def _long_line(line: int, source: Source) -> Exception:
    return source.error(
        f"has more cells on line {line:,} than its header has names, so values may be in the wrong columns. Name "
        "every column, and put quotes around any cell that holds the separator, such as a decimal comma."
    )


def _without_header(columns: list[TextColumn], separator: str | None, source: Source) -> pd.DataFrame | Array:
    width = len(columns)
    n_rows = len(columns[0].codes)
    positions = list(range(width))
    first_row = [column.words[column.codes[0]] for column in columns]
    if source.by_position:
        return _frame(convert(columns, positions, [], separator, source), positions)
    if source.role == "nodes":
        if width > 1:
            raise source.error(
                f"has no header: it begins with {examples(first_row)}. Add a first line that names the columns, "
                "with 'id' above the ids, or pass "
                + source.call(
                    f"sep={_spelling(separator)}, header=None, names=['id', ...]"
                    if separator
                    else "header=None, names=['id', ...]",
                    "pandas.read_csv" if separator else "pandas.read_excel",
                )
                + "."
            )
        return _frame(convert(columns, ["id"], [0], separator, source), ["id"])
    if width == 1:
        raise source.error(
            f"has one column, which begins with {examples(first_row)}. It needs a column of sources and one of "
            "targets, separated by commas, semicolons, tabs, bars or spaces."
        )
    if width == n_rows >= _SMALLEST_MATRIX and _has_idle_diagonal(columns):
        return _frame(convert(columns, positions, [], separator, source), positions).to_numpy()
    if width - 1 == n_rows >= _SMALLEST_MATRIX and _has_idle_diagonal(columns[1:]):
        labels, *arrays = convert(columns, positions, [0], separator, source)
        return _frame(arrays, list(labels)).set_axis(pd.Index(labels, name="id"))
    names = ["source", "target", *positions[2:]]
    return _frame(convert(columns, names, [0, 1], separator, source), names)


def _spelling(separator: str) -> str:
    return r"r'\s+'" if separator == " " else repr(separator)


def _has_idle_diagonal(columns: list[TextColumn]) -> bool:
    """Whether a square table is a matrix. One of up to five columns could also be a few edges with attributes."""
    diagonal = {column.words[column.codes[k]] for k, column in enumerate(columns)}
    return len(columns) > 5 or len(diagonal) == 1 or all(set(column.words) <= {"0", "1"} for column in columns)


def _frame(arrays: list[Any], names: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)
