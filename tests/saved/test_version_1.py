"""Files that the first release saved. Each must open, and give what the same work gives today."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p15models import BRModel, P1Model, P15Model

FORMULA = "out ~ center(age); in ~ tenure; edge ~ same(office); recip ~ same(office)"
PAIRS = [("e001", "e002"), ("e003", "e001")]


def saved(name):
    return pickle.loads((Path(__file__).parent / "version_1" / f"{name}.pickle").read_bytes())


def test_a_saved_network_has_its_nodes_and_edges():
    network = saved("network")
    assert network.n_nodes == 40
    assert list(network.nodes.columns) == list(saved("p15_model").network.nodes.columns)
    assert network.edges.equals(saved("p15_model").network.edges)


@pytest.mark.parametrize(
    ("name", "make_model"),
    [
        ("p15_fit", lambda network: P15Model.from_formula(FORMULA, network)),
        ("array_fit", lambda network: P15Model(network, exog_out=network.nodes[["age"]])),
        ("br_fit", BRModel),
        ("p1_fit", lambda network: P1Model.from_formula("edge ~ same(office)", network)),
    ],
)
def test_a_saved_fit_summarises_tests_predicts_and_simulates(name, make_model):
    old = saved(name)
    fresh = make_model(saved("network")).fit()
    assert_allclose(old.params, fresh.params, rtol=1e-7)
    assert_allclose(old.predict(PAIRS), fresh.predict(PAIRS), rtol=1e-7)
    assert_allclose(old.wald_test_terms().table.loc["rho", "statistic"], old.tvalues["rho"] ** 2)
    assert old.simulate(0).n_edges == fresh.simulate(0).n_edges
    assert f"{old.params['rho']:.4f}" in old.summary().as_text()


def test_a_saved_model_fits():
    assert_allclose(saved("p15_model").fit().params, saved("p15_fit").params, rtol=1e-7)


def test_saved_margins_and_predictions_keep_their_intervals():
    fit = saved("p15_fit")
    assert_allclose(saved("margins").summary_frame(), fit.get_margeff().summary_frame(), rtol=1e-6)
    assert_allclose(saved("prediction").summary_frame(), fit.get_prediction(PAIRS).summary_frame(), rtol=1e-6)
    assert "dy/dx" in saved("margins").summary().as_text()


def test_a_saved_bootstrap_keeps_its_draws_and_percentile_intervals():
    bootstrap = saved("bootstrap")
    assert_allclose(bootstrap.params, saved("p15_fit").bootstrap(5, seed=0).params, rtol=1e-6)
    assert_allclose(bootstrap.conf_int(), bootstrap.params.quantile([0.025, 0.975]).T)
    assert "0 of 5 draws" in bootstrap.summary().as_text()


def test_a_saved_fit_check_keeps_its_table():
    check = saved("gof")
    assert_frame_equal(check.table, saved("p15_fit").gof(5, seed=0).table)
    assert "5 simulated networks" in check.summary().as_text()
