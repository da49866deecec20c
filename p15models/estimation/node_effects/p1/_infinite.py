"""Which node effects of the p1 model are infinite or unidentified, and which shifts of them change nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Bools, Ints
from p15models.estimation.node_effects._index import by_unit, connected_units, joined
from p15models.estimation.node_effects.p1._known_edges import KnownEdges
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._design import Design
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import PairSpace


@dataclass(frozen=True, eq=False)
class InfiniteEffects:
    """``levels`` (2, U) is 0 for a finite out or in effect, and otherwise has the sign of its limit.

    An effect that was found earlier has the larger size, and decides an edge that two of them touch. An
    ``unidentified`` effect has no known edge left to decide. ``component`` (2, U) numbers the sets of finite
    effects within which adding to every out effect and taking from every in effect changes nothing. It is -1
    for the others.
    """

    levels: Ints
    unidentified: Bools
    component: Ints

    @property
    def free(self) -> Bools:
        return self.levels == 0

    @property
    def infinite(self) -> Bools:
        return ~self.free & ~self.unidentified

    @property
    def n_components(self) -> int:
        return int(self.component.max()) + 1

    def for_rows(self, units: Ints) -> tuple[Ints, Ints] | None:
        """The ``limits`` of a `Point` whose rows are the nodes ``units``."""
        if not self.levels.any():
            return None
        return self.levels[0, units], self.levels[1, units]


def find_infinite_effects(observed_pairs: ObservedPairs, infinite: bool) -> InfiniteEffects:
    """Take out effects in turn until none is left that sends or receives nothing, or everything.

    Only known edges that are not fixed count, in all waves together. Without ``infinite``, take out only the
    effects that have no such edge at all.
    """
    space = observed_pairs.design.space
    edges = KnownEdges(observed_pairs)
    levels = np.zeros((2, space.n_units), np.int32)
    unidentified = np.zeros(levels.shape, bool)
    size = 4 * space.n_units + 8  # more than there can be turns
    side = 0
    quiet_turns = 0
    while quiet_turns < 2:
        partners = (levels[1 - side] == 0)[space.unit_of]
        possible = by_unit(space, edges.count(side, partners))
        degree = by_unit(space, edges.count_of(edges.present, side, partners))
        extreme = (degree == 0) | (degree == possible) if infinite else possible == 0
        stuck = extreme & (levels[side] == 0)
        levels[side, stuck] = np.where(degree[stuck] > 0, size, -size)
        unidentified[side, stuck] = possible[stuck] == 0
        quiet_turns = 0 if stuck.any() else quiet_turns + 1
        size -= 1
        side = 1 - side
    return InfiniteEffects(levels, unidentified, _components(space, edges, levels == 0))


def unusable_pairs(design: Design, observed: Observed) -> Ints:
    """The keys of half-known pairs whose unknown edge has an effect that no known edge informs.

    With reciprocity, the chance of the known edge depends on that effect, so such a pair cannot be used.
    """
    keys = np.empty(0, np.int64)
    if not (_has_reciprocity(design) and len(observed.half_known)):
        return keys
    while True:
        observed_pairs = ObservedPairs(design.on(design.space.without(keys)), observed)
        half_known = observed_pairs.observed.half_known
        unidentified = find_infinite_effects(observed_pairs, infinite=False).unidentified[:, design.space.unit_of]
        source = np.where(half_known.forward == UNKNOWN, half_known.i, half_known.j)
        target = np.where(half_known.forward == UNKNOWN, half_known.j, half_known.i)
        lacking = unidentified[0, source] | unidentified[1, target]
        lacking &= ~observed_pairs.tells_nothing(target, source)  # a fixed edge has no chance to depend on it
        if not lacking.any():
            return keys
        keys = np.union1d(keys, half_known.keys[lacking])


def doubtful_limits(observed_pairs: ObservedPairs, limits: InfiniteEffects) -> int:
    """How many infinite effects decide more unknown edges than known ones, where reciprocity makes that matter."""
    design = observed_pairs.design
    if not (_has_reciprocity(design) and len(observed_pairs.observed.half_known)):
        return 0
    source, target = observed_pairs.observed.ordered(UNKNOWN)
    matters = ~observed_pairs.tells_nothing(target, source)
    unknown = np.array([np.bincount(ends, matters, design.n) for ends in (source, target)])
    excess = by_unit(design.space, unknown - observed_pairs.free_edges)
    return int(np.count_nonzero(~limits.free & (excess > 0)))


def _has_reciprocity(design: Design) -> bool:
    return design.k > design.k_eta


def _components(space: PairSpace, edges: KnownEdges, free: Bools) -> Ints:
    """The connected components of the graph in which each known edge joins an out effect and an in effect.

    Listed edges join theirs at once. The rest is a search from one effect in every block at a time.
    """
    labels = _joined_by_listed(space, edges, free)
    on_rows = free[:, space.unit_of]
    unlisted = [edges.count_unlisted(side, on_rows[1 - side]) for side in (0, 1)]
    pending = free & (by_unit(space, np.array(unlisted)) > 0)
    block = connected_units(space)
    while pending.any():
        candidates = np.flatnonzero(pending[0])  # every pending in effect shares an edge with a pending out effect
        seeds = candidates[np.unique(block[candidates], return_index=True)[1]]
        reached = _reach(space, edges, free, labels, seeds)
        label_of_block = np.zeros(block.max() + 1, np.intp)
        label_of_block[block[seeds]] = labels[0, seeds]
        labels = np.where(reached, label_of_block[block], labels)
        pending &= ~reached
    component = np.full(free.shape, -1)
    component[free] = np.unique(labels[free], return_inverse=True)[1]
    return component


def _joined_by_listed(space: PairSpace, edges: KnownEdges, free: Bools) -> Ints:
    source, target = (space.unit_of[ends] for ends in edges.listed)
    links = free[0, source] & free[1, target]
    if not links.any():
        return np.arange(free.size).reshape(free.shape)
    return joined(free.size, source[links], space.n_units + target[links]).reshape(free.shape)


def _reach(space: PairSpace, edges: KnownEdges, free: Bools, labels: Ints, seeds: Ints) -> Bools:
    """The free effects that are connected with the out effects of ``seeds``. Those with one label already are."""
    has_reached = np.zeros(free.size, bool)
    has_reached[labels[0, seeds]] = True
    while True:
        before = np.count_nonzero(has_reached)
        for side in (1, 0):
            partners = has_reached[labels[1 - side]][space.unit_of]
            touched = by_unit(space, edges.count_unlisted(side, partners)) > 0
            has_reached[labels[side, touched & free[side]]] = True
        if np.count_nonzero(has_reached) == before:
            return has_reached[labels]
