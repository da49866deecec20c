"""The gradient of Jeffreys' penalty, from each pair's leverage."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.likelihood._dyad_states import centred, means, probabilities
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._sums import Sums, summed_statistics
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._reducer import TileReducer
from p15models.pairs._tile import Tile


def add_adjustment(
    total: Sums,
    observed_pairs: ObservedPairs,
    point: Point,
    spread: ParamCovariance,
    reducer: TileReducer | None = None,
) -> None:
    """Add the gradient to ``total.vector``, and to ``total.nodes`` (2, n) that for out and in effects.

    The ``reducer`` of a prepared design brings its threads or its cluster.
    """
    design = observed_pairs.design
    node_rows = 0 if total.nodes is None else len(total.nodes)
    list_width = None if spread.takes_blocks else 3 * design.k
    visit = partial(_sum_whole_pairs, point, spread, node_rows)
    total += (reducer or TileReducer(design)).reduce(visit, list_width=list_width)
    add_half_known_adjustment(total, observed_pairs, point, spread)


def add_half_known_adjustment(
    total: Sums, observed_pairs: ObservedPairs, point: Point, spread: ParamCovariance
) -> None:
    """Mend a gradient that took both edges of every pair for known."""
    for part, tile in observed_pairs.tiles(observed_pairs.observed.half_known):
        H = spread.of_pairs(tile)
        P = probabilities(point, tile)[1]
        _add_slopes(total, tile, one_edge_slopes(P, H, part.backward == UNKNOWN) - whole_pair_slopes(P, H))


def whole_pair_slopes(P: Floats, H: Floats) -> Floats:
    """The derivatives (3, *pairs) of tr(H w) / 2 by the predictors, where w is the covariance of a pair's statistics.

    Each is half the covariance of one statistic with the leverage (t - u)' H (t - u) of the pair's state t.
    """
    u = means(P)
    pull = np.einsum("ab...,b...->a...", H, u)
    # Half of each linked state's leverage less that of the null state, times the state's chance.
    forward = P[1] * (H[0, 0] / 2 - pull[0])
    backward = P[2] * (H[1, 1] / 2 - pull[1])
    mutual = P[3] * ((H[0, 0] + H[1, 1] + H[2, 2]) / 2 + H[0, 1] + H[0, 2] + H[1, 2] - pull.sum(axis=0))
    # Complements are sums of probabilities, as in `moments`.
    not_p = P[0] + P[2]
    not_q = P[0] + P[1]
    slopes = np.empty_like(u)
    slopes[0] = not_p * (forward + mutual) - u[0] * backward
    slopes[1] = not_q * (backward + mutual) - u[1] * forward
    slopes[2] = (not_p + P[1]) * mutual - u[2] * (forward + backward)
    return slopes


def one_edge_slopes(P: Floats, H: Floats, forward: Bools) -> Floats:
    """The same for listed pairs with w = v v' / var, where v is the covariance with the one edge that is seen."""
    c = centred(P)
    seen = np.where(forward, c[:, 0], c[:, 1])
    v = np.einsum("sm,sam->am", P * seen, c)
    variance = (P * seen**2).sum(axis=0)
    variance = np.where(variance > 0, variance, 1.0)
    Hv = np.einsum("abm,bm->am", H, v) / variance
    weight = 2 * np.einsum("am,sam->sm", Hv, c) - (Hv * v).sum(axis=0) * seen / variance
    return np.einsum("sm,sam->am", P * seen * weight, c) / 2


def _sum_whole_pairs(
    point: Point, spread: ParamCovariance, node_rows: int, design: Design, tiles: Iterable[Tile]
) -> Sums:
    total = Sums.zero(design, node_rows)
    for tile in tiles:
        H = spread.of_pairs(tile)
        _add_slopes(total, tile, whole_pair_slopes(probabilities(point, tile)[1], H))
    return total


def _add_slopes(total: Sums, tile: Tile, slopes: Floats) -> None:
    at_i, at_j = tile.margins(slopes[:2])
    total.vector += summed_statistics(tile, slopes, at_i, at_j)
    if total.nodes is not None:
        tile.scatter(total.nodes, at_i, at_j[::-1])
