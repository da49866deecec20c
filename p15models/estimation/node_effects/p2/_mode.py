"""The joint mode of a batch's spherical effects u, where the effects themselves are a = L u."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._batch_pairs import BatchPairs, PairStates

# The log determinant is not stationary at the mode, so an error in the mode passes into the likelihood at first order.
MODE_TOLERANCE = 1e-10
MOST_STEPS = 200
LONGEST_STEP = 4.0  # in log odds. Beyond it the quadratic model of a logit says nothing.
SLOW_PROGRESS = 0.1  # a step that is longer than this share of the last one calls for fresh curvature
MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Trial:
    """Some spherical effects (blocks, size), with their joint log density and the pairs' score by the effects."""

    u: Floats
    states: PairStates
    value: float
    effect_score: Floats


@dataclass(frozen=True, eq=False)
class Curvature:
    """The pairs' ``weights``, their ``information`` A on the effects, and the ``inverse`` of H = I + L' A L."""

    weights: Floats
    information: Floats
    inverse: Floats
    log_determinant: float


class ModeSearch:
    """Newton's method, which keeps an old inverse for as long as that makes quick progress."""

    def __init__(self, pairs: BatchPairs, theta: Floats, root: Floats) -> None:
        self._pairs = pairs
        self._batch = pairs.batch
        self._root = root
        self._without_effects = pairs.predictors(theta)

    def find(
        self, start: Floats, inverse: Floats | None, tolerance: float = MODE_TOLERANCE
    ) -> tuple[Trial, Curvature] | None:
        """The mode and the curvature there, or None if there is no proper maximum to be found."""
        at = self._trial(start)
        previous = np.inf
        for _ in range(MOST_STEPS):
            gradient = self._batch.mix(self._root.T, at.effect_score) - at.u
            if inverse is None or tolerance < _length(times(inverse, gradient)) > SLOW_PROGRESS * previous:
                curvature = self._curvature(at) or self._curvature(at, as_if_known=True)
                if curvature is None:
                    return None
                inverse = curvature.inverse
            step = times(inverse, gradient)
            previous = _length(step)
            if previous <= tolerance:
                curvature = self._curvature(at)
                return None if curvature is None else (at, curvature)
            better = self._climb(at, step)
            if better is None:
                return None
            at = better
        return None

    def _trial(self, u: Floats) -> Trial:
        eta = self._pairs.from_effects(self._batch.mix(self._root, u))
        eta += self._without_effects
        states = self._pairs.states(eta)
        value = float(states.loglike.sum() - np.vdot(u, u) / 2)
        return Trial(u, states, value, self._pairs.to_effects(states.residuals))

    def _climb(self, at: Trial, step: Floats) -> Trial | None:
        reach = _length(step) * np.abs(self._root).max()
        length = LONGEST_STEP / max(reach, LONGEST_STEP)
        rounding = 1e-12 * (1 + abs(at.value))
        for _ in range(MOST_HALVINGS):
            trial = self._trial(at.u + length * step)
            if trial.value >= at.value - rounding:
                return trial
            length /= 2
        return None

    def _curvature(self, at: Trial, as_if_known: bool = False) -> Curvature | None:
        weights = self._pairs.weights(at.states, as_if_known)
        information = self._pairs.effect_information(weights)
        H = self._batch.sandwich(self._root.T, information)
        diagonal = np.einsum("bii->bi", H)
        diagonal += 1.0
        inverted = _invert(H)
        return None if inverted is None else Curvature(weights, information, *inverted)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """(blocks, size, size) times (blocks, size)."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _length(step: Floats) -> float:
    return float(np.abs(step).max())


def _invert(matrices: Floats) -> tuple[Floats, float] | None:
    """The inverses and the sum of the log determinants, or None unless all are positive definite. Overwrites."""
    # The transpose of a C array is in Fortran order, so LAPACK works in place.
    for matrix in matrices:
        if lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=True)[1]:
            return None
    log_determinant = 2 * float(np.log(np.einsum("bii->bi", matrices)).sum())
    if not np.isfinite(log_determinant):
        return None
    for matrix in matrices:
        lapack.dtrtri(matrix.T, lower=True, overwrite_c=True)
    return matrices @ matrices.swapaxes(1, 2), log_determinant
