"""The pairs that ``unobserved=`` and ``fixed=`` mark."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._size_limits import PAIR_ROWS, check_size
from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._groups import renumber
from p15models.network._options import Options
from p15models.network._text import examples, fold, show
from p15models.network.building._observe import OrderedPairs, join_pairs, no_pairs
from p15models.network.nodes._ids import read_ids
from p15models.network.nodes._locate import Keys, locate_rows
from p15models.network.nodes._roster import Roster
from p15models.network.objects._frames import NODE_NAMES, as_frame, is_frame, split_off
from p15models.network.objects._link_column import matrix_links
from p15models.network.objects._matrices import Matrix, as_matrix
from p15models.network.objects._misreads import refuse_misread
from p15models.network.objects._pairs import opened, read_pairs_for, wave_key
from p15models.network.objects._placement import NodeOrder, is_by_part, parts, place_beside_edges
from p15models.pairs._space import ragged

_SENDER_NAMES = ("source", "ego", "sender", "respondent")


@dataclass(frozen=True)
class MarkReader:
    """Reads marked pairs among the nodes of one network."""

    roster: Roster
    groups: Ints | None
    options: Options
    order: NodeOrder

    def unobserved(self) -> OrderedPairs:
        return self._read(self.options.unobserved, "unobserved", "unknown")

    def fixed(self) -> OrderedPairs:
        return self._read(self.options.fixed, "fixed", "fixed")

    def _read(self, given: Any, what: str, mark: str) -> OrderedPairs:
        given = opened(given, "dyads", self.options)
        if given is None or (isinstance(given, Mapping) and not given):
            return no_pairs()
        if is_by_part(given, self.roster):
            return self._by_part(given, what, mark)
        given = list(given) if isinstance(given, Iterator) else given
        if (keys := self._as_nodes(given, what)) is not None:
            if mark == "fixed":
                raise DataError(f"{what} must list ordered pairs or be a boolean matrix, but it lists single ids.")
            return self._all_sent_by(keys, what)
        if not self._is_array_of_pairs(given) and (matrix := as_matrix(given, what)) is not None:
            return self._from_matrix(matrix, what, mark)
        keys = read_pairs_for(self.roster, given, what, self.options).keys
        i, j = locate_rows(self.roster, keys, what, self.options.outside == "drop").ends
        return i, j

    def _is_array_of_pairs(self, given: Any) -> bool:
        """Whether an array or a list of lists, square or not, has the few columns of a list of pairs."""
        if isinstance(given, list) and given and all(isinstance(row, list) for row in given):
            given = np.array(given, dtype=object)
        if not isinstance(given, np.ndarray) or given.ndim != 2 or given.dtype == bool:
            return False
        widest = 2 + (self.roster.panel is not None) + self.roster.nested
        return given.shape[1] == 2 or (given.shape[1] <= widest and given.shape[1] != self.roster.n_units)

    def _by_part(self, given: Mapping[Any, Any], what: str, mark: str) -> OrderedPairs:
        found = []
        for part in parts(given, self.roster, self.order, what):
            groups = None if self.groups is None else renumber(self.groups[part.rows])
            reader = replace(self, roster=part.roster, groups=groups, order=NodeOrder(self.order.chosen))
            i, j = reader._read(part.given, part.name, mark)
            found.append((part.rows[i], part.rows[j]))
        return join_pairs(*found)

    def _from_matrix(self, matrix: Matrix, what: str, mark: str) -> OrderedPairs:
        drop = self.options.outside == "drop"
        at = place_beside_edges(matrix.labels, self.roster, self.order, what, self.options.match, drop)
        links = matrix_links(matrix.values, what, Options())
        if links.values is not None and (links.values[links.source != links.target] != 1).any():
            raise DataError(f"As a matrix, {what} must hold True where an edge is {mark} and False elsewhere.")
        links = links.moved(at)
        links = links.take((links.source >= 0) & (links.target >= 0))
        if self.roster.panel is None:
            return links.source, links.target
        (i, j), _ = self.roster.panel.spread(links.source, links.target)
        return i, j

    def _as_nodes(self, given: Any, what: str) -> Keys | None:
        """The nodes that ``given`` lists, or None if it does not list single nodes."""
        if isinstance(given, pd.MultiIndex):
            if not any(given.names):
                return None
            given = given.to_frame(index=False, allow_duplicates=True)
        if is_frame(given) or isinstance(given, Mapping):
            return self._nodes_of_frame(as_frame(given, what), what)
        if isinstance(getattr(given, "index", None), pd.MultiIndex) or getattr(given, "ndim", 1) != 1:
            return None
        if not hasattr(given, "__len__") or not len(given) or getattr(getattr(given, "dtype", None), "names", None):
            return None
        cells = list(given)
        if any(isinstance(cell, bool | np.bool_) for cell in cells):
            raise DataError(f"{what} lists True and False, not ids. Select the ids with it, as in ids[mask].")
        if not all(map(self._is_node_label, cells)):
            return None
        return Keys([read_ids(cells)])

    def _is_node_label(self, cell: Any) -> bool:
        if not isinstance(cell, tuple):
            return not isinstance(cell, list | np.ndarray)
        tuples_are_ids = self.roster.nested or (self.roster.n > 0 and isinstance(self.roster.unit_ids[0], tuple))
        return tuples_are_ids and len(cell) == len(self.roster.unit_ids[0]) and not isinstance(cell[-1], tuple)

    def _nodes_of_frame(self, whole: pd.DataFrame, what: str) -> Keys | None:
        frame, wave = split_off(whole, wave_key(self.roster, whole), what)
        frame, group = split_off(frame, self.roster.group_name, what)
        if frame.shape[1] != 1 or frame.index.names != [None]:
            return None
        refuse_misread(whole, what)
        id_names = (
            *NODE_NAMES,
            *_SENDER_NAMES,
            fold(str(self.roster.unit_ids.names[-1])),
            fold(str(self.options.source)),
        )
        if fold(str(frame.columns[0])) not in id_names:
            raise DataError(
                f"{what} has only the column {show(frame.columns[0])}. Name it 'id' if it holds non-respondents, or "
                "list pairs in the columns 'source' and 'target'."
            )
        return Keys([read_ids(frame.iloc[:, 0])], group, wave)

    def _all_sent_by(self, keys: Keys, what: str) -> OrderedPairs:
        if (blank := keys.ends[0].blank) is not None:
            raise DataError(f"{what} has no id at positions {examples(np.flatnonzero(blank))}. Remove the blanks.")
        (senders,) = locate_rows(self.roster, keys, what, self.options.outside == "drop").ends
        return all_sent_by(np.unique(senders), self.groups, self.roster.n)


def all_sent_by(senders: Ints, groups: Ints | None, n: int) -> OrderedPairs:
    """The pairs from each sender to every node of its group, itself included."""
    codes = np.zeros(n, dtype=np.int64) if groups is None else groups
    sizes = np.bincount(codes)
    lengths = sizes[codes[senders]]
    way_out = "Remove the non-respondents from nodes instead, and pass outside='drop'."
    check_size(lengths.sum(), PAIR_ROWS, "The list of non-respondents", "unknown edges", way_out)
    owner, offset = ragged(lengths)
    starts = (np.cumsum(sizes) - sizes)[codes[senders]]
    return senders[owner], np.argsort(codes, kind="stable")[starts[owner] + offset]
