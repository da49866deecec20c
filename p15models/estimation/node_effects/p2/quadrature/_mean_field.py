"""Posteriors and fields that agree with each other, at one value of the parameters.

With m the means of the features, C their covariance and K the coupling, the fields must be K m, and m moves by -C times
a change of the fields. Taking turns at the two would be slow, since raising every out effect and lowering every in
effect changes nothing. So the steps are Newton's. They climb a lower bound on the log-likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.estimation.node_effects.p2.quadrature._coupling import Coupling, PairTerms
from p15models.estimation.node_effects.p2.quadrature._frames import (
    POWERS,
    Fields,
    Frame,
    Peak,
    find_peak,
    has_drifted,
    reframed,
)
from p15models.estimation.node_effects.p2.quadrature._posteriors import FEWEST_POINTS, Moments, Posteriors, Prior

_MISFIT_SHARE = (
    1e-7  # of the first misfit: after a long step of the parameters, the next matters more than a last digit
)
_FAR = 1e-2  # a misfit a node at which a step changes the features by a tenth
_MOST_STEPS = 60
_MOST_REFRAMES = 12  # after which a frame that still wavers is as good as the next
_MOST_HALVINGS = 8
_MOST_PRODUCTS = 200
_LOOSEST_SOLVE = 0.03


@dataclass(frozen=True, eq=False)
class Agreement:
    """Posteriors with the means of their ``features`` and of their statistics, and the bound less its linear part."""

    posteriors: Posteriors
    features: Floats
    means: Floats
    value: float


@dataclass(frozen=True, eq=False)
class _Trial:
    posteriors: Posteriors
    moments: Moments
    residual: Floats
    value: float
    misfit: float


class MeanField:
    """The search for agreement at the coefficients ``theta`` under one ``prior``."""

    def __init__(self, terms: PairTerms, theta: Floats, prior: Prior) -> None:
        self._terms = terms
        self._theta = theta
        self._prior = prior
        self._reframes = 0
        self._order = (FEWEST_POINTS, FEWEST_POINTS)
        self.coupling: Coupling

    def solve(self, near: Agreement | None, misfit: float) -> Agreement | None:
        """None if the search fails.

        The ``misfit`` r' C r of a residual r is about the square of what it can move a score, in standard errors.
        """
        trial = self._try(self._start(near), is_far=False)
        goal = max(misfit, _MISFIT_SHARE * trial.misfit)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(trial.value + trial.misfit):
                return None
            if trial.misfit <= goal:
                return Agreement(trial.posteriors, trial.moments.features.copy(), trial.moments.means, trial.value)
            trial = self._step(trial, goal)
        return None

    def _start(self, near: Agreement | None) -> Posteriors:
        root = self._prior.root
        n = self._terms.degrees.shape[1]
        if near is None:
            # In a sparse network, a normal effect acts on its partners like a constant of half its variance.
            centre = np.minimum((root**2).sum(axis=1) / 2, 1.0)[:, None] * np.ones(n)
            frame = Frame.around(centre, np.full((2, n), 0.02), np.full((2, n), 0.5))
            features = np.zeros((POWERS, POWERS, n))
            features[0, 0] = 1.0
            mode = np.zeros((2, n))
        else:
            frame = near.posteriors.fields.frame
            features = near.features
            mode = np.linalg.solve(root, near.posteriors.prior.root) @ near.posteriors.peak.mode
            mode = np.clip(mode, -10.0, 10.0)
            self._order = near.posteriors.order
        self.coupling = Coupling(self._terms, self._theta, frame)
        fields = Fields(frame, self.coupling.fields(features)[0])
        if near is None:
            fields = reframed(fields, self._peak_at_centre(fields), root)
        return self._posteriors(fields, mode, is_framed=near is not None)

    def _peak_at_centre(self, fields: Fields) -> Peak:
        centre = fields.frame.centre
        spread = np.array([1.0, 0.0, 1.0])[:, None] * np.ones(centre.shape[1])
        return Peak(np.linalg.solve(self._prior.root, centre), spread, fields.slopes(centre))

    def _posteriors(self, fields: Fields, mode: Floats, is_framed: bool = True) -> Posteriors:
        """Follow the peaks with the frames if they have moved. ``is_framed`` if the coupling has the fields' frames."""
        root = self._prior.root
        degrees = self._terms.degrees
        peak = find_peak(fields, degrees, root, mode)
        if self._reframes < _MOST_REFRAMES:
            for _ in range(_MOST_REFRAMES):
                if not has_drifted(fields.frame, peak, root):
                    break
                fields = reframed(fields, peak, root)
                peak = find_peak(fields, degrees, root, peak.mode)
                is_framed = False
        posteriors = Posteriors(self._prior, degrees, fields, peak, self._order)
        if is_framed:
            return posteriors
        self._reframes += 1
        del self.coupling
        self.coupling = Coupling(self._terms, self._theta, fields.frame)
        self._order = posteriors.sufficient_order()
        return replace(posteriors, order=self._order)

    def _try(self, posteriors: Posteriors, is_far: bool) -> _Trial:
        moments = posteriors.moments()
        features = moments.features
        coefficients = posteriors.fields.coefficients
        residual, cost = self.coupling.fields(features, is_far)
        residual -= coefficients
        value = moments.log_integral.sum() + inner(features, coefficients) - cost
        residual[0, 0] = 0.0  # a constant changes no posterior
        misfit = inner(residual, moments.covariance_times(residual[None])[0])
        return _Trial(posteriors, moments, residual, float(value), float(misfit))

    def _step(self, trial: _Trial, goal: float) -> _Trial:
        n = trial.residual.shape[-1]
        # Solving beyond what the linear model is good for, or beyond the goal, is wasted.
        tolerance = min(max(0.3 * np.sqrt(goal / trial.misfit), 0.1 * np.sqrt(trial.misfit / n)), _LOOSEST_SOLVE)
        step = trial.residual + feedback(self.coupling, trial.moments, trial.residual[None], tolerance)[0]
        fields = trial.posteriors.fields
        for _ in range(_MOST_HALVINGS):
            moved = Fields(fields.frame, fields.coefficients + step)
            is_framed = self.coupling.frame is fields.frame
            following = self._try(
                self._posteriors(moved, trial.posteriors.peak.mode, is_framed), trial.misfit > _FAR * n
            )
            is_comparable = following.posteriors.fields.frame is fields.frame
            if following.misfit < trial.misfit or following.value > trial.value:
                break
            if not is_comparable and following.value > trial.value - trial.misfit - 1e-3 * n:
                break
            step /= 2
        return following


