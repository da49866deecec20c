"""The sums that a likelihood with node effects needs.

The derivatives J of (eta_ij, eta_ji, r_ij) by the parameters have three parts: one from the features of i, one from
those of j, and one from the pair's columns. A sum over j yields the last two, and the first is multiplied in after.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import SQUARE, moments
from p15models.likelihood.engines.mesh._pair_sums import Operator, PairSums
from p15models.likelihood.engines.mesh._pairs import Columns, Pairs
from p15models.likelihood.engines.mesh._tile_sums import TileSums

PARTNER = [1, 0, 2]  # the loadings of the other node of a pair
MOMENTS_MIRROR = (0, 2, 1, 3, 5, 4, 6, 8, 7, 9)


@dataclass(frozen=True, eq=False)
class EffectSums:
    """The sum of log k over the pairs, with its gradient (k,) and Hessian (k, k) by the design's parameters.

    ``nodes`` (5, n) holds the expected out- and in-degrees, their variances and their covariance. ``cross`` (2, k, n)
    is the information between each parameter and each node's out and in effect.
    """

    value: float
    vector: Floats
    matrix: Floats
    nodes: Floats
    cross: Floats


def likelihood_sums(sums: PairSums | TileSums, masses: Floats | None = None) -> EffectSums:
    """Nodes that stand at several sites have ``masses`` (sites, n) there, and the sums are means over them."""
    jacobian = Jacobian.of(sums)
    weights = np.ascontiguousarray(sums.features.T)[:, None]
    if masses is not None:
        weights = weights * masses
    fields, total = sums.sweep(
        log_k_and_moments, weights, jacobian.combine, jacobian.total, MOMENTS_MIRROR, averaged=masses is not None
    )
    return jacobian.assemble(fields[:, 0], np.asarray(total), sums.features)


def information_operator(sums: PairSums | TileSums) -> Operator:
    """Products (r, 2, n) with the information of the out and in effects, less each node's own block."""
    return sums.operator(_between_effects, mirror=(0, 2, 1, 3))


def log_k_and_moments(pairs: Pairs) -> Floats:
    log_k, P = pairs.log_k_and_probabilities()
    rows = np.empty((10, *pairs.shape))
    rows[0] = log_k
    moments(P, out=rows[1:])
    return rows


def _between_effects(pairs: Pairs) -> Floats:
    # The out effect of i shares eta_ij with the in effect of j, and covaries with its out effect through eta_ji.
    null, forward, backward, mutual = pairs.probabilities()
    block = np.empty((2, 2, *pairs.shape))
    block[0, 0] = block[1, 1] = null * mutual - forward * backward
    np.multiply(forward + mutual, null + backward, out=block[0, 1])
    np.multiply(backward + mutual, null + forward, out=block[1, 0])
    return block


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Turns sums of `log_k_and_moments`, weighted by the partners' features, into derivatives."""

    loadings: Floats
    k_node: int
    has_rho: bool

    @classmethod
    def of(cls, sums: PairSums | TileSums) -> Jacobian:
        return cls(sums.loadings, sums.design.k_node, sums.design.has_rho)

    def tables(self, columns: Columns) -> Floats:
        """The columns' part of J, for the parameters after the nodes': (3, k_pair, pairs)."""
        width = len(columns.W)
        tables = np.zeros((3, self.loadings.shape[2] - self.k_node, columns.W.shape[1]))
        tables[0, :width] = columns.W
        tables[1, :width] = columns.W_back
        tables[2, width : width + self.has_rho] = 1.0
        tables[2, width + self.has_rho :] = columns.V
        return tables

    def on_columns(self, weights: Floats, columns: Columns) -> Floats:
        """The `tables` times ``weights`` (3, ..., pairs) on the three predictors: (k_pair, ..., pairs)."""
        aligned = (slice(None), *[None] * (weights.ndim - 2))
        edge = columns.W[aligned] * weights[0] + columns.W_back[aligned] * weights[1]
        return np.concatenate([edge, weights[2:][: int(self.has_rho)], columns.V[aligned] * weights[2]])

    def combine(self, sums: Floats, columns: Columns) -> Floats:
        """The ten plain sums, the six covariances times each further feature, and three times `on_columns`."""
        plain = sums[:, 0]
        by_feature = sums[4:, 1:].reshape(-1, *plain.shape[1:])
        by_column = self.on_columns(plain[4 + SQUARE], columns).swapaxes(0, 1)
        return np.concatenate([plain, by_feature, *by_column])

    def total(self, values: Floats, columns: Columns) -> Floats:
        """The gradient and, below it, the Hessian that involve the columns alone."""
        gradient = self.on_columns(values[1:4], columns).sum(axis=1)
        by_column = self.on_columns(values[4 + SQUARE], columns).swapaxes(0, 1)
        hessian = (by_column @ self.tables(columns).swapaxes(1, 2)).sum(axis=0)
        return np.vstack([gradient, hessian])

    def assemble(self, fields: Floats, total: Floats, features: Floats) -> EffectSums:
        """From the results of `combine` (rows, n) and of `total`."""
        n, f = features.shape
        k = self.loadings.shape[2]
        pair = slice(self.k_node, k)
        plain, by_feature, by_column = np.split(fields, [10, 10 + 6 * (f - 1)])
        by_feature = by_feature.reshape(6, f - 1, n)
        by_column = by_column.reshape(3, k - self.k_node, n)
        Z = features.T

        vector = np.einsum("af,afk->k", plain[1:4] @ features, self.loadings)
        vector[pair] += total[0] / 2
        matrix = np.zeros((k, k))
        matrix[pair, pair] = total[1:] / 2
        cross = np.zeros((3, k, n))
        for a in range(3):
            for b in range(3):
                own = self.loadings[b]
                partner = self.loadings[PARTNER[b]]
                covariance = plain[4 + SQUARE[a, b]]
                for feature, column in np.argwhere(own).tolist():
                    cross[a, column] += covariance * Z[feature]
                for feature, column in np.argwhere(partner).tolist():
                    cross[a, column] += by_feature[SQUARE[a, b], feature - 1] if feature else covariance
            cross[a, pair] += by_column[a]
            # Each pair is seen from both ends, so the part of j stands in for that of i.
            matrix += self.loadings[a].T @ (Z @ cross[a].T)
            matrix[pair] += by_column[a] @ features @ self.loadings[a]
        return EffectSums(float(plain[0].sum()) / 2, vector, (matrix + matrix.T) / 2, plain[[1, 2, 4, 5, 6]], cross[:2])
