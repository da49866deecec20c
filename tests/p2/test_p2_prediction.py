"""Predictions, marginal effects and draws of p2, given the estimated effects and over fresh ones."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from p2.p2_cases import model_of, network_of
from p2.p2_oracle import PARAMS, make_dense
from scipy.special import logit

from p15models import Network, P2Model
from p15models.exceptions import DataError, DataWarning
from p15models.inference.margins import _structured
from p15models.models.results._postestimation import _margins

BOTH = ("mu", "rho")


@pytest.fixture(scope="module")
def dense():
    return make_dense(8, (10, 12, 9, 11, 12, 10), unknown=0.03)


@pytest.fixture(scope="module")
def res(dense):
    return model_of(dense, group_effects=BOTH).fit()


def fitted_effects(dense, params):
    return dense.root(params) @ dense.mode(params)[0]


def averaged(predictors, covariance, step=0.5):
    """The states' chances (4, pairs) over a normal shift of the predictors (3, pairs), on a plain grid."""
    z = np.array(list(itertools.product(np.arange(-6.5, 6.6, step), repeat=3)))
    weights = np.exp(-(z**2).sum(axis=1) / 2)
    values, vectors = np.linalg.eigh(covariance)
    forward, backward, r = predictors[:, :, None] + (vectors * np.sqrt(np.maximum(values, 0)) @ z.T)[:, None]
    states = np.exp([0 * r, forward, backward, forward + backward + r])
    return states / states.sum(axis=0) @ weights / weights.sum()


def fresh_covariance(params, first=1, second=1, group=1):
    out, into, mu, rho = params[["sd.out", "sd.in", "sd.group.mu", "sd.group.rho"]] ** 2
    shared = (first + second) * params["corr"] * np.sqrt(out * into) + group * mu
    forward = first * out + second * into + group * mu
    backward = second * out + first * into + group * mu
    return np.array([[forward, shared, 0], [shared, backward, 0], [0, 0, group * rho]])


def pair_predictors(dense, params, pairs):
    eta, r = dense.predictors(params)
    i, j = np.transpose(pairs)
    return np.array([eta[i, j], eta[j, i], r[i, j]])


def delta_method(res, function):
    steps = 1e-5 * np.linalg.cholesky(res.cov_params()).T
    centre = function(res.params)
    return (np.array([function(res.params + step) - centre for step in steps]) ** 2).sum(axis=0) / 1e-10


def test_fitted_predictions_take_the_estimated_effects_as_given(dense, res):
    expected = dense.chances(res.params, fitted_effects(dense, res.params))
    assert_allclose(res.predict(dense.pairs, which="states"), expected, atol=1e-8)
    assert_allclose(res.predict(dense.pairs), expected[:, 1] + expected[:, 3], atol=1e-8)


def test_the_errors_of_fitted_predictions_include_those_of_the_effects(dense, res):
    def odds(params, effects):
        return logit(dense.chances(params, effects)[:6, 3])

    centre = fitted_effects(dense, res.params)
    _, loadings, _, _ = dense.states(res.params)
    chances = dense.chances(res.params, centre)[:6]
    others = np.einsum("ps,psd->pd", chances[:, :3], loadings[:6, :3]) / chances[:, :3].sum(axis=1, keepdims=True)
    slopes = (loadings[:6, 3] - others) @ dense.root(res.params)
    variance = np.einsum("pa,ab,pb->p", slopes, np.linalg.inv(dense.mode(res.params)[2]), slopes)
    variance += delta_method(res, lambda params: odds(params, fitted_effects(dense, params)))
    found = res.get_prediction(dense.pairs[:6], which="mutual")
    assert_allclose(found.se / (found.predicted * (1 - found.predicted)), np.sqrt(variance), rtol=1e-4)


def test_new_predictions_average_over_the_effects_with_the_errors_of_all_parameters(dense, res):
    pairs = dense.pairs[:3]

    def states(params):
        return averaged(pair_predictors(dense, params, pairs), fresh_covariance(params))

    assert_allclose(res.predict(pairs, which="states", effects="new").T, states(res.params), rtol=1e-5)
    variance = delta_method(res, lambda params: states(params)[1::2].sum(axis=0))
    assert_allclose(res.get_prediction(pairs, effects="new").se, np.sqrt(variance), rtol=1e-3)


def test_a_new_conditional_prediction_is_the_ratio_of_averages(dense, res):
    pair = next((i, j) for i, j in dense.pairs if dense.edges[j, i] == 1)
    _, _, backward, mutual = averaged(pair_predictors(dense, res.params, [pair]), fresh_covariance(res.params))
    assert_allclose(res.predict([pair], which="conditional", effects="new"), mutual / (backward + mutual), rtol=1e-5)


