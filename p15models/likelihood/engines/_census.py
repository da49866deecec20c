"""The engine for designs without covariates, in which pairs differ only in their fixed edges."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import SQUARE, compatible, means, moments, normalise, products
from p15models.likelihood._sums import Sums
from p15models.pairs._counts import partner_counts
from p15models.pairs._design import Design
from p15models.pairs._fixed import FREE


class CensusEngine:
    """Sums over all pairs as one pair of each kind times their number."""

    name = "census"
    reducer = None

    def __init__(self, design: Design) -> None:
        self.design = design
        self._jacobian = np.array([[1.0, 0], [1, 0], [0, 1]])[:, : design.k]
        if design.fixed is None:
            self._partners = design.space.partners[None]  # (kinds, n)
            self._allowed = np.ones((4, 1), bool)
        else:
            counts = partner_counts(design)
            forward, backward = np.nonzero(counts.any(axis=2))
            values = np.array([0, 1, FREE])
            self._partners = counts[forward, backward]
            self._allowed = compatible(values[forward], values[backward])
        self._pairs = self._partners.sum(axis=1) / 2  # each pair is seen from both of its nodes

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        log_k, P = self._states(theta)
        weights = moments(P)
        return self._sums(float(log_k @ self._pairs), weights, weights[[0, 1, 3, 4]])

    def null_scores(self, theta: Floats) -> Sums:
        u = means(self._states(theta)[1])
        return self._sums(0.0, np.concatenate([u, products(u)]), self._jacobian.T @ u)

    def column_bounds(self) -> Floats:
        return np.ones(self.design.k)[self.design.layout.pair]

    def rough(self) -> list[CensusEngine]:
        return []

    def seconds(self, theta: Floats) -> float:
        return 0.0

    def _states(self, theta: Floats) -> tuple[Floats, Floats]:
        eta = np.outer(self._jacobian @ theta, np.ones(len(self._pairs)))
        return normalise(eta, self._allowed)

    def _sums(self, value: float, weights: Floats, by_node: Floats) -> Sums:
        """From the nine ``weights`` of each kind of pair, and what it adds to the totals of its first node."""
        J = self._jacobian
        total = weights @ self._pairs
        return Sums(value, total[:3] @ J, J.T @ total[3:][SQUARE] @ J, by_node @ self._partners)
