"""Offsets and fixed edges, and the values that fixed edges can do without."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formula.panels import Panel, Wave, check
from formula.tables import Tables
from numpy.testing import assert_allclose
from scipy import sparse

from p15models import BRModel, Network, P15Model
from p15models._utils._pickling import dumps
from p15models.exceptions import DataError, FormulaError


def summary_of(results):
    return " ".join(str(results.summary()).split())


def logit_on(tables, cells, *columns):
    """statsmodels' fit to some cells of the matrix, on columns that broadcast to it."""
    design = [np.broadcast_to(column, cells.shape)[cells] for column in (1.0, *columns)]
    return sm.Logit(tables.A[cells], np.column_stack(design)).fit(disp=0, tol=1e-12)


def assert_same_fit(results, expected):
    assert_allclose(results.params, expected.params, atol=1e-8)
    assert_allclose(results.bse, expected.bse, rtol=1e-7)
    assert_allclose(results.llf, expected.llf, rtol=1e-10)


def test_an_offset_has_the_coefficient_one_in_every_equation():
    tables = Tables.random()
    x, y = tables.nodes[["x", "y"]].to_numpy().T
    w, d = (tables.dyads[name] for name in "wd")
    model = tables.model("out ~ offset(x) + y; in ~ offset(-np.log(y)); edge ~ offset(w); recip ~ offset(d / 2) + d")
    assert model.exog_names == ["mu", "out.y", "rho", "recip.d"]
    check(model, [Wave(tables.A, tables.linkable, [x, y], [-np.log(y)], [w], [d / 2, d])], offsets=[1, 3, 4, 6])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("out ~ I(2 * offset(x))", "whole term"),
        ("edge ~ sender(offset(x))", "whole term"),
        ("out ~ offset(x):y", "Multiply inside"),
        ("out ~ offset(office)", "gives labels"),
        ("out ~ offset(bs(x, df=4))", "gives 4 columns"),
        ("out ~ offset(x, y)", r"Write offset\(x\)"),
        ("out ~ offset(2)", "uses no column"),
        ("recip ~ offset(w)", "must be symmetric"),
    ],
)
def test_a_bad_offset_names_its_fault(formula, message):
    with pytest.raises(FormulaError, match=message):
        Tables.random().model(formula)


@pytest.mark.parametrize(
    ("subset", "is_free"),
    [
        ("sender(age) <= receiver(age)", lambda age, dyads: age[:, None] <= age),
        ("(absdiff(age) < 8)\n & ~kin", lambda age, dyads: (abs(age[:, None] - age) < 8) & ~dyads["kin"]),
        ("kin", lambda age, dyads: dyads["kin"]),
        ("sender(age > 30)", lambda age, dyads: age[:, None] > 30),
        ("1 - (reverse(w) > 0)", lambda age, dyads: dyads["w"].T <= 0),
    ],
)
@pytest.mark.parametrize("rooms", [None, [10, 14]])
def test_edges_outside_a_subset_are_held_at_their_observed_value(subset, is_free, rooms):
    tables = Tables.random(rooms=rooms)
    fixed = ~is_free(tables.nodes.age.to_numpy(), tables.dyads)
    wave = Wave(tables.A, tables.linkable, [tables.nodes.x], edge=[tables.dyads["w"]], fixed=fixed)
    check(tables.model("out ~ x; edge ~ w", subset=subset), [wave])


def test_a_subset_a_transition_and_the_networks_own_fixed_edges_combine():
    panel = Panel.random()
    own = (panel.w > 1) & panel.linkable(0)
    network = panel.network(fixed=panel.listed(own))
    model = P15Model.from_formula("out ~ x", network, subset="lag(w) < 1", transition="formation")
    waves = []
    for t in (1, 2, 3):
        fixed = own[t] | (panel.w[t - 1] >= 1) | (panel.A[t - 1] == 1)
        waves.append(Wave(np.maximum(panel.A[t], panel.A[t - 1]), panel.linkable(t), [panel.x[t]], fixed=fixed))
    check(model, waves)


@pytest.mark.parametrize("subset", ["sender(age) <= receiver(age)", "~kin", "same(office) | kin"])
def test_a_subset_on_node_classes_or_a_sparse_list_keeps_the_series(subset):
    tables = Tables.random(n=420, density=0.01)
    tables.dyads = {"kin": sparse.csr_array(tables.dyads["kin"])}
    series, tiles = (tables.model("out ~ x", subset=subset, engine=engine) for engine in ("series", "tiles"))
    assert_allclose(series.loglike([-5, 0.3, 1]), tiles.loglike([-5, 0.3, 1]), rtol=1e-10)


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (np.ones((24, 24), bool), "in a string.*use fixed="),
        ("", "one pair expression"),
        ("age > 30", r"subset= uses 'age', which is a node column.*sender\(age\)"),
        ("w", "true or false.*comparison"),
        ("absdiff(age) // 5", "true or false.*comparison"),
        ("sender(office)", "gives labels"),
        ("kin and same(team)", "Write & for and"),
        ("0 < w < 1", "Write & for and"),
        ("w > w.mean()", "depends on the other pairs"),
        ("offset(kin)", "whole term"),
    ],
    ids=str,
)
def test_a_bad_subset_names_its_fault(subset, message):
    with pytest.raises(FormulaError, match=message):
        Tables.random().model("out ~ x", subset=subset)


