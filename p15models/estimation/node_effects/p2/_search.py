"""Maximise an approximation of the marginal likelihood, over the coefficients and a Cholesky factor.

The steps are Newton's, on the approximation's cheap guide plus a correction that the scores teach. The exact Hessian is
taken once, at the end. It gives the errors, and shows whether the point is a maximum: the gradient vanishes at every
zero on the factor's diagonal, also where the likelihood rises away from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from p15models._utils._typing import Floats
from p15models.estimation._linalg import first_dependence, inverse_factor
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation.node_effects.p2._approximation import Approximation, Guide, Marginal, Restriction
from p15models.estimation.node_effects.p2._random_effects import (
    IN,
    K_ROOT,
    OUT,
    ROOT_COLUMNS,
    RandomEffects,
    root_of,
    with_root,
)
from p15models.exceptions import CollinearityError
from p15models.likelihood._constraints import Constraints
from p15models.pairs._runner import single_blas_thread

LONGEST_ROOT_STEP = 0.6  # in standard deviations of an effect, or as a share of the largest if that is above 1
ZERO_SD = 1e-4  # effects this small change the likelihood by less than its rounding would hide in any test
FLATTEST = 1e-9  # the least curvature that a step trusts, as an eigenvalue of a matrix with a unit diagonal
SMALL_PIVOT = 0.5  # the first node effect gives up its place once its standard deviation is this share of the other's
ESCAPE = 0.1  # how far to move off a saddle
MOST_ESCAPES = 4
MOST_HALVINGS = 25
MOST_ROUGH_HALVINGS = 12  # in a whole search. An approximation that needs more has lost its accuracy, and is slow too.


@dataclass(frozen=True, eq=False)
class P2Optimum:
    """Where the search ended. ``factor`` (x, r) times its transpose is the covariance of ``x``.

    ``at`` is the last evaluation, which differs from ``x`` by a negligible step.
    """

    approximation: Approximation
    x: Floats
    at: Marginal
    guide: Guide
    factor: Floats
    converged: bool
    iterations: int

    @property
    def diverges(self) -> bool:
        """Whether a standard deviation grew without end."""
        return _is_diverging(self.approximation, self.x)

    @property
    def largest_node_sd(self) -> float:
        return float(np.linalg.norm(root_of(self.x)[[OUT, IN]], axis=1).max())

    @property
    def loglike(self) -> float:
        return self.at.value + float(self.at.score @ (self.x - self.at.x))


def maximise_marginal(
    approximation: Approximation,
    constraints: Constraints,
    start: Floats | Marginal,
    settings: Settings,
    reml: bool = False,
) -> P2Optimum:
    """Climb from ``start``, whose coefficients must satisfy the constraints. The callback gets each new x."""
    with single_blas_thread():
        at = start if isinstance(start, Marginal) else approximation.evaluate(start)
        return _Search(approximation, constraints, settings, reml).run(at)


@dataclass(frozen=True, eq=False)
class _Position:
    """An evaluation with its guide. Under REML, the restriction is added as a quadratic about this point."""

    at: Marginal
    guide: Guide

    @cached_property
    def added(self) -> Restriction:
        """The restriction's score and information over all of x."""
        k = len(self.at.x) - K_ROOT
        score, information = self.guide.restriction or (np.zeros(K_ROOT), np.zeros((K_ROOT, K_ROOT)))
        return Restriction(np.pad(score, (k, 0)), np.pad(information, (k, 0)))

    @property
    def score(self) -> Floats:
        return self.at.score + self.added.score

    @property
    def information(self) -> Floats:
        return self.guide.information + self.added.information

    def value_of(self, other: Marginal) -> float:
        step = other.x - self.at.x
        return other.value + float(step @ (self.added.score - self.added.information @ step / 2))


