"""A design: node columns as arrays, and pair columns as recipes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.pairs._inputs import PairInput
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._space import PairSpace

if TYPE_CHECKING:
    from p15models.pairs._fixed import FixedEdges

_LARGEST_NODE_TERM = 50  # a mutual pair's weight has six such factors and three of exp(100), and overflows at exp(709)


def _as_is(values: Sequence[Array]) -> Sequence[Array]:
    return values


@dataclass(frozen=True, eq=False)
class PairTerm:
    """A recipe for some columns of a pair equation.

    ``combine`` maps the values of ``inputs`` to ``width`` arrays, pair by pair. An ``additive`` term is a
    function of the sender plus a function of the receiver.
    """

    name: str
    inputs: tuple[PairInput, ...]
    combine: Callable[[Sequence[Array]], Sequence[Array]] = _as_is
    width: int = 1
    additive: bool = False

    @property
    def symmetric(self) -> bool:
        """Whether the recipe is symmetric by construction."""
        return all(source.symmetric for source in self.inputs)

    def values(self, i: Ints, j: Ints) -> Sequence[Array]:
        return self.combine([source.values(i, j) for source in self.inputs])


@dataclass(frozen=True, eq=False)
class PairColumns:
    """The columns of one pair equation: ``mix @ (raw - shift)``, where either may be absent."""

    terms: tuple[PairTerm, ...] = ()
    shift: Floats | None = None
    mix: Floats | None = None

    @cached_property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @cached_property
    def symmetric(self) -> bool:
        return all(term.symmetric for term in self.terms)

    @cached_property
    def is_plain(self) -> bool:
        """Whether every column is an input as it is, and so safe to evaluate for any two nodes."""
        return all(term.combine is _as_is for term in self.terms)

    def values(self, i: Ints, j: Ints, out: Floats | None = None) -> Floats:
        """Shape (columns, *pairs)."""
        if out is None:
            out = np.empty((self.width, *np.broadcast_shapes(i.shape, j.shape)))
        columns = (column for term in self.terms for column in term.values(i, j))
        for row, column in zip(out, columns):
            row[...] = column
        return self.condition(out)

    def condition(self, raw: Floats, shift: bool = True) -> Floats:
        """Turn raw columns, along the first axis, into conditioned ones, in place."""
        if shift and self.shift is not None:
            raw -= np.expand_dims(self.shift, tuple(range(1, raw.ndim)))
        if self.mix is not None:
            with np.errstate(invalid="ignore"):  # a diagonal may hold anything, and is masked later
                raw[...] = np.tensordot(self.mix, raw, 1)
        return raw


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that the likelihood needs, apart from the edges.

    ``nodes`` is (n, k_node): a constant, the columns X and the columns Y, in the order of ``layout``. The columns
    must be finite on every pair of the ``space``, also where its edges are ``fixed``.
    """

    space: PairSpace
    layout: ParameterLayout
    nodes: Floats
    edge: PairColumns = field(default_factory=PairColumns)
    recip: PairColumns = field(default_factory=PairColumns)
    fixed: FixedEdges | None = None

    @classmethod
    def from_columns(
        cls,
        space: PairSpace,
        out: Sequence[Array] = (),
        into: Sequence[Array] = (),
        edge: Sequence[PairTerm] = (),
        recip: Sequence[PairTerm] = (),
        has_rho: bool = True,
        layout: ParameterLayout | None = None,
        fixed: FixedEdges | None = None,
    ) -> Design:
        """Without a ``layout``, parameters are named by their positions."""
        nodes = np.empty((space.n, 1 + len(out) + len(into)), order="F")
        for position, column in enumerate([np.ones(1), *out, *into]):
            nodes[:, position] = column
        edge_columns = PairColumns(tuple(edge))
        recip_columns = PairColumns(tuple(recip))
        if layout is None:
            layout = ParameterLayout.unnamed(len(out), len(into), edge_columns.width, recip_columns.width, has_rho)
        return cls(space, layout, nodes, edge_columns, recip_columns, fixed)

    @property
    def n(self) -> int:
        return self.space.n

    @property
    def k_out(self) -> int:
        """The number of the sender's columns, mu included."""
        return self.layout.sender.stop

    @property
    def k_node(self) -> int:
        """The number of node columns, mu included."""
        return self.layout.receiver.stop

    @property
    def k_eta(self) -> int:
        """The number of columns in eta, which is the position of the first one in r."""
        return self.layout.edge.stop

    @property
    def k(self) -> int:
        return self.layout.k

    @property
    def has_rho(self) -> bool:
        return self.layout.has_rho

    @cached_property
    def node_rows(self) -> Floats:
        """``nodes`` with each row in one place in memory, which makes scattered reads several times faster."""
        return np.ascontiguousarray(self.nodes)

    @property
    def intercepts(self) -> list[int]:
        """The positions of mu and, if there is one, of rho."""
        return [0, *self.layout.positions("recip", "intercept")]

    def reach(self, step: Floats, bounds: Floats) -> float:
        """A bound on how much a step changes any log odds between states, given ``bounds`` on the columns."""
        sizes = np.abs(step) * bounds
        return float(2 * sizes[: self.k_eta].sum() + sizes[self.k_eta :].sum())  # a mutual pair has eta twice

    def on(self, space: PairSpace) -> Design:
        return replace(self, space=space)

    def point(self, theta: Floats, effects: Floats | None = None, limits: tuple[Ints, Ints] | None = None) -> Point:
        """``effects`` (2, n) are added to the senders' and the receivers' terms. ``limits`` are as in `Point`."""
        layout = self.layout
        sender = self.nodes[:, layout.sender] @ theta[layout.sender]
        receiver = self.nodes[:, layout.receiver] @ theta[layout.receiver]
        if effects is not None:
            sender += effects[0]
            receiver += effects[1]
        return Point(sender, receiver, theta[layout.edge], float(theta[layout.rho].sum()), theta[layout.recip], limits)


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters as the pairs see them: eta_ij = sender_i + receiver_j + W_ij edge, r_ij = rho + V_ij recip.

    ``limits`` holds two integer arrays for infinite node effects. The edge i -> j is certain where
    ``limits[0][i] + limits[1][j]`` is positive, and impossible where it is negative, unless it is fixed.
    """

    sender: Floats
    receiver: Floats
    edge: Floats
    rho: float
    recip: Floats
    limits: tuple[Ints, Ints] | None = None

    @cached_property
    def weights(self) -> tuple[Floats, Floats] | None:
        """exp(sender) and exp(receiver), unless products of them could overflow."""
        sizes = (-self.sender.min(), self.sender.max(), -self.receiver.min(), self.receiver.max(), abs(self.rho) / 2)
        return (np.exp(self.sender), np.exp(self.receiver)) if max(sizes) < _LARGEST_NODE_TERM else None

    def weights_of(self, i: Ints, j: Ints) -> tuple[Floats, Floats] | None:
        """`weights` that say all about the ``limits`` among some nodes, by being 0 for an effect of -inf.

        There are none if one of these nodes has an effect of +inf.
        """
        if self.limits is None:
            return self.weights
        if self._has_certain[i].any() or self._has_certain[j].any():
            return None
        return self._weights_or_zero

    @cached_property
    def _has_certain(self) -> Bools:
        return np.any(np.array(self.limits) > 0, axis=0)

    @cached_property
    def _weights_or_zero(self) -> tuple[Floats, Floats] | None:
        if self.weights is None or self.limits is None:
            return self.weights
        return self.weights[0] * (self.limits[0] >= 0), self.weights[1] * (self.limits[1] >= 0)
