"""The leading bias of p1's estimates, which comes from estimating two effects for each node.

It is minus the Newton step on the gradient of Jeffreys' penalty. A pair adds to that gradient half the third
cumulants of its statistics, contracted with the covariance H of its estimated (eta_ij, eta_ji, r_ij).
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects._pair_sums import MeshSummer, PairSummer
from p15models.likelihood._dyad_states import moments, probabilities
from p15models.likelihood._sums import Sums, summed_statistics
from p15models.likelihood.engines.mesh._likelihood import Jacobian
from p15models.likelihood.engines.mesh._pair_sums import PairSums
from p15models.likelihood.engines.mesh._pairs import Columns, Pairs
from p15models.pairs._design import Design, Point
from p15models.pairs._tile import Tile


def noise_gradient(summer: PairSummer, point: Point, noise: Floats) -> Sums:
    """The part of the gradient that the noise in each row's own effects makes, if all pairs are fully known.

    ``noise`` (3, rows) holds the variances of the out and in effects, and their covariance. The gradient is by the
    columns' coefficients, and in ``nodes`` (2, rows) by the effects.
    """
    if isinstance(summer, MeshSummer):
        return _on_mesh(summer.at(point), noise)
    return summer.reducer.reduce(partial(_on_tiles, point, noise))


def _slopes(weights: Floats, forward: Floats | float, backward: Floats | float, both: Floats | float) -> Floats:
    """The gradient by (eta_ij, eta_ji, r_ij), of shape (3, *pairs), from the nine `moments` in ``weights``.

    H has the variances ``forward`` of eta_ij and ``backward`` of eta_ji, their covariance ``both``, and nothing else.
    """
    p, q, _, pp, qq, pq, pm, qm, mm = weights
    # The square of an edge is the edge, so the quadratic form in H is linear in the three statistics.
    on_forward = forward * (0.5 - p) - both * q
    on_backward = backward * (0.5 - q) - both * p
    slopes = np.empty((3, *p.shape))
    for slope, (with_forward, with_backward, with_mutual) in zip(slopes, [(pp, pq, pm), (pq, qq, qm), (pm, qm, mm)]):
        np.multiply(on_forward, with_forward, out=slope)
        slope += on_backward * with_backward
        slope += both * with_mutual
    return slopes


def _on_tiles(point: Point, noise: Floats, design: Design, tiles: Iterable[Tile]) -> Sums:
    total = Sums.zero(design, 2)
    assert total.nodes is not None
    out, into, both = noise
    for tile in tiles:
        i = tile.i
        j = tile.j
        weights = moments(probabilities(point, tile)[1])
        slopes = _slopes(weights, out[i] + into[j], into[i] + out[j], both[i] + both[j])
        at_i, at_j = tile.margins(slopes[:2])
        tile.scatter(total.nodes, at_i, at_j[::-1])
        total.vector += summed_statistics(tile, slopes, at_i, at_j)
    return total


def _on_mesh(sums: PairSums, noise: Floats) -> Sums:
    """The slopes are linear in the noise of the two ends, so sum them for unit noise and weight each end."""
    design = sums.design
    jacobian = Jacobian.of(sums)

    def kernel(pairs: Pairs) -> Floats:
        weights = moments(pairs.probabilities())
        return np.concatenate([_slopes(weights, *unit) for unit in np.eye(3)])

    def combine(totals: Floats, columns: Columns) -> Floats:
        """Nine rows to weight by the row's own noise, three for its partners', and their part in the pair columns."""
        by_noise = totals.reshape(3, 3, *totals.shape[1:])  # (entry of H, slope, weight, ...)
        of_partners = by_noise[0, :, 1] + by_noise[1, :, 2] + by_noise[2, :, 3]
        return np.concatenate([totals[:, 0], of_partners, jacobian.on_columns(of_partners, columns)])

    out, into, both = noise
    weights = np.array([np.ones(design.n), into, out, both])  # a partner's in effect is in eta_ij
    own, of_partners, in_columns = np.split(sums.sweep(kernel, weights[:, None], combine)[0][:, 0], [9, 12])
    slopes = np.einsum("hn,hsn->sn", noise, own.reshape(3, 3, -1)) + of_partners
    vector = np.einsum("sf,sfk->k", slopes @ sums.features, sums.loadings)
    vector[design.k_node :] += in_columns.sum(axis=1)  # each end is the partner once
    return Sums(0.0, vector, np.zeros((design.k, design.k)), slopes[:2])
