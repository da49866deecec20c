"""What the mean field leaves out: given the network, the effects of a group's nodes are not independent.

The term is of order one for each group, so it matters only if there are many. Laplace's approximation has it nearly
right, as the difference between the log determinant of a group's whole curvature and those of its nodes' own blocks.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._approximation import Marginal
from p15models.estimation.node_effects.p2._batch_pairs import BatchPairs
from p15models.estimation.node_effects.p2._laplace import Laplace, score_parts
from p15models.estimation.node_effects.p2._random_effects import K_ROOT, RandomEffects, root_of
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

_DIFFERENCE_STEP = 1e-4  # in standard errors


class Dependence:
    """That term, as a function of x. The methods are those of an `Approximation`."""

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> None:
        self._laplace = Laplace(prepared, observed_pairs, effects)
        self._n_kinds = len(effects.kinds)
        self._space = prepared.design.space

    def evaluate(self, x: Floats, near: Marginal | None = None) -> Marginal:
        whole = self._laplace.evaluate(x, None if near is None else near.state)
        if not np.isfinite(whole.value):
            return whole
        value = 0.0
        score = whole.score.copy()
        for pairs, gain, by_predictors, by_root in self._by_node(whole):
            value += gain
            score[:-K_ROOT] -= pairs.to_coefficients(by_predictors)
            score[-K_ROOT:] -= by_root.sum(axis=0)
        return Marginal(x, value, score, whole)

    def information(self, at: Marginal, directions: Floats) -> Floats:
        changes = [self.evaluate(at.x + _DIFFERENCE_STEP * direction, at).score for direction in directions.T]
        return (at.score[:, None] - np.reshape(changes, (-1, len(at.x))).T) / _DIFFERENCE_STEP

    def cluster_scores(self, at: Marginal) -> Floats:
        scores = self._laplace.cluster_scores(at.state)
        assert self._space.cluster_of is not None
        for pairs, _, by_predictors, by_root in self._by_node(at.state):
            by_block = np.hstack([pairs.to_coefficients_by_block(by_predictors), by_root])
            blocks, first_pair = np.unique(pairs.batch.block_of_pair, return_index=True)
            scores[:, self._space.cluster_of[pairs.batch.i[first_pair]]] -= by_block[blocks].T
        return scores

    def _by_node(self, whole: Marginal) -> Iterator[tuple[BatchPairs, float, Floats, Floats]]:
        """For each batch: what the whole determinant gains over the nodes' own, and the score's parts under those."""
        root = root_of(whole.x)
        for pairs, solution in zip(self._laplace.pairs, whole.state):
            batch = pairs.batch
            places = np.arange(batch.size).reshape(self._n_kinds, -1).T  # (nodes, kinds)
            own = (slice(None), places[:, :, None], places[:, None])
            blocks = batch.sandwich(root.T, solution.curvature.information)[own] + np.eye(self._n_kinds)
            inverse = np.zeros(solution.curvature.inverse.shape)
            inverse[own] = np.linalg.inv(blocks)
            gain = (float(np.linalg.slogdet(blocks)[1].sum()) - solution.curvature.log_determinant) / 2
            yield pairs, gain, *score_parts(pairs, solution, root, inverse)
