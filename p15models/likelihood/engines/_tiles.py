"""The tiles engine: any design, in O(pairs) time and O(n) memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._sums import Sums, add_likelihood, add_null_scores
from p15models.likelihood.engines._kernel_choice import add_compiled, would_compile
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import CACHE_BYTES, TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import in_lists
from p15models.pairs._tile import Tile

# Rough seconds per pair, for choosing an engine and for warning of long work.
BLOCK_SECONDS = 1.0e-8
LIST_SECONDS = 6.0e-8

Adder = Callable[[Sums, Point, Tile], None]


class TileEngine:
    """Sums over all pairs by visiting them."""

    name = "tiles"

    def __init__(self, design: Design, runner: Runner) -> None:
        self.design = design
        self.runner = runner
        self.reducer = TileReducer(design, runner)
        self.source = self.reducer.source

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        """The sum of log k, its gradient and its Hessian. With ``degrees``, their moments by node too."""
        space = self.design.space
        add = add_compiled if would_compile(space.n_pairs - space.listed_pairs) else add_likelihood
        return self._sum(add, theta, 4 if degrees or not self.runner.is_remote else 0)

    def null_scores(self, theta: Floats) -> Sums:
        return self._sum(add_null_scores, theta, self.design.k)

    def column_bounds(self) -> Floats:
        """The largest absolute value in each edge column, then in each recip column."""
        if not self.source.width:
            return np.zeros(0)
        return self.reducer.reduce(_bounds, np.maximum)

    def seconds(self, theta: Floats | None = None) -> float:
        """Roughly how long a pass takes on one thread."""
        space = self.design.space
        block = BLOCK_SECONDS / (3.5 if would_compile(space.n_pairs - space.listed_pairs) else 1)
        plain = space.n_pairs * block + space.listed_pairs * LIST_SECONDS
        return plain * width_factor(self.design)

    def rough(self) -> list[SubsampleEngine]:
        """Approximations for finding a start, much cheaper than this. None if passes are cheap."""
        pairs = self.design.space.n_pairs
        size = min(max(pairs // 1000, min(pairs // 50, 50_000)), sample_limit(self.design))
        return subsamples(self.design, size) if size >= 5000 else []

    def _sum(self, add: Adder, theta: Floats, node_rows: int) -> Sums:
        return self.reducer.reduce(partial(_sum_tiles, add, theta, node_rows))


class SubsampleEngine:
    """Estimates of the sums, from a fixed random sample of the pairs."""

    name = "sample"

    def __init__(self, design: Design, size: int) -> None:
        self.design = design
        i, j, _ = design.space.sample(size, np.random.default_rng(0))
        self._tiles = [Tile.of(design, chunk) for chunk in in_lists(i, j, design.k)]
        self._weight = design.space.n_pairs / max(len(i), 1)

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        total, point = Sums.zero(self.design), self.design.point(theta)
        for tile in self._tiles:
            add_likelihood(total, point, tile, self._weight)
        return total


def subsamples(design: Design, size: int) -> list[SubsampleEngine]:
    """A subsample, or none if fixed edges are present: those are few and weigh much, so a sample misjudges them."""
    if design.fixed is not None and design.fixed.has_present:
        return []
    return [SubsampleEngine(design, size)]


def sample_limit(design: Design) -> int:
    """The most pairs that a `SubsampleEngine` may keep."""
    return CACHE_BYTES // (16 * design.k)


def width_factor(design: Design) -> float:
    """How much dearer a pair of this design is than one with a few node columns only."""
    pair_columns = 2 * design.edge.width + design.recip.width
    return 1 + 0.35 * pair_columns + 0.002 * pair_columns**2 + 0.02 * design.k_node


def tile_bounds(tile: Tile) -> Floats:
    def largest(columns: Floats) -> Floats:
        axes = tuple(range(1, columns.ndim))
        return np.maximum(columns.max(axis=axes), -columns.min(axis=axes))

    return np.concatenate([np.maximum(largest(tile.W), largest(tile.W_back)), largest(tile.V)])


def _sum_tiles(add: Adder, theta: Floats, node_rows: int, design: Design, tiles: Iterable[Tile]) -> Sums:
    total = Sums.zero(design, node_rows)
    point = design.point(theta)
    for tile in tiles:
        add(total, point, tile)
    return total


def _bounds(design: Design, tiles: Iterable[Tile]) -> Floats:
    bounds = np.zeros(design.edge.width + design.recip.width)
    for tile in tiles:
        np.maximum(bounds, tile_bounds(tile), out=bounds)
    return bounds
