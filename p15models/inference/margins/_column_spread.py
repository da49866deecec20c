"""How much each design column varies, for effects of one standard deviation."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.pairs._design import Design

_MOST_PAIRS = 100_000  # beyond this a sample is used, which is accurate to well within what a plot can show


def column_spreads(design: Design) -> Floats:
    """Standard deviations: over the nodes for node columns, and over the free edges for pair columns."""
    space = design.space
    if space.n_pairs <= _MOST_PAIRS:
        first, second = space.ordered_pairs(both_ways=False)
    else:
        first, second, _ = space.sample(_MOST_PAIRS, np.random.default_rng(0))
    i = np.concatenate([first, second])
    j = np.concatenate([second, first])
    if design.fixed is not None and (free := ~design.fixed.is_fixed(i, j)).any():
        i = i[free]
        j = j[free]
    spreads = np.zeros(design.k)
    spreads[: design.k_node] = design.nodes.std(axis=0)
    spreads[design.layout.edge] = design.edge.values(i, j).std(axis=1)
    spreads[design.layout.recip] = design.recip.values(i, j).std(axis=1)
    return spreads
