"""The sums of `PairSums` for a design without structure, by a visit to every pair."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood.engines.mesh._pair_sums import Operator, product_by_sweep
from p15models.likelihood.engines.mesh._pairs import Columns, Ends, Kernel, Listed, Pairs
from p15models.likelihood.engines.mesh._visit import Combine, Evaluator, Tally, Total, Visit, every_product
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import TileReducer
from p15models.pairs._tile import Tile

_BLOCK_VALUES = 80_000  # kernel values that stay in cache together


class TileSums:
    """Sums over the tiles of a ``reducer``, and some ``extra`` pairs, for nodes at the sites that ``offsets`` give."""

    def __init__(
        self, reducer: TileReducer, point: Point, offsets: tuple[Floats, Floats], extra: Sequence[Listed] = ()
    ) -> None:
        self.design = design = reducer.design
        self.point = point
        self.features = design.nodes
        self.loadings = np.zeros((3, design.k_node, design.k))
        for side, span in enumerate([design.layout.sender, design.layout.receiver]):
            self.loadings[side, span, span] = np.eye(span.stop - span.start)
        self.ends = Ends(point.sender + offsets[0], point.receiver + offsets[1], None)
        self._reducer = reducer
        self._extra = extra

    def sweep(
        self,
        kernel: Kernel,
        weights: Floats,
        combine: Combine = every_product,
        total: Total | None = None,
        mirror: Sequence[int] | None = None,
        averaged: bool = False,
    ) -> tuple[Floats, Floats | float]:
        """As `PairSums.sweep`."""
        visit = Visit(Evaluator(kernel, mirror, self.point, self.ends, self.ends), weights, combine, total, averaged)
        tally = self._reducer.reduce(partial(_visit_lists, visit), list_width=self.design.k)
        tally += visit.listed(self._extra)
        assert tally.fields is not None
        return tally.fields, tally.total

    def operator(self, kernel: Kernel, mirror: Sequence[int] | None = None) -> Operator:
        """As `PairSums.operator`. Every product visits every pair."""
        return lambda x: product_by_sweep(self.sweep, kernel, mirror, x[:, :, None])[:, :, 0]

    def coupling(self, kernel: Kernel) -> Operator:
        """As `PairSums.coupling`. Every product visits every pair."""

        def times(x: Floats) -> Floats:
            product = _Product(Evaluator(kernel, [0], self.point, self.ends, self.ends), x)
            tally = self._reducer.reduce(product)
            tally += product.listed(self._extra)
            assert tally.fields is not None
            return tally.fields

        return times


def tile_columns(tile: Tile) -> Columns:
    return Columns(tile.W, tile.W_back, tile.V, tile.fixed)


def _as_listed(tile: Tile) -> Listed:
    return Listed(tile.i, tile.j, [(1.0, tile_columns(tile))])


def _visit_lists(visit: Visit, _: Design, tiles: Iterable[Tile]) -> Tally:
    return visit.listed(map(_as_listed, tiles))


@dataclass(frozen=True, eq=False)
class _Product:
    """A symmetric kernel times ``x`` (r, sites, n). On a block of pairs that is two matrix products."""

    evaluator: Evaluator
    x: Floats

    def __call__(self, _: Design, tiles: Iterable[Tile]) -> Tally:
        tally = Tally(np.zeros(self.x.shape))
        assert tally.fields is not None
        for tile in tiles:
            if tile.is_block:
                self._add_block(tally.fields, tile)
            else:
                Visit(self.evaluator, self.x, every_product).listed([_as_listed(tile)], tally)
        return tally

    def listed(self, lists: Iterable[Listed]) -> Tally:
        return Visit(self.evaluator, self.x, every_product).listed(lists)

    def _add_block(self, fields: Floats, tile: Tile) -> None:
        r, sites, _ = self.x.shape
        j = tile.j[0]
        at_columns = np.zeros((r, sites * len(j)))
        from_columns = self.x.take(j, axis=2).reshape(r, -1)
        for rows, pairs in self._strips(tile):
            i = tile.i[rows, 0]
            values = self.evaluator.kernel(pairs)
            if tile.skip is not None:
                values *= ~tile.skip[rows, None, None]
            values = values.reshape(sites * len(i), -1)
            fields[:, :, i] += (from_columns @ values.T).reshape(r, sites, -1)
            at_columns += self.x.take(i, axis=2).reshape(r, -1) @ values
        fields[:, :, j] += at_columns.reshape(r, sites, -1)

    def _strips(self, tile: Tile) -> Iterator[tuple[slice, Pairs]]:
        """A few rows at a time, as pairs of shape (a_i, b_i, rows, a_j, b_j, columns)."""
        ends = self.evaluator.ends
        point = self.evaluator.point
        columns = tile_columns(tile)
        forward = np.tensordot(point.edge, tile.W, 1)[:, None, None] + ends.receiver[:, tile.j[0]]
        backward = np.tensordot(point.edge, tile.W_back, 1)[:, None, None] + ends.sender[:, None, tile.j[0]]
        recip = point.rho + np.tensordot(point.recip, tile.V, 1)[:, None, None]
        sender = ends.sender[:, None, tile.i[:, 0], None, None, None]
        receiver = ends.receiver[None, :, tile.i[:, 0], None, None, None]
        step = max(_BLOCK_VALUES // (ends.n_sites**2 * tile.shape[1]), 1)
        for start in range(0, tile.shape[0], step):
            rows = slice(start, start + step)
            own = Columns._make(None if part is None else part[:, rows, None, None] for part in columns)
            yield (
                rows,
                Pairs(sender[:, :, rows] + forward[rows], receiver[:, :, rows] + backward[rows], recip[rows], own),
            )
