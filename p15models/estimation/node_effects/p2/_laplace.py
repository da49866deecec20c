"""The Laplace approximation of p2's marginal likelihood, with its exact gradient.

With effects a = L u, the joint log density is f(u) = loglike(theta, L u) - u'u / 2. At its mode, the approximation is
f - log det(H) / 2, where H = I + L' A L and A is the pairs' information on the effects. Below, S = L H^-1 L' is the
covariance of the effects given the network, and s is the pairs' score by the effects.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._approximation import Guide, Marginal, Posterior
from p15models.estimation.node_effects.p2._batch_pairs import BatchPairs
from p15models.estimation.node_effects.p2._blocks import Batch, Blocks
from p15models.estimation.node_effects.p2._mode import MODE_TOLERANCE, Curvature, ModeSearch, Trial, times
from p15models.estimation.node_effects.p2._random_effects import K_ROOT, ROOT_ENTRIES, RandomEffects, root_of, with_root
from p15models.estimation.node_effects.p2._working_model import WorkingModel, guide_from
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign, warn_slow
from p15models.pairs._runner import in_order

T = TypeVar("T")

VALUES_PER_PAIR = 60  # numbers held for each pair, besides its columns: the maps to the effects, and the dense matrices
# The rough cost of a fit, for warning of long work: evaluations besides one for each column, and seconds in each.
USUAL_EVALUATIONS = 30
PAIR_SECONDS = 3e-7
CUBE_SECONDS = 6e-11
DIFFERENCE_STEP = 2e-6  # in standard errors: it balances the truncation of a forward difference against rounding
USUAL_SDS = (0.7, 0.7, 0.4, 0.4)  # where each kind of effect starts: near what friendship and advice networks show
LONGEST_FORECAST = 2.0  # the most by which a spherical effect may be extrapolated, in its standard deviations


@dataclass(eq=False)
class Solution:
    """A batch at its mode. ``response`` (blocks, size, x) is the mode's derivative, once it has been computed."""

    mode: Trial
    curvature: Curvature
    response: Floats | None = None


