"""Linear algebra on information matrices, in ways that do not depend on the columns' units."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from p15models._utils._typing import Floats
from p15models.likelihood._constraints import Constraints

SINGULAR = 1e-12  # the eigenvalue, of a matrix with a unit diagonal, below which rounding could be all there is
_UNDERFLOWING = 1e-280  # a diagonal entry whose inverse could overflow
_ROUNDING = 1e-14  # the error of an eigenvalue, beside the largest


def inverse_factor(matrix: Floats) -> Floats | None:
    """L with L L' the inverse of a matrix, or None unless it is safely positive definite."""
    diagonal = matrix.diagonal()
    if not len(matrix):
        return matrix.copy()
    if not (np.isfinite(matrix).all() and (diagonal > _UNDERFLOWING).all()):
        return None
    scale = 1 / np.sqrt(diagonal)
    # LAPACK directly, because the wrappers' checks take far longer than a small matrix does.
    upper, failed = lapack.dpotrf(matrix * scale[:, None] * scale)
    if failed:
        return None
    factor, _ = lapack.dtrtri(upper)
    return factor * scale[:, None] if (factor**2).sum() < 1 / SINGULAR else None


def constrained_factor(matrix: Floats, constraints: Constraints) -> Floats | None:
    """`inverse_factor` among the directions that some constraints leave free: (columns, free parameters)."""
    factor = inverse_factor(constraints.reduce(matrix))
    if factor is None or not constraints.binds:
        return factor
    return constraints.basis @ factor


def first_dependence(matrix: Floats, sizes: Floats | None = None, tolerance: float = 1e-11) -> Floats | None:
    """Weights that combine the first dependent column with earlier ones to nothing, if there is one.

    A column is dependent if the earlier ones leave less than ``tolerance`` of its ``sizes`` entry, which is
    its diagonal entry by default.
    """
    k = len(matrix)
    sizes = matrix.diagonal() if sizes is None else sizes
    recipes = np.zeros((k, k))  # rows that are orthonormal under the matrix
    for column in range(k):
        weights = np.eye(k)[column] - (recipes[:column] @ matrix[column]) @ recipes[:column]
        left = weights @ matrix @ weights
        if not left > tolerance * (weights**2 @ np.abs(sizes)):
            return weights
        recipes[column] = weights / np.sqrt(left)
    return None


def square_root(matrix: Floats) -> Floats:
    """L with L L' a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.where(values > _ROUNDING * values.max(initial=0.0), values, 0.0))
