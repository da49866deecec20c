"""Across waves a node is one unit, and so is a pair."""

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P1Model, P15Model, simulate
from p15models.exceptions import DataError
from p15models.inference.covariance import _scores

JACKKNIFE = {"correction": "jackknife"}
FORMULA = "out ~ x; edge ~ same(g)"
TRUTH = [-2.0, 0.3, 0.5, 1.0]
LAGS = "in ~ lag(alcohol); edge ~ lag(edge) + reverse(lag(edge)) + shared_partners(lag(edge))"


def people(n, rooms=1, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": rng.normal(size=n), "g": rng.integers(3, size=n), "room": np.arange(n) % rooms})


def stack(edges):
    return pd.concat(each.assign(year=year) for year, each in enumerate(edges))


@pytest.mark.parametrize(
    ("formula", "transition", "expected"),
    [  # from an enumeration of each pair's states in NumPy
        ("out ~ alcohol; edge ~ absdiff(alcohol)", None, [0.3106669008, 0.0848843102, 0.0795778112, 0.266119744]),
        (LAGS, None, [0.2353276129, 0.0674321675, 0.4659450538, 0.5556603216, 0.1395060609, 0.2165712532]),
        ("edge ~ absdiff(alcohol)", "formation", [0.2200142145, 0.1136039656, 0.328824497]),
        ("edge ~ absdiff(alcohol)", "persistence", [0.2956595168, 0.2016761936, 0.3527503775]),
    ],
)
def test_the_pupils_dyadic_errors_equal_the_reference(data_dir, formula, transition, expected):
    edges, pupils = (pd.read_csv(data_dir / "s50" / name) for name in ("friendship.csv", "pupils.csv"))
    model = P15Model.from_formula(formula, Network(edges, pupils, waves="wave"), transition=transition)
    assert_allclose(model.fit(cov_type="dyadic").bse, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "formula", "cov_type", "cov_kwds"),
    [
        (P15Model, FORMULA, "HC0", None),
        (P15Model, FORMULA, "dyadic", None),
        (P15Model, FORMULA, "dyadic", JACKKNIFE),
        (P15Model, FORMULA, "cluster", None),
        (P15Model, FORMULA, "cluster", JACKKNIFE),
        (P1Model, "edge ~ same(g)", "cluster", JACKKNIFE),
    ],
)
@pytest.mark.filterwarnings("ignore:Estimating two effects")
def test_four_copies_of_one_wave_give_the_robust_errors_of_one(model, formula, cov_type, cov_kwds):
    nodes = people(360, rooms=20)
    one = simulate(FORMULA, [-1.0, 0.3, 0.5, 1.0], nodes, groups="room", seed=0)
    four = Network(stack([one.edges] * 4), nodes, groups="room", waves="year")
    fits = [model.from_formula(formula, each).fit(cov_type=cov_type, cov_kwds=cov_kwds) for each in (one, four)]
    assert_allclose(fits[1].cov_params(), fits[0].cov_params(), rtol=1e-6, atol=1e-10)
    assert_allclose(fits[1].df_params, fits[0].df_params, rtol=1e-6)


def test_with_nodes_that_come_and_go_the_errors_equal_the_double_sum_over_pairs():
    rng = np.random.default_rng(1)
    matrices = {}
    tables = []
    tensors = []
    states = []
    ends = []
    for year in range(3):
        nodes = people(55, seed=year).iloc[rng.permutation(55)[:50]]
        x = nodes["x"].to_numpy()
        g = nodes["g"].to_numpy()
        pairs = np.triu_indices(50, 1)
        T = oracles.state_tensor(x[:, None], np.empty((50, 0)), (g[:, None] == g)[..., None], np.empty((50, 50, 0)))
        A = oracles.draw(T, TRUTH, 50, rng)
        A[(rng.random(A.shape) < 0.1) & ~np.eye(50, dtype=bool)] = np.nan
        tables.append(nodes.rename_axis("id").reset_index().assign(wave=year))
        matrices[year] = pd.DataFrame(A, nodes.index, nodes.index)
        tensors.append(T)
        states.append(oracles.allowed_states(A))
        ends.append(np.sort(nodes.index.to_numpy()[np.array(pairs)], axis=0))
    model = P15Model.from_formula(FORMULA, Network.from_waves(matrices, pd.concat(tables)))
    params = model.fit().params.to_numpy()
    scores, information = oracles.derivatives(np.concatenate(tensors), np.concatenate(states), params)
    i, j = np.hstack(ends)
    same_pair = (i[:, None] == i) & (j[:, None] == j)
    share_a_node = (i[:, None] == i) | (i[:, None] == j) | (j[:, None] == i) | (j[:, None] == j)
    steps = scores @ np.linalg.inv(information)
    assert_allclose(model.fit(cov_type="HC0").cov_params(), steps.T @ same_pair @ steps, atol=1e-10)
    assert_allclose(model.fit(cov_type="dyadic").cov_params(), steps.T @ share_a_node @ steps, atol=1e-10)
    assert_allclose(model.fit().covjhj, steps.T @ same_pair @ steps, atol=1e-10)


def test_a_sample_stands_for_the_pairs_of_a_large_panel_that_never_link(monkeypatch):
    nodes = people(1200).assign(g=np.arange(1200) // 20)
    edges = simulate(FORMULA, [-7.0, 0.3, 5.0, 1.0], nodes, seed=0).edges
    model = P15Model.from_formula(FORMULA, Network(stack([edges] * 3), nodes, waves="year"), engine="series")
    exact = P15Model.from_formula(FORMULA, edges, nodes).fit(cov_type="HC0")
    monkeypatch.setattr(_scores, "_VISITED_PAIRS", 0)
    sampled = model.fit(cov_type="HC0")
    assert_allclose(sampled.bse, exact.bse, rtol=0.005)
    assert "estimated from a fixed sample" in sampled.summary().extra_txt

    monkeypatch.setattr(_scores, "_SAMPLED_PAIRS", 0)  # leaving those pairs out would be far worse
    assert not np.allclose(model.fit(cov_type="HC0").bse, exact.bse, rtol=0.02)


def test_cluster_errors_refuse_nodes_that_change_their_group():
    years = [people(200, rooms=20), people(200, rooms=10)]
    edges = [simulate(FORMULA, TRUTH, nodes, groups="room", seed=0).edges for nodes in years]
    network = Network(stack(edges), stack(years).rename_axis("id").reset_index(), groups="room", waves="year")
    model = P15Model.from_formula(FORMULA, network)
    with pytest.raises(DataError, match="100 of the nodes are in different groups.*dyadic"):
        model.fit(cov_type="cluster")
    assert model.fit(cov_type="dyadic").df_resid_inference == 199


def test_the_hub_note_sees_small_effects_that_last_and_the_summary_counts_nodes_once():
    nodes = people(150).assign(hidden=np.random.default_rng(1).normal(0, 0.12, 150))
    edges = [simulate("out ~ hidden", [-3.0, 1.0, 1.0], nodes, seed=year).edges for year in range(8)]
    assert "degrees vary" not in P15Model.from_formula("out ~ x", edges[0], nodes).fit().summary().extra_txt
    summary = P15Model.from_formula("out ~ x", Network(stack(edges), nodes, waves="year")).fit().summary2()
    assert any("out-degrees vary" in note for note in summary.extra_txt)
    counts = dict(summary.tables[0].iloc[:, 2:].to_numpy())
    assert (counts["Nodes:"], counts["Waves:"]) == ("150", "8")
