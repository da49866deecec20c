"""The whitened scores that sandwiches are made of. A node is one unit across waves, and so is a pair."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.estimation._maximum_likelihood import Optimum
from p15models.likelihood._dyad_states import compatible, means, probabilities
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import listed_statistics
from p15models.pairs._design import Design
from p15models.pairs._observed import Observed, find
from p15models.pairs._space import Chunk, PairSpace, spans
from p15models.pairs._tile import Tile

# Across waves, pairs that never link are visited if there are at most so many (a few seconds' work), or so many for
# each pair that is listed, or if the fit visited them all too. Otherwise a sample of this size stands for them.
_VISITED_PAIRS = 20_000_000
_VISITED_PER_LISTED = 20
_SAMPLED_PAIRS = 200_000


class Scores(NamedTuple):
    """``outer`` (r, r) sums the pairs' outer products, and ``by_node`` (r, nodes) each node's pairs.

    ``remark`` is what the description of a covariance should add.
    """

    outer: Floats
    by_node: Floats
    remark: str = ""


def whitened_scores(likelihood: Likelihood, theta: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """`Likelihood.scores`, in the coordinates in which the information is the identity. Waves stay apart."""
    outer, by_position = likelihood.scores(theta)
    return factor.T @ outer @ factor, factor.T @ by_position


def fit_scores(fit: Optimum) -> Scores:
    space = fit.likelihood.design.space
    outer, by_position = whitened_scores(fit.likelihood, fit.theta, fit.factor)
    if space.waves is None:
        return Scores(outer, by_position)
    outer += fit.factor.T @ outer_across_waves(fit.prepared, fit.likelihood, fit.theta) @ fit.factor
    remark = " Each node and each pair counts once across the waves."
    if not _visits_all(fit.likelihood):
        remark += " For pairs that never link, the products between waves are estimated from a fixed sample."
    return Scores(outer, sums_by(space.unit_of, by_position, space.n_units), remark)


def sums_by(labels: Ints, values: Floats, count: int) -> Floats:
    """The sums (rows, count) of the columns of ``values`` that share a label."""
    return np.array([np.bincount(labels, row, count) for row in values], float).reshape(len(values), count)


def outer_across_waves(prepared: PreparedDesign, likelihood: Likelihood, theta: Floats) -> Floats:
    """What the sum of outer products (k, k) gains when each pair's scores are first added up over the waves."""
    design = likelihood.design
    if design.space.waves is None:
        return np.zeros((design.k, design.k))
    panel = _Panel(design.space)
    observed = likelihood.observed_pairs.observed
    if _visits_all(likelihood):
        return prepared.tiles.reducer.reduce(partial(_visit, observed, theta), list_width=design.k)
    listed = panel.keys(observed.i, observed.j)
    total = _products(design, panel, observed, theta, *np.divmod(listed, panel.n_nodes))
    return total + _from_a_sample(prepared, likelihood.observed_pairs, panel, theta, listed)


class _Panel:
    """Finds the same two nodes in every wave."""

    def __init__(self, space: PairSpace) -> None:
        assert space.waves is not None
        self.space = space
        self.waves = space.waves
        self.n_nodes = space.n_units

    @cached_property
    def positions(self) -> Ints:
        """(waves, nodes): where each node stands in each wave, or -1."""
        positions = np.full((int(self.waves.max()) + 1, self.n_nodes), -1)
        positions[self.waves, self.space.unit_of] = np.arange(self.space.n)
        return positions

    def keys(self, i: Ints, j: Ints) -> Ints:
        """The sorted keys of the distinct pairs of nodes at these positions."""
        a = self.space.unit_of[i].astype(np.int64)
        b = self.space.unit_of[j].astype(np.int64)
        keys = np.sort(np.minimum(a, b) * self.n_nodes + np.maximum(a, b))
        return keys[np.diff(keys, prepend=-1) > 0]

    def in_wave(self, wave: int, a: Ints, b: Ints) -> tuple[Ints, Chunk]:
        """Which pairs of nodes are pairs of the model in a wave, and their positions there."""
        first = self.positions[wave, a]
        second = self.positions[wave, b]
        i = np.minimum(first, second)
        j = np.maximum(first, second)
        at = np.flatnonzero((i >= 0) & self.space.includes(np.maximum(i, 0), np.maximum(j, 0)))
        return at, Chunk(i[at], j[at])

    def is_first(self, i: Ints, j: Ints) -> Bools:
        """Whether no earlier wave has the same two nodes as a pair."""
        own_wave = self.waves[i]
        first = np.ones(len(i), bool)
        for wave in range(int(own_wave.max())):
            open_ones = np.flatnonzero(first & (own_wave > wave))
            at, _ = self.in_wave(wave, self.space.unit_of[i[open_ones]], self.space.unit_of[j[open_ones]])
            first[open_ones[at]] = False
        return first


