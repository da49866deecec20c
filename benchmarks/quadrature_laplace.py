"""Laplace's approximation with each node's own block of the determinant, for networks too large for the whole.

It is here only for comparison. What it leaves out does not grow with the number of nodes.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.quadrature_networks import by_reported, covariance_root
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._likelihood import Jacobian, information_operator, likelihood_sums
from p15models.likelihood.engines.mesh._pair_sums import PairSums
from p15models.pairs._runner import single_blas_thread

TOLERANCE = 1e-5  # of the mesh
CLOSE = 1e-3  # the squared length of a last step, in standard errors


class LaplaceByNode:
    """For a model without unknown or fixed edges, waves or additive terms."""

    def __init__(self, model):
        self._prepared = model._estimator.prepared
        self._observed = model._estimator.observed_pairs
        self._layers = PairLayers(self._prepared.series.structure)
        self._effects = np.zeros((2, self._prepared.design.n))

    def estimate(self, res):
        """The estimate, by quasi-Newton steps from the quadrature's fit ``res``."""
        self._effects = res.node_effects.to_numpy().T
        whitener = np.linalg.cholesky(res.cov_params())
        params = res.params.copy()
        inverse = np.eye(len(params))
        with single_blas_thread():
            score = self.score(params) @ whitener
            for _ in range(30):
                step = inverse @ score
                params += whitener @ step
                if step @ step < CLOSE:
                    return params
                fall = score - (score := self.score(params) @ whitener)
                turn = np.eye(len(step)) - np.outer(step, fall) / (step @ fall)
                inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ fall)
        raise RuntimeError("Laplace by node did not converge")

    def score(self, params):
        """The gradient by ``params``. The determinant moves with them directly, and through the mode."""
        conditioning = self._prepared.conditioning
        root = covariance_root(params)
        sums, at, system = self._mode(conditioning.theta(params.to_numpy()[:-3]), root)
        u = np.linalg.solve(root, self._effects)
        residual = self._observed.free_degrees - at.nodes[:2]

        on_theta, on_effects = determinant_slopes(sums, np.einsum("ai,ijn,bj->abn", root, system.inverse, root))
        pull = system.solve(root.T @ on_effects, 1e-5)
        by_theta = self._observed.statistics - at.vector - on_theta + np.einsum("akn,an->k", at.cross, root @ pull)
        by_effects = residual - on_effects + system.information_times(root @ pull)
        direct = np.einsum("abn,bi,ijn->aj", system.own, root, system.inverse)
        by_root = by_effects @ u.T - residual @ pull.T - direct
        return np.concatenate([by_theta @ conditioning.inverse, by_reported(by_root, params)])

    def _mode(self, theta, root):
        for _ in range(50):
            sums = PairSums(self._layers, self._prepared.design.point(theta, self._effects), tolerance=TOLERANCE)
            at = likelihood_sums(sums)
            system = EffectSystem(sums, at, root)
            gradient = root.T @ (self._observed.free_degrees - at.nodes[:2]) - np.linalg.solve(root, self._effects)
            step = system.solve(gradient, 1e-3)
            if np.vdot(step, gradient) < CLOSE / 100:
                return sums, at, system
            self._effects = self._effects + np.clip(root @ step, -1, 1)
        raise RuntimeError("the mode was not found")


class EffectSystem:
    """The curvature I + L' A L by the spherical effects. ``own`` holds A's blocks, and ``inverse`` its own blocks'."""

    def __init__(self, sums, at, root):
        self._between = information_operator(sums)
        self._root = root
        self.own = at.nodes[[[2, 4], [4, 3]]]
        (a, b), (_, d) = np.einsum("ai,abn,bj->ijn", root, self.own, root, optimize=True) + np.eye(2)[:, :, None]
        self.inverse = np.array([[d, -b], [-b, a]]) / (a * d - b * b)

    def information_times(self, effects):
        return self._between(effects[None])[0] + np.einsum("abn,bn->an", self.own, effects)

    def solve(self, right, tolerance):
        def as_operator(function):
            return LinearOperator((right.size,) * 2, lambda x: function(x.reshape(2, -1)).ravel(), dtype=float)

        matrix = as_operator(lambda u: u + self._root.T @ self.information_times(self._root @ u))
        guess = as_operator(lambda u: np.einsum("ijn,jn->in", self.inverse, u))
        return cg(matrix, right.ravel(), rtol=tolerance, M=guess)[0].reshape(2, -1)


def determinant_slopes(sums, covariance):
    """The gradients of half the log determinant by the coefficients and by the effects, given their covariance."""
    jacobian = Jacobian.of(sums)
    (aa, ab), (_, bb) = covariance

    def combine(totals, columns):
        """For the weight of i's three entries, and for what j brings: the three slopes and those by the columns."""
        totals = totals.reshape(3, 3, *totals.shape[1:])
        from_partner = totals[0, :, 1] + totals[1, :, 2] + totals[2, :, 3]
        parts = [*totals[:, :, 0], from_partner]
        return np.concatenate([rows for part in parts for rows in (part[:2], jacobian.on_columns(part, columns))])

    weights = np.array([np.ones_like(aa), bb, 2 * ab, aa])
    fields = sums.sweep(third_cumulants, weights[:, None], combine)[0].reshape(4, -1, len(aa))
    slopes = (aa * fields[0] + 2 * ab * fields[1] + bb * fields[2] + fields[3]) / 2
    by_nodes = np.einsum("af,afk->k", slopes[:2] @ sums.features, sums.loadings[:2])
    by_nodes[sums.design.k_node :] += slopes[2:].sum(axis=1) / 2
    return by_nodes, slopes[:2]


def third_cumulants(pairs):
    """The derivatives of var(A_ij), cov(A_ij, A_ji) and var(A_ji), each by (eta_ij, eta_ji, r_ij)."""
    _, forward, backward, m = pairs.probabilities()
    p = forward + m
    q = backward + m
    by_p = np.array([p * (1 - p), m - p * q, m * (1 - p)])
    by_q = np.array([m - p * q, q * (1 - q), m * (1 - q)])
    by_m = m * np.array([1 - p, 1 - q, 1 - m])
    return np.concatenate([(1 - 2 * p) * by_p, by_m - q * by_p - p * by_q, (1 - 2 * q) * by_q])
