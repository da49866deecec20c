"""A change of parameters that keeps sums accurate whatever the units and origins of the columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from p15models._utils._typing import Floats
from p15models.pairs._design import Design, PairColumns
from p15models.pairs._space import Chunk, PairSpace

_SAMPLE = 2048
# A column counts as a combination of others if what they leave is this small beside its spread
# (single precision, as Stata keeps numbers) or beside its size (double precision).
_OF_SPREAD, _OF_SIZE = 2e-7, 1e-13


@dataclass(frozen=True, eq=False)
class Conditioning:
    """``basis`` maps the inner parameters theta to the user's: params = basis @ theta.

    Each inner column is the user's column less a combination of earlier ones in its equation and of the
    equation's constant, so ``basis`` is upper triangular. It comes from a sample: any such change is exact.
    """

    basis: Floats

    @classmethod
    def learn(cls, design: Design) -> Conditioning:
        out, node, eta = design.k_out, design.k_node, design.k_eta
        basis = np.eye(design.k)
        rows = design.nodes[:: max(1, design.n // _SAMPLE)].T
        for columns in (np.arange(1, out), np.arange(out, node)):
            _place(basis, 0, columns, _orthogonaliser(rows[columns], constant=True, always=True))
        if design.space.n_pairs and (design.edge.width or design.recip.width):
            i, j, _ = _some_pairs(design.space)
            W = design.edge.values(np.concatenate([i, j]), np.concatenate([j, i]))
            _place(basis, 0, np.arange(node, eta), _orthogonaliser(W, constant=True))
            change = _orthogonaliser(design.recip.values(i, j), constant=design.has_rho)
            _place(basis, eta if design.has_rho else None, np.arange(eta + design.has_rho, design.k), change)
        return cls(basis)

    @cached_property
    def inverse(self) -> Floats:
        return solve_triangular(self.basis, np.eye(len(self.basis)))

    def theta(self, params: Floats) -> Floats:
        return solve_triangular(self.basis, params, check_finite=False)

    def apply(self, design: Design) -> Design:
        """The design in inner columns. It may have other nodes than the one that was learned from."""
        node, eta, recip = design.k_node, design.k_eta, design.k_eta + design.has_rho
        nodes = np.empty(design.nodes.shape, order="F")
        nodes[:, 0] = 1.0
        for span in (slice(1, design.k_out), slice(design.k_out, node)):
            if span.stop > span.start:
                shift, mix = self._shift_and_mix(0, span)
                np.matmul(mix, design.nodes.T[span] - shift[:, None], out=nodes.T[span])
        return replace(
            design,
            nodes=nodes,
            edge=self._columns(design.edge, 0, slice(node, eta)),
            recip=self._columns(design.recip, eta if design.has_rho else None, slice(recip, design.k)),
        )

    def _shift_and_mix(self, constant: int | None, span: slice) -> tuple[Floats, Floats]:
        mix = self.basis[span, span].T
        if constant is None or not len(mix):
            return np.zeros(len(mix)), mix
        return -solve_triangular(mix, self.basis[constant, span], lower=True), mix

    def _columns(self, columns: PairColumns, constant: int | None, span: slice) -> PairColumns:
        shift, mix = self._shift_and_mix(constant, span)
        unmixed = np.array_equal(mix, np.eye(len(mix)))
        return PairColumns(columns.terms, shift if shift.any() else None, None if unmixed else mix)


def _some_pairs(space: PairSpace) -> Chunk:
    if space.n_pairs > _SAMPLE:
        return space.sample(_SAMPLE, np.random.default_rng(0))
    i, j, _ = zip(*space.lists())
    return Chunk(np.concatenate(i), np.concatenate(j))


def _place(basis: Floats, constant: int | None, columns: Floats, change: tuple[Floats, Floats]) -> None:
    shift, mix = change
    basis[np.ix_(columns, columns)] = mix.T
    if constant is not None:
        basis[constant, columns] = -mix @ shift


def _orthogonaliser(columns: Floats, constant: bool, always: bool = False) -> tuple[Floats, Floats]:
    """A shift and a lower triangular mix for (columns, rows).

    Pair columns pay for these on every pass, so unless ``always`` they get them only where it matters.
    A column that the others explain is not reduced to its rounding noise: the collinearity check must see it.
    """
    k, m = columns.shape
    shift, mix = np.zeros(k), np.eye(k)
    if not k or not m:
        return shift, mix
    mean = columns.mean(axis=1) if constant else np.zeros(k)
    centred = columns - mean[:, None]
    size, spread = np.linalg.norm(columns, axis=1), np.linalg.norm(centred, axis=1)
    varies = spread > _OF_SIZE * size
    found, recipes, count = np.empty((k, m)), np.empty((k, k)), 0  # orthonormal rows, and how to mix them
    for c in np.flatnonzero(varies):
        left, recipe = centred[c], mix[c]
        for _ in range(2):
            overlap = found[:count] @ left
            left, recipe = left - overlap @ found[:count], recipe - overlap @ recipes[:count]
        norm = np.linalg.norm(left)
        if norm > max(_OF_SPREAD * spread[c], _OF_SIZE * size[c]):
            found[count], recipes[count] = left / norm, recipe / norm
            count += 1
            if norm < 1e-2 * spread[c]:
                mix[c] = recipe * (np.sqrt(m) / norm)
                continue
        if always:
            mix[c, c] = np.sqrt(m) / spread[c]
    mixed = np.count_nonzero(mix) > k
    shifted = varies & (always | mixed | (size > 10 * spread))
    shift[shifted] = mean[shifted]
    return shift, mix
