"""Ten waves with lagged edges and shared partners: time and memory at 10,000 and 100,000 nodes."""

import time

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.tools import in_new_process, peak_megabytes, report
from p15models import Network, P15Model

FORMULA = "edge ~ lag(edge) + reverse(lag(edge)) + shared_partners(lag(edge))"
WAVES = 10

# The share of each kind of pair that has an edge in the next wave. The mean degree settles near 3.
KEPT = 0.5
RETURNED = 0.15
CLOSED = 0.02
NEW_PER_NODE = 1.0


def some_of(matrix, share, rng):
    listed = matrix.tocoo()
    chosen = rng.random(listed.nnz) < share
    return np.array([listed.row[chosen], listed.col[chosen]])


def make_edges(n, rng):
    """A panel in which ties last, are returned, close paths of two steps, and form at random."""
    waves = []
    pairs = rng.integers(n, size=(2, 3 * n))
    for wave in range(WAVES):
        source, target = pairs[:, pairs[0] != pairs[1]]
        last = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(n, n))
        listed = last.tocoo()
        waves.append(pd.DataFrame({"wave": wave, "source": listed.row, "target": listed.col}))
        new = rng.integers(n, size=(2, int(NEW_PER_NODE * n)))
        parts = [some_of(last, KEPT, rng), some_of(last.T, RETURNED, rng), some_of(last @ last, CLOSED, rng)]
        pairs = np.hstack([*parts, new, new[::-1, : n // 20]])
    return pd.concat(waves, ignore_index=True)


def fit(n):
    """Seconds from the edge list to the fit, the process's peak memory, and the mean degree."""
    edges = make_edges(n, np.random.default_rng(0))
    start = time.perf_counter()
    network = Network(edges, pd.DataFrame({"id": np.arange(n)}), waves="wave")
    results = P15Model.from_formula(FORMULA, network).fit()
    seconds = time.perf_counter() - start
    assert results.converged
    return seconds, peak_megabytes(), len(edges) / (WAVES * n)


def main():
    small_seconds, small_megabytes, _ = in_new_process(fit, 10_000)
    seconds, megabytes, degree = in_new_process(fit, 100_000)
    report("10 waves of 10,000 nodes, seconds", small_seconds)
    report(f"10 waves of 100,000 nodes with mean degree {degree:.1f}, seconds", seconds)
    report("Ratio of the times", seconds / small_seconds, at_most=15)
    report("Peak memory of the process at 100,000 nodes, MB", megabytes, at_most=3000)
    report("Ratio of the peaks", megabytes / small_megabytes, at_most=15)


if __name__ == "__main__":
    main()
