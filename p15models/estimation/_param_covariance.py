"""The covariance of the estimates, carried to the predictors of pairs and to averages over pairs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.pairs._tile import Tile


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

    def of_pairs(self, tile: Tile) -> Floats:
        """The covariance (3, 3, pairs) of the estimated (eta_ij, eta_ji, r_ij)."""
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


def _units(tile: Tile) -> tuple[Ints, Ints, int]:
    """The nodes at the two ends, which have the same effects in every wave, and the number of nodes."""
    space = tile.design.space
    return space.unit_of[tile.i], space.unit_of[tile.j], space.n_units
