"""Where a table begins, and whether its first row holds names or data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p15models.network._text import examples, fold, tidy
from p15models.network.files._cells import TextColumn, from_row, is_number, is_value
from p15models.network.files._source import Source
from p15models.network.objects._frames import NODE_NAMES, PAIR_NAMES

TOP_ROWS = 200  # titles and a header are sought among these
NUMBERED_HEADER = ["0", "1"]  # what pandas writes above two columns without names
_DEFAULT_NAMES = (["V1", "V2"], ["X1", "X2"])  # and what R does
_SNAP_NAMES = ("fromnodeid", "tonodeid")
_LOOSE_NODE_NAMES = ("name", "names", "label")


class Headed(NamedTuple):
    """A table without its titles."""

    header: list[str]  # empty if there is none
    columns: list[TextColumn]  # the rows of data
    first_row: int  # where those begin among the rows that are not blank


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


def find_header(columns: list[TextColumn], source: Source) -> Headed:
    """Pass over the titles, and set the header apart."""
    top = top_rows(columns)
    first = _first_full_row(top, columns)
    at = _row_of_known_names(top, columns, source)
    if at is None:
        at = _row_above_numbers(top, first, columns, source)
    if at is None and _is_header(top, first, columns, source):
        at = first
    if at is None:
        return Headed([], from_row(columns, first), first)
    return Headed(top[at], from_row(columns, at + 1), at + 1)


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
    """Whether cells such as i, j, node1 or actor are data here."""
    ends = id_positions(row, source)
    if not ends:
        return False
    if source.role == "nodes":
        return k > 0 and (_recurs(row[ends[0]], k, [columns[ends[0]]]) or _is_like_the_next(row, k, columns))
    # A header that is repeated further down has both names in one row again. An id also turns up alone.
    names = [row[at] for at in ends]
    holds = [np.isin(columns[at].words, names)[columns[at].codes[k + 1 :]] for at in ends]
    if (holds[0] != holds[1]).any():
        return True
    patterns = {_pattern(word) for at in ends for word in columns[at].words[:TOP_ROWS] if word}
    return len(columns[0].codes) > 1 and len(patterns) == 1 and (len(names[0]) == 1 or names[0][-1].isdigit())


def _is_like_the_next(row: list[str], k: int, columns: list[TextColumn]) -> bool:
    """Whether a row has numbers in just the columns where the row below has them."""
    numbers = [is_number(cell) for cell in row]
    below = [is_number(column.words[code]) for column in columns for code in column.codes[k + 1 : k + 2]]
    return any(numbers) and below in ([], numbers)


def _row_above_numbers(top: list[list[str]], first: int, columns: list[TextColumn], source: Source) -> int | None:
    """The row that has a word above a column of numbers, if no row of data comes before it."""
    lower_half = top[max(first + 1, len(top) // 2) :]
    numeric = [at for at, cells in enumerate(zip(*lower_half)) if any(cells) and all(map(is_value, cells))]
    candidates = []
    for k in range(first, len(top) - len(lower_half)):
        if all(is_value(top[k][at]) for at in numeric) or _begins_like_an_edge(top[k], k, columns, source):
            break
        candidates.append(k)
    # Of equally full rows, an edge list's last is its header, after titles. A node's row may have a word for a gap.
    if source.role != "nodes":
        candidates.reverse()
    return max(candidates, key=lambda k: len(_filled(top[k])), default=None)


def _begins_like_an_edge(row: list[str], k: int, columns: list[TextColumn], source: Source) -> bool:
    """A faulty cell in the first edge does not make that edge a header."""
    if source.role == "nodes" or not row[0]:
        return False
    return any(is_number(cell) or _recurs(cell, k, columns[:2]) for cell in row[:2])


def _pattern(text: str) -> str:
    """What ids of one series share: p9 for p017, AAA for DEU, and a for any single letter."""
    if re.search(r"\d", text):
        return re.sub(r"\d+", "9", text)
    if text.isupper() and text.isalpha():
        return "A" * len(text)
    return "a" if len(text) == 1 else text


def _is_header(top: list[list[str]], k: int, columns: list[TextColumn], source: Source) -> bool:
    """Judge a first row that has no known names, and no word above a column of numbers."""
    row = top[k]
    below = top[k + 1 :]
    n_ids = 1 if source.role == "nodes" else 2
    first_ids = row[:n_ids]
    later_ids = [cell for other in below for cell in other[:n_ids]]
    if not row[0] and all(row[1:]) and all(other[0] for other in below):
        return True  # the blank above row names
    if row == NUMBERED_HEADER and later_ids and not any(map(is_number, later_ids)):
        return True
    if any(map(is_number, row)) or _has_recurring_cell(row, k, columns, source):
        return False
    patterns = set(map(_pattern, later_ids))
    if patterns.issuperset(map(_pattern, first_ids)):
        return False
    if first_ids in _DEFAULT_NAMES:
        return True
    only_words = all(_pattern(cell) == cell and not re.search(r"\d", cell) for cell in first_ids)
    if len(patterns) == 1 and len(set(later_ids)) > 2 and only_words:
        return True
    if source.role == "nodes" and any(2 * len(column.words) < len(below) for column in columns):
        return True  # a column of few labels, which the first row is not among
    if source.by_position:
        return False
    if source.role == "nodes":
        way_out = "If it is a header, name the column of ids with node_id=. If not, add a header with 'id' above them."
    else:
        way_out = "If it is a header, name the id columns with source= and target=. If not, pass source=0, target=1."
    raise source.error(f"begins with {examples(_filled(row))}, which could be a header or a row of data. {way_out}")


def _has_recurring_cell(row: list[str], k: int, columns: list[TextColumn], source: Source) -> bool:
    if source.role == "nodes":
        return any(_recurs(cell, k, [column]) for cell, column in zip(row, columns))
    return any(_recurs(cell, k, columns[:2]) for cell in row[:2])
