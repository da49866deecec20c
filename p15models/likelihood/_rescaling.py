"""A change of parameters that keeps sums accurate whatever the units and origins of the columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from p15models._utils._typing import Floats
from p15models.pairs._design import Design, PairColumns
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._space import Chunk, PairSpace

_MU = slice(0, 1)
_SAMPLE = 2048  # nodes or pairs: enough to see the columns' scales, for up to some hundreds of columns
# A column counts as a combination of others if what they leave is this small beside its spread
# (single precision, as Stata keeps numbers) or beside its size (double precision).
_OF_SPREAD = 2e-7
_OF_SIZE = 1e-13
# Mixing or shifting a column pays where its products would lose more than about two digits without.
_NEARLY_EXPLAINED = 1e-2
_FAR_FROM_ZERO = 10


@dataclass(frozen=True, eq=False)
class Conditioning:
    """``basis`` maps the inner parameters theta to the user's: params = basis @ theta.

    Each inner column is the user's column less a combination of earlier ones in its equation and of the
    equation's constant, so ``basis`` is upper triangular. It comes from a sample: any such change is exact.
    """

    basis: Floats

    @classmethod
    def learn(cls, design: Design) -> Conditioning:
        layout = design.layout
        basis = np.eye(design.k)
        rows = design.nodes[:: max(1, design.n // _SAMPLE)].T
        for span in _node_slopes(layout):
            _place(basis, _MU, span, _orthogonaliser(rows[span], constant=True, always=True))
        if design.space.n_pairs and (design.edge.width or design.recip.width):
            i, j, _ = _some_pairs(design.space)
            W = design.edge.values(np.concatenate([i, j]), np.concatenate([j, i]))
            V = design.recip.values(i, j)
            _place(basis, _MU, layout.edge, _orthogonaliser(W, constant=True))
            _place(basis, layout.rho, layout.recip, _orthogonaliser(V, constant=layout.has_rho))
        return cls(basis)

    @cached_property
    def inverse(self) -> Floats:
        return solve_triangular(self.basis, np.eye(len(self.basis)))

    def theta(self, params: Floats) -> Floats:
        return solve_triangular(self.basis, params, check_finite=False)

    def apply(self, design: Design) -> Design:
        """The design in inner columns. It may have other nodes than the one that was learned from."""
        layout = design.layout
        nodes = np.empty(design.nodes.shape, order="F")
        nodes[:, _MU] = 1.0
        for span in _node_slopes(layout):
            if span.stop > span.start:
                shift, mix = self._shift_and_mix(_MU, span)
                np.matmul(mix, design.nodes.T[span] - shift[:, None], out=nodes.T[span])
        edge = self._columns(design.edge, _MU, layout.edge)
        recip = self._columns(design.recip, layout.rho, layout.recip)
        return replace(design, nodes=nodes, edge=edge, recip=recip)

    def _shift_and_mix(self, constant: slice, span: slice) -> tuple[Floats, Floats]:
        """``constant`` is the place of the equation's intercept, and is empty if it has none."""
        mix = self.basis[span, span].T
        on_constant = self.basis[constant, span]
        if not on_constant.size:
            return np.zeros(len(mix)), mix
        return -solve_triangular(mix, on_constant[0], lower=True), mix

    def _columns(self, columns: PairColumns, constant: slice, span: slice) -> PairColumns:
        shift, mix = self._shift_and_mix(constant, span)
        unmixed = np.array_equal(mix, np.eye(len(mix)))
        return PairColumns(columns.terms, shift if shift.any() else None, None if unmixed else mix)


def _some_pairs(space: PairSpace) -> Chunk:
    if space.n_pairs > _SAMPLE:
        return space.sample(_SAMPLE, np.random.default_rng(0))
    i, j, _ = zip(*space.lists())
    return Chunk(np.concatenate(i), np.concatenate(j))


def _node_slopes(layout: ParameterLayout) -> tuple[slice, slice]:
    return slice(_MU.stop, layout.sender.stop), layout.receiver


def _place(basis: Floats, constant: slice, span: slice, change: tuple[Floats, Floats]) -> None:
    shift, mix = change
    basis[span, span] = mix.T
    basis[constant, span] = -mix @ shift


def _orthogonaliser(columns: Floats, constant: bool, always: bool = False) -> tuple[Floats, Floats]:
    """A shift and a lower triangular mix for (columns, rows).

    Pair columns pay for these on every pass, so unless ``always`` they get them only where it matters.
    A column that the others explain is not reduced to its rounding noise: the collinearity check must see it.
    """
    k, m = columns.shape
    shift = np.zeros(k)
    mix = np.eye(k)
    if not k or not m:
        return shift, mix
    mean = columns.mean(axis=1) if constant else np.zeros(k)
    centred = columns - mean[:, None]
    size = np.linalg.norm(columns, axis=1)
    spread = np.linalg.norm(centred, axis=1)
    varies = spread > _OF_SIZE * size

    found = np.empty((k, m))  # orthonormal rows
    recipes = np.empty((k, k))  # how to mix each of them from the columns
    count = 0
    for c in np.flatnonzero(varies):
        left = centred[c]
        recipe = mix[c]
        for _ in range(2):  # Gram-Schmidt needs a second round to be exact to rounding
            overlap = found[:count] @ left
            left = left - overlap @ found[:count]
            recipe = recipe - overlap @ recipes[:count]
        norm = np.linalg.norm(left)
        is_new = norm > max(_OF_SPREAD * spread[c], _OF_SIZE * size[c])
        if is_new:
            found[count] = left / norm
            recipes[count] = recipe / norm
            count += 1
        if is_new and norm < _NEARLY_EXPLAINED * spread[c]:
            mix[c] = recipe * (np.sqrt(m) / norm)
        elif always:
            mix[c, c] = np.sqrt(m) / spread[c]

    mixed = np.count_nonzero(mix) > k
    shifted = varies & (always | mixed | (size > _FAR_FROM_ZERO * spread))
    shift[shifted] = mean[shifted]
    return shift, mix
