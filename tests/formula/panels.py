"""Panels as dense arrays, and their likelihood by listing the states of every pair."""

from dataclasses import dataclass, field

import numpy as np
import oracles
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from p15models import Network, P15Model


@dataclass
class Wave:
    """What a model should be in one wave. Node columns are (n,), pair columns (n, n), and NaN drops a pair."""

    outcome: np.ndarray
    linkable: np.ndarray
    out: list = field(default_factory=list)
    into: list = field(default_factory=list)
    edge: list = field(default_factory=list)
    recip: list = field(default_factory=list)
    fixed: np.ndarray | None = None
    rho: bool = True

    def states(self):
        """Each pair's statistics (pairs, 4, columns), its possible states, and those that agree with the outcome."""
        n = len(self.outcome)
        X, Y = (_stacked(columns, (n,)) for columns in (self.out, self.into))
        W, V = (_stacked(columns, (n, n)) for columns in (self.edge, self.recip))
        pairs = np.nonzero(np.triu(self.linkable, 1))
        T = oracles.state_tensor(X, Y, W, V, pairs, self.rho)
        held = np.full((n, n), np.nan) if self.fixed is None else np.where(self.fixed, self.outcome, np.nan)
        complete = np.isfinite(T).all(axis=(1, 2))
        possible = oracles.allowed_states(held, pairs)
        return T[complete], possible[complete], oracles.allowed_states(self.outcome, pairs)[complete]


def _stacked(columns, shape):
    stack = np.zeros((*shape, len(columns)))
    for at, column in enumerate(columns):
        stack[..., at] = column
    return stack


def loglike(waves, coefficients):
    total = 0.0
    for wave in waves:
        T, possible, agreeing = wave.states()
        logs = T @ coefficients
        total += logsumexp(np.where(agreeing, logs, -np.inf), axis=1).sum()
        total -= logsumexp(np.where(possible, logs, -np.inf), axis=1).sum()
    return total


def check(model, waves, offsets=(), mu=-1.0):
    """The model's log-likelihood is that of ``waves``, whose columns at ``offsets`` have the coefficient 1."""
    size = np.max([np.abs(wave.states()[0]).max(axis=(0, 1), initial=1.0) for wave in waves], axis=0)
    coefficients = np.random.default_rng(1).uniform(-1, 1, len(size)) / size
    coefficients[0] = mu
    coefficients[list(offsets)] = 1.0
    assert_allclose(model.loglike(np.delete(coefficients, list(offsets))), loglike(waves, coefficients), rtol=1e-10)


def two_paths(A):
    """The number of paths i -> h -> j, and NaN where an unknown edge could add one."""
    surely = np.nan_to_num(A, nan=0.0)
    perhaps = np.nan_to_num(A, nan=1.0)
    return np.where(surely @ surely == perhaps @ perhaps, surely @ surely, np.nan)


@dataclass
class Panel:
    """The first axis of each array is the wave, whose label is in ``years``."""

    A: np.ndarray
    present: np.ndarray
    room: np.ndarray
    x: np.ndarray
    w: np.ndarray
    years: tuple

    @classmethod
    def random(cls, n=16, n_waves=4, rooms=1, turnover=0.0, moving=False, density=0.25, seed=0):
        rng = np.random.default_rng(seed)
        room = rng.integers(rooms, size=(n_waves, n))
        if not moving:
            room[:] = room[0]
        present = rng.random((n_waves, n)) >= turnover
        A = 1.0 * (rng.random((n_waves, n, n)) < density)
        x = rng.normal(size=(n_waves, n))
        panel = cls(A, present, room, x, rng.normal(size=A.shape), tuple(range(2001, 2001 + n_waves)))
        for t in range(n_waves):
            A[t] *= panel.linkable(t)
        return panel

    def linkable(self, t, *earlier):
        """The pairs that can link in wave t, of nodes that were there in the ``earlier`` waves too."""
        there = self.present[[t, *earlier]].all(axis=0)
        same_room = self.room[t][:, None] == self.room[t]
        return np.outer(there, there) & same_room & ~np.eye(len(there), dtype=bool)

    def size(self, t):
        return np.bincount(self.room[t], self.present[t])[self.room[t]]

    def listed(self, mask):
        t, i, j = np.nonzero(mask)
        return pd.DataFrame({"year": np.array(self.years)[t], "source": i, "target": j})

    @property
    def nodes(self):
        t, node = np.nonzero(self.present)
        columns = {"year": np.array(self.years)[t], "id": node, "room": self.room[t, node], "x": self.x[t, node]}
        return pd.DataFrame(columns | {"kind": node % 3})

    def network(self, with_dyads=True, **options):
        linkable = np.array([self.linkable(t) for t in range(len(self.A))])
        dyads = self.listed(linkable).assign(w=self.w[linkable]) if with_dyads else None
        if np.isnan(self.A).any():
            options["unobserved"] = self.listed(np.isnan(self.A) & linkable)
        if self.room.any():
            options["groups"] = "room"
        return Network(self.listed((self.A == 1) & linkable), self.nodes, dyads, waves="year", **options)

    def model(self, formula, names=(), **options):
        return P15Model.from_formula(formula, self.network("w" in formula), eval_env=dict(names), **options)
