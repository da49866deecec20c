"""Intervals for average effects from a sample of a million pairs, among 100,000 nodes in teams of 20.

One fit serves all draws, because a network and its fit cost ten times as much as a sample. Each draw has a new sample,
and a true effect that differs from the estimate on all pairs by a normal error with that estimate's standard error.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks.tools import report
from p15models import P15Model, simulate

DRAWS = 1000
NODES = 100_000
COV_TYPES = {0.0: "nonrobust", 0.5: "dyadic"}  # by the standard deviation of the hidden node effects
WRONG = 0.9  # power is the share of intervals that exclude this multiple of the truth


def fitted(nodes, hidden_sd, rng):
    hidden = nodes.assign(a=rng.normal(size=NODES), b=rng.normal(size=NODES))
    truth = [-12, 0.3, hidden_sd, hidden_sd, 10, 1.5]
    network = simulate("out ~ x + a; in ~ b; edge ~ same(team)", truth, hidden, seed=rng)
    return P15Model.from_formula("out ~ x; edge ~ same(team)", network).fit(cov_type=COV_TYPES[hidden_sd])


def study(hidden_sd, draws):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(size=NODES), "team": rng.permutation(NODES) // 20})
    res = fitted(nodes, hidden_sd, rng)
    on_all_pairs = res.get_margeff()
    truths = [on_all_pairs.margeff + rng.normal(0, on_all_pairs.margeff_se) for _ in range(draws)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        intervals = [res.get_margeff(pairs=1_000_000, seed=rng, progress=False).conf_int() for _ in range(draws)]

    def coverage(multiple):
        covered = [
            (ends[0] <= multiple * truth) & (multiple * truth <= ends[1]) for ends, truth in zip(intervals, truths)
        ]
        return 100 * pd.DataFrame(covered).mean()

    print(f"  hidden node effects with a standard deviation of {hidden_sd}, {draws:,} samples")
    for (outcome, term), percent in coverage(1).items():
        report(f"  coverage for {term} on {outcome}, percent", percent, at_least=93, at_most=98)
    report("  lowest power, percent", 100 - coverage(WRONG).max())
    report("  warnings", len(caught))


def main(draws=DRAWS):
    for hidden_sd in COV_TYPES:
        study(hidden_sd, draws)
