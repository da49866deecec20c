"""Cluster errors for p2, from each group's part of the marginal likelihood."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._fit import P2Fit
from p15models.inference.covariance import Covariance, from_group_scores, require_groups

STEP = 1e-4  # of a forward difference, in standard errors. A group's information needs only a few digits.
ROUGH_STEP = 0.05  # for the quadrature, whose score has fewer digits itself


def cluster_marginal(fit: P2Fit, use_correction: bool = False, correction: str | None = None) -> Covariance:
    """They hold whatever the dependence within a group, and whatever the distribution of the effects."""
    _, active = require_groups(fit.space)
    scores = fit.factor.T @ fit.approximation.cluster_scores(fit.at)[:, active]
    information = _information_by_group(fit, active, scores)
    # Under REML, the restriction has a score of its own. Each group bears an equal part of it.
    scores -= scores.mean(axis=1, keepdims=True)
    return from_group_scores(fit.factor, scores, information, use_correction, correction)


def _information_by_group(fit: P2Fit, active: Ints, scores: Floats) -> Floats:
    """(groups, r, r), whitened, with any restriction's information in equal parts too."""
    step = ROUGH_STEP if fit.at.error else STEP
    changes = []
    for direction in fit.factor.T:
        moved = fit.approximation.evaluate(fit.at.x + step * direction, fit.at)
        changes.append(scores - fit.factor.T @ fit.approximation.cluster_scores(moved)[:, active])
    information = np.reshape(changes, (len(scores), *scores.shape)).T / step
    information = (information + information.swapaxes(1, 2)) / 2
    return information + (np.eye(len(scores)) - information.sum(axis=0)) / len(active)
