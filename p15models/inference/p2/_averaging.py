"""The chances of a pair's states, averaged over normal effects.

Fresh effects shift a pair's three predictors (eta_ij, eta_ji, r_ij) by a normal vector, which is integrated by a
Gauss-Hermite rule along its principal axes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import roots_hermitenorm

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU, GROUP_RHO, IN, OUT
from p15models.likelihood._dyad_states import STATISTICS

# A chance has poles at pi / spread from the real line, where spread is the most that one standard deviation along an
# axis changes a log odds. So the error of n points is about exp(-2 pi sqrt(n) / spread), and these keep it near 1e-6.
POINTS_PER_SQUARED_SPREAD = 5.0
FEWEST_POINTS = 7
MOST_POINTS = 250
NEGLIGIBLE = 1e-11  # a point that adds less than this share to any chance is left out
LOWEST_LOG = -300.0  # squares of weights stay in range
VALUES_AT_ONCE = 200_000  # pairs times points, to stay in cache


def shift_covariance(covariance: Floats, first: bool = True, second: bool = True, group: bool = True) -> Floats:
    """The covariance (..., 3, 3) of the shift, from that of the effects (..., 4, 4), and which of them are fresh."""
    loadings = np.zeros((3, 3, 4))  # for node i, node j and the group: the kinds that add to each predictor
    loadings[0, [0, 1], [OUT, IN]] = first
    loadings[1, [0, 1], [IN, OUT]] = second
    loadings[2, [0, 1, 2], [GROUP_MU, GROUP_MU, GROUP_RHO]] = group
    return np.einsum("uak,...kl,ubl->...ab", loadings, covariance, loadings)


@dataclass(frozen=True, eq=False)
class ShiftRule:
    """Points ``z`` (m, 3) with ``weights``, along ``axes`` whose standard deviations are ``scales``."""

    weights: Floats
    z: Floats
    axes: Floats
    scales: Floats

    @classmethod
    def of(cls, covariance: Floats) -> ShiftRule:
        variances, axes = np.linalg.eigh(covariance)
        scales = np.sqrt(np.where(variances > 1e-14 * variances.max(), variances, 0.0))
        spreads = np.ptp(STATISTICS @ axes, axis=0) * scales
        points, weights = zip(*(_gauss_hermite(spread) for spread in spreads))
        z = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, 3)
        products = reduce(np.multiply.outer, weights).ravel()
        # A rare state's chance is an average of exp(its shift), which lives in the tail.
        tilted = products[:, None] * np.exp(np.minimum((z * scales) @ axes.T @ STATISTICS.T, -LOWEST_LOG))
        kept = (tilted / tilted.sum(axis=0)).max(axis=1) > NEGLIGIBLE
        return cls(products[kept] / products[kept].sum(), z[kept], axes, scales)

    @cached_property
    def shifts(self) -> Floats:
        return (self.z * self.scales) @ self.axes.T

    def shift_slopes(self, changes: Floats) -> Floats:
        """How the `shifts` move, (changes, m, 3), with each of some ``changes`` (changes, 3, 3) of the covariance."""
        sums = self.scales[:, None] + self.scales
        of_root = (self.axes.T @ changes @ self.axes) / np.where(sums > 0, sums, np.inf)
        return self.z @ of_root @ self.axes.T

    def average(self, P: Floats) -> Floats:
        """The average of the states' chances (4, pairs), from those without a shift."""
        return self.average_with_slopes(P, np.empty((0, len(self.z), 3)))[0]

    def average_with_slopes(self, P: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """`average`, and its derivatives (moves, 4, pairs) as the shifts change by each of ``moves`` (moves, m, 3).

        A shift multiplies each state's weight by a factor that all pairs share. So the sums over the points are matrix
        products with powers of each pair's normalising sum.
        """
        logs = self.shifts @ STATISTICS.T
        factors = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), LOWEST_LOG))  # (m, 4)
        weighted = self.weights[:, None] * factors
        rates = moves @ STATISTICS.T
        differences = rates[:, :, :, None] - rates[:, :, None, :]
        exchanges = np.einsum("ms,mt,dmst->mdst", weighted, factors, differences).reshape(len(factors), -1)
        average = np.empty(P.shape)
        slopes = np.empty((len(moves), *P.shape))
        size = max(VALUES_AT_ONCE // len(factors), 1)
        for start in range(0, P.shape[1], size):
            span = slice(start, start + size)
            part = P[:, span]
            inverse_sums = 1 / (factors @ part)
            average[:, span] = part * (weighted.T @ inverse_sums)
            if len(moves):
                flows = (exchanges.T @ inverse_sums**2).reshape(len(moves), 4, 4, -1)
                slopes[:, :, span] = part * (flows * part).sum(axis=2)
        return average, slopes


def _gauss_hermite(spread: float) -> tuple[Floats, Floats]:
    if spread == 0:
        return np.zeros(1), np.ones(1)
    return roots_hermitenorm(min(FEWEST_POINTS + int(POINTS_PER_SQUARED_SPREAD * spread**2), MOST_POINTS))
