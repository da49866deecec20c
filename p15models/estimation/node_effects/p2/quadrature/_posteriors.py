"""Each node's posterior given its field, on a Gauss-Hermite rule that is adapted to its peak.

The effects are a root of their covariance times spherical effects u. The root is a Cholesky factor that leads with the
effect of the larger variance, and the rule is triangular too, so the leading effect takes only one value per row of
points. Derivatives by the covariance are then moments of u, which stay accurate up to the boundary.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2.quadrature._field_polynomials import POWERS, Fields, Peak, batches, softplus

RIDGE = 1e-8  # added to both variances. Moments of u then differ from the prior's by 1e8 times their rounding.
FEWEST_POINTS, MOST_POINTS = 7, 31  # on each axis
# Powers of (u1, u2): the spherical effects, and the three statistics of their covariance.
STATISTICS = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))

_POINTS_AT_ONCE = 25_000
_GATHERED_AT_ONCE = 1024  # nodes
_MORE_POINTS = 4
_TEST_NODES = 400
_RULE_ERROR = 0.02  # the most, in standard errors, by which more points on one axis may move any score
# Far beyond the sites, a square would outgrow a field's linear terms and could turn it over. So it stops growing.
# At 4 some fits in small groups no longer converged, and at 8 that of a real network did not.
_SQUARE_UNTIL = 2.5
# The terms of one variable are 1, s and that square. This is where `_products` has the product of two of them.
_PRODUCT = ((0, 1, 2), (1, 3, 4), (2, 4, 5))
_N_PRODUCTS = 6


class Prior(NamedTuple):
    """``root`` (2, 2) maps u to the out and in effect. The effect ``lead`` depends on the first of u alone."""

    root: Floats
    lead: int

    @classmethod
    def of(cls, any_root: Floats) -> Prior:
        variances = (any_root**2).sum(axis=1)
        lead = int(variances[1] > variances[0])
        (a, b), (c, d) = any_root
        determinant = (a * d - b * c) ** 2 + RIDGE * variances.sum() + RIDGE**2
        root = np.zeros((2, 2))
        root[lead, 0] = np.sqrt(variances[lead] + RIDGE)
        root[1 - lead] = np.array([a * c + b * d, np.sqrt(determinant)]) / root[lead, 0]
        return cls(root, lead)


@dataclass(frozen=True, eq=False)
class Moments:
    """Each posterior's log integral, its ``means`` of the `STATISTICS`, and of `_products` of s times those of t."""

    log_integral: Floats
    means: Floats
    products: Floats

    @property
    def features(self) -> Floats:
        """The means (POWERS, POWERS, nodes) of the terms of a field."""
        return self.products[:POWERS, :POWERS]

    def take(self, nodes: slice) -> Moments:
        return Moments(self.log_integral[nodes], self.means[:, nodes], self.products[..., nodes])

    @property
    def variances(self) -> Floats:
        """Those (2, nodes) of s and of t."""
        square = _PRODUCT[1][1]
        return self.products[[square, 0], [0, square]] - self.products[[1, 0], [0, 1]] ** 2

    def covariance_times(self, x: Floats) -> Floats:
        """The covariance of the features times (r, POWERS, POWERS, nodes)."""
        result = np.empty(x.shape)
        by_s = np.reshape(_PRODUCT, (POWERS, 1, POWERS, 1))
        by_t = np.reshape(_PRODUCT, (1, POWERS, 1, POWERS))
        for nodes in batches(x.shape[-1], _GATHERED_AT_ONCE):
            features = self.features[..., nodes]
            part = x[..., nodes]
            np.einsum("abkln,rkln->rabn", self.products[by_s, by_t, nodes], part, out=result[..., nodes])
            result[..., nodes] -= np.einsum("kln,rkln->rn", features, part)[:, None, None] * features
        return result