class _Search:
    def __init__(self, approximation: Approximation, constraints: Constraints, settings: Settings, reml: bool) -> None:
        self._approximation = approximation
        self._effects = approximation.effects
        self._constraints = constraints
        self._settings = settings
        self._restricted = constraints.basis if reml else None
        self._tolerance = float(settings.keywords.get("tol") or approximation.decrement)
        self._iterations = 0
        self._halvings = 0
        self._choose_first(OUT)

    def run(self, start: Marginal) -> P2Optimum:
        position = self._start_at(start)
        _require_identified(position.guide, self._effects)
        for escapes in range(MOST_ESCAPES + 1):
            position, arrived = self._climb(position)
            information = self._exact_information(position)
            if not arrived or escapes == MOST_ESCAPES or inverse_factor(information) is not None:
                break
            better = self._escape(position, information)
            if better is None:
                break
            position = better
        return self._finish(position, information, arrived)

    def _choose_first(self, first: int) -> None:
        self._first = first
        entries = np.eye(K_ROOT)[:, self._effects.free_entries(first)]
        self._free = block_diag(self._constraints.basis, entries)

    def _start_at(self, at: Marginal) -> _Position:
        """Take the Cholesky factor with the larger pivot. With a small one, its column turns almost freely."""
        if self._has_small_pivot(at.x):
            self._choose_first(OUT + IN - self._first)
            factor = self._effects.cholesky(root_of(at.x), self._first)
            at = self._approximation.evaluate(with_root(at.x[:-K_ROOT], factor), at)
        return self._position(at)

    def _position(self, at: Marginal) -> _Position:
        return _Position(at, self._approximation.guide(at, self._restricted))

    def _climb(self, position: _Position) -> tuple[_Position, bool]:
        """The end of the climb, and whether the gradient vanishes there."""
        correction = np.zeros((self._free.shape[1],) * 2)
        while True:
            free = self._free
            score = position.score @ free
            step = _ascent(free.T @ position.information @ free + correction, score)
            if score @ step < self._tolerance:
                return position, True
            if self._iterations >= self._settings.maxiter or _is_diverging(self._approximation, position.at.x):
                return position, False
            length, trial = self._line_search(position, free @ step)
            if trial is None and correction.any():
                correction = np.zeros_like(correction)
                continue
            if trial is None:  # the approximation's own noise hides any rise
                return position, bool(score @ step < np.sqrt(self._tolerance))
            self._iterations += 1
            if self._settings.callback is not None:
                self._settings.callback(trial.x)
            if self._has_small_pivot(trial.x):
                position = self._start_at(trial)
                correction = np.zeros_like(correction)
                continue
            earlier = position
            position = self._position(trial)
            expected = free.T @ (earlier.information + position.information) @ free / 2
            correction = _corrected(expected, correction, length * step, score - position.score @ free)

    def _has_small_pivot(self, x: Floats) -> bool:
        sd = np.linalg.norm(root_of(x), axis=1)
        return self._effects.has_corr and sd[self._first] < SMALL_PIVOT * sd[OUT + IN - self._first]

    def _line_search(self, position: _Position, step: Floats) -> tuple[float, Marginal | None]:
        at = position.at
        longest = LONGEST_ROOT_STEP * max(1.0, np.abs(at.x[-K_ROOT:]).max())
        length = longest / max(np.abs(step[-K_ROOT:]).max(), longest)
        value = position.value_of(at)
        slope = float(position.score @ step)
        rounding = 1e-11 * (1 + abs(value))
        for _ in range(MOST_HALVINGS):
            if at.error and self._halvings > MOST_ROUGH_HALVINGS:
                break
            trial = self._approximation.evaluate(at.x + length * step, at)
            if position.value_of(trial) >= value + 1e-4 * length * slope - rounding - trial.error:
                return length, trial
            length /= 2
            self._halvings += 1
        return length, None

    def _exact_information(self, position: _Position) -> Floats:
        """Minus the Hessian by the free parameters."""
        free = self._free
        directions = whitener(free.T @ position.information @ free)
        # Where the likelihood is flat in the root, a standard error is no guide to how far it stays quadratic.
        directions /= np.maximum(np.abs(free[-K_ROOT:] @ directions).max(axis=0), 1.0)
        images = free.T @ self._approximation.information(position.at, free @ directions)
        whitened = directions.T @ images
        back = np.linalg.inv(directions)
        return back.T @ ((whitened + whitened.T) / 2) @ back + free.T @ position.added.information @ free

    def _escape(self, position: _Position, information: Floats) -> _Position | None:
        """A higher point, along the direction in which the likelihood curves up most."""
        if not np.isfinite(information).all():
            return None
        direction = self._free @ np.linalg.eigh(information)[1][:, 0]
        for length in (ESCAPE, -ESCAPE, ESCAPE / 10, -ESCAPE / 10):
            trial = self._approximation.evaluate(position.at.x + length * direction, position.at)
            if position.value_of(trial) > position.value_of(position.at) + 1e-9:
                return self._position(trial)
        return None

    def _finish(self, position: _Position, information: Floats, arrived: bool) -> P2Optimum:
        free = self._free
        x = position.at.x
        factor = inverse_factor(information)
        if arrived and factor is not None:
            x = x + free @ factor @ (position.score @ free @ factor)
        x = with_root(x[:-K_ROOT], _on_boundary(root_of(x)))

        # The likelihood is even in a column of the root, so a column of zeros has no covariance with the rest.
        zero_column = np.linalg.norm(root_of(x), axis=0)[ROOT_COLUMNS] == 0
        inside = ~free[-K_ROOT:][zero_column].any(axis=0)
        kept = information[np.ix_(inside, inside)]
        kept_factor = inverse_factor(kept)
        converged = arrived and kept_factor is not None
        if kept_factor is None:
            kept_factor = whitener((free.T @ position.information @ free)[np.ix_(inside, inside)])
        factor = free[:, inside] @ kept_factor
        return P2Optimum(self._approximation, x, position.at, position.guide, factor, converged, self._iterations)


