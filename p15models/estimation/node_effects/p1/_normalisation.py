"""The node effects of p1 under their normalisation, and their standard errors."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.estimation.node_effects._inverse import ExactInverse, NodeInverse
from p15models.estimation.node_effects.p1._infinite import InfiniteEffects

_SHIFT = np.array([[1.0], [-1.0]])  # what is added to the out effects is taken from the in effects


def normalised(effects: Floats, limits: InfiniteEffects) -> Floats:
    """Effects (2, U) shifted so that the finite in effects of each component have mean zero."""
    return effects + _SHIFT * _mean_in_effect(effects, limits)


def effect_errors(spread: ParamCovariance, limits: InfiniteEffects) -> Floats:
    """Standard errors (2, U) of the `normalised` effects."""
    inverse = spread.effects
    assert spread.absorbed is not None and isinstance(inverse, ExactInverse | NodeInverse)
    shape = limits.levels.shape
    everyone = np.arange(limits.levels.size)
    # Each effect's covariance with its component's mean in effect. That mean is no attainable right side, but
    # the system is invertible, and a normalised effect is the same for any generalised inverse.
    mean = np.concatenate([np.zeros(shape[1]), _averaging(limits)])
    with_mean = inverse.times(mean[None]).reshape(shape)
    variance = inverse.entries(everyone, everyone).reshape(shape)
    variance += 2 * _SHIFT * with_mean + _mean_in_effect(with_mean, limits)
    for response in spread.factor.T @ spread.absorbed:  # to each source of error in the common parameters
        variance += normalised(response.reshape(shape), limits) ** 2
    return np.where(limits.free, np.sqrt(np.maximum(variance, 0.0)), np.nan)


def _mean_in_effect(effects: Floats, limits: InfiniteEffects) -> Floats:
    """(2, U): for each finite effect, the mean of the in effects of its component."""
    labels = limits.component + 1
    means = np.bincount(labels[1], effects[1] * _averaging(limits), limits.n_components + 1)
    return means.astype(float)[labels]


def _averaging(limits: InfiniteEffects) -> Floats:
    """Weights (U,) that average the finite in effects within each component."""
    labels = limits.component[1] + 1
    return limits.free[1] / np.bincount(labels)[labels]
