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
from p15models.estimation.node_effects.p2.quadrature._field_polynomials import (
    Fields,
    Frame,
    Slopes,
    bilinear,
    find_peak,
    has_bent,
    has_moved,
    reframed,
)
from p15models.estimation.node_effects.p2.quadrature._joint_mode import joint_mode, slopes_at
from p15models.estimation.node_effects.p2.quadrature._posteriors import FEWEST_POINTS, Moments, Posteriors, Prior

_MISFIT_SHARE = 1e-7  # of the first misfit: after a long step of the parameters, the next matters more than last digits
_FAR = 1e-2  # a misfit a node at which a step changes the features by a tenth
_STIFF = 8.0  # the data's precision on a typical effect over the prior's, from which steps must start near their goal
_NEAR = 0.05  # a change of the parameters that keeps even a stiff network that near
_FARTHEST = 6.0  # the largest spherical effect to start from
_MOST_STEPS = 20
_MOST_REFRAMES = 8  # after which a frame whose curve still wavers is as good as the next
_LOST = 1.0  # the drift at which a posterior has left even that last frame
_MOST_HALVINGS = 4
_MOST_PRODUCTS = 200
_LOOSEST_SOLVE = 0.05
_MOST_GROWTH = 0.5  # of the log of a typical field's slope, in one step
_WEAK_SLOPE = 0.1  # one that moves a posterior too little to need care
_SLOPES = ([1, 0], [0, 1])  # where the slopes by s and by t stand among the coefficients


@dataclass(frozen=True, eq=False)
class Agreement:
    """Posteriors with the means of their ``features`` and of their statistics, and the bound less its linear part."""

    theta: Floats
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
        self._stiffness = 1 + float(np.mean((prior.root**2).sum(axis=1) @ terms.degrees)) / 2
        self._reframes = 0
        self._order = (FEWEST_POINTS, FEWEST_POINTS)
        self.coupling: Coupling

    def solve(self, near: Agreement | None, misfit: float) -> Agreement | None:
        """None if the search fails.

        The ``misfit`` r' C r of a residual r is about the square of what it can move a score, in standard errors.
        """
        found = None
        if near is not None:
            self._order = near.posteriors.order
        if self._stiffness < _STIFF or (near is not None and self._distance(near) < _NEAR):
            found = self._converge(self._from_prior() if near is None else self._from_earlier(near), misfit)
        if found is None:
            self._reframes = 0
            start = self._from_joint_mode(near)
            found = None if start is None else self._converge(start, misfit)
        return found

    def _converge(self, start: Posteriors, misfit: float) -> Agreement | None:
        trial = self._try(start, is_far=False)
        goal = max(misfit, _MISFIT_SHARE * trial.misfit) / self._stiffness
        for _ in range(_MOST_STEPS):
            posteriors = trial.posteriors
            if not np.isfinite(trial.value + trial.misfit):
                return None
            is_last_frame = self._reframes >= _MOST_REFRAMES
            if is_last_frame and has_moved(posteriors.fields.frame, posteriors.peak, self._prior.root, _LOST).any():
                return None
            if trial.misfit <= goal:
                features = trial.moments.features.copy()
                return Agreement(self._theta, posteriors, features, trial.moments.means, trial.value)
            trial = self._step(trial, goal)
        return None

    def _distance(self, near: Agreement) -> float:
        covariances = [prior.root @ prior.root.T for prior in (self._prior, near.posteriors.prior)]
        return float(np.abs(self._theta - near.theta).sum() + np.abs(covariances[0] - covariances[1]).max())

    def _from_earlier(self, near: Agreement) -> Posteriors:
        frame = near.posteriors.fields.frame
        self.coupling = Coupling(self._terms, self._theta, frame)
        return self._posteriors(Fields(frame, self.coupling.fields(near.features)[0]), self._earlier_mode(near))

    def _from_prior(self) -> Posteriors:
        # In a sparse network, a normal effect acts on its partners like a constant of half its variance.
        root = self._prior.root
        centre = np.minimum((root**2).sum(axis=1) / 2, 1.0)[:, None] * np.ones(self._terms.degrees.shape)
        slopes = slopes_at(self._terms, self._theta, centre)
        return self._from_slopes(centre, slopes, np.zeros(centre.shape))

    def _from_joint_mode(self, near: Agreement | None) -> Posteriors | None:
        start = np.zeros(self._terms.degrees.shape) if near is None else self._earlier_mode(near)
        found = joint_mode(self._terms, self._theta, self._prior.root, start)
        if found is None:
            return None
        mode, slopes = found
        return self._from_slopes(self._prior.root @ mode, slopes, mode)

    def _from_slopes(self, effects: Floats, slopes: Slopes, mode: Floats) -> Posteriors:
        frame = Frame.around(effects, np.ones(effects.shape), slopes.saturation)
        return self._posteriors(bilinear(frame, slopes), mode, is_framed=False)

    def _earlier_mode(self, near: Agreement) -> Floats:
        """The spherical effects that give the earlier effects, as far as this prior allows them."""
        mode = np.linalg.solve(self._prior.root, near.posteriors.prior.root) @ near.posteriors.peak.mode
        return np.clip(mode, -_FARTHEST, _FARTHEST)

    def _posteriors(self, fields: Fields, mode: Floats, is_framed: bool = True) -> Posteriors:
        """Follow the peaks with the frames if they have moved. ``is_framed`` if the coupling has the fields' frames."""
        root = self._prior.root
        degrees = self._terms.degrees
        peak = find_peak(fields, degrees, root, mode)
        if self._reframes < _MOST_REFRAMES:
            for _ in range(_MOST_REFRAMES):
                is_stale = has_moved(fields.frame, peak, root) | has_bent(fields.frame, peak, root)
                if not is_stale.any():
                    break
                fields = reframed(fields, peak, root, is_stale)
                peak = find_peak(fields, degrees, root, peak.mode)
                is_framed = False
        posteriors = Posteriors(self._prior, degrees, fields, peak, self._order)
        if is_framed:
            return posteriors
        self._reframes += 1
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
        tolerance = max(0.3 * np.sqrt(goal / trial.misfit), 0.1 * np.sqrt(trial.misfit / n))
        tolerance = min(tolerance, _LOOSEST_SOLVE / np.sqrt(self._stiffness))
        step = trial.residual + feedback(self.coupling, trial.moments, trial.residual[None], tolerance)[0]
        fields = trial.posteriors.fields
        step /= max(np.median(np.abs(_growth(fields.coefficients, step)).max(axis=0)) / _MOST_GROWTH, 1.0)
        for _ in range(_MOST_HALVINGS):
            moved = Fields(fields.frame, _stepped(fields.coefficients, step))
            is_framed = self.coupling.frame is fields.frame
            following = self._try(
                self._posteriors(moved, trial.posteriors.peak.mode, is_framed), trial.misfit > _FAR * n
            )
            if following.misfit < trial.misfit or following.value > trial.value:
                break
            step /= 2
        return following


def _growth(coefficients: Floats, step: Floats) -> Floats:
    """The relative change (2, units) of the fields' slopes."""
    slopes = coefficients[_SLOPES]
    return np.divide(step[_SLOPES], slopes, out=np.zeros(slopes.shape), where=slopes > _WEAK_SLOPE)


def _stepped(coefficients: Floats, step: Floats) -> Floats:
    """Slopes move in their logs. The bound is nearly flat where one is multiplied and the other divided alike."""
    growth = np.clip(_growth(coefficients, step), -1.0, 1.0)
    moved = coefficients + step
    moved[_SLOPES] += coefficients[_SLOPES] * (np.expm1(growth) - growth)
    return moved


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
