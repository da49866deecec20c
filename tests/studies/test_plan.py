import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import allowed_states, derivatives, state_tensor
from scipy import stats
from scipy.special import expit

from p15models import BRModel, Network, P1Model, P15Model, datasets, simulate
from p15models.exceptions import CollinearityError, CovarianceWarning, DataError, DataWarning
from p15models.studies import Regime, StudyPlan, monte_carlo

FORMULA = "out ~ x; in ~ x; recip ~ same(team)"
PARAMS = {"mu": -2.0, "out.x": 0.1, "in.x": 0.3, "rho": 1.0, "recip.same(team)": 0.3}
NODES = pd.DataFrame({"x": np.random.default_rng(0).normal(size=40), "team": np.arange(40) % 3})
RULES = ["constant_density", "constant_degree", (0.5, 1.2)]


@pytest.fixture(scope="module")
def plan():
    return StudyPlan(FORMULA, PARAMS, NODES)


def br_variance(mu, rho, pairs):
    """The variance of rho's estimate, 1/N0 + 4/N1 + 1/N2, at the expected counts."""
    weights = np.array([1, 2 * np.exp(mu), np.exp(2 * mu + rho)])
    return np.sum([1, 4, 1] / (pairs * weights / weights.sum()))


def test_the_covariance_inverts_the_information_of_every_pair(plan):
    x, team = NODES[["x"]].to_numpy(), NODES["team"].to_numpy()
    T = state_tensor(x, x, np.empty((40, 40, 0)), (team[:, None] == team)[..., None])
    information = derivatives(T, allowed_states(np.zeros((40, 40))), np.array(list(PARAMS.values())))[1]
    assert_allclose(plan.cov_params(), np.linalg.inv(information), rtol=1e-8)
    assert_allclose(plan.summary_frame()["std_err"], np.sqrt(np.diag(np.linalg.inv(information))))


def test_power_is_a_noncentral_chi_squared_tail_and_the_level_for_no_effect():
    expected = stats.ncx2.sf(stats.chi2.isf(0.01, 1), 1, 0.5**2 / br_variance(-3, 0.5, 150 * 149 / 2))
    assert StudyPlan("", [-3, 0.5], 150).power(0.01)["rho"] == pytest.approx(expected)
    assert StudyPlan("", [-3, 0], 150).power(0.1)["rho"] == pytest.approx(0.1)


def test_predicted_power_matches_simulation_for_a_recip_term_in_a_sparse_network():
    params = Regime(1, 1, 0.5, 0.5, {"recip.same(team)": 0.6}).params(100)
    design = ("recip ~ same(team)", params, pd.DataFrame({"team": np.arange(100) % 3}))
    predicted, simulated = StudyPlan(*design).power(), monte_carlo(*design, draws=400, seed=0).table["power"]
    assert 0.6 < predicted.iloc[-1] < 0.9
    assert simulated["recip.same(team)"] == pytest.approx(predicted.iloc[-1], abs=3 * np.sqrt(0.8 * 0.2 / 400))


def test_the_units_and_origin_of_a_covariate_do_not_change_its_power(plan):
    params = PARAMS | {"mu": -2.0 - 0.4e7, "out.x": 1e-4, "in.x": 3e-4}
    moved = StudyPlan(FORMULA, params, NODES.assign(x=1e10 + 1e3 * NODES["x"]))
    assert_allclose(moved.power().iloc[1:], plan.power().iloc[1:], rtol=1e-5)


@pytest.mark.parametrize("growth", RULES)
def test_resizing_agrees_with_a_table_of_that_size(plan, growth):
    larger = plan.resize(400, growth=growth)
    direct = StudyPlan(FORMULA, larger.params, pd.concat([NODES] * 10, ignore_index=True))
    # The tenfold table also pairs each node with its own copies, which are 2.3% of the pairs.
    assert_allclose(larger.bse, direct.bse, rtol=0.03)
    assert larger.dyad_census.sum() == pytest.approx(400 * 399 / 2)


