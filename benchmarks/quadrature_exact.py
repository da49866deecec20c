"""p2's exact maximum likelihood estimate, by Hamiltonian Monte Carlo on plain matrices.

The exact score is the posterior mean of the score given the effects. One Newton step on it, from an estimate that is
close already, leads to the maximum. None of this shares code with the package.
"""

import numpy as np

from benchmarks.quadrature_networks import by_reported, covariance_root

SAMPLES = 1000
WARM_UP = 60
BATCHES = 20  # whose means give the Monte Carlo error


class EffectPosterior:
    """The spherical effects (2, groups, size) of a network from `population`, whose groups are equally large."""

    def __init__(self, network, groups, params):
        n = len(network.nodes)
        self.x, self.y, g = (network.nodes[name].to_numpy().reshape(-1, groups).T for name in "xyg")
        source, target = network.edges[["source", "target"]].to_numpy().T
        A = np.zeros((groups, n // groups, n // groups))
        A[source % groups, source // groups, target // groups] = 1.0
        self.params = params
        self.root = covariance_root(params)
        self.same = g[:, :, None] == g[:, None]
        self.degrees = np.array([A.sum(axis=2), A.sum(axis=1)])
        self.statistics = np.array([(A * self.same).sum(), (A * A.swapaxes(1, 2)).sum() / 2])
        mu, out, into, same, self.rho = params.iloc[:5]
        eta = mu + out * self.x[:, :, None] + into * self.y[:, None] + same * self.same
        self.odds = np.exp(eta) * (1 - np.eye(n // groups))

    def at(self, u):
        """The gradient of the log density, and a function for its value and for the score by the parameters."""
        effects = np.tensordot(self.root, u, 1)
        one_way = self.odds * np.exp(effects[0])[:, :, None]
        one_way *= np.exp(effects[1])[:, None]
        back = one_way.swapaxes(1, 2)
        mutual = one_way * back
        mutual *= np.exp(self.rho)
        edge = one_way + mutual
        k = edge + back
        k += 1
        edge /= k
        residual = self.degrees - [edge.sum(axis=2), edge.sum(axis=1)]

        def rest():
            value = (self.degrees * effects - u**2 / 2).sum(axis=(0, 2)) - np.log(k).sum(axis=(1, 2)) / 2
            by_nodes = [residual[0], residual[0] * self.x, residual[1] * self.y]
            by_pairs = [-(edge * self.same).sum(axis=(1, 2)), -(mutual / k).sum(axis=(1, 2)) / 2]
            by_root = by_reported(np.einsum("agn,bgn->abg", residual, u), self.params)
            return value, np.vstack([np.sum(by_nodes, axis=2), by_pairs, by_root])

        return np.tensordot(self.root.T, residual, 1) - u, rest

    def samples(self, start, rng):
        """Scores, and functions of the same samples whose mean is known to be 0."""
        scale = 1 / np.sqrt(1 + np.tensordot(self.root.T**2, self.degrees + 0.5, 1))
        u = start
        gradient, rest = self.at(u)
        value, score = rest()
        for _ in range(WARM_UP + SAMPLES):
            size = rng.uniform(0.6, 1.1) * u.shape[2] ** -0.25
            momentum = rng.normal(size=u.shape)
            energy = (momentum**2).sum(axis=(0, 2)) / 2 - value
            moved = u
            slope = gradient
            for _ in range(int(rng.uniform(1.2, 2.4) / size) + 1):
                momentum = momentum + size * scale * slope / 2
                moved = moved + size * scale * momentum
                slope, rest = self.at(moved)
                momentum += size * scale * slope / 2
            moved_value, moved_score = rest()
            is_taken = np.log(rng.random(len(value))) < energy - (momentum**2).sum(axis=(0, 2)) / 2 + moved_value
            u = np.where(is_taken[:, None], moved, u)
            gradient = np.where(is_taken[:, None], slope, gradient)
            value = np.where(is_taken, moved_value, value)
            score = np.where(is_taken, moved_score, score)
            yield score.sum(axis=1), self._controls(u, gradient)

    def _controls(self, u, gradient):
        """By Stein's identity, the gradient times any function, plus that function's derivative, has mean 0."""
        known = np.array([np.ones_like(self.x), self.x, self.y, *self.degrees])
        with_u = np.einsum("agn,bgn->ab", gradient, u) + np.eye(2) * self.x.size
        weights = 1 / (1 + self.degrees.sum(axis=0))
        weighted = np.einsum("agn,bgn->ab", gradient * weights, u) + np.eye(2) * weights.sum()
        return np.concatenate([np.einsum("agn,kgn->ak", gradient, known), with_u, weighted], axis=None)


def exact_estimate(network, groups, res, seed=0):
    """The estimate, and its Monte Carlo error, from a fit ``res`` that is close to it."""
    posterior = EffectPosterior(network, groups, res.params)
    effects = res.node_effects.to_numpy().reshape(-1, groups, 2).T
    start = np.tensordot(np.linalg.inv(posterior.root), effects, 1)
    drawn = list(posterior.samples(start, np.random.default_rng(seed)))[WARM_UP:]
    scores, controls = (np.array(part) for part in zip(*drawn))
    scores[:, 3:5] += posterior.statistics
    slopes = np.linalg.lstsq(controls - controls.mean(axis=0), scores - scores.mean(axis=0), rcond=None)[0]
    steps = (scores - controls @ slopes).reshape(BATCHES, -1, len(res.params)).mean(
        axis=1
    ) @ res.cov_params().to_numpy()
    return res.params + steps.mean(axis=0), steps.std(axis=0, ddof=1) / np.sqrt(BATCHES)
