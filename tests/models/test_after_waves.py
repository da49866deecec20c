"""Predictions, forecasts, simulation and fit checks for networks with waves."""

import pickle

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P1Model, P15Model
from p15models.exceptions import DataError

N = 24
WAVES = [2001, 2002, 2003]
LAGS = "out ~ x; edge ~ lag(edge) + shared_partners(lag(edge))"


@pytest.fixture(scope="module")
def matrices():
    rng = np.random.default_rng(0)
    found = [(rng.random((N, N)) < 0.15) & ~np.eye(N, dtype=bool)]
    for _ in WAVES[1:]:
        chance = np.where(found[-1], 0.6, 0.08) + 0.1 * found[-1].T
        found.append((rng.random((N, N)) < chance) & ~np.eye(N, dtype=bool))
    return np.array(found, float)


@pytest.fixture(scope="module")
def x():
    return np.random.default_rng(1).normal(size=N)


@pytest.fixture(scope="module")
def panel(matrices, x):
    return Network.from_waves(dict(zip(WAVES, matrices)), pd.DataFrame({"id": range(N), "x": x}))


def as_matrices(network):
    edges = network.edges
    found = np.zeros((len(WAVES), N, N))
    found[edges["wave"] - WAVES[0], edges["source"], edges["target"]] = 1
    return found


def chances_after(previous, x, params):
    mu, slope, memory, closure, rho = params
    eta = mu + slope * x[:, None] + memory * previous + closure * previous @ previous
    _, forward, _, mutual = oracles.softmax([0 * eta, eta, eta.T, eta + eta.T + rho], axis=0)
    return (forward + mutual)[~np.eye(N, dtype=bool)]


def test_predictions_are_indexed_by_wave_and_follow_the_wave_before(panel, matrices, x):
    res = P15Model.from_formula(LAGS, panel).fit()
    predicted = res.predict()
    assert predicted.index.names == ["wave", "source", "target"]
    assert list(predicted.index.unique("wave")) == [2002, 2003]
    assert_allclose(predicted[2003], chances_after(matrices[1], x, res.params))
    assert_allclose(res.predict([(2003, 4, 7)]), predicted[2003, 4, 7])
    with pytest.raises(DataError, match="only supply lags"):
        res.predict([(2001, 4, 7)])


def test_the_wave_after_the_last_is_forecast_from_the_last(panel, matrices, x):
    res = pickle.loads(pickle.dumps(P15Model.from_formula(LAGS, panel).fit()))
    later = pd.DataFrame({"wave": 2004, "id": range(N), "x": x + 1})
    expected = chances_after(matrices[2], x + 1, res.params)
    assert_allclose(res.predict(nodes=later)[2004], expected)
    assert_allclose(res.predict(nodes=later, which="conditional")[2004], expected)
    assert_allclose(res.get_prediction(nodes=later).predicted[2004], expected)


@pytest.mark.parametrize(("transition", "held"), [("formation", 1), ("persistence", 0)])
def test_a_transition_predicts_and_simulates_its_fixed_edges_at_their_value(panel, matrices, transition, held):
    res = P15Model.from_formula("out ~ x", panel, transition=transition).fit()
    before = matrices[1][~np.eye(N, dtype=bool)]
    assert (res.predict()[2003][before == held] == held).all()
    assert res.predict()[2003][before != held].between(0.01, 0.99).all()
    drawn = as_matrices(res.simulate(0))
    assert (drawn[1:][drawn[:-1] == held] == held).all()
    assert (drawn[1:] != drawn[:-1]).any()


def test_a_simulation_takes_its_lags_from_its_own_draws(panel, matrices):
    model = P15Model.from_formula("edge ~ reverse(lag(edge)); recip ~ 0", panel)
    drawn = as_matrices(model.simulate([-40, 80], seed=0))  # every edge turns round, for certain
    assert_allclose(drawn, [matrices[0], matrices[0].T, matrices[0]])


def test_a_simulated_panel_refits_to_its_truth(panel):
    truth = np.array([-2.5, 0.4, 2.0, 0.2, 1.0])
    model = P15Model.from_formula(LAGS, panel)
    fits = [P15Model.from_formula(LAGS, model.simulate(truth, seed)).fit() for seed in range(20)]
    z = np.array([(fit.params - truth) / fit.bse for fit in fits])
    assert (abs(z.mean(axis=0)) < 0.8).all()


