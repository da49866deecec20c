"""Where the search for an estimate begins."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import JEFFREYS, closed_form
from p15models.estimation._linalg import constrained_factor
from p15models.estimation._objective import Unpenalised
from p15models.likelihood._likelihood import Evaluation, ObservedPairs


def census_start(observed_pairs: ObservedPairs, prior: float = JEFFREYS) -> Floats:
    """The parameters of the model without covariates. Conditioning leaves those two as they are."""
    design = observed_pairs.design
    theta = np.zeros(design.k)
    theta[design.intercepts] = closed_form(observed_pairs.counts, design.has_rho, prior)
    return theta


def constrained_start(objective: Unpenalised, plain: Evaluation) -> Evaluation:
    """The likelihood at a point that meets the constraints, and predicts much as the `census_start` ``plain`` does.

    Least squares lets the free parameters cancel an offset far from 0. It fails where an offset is huge on a few
    pairs only, and there the nearest point does well.
    """
    constraints = objective.constraints
    if not constraints.binds:
        return plain
    nearest = constraints.nearest(plain.theta)
    candidates = [nearest]
    factor = constrained_factor(plain.expected, constraints)
    if factor is not None and constraints.k_free:
        candidates.append(nearest + factor @ (factor.T @ plain.expected @ (plain.theta - nearest)))
    affordable = [theta for theta in candidates if objective.affordable(theta, plain.theta)]
    if not affordable:
        affordable = [min(candidates, key=objective.likelihood.engine.seconds)]
    return max(map(objective.likelihood, affordable), key=lambda at: at.value)
