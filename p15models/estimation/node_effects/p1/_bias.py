"""The leading bias of p1's estimates, which comes from estimating two effects for each node.

It is minus the Newton step on the gradient of Jeffreys' penalty. A pair adds to that gradient half the third
cumulants of its statistics, contracted with the covariance H of its estimated (eta_ij, eta_ji, r_ij).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import moments, probabilities
from p15models.likelihood._sums import Sums, pair_statistics
from p15models.pairs._design import Design, Point
from p15models.pairs._tile import Tile


def noise_slopes(weights: Floats, forward: Floats | float, backward: Floats | float, both: Floats | float) -> Floats:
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


def noise_on_tiles(point: Point, noise: Floats, design: Design, tiles: Iterable[Tile]) -> Sums:
    """The gradient by the columns' coefficients, and in ``nodes`` (2, rows) by the effects.

    ``noise`` (3, rows) holds the variances of each row's out and in effects, and their covariance.
    """
    total = Sums.zero(design, 2)
    assert total.nodes is not None
    out, into, both = noise
    for tile in tiles:
        i = tile.i
        j = tile.j
        weights = moments(probabilities(point, tile)[1])
        slopes = noise_slopes(weights, out[i] + into[j], into[i] + out[j], both[i] + both[j])
        at_i, at_j = tile.margins(slopes[:2])
        tile.scatter(total.nodes, at_i, at_j[::-1])
        total.vector[design.k_node :] += pair_statistics(tile, slopes).reshape(-1, slopes[0].size).sum(axis=1)
    total.vector[: design.k_out] = total.nodes[0] @ design.nodes[:, : design.k_out]
    total.vector[design.k_out : design.k_node] = total.nodes[1] @ design.nodes[:, design.k_out :]
    return total
