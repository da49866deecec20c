"""Maximum likelihood for the p1 model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats
from p15models.estimation._existence import named_direction, require_counts, separation
from p15models.estimation._identification import combination, in_user_terms, require_free_edges, require_identified
from p15models.estimation._linalg import first_dependence
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._newton import NewtonResult, maximise
from p15models.estimation.node_effects._pair_sums import TileSummer
from p15models.estimation.node_effects.p1._curvature import Curvature
from p15models.estimation.node_effects.p1._infinite import InfiniteEffects, find_infinite_effects
from p15models.estimation.node_effects.p1._objective import (
    EffectEvaluation,
    EffectObjective,
    PenalisedEffects,
)
from p15models.exceptions import CollinearityError, SeparationError
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

FIRTH_NODES = 1000  # the largest block for which the exact penalty, which is cubic in it, is used

_DRIFT = 1e-9  # a Newton decrement this small, with steps that stay long, means that there is no maximum
# A decrement of this much an edge means a last step, which is still taken, of 1e-6 in the log odds of a typical edge.
# The information changes by less than that, so stopping there saves the mesh a dear pass. A bias correction would
# magnify the change.
_MESH_DECREMENT = 1e-12
_LONG_STEP = 0.3  # in log odds. A converging fit's last steps are far shorter.
_PASSES = 100  # what a fit costs, products with the information included, in passes of the p1.5 model
_SCALING_STEPS = 6
_WILD_STEP = 40.0  # in log odds. Effects that far apart would need a needlessly large mesh.
_ROUGH_ITERATIONS = 15  # an approximation that needs more is probably diverging, and its answer is not used
_START_ITERATIONS = 40  # a plain fit that needs more is no use as a start for the penalised one
_ABSORBED = 1e-9  # the share of a column's information below which the effects count as explaining all of it
# If this share is left after a solve that loose, the column is identified, and no exact solve is needed to say so.
_PLAINLY_LEFT = 0.05
_LOOSE_SOLVE = 1e-3
_NOTABLE_RATE = 0.05  # of the fastest rate of divergence. Slower parameters are not named.


@dataclass(frozen=True, eq=False)
class P1Optimum:
    """``theta`` holds the design's parameters and then the effects, as in `EffectObjective`.

    After an analytic correction, ``score`` and ``curvature`` are still those at the plain estimate.
    """

    objective: EffectObjective
    theta: Floats
    loglike: float
    score: Floats
    curvature: Curvature
    converged: bool
    iterations: int

    @property
    def factor(self) -> Floats:
        return self.curvature.factor


def estimate_effects(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, ids: pd.Index, settings: Settings
) -> P1Optimum:
    """``settings.penalty`` is None, "firth" or "analytic". ``ids`` names the nodes in messages."""
    require_free_edges(prepared, observed_pairs)
    if settings.penalty == "firth":
        return _penalised_fit(prepared, observed_pairs, ids, settings)
    require_counts(prepared, observed_pairs)
    objective = EffectObjective(prepared, observed_pairs, _limits(observed_pairs), prepared.constraints)
    fit = _plain_fit(objective, ids, settings)
    if settings.penalty == "analytic" and fit.converged:
        return _corrected(fit)
    return fit


def profile_effects(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, ids: pd.Index, common: Floats
) -> P1Optimum:
    """The best effects for given inner coefficients of the columns."""
    require_counts(prepared, observed_pairs, rho=False)
    held = Constraints(common, np.empty((len(common), 0)))
    return _plain_fit(EffectObjective(prepared, observed_pairs, _limits(observed_pairs), held), ids, Settings())


def _limits(observed_pairs: ObservedPairs) -> InfiniteEffects:
    limits = find_infinite_effects(observed_pairs, infinite=True)
    if not limits.free.any():
        raise SeparationError(
            "The maximum likelihood estimate does not exist, because the degrees alone determine every edge: all node "
            "effects are infinite. Use P15Model, or fit(penalty='firth'), which gives finite estimates."
        )
    return limits


def _plain_fit(objective: EffectObjective, ids: pd.Index, settings: Settings) -> P1Optimum:
    if not objective.is_on_mesh:
        objective.prepared.warn_if_slow(objective.prepared.tiles, objective.start(), _PASSES)
    first = _first_evaluation(objective, settings)
    tolerance = settings.tol
    if objective.is_on_mesh and settings.penalty is None and not settings.keywords.get("tol"):
        tolerance = _MESH_DECREMENT * objective.observed_pairs.counts.present
    outcome = maximise(objective, first, settings.maxiter, tolerance, _DRIFT, settings.callback)
    if outcome.status in ("drifting", "stalled") and outcome.reach > _LONG_STEP:
        raise _divergence(objective, outcome, ids)
    at = outcome.at
    if not outcome.iterations and len(objective.observed_pairs.observed.half_known):
        at = objective.evaluate(outcome.theta)  # a start may carry the expected information
    return _finish(objective, outcome, at, ids)


def _first_evaluation(objective: EffectObjective, settings: Settings) -> EffectEvaluation:
    """Check that the parameters are identified, and get as close to the top as cheap approximations allow."""
    stages = list(objective.rough())
    at = [*stages, objective][0].evaluate(objective.start(), expected=True)
    _require_identified(objective, at.curvature)
    if settings.start is not None:
        return _evaluate_start(objective, settings.start)
    for stage, following in zip(stages, [*stages[1:], objective]):
        at = following.evaluate(_approach(stage, at) if settings.maxiter else at.theta)
    return at


def _approach(rough: EffectObjective, at: EffectEvaluation) -> Floats:
    """A point near the top of an approximation, or the start if none is found.

    Scaling steps come first, for as long as they help. They need not, since a column may be no count.
    """
    start = at.theta
    for _ in range(_SCALING_STEPS):
        step = rough.scaling_step(at)
        if step is None or rough.reach(step) > _WILD_STEP:
            break
        if rough.reach(step) < _LONG_STEP:
            return at.theta + step
        trial = rough.evaluate(at.theta + step)
        if not trial.value > at.value:
            break
        at = trial
    outcome = maximise(rough, at, _ROUGH_ITERATIONS, rough=True)
    return outcome.theta if outcome.reach < _LONG_STEP else start


def _penalised_fit(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, ids: pd.Index, settings: Settings
) -> P1Optimum:
    limits = find_infinite_effects(observed_pairs, infinite=False)
    tiles = TileSummer(prepared.tiles.reducer)  # the exact penalty visits every pair anyway
    plain = EffectObjective(prepared, observed_pairs, limits, prepared.constraints, tiles)
    _require_identified(plain, plain.evaluate(plain.start(), expected=True).curvature)
    common = settings.start
    if common is None:
        common = _plain_estimate(prepared, observed_pairs, ids)
    penalised = PenalisedEffects(prepared, observed_pairs, limits, prepared.constraints, tiles)
    outcome = maximise(
        penalised, _evaluate_start(penalised, common), settings.maxiter, settings.tol, callback=settings.callback
    )
    return _finish(plain, outcome, plain.evaluate(outcome.theta), ids)


def _finish(objective: EffectObjective, outcome: NewtonResult, at: EffectEvaluation, ids: pd.Index) -> P1Optimum:
    converged = outcome.status == "converged"
    if not at.curvature.is_definite:  # no maximum, which half-known pairs allow
        converged = False
        at = objective.evaluate(outcome.theta, expected=True)
        if not at.curvature.is_definite:
            raise _divergence(objective, outcome, ids)
    return P1Optimum(objective, outcome.theta, at.value, at.score, at.curvature, converged, outcome.iterations)


def _corrected(fit: P1Optimum) -> P1Optimum:
    """One Newton step on the penalised score, with each node's leverage taken from its own block."""
    objective = fit.objective
    theta = fit.theta + objective.correction(fit.theta, fit.curvature)
    loglike = objective.evaluate(theta).value
    # A sound correction moves each parameter by well under its standard error.
    k_all = objective.limits.free.sum() + objective.design.k
    if not fit.loglike - loglike < k_all / 2:
        raise SeparationError(
            "The estimates are too extreme for the analytic correction, which assumes many edges a node. "
            "Use penalty='firth', or P15Model."
        )
    return replace(fit, theta=theta, loglike=loglike)


