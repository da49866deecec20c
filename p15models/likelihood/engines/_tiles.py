"""The tiles engine: any design, in O(pairs) time and O(n) memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.likelihood._sums import DEGREE_MOMENTS, Sums, add_likelihood, add_null_scores
from p15models.likelihood.engines._kernel_choice import add_compiled, would_compile
from p15models.likelihood.engines._protocol import Engine
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import find
from p15models.pairs._reducer import CACHE_BYTES, TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import Chunk, in_lists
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
        size = min(max(pairs // 1000, min(pairs // 50, 50_000)), _sample_limit(self.design))
        if size < _USEFUL_SAMPLE:
            return []
        if size * list_seconds(self.design) > self.seconds() / 2:  # many node columns make listed pairs dear
            return []
        if self.design.fixed is not None and self.design.fixed.has_present:  # those are few, and weigh much
            return []
        return [SubsampleEngine(self.design, size)]

    @property
    def _compiles(self) -> bool:
        space = self.design.space
        return would_compile(space.n_pairs - space.listed_pairs)


class SubsampleEngine:
    """Estimates of the sums, from a fixed random sample of about ``size`` pairs.

    The few ``special`` pairs, sorted and with i < j, may weigh as much as all others, so they are sampled apart.
    """

    name = "sample"
    reducer = None

    def __init__(self, design: Design, size: int, special: Chunk | None = None) -> None:
        self.design = design
        self._tiles: list[tuple[Tile, float]] = []
        space = design.space
        rng = np.random.default_rng(0)
        size = min(size, _sample_limit(design))
        i, j, _ = space.sample(size, rng)
        if special is None or len(special.i) == len(space.excluded):
            self._keep(i, j, space.n_pairs)
            return
        n_special = len(special.i) - len(space.excluded)
        is_ordinary = ~find(special.i * space.n + special.j, i * space.n + j)[1]
        self._keep(i[is_ordinary], j[is_ordinary], space.n_pairs - n_special)
        chosen = np.sort(rng.choice(len(special.i), min(size, len(special.i)), replace=False))
        chosen = chosen[space.includes(special.i[chosen], special.j[chosen])]
        self._keep(special.i[chosen], special.j[chosen], n_special)

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        return self._sum(add_likelihood, theta, DEGREE_MOMENTS if degrees else 0)

    def null_scores(self, theta: Floats) -> Sums:
        return self._sum(add_null_scores, theta, self.design.k)

    def column_bounds(self) -> Floats:
        return _bounds(self.design, (tile for tile, _ in self._tiles))

    def seconds(self, theta: Floats) -> float:
        return sum(len(tile.i) for tile, _ in self._tiles) * list_seconds(self.design)

    def rough(self) -> list[Engine]:
        return []

    def _keep(self, i: Ints, j: Ints, standing_for: int) -> None:
        for chunk in in_lists(i, j, self.design.k):
            self._tiles.append((Tile.of(self.design, chunk), standing_for / len(i)))

    def _sum(self, add: Callable[[Sums, Point, Tile, float], None], theta: Floats, node_rows: int) -> Sums:
        total = Sums.zero(self.design, node_rows)
        point = self.design.point(theta)
        for tile, weight in self._tiles:
            add(total, point, tile, weight)
        return total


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
