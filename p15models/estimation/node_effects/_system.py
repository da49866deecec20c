"""The information matrix of the node effects: products with it, solves, and its inverse.

Vectors hold the n out effects and then the n in effects, in their last axis.
"""

from __future__ import annotations

import itertools
import weakref
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects._infinite import InfiniteEffects
from p15models.pairs._space import BLOCK_ROWS, PairSpace
from p15models.pairs._tile import Tile


class Indefinite(Exception):
    """The matrix is not positive definite."""


class PairWeights:
    """Each pair's var(A_ij), var(A_ji) and their covariance, kept in the chunks in which they came.

    As a matrix over the effects, this is the information without the entries within one node.
    """

    def __init__(self, space: PairSpace, pool: list[Floats]) -> None:
        self._space = space
        # Fresh memory of this size costs more in page faults than the sums do, so it goes back to the ``pool``.
        size = 3 * (space.n_pairs - space.listed_pairs + BLOCK_ROWS * space.n)
        self._spare = pool.pop() if pool else np.empty(size)
        weakref.finalize(self, pool.append, self._spare)
        self._blocks: dict[int, list[tuple[Ints, Ints, Floats]]] = {}
        self._lists: list[tuple[Ints, Ints, Floats]] = []

    def add(self, tile: Tile, weights: Floats) -> None:
        """``weights`` holds (pp, qq, pq)."""
        if not tile.is_block:
            self._lists.append((tile.i.astype(np.int32), tile.j.astype(np.int32), weights.copy()))
            return
        if len(self._spare) < weights.size:
            self._spare = np.empty(64 * weights.size)
        kept, self._spare = self._spare[: weights.size].reshape(weights.shape), self._spare[weights.size :]
        kept[...] = weights
        self._blocks.setdefault(self._group(tile.i[0, 0]), []).append((tile.i[:, 0], tile.j[0], kept))

    def times(self, x: Floats) -> Floats:
        """(m, 2n) to (m, 2n)."""
        x = x.reshape(len(x), 2, -1)
        result = (
            np.zeros_like(x) if self._listed is None else (self._listed @ x.reshape(len(x), -1).T).T.reshape(x.shape)
        )
        for rows, columns, (pp, qq, pq) in itertools.chain(*self._blocks.values()):
            first, second = x[:, :, rows], x[:, :, columns]
            at_rows = (second.reshape(-1, len(columns)) @ pq.T).reshape(first.shape)
            at_columns = (first.reshape(-1, len(rows)) @ pq).reshape(second.shape)
            at_rows[:, 0] += second[:, 1] @ pp.T
            at_columns[:, 1] += first[:, 0] @ pp
            at_rows[:, 1] += second[:, 0] @ qq.T
            at_columns[:, 0] += first[:, 1] @ qq
            result[:, :, rows] += at_rows
            result[:, :, columns] += at_columns
        return result.reshape(len(x), -1)

    def add_group(self, matrix: Floats, nodes: Ints) -> None:
        """Add the entries of one group, whose sorted ``nodes`` are given, to its (2m, 2m) matrix."""
        m = len(nodes)
        if self._listed is not None:
            at = np.concatenate([nodes, self._space.n + nodes])
            entries = self._listed[at].tocoo()
            matrix[entries.row, np.searchsorted(at, entries.col)] += entries.data
        for rows, columns, (pp, qq, pq) in self._blocks.get(self._group(nodes[0]), ()):
            i, j = np.searchsorted(nodes, rows[0]), np.searchsorted(nodes, columns[0])
            for row, column, values in [(i, m + j, pp), (m + i, j, qq), (i, j, pq), (m + i, m + j, pq)]:
                matrix[row : row + len(rows), column : column + len(columns)] += values
                matrix[column : column + len(columns), row : row + len(rows)] += values.T

    def _group(self, node: int) -> int:
        return 0 if self._space.groups is None else int(self._space.groups[node])

    @cached_property
    def _listed(self) -> Any:
        if not self._lists:
            return None
        n, (i, j, w) = self._space.n, (np.concatenate(parts, axis=-1) for parts in zip(*self._lists))
        self._lists = []
        ends = np.concatenate([i, n + i, i, n + i]), np.concatenate([n + j, j, j, n + j])
        half = sparse.csr_array((w[[0, 1, 2, 2]].ravel(), ends), (2 * n, 2 * n))
        return (half + half.T).tocsr()


