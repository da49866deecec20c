"""Where the search for an estimate begins."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import JEFFREYS, closed_form
from p15models.estimation._linalg import constrained_factor, first_dependence
from p15models.estimation._newton import maximise
from p15models.estimation._objective import Penalised, Unpenalised
from p15models.likelihood._likelihood import Evaluation, Likelihood, ObservedPairs
from p15models.likelihood._rescaling import Conditioning

_ROUGH_STEPS = 15
_SETTLED = 0.9  # steps towards an infinite estimate change some log odds by 1 or more, so shorter ones lead to a top
_PLAIN_STEPS = 60
_FAR_ENOUGH = 1e-9  # the Newton decrement at which a plain fit that diverges is left


def census_start(observed_pairs: ObservedPairs, prior: float = JEFFREYS) -> Floats:
    """The parameters of the model without covariates. Conditioning leaves those two as they are."""
    design = observed_pairs.design
    theta = np.zeros(design.k)
    theta[design.intercepts] = closed_form(observed_pairs.counts, design.has_rho, prior)
    return theta


def constrained_start(objective: Unpenalised, plain: Evaluation, conditioning: Conditioning) -> Evaluation:
    """The likelihood at a point that meets the constraints, and predicts much as the `census_start` ``plain`` does.

    Least squares lets the free parameters cancel an offset far from 0. It fails where an offset is huge on some
    pairs and 0 on the rest, and there it is better to change the user's parameters as little as can be.
    """
    constraints = objective.constraints
    if not constraints.binds:
        return plain
    if not constraints.k_free:
        return objective.likelihood(constraints.origin)
    to_user = conditioning.basis
    free = np.linalg.lstsq(to_user @ constraints.basis, to_user @ (plain.theta - constraints.origin), rcond=None)[0]
    nearest = constraints.theta(free)
    candidates = [nearest]
    factor = constrained_factor(plain.expected, constraints)
    if factor is not None:
        candidates.append(nearest + factor @ (factor.T @ plain.expected @ (plain.theta - nearest)))
    affordable = [theta for theta in candidates if objective.affordable(theta, plain.theta)]
    if not affordable:
        affordable = [min(candidates, key=objective.likelihood.engine.seconds)]
    return max(map(objective.likelihood, affordable), key=lambda at: at.value)


def warm_start(objective: Unpenalised, start: Floats, to_beat: float) -> Floats | None:
    """The optimum of a cheap approximation, if there is one and its exact log-likelihood reaches ``to_beat``."""
    likelihood = objective.likelihood
    constraints = objective.constraints
    theta = start
    for engine in likelihood.engine.rough():
        rough = Unpenalised(Likelihood(engine, likelihood.observed_pairs), objective.bounds, constraints)
        outcome = maximise(rough, rough.evaluate(theta), _ROUGH_STEPS, rough=True)
        if outcome.reach < _SETTLED:
            theta = outcome.theta
    if theta is start:
        return None
    at = likelihood(theta)
    if at.value >= to_beat and first_dependence(constraints.reduce(at.expected)) is None:
        return theta
    return None


def penalised_starts(objective: Penalised, plain: Unpenalised, at: Evaluation) -> list[Evaluation]:
    """The plain estimate if it exists, and otherwise both ends of the way towards it.

    The penalty is not concave. An outlier gives it a false peak at a slope of zero, where ``at`` stands.
    """
    outcome = maximise(plain, plain.evaluate(at.theta), _PLAIN_STEPS, drift=_FAR_ENOUGH)
    far = objective.evaluate(outcome.at.theta)
    if outcome.status == "converged":
        return [far]
    return [at] if objective.step(far) is None else [at, far]
