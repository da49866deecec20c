"""Interpolation in one of a node's terms.

As a function of a = exp(term), the probability of any state of any pair is a ratio of two linear functions, with its
pole on the negative axis. Rational interpolation at Zolotarev's points is the best way to approximate all such
functions at once. It needs a handful of points for a sparse network, and about two more for each unit of the term's
range beyond which hubs saturate. Its error is relative, so the smallest probabilities keep their digits.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import ellipj, ellipkm1

from p15models._utils._typing import Floats

_NO_RANGE = 1e-13  # terms this close are one point
_WIDEST = 300.0  # a wider range would overflow, and needs more points than any list of pairs is worth
_TOO_MANY = 100_000


class Axis:
    """Points between ``low`` and ``high``, for functions whose poles all lie at exp(term) <= -exp(``pole``)."""

    def __init__(self, low: float, high: float, pole: float, tolerance: float) -> None:
        self.low = low
        self.size = 1
        if not high - low < _WIDEST:
            self.size = _TOO_MANY
        elif high - low > _NO_RANGE:
            # In t = expm1(term - low) / scale, the terms fill [0, length] and the poles lie below -1.
            self._scale = 1 + math.exp(min(pole - low, _WIDEST))
            length = math.expm1(high - low) / self._scale
            self._modulus = length / (1 + length)
            self._complement = 1 / (1 + length)
            self._period = float(ellipkm1(self._complement))
            digits_per_point = math.pi * float(ellipkm1(self._modulus)) / self._period
            self.size = 1 + math.ceil(-math.log(tolerance) / digits_per_point)

    @cached_property
    def points(self) -> Floats:
        if self.size == 1:
            return np.array([self.low])
        return self.low + np.log1p(self._rule[0] * self._scale)

    def basis(self, terms: Floats) -> Floats:
        """The weight of each point for each of the ``terms``: (size, *terms)."""
        if self.size == 1:
            return np.ones((1, *terms.shape))
        nodes, weights = (values.reshape(-1, *[1] * terms.ndim) for values in self._rule)
        gaps = np.expm1(terms - self.low) / self._scale - nodes
        gaps[gaps == 0] = 1e-100 * self._rule[0][1]
        basis = np.divide(weights, gaps, out=gaps)
        basis *= 1 / basis.sum(axis=0)
        return basis

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """The nodes in t, of which the first is 0, and their barycentric weights."""
        count = self.size - 1
        u = (np.arange(count) + 0.5) * self._period / count
        # The elliptic functions lose their digits in the second half of the period, which mirrors the first.
        is_late = u > self._period / 2
        sn, cn, dn, _ = ellipj(np.minimum(u, self._period - u), self._modulus)
        nodes = self._modulus * np.where(is_late, cn**2 / self._complement, (sn / dn) ** 2)
        poles = -1 - np.where(is_late, (cn / sn) ** 2 / self._complement, (sn / cn) ** 2)
        nodes = np.concatenate([[0.0], nodes])
        gaps = np.abs(nodes[:, None] - nodes) + np.eye(self.size)
        logs = np.log(nodes[:, None] - poles).sum(axis=1) - np.log(gaps).sum(axis=1)
        return nodes, (-1.0) ** np.arange(self.size) * np.exp(logs - logs.max())
