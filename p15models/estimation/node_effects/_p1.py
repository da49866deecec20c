"""Maximum likelihood for the p1 model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._existence import named_direction, require_census, separation
from p15models.estimation._identification import combination, in_user_terms, require_identified
from p15models.estimation._linalg import first_dependence
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._newton import NewtonResult, maximise
from p15models.estimation.node_effects._infinite import InfiniteEffects, find_infinite_effects
from p15models.estimation.node_effects._objective import Curvature, EffectEvaluation, EffectObjective, PenalisedEffects
from p15models.estimation.node_effects._system import NodeInverse
from p15models.exceptions import CollinearityError, SeparationError
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

FIRTH_NODES = 1000  # the largest group for which the exact penalty, which is cubic in it, is used


@dataclass(frozen=True, eq=False)
class P1Optimum:
    """``theta`` holds the design's parameters and then the effects, as in `EffectObjective`."""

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
    prepared: PreparedDesign,
    observed_pairs: ObservedPairs,
    names: Sequence[str],
    ids: Any,
    settings: Settings,
    fixed: bool = False,
) -> P1Optimum:
    """``settings.penalty`` is None, "firth" or "analytic". With ``fixed``, only the effects are fitted."""
    design, exact = prepared.design, settings.penalty == "firth"
    if not exact:
        require_census(observed_pairs.census, design.has_rho and not fixed)
    limits = find_infinite_effects(observed_pairs, infinite=not exact)
    if not limits.free.any() and not exact:
        raise SeparationError(
            "The maximum likelihood estimate does not exist, because the degrees alone determine every edge: all node "
            "effects are infinite. Use P15Model, or fit(penalty='firth'), which gives finite estimates."
        )
    plain = EffectObjective(prepared, observed_pairs, limits, fixed)
    objective = PenalisedEffects(prepared, observed_pairs, limits) if exact else plain
    start = _start(observed_pairs, limits, np.zeros(design.k))

    def first_evaluation() -> EffectEvaluation:
        if not fixed:
            at = plain.evaluate(start, expected=True)
            _require_identified(prepared, at.curvature, names, observed_pairs, limits)
            if not exact and settings.start is None:
                return at
        common = _plain_estimate(prepared, observed_pairs, names, ids) if settings.start is None else settings.start
        at = objective.evaluate(start if common is None else _start(observed_pairs, limits, common))
        return at if np.isfinite(at.value) else objective.evaluate(start)

    drift = 0.0 if exact else 1e-9
    outcome = maximise(objective, first_evaluation(), settings.maxiter, settings.tol, drift, settings.callback)
    if outcome.status in ("drifting", "stalled") and not exact and outcome.reach > 0.3:
        raise _divergence(plain, outcome, start, names, ids)
    theta, converged = outcome.theta, outcome.status == "converged"
    at = plain.evaluate(theta) if exact or not outcome.iterations else outcome.at
    if not fixed and not at.curvature.is_definite:  # no maximum, which half-known pairs allow
        at, converged = plain.evaluate(theta, expected=True), False
        if not at.curvature.is_definite:
            raise _divergence(plain, outcome, start, names, ids)
    loglike = at.value
    if settings.penalty == "analytic" and converged:
        theta = theta + at.curvature.solve(plain.adjustment(at, NodeInverse(at.curvature.system)), tolerance=1e-8)
        loglike = plain.evaluate(theta).value
        # A sound correction moves each parameter by well under its standard error.
        if not at.value - loglike < (limits.free.sum() + design.k) / 2:
            raise SeparationError(
                "The estimates are too extreme for the analytic correction, which assumes many edges a node. "
                "Use penalty='firth', or P15Model."
            )
    return P1Optimum(plain, theta, loglike, at.score, at.curvature, converged, outcome.iterations)


def _plain_estimate(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, names: Sequence[str], ids: Any
) -> Floats | None:
    """The common parameters without the penalty. From zero, an outlier could trap the penalised fit."""
    try:
        fit = estimate_effects(prepared, observed_pairs, names, ids, Settings(maxiter=40))
    except (SeparationError, CollinearityError):
        return None
    return fit.theta[: len(names)] if fit.converged else None


def _start(observed_pairs: ObservedPairs, limits: InfiniteEffects, common: Floats) -> Floats:
    partners, degrees = observed_pairs.design.space.partners, np.array(observed_pairs.observed.degrees)
    effects = np.log((degrees + 0.5) / (partners - degrees + 0.5))
    effects[1] -= np.log((degrees[0].sum() + 0.5) / (partners.sum() - degrees[0].sum() + 0.5))
    return np.concatenate([[0.0], common[1:], (effects * limits.free).ravel()])


def _require_identified(
    prepared: PreparedDesign,
    curvature: Curvature,
    names: Sequence[str],
    observed_pairs: ObservedPairs,
    limits: InfiniteEffects,
) -> None:
    sizes = curvature.common.diagonal()
    weights = first_dependence(curvature.profile, sizes[1:], 1e-9)
    if weights is None:
        return
    if not limits.levels.any():
        require_identified(prepared, curvature.common, names, bool(len(observed_pairs.observed.half_known)))
    user, involved = in_user_terms(prepared, np.append(0.0, weights), sizes)
    involved = [column for column in involved if column]
    term = combination(user[involved] / user[involved[-1]], [names[column] for column in involved])
    once = ", once the edges that infinite effects decide are set aside" * bool(limits.levels.any())
    raise CollinearityError(
        f"{term} is not identified in the p1 model{once}: it is constant, or it varies only with the sender, the "
        "receiver or the group, so the node effects absorb it. Remove it, or use P15Model, which has no node effects."
    )


def _divergence(
    objective: EffectObjective, outcome: NewtonResult, start: Floats, names: Sequence[str], ids: Any
) -> Exception:
    heading = outcome.at.theta - start if outcome.step is None else outcome.step
    k, limits = len(names), objective.limits
    common, effects = heading[:k], heading[k:].reshape(2, -1).copy()
    for label in range(limits.n_components):  # most in effects stay put, so measure from their median
        here = limits.component == label
        effects += np.median(effects[1, here[1]]) * here * np.array([[1.0], [-1.0]])
    scale = max(np.abs(common * objective.bounds).max(), np.abs(effects).max())
    common = np.where(np.abs(common * objective.bounds) > 0.05 * scale, common, 0.0)
    direction = named_direction(objective.prepared, common, objective.bounds, names) if common.any() else {}
    direction.pop("mu", None)
    for side, node in np.argwhere(np.abs(effects) > 0.05 * scale):
        direction[f"the {('out', 'in')[side]} effect of {ids[[node]].tolist()[0]!r}"] = effects[side, node] / scale
    return separation(
        direction,
        "terms and node effects together predict some pairs perfectly",
        "Drop the term or the nodes",
        proven=False,
    )