@pytest.mark.parametrize("n", [20, 41, 10**7])
def test_constant_degree_keeps_each_kind_of_partner_even_in_a_dense_network(plan, n):
    linked = ["mutual", "asymmetric"]
    resized = plan.resize(n, growth="constant_degree")
    assert_allclose(resized.dyad_census[linked] / n, plan.dyad_census[linked] / 40, rtol=1e-8)


def test_sparsity_indices_move_the_plan_along_its_regime():
    regime = Regime(0.6, 1.3, 0.2, 0.5)
    for growth in (regime, (0.6, 1.3)):
        assert_allclose(StudyPlan("", regime.params(50), 50).resize(7000, growth=growth).params, regime.params(7000))


def test_groups_grow_in_number():
    rooms = pd.DataFrame({"room": np.arange(60) // 20})
    plan = StudyPlan("", [-2, 1], rooms, groups="room").resize(600, growth="constant_degree")
    assert plan.bse["rho"] ** 2 == pytest.approx(br_variance(-2, 1, 30 * 190))
    with pytest.raises(DataError, match="adding groups"):
        plan.resize(100, growth=(1, 1))


def test_a_plan_without_rho_has_the_census_of_independent_edges():
    plan, p = StudyPlan("recip ~ 0", [-2.0], 50), expit(-2.0)
    assert_allclose(plan.dyad_census, 1225 * np.array([p**2, 2 * p * (1 - p), (1 - p) ** 2]))
    assert expit(plan.resize(99, growth="constant_degree").params["mu"]) == pytest.approx(p / 2)


def test_levels_in_place_of_rho_can_be_planned_but_have_no_census():
    plan = StudyPlan("recip ~ 0 + C(absdiff(team))", [-2, 1, 0.4, 1], NODES)
    assert plan.nodes_needed(plan.params.index[2], growth="constant_density") > 40
    with pytest.raises(DataError, match="Remove the 0"):
        plan.dyad_census  # noqa: B018


@pytest.mark.parametrize("start", [10, 5000])
def test_nodes_needed_is_the_first_size_with_that_power_in_closed_form(start):
    shifts = {n: 0.5 / np.sqrt(br_variance(-3, 0.5, n * (n - 1) / 2)) for n in range(2, 400)}
    first = min(n for n, shift in shifts.items() if stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, shift**2) >= 0.9)
    assert StudyPlan("", [-3, 0.5], start).nodes_needed("rho", 0.9, growth="constant_density") == first


def test_sparser_growth_needs_more_nodes(plan):
    name = "recip.same(team)"
    sizes = [plan.nodes_needed(name, growth=growth) for growth in RULES]
    assert 40 < sizes[0] < sizes[1] < sizes[2]
    for n, growth in zip(sizes, RULES):
        assert plan.resize(n - 1, growth=growth).power()[name] < 0.8 <= plan.resize(n, growth=growth).power()[name]


def test_a_size_with_few_linked_pairs_is_flagged():
    with pytest.warns(DataWarning, match="Check that size with monte_carlo"):
        StudyPlan("", [-3, 3], 100).nodes_needed("rho", growth="constant_density")


def test_a_pilots_plan_has_the_pilots_errors():
    network = simulate(FORMULA, PARAMS, NODES, seed=0)
    models = [
        P15Model.from_formula("out ~ center(x); recip ~ same(team)", network),
        P15Model(network.to_scipy(), exog_in=NODES[["x"]].to_numpy()),
        BRModel(network),
    ]
    for model in models:
        pilot = pickle.loads(pickle.dumps(model.fit()))
        plan = StudyPlan.from_fit(pilot)
        assert_allclose(plan.bse, pilot.bse, rtol=1e-5)
        assert_allclose(plan.dyad_census, network.dyad_census, rtol=1e-5)


def test_a_plan_expects_to_see_the_edges_that_the_pilot_missed():
    edges = simulate("", [-2, 1], 30, seed=0).edges
    pilot = BRModel(Network(edges, list(range(30)), unobserved=[(0, 1), (1, 0), (2, 3)])).fit()
    assert StudyPlan.from_fit(pilot, {"rho": 0.5}).bse["rho"] ** 2 == pytest.approx(
        br_variance(pilot.params["mu"], 0.5, 435)
    )


def test_a_pilot_with_robust_errors_is_warned_that_the_plan_has_none():
    with pytest.warns(CovarianceWarning, match="model-based"):
        StudyPlan.from_fit(BRModel(datasets.load_sampson()).fit(cov_type="HC0"))


def test_dependent_terms_are_named():
    with pytest.raises(CollinearityError, match="out.z = 2 \\* out.x"):
        StudyPlan("out ~ x + z", [-2, 0, 0, 1], NODES.assign(z=2 * NODES["x"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: plan.resize(100, growth="sparse"), "growth must say how"),
        (lambda plan: plan.resize(100, growth=(1, 2)), "Assumption 1"),
        (lambda plan: plan.resize(5, growth="constant_degree"), "too few to keep"),
        (lambda plan: plan.resize(99.5, growth="constant_degree"), "whole number"),
        (lambda plan: plan.nodes_needed("out.z", growth=(1, 1)), "Did you mean 'out.x'"),
        (lambda plan: plan.nodes_needed("out.x", 80, growth=(1, 1)), "such as 0.8"),
        (lambda plan: plan.power(5), "alpha must lie"),
        (lambda plan: StudyPlan("", [-2, 0], 9).nodes_needed("rho", growth="constant_density"), "larger effect"),
        (lambda plan: StudyPlan("recip ~ 0", [-2], 9).resize(20, growth=(1, 1)), "without rho"),
        (lambda plan: StudyPlan(FORMULA, {"mu": -2}, NODES), "lacks"),
        (lambda plan: StudyPlan("", [-800, 0], 9), "almost impossible"),
        (lambda plan: StudyPlan("", [-2, 0], 9, unobserved=[(0, 1)]), "every edge will be observed"),
        (lambda plan: StudyPlan.from_fit(P1Model(datasets.load_sampson()).fit(penalty="firth")), "p1 fit cannot serve"),
        (lambda plan: StudyPlan.from_fit(BRModel(datasets.load_sampson()).fit(), {"tau": 1}), "unknown \\['tau'\\]"),
    ],
)
def test_unusable_requests_say_what_is_wrong(plan, call, message):
    with pytest.raises(DataError, match=message):
        call(plan)


@pytest.mark.parametrize("effect", [0.8, 0.5, 0.2])
def test_a_plan_with_groups_needs_whole_groups_and_two_for_a_group_level_term(effect):
    nodes = pd.DataFrame({"room": np.arange(100) // 25, "treated": np.arange(100) // 25 % 2})
    plan = StudyPlan("out ~ treated", {"mu": -2, "out.treated": effect, "rho": 1}, nodes, groups="room")
    needed = plan.nodes_needed("out.treated", growth="constant_degree")
    assert needed % 25 == 0
    assert plan.resize(needed, growth="constant_degree").power()["out.treated"] >= 0.8
    assert needed == 50 or plan.resize(needed - 25, growth="constant_degree").power()["out.treated"] < 0.8
    assert needed >= 50


def test_a_plan_with_a_constant_offset_is_the_plan_with_that_much_more_density():
    nodes = pd.DataFrame({"effort": np.full(60, 0.5), "x": np.linspace(-1, 1, 60)})
    with_offset = StudyPlan("out ~ x + offset(effort)", {"mu": -3, "out.x": 0.3, "rho": 1}, nodes)
    assert_allclose(with_offset.bse, StudyPlan("out ~ x", {"mu": -2.5, "out.x": 0.3, "rho": 1}, nodes).bse)


def test_a_plan_says_that_it_does_not_cover_fixed_edges():
    with pytest.raises(DataError, match="one wave without fixed edges"):
        StudyPlan("recip ~ 1", [-2, 1], pd.DataFrame({"x": range(9)}), subset="sender(x) < receiver(x)")
