"""Intervals for average effects from a sample of a million pairs, among 100,000 nodes in teams of 20.

The fit is held and the sample redrawn, so the figure is how often the interval covers the average over all pairs.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks.tools import report
from p15models import P15Model, simulate

DRAWS = 1000
NODES = 100_000


def fitted(hidden_sd):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame(rng.normal(size=(NODES, 3)), columns=["x", "a", "b"]).assign(team=rng.permutation(NODES) // 20)
    truth = [-12, 0.3, hidden_sd, hidden_sd, 10, 1.5]
    network = simulate("out ~ x + a; in ~ b; edge ~ same(team)", truth, nodes, seed=rng)
    return P15Model.from_formula("out ~ x; edge ~ same(team)", network).fit()


def main(draws=DRAWS):
    for hidden_sd in (0.0, 0.5):
        res = fitted(hidden_sd)
        exact = res.get_margeff().margeff
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ends = [res.get_margeff(pairs=1_000_000, seed=seed, progress=False).conf_int() for seed in range(draws)]
        coverage = 100 * pd.concat([(end[0] <= exact) & (exact <= end[1]) for end in ends], axis=1).mean(axis=1)
        power = 100 * np.mean([end.loc[("edge", "out.x"), 0] > 0 for end in ends])
        print(f"  hidden node effects with a standard deviation of {hidden_sd}, {draws:,} samples")
        for (outcome, term), percent in coverage.items():
            report(f"  coverage for {term} on {outcome}, percent", percent, at_least=93, at_most=98)
        report("  power for out.x on edge, percent", power)
        report("  samples with a warning, percent", 100 * len(caught) / draws)
