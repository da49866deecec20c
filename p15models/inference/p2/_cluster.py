"""Cluster errors for p2, from each group's part of the marginal likelihood."""

from __future__ import annotations

import numpy as np

from p15models.estimation.node_effects.p2._fit import P2Fit
from p15models.inference.covariance import Covariance, from_group_scores, require_groups

STEP = 1e-4  # of a forward difference, in standard errors. A group's information needs only a few digits.


def cluster_marginal(fit: P2Fit, use_correction: bool = False, correction: str | None = None) -> Covariance:
    """They hold whatever the dependence within a group, and whatever the distribution of the effects."""
    _, active = require_groups(fit.space)
    approximation = fit.approximation
    scores = fit.factor.T @ approximation.cluster_scores(fit.at)[:, active]
    changes = []
    for direction in fit.factor.T:
        moved = approximation.evaluate(fit.at.x + STEP * direction, fit.at)
        changes.append(scores - fit.factor.T @ approximation.cluster_scores(moved)[:, active])
    information = np.reshape(changes, (len(scores), *scores.shape)).T / STEP
    information = (information + information.swapaxes(1, 2)) / 2
    # Under REML, the restriction has a score and an information of its own. Each group bears an equal part of them.
    scores -= scores.mean(axis=1, keepdims=True)
    information += (np.eye(len(scores)) - information.sum(axis=0)) / len(active)
    return from_group_scores(fit.factor, scores, information, use_correction, correction)
