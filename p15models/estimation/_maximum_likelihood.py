"""Maximum likelihood for BR and p1.5, from the first check to the last Newton step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import null_loglike
from p15models.estimation._existence import DirectionSearch, named_direction, require_census, separation
from p15models.estimation._identification import require_identified
from p15models.estimation._linalg import first_dependence, inverse_factor
from p15models.estimation._newton import TOLERANCE, NewtonResult, maximise
from p15models.estimation._objective import Penalised, Unpenalised
from p15models.estimation._optimisers import run_optimiser
from p15models.estimation._start import census_start
from p15models.exceptions import CollinearityError
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import Evaluation, Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign


@dataclass(frozen=True)
class Settings:
    """How to fit. ``start`` and the argument of ``callback`` are inner parameters."""

    method: str = "newton"
    penalty: str | None = None
    maxiter: int = 200
    start: Floats | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    callback: Callable[[Floats], None] | None = None

    @property
    def tol(self) -> float:
        return float(self.keywords.get("tol") or TOLERANCE)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Inner parameters, the unpenalised likelihood at them, and a factor of the inverse information."""

    likelihood: Likelihood
    theta: Floats
    at: Evaluation
    factor: Floats
    converged: bool
    iterations: int

    @property
    def loglike(self) -> float:
        return self.at.value + float(self.at.score @ (self.theta - self.at.theta))


def estimate(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, names: Sequence[str], settings: Settings
) -> Optimum:
    design, penalised = prepared.design, settings.penalty is not None
    if prepared.constraints.binds or design.fixed is not None:
        raise NotImplementedError("This estimator does not take offsets, constraints or fixed edges.")
    half_known = bool(len(observed_pairs.observed.half_known))
    if not penalised:
        require_census(observed_pairs.census, design.has_rho)
    start = census_start(observed_pairs, 0.5 * (penalised or half_known))
    likelihood = Likelihood(prepared.engine(start), observed_pairs)
    prepared.warn_if_slow(likelihood.engine, start, passes=100 if penalised else 5)
    plain = design.k == 1 + design.has_rho and not half_known
    if plain and settings.method == "newton" and settings.start is None:
        return _finish(likelihood, start, likelihood(start), True, 0)

    bounds = prepared.column_bounds(likelihood.engine)
    objective = (Penalised if penalised else Unpenalised)(likelihood, bounds, prepared.constraints)
    warm = None if penalised or settings.method != "newton" else _warm_start(likelihood, bounds, start)
    if warm is None:
        require_identified(prepared, likelihood(start).expected, names, half_known)
    at = objective.evaluate(next(theta for theta in (settings.start, warm, start) if theta is not None))
    if objective.step(at) is None:  # so far out that every probability has rounded to 0 or 1
        at = objective.evaluate(start)

    # With half-known pairs the linear program settles nothing, so Newton must go further before it is asked.
    drift = 0.0 if penalised else 1e-10 if half_known else 1e-3
    starts = [at]
    if penalised and settings.start is None:
        starts = _penalised_starts(objective, Unpenalised(likelihood, bounds, prepared.constraints), at)
    if settings.method == "newton":
        outcomes = [maximise(objective, at, settings.maxiter, settings.tol, drift, settings.callback) for at in starts]
    else:
        outcomes = [_by_optimiser(objective, at, likelihood(start), settings, drift) for at in starts]
    outcome = max(outcomes, key=lambda found: found.at.value + 1e-6 * (found.status == "converged"))
    if outcome.reach > 0.3 and not penalised and (not half_known or outcome.status != "maxiter"):
        _require_existence(prepared, observed_pairs, names, bounds, outcome, likelihood(start))
        if outcome.status == "drifting":
            left = settings.maxiter - outcome.iterations
            more = maximise(objective, outcome.at, left, settings.tol, callback=settings.callback)
            outcome = replace(more, iterations=outcome.iterations + more.iterations)
    at = likelihood(outcome.at.theta) if penalised else outcome.at
    return _finish(likelihood, outcome.theta, at, outcome.status == "converged", outcome.iterations)


def _warm_start(likelihood: Likelihood, bounds: Floats, start: Floats) -> Floats | None:
    """The optimum of a cheap approximation, if there is one and it beats the model without covariates."""
    theta = start
    for engine in likelihood.engine.rough():
        objective = Unpenalised(Likelihood(engine, likelihood.observed_pairs), bounds, Constraints.none(len(start)))  # type: ignore[arg-type]
        outcome = maximise(objective, objective.evaluate(theta), 15, rough=True)
        theta = outcome.theta if outcome.reach < 0.9 else theta
    if theta is start:
        return None
    at = likelihood(theta)
    better = at.value >= null_loglike(likelihood.observed_pairs.census, likelihood.design.has_rho)
    return at.theta if better and first_dependence(at.expected) is None else None


def _penalised_starts(objective: Unpenalised, plain: Unpenalised, at: Evaluation) -> list[Evaluation]:
    """The plain estimate if it exists, and otherwise both ends of the way towards it.

    The penalty is not concave. An outlier gives it a false peak at a slope of zero, where ``at`` stands.
    """
    outcome = maximise(plain, plain.evaluate(at.theta), 60, drift=1e-9)
    far = objective.evaluate(outcome.at.theta)
    if outcome.status == "converged":
        return [far]
    return [at] if objective.step(far) is None else [at, far]


def _by_optimiser(objective: Unpenalised, at: Any, first: Evaluation, settings: Settings, drift: float) -> NewtonResult:
    factor = inverse_factor(first.expected)
    assert factor is not None
    at, iterations = run_optimiser(
        objective, at, factor, settings.method, settings.maxiter, settings.keywords, settings.callback
    )
    # These methods stop where rounding hides any rise in the value. Newton's last steps need only the score.
    outcome = maximise(objective, at, 0, drift=drift)
    if outcome.status == "maxiter" and outcome.decrement < 1e-3:
        outcome = maximise(objective, at, 50, drift=drift)
    return replace(outcome, iterations=iterations)


def _require_existence(
    prepared: PreparedDesign,
    observed_pairs: ObservedPairs,
    names: Sequence[str],
    bounds: Floats,
    outcome: NewtonResult,
    first: Evaluation,
) -> None:
    heading = outcome.at.theta - first.theta if outcome.step is None else outcome.step
    guides = [first.score, heading * bounds**2]
    half_known = len(observed_pairs.observed.half_known)
    direction = DirectionSearch(prepared, observed_pairs, bounds, outcome.at.theta).find(
        guides[::-1] if half_known else guides
    )
    if direction is None and half_known and outcome.status == "drifting":
        direction = np.where(np.abs(heading) * bounds > 1e-3 * outcome.reach, heading, 0.0)
    if direction is not None:
        raise separation(named_direction(prepared, direction, bounds, names), proven=not half_known)


def _finish(likelihood: Likelihood, theta: Floats, at: Evaluation, converged: bool, iterations: int) -> Optimum:
    factor = inverse_factor(at.information)
    if factor is None:  # no maximum, which half-known pairs allow
        factor, converged = inverse_factor(at.expected), False
    if factor is None:
        raise CollinearityError(
            "The information matrix is singular where the fit stopped, so there are no standard errors. "
            "Some terms are nearly collinear or nearly separate the states. Remove one, or use penalty='firth'."
        )
    if at.degrees is None:
        at = likelihood(at.theta, degrees=True)
    return Optimum(likelihood, theta, at, factor, converged, iterations)
