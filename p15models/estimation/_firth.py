"""The gradient of Jeffreys' penalty, from each pair's leverage."""

from __future__ import annotations

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats
from p15models.estimation._param_covariance import ParamCovariance
from p15models.likelihood._dyad_states import centred, probabilities
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._sums import Sums
from p15models.pairs._design import Point
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._tile import Tile


def add_adjustment(total: Sums, observed_pairs: ObservedPairs, point: Point, spread: ParamCovariance) -> None:
    """Add the gradient to ``total.vector``, and to ``total.nodes`` (2, n) that for out and in effects."""
    design = observed_pairs.design

    def add(tile: Tile, slope: Floats) -> None:
        total.vector += np.einsum("akm,am->k", tile.jacobian(), slope)
        if total.nodes is not None:
            tile.scatter(total.nodes, slope[:2], slope[1::-1])

    with one_pass(design.space.n_pairs) as bar:
        for chunk in design.space.lists(width=3 * design.k):
            tile = Tile.of(design, chunk)
            add(tile, _whole_pair(probabilities(point, tile)[1], spread.of_pairs(tile)))
            bar.advance(len(chunk.i))
    for part, tile in observed_pairs.tiles(observed_pairs.observed.half_known):
        P, H = probabilities(point, tile)[1], spread.of_pairs(tile)
        add(tile, _one_edge(P, H, part.backward == UNKNOWN) - _whole_pair(P, H))


def _whole_pair(P: Floats, H: Floats) -> Floats:
    """The derivatives (3, pairs) of tr(H w) / 2, where w is the covariance of a pair's statistics."""
    c = centred(P)
    leverage = np.einsum("sam,sam->sm", c, np.einsum("abm,sbm->sam", H, c))
    return np.einsum("sm,sam->am", P * leverage, c) / 2


def _one_edge(P: Floats, H: Floats, forward: Bools) -> Floats:
    """The same with w = v v' / var, where v is the covariance with the one edge that is seen."""
    c = centred(P)
    seen = np.where(forward, c[:, 0], c[:, 1])
    v, variance = np.einsum("sm,sam->am", P * seen, c), (P * seen**2).sum(axis=0)
    variance = np.where(variance > 0, variance, 1.0)
    Hv = np.einsum("abm,bm->am", H, v) / variance
    weight = 2 * np.einsum("am,sam->sm", Hv, c) - (Hv * v).sum(axis=0) * seen / variance
    return np.einsum("sm,sam->am", P * seen * weight, c) / 2
