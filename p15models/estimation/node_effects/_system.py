"""The information matrix of the node effects: products with it, and solves.

Vectors hold the U out effects and then the U in effects, in their last axis.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects._index import EffectIndex, by_unit
from p15models.estimation.node_effects._weights import PairWeights, times_own

DENSE_NODES = 100  # up to this block size, a factorisation is faster than conjugate gradients
DENSE_VALUES = 30_000_000  # 240 MB for all blocks together
_MAX_ITERATIONS = 2000
_MAX_CORRELATION = 0.999  # keeps a node's own 2 x 2 block invertible


class Indefinite(Exception):
    """The matrix is not positive definite."""


class Solution(NamedTuple):
    """``residual`` is the right side less the matrix times ``values``."""

    values: Floats
    residual: Floats


class EffectSystem:
    """The information on the free effects, plus a prior ``precision`` of shape (2, 2) or (U, 2, 2).

    Each shift that changes nothing gets a rank-one term. That makes the matrix positive definite, and leaves the
    solution for any attainable right side as it was. ``own`` (3, U) holds each node's out-out, in-in and out-in
    entries, without those terms.
    """

    def __init__(self, weights: PairWeights, index: EffectIndex, precision: Floats | None = None) -> None:
        self.weights = weights
        self.index = index
        self.n = index.n
        self.free = index.free
        self.own = by_unit(index.space, weights.own)
        if precision is not None:
            entries = np.stack([precision[..., 0, 0], precision[..., 1, 1], precision[..., 0, 1]])
            self.own = self.own + entries.reshape(3, -1)

    def times(self, x: Floats) -> Floats:
        """(m, 2U) to (m, 2U)."""
        x = x * self.free
        product = self.index.to_units(self.weights.between_rows(self.index.to_rows(x)))
        product += times_own(self.own, x.reshape(len(x), 2, -1)).reshape(x.shape)
        product += self.index.along_shifts(x)
        return product * self.free

    def solve(self, right: Floats, tolerance: float = 1e-8) -> Floats:
        """The solution for each row of ``right`` (m, 2U), to a relative ``tolerance`` or better."""
        return self.solve_from(np.zeros(right.shape), right, tolerance).values

    def solve_from(self, guess: Floats, right: Floats, tolerance: float | Floats) -> Solution:
        """The same with its residual. A good ``guess`` saves iterations. Each row may have its own tolerance."""
        right = right * self.free
        if not len(right):
            return Solution(right, right)
        if is_solved_densely(self.index):
            return Solution(self._solve_densely(right), np.zeros(right.shape))
        return self._conjugate_gradients(guess, right, tolerance)

    def approximate_solve(self, right: Floats) -> Floats:
        """The solution if nodes shared no entries."""
        sides = right.reshape(*right.shape[:-1], 2, self.n)
        return times_own(self.node_inverse, sides).reshape(right.shape)

    @cached_property
    def node_inverse(self) -> Floats:
        """The inverses of the nodes' own 2 x 2 blocks, (3, U) like ``own``. They are 0 where an effect is not free."""
        free = self.free.reshape(2, -1)
        if not (self.own[:2][free] > 0).all():
            raise Indefinite
        out, into = np.where(free, self.own[:2], 1.0)
        limit = _MAX_CORRELATION * np.sqrt(out * into)
        across = np.clip(self.own[2], -limit, limit) * free.all(axis=0)
        return np.stack([into * free[0], out * free[1], -across]) / (out * into - across**2)

    def packed(self) -> Floats:
        """All blocks as `Blocks` packs them, with a unit diagonal for the effects that are not free."""
        index = self.index
        start = index.blocks.start
        place = index.blocks.place
        packed = np.zeros(index.blocks.n_values)
        self._add_pairs(packed)
        packed[start + np.roll(place, self.n)] = np.tile(self.own[2], 2)
        for batch in index.blocks.batches:
            matrices = batch.matrices(packed)
            if index.component is not None:
                _add_shifts(matrices, index.shift_weights[batch.effects], index.component[batch.effects])
            block, effect = np.nonzero(~self.free[batch.effects])
            matrices[block, effect] = 0.0
            matrices[block, :, effect] = 0.0
        packed[start + place] += np.where(self.free, self.own[:2].ravel(), 1.0)
        return packed

    def _add_pairs(self, packed: Floats) -> None:
        index = self.index
        start = index.blocks.start.reshape(2, -1)[:, index.space.unit_of]
        place = index.blocks.place.reshape(2, -1)[:, index.space.unit_of]
        for coupling in self.weights.couplings:
            for i, j, (pp, qq, pq) in coupling.pieces():
                # An edge's variance joins its sender's out effect with its receiver's in effect.
                for first, second, sent, received in ((i, j, pp, qq), (j, i, qq, pp)):
                    from_out, from_in = start.take(first, axis=1)
                    to_out, to_in = place.take(second, axis=1)
                    np.add.at(packed, (from_out + to_in).ravel(), sent.ravel())
                    np.add.at(packed, (from_in + to_out).ravel(), received.ravel())
                    np.add.at(packed, (from_out + to_out).ravel(), pq.ravel())
                    np.add.at(packed, (from_in + to_in).ravel(), pq.ravel())

    @cached_property
    def _definite_blocks(self) -> Floats:
        packed = self.packed()
        for batch in self.index.blocks.batches:
            cholesky(batch.matrices(packed))
        return packed

    def _solve_densely(self, right: Floats) -> Floats:
        solution = np.empty(right.shape)
        for batch in self.index.blocks.batches:
            matrices = batch.matrices(self._definite_blocks)
            try:
                solution.T[batch.effects] = np.linalg.solve(matrices, right.T[batch.effects])
            except np.linalg.LinAlgError:
                raise Indefinite from None
        return solution

    def _precondition(self, residual: Floats) -> Floats:
        """By each node's own block, but exactly along the shifts. Their eigenvalue is small, and would cost steps."""
        shift = self.index.along_shifts(residual)
        rest = self.approximate_solve(residual - shift)
        return rest - self.index.along_shifts(rest) + shift

    def _conjugate_gradients(self, guess: Floats, right: Floats, tolerance: float | Floats) -> Solution:
        """Each right side stops when it has converged."""
        goal = tolerance**2 * (right * self.approximate_solve(right)).sum(axis=1)
        pushed = self._precondition(right)
        size = (right * pushed).sum(axis=1)
        solution = np.zeros(right.shape)
        residual = right.copy()
        # A guess serves as the first direction, so its product is shared with the first step of the other rows.
        is_guess = np.count_nonzero(guess, axis=1) > 0
        direction = np.where(is_guess[:, None], guess, pushed)
        for _ in range(_MAX_ITERATIONS):
            active = np.flatnonzero(size > goal)
            if not len(active):
                return Solution(solution, residual)
            image = self.times(direction[active])
            curvature = (direction[active] * image).sum(axis=1)
            if not (curvature > 0).all():
                break
            length = np.where(is_guess[active], 1.0, size[active] / curvature)[:, None]
            solution[active] += length * direction[active]
            residual[active] -= length * image
            pushed = self._precondition(residual[active])
            new_size = (residual[active] * pushed).sum(axis=1)
            memory = np.where(is_guess[active], 0.0, new_size / size[active])[:, None]
            direction[active] = pushed + memory * direction[active]
            size[active] = new_size
            is_guess[:] = False
        raise Indefinite


def is_solved_densely(index: EffectIndex) -> bool:
    return bool(index.blocks.sizes.max() <= DENSE_NODES and index.blocks.n_values <= DENSE_VALUES)


def cholesky(matrices: Floats) -> Floats:
    """The lower factors of a stack of matrices."""
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise Indefinite from None
    if not np.isfinite(lower.diagonal(axis1=1, axis2=2)).all():
        raise Indefinite
    return lower


def _add_shifts(matrices: Floats, weights: Floats, component: Ints) -> None:
    """Add each component's rank-one term, a few hundred rows at a time so that a large block is not copied."""
    for first in range(0, weights.shape[1], 256):
        rows = slice(first, first + 256)
        together = component[:, rows, None] == component[:, None, :]
        matrices[:, rows] += weights[:, rows, None] * weights[:, None, :] * together
