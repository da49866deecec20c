"""The series engine: structured designs, in O(n + edges) time.

Strata whose weights are provably small are summed by a power series. All other pairs are visited.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood._sums import DEGREE_MOMENTS, Sums, add_likelihood, add_null_scores
from p15models.likelihood._weight_bounds import Envelope
from p15models.likelihood.engines._protocol import Engine
from p15models.likelihood.engines._tiles import (
    LIST_SECONDS,
    SubsampleEngine,
    TileEngine,
    list_seconds,
    tile_bounds,
)
from p15models.likelihood.engines.series._expansion import Expansion, Pieces, term_count
from p15models.pairs._runner import single_blas_thread
from p15models.pairs._space import Chunk, in_lists
from p15models.pairs._strata import Strata
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

TOLERANCE = 1e-13  # the relative remainder of any pair's log k and of its first two derivatives
ROUGH_TOLERANCE = 1e-2
MAX_ORDER = 12  # 454 terms
_USUAL_ORDER = 8  # nodes whose three weights are each small enough for it need no bins of their own
_CHEAP_NODES = 20_000  # with fewer, a rough start saves less than it costs
_MOSTLY_SPECIAL = 2  # with more special pairs a node, they are most of a pass, and a shorter series saves little
_PAST_THE_BEST = 1.5  # once finer bins cost so many times the best plan, still finer ones will not win
_UNNOTICED_SECONDS = 0.05
_LISTING = 1.5  # what listing a stratum's pairs and summing them costs, beside summing alone

# Rough seconds for each term of the series: per node and feature, and per value in a table or cell.
NODE_SECONDS = 3.0e-10
TABLE_SECONDS = 6.0e-9


class Plan(NamedTuple):
    """How to sum at one parameter value: the strata that the series covers, and its order."""

    envelope: Envelope
    covered: Bools
    order: int
    seconds: float
    visiting_seconds: float


class SeriesEngine:
    """Sums over all pairs from moments of the nodes."""

    name = "series"
    reducer = None

    def __init__(self, structure: Structure, tiles: TileEngine, tolerance: float = TOLERANCE) -> None:
        self.structure = structure
        self.tiles = tiles
        self.design = tiles.design
        self._is_rough = tolerance > TOLERANCE
        # The largest z for each order M. The remainder of the second derivative is (M + 1) z^M of its value.
        self._orders = np.arange(1, MAX_ORDER + 1)
        self._z_limits = (tolerance / (self._orders + 1)) ** (1 / self._orders)
        self._recent: tuple[tuple[bytes, Plan], ...] = ()

    def rough(self) -> list[Engine]:
        if self.design.n < _CHEAP_NODES:
            return []
        special = self.structure.pair_strata.special
        sample = SubsampleEngine(self.design, self.design.n // 10, special)
        if len(special.i) > _MOSTLY_SPECIAL * self.design.n:
            return [sample]
        short_series = SeriesEngine(self.structure, self.tiles, ROUGH_TOLERANCE)
        short_series._pieces = self._pieces
        return [sample, short_series]

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        plan = self.plan(theta)
        if self._is_all_dense(plan):
            return self.tiles.likelihood(theta, degrees)
        return self._sum(plan, theta, Sums.zero(self.design, 0 if self._is_rough else DEGREE_MOMENTS), scores=False)

    def null_scores(self, theta: Floats) -> Sums:
        plan = self.plan(theta)
        if self._is_all_dense(plan):
            return self.tiles.null_scores(theta)
        return self._sum(plan, theta, Sums.zero(self.design, self.design.k), scores=True)

    def column_bounds(self) -> Floats:
        structure = self.structure
        design = self.design
        node = design.k_node
        bounds = np.abs(structure.tables).max(axis=(0, 2, 3, 4))
        sizes = np.abs(structure.features[:, node:]).max(axis=0)
        bounds += sizes @ np.tensordot([1, 1, 2], structure.loadings[:, node:, node:], 1)
        for chunk in structure.pair_strata.special_lists(design.k):
            np.maximum(bounds, tile_bounds(Tile.of(design, chunk)), out=bounds)
        return bounds

    def seconds(self, theta: Floats) -> float:
        plan = self.plan(theta)
        return self.tiles.seconds() if self._is_all_dense(plan) else plan.seconds

    def plan(self, theta: Floats) -> Plan:
        """The cheapest plan found. It depends on ``theta`` alone, never on earlier calls."""
        for key, known in self._recent:
            if key == theta.tobytes():
                return known
        envelope = Envelope.of(self.structure, theta)
        best = self._best_order(envelope)
        if self._could_gain(best):
            for finer in envelope.refinements(np.log(self._z_limits[_USUAL_ORDER - 1] / 3)):
                plan = self._best_order(finer)
                stalled = plan.seconds > _PAST_THE_BEST * best.seconds
                best = min(best, plan, key=lambda candidate: candidate.seconds)
                if stalled or not self._could_gain(best):
                    break
        self._recent = (*self._recent[-1:], (theta.tobytes(), best))
        return best

    def _could_gain(self, plan: Plan) -> bool:
        return plan.visiting_seconds > max(plan.seconds / 2, self.design.n * LIST_SECONDS)

    def _is_all_dense(self, plan: Plan) -> bool:
        return not plan.covered.any() or plan.visiting_seconds > 2 * self.tiles.seconds() + _UNNOTICED_SECONDS

    def _best_order(self, envelope: Envelope) -> Plan:
        """The order at which the series and the visits to all pairs that it cannot cover cost least together."""
        strata = envelope.strata
        per_pair = list_seconds(self.design)
        needed = np.searchsorted(self._z_limits, envelope.z)  # one less than the order that each stratum needs
        pairs_by_need = np.bincount(needed.ravel(), strata.at_least.ravel() / 2, MAX_ORDER + 1)
        beyond_order = np.cumsum(pairs_by_need[::-1])[::-1][1:]
        visiting = _LISTING * per_pair * beyond_order
        terms = np.array([term_count(order) for order in self._orders.tolist()])
        mending = per_pair * (self.design.n + 2 * len(self.structure.pair_strata.special.i))
        seconds = visiting + self._term_seconds(strata) * terms + mending
        at = int(seconds.argmin())
        return Plan(envelope, (needed <= at) & (strata.counts > 0), at + 1, seconds[at], visiting[at])

    def _term_seconds(self, strata: Strata) -> float:
        F = self.structure.features.shape[1]
        C = strata.n_classes
        cells = sum(count for _, count in strata.cells.coarse)
        tables = strata.counts.size + cells * C * (1 + C / 60) + len(strata.atoms[0])
        return self.design.n * (F + 4) * NODE_SECONDS + (tables * (F + 1) + C * F**2 / 2) * TABLE_SECONDS

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.structure.strata, self.structure.features)

    def _sum(self, plan: Plan, theta: Floats, total: Sums, scores: bool) -> Sums:
        structure = self.structure
        covered = plan.covered
        strata = plan.envelope.strata
        add = partial(add_null_scores if scores else add_likelihood, total, self.design.point(theta))
        with one_pass(self.design.space.n_pairs) as bar, single_blas_thread():
            pieces = self._pieces if strata is structure.strata else Pieces(strata, structure.features)
            Expansion(structure, plan.envelope, pieces, covered, plan.order).add_to(total, scores)
            self._mend(plan, add)
            bar.advance(int(strata.counts[covered].sum()) // 2)
            for i, j, _ in strata.pairs(~covered):
                self._visit(i, j, add)
                bar.advance(len(i))
        return total

    def _mend(self, plan: Plan, add: Callable[..., None]) -> None:
        """The series counts each node with itself as half a pair, and special pairs as ordinary ones."""
        structure = self.structure
        strata = plan.envelope.strata
        width = self.design.k
        if not self._is_rough:
            itself = np.flatnonzero(plan.covered[-1].diagonal()[strata.classes])
            for i, _, _ in in_lists(itself, itself, width):
                add(structure.tile(i, i), weight=-0.5)
        special = structure.pair_strata.special
        for i, j, _ in in_lists(special.i, special.j, width):
            counted = plan.covered[strata.of(i, j)]
            if counted.any():
                add(structure.tile(i[counted], j[counted]), weight=-1.0)
                self._visit(i[counted], j[counted], add)

    def _visit(self, i: Ints, j: Ints, add: Callable[..., None]) -> None:
        keep = self.design.space.includes(i, j)
        if keep.any():
            add(Tile.of(self.design, Chunk(i[keep], j[keep]), fleeting=True))
