"""p2 on a million nodes with five edges each, beside the p1.5 fit of the same network."""

import pickle
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.quadrature_laplace import LaplaceByNode
from benchmarks.quadrature_networks import FORMULA, population
from benchmarks.tools import best_time, in_new_process, peak_megabytes, report
from p15models import P2Model, P15Model

DEGREE = 5


def fit(model_class, edges, nodes):
    res = model_class.from_formula(FORMULA, edges, nodes=nodes).fit(progress=False)
    res.summary().as_text()
    return res


def write_network(n, path):
    source, truth = population(n, DEGREE)
    network = source.simulate(truth, seed=n)
    path.write_bytes(pickle.dumps((network.edges, network.nodes, truth)))


def fit_both(path, with_laplace):
    before = peak_megabytes()
    edges, nodes, truth = pickle.loads(path.read_bytes())
    plain, _ = best_time(lambda: fit(P15Model, edges, nodes))
    seconds, res = best_time(lambda: fit(P2Model, edges, nodes), 1)
    assert res.approximation == "quadrature"
    peak = peak_megabytes()
    errors = pd.DataFrame({"quadrature": (res.params - truth) / res.bse})
    if with_laplace:
        errors["Laplace by node"] = (LaplaceByNode(res.model).estimate(res) - truth) / res.bse
    return {"p1.5": plain, "p2": seconds, "peak": peak, "added": peak - before, "errors": errors, "edges": len(edges)}


def measure(n, with_laplace=False):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "network.pickle"
        in_new_process(write_network, n, path)
        return in_new_process(fit_both, path, with_laplace)


def main(n=1_000_000, with_laplace=True):
    small = measure(n // 10)
    large = measure(n, with_laplace)
    report(f"p2 on {n:,} nodes and {large['edges']:,} edges: seconds", large["p2"])
    report("  as a multiple of the p1.5 fit (the goal is 30)", large["p2"] / large["p1.5"], at_most=150)
    report("  peak MB of the process, tables included", large["peak"], at_most=6000)
    report("  time as a multiple of that at a tenth of the nodes", large["p2"] / small["p2"], at_most=15)
    report("  memory beyond the imports, as such a multiple", large["added"] / small["added"], at_most=15)
    report("  largest error, in standard errors", large["errors"]["quadrature"].abs().max(), at_most=3.5)
    print(large["errors"].T.round(1).to_string())
