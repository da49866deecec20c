"""Which random effects a model has, and three ways to write their covariance.

There are four *kinds* of effect, always in the order out, in, group mu, group rho. Their covariance is 4 x 4, with
zeros for the kinds that a model lacks. The user sees standard deviations and a correlation. The fit works with a
*root* L, where the covariance is L L' and the effects are L u for standard normal u. A standard deviation of 0 and a
correlation of 1 are then ordinary points, at which the likelihood is smooth and has a zero gradient.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.exceptions import DataError

OUT, IN, GROUP_MU, GROUP_RHO = range(4)
SD_NAMES = ("sd.out", "sd.in", "sd.group.mu", "sd.group.rho")
CORR = "corr"

# The entries of a root that can differ from 0. A Cholesky factor uses one of the two that are off the diagonal.
ROOT_ENTRIES = ((OUT, OUT), (IN, OUT), (OUT, IN), (IN, IN), (GROUP_MU, GROUP_MU), (GROUP_RHO, GROUP_RHO))
K_ROOT = len(ROOT_ENTRIES)
ROOT_ROWS, ROOT_COLUMNS = np.array(ROOT_ENTRIES).T


def root_of(x: Floats) -> Floats:
    """The 4 x 4 root whose `ROOT_ENTRIES` are the last values of ``x``."""
    root = np.zeros((4, 4))
    root[ROOT_ROWS, ROOT_COLUMNS] = x[-K_ROOT:]
    return root


def with_root(theta: Floats, root: Floats) -> Floats:
    """The coefficients followed by the root's entries."""
    return np.concatenate([theta, root[ROOT_ROWS, ROOT_COLUMNS]])


