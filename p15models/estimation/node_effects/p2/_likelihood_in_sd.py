"""The marginal likelihood as a function of standard deviations and the correlation, as users call it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._approximation import Approximation, Marginal
from p15models.estimation.node_effects.p2._random_effects import K_ROOT, with_root
from p15models.exceptions import DataError

# A root has an infinite slope in the correlation at 1, though the likelihood has not. This close, it is the same slope.
NEARLY_ONE = 1 - 1e-11
STEP = 1e-4  # of a central difference: in standard errors for a coefficient, and as it is for a variance parameter


class ReportedLikelihood:
    """Its argument holds the design's inner coefficients and then the reported variance parameters."""

    def __init__(self, approximation: Approximation) -> None:
        self._approximation = approximation
        self._effects = approximation.effects
        self._count = len(self._effects.entries)

    def value_and_score(self, inner: Floats) -> tuple[float, Floats]:
        at, score = self._evaluate(inner)
        return at.value, score

    def information(self, inner: Floats) -> Floats:
        """Minus the Hessian."""
        centre = self._evaluate(inner)[0]
        return self._by_chain_rule(inner, centre) if centre.error else self._by_differences(inner, centre)

    def _by_chain_rule(self, inner: Floats, centre: Marginal) -> Floats:
        """For a score that is too rough to take differences of."""
        reported = self._inside(inner[-self._count :], 1 - 2 * STEP)
        root_jacobian = self._effects.root_jacobian
        jacobian = block_diag(np.eye(len(inner) - self._count), root_jacobian(reported))
        information = jacobian.T @ self._approximation.information(centre, jacobian)
        bends = [root_jacobian(reported + step) - root_jacobian(reported - step) for step in STEP * np.eye(self._count)]
        information[-self._count :, -self._count :] -= centre.score[-K_ROOT:] @ np.array(bends) / (2 * STEP)
        return (information + information.T) / 2

    def _by_differences(self, inner: Floats, centre: Marginal) -> Floats:
        """Central differences of the score. At an end of its range, a parameter steps inside."""
        curvature = np.abs(self._approximation.guide(centre).information.diagonal()[:-K_ROOT])
        steps = STEP * np.concatenate([1 / np.sqrt(np.maximum(curvature, 1e-12)), np.ones(self._count)])
        lowest = np.full(len(inner), -np.inf)
        highest = np.full(len(inner), np.inf)
        lowest[-self._count :] = np.where(self._effects.is_sd, 0.0, -1.0)
        highest[-self._count :] = np.where(self._effects.is_sd, np.inf, 1.0)
        rows = []
        for at, step in enumerate(np.diag(steps)):
            above = np.minimum(inner + step, highest)
            below = np.maximum(inner - step, lowest)
            rows.append((self._evaluate(below, centre)[1] - self._evaluate(above, centre)[1]) / (above - below)[at])
        information = np.array(rows)
        return (information + information.T) / 2

    def _inside(self, reported: Floats, largest_corr: float) -> Floats:
        return np.where(self._effects.is_sd, reported, np.clip(reported, -largest_corr, largest_corr))

    def _evaluate(self, inner: Floats, near: Marginal | None = None) -> tuple[Marginal, Floats]:
        theta, reported = np.split(inner, [len(inner) - self._count])
        self._effects.require_in_range(reported, "params")
        reported = self._inside(reported, NEARLY_ONE)
        at = self._approximation.evaluate(with_root(theta, self._effects.root(reported)), near)
        if not np.isfinite(at.value):
            raise DataError("The likelihood cannot be computed at these params, which are too extreme for the network.")
        return at, np.concatenate([at.score[:-K_ROOT], at.score[-K_ROOT:] @ self._effects.root_jacobian(reported)])
