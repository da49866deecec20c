"""How far each of p2's approximations is from the exact estimate, on both sides of the switch of "auto"."""

import pandas as pd

from benchmarks.quadrature_exact import exact_estimate
from benchmarks.quadrature_networks import FORMULA, population
from benchmarks.tools import report
from p15models import P2Model
from p15models.estimation.node_effects.p2.quadrature._choice import laplace_error

NETWORKS = 3
# Groups, the nodes in each, and roughly the edges a node.
ONE_NETWORK = [(1, 40, 12), (1, 70, 12), (1, 70, 5), (1, 150, 25), (1, 150, 8), (1, 150, 3), (1, 300, 3)]
SEVERAL_GROUPS = [(3, 25, 10), (10, 20, 8), (40, 20, 4), (100, 20, 4), (100, 8, 3)]


def errors(groups, size, degree, seed):
    """The largest error over the parameters, in standard errors. None if the estimate is on the boundary."""
    source, truth = population(groups * size, degree, groups=groups)
    network = source.simulate(truth, seed=seed)
    model = P2Model.from_formula(FORMULA, network)
    fits = {name: model.fit(approximation=name, progress=False) for name in ("laplace", "quadrature", "auto")}
    if fits["quadrature"].on_boundary.any():
        return None
    exact, noise = exact_estimate(network, groups, fits["quadrature"], seed)
    bse = fits["quadrature"].bse
    return {
        "edges a node": network.n_edges / network.n_nodes,
        "expected": laplace_error(model._estimator.observed_pairs, model._estimator.effects),
        **{name: ((res.params - exact) / bse).abs().max() for name, res in fits.items()},
        "Monte Carlo": (noise / bse).max(),
        "takes Laplace": fits["auto"].approximation == "laplace",
        "has a note": "may move" in " ".join(fits["auto"].summary().extra_txt.split()),
    }


def main(cases=ONE_NETWORK + SEVERAL_GROUPS):
    rows = {}
    for case in cases:
        found = [errors(*case, seed) for seed in range(1, NETWORKS + 1)]
        inside = pd.DataFrame([row for row in found if row is not None]).astype(float)
        rows[case] = inside.mean().to_dict() | {"auto at worst": inside["auto"].max(), "networks": len(inside)}
    table = pd.DataFrame(rows).T.rename_axis(["groups", "size", "degree"]).droplevel("degree")
    print(table.round(2).to_string())
    unannounced = table[table["has a note"] < 1]
    report("largest error of auto where the summary has no note of it", unannounced["auto at worst"].max(), at_most=0.2)
