"""The p2 model on dense arrays, state by state. It shares no code with the package."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logsumexp

STATES = [(0, 0), (1, 0), (0, 1), (1, 1)]
FORMULA = "out ~ x; in ~ y; edge ~ same(kind) + w; recip ~ absdiff(x)"
PARAMS = pd.Series(
    {
        "mu": -1.0,
        "out.x": 0.4,
        "in.y": -0.3,
        "edge.same(kind)": 0.6,
        "edge.w": 0.3,
        "rho": 1.2,
        "recip.absdiff(x)": -0.3,
        "sd.out": 0.9,
        "sd.in": 0.7,
        "corr": -0.4,
        "sd.group.mu": 0.5,
        "sd.group.rho": 0.6,
    }
)


@dataclass
class Dense:
    """``nodes`` has a row for each node in each wave, with its ``id``, ``wave`` and ``room``.

    ``edges`` is NaN where an edge is unknown. ``fixed`` marks those that are held at their value.
    """

    nodes: pd.DataFrame
    w: np.ndarray
    edges: np.ndarray
    fixed: np.ndarray

    @cached_property
    def pairs(self):
        sheets = list(zip(self.nodes["wave"], self.nodes["room"]))
        return [(i, j) for i, j in itertools.combinations(range(len(sheets)), 2) if sheets[i] == sheets[j]]

    @cached_property
    def counts(self):
        return self.nodes["id"].nunique(), self.nodes["room"].nunique()

    def predictors(self, params):
        x, y, kind = (self.nodes[name].to_numpy() for name in ("x", "y", "kind"))
        eta = params["mu"] + params["out.x"] * x[:, None] + params["in.y"] * y
        eta = eta + params["edge.same(kind)"] * (kind[:, None] == kind) + params["edge.w"] * self.w
        return eta, params["rho"] + params["recip.absdiff(x)"] * np.abs(x[:, None] - x)

    def root(self, params):
        """Takes standard normals to all out effects, all in effects, all mu effects and all rho effects."""
        n, groups = self.counts
        corr = params.get("corr", 0.0)
        pair = np.diag([params.get("sd.out", 0.0), params.get("sd.in", 0.0)]) @ [[1, 0], [corr, np.sqrt(1 - corr**2)]]
        on_groups = np.repeat([params.get("sd.group.mu", 0.0), params.get("sd.group.rho", 0.0)], groups)
        root = np.diag(np.concatenate([np.zeros(2 * n), on_groups]))
        root[: 2 * n, : 2 * n] = np.kron(pair, np.eye(n))
        return root

    def states(self, params):
        """For each pair and state: its log weight, its loadings on the effects, and whether it is possible and seen."""
        eta, r = self.predictors(params)
        i, j = np.transpose(self.pairs)
        forward, backward = np.transpose(STATES)
        logs = np.outer(eta[i, j], forward) + np.outer(eta[j, i], backward) + np.outer(r[i, j], forward * backward)
        possible = np.ones(logs.shape, bool)
        seen = np.ones(logs.shape, bool)
        for source, target, values in ((i, j, forward), (j, i, backward)):
            contradicted = self.edges[source, target][:, None] == 1 - values
            seen &= ~contradicted
            possible &= ~(contradicted & self.fixed[source, target][:, None])
        return logs, self.loadings, possible, seen

    @cached_property
    def loadings(self):
        n, groups = self.counts
        unit = self.nodes["id"].to_numpy()
        room = self.nodes["room"].to_numpy()
        loadings = np.zeros((len(self.pairs), 4, 2 * n + 2 * groups))
        for (at, (i, j)), (state, values) in itertools.product(enumerate(self.pairs), enumerate(STATES)):
            for (source, target), value in zip([(i, j), (j, i)], values):
                loadings[at, state, [unit[source], n + unit[target], 2 * n + room[i]]] += value
            loadings[at, state, 2 * n + groups + room[i]] = all(values)
        return loadings

    def mode(self, params):
        """The standard normals at their mode, the joint log density there, and minus its Hessian."""
        logs, loadings, possible, seen = self.states(params)
        loadings = np.tensordot(loadings, self.root(params), 1)
        u = np.zeros(loadings.shape[2])
        for _ in range(100):
            value, gradient, curvature = -u @ u / 2, -u, np.eye(len(u))
            for sign, allowed in ((1, seen), (-1, possible)):
                weights = np.where(allowed, logs + loadings @ u, -np.inf)
                total = logsumexp(weights, axis=1)
                chances = np.exp(weights - total[:, None])
                mean = (chances[:, None] @ loadings)[:, 0]
                varies = allowed.sum(axis=1) > 1
                spread = (loadings[varies] - mean[varies, None]) * np.sqrt(chances[varies, :, None])
                spread = spread.reshape(-1, len(u))
                value += sign * total.sum()
                gradient = gradient + sign * mean.sum(axis=0)
                curvature -= sign * (spread.T @ spread)
            step = np.linalg.solve(curvature, gradient)
            if np.abs(step).max() < 1e-12:
                return u, value, curvature
            u = u + step / max(1.0, np.abs(step).max())
        raise AssertionError("the oracle did not converge")

    def laplace(self, params):
        _, value, curvature = self.mode(params)
        return value - np.linalg.slogdet(curvature)[1] / 2

    def importance_sampling(self, params, draws, rng):
        """The marginal log-likelihood and its Monte Carlo error, with the Laplace normal as the proposal."""
        mode, _, curvature = self.mode(params)
        logs, loadings, possible, seen = self.states(params)
        factor = np.linalg.cholesky(np.linalg.inv(curvature))
        z = rng.normal(size=(draws, len(mode)))
        u = mode + z @ factor.T
        weights = np.exp(logs[:, :, None] + loadings @ self.root(params) @ u.T)
        given = np.log(np.einsum("ps,psd->pd", seen, weights) / np.einsum("ps,psd->pd", possible, weights)).sum(axis=0)
        ratios = given - (u**2).sum(axis=1) / 2 + (z**2).sum(axis=1) / 2 + np.log(factor.diagonal()).sum()
        estimate = logsumexp(ratios) - np.log(draws)
        return estimate, np.exp(ratios - estimate).std() / np.sqrt(draws)

    def chances(self, params, effects):
        """The chances (pairs, 4) of the states, given all effects."""
        logs, loadings, possible, _ = self.states(params)
        weights = np.exp(logs + loadings @ effects) * possible
        return weights / weights.sum(axis=1, keepdims=True)


def make_dense(seed=0, sizes=(12,), waves=1, unknown=0.0, fixed=0.0, movers=0, params=PARAMS):
    """Rooms of the given sizes. With waves, a node leaves after the first, and ``movers`` nodes change their room."""
    rng = np.random.default_rng(seed)
    n = sum(sizes)
    first = pd.DataFrame({"id": range(n), "wave": 0, "room": rng.permutation(np.repeat(range(len(sizes)), sizes))})
    later = first.iloc[:-1].copy()
    later.loc[later.index[:movers], "room"] = (later["room"].iloc[:movers] + 1) % len(sizes)
    nodes = pd.concat([first, *(later.assign(wave=wave) for wave in range(1, waves))], ignore_index=True)
    rows = len(nodes)
    nodes = nodes.assign(x=rng.normal(size=rows), y=rng.normal(size=rows), kind=rng.integers(2, size=rows))
    dense = Dense(nodes, rng.normal(size=(rows, rows)), np.zeros((rows, rows)), np.zeros((rows, rows), bool))

    root = dense.root(params)
    for (i, j), chances in zip(dense.pairs, dense.chances(params, root @ rng.normal(size=len(root)))):
        dense.edges[i, j], dense.edges[j, i] = STATES[rng.choice(4, p=chances)]
        for edge in ((i, j), (j, i)):
            chance = rng.random()
            dense.fixed[edge] = chance < fixed
            if chance > 1 - unknown:
                dense.edges[edge] = np.nan
    return dense
