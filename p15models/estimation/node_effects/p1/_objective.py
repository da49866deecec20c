"""The p1 likelihood as something to maximise.

Its parameter vector holds the coefficients of the design's k columns, then U out effects and U in effects.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._firth import add_adjustment, add_half_known_adjustment
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.estimation.node_effects._index import EffectIndex, by_unit
from p15models.estimation.node_effects._inverse import ExactInverse, NodeInverse
from p15models.estimation.node_effects._likelihood import EffectLikelihood
from p15models.estimation.node_effects._pair_sums import MeshSummer, PairSummer, TileSummer, cheapest_summer
from p15models.estimation.node_effects._system import EffectSystem, Indefinite, is_solved_densely
from p15models.estimation.node_effects.p1._bias import noise_gradient
from p15models.estimation.node_effects.p1._curvature import FINAL_SOLVE, Curvature, LatestRegression
from p15models.estimation.node_effects.p1._infinite import InfiniteEffects
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import Sums
from p15models.pairs._design import Point

# How exactly to solve for a Newton step. Far from the top, the quadratic model is no better than the first of these.
_FAR_SOLVE = 3e-2
_NEAR_SOLVE = 1e-3
_FAR_REACH = 0.3
# A fit that lasts this many steps is probably diverging, along a direction that a loose solve would lose.
_USUAL_STEPS = 12
_TIGHT_SOLVE = 1e-11
_ROUGH_MESHES = (1e-3, 1e-6)  # tolerances that cost about a fifth and a half of the full one
_DIFFERENCE_REACH = 0.02  # in log odds. It balances a second difference's own error against that of the mesh.


@dataclass(frozen=True, eq=False)
class EffectEvaluation:
    theta: Floats
    value: float
    score: Floats
    curvature: Curvature


class EffectObjective:
    """The log-likelihood, with steps that keep to the ``constraints``.

    Sums run on the mesh if that is cheaper, unless a ``summer`` is given.
    """

    def __init__(
        self,
        prepared: PreparedDesign,
        observed_pairs: ObservedPairs,
        limits: InfiniteEffects,
        constraints: Constraints,
        summer: PairSummer | None = None,
    ) -> None:
        self.prepared = prepared
        self.design = prepared.design
        self.observed_pairs = observed_pairs
        self.limits = limits
        self.constraints = constraints
        self.index = EffectIndex(self.design.space, limits.free, limits.component)
        row_limits = limits.for_rows(self.design.space.unit_of)
        self.likelihood = EffectLikelihood(TileSummer(prepared.tiles.reducer), observed_pairs, self.index, row_limits)
        self.likelihood.summer = summer or cheapest_summer(prepared, self.point(self.start()))
        self._steps = 0
        self._tolerance = _NEAR_SOLVE
        self._latest = LatestRegression()
        self._is_rough = False

    @property
    def is_on_mesh(self) -> bool:
        return isinstance(self.likelihood.summer, MeshSummer)

    @cached_property
    def bounds(self) -> Floats:
        """The largest absolute value in each column."""
        series = self.prepared.series if self.is_on_mesh else None
        return self.prepared.column_bounds(series or self.prepared.tiles)

    def rough(self) -> Iterator[EffectObjective]:
        """Ever closer approximations that are much cheaper than this objective, if there are any."""
        summer = self.likelihood.summer
        if not isinstance(summer, MeshSummer) or is_solved_densely(self.index):
            return
        for tolerance in _ROUGH_MESHES:
            rough = copy(self)
            rough._is_rough = True
            rough.likelihood = copy(self.likelihood)
            rough.likelihood.summer = MeshSummer(summer.layers, summer.reducer, tolerance)
            yield rough

    def start(self, common: Floats | None = None) -> Floats:
        """Effects from each node's own log odds of an edge, less those of the whole network on one side."""
        space = self.design.space
        present = by_unit(space, self.observed_pairs.free_degrees.astype(float))
        absent = by_unit(space, self.observed_pairs.free_edges.astype(float)) - present
        effects = np.log((present + 0.5) / (absent + 0.5))
        effects[1] -= np.log((present[0].sum() + 0.5) / (absent[0].sum() + 0.5))
        if common is None:
            common = np.zeros(self.design.k)
        return np.concatenate([self.constraints.nearest(common), effects.ravel() * self.index.free])

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The columns' coefficients and the effects."""
        return theta[: self.design.k], theta[self.design.k :]

    def point(self, theta: Floats) -> Point:
        return self.likelihood.point(*self.split(theta))

    def evaluate(self, theta: Floats, expected: bool = False) -> EffectEvaluation:
        at = self.likelihood.derivatives(*self.split(theta), expected)
        system = EffectSystem(at.weights, self.index)
        curvature = Curvature(at.common, at.cross, system, self.constraints.basis, self._latest)
        return EffectEvaluation(theta, at.loglike, np.concatenate([at.score, at.effect_score]), curvature)

    def step(self, at: EffectEvaluation) -> Floats | None:
        self._steps += 1
        tolerance = self._tolerance if self._steps < _USUAL_STEPS else _TIGHT_SOLVE
        step = _newton_step(at.curvature, at.score, tolerance, self._may_be_last)
        if step is None and len(self.observed_pairs.observed.half_known):
            # Away from its top, a likelihood with half-known pairs need not be concave.
            step = _newton_step(self.evaluate(at.theta, expected=True).curvature, at.score, tolerance)
        if step is not None:
            self._tolerance = _FAR_SOLVE if self.reach(step) > _FAR_REACH else _NEAR_SOLVE
        return step

    @property
    def _may_be_last(self) -> bool:
        """On a mesh, the rough stages leave little to do."""
        return self.is_on_mesh and not self._is_rough

    def scaling_step(self, at: EffectEvaluation) -> Floats | None:
        """Newton's step for the equations log(expected count) = log(observed count).

        In a sparse network those are nearly linear, so it does not overshoot where a count is far too low.
        """
        observed = self.likelihood.statistics
        expected = observed - at.score
        is_count = (observed > 0) & (expected > 0)
        score = at.score.copy()
        score[is_count] = expected[is_count] * np.log(observed[is_count] / expected[is_count])
        return self.step(replace(at, score=score))

    def reach(self, step: Floats) -> float:
        common, effects = self.split(step)
        on_one_edge = np.abs(effects).reshape(2, -1).max(axis=1).sum()
        return self.design.reach(common, self.bounds) + 2 * float(on_one_edge)

    def affordable(self, theta: Floats, current: Floats) -> bool:
        return True

    def adjustment(self, theta: Floats, curvature: Curvature, inverse: ExactInverse | NodeInverse) -> Floats:
        """The gradient of Jeffreys' penalty by a pass over the pairs, with the effects' leverages from ``inverse``."""
        total = Sums.zero(self.design, 2)
        spread = ParamCovariance(curvature.factor, curvature.absorbed, inverse)
        add_adjustment(total, self.observed_pairs, self.point(theta), spread, self.prepared.tiles.reducer)
        return self._as_score(total)

    def correction(self, theta: Floats, curvature: Curvature) -> Floats:
        """The step from the plain estimate that removes the leading bias of all parameters."""
        inverse = NodeInverse(curvature.system)
        if not self.is_on_mesh:
            return curvature.solve(self.adjustment(theta, curvature, inverse), FINAL_SOLVE)
        total = self._from_effects(self.likelihood.summer, theta, curvature)
        total += self._from_common(theta, curvature)
        spread = ParamCovariance(curvature.factor, curvature.absorbed, inverse)
        add_half_known_adjustment(total, self.observed_pairs, self.point(theta), spread)
        return curvature.solve(self._as_score(total), FINAL_SOLVE)

    def bias(self, theta: Floats, curvature: Curvature) -> Floats:
        """The bias (k,) that the noise in the effects gives the plain estimate of the common parameters."""
        summer = next(self.rough(), self).likelihood.summer
        total = self._from_effects(summer, theta, curvature)
        spread = ParamCovariance(np.empty((self.design.k, 0)), None, NodeInverse(curvature.system))
        add_half_known_adjustment(total, self.observed_pairs, self.point(theta), spread)
        return -curvature.common_step(self._as_score(total))

    def _from_effects(self, summer: PairSummer, theta: Floats, curvature: Curvature) -> Sums:
        noise = curvature.system.node_inverse[:, self.design.space.unit_of]
        return noise_gradient(summer, self.point(theta), noise)

    def _from_common(self, theta: Floats, curvature: Curvature) -> Sums:
        """The part of the penalty's gradient that the noise in the common parameters makes.

        It is half the second derivative of the expected statistics along each independent source of that noise.
        """

        def expected(at: Floats) -> Floats:
            total, _ = self.likelihood.summer.sums(self.point(at))
            return np.concatenate([total.common.vector, total.by_row[:2].ravel()])

        centre = expected(theta)
        gradient = np.zeros(len(centre))
        for source in curvature.factor.T:
            direction = np.concatenate([source, -source @ curvature.absorbed])
            h = _DIFFERENCE_REACH / self.reach(direction)
            gradient += (expected(theta + h * direction) + expected(theta - h * direction) - 2 * centre) / (2 * h**2)
        common, by_row = self.split(gradient)
        return Sums(0.0, common, np.zeros((len(common), len(common))), by_row.reshape(2, -1))

    def _as_score(self, total: Sums) -> Floats:
        assert total.nodes is not None
        return np.concatenate([total.vector, self.index.to_units(total.nodes) * self.index.free])


class PenalisedEffects(EffectObjective):
    """The log-likelihood plus half the log determinant of the expected information of all free parameters."""

    def evaluate(self, theta: Floats, expected: bool = True) -> EffectEvaluation:
        at = super().evaluate(theta, expected=True)
        inverse = ExactInverse(at.curvature.system)
        try:
            penalty = inverse.log_determinant / 2 - float(np.log(at.curvature.free_factor.diagonal()).sum())
            return replace(at, value=at.value + penalty, score=at.score + self.adjustment(theta, at.curvature, inverse))
        except Indefinite:
            return replace(at, value=-np.inf)


def _newton_step(curvature: Curvature, score: Floats, tolerance: float, may_be_last: bool = False) -> Floats | None:
    try:
        return curvature.solve(score, tolerance, may_be_last)
    except Indefinite:
        return None
