"""Maximum likelihood for BR and p1.5, from the first check to the last Newton step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import JEFFREYS, null_loglike
from p15models.estimation._existence import DirectionSearch, Undecided, named_direction, require_counts, separation
from p15models.estimation._identification import require_free_edges, require_identified
from p15models.estimation._linalg import constrained_factor
from p15models.estimation._newton import LONG_STEP, TOLERANCE, NewtonResult, maximise
from p15models.estimation._objective import Penalised, Unpenalised
from p15models.estimation._optimisers import run_optimiser
from p15models.estimation._start import census_start, constrained_start, penalised_starts, warm_start
from p15models.exceptions import CollinearityError, SeparationError
from p15models.likelihood._likelihood import Evaluation, Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

# Newton decrements, which are about twice what the log-likelihood has left to gain.
_PERHAPS_DRIFTING = 1e-3  # with long steps, this little is reason to ask the linear program
_SURELY_DRIFTING = 1e-10  # and this little is reason to give up without its proof
_NEARLY_THERE = 1e-3  # another optimiser that stopped this close has converged, but for rounding

_POLISHING_STEPS = 50
_TIE = 1e-6  # of two penalised values this close, the one that converged wins
_MOVING = 1e-3  # the share of a diverging step below which a parameter is not named
# What a usual fit takes, for the warning of long work.
_PLAIN_PASSES = 5
_PENALISED_STEPS = 15

_SINGULAR = (
    "The information matrix is singular where the fit stopped, so there are no standard errors. "
    "Some terms are nearly collinear or nearly separate the states. Remove one, or use penalty='firth'."
)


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
    """Inner parameters, the unpenalised likelihood at them, and a factor (k, free) of the inverse information."""

    likelihood: Likelihood
    theta: Floats
    at: Evaluation
    factor: Floats
    converged: bool
    iterations: int
    prepared: PreparedDesign

    @property
    def loglike(self) -> float:
        return self.at.value + float(self.at.score @ (self.theta - self.at.theta))


def estimate(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, names: Sequence[str], settings: Settings
) -> Optimum:
    """The estimate under the prepared design's constraints. ``names`` has one for each column, for messages."""
    penalised = settings.penalty is not None
    require_free_edges(prepared, observed_pairs)
    if not penalised:
        require_counts(prepared, observed_pairs)

    # Only the plain model of a complete network is sure to have no empty cell by now.
    counts_are_safe = not (penalised or observed_pairs.counts.half_known or _is_restricted(prepared))
    plain = census_start(observed_pairs, 0.0 if counts_are_safe else JEFFREYS)
    likelihood = Likelihood(prepared.engine(plain, penalised), observed_pairs)
    prepared.warn_if_slow(likelihood.engine, plain, _PENALISED_STEPS if penalised else _PLAIN_PASSES, penalised)
    if _has_closed_form(prepared, observed_pairs) and settings.method == "newton" and settings.start is None:
        return _finish(prepared, likelihood, NewtonResult(likelihood(plain), np.zeros_like(plain), 0.0, 0, "converged"))

    search = _Search(prepared, likelihood, names, settings, plain)
    return _finish(prepared, likelihood, search.penalised() if penalised else search.unpenalised(), penalised)


def _is_restricted(prepared: PreparedDesign) -> bool:
    return prepared.constraints.binds or prepared.design.fixed is not None


def _has_closed_form(prepared: PreparedDesign, observed_pairs: ObservedPairs) -> bool:
    design = prepared.design
    return design.k == len(design.intercepts) and not (observed_pairs.counts.half_known or _is_restricted(prepared))


