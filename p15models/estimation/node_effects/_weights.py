"""The information that pairs carry on the effects of their two rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from p15models._utils._typing import Floats, Ints
from p15models.likelihood._dyad_states import moments, probabilities
from p15models.likelihood._sums import Sums
from p15models.likelihood.engines._kernel_choice import compiled_block, would_compile
from p15models.likelihood.engines.mesh._likelihood import information_operator
from p15models.likelihood.engines.mesh._pair_sums import Operator, PairSums
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import TileReducer
from p15models.pairs._tile import Tile, scratch

EDGE_COVARIANCES = slice(3, 6)  # where `moments` has var(A_ij), var(A_ji) and cov(A_ij, A_ji)


class Piece(NamedTuple):
    """The pairs of one tile, with their `EDGE_COVARIANCES` (3, *pairs)."""

    i: Ints
    j: Ints
    weights: Floats


class Coupling(Protocol):
    """The entries of the information between the effects of different rows."""

    def times(self, x: Floats) -> Floats:
        """(m, 2, rows) to (m, 2, rows)."""

    def pieces(self) -> Iterable[Piece]: ...


@dataclass(frozen=True, eq=False)
class PairWeights:
    """The information on the effects of rows.

    ``own`` (3, rows) holds each row's out-out, in-in and out-in entries. The ``couplings`` add up to the rest.
    """

    own: Floats
    couplings: Sequence[Coupling]

    def between_rows(self, x: Floats) -> Floats:
        """The product of the entries between different rows with (m, 2, rows)."""
        first, *others = self.couplings
        product = first.times(x)
        for coupling in others:
            product += coupling.times(x)
        return product

    def times(self, x: Floats) -> Floats:
        """(m, 2, rows) to (m, 2, rows)."""
        return self.between_rows(x) + times_own(self.own, x)


class StoredCoupling:
    """Three numbers for each pair, kept in memory."""

    def __init__(self, n: int, pieces: Sequence[Piece]) -> None:
        self._n = n
        self._blocks = [piece for piece in pieces if piece.i.ndim == 2]
        self._lists = [piece for piece in pieces if piece.i.ndim == 1]

    def pieces(self) -> Iterable[Piece]:
        return [*self._lists, *self._blocks]

    def times(self, x: Floats) -> Floats:
        product = np.zeros(x.shape)
        if self._lists:
            pp, qq, pq = self._listed
            out, into = np.ascontiguousarray(x.transpose(1, 2, 0))
            product[:, 0] = (pp @ into + qq.T @ into + pq @ out + pq.T @ out).T
            product[:, 1] = (qq @ out + pp.T @ out + pq @ into + pq.T @ into).T
        for piece in self._blocks:
            _add_block_product(product, piece, x)
        return product

    @cached_property
    def _listed(self) -> list[sparse.csr_array]:
        i, j, weights = (np.concatenate(parts, axis=-1) for parts in zip(*self._lists))
        return [sparse.csr_array((values, (i, j)), shape=(self._n, self._n)) for values in weights]


class RecomputedCoupling:
    """No memory for any pair: every product is a pass over the tiles."""

    def __init__(self, reducer: TileReducer, point: Point) -> None:
        self._reducer = reducer
        self._point = point

    def __reduce__(self) -> tuple[type[RecomputedCoupling], tuple[TileReducer, Point]]:
        # The penalty sends the effects' inverse to a cluster, and the connection to that cluster must stay behind.
        return RecomputedCoupling, (TileReducer(self._reducer.design), self._point)

    def pieces(self) -> Iterator[Piece]:
        """Each piece is overwritten by the next."""
        for task in self._reducer.design.space.tasks:
            for tile in self._reducer.source.tiles(task):
                yield _piece(self._point, tile)

    def times(self, x: Floats) -> Floats:
        return self._reducer.reduce(partial(_product, self._point, x))


class MeshCoupling(RecomputedCoupling):
    """Products in time linear in the nodes. Only `pieces` visits the pairs."""

    def __init__(self, reducer: TileReducer, sums: PairSums) -> None:
        super().__init__(reducer, sums.point)
        self._sums = sums

    def times(self, x: Floats) -> Floats:
        return self._operator(x)

    @cached_property
    def _operator(self) -> Operator:
        return information_operator(self._sums)


def times_own(own: Floats, x: Floats) -> Floats:
    """The product of symmetric 2 x 2 blocks, given as in `PairWeights`, with (..., 2, n)."""
    return own[:2] * x + own[2] * x[..., ::-1, :]


def is_compiled(design: Design) -> bool:
    return would_compile(design.space.n_pairs - design.space.listed_pairs)


def _piece(point: Point, tile: Tile) -> Piece:
    if is_compiled(tile.design):
        weights = scratch("edge covariances", (3, *tile.shape))
        if compiled_block(Sums.zero(tile.design), point, tile, weights) is not None:
            return Piece(tile.i, tile.j, weights)
    _, P = probabilities(point, tile)
    return Piece(tile.i, tile.j, moments(P)[EDGE_COVARIANCES])


def _product(point: Point, x: Floats, design: Design, tiles: Iterable[Tile]) -> Floats:
    product = np.zeros(x.shape)
    for tile in tiles:
        piece = _piece(point, tile)
        if tile.is_block:
            _add_block_product(product, piece, x)
            continue
        pp, qq, pq = piece.weights
        for totals, vector in zip(product, x):
            out_i, in_i = vector[:, tile.i]
            out_j, in_j = vector[:, tile.j]
            at_i = np.stack([pp * in_j + pq * out_j, qq * out_j + pq * in_j])
            at_j = np.stack([qq * in_i + pq * out_i, pp * out_i + pq * in_i])
            tile.scatter(totals, at_i, at_j)
    return product


def _add_block_product(product: Floats, piece: Piece, x: Floats) -> None:
    rows = piece.i[:, 0]
    columns = piece.j[0]
    pp, qq, pq = piece.weights
    first = x[:, :, rows]
    second = x[:, :, columns]
    at_rows = (second.reshape(-1, len(columns)) @ pq.T).reshape(first.shape)
    at_rows[:, 0] += second[:, 1] @ pp.T
    at_rows[:, 1] += second[:, 0] @ qq.T
    at_columns = (first.reshape(-1, len(rows)) @ pq).reshape(second.shape)
    at_columns[:, 0] += first[:, 1] @ qq
    at_columns[:, 1] += first[:, 0] @ pp
    product[:, :, rows] += at_rows
    product[:, :, columns] += at_columns
