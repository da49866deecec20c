"""The covariance of the estimates, carried to the predictors of pairs and to averages over pairs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.likelihood._dyad_states import SIX
from p15models.pairs._tile import Tile, scratch


class EffectInverse(Protocol):
    """The inverse information of the node effects alone. Index i is an out effect, and n + i an in effect."""

    def entries(self, rows: Ints, columns: Ints) -> Floats: ...

    def solve(self, right: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class ParamCovariance:
    """``factor`` (k, r) times its transpose is the covariance of the common parameters.

    With node effects, ``absorbed`` (k, 2n) holds the part of each column that they explain.
    """

    factor: Floats
    absorbed: Floats | None = None
    effects: EffectInverse | None = None

    def jacobian(self, tile: Tile) -> Floats:
        """The tile's Jacobian (3, k, pairs), net of what node effects explain."""
        J = tile.jacobian()
        if self.absorbed is not None:
            i, j, n = _units(tile)
            J[0] -= self.absorbed[:, i] + self.absorbed[:, n + j]
            J[1] -= self.absorbed[:, j] + self.absorbed[:, n + i]
        return J

    @property
    def takes_blocks(self) -> bool:
        """Whether `of_pairs` works on blocks as well as on lists."""
        return self.absorbed is None and self.effects is None

    def of_pairs(self, tile: Tile) -> Floats:
        """The covariance (3, 3, *pairs) of the estimated (eta_ij, eta_ji, r_ij). A block's is scratch."""
        if tile.is_block:
            return _of_block(self.factor, tile)
        root = self.factor.T @ self.jacobian(tile)
        covariance = np.einsum("arm,brm->abm", root, root)
        if self.effects is not None:
            i, j, n = _units(tile)
            ends = [(i, n + j), (j, n + i)]
            for a, b in ((0, 0), (0, 1), (1, 1)):
                covariance[a, b] += sum(self.effects.entries(x, y) for x in ends[a] for y in ends[b])
            covariance[1, 0] = covariance[0, 1]
        return covariance

    def of_functions(self, common: Floats, by_effect: Floats | None) -> Floats:
        """The covariance of functions with gradients ``common`` (m, k) and ``by_effect`` (m, 2n)."""
        if self.absorbed is None or self.effects is None or by_effect is None:
            root = common @ self.factor
            return root @ root.T
        root = (common - by_effect @ self.absorbed.T) @ self.factor
        return root @ root.T + by_effect @ self.effects.solve(by_effect).T


def _of_block(factor: Floats, tile: Tile) -> Floats:
    """`ParamCovariance.of_pairs` by matrix products between the block's two sides, with no Jacobian for each pair.

    A predictor's error is the sum of a part from i, a part from j and a part from the pair's own columns.
    """
    layout = tile.design.layout
    sends_i, sends_j = (factor[layout.sender].T @ side[layout.sender] for side in tile.node_columns)
    gets_i, gets_j = (factor[layout.receiver].T @ side[layout.receiver] for side in tile.node_columns)
    rho = factor[layout.rho].sum(axis=0)[:, None]
    parts = [
        _Parts(sends_i, gets_j, factor[layout.edge], tile.W),
        _Parts(gets_i, sends_j, factor[layout.edge], tile.W_back),
        _Parts(rho, None, factor[layout.recip], tile.V),
    ]
    H = scratch("pair covariance", (3, 3, *tile.shape))
    for a, b in SIX:
        _covariance(parts[a], parts[b], out=H[a, b])
        H[b, a] = H[a, b]
    return H


class _Parts(NamedTuple):
    """One predictor's error in r independent sources: (r, rows), (r, columns), and ``loadings`` (m, r) on ``own``."""

    rows: Floats
    columns: Floats | None
    loadings: Floats
    own: Floats

    def with_sources(self, sources: Floats) -> Floats:
        """The covariances (m, *pairs) of the two nodes' parts with m combinations (m, r) of the sources."""
        of_rows = (sources @ self.rows)[:, :, None]
        return of_rows if self.columns is None else of_rows + (sources @ self.columns)[:, None, :]


def _covariance(first: _Parts, second: _Parts, out: Floats) -> None:
    """Only the ``second`` predictor, or both, may lack a part from the columns."""
    out[...] = (first.rows * second.rows).sum(axis=0)[:, None]
    if first.columns is not None:
        if second.columns is None:
            out += second.rows.T @ first.columns
        elif second is first:
            out += (2 * first.rows).T @ first.columns + (first.columns**2).sum(axis=0)
        else:
            out += np.vstack([first.rows, second.rows]).T @ np.vstack([second.columns, first.columns])
            out += (first.columns * second.columns).sum(axis=0)
    if len(first.own):
        with_second = np.tensordot(first.loadings @ second.loadings.T, second.own, 1)
        out += (first.own * (with_second + second.with_sources(first.loadings))).sum(axis=0)
    if len(second.own):
        out += (second.own * first.with_sources(second.loadings)).sum(axis=0)


def _units(tile: Tile) -> tuple[Ints, Ints, int]:
    """The nodes at the two ends, which have the same effects in every wave, and the number of nodes."""
    space = tile.design.space
    return space.unit_of[tile.i], space.unit_of[tile.j], space.n_units
