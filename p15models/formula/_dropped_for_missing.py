"""What a model leaves out for missing values, worked out one gap at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Bools, Ints
from p15models.formula._missing_values import NodeGaps, PairGaps
from p15models.formula._rows import Rows

Unneeded = Callable[[NodeGaps], Bools]  # which of the nodes with a gap have no free edge that needs the value


class Omissions:
    """The ``rows`` that are left, and the keys of the ``pairs`` among them that are dropped.

    A value that no free edge needs costs nothing. Otherwise, with ``drop``, a node or a pair goes. With ``one_sided``,
    a node loses only the edges that it sends, or only those that it receives, if the others need nothing that it lacks.
    With ``keeps_history``, a dropped node stays in the network, for the values that other rows read from it.
    """

    def __init__(self, rows: Rows, drop: bool, one_sided: bool, keeps_history: bool) -> None:
        self.rows = rows
        self.pairs: Ints = np.empty(0, np.int64)
        self._drop = drop
        self._one_sided = one_sided
        self._keeps_history = keeps_history
        self._seen_in_nodes: set[tuple[object, ...]] = set()
        self._seen_in_pairs: set[tuple[object, ...]] = set()

    def leave_nodes(self, gaps: NodeGaps, unneeded: Unneeded) -> None:
        """Leave out as little as will close these gaps, or raise the error for them."""
        _require_new(gaps, self._seen_in_nodes, gaps.need)
        rows = self.rows
        ids = rows.history.ids
        if len(gaps.at) == len(rows.needed(gaps.need)):
            raise gaps.error(ids, can_drop=False)
        one_sided = self._one_sided and gaps.need in ("sender", "receiver")
        exempt = np.ones(len(gaps.at), bool) if self._drop and one_sided else unneeded(gaps)
        if not self._drop and not exempt.all():
            gaps.at = gaps.at[~exempt]
            raise gaps.error(ids, can_drop=True, one_sided=one_sided)
        rows = rows.exempting(gaps.at[exempt], gaps.need)
        if self._drop:
            rows = rows.without(np.union1d(gaps.at[~exempt], np.flatnonzero(rows.not_sending & rows.not_receiving)))
        if min(len(rows.needed("sender")), len(rows.needed("receiver")), rows.n - 1) < 1:
            raise gaps.error(ids, can_drop=False)
        if rows.n < self.rows.n:  # positions have changed, so gaps in pairs are found again
            self.pairs = np.empty(0, np.int64)
            self._seen_in_pairs.clear()
        self.rows = rows if self._keeps_history else rows.alone()

    def leave_pairs(self, gaps: PairGaps) -> None:
        _require_new(gaps, self._seen_in_pairs)
        data = self.rows.data
        if not self._drop:
            raise gaps.error(data.ids, can_drop=True)
        self.pairs = np.union1d(self.pairs, gaps.keys(data.n))
        if len(self.pairs) >= data.n_pairs:
            raise gaps.error(data.ids, can_drop=False)
        way_out = "That is too many to drop. Supply more of the values, or drop the nodes that lack them."
        _size_limits.check_size(len(self.pairs), _size_limits.PAIR_ROWS, "The formula", "undefined pairs", way_out)


def _require_new(gaps: NodeGaps | PairGaps, seen: set[tuple[object, ...]], *kind: object) -> None:
    key = (gaps.what, gaps.stage, gaps.fault, *kind)
    if key in seen:
        raise gaps.spreading()
    seen.add(key)
