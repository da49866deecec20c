"""Simulation, the bootstrap and goodness of fit."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import FIRM, FORMULA, NAMES, TRUTH, VARIANTS, make_case
from numpy.testing import assert_allclose

from p15models import BRModel, P15Model, datasets, simulate
from p15models.exceptions import DataWarning


def test_a_seed_gives_one_network_whatever_the_order_of_params_or_the_engine():
    case, params = make_case(), pd.Series(TRUTH, NAMES)
    first, second, other = (
        simulate(FORMULA, p, case.nodes, {"w": case.w}, seed)
        for p, seed in [(params, 1), (params[::-1], 1), (TRUTH, 2)]
    )
    assert first.edges.equals(second.edges) and not first.edges.equals(other.edges)
    firm = datasets.make_firm(1000)
    tiles, series = (
        P15Model.from_formula(FIRM, firm, engine=e).simulate([-4, 0, 0, 3, 1], 5) for e in ("tiles", "series")
    )
    assert tiles.edges.equals(series.edges)


def test_a_large_simulated_network_refits_to_its_truth():
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(size=50_000), "g": rng.integers(20, size=50_000)})
    formula, truth = "out ~ x; in ~ x; edge ~ same(g); recip ~ same(g)", np.array([-10.5, 0.8, -0.4, 2.0, 9.0, -1.0])
    res = P15Model.from_formula(formula, simulate(formula, truth, nodes, seed=1)).fit()
    assert res.engine == "series"
    assert (abs(res.params - truth) < 3.5 * res.bse).all()


def test_simulate_finds_the_callers_functions():
    def halve(x):
        return x / 2

    nodes = make_case().nodes
    assert simulate("out ~ halve(x)", [-1, 2, 0], nodes, seed=0).edges.equals(
        simulate("out ~ x", [-1, 1, 0], nodes, seed=0).edges
    )


def test_unknown_edges_are_drawn_unless_they_should_stay_unknown():
    case = make_case(**VARIANTS["groups"])
    res = case.model().fit()
    assert res.simulate(0).unobserved.empty
    assert res.simulate(0, keep_unobserved=True).unobserved.equals(case.network.unobserved)
    assert P15Model.from_formula(FORMULA, res.simulate(0)).nobs == len(case.T)


def test_the_bootstrap_recovers_the_standard_errors_with_any_number_of_threads():
    case = make_case(n=50, unknown=0.2)
    res = case.model("out ~ x; in ~ y").fit()
    mean, std, draws = res.bootstrap(150, seed=0)
    assert_allclose(std, res.bse, rtol=0.2)
    assert (abs(mean - res.params) < 0.4 * res.bse).all()
    assert case.model("out ~ x; in ~ y", n_jobs=2).fit().bootstrap(20, seed=0).params.equals(draws[:20])


def test_the_bootstrap_counts_draws_without_an_estimate():
    edges = np.eye(12, k=1)
    edges[1, 0] = 1  # one mutual pair in 66, so a draw has none with the chance (65 / 66)^66
    with pytest.warns(DataWarning, match="had no estimate.*no mutual pairs"):
        boot = BRModel(edges).fit().bootstrap(300, seed=0)
    assert abs(boot.n_failed / 300 - (65 / 66) ** 66) < 0.09
    assert len(boot.params) + boot.n_failed == boot.nrep == 300
    assert f"{boot.n_failed} of 300" in boot.summary().as_text()
    assert BRModel(edges).fit(penalty="firth").bootstrap(50, seed=0).n_failed == 0


@pytest.mark.parametrize("variant", VARIANTS)
def test_observed_statistics_equal_those_of_networkx(variant):
    case = make_case(**VARIANTS[variant])
    graph = nx.DiGraph(case.A == 1)
    distances = [d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d]
    expected = {
        "out-degree": [d for _, d in graph.out_degree],
        "in-degree": [d for _, d in graph.in_degree],
        "mutual degree": [d for _, d in graph.to_undirected(reciprocal=True).degree],
        "shared partners": [len(set(graph.succ[i]) & set(graph.pred[j])) for i, j in graph.edges],
        "geodesic distance": distances + [np.inf] * (2 * len(case.T) - len(distances)),
    }
    res = case.model().fit()
    table = res.gof(n_sim=30, seed=0).table
    for name, values in expected.items():
        assert table.loc[name, "observed"][lambda s: s > 0].to_dict() == Counter(values)
    assert_allclose(table.loc["in-degree", "mean"].sum(), len(case.A))
    assert (table["pvalue"] < 0.1).mean() < 0.15
    assert table.equals(res.gof(30, 0).table)


def test_the_long_tail_of_a_distribution_is_binned():
    edges = [(0, k) for k in range(1, 200)] + [(1, k) for k in range(2, 42)] + [(5, 0)]
    gof = BRModel(edges).fit().gof(3, 0)
    assert gof.table.loc["out-degree", "observed"][lambda s: s > 0].to_dict() == {0: 197, 1: 1, 32: 1, 128: 1}
    assert "For out-degree, the values 32, 64" in gof.summary().extra_txt


@pytest.mark.parametrize("shape", ["a long chain", "sparse and wide"])
def test_distances_and_shared_partners_are_right_in_networks_that_take_the_other_methods(shape):
    if shape == "a long chain":
        graph = nx.DiGraph([*nx.path_graph(90).edges, (1, 0), (0, 2)])
    else:
        graph = nx.gnm_random_graph(450, 900, seed=0, directed=True)
        graph.add_edges_from([(0, 1), (1, 0), (1, 2), (0, 2)])
    table = BRModel(graph).fit().gof(1, 0).table["observed"]
    distances = Counter(d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d)
    partners = Counter(len(set(graph.succ[i]) & set(graph.pred[j])) for i, j in graph.edges)
    assert table["geodesic distance"].drop(np.inf)[lambda counts: counts > 0].to_dict() == distances
    assert table["shared partners"][lambda counts: counts > 0].to_dict() == partners


def test_the_printed_fit_check_marks_the_counts_outside_their_range():
    check = P15Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit().gof(50, seed=0)
    header, *rows = check.summary().tables[0].data
    table = check.table
    assert header[:2] == ["statistic", "value"]
    assert [row[-1] for row in rows].count("above") == (table["observed"] > table["upper"]).sum() > 0
    assert [row[-1] for row in rows].count("below") == (table["observed"] < table["lower"]).sum()
