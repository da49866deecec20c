"""Network statistics for goodness of fit, and their comparison with simulated ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from p15models._utils._typing import Floats, Ints
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace

STATISTICS = ("out-degree", "in-degree", "mutual degree", "shared partners", "geodesic distance")
_LONG = 64  # a longer distribution has its values from half of this on in bins that double
_ALL_SOURCES = 500
_SOURCES = 100


def geodesic_sources(n: int, rng: np.random.Generator) -> Ints:
    """The nodes that distances are measured from: all of them, or a sample in a large network."""
    return np.arange(n) if n <= _ALL_SOURCES else np.sort(rng.choice(n, _SOURCES, replace=False))


def distributions(observed: Observed, space: PairSpace, sources: Ints) -> list[Floats]:
    """Counts by value for each of `STATISTICS`. Distance 0 stands for no path, within a group."""
    n, (source, target) = observed.n, observed.ordered()
    A = sparse.csr_array((np.ones(len(source), np.int32), (source.astype(np.int32), target.astype(np.int32))), (n, n))
    both = (observed.forward == 1) & (observed.backward == 1)
    mutual = np.bincount(np.concatenate([observed.i[both], observed.j[both]]), minlength=n)
    counts = [np.bincount(degree) for degree in (*observed.degrees, mutual)]
    return [*counts, _shared_partners(A), _geodesics(A, space, sources)]


def compare(observed: Sequence[Floats], simulated: Sequence[Sequence[Floats]], alpha: float) -> pd.DataFrame:
    tables = []
    for at, name in enumerate(STATISTICS):
        counts = _padded([observed[at], *(draw[at] for draw in simulated)])
        values = np.arange(counts.shape[1], dtype=float)
        if name != "geodesic distance" and len(values) > _LONG:
            starts = np.concatenate([np.arange(_LONG // 2), _LONG // 2 << np.arange(40)])
            starts = starts[starts < len(values)]
            counts, values = np.add.reduceat(counts, starts, axis=1), values[starts]
        if name == "geodesic distance":
            counts, values = np.roll(counts, -1, axis=1), np.append(values[1:], np.inf)
        seen, draws = counts[0], counts[1:]
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
        tail = np.minimum((draws <= seen).sum(axis=0), (draws >= seen).sum(axis=0))
        pvalue = np.minimum(1.0, 2 * (tail + 1) / (len(draws) + 1))
        columns = {"observed": seen, "mean": draws.mean(axis=0), "lower": lower, "upper": upper, "pvalue": pvalue}
        tables.append(pd.DataFrame(columns, index=values))
    return pd.concat(tables, keys=STATISTICS, names=["statistic", "value"])


def _padded(rows: Sequence[Floats]) -> Ints:
    table = np.zeros((len(rows), max(1, *map(len, rows))), np.int64)
    for target, row in zip(table, rows):
        target[: len(row)] = row
    return table


def _shared_partners(A: sparse.csr_array) -> Ints:
    """Edges i -> j by their number of two-paths i -> k -> j."""
    paths = np.cumsum(A @ np.diff(A.indptr).astype(np.int64))
    cuts = np.flatnonzero(np.diff(paths // 5_000_000, prepend=-1)).tolist()
    found = []
    for start, stop in zip(cuts, [*cuts[1:], A.shape[0]]):
        rows = A[start:stop]
        found.append(np.bincount((rows @ A).multiply(rows).data, minlength=1))
    counts = _padded(found).sum(axis=0)
    counts[0] = A.nnz - counts[1:].sum()
    return counts


def _geodesics(A: sparse.csr_array, space: PairSpace, sources: Ints) -> Ints:
    step, found = max(1, 2_000_000 // space.n), []
    for start in range(0, len(sources), step):
        distance = dijkstra(A, indices=sources[start : start + step], unweighted=True)
        found.append(np.bincount(distance[np.isfinite(distance)].astype(np.intp)))
    counts = _padded(found).sum(axis=0)
    sizes = np.full(len(sources), space.n) if space.groups is None else space.group_sizes[space.groups[sources]]
    counts[0] = sizes.sum() - counts.sum()
    return counts