def feedback(coupling: Coupling, moments: Moments, push: Floats, tolerance: float) -> Floats:
    """What the fields gain from the posteriors' response, when each row of ``push`` is added to them.

    That is K w, where (C^-1 + K) w = -push. Conjugate gradients, preconditioned by C, need no inverse of it.
    """
    residual = -push
    total = np.zeros(push.shape)
    direction = moments.covariance_times(residual)
    raw = residual.copy()  # C^-1 times the direction
    size = inner(residual, direction)
    goal = tolerance**2 * size
    is_open = size > 0
    for _ in range(_MOST_PRODUCTS):
        image = coupling.changes(direction)
        curvature = inner(direction, image) + inner(direction, raw)
        is_open &= curvature > 0  # away from the top, the bound need not be concave
        length = _ratio(size, curvature, is_open)
        image *= length
        total += image
        residual -= image
        residual -= np.multiply(raw, length, out=image)
        pushed = moments.covariance_times(residual)
        earlier = size
        size = inner(residual, pushed)
        is_open &= size > goal
        if not is_open.any():
            break
        kept = _ratio(size, earlier, is_open)
        direction *= kept
        direction += pushed
        raw *= kept
        raw += residual
    return total


def inner(first: Floats, second: Floats) -> Floats:
    """The sum of products over the last three axes."""
    return np.einsum("...kln,...kln->...", first, second)


def _ratio(above: Floats, below: Floats, where: Bools) -> Floats:
    return np.divide(above, below, out=np.zeros(len(above)), where=where)[:, None, None, None]