def test_a_new_node_has_fresh_effects_beside_the_fitted_ones_of_its_partner_and_group(dense, res):
    old = dense.nodes.iloc[[0]]
    twin = old.drop(columns="wave").assign(id=100).set_index("id")
    dyads = pd.DataFrame({"source": [100, 0], "target": [0, 100], "w": 0.0})
    own = replace(dense, w=0 * dense.w)
    sends, receives = res.node_effects.loc[0]
    on_mu, on_rho = res.group_effects.loc[old["room"].item()]
    known = np.array([[receives + on_mu], [sends + on_mu], [on_rho]])
    expected = averaged(pair_predictors(own, res.params, [(0, 0)]) + known, fresh_covariance(res.params, 1, 0, 0))
    found = res.get_prediction([(100, 0), (0, 100)], twin, dyads)
    assert_allclose(found.predicted, (expected[1:3] + expected[3]).ravel(), rtol=1e-5)
    assert (found.se > 0).all()


def test_new_nodes_in_a_new_group_are_predicted_from_their_covariates_alone(dense, res):
    i, j = dense.pairs[0]
    twins = dense.nodes.iloc[[i, j]].drop(columns="wave").assign(id=[100, 101], room=-1).set_index("id")
    dyads = pd.DataFrame({"source": [100, 101], "target": [101, 100], "w": [dense.w[i, j], dense.w[j, i]]})
    found = res.get_prediction([(100, 101)], twins, dyads).summary_frame()
    assert_allclose(found, res.get_prediction([(i, j)], effects="new").summary_frame())


def test_a_node_none_of_whose_edges_is_known_has_fresh_effects():
    edges = make_dense(1, (20,)).edges
    edges[:2] = edges[:, :2] = np.nan
    np.fill_diagonal(edges, 0)
    res = P2Model(edges).fit()
    assert_allclose(res.predict([(0, 1)]), res.predict([(0, 1)], effects="new"))
    assert_allclose(res.get_node_effects(bse=True).loc[0], [0, 0, *res.params[["sd.out", "sd.in"]]])


def test_top_edges_are_the_likeliest_absent_ones(dense, res):
    chances = res.predict()
    absent = chances[[dense.edges[pair] == 0 for pair in chances.index]]
    pd.testing.assert_series_equal(res.top_edges(5), absent.nlargest(5))


def test_marginal_effects_are_averaged_over_fresh_effects(dense, res):
    pairs = [dense.pairs[0], dense.pairs[40][::-1]]

    def effects(params):
        def outcomes(predictors):
            states = averaged(predictors, fresh_covariance(params), 0.65).mean(axis=1)
            return np.array([states[1] + states[3], states[3]])

        at = pair_predictors(dense, params, pairs)
        kind = dense.nodes["kind"].to_numpy()[np.transpose(pairs)]
        both = params["edge.same(kind)"] * np.array([[1], [1], [0]])
        different = at - both * (kind[0] == kind[1])
        step = np.array([[1e-3], [0], [0]])
        slope = params["out.x"] * (outcomes(at + step) - outcomes(at - step)) / 2e-3
        return np.column_stack([slope, outcomes(different + both) - outcomes(different)]).ravel()

    found = res.get_margeff(pairs=pairs)
    rows = list(itertools.product(["edge", "mutual"], ["out.x", "edge.same(kind)"]))
    assert_allclose(found.margeff[rows], effects(res.params), rtol=1e-3)
    assert_allclose(found.margeff_se[rows], np.sqrt(delta_method(res, effects)), rtol=2e-3)