class EffectSystem:
    """The matrix on the finite effects, plus a rank-one term for each shift that changes nothing.

    That term makes it positive definite, and leaves the solution for any attainable right side as it was.
    """

    def __init__(self, weights: PairWeights, limits: InfiniteEffects, space: PairSpace) -> None:
        self.weights, self.space, self.n = weights, space, space.n
        self.free = limits.free.ravel()
        # A node's own entries are the sums of those that it shares with others.
        from_out, from_in = weights.times(np.repeat(np.eye(2), self.n, axis=1)).reshape(2, 2, self.n)
        self._diagonal, self._coupling = np.concatenate([from_in[0], from_out[1]]), from_out[0]
        at = np.flatnonzero(self.free)
        component = limits.component.ravel()[at]
        values = np.where(at < self.n, 1.0, -1.0) / np.sqrt(np.bincount(component)[component])
        self._shifts = sparse.csr_array((values, (component, at)), (limits.n_components, 2 * self.n))

    def times(self, x: Floats) -> Floats:
        """(m, 2n) to (m, 2n)."""
        own = self._diagonal * x + np.tile(self._coupling, 2) * np.roll(x, self.n, axis=1)
        return (self.weights.times(x) + own + (self._shifts.T @ (self._shifts @ x.T)).T) * self.free

    def solve(self, right: Floats, tolerance: float = 1e-8) -> Floats:
        """Conjugate gradients for each row of ``right``, preconditioned by each node's own 2 x 2 block."""
        residual = right * self.free
        x, direction = np.zeros_like(residual), self.approximate_solve(residual)
        size = (residual * direction).sum(axis=1)
        goal = tolerance**2 * size
        for _ in range(2000):
            rows = np.flatnonzero(size > goal)
            if not len(rows):
                return x
            image = self.times(direction[rows])
            curvature = (direction[rows] * image).sum(axis=1)
            if not (curvature > 0).all():
                break
            length = (size[rows] / curvature)[:, None]
            x[rows] += length * direction[rows]
            residual[rows] -= length * image
            pushed = self.approximate_solve(residual[rows])
            new_size = (residual[rows] * pushed).sum(axis=1)
            direction[rows] = pushed + (new_size / size[rows])[:, None] * direction[rows]
            size[rows] = new_size
        raise Indefinite

    def approximate_solve(self, right: Floats) -> Floats:
        own, across = self.node_inverse
        return own * right + across * np.roll(right, self.n, axis=-1)

    @cached_property
    def node_inverse(self) -> tuple[Floats, Floats]:
        """The inverses of the nodes' own 2 x 2 blocks: their diagonals, and their off-diagonal twice."""
        if not (self._diagonal[self.free] > 0).all():
            raise Indefinite
        out, into = np.where(self.free, self._diagonal, 1.0).reshape(2, -1)
        limit = 0.999 * np.sqrt(out * into)
        coupling = np.clip(self._coupling, -limit, limit) * self.free.reshape(2, -1).all(axis=0)
        determinant = np.tile(out * into - coupling**2, 2)
        return np.concatenate([into, out]) / determinant * self.free, -np.tile(coupling, 2) / determinant

    @cached_property
    def _shifts_by_effect(self) -> Any:
        return self._shifts.T.tocsr()

    def block(self, nodes: Ints) -> Floats:
        """The dense matrix of one group, with a unit diagonal for effects that are not free."""
        m, at = len(nodes), np.concatenate([nodes, self.n + nodes])
        shifts = self._shifts_by_effect[at]
        shifts = shifts[:, np.unique(shifts.indices)].toarray()
        block = shifts @ shifts.T
        self.weights.add_group(block, nodes)
        block[np.arange(2 * m), np.roll(np.arange(2 * m), m)] += np.tile(self._coupling[nodes], 2)
        block[~self.free[at]] = block[:, ~self.free[at]] = 0.0
        block[np.diag_indices(2 * m)] += np.where(self.free[at], self._diagonal[at], 1.0)
        return block


class NodeInverse:
    """An inverse that keeps each node's own block only. What it leaves out is smaller by a factor of n."""

    def __init__(self, system: EffectSystem) -> None:
        self._system = system
        self.solve = system.solve

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        own, across = self._system.node_inverse
        return np.where(rows == columns, own[rows], across[rows] * (np.abs(rows - columns) == self._system.n))


class ExactInverse:
    """The inverse, group by group. It is computed when the first entry is needed."""

    def __init__(self, system: EffectSystem) -> None:
        self._system = system
        self.solve = system.solve

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        values, start, place, _ = self._packed
        first, last = np.minimum(rows, columns), np.maximum(rows, columns)
        return values[start[first] + place[last]] * (self._system.free[rows] & self._system.free[columns])

    @property
    def log_determinant(self) -> float:
        return self._packed[3]

    @cached_property
    def _packed(self) -> tuple[Floats, Ints, Ints, float]:
        """The upper triangles end to end, where each effect's row starts, and its column within its group."""
        system, space = self._system, self._system.space
        n, sizes = space.n, space.group_sizes
        order = np.arange(n) if space.groups is None else np.argsort(space.groups, kind="stable")
        start, place = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
        parts, offset, log_determinant = [], 0, 0.0
        for nodes in np.split(order, np.cumsum(sizes)[:-1]):
            # The transpose of a symmetric array is itself in Fortran order, so LAPACK can work in place.
            lower, failed = lapack.dpotrf(system.block(nodes).T, lower=True, overwrite_a=True, clean=False)
            if failed:
                raise Indefinite
            log_determinant += 2 * float(np.log(lower.diagonal()).sum())
            parts.append(lapack.dpotri(lower, lower=True, overwrite_c=True)[0].T.ravel())
            at = np.concatenate([nodes, n + nodes])
            place[at] = np.arange(len(at))
            start[at] = offset + place[at] * len(at)
            offset += len(at) ** 2
        return parts[0] if len(parts) == 1 else np.concatenate(parts), start, place, log_determinant
