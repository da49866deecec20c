"""The p2 model: its likelihood beside importance sampling, and its predictions of hidden edges beside others'."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from benchmarks.p2_speed import LAWYERS, PAIR_TERMS
from p15models import Network, P1Model, P2Model, P15Model, datasets

PARAMS = pd.Series({"mu": -1.5, "rho": 1.5, "sd.out": 0.8, "sd.in": 0.7, "corr": -0.3})
SAMPLES = 200_000
SAMPLES_AT_ONCE = 10_000
WIDENING = 1.1  # of the proposal, whose tails must not be lighter than the posterior's
NETWORKS = 10
SPLITS = 20


def importance_sampling(matrix, params, rng):
    """The marginal log-likelihood and its Monte Carlo error. The proposal is a normal that earlier rounds tune."""
    n = len(matrix)
    i, j = np.triu_indices(n, 1)
    corr = params["corr"]
    root = np.diag([params["sd.out"], params["sd.in"]]) @ [[1, 0], [corr, np.sqrt(1 - corr**2)]]

    def weighted_draws(mean, factor):
        z = rng.normal(size=(SAMPLES_AT_ONCE, 2 * n))
        u = mean + z @ factor.T
        sends, receives = np.einsum("ab,sbn->asn", root, u.reshape(-1, 2, n))
        forward = params["mu"] + sends[:, i] + receives[:, j]
        backward = params["mu"] + sends[:, j] + receives[:, i]
        seen = forward * matrix[i, j] + backward * matrix[j, i] + params["rho"] * matrix[i, j] * matrix[j, i]
        total = 1 + np.exp(forward) + np.exp(backward) + np.exp(forward + backward + params["rho"])
        prior_over_proposal = ((z**2).sum(axis=1) - (u**2).sum(axis=1)) / 2 + np.log(factor.diagonal()).sum()
        return u, (seen - np.log(total)).sum(axis=1) + prior_over_proposal

    mean = np.zeros(2 * n)
    covariance = np.eye(2 * n)
    for power in (0.25, 0.5, 0.5, 0.75, 1.0, 1.0):
        u, logs = weighted_draws(mean, WIDENING * np.linalg.cholesky(covariance))
        weights = np.exp(power * (logs - logs.max()))
        mean = weights @ u / weights.sum()
        covariance = np.cov(u.T, aweights=weights)
    factor = WIDENING * np.linalg.cholesky(covariance)
    logs = np.concatenate([weighted_draws(mean, factor)[1] for _ in range(SAMPLES // SAMPLES_AT_ONCE)])
    estimate = logsumexp(logs) - np.log(SAMPLES)
    return estimate, np.exp(logs - estimate).std() / np.sqrt(SAMPLES)


def likelihood_gap(n):
    rng = np.random.default_rng(n)
    source = P2Model(np.zeros((n, n)))
    rows = []
    for _ in range(NETWORKS):
        network = source.simulate(PARAMS, rng)
        exact, error = importance_sampling(network.to_scipy().toarray(), PARAMS, rng)
        rows.append([exact, error, P2Model(network).loglike(PARAMS, "laplace") - exact])
    exact, error, gap = np.transpose(rows)
    print(
        f"  {n} nodes, {NETWORKS} networks: sampled log-likelihood {exact.mean():.2f} (Monte Carlo error at most "
        f"{error.max():.3f}). Laplace less that: {gap.mean():.3f} on average, from {gap.min():.3f} to {gap.max():.3f}",
        flush=True,
    )


def held_out_scores(network, rng):
    """The mean log chance of a hidden tenth of the ordered pairs, each given its reverse where that is known."""
    matrix = network.to_scipy().toarray()
    ids = network.nodes.index
    i, j = np.nonzero(~np.eye(len(ids), dtype=bool))
    hidden = rng.choice(len(i), len(i) // 10, replace=False)
    pairs = list(zip(ids[i[hidden]], ids[j[hidden]]))
    present = matrix[i[hidden], j[hidden]] == 1
    masked = matrix.astype(float)
    masked[i[hidden], j[hidden]] = np.nan
    training = Network(masked, network.nodes)
    formula = f"out ~ age; in ~ tenure; {PAIR_TERMS}"
    fits = {
        "p2": P2Model.from_formula(formula, training).fit(approximation="laplace"),
        "p1, Firth": P1Model.from_formula(PAIR_TERMS, training).fit(penalty="firth"),
        "p1.5": P15Model.from_formula(formula, training).fit(),
    }
    chances = {name: res.predict(pairs, which="conditional").to_numpy() for name, res in fits.items()}
    return {name: np.log(np.where(present, chance, 1 - chance)).mean() for name, chance in chances.items()}


def held_out(relation):
    network = datasets.fetch_lazega(relation, path=LAWYERS)
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = pd.DataFrame([held_out_scores(network, rng) for _ in range(SPLITS)])
    behind = scores.rsub(scores["p2"], axis=0)
    table = {
        "log score": scores.mean(),
        "behind p2": behind.mean(),
        "its error": behind.sem(),
        "p2 wins": (behind > 0).sum(),
    }
    print(f"\n  The lawyers' {relation}, {SPLITS} splits\n{pd.DataFrame(table).round(4).to_string()}", flush=True)


def main():
    for n in (6, 12):
        likelihood_gap(n)
    if not LAWYERS.is_dir():
        print(f"  Skipped the lawyers, whose data are not in {LAWYERS}. Set P15MODELS_DATA.")
        return
    for relation in ("advice", "friendship"):
        held_out(relation)
