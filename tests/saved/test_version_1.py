"""Files that the first release saved. Each must open, and give what the same work gives today."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p15models import BRModel, P1Model, P15Model, datasets
from p15models.exceptions import DataError, FormulaError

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


def test_a_saved_fit_has_the_equations_and_terms_that_its_format_left_to_the_names():
    fresh = P15Model.from_formula(FORMULA, saved("network"))
    assert saved("p15_fit")._estimator.description.layout == fresh._estimator.description.layout


def test_a_fit_that_dropped_a_whole_node_still_does_also_when_saved_again():
    old = saved("changed_meanings")["dropped"]
    firm = datasets.make_firm(30)
    others = firm.edges[(firm.edges != "e001").all(axis=1)]
    fresh = P15Model.from_formula("out ~ age; recip ~ 0", others, firm.nodes.drop("e001")).fit()
    assert_allclose(old.model.loglike(old.params), fresh.llf)
    again = pickle.loads(pickle.dumps(old))
    assert_allclose(again.predict(), fresh.predict(), rtol=1e-7)


def test_a_fit_whose_term_has_been_corrected_shows_its_estimates_but_does_not_predict():
    """The first release fitted w under the name w.T."""
    old = saved("changed_meanings")["transposed"]
    assert f"{old.params['edge.w.T']:.4f}" in old.summary().as_text()
    with pytest.raises((DataError, FormulaError), match="no longer gives|reverse"):
        old.predict()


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
