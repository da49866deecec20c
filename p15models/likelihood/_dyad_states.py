"""The four states of a pair: null, i -> j only, j -> i only, and mutual, always in that order."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Array, Bools, Floats
from p15models.pairs._design import Point
from p15models.pairs._fixed import FREE
from p15models.pairs._tile import Tile, scratch

# The statistics (A_ij, A_ji, A_ij A_ji) of each state.
STATISTICS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]])
# The order in which a symmetric 3 x 3 matrix over those statistics is stored as six arrays.
SIX = ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2), (2, 2))
SQUARE = np.array([[0, 2, 3], [2, 1, 4], [3, 4, 5]])

_LARGEST_PAIR_TERM = 100  # beyond it, a product of weights could overflow
_UNDERFLOWING = 1e-200  # a sum of weights this small may have lost some of them


def predictors(point: Point, tile: Tile) -> Floats:
    """(eta_ij, eta_ji, r_ij), of shape (3, *pairs)."""
    out = np.empty((3, *tile.shape))
    out[0] = point.sender[tile.i] + point.receiver[tile.j] + _combine(point.edge, tile.W)
    out[1] = point.sender[tile.j] + point.receiver[tile.i] + _combine(point.edge, tile.W_back)
    out[2] = point.rho + _combine(point.recip, tile.V)
    return out


def log_weights(eta: Floats) -> Floats:
    """The states' log weights (4, *pairs), from `predictors`."""
    return np.stack([np.zeros_like(eta[0]), eta[0], eta[1], eta.sum(axis=0)])


def compatible(forward: Array, backward: Array) -> Bools:
    """The states (4, *pairs) that agree with two edges, each 0, 1 or `UNKNOWN`."""
    forward_may_be = [forward != 1, forward != 0]
    backward_may_be = [backward != 1, backward != 0]
    return np.stack([there & back for back in backward_may_be for there in forward_may_be])


def decided_edges(point: Point, tile: Tile) -> Array | None:
    """(2, *pairs): 0 or 1 where i -> j or j -> i is fixed, or else decided by infinite node effects, or `FREE`.

    It is None if nothing here is decided.
    """
    if point.limits is None:
        return tile.fixed
    if not any(level[side].any() for level in point.limits for side in (tile.i, tile.j)):
        return tile.fixed
    out, into = point.limits
    levels = np.stack([out[tile.i] + into[tile.j], out[tile.j] + into[tile.i]])
    decided = np.where(levels == 0, np.int8(FREE), levels > 0)
    return decided if tile.fixed is None else np.where(tile.fixed == FREE, decided, tile.fixed)


def possible(point: Point, tile: Tile) -> Bools | None:
    """The states that fixed edges and infinite node effects leave open, or None if that is all of them."""
    decided = decided_edges(point, tile)
    return None if decided is None else compatible(*decided)


def normalise(eta: Floats, allowed: Bools | None = None) -> tuple[Floats, Floats]:
    """log k and the probabilities of the states, for predictors of any size."""
    logs = log_weights(eta)
    if allowed is not None:
        logs[~allowed] = -np.inf
    log_k = np.logaddexp(logs[0], np.logaddexp(np.logaddexp(logs[1], logs[2]), logs[3]))
    return log_k, np.exp(logs - log_k)


def probabilities(point: Point, tile: Tile, given: Bools | None = None) -> tuple[Floats, Floats]:
    """log k (*pairs) and the states' probabilities (4, *pairs), among the ``given`` states.

    Skipped pairs come out as surely null. Both results are scratch: the next call overwrites them.
    """
    if tile.fixed is None and given is None:
        P = _weights(point, tile, point.weights_of(tile.i, tile.j))
        if P is not None:
            return _among_all(P, tile)
    allowed = _allowed(point, tile, given)
    P = _weights(point, tile, point.weights)
    if P is not None:
        P[0] = 1.0
        P *= allowed
        k = np.add.reduce(P, axis=0, out=scratch("log_k", tile.shape))
        if k.min() >= _UNDERFLOWING:
            P /= k
            return np.log(k, out=k), P
    return normalise(predictors(point, tile), allowed)


def _among_all(P: Floats, tile: Tile) -> tuple[Floats, Floats]:
    """`probabilities` in place, from the `_weights` of pairs that may be null. log1p keeps the digits of a tiny z."""
    if tile.skip is not None:
        np.copyto(P[1:], 0.0, where=tile.skip)
    np.add(P[1], P[2], out=P[0])
    P[0] += P[3]
    log_k = np.log1p(P[0], out=scratch("log_k", tile.shape))
    P[0] += 1.0
    np.reciprocal(P[0], out=P[0])
    P[1:] *= P[0]
    return log_k, P


