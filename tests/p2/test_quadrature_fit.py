"""Whole fits by quadrature: against Monte Carlo and the truth, the choice of "auto", and what comes after a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from p2.p2_cases import model_of
from p2.p2_oracle import make_dense
from statsmodels.api import load
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from benchmarks.quadrature_exact import exact_estimate
from benchmarks.quadrature_networks import FORMULA, population
from p15models import Network, P2Model, P15Model, datasets
from p15models.exceptions import DataError, SeparationError, SlowFitWarning
from p15models.likelihood import _prepared_design


def drawn(n, degree, sd=(0.8, 1.0), groups=1, **changes):
    source, truth = population(n, degree, sd, groups)
    truth.update(changes)
    return P2Model.from_formula(FORMULA, source.simulate(truth, seed=1)), truth


def notes_of(res):
    return " ".join(res.summary().extra_txt.split())


@pytest.fixture(scope="module")
def sparse():
    return drawn(120, 2.5)[0].fit()


@pytest.fixture(scope="module")
def classes():
    return drawn(200, 8, groups=10)[0].fit()


@pytest.mark.parametrize(("name", "groups"), [("sparse", 1), ("classes", 10)])
def test_it_is_within_a_fifth_of_a_standard_error_of_monte_carlo_where_laplace_is_not(name, groups, request):
    res = request.getfixturevalue(name)
    exact, _ = exact_estimate(res.model.network, groups, res)
    laplace = res.model.fit(approximation="laplace")

    assert res.approximation == "quadrature"
    assert ((res.params - exact) / res.bse).abs().max() < 0.2 < ((laplace.params - exact) / res.bse).abs().max()
    assert "may move" not in notes_of(res)
    assert 'approximation="quadrature" is more accurate' in notes_of(laplace)


@pytest.mark.parametrize(("n", "degree", "sd"), [(3000, 3, (0.8, 1.0)), (3000, 5, (2.2, 2.0)), (300, 4, (2.5, 2.5))])
def test_it_finds_the_truth_with_hubs_and_with_many_isolates(n, degree, sd):
    model, truth = drawn(n, degree, sd, rho=2.5)
    res = model.fit()
    assert res.converged
    assert ((res.params - truth) / res.bse).abs().max() < 3.5
    assert ("can be rough" in notes_of(res)) == (sd[0] > 2)


def test_auto_keeps_laplace_for_a_small_network_for_group_effects_and_for_reml(classes):
    multilevel = P2Model.from_formula(FORMULA, classes.model.network, group_effects="mu").fit()
    assert P2Model(datasets.load_sampson()).fit().approximation == "laplace"
    assert classes.model.fit(reml=True).approximation == "laplace"
    assert multilevel.approximation == "laplace"
    assert "may move" in notes_of(multilevel)
    assert "more accurate" not in notes_of(multilevel)


def test_many_tiny_groups_get_a_note_of_the_quadratures_error():
    assert "the quadrature may move" in notes_of(drawn(800, 3, groups=100)[0].fit())


@pytest.mark.parametrize(
    ("sizes", "model_keywords", "fit_keywords", "message"),
    [
        ((8, 8), {"group_effects": "mu"}, {}, "no group effects"),
        ((2,) * 40, {}, {}, "two nodes that make up a whole group"),
        ((16,), {}, {"reml": True}, "no REML"),
    ],
)
def test_what_it_cannot_fit_is_refused_with_the_way_out(sizes, model_keywords, fit_keywords, message):
    model = model_of(make_dense(5, sizes), "recip ~ 1", **model_keywords)
    with pytest.raises(DataError, match=f"{message}.*approximation='laplace'"):
        model.fit(approximation="quadrature", **fit_keywords)


def test_a_diverging_standard_deviation_is_named():
    all_or_nothing = np.repeat(np.arange(12)[:, None] % 2, 12, axis=1) * (1 - np.eye(12))
    with pytest.raises(SeparationError, match="sd.out goes to"):
        P2Model.from_formula("recip ~ 0", all_or_nothing, effects="out").fit(approximation="quadrature")


@pytest.mark.parametrize(
    "options",
    [{"unknown": 0.1}, {"fixed": 0.15}, {"waves": 2}, {"sizes": (20, 20), "waves": 2, "movers": 3, "unknown": 0.05}],
    ids=["unknown", "fixed", "waves", "all"],
)
def test_it_agrees_with_laplace_where_nodes_have_many_edges(options):
    model = model_of(make_dense(2, **{"sizes": (40,), **options}), "out ~ x; in ~ offset(y / 4); edge ~ w")
    laplace = model.fit(approximation="laplace")
    res = model.fit(approximation="quadrature")
    assert ((res.params - laplace.params) / laplace.bse).abs().max() < 0.2
    assert_allclose(res.bse, laplace.bse, rtol=0.05)
    # One gives the means of the effects and the other their modes.
    effect_errors = laplace.get_node_effects(bse=True)[["out_se", "in_se"]].to_numpy()
    assert ((res.node_effects - laplace.node_effects) / effect_errors).abs().max(axis=None) < 1 / 3
    assert_allclose(res.predict(), laplace.predict(), atol=0.03)


def test_a_constraint_equals_an_offset(sparse):
    held = sparse.model.fit_constrained("out.x = 0.3")
    offset = P2Model.from_formula("out ~ offset(0.3 * x); in ~ y; edge ~ same(g)", sparse.model.network).fit()
    assert held.approximation == "quadrature"
    assert_allclose(held.params.drop("out.x"), offset.params, atol=0.005)
    assert_allclose(held.bse.drop("out.x"), offset.bse, rtol=0.01)


def test_the_tiles_on_two_threads_give_the_same_fit(sparse):
    res = P2Model.from_formula(FORMULA, sparse.model.network, engine="tiles", n_jobs=2).fit()
    assert_allclose(res.params, sparse.params, atol=1e-4)
    assert_allclose(res.bse, sparse.bse, rtol=1e-3)


def test_a_design_without_structure_warns_of_its_cost_and_runs_on_a_cluster(monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    network = drawn(40, 8)[0].network
    formula = "edge ~ w"
    network = Network(network.edges, network.nodes, {"w": np.random.default_rng(0).normal(size=(40, 40))})
    with monkeypatch.context() as patch, pytest.warns(SlowFitWarning, match=r"w.*forces O\(n\^2\) work"):
        patch.setattr(_prepared_design, "SLOW_SECONDS", 0.01)
        expected = P2Model.from_formula(formula, network).fit(approximation="quadrature")
    cluster = distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None, silence_logs=100
    )
    with cluster, distributed.Client(cluster) as client:
        found = P2Model.from_formula(formula, network, client=client).fit(approximation="quadrature")
    assert_allclose(found.params, expected.params, atol=1e-8)


def test_a_fit_that_stops_early_names_the_other_approximation(sparse):
    with pytest.warns(ConvergenceWarning):
        res = sparse.model.fit(maxiter=1)
    assert 'approximation="laplace" may converge' in notes_of(res)


def test_the_models_likelihood_is_the_one_that_the_fit_maximised(sparse):
    model = sparse.model
    assert_allclose(model.loglike(sparse.params), sparse.llf, atol=0.02)
    assert np.abs(model.score(sparse.params) * sparse.bse).max() < 0.02


def test_cluster_errors_are_near_laplaces(classes):
    options = {"cov_type": "cluster", "cov_kwds": {"correction": "jackknife"}}
    res = classes.model.fit(**options)
    assert_allclose(res.bse[:5], classes.model.fit(approximation="laplace", **options).bse[:5], rtol=0.15)


def test_the_errors_of_effects_and_predictions_are_near_laplaces(sparse):
    laplace = sparse.model.fit(approximation="laplace")
    errors = [res.get_node_effects(bse=True)[["out_se", "in_se"]] for res in (sparse, laplace)]
    predictions = [res.get_prediction([(0, 1), (2, 3)], effects="new").summary_frame() for res in (sparse, laplace)]
    assert_allclose(*errors, rtol=0.25)
    assert_allclose(*predictions, rtol=0.15)


def test_a_saved_fit_gives_the_same_answers(sparse, tmp_path):
    sparse.save(tmp_path / "fit.pickle")
    opened = load(tmp_path / "fit.pickle")
    assert opened.approximation == "quadrature"
    pd.testing.assert_frame_equal(opened.get_node_effects(bse=True), sparse.get_node_effects(bse=True))
    pd.testing.assert_series_equal(opened.get_margeff().margeff, sparse.get_margeff().margeff)


def test_draws_the_bootstrap_and_the_likelihood_ratio_work(sparse):
    plain = P15Model.from_formula(FORMULA, sparse.model.network).fit()
    assert isinstance(sparse.simulate(seed=0), Network)
    assert sparse.bootstrap(3, seed=0, progress=False).n_failed == 0
    assert sparse.compare_lr_test(plain)[1] < 1e-6
