"""Intervals and tests for standard deviations and a correlation, which hold up at the ends of their range.

An estimated variance v behaves like a sample variance of N noisy effects, less the noise. The *total* T, which is v
plus that noise, has the standard error T sqrt(2 / N). So intervals are symmetric in log T, and are then moved back by
the noise and cut at 0. Likewise the correlation's interval is Fisher's, for the noisy effects. Without noise these are
the usual intervals for log sd and atanh corr. Unlike those, they stay informative where the estimate nears a boundary.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._random_effects import CORR, RandomEffects

# The chances that the projection of a standard normal vector on the cone of 2 x 2 covariances lies in a face of 0, 1, 2
# or 3 dimensions. That cone is circular, with a half angle of 45 degrees.
_SIDE = np.sqrt(2) / 4
PAIR_WEIGHTS = np.array([0.5 - _SIDE, _SIDE, _SIDE, 0.5 - _SIDE])
HALF_WEIGHTS = np.array([0.5, 0.5])
_MOST_SIGNAL = 0.99  # the share of a total that is taken as variance, at most: some noise is always there
NO_GAIN = 1e-7  # a likelihood ratio statistic below this is the rounding of two equal likelihoods


def interval_errors(effects: RandomEffects, reported: Floats, bse: Floats, information: Floats) -> Floats:
    """The standard error of each variance and of the correlation.

    On the boundary ``bse`` is 0, and they come from the expected ``information`` on the covariance's entries. If the
    correlation is there, the ``bse`` of the two standard deviations take it as known, and can be far too small.
    """
    covariance = np.linalg.pinv(information, hermitian=True)
    jacobian = np.where(effects.is_sd[:, None], np.eye(len(reported)), effects.reported_jacobian(reported))
    expected = np.sqrt(np.abs(np.einsum("pa,ab,pb->p", jacobian, covariance, jacobian)))
    inside = np.where(effects.is_sd, 2 * reported * bse, bse)
    is_stuck = effects.on_boundary(reported)
    if effects.has_corr and is_stuck[effects.names.index(CORR)]:
        inside[:2] = np.maximum(inside[:2], expected[:2])
    return np.where(is_stuck, expected, inside)


def variance_intervals(
    effects: RandomEffects, reported: Floats, errors: Floats, counts: Ints, quantiles: Floats
) -> Floats:
    """The ends (parameters, 2). ``errors`` are `interval_errors`, and ``counts`` the effects behind each parameter."""
    ends = np.empty((len(reported), 2))
    sides = np.array([-1.0, 1.0])
    totals = _totals(reported, errors, counts)
    for at in np.flatnonzero(effects.is_sd).tolist():
        changes = totals[at] * np.expm1(sides * quantiles[at] * errors[at] / totals[at])
        ends[at] = np.sqrt(np.maximum(reported[at] ** 2 + changes, 0.0))
    if effects.has_corr:
        at = effects.names.index(CORR)
        ends[at] = _correlation_interval(reported[at], sides * quantiles[at] * errors[at], _shrinkage(reported, totals))
    return ends


def distances_from_zero(effects: RandomEffects, reported: Floats, errors: Floats, counts: Ints) -> Floats:
    """How far each variance parameter is from 0, in standard errors on the scale of its interval."""
    totals = _totals(reported, errors, counts)
    signal = np.minimum(reported**2 / totals, _MOST_SIGNAL)
    sizes = np.where(effects.is_sd, -totals * np.log1p(-signal), np.abs(reported))
    distances = np.divide(sizes, errors, out=np.zeros(len(sizes)), where=errors > 0)
    if effects.has_corr:
        at = effects.names.index(CORR)
        noisy = sizes[at] * _shrinkage(reported, totals)
        if 0 < noisy < 1:
            distances[at] *= np.arctanh(noisy) * (1 - noisy**2) / noisy
    return distances


def _totals(reported: Floats, errors: Floats, counts: Ints) -> Floats:
    """Each variance plus its noise."""
    return np.maximum(np.maximum(reported**2, errors * np.sqrt(counts / 2)), np.finfo(float).tiny)


def _shrinkage(reported: Floats, totals: Floats) -> float:
    """The factor by which noise lowers the correlation of the two node effects, which come first."""
    return float(np.prod(reported[:2] / np.sqrt(totals[:2])))


def _correlation_interval(corr: float, margins: Floats, shrinkage: float) -> Floats:
    noisy = corr * shrinkage
    if shrinkage == 0:
        return np.array([-1.0, 1.0])
    if abs(noisy) == 1:
        return np.clip(corr + margins, -1, 1)
    ends = np.tanh(np.arctanh(noisy) + margins * shrinkage / (1 - noisy**2)) / shrinkage
    return np.clip(ends, [-1, corr], [corr, 1])


def boundary_pvalue(statistic: float, df: int, names: Sequence[str], restricted_names: Sequence[str]) -> float:
    """The p-value of a likelihood ratio with ``df`` constraints, some of which may set standard deviations to 0.

    It refers to a mixture of chi-squared distributions, with ``df`` degrees of freedom and fewer. Against a model
    without random effects, the weights are those for variances whose estimates are uncorrelated. Otherwise they are
    1/2 and 1/2, which is exact for one more kind of effect and errs on the safe side for several.
    """
    full = RandomEffects.named(names)
    kept = RandomEffects.named(restricted_names)
    if df <= 0 or statistic < NO_GAIN:
        return 1.0
    weights = np.ones(1)
    if not kept.kinds:
        separate = len(full.group_kinds) if full.has_corr else len(full.kinds)
        weights = PAIR_WEIGHTS if full.has_corr else weights
        for _ in range(separate):
            weights = np.convolve(weights, HALF_WEIGHTS)
    elif kept.kinds != full.kinds:
        weights = HALF_WEIGHTS
    dfs = df - np.arange(len(weights))
    return float(weights[dfs > 0] @ stats.chi2.sf(statistic, dfs[dfs > 0]))
