"""lag(), shared_partners(), wave, group_size and transitions equal the same columns written out for each wave."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formula.panels import Panel, Wave, check, two_paths
from formula.tables import Tables
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logit

from p15models import Network, P15Model
from p15models._utils import _size_limits
from p15models.exceptions import DataError, DataWarning, FormulaError, LimitError
from p15models.pairs._runner import Runner

KINDS = {
    "closed": {},
    "open": {"turnover": 0.2},
    "rooms": {"rooms": 2, "n": 24, "turnover": 0.1},
    "moving": {"rooms": 2, "n": 24, "turnover": 0.1, "moving": True},
}


@pytest.fixture(params=list(KINDS))
def panel(request):
    return Panel.random(**KINDS[request.param])


def summary_of(model):
    return " ".join(str(model.fit().summary()).split())


def test_lagged_edges_their_reverse_and_their_shared_partners(panel):
    formula = """
        in ~ lag(x)
        edge ~ lag(edge) + reverse(lag(edge)) + shared_partners(lag(edge)) + lag(reverse(shared_partners(edge)))
        recip ~ lag(edge):lag(reverse(edge))
    """
    waves = []
    for t in (1, 2, 3):
        last = panel.A[t - 1]
        edge = [last, last.T, last @ last, (last @ last).T]
        waves.append(Wave(panel.A[t], panel.linkable(t, t - 1), [], [panel.x[t - 1]], edge, [last * last.T]))
    check(panel.model(formula, missing="drop"), waves)


def test_a_longer_lag_needs_only_the_waves_that_it_reads(panel):
    model = panel.model(
        "out ~ I(x - lag(x, k=2)); edge ~ lag(lag(edge)) + lag(absdiff(x), k)", {"k": 2}, missing="drop"
    )
    waves = []
    for t in (2, 3):
        x = panel.x[t - 2]
        edge = [panel.A[t - 2], abs(x[:, None] - x)]
        waves.append(Wave(panel.A[t], panel.linkable(t, t - 2), out=[panel.x[t] - x], edge=edge))
    check(model, waves)


def test_a_lagged_dyad_column_is_missing_for_pairs_that_could_not_link_then(panel):
    waves = []
    for t in (1, 2, 3):
        last = np.where(panel.linkable(t - 1), panel.w[t - 1], np.nan)
        waves.append(Wave(panel.A[t], panel.linkable(t, t - 1), edge=[panel.w[t], last, last.T]))
    check(panel.model("edge ~ w + lag(w) + reverse(lag(w))", missing="drop"), waves)


def test_shared_partners_of_an_expression(panel):
    formula = """
        edge ~ shared_partners(lag(edge) | reverse(lag(edge))) + shared_partners(w > 1)
             + shared_partners(lag(edge) & same(kind))
    """
    kind = np.arange(panel.A.shape[1]) % 3
    waves = []
    for t in (1, 2, 3):
        either = np.maximum(panel.A[t - 1], panel.A[t - 1].T)
        close = 1.0 * (panel.w[t] > 1) * panel.linkable(t)
        alike = panel.A[t - 1] * (kind[:, None] == kind) * panel.linkable(t, t - 1)
        waves.append(Wave(panel.A[t], panel.linkable(t, t - 1), edge=[m @ m for m in (either, close, alike)]))
    check(panel.model(formula, missing="drop"), waves)


def test_wave_and_group_size_work_in_all_four_equations(panel):
    formula = "out ~ I(wave - 2000); in ~ group_size; edge ~ C(wave) + np.log(group_size); recip ~ year + group_size"
    waves = []
    for t, year in enumerate(panel.years):
        size = panel.size(t)
        edge = [t == 1, t == 2, t == 3, np.log(size)[:, None]]
        waves.append(Wave(panel.A[t], panel.linkable(t), [year - 2000], [size], edge, [year, size[:, None]]))
    model = panel.model(formula)
    assert model.exog_names[3:6] == [f"edge.C(wave)[T.{year}]" for year in (2002, 2003, 2004)]
    check(model, waves)


def test_the_levels_of_wave_are_the_modelled_waves_in_their_order():
    panel = Panel.random()
    panel.years = ("w8", "w9", "w10", "w11")
    names = panel.model("edge ~ wave + lag(edge); recip ~ I(wave > 'w9')").exog_names
    assert names == ["mu", "edge.wave[T.w10]", "edge.wave[T.w11]", "edge.lag(edge)", "rho", "recip.I(wave > 'w9')"]


@pytest.mark.parametrize("transition", ["formation", "persistence"])
def test_a_transition_models_the_union_or_the_intersection_with_the_last_wave(panel, transition):
    panel.A[1, 2] = np.nan  # a non-respondent, whose edges are unknown in one wave and whose lags are in the next
    waves = []
    for t in (1, 2, 3):
        last = panel.A[t - 1]
        linkable = panel.linkable(t, t - 1) & ~(np.isnan(last + last.T) & panel.linkable(t - 1))
        last = np.where(panel.linkable(t - 1), last, 0)
        fixed = last == (transition == "formation")
        outcome = np.where(fixed, last, panel.A[t])
        waves.append(Wave(outcome, linkable, out=[panel.x[t]], edge=[panel.w[t]], fixed=fixed))
    check(panel.model("out ~ x; edge ~ w", transition=transition, missing="drop"), waves)


def test_an_unknown_earlier_edge_is_a_missing_value():
    panel = Panel.random()
    panel.A[1, 2, 5] = np.nan
    with pytest.raises(DataError, match=r"lag\(edge\) is unknown for 1 pair: \(\(2003, 2\), \(2003, 5\)\).*'drop'"):
        panel.model("edge ~ lag(edge)")
    with pytest.raises(DataError, match=r"shared_partners\(lag\(edge\)\) rests on unknown ties"):
        panel.model("edge ~ shared_partners(lag(edge))")
    waves = [Wave(panel.A[t], panel.linkable(t), edge=[panel.A[t - 1], two_paths(panel.A[t - 1])]) for t in (1, 2, 3)]
    check(panel.model("edge ~ lag(edge) + shared_partners(lag(edge))", missing="drop"), waves)


@pytest.mark.parametrize("formula", ["out ~ lag(x)", "edge ~ lag(edge)", "edge ~ shared_partners(lag(edge))"])
def test_a_node_that_joins_is_named_and_never_given_a_zero(formula):
    panel = Panel.random()
    panel.present[:2, 7] = False
    with pytest.raises(DataError, match=r"has no row for 1 node: \(2003, 7\)\. .*add their rows.*missing='drop'"):
        panel.model(formula)


def test_a_forecast_reads_the_last_wave_and_leaves_out_a_node_that_joins():
    panel = Panel.random()
    model = panel.model("out ~ I(x - lag(x)); edge ~ wave + shared_partners(lag(edge)); recip ~ 0", missing="drop")
    x = np.linspace(-1, 1, 17)
    nodes = pd.DataFrame({"year": 2005, "id": np.arange(17), "x": x})
    forecast = model.predict([-201, 0.5, 0.1, 0.3], nodes=nodes).loc[2005]
    expected = -0.5 + 0.5 * (x[:16] - panel.x[3])[:, None] + 0.3 * panel.A[3] @ panel.A[3]
    assert_allclose(logit(forecast), expected[panel.linkable(3)], atol=1e-10)


@pytest.mark.parametrize(
    "options", [{"formula": "edge ~ lag(edge)"}, {"formula": "out ~ x", "transition": "formation"}]
)
def test_a_forecast_never_takes_an_unknown_last_edge_for_absent(options):
    panel = Panel.random()
    panel.A[3, 2, 5] = np.nan
    nodes = pd.DataFrame({"year": 2005, "id": np.arange(16), "x": 0.0})
    with pytest.raises(DataError, match=r"2005"):
        panel.model(**options).predict([-1, 1, 1], [(2005, 2, 5)], nodes=nodes)


def test_a_saved_fit_keeps_its_lags_subset_and_transition():
    panel = Panel.random(turnover=0.1)
    formula = "out ~ lag(x, k); edge ~ reverse(lag(edge)) + offset(np.log(group_size))"
    results = panel.model(formula, {"k": 1}, subset="sender(kind) != 0", transition="formation", missing="drop").fit()
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(results)).predict(), results.predict())


def test_groups_of_several_sizes_recover_the_papers_a_and_b():
    rng = np.random.default_rng(0)
    a = 0.8
    b = 1.1
    groups = []
    for n in np.repeat([20, 40, 80, 160], 10):
        weights = np.array([1, n**-a, n**-a, n**-b])
        states = np.triu(rng.choice(4, (n, n), p=weights / weights.sum()), 1)
        groups.append(states % 2 + states.T // 2)
    model = P15Model.from_formula("edge ~ np.log(group_size); recip ~ np.log(group_size)", Network.from_groups(groups))
    test = model.fit().t_test([[0, -1, 0, 0], [0, -2, 0, -1]])
    assert (test.sd < 0.06).all()
    assert (abs(test.effect - [a, b]) < 3 * test.sd).all()


def test_a_node_that_is_dropped_from_one_wave_still_supplies_the_next_with_its_past():
    panel = Panel.random()
    panel.x[1, 4] = np.nan
    panel.x[0] = np.nan  # a wave that is not modelled needs no covariates
    model = panel.model("out ~ x; edge ~ lag(edge) + shared_partners(lag(edge)) + group_size:sender(x)", missing="drop")
    waves = []
    for t in (1, 2, 3):
        last = panel.A[t - 1]
        edge = [last, last @ last, 16 * panel.x[t][:, None]]
        waves.append(Wave(panel.A[t], panel.linkable(t), out=[panel.x[t]], edge=edge))
    check(model, waves)
    assert model.nobs == 2 * 120 + 105


def test_the_summary_says_which_waves_were_only_the_past():
    assert "first waves (2001, 2002) served only as the past" in summary_of(Panel.random().model("edge ~ lag(edge, 2)"))


def test_group_size_and_shared_partners_count_dropped_nodes_without_waves_too():
    tables = Tables.random(rooms=[10, 14])
    tables.nodes.loc[3, "x"] = np.nan
    kin = 1.0 * tables.dyads["kin"]
    size = tables.nodes.groupby("room").room.transform("size").to_numpy()
    model = tables.model("out ~ x; edge ~ shared_partners(kin); recip ~ group_size", missing="drop")
    check(model, [Wave(tables.A, tables.linkable, [tables.nodes.x], [], [kin @ kin], [size[:, None]])])
    params = np.full(5, 0.1)
    assert_allclose(model.predict(params, nodes=tables.nodes.iloc[:1]), model.predict(params))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("edge ~ edge", r"Write lag\(edge\)"),
        ("edge ~ shared_partners(edge)", r"Write lag\(edge\)"),
        ("out ~ lag(edge)", "value for each pair"),
        ("out ~ shared_partners(lag(edge))", "belong in the edge or recip"),
        ("edge ~ lag(edge, 4)", "looks 4 waves back, but the network has only 4"),
        ("edge ~ lag(edge, 0)", "whole number from 1"),
        ("edge ~ lag(edge, -1)", "whole number from 1"),
        ("edge ~ lag(edge, 1.5)", "whole number from 1"),
        ("edge ~ lag(edge, n=1)", r"Write lag\(x, k=1\)"),
        ("edge ~ lag(x)", "node column"),
        ("edge ~ shared_partners(w)", "true or false.*as in w > 0"),
        ("recip ~ lag(edge)", r"I\(lag\(edge\) \* reverse\(lag\(edge\)\)\)"),
    ],
)
def test_a_bad_formula_for_waves_names_its_fault(formula, message):
    with pytest.raises(FormulaError, match=message):
        Panel.random().model(formula)


@pytest.mark.parametrize("formula", ["out ~ lag(x)", "edge ~ lag(edge)", "edge ~ C(wave)", "edge ~ reverse(edge)"])
def test_without_waves_the_message_says_how_to_give_them(formula):
    with pytest.raises(FormulaError, match="waves="):
        Tables.random().model(formula)


def test_a_transition_depends_on_earlier_edges_without_explaining_by_them():
    panel = Panel.random()
    transition = panel.model("out ~ lag(x)", transition="formation")._estimator.data.spec
    closure = panel.model("edge ~ shared_partners(lag(edge))")._estimator.data.spec
    assert (transition.depends_on_edges, transition.explains_by_edges) == (True, False)
    assert (closure.depends_on_edges, closure.explains_by_edges) == (True, True)


def test_a_bad_transition_is_refused():
    with pytest.raises(DataError, match="waves="):
        Tables.random().model("out ~ x", transition="formation")
    with pytest.raises(DataError, match="'formation' or 'persistence'"):
        Panel.random().model("out ~ x", transition="dissolution")


def test_an_earlier_group_size_is_no_value_of_a_pair_if_nodes_moved():
    panel = Panel.random(rooms=2, n=25, moving=True)
    with pytest.raises(FormulaError, match=r"sender\(lag\(group_size\)\)"):
        panel.model("edge ~ lag(group_size)")
    waves = [Wave(panel.A[t], panel.linkable(t), edge=[panel.size(t - 1)[:, None]]) for t in (1, 2, 3)]
    check(panel.model("edge ~ sender(lag(group_size))"), waves)


def test_columns_with_the_new_names_keep_their_meaning():
    tables = Tables.random(rooms=[10, 14])
    nodes = tables.nodes.rename(columns={"x": "wave", "y": "group_size", "age": "offset"})
    dyads = {"edge": tables.dyads["w"], "lag": tables.dyads["d"]}
    network = Network(tables.A, nodes, dyads, groups="room")
    model = P15Model.from_formula("out ~ wave + group_size + offset; edge ~ edge + lag", network)
    tables.check(model, "out ~ x + y + age; edge ~ w + d", same_names=False)


@pytest.mark.parametrize("name", ["lag", "reverse", "offset", "shared_partners", "wave", "group_size"])
def test_the_callers_functions_with_the_new_names_keep_their_meaning(name):
    tables = Tables.random()
    model = tables.model(f"out ~ {name}(x); edge ~ {name}(w)", {name: np.tanh})
    tables.check(model, "out ~ np.tanh(x); edge ~ np.tanh(w)", same_names=False)


def test_stray_variables_do_not_hide_the_new_names():
    panel = Panel.random(turnover=0.2)
    formula = "edge ~ C(wave) + lag(edge) + offset(np.log(group_size))"
    stray = {"wave": 3, "edge": (1, 2), "lag": np.ones(4), "group_size": 30, "offset": 0}
    model = panel.model(formula, stray, missing="drop")
    params = np.full(5, 0.1)
    assert model.loglike(params) == panel.model(formula, missing="drop").loglike(params)


def test_a_variable_named_group_size_stays_a_constant_beside_a_column_with_a_warning():
    tables = Tables.random(rooms=[10, 14])
    with pytest.warns(DataWarning, match="your own variable"):
        model = tables.model("out ~ I(x / group_size)", {"group_size": 4})
    tables.check(model, "out ~ I(x / 4)", same_names=False)


def test_the_series_takes_terms_in_wave_and_group_size_with_continuous_columns():
    panel = Panel.random(n=520, n_waves=3, turnover=0.1, density=0.004)
    formula = """
        edge ~ center(np.log(group_size)) + I(wave - 2000):receiver(x) + I(wave - 2000):lag(edge)
        recip ~ I((wave - 2000) * (sender(x) + receiver(x))) + shared_partners(lag(edge) | reverse(lag(edge)))
    """
    pairs = [panel.linkable(t, t - 1).sum() for t in (1, 2)]
    logs = np.log(panel.present[1:].sum(axis=1))
    waves = []
    for t in (1, 2):
        x = panel.x[t]
        either = np.maximum(panel.A[t - 1], panel.A[t - 1].T)
        edge = [logs[t - 1] - np.average(logs, weights=pairs), (t + 1) * x, (t + 1) * panel.A[t - 1]]
        recip = [(t + 1) * (x[:, None] + x), either @ either]
        waves.append(Wave(panel.A[t], panel.linkable(t, t - 1), edge=edge, recip=recip))
    network = panel.network(with_dyads=False)
    check(P15Model.from_formula(formula, network, missing="drop", engine="series"), waves, mu=-6)


def sparse_panel(n, joining=0, hub=0):
    """Two waves of a ring. The last nodes join in the second, and node 0 may be tied both ways to many."""
    ring = np.arange(n - joining)
    spokes = np.arange(2, 2 + hub)
    source = np.concatenate([ring, spokes, 0 * spokes])
    target = np.concatenate([np.roll(ring, -1), 0 * spokes, spokes])
    edges = pd.DataFrame({"source": source, "target": target})
    nodes = pd.DataFrame({"wave": np.repeat([1, 2], [n - joining, n]), "id": np.concatenate([ring, np.arange(n)])})
    nodes["is_hub"] = nodes.id == 0
    return Network(pd.concat([edges.assign(wave=1), edges.assign(wave=2)]), nodes, waves="wave")


def test_nodes_that_join_a_large_panel_are_dropped_without_listing_their_pairs(monkeypatch):
    monkeypatch.setattr(Runner, "reduce", None)
    model = P15Model.from_formula("edge ~ shared_partners(lag(edge))", sparse_panel(100_000, 50), missing="drop")
    assert model.nobs == 99_950 * 99_949 // 2
    assert len(model._estimator.data.spec.design.space.excluded) == 0


def test_shared_partners_through_a_hub_are_refused_with_their_count_and_the_advice_works():
    network = sparse_panel(20_000, hub=10_000)
    with pytest.raises(LimitError, match=r"has 100,0\d\d,\d{3} pairs to hold.*100,020,001 pass through \(1, 0\)"):
        P15Model.from_formula("edge ~ shared_partners(lag(edge))", network)
    model = P15Model.from_formula("edge ~ shared_partners(lag(edge & both(~is_hub))); recip ~ 0", network)
    assert_allclose(logit(model.predict([0, 1], [(2, 5, 7), (2, 5, 8)])), [1, 0], atol=1e-12)


def test_a_dense_network_is_not_refused_for_its_many_paths(monkeypatch):
    monkeypatch.setattr(_size_limits, "PAIR_ROWS", 24 * 24)
    tables = Tables.random()
    ties = 1.0 * (tables.dyads["w"] > 0) * tables.linkable
    tables.dyads = {"ties": sparse.csr_array(ties)}
    check(tables.model("edge ~ shared_partners(ties)"), [Wave(tables.A, tables.linkable, edge=[ties @ ties])])
