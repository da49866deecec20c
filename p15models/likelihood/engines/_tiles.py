"""The tiles engine: any design, in O(pairs) time and O(n) memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._sums import DEGREE_MOMENTS, Sums, add_likelihood, add_null_scores
from p15models.likelihood.engines._kernel_choice import add_compiled, would_compile
from p15models.likelihood.engines._protocol import Engine
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import CACHE_BYTES, TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import in_lists
from p15models.pairs._tile import Tile

# Rough seconds per pair, for choosing an engine and for warning of long work.
BLOCK_SECONDS = 1.0e-8
LIST_SECONDS = 6.0e-8
_KERNEL_GAIN = 3.5  # how many times faster the compiled kernel is on blocks

_USEFUL_SAMPLE = 5000  # a smaller sample comes from so few pairs that whole passes are cheap


class TileEngine:
    """Sums over all pairs by visiting them."""

    name = "tiles"

    def __init__(self, design: Design, runner: Runner) -> None:
        self.design = design
        self.runner = runner
        self.reducer = TileReducer(design, runner)
        self.source = self.reducer.source

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        add = add_compiled if self._compiles else add_likelihood
        # Totals by node are nearly free here, and spare a last pass. From a cluster they are dear to send.
        node_rows = DEGREE_MOMENTS if degrees or not self.runner.is_remote else 0
        return self.reducer.reduce(partial(_sum_tiles, add, theta, node_rows))

    def null_scores(self, theta: Floats) -> Sums:
        return self.reducer.reduce(partial(_sum_tiles, add_null_scores, theta, self.design.k))

    def column_bounds(self) -> Floats:
        if not self.source.width:
            return _bounds(self.design, [])
        return self.reducer.reduce(_bounds, np.maximum)

    def seconds(self, theta: Floats | None = None) -> float:
        return pass_seconds(self.design, self._compiles)

    def rough(self) -> list[Engine]:
        pairs = self.design.space.n_pairs
        size = max(pairs // 1000, min(pairs // 50, 50_000))
        if min(size, _sample_limit(self.design)) < _USEFUL_SAMPLE:
            return []
        return subsamples(self.design, size)

    @property
    def _compiles(self) -> bool:
        space = self.design.space
        return would_compile(space.n_pairs - space.listed_pairs)


class SubsampleEngine:
    """Estimates of the sums, from a fixed random sample of the pairs."""

    name = "sample"
    reducer = None

    def __init__(self, design: Design, size: int) -> None:
        self.design = design
        i, j, _ = design.space.sample(size, np.random.default_rng(0))
        self._tiles = [Tile.of(design, chunk) for chunk in in_lists(i, j, design.k)]
        self._size = max(len(i), 1)
        self._weight = design.space.n_pairs / self._size

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        add = partial(add_likelihood, weight=self._weight)
        return _sum_tiles(add, theta, DEGREE_MOMENTS if degrees else 0, self.design, self._tiles)

    def null_scores(self, theta: Floats) -> Sums:
        add = partial(add_null_scores, weight=self._weight)
        return _sum_tiles(add, theta, self.design.k, self.design, self._tiles)

    def column_bounds(self) -> Floats:
        return _bounds(self.design, self._tiles)

    def seconds(self, theta: Floats) -> float:
        return self._size * list_seconds(self.design)

    def rough(self) -> list[Engine]:
        return []


def subsamples(design: Design, size: int) -> list[Engine]:
    """A subsample, or none if fixed edges are present: those are few and weigh much, so a sample misjudges them."""
    if design.fixed is not None and design.fixed.has_present:
        return []
    return [SubsampleEngine(design, min(size, _sample_limit(design)))]


def pass_seconds(design: Design, compiled: bool = False) -> float:
    """Roughly how long one thread takes to visit every pair."""
    space = design.space
    block_seconds = BLOCK_SECONDS / _KERNEL_GAIN if compiled else BLOCK_SECONDS
    return space.n_pairs * block_seconds * width_factor(design) + space.listed_pairs * list_seconds(design)


def list_seconds(design: Design) -> float:
    """Roughly what a listed pair costs. Unlike one in a block, it pays for each node column past the first few."""
    return LIST_SECONDS * (width_factor(design) + 0.22 * max(design.k_node - 4, 0))


def width_factor(design: Design) -> float:
    """How much dearer a pair of this design is than one with a few node columns only."""
    pair_columns = 2 * design.edge.width + design.recip.width
    return 1 + 0.35 * pair_columns + 0.002 * pair_columns**2 + 0.02 * design.k_node


def tile_bounds(tile: Tile) -> Floats:
    """`Engine.column_bounds` of one tile."""

    def largest(columns: Floats) -> Floats:
        axes = tuple(range(1, columns.ndim))
        return np.maximum(columns.max(axis=axes), -columns.min(axis=axes))

    layout = tile.design.layout
    bounds = np.ones(layout.k)
    bounds[layout.edge] = np.maximum(largest(tile.W), largest(tile.W_back))
    bounds[layout.recip] = largest(tile.V)
    return bounds[layout.pair]


def _sample_limit(design: Design) -> int:
    """The most pairs that a `SubsampleEngine` may keep."""
    return CACHE_BYTES // (16 * design.k)


def _sum_tiles(
    add: Callable[[Sums, Point, Tile], None], theta: Floats, node_rows: int, design: Design, tiles: Iterable[Tile]
) -> Sums:
    total = Sums.zero(design, node_rows)
    point = design.point(theta)
    for tile in tiles:
        add(total, point, tile)
    return total


def _bounds(design: Design, tiles: Iterable[Tile]) -> Floats:
    bounds = np.zeros(design.k)
    bounds[design.layout.rho] = 1.0
    bounds = bounds[design.layout.pair]
    for tile in tiles:
        np.maximum(bounds, tile_bounds(tile), out=bounds)
    return bounds
