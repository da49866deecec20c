"""The p1.5 likelihood, with or without Jeffreys' penalty, as something to maximise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._firth import add_adjustment
from p15models.estimation._linalg import constrained_factor, inverse_factor
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import Evaluation, Likelihood
from p15models.likelihood._sums import Sums
from p15models.likelihood.engines._tiles import LIST_SECONDS

_DIFFERENCE = 1e-4  # the change in log odds at which a central difference loses least to curvature and to rounding
_UNNOTICED_SECONDS = 0.1


class Unpenalised:
    """The log-likelihood, with steps that keep to the constraints. ``bounds`` holds each column's largest size."""

    def __init__(self, likelihood: Likelihood, bounds: Floats, constraints: Constraints) -> None:
        self.likelihood = likelihood
        self.bounds = bounds
        self.constraints = constraints

    def evaluate(self, theta: Floats) -> Evaluation:
        return self.likelihood(theta)

    def step(self, at: Evaluation) -> Floats | None:
        factor = constrained_factor(at.information, self.constraints)
        if factor is None:  # away from its top, a likelihood with half-known pairs need not be concave
            factor = constrained_factor(at.expected, self.constraints)
        return None if factor is None else factor @ (at.score @ factor)

    def reach(self, step: Floats) -> float:
        return self.likelihood.design.reach(step, self.bounds)

    def affordable(self, theta: Floats, current: Floats) -> bool:
        """A step that overshoots may make most pairs likely to link, and then the series has to visit them."""
        engine = self.likelihood.engine
        linear = 10 * (engine.design.n + len(self.likelihood.observed_pairs.observed)) * LIST_SECONDS
        return 4 * engine.seconds(current) + linear + _UNNOTICED_SECONDS > engine.seconds(theta)


class Penalised(Unpenalised):
    """The log-likelihood plus half the log determinant of the free parameters' expected information."""

    def evaluate(self, theta: Floats) -> Evaluation:
        at = self.likelihood(theta)
        triangle = inverse_factor(self.constraints.reduce(at.expected))
        if triangle is None:
            return replace(at, value=-np.inf)
        penalty = -float(np.log(triangle.diagonal()).sum())
        gradient = self._gradient(theta, self.constraints.basis @ triangle)
        return replace(at, value=at.value + penalty, score=at.score + gradient)

    def step(self, at: Evaluation) -> Floats | None:
        return super().step(replace(at, information=at.expected))

    def _gradient(self, theta: Floats, factor: Floats) -> Floats:
        """The penalty's gradient. Only its products with the directions that are free mean anything."""
        likelihood = self.likelihood
        total = Sums.zero(likelihood.design)
        if not self.constraints.k_free:
            return total.vector
        reducer = likelihood.engine.reducer
        if reducer is None:
            return self._by_differences(theta, factor)
        point = likelihood.design.point(theta)
        add_adjustment(total, likelihood.observed_pairs, point, ParamCovariance(factor), reducer)
        return total.vector

    def _by_differences(self, theta: Floats, factor: Floats) -> Floats:
        """For engines that never see a pair's leverage, but whose passes are cheap."""
        slopes = np.empty(factor.shape[1])
        for column, direction in enumerate(factor.T):
            h = _DIFFERENCE / self.reach(direction)
            change = self.likelihood(theta + h * direction).expected - self.likelihood(theta - h * direction).expected
            slopes[column] = np.sum(factor * (change @ factor)) / (4 * h)
        basis = self.constraints.basis
        return basis @ np.linalg.solve(factor.T @ basis, slopes)
