"""Beside other software, from data frames to standard errors, after checking that the estimates agree."""

import contextlib
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tools import best_time, report
from p15models import P15Model, datasets, simulate

MATCHES = ["status", "office", "practice", "gender", "school"]
TABLE_2 = "out ~ age; in ~ tenure; recip ~ " + " + ".join(f"same({name})" for name in MATCHES)


def lawyers():
    """The advice network, from P15MODELS_DATA or ../shared/data if either has it, and else by download."""
    folder = Path(os.environ.get("P15MODELS_DATA", "../shared/data"), "lazega")
    return datasets.fetch_lazega(path=folder if folder.is_dir() else None)


def errors(formula, edges, **tables):
    res = P15Model.from_formula(formula, edges, **tables).fit()
    return res.params.to_numpy(), res.bse.to_numpy()


def beside_ergmx():
    import ergmx
    import igraph

    network = lawyers()
    edges, nodes = network.edges, network.nodes
    position = pd.Series(range(len(nodes)), nodes.index)
    graph = igraph.Graph(len(nodes), list(zip(position[edges["source"]], position[edges["target"]])), directed=True)
    for name in nodes:
        graph.vs[name] = nodes[name].tolist()
    terms = "edges + nodeocov('age') + nodeicov('tenure') + mutual" + "".join(f" + mutual(same={m!r})" for m in MATCHES)
    ours, (params, bse) = best_time(lambda: errors(TABLE_2, edges, nodes=nodes), 30)
    theirs, fit = best_time(lambda: ergmx.ergm(graph, terms, seed=0), 2)
    gap = (np.abs(np.array(list(dict(fit.coef).values())) - params) / bse).max()
    assert gap < 0.25, f"ergmx differs by {gap:.2f} standard errors"
    report("the lawyers' model: milliseconds", 1e3 * ours)
    report(f"  times faster than ergmx (agrees within {gap:.2f} standard errors)", theirs / ours, at_least=300)


def beside_xlogit(n=1000):
    from xlogit import MultinomialLogit

    rng, (i, j) = np.random.default_rng(0), np.triu_indices(n, 1)
    nodes = pd.DataFrame({"x": rng.uniform(-1, 1, n), "y": rng.uniform(-1, 1, n)})
    dyads = pd.DataFrame({"i": i, "j": j, "v": rng.uniform(-1, 1, len(i))})
    formula, mu, tau = "out ~ x; in ~ y; recip ~ v", 0.2 - np.log(n) / 2, 0.5 - np.log(n) / 2
    network = simulate(formula, [mu, 0.2, 0.4, tau - 2 * mu, 0.3], nodes, dyads, seed=rng)
    edges, A = network.edges, network.to_scipy().toarray().astype(int)
    chosen = (A[i, j] + 2 * A[j, i])[:, None] == np.arange(4)
    X = state_tensor(nodes[["x"]].to_numpy(), nodes[["y"]].to_numpy(), dyads["v"].to_numpy(), i, j).reshape(-1, 5)

    def choice_model():  # its long table is built beforehand, and is not timed
        model = MultinomialLogit()
        with contextlib.redirect_stdout(io.StringIO()):
            model.fit(X, chosen.ravel(), list("abcde"), np.tile(np.arange(4), len(i)), np.repeat(np.arange(len(i)), 4))
        return model

    ours, (params, bse) = best_time(lambda: errors(formula, edges, nodes=nodes, dyads=dyads), 10)
    theirs, model = best_time(choice_model, 2)
    gap = (np.abs(model.coeff_ - params) / bse).max()
    assert gap < 0.01 and np.allclose(model.stderr, bse, rtol=0.01), f"xlogit differs by {gap:.3f} standard errors"
    report("the paper's simulation design at 1,000 nodes: milliseconds", 1e3 * ours)
    report(f"  times faster than xlogit (agrees within {gap:.0e} standard errors)", theirs / ours, at_least=20)


def state_tensor(X, Y, v, i, j):
    """(pairs, 4, parameters) for node columns X and Y and one recip column v."""
    one = np.ones((len(i), 1))
    T = np.zeros((len(i), 4, 3 + X.shape[1] + Y.shape[1]))
    T[:, 1, :-2], T[:, 2, :-2] = np.hstack([one, X[i], Y[j]]), np.hstack([one, X[j], Y[i]])
    T[:, 3] = T[:, 1] + T[:, 2]
    T[:, 3, -2], T[:, 3, -1] = 1, v
    return T


def main():
    try:
        beside_ergmx()
    except ConnectionError as error:
        print(f"  The comparison with ergmx was left out. {error}")
    beside_xlogit()
