"""A chunk of pairs together with its design columns."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.pairs._design import Design
from p15models.pairs._space import Chunk

_KEPT_VALUES = 2_000_000  # a larger array is rare, and not worth holding for the life of a thread
_buffers = threading.local()


def scratch(name: str, shape: tuple[int, ...]) -> Floats:
    """An array that is valid until this thread asks for ``name`` again.

    Fresh arrays of a tile's size cost more in page faults than the arithmetic on them.
    """
    size = math.prod(shape)
    if size > _KEPT_VALUES:
        return np.empty(shape)
    buffer = _buffers.__dict__.get(name)
    if buffer is None or len(buffer) < size:
        padded = np.empty(size + 8)
        to_cache_line = -padded.ctypes.data % 64 // 8
        buffer = _buffers.__dict__[name] = padded[to_cache_line:][:size]
    return buffer[:size].reshape(shape)


@dataclass(frozen=True, eq=False)
class Tile:
    """Pairs (i, j) with W_ij, W_ji and V_ij, each of shape (columns, *pairs) and zero where skipped.

    ``fixed`` (2, *pairs) holds 0, 1 or `FREE` for i -> j and for j -> i. It is None if no edge here is fixed.
    """

    design: Design
    i: Ints
    j: Ints
    skip: Bools | None
    W: Floats
    W_back: Floats
    V: Floats
    fixed: Array | None

    @classmethod
    def of(cls, design: Design, chunk: Chunk, fleeting: bool = False) -> Tile:
        """Evaluate the recipes. A ``fleeting`` tile is only valid until the next one is made."""
        i, j, skip = chunk
        shape = (i.shape[0], j.shape[1]) if i.ndim == 2 else i.shape

        def evaluate(name: str, back: bool = False) -> Floats:
            columns = design.recip if name == "V" else design.edge
            size = (columns.width, *shape)
            out = scratch(name, size) if fleeting else np.empty(size)
            if not columns.width:
                return out
            if skip is None or columns.is_plain:
                columns.values(*((j, i) if back else (i, j)), out=out)
            elif not skip.all():  # a spline or a user's function may fail on pairs that do not exist
                first, second, _ = chunk.listed()
                out[:, ~skip] = columns.values(*((second, first) if back else (first, second)))
            if skip is not None:
                np.copyto(out, 0.0, where=skip)
            return out

        W = evaluate("W")
        W_back = W if design.edge.symmetric else evaluate("W_back", back=True)
        fixed = None if design.fixed is None else design.fixed.of_chunk(chunk)
        return cls(design, i, j, skip, W, W_back, evaluate("V"), fixed)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.V.shape[1:]

    @property
    def is_block(self) -> bool:
        return self.i.ndim == 2

    @cached_property
    def node_columns(self) -> tuple[Floats, Floats]:
        """The node columns on the i side and on the j side, each of shape (f, nodes)."""
        first = self.design.nodes.T.take(self.i.ravel(), axis=1)  # these come in order
        if self.j is self.i:
            return first, first
        return first, np.ascontiguousarray(self.design.node_rows.take(self.j.ravel(), axis=0).T)

    def margins(self, stack: Floats) -> tuple[Floats, Floats]:
        """Sum (m, *pairs) to (m, nodes) for the i side and for the j side."""
        if not self.is_block:
            return stack, stack
        rows, columns = self.shape
        return (stack.reshape(-1, columns) @ np.ones(columns)).reshape(-1, rows), np.ones(rows) @ stack

    def scatter(self, totals: Floats, at_i: Array | None, at_j: Array | None) -> None:
        """Add (m, nodes) values of either side to ``totals`` (m, n)."""
        for nodes, values in ((self.i, at_i), (self.j, at_j)):
            if values is None:
                continue
            if self.is_block:
                totals[:, nodes.ravel()] += values
            else:
                for total, row in zip(totals, values):
                    np.add.at(total, nodes, row)

    def jacobian(self) -> Floats:
        """Derivatives of (eta_ij, eta_ji, r_ij) by the parameters, for listed pairs: (3, k, pairs)."""
        layout = self.design.layout
        first, second = self.node_columns
        J = np.zeros((3, layout.k, len(self.i)))
        for edge, (sender, receiver, W) in enumerate([(first, second, self.W), (second, first, self.W_back)]):
            J[edge, layout.sender] = sender[layout.sender]
            J[edge, layout.receiver] = receiver[layout.receiver]
            J[edge, layout.edge] = W
        J[2, layout.rho] = 1.0
        J[2, layout.recip] = self.V
        return J
