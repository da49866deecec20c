"""When and how to use the compiled kernel, which is an extra."""

from __future__ import annotations

import importlib.util
import math
import os
from collections.abc import Callable
from functools import cache

import numpy as np

from p15models._utils._extras import require
from p15models._utils._typing import Bools, Floats
from p15models.likelihood._dyad_states import decided_edges
from p15models.likelihood._sums import Sums, add_likelihood
from p15models.pairs._design import Point
from p15models.pairs._space import Chunk
from p15models.pairs._tile import Tile

WORTHWHILE_PAIRS = 10_000_000  # below this, loading Numba takes longer than it saves in one fit

# The kernel takes an empty array for an argument that is not wanted.
_NOTHING_CLOSED = np.empty((2, 0, 0), bool)
_NO_DEGREES = np.empty((0, 0))
_NO_WEIGHTS = np.empty((0, 0, 0))

Margins = tuple[Floats, Floats]


def would_compile(block_pairs: int) -> bool:
    """``P15MODELS_NUMBA`` is 1 for always and 0 for never. Otherwise it depends on the size."""
    setting = os.environ.get("P15MODELS_NUMBA")
    if setting == "1":
        require("numba", "fast", "P15MODELS_NUMBA=1")
        return True
    return setting != "0" and block_pairs >= WORTHWHILE_PAIRS and _is_installed()


def add_compiled(total: Sums, point: Point, tile: Tile) -> None:
    """`add_likelihood`, by the kernel where it applies. Pairs with an edge that is certain are left to NumPy."""
    if not _applies(point, tile):
        add_likelihood(total, point, tile)
        return
    weights, closed, certain = _kernel_view(point, tile)
    if _run(total, point, tile, weights, closed, _NO_WEIGHTS) is None:
        add_likelihood(total, point, tile)
    elif certain is not None:
        rows, columns = np.nonzero(certain)
        add_likelihood(total, point, Tile.of(tile.design, Chunk(tile.i[rows, 0], tile.j[0, columns])))


def compiled_block(total: Sums, point: Point, tile: Tile, weights_out: Floats | None = None) -> Margins | None:
    """`add_likelihood` by the kernel, which also gives its margins by row and by column, each (m, nodes).

    They are those of p, q, pp, qq and pq, and then for each pair parameter of its weights on i -> j and on j -> i.
    A contiguous ``weights_out`` (3, rows, columns) gets pp, qq and pq. Where the kernel does not apply, or some
    edge is certain, the result is None and ``total`` is as it was.
    """
    if not _applies(point, tile):
        return None
    weights, closed, certain = _kernel_view(point, tile)
    if certain is not None:
        return None
    return _run(total, point, tile, weights, closed, _NO_WEIGHTS if weights_out is None else weights_out)


def _applies(point: Point, tile: Tile) -> bool:
    return tile.is_block and point.weights is not None and _kernel() is not None


def _kernel_view(point: Point, tile: Tile) -> tuple[tuple[Floats, Floats], Bools, Bools | None]:
    """The nodes' weights, the edges (2, rows, columns) to take for impossible, and the pairs with a certain edge.

    The kernel knows nothing of certain edges, so both edges of such a pair are closed to it.
    """
    weights = point.weights_of(tile.i, tile.j) if tile.fixed is None else None
    decided = decided_edges(point, tile) if weights is None else None
    weights = weights or point.weights
    assert weights is not None
    if decided is None:
        return weights, _NOTHING_CLOSED if tile.skip is None else np.stack([tile.skip, tile.skip]), None
    closed = decided == 0
    certain = (decided == 1).any(axis=0)
    if tile.skip is not None:
        closed |= tile.skip
        certain &= ~tile.skip
    closed |= certain
    return weights, closed, certain if certain.any() else None


def _run(
    total: Sums, point: Point, tile: Tile, weights: tuple[Floats, Floats], closed: Bools, weights_out: Floats
) -> Margins | None:
    kernel = _kernel()
    assert kernel is not None
    design = tile.design
    pairs = (tile.i.ravel(), tile.j.ravel(), closed)
    columns = (design.node_rows, design.k_out, tile.W, tile.W_back, tile.V)
    parameters = (*weights, point.edge, point.rho, point.recip)
    sums = (total.vector, total.matrix, _NO_DEGREES if total.nodes is None else total.nodes, weights_out)
    log_k, by_row, by_column = kernel(*pairs, *columns, *parameters, *sums)
    if math.isnan(log_k):
        return None
    total.value += log_k
    return by_row, by_column


@cache
def _is_installed() -> bool:
    return importlib.util.find_spec("numba") is not None


@cache
def _kernel() -> Callable[..., tuple[float, Floats, Floats]] | None:
    """The kernel, or None on a cluster's worker that lacks Numba."""
    try:
        from p15models.likelihood.engines._numba_kernel import add_block
    except ImportError:
        return None
    return add_block