def test_a_gap_in_a_subset_is_a_missing_value():
    tables = Tables.random()
    tables.dyads["w"][2, 5] = np.nan
    tables.nodes.loc[7, "x"] = np.nan
    with pytest.raises(DataError, match=r"column 'w' of dyads .* 1 pair"):
        tables.model("out ~ y", subset="w > 0")
    tables.linkable[[2, 5], [5, 2]] = False
    wave = Wave(tables.A, tables.linkable, [tables.nodes.x], fixed=~(tables.dyads["w"] > 0))
    check(tables.model("out ~ x", subset="w > 0", missing="drop"), [wave])


MEMBERSHIP = "sender(is_person) & ~receiver(is_person)"


@pytest.fixture
def two_mode():
    """15 people and 25 clubs. People have x, clubs have y, and only a person and a club have w."""
    tables = Tables.random(n=40)
    is_person = np.arange(40) < 15
    tables.linkable = np.outer(is_person, ~is_person)
    tables.A *= tables.linkable
    nodes = tables.nodes
    tables.nodes = pd.DataFrame({"is_person": is_person, "x": nodes.x[is_person], "y": nodes.y[~is_person]})
    tables.dyads = {"w": np.where(tables.linkable, tables.dyads["w"], np.nan)}
    return tables


def test_two_mode_data_give_the_logit_on_their_cells_with_each_modes_own_covariates(two_mode):
    formula = "out ~ x; in ~ center(y); edge ~ w + sender(x):receiver(y) + I(w > 0); recip ~ 0"
    x = two_mode.nodes.x.to_numpy()[:, None]
    y = two_mode.nodes.y.to_numpy()
    w = two_mode.dyads["w"]
    results = two_mode.model(formula, subset=MEMBERSHIP).fit()
    expected = logit_on(two_mode, two_mode.linkable, x, y - np.nanmean(y), w, x * y, w > 0)
    assert_same_fit(results, expected)
    assert results.nobs == 15 * 25
    predicted = results.predict().unstack().to_numpy()
    assert_allclose(predicted[two_mode.linkable], expected.predict())
    assert np.nansum(predicted[~two_mode.linkable]) == 0


def test_a_design_with_fixed_edges_and_fillers_can_be_sent_to_a_cluster(two_mode):
    design = two_mode.model("edge ~ np.exp(w); recip ~ 0", subset=MEMBERSHIP)._estimator.data.spec.design
    sent = pickle.loads(dumps(design))
    i, j = np.nonzero(~np.eye(40, dtype=bool))
    assert np.array_equal(sent.fixed.is_fixed(i, j), ~two_mode.linkable[i, j])
    assert np.array_equal(sent.edge.values(i, j), design.edge.values(i, j))


def test_a_new_club_needs_no_value_that_only_people_have(two_mode):
    results = two_mode.model("out ~ x; in ~ y; recip ~ 0", subset=MEMBERSHIP).fit()
    club = pd.DataFrame({"is_person": False, "y": two_mode.nodes.y[39]}, index=[40])
    new, twin, back = results.predict([(0, 40), (0, 39), (40, 0)], nodes=club)
    assert new == pytest.approx(twin)
    assert back == 0
    with pytest.raises(DataError, match="column 'x' of nodes .* 1 node: 40"):
        results.predict([(40, 39)], nodes=club.assign(is_person=True))


def test_a_value_that_a_free_edge_needs_is_still_required(two_mode):
    two_mode.nodes.loc[3, "x"] = np.nan
    two_mode.dyads["w"][4, 20] = np.nan
    with pytest.raises(DataError, match="column 'x' of nodes .* 1 node: 3"):
        two_mode.model("out ~ x; recip ~ 0", subset=MEMBERSHIP)
    with pytest.raises(DataError, match=r"column 'w' of dyads .* 1 pair: \(4, 20\)"):
        two_mode.model("edge ~ w; recip ~ 0", subset=MEMBERSHIP)


def test_the_summary_counts_only_the_edges_that_a_missing_value_really_costs(two_mode):
    two_mode.nodes.loc[3, "x"] = np.nan
    results = two_mode.model("out ~ x; in ~ y; recip ~ 0", subset=MEMBERSHIP, missing="drop").fit()
    assert "1 node (in 39 pairs)" in summary_of(results)  # person 3 has no y either, so nothing is left of them
    assert "left out" not in summary_of(results)
    results = two_mode.model("out ~ x; recip ~ 0", subset=MEMBERSHIP, missing="drop").fit()
    assert "the 25 possible edges from 1 node were left out" in summary_of(results)


