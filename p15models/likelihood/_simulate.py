"""Exact draws of a network."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Floats, Ints
from p15models.likelihood._dyad_states import probabilities
from p15models.likelihood._envelope import Envelope
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import find
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

Edges = tuple[Ints, Ints]

VISIT_ALL = 200  # with fewer pairs per node than this, thinning saves nothing


def draw_all_pairs(design: Design, point: Point, rng: np.random.Generator) -> Edges:
    """Sources and targets of a network, drawn pair by pair."""
    found: list[Edges] = []
    with one_pass(design.space.n_pairs) as bar:
        for chunk in design.space.chunks(width=design.k):
            tile = Tile.of(design, chunk, fleeting=True)
            found += _draw(point, tile, rng.random(tile.shape))
            bar.advance(int(np.prod(tile.shape)))
    return _join(found)


def draw_by_thinning(structure: Structure, theta: Floats, rng: np.random.Generator) -> Edges:
    """The same distribution in O(n + edges).

    Each pair becomes a candidate with a chance that bounds its chance of any edge. Dividing the candidates'
    probabilities by that chance then leaves every state with exactly its own.
    """
    design, pair_strata = structure.design, structure.pair_strata
    point = design.point(theta)
    envelope, chance = _tight_envelope(structure, theta)
    special = pair_strata.special.i * design.n + pair_strata.special.j
    found: list[Edges] = []
    for chunk in envelope.strata.sample(chance, rng):
        i, j, _ = chunk
        uniform = rng.random(len(i)) * chance[envelope.strata.of(i, j)]
        uniform[find(special, i * design.n + j)[1]] = np.inf
        found += _draw(point, structure.tile(i, j), uniform)
    for chunk in pair_strata.special_lists(design.k):
        found += _draw(point, Tile.of(design, chunk), rng.random(len(chunk.i)))
    return _join(found)


def _tight_envelope(structure: Structure, theta: Floats) -> tuple[Envelope, Floats]:
    def chance(envelope: Envelope) -> Floats:
        return np.where(envelope.z > 0.5, 1.0, envelope.z / (1 + envelope.z))

    def work(envelope: Envelope) -> float:
        strata = envelope.strata
        cells = sum(count for _, count in strata.cells.coarse)
        blocks = min(cells * strata.n_classes**2, strata.at_least.sum())
        return float((strata.at_least * chance(envelope)).sum() + blocks / 4)

    best = coarsest = Envelope.of(structure, theta)
    for finer in coarsest.refinements():
        if work(best) < 4 * structure.design.n:
            break
        best = min(best, finer, key=work)
    return best, chance(best)


def _draw(point: Point, tile: Tile, uniform: Floats) -> Iterator[Edges]:
    # The unit interval holds, in order: i -> j only, mutual, j -> i only, null.
    _, (_, only_forward, only_backward, mutual) = probabilities(point, tile)
    forward = only_forward + mutual
    at = np.nonzero(uniform < forward + only_backward)
    i, j = (tile.i[at[0], 0], tile.j[0, at[1]]) if tile.is_block else (tile.i[at], tile.j[at])
    sends, returns = uniform[at] < forward[at], uniform[at] >= only_forward[at]
    yield i[sends], j[sends]
    yield j[returns], i[returns]


def _join(found: list[Edges]) -> Edges:
    none = np.empty(0, np.intp)
    return np.concatenate([none, *(s for s, _ in found)]), np.concatenate([none, *(t for _, t in found)])