@pytest.mark.filterwarnings("ignore:Terms made from earlier edges", "ignore:Estimating two effects")
@pytest.mark.parametrize(("model_class", "formula"), [(P15Model, LAGS), (P1Model, "edge ~ lag(edge)")])
def test_the_fit_check_compares_each_wave_and_counts_its_changes(panel, matrices, model_class, formula):
    res = model_class.from_formula(formula, panel).fit()
    check = res.gof(60, seed=0)
    table = check.table.sort_index()
    before, after = matrices[1:] == 1
    chance = res.predict()[2003].to_numpy()
    was_there = before[~np.eye(N, dtype=bool)]
    for name, observed, expected in [
        ("ties formed", after & ~before, chance[~was_there]),
        ("ties kept", after & before, chance[was_there]),
        ("ties dropped", before & ~after, 1 - chance[was_there]),
    ]:
        (row,) = table.loc[2003, name].itertuples()
        assert row.observed == observed.sum()
        assert abs(row.mean - expected.sum()) < 4 * np.sqrt(expected.sum() / 60)
    degrees = table.loc[(2003, "out-degree"), "observed"]
    assert_allclose(np.trim_zeros(degrees.to_numpy(), "b"), np.bincount(after.sum(axis=1)))
    assert "ties kept" in check.summary().as_text()


@pytest.mark.parametrize("transition", ["formation", "persistence"])
def test_a_half_of_a_model_of_change_counts_only_the_changes_that_it_explains(panel, matrices, transition):
    before = matrices[:-1] == 1
    after = matrices[1:] == 1
    changes = {"ties formed": after & ~before}
    if transition == "persistence":
        changes = {"ties kept": after & before, "ties dropped": before & ~after}
    res = P15Model.from_formula("out ~ x", panel, transition=transition).fit()
    check = res.gof(5, seed=0)
    counts = check.table["observed"].groupby("statistic").sum().filter(like="ties ")

    assert counts.to_dict() == {name: ties.sum() for name, ties in changes.items()}
    assert f"that {transition} explains" in " ".join(check.summary().as_text().split())
    if transition == "formation":
        assert f"explains {changes['ties formed'].sum()} of the" in " ".join(res.summary().as_text().split())


def test_the_fit_check_plots_one_wave_or_all(panel):
    check = P15Model.from_formula("out ~ x", panel).fit().gof(5, seed=0)
    assert "ties formed" not in check.table.loc[2001].index
    for wave, nodes in [(None, 3 * N), (2002, N)]:
        (axes,) = check.plot(statistics="in-degree", wave=wave).axes
        assert axes.lines[1].get_ydata().sum() == nodes
    with pytest.raises(DataError, match="no wave 1999"):
        check.plot(wave=1999)


def test_the_bootstrap_and_the_margins_agree_with_the_fit(panel, matrices, x):
    res = P15Model.from_formula(LAGS, panel).fit()
    assert_allclose(res.bootstrap(80, seed=0).std, res.bse, rtol=0.3)
    chance = np.concatenate([chances_after(previous, x, res.params) for previous in matrices[:2]])
    assert_allclose(res.get_margeff().margeff["edge", "out.x"], res.params["out.x"] * np.mean(chance * (1 - chance)))


def test_arrays_hold_a_row_for_each_node_or_for_each_node_in_each_wave(panel, x):
    expected = P15Model.from_formula("out ~ x; edge ~ absdiff(x)", panel).fit().params
    for given in (x, panel.nodes["x"]):
        assert_allclose(P15Model(panel, exog_out=given, exog_edge=abs(x[:, None] - x)).fit().params, expected)


def test_joiners_and_non_respondents_keep_what_the_model_does_not_cover(matrices, x):
    frames = {
        wave: pd.DataFrame(matrix.copy(), range(1, N + 1), range(1, N + 1)) for wave, matrix in zip(WAVES, matrices)
    }
    frames[2001] = frames[2001].iloc[:-1, :-1]
    frames[2002].iloc[3] = np.nan
    panel = Network.from_waves(frames)
    res = P15Model.from_formula("edge ~ lag(edge)", panel, missing="drop").fit()
    drawn = res.simulate(0, keep_unobserved=True)
    assert drawn.unobserved.equals(panel.unobserved)
    assert P15Model.from_formula("edge ~ lag(edge)", drawn, missing="drop").nobs == res.nobs
    assert res.predict().notna().all()
    assert res.gof(3, seed=0).n_sim == 3
