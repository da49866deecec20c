"""The p1 likelihood as something to maximise.

Its parameter vector holds the coefficients of the design's k columns, then U out effects and U in effects.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._firth import add_adjustment
from p15models.estimation._linalg import inverse_factor
from p15models.estimation._param_covariance import ParamCovariance
from p15models.estimation.node_effects._index import EffectIndex
from p15models.estimation.node_effects._inverse import ExactInverse, NodeInverse
from p15models.estimation.node_effects._likelihood import EffectLikelihood
from p15models.estimation.node_effects._system import EffectSystem, Indefinite
from p15models.estimation.node_effects.p1._bias import noise_on_tiles
from p15models.estimation.node_effects.p1._infinite import InfiniteEffects
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import Sums
from p15models.pairs._design import Point

_LOOSE_SOLVE = 1e-4  # enough for Newton's method to keep its pace
# A fit that lasts this many steps is probably diverging, along a direction that a loose solve would lose.
_USUAL_STEPS = 12
_TIGHT_SOLVE = 1e-11
_FINAL_SOLVE = 1e-8  # for a step that no other follows


@dataclass(frozen=True, eq=False)
class Curvature:
    """The information in blocks: ``common`` (k, k), ``cross`` (k, 2U) and the effects' own ``system``.

    The common parameters move along the columns of ``basis`` (k, free parameters) only.
    """

    common: Floats
    cross: Floats
    system: EffectSystem
    basis: Floats

    @cached_property
    def absorbed(self) -> Floats:
        """(k, 2U): the regression of the columns on the effects, for any combination of them that is free."""
        return np.linalg.pinv(self.basis).T @ self._regression if self.basis.size else np.zeros(self.cross.shape)

    @cached_property
    def profile(self) -> Floats:
        """The information on the free parameters, net of the effects."""
        return self._net_of(self._regression)

    @cached_property
    def free_factor(self) -> Floats:
        """A triangular factor of the covariance of the free parameters."""
        factor = inverse_factor(self.profile)
        if factor is None:
            raise Indefinite
        return factor

    @cached_property
    def factor(self) -> Floats:
        """(k, free parameters): a factor of the covariance of the columns' coefficients."""
        return self.basis @ self.free_factor

    @property
    def is_definite(self) -> bool:
        try:
            return self.free_factor is not None
        except Indefinite:
            return False

    def solve(self, score: Floats, tolerance: float) -> Floats:
        """The Newton step for a score, to within ``tolerance``."""
        common_score, effect_score = np.split(score, [len(self.common)])
        if "_regression" in self.__dict__:
            (effects,) = self.system.solve(effect_score[None], tolerance)
            regression = self._regression
        else:
            solved = self.system.solve(np.vstack([effect_score, self._free_cross]), tolerance)
            effects = solved[0]
            regression = solved[1:]
        factor = inverse_factor(self._net_of(regression))
        if factor is None:  # which the loose solve may be to blame for
            factor = self.free_factor
            regression = self._regression
        free = factor @ ((common_score @ self.basis - regression @ effect_score) @ factor)
        return np.concatenate([self.basis @ free, effects - free @ regression])

    @cached_property
    def _free_cross(self) -> Floats:
        return self.basis.T @ self.cross

    @cached_property
    def _regression(self) -> Floats:
        return self.system.solve(self._free_cross)

    def _net_of(self, regression: Floats) -> Floats:
        matrix = self.basis.T @ self.common @ self.basis - self._free_cross @ regression.T
        return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class EffectEvaluation:
    theta: Floats
    value: float
    score: Floats
    curvature: Curvature


class EffectObjective:
    """The log-likelihood, with steps that keep to the ``constraints``."""

    def __init__(
        self, prepared: PreparedDesign, observed_pairs: ObservedPairs, limits: InfiniteEffects, constraints: Constraints
    ) -> None:
        self.prepared = prepared
        self.design = prepared.design
        self.observed_pairs = observed_pairs
        self.limits = limits
        self.constraints = constraints
        self.index = EffectIndex(self.design.space, limits.free, limits.component)
        self.likelihood = EffectLikelihood(
            prepared.tiles.reducer, observed_pairs, self.index, limits.for_rows(self.design.space.unit_of)
        )
        self.bounds = prepared.column_bounds(prepared.tiles)
        self._steps = 0

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The columns' coefficients and the effects."""
        return theta[: self.design.k], theta[self.design.k :]

    def point(self, theta: Floats) -> Point:
        return self.likelihood.point(*self.split(theta))

    def evaluate(self, theta: Floats, expected: bool = False) -> EffectEvaluation:
        at = self.likelihood.derivatives(*self.split(theta), expected)
        curvature = Curvature(at.common, at.cross, EffectSystem(at.weights, self.index), self.constraints.basis)
        return EffectEvaluation(theta, at.loglike, np.concatenate([at.score, at.effect_score]), curvature)

    def step(self, at: EffectEvaluation) -> Floats | None:
        self._steps += 1
        tolerance = _LOOSE_SOLVE if self._steps < _USUAL_STEPS else _TIGHT_SOLVE
        step = _newton_step(at.curvature, at.score, tolerance)
        if step is None and len(self.observed_pairs.observed.half_known):
            # Away from its top, a likelihood with half-known pairs need not be concave.
            step = _newton_step(self.evaluate(at.theta, expected=True).curvature, at.score, tolerance)
        return step

    def reach(self, step: Floats) -> float:
        common, effects = self.split(step)
        on_one_edge = np.abs(effects).reshape(2, -1).max(axis=1).sum()
        return self.design.reach(common, self.bounds) + 2 * float(on_one_edge)

    def affordable(self, theta: Floats, current: Floats) -> bool:
        return True

    def adjustment(self, theta: Floats, curvature: Curvature, inverse: ExactInverse | NodeInverse) -> Floats:
        """The gradient of Jeffreys' penalty, with the effects' leverages taken from ``inverse``."""
        total = Sums.zero(self.design, 2)
        spread = ParamCovariance(curvature.factor, curvature.absorbed, inverse)
        add_adjustment(total, self.observed_pairs, self.point(theta), spread)
        return self._as_score(total)

    def correction(self, theta: Floats, curvature: Curvature) -> Floats:
        """The step from the plain estimate that removes the leading bias of all parameters."""
        return curvature.solve(self.adjustment(theta, curvature, NodeInverse(curvature.system)), _FINAL_SOLVE)

    def bias(self, theta: Floats, curvature: Curvature) -> Floats:
        """The bias (k,) that the noise in the effects gives the plain estimate of the common parameters."""
        noise = curvature.system.node_inverse[:, self.design.space.unit_of]
        total = self.prepared.tiles.reducer.reduce(partial(noise_on_tiles, self.point(theta), noise))
        common, effects = self.split(self._as_score(total))
        return -curvature.factor @ ((common - curvature.absorbed @ effects) @ curvature.factor)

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


def _newton_step(curvature: Curvature, score: Floats, tolerance: float) -> Floats | None:
    try:
        return curvature.solve(score, tolerance)
    except Indefinite:
        return None