def _require_identified(guide: Guide, effects: RandomEffects) -> None:
    weights = first_dependence(guide.of_covariance, tolerance=1e-9)
    if weights is None:
        return
    names = [name for name, weight in zip(effects.names, weights) if abs(weight) > 1e-6]
    fault = "says nothing of" if len(names) == 1 else "cannot tell apart"
    raise CollinearityError(
        f"The network {fault} {' and '.join(names)}: its groups are too small, or too many of its edges are fixed or "
        "unknown. Leave some effects out, with effects= or group_effects=."
    )


def _is_diverging(approximation: Approximation, x: Floats) -> bool:
    return bool(np.abs(x[-K_ROOT:]).max() > approximation.largest_sd)


def _on_boundary(root: Floats) -> Floats:
    """The root with its negligible columns at exactly 0."""
    return np.where(np.linalg.norm(root, axis=0) < ZERO_SD, 0.0, root)


def whitener(information: Floats) -> Floats:
    """W with W W' the inverse of a symmetric matrix, once all of its eigenvalues have been made positive."""
    scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-12))
    values, vectors = np.linalg.eigh(information * scale[:, None] * scale)
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), FLATTEST))


def _ascent(information: Floats, score: Floats) -> Floats:
    """Newton's step, turned uphill in the directions in which the likelihood curves up."""
    factor = whitener(information)
    return factor @ (score @ factor)


def _corrected(expected: Floats, correction: Floats, step: Floats, fall: Floats) -> Floats:
    """The least change of ``correction``, in the metric of ``expected``, that explains the ``fall`` of the score."""
    missed = fall - (expected + correction) @ step
    back = np.linalg.inv(whitener(expected))
    weighted = back.T @ (back @ step)
    size = step @ weighted
    if not size > 0:
        return correction
    outer = np.outer(missed, weighted) / size
    return correction + outer + outer.T - (missed @ step) * np.outer(weighted, weighted) / size**2