@dataclass(frozen=True)
class RandomEffects:
    """``kinds`` lists, in order, those of `OUT`, `IN`, `GROUP_MU` and `GROUP_RHO` that exist.

    ``correlated`` is false where no node both sends and receives, so that the data cannot speak of a correlation.
    """

    kinds: tuple[int, ...] = (OUT, IN)
    correlated: bool = True

    @classmethod
    def named(cls, names: Sequence[str]) -> RandomEffects:
        """The effects whose parameters are among ``names``."""
        return cls(tuple(kind for kind, name in enumerate(SD_NAMES) if name in names), CORR in names)

    @property
    def has_corr(self) -> bool:
        return self.correlated and OUT in self.kinds and IN in self.kinds

    @property
    def node_kinds(self) -> tuple[int, ...]:
        return tuple(kind for kind in self.kinds if kind in (OUT, IN))

    @property
    def group_kinds(self) -> tuple[int, ...]:
        return tuple(kind for kind in self.kinds if kind in (GROUP_MU, GROUP_RHO))

    @cached_property
    def entries(self) -> tuple[tuple[int, int], ...]:
        """The entry of the covariance that each reported parameter describes."""
        found = [(kind, kind) for kind in self.node_kinds]
        if self.has_corr:
            found.append((OUT, IN))
        return (*found, *((kind, kind) for kind in self.group_kinds))

    @property
    def names(self) -> list[str]:
        return [SD_NAMES[row] if row == column else CORR for row, column in self.entries]

    @property
    def is_sd(self) -> Bools:
        return np.array([row == column for row, column in self.entries], bool)

    def require_in_range(self, reported: Floats, what: str) -> None:
        for name, value in zip(self.names, reported):
            if name == CORR and abs(value) > 1:
                raise DataError(f"{what} has corr = {value:g}, but a correlation lies between -1 and 1.")
            if name != CORR and value < 0:
                raise DataError(f"{what} has {name} = {value:g}, but a standard deviation cannot be negative.")

    def covariance(self, reported: Floats) -> Floats:
        """The 4 x 4 covariance, from standard deviations and the correlation."""
        root = self.root(reported)
        return root @ root.T

    def covariance_changes(self, reported: Floats) -> Floats:
        """The derivatives (parameters, 4, 4) of `covariance`."""
        sd, corr = self._split(reported)
        correlations = np.eye(4)
        correlations[OUT, IN] = correlations[IN, OUT] = corr
        halves = np.zeros((len(self.entries), 4, 4))
        for half, (row, column) in zip(halves, self.entries):
            if row == column:
                half[row] = correlations[row] * sd
            else:
                half[row, column] = sd[row] * sd[column]
        return halves + halves.swapaxes(1, 2)

    def root(self, reported: Floats) -> Floats:
        """The lower Cholesky factor, from standard deviations and the correlation."""
        sd, corr = self._split(reported)
        return sd[:, None] * _correlation_root(corr)

    def root_jacobian(self, reported: Floats) -> Floats:
        """The derivatives (`K_ROOT`, parameters) of `root`. The correlation must lie strictly inside its range."""
        sd, corr = self._split(reported)
        changes = np.zeros((len(self.entries), 4, 4))
        for change, (row, column) in zip(changes, self.entries):
            if row == column:
                change[row] = _correlation_root(corr)[row]
            else:
                change[IN, OUT] = sd[IN]
                change[IN, IN] = -sd[IN] * corr / np.sqrt(1 - corr**2)
        return changes[:, ROOT_ROWS, ROOT_COLUMNS].T

    def reported(self, root: Floats) -> Floats:
        """Standard deviations and the correlation, which is 0 by convention where either of them is."""
        sd = np.linalg.norm(root, axis=1)
        corr = 0.0
        if sd[OUT] > 0 and sd[IN] > 0:
            corr = float(np.clip(root[OUT] @ root[IN] / (sd[OUT] * sd[IN]), -1, 1))
            if root[OUT, OUT] * root[IN, IN] == root[OUT, IN] * root[IN, OUT]:
                corr = float(np.sign(corr))
        return np.array([sd[row] if row == column else corr for row, column in self.entries])

    def on_boundary(self, reported: Floats) -> Bools:
        """Which parameters are at an end of their range. The correlation also counts where it has no meaning."""
        sd, corr = self._split(reported)
        corr_is_stuck = abs(corr) == 1 or sd[OUT] == 0 or sd[IN] == 0
        return np.array([sd[row] == 0 if row == column else corr_is_stuck for row, column in self.entries], bool)

    def covariance_jacobian(self, root: Floats) -> Floats:
        """The derivatives (parameters, `K_ROOT`) of the covariance's `entries` by those of the root."""
        jacobian = np.zeros((len(self.entries), K_ROOT))
        for gradient, (row, column) in zip(jacobian, self.entries):
            gradient += np.where(row == ROOT_ROWS, root[column, ROOT_COLUMNS], 0.0)
            gradient += np.where(column == ROOT_ROWS, root[row, ROOT_COLUMNS], 0.0)
        return jacobian

    def reported_jacobian(self, reported: Floats) -> Floats:
        """The derivatives of the reported parameters by the covariance's `entries`, or 0 where there are none."""
        sd, corr = self._split(reported)
        jacobian = np.zeros((len(self.entries), len(self.entries)))
        for at, (row, column) in enumerate(self.entries):
            if sd[row] == 0 or sd[column] == 0:
                continue
            if row == column:
                jacobian[at, at] = 1 / (2 * sd[row])
            else:  # the two variances are the first two entries
                jacobian[at, :2] = -corr / (2 * sd[:2] ** 2)
                jacobian[at, at] = 1 / (sd[OUT] * sd[IN])
        return jacobian

    def cholesky(self, root: Floats, first: int) -> Floats:
        """Another root of the same covariance: the Cholesky factor that takes the node effect ``first`` first."""
        factor = np.diag(np.linalg.norm(root, axis=1))
        second = OUT + IN - first
        pivot = factor[first, first]
        if pivot > 0:
            factor[second, first] = root[first] @ root[second] / pivot
            factor[second, second] = abs(root[OUT, OUT] * root[IN, IN] - root[OUT, IN] * root[IN, OUT]) / pivot
        return factor

    def free_entries(self, first: int) -> Ints:
        """Which `ROOT_ENTRIES` such a Cholesky factor uses."""
        used = [
            at
            for at, (row, column) in enumerate(ROOT_ENTRIES)
            if row in self.kinds and (row == column or (self.has_corr and column == first))
        ]
        return np.array(used, np.intp)

    def _split(self, reported: Floats) -> tuple[Floats, float]:
        sd = np.zeros(4)
        corr = 0.0
        for value, (row, column) in zip(reported, self.entries):
            if row == column:
                sd[row] = value
            else:
                corr = float(value)
        return sd, corr


def _correlation_root(corr: float) -> Floats:
    root = np.eye(4)
    root[IN, OUT] = corr
    root[IN, IN] = np.sqrt(1 - corr**2)
    return root
