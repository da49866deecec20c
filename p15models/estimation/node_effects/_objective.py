"""The p1 likelihood as something to maximise.

Its parameter vector is the design's k parameters, of which mu stays 0, then n out effects and n in effects.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Floats
from p15models.estimation._firth import add_adjustment
from p15models.estimation._linalg import inverse_factor
from p15models.estimation._param_covariance import ParamCovariance
from p15models.estimation.node_effects._infinite import InfiniteEffects
from p15models.estimation.node_effects._system import EffectSystem, ExactInverse, Indefinite, NodeInverse, PairWeights
from p15models.likelihood._dyad_states import SQUARE, moments, probabilities
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import Sums, add_moments, pair_statistics
from p15models.pairs._design import Point
from p15models.pairs._tile import Tile


@dataclass(frozen=True, eq=False)
class Curvature:
    """The information in blocks: ``common`` (k, k), ``cross`` (k, 2n) and the effects' own ``system``."""

    common: Floats
    cross: Floats
    system: EffectSystem

    @cached_property
    def absorbed(self) -> Floats:
        """(k, 2n): each column's regression on the effects. They explain mu's in full."""
        constant = np.repeat([1.0, 0.0], self.system.n) * self.system.free
        return np.vstack([constant, self.system.solve(self.cross[1:])])

    @cached_property
    def profile(self) -> Floats:
        """The information on the parameters after mu, net of the effects."""
        return _symmetric(self.common[1:, 1:] - self.cross[1:] @ self.absorbed[1:].T)

    @cached_property
    def factor(self) -> Floats:
        """(k, k - 1): a factor of the covariance of the common parameters, with a row of zeros for mu."""
        factor = inverse_factor(self.profile)
        if factor is None:
            raise Indefinite
        return np.vstack([np.zeros(len(factor)), factor])

    @property
    def is_definite(self) -> bool:
        try:
            return self.factor is not None
        except Indefinite:
            return False

    def solve(self, score: Floats, fixed: bool = False, tolerance: float = 1e-4) -> Floats:
        """The Newton step for a score, to within ``tolerance``. With ``fixed``, only the effects move."""
        k = 0 if fixed else len(self.common)
        rest = score[len(self.common) :]
        solved = self.system.solve(np.vstack([rest, self.cross[1:k]]), tolerance)
        common, effects, absorbed = np.zeros(len(self.common)), solved[0], solved[1:]
        if k > 1:
            factor = inverse_factor(_symmetric(self.common[1:, 1:] - self.cross[1:] @ absorbed.T))
            factor, absorbed = (self.factor[1:], self.absorbed[1:]) if factor is None else (factor, absorbed)
            common[1:] = factor @ ((score[1:k] - absorbed @ rest) @ factor)
            effects = effects - common[1:] @ absorbed
        return np.concatenate([common, effects])


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class EffectEvaluation:
    theta: Floats
    value: float
    score: Floats
    curvature: Curvature


class EffectObjective:
    """The log-likelihood. With ``fixed``, steps leave the common parameters where they are."""

    def __init__(
        self, prepared: PreparedDesign, observed_pairs: ObservedPairs, limits: InfiniteEffects, fixed: bool = False
    ) -> None:
        self.prepared, self.observed_pairs, self.limits, self.fixed = prepared, observed_pairs, limits, fixed
        self.design = prepared.design
        self.bounds = prepared.column_bounds(prepared.tiles)
        self._statistics = np.concatenate([observed_pairs.statistics, *observed_pairs.known.degrees])
        self._steps = 0
        self._pool: list[Floats] = []

    def point(self, theta: Floats) -> Point:
        k = self.design.k
        sender, receiver = theta[k:].reshape(2, -1)
        return replace(self.design.point(theta[:k]), sender=sender, receiver=receiver, limits=self.limits.for_point)

    def evaluate(self, theta: Floats, expected: bool = False) -> EffectEvaluation:
        design, point, space = self.design, self.point(theta), self.design.space
        total, pairs = Sums.zero(design, 4), PairWeights(space, self._pool)
        cross = np.zeros((2, design.k - 1, design.n))

        def add(tile: Tile, value: float, weights: Floats) -> None:
            add_moments(total, tile, value, weights)
            pairs.add(tile, weights[3:6])
            for edge in range(2 * (design.k > 1)):  # i -> j has i's out effect and j's in effect
                at_i, at_j = tile.margins(pair_statistics(tile, [weights[3 + w] for w in SQUARE[edge]]))
                tile.scatter(cross[edge], at_i, None)
                tile.scatter(cross[1 - edge], None, at_j)

        with one_pass(space.n_pairs) as bar:
            for task in space.tasks:
                for tile in self.prepared.tiles.source.tiles(task):
                    log_k, P = probabilities(point, tile)
                    add(tile, float(log_k.sum()), moments(P))
                bar.advance(task.pairs)
        for tile, value, seen, on_average in self.observed_pairs.half_known_terms(point):
            add(tile, value, on_average if expected else seen)
        assert total.nodes is not None
        score = self._statistics - np.concatenate([total.vector, total.nodes[:2].ravel()])
        score[design.k :] *= self.limits.free.ravel()
        blocks = np.vstack([np.zeros(2 * design.n), np.hstack(list(cross))])
        curvature = Curvature(total.matrix, blocks, EffectSystem(pairs, self.limits, space))
        return EffectEvaluation(theta, float(self._statistics @ theta - total.value), score, curvature)

    def step(self, at: EffectEvaluation) -> Floats | None:
        # A fit that lasts is probably diverging, along a direction that a loose solve would lose.
        self._steps += 1
        tolerance = 1e-4 if self._steps < 12 else 1e-11
        for retry in range(1 + bool(len(self.observed_pairs.observed.half_known))):
            try:
                curvature = (self.evaluate(at.theta, expected=True) if retry else at).curvature
                return curvature.solve(at.score, self.fixed, tolerance)
            except Indefinite:
                continue
        return None

    def reach(self, step: Floats) -> float:
        k = self.design.k
        return self.design.reach(step[:k], self.bounds) + 2 * float(np.abs(step[k:]).reshape(2, -1).max(axis=1).sum())

    def affordable(self, theta: Floats, current: Floats) -> bool:
        return True

    def adjustment(self, at: EffectEvaluation, inverse: ExactInverse | NodeInverse) -> Floats:
        """The gradient of Jeffreys' penalty, with the effects' leverages taken from ``inverse``."""
        total = Sums.zero(self.design, 2)
        spread = ParamCovariance(at.curvature.factor, at.curvature.absorbed, inverse)
        add_adjustment(total, self.observed_pairs, self.point(at.theta), spread)
        assert total.nodes is not None
        return np.concatenate([total.vector, (total.nodes * self.limits.free).ravel()])


class PenalisedEffects(EffectObjective):
    """The log-likelihood plus half the log determinant of the expected information of all parameters."""

    def evaluate(self, theta: Floats, expected: bool = True) -> EffectEvaluation:
        at = super().evaluate(theta, expected=True)
        inverse = ExactInverse(at.curvature.system)
        try:
            penalty = inverse.log_determinant / 2 - float(np.log(at.curvature.factor[1:].diagonal()).sum())
            return replace(at, value=at.value + penalty, score=at.score + self.adjustment(at, inverse))
        except Indefinite:
            return replace(at, value=-np.inf)
