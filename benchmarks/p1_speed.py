"""The p1 model: beside the first release on heavy tails, and up to a million nodes."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.peers import TABLE_2, lawyers
from benchmarks.tools import best_time, in_new_process, in_release, peak_megabytes, report
from p15models import Network, P1Model, P15Model

HEAVY_FORMULA = "edge ~ same(team)"


def heavy_tails(n, degree):
    """Like a network of votes: lognormal activity and popularity, and six nodes in ten receive nothing."""
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, n))
    activity = np.exp(1.3 * shared)
    popularity = np.exp(0.5 * shared + 0.87 * own) * (rng.random(n) < 0.4)
    source = rng.choice(n, n * degree, p=activity / activity.sum())
    target = rng.choice(n, n * degree, p=popularity / popularity.sum())
    team = rng.integers(5, size=n)
    returned = (rng.random(len(source)) < 0.1) & (popularity[source] > 0)
    keys = np.unique(np.concatenate([source * n + target, (target * n + source)[returned]]))
    edges = pd.DataFrame({"source": keys // n, "target": keys % n}).query("source != target")
    return Network(edges, pd.DataFrame({"team": team}))


def timed_fit(formula, repeats, penalty, make_network, *arguments):
    """Seconds, the peak memory in MB, and all the estimates as a list."""
    network = make_network(*arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = P1Model.from_formula
        seconds, res = best_time(lambda: model(formula, network).fit(penalty=penalty, progress=False), repeats)
    assert res.converged
    peak = peak_megabytes()
    return seconds, peak, [*res.params, *res.bse, res.llf, *res.node_effects.to_numpy().ravel().tolist()]


def beside_release(label, at_least, *arguments):
    before, _, expected = in_release(timed_fit, *arguments)
    seconds, _, found = in_new_process(timed_fit, *arguments)
    is_finite = np.isfinite(expected)
    assert np.array_equal(np.array(found)[~is_finite], np.array(expected)[~is_finite])
    difference = np.abs(np.array(found)[is_finite] - np.array(expected)[is_finite]).max()
    report(f"{label}: seconds", seconds)
    report("  times faster than the first release", before / seconds, at_least=at_least)
    report("  largest difference in an estimate, an error or llf, in millionths", 1e6 * difference, at_most=1)


def beside_p15():
    try:
        advice = lawyers()
    except ConnectionError as error:
        print(f"  The lawyers were left out. {error}")
        return
    p15 = best_time(lambda: P15Model.from_formula(TABLE_2, advice).fit(), 20)[0]
    formulas = {
        "classic": "recip ~ 1",
        "with pair covariates": "edge ~ same(office) + same(practice); recip ~ same(status)",
    }
    for kind, formula in formulas.items():
        p1 = timed_fit(formula, 20, None, lambda: advice)[0]
        report(f"the lawyers, {kind}: a multiple of Table 2's p1.5 fit", p1 / p15, at_most=10)


def main(nodes=7000, most_nodes=1_000_000):
    beside_p15()
    beside_release(f"{nodes:,} nodes with heavy tails", 15, HEAVY_FORMULA, 1, None, heavy_tails, nodes, 15)
    for n, penalty in ((most_nodes // 10, None), (most_nodes // 10, "analytic"), (most_nodes, None)):
        seconds, peak, _ = in_new_process(timed_fit, HEAVY_FORMULA, 1, penalty, heavy_tails, n, 5)
        report(f"{n:,} nodes with five edges each, penalty={penalty!r}: seconds", seconds)
        report("  peak MB of the process", peak, at_most=6000)
