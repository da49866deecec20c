"""The log-likelihood of an observed network, from an engine's sums and the pairs that are not null."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.exceptions import DataError
from p15models.likelihood._dyad_states import compatible, means, moments, one_edge_information, probabilities
from p15models.likelihood._sums import Sums, add_moments, listed_statistics, pair_statistics
from p15models.likelihood.engines._protocol import Engine
from p15models.pairs._counts import PairCounts, partner_counts
from p15models.pairs._design import Design, Point
from p15models.pairs._fixed import FREE, FixedEdges
from p15models.pairs._observed import UNKNOWN, Census, Observed
from p15models.pairs._space import Chunk, spans
from p15models.pairs._tile import Tile


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood and its derivatives at ``theta``.

    ``information`` is minus the Hessian. ``expected`` is its mean, which differs only if pairs are half known.
    ``degrees`` (4, n) holds expected out- and in-degrees and their variances, where the engine gave them.
    """

    theta: Floats
    value: float
    score: Floats
    information: Floats
    expected: Floats
    degrees: Floats | None = None


class ObservedPairs:
    """The observed pairs that a design covers.

    Fixed edges are in ``observed``, in ``known`` and in ``statistics`` at their values, just as they are in the
    engines' expected sums, so they cancel. The members named ``free`` leave them out.
    """

    def __init__(self, design: Design, observed: Observed) -> None:
        self.design = design
        if len(design.space.excluded):
            observed = observed.take(design.space.includes(observed.i, observed.j))
        self.observed = observed if design.fixed is None else _with_fixed_values(observed, design, design.fixed)

    @cached_property
    def counts(self) -> PairCounts:
        return PairCounts.of(self.design, self.observed)

    @cached_property
    def census(self) -> Census:
        """The census of the pairs that have an edge which is not fixed."""
        return self.counts.census

    def tells_nothing(self, i: Ints, j: Ints) -> Bools:
        """For listed ordered pairs: whether the edge i -> j is fixed, unknown, or in no pair of the design."""
        design = self.design
        tells = design.space.includes(i, j)
        if len(self.observed.half_known):
            tells &= self.observed.half_known.edges_at(i, j)[0] != UNKNOWN
        if design.fixed is not None and tells.any():
            tells[tells] = ~design.fixed.is_fixed(i[tells], j[tells])
        return ~tells

    @cached_property
    def free_edges(self) -> Ints:
        """(2, n): how many edges out of each node, and into it, are known and not fixed, be they present or not."""
        counts = partner_counts(self.design)
        not_fixed = np.array([counts[FREE].sum(axis=0), counts[:, FREE].sum(axis=0)])
        unknown = [np.bincount(ends, minlength=self.design.n) for ends in self.observed.ordered(UNKNOWN)]
        return not_fixed - unknown

    @cached_property
    def free_degrees(self) -> Ints:
        """(2, n): how many of the `free_edges` are present."""
        degrees = np.array(self.observed.degrees)
        if self.design.fixed is None:
            return degrees
        counts = partner_counts(self.design)
        return degrees - [counts[1].sum(axis=0), counts[:, 1].sum(axis=0)]

    @cached_property
    def known(self) -> Observed:
        """The pairs with both edges known and at least one present."""
        observed = self.observed
        if not len(observed.half_known):
            return observed
        return observed.take((observed.forward >= 0) & (observed.backward >= 0))

    @cached_property
    def statistics(self) -> Floats:
        """The sufficient statistics of the fully known pairs."""
        design = self.design
        layout = design.layout
        known = self.known
        sent, received = known.degrees
        total = np.zeros(design.k)
        total[layout.sender] = sent @ design.nodes[:, layout.sender]
        total[layout.receiver] = received @ design.nodes[:, layout.receiver]
        if design.edge.width:
            relevant = known
        elif design.recip.width:
            relevant = known.take(np.flatnonzero((known.forward & known.backward).view(bool)))
        else:
            total[layout.rho] = np.count_nonzero(known.forward & known.backward)
            return total
        for part, tile in self.tiles(relevant):
            total[layout.pair] += pair_statistics(tile, part.statistics).sum(axis=1)
        return total

    def node_statistics(self) -> Floats:
        """(f, n): the statistics of the node parameters, over each node's fully known pairs."""
        design = self.design
        ends = self.known.ordered()
        degrees = self.known.degrees
        totals = np.empty((design.k_node, design.n))
        totals[0] = sum(degrees)
        for side, equation in enumerate(("out", "in")):
            for at in design.layout.positions(equation):
                column = design.nodes[:, at]
                of_partners = np.bincount(ends[1 - side], column.take(ends[side]), design.n)
                totals[at] = column * degrees[side] + of_partners
        return totals

    def tiles(self, pairs: Observed) -> Iterator[tuple[Observed, Tile]]:
        for span in spans(len(pairs), self.design.k):
            part = pairs.take(span)
            yield part, Tile.of(self.design, Chunk(part.i, part.j))

    def half_known_terms(self, point: Point) -> Iterator[tuple[Tile, float, Floats, Floats]]:
        """What to add to an engine's sums for half-known pairs, whose unknown edge is summed out.

        Yields a tile, the change in the sum of log k, and nine weights each for the observed and for the
        expected information.
        """
        for part, tile in self.tiles(self.observed.half_known):
            log_k, P = probabilities(point, tile, compatible(part.forward, part.backward))
            value = -float(log_k.sum())
            observed = -moments(P)
            P = probabilities(point, tile)[1]
            second = one_edge_information(P, part.backward == UNKNOWN) - moments(P)[3:]
            yield tile, value, observed, np.concatenate([observed[:3], second])

    def pair_contributions(self, point: Point, chunk: Chunk) -> tuple[Tile, Floats, Floats]:
        """For listed pairs: the tile, each log-likelihood, and the residuals (3, pairs) of the statistics."""
        tile = Tile.of(self.design, chunk)
        log_k, P = probabilities(point, tile)
        loglike = -log_k
        residual = -means(P)
        log_k, P = probabilities(point, tile, compatible(*self.observed.edges_at(chunk.i, chunk.j)))
        return tile, loglike + log_k, residual + means(P)


