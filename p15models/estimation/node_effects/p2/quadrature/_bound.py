"""The mean field's lower bound on p2's log-likelihood, with its derivatives by the coefficients and the root."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._approximation import (
    Guide,
    IndependentNodes,
    Marginal,
    Posterior,
    effect_starts,
)
from p15models.estimation.node_effects.p2._random_effects import (
    IN,
    K_ROOT,
    OUT,
    RandomEffects,
    root_of,
)
from p15models.estimation.node_effects.p2.quadrature._coupling import Coupling, PairTerms
from p15models.estimation.node_effects.p2.quadrature._curvature import UNITS, Curvature, curvature, spherical_scores
from p15models.estimation.node_effects.p2.quadrature._mean_field import Agreement, MeanField
from p15models.estimation.node_effects.p2.quadrature._posteriors import Prior
from p15models.estimation.node_effects.p2.quadrature._start import moment_start
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

# A curvature changes by about the share by which a predictor or a standard deviation moves, in absolute terms.
_GUIDES_WITHIN = 0.1
_EXACT_WITHIN = 3e-4
# The search ends with a step on the exact Hessian. The larger the network, the further the likelihood is quadratic,
# in standard errors, so the further out that step may start and still end within a thousandth of one.
_DECREMENT_PER_NODE, _LARGEST_DECREMENT = 1e-7, 0.1
_USUAL_PASSES = 150  # over the pairs, each counted as one evaluation of their costs
_MISFIT_SHARE = 1e-4  # of that decrement, for the agreement of posteriors and fields
# Quadrature points follow the posteriors, which moves the value a little without showing in the score.
_VALUE_ERROR, _VALUE_ERROR_PER_NODE = 0.02, 2e-6


@dataclass(frozen=True, eq=False)
class _Bent:
    """The curvature at one evaluation, by x."""

    at: Marginal
    spherical: Curvature
    guide: Guide


class Bound:
    """Each node has its own posterior, given those of the others. The methods are those of an `Approximation`."""

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> None:
        self.effects = effects
        self._prepared = prepared
        self._terms = PairTerms(prepared, observed_pairs)
        self._design = observed_pairs.design
        self.decrement = min(_DECREMENT_PER_NODE * self._design.space.n_units, _LARGEST_DECREMENT)
        self._coupled: tuple[Agreement, Coupling] | None = None
        self._bent: _Bent | None = None

    def start(self, theta: Floats) -> Floats:
        """Where to begin, from the p1.5 estimate."""
        return moment_start(self._prepared, self._terms, self.effects, theta)

    def evaluate(self, x: Floats, near: Marginal | None = None) -> Marginal:
        theta = x[:-K_ROOT]
        self._coupled = None
        search = MeanField(self._terms, theta, Prior.of(_node_root(x)))
        # A long step may overflow, which only means that it was too long.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            found = search.solve(None if near is None else near.state, _MISFIT_SHARE * self.decrement)
        if found is None:
            return Marginal(x, -np.inf, np.full(len(x), np.nan))
        self._coupled = (found, search.coupling)
        statistics = self._terms.statistics
        by_theta = statistics - search.coupling.expected_statistics(found.features).sum(axis=1)
        by_root = _spherical_jacobian(x, found.posteriors.prior).T @ spherical_scores(found.means).sum(axis=1)
        error = _VALUE_ERROR + _VALUE_ERROR_PER_NODE * self._design.space.n_units
        return Marginal(x, found.value + float(statistics @ theta), np.concatenate([by_theta, by_root]), found, error)

    def guide(self, at: Marginal) -> Guide:
        return self._bent_near(at, _GUIDES_WITHIN).guide

    def information(self, at: Marginal, directions: Floats) -> Floats:
        return self._bent_near(at, _EXACT_WITHIN).guide.information @ directions

    def cluster_scores(self, at: Marginal) -> Floats:
        space = self._design.space
        clusters = space.cluster_of
        assert clusters is not None
        of_unit = np.zeros(space.n_units, np.intp)
        of_unit[space.unit_of] = clusters
        count = int(clusters.max()) + 1
        expected = self._coupling(at).expected_statistics(at.state.features)
        by_theta = -np.array([np.bincount(clusters, row, count) for row in expected])
        for nodes, statistics in self._terms.pair_statistics():
            by_theta += [np.bincount(clusters[nodes], row, count) for row in statistics]
        spherical = np.array([np.bincount(of_unit, row, count) for row in spherical_scores(at.state.means)])
        return np.vstack([by_theta, _spherical_jacobian(at.x, at.state.posteriors.prior).T @ spherical])

    def posterior(self, at: Marginal) -> Posterior:
        """The centres are the posteriors' means."""
        bent = self._bent_near(at, _EXACT_WITHIN)
        k = self._design.k
        exists = _node_root(at.x).any(axis=1, keepdims=True)
        root = bent.at.state.posteriors.prior.root * exists
        starts = effect_starts(self._design.space)
        centres = np.zeros(starts[-1])
        centres[: starts[2]] = (at.state.posteriors.prior.root * exists @ at.state.means[:2]).ravel()

        moved = (bent.at.state.posteriors.prior.root @ bent.spherical.response).reshape(k + 3, -1)
        response = np.zeros((len(at.x), starts[-1]))
        response[:k, : starts[2]] = moved[:k]
        response[k:, : starts[2]] = _spherical_jacobian(bent.at.x, bent.at.state.posteriors.prior).T @ moved[k:]
        for kind in {OUT, IN} - set(self.effects.kinds):
            response[:, starts[kind] : starts[kind + 1]] = 0.0
        blocks = np.einsum("ai,ijn,bj->nab", root, bent.spherical.covariances, root, optimize=True)
        return Posterior(centres, IndependentNodes(blocks), response)

    def omitted(self, at: Marginal) -> float:
        """Roughly how much log-likelihood is lost by taking the nodes' posteriors as independent."""
        return self._bent_near(at, _GUIDES_WITHIN).spherical.omitted

    def seconds(self, theta: Floats) -> float:
        """The rough time of a fit."""
        return _USUAL_PASSES * self._terms.pass_seconds(theta)

    def _coupling(self, at: Marginal) -> Coupling:
        if self._coupled is None or self._coupled[0] is not at.state:
            self._coupled = None
            self._coupled = (at.state, Coupling(self._terms, at.x[:-K_ROOT], at.state.posteriors.fields.frame))
        return self._coupled[1]

    def _bent_near(self, at: Marginal, reach: float) -> _Bent:
        """The curvature at an evaluation, or the last one if that was taken within ``reach`` of it."""
        if self._bent is None or not self._distance(at.x, self._bent.at.x) <= reach:
            self._bent = None
            spherical = curvature(self._coupling(at), at.state.posteriors, together=self._terms.layers is None)
            self._bent = _Bent(at, spherical, self._guide(at, spherical))
        return self._bent

    def _distance(self, x: Floats, other: Floats) -> float:
        """How far apart two points are. Small standard deviations count relative to their size."""
        change = np.abs(x - other)
        pivots = np.abs(np.linalg.svd(_node_root(x), compute_uv=False))[: len(self.effects.node_kinds)]
        return float(max(change[:-K_ROOT].max(), change[-K_ROOT:].max() / np.clip(pivots.min(), 0.1, 1.0)))

    def _guide(self, at: Marginal, spherical: Curvature) -> Guide:
        k = self._design.k
        prior = at.state.posteriors.prior
        inverse = np.linalg.inv(prior.root)
        jacobian = np.zeros((k + 3, k + K_ROOT))
        jacobian[:k, :k] = np.eye(k)
        jacobian[k:, k:] = _spherical_jacobian(at.x, prior)
        information = jacobian.T @ spherical.information @ jacobian
        # The covariance is quadratic in the root, so its gradient bends the likelihood too.
        by_e11, by_e12, by_e22 = spherical_scores(at.state.means).sum(axis=1)
        gradient = np.array([[by_e11, by_e12 / 2], [by_e12 / 2, by_e22]])
        steps = inverse @ _root_steps()
        information[k:, k:] -= 2 * np.einsum("aic,ij,bjc->ab", steps, gradient, steps)

        # As in a linear mixed model, from what each node's data take off the prior's variance.
        learned = np.eye(2)[:, :, None] - spherical.covariances
        products = np.einsum("ijn,kln->ijkl", learned, learned)
        entries = np.array([inverse @ UNITS[row + column] @ inverse.T for row, column in self.effects.entries])
        return Guide(information, np.einsum("ijkl,ajk,bli->ab", products, entries, entries) / 2)


def _node_root(x: Floats) -> Floats:
    return root_of(x)[:2, :2]


def _root_steps() -> Floats:
    """The change (K_ROOT, 2, 2) of the node effects' root by each of the root's entries."""
    return np.array([_node_root(step) for step in np.eye(K_ROOT)])


def _spherical_jacobian(x: Floats, prior: Prior) -> Floats:
    """The derivatives (3, K_ROOT) of the entries of E by those of the root."""
    inverse = np.linalg.inv(prior.root)
    half = inverse @ _root_steps() @ (inverse @ _node_root(x)).T
    return np.array([2 * half[:, 0, 0], half[:, 0, 1] + half[:, 1, 0], 2 * half[:, 1, 1]])
