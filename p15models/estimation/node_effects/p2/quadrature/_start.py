"""A start for p2, from how much more the degrees vary than p1.5 allows."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._random_effects import IN, OUT, RandomEffects, with_root
from p15models.estimation.node_effects.p2.quadrature._coupling import PairTerms
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood.engines.mesh._pairs import Pairs

_LOWEST_SD, _HIGHEST_SD = 0.3, 1.5  # the gradient vanishes at 0, and moments of heavy tails are unreliable
_STEEPEST = 0.8
_TOLERANCE = 1e-4


def moment_start(prepared: PreparedDesign, terms: PairTerms, effects: RandomEffects, theta: Floats) -> Floats:
    """The point x at which a sparse network's one-way degrees would have the moments that were observed."""
    observed, expected, variance = _one_way_degrees(terms, theta)
    excess = observed - expected

    # Lognormal factors with the log covariance S give degrees the extra covariance variance_a variance_b expm1(S).
    scale = np.maximum(variance @ variance.T, 1e-300)
    covariance = np.log1p(np.maximum((excess @ excess.T - np.diag(variance.sum(axis=1))) / scale, -0.9))
    sd = np.clip(np.sqrt(np.maximum(covariance.diagonal(), 0.0)), _LOWEST_SD, _HIGHEST_SD)
    sd *= [OUT in effects.kinds, IN in effects.kinds]
    corr = np.clip(covariance[0, 1] / sd.prod(), -_STEEPEST, _STEEPEST) if effects.has_corr else 0.0
    root = np.zeros((4, 4))
    root[:2, :2] = sd[:, None] * [[1.0, 0.0], [corr, np.sqrt(1 - corr**2)]]

    # Such factors also raise the means of edges and of mutual pairs, the more so the rarer edges are.
    rarity = max(2 * variance.sum() / expected.sum() - 1, 0.0)
    shifted = theta.copy()
    shifted[0] -= rarity * (sd @ sd) / 2
    shifted[terms.design.layout.rho] -= rarity * 2 * corr * sd.prod()
    return with_root(prepared.constraints.nearest(shifted), root)


def _one_way_degrees(terms: PairTerms, theta: Floats) -> Floats:
    """(3, 2, units): the edges out and in that are not returned, with their means and variances under p1.5."""
    n = terms.design.n
    one_site = np.zeros((1, n))
    sums = terms.sums(terms.design.point(theta), (one_site, one_site), _TOLERANCE, with_half_known=False)
    moments = sums.sweep(_one_way_moments, np.ones((1, 1, n)), mirror=(1, 0, 3, 2))[0]
    pairs = terms.observed_pairs.observed
    mutual = np.flatnonzero((pairs.forward == 1) & (pairs.backward == 1))
    returned = np.bincount(pairs.i[mutual], minlength=n) + np.bincount(pairs.j[mutual], minlength=n)
    observed = np.array(pairs.degrees) - returned
    return terms.by_unit(np.vstack([observed, moments[:, 0]])).reshape(3, 2, -1)


def _one_way_moments(pairs: Pairs) -> Floats:
    chances = pairs.probabilities()[1:3]
    return np.concatenate([chances, chances * (1 - chances)])