class _Search:
    """One fit. ``plain`` is the estimate without covariates, at which no probability is extreme."""

    def __init__(
        self, prepared: PreparedDesign, likelihood: Likelihood, names: Sequence[str], settings: Settings, plain: Floats
    ) -> None:
        self.prepared = prepared
        self.likelihood = likelihood
        self.names = names
        self.settings = settings
        self.plain = plain
        self.half_known = likelihood.observed_pairs.counts.half_known > 0
        self.objective = Unpenalised(likelihood, prepared.column_bounds(likelihood.engine), prepared.constraints)

    def unpenalised(self) -> NewtonResult:
        # With half-known pairs the linear program settles nothing, so Newton must go further before it is asked.
        drift = _SURELY_DRIFTING if self.half_known else _PERHAPS_DRIFTING
        outcome = self._climb(self.objective, self._first_evaluation(self.objective, self._warm_start()), drift)
        if outcome.reach <= LONG_STEP or (self.half_known and outcome.status == "maxiter"):
            return outcome
        try:
            self._require_no_direction(outcome)
        except Undecided:
            further = self._resume(outcome, _SURELY_DRIFTING)
            if further.status in ("drifting", "stalled") and further.reach > LONG_STEP:
                raise self._unproven_separation(outcome if further.step is None else further) from None
            return further
        if self.half_known and outcome.status == "drifting":
            raise self._unproven_separation(outcome)
        return self._resume(outcome)

    def penalised(self) -> NewtonResult:
        objective = Penalised(self.likelihood, self.objective.bounds, self.objective.constraints)
        starts = [self._first_evaluation(objective, None)]
        if self.settings.start is None:
            starts = penalised_starts(objective, self.objective, starts[0])
        outcomes = [self._climb(objective, start, drift=0.0) for start in starts]
        return max(outcomes, key=lambda found: found.at.value + (_TIE if found.status == "converged" else 0.0))

    @cached_property
    def _at_plain(self) -> Evaluation:
        return self.likelihood(self.plain)

    @cached_property
    def _cold_start(self) -> Evaluation:
        """The start that needs no approximation. Terms that cannot be told apart come to light here."""
        has_unknown = len(self.likelihood.observed_pairs.observed.half_known) > 0
        require_identified(self.prepared, self._at_plain.expected, self.names, has_unknown)
        return constrained_start(self.objective, self._at_plain, self.prepared.conditioning)

    def _warm_start(self) -> Floats | None:
        if self.settings.method != "newton":
            return None
        if _is_restricted(self.prepared):
            return warm_start(self.objective, self._cold_start.theta, self._cold_start.value)
        to_beat = null_loglike(self.likelihood.observed_pairs.census, self.prepared.design.has_rho)
        return warm_start(self.objective, self.plain, to_beat)

    def _first_evaluation(self, objective: Unpenalised, warm: Floats | None) -> Evaluation:
        theta = self._cold_start.theta if warm is None else warm
        if self.settings.start is not None:
            theta = objective.constraints.nearest(self.settings.start)
        at = objective.evaluate(theta)
        if objective.step(at) is None:  # so far out that every probability has rounded to 0 or 1
            return objective.evaluate(self._cold_start.theta)
        return at

    def _climb(self, objective: Unpenalised, at: Evaluation, drift: float) -> NewtonResult:
        settings = self.settings
        if settings.method == "newton":
            return maximise(objective, at, settings.maxiter, settings.tol, drift, settings.callback)
        factor = constrained_factor(self._at_plain.expected, objective.constraints)
        if factor is None:
            raise CollinearityError(_SINGULAR)
        at, iterations = run_optimiser(
            objective, at, factor, settings.method, settings.maxiter, settings.keywords, settings.callback
        )
        # These methods stop where rounding hides any rise in the value. Newton's last steps need only the score.
        outcome = maximise(objective, at, 0, drift=drift)
        if outcome.status == "maxiter" and outcome.decrement < _NEARLY_THERE:
            outcome = maximise(objective, at, _POLISHING_STEPS, drift=drift)
        return replace(outcome, iterations=iterations)

    def _resume(self, outcome: NewtonResult, drift: float = 0.0) -> NewtonResult:
        """Go on with a search that was stopped on suspicion."""
        if outcome.status != "drifting":
            return outcome
        settings = self.settings
        left = settings.maxiter - outcome.iterations
        more = maximise(self.objective, outcome.at, left, settings.tol, drift, settings.callback)
        return replace(more, iterations=outcome.iterations + more.iterations)

    def _require_no_direction(self, outcome: NewtonResult) -> None:
        bounds = self.objective.bounds
        guides = [self._at_plain.score, self._heading(outcome) * bounds**2]
        if self.half_known:
            guides.reverse()
        search = DirectionSearch(self.prepared, self.likelihood.observed_pairs, bounds, outcome.at.theta)
        direction = search.find(guides)
        if direction is not None:
            raise separation(named_direction(self.prepared, direction, bounds, self.names), proven=not self.half_known)

    def _unproven_separation(self, outcome: NewtonResult) -> SeparationError:
        bounds = self.objective.bounds
        heading = self._heading(outcome)
        moves = np.abs(heading) * bounds > _MOVING * self.objective.reach(heading)
        direction = named_direction(self.prepared, np.where(moves, heading, 0.0), bounds, self.names)
        return separation(direction, proven=False)

    def _heading(self, outcome: NewtonResult) -> Floats:
        return outcome.at.theta - self._cold_start.theta if outcome.step is None else outcome.step


def _finish(
    prepared: PreparedDesign, likelihood: Likelihood, outcome: NewtonResult, penalised: bool = False
) -> Optimum:
    at = outcome.at
    if penalised or at.degrees is None:
        at = likelihood(at.theta, degrees=True)
    converged = outcome.status == "converged"
    factor = constrained_factor(at.information, prepared.constraints)
    if factor is None:  # no maximum, which half-known pairs allow
        factor = constrained_factor(at.expected, prepared.constraints)
        converged = False
    if factor is None:
        raise CollinearityError(_SINGULAR)
    return Optimum(likelihood, outcome.theta, at, factor, converged, outcome.iterations, prepared)
