"""What an approximation of p2's marginal likelihood provides.

Its argument ``x`` holds the design's k inner parameters and then the `K_ROOT` entries of a root of the effects'
covariance. Constraints, boundaries and the user's parameters are handled once, above this contract.

A vector of *effects* holds every node's out effect, every node's in effect, every group's mu effect and every
group's rho effect. Nodes go by ``space.unit_of`` and groups by ``space.cluster_of``. Those that the model lacks are 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._random_effects import RandomEffects
from p15models.pairs._space import PairSpace


@dataclass(frozen=True, eq=False)
class Marginal:
    """The approximate log-likelihood and its gradient. ``state`` is whatever the approximation wants to keep.

    ``error`` is how far the value may be from the integral of the score, if that is more than rounding.
    """

    x: Floats
    value: float
    score: Floats
    state: Any = None
    error: float = 0.0


class Restriction(NamedTuple):
    """What REML adds to the log-likelihood: minus half the log determinant of the coefficients' information.

    Only its derivatives by the root's entries are needed, and the pairs' weights are held still in them.
    """

    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Guide:
    """Cheap approximations of the curvature.

    ``information`` (x, x) is near minus the Hessian. It steers the search, and need not be definite.
    ``of_covariance`` is the expected information on the covariance's `RandomEffects.entries`, which gives intervals on
    the boundary. ``restriction`` is there if REML was asked for.
    """

    information: Floats
    of_covariance: Floats
    restriction: Restriction | None = None


class EffectCovariance(Protocol):
    """The covariance of the effects, given the network and the parameters."""

    def entries(self, rows: Ints, columns: Ints) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Posterior:
    """The effects given the network: their centres, their covariance, and the centres' derivatives (x, effects)."""

    centres: Floats
    covariance: EffectCovariance
    response: Floats


class Approximation(Protocol):
    """The marginal likelihood of one network.

    The search ends once its Newton decrement, the squared distance from the top in standard errors, is below
    ``decrement``, and gives up once a standard deviation passes ``largest_sd``.
    """

    name: str
    effects: RandomEffects
    decrement: float
    largest_sd: float

    def start(self, theta: Floats) -> Floats:
        """Where to begin, given the p1.5 estimate."""

    def evaluate(self, x: Floats, near: Marginal | None = None) -> Marginal:
        """The value is -inf where it cannot be computed. ``near`` is an earlier evaluation to start from."""

    def guide(self, at: Marginal, restricted: Floats | None = None) -> Guide:
        """``restricted`` (k, free) spans the coefficients that REML integrates out."""

    def information(self, at: Marginal, directions: Floats) -> Floats:
        """Minus the Hessian times ``directions`` (x, m), each of which is about one standard error long."""

    def cluster_scores(self, at: Marginal) -> Floats:
        """Each group's part of the score: (x, groups). No node may move between groups."""

    def posterior(self, at: Marginal) -> Posterior: ...


def effect_starts(space: PairSpace) -> Ints:
    """Where each of the four kinds starts in a vector of effects, and then that vector's length."""
    n_clusters = 0 if space.cluster_of is None else int(space.cluster_of.max()) + 1
    return np.cumsum([0, space.n_units, space.n_units, n_clusters, n_clusters])


@dataclass(frozen=True, eq=False)
class IndependentNodes:
    """An `EffectCovariance` with one 2 x 2 block for each node, in ``blocks`` (nodes, 2, 2), and no group effects."""

    blocks: Floats

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        row_kind, row_node = np.divmod(rows, len(self.blocks))
        column_kind, column_node = np.divmod(columns, len(self.blocks))
        shared = (row_node == column_node) & (row_kind < 2) & (column_kind < 2)
        return np.where(shared, self.blocks[row_node, row_kind % 2, column_kind % 2], 0.0)
