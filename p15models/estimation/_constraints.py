"""Offsets, absorbed parameters and the user's linear constraints, as one map from free parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from p15models._utils._typing import Floats
from p15models.exceptions import DataError
from p15models.likelihood._conditioning import Conditioning
from p15models.pairs._layout import ParameterLayout

_REDUNDANT = 1e-10  # what is left of a unit row, below which it only repeats the others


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
        offsets = layout.positions(role="offset")
        absorbed = layout.positions(role="absorbed")
        rows = [conditioning.basis[offsets], np.eye(layout.k)[absorbed]]
        targets = [np.ones(len(offsets)), np.zeros(len(absorbed))]
        if stated is not None:
            R, q = stated
            on_all = np.zeros((len(R), len(layout)))
            on_all[:, layout.reported] = R
            rows.append(on_all[:, : layout.k] @ conditioning.basis)
            targets.append(q)
        return cls.solving(np.vstack(rows), np.concatenate(targets))

    @classmethod
    def solving(cls, rows: Floats, targets: Floats) -> Constraints:
        """All solutions of ``rows @ theta = targets``."""
        k = rows.shape[1]
        if not len(rows):
            return cls.none(k)
        sizes = np.linalg.norm(rows, axis=1)
        rotation, upper, order = qr(rows / sizes[:, None], pivoting=True)
        rotated = rotation.T @ (targets / sizes)
        rank = int(np.count_nonzero(np.abs(upper.diagonal()) > _REDUNDANT))
        if np.abs(rotated[rank:]).max(initial=0.0) > 1e-8 * np.abs(rotated).max():
            raise DataError("The constraints contradict each other, so no parameters satisfy them all. Remove one.")
        tied = order[:rank]
        free = np.sort(order[rank:])
        on_tied = upper[:rank, :rank]
        on_free = upper[:rank, np.argsort(order)[free]]
        origin = np.zeros(k)
        origin[tied] = solve_triangular(on_tied, rotated[:rank])
        basis = np.eye(k)[:, free]
        if len(free):
            basis[tied] = -solve_triangular(on_tied, on_free)
        return cls(origin, basis)

    @property
    def k_free(self) -> int:
        return self.basis.shape[1]

    @property
    def binds(self) -> bool:
        """Whether anything is constrained."""
        return self.k_free < len(self.origin)

    def theta(self, free: Floats) -> Floats:
        return self.origin + self.basis @ free

    def nearest(self, theta: Floats) -> Floats:
        """The inner parameters that satisfy the constraints and lie closest to ``theta``."""
        if not self.binds:
            return theta
        return self.theta(np.linalg.lstsq(self.basis, theta - self.origin, rcond=None)[0])
