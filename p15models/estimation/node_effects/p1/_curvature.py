"""The information of all of p1's parameters, with the effects eliminated from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._linalg import inverse_factor
from p15models.estimation.node_effects._system import EffectSystem, Indefinite, Solution

_PROFILE_SOLVE = 1e-6  # the profile's error is the square of this
FINAL_SOLVE = 1e-8  # for an answer that is used as it is


@dataclass
class LatestRegression:
    """It changes little from one Newton step to the next, so each solve starts from the last one's answer."""

    values: Floats | None = None


@dataclass(frozen=True, eq=False)
class Curvature:
    """The information in blocks: ``common`` (k, k), ``cross`` (k, 2U) and the effects' own ``system``.

    The common parameters move along the columns of ``basis`` (k, free parameters) only. The *regression* of each of
    those on the effects is what they can absorb of it.
    """

    common: Floats
    cross: Floats
    system: EffectSystem
    basis: Floats
    latest: LatestRegression = field(default_factory=LatestRegression)
    _solved: list[Solution] = field(default_factory=list, init=False)  # a regression that is good for the profile

    def rough_profile(self, tolerance: float) -> Floats:
        """The `profile` from a looser solve. It errs on the large side, by about the square of ``tolerance``."""
        return self._net_of(self._regress(tolerance))

    def along(self, basis: Floats) -> Curvature:
        """The same information, for other free parameters."""
        return Curvature(self.common, self.cross, self.system, basis)

    @cached_property
    def absorbed(self) -> Floats:
        """(k, 2U): the regression of the columns on the effects, for any combination of them that is free."""
        if not self.basis.size:
            return np.zeros(self.cross.shape)
        regression = self.system.solve_from(self._regression.values, self._free_cross, FINAL_SOLVE)
        return np.linalg.pinv(self.basis).T @ regression.values

    @cached_property
    def profile(self) -> Floats:
        """The information on the free parameters, net of the effects."""
        return self._net_of(self._regression)

    @cached_property
    def free_factor(self) -> Floats:
        """A triangular factor of the covariance of the free parameters."""
        return _factor(self.profile)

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

    def solve(self, score: Floats, tolerance: float, may_be_last: bool = False) -> Floats:
        """The Newton step for a score, to within ``tolerance``.

        If it ``may_be_last``, the regression is made good enough for the `profile` too, with the same products.
        """
        effect_score = score[None, len(self.common) :]
        guess = np.vstack([np.zeros(effect_score.shape), self._guess])
        tolerances = np.full(len(guess), tolerance)
        if may_be_last:
            tolerances[1:] = min(tolerance, _PROFILE_SOLVE)
        solved = self.system.solve_from(guess, np.vstack([effect_score, self._free_cross]), tolerances)
        regression = Solution(solved.values[1:], solved.residual[1:])
        self.latest.values = regression.values
        if may_be_last:
            self._solved[:] = [regression]
        free = self._free_step(score, regression.values, _factor(self._net_of(regression)))
        return np.concatenate([self.basis @ free, solved.values[0] - free @ regression.values])

    def common_step(self, score: Floats) -> Floats:
        """The first k entries of that step, which need no further solve."""
        return self.basis @ self._free_step(score, self._regression.values, self.free_factor)

    def _free_step(self, score: Floats, regression: Floats, factor: Floats) -> Floats:
        common, effects = np.split(score, [len(self.common)])
        return factor @ ((common @ self.basis - regression @ effects) @ factor)

    @cached_property
    def _free_cross(self) -> Floats:
        return self.basis.T @ self.cross

    @property
    def _guess(self) -> Floats:
        return np.zeros(self._free_cross.shape) if self.latest.values is None else self.latest.values

    @cached_property
    def _regression(self) -> Solution:
        return self._solved[0] if self._solved else self._regress(_PROFILE_SOLVE)

    def _regress(self, tolerance: float) -> Solution:
        regression = self.system.solve_from(self._guess, self._free_cross, tolerance)
        self.latest.values = regression.values
        return regression

    def _net_of(self, regression: Solution) -> Floats:
        # With the residual, this is the information of the columns less their approximate regressions. So it is
        # never too small, and its error is of the second order.
        explained = (self._free_cross + regression.residual) @ regression.values.T
        matrix = self.basis.T @ self.common @ self.basis - explained
        return (matrix + matrix.T) / 2


def _factor(information: Floats) -> Floats:
    factor = inverse_factor(information)
    if factor is None:
        raise Indefinite
    return factor
