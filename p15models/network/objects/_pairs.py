"""Tables and lists of pairs: which columns hold the ids, the group and the wave."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from p15models.exceptions import DataError
from p15models.network._options import Options
from p15models.network._text import examples, fold, show, tidy, warn
from p15models.network.files import is_path, read_path
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._locate import Keys
from p15models.network.nodes._roster import Roster
from p15models.network.objects._frames import (
    NODE_NAMES,
    PAIR_NAMES,
    as_frame,
    column_at,
    has_row_numbers,
    is_blank,
    is_frame,
    names_of,
    numbered_alike,
    split_off,
    without_columns,
)
from p15models.network.objects._misreads import header_hint, refuse_misread, shift_hint, without_blank_rows

TWO_MODE = (
    "If its rows and columns are two kinds of node, such as people and clubs, list its cells that are 1 as edges, "
    "give nodes a column `person` that is true for the rows, and fit 'recip ~ 0' with "
    "subset='sender(person) & ~receiver(person)'."
)
SEVERAL_NETWORKS = (
    "For several networks, pass a list or a dict of them to Network.from_waves if the same nodes recur, or to "
    "Network.from_groups if each has nodes of its own."
)
_LOOKED_AT = 1000  # rows, which are enough to tell what kind of table a frame is


class Pairs(NamedTuple):
    """A table keyed by two ids."""

    keys: Keys
    rest: pd.DataFrame  # the other columns, row for row


def opened(given: Any, role: Literal["edges", "nodes", "dyads"], options: Options | None) -> Any:
    """The content of a file, or ``given`` itself if it is not a path."""
    return read_path(given, role, options) if is_path(given) else given


def read_pairs_for(roster: Roster, table: Any, what: str, options: Options) -> Pairs:
    """Read pairs of a network's nodes. ``source=`` and ``target=`` were meant for its edges, and may not apply."""
    table = opened(table, "dyads", options)
    table = as_frame(table, what) if is_frame(table) or isinstance(table, Mapping | pd.Series) else table
    wave = wave_key(roster, table)
    return read_pairs(table, what, options.source, options.target, False, wave, roster.group_name)


def wave_key(roster: Roster, table: Any) -> str | None:
    """What a table calls the waves: the network's name for them, or else "wave"."""
    if roster.panel is None:
        return None
    names = [*getattr(table, "columns", ()), *getattr(getattr(table, "index", None), "names", ())]
    names += getattr(table, "names", []) if isinstance(table, pd.MultiIndex) else []
    folded = {fold(str(name)) for name in names}
    return "wave" if "wave" in folded and fold(str(roster.wave_name)) not in folded else roster.wave_name


def read_pairs(
    table: Any,
    what: str,
    source: Hashable = None,
    target: Hashable = None,
    strict: bool = True,
    wave: Hashable = None,
    group: Hashable = None,
) -> Pairs:
    """Read a frame with two id columns or index levels, a MultiIndex, or a sequence of pairs.

    The columns ``wave`` and ``group`` are read too, if the table has them. Unless ``strict``, the table is not the
    network's edges: ``source`` and ``target`` may not apply to it, and its tuples may begin with a wave and a group.
    """
    whole = _pair_frame(table, what, [] if strict else [name for name in (wave, group) if name is not None])
    frame, waves = split_off(whole, wave, what)
    frame, groups = split_off(frame, group, what)
    folded = {fold(str(name)) for name in [*names_of(frame), *frame.index.names]}
    if not strict and not all(name is None or fold(str(name)) in folded for name in (source, target)):
        source = target = None
    if source is None or target is None:
        refuse_misread(whole, what)
    places = _named_places(frame, what, source, target) or _unnamed_places(frame, what)
    columns = [frame.iloc[:, k] if k >= 0 else frame.index.get_level_values(~k) for k in places]
    ids = [read_ids(column) for column in columns]
    rest = without_columns(frame, places)
    nominations = _nomination_advice(rest, columns) if what == "edges" else ""

    if blanks := [column.blank for column in ids if column.blank is not None]:
        where = " or ".join(show(column.name) for column in columns)
        if nominations:
            raise DataError(f"{what} has rows with no id in {where}. {nominations}")
        cells = frame if min(places) >= 0 else frame.reset_index(allow_duplicates=True)
        keep = without_blank_rows(cells, np.logical_or.reduce(blanks), what, where)
        ids = [read_ids(column[keep]) for column in columns]
        rest = rest[keep]
        waves = None if waves is None else waves[keep]
        groups = None if groups is None else groups[keep]
    if nominations:
        warn(f"Only {columns[1].name!r} is taken as the target of edges. {nominations} If not, drop the others.")
    if is_frame(table) and _has_header_row(ids, [str(column.name) for column in columns]):
        raise DataError(
            f"{what} has its header {examples(column.name for column in columns)} among the ids, as when "
            "files are pasted together. Drop that row."
        )
    return Pairs(Keys(ids, groups, waves), rest)