def _visits_all(likelihood: Likelihood) -> bool:
    affordable = max(_VISITED_PAIRS, _VISITED_PER_LISTED * len(likelihood.observed_pairs.observed))
    return likelihood.engine.name == "tiles" or likelihood.design.space.n_pairs <= affordable


def _visit(observed: Observed, theta: Floats, design: Design, tiles: Iterable[Tile]) -> Floats:
    panel = _Panel(design.space)
    nodes = [np.empty((2, 0), np.intp)]
    for tile in tiles:
        if len(tile.i):
            first = panel.is_first(tile.i, tile.j)
            nodes.append(design.space.unit_of[np.array([tile.i[first], tile.j[first]])])
    a, b = np.hstack(nodes)
    return _products(design, panel, observed, theta, a, b)


def _products(
    design: Design, panel: _Panel, observed: Observed, theta: Floats, a: Ints, b: Ints, weights: Floats | None = None
) -> Floats:
    """The sum over the pairs of nodes (a, b) of the products of their scores in any two different waves."""
    point = design.point(theta)
    total = np.zeros((design.k, design.k))
    for span in spans(len(a), design.k):
        earlier = np.zeros((design.k, len(a[span])))
        for wave in range(len(panel.positions)):
            at, chunk = panel.in_wave(wave, a[span], b[span])
            if not len(at):
                continue
            tile = Tile.of(design, chunk)
            residual = -means(probabilities(point, tile)[1])
            residual += means(probabilities(point, tile, compatible(*observed.edges_at(chunk.i, chunk.j)))[1])
            scores = listed_statistics(tile, residual)
            if weights is not None:
                scores *= np.sqrt(weights[span][at])
            where = slice(None) if len(at) == earlier.shape[1] else at
            total += scores @ earlier[:, where].T
            earlier[:, where] += scores
    return total + total.T


def _from_a_sample(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, panel: _Panel, theta: Floats, listed: Ints
) -> Floats:
    """An unbiased estimate of `_products` over all pairs that are not ``listed``.

    The sample is the pairs that link in a network drawn from the fit. Their chance of that is known whether or not
    the model is right, and is largest where the products are.
    """
    design = observed_pairs.design
    rng = np.random.default_rng(0)
    drawn = Observed.from_edges(design.n, *prepared.draw(theta, rng)[:2])
    keys = panel.keys(drawn.i, drawn.j)
    keys = keys[~find(listed, keys)[1]]
    share = min(1.0, _SAMPLED_PAIRS / max(len(keys), 1))
    a, b = np.divmod(keys[rng.random(len(keys)) < share], panel.n_nodes)

    point = design.point(theta)
    log_never = np.zeros(len(a))
    for span in spans(len(a), design.k):
        for wave in range(len(panel.positions)):
            at, chunk = panel.in_wave(wave, a[span], b[span])
            if len(at):
                log_never[span][at] -= probabilities(point, Tile.of(design, chunk))[0]
    chances = -np.expm1(log_never) * share
    kept = chances > 0
    return _products(design, panel, observed_pairs.observed, theta, a[kept], b[kept], 1 / chances[kept])