def test_one_free_edge_among_hundreds_is_enough_to_require_a_value():
    tables = Tables.random(n=420, density=0.01)
    tables.dyads = {"barred": np.zeros((420, 420), bool)}
    tables.dyads["barred"][[5, 6]] = True
    tables.dyads["barred"][5, 100] = False
    tables.nodes.loc[[5, 6], "x"] = np.nan
    with pytest.raises(DataError, match=r"1 node: 5\."):
        tables.model("out ~ x", subset="~barred")


def test_two_mode_data_have_no_reciprocity_to_estimate(two_mode):
    with pytest.raises(ValueError, match="no reciprocity to estimate.*recip ~ 0"):
        BRModel(two_mode.network, subset=MEMBERSHIP).fit()


def test_a_term_may_be_undefined_outside_the_subset():
    tables = Tables.random()
    w = tables.dyads["w"]
    model = tables.model("edge ~ pd.cut(w, [0, 1, 9]) + np.log(w)", subset="w > 0")
    check(model, [Wave(tables.A, tables.linkable, edge=[w > 1, np.log(abs(w))], fixed=w <= 0)])


def test_a_fixed_and_unknown_edge_is_a_missing_value_for_its_free_reverse():
    tables = Tables.random()
    age = tables.nodes.age.to_numpy()
    fixed = age[:, None] > age
    i, j = np.argwhere(fixed)[0]
    tables.A[i, j] = np.nan
    subset = "sender(age) <= receiver(age)"
    with pytest.raises(DataError, match=rf"both fixed and unknown for 1 pair: \({i}, {j}\).*as absent.*'drop'"):
        tables.model("out ~ x", subset=subset)
    model = tables.model("out ~ x", subset=subset, missing="drop")
    tables.linkable[[i, j], [j, i]] = False
    check(model, [Wave(tables.A, tables.linkable, [tables.nodes.x], fixed=fixed)])


def test_a_fixed_and_unknown_edge_stays_unknown_where_its_value_does_not_matter(two_mode):
    two_mode.A[0] = np.nan
    results = two_mode.model("in ~ y; recip ~ 0", subset=MEMBERSHIP).fit()
    assert_same_fit(results, logit_on(two_mode, two_mode.linkable & ~np.isnan(two_mode.A), two_mode.nodes.y))
    assert "The value of 14 fixed edges is unknown" in summary_of(results)
    with pytest.warns(UserWarning, match="NaN"):
        unknown, absent = results.predict([(0, 1), (1, 0)])
    assert np.isnan(unknown)
    assert absent == 0


@pytest.mark.parametrize("responded", [True, False])
def test_without_reciprocity_a_missing_value_costs_only_the_edges_that_need_it(responded):
    tables = Tables.random(n=40)
    tables.nodes.loc[:9, "x"] = np.nan
    tables.nodes.loc[9:12, "y"] = np.nan
    if not responded:
        tables.A[:10] = np.nan
    x = tables.nodes.x.to_numpy()[:, None]
    y = tables.nodes.y.to_numpy()
    w = tables.dyads["w"]
    cells = tables.linkable & ~np.isnan(x + y)
    formula = "out ~ x; in ~ y; edge ~ w:sender(x); recip ~ 0"
    with pytest.raises(DataError, match="missing='drop' to leave out the edges that need it"):
        tables.model(formula)
    results = tables.model(formula, missing="drop").fit()
    assert_same_fit(results, logit_on(tables, cells, x, y, w * x))
    assert "the 342 possible edges from 9 nodes were left out" in summary_of(results)
    assert "the 114 possible edges to 3 nodes were left out" in summary_of(results)
    assert "1 node (in 39 pairs)" in summary_of(results)


def test_a_node_whose_value_is_supplied_later_has_its_edges_predicted():
    tables = Tables.random()
    tables.nodes.loc[[0, 1], "x"] = np.nan
    results = tables.model("out ~ x; recip ~ 0", missing="drop").fit()
    supplied, twin, held = results.predict([(0, 5), (2, 5), (1, 5)], nodes=tables.nodes.loc[[2]].set_axis([0]))
    assert supplied == pytest.approx(twin)
    assert held == tables.A[1, 5]


@pytest.mark.parametrize("formula", ["out ~ x", "out ~ x; edge ~ absdiff(x); recip ~ 0", "out ~ x; in ~ x; recip ~ 0"])
def test_the_whole_node_goes_where_both_of_its_directions_need_the_value(formula):
    tables = Tables.random()
    tables.nodes.loc[0, "x"] = np.nan
    rest = Network(tables.A[1:, 1:], tables.nodes.iloc[1:].reset_index(drop=True))
    assert_same_fit(tables.model(formula, missing="drop").fit(), P15Model.from_formula(formula, rest).fit())
