"""The likelihood of a batch's pairs, given the effects, and the maps between pairs, effects and coefficients.

A pair has three predictors (eta_ij, eta_ji, r_ij). They are J theta + Z a, for coefficients theta and effects a. Its
log-likelihood is log k over the states that agree with what was seen, less log k over all that are possible.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.estimation.node_effects.p2._blocks import Batch
from p15models.likelihood._dyad_states import SIX, SQUARE, STATISTICS, compatible, means, moments, normalise, possible
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._space import Chunk
from p15models.pairs._tile import Tile

SAFE_PREDICTOR = 200.0  # three times this is still in the range of exp


@dataclass(frozen=True, eq=False)
class PairStates:
    """The pairs' log-likelihoods, and their derivatives by the predictors, ``residuals`` (3, pairs).

    ``P`` holds the probabilities of the states, and ``P_seen`` those of the half-known pairs given their known edge.
    """

    loglike: Floats
    residuals: Floats
    P: Floats
    P_seen: Floats


class BatchPairs:
    """A batch with its design columns and its observed edges."""

    def __init__(self, batch: Batch, observed_pairs: ObservedPairs) -> None:
        self.batch = batch
        design = observed_pairs.design
        self._k_eta = design.k_eta
        self._n_pairs = len(batch.i)
        tile = Tile.of(design, Chunk(batch.i, batch.j))
        J = tile.jacobian()
        self._eta_columns = np.concatenate([J[0, : design.k_eta], J[1, : design.k_eta]], axis=1)
        self._r_columns = J[2, design.k_eta :].copy()

        self._possible = possible(design.point(np.zeros(design.k)), tile)
        seen = compatible(*observed_pairs.observed.edges_at(batch.i, batch.j))
        if self._possible is not None:
            seen &= self._possible
        is_open = seen.sum(axis=0) > 1
        self._half_known = np.flatnonzero(is_open)
        self._seen_states = seen[:, self._half_known]
        self._statistics = STATISTICS.T @ (seen & ~is_open)

    def predictors(self, theta: Floats) -> Floats:
        """J theta: (3, pairs)."""
        eta = theta[: self._k_eta] @ self._eta_columns
        r = theta[self._k_eta :] @ self._r_columns
        return np.concatenate([eta, r]).reshape(3, -1)

    def to_coefficients(self, values: Floats) -> Floats:
        """J' values, for (3, pairs)."""
        return np.concatenate([self._eta_columns @ values[:2].ravel(), self._r_columns @ values[2]])

    def to_coefficients_by_block(self, values: Floats) -> Floats:
        """`to_coefficients` for each block: (blocks, k)."""
        on_eta = (self._by_edge * values[:2]).sum(axis=1)
        return np.array([self.by_block(row) for row in (*on_eta, *(self._r_columns * values[2]))]).T

    def by_block(self, values: Floats) -> Floats:
        return np.bincount(self.batch.block_of_pair, values, len(self.batch.effects)).astype(float)

    def from_effects(self, effects: Floats) -> Floats:
        """Z a, for (blocks, size)."""
        return (self._incidence @ effects.ravel()).reshape(3, -1)

    def to_effects(self, values: Floats) -> Floats:
        """Z' values, for (3, pairs)."""
        return (self._incidence_transposed @ values.ravel()).reshape(self.batch.effects.shape)

    def states(self, eta: Floats) -> PairStates:
        log_k, P = _normalise(eta, self._possible)
        loglike = np.einsum("ap,ap->p", self._statistics, eta)
        loglike -= log_k
        residuals = self._statistics - P[3]
        residuals[:2] -= P[1:3]
        P_seen = P[:, :0]
        if len(self._half_known):
            log_k_seen, P_seen = _normalise(eta[:, self._half_known], self._seen_states)
            loglike[self._half_known] += log_k_seen
            residuals[:, self._half_known] += means(P_seen)
        return PairStates(loglike, residuals, P, P_seen)

    def weights(self, states: PairStates, as_if_known: bool = False) -> Floats:
        """Minus the `SIX` second derivatives by the predictors. ``as_if_known`` makes them positive semi-definite."""
        weights = moments(states.P)[3:].copy()
        if len(self._half_known) and not as_if_known:
            weights[:, self._half_known] -= moments(states.P_seen)[3:]
        return weights

    def effect_information(self, weights: Floats) -> Floats:
        """Z' w Z: (blocks, size, size)."""
        used, assembly, _ = self._assembly
        half = (assembly @ weights[used].ravel()).reshape(-1, self.batch.size, self.batch.size)
        return half + half.swapaxes(1, 2)

    def coefficient_information(self, weights: Floats) -> tuple[Floats, Floats]:
        """J' w J (k, k), and Z' w J (blocks, size, k)."""
        k = self._k_eta + len(self._r_columns)
        weighted = np.empty((k, 3, self._n_pairs))
        np.einsum("cbp,abp->cap", self._by_edge, weights[SQUARE[:, :2]], out=weighted[: self._k_eta])
        np.multiply(self._r_columns[:, None], weights[SQUARE[2]], out=weighted[self._k_eta :])
        on_eta = self._eta_columns @ weighted[:, :2].reshape(k, -1).T
        on_r = self._r_columns @ weighted[:, 2].T
        cross = np.stack([self.to_effects(column) for column in weighted], axis=-1)
        return np.vstack([on_eta, on_r]), cross

    def determinant_slopes(self, states: PairStates, covariance: Floats) -> Floats:
        """The derivatives (3, pairs) by the predictors of tr(covariance Z' w Z) / 2, where only w varies."""
        used, _, gathering = self._assembly
        leverage = np.zeros((6, self._n_pairs))
        leverage[used] = (gathering @ covariance.ravel()).reshape(len(used), -1)
        slopes = _third_cumulants(states.P, leverage)
        if len(self._half_known):
            slopes[:, self._half_known] -= _third_cumulants(states.P_seen, leverage[:, self._half_known])
        return slopes

    @property
    def _by_edge(self) -> Floats:
        return self._eta_columns.reshape(self._k_eta, 2, self._n_pairs)

    @cached_property
    def _incidence_transposed(self) -> sparse.csr_matrix:
        first = self.batch.block_of_pair * self.batch.size
        places = [first + slots for slots in self.batch.slots]
        return _by_columns(places, [np.ones(len(slots)) for slots in places], self.batch.effects.size).tocsr()

    @cached_property
    def _incidence(self) -> sparse.csc_matrix:
        return self._incidence_transposed.T

    @cached_property
    def _assembly(self) -> tuple[list[int], sparse.csc_matrix, sparse.csr_matrix]:
        """Those of the `SIX` weights that reach any effects, their map to half of Z' w Z, and its transpose."""
        batch = self.batch
        first = batch.block_of_pair * batch.size**2
        used = []
        places = []
        values = []
        for at, (a, b) in enumerate(SIX):
            rows, columns = np.indices((len(batch.slots[a]), len(batch.slots[b]))).reshape(2, -1)
            share = np.ones(len(rows))
            if a == b:  # the transpose supplies the lower triangle, and doubles the diagonal
                upper = rows <= columns
                rows = rows[upper]
                columns = columns[upper]
                share = np.where(rows == columns, 0.5, 1.0)
            if len(rows):
                used.append(at)
                places.append(first + batch.slots[a][rows] * batch.size + batch.slots[b][columns])
                values.append(share)
        assembly = _by_columns(places, values, len(batch.effects) * batch.size**2)
        return used, assembly, assembly.T


