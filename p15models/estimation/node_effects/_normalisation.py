"""The node effects of p1 under their normalisation, and their standard errors."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._param_covariance import ParamCovariance
from p15models.estimation.node_effects._infinite import InfiniteEffects
from p15models.estimation.node_effects._system import ExactInverse


def normalised(effects: Floats, limits: InfiniteEffects) -> Floats:
    """Effects (..., 2, n) shifted so that the finite in effects of each component have mean zero."""
    weighted = (effects[..., 1, :] * _averaging(limits)).reshape(-1, effects.shape[-1])
    means = np.array([np.bincount(limits.component[1] + 1, row, limits.n_components + 1) for row in weighted])
    return effects + means[:, limits.component + 1].reshape(effects.shape) * np.array([[1.0], [-1.0]])


def effect_errors(spread: ParamCovariance, limits: InfiniteEffects) -> Floats:
    """Standard errors (2, n) of the `normalised` effects."""
    assert spread.absorbed is not None and isinstance(spread.effects, ExactInverse)
    n = limits.levels.shape[1]
    everyone, weights = np.arange(2 * n), _averaging(limits)
    # Each effect's covariance with its component's mean in effect. That mean is no attainable right side, but
    # the system is invertible, and a normalised effect is the same for any generalised inverse.
    with_mean = spread.effects.solve(np.concatenate([np.zeros(n), weights])[None])[0].reshape(2, n)
    of_mean = np.bincount(limits.component[1] + 1, with_mean[1] * weights, limits.n_components + 1)
    variance = spread.effects.entries(everyone, everyone).reshape(2, n) + of_mean[limits.component + 1]
    variance += 2 * with_mean * np.array([[1.0], [-1.0]])
    if spread.factor.size:
        variance += (normalised((spread.factor.T @ spread.absorbed).reshape(-1, 2, n), limits) ** 2).sum(axis=0)
    return np.where(limits.free, np.sqrt(np.maximum(variance, 0.0)), np.nan)


def _averaging(limits: InfiniteEffects) -> Floats:
    """Weights (n,) that average the finite in effects within each component."""
    label = limits.component[1] + 1
    return limits.free[1] / np.bincount(label)[label]
