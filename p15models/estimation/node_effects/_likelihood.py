"""The log-likelihood of a model with an out and an in effect for each node, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects._index import EffectIndex
from p15models.estimation.node_effects._pair_sums import EffectSums, PairSummer
from p15models.estimation.node_effects._weights import PairWeights, StoredCoupling
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._design import Point


@dataclass(frozen=True, eq=False)
class EffectDerivatives:
    """The log-likelihood, its ``score`` (k,) and ``effect_score`` (2U,), and its information in blocks.

    These are ``common`` (k, k), ``cross`` (k, 2U) and the effects' own ``weights``. No prior is included.
    """

    loglike: float
    score: Floats
    effect_score: Floats
    common: Floats
    cross: Floats
    weights: PairWeights


class EffectLikelihood:
    """The design's likelihood with the effects of ``index`` added to eta.

    ``limits`` is that of `Point`.
    """

    def __init__(
        self,
        summer: PairSummer,
        observed_pairs: ObservedPairs,
        index: EffectIndex,
        limits: tuple[Ints, Ints] | None = None,
    ) -> None:
        self.design = observed_pairs.design
        self.observed_pairs = observed_pairs
        self.index = index
        self.limits = limits
        self.summer = summer
        self._degrees = index.to_units(np.array(observed_pairs.known.degrees, float))

    @property
    def statistics(self) -> Floats:
        """The observed sum of each column, and then each effect's degree, over the fully known pairs."""
        return np.concatenate([self.observed_pairs.statistics, self._degrees])

    def point(self, theta: Floats, effects: Floats) -> Point:
        return self.design.point(theta, self.index.to_rows(effects), self.limits)

    def derivatives(self, theta: Floats, effects: Floats, expected: bool = False) -> EffectDerivatives:
        """With ``expected``, half-known pairs give their expected information and not the observed one."""
        point = self.point(theta, effects)
        total, coupling = self.summer.sums(point)
        couplings = [coupling]
        if len(self.observed_pairs.observed.half_known):
            correction = self._half_known(point, expected)
            total += correction
            couplings.append(StoredCoupling(self.design.n, correction.pieces))
        weights = PairWeights(total.by_row[2:], couplings)
        statistics = self.observed_pairs.statistics
        cross = np.concatenate([self._node_cross(weights), total.cross])
        return EffectDerivatives(
            loglike=float(statistics @ theta + self._degrees @ effects - total.common.value),
            score=statistics - total.common.vector,
            effect_score=(self._degrees - self.index.to_units(total.by_row[:2])) * self.index.free,
            common=total.common.matrix,
            cross=self.index.to_units(cross) * self.index.free,
            weights=weights,
        )

    def _half_known(self, point: Point, expected: bool) -> EffectSums:
        correction = EffectSums.zero(self.design)
        for tile, value, seen, on_average in self.observed_pairs.half_known_terms(point):
            correction.add(tile, value, on_average if expected else seen, keep=True)
        return correction

    def _node_cross(self, weights: PairWeights) -> Floats:
        """(node parameters, 2, rows). A node column acts as a vector of effects would."""
        design = self.design
        out_out, in_in, out_in = weights.own
        cross = np.empty((design.k_node, 2, design.n))
        cross[0] = out_out + out_in, in_in + out_in  # mu is in both edges of each of a row's pairs
        if design.k_node > 1:
            columns = np.zeros(cross.shape)
            columns[: design.k_out, 0] = design.nodes.T[: design.k_out]
            columns[design.k_out :, 1] = design.nodes.T[design.k_out :]
            cross[1:] = weights.times(columns[1:])
        return cross
