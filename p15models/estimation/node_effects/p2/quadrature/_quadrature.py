"""p2's marginal likelihood by quadrature: an `Approximation` whose cost is linear in nodes and edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._approximation import Guide, Marginal, Posterior
from p15models.estimation.node_effects.p2._laplace import most_pairs
from p15models.estimation.node_effects.p2._random_effects import RandomEffects
from p15models.estimation.node_effects.p2.quadrature._bound import Bound
from p15models.estimation.node_effects.p2.quadrature._dependence import Dependence
from p15models.exceptions import DataError
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign, warn_slow
from p15models.pairs._design import Design
from p15models.pairs._structure import Structure, Unstructured

# The mean field's error, in standard errors, is about 0.3 times the groups over the root of the nodes.
_MANY_GROUPS = 0.25


class _Parts(NamedTuple):
    bound: Marginal
    dependence: Marginal | None


class Quadrature:
    """The mean field's `Bound`, plus the `Dependence` within groups where there are many and it can be afforded."""

    name = "quadrature"
    largest_sd = 5.0  # past it, a posterior is too wide for its field to be a small polynomial

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> None:
        if reason := obstacle(prepared.design, effects):
            raise DataError(f"approximation='quadrature' {reason}")
        self.effects = effects
        self._prepared = prepared
        self._bound = Bound(prepared, observed_pairs, effects)
        self.decrement = self._bound.decrement
        self._dependence = Dependence(prepared, observed_pairs, effects) if _needs_dependence(prepared.design) else None
        self._knows_cost = False

    @property
    def has_dependence(self) -> bool:
        return self._dependence is not None

    def start(self, theta: Floats) -> Floats:
        self._warn_if_slow(theta)
        return self._bound.start(theta)

    def evaluate(self, x: Floats, near: Marginal | None = None) -> Marginal:
        self._warn_if_slow(x[: self._prepared.design.k])
        earlier = (None, None) if near is None or near.state is None else near.state
        bound = self._bound.evaluate(x, earlier[0])
        if self._dependence is None or not np.isfinite(bound.value):
            return Marginal(x, bound.value, bound.score, _Parts(bound, None), bound.error)
        dependence = self._dependence.evaluate(x, earlier[1])
        value = bound.value + dependence.value
        return Marginal(x, value, bound.score + dependence.score, _Parts(bound, dependence), bound.error)

    def guide(self, at: Marginal, restricted: Floats | None = None) -> Guide:
        if restricted is not None:
            raise DataError(
                "approximation='quadrature' has no REML. In the large networks that it is meant for, REML and maximum "
                "likelihood agree. Leave out reml=True, or use approximation='laplace'."
            )
        return self._bound.guide(at.state.bound)

    def information(self, at: Marginal, directions: Floats) -> Floats:
        information = self._bound.information(at.state.bound, directions)
        if self._dependence is None:
            return information
        return information + self._dependence.information(at.state.dependence, directions)

    def cluster_scores(self, at: Marginal) -> Floats:
        scores = self._bound.cluster_scores(at.state.bound)
        return scores if self._dependence is None else scores + self._dependence.cluster_scores(at.state.dependence)

    def posterior(self, at: Marginal) -> Posterior:
        return self._bound.posterior(at.state.bound)

    def omitted(self, at: Marginal) -> float:
        """Roughly how much log-likelihood the mean field loses, before the `Dependence` makes up for it."""
        return self._bound.omitted(at.state.bound)

    def _warn_if_slow(self, theta: Floats) -> None:
        if self._knows_cost:
            return
        self._knows_cost = True
        prepared = self._prepared
        if not prepared.has_warned:
            seconds = self._bound.seconds(theta)
            prepared.has_warned = warn_slow("This fit", seconds, prepared.design.space.n_pairs, _slow_cause(prepared))


def obstacle(design: Design, effects: RandomEffects) -> str | None:
    """Why the quadrature cannot fit this model, and the way out. None if it can."""
    if effects.group_kinds:
        return (
            "has no group effects: it treats effects as independent given the network, and a group's effect is not "
            "independent of its members'. Use approximation='laplace', or give each group a coefficient, as in "
            "out ~ C(group)."
        )
    if design.space.group_sizes.max() <= 2:
        return (
            "treats effects as independent given the network, and those of two nodes that make up a whole group are "
            "not. Use approximation='laplace'."
        )
    return None


def _slow_cause(prepared: PreparedDesign) -> str:
    if prepared.wanted == "tiles":
        return "engine='tiles' visits all of them, in O(n^2) time. Use engine='auto', or n_jobs= or client=."
    if prepared.series is None:
        try:
            Structure(prepared.design)
        except Unstructured as obstacle:
            return f"{obstacle}, which forces O(n^2) work. Coarsen or drop it, or use n_jobs= or client=."
    return "p2 visits every listed or half-known pair, and every pair within a small group or matched set."


def _needs_dependence(design: Design) -> bool:
    space = design.space
    n_groups = 1 if space.cluster_of is None else int(space.cluster_of.max()) + 1
    is_affordable = space.n_pairs <= most_pairs(design.k) // 2
    return n_groups > _MANY_GROUPS * np.sqrt(space.n_units) and is_affordable
