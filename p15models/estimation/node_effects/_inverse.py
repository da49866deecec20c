"""Entries of the inverse of the node effects' information: exactly, or from each node's own block."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects._system import DENSE_NODES, EffectSystem, Indefinite, cholesky

EXACT_VALUES = 400_000_000  # 3.2 GB, which is one block of 10,000 nodes


def affordable_inverse(system: EffectSystem) -> ExactInverse | NodeInverse:
    """The exact inverse if it fits in memory. If not, the blocks are so large that little lies outside a node's own."""
    return ExactInverse(system) if system.index.blocks.n_values <= EXACT_VALUES else NodeInverse(system)


class NodeInverse:
    """An inverse that keeps each node's own block only. What it leaves out is smaller by a factor of n."""

    def __init__(self, system: EffectSystem) -> None:
        self._system = system

    def solve(self, right: Floats) -> Floats:
        """The exact solution, which needs no inverse."""
        return self._system.solve(right)

    def times(self, right: Floats) -> Floats:
        """The product with the matrix of the `entries`."""
        return self._system.approximate_solve(right)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        n = self._system.n
        inverse = self._system.node_inverse
        across = inverse[2, rows % n] * (np.abs(rows - columns) == n)
        return np.where(rows == columns, inverse[:2].ravel()[rows], across)


class ExactInverse:
    """The inverse, block by block. It is computed when it is first needed."""

    def __init__(self, system: EffectSystem) -> None:
        self._system = system

    def solve(self, right: Floats) -> Floats:
        return self._system.solve(right)

    times = solve

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """They are 0 between blocks, and for effects that are not free."""
        blocks = self._system.index.blocks
        label = self._labels
        wanted = (label[rows] == label[columns]) & (label[rows] >= 0)
        at = blocks.start[np.minimum(rows, columns)] + blocks.place[np.maximum(rows, columns)]
        return self._inverted[0].take(at, mode="clip") * wanted

    @property
    def log_determinants(self) -> Floats:
        """That of the information, for each block."""
        return self._inverted[1]

    @property
    def log_determinant(self) -> float:
        return float(self.log_determinants.sum())

    @cached_property
    def _labels(self) -> Ints:
        return np.where(self._system.free, np.tile(self._system.index.blocks.of_unit, 2), -1)

    @cached_property
    def _inverted(self) -> tuple[Floats, Floats]:
        """The packed inverses, of which only the upper triangles count, and the log determinants."""
        blocks = self._system.index.blocks
        packed = self._system.packed()
        log_determinants = np.zeros(len(blocks.sizes))
        for batch in blocks.batches:
            matrices = batch.matrices(packed)
            if matrices.shape[1] <= 2 * DENSE_NODES:
                log_determinants[batch.blocks] = _invert_together(matrices)
            else:
                log_determinants[batch.blocks] = [_invert_large(matrix) for matrix in matrices]
        return packed, log_determinants


def _invert_together(matrices: Floats) -> Floats:
    """Invert a stack in place, and return its log determinants."""
    diagonals = cholesky(matrices).diagonal(axis1=1, axis2=2)
    try:
        matrices[...] = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        raise Indefinite from None
    return 2 * np.log(diagonals).sum(axis=1)


def _invert_large(matrix: Floats) -> float:
    """The same for one matrix, in a third of the time and with no copy, but for the upper triangle only."""
    # The transpose of a symmetric array is itself in Fortran order, so LAPACK can work in place.
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise Indefinite
    log_determinant = 2 * float(np.log(lower.diagonal()).sum())
    lapack.dpotri(lower, lower=True, overwrite_c=True)
    return log_determinant