def _by_columns(places: Sequence[Ints], values: Sequence[Floats], n_rows: int) -> sparse.csc_matrix:
    """A column for each pair in each of ``places`` (entries, pairs), with the same ``values`` for every pair."""
    n_pairs = places[0].shape[1]
    data = np.concatenate([np.tile(value, n_pairs) for value in values])
    rows = np.concatenate([place.T.ravel() for place in places])
    lengths = np.repeat([len(value) for value in values], n_pairs)
    return sparse.csc_matrix((data, rows, np.concatenate([[0], np.cumsum(lengths)])), (n_rows, len(lengths)))


def _normalise(eta: Floats, allowed: Bools | None) -> tuple[Floats, Floats]:
    """`normalise`, several times faster where nothing can overflow."""
    if not np.abs(eta).max(initial=0.0) < SAFE_PREDICTOR:
        return normalise(eta, allowed)
    P: Array = np.empty((4, eta.shape[1]))
    P[0] = 1.0
    np.exp(eta, out=P[1:])
    P[3] *= P[1]
    P[3] *= P[2]
    if allowed is not None:
        P *= allowed
    total = P.sum(axis=0)
    P *= 1 / total
    return np.log(total), P


def _third_cumulants(P: Floats, leverage: Floats) -> Floats:
    """The derivatives by the predictors of the sum of the `SIX` covariances of the statistics, times ``leverage``.

    That sum is E Q(t) - Q(E t) for a quadratic form Q, so its derivative is the covariance of t with the function
    Q(t) - t . grad Q(E t), which ``by_state`` holds. It is 0 in the null state.
    """
    pp, qq, pq, pm, qm, mm = leverage
    p, q, m = means(P)
    by_state = np.empty((3, P.shape[1]))
    by_state[0] = pp - (2 * pp * p + pq * q + pm * m)
    by_state[1] = qq - (2 * qq * q + pq * p + qm * m)
    by_state[2] = by_state[0] + by_state[1] + pq + pm * (1 - p) + qm * (1 - q) + mm * (1 - 2 * m)
    by_state *= P[1:]
    by_state -= P[1:] * by_state.sum(axis=0)
    by_state[:2] += by_state[2]
    return by_state
