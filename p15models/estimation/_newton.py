"""Damped Newton ascent, for any objective that can propose a step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from p15models._utils._typing import Floats

Status = Literal["converged", "drifting", "stalled", "maxiter"]

TOLERANCE = 1e-16

# Sizes of a step, as the most that it changes any log odds.
LONG_STEP = 0.3  # steps towards an infinite estimate stay near 1, so a shorter one proves that the estimate exists
_RADIUS = 25.0  # the first step's limit. Past about 36, probabilities round to 0 or 1.
_SHORT_STEP = 1e-4  # short enough to stop, once the decrement is small too
_NO_STEP = 1e-8  # short enough to stop, whatever the decrement
_ROUGH_STEP = 0.03  # short enough for a start

_ROUNDING = 1e-11  # the relative error of a log-likelihood, and the decrement that this alone can keep up
_SUFFICIENT_RISE = 1e-4  # Armijo's share of the rise that the slope promises
_NEAR_TOP = 1e-3  # a slope below which the line search looks at slopes as well as values
_FREE_HALVINGS = 8  # so often may a step be halved only because its end would be dear to evaluate
_SECANT_ATTEMPTS = 3


class Objective(Protocol):
    """``evaluate`` returns something with ``theta``, ``value`` and ``score``."""

    def evaluate(self, theta: Floats) -> Any: ...

    def step(self, at: Any) -> Floats | None:
        """The Newton step, or None if the curvature has vanished."""

    def reach(self, step: Floats) -> float:
        """A bound on how much a step changes the log odds between any two states of any pair."""

    def affordable(self, theta: Floats, current: Floats) -> bool:
        """Whether evaluating ``theta`` costs not much more than ``current`` did."""


@dataclass(frozen=True, eq=False)
class NewtonResult:
    """The last point that was evaluated, and the Newton step from it."""

    at: Any
    step: Floats | None
    reach: float
    iterations: int
    status: Status

    @property
    def decrement(self) -> float:
        return np.inf if self.step is None else float(self.at.score @ self.step)

    @property
    def theta(self) -> Floats:
        """The estimate. The last step is too small to change the information, but costs nothing to take."""
        return self.at.theta + self.step if self.status == "converged" else self.at.theta


def maximise(
    objective: Objective,
    at: Any,
    maxiter: int,
    tol: float = TOLERANCE,
    drift: float = 0.0,
    callback: Callable[[Floats], None] | None = None,
    rough: bool = False,
) -> NewtonResult:
    """Climb from ``at`` until the Newton decrement is below ``tol`` and the step is short.

    Where the estimate does not exist, the decrement vanishes while the steps stay long. The search then ends
    as "drifting", once the decrement is below ``drift``. A ``rough`` search wants only a start, and gives up early.
    """
    radius = _RADIUS
    previous_decrement = np.inf
    iteration = 0
    while True:
        step = objective.step(at)
        if step is None:
            return NewtonResult(at, None, np.inf, iteration, "stalled")
        decrement = float(at.score @ step)
        reach = objective.reach(step)
        at_rounding = 0.9 * previous_decrement < decrement < _ROUNDING
        is_flat = decrement < tol or at_rounding
        if reach < (_ROUGH_STEP if rough else _NO_STEP) or (reach < _SHORT_STEP and is_flat):
            return NewtonResult(at, step, reach, iteration, "converged")
        if decrement < drift and reach > LONG_STEP:
            return NewtonResult(at, step, reach, iteration, "drifting")
        if iteration >= maxiter:
            return NewtonResult(at, step, reach, iteration, "maxiter")

        longest = min(1.0, radius / reach)
        length, better = _line_search(objective, at, step, longest, attempts=10 if rough else 40)
        if better is None:
            return NewtonResult(at, step, reach, iteration, "stalled")
        radius = 3 * radius if length == longest else max(2 * length * reach, 1.0)
        at = better
        previous_decrement = decrement
        iteration += 1
        if callback is not None:
            callback(at.theta)


def _line_search(objective: Objective, at: Any, step: Floats, length: float, attempts: int) -> tuple[float, Any]:
    """A share of the step, at most ``length``, that rises, and the evaluation there. That is None if none does."""
    slope = float(at.score @ step)
    rounding = _ROUNDING * (1 + abs(at.value))
    for attempt in range(attempts):
        theta = at.theta + length * step
        if attempt < _FREE_HALVINGS and not objective.affordable(theta, at.theta):
            length /= 2
            continue
        trial = objective.evaluate(theta)
        if not trial.value >= at.value + _SUFFICIENT_RISE * length * slope - rounding:
            length /= 2
            continue
        # Near the top the values differ by rounding alone, but the slope still shows an overshoot.
        end_slope = float(trial.score @ step)
        if slope > _NEAR_TOP or end_slope > -slope / 2 or attempt >= _SECANT_ATTEMPTS:
            return length, trial
        length *= slope / (slope - end_slope)
    return length, None
