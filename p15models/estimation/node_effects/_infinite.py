"""Which node effects of the p1 model are infinite or unidentified, and which shifts of them change nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p15models._utils._typing import Bools, Ints
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._design import Design
from p15models.pairs._observed import UNKNOWN, Observed


@dataclass(frozen=True, eq=False)
class InfiniteEffects:
    """``levels`` (2, n) is 0 for a finite out or in effect, and otherwise has the sign of its limit.

    An effect that was found earlier has the larger size, and decides an edge that two of them touch. An
    ``unidentified`` effect has no known edge left to decide. ``component`` (2, n) numbers the sets of finite
    effects within which adding to every out effect and taking from every in effect changes nothing.
    """

    levels: Ints
    unidentified: Bools
    component: Ints

    @property
    def free(self) -> Bools:
        return self.levels == 0

    @property
    def n_components(self) -> int:
        return int(self.component.max()) + 1

    @property
    def for_point(self) -> tuple[Ints, Ints] | None:
        return (self.levels[0], self.levels[1]) if self.levels.any() else None


def find_infinite_effects(observed_pairs: ObservedPairs, infinite: bool) -> InfiniteEffects:
    """Take out effects in turn until none is left that sends or receives nothing, or everything.

    Without ``infinite``, take out only those that have no known edge at all.
    """
    space = observed_pairs.design.space
    n, groups = space.n, np.zeros(space.n, np.intp) if space.groups is None else space.groups
    present, hidden = observed_pairs.observed.ordered(), _hidden(observed_pairs)
    levels, unidentified = np.zeros((2, n), np.int32), np.zeros((2, n), bool)
    size, side, quiet = 4 * n + 8, 0, 0
    while quiet < 2:
        partner = levels[1 - side] == 0
        possible = np.bincount(groups, partner)[groups] - partner
        possible -= np.bincount(hidden[side], partner[hidden[1 - side]], n)
        degree = np.bincount(present[side], partner[present[1 - side]], n)
        stuck = (levels[side] == 0) & ((possible == 0) | (infinite & ((degree == 0) | (degree == possible))))
        levels[side, stuck] = np.where(degree[stuck] > 0, size, -size)
        unidentified[side, stuck] = possible[stuck] == 0
        size, side, quiet = size - 1, 1 - side, 0 if stuck.any() else quiet + 1
    return InfiniteEffects(levels, unidentified, _components(observed_pairs, groups, levels == 0, len(hidden[0]) > 0))


def unusable_pairs(design: Design, observed: Observed) -> Ints:
    """The keys of half-known pairs whose unknown edge has an effect that no known edge informs.

    With reciprocity, the chance of the known edge depends on that effect, so such a pair cannot be used.
    """
    space, keys = design.space, np.empty(0, np.int64)
    while design.k > design.k_eta and len(observed.half_known):
        observed_pairs = ObservedPairs(design.on(space.without(keys)), observed)
        lacking = _on_unknown_edge(
            observed_pairs.observed.half_known, find_infinite_effects(observed_pairs, infinite=False).unidentified
        )
        if not lacking.any():
            break
        keys = np.union1d(keys, observed_pairs.observed.half_known.keys[lacking])
    return keys


def doubtful_limits(observed_pairs: ObservedPairs, limits: InfiniteEffects) -> int:
    """How many infinite effects decide more unknown edges than known ones, where reciprocity makes that matter."""
    design = observed_pairs.design
    unknown = np.array([np.bincount(ends, minlength=design.n) for ends in observed_pairs.observed.ordered(UNKNOWN)])
    return int(np.count_nonzero(~limits.free & (2 * unknown > design.space.partners))) * (design.k > design.k_eta)


def _on_unknown_edge(half_known: Observed, marked: Bools) -> Bools:
    i, j = half_known.i, half_known.j
    return np.where(half_known.forward == UNKNOWN, marked[0, i] | marked[1, j], marked[0, j] | marked[1, i])


def _hidden(observed_pairs: ObservedPairs) -> tuple[Ints, Ints]:
    """The ordered pairs whose edge tells nothing."""
    i, j = np.divmod(observed_pairs.design.space.excluded, observed_pairs.design.n)
    source, target = observed_pairs.observed.ordered(UNKNOWN)
    return np.concatenate([i, j, source]), np.concatenate([j, i, target])


def _components(observed_pairs: ObservedPairs, groups: Ints, free: Bools, has_hidden: bool) -> Ints:
    n = len(groups)
    labels = np.concatenate([groups, groups])
    # A group's effects hang together, unless it is tiny or edges are hidden.
    if has_hidden or (np.bincount(groups, free[0] & free[1]) < 3).any():
        labels = np.arange(2 * n)
        for i, j, _ in observed_pairs.design.space.lists():
            source, target = np.concatenate([i, j]), np.concatenate([j, i])
            links = free[0, source] & free[1, target] & (labels[source] != labels[n + target])
            source, target = source[links], target[links]
            known = observed_pairs.observed.edges_at(source, target)[0] != UNKNOWN
            if known.any():
                ends = labels[source[known]], labels[n + target[known]]
                graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(2 * n, 2 * n))
                labels = connected_components(graph, directed=False)[1][labels]
    component = np.full(2 * n, -1)
    component[free.ravel()] = np.unique(labels[free.ravel()], return_inverse=True)[1]
    return component.reshape(2, n)
