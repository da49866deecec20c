"""Square tables in files, whose labels may be numbers and so look like a row of data."""

from __future__ import annotations

from p15models.network._text import count, examples
from p15models.network.files._cells import TextColumn, is_number, is_value
from p15models.network.files._header import id_positions
from p15models.network.files._source import Source

SMALLEST = 3  # two rows of two numbers are two edges
_WIDEST_EDGE_LIST = 5  # a square table that is wider than this is not a few edges with their attributes
_BINARY = frozenset({"0", "1", "0.0", "1.0", ""})


def find_matrix_header(top: list[list[str]], columns: list[TextColumn], source: Source) -> int | None:
    """The row that labels the columns of a square table, if it is one. ``top`` holds its first rows."""
    n_rows = len(columns[0].codes)
    if source.role == "nodes" or n_rows > 2 * len(columns) + len(top):
        return None
    for k, row in enumerate(top):
        labels = [cell for cell in row if cell]
        size = n_rows - k - 1
        if size < SMALLEST or id_positions(row, source):
            return None
        if 2 * len(labels) <= len(row):  # a title
            continue
        if len(set(labels[1:])) < len(labels) - 1:
            return None
        stubs = [_cells(column, k + 1) for column in (columns[0], columns[-1])]
        if any(_labels_match(stub, row) for stub in stubs):
            return k
        _refuse_unequal_labels(stubs[0], labels, source)
        # Without labels on the rows, only cells of 0 and 1 tell a header of numbers from a first edge.
        ties = all(cell in _BINARY or not is_number(cell) for other in top[k + 1 :] for cell in other)
        return k if ties and len(set(labels)) == len(labels) == size and is_value(stubs[0][0]) else None
    return None


def _cells(column: TextColumn, start: int = 0) -> list[str]:
    return column.words[column.codes[start:]].tolist()


def _labels_match(stub: list[str], row: list[str]) -> bool:
    """Whether each row has the label of its own column. A table that is one cell wider than long has room for both."""
    labels = set(map(plain_label, row))
    distinct = set(map(plain_label, stub))
    return len(row) - 1 == len(stub) == len(distinct) and distinct <= labels


def plain_label(text: str) -> str:
    """A whole number in one spelling, such as 7 for 7.0. Other text is unchanged."""
    try:
        number = float(text)
    except ValueError:
        return text
    return str(int(number)) if number.is_integer() and not text.isdigit() else text


def _refuse_unequal_labels(rows: list[str], labels: list[str], source: Source) -> None:
    """Raise if most rows have the label of a column, but not all."""

    def keys(words: list[str]) -> set[str]:
        return {word.casefold() for word in words}

    shared = keys(rows) & keys(labels)
    if len(shared) <= _WIDEST_EDGE_LIST or 2 * len(shared) < len(rows) or len(labels) == len(rows):
        return
    only_rows = [word or "(blank)" for word in rows if word not in set(labels)]
    only_columns = [word for word in labels[1:] if word not in set(rows)]
    if only_rows or only_columns:
        raise source.error(
            f"looks like a matrix, but its rows and columns have different labels: {examples(only_rows) or 'none'} "
            f"only in the rows, and {examples(only_columns) or 'none'} only in the columns. Give both the same "
            "ids, and remove any totals, notes and node covariates."
        )


def has_labels_last(header: list[str], columns: list[TextColumn]) -> bool:
    """Whether the last column holds the labels of the others."""
    size = len(columns[-1].codes)
    return len(header) - 1 == size >= SMALLEST and set(columns[-1].words) == set(header[:-1])


def is_square(columns: list[TextColumn]) -> bool:
    """Whether cells without a header form a matrix."""
    if len(columns) < SMALLEST or len(columns) != len(columns[0].codes):
        return False
    diagonal = {column.words[column.codes[k]] for k, column in enumerate(columns)}
    binary = all(_BINARY.issuperset(column.words) for column in columns)
    return len(columns) > _WIDEST_EDGE_LIST or len(diagonal) == 1 or binary


def refuse_oblong(columns: list[TextColumn], source: Source) -> None:
    """A matrix that is not square must not pass for a list of edges, whose ids would be 0 and 1."""
    n_rows = len(columns[0].codes)
    if min(n_rows, len(columns)) >= SMALLEST and all(_BINARY.issuperset(column.words) for column in columns[1:3]):
        distinct_pairs = len(set(zip(_cells(columns[0]), _cells(columns[1]))))
        if distinct_pairs < n_rows or len(columns) > _WIDEST_EDGE_LIST:
            raise source.error(
                f"looks like a matrix, but has {count(n_rows, 'row')} and {count(len(columns), 'column')} that hold "
                "something. It needs a row and a column for each node, with NA in the cells of one who did not "
                "answer. If it is a list of edges, add a header with 'source' and 'target'."
            )
