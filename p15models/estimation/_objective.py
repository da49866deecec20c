"""The p1.5 likelihood, with or without Jeffreys' penalty, as something to maximise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._firth import add_adjustment
from p15models.estimation._linalg import constrained_factor, inverse_factor
from p15models.estimation._param_covariance import ParamCovariance
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import Evaluation, Likelihood
from p15models.likelihood._sums import Sums
from p15models.likelihood.engines._tiles import LIST_SECONDS


class Unpenalised:
    """The log-likelihood. ``bounds`` holds the largest absolute value of each column."""

    def __init__(self, likelihood: Likelihood, bounds: Floats, constraints: Constraints) -> None:
        self.likelihood = likelihood
        self.bounds = bounds
        self.constraints = constraints

    def evaluate(self, theta: Floats) -> Evaluation:
        return self.likelihood(theta)

    def step(self, at: Evaluation) -> Floats | None:
        # Away from its top, a likelihood with half-known pairs need not be concave.
        factor = constrained_factor(at.information, self.constraints)
        if factor is None:
            factor = constrained_factor(at.expected, self.constraints)
        return None if factor is None else factor @ (at.score @ factor)

    def reach(self, step: Floats) -> float:
        return self.likelihood.design.reach(step, self.bounds)

    def affordable(self, theta: Floats, current: Floats) -> bool:
        engine = self.likelihood.engine
        if engine.name != "series":
            return True
        linear = 10 * (engine.design.n + len(self.likelihood.observed_pairs.observed)) * LIST_SECONDS
        return 4 * engine.seconds(current) + linear + 0.1 > engine.seconds(theta)


class Penalised(Unpenalised):
    """The log-likelihood plus half the log determinant of the expected information."""

    def evaluate(self, theta: Floats) -> Evaluation:
        at = self.likelihood(theta)
        factor = inverse_factor(at.expected)
        if factor is None:
            return replace(at, value=-np.inf)
        penalty = -float(np.log(factor.diagonal()).sum())
        return replace(at, value=at.value + penalty, score=at.score + self._gradient(theta, factor))

    def step(self, at: Evaluation) -> Floats | None:
        return super().step(replace(at, information=at.expected))

    def _gradient(self, theta: Floats, factor: Floats) -> Floats:
        likelihood = self.likelihood
        if likelihood.engine.name == "tiles":
            total = Sums.zero(likelihood.design)
            add_adjustment(total, likelihood.observed_pairs, likelihood.design.point(theta), ParamCovariance(factor))
            return total.vector
        # The other engines never see a pair's leverage, but a pass is cheap. Take central differences.
        slopes = np.empty(len(theta))
        for column, direction in enumerate(factor.T):
            h = 1e-4 / self.reach(direction)
            change = likelihood(theta + h * direction).expected - likelihood(theta - h * direction).expected
            slopes[column] = np.sum(factor * (change @ factor)) / (4 * h)
        return np.linalg.solve(factor.T, slopes)
