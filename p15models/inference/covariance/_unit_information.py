"""Each unit's share of the information: the whitened information (r, r) of the pairs that a node or a group has.

The shares of groups add up to the identity. Those of nodes add up to twice that, since a pair has two.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Floats, Ints
from p15models.estimation._maximum_likelihood import Optimum
from p15models.likelihood._dyad_states import SQUARE, moments, probabilities
from p15models.likelihood._prepared_design import warn_slow
from p15models.likelihood._sums import listed_statistics
from p15models.likelihood.engines._tiles import LIST_SECONDS, width_factor
from p15models.pairs._design import Design
from p15models.pairs._observed import Observed
from p15models.pairs._space import Chunk, spans
from p15models.pairs._tile import Tile

_PIECE = 16  # listed pairs of one unit that make one small matrix product
_OTHER_END = [1, 0, 2]  # (eta_ij, eta_ji, r_ij) as the second node of a pair sees them

# Where shares only decide on a warning, they are exact for up to so many pairs, which takes milliseconds.
_EXACT_PAIRS = 100_000
_EXACT_VALUES = 2_000_000
_LARGEST_UNITS = 500  # beyond these, units are too many and too alike to cost degrees of freedom
# Shares are even if no unit's score makes up more of the meat than this, and no direction has a collapsed meat.
_EVEN_LEVERAGE = 0.01
_COLLAPSED = 0.5


class Units(NamedTuple):
    """``labels`` gives each position's unit. A pair lies in ``per_pair`` units: one group, or two nodes."""

    labels: Ints
    size: int
    per_pair: int

    def of(self, i: Ints, j: Ints) -> list[Ints]:
        return [self.labels[end] for end in (i, j)[: self.per_pair]]


class Shares(NamedTuple):
    """The shares (units, r, r) of some units. The rest of the information lies evenly with ``others`` more."""

    listed: Floats
    others: float = 0.0