def _has_header_row(ids: list[Ids], names: list[str]) -> bool:
    if ids[0].integer or ids[1].integer or len(names[0]) < 2:
        return False
    rows = ids[0].rows(ids[0].values == tidy(names[0]))
    return bool(rows.any() and (rows & ids[1].rows(ids[1].values == tidy(names[1]))).any())


def _pair_frame(table: Any, what: str, leading: Sequence[Hashable]) -> pd.DataFrame:
    """The pairs as a frame. Tuples longer than two begin with the ``leading`` columns."""
    layouts = {2 + k: [*leading[:k], *PAIR_NAMES[0]] for k in range(len(leading) + 1)}
    if isinstance(table, pd.MultiIndex):
        nameless = table.nlevels > 2 and table.nlevels in layouts and not any(table.names)
        return pd.DataFrame(index=table.set_names(layouts[table.nlevels]) if nameless else table)
    if isinstance(table, np.ndarray) and not table.dtype.names:
        if table.size and (table.ndim != 2 or table.shape[1] not in layouts):
            raise DataError(f"{what} must have a row for each pair and 2 columns, not the shape {table.shape}.")
        width = table.shape[1] if table.size else 2
        return pd.DataFrame(table.reshape(-1, width), columns=layouts[width], copy=False)
    if what == "edges" and isinstance(table, Mapping) and any(map(_is_network, table.values())):
        raise DataError(f"edges is a dict of networks, not of columns. {SEVERAL_NETWORKS}")
    tabular = is_frame(table) or isinstance(table, str | Mapping | pd.Series | np.ndarray)
    if tabular or not hasattr(table, "__iter__"):
        return as_frame(table, what)
    rows = list(table)
    if what == "edges" and rows and _is_network(rows[0]):
        raise DataError(f"edges is a list of {type(rows[0]).__name__}s, not of pairs. {SEVERAL_NETWORKS}")
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) not in layouts or len(row) != len(rows[0]):
            forms = " or ".join(f"({', '.join(map(str, names))})" for names in layouts.values())
            raise DataError(f"{what} must be a list of {forms} pairs, but it holds {show(row)}.")
    names = layouts[len(rows[0]) if rows else 2]
    return pd.DataFrame({name: pd.Series([row[k] for row in rows], dtype=object) for k, name in enumerate(names)})


def _is_network(given: Any) -> bool:
    if isinstance(given, list) and len(given) > 2:
        return all(isinstance(row, list) and len(row) == len(given) for row in given)
    return getattr(given, "ndim", None) == 2 or hasattr(given, "is_directed") or hasattr(given, "dyad_census")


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


def _named_places(frame: pd.DataFrame, what: str, source: Hashable, target: Hashable) -> tuple[int, int] | None:
    """The id columns, found by name. Index level k is given as ~k."""
    names = names_of(frame)
    places = list(range(len(names)))
    for k, level in enumerate(frame.index.names):
        if level is not None and tidy(str(level)) not in names:
            names.append(tidy(str(level)))
            places.append(~k)
    if source is None and target is None:
        found = usual_pair(names, what)
        return None if found is None else (places[found[0]], places[found[1]])
    if source is None or target is None:
        raise DataError(f"Pass both source= and target= for {what}, or neither.")
    try:
        first = column_at(names, source, "source", what)
        second = column_at(names, target, "target", what)
    except DataError:
        refuse_misread(frame, what)
        raise
    if first == second:
        raise DataError(f"source= and target= both name the column {names[first]!r} of {what}.")
    return places[first], places[second]


