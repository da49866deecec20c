"""The bound's Hessian by the parameters, allowing for the posteriors' response to them and to each other.

The covariance is varied as L (I + E) L', for the prior's root L and a symmetric E with the entries (11, 12, 22). The
score of the log prior by them is half of u1^2 - 1, u1 u2, and half of u2^2 - 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2.quadrature._coupling import Coupling
from p15models.estimation.node_effects.p2.quadrature._field_polynomials import POWERS
from p15models.estimation.node_effects.p2.quadrature._mean_field import feedback, inner
from p15models.estimation.node_effects.p2.quadrature._posteriors import Moments, Posteriors

UNITS = np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])  # the matrix of each entry of E
_SHARES = np.array([0.5, 1.0, 0.5])  # of u1^2, u1 u2 and u2^2 in the scores
_LEAST_VARIANCE = 1e-6  # of a feature, below which its effect does not exist
_VALUES_AT_ONCE = 1_000_000  # in the right sides that are solved together
_SOLVE_TOLERANCE = 1e-2  # for posteriors no narrower than the prior


@dataclass(frozen=True, eq=False)
class Curvature:
    """By the k coefficients and the three entries of E.

    ``information`` is minus the Hessian, and ``response`` (k + 3, 2, units) the derivative of the means of u.
    ``covariances`` (2, 2, units) are the posteriors' of u. ``omitted`` estimates the leading term that the mean
    field leaves out of the log-likelihood, which is a quarter of the trace of (C K)^2.
    """

    information: Floats
    response: Floats
    covariances: Floats
    omitted: float


def spherical_scores(means: Floats) -> Floats:
    """Each node's score (3, units) by E, from its means of the statistics."""
    return (means[2:] - np.array([[1.0], [0.0], [1.0]])) * _SHARES[:, None]


def curvature(coupling: Coupling, posteriors: Posteriors, together: bool) -> Curvature:
    """With ``together``, all parameters share each product with the coupling, whatever memory that takes."""
    moments = posteriors.moments()
    still = coupling.information(moments.features)
    alone = _Alone(posteriors, moments, coupling.field_slopes(moments.features))
    k = len(still)
    information = alone.information
    information[:k, :k] += still

    # The information is a small difference of large terms where the data say much more about a node than the prior.
    narrowing = np.mean(1 / alone.covariances[0, 0] + 1 / alone.covariances[1, 1]) / 2
    moves = [*alone.by_coefficients, *alone.by_covariance]
    count = len(moves) if together else max(_VALUES_AT_ONCE // moves[0].size, 1)
    for start in range(0, len(moves), count):
        columns = slice(start, start + count)
        change = coupling.changes(np.array(moves[columns]))
        change += feedback(coupling, moments, change, _SOLVE_TOLERANCE / narrowing)
        information[:, columns] += [np.einsum("kln,rkln->r", move, change) for move in moves]
        alone.response[columns] -= np.einsum("akln,rkln->ran", alone.with_features, change)
    return Curvature((information + information.T) / 2, alone.response, alone.covariances, _omitted(coupling, moments))


def _omitted(coupling: Coupling, moments: Moments) -> float:
    """By one random probe, which is precise where it matters: where the term has many parts."""
    variances = moments.variances
    signs = np.random.default_rng(0).choice([-1.0, 1.0], variances.shape)
    probe = np.zeros((1, *moments.features.shape))
    probe[0, 1, 0], probe[0, 0, 1] = signs / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    change = coupling.changes(moments.covariance_times(probe))
    change[:, 0, 0] = 0.0
    return float(inner(change, moments.covariance_times(change))[0]) / 4


class _Alone:
    """What each parameter does to each posterior while the others stand still.

    ``by_coefficients`` and ``by_covariance`` are the derivatives of the features' means. The first takes the place of
    the fields' ``slopes``, to save memory.
    """

    def __init__(self, posteriors: Posteriors, moments: Moments, slopes: Floats) -> None:
        k = len(slopes)
        n = slopes.shape[-1]
        self.information = np.zeros((k + 3, k + 3))
        self.response = np.empty((k + 3, 2, n))
        self.covariances = np.empty((2, 2, n))
        self.with_features = np.empty((2, POWERS, POWERS, n))
        self.by_covariance = np.empty((3, POWERS, POWERS, n))
        self.by_coefficients = slopes
        for nodes in posteriors.runs():
            self._add(nodes, posteriors.take(nodes), moments.take(nodes))
        self.information[k:, :k] = self.information[:k, k:].T

        u11, u12, u22 = moments.means[2:]
        excess = np.array([[np.sum(u11 - 0.5), u12.sum()], [u12.sum(), np.sum(u22 - 0.5)]])
        self.information[k:, k:] += np.einsum("aij,bjk,ki->ab", UNITS, UNITS, excess)

    def _add(self, nodes: slice, posteriors: Posteriors, moments: Moments) -> None:
        k = len(self.by_coefficients)
        with_features, own = posteriors.covariances()
        slopes = self.by_coefficients[..., nodes].copy()
        slopes[:, 0, 0] = 0.0
        moves = np.concatenate([-moments.covariance_times(slopes), with_features[2:] * _SHARES[:, None, None, None]])

        self.information[:k] += slopes.reshape(k, -1) @ moves.reshape(k + 3, -1).T
        self.information[k:, k:] -= own[2:, 2:].sum(axis=2) * np.outer(_SHARES, _SHARES)
        self.response[:k, :, nodes] = -np.einsum("akln,rkln->ran", with_features[:2], slopes)
        self.response[k:, :, nodes] = own[2:, :2] * _SHARES[:, None, None]
        self.covariances[..., nodes] = own[:2, :2]
        self.with_features[..., nodes] = with_features[:2]
        self.by_coefficients[..., nodes] = moves[:k]
        self.by_covariance[..., nodes] = moves[k:]
