"""Offsets, absorbed parameters and the user's linear constraints, as one map from free parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from p15models._utils._typing import Floats
from p15models.exceptions import DataError
from p15models.likelihood._rescaling import Conditioning
from p15models.pairs._layout import ParameterLayout

_REDUNDANT = 1e-10  # what is left of a unit row, below which it only repeats the others
_ROUNDING = 1e-8  # the relative error with which a constraint still counts as met


@dataclass(frozen=True, eq=False)
class Constraints:
    """``theta = origin + basis @ free``, in inner parameters. ``basis`` is (columns, free parameters).

    Each free parameter is one of the columns' own, so without any constraint ``basis`` is the identity.
    """

    origin: Floats
    basis: Floats

    @classmethod
    def none(cls, k: int) -> Constraints:
        return cls(np.zeros(k), np.eye(k))

    @classmethod
    def of(
        cls, layout: ParameterLayout, conditioning: Conditioning, stated: tuple[Floats, Floats] | None = None
    ) -> Constraints:
        """``stated`` is (R, q) of the user's R params = q, which must not involve variance parameters."""
        rows, targets = user_rows(layout, stated)
        absorbed = layout.positions(role="absorbed")
        inner = cls.solving(rows, targets).in_terms_of(conditioning)
        if not absorbed:
            return inner
        # No constraint involves these, and they stand first, so each is a free parameter that moves nothing else.
        others = ~inner.basis[absorbed].any(axis=0)
        return cls(inner.origin, inner.basis[:, others])

    @classmethod
    def solving(cls, rows: Floats, targets: Floats) -> Constraints:
        """All solutions of ``rows @ theta = targets``."""
        k = rows.shape[1]
        if not len(rows):
            return cls.none(k)
        sizes = np.linalg.norm(rows, axis=1)
        sizes[sizes == 0] = 1.0
        rotation, upper, order = qr(rows / sizes[:, None], pivoting=True)
        rotated = rotation.T @ (targets / sizes)
        rank = int(np.count_nonzero(np.abs(upper.diagonal()) > _REDUNDANT))
        if np.abs(rotated[rank:]).max(initial=0.0) > _ROUNDING * np.abs(rotated).max():
            raise DataError("The constraints contradict each other, so no parameters satisfy them all. Remove one.")
        tied = order[:rank]
        free = np.sort(order[rank:])
        on_tied = upper[:rank, :rank]
        on_free = upper[:rank, np.argsort(order)[free]]
        origin = np.zeros(k)
        if rank:
            origin[tied] = solve_triangular(on_tied, rotated[:rank])
        basis = np.eye(k)[:, free]
        if rank and len(free):
            basis[tied] = -solve_triangular(on_tied, on_free)
        return cls(origin, basis)

    def in_terms_of(self, conditioning: Conditioning) -> Constraints:
        """From constraints on the user's parameters, those on the inner ones."""
        if not self.binds:
            return self
        directions = conditioning.inverse @ self.basis
        origin = conditioning.theta(self.origin)
        if not self.k_free:
            return Constraints(origin, directions)
        # Take for free parameters those inner ones that the directions move most independently.
        directions /= np.linalg.norm(directions, axis=0)
        free = np.sort(qr(directions.T, mode="r", pivoting=True)[1][: self.k_free])
        basis = np.linalg.solve(directions[free].T, directions.T).T
        basis[free] = np.eye(self.k_free)
        return Constraints(origin - basis @ origin[free], basis)

    @property
    def k_free(self) -> int:
        return self.basis.shape[1]

    @property
    def binds(self) -> bool:
        """Whether anything is constrained."""
        return self.k_free < len(self.origin)

    def theta(self, free: Floats) -> Floats:
        return self.origin + self.basis @ free

    def reduce(self, matrix: Floats) -> Floats:
        """An information matrix of the columns, for the free parameters."""
        return self.basis.T @ matrix @ self.basis if self.binds else matrix

    def allows(self, direction: Floats) -> bool:
        """Whether the parameters may move along an inner ``direction``."""
        left = direction - replace(self, origin=np.zeros_like(self.origin)).nearest(direction)
        return bool(np.abs(left).max() <= _ROUNDING * np.abs(direction).max())

    def direction(self, free: Floats) -> Floats:
        """A change of the free parameters as one of the inner ones, without entries that are only rounding."""
        if not self.binds:
            return free
        direction = self.basis @ free
        return np.where(np.abs(direction) > _REDUNDANT * np.abs(direction).max(), direction, 0.0)

    def nearest(self, theta: Floats) -> Floats:
        """The inner parameters that satisfy the constraints and lie closest to ``theta``."""
        if not self.binds:
            return theta
        if not self.k_free:
            return self.origin.copy()
        return self.theta(np.linalg.lstsq(self.basis, theta - self.origin, rcond=None)[0])


def user_rows(layout: ParameterLayout, stated: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
    """The offsets and the ``stated`` constraints as ``rows @ coefficients = targets``, on the user's columns."""
    offsets = layout.positions(role="offset")
    rows = np.eye(layout.k)[offsets]
    targets = np.ones(len(offsets))
    if stated is None:
        return rows, targets
    R, q = stated
    on_all = np.zeros((len(R), len(layout)))
    on_all[:, layout.reported] = R
    if on_all[:, layout.k :].any():
        raise DataError("A constraint cannot involve a standard deviation or a correlation. Constrain coefficients.")
    return np.vstack([rows, on_all[:, : layout.k]]), np.concatenate([targets, q])
