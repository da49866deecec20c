"""When and how to use the compiled kernel, which is an extra."""

from __future__ import annotations

import importlib.util
import math
import os
from functools import cache
from typing import Any

import numpy as np

from p15models._utils._extras import require
from p15models.likelihood._sums import Sums, add_likelihood
from p15models.pairs._design import Point
from p15models.pairs._tile import Tile

WORTHWHILE_PAIRS = 10_000_000  # below this, loading Numba takes longer than it saves in one fit

_NO_SKIP, _NO_DEGREES = np.empty((0, 0), bool), np.empty((0, 0))


def would_compile(block_pairs: int) -> bool:
    """``P15MODELS_NUMBA`` is 1 for always and 0 for never. Otherwise it depends on the size."""
    setting = os.environ.get("P15MODELS_NUMBA")
    if setting == "1":
        require("numba", "fast", "P15MODELS_NUMBA=1")
    return setting == "1" or (setting != "0" and block_pairs >= WORTHWHILE_PAIRS and _is_installed())


def add_compiled(total: Sums, point: Point, tile: Tile) -> None:
    """`add_likelihood`, by the kernel where it applies. A cluster's worker may lack Numba."""
    kernel, design, value = _kernel(), tile.design, math.nan
    is_free = tile.fixed is None and point.limits is None
    if kernel is not None and tile.is_block and point.weights is not None and is_free:
        pairs = tile.i.ravel(), tile.j.ravel(), _NO_SKIP if tile.skip is None else tile.skip
        columns = design.node_rows, design.k_out, *point.weights, tile.W, tile.W_back, tile.V
        sums = total.vector, total.matrix, _NO_DEGREES if total.nodes is None else total.nodes
        value = kernel(*pairs, *columns, point.edge, point.rho, point.recip, *sums)
    if math.isnan(value):
        add_likelihood(total, point, tile)
    else:
        total.value += value


@cache
def _is_installed() -> bool:
    return importlib.util.find_spec("numba") is not None


@cache
def _kernel() -> Any:
    try:
        from p15models.likelihood.engines._numba_kernel import add_block
    except (ImportError, RuntimeError):  # the latter if Numba has nowhere to keep its cache
        return None
    return add_block
