"""Formation and persistence among Sampson's monks beside ergmx's MCMC fit, after checking that they agree."""

import numpy as np

from benchmarks.tools import best_time, report
from p15models import Network, P15Model, datasets

FORMULA = "edge ~ same(group)"
TERMS = "edges + nodematch('group') + mutual"
SEEDS = range(8)
# The mean of eight runs has a t distribution with 7 degrees of freedom. One of six estimates passes 5 once in 100.
LARGEST_T = 5


def exact_fit(network):
    """The estimates and standard errors of both halves."""
    fits = [P15Model.from_formula(FORMULA, network, transition=half).fit() for half in ("formation", "persistence")]
    return np.concatenate([fit.params for fit in fits]), np.concatenate([fit.bse for fit in fits])


def graphs_of(edges, nodes):
    import igraph

    graphs = []
    for _, ties in edges.groupby("wave"):
        ends = zip(nodes.index.get_indexer(ties["source"]), nodes.index.get_indexer(ties["target"]))
        graph = igraph.Graph(len(nodes), list(ends), directed=True)
        graph.vs["group"] = nodes["group"].tolist()
        graphs.append(graph)
    return graphs


def main():
    import ergmx

    edges = datasets.load_sampson(waves=True).edges
    nodes = datasets.load_sampson().nodes
    graphs = graphs_of(edges, nodes)
    model = f"Form(~{TERMS}) + Persist(~{TERMS})"
    # Each package starts from its own network objects. The time to build ours is reported apart.
    building, network = best_time(lambda: Network(edges, nodes, waves="wave"), 30)
    params, bse = exact_fit(network)
    # The two take turns, so that both meet the same changes in the machine's speed. Each gets its best time.
    ours = np.inf
    runs = []
    for seed in SEEDS:
        ours = min(ours, best_time(lambda: exact_fit(network), 30)[0])
        runs.append(best_time(lambda seed=seed: ergmx.tergm(graphs, model, seed=seed), 1))
    theirs = min(seconds for seconds, _ in runs)
    draws = np.array([fit.params for _, fit in runs])
    gaps = np.abs(draws.mean(axis=0) - params)
    monte_carlo_errors = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    largest_t = (gaps / monte_carlo_errors).max()
    assert largest_t < LARGEST_T, f"ergmx differs by {largest_t:.1f} of its Monte Carlo errors"
    their_bse = np.mean([list(fit.stderr.values()) for _, fit in runs], axis=0)
    report("formation and persistence in Sampson's three waves: milliseconds", 1e3 * ours)
    report("  and to build the network from data frames", 1e3 * building)
    report(f"  largest gap to the mean of {len(runs)} ergmx fits, in standard errors", (gaps / bse).max())
    report("  the same in Monte Carlo errors of that mean", largest_t, at_most=LARGEST_T)
    report("  largest gap between the standard errors, in percent", 100 * np.abs(their_bse / bse - 1).max())
    report("  times faster than ergmx", theirs / ours, at_least=100)
