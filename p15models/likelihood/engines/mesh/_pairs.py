"""What a kernel sees of some pairs, whether they join nodes or points of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.likelihood._dyad_states import compatible, normalise
from p15models.pairs._design import Point
from p15models.pairs._observed import UNKNOWN

_SAFE_LOG = 200.0  # three exponentials of this size can be multiplied


class Columns(NamedTuple):
    """The pair columns (columns, pairs) less their additive parts, and the edges that cannot vary.

    ``held`` is (2, pairs), for i -> j and j -> i: 0 or 1 for such an edge, and `UNKNOWN` for a free one. Pairs of
    one kind have their columns only once, with a last axis of length 1.
    """

    W: Floats
    W_back: Floats
    V: Floats
    held: Array | None = None

    def take(self, at: Ints | slice) -> Columns:
        held = None if self.held is None else self.held[:, at]
        return Columns(self.W[:, at], self.W_back[:, at], self.V[:, at], held)

    def piece(self, span: slice) -> Columns:
        """Those of a run of the pairs."""
        return Columns._make(part if part is None or part.shape[1] == 1 else part[:, span] for part in self)

    @property
    def is_one_kind(self) -> bool:
        return self.W.shape[1] == 1

    def reversed(self) -> Columns:
        return Columns(self.W_back, self.W, self.V, None if self.held is None else self.held[::-1])

    def predictors(self, point: Point) -> Floats:
        """These columns' part in (eta_ij, eta_ji, r_ij): (3, pairs)."""
        return np.array([point.edge @ self.W, point.edge @ self.W_back, point.rho + point.recip @ self.V])


class Listed(NamedTuple):
    """Pairs that add the kernel at each of some ``versions`` of their columns, times that version's weight.

    They stand for both (i, j) and (j, i), unless they pair nodes with themselves.
    """

    i: Ints
    j: Ints
    versions: list[tuple[Floats | float, Columns]]

    @property
    def is_self(self) -> bool:
        return self.i is self.j

    def reversed(self) -> Listed:
        return Listed(self.j, self.i, [(weight, columns.reversed()) for weight, columns in self.versions])

    def pieces(self, size: int) -> Iterator[Listed]:
        for start in range(0, len(self.i), size):
            span = slice(start, start + size)
            i = self.i[span]
            versions = [
                (weight[span] if isinstance(weight, np.ndarray) else weight, columns.piece(span))
                for weight, columns in self.versions
            ]
            yield Listed(i, i if self.is_self else self.j[span], versions)


@dataclass(frozen=True, eq=False)
class Pairs:
    """The predictors eta_ij, eta_ji and r_ij, which broadcast against each other, and the pairs' columns."""

    forward: Floats
    backward: Floats
    recip: Floats
    columns: Columns

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.forward.shape, self.backward.shape, self.recip.shape)

    @cached_property
    def eta(self) -> Floats:
        """(eta_ij, eta_ji, r_ij), of shape (3, *pairs)."""
        return np.stack(np.broadcast_arrays(self.forward, self.backward, self.recip))

    @property
    def W(self) -> Floats:
        return self._aligned(self.columns.W)

    @property
    def W_back(self) -> Floats:
        return self._aligned(self.columns.W_back)

    @property
    def V(self) -> Floats:
        return self._aligned(self.columns.V)

    @cached_property
    def held(self) -> Array | None:
        """`Columns.held`, in a shape that broadcasts, or None if every edge is free."""
        held = self.columns.held
        return None if held is None or (held == UNKNOWN).all() else self._aligned(held)

    @property
    def allowed(self) -> Bools | None:
        """The states (4, *pairs) that fixed edges and infinite effects leave open, or None if that is all."""
        return None if self.held is None else np.broadcast_to(compatible(*self.held), (4, *self.shape))

    def log_k(self) -> Floats:
        if self._weights is None:
            return normalise(self.eta, self.allowed)[0]
        x, y, R = self._weights
        linked = y * (x * R + 1)
        linked += x
        return np.log1p(linked, out=linked)

    def probabilities(self) -> Floats:
        """Those of the four states: (4, *pairs)."""
        if self._weights is None:
            return normalise(self.eta, self.allowed)[1]
        return self._normalised(*self._weights)[1]

    def log_k_and_probabilities(self) -> tuple[Floats, Floats]:
        if self._weights is None:
            return normalise(self.eta, self.allowed)
        linked, P = self._normalised(*self._weights)
        return np.log1p(linked, out=linked), P

    def _normalised(self, x: Floats, y: Floats, R: Floats) -> tuple[Floats, Floats]:
        """k - 1 and the probabilities."""
        P = np.empty((4, *self.shape))
        linked = np.add(x, y, out=np.empty(self.shape))
        linked += np.multiply(x * R, y, out=P[3])
        null = np.add(linked, 1, out=P[0])
        np.reciprocal(null, out=null)
        np.multiply(x, null, out=P[1])
        np.multiply(y, null, out=P[2])
        P[3] *= null
        return linked, P

    @cached_property
    def _weights(self) -> tuple[Floats, Floats, Floats] | None:
        """The predictors' exponentials, unless they could overflow or the null state is ruled out."""
        if max(self.forward.max(), self.backward.max(), self.recip.max()) > _SAFE_LOG:
            return None
        if self.held is not None and (self.held == 1).any():
            return None
        x = np.exp(self.forward)
        y = np.exp(self.backward)
        if self.held is not None:
            x *= self.held[0] == UNKNOWN
            y *= self.held[1] == UNKNOWN
        return x, y, np.exp(self.recip)

    def _aligned(self, values: Array) -> Array:
        return values.reshape(len(values), *[1] * (len(self.shape) + 1 - values.ndim), *values.shape[1:])


Kernel = Callable[[Pairs], Floats]


class Ends(NamedTuple):
    """What the nodes at one end of the pairs add to eta_ij, eta_ji and r_ij.

    A node may stand at several *sites*: every combination of its ``sender`` terms (a, n) and its ``receiver`` terms
    (b, n). ``mutual`` (n,) is None if no node adds anything to r_ij.
    """

    sender: Floats
    receiver: Floats
    mutual: Floats | None

    @property
    def n_sites(self) -> int:
        return len(self.sender) * len(self.receiver)

    def pairs(self, partners: Ends, i: Ints, j: Ints, columns: Columns, point: Point) -> Pairs:
        """Listed pairs, of shape (a_i, b_i, a_j, b_j, pairs)."""
        forward, backward, recip = columns.predictors(point)
        if self.mutual is not None and partners.mutual is not None:
            recip = recip + self.mutual[i] + partners.mutual[j]
        forward = (self.sender.take(i, axis=1) + forward)[:, None, None, None] + partners.receiver.take(j, axis=1)
        backward = (self.receiver.take(i, axis=1) + backward)[:, None] + partners.sender.take(j, axis=1)
        return Pairs(forward, backward[None, :, :, None], recip, columns)
