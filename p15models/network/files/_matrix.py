"""Square tables in files, whose labels may be numbers and so look like a row of data."""

from __future__ import annotations

from p15models.network._text import count, examples
from p15models.network.files._cells import TextColumn, from_row, is_number, is_value
from p15models.network.files._header import TOP_ROWS, Headed, id_positions, top_rows
from p15models.network.files._source import Source

SMALLEST = 3  # two rows of two numbers are two edges
_WIDEST_EDGE_LIST = 5  # a square table that is wider than this is not a few edges with their attributes
_BINARY = frozenset({"0", "1", "0.0", "1.0", ""})


def find_matrix(columns: list[TextColumn], source: Source) -> Headed | None:
    """A square table with labels above its columns, or None if the cells are something else."""
    n_rows = len(columns[0].codes)
    if source.role == "nodes" or n_rows > 2 * len(columns) + TOP_ROWS:
        return None
    top = top_rows(columns)
    for k, row in enumerate(top):
        labels = [cell for cell in row if cell]
        size = n_rows - k - 1
        if size < SMALLEST or id_positions(row, source):
            return None
        if 2 * len(labels) <= len(row):  # a title
            continue
        if len(set(labels[1:])) < len(labels) - 1:
            return None
        table = Headed([_plain_label(cell) for cell in row], from_row(columns, k + 1), k + 1)
        if (matched := _with_row_labels(table)) is not None:
            return matched
        _refuse_unequal_labels(_cells(table.columns[0]), labels, source)
        # Without labels on the rows, only cells of 0 and 1 tell a header of numbers from a first edge.
        ties = all(cell in _BINARY or not is_number(cell) for other in top[k + 1 :] for cell in other)
        return table if ties and len(set(labels)) == len(labels) == size and is_value(top[k + 1][0]) else None
    return None


def _cells(column: TextColumn) -> list[str]:
    return column.words[column.codes].tolist()


def _with_row_labels(table: Headed) -> Headed | None:
    """The table with its row labels first, if its first or last column labels a row for each other column."""
    header, columns, first_row = table
    for at in (0, len(columns) - 1):
        spelling = {_plain_label(word).casefold(): _plain_label(word) for word in columns[at].words}
        # R leaves out the corner, so that every label stands one cell to the left.
        names = ["", *header[:-1]] if at == 0 and not header[-1] and columns[-1].filled().any() else header
        others = [k for k in range(len(columns)) if k != at]
        nodes = [k for k in others if names[k].casefold() in spelling]
        has_only_remarks = all(_holds_remarks(columns[k]) for k in set(others) - set(nodes))
        if len(nodes) == len(spelling) == len(columns[at].codes) and has_only_remarks:
            labels = [names[at], *(spelling[names[k].casefold()] for k in nodes)]
            return Headed(labels, [columns[k] for k in (at, *nodes)], first_row)
    return None


def _holds_remarks(column: TextColumn) -> bool:
    """A column of numbers could be a node that lacks its row, but one of words cannot."""
    return not any(word and is_value(word) for word in column.words)


def _plain_label(text: str) -> str:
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
