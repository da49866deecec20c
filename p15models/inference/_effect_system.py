"""The information matrix of the node effects: products with it, solves, and its inverse.

Vectors hold the n out effects and then the n in effects, in their last axis.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from p15models._typing import Floats, Ints
from p15models.inference._effect_limits import EffectLimits
from p15models.likelihood._pairs import PairSpace
from p15models.likelihood._tile import Tile


class Indefinite(Exception):
    """The matrix is not positive definite."""


class PairWeights:
    """Collects var(A_ij) for ordered pairs, and cov(A_ij, A_ji) for i < j: dense, or sparse with groups."""

    def __init__(self, space: PairSpace) -> None:
        self._n, self._dense = space.n, space.groups is None
        self._variance, self._covariance = (np.zeros((space.n, space.n) if self._dense else 0) for _ in range(2))
        self._listed: list[tuple[Ints, Ints, Floats]] = []

    def add(self, tile: Tile, weights: Floats) -> None:
        """``weights`` holds (pp, qq, pq)."""
        if not self._dense:
            i, j = (np.broadcast_to(side, tile.shape).astype(np.int32).ravel() for side in (tile.i, tile.j))
            self._listed.append((i, j, weights.reshape(3, -1).copy()))
            return
        i, j, back = tile.i, tile.j, weights[1]
        if tile.is_block:
            i, j, back = slice(i[0, 0], i[-1, 0] + 1), slice(j[0, 0], j[0, -1] + 1), back.T  # type: ignore[assignment]
        self._variance[i, j] += weights[0]
        self._variance[j, i] += back
        self._covariance[i, j] += weights[2]

    def matrices(self) -> tuple[Any, Any]:
        if self._dense:
            return self._variance, self._covariance
        i, j, w = (np.concatenate(parts, axis=-1) for parts in zip(*self._listed))
        shape = self._n, self._n
        both = np.concatenate([i, j]), np.concatenate([j, i])
        return sparse.csr_array((w[:2].ravel(), both), shape), sparse.csr_array((w[2], (i, j)), shape)


class EffectSystem:
    """The matrix on the finite effects, plus a rank-one term for each shift that changes nothing.

    That term makes it positive definite, and leaves the solution for any attainable right side as it was.
    """

    def __init__(self, weights: PairWeights, limits: EffectLimits, space: PairSpace) -> None:
        self.variance, self.covariance = weights.matrices()
        self.space, self.n = space, space.n
        self.free = limits.free.ravel()
        ones = np.ones(self.n)
        self._diagonal = np.concatenate([self.variance @ ones, self.variance.T @ ones])
        self._coupling = self.covariance @ ones + self.covariance.T @ ones
        at = np.flatnonzero(self.free)
        component = limits.component.ravel()[at]
        values = np.where(at < self.n, 1.0, -1.0) / np.sqrt(np.bincount(component)[component])
        self._shifts = sparse.csr_array((values, (component, at)), (limits.n_components, 2 * self.n))

    def times(self, x: Floats) -> Floats:
        """(m, 2n) to (m, 2n)."""
        n, m = self.n, len(x)
        a, b = x[:, :n], x[:, n:]
        both = np.concatenate([a, b])
        across = _right(both, self.covariance) + _right(both, self.covariance.T)
        out = _right(b, self.variance.T) + across[:m] + self._coupling * b
        into = _right(a, self.variance) + across[m:] + self._coupling * a
        shifts = (self._shifts.T @ (self._shifts @ x.T)).T
        return (np.hstack([out, into]) + self._diagonal * x + shifts) * self.free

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

    def block(self, nodes: Ints) -> Floats:
        """The dense matrix of one group, with a unit diagonal for effects that are not free."""
        m, at = len(nodes), np.concatenate([nodes, self.n + nodes])
        variance, covariance = (
            matrix[nodes][:, nodes].toarray() if sparse.issparse(matrix) else matrix
            for matrix in (self.variance, self.covariance)
        )
        shifts = self._shifts[:, at]
        shifts = shifts[np.flatnonzero(np.diff(shifts.indptr))].toarray()
        block = shifts.T @ shifts
        for corner in (block[:m, :m], block[m:, m:]):
            corner += covariance
            corner += covariance.T
        block[:m, m:] += variance
        block[np.arange(m), m + np.arange(m)] += self._coupling[nodes]
        block[m:, :m] = block[:m, m:].T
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


def _right(rows: Floats, matrix: Any) -> Floats:
    return (matrix.T @ rows.T).T if sparse.issparse(matrix) else rows @ matrix