def _allowed(point: Point, tile: Tile, given: Bools | None) -> Bools:
    """The states that are both possible and ``given``. A skipped pair can only be null."""
    allowed = possible(point, tile)
    if allowed is None:
        allowed = np.ones((4, *tile.shape), bool)
    if given is not None:
        allowed &= given
    if tile.skip is not None:
        allowed[0] |= tile.skip
        allowed[1:] &= ~tile.skip
    return allowed


def means(P: Floats) -> Floats:
    """The means (p, q, m) of the three statistics: (3, *pairs)."""
    return np.stack([P[1] + P[3], P[2] + P[3], P[3]])


def moments(P: Floats, out: Floats | None = None) -> Floats:
    """The three means, then the `SIX` covariances, of shape (9, *pairs). Without ``out``, they are scratch.

    Complements are sums of probabilities, never 1 - p, so they stay accurate when p is near 1.
    """
    if out is None:
        out = scratch("moments", (9, *P.shape[1:]))
    np.add(P[1:3], P[3], out=out[0:2])  # p and q
    np.add(P[2:0:-1], P[0], out=out[6:8])  # 1 - p and 1 - q, for now
    np.multiply(out[0:2], out[6:8], out=out[3:5])  # pp and qq
    np.multiply(P[0], P[3], out=out[5])
    out[5] -= np.multiply(P[1], P[2], out=out[2])  # pq
    np.add(out[6], P[1], out=out[8])  # 1 - m, for now
    out[6:9] *= P[3]  # pm, qm and mm
    out[2] = P[3]  # m
    return out


def centred(P: Floats) -> Floats:
    """Each state's statistics less their means, for listed pairs: (4, 3, pairs)."""
    not_p = P[0] + P[2]
    not_q = P[0] + P[1]
    complements = np.stack([not_p, not_q, not_p + P[1]])
    return np.where(STATISTICS[:, :, None] > 0, complements, -means(P))


def one_edge_information(P: Floats, forward: Bools) -> Floats:
    """The `SIX` weights of the expected information of pairs in which only one edge is seen.

    ``forward`` says whether that edge is i -> j.
    """
    w = moments(P)[3:]
    with_seen = np.where(forward, w[SQUARE[0]], w[SQUARE[1]])
    variance = np.where(forward, w[0], w[1])
    return products(with_seen) / np.where(variance > 0, variance, 1.0)


def products(u: Floats) -> Floats:
    """The `SIX` products of three arrays."""
    return np.stack([u[a] * u[b] for a, b in SIX])


def _combine(coefficients: Floats, columns: Floats, out: Floats | None = None) -> Floats:
    out = np.empty(columns.shape[1:]) if out is None else out
    if len(coefficients) == 1:
        return np.multiply(columns[0], coefficients[0], out=out)
    np.dot(coefficients, columns.reshape(len(coefficients), out.size), out=out.reshape(-1))
    return out


def _weights(point: Point, tile: Tile, node_weights: tuple[Floats, Floats] | None) -> Floats | None:
    """The weights of the three linked states in rows 1 to 3, or None if they could overflow."""
    if node_weights is None:
        return None
    a, b = node_weights
    P = scratch("states", (4, *tile.shape))

    def exponential(coefficients: Floats, columns: Floats) -> bool:
        if _combine(coefficients, columns, out=P[0]).max() > _LARGEST_PAIR_TERM:
            return False
        np.exp(P[0], out=P[0])
        return True

    if tile.is_block:  # both outer products as one matrix product, which is faster than broadcasting
        left = np.zeros((2, tile.shape[0], 2))
        left[0, :, 0] = a[tile.i[:, 0]]
        left[1, :, 1] = b[tile.i[:, 0]]
        right = np.concatenate([b[tile.j], a[tile.j]])
        np.dot(left.reshape(-1, 2), right, out=P[1:3].reshape(-1, tile.shape[1]))
    else:
        np.multiply(a[tile.i], b[tile.j], out=P[1])
        np.multiply(b[tile.i], a[tile.j], out=P[2])
    if len(point.edge):
        if not exponential(point.edge, tile.W):
            return None
        P[1] *= P[0]
        if tile.W_back is not tile.W and not exponential(point.edge, tile.W_back):
            return None
        P[2] *= P[0]
    np.multiply(P[1], P[2], out=P[3])
    P[3] *= np.exp(point.rho)
    if len(point.recip):
        if not exponential(point.recip, tile.V):
            return None
        P[3] *= P[0]
    return P