def test_marginal_effects_on_the_mesh_equal_those_from_every_pair(monkeypatch):
    res = model_of(make_dense(1, (30,)), "out ~ x; edge ~ same(kind)").fit(approximation="laplace")
    visited = res.get_margeff().summary_frame()
    monkeypatch.setattr(_structured, "VISIT_ALL", 0)
    monkeypatch.setattr(_margins, "sum_over_all", None)
    assert_allclose(res.get_margeff().summary_frame(), visited, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("effects", ["fitted", "new"])
def test_draws_have_the_predicted_chances(dense, res, effects):
    rng = np.random.default_rng(0)
    draws = np.array([res.simulate(rng, effects=effects).to_scipy().toarray() for _ in range(150)])
    states = res.predict(which="states", effects=effects)
    sent = (states["forward"] + states["mutual"]).groupby("source").sum()
    totals = [
        (draws.sum(axis=2), sent.to_numpy()),
        ((draws * draws.swapaxes(1, 2)).sum(axis=(1, 2)), states["mutual"].sum()),
    ]
    for drawn, expected in totals:
        assert (np.abs(drawn.mean(axis=0) - expected) < 4 * drawn.std(axis=0) / np.sqrt(len(draws))).all()


def test_a_large_sparse_draw_has_the_variance_of_its_effects():
    n = 20_000
    model = P2Model(Network(pd.DataFrame({"source": [0], "target": [1]}), n))
    sd = 0.5
    sent = model.simulate([np.log(4 / n), 0, sd, 0, 0], seed=0).to_scipy().sum(axis=1)
    mean = 4 * np.exp(sd**2 / 2)  # the degrees are Poisson with log-normal means
    assert_allclose([sent.mean(), sent.var()], [mean, mean + mean**2 * np.expm1(sd**2)], rtol=0.06)


def test_fixed_edges_keep_their_values_in_predictions_and_draws():
    dense = make_dense(2, (18,), fixed=0.2)
    res = model_of(dense, "out ~ x").fit()
    pairs = np.argwhere(dense.fixed).tolist()
    for effects in ("fitted", "new"):
        found = res.get_prediction(pairs, effects=effects).summary_frame()
        assert_allclose(found["predicted"], dense.edges[dense.fixed])
        assert not found["se"].any()
        assert (res.simulate(0, effects=effects).to_scipy().toarray() == dense.edges)[dense.fixed].all()


def test_a_node_has_the_same_effects_in_every_wave():
    dense = make_dense(3, (7, 8), waves=3, movers=1)
    res = model_of(dense, group_effects="mu").fit()
    wave, node = dense.nodes["wave"], dense.nodes["id"]
    pairs = [(wave[i], node[i], node[j]) for i, j in dense.pairs]
    assert len(res.node_effects) == 15
    assert_allclose(
        res.predict(pairs, which="states"), dense.chances(res.params, fitted_effects(dense, res.params)), atol=1e-6
    )


def test_a_forecast_keeps_the_effects_and_simulation_runs_forward():
    dense = make_dense(4, (16,), waves=3)
    res = P2Model.from_formula("edge ~ lag(edge); recip ~ 0", network_of(dense)).fit()
    last = (dense.nodes["wave"] == 2).to_numpy()
    forecast = res.predict([(3, 0, 1)], nodes=dense.nodes[last].assign(wave=3))
    was_there = dense.edges[np.ix_(last, last)][0, 1]
    expected = res.params["mu"] + res.params["edge.lag(edge)"] * was_there
    assert_allclose(logit(forecast), expected + res.node_effects.loc[0, "out"] + res.node_effects.loc[1, "in"])
    refit = P2Model.from_formula("edge ~ lag(edge); recip ~ 0", res.simulate(0)).fit()
    assert np.corrcoef(refit.node_effects["out"], res.node_effects["out"])[0, 1] > 0.5


def test_the_bootstrap_draws_fresh_effects():
    truth = PARAMS.copy()
    truth["sd.out"] = 1.5
    res = model_of(make_dense(5, (25,), params=truth), "out ~ x", effects="out").fit()
    spread = res.bootstrap(25, seed=0).params.std()
    assert_allclose(spread["out.x"], res.bse["out.x"], rtol=0.4)


def test_gof_varies_more_over_fresh_effects(res):
    def spread(effects):
        table = res.gof(15, seed=0, effects=effects).summary_frame()
        return (table.iloc[:, 3] - table.iloc[:, 2]).sum()

    assert spread("new") > spread("fitted")


def test_an_unknown_choice_of_effects_is_refused(res):
    for call in (res.predict, res.get_prediction, res.top_edges, res.simulate, res.gof):
        with pytest.raises(DataError, match="'fitted' or 'new'"):
            call(effects="random")


def with_silent_nodes(share):
    """Nodes that send nothing make the effects far from normal."""
    rng = np.random.default_rng(0)
    n = 60
    edges = (rng.random((n, n)) < 0.15) * (1 - np.eye(n))
    edges[: int(share * n)] = 0
    return Network(edges, pd.DataFrame({"x": rng.normal(size=n)}))


def test_margins_warn_when_normal_effects_would_give_too_many_edges():
    network = with_silent_nodes(0.7)
    res = P2Model.from_formula("in ~ x", network, effects=["out"]).fit(approximation="laplace")
    ratio = res.predict(effects="new").sum() / network.n_edges
    assert ratio > 1.3
    with pytest.warns(DataWarning, match=f"about {ratio:.1f} times as many edges"):
        margins = res.get_margeff()
    assert "far from normal" in " ".join(margins.summary().as_text().split())


def test_the_count_of_fresh_edges_is_compared_over_the_known_free_edges_only():
    network = with_silent_nodes(0.0)
    edges = network.to_scipy().toarray()
    edges[:20] = np.nan
    edges[:, :20] = 0
    np.fill_diagonal(edges, 0)
    nodes = network.nodes.assign(open=np.arange(60) >= 20)
    res = P2Model.from_formula("in ~ x; recip ~ 0", edges, nodes, subset="receiver(open)").fit()
    assert "far from normal" not in " ".join(res.get_margeff().summary().as_text().split())
