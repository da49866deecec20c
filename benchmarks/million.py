"""A million nodes with five edges each, from data frames to summary(), beside pandas.read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tools import best_time, in_new_process, peak_megabytes, report
from p15models import P15Model, simulate

FORMULA = "out ~ x1 + x2; in ~ y1 + y2; recip ~ same(g)"


def tables(n, slope=0.3):
    """Edges in random order, and nodes with standard normal covariates and ten classes."""
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({name: rng.normal(size=n) for name in ("x1", "x2", "y1", "y2")})
    nodes = nodes.assign(g=rng.integers(10, size=n), id=np.arange(1, n + 1))
    mu = np.log(4 / n) - 2 * slope**2
    tau = np.log(0.85 / n) - 4 * slope**2
    truth = [mu, slope, -slope, slope, -slope, tau - 2 * mu, 1.0]
    edges = simulate(FORMULA, truth, nodes, seed=rng).edges
    return edges.sample(frac=1, random_state=0).reset_index(drop=True), nodes, truth


def fit(edges, nodes, engine="auto", **options):
    res = P15Model.from_formula(FORMULA, edges, nodes=nodes, engine=engine).fit(progress=False, **options)
    res.summary().as_text()
    return res


def memory_of_a_fit(folder):
    before = peak_megabytes()
    fit(pd.read_csv(folder / "edges.csv"), pd.read_pickle(folder / "nodes.pickle"))
    return peak_megabytes(), peak_megabytes() - before


def measure(n):
    edges, nodes, truth = tables(n)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        edges.to_csv(folder / "edges.csv", index=False)
        nodes.to_pickle(folder / "nodes.pickle")
        peak, added = in_new_process(memory_of_a_fit, folder)
        read, edges = best_time(lambda: pd.read_csv(folder / "edges.csv"))
    seconds, res = best_time(lambda: fit(edges, nodes))
    assert res.engine == "series" and (abs(res.params - truth) < 4 * res.bse).all()
    dyadic, _ = best_time(lambda: fit(edges, nodes, cov_type="dyadic"))
    return {"edges": len(edges), "read": read, "fit": seconds, "dyadic": dyadic, "peak": peak, "added": added}


def main():
    small, large = measure(100_000), measure(1_000_000)
    report(f"10^6 nodes and {large['edges']:,} edges: seconds", large["fit"])
    report("  as a multiple of read_csv on the edge list", large["fit"] / large["read"], at_most=10)
    report("  peak MB of the process, tables included", large["peak"], at_most=3000)
    report("  time as a multiple of that at 10^5 nodes", large["fit"] / small["fit"], at_most=15)
    report("  memory beyond the imports, as a multiple of that at 10^5", large["added"] / small["added"], at_most=15)
    report("  cov_type='dyadic' as a multiple of the plain fit", large["dyadic"] / large["fit"], at_most=3)
    edges, nodes, _ = tables(1_000_000, slope=1.5 / np.sqrt(2))
    report("  with lognormal activity of sd 1.5: seconds", best_time(lambda: fit(edges, nodes), 1)[0])
