"""Damped Newton ascent, for any objective that can propose a step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from p15models._utils._typing import Floats

Status = Literal["converged", "drifting", "stalled", "maxiter"]

TOLERANCE = 1e-16
_RADIUS = 25.0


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
    radius, previous, iteration = _RADIUS, np.inf, 0
    while True:
        step = objective.step(at)
        if step is None:
            return NewtonResult(at, None, np.inf, iteration, "stalled")
        decrement, reach = float(at.score @ step), objective.reach(step)
        at_rounding = previous * 0.9 < decrement < 1e-11
        if reach < (0.03 if rough else 1e-8) or (reach < 1e-4 and (decrement < tol or at_rounding)):
            return NewtonResult(at, step, reach, iteration, "converged")
        if decrement < drift and reach > 0.3:
            return NewtonResult(at, step, reach, iteration, "drifting")
        if iteration >= maxiter:
            return NewtonResult(at, step, reach, iteration, "maxiter")
        longest = min(1.0, radius / reach)
        length, better = _search(objective, at, step, longest, 10 if rough else 40)
        if better is None:
            return NewtonResult(at, step, reach, iteration, "stalled")
        radius = 3 * radius if length == longest else max(2 * length * reach, 1.0)
        at, previous, iteration = better, decrement, iteration + 1
        if callback is not None:
            callback(at.theta)


def _search(objective: Objective, at: Any, step: Floats, length: float, attempts: int) -> tuple[float, Any]:
    slope = float(at.score @ step)
    rounding = 1e-11 * (1 + abs(at.value))
    for attempt in range(attempts):
        theta = at.theta + length * step
        if attempt < 8 and not objective.affordable(theta, at.theta):
            length /= 2
            continue
        trial = objective.evaluate(theta)
        if not trial.value >= at.value + 1e-4 * length * slope - rounding:
            length /= 2
            continue
        # Near the top the values differ by rounding alone, but the slope still shows an overshoot.
        end_slope = float(trial.score @ step)
        if slope > 1e-3 or end_slope > -0.5 * slope or attempt > 2:
            return length, trial
        length *= slope / (slope - end_slope)
    return length, None