def _plain_estimate(prepared: PreparedDesign, observed_pairs: ObservedPairs, ids: pd.Index) -> Floats | None:
    """The common parameters without the penalty. From zero, an outlier could trap the penalised fit."""
    try:
        fit = estimate_effects(prepared, observed_pairs, ids, Settings(maxiter=_START_ITERATIONS))
    except (SeparationError, CollinearityError):
        return None
    return fit.theta[: prepared.design.k] if fit.converged else None


def _evaluate_start(objective: EffectObjective, common: Floats | None) -> EffectEvaluation:
    """At the given coefficients, unless they are so far out that the objective has no value there."""
    at = objective.evaluate(objective.start(common))
    return at if np.isfinite(at.value) else objective.evaluate(objective.start())


def _require_identified(objective: EffectObjective, curvature: Curvature) -> None:
    basis = curvature.basis
    sizes = (basis.T @ curvature.common @ basis).diagonal()
    if first_dependence(curvature.rough_profile(_LOOSE_SOLVE), sizes, _PLAINLY_LEFT) is None:
        return
    weights = first_dependence(curvature.profile, sizes, _ABSORBED)
    if weights is None:
        return
    prepared = objective.prepared
    layout = prepared.design.layout
    setting_aside = ""
    if objective.limits.infinite.any():
        setting_aside = ", once the edges that infinite effects decide are set aside"
    else:
        require_identified(prepared, curvature.common, layout.names, bool(objective.observed_pairs.counts.half_known))
    user, involved = in_user_terms(prepared, objective.constraints.direction(weights), curvature.common.diagonal())
    involved = [column for column in involved if column in layout.reported]
    term = combination(user[involved] / user[involved[-1]], [layout.names[column] for column in involved])
    over_time = "" if prepared.design.space.waves is None else ", and not between waves"
    raise CollinearityError(
        f"{term} is not identified in the p1 model{setting_aside}: it is constant, or it varies only with the sender, "
        f"the receiver or the group{over_time}, so the node effects absorb it. Remove it, or use P15Model, which has "
        "no node effects."
    )


