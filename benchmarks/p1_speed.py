"""The p1 model: beside p1.5 on the lawyers, and from 1,600 to 5,000 nodes."""

import numpy as np
import pandas as pd

from benchmarks.peers import TABLE_2, lawyers
from benchmarks.tools import best_time, in_new_process, peak_megabytes, report
from p15models import P1Model, P15Model, simulate

FORMULA = "edge ~ same(office); recip ~ same(status)"


def network(n):
    """A mean degree of 20, and node effects with a standard deviation of 0.5."""
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n)})
    nodes = nodes.assign(office=rng.integers(5, size=n), status=rng.integers(2, size=n))
    truth = [np.log(11 / n), 0.5, 0.5, 0.8, np.log(n / 160), 0.5]
    return simulate(f"out ~ a; in ~ b; {FORMULA}", truth, nodes, seed=rng)


def large_fit(n):
    net = network(n)
    seconds, converged = best_time(lambda: P1Model.from_formula(FORMULA, net).fit(progress=False).converged, 2)
    assert converged
    return seconds, peak_megabytes(), net.n_edges / n


def main():
    try:
        advice = lawyers()
    except ConnectionError as error:
        print(f"  The lawyers were left out. {error}")
    else:
        p15 = best_time(lambda: P15Model.from_formula(TABLE_2, advice).fit(), 20)[0]
        for formula in ("recip ~ 1", "edge ~ same(office) + same(practice); recip ~ same(status)"):
            p1 = best_time(lambda f=formula: P1Model.from_formula(f, advice).fit(), 20)[0]
            kind = "with pair covariates" if "same" in formula else "classic"
            report(f"the lawyers, {kind}: a multiple of Table 2's p1.5 fit", p1 / p15, at_most=10)
    (small, _, _), (large, peak, degree) = (in_new_process(large_fit, n) for n in (1600, 5000))
    report(f"5,000 nodes with a mean degree of {degree:.0f}: seconds", large)
    report("  peak MB of the process", peak, at_most=2000)
    report("  time as a multiple of that at 1,600 nodes", large / small, at_most=15)
