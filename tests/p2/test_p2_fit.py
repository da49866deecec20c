"""The search for p2's estimate: boundaries, constraints, REML, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from p2.p2_cases import model_of, network_of
from p2.p2_oracle import FORMULA, PARAMS, make_dense
from scipy.optimize import minimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from p15models import Network, P2Model, P15Model
from p15models._utils import _size_limits
from p15models.exceptions import CollinearityError, DataError, LimitError, SeparationError

SHORT = "out ~ x; edge ~ same(kind)"


def ring(n=15):
    """Every node sends and receives three edges, so the degrees vary less than chance would have it."""
    steps = (np.arange(n) - np.arange(n)[:, None]) % n
    return Network(np.isin(steps, [1, n - 1, 4]).astype(int))


@pytest.fixture(scope="module")
def dense():
    return make_dense(11, (24,))


@pytest.fixture(scope="module")
def res(dense):
    return model_of(dense, SHORT).fit()


@pytest.mark.parametrize("seed", range(4))
def test_no_bounded_optimiser_finds_a_higher_point_in_small_networks(seed):
    rng = np.random.default_rng(seed)
    truth = PARAMS.copy()
    truth[["sd.out", "sd.in"]] = rng.choice([0.0, 0.3, 1.0], 2)
    model = model_of(make_dense(seed, (12,), unknown=0.05, params=truth), "recip ~ 1")
    res = model.fit()
    bounds = [(None, None), (None, None), (0, 5), (0, 5), (-1, 1)]
    start = [-1, 1, 0.5, 0.5, 0]
    found = minimize(model.nloglike, start, jac=lambda at: -model.score(at), bounds=bounds, method="L-BFGS-B")
    assert res.converged
    assert res.llf >= -found.fun - 1e-8
    assert_allclose(res.llf, model.loglike(res.params), atol=1e-8)


def test_the_covariance_is_the_inverse_of_minus_the_hessian(res):
    assert not res.on_boundary.any()
    assert_allclose(res.model.score(res.params), 0, atol=1e-7)
    assert_allclose(res.cov_params(), np.linalg.inv(-res.model.hessian(res.params)), atol=1e-6)


def test_standard_deviations_of_zero_give_the_fit_of_p15():
    res = P2Model(ring()).fit()
    plain = P15Model(ring()).fit()
    assert res.converged
    assert res.params.tolist()[2:] == [0, 0, 0]
    assert res.on_boundary.tolist() == [False, False, True, True, True]
    assert_allclose(res.params[:2], plain.params, atol=1e-8)
    assert_allclose(res.bse[:2], plain.bse, rtol=1e-5)
    assert_allclose(res.llf, plain.llf, atol=1e-9)
    assert not res.get_node_effects(bse=True).to_numpy().any()
    assert res.compare_lr_test(plain)[1:] == (1.0, 3)
    assert_allclose(res.get_prediction(effects="new").summary_frame(), plain.get_prediction().summary_frame(), 1e-5)


@pytest.mark.parametrize(("sign", "seed"), [(-1, 3), (1, 2)])
def test_a_perfect_correlation_is_reported_exactly(sign, seed):
    truth = PARAMS.copy()
    truth[["sd.out", "sd.in", "corr"]] = [1.2, 0.6, sign]
    res = model_of(make_dense(seed, (20,), params=truth)).fit()
    assert res.converged
    assert res.params["corr"] == sign
    assert res.on_boundary[res.on_boundary].index.tolist() == ["corr"]
    assert sign * res.model.score(res.params)[-1] > 0
    ratio = sign * res.params["sd.in"] / res.params["sd.out"]
    assert_allclose(res.node_effects["in"], ratio * res.node_effects["out"], atol=1e-8)
    # With the correlation held, the others' covariance is that of the remaining parameters.
    held = np.linalg.inv(-res.model.hessian(res.params)[:-1, :-1])
    assert_allclose(res.bse[:-1], np.sqrt(held.diagonal()), rtol=1e-4)
    low, high = res.conf_int().loc["corr"]
    assert -1 <= low < high <= 1
    assert sign in (low, high)


def test_a_fit_on_the_boundary_says_so_and_prints_no_nan_or_z():
    res = P2Model(ring()).fit()
    text = res.summary().as_text()
    assert "nan" not in text.lower()
    assert "sd.out and sd.in are estimated at the boundary" in text
    row = next(line for line in text.splitlines() if line.startswith("sd.out"))
    assert row.split()[2] == "boundary"
    assert len(row.split()) == 5
    assert res.conf_int().loc["corr"].tolist() == [-1, 1]
    assert res.conf_int().loc["sd.in", 0] == 0 < res.conf_int().loc["sd.in", 1]
    with pytest.raises(DataError, match="sd.out is on its boundary"):
        res.t_test("sd.out = 1")


def test_the_search_leaves_a_start_on_the_boundary(res):
    start = res.params.copy()
    start[["sd.out", "sd.in", "corr"]] = [0, 0, 1]
    assert_allclose(res.model.fit(start_params=start).params, res.params, atol=1e-7)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg"])
def test_the_optimisers_of_statsmodels_reach_the_same_estimate(res, method):
    other = res.model.fit(method, retall=True)
    assert other.converged
    assert_allclose(other.params, res.params, atol=1e-7)
    assert_allclose(other.mle_retvals["allvecs"][-1], res.params, atol=1e-3)


def test_too_few_iterations_warn_and_leave_finite_numbers(res):
    with pytest.warns(ConvergenceWarning):
        early = res.model.fit(maxiter=1)
    assert not early.converged
    assert np.isfinite(early.conf_int().to_numpy()).all()


def test_arrays_give_the_fit_of_the_formula(dense, res):
    kind = dense.nodes["kind"].to_numpy()
    other = P2Model(dense.edges, exog_out=dense.nodes[["x"]].to_numpy(), exog_edge=1.0 * (kind[:, None] == kind)).fit()
    assert_allclose(other.params, res.params, atol=1e-8)


def test_the_fit_does_not_depend_on_a_column_s_units(dense, res):
    other = model_of(dense, "out ~ I(1e6 + 1e-2 * x); edge ~ same(kind)").fit()
    scale = np.array([1e-2, 1, 1, 1, 1, 1])
    assert_allclose(other.params[1:] * scale, res.params[1:], rtol=1e-5)
    assert_allclose(other.bse[1:] * scale, res.bse[1:], rtol=1e-4)


def test_transposing_the_network_swaps_out_and_in(dense):
    forward = P2Model(dense.edges).fit()
    backward = P2Model(dense.edges.T).fit()
    assert_allclose(backward.params[["mu", "rho", "sd.in", "sd.out", "corr"]], forward.params, atol=1e-7)


def test_an_offset_is_a_coefficient_constrained_to_one(dense):
    offset = model_of(dense, "out ~ x; edge ~ offset(w)").fit()
    model = model_of(dense, "out ~ x; edge ~ w")
    held = model.fit_constrained("edge.w = 1")
    names = offset.params.index
    assert_allclose(held.params[names], offset.params, atol=1e-7)
    assert_allclose(held.bse[names], offset.bse, rtol=1e-4)
    assert (held.df_model, held.llf) == (offset.df_model, pytest.approx(offset.llf))
    assert_allclose(pd.Series(model.score(held.params), model.exog_names)[names], 0, atol=1e-6)
    assert_allclose(held.get_prediction().summary_frame(), offset.get_prediction().summary_frame(), rtol=1e-4)


def test_a_constraint_on_a_variance_parameter_is_refused(res):
    with pytest.raises(DataError, match="corr"):
        res.model.fit_constrained("corr = 0")


def test_two_mode_data_have_both_effects_and_no_correlation():
    dense = make_dense(3, (30,))
    kind = dense.nodes["kind"].to_numpy()
    dense.fixed = ~(kind[:, None] < kind)
    dense.edges[dense.fixed] = 0
    res = P2Model.from_formula(
        "recip ~ 0", Network(dense.edges, dense.nodes), subset="sender(kind) < receiver(kind)"
    ).fit()
    assert res.converged
    assert list(res.params.index) == ["mu", "sd.out", "sd.in"]
    assert_allclose(res.llf, dense.laplace(pd.concat([0 * PARAMS[1:7], res.params])), atol=1e-8)
    assert "no corr" in " ".join(res.summary().as_text().split())


def test_reml_restores_the_degree_of_freedom_of_well_measured_groups():
    """Large groups are nearly a normal sample, whose unbiased total variance is G / (G - 1) times the likeliest."""
    truth = PARAMS.copy()
    truth[["sd.out", "sd.in", "sd.group.mu", "sd.group.rho"]] = [0, 0, 1, 0]
    model = model_of(make_dense(4, (25,) * 5, params=truth), "recip ~ 0", effects=(), group_effects="mu")
    plain = model.fit()
    restricted = model.fit(reml=True)
    assert restricted.converged
    assert_allclose((restricted.bse["mu"] / plain.bse["mu"]) ** 2, 5 / 4, rtol=0.01)
    assert "Laplace REML" in restricted.summary().as_text()
    with pytest.raises(DataError, match="reml=True"):
        restricted.compare_lr_test(P15Model.from_formula("recip ~ 0", model.network).fit())


def test_a_diverging_covariate_is_named(dense):
    nodes = dense.nodes.assign(silent=np.arange(24) < 3)
    edges = dense.edges * ~nodes["silent"].to_numpy()[:, None]
    with pytest.raises(SeparationError, match=r"out\.silent.* goes to -infinity.*P15Model"):
        P2Model.from_formula("out ~ silent", Network(edges, nodes)).fit()


def test_a_diverging_standard_deviation_is_named():
    all_or_nothing = np.repeat(np.arange(12)[:, None] % 2, 12, axis=1) * (1 - np.eye(12))
    with pytest.raises(SeparationError, match="sd.out goes to"):
        P2Model.from_formula("recip ~ 0", all_or_nothing, effects="out").fit()


def test_groups_of_two_cannot_tell_senders_from_receivers():
    with pytest.raises(CollinearityError, match="cannot tell apart sd.out and sd.in"):
        model_of(make_dense(5, (2,) * 40), "recip ~ 1").fit()


@pytest.mark.parametrize(
    ("sizes", "formula", "keywords", "message"),
    [
        ((8,), FORMULA, {"effects": ("sender",)}, "effects takes any of"),
        ((8,), FORMULA, {"group_effects": True}, "group_effects takes any of"),
        ((8,), FORMULA, {"effects": ()}, "P15Model"),
        ((8,), FORMULA, {"group_effects": "mu"}, "several groups"),
        ((5, 5), "recip ~ 0", {"group_effects": "rho"}, "removes rho"),
    ],
)
def test_effects_that_cannot_exist_are_refused(sizes, formula, keywords, message):
    with pytest.raises(DataError, match=message):
        P2Model.from_formula(formula, network_of(make_dense(0, sizes)), **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"approximation": "mcmc"}, "approximation must be"),
        ({"reml": "yes"}, "reml must be"),
        ({"cov_type": "dyadic"}, "nonrobust"),
        ({"cov_type": "cluster"}, "groups="),
        ({"penalty": "firth"}, "penalty"),
    ],
)
def test_options_that_do_not_apply_are_refused(res, keywords, message):
    with pytest.raises(DataError, match=message):
        res.model.fit(**keywords)


def test_too_many_pairs_for_laplace_are_refused_with_the_way_out(dense, monkeypatch):
    model = model_of(dense, SHORT)
    monkeypatch.setattr(_size_limits, "DENSE_VALUES", 1000)
    with pytest.raises(LimitError, match="quadrature"):
        model.fit(approximation="laplace")


def test_a_subclass_s_own_likelihood_is_never_silently_ignored(dense):
    class Penalised(P2Model):
        def loglike(self, params):
            return super().loglike(params) - params[0] ** 2

    with pytest.raises(NotImplementedError, match="its own loglike"):
        Penalised(dense.edges).fit()


def test_a_small_sd_keeps_a_wide_interval_when_the_correlation_is_on_its_boundary():
    """The interval must reach the values that a profile of the likelihood allows, and not far beyond."""
    truth = PARAMS.copy()
    truth[["sd.out", "sd.in", "corr"]] = [1.2, 0.1, 0.0]
    model = model_of(make_dense(15, (20,), params=truth), "out ~ 1")
    res = model.fit(approximation="laplace")
    assert res.params["corr"] == 1
    assert 0 < res.params["sd.in"] < 0.01

    def likelihood_ratio(sd_in):
        def loss(others):
            return -model.loglike(np.insert(others, 3, sd_in), approximation="laplace")

        bounds = [(None, None), (None, None), (0.01, 4), (-0.99, 0.99)]
        return 2 * (res.llf + minimize(loss, [*res.params.iloc[:3], 0], bounds=bounds, tol=1e-6).fun)

    upper = res.conf_int().loc["sd.in", 1]
    assert likelihood_ratio(upper / 2) < 3.84 < likelihood_ratio(upper)
