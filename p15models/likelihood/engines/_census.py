"""The engine for designs without covariates, in which all pairs are alike."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import SQUARE, means, moments, normalise, products
from p15models.likelihood._sums import Sums
from p15models.pairs._design import Design


class CensusEngine:
    """Sums over all pairs as one pair times their number."""

    name = "census"

    def __init__(self, design: Design) -> None:
        self.design = design
        self._jacobian = np.array([[1.0, 0], [1, 0], [0, 1]])[:, : design.k]

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        log_k, P = normalise(self._jacobian @ theta[:, None])
        weights = moments(P)[:, 0]
        return self._sums(float(log_k[0]), weights, weights[[0, 1, 3, 4]])

    def null_scores(self, theta: Floats) -> Sums:
        u = means(normalise(self._jacobian @ theta[:, None])[1])[:, 0]
        return self._sums(0.0, np.concatenate([u, products(u)]), u @ self._jacobian)

    def column_bounds(self) -> Floats:
        return np.zeros(0)

    def rough(self) -> list[CensusEngine]:
        return []

    def seconds(self, theta: Floats) -> float:
        return 0.0

    def _sums(self, value: float, weights: Floats, by_node: Floats) -> Sums:
        J, space = self._jacobian, self.design.space
        vector, matrix = weights[:3] @ J, J.T @ weights[3:][SQUARE] @ J
        count = float(space.n_pairs)
        return Sums(count * value, count * vector, count * matrix, np.outer(by_node, space.partners))
