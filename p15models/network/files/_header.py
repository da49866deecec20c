"""Where a table begins, and whether its first row holds names or data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p15models.network._text import examples, fold, tidy
from p15models.network.files._cells import TextColumn, is_number, is_value
from p15models.network.files._source import Source
from p15models.network.readers._frames import NODE_NAMES, PAIR_NAMES

TOP_ROWS = 200  # titles and a header are sought among these
_SNAP_NAMES = ("fromnodeid", "tonodeid")
_LOOSE_NODE_NAMES = ("name", "names", "label")


class Start(NamedTuple):
    """Positions among the rows that are not blank."""

    header: int | None
    data: int


def id_positions(names: Sequence[str], source: Source) -> list[int]:
    """The columns whose names say that they hold ids: one for nodes, and else the source and the target."""
    folded = [fold(tidy(name)) for name in names]
    stated = [fold(name) for name in source.id_names]
    usual: list[Sequence[str]]
    if source.role == "nodes":
        usual = [(name,) for name in (*NODE_NAMES, *_LOOSE_NODE_NAMES)]
    else:
        usual = [*PAIR_NAMES, _SNAP_NAMES]
    for wanted in (stated, *usual):
        if wanted and all(name in folded for name in wanted):
            return [folded.index(name) for name in wanted]
    return []


def has_known_names(row: Sequence[str], source: Source) -> bool:
    """Whether a row has the usual names of id columns, or a name that the caller gave."""
    stated = {fold(name) for name in source.names}
    return bool(id_positions(row, source)) or any(fold(tidy(cell)) in stated for cell in row)


def top_rows(columns: list[TextColumn]) -> list[list[str]]:
    return [list(row) for row in zip(*(column.words[column.codes[:TOP_ROWS]] for column in columns))]


def count_spaced_titles(top: list[list[str]], n_rows: int, source: Source) -> int:
    """How many lines of prose stand above a table that spaces separate, and so were cut into words."""
    width = _usual_width(top)
    for k, row in enumerate(top):
        cells = _filled(row)
        # R leaves out the name above its row names, so its header is one cell short.
        short_header = len(cells) == width - 1 and (
            source.role == "nodes" or has_known_names(cells, source) or len(cells) == n_rows - k - 1 > 2
        )
        if len(cells) == width or short_header or all(map(is_number, cells)):
            return k
        if any(cells[0] in other[:2] for other in top[k + 1 :] if len(_filled(other)) == width):
            return k  # it begins with an id
    return 0


def find_start(top: list[list[str]], columns: list[TextColumn], source: Source) -> Start:
    """Pass over the titles. ``top`` holds the first rows of ``columns``."""
    first = _first_full_row(top, columns)
    named = _row_of_known_names(top, columns, source)
    if named is not None:
        return Start(named, named + 1)
    above_numbers = _row_above_numbers(top, first, columns, source)
    if above_numbers is not None:
        return Start(above_numbers, above_numbers + 1)
    if _is_header(top, first, columns, source):
        return Start(first, first + 1)
    return Start(None, first)


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _usual_width(top: list[list[str]]) -> int:
    """The commonest number of filled cells. In a tie it is that of the later row, as titles come first."""
    return Counter(len(_filled(row)) for row in reversed(top)).most_common(1)[0][0]


def _recurs(cell: str, row: int, columns: Sequence[TextColumn]) -> bool:
    """Whether a later row has the same text."""
    return bool(cell) and any((column.words == cell)[column.codes[row + 1 :]].any() for column in columns)


def _first_full_row(top: list[list[str]], columns: list[TextColumn]) -> int:
    """The first row that is no title: it fills about as many cells as the others, or begins like data."""
    width = _usual_width(top)
    for k, row in enumerate(top):
        cells = _filled(row)
        if len(cells) == width or (len(cells) > 1 and 2 * len(cells) > width and not cells[0].endswith(":")):
            return k
        if all(map(is_number, cells)) or _recurs(cells[0], k, columns[:2]):
            return k
    return 0


def _row_of_known_names(top: list[list[str]], columns: list[TextColumn], source: Source) -> int | None:
    """The row with known names, unless the rows above it are data or the names are ids, as i and j can be."""
    for k, row in enumerate(top):
        cells = _filled(row)
        if has_known_names(row, source) and not _names_are_ids(row, k, columns, source):
            fuller = k + 1 < len(top) and len(_filled(top[k + 1])) > len(cells) and has_known_names(top[k + 1], source)
            if not fuller:
                return k
        elif len(cells) > 1 and (all(map(is_number, cells)) or _recurs(row[0], k, columns[:2])):
            return None
    return None


def _names_are_ids(row: list[str], k: int, columns: list[TextColumn], source: Source) -> bool:
    if source.role == "nodes":
        return False
    ends = id_positions(row, source)
    if not ends:
        return False
    # A header that is repeated further down has both names in one row again. An id also turns up alone.
    holds = [np.isin(columns[at].words, [row[end] for end in ends])[columns[at].codes[k + 1 :]] for at in ends]
    return bool((holds[0] != holds[1]).any())


def _row_above_numbers(top: list[list[str]], first: int, columns: list[TextColumn], source: Source) -> int | None:
    """The last row that has a word above a column of numbers, if no row of data comes before it."""
    found = None
    lower_half = top[max(first + 1, len(top) // 2) :]
    numeric = [
        at
        for at in range(len(columns))
        if all(is_value(row[at]) for row in lower_half) and any(row[at] for row in lower_half)
    ]
    if not numeric:
        return None
    for k in range(first, len(top) - len(lower_half)):
        row = top[k]
        words = [at for at in numeric if not is_value(row[at])]
        # A faulty cell in the first edge does not make that edge a header.
        if not words or _begins_like_an_edge(row, k, numeric, columns, source):
            break
        if found is None or len(_filled(row)) >= len(_filled(top[found])):
            found = k
    return found


def _begins_like_an_edge(row: list[str], k: int, numeric: list[int], columns: list[TextColumn], source: Source) -> bool:
    if source.role == "nodes" or not row[0]:
        return False
    if len(columns) > 2 and all(is_number(cell) for cell in row[1:]):
        return False  # the corner of a matrix
    return any(is_number(cell) or _recurs(cell, k, columns[:2]) for cell in row[:2])


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d+", "9", text))


def _is_header(top: list[list[str]], k: int, columns: list[TextColumn], source: Source) -> bool:
    """Judge a first row that has no known names, and no word above a column of numbers."""
    row = top[k]
    below = top[k + 1 :]
    if not row[0] and all(row[1:]) and all(other[0] for other in below):
        return True  # the blank above row names
    ends = range(min(len(row), 1 if source.role == "nodes" else 2))
    if any(is_number(cell) for cell in row):
        return False
    if source.role == "nodes":
        if any(_recurs(cell, k, [column]) for cell, column in zip(row, columns)):
            return False
    elif any(_recurs(row[at], k, columns[:2]) for at in ends):
        return False
    # Ids such as p017 or DEU have a pattern, which the first row either follows or breaks.
    shapes = {_shape(other[at]) for other in below for at in ends}
    if len(shapes) == 1 and len(below) > 2:
        follows = [_shape(row[at]) in shapes for at in ends]
        if all(follows) or not any(follows):
            return not follows[0]
    if source.role == "nodes" and len(columns) > 1 and any(len(column.words) < len(below) / 2 for column in columns):
        return True  # a column of few labels, which the first row is not among
    if source.by_position:
        return False
    if source.role == "nodes":
        way_out = "If it is a header, name the column of ids with node_id=. If not, add a header with 'id' above them."
    else:
        way_out = "If it is a header, name the id columns with source= and target=. If not, pass source=0, target=1."
    raise source.error(f"begins with {examples(_filled(row))}, which could be a header or a row of data. {way_out}")