class Laplace:
    """An `Approximation` that is exact in the effects' joint curvature, and so cubic in the size of a group."""

    name = "laplace"
    largest_sd = 30.0  # past it, effects decide nearly every edge, and the likelihood has no top
    # The last step, on the exact Hessian, squares this again. That Hessian is off by its root times a third derivative.
    decrement = 1e-11

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> None:
        self.effects = effects
        design = observed_pairs.design
        self._k = design.k
        self._threads = prepared.runner.n_jobs
        self._blocks = Blocks(design.space, effects)
        _size_limits.check_size(
            design.space.n_pairs,
            most_pairs(design.k),
            "The Laplace approximation of this model",
            "pairs",
            "Use approximation='quadrature', or P15Model with cov_type='dyadic'.",
        )
        sizes = self._blocks.node_counts * len(effects.node_kinds)
        seconds = (design.k + USUAL_EVALUATIONS) * (
            PAIR_SECONDS * design.space.n_pairs + CUBE_SECONDS * (sizes**3.0).sum()
        )
        if not prepared.has_warned:
            cause = "the Laplace approximation is cubic in the size of a group. Use approximation='quadrature'."
            prepared.has_warned = warn_slow("This fit", seconds, design.space.n_pairs, cause)
        self.pairs = [BatchPairs(batch, observed_pairs) for batch in self._blocks.batches()]

    def start(self, theta: Floats) -> Floats:
        sds = [sd if kind in self.effects.kinds else 0.0 for kind, sd in enumerate(USUAL_SDS)]
        return with_root(theta, np.diag(sds))

    def evaluate(self, x: Floats, near: Marginal | None = None, tolerance: float = MODE_TOLERANCE) -> Marginal:
        root = root_of(x)

        def solve(at: int) -> tuple[Solution, Floats] | None:
            pairs = self.pairs[at]
            search = ModeSearch(pairs, x[: self._k], root)
            found = None
            if near is not None and near.state is not None:
                earlier = near.state[at]
                found = search.find(_forecast(earlier, x - near.x), earlier.curvature.inverse, tolerance)
            found = found or search.find(np.zeros(pairs.batch.effects.shape), None, tolerance)
            if found is None:
                return None
            solution = Solution(*found)
            by_predictors, by_root = score_parts(pairs, solution, root)
            return solution, np.concatenate([pairs.to_coefficients(by_predictors), by_root.sum(axis=0)])

        solved = [found for found in self._each(solve) if found is not None]
        if len(solved) < len(self.pairs):
            return Marginal(x, -np.inf, np.full(len(x), np.nan))
        solutions = [solution for solution, _ in solved]
        value = sum(found.mode.value - found.curvature.log_determinant / 2 for found in solutions)
        return Marginal(x, value, np.sum([score for _, score in solved], axis=0), solutions)

    def guide(self, at: Marginal, restricted: Floats | None = None) -> Guide:
        parts = self._each(lambda batch: self._working_model(at, batch).sums(for_reml=restricted is not None))
        return guide_from(parts, self.effects, at, restricted)

    def information(self, at: Marginal, directions: Floats) -> Floats:
        """Forward differences of the score, in steps so short that the forecast of the mode needs no correction."""
        self._require_response(at)
        changes = [self.evaluate(at.x + DIFFERENCE_STEP * direction, at, np.inf).score for direction in directions.T]
        return (at.score[:, None] - np.reshape(changes, (-1, len(at.x))).T) / DIFFERENCE_STEP

    def cluster_scores(self, at: Marginal) -> Floats:
        space = self._blocks.space
        assert space.cluster_of is not None
        scores = np.zeros((len(at.x), int(space.cluster_of.max()) + 1))
        for pairs, solution in zip(self.pairs, at.state):
            by_predictors, by_root = score_parts(pairs, solution, root_of(at.x))
            by_block = np.hstack([pairs.to_coefficients_by_block(by_predictors), by_root])
            blocks, first_pair = np.unique(pairs.batch.block_of_pair, return_index=True)
            scores[:, space.cluster_of[pairs.batch.i[first_pair]]] = by_block[blocks].T
        return scores

    def posterior(self, at: Marginal) -> Posterior:
        self._require_response(at)
        root = root_of(at.x)
        count = int(self._blocks.starts[-1])
        centres = np.zeros(count)
        response = np.zeros((len(at.x), count))
        covariances = []
        for pairs, solution in zip(self.pairs, at.state):
            batch = pairs.batch
            real = batch.effects >= 0
            moved = batch.mix(root, solution.response)
            for entry, (row, column) in enumerate(ROOT_ENTRIES):
                if batch.has(row, column):
                    moved[:, batch.spans[row], self._k + entry] += solution.mode.u[:, batch.spans[column]]
            centres[batch.effects[real]] = batch.mix(root, solution.mode.u)[real]
            response[:, batch.effects[real]] = moved[real].T
            covariances.append(batch.sandwich(root, solution.curvature.inverse))
        batches = [pairs.batch for pairs in self.pairs]
        return Posterior(centres, BlockCovariance.of(batches, covariances, count), response)

    def _each(self, work: Callable[[int], T]) -> list[T]:
        return list(in_order(work, range(len(self.pairs)), min(self._threads, len(self.pairs))))

    def _working_model(self, at: Marginal, batch: int) -> WorkingModel:
        solution = at.state[batch]
        model = WorkingModel(self.pairs[batch], solution.mode, solution.curvature, root_of(at.x))
        solution.response = model.response
        return model

    def _require_response(self, at: Marginal) -> None:
        if at.state[0].response is None:
            self._each(lambda batch: self._working_model(at, batch))


