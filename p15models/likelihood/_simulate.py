"""Exact draws of a network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood._dyad_states import probabilities
from p15models.likelihood._weight_bounds import Envelope
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import find
from p15models.pairs._space import Chunk, PairSpace, in_lists
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

Edges = tuple[Ints, Ints]

VISIT_ALL = 200  # with fewer pairs per node than this, thinning saves nothing
_LIKELY = 0.5  # where z may be above this, listing all pairs is cheaper than sampling them
_FEW_CANDIDATES = 4  # a node. Finer bins would cost more than they save.


def draw_all_pairs(design: Design, point: Point, rng: np.random.Generator) -> Edges:
    """Sources and targets of a network, drawn pair by pair."""
    # Not through the reducer: one generator has to see the pairs in one order, for a seed to give one network.
    found: list[Edges] = []
    with one_pass(design.space.n_pairs) as bar:
        for chunk in design.space.chunks(width=design.k):
            tile = Tile.of(design, chunk, fleeting=True)
            found += _draw(point, tile, rng.random(tile.shape))
            bar.advance(int(np.prod(tile.shape)))
    return _join(found)


def draw_by_thinning(
    structure: Structure,
    theta: Floats,
    rng: np.random.Generator,
    effects: Floats | None = None,
    limits: tuple[Ints, Ints] | None = None,
) -> Edges:
    """The same distribution in O(n + edges). ``effects`` and ``limits`` are as in `Design.point`.

    Each pair becomes a candidate with a chance that bounds its chance of any edge. Dividing the candidates'
    probabilities by that chance then leaves every state with exactly its own.
    """
    design = structure.design
    point = design.point(theta, effects, limits)
    special = structure.pair_strata.special
    special_keys = special.i * design.n + special.j
    has_certain = np.zeros(design.n, bool) if limits is None else (limits[0] > 0) | (limits[1] > 0)
    envelope = _tight_envelope(structure, _without_impossible(Envelope.of(structure, theta, effects), limits))
    chance = _chance(envelope)

    found: list[Edges] = []
    for i, j, _ in envelope.strata.sample(chance, rng):
        uniform = rng.random(len(i)) * chance[envelope.strata.of(i, j)]
        uniform[find(special_keys, i * design.n + j)[1]] = np.inf
        if limits is not None:
            uniform[has_certain[i] | has_certain[j]] = np.inf
        found += _draw(point, structure.tile(i, j), uniform)
    for chunk in structure.pair_strata.special_lists(design.k):
        found += _draw(point, Tile.of(design, chunk), rng.random(len(chunk.i)))
    for i, j, _ in _pairs_of(design.space, has_certain):
        uniform = np.where(find(special_keys, i * design.n + j)[1], np.inf, rng.random(len(i)))
        found += _draw(point, structure.tile(i, j), uniform)
    return _join(found)


def _without_impossible(envelope: Envelope, limits: tuple[Ints, Ints] | None) -> Envelope:
    """Any bound holds for edges that an infinite effect rules out, so their nodes may join the least active."""
    if limits is None:
        return envelope
    never_sends, never_receives = np.array(limits) < 0
    logs = envelope.node_logs
    impossible = [never_sends, never_receives, never_sends | never_receives]
    return replace(envelope, node_logs=np.where(impossible, logs.min(axis=1, keepdims=True), logs))


def _pairs_of(space: PairSpace, marked: Bools) -> Iterator[Chunk]:
    """Once each, the pairs within a group that have one of a few ``marked`` nodes."""
    for node in np.flatnonzero(marked).tolist():
        is_partner = np.ones(space.n, bool) if space.groups is None else space.groups == space.groups[node]
        is_partner[: node + 1] &= ~marked[: node + 1]
        partners = np.flatnonzero(is_partner)
        yield from in_lists(np.minimum(partners, node), np.maximum(partners, node))


def _chance(envelope: Envelope) -> Floats:
    """(P, c, d): the chance that a pair becomes a candidate."""
    return np.where(envelope.z > _LIKELY, 1.0, envelope.z / (1 + envelope.z))


def _tight_envelope(structure: Structure, coarsest: Envelope) -> Envelope:
    def work(envelope: Envelope) -> float:
        strata = envelope.strata
        cells = sum(count for _, count in strata.cells.coarse)
        blocks = min(cells * strata.n_classes**2, strata.at_least.sum())
        return float((strata.at_least * _chance(envelope)).sum() + blocks / 4)

    best = coarsest
    for finer in coarsest.refinements():
        if work(best) < _FEW_CANDIDATES * structure.design.n:
            break
        best = min(best, finer, key=work)
    return best


def _draw(point: Point, tile: Tile, uniform: Floats) -> Iterator[Edges]:
    # The unit interval holds, in order: i -> j only, mutual, j -> i only, null.
    _, (_, only_forward, only_backward, mutual) = probabilities(point, tile)
    forward = only_forward + mutual
    at = np.nonzero(uniform < forward + only_backward)
    i = tile.i.ravel()[at[0]]
    j = tile.j.ravel()[at[-1]]
    sends = uniform[at] < forward[at]
    returns = uniform[at] >= only_forward[at]
    yield i[sends], j[sends]
    yield j[returns], i[returns]


def _join(found: list[Edges]) -> Edges:
    none = np.empty(0, np.intp)
    sources = [source for source, _ in found]
    targets = [target for _, target in found]
    return np.concatenate([none, *sources]), np.concatenate([none, *targets])
