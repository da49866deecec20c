"""Checking and aligning 10^6 edges should take at most 15 times as long as 10^5.

Run with ``python benchmarks/alignment.py``. The exit status is 1 if a ratio is above the target.
"""

import sys
import time

import numpy as np
import pandas as pd

from p15models.network import Network

SIZES = (100_000, 1_000_000)
EDGES_PER_NODE = 5
TARGET = 15
REPEATS = 7
ID_FORMS = {
    "compact integers": lambda k: k + 1,
    "scattered integers": lambda k: k * 1_000_003 + 2**53,
    "strings": lambda k: np.char.add("user", k.astype(str)).astype(object),
}


def tables(n_edges, make_ids):
    """An edge list and a table of nodes, both in random order."""
    rng = np.random.default_rng(0)
    n = n_edges // EDGES_PER_NODE
    source, step = np.divmod(rng.choice(n * (n - 1), n_edges, replace=False), n - 1)
    ids = make_ids(rng.permutation(n))
    edges = pd.DataFrame({"source": ids[source], "target": ids[(source + 1 + step) % n]})
    return edges, pd.DataFrame({"id": ids, "x": rng.normal(size=n)})


def seconds(edges, nodes):
    start = time.process_time()
    Network(edges, nodes)
    return time.process_time() - start


def main():
    """Print the median times for each form of id, and return the largest ratio."""
    print(f"{'ids':<20}{'10^5 edges':>12}{'10^6 edges':>12}{'ratio':>8}")
    ratios = []
    for name, make_ids in ID_FORMS.items():
        cases = [tables(size, make_ids) for size in SIZES]
        # The sizes alternate, so that both meet the same load and neither finds its tables in the cache.
        small, large = np.median([[seconds(*case) for case in cases] for _ in range(REPEATS)], axis=0)
        ratios.append(large / small)
        print(f"{name:<20}{small * 1e3:>9.1f} ms{large * 1e3:>9.1f} ms{ratios[-1]:>8.1f}")
    return max(ratios)


if __name__ == "__main__":
    sys.exit(int(main() > TARGET))