def exact_shares(fit: Optimum, units: Units) -> Floats:
    """The shares (units, r, r) of the observed information, from a visit to every pair."""
    design = fit.likelihood.design
    way_out = "It matters in small networks only, so leave it out."
    values = units.size * design.k**2
    _size_limits.check_size(values, _size_limits.DENSE_VALUES // 4, "The jackknife", "values", way_out)
    seconds = design.space.n_pairs * LIST_SECONDS * width_factor(design) / fit.prepared.runner.workers
    warn_slow("The jackknife", seconds, design.space.n_pairs, way_out)

    totals = fit.prepared.tiles.reducer.reduce(partial(_visit, fit.theta, units))
    for tile, _, change, _ in fit.likelihood.observed_pairs.half_known_terms(design.point(fit.theta)):
        add_listed(totals, units.of(tile.i, tile.j), tile.jacobian(), change[3:])
    return fit.factor.T @ totals @ fit.factor


def rough_shares(fit: Optimum, units: Units, active: Ints, scores: Floats, meat: Floats) -> Shares:
    """Shares of the ``active`` units that are good enough to warn by, in time linear in the listed pairs."""
    design = fit.likelihood.design
    if design.space.n_pairs <= _EXACT_PAIRS and units.size * design.k**2 <= _EXACT_VALUES:
        return Shares(exact_shares(fit, units)[active])
    if _are_even(scores, meat):
        return Shares(np.empty((0, *meat.shape)), len(active))
    return _from_linked_pairs(fit, units)


def add_listed(totals: Floats, ends: list[Ints], jacobian: Floats, weights: Floats) -> None:
    """Add J'wJ of listed pairs to the ``totals`` (units, k, k) of each of their ``ends``."""
    weighted = np.einsum("abm,bkm->akm", weights[SQUARE], jacobian)
    for labels in ends:
        _add_products(totals, labels, jacobian, weighted)


def _visit(theta: Floats, units: Units, design: Design, tiles: Iterable[Tile]) -> Floats:
    totals = np.zeros((units.size, design.k, design.k))
    point = design.point(theta)
    for tile in tiles:
        weights = moments(probabilities(point, tile)[1])[3:]
        ends = units.of(tile.i.ravel(), tile.j.ravel())
        if not tile.is_block:
            add_listed(totals, ends, tile.jacobian(), weights)
            continue
        for labels, information in zip(ends, _block_information(tile, weights[SQUARE])):
            _add_rows(totals, labels, information)
    return totals


def _block_information(tile: Tile, w: Floats) -> Iterator[Floats]:
    """J'wJ summed for each row of a block, and then for each column. ``w`` is (3, 3, rows, columns)."""
    layout = tile.design.layout
    edge = len(tile.W)
    rho = edge + layout.rho.stop - layout.rho.start
    J = np.zeros((3, rho + len(tile.V), *tile.shape))  # the pair parameters alone
    J[0, :edge] = tile.W
    J[1, :edge] = tile.W_back
    J[2, edge:rho] = 1.0
    J[2, rho:] = tile.V
    wJ = np.empty_like(J)
    wJ[:, :edge] = w[:, 0, None] * tile.W + w[:, 1, None] * tile.W_back
    wJ[:, edge:] = w[:, 2, None] * J[2, edge:]

    first, second = tile.node_columns
    yield _row_information(first, second, tile.design.k_out, w[:2, :2], J, wJ)
    w_back = w[1::-1, 1::-1].swapaxes(2, 3)
    J_back, wJ_back = (values[_OTHER_END].swapaxes(2, 3) for values in (J, wJ))
    yield _row_information(second, first, tile.design.k_out, w_back, J_back, wJ_back)


def _row_information(own: Floats, partner: Floats, k_out: int, w: Floats, J: Floats, wJ: Floats) -> Floats:
    """(rows, k, k), from matrix products of the weights with node columns, which so never get a pair axis.

    The columns of side 0 are the sender's, and those of side 1 the receiver's. Side a enters predictor a with the
    row's own values, and predictor 1 - a with its partner's.
    """
    k_node, rows = own.shape
    k_pair, columns = J.shape[1::2]
    total = np.empty((rows, k_node + k_pair, k_node + k_pair))
    sides = slice(0, k_out), slice(k_out, k_node)
    for a, b in ((0, 0), (0, 1), (1, 1)):
        own_a = own[sides[a]].T[:, :, None]
        own_b = own[sides[b]].T[:, None, :]
        partner_a = partner[sides[a]].T
        partner_b = partner[sides[b]].T
        products = partner_a[:, :, None] * partner_b[:, None, :]
        block = np.tensordot(w[1 - a, 1 - b], products, 1)
        block += own_a * (own_b * w[a, b].sum(axis=1)[:, None, None] + (w[a, 1 - b] @ partner_b)[:, None, :])
        block += (w[1 - a, b] @ partner_a)[:, :, None] * own_b
        total[:, sides[a], sides[b]] = block
        total[:, sides[b], sides[a]] = block.swapaxes(1, 2)
    for a, side in enumerate(sides):
        block = wJ[a].sum(axis=2)[:, :, None] * own[side].T + wJ[1 - a] @ partner[side].T  # (k_pair, rows, side)
        total[:, k_node:, side] = block.swapaxes(0, 1)
        total[:, side, k_node:] = block.transpose(1, 2, 0)
    left, right = (values.transpose(2, 1, 0, 3).reshape(rows, k_pair, 3 * columns) for values in (J, wJ))
    total[:, k_node:, k_node:] = left @ right.swapaxes(1, 2)
    return total


def _add_products(totals: Floats, labels: Ints, left: Floats, right: Floats) -> None:
    """Add left' right of each listed pair, both (s, k, pairs), to the total of its label.

    Pairs are packed into pieces of one label, which spares forming k x k values for each.
    """
    if not len(labels):
        return
    order = np.argsort(labels, kind="stable")
    in_order = labels[order]
    rank = np.arange(len(labels)) - np.searchsorted(in_order, in_order)
    starts = rank % _PIECE == 0
    slots = np.empty(len(labels), np.intp)
    slots[order] = (np.cumsum(starts) - 1) * _PIECE + rank % _PIECE
    s, k, _ = left.shape
    pieces = np.count_nonzero(starts)

    def packed(values: Floats) -> Floats:
        out = np.zeros((pieces * _PIECE, s, k))
        out[slots] = values.transpose(2, 0, 1)
        return out.reshape(pieces, _PIECE * s, k)

    _add_rows(totals, in_order[starts], packed(left).swapaxes(1, 2) @ packed(right))


def _add_rows(totals: Floats, labels: Ints, values: Floats) -> None:
    """``totals[labels] += values``, for labels that may repeat."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    if len(distinct) == len(labels):
        totals[labels] += values
    else:
        totals[distinct] += np.add.reduceat(values[order], starts)


def _are_even(scores: Floats, meat: Floats) -> bool:
    """Where few units inform a direction, either one of their scores is large, or the meat there is near 0."""
    values, vectors = np.linalg.eigh(meat)
    if values.min(initial=1.0) < _COLLAPSED:
        return False
    standardised = (vectors / np.sqrt(values)).T @ scores
    return bool(np.einsum("ru,ru->u", standardised, standardised).max() < _EVEN_LEVERAGE)


def _from_linked_pairs(fit: Optimum, units: Units) -> Shares:
    """The largest units' shares of the outer products of the scores of the pairs that are not null."""
    observed = fit.likelihood.observed_pairs.observed
    r = fit.factor.shape[1]
    total = np.zeros((r, r))
    sizes = np.empty(len(observed))
    for span, scores in _listed_scores(fit, observed):
        total += scores @ scores.T
        sizes[span] = np.einsum("rm,rm->m", scores, scores)
    ends = units.of(observed.i, observed.j)
    leverage = np.sum([np.bincount(labels, sizes, units.size) for labels in ends], axis=0)
    # A score's product with itself is chance, not dependence, so only products between different pairs count.
    between = leverage**2 - np.sum([np.bincount(labels, sizes**2, units.size) for labels in ends], axis=0)
    between = np.maximum(between, 0.0)

    count = min(_LARGEST_UNITS, max(_EXACT_VALUES // r**2, 1), np.count_nonzero(leverage))
    largest = np.argsort(-between, kind="stable")[:count]
    place = np.full(units.size, count)
    place[largest] = np.arange(count)
    pairs = observed.take(np.any([place[labels] < count for labels in ends], axis=0))
    shares = np.zeros((count + 1, r, r))
    for span, scores in _listed_scores(fit, pairs):
        for labels in units.of(pairs.i[span], pairs.j[span]):
            _add_products(shares, place[labels], scores[None], scores[None])

    values, vectors = np.linalg.eigh(total)
    to_identity = (vectors / np.sqrt(np.maximum(values, 1e-12 * values.max()))) @ vectors.T
    discount = np.sqrt(between[largest]) / np.maximum(leverage[largest], np.finfo(float).tiny)
    shares = to_identity @ shares[:count] @ to_identity * discount[:, None, None]
    rest = place == count
    others = leverage[rest].sum() ** 2 / between[rest].sum() if between[rest].any() else 0.0
    return Shares(shares, others)


def _listed_scores(fit: Optimum, pairs: Observed) -> Iterator[tuple[slice, Floats]]:
    observed_pairs = fit.likelihood.observed_pairs
    point = observed_pairs.design.point(fit.theta)
    for span in spans(len(pairs), len(fit.factor)):
        tile, _, residual = observed_pairs.pair_contributions(point, Chunk(pairs.i[span], pairs.j[span]))
        yield span, fit.factor.T @ listed_statistics(tile, residual)