def _unnamed_places(frame: pd.DataFrame, what: str) -> tuple[int, int]:
    """The id columns when they are a two-level index, or the only two."""
    names = names_of(frame)
    if frame.index.nlevels == 2:
        places = [~0, ~1]
        labels = [str(name) for name in frame.index.names]
    else:
        places = [k for k, name in enumerate(names) if name != "Unnamed: 0" and not is_blank(frame.iloc[:, k])]
        labels = [names[k] for k in places]
        if len(places) == 2 and frame.columns.dtype.kind not in "iu":  # a header is read as text
            _refuse_pair_as_header(frame, places, labels, what)
    if len(places) != 2:
        raise DataError(
            f"The two id columns of {what} were not found among {examples(names, 8) or 'no columns'}. "
            + _advice_without_ids(frame, what)
        )
    sources, targets = zip(*PAIR_NAMES)
    swapped = fold(labels[0]) in targets or fold(labels[1]) in sources
    return (places[1], places[0]) if swapped else (places[0], places[1])


def _refuse_pair_as_header(frame: pd.DataFrame, places: list[int], labels: list[str], what: str) -> None:
    cells = [frame.iloc[:, k] for k in places]
    if header_hint(frame) or any(cell.dtype.kind in "OU" and cell.isin(labels).any() for cell in cells):
        raise DataError(
            f"{what} seems to have been misread: its column names {examples(labels)} look like a "
            "pair of ids. Read the file with header=None, or name the columns with source= and target=."
        )


def _advice_without_ids(frame: pd.DataFrame, what: str) -> str:
    if what == "edges":
        if _is_incidence(frame):
            return f"It looks like a matrix, but its rows and columns are not the same nodes. {TWO_MODE}"
        if advice := _wide_table_advice(frame):
            return f"{advice} If each row is one edge, pass source= and target=."
    way_out = ". New nodes go in nodes=." if what == "pairs" else ", or pass source= and target=."
    return header_hint(frame) or shift_hint(frame) or f"Rename them 'source' and 'target'{way_out}"


def _is_incidence(frame: pd.DataFrame) -> bool:
    """Whether the frame is a table of 0 and 1, perhaps after a first column of labels."""
    cells = frame.iloc[:_LOOKED_AT, 1:] if has_row_numbers(frame) else frame.iloc[:_LOOKED_AT]
    if min(cells.shape) < 2 or not all(dtype.kind in "biuf" for dtype in cells.dtypes):
        return False
    return bool((cells.isna() | cells.isin([0, 1])).all(axis=None))


def _nomination_advice(rest: pd.DataFrame, ends: list[Any]) -> str:
    """Advice if the target is one of several columns of nominations."""
    ego, first = (tidy(str(column.name)) for column in ends)
    for alters in numbered_alike([ego, first, *names_of(rest)]).values():
        if first in alters and ego not in alters:
            return _from_nominations(ego, alters)
    return ""


def _wide_table_advice(frame: pd.DataFrame) -> str:
    """Advice if the frame has a row for each respondent and a column for each choice."""
    if frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    names = names_of(frame)
    for alters in numbered_alike(names).values():
        others = [k for k, name in enumerate(names) if name not in alters]
        usual = [k for k in others if fold(names[k]) in ("ego", "respondent", *NODE_NAMES)]
        if usual or (others and frame.iloc[:, others[0]].is_unique):
            return _from_nominations(names[(usual or others)[0]], alters)
    return ""


def _from_nominations(ego: Hashable, alters: list[str]) -> str:
    listed = ", ".join(map(repr, alters))
    return (
        "If each row is a respondent and each of the numbered columns a choice, use "
        f"Network.from_nominations(table, {ego!r}, [{listed}])."
    )
