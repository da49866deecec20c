"""The series engine: structured designs, in O(n + edges) time.

Strata whose weights are provably small are summed by a power series. All other pairs are visited.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats
from p15models.likelihood._envelope import Envelope
from p15models.likelihood._sums import Sums, add_likelihood, add_null_scores
from p15models.likelihood.engines._protocol import Engine
from p15models.likelihood.engines._tiles import (
    LIST_SECONDS,
    TileEngine,
    list_seconds,
    subsamples,
    tile_bounds,
)
from p15models.likelihood.engines.series._expansion import Expansion, Pieces, term_count
from p15models.pairs._runner import single_blas_thread
from p15models.pairs._space import Chunk, in_lists
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

TOLERANCE = 1e-13  # the relative remainder of any pair's log k and of its first two derivatives
ROUGH_TOLERANCE = 1e-2
MAX_ORDER = 12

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
        self.structure, self.tiles = structure, tiles
        self.design, self.runner = tiles.design, tiles.runner
        self._is_rough = tolerance > TOLERANCE
        # The largest z for each order M. The remainder of the second derivative is (M + 1) z^M of its value.
        self._orders = np.arange(1, MAX_ORDER + 1)
        self._z_limits = (tolerance / (self._orders + 1)) ** (1 / self._orders)
        self._recent: tuple[tuple[bytes, Plan], ...] = ()

    def rough(self) -> list[Engine]:
        """Ever better approximations for finding a start, all much cheaper than this. None if passes are cheap."""
        if self.design.n < 20_000:
            return []
        engine = SeriesEngine(self.structure, self.tiles, ROUGH_TOLERANCE)
        engine._pieces = self._pieces
        return [*subsamples(self.design, self.design.n // 10), engine]

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        plan = self.plan(theta)
        if self._is_all_dense(plan):
            return self.tiles.likelihood(theta, degrees)
        return self._sum(plan, theta, Sums.zero(self.design, 0 if self._is_rough else 4), scores=False)

    def null_scores(self, theta: Floats) -> Sums:
        plan = self.plan(theta)
        if self._is_all_dense(plan):
            return self.tiles.null_scores(theta)
        return self._sum(plan, theta, Sums.zero(self.design, self.design.k), scores=True)

    def column_bounds(self) -> Floats:
        structure, design = self.structure, self.design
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
            for finer in envelope.refinements(np.log(self._z_limits[7] / 3)):
                plan = self._best_order(finer)
                stalled = plan.seconds > 1.5 * best.seconds
                best = min(best, plan, key=lambda candidate: candidate.seconds)
                if stalled or not self._could_gain(best):
                    break
        self._recent = (*self._recent[-1:], (theta.tobytes(), best))
        return best

    def _could_gain(self, plan: Plan) -> bool:
        return plan.visiting_seconds > max(plan.seconds / 2, self.design.n * LIST_SECONDS)

    def _is_all_dense(self, plan: Plan) -> bool:
        return not plan.covered.any() or plan.visiting_seconds > 2 * self.tiles.seconds() + 0.05

    def _best_order(self, envelope: Envelope) -> Plan:
        strata, design = envelope.strata, self.design
        F, C = self.structure.features.shape[1], strata.n_classes
        cells = sum(count for _, count in strata.cells.coarse)
        tables = strata.counts.size + cells * C * (1 + C / 60) + len(strata.atoms[0])
        per_term = design.n * (F + 4) * NODE_SECONDS + (tables * (F + 1) + C * F**2 / 2) * TABLE_SECONDS
        per_pair = list_seconds(design)
        needed = np.searchsorted(self._z_limits, envelope.z)  # one less than the order that each stratum needs
        listed = np.bincount(needed.ravel(), strata.at_least.ravel() / 2, MAX_ORDER + 1)
        visiting = 1.5 * per_pair * np.cumsum(listed[::-1])[::-1][1:]
        seconds = visiting + per_term * np.array([term_count(order) for order in self._orders.tolist()])
        seconds += per_pair * (design.n + 2 * len(self.structure.pair_strata.special.i))
        at = int(seconds.argmin())
        return Plan(envelope, (needed <= at) & (strata.counts > 0), at + 1, seconds[at], visiting[at])

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.structure.strata, self.structure.features)

    def _sum(self, plan: Plan, theta: Floats, total: Sums, scores: bool) -> Sums:
        structure, design, covered = self.structure, self.design, plan.covered
        strata, point = plan.envelope.strata, design.point(theta)
        add: Callable[..., None] = add_null_scores if scores else add_likelihood

        def visit(chunk: Chunk) -> None:
            keep = design.space.includes(chunk.i, chunk.j)
            if keep.any():
                add(total, point, Tile.of(design, Chunk(chunk.i[keep], chunk.j[keep]), fleeting=True))

        with one_pass(design.space.n_pairs) as bar, single_blas_thread():
            pieces = self._pieces if strata is structure.strata else Pieces(strata, structure.features)
            Expansion(structure, plan.envelope, pieces, covered, plan.order).add_to(total, scores)
            # The series counted each node with itself as half a pair, and special pairs as ordinary ones.
            itself = np.flatnonzero((covered[-1].diagonal() & (not self._is_rough))[strata.classes])
            for i, _, _ in in_lists(itself, itself, design.k):
                add(total, point, structure.tile(i, i), -0.5)
            for i, j, _ in in_lists(*structure.pair_strata.special[:2], design.k):
                counted = covered[strata.of(i, j)]
                if counted.any():
                    add(total, point, structure.tile(i[counted], j[counted]), -1.0)
                    visit(Chunk(i[counted], j[counted]))
            bar.advance(int(strata.counts[covered].sum()) // 2)
            for chunk in strata.pairs(~covered):
                visit(chunk)
                bar.advance(len(chunk.i))
        return total