class Covariances(NamedTuple):
    """Each posterior's covariances of the `STATISTICS` with the features (5, POWERS, POWERS), and with each other."""

    with_features: Floats
    own: Floats


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Densities proportional to the prior times exp(degrees . effects - field), on ``order`` points an axis."""

    prior: Prior
    degrees: Floats
    fields: Fields
    peak: Peak
    order: tuple[int, int]

    def take(self, nodes: slice) -> Posteriors:
        return Posteriors(
            self.prior, self.degrees[:, nodes], self.fields.take(nodes), self.peak.take(nodes), self.order
        )

    def runs(self) -> list[slice]:
        """Runs of nodes whose points fit in cache."""
        return list(batches(self.degrees.shape[1], max(_POINTS_AT_ONCE // math.prod(self.order), 128)))

    def moments(self) -> Moments:
        n = self.degrees.shape[1]
        found = Moments(np.empty(n), np.empty((len(STATISTICS), n)), np.empty((_N_PRODUCTS, _N_PRODUCTS, n)))
        products = found.products.swapaxes(0, 1) if self.prior.lead else found.products
        for nodes in self.runs():
            points = _Points(self.take(nodes))
            found.log_integral[nodes] = points.log_integral
            by_row = points.product_sums() / points.total
            products[..., nodes] = np.einsum("kqn,lqn->kln", _products(points.s), by_row)
            spherical = points.spherical_moments(3)
            found.means[:, nodes] = [spherical[statistic] for statistic in STATISTICS]
        return found

    def covariances(self) -> Covariances:
        """For few enough nodes that their points fit in memory."""
        points = _Points(self)
        spherical = points.spherical_moments(5)
        means = np.array([spherical[powers] for powers in STATISTICS])
        own = np.array([[spherical[a + c, b + d] for c, d in STATISTICS] for a, b in STATISTICS])

        s_terms = _products(points.s)[:POWERS] / points.total
        u_powers = _powers(points.u1, 3)
        by_row = [points.term_sums(points.weights * points.u2**power) for power in range(3)]
        features, *mixed = (
            np.einsum("kqn,lqn->kln", s_terms * u_powers[a], by_row[b]) for a, b in ((0, 0), *STATISTICS)
        )
        with_features = np.array(mixed) - means[:, None, None] * features
        if self.prior.lead:
            with_features = with_features.swapaxes(1, 2)
        return Covariances(with_features, own - means[:, None] * means)

    def sufficient_order(self) -> tuple[int, int]:
        """The fewest points beyond which more would hardly move a score, or stop converging. A sample decides."""
        n = self.degrees.shape[1]
        sample = self.take(slice(None, None, -(-n // _TEST_NODES)))

        @cache
        def means(first: int, second: int) -> Floats:
            spherical = _Points(replace(sample, order=(first, second))).spherical_moments(3)
            return np.array([spherical[powers] for powers in STATISTICS])

        def error(order: Ints, axis: Ints) -> float:
            fine = means(*(order + _MORE_POINTS * axis).tolist())
            moved = np.abs((means(*order.tolist()) - fine).mean(axis=1)) * np.sqrt(n)
            return float((moved / (fine.std(axis=1) + RIDGE / _RULE_ERROR)).max())

        order = np.full(2, FEWEST_POINTS)
        for axis in np.eye(2, dtype=int):
            best = order
            least = error(order, axis)
            # Errors change sign from one order to the next, so a rise alone does not end the search.
            while least > _RULE_ERROR and order @ axis < min(MOST_POINTS, best @ axis + _MORE_POINTS):
                order = order + 2 * axis
                if (found := error(order, axis)) < least:
                    best = order
                    least = found
            order = best
        return int(order[0]), int(order[1])


class _Points:
    """A few posteriors at their points. Arrays are (z2, z1, nodes), or (z1, nodes) if z2 does not matter."""

    def __init__(self, posteriors: Posteriors) -> None:
        root, lead = posteriors.prior
        frame = posteriors.fields.frame
        other = 1 - lead
        z1, row_weights = _rule(posteriors.order[0])
        z2, column_weights = _rule(posteriors.order[1])
        mode = posteriors.peak.mode
        first, across, second = posteriors.peak.spread

        self.u1 = mode[0] + first * z1
        u2_by_row = mode[1] + across * z1
        u2_by_column = second * z2
        self.u2 = u2_by_row + u2_by_column[:, None]
        self.s = (softplus(root[lead, 0] * self.u1 - frame.bend[lead]) - frame.middle[lead]) / frame.half[lead]
        odds_by_row = np.exp(root[other, 0] * self.u1 + root[other, 1] * u2_by_row - frame.bend[other])
        self.t = np.log1p(odds_by_row * np.exp(root[other, 1] * u2_by_column)[:, None])
        self.t -= frame.middle[other]
        self.t *= 1 / frame.half[other]
        self.t_square = _square(self.t)

        coefficients = posteriors.fields.coefficients
        coefficients = coefficients.swapaxes(0, 1) if lead else coefficients
        in_t = np.einsum("kln,kqn->lqn", coefficients, _products(self.s)[:POWERS])
        # Likewise, a negative product of s and t would draw the posterior to a far corner.
        np.maximum(in_t[1], coefficients[0, 1] - np.abs(coefficients[0, 1]), out=in_t[1])
        pull = root.T @ posteriors.degrees
        in_t[0] -= row_weights + self.u1 * (pull[0] - self.u1 / 2) + u2_by_row * (pull[1] - u2_by_row / 2)
        costs = in_t[1] * self.t
        costs += in_t[2] * self.t_square
        costs += in_t[0]
        costs += u2_by_row * u2_by_column[:, None]
        # Logs are taken relative to the middle point, which is the mode.
        middle = costs[len(z2) // 2, len(z1) // 2].copy()
        by_column = column_weights + u2_by_column * (pull[1] - u2_by_column / 2) + middle
        self.weights = np.exp(np.subtract(by_column[:, None], costs, out=costs), out=costs)
        self.total = self.weights.sum(axis=(0, 1))
        self.log_integral = np.log(self.total * first * second) - middle

    def term_sums(self, weights: Floats) -> Floats:
        """The sums (POWERS, z1, nodes) over each row of the ``weights`` times the terms of t."""
        return np.array([weights.sum(axis=0), _row_sums(weights, self.t), _row_sums(weights, self.t_square)])

    def product_sums(self) -> Floats:
        """The same for the posterior's weights and the `_products` of t."""
        by_t = self.weights * self.t
        by_square = self.weights * self.t_square
        terms = [by.sum(axis=0) for by in (self.weights, by_t, by_square)]
        products = [_row_sums(by_t, self.t), _row_sums(by_t, self.t_square), _row_sums(by_square, self.t_square)]
        return np.array(terms + products)

    def spherical_moments(self, count: int) -> Floats:
        """The means (count, count, nodes) of the powers of u1 times those of u2."""
        return (
            np.einsum("kqn,lqn->kln", _powers(self.u1, count), _power_sums(self.weights, self.u2, count)) / self.total
        )


