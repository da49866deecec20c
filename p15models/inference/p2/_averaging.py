"""The chances of a pair's states, and their derivatives, averaged over normal effects.

Fresh effects shift a pair's three predictors (eta_ij, eta_ji, r_ij) by a normal vector, which is integrated by a
Gauss-Hermite rule along its principal axes. The derivative of such an average by the covariance of the shift is half
the average second derivative by the predictors, so one rule gives the errors too.
"""

from __future__ import annotations

import itertools
from functools import cache, reduce

import numpy as np
from scipy.special import roots_hermitenorm

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU, GROUP_RHO, IN, OUT
from p15models.inference._predictor import Shifts
from p15models.likelihood._dyad_states import STATISTICS

# A chance has poles at pi / spread from the real line, where spread is the most that one standard deviation along an
# axis changes a log odds. So the error of n points is about exp(-2 pi sqrt(n) / spread), and these keep it near 1e-6.
POINTS_PER_SQUARED_SPREAD = 5.0
FEWEST_POINTS = 7
MOST_POINTS = 250
NEGLIGIBLE = 1e-11  # a point that adds less than this share to any chance is left out
WIDEST_LOG = 170.0  # fourth powers of weights stay in range
VALUES_AT_ONCE = 100_000  # pairs times points, to stay in cache


def shift_covariance(covariance: Floats, first: bool = True, second: bool = True, group: bool = True) -> Floats:
    """The covariance (..., 3, 3) of the shift, from that of the effects (..., 4, 4), and which of them are fresh."""
    loadings = np.zeros((3, 3, 4))  # for node i, node j and the group: the kinds that add to each predictor
    loadings[0, [0, 1], [OUT, IN]] = first
    loadings[1, [0, 1], [IN, OUT]] = second
    loadings[2, [0, 1, 2], [GROUP_MU, GROUP_MU, GROUP_RHO]] = group
    return np.einsum("uak,...kl,ubl->...ab", loadings, covariance, loadings)


def normal_shifts(covariance: Floats) -> Shifts:
    """The rule for a shift with this 3 x 3 covariance."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.where(variances > 1e-14 * variances.max(), variances, 0.0))
    points, weights = zip(*(_gauss_hermite(spread) for spread in np.ptp(STATISTICS @ root, axis=0)))
    values = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, 3) @ root.T
    products = reduce(np.multiply.outer, weights).ravel()
    # A rare state's chance is an average of exp(its shift), which lives in the tail.
    tilted = products[:, None] * np.exp(np.minimum(values @ STATISTICS.T, WIDEST_LOG))
    kept = np.maximum(products / products.sum(), (tilted / tilted.sum(axis=0)).max(axis=1)) > NEGLIGIBLE
    return Shifts(products[kept] / products[kept].sum(), values[kept])


def average_chances(P: Floats, shifts: Shifts, order: int = 0) -> list[Floats]:
    """The average of the chances (4, pairs), and of their derivatives by the predictors up to the given order.

    ``P`` holds the chances without a shift. The results have the shapes (4, pairs), (4, 3, pairs) and so on. Each is a
    polynomial in the four chances. A shift multiplies each state's weight by a factor that all pairs share, so the
    averages of the monomials are one matrix product with a power of each pair's normalising sum.
    """
    degree = order + 1
    monomials = _monomials(degree)
    logs = STATISTICS @ shifts.values.T
    factors = np.exp(np.maximum(logs - logs.max(axis=0), -WIDEST_LOG))
    of_shifts = factors[monomials].prod(axis=1) * shifts.weights
    averages = P[monomials].prod(axis=1)
    size = max(VALUES_AT_ONCE // len(shifts.weights), 1)
    for start in range(0, P.shape[1], size):
        span = slice(start, start + size)
        inverse_sums = 1 / (factors.T @ P[:, span])
        averages[:, span] *= of_shifts @ reduce(np.multiply, [inverse_sums] * degree)
    return [np.tensordot(polynomial, averages, 1) for polynomial in _polynomials(degree)]


def _gauss_hermite(spread: float) -> tuple[Floats, Floats]:
    if spread == 0:
        return np.zeros(1), np.ones(1)
    return roots_hermitenorm(min(FEWEST_POINTS + int(POINTS_PER_SQUARED_SPREAD * spread**2), MOST_POINTS))


@cache
def _monomials(degree: int) -> Ints:
    """Each product of so many chances, as its states in order."""
    return np.array(list(itertools.combinations_with_replacement(range(4), degree)))


@cache
def _polynomials(degree: int) -> list[Floats]:
    """The chances and their first ``degree - 1`` derivatives, as coefficients of the `_monomials` in the last axis."""
    if degree == 1:
        return [np.eye(4)]
    lower = _monomials(degree - 1)
    position = {tuple(monomial): at for at, monomial in enumerate(_monomials(degree))}
    times_one = np.zeros((len(lower), len(position)))  # the chances add up to 1
    derivative = np.zeros((len(lower), 3, len(position)))
    for (at, monomial), state in itertools.product(enumerate(lower), range(4)):
        product = position[tuple(sorted([*monomial, state]))]
        times_one[at, product] = 1.0
        derivative[at, :, product] = (STATISTICS[monomial] - STATISTICS[state]).sum(axis=0)
    known = _polynomials(degree - 1)
    return [*(polynomial @ times_one for polynomial in known), np.tensordot(known[-1], derivative, 1)]