def _with_fixed_values(observed: Observed, design: Design, fixed: FixedEdges) -> Observed:
    """The same pairs, in which a fixed edge that was unknown has its value. No known edge may contradict its own."""
    source, target = (np.asarray(ends, np.intp) for ends in fixed.present)
    inside = design.space.includes(source, target)
    source = source[inside]
    target = target[inside]
    sent = observed.ordered()
    if (fixed.values(*sent) == 0).any() or (observed.edges_at(source, target)[0] == 0).any():
        raise DataError("The network's edges differ from the values at which they are fixed.")
    unknown = observed.ordered(UNKNOWN)
    is_free = ~fixed.is_fixed(*unknown)
    if is_free.all():
        return observed
    return Observed.from_edges(
        design.n,
        np.concatenate([sent[0], source]),
        np.concatenate([sent[1], target]),
        (unknown[0][is_free], unknown[1][is_free]),
    )


class Likelihood:
    """The likelihood of a sample, in the design's own parameters."""

    def __init__(self, engine: Engine, observed_pairs: ObservedPairs) -> None:
        self.engine = engine
        self.observed_pairs = observed_pairs
        self.design = observed_pairs.design
        self._last: Evaluation | None = None

    def __call__(self, theta: Floats, degrees: bool = False) -> Evaluation:
        last = self._last
        if last is not None and np.array_equal(last.theta, theta) and not (degrees and last.degrees is None):
            return last
        self._last = last = self.from_sums(theta, self.engine.likelihood(theta, degrees))
        return last

    def from_sums(self, theta: Floats, total: Sums) -> Evaluation:
        expected = total
        if len(self.observed_pairs.observed.half_known):
            expected = Sums(0.0, total.vector.copy(), total.matrix.copy())
            for tile, value, seen, on_average in self.observed_pairs.half_known_terms(self.design.point(theta)):
                add_moments(total, tile, value, seen)
                add_moments(expected, tile, value, on_average)
        t = self.observed_pairs.statistics
        value = float(t @ theta - total.value)
        return Evaluation(theta.copy(), value, t - total.vector, total.matrix, expected.matrix, total.nodes)

    def scores(self, theta: Floats) -> tuple[Floats, Floats]:
        """The sum of the pairs' outer products of scores (k, k), and each node's sum of scores (k, n)."""
        observed_pairs = self.observed_pairs
        layout = self.design.layout
        point = self.design.point(theta)
        total = self.engine.null_scores(theta)
        assert total.nodes is not None
        by_node = np.negative(total.nodes, out=total.nodes)
        by_node[layout.node] += observed_pairs.node_statistics()
        # The engine took every pair for null. With t seen and e expected, (t - e)(t - e)' - ee' mends that.
        mended = np.zeros_like(total.matrix)

        def mend(tile: Tile, seen: Floats) -> Floats:
            t = listed_statistics(tile, seen)
            mended[...] += t @ listed_statistics(tile, seen - 2 * means(probabilities(point, tile)[1])).T
            return t

        for part, tile in observed_pairs.tiles(observed_pairs.known):
            t = mend(tile, part.statistics)[layout.pair]
            at = np.flatnonzero(t.any(axis=0))
            for row, values in zip(by_node[layout.pair], t[:, at]):
                np.add.at(row, part.i[at], values)
                np.add.at(row, part.j[at], values)
        for part, tile in observed_pairs.tiles(observed_pairs.observed.half_known):
            t = mend(tile, means(probabilities(point, tile, compatible(part.forward, part.backward))[1]))
            tile.scatter(by_node, t, t)
        return total.matrix + (mended + mended.T) / 2, by_node