@cache
def _rule(order: int) -> tuple[Floats, Floats]:
    """Points, as a column, and the logs of their weights for integrals over the standard normal's constant."""
    z, weights = hermegauss(order)
    return z[:, None], (np.log(weights / weights.sum()) + z**2 / 2)[:, None]


def _square(x: Floats) -> Floats:
    square = x * x
    return np.minimum(square, _SQUARE_UNTIL**2, out=square)


def _products(x: Floats) -> Floats:
    """The three terms of a variable, and then their other products."""
    square = _square(x)
    return np.array([np.ones(x.shape), x, square, x * x, x * square, square * square])


def _row_sums(first: Floats, second: Floats) -> Floats:
    return np.einsum("pqn,pqn->qn", first, second)


def _powers(x: Floats, count: int) -> Floats:
    powers = np.empty((count, *x.shape))
    powers[0] = 1.0
    for power in range(1, count):
        np.multiply(powers[power - 1], x, out=powers[power])
    return powers


def _power_sums(weights: Floats, x: Floats, count: int) -> Floats:
    """The sums over the first axis of the weights times each power of x."""
    sums = np.empty((count, *x.shape[1:]))
    weights.sum(axis=0, out=sums[0])
    term = weights * x
    term.sum(axis=0, out=sums[1])
    for power in range(2, count):
        term *= x
        term.sum(axis=0, out=sums[power])
    return sums