def _divergence(objective: EffectObjective, outcome: NewtonResult, ids: pd.Index) -> SeparationError:
    heading = outcome.at.theta - objective.start() if outcome.step is None else outcome.step
    common, effects = objective.split(heading)
    effects = _from_median(effects.reshape(2, -1), objective.limits)
    sizes = np.abs(common * objective.bounds)
    fastest = max(sizes.max(), np.abs(effects).max())
    notable = sizes > _NOTABLE_RATE * fastest
    direction = {}
    if notable.any():
        layout = objective.design.layout
        rates = named_direction(objective.prepared, common * notable, objective.bounds, layout.names)
        direction = {name: rate for name, rate in rates.items() if name in layout.of_params.names}
    sides, nodes = np.nonzero(np.abs(effects) > _NOTABLE_RATE * fastest)
    for side, label, rate in zip(sides, ids[nodes].tolist(), effects[sides, nodes] / fastest):
        direction[f"the {('out', 'in')[side]} effect of {label!r}"] = rate
    cause = "terms and node effects together predict some pairs perfectly"
    return separation(direction, cause, "Drop the term or the nodes", proven=False)


def _from_median(effects: Floats, limits: InfiniteEffects) -> Floats:
    """Moves of the effects (2, U), measured from each component's median in effect, since most of those stay put."""
    medians = pd.Series(effects[1]).groupby(limits.component[1]).median()
    shifts = medians.reindex(limits.component.ravel(), fill_value=0.0).to_numpy().reshape(effects.shape)
    return (effects + shifts * [[1.0], [-1.0]]) * limits.free