def most_pairs(k: int) -> int:
    """The most pairs whose arrays fit in a few gigabytes, for a design of k columns."""
    return 2 * _size_limits.DENSE_VALUES // (VALUES_PER_PAIR + 2 * k)


def _forecast(earlier: Solution, change: Floats) -> Floats:
    if earlier.response is None:
        return earlier.mode.u
    return earlier.mode.u + np.clip(earlier.response @ change, -LONGEST_FORECAST, LONGEST_FORECAST)


def score_parts(
    pairs: BatchPairs, solution: Solution, root: Floats, inverse: Floats | None = None
) -> tuple[Floats, Floats]:
    """The approximation's derivatives by the predictors (3, pairs), and by the root's entries (blocks, `K_ROOT`).

    The log determinant depends on the parameters directly, and through the mode. One solve, ``pull``, carries the
    second part to all parameters at once. ``inverse`` is that of another matrix, whose determinant is to be taken in
    place of H's.
    """
    batch = pairs.batch
    mode = solution.mode
    curvature = solution.curvature
    half_covariance = batch.mix(root, curvature.inverse if inverse is None else inverse)  # L H^-1
    covariance = batch.mix(root, np.ascontiguousarray(half_covariance.swapaxes(1, 2)))
    slopes = pairs.determinant_slopes(mode.states, covariance)
    pull = times(curvature.inverse, batch.mix(root.T, pairs.to_effects(slopes)))
    by_predictors = mode.states.residuals - slopes
    by_predictors += _weighted(curvature.weights, pairs.from_effects(batch.mix(root, pull)))

    by_effects = pairs.to_effects(by_predictors)
    by_root = np.zeros((len(batch.effects), K_ROOT))
    for entry, (row, column) in enumerate(ROOT_ENTRIES):
        if batch.has(row, column):
            rows = batch.spans[row]
            columns = batch.spans[column]
            through_effects = by_effects[:, rows] * mode.u[:, columns] - mode.effect_score[:, rows] * pull[:, columns]
            direct = np.einsum("bij,bij->b", curvature.information[:, :, rows], half_covariance[:, :, columns])
            by_root[:, entry] = through_effects.sum(axis=1) - direct
    return by_predictors, by_root


def _weighted(weights: Floats, change: Floats) -> Floats:
    """Each pair's 3 x 3 matrix, given as its `SIX` entries, times its ``change`` (3, pairs)."""
    pp, qq, pq, pm, qm, mm = weights
    forward, backward, mutual = change
    return np.array(
        [
            pp * forward + pq * backward + pm * mutual,
            pq * forward + qq * backward + qm * mutual,
            pm * forward + qm * backward + mm * mutual,
        ]
    )


@dataclass(frozen=True, eq=False)
class BlockCovariance:
    """An `EffectCovariance` of dense blocks, laid end to end in ``values``.

    Each effect has a ``block``, or -1 if the model lacks it, a ``row_start`` in ``values``, and a ``column``.
    """

    values: Floats
    block: Ints
    row_start: Ints
    column: Ints

    @classmethod
    def of(cls, batches: Sequence[Batch], matrices: Sequence[Floats], count: int) -> BlockCovariance:
        block = np.full(count, -1)
        row_start = np.zeros(count, np.int64)
        column = np.zeros(count, np.int64)
        offset = 0
        for batch in batches:
            in_batch, place = np.nonzero(batch.effects >= 0)
            effects = batch.effects[in_batch, place]
            block[effects] = offset + in_batch * batch.size**2
            row_start[effects] = block[effects] + place * batch.size
            column[effects] = place
            offset += batch.effects.size * batch.size
        return cls(np.concatenate([matrix.ravel() for matrix in matrices]), block, row_start, column)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        shared = (self.block[rows] == self.block[columns]) & (self.block[rows] >= 0)
        return np.where(shared, self.values.take(self.row_start[rows] + self.column[columns], mode="clip"), 0.0)
