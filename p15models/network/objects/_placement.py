"""Which node each row of a matrix, or each vertex of a graph, is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import examples, warn
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._lookup import Lookup
from p15models.network.nodes._roster import Roster
from p15models.network.nodes._waves import wave_codes
from p15models.network.objects._matrices import Labels


class NodeOrder(NamedTuple):
    """What is known of the order in which the user holds the nodes."""

    chosen: bool = True  # False if the nodes were taken from an edge list, and so have no order
    of_edges: Ints | None = None  # the node at each row of the graph or matrix of edges, if that has its own order
    of_rows: Ints | None = None  # each row's place in the table of nodes, if the rows were sorted by wave


def place(labels: Labels, roster: Roster, what: str, match: str, drop: bool = False, also: str = "") -> Ints | None:
    """The unit at each row, or None if the rows follow the units. With ``drop``, -1 marks a row that is no node."""
    if labels.ids is not None:
        (at,) = roster.find([labels.ids], what)
        if labels.first_number is None or (at.min() >= 0 and match != "position"):
            return _checked(at, labels.ids, roster, what, drop, also)
    first = labels.first_number
    if match == "id":
        has_zero = roster.find([Ids(np.zeros(1, dtype=np.int64))], what)[0][0] >= 0
        numbers = Ids(np.arange(labels.size) + (0 if has_zero else 1))
        return _checked(roster.find([numbers], what)[0], numbers, roster, what, drop, also)
    if labels.size != roster.n_units:
        rows = "rows" if roster.panel is None else "distinct nodes"
        raise DataError(
            f"{what} is for {labels.size:,} nodes, but nodes has {roster.n_units:,} {rows}. Without labels it follows "
            "the order of nodes, so give it a row and a column for each node, or label it with the ids."
        )
    if first is None or match == "position" or roster.nested:
        return None
    return _place_numbered(labels, roster, what)


def _checked(at: Ints, ids: Ids, roster: Roster, what: str, drop: bool, also: str) -> Ints:
    if at.min(initial=0) < 0 and not (drop and at.max() >= 0):
        raise roster.not_found(roster.strays([ids], [at]), what, "" if drop else also)
    if (again := pd.Index(at).duplicated() & (at >= 0)).any():
        raise DataError(f"{what} has the ids {examples(ids.labels()[again])} twice.")
    return at


def _place_numbered(labels: Labels, roster: Roster, what: str) -> Ints | None:
    """Numbers that a program gave may be ids or only positions, which differ if the table of nodes was sorted."""
    for first in (0, 1):
        (at,) = roster.find([Ids(np.arange(labels.size) + first)], what)
        if at.min(initial=0) < 0 or np.array_equal(at, np.arange(labels.size)):
            continue
        by_id = first == labels.first_number
        chosen = "id" if by_id else "position"
        warn(
            f"{what} is only numbered, and the ids of nodes are the numbers {first} to {labels.size + first - 1} in "
            f"another order, so there are two ways to match them. They were matched by {chosen}. "
            f"Pass match='id' if its first row is the node with the id {first}, or match='position' if that is the "
            "first row of nodes."
        )
        return at if by_id else None
    return None


def place_beside_edges(
    labels: Labels, roster: Roster, order: NodeOrder, what: str, match: str, drop: bool = False
) -> Ints | None:
    """Place a matrix of covariates or of marks, which may have been made from the edges rather than the nodes."""
    at = place(labels, roster, what, match, drop)
    if at is None and match == "auto" and not order.chosen and not _are_counting_numbers(roster):
        warn(
            f"{what} has no labels and there is no table of nodes, so it was read in the sorted order of the ids. "
            "Pass nodes= in the order of the matrix, or label it with the ids."
        )
    rival = order.of_edges
    two_orders = rival is not None and len(rival) == labels.size and (rival != np.arange(labels.size)).any()
    if at is None and match == "auto" and two_orders:
        warn(
            f"{what} has no labels, and was read in the order of nodes, but the graph or matrix of edges has its "
            "nodes in another order. If it follows that one, label it, as with pd.DataFrame(matrix, ids, ids). "
            "If it follows nodes, pass match='position'."
        )
    return at


def _are_counting_numbers(roster: Roster) -> bool:
    return any(roster.unit_ids.equals(pd.RangeIndex(first, first + roster.n_units)) for first in (0, 1))


class Part(NamedTuple):
    """One wave or one group, as a network of its own."""

    name: str
    rows: Ints  # its rows in the whole network, in the user's order
    roster: Roster
    given: Any


def parts(given: Mapping[Any, Any], roster: Roster, order: NodeOrder, what: str) -> Iterator[Part]:
    """The entries of a dict by wave or, without waves, by group. A part that it leaves out has ``given`` None."""
    keys = pd.Index(list(given), tupleize_cols=False)
    if roster.panel is not None:
        labels = roster.panel.labels
        codes = roster.panel.waves
        ids = roster.unit_ids[roster.panel.units]
        at = wave_codes(labels, keys, what)
    else:
        labels = roster.ids.levels[0]
        codes = roster.ids.codes[0]
        ids = roster.ids.droplevel(0)
        (at,) = Lookup(read_ids(labels)).find([read_ids(keys)], what)
        if (at < 0).any():
            raise DataError(
                f"{what} has the groups {examples(keys[at < 0])}, but the network's are {examples(labels)}."
            )
    values = dict(zip(at.tolist(), given.values()))
    by_part = np.lexsort((np.arange(roster.n) if order.of_rows is None else order.of_rows, codes))
    ends = np.cumsum(np.bincount(codes, minlength=len(labels)))
    for code, rows in enumerate(np.split(by_part, ends[:-1])):
        yield Part(f"{what}[{examples(labels[code : code + 1])}]", rows, Roster(ids[rows]), values.get(code))


def is_by_part(given: Any, roster: Roster) -> bool:
    """Whether ``given`` is a dict by wave or by group, rather than a dict of columns."""
    if not isinstance(given, Mapping) or not given or not (roster.panel is not None or roster.nested):
        return False
    labels = roster.ids.levels[0]
    return not all(isinstance(key, str) for key in given) or bool(labels.astype(str).isin(list(given)).any())
