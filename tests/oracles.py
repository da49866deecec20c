"""Plain, slow versions of the model's maths, which share no code with the package."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.special import logsumexp, softmax


def state_tensor(X, Y, W, V, pairs=None, rho=True):
    """The (pairs, 4, parameters) statistics, for node columns (n, d) and pair columns (n, n, d)."""
    i, j = np.triu_indices(len(X), 1) if pairs is None else pairs
    one = np.ones((len(i), 1))
    recip = np.hstack([one[:, : int(rho)], V[i, j]])
    forward = np.hstack([one, X[i], Y[j], W[i, j], 0 * recip])
    backward = np.hstack([one, X[j], Y[i], W[j, i], 0 * recip])
    mutual = forward + backward
    mutual[:, mutual.shape[1] - recip.shape[1] :] = recip
    return np.stack([0 * forward, forward, backward, mutual], axis=1)


def allowed_states(A, pairs=None):
    """(pairs, 4): the states that agree with a matrix in which NaN is unknown."""
    i, j = np.triu_indices(len(A), 1) if pairs is None else pairs
    states = [(0, 0), (1, 0), (0, 1), (1, 1)]
    return np.stack([(A[i, j] != 1 - f) & (A[j, i] != 1 - b) for f, b in states], axis=1)


def pair_loglikes(T, allowed, params):
    logs = T @ params
    return logsumexp(np.where(allowed, logs, -np.inf), axis=1) - logsumexp(logs, axis=1)


def _mean_and_covariance(T, P):
    mean = np.einsum("ps,psk->pk", P, T)
    centred = T - mean[:, None]
    return mean, np.einsum("ps,psk,psl->kl", P, centred, centred, optimize=True)


def derivatives(T, allowed, params):
    """Each pair's score, and the information."""
    logs = T @ params
    mean, covariance = _mean_and_covariance(T, softmax(logs, axis=1))
    seen, lost = _mean_and_covariance(T, softmax(np.where(allowed, logs, -np.inf), axis=1))
    return seen - mean, covariance - lost


def newton(T, allowed):
    params = np.zeros(T.shape[2])
    for _ in range(200):
        scores, information = derivatives(T, allowed, params)
        step = np.linalg.solve(information, scores.sum(axis=0))
        params += step / max(1, np.abs(T @ step).max())
        if np.abs(step).max() < 1e-12:
            return params
    raise AssertionError("the oracle did not converge")


def is_separated(T, allowed):
    """Whether some direction lowers no pair's likelihood and raises one, by one large linear program."""
    gaps = (T[allowed][:, None] - T).reshape(-1, T.shape[2])
    result = linprog(-gaps.sum(axis=0), A_ub=-gaps, b_ub=np.zeros(len(gaps)), bounds=(-1, 1), method="highs")
    return -result.fun > 1e-7


def all_networks(n):
    cells = [(i, j) for i in range(n) for j in range(n) if i != j]
    for values in itertools.product([0, 1], repeat=len(cells)):
        A = np.zeros((n, n))
        A[tuple(zip(*cells))] = values
        yield A


def draw(T, params, n, rng, pairs=None):
    i, j = np.triu_indices(n, 1) if pairs is None else pairs
    state = (rng.random(len(i))[:, None] > softmax(T @ params, axis=1).cumsum(axis=1)).sum(axis=1)
    A = np.zeros((n, n))
    A[i, j], A[j, i] = state % 2, state // 2
    return A


def jeffreys(T, allowed, params):
    """The log-likelihood plus half the log determinant of the expected information of what is observed."""
    P = softmax(T @ params, axis=1)
    centred = T - np.einsum("ps,psk->pk", P, T)[:, None]
    whole, half = allowed.sum(axis=1) == 1, allowed.sum(axis=1) == 2
    information = np.einsum("ps,psk,psl->kl", P[whole], centred[whole], centred[whole], optimize=True)
    chance = (P * allowed)[half].sum(axis=1)
    slope = np.einsum("ps,psk->pk", (P * allowed)[half], centred[half])
    information += (slope.T / (chance * (1 - chance))) @ slope
    return pair_loglikes(T, allowed, params).sum() + np.linalg.slogdet(information)[1] / 2
