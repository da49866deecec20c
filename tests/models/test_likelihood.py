"""The model's own methods: the likelihood, its derivatives and the ways to maximise it."""

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import FIRM, NAMES, TRUTH, VARIANTS, make_case
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logit, logsumexp
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from p15models import BRModel, Network, P15Model, datasets, simulate
from p15models.exceptions import DataError, LimitError


def test_the_likelihood_equals_enumeration_of_all_four_node_networks():
    case = make_case(n=4)
    x, y, g = (case.nodes[name].to_numpy() for name in "xyg")
    same = g[:, None] == g
    eta = TRUTH[0] + TRUTH[1] * x[:, None] + TRUTH[2] * y + TRUTH[3] * same + TRUTH[4] * case.w
    r = TRUTH[5] + TRUTH[6] * same + TRUTH[7] * abs(x[:, None] - x)
    networks = np.array(list(oracles.all_networks(4)))
    weights = (networks * eta + networks * networks.swapaxes(1, 2) * r / 2).sum(axis=(1, 2))
    expected = weights - logsumexp(weights)
    for at in range(0, 4096, 37):
        case.A = networks[at]
        assert_allclose(case.model().loglike(TRUTH), expected[at], rtol=1e-12)

    case.A = networks[2900].copy()
    case.A[0, 1:] = case.A[1, 0] = case.A[3, 2] = np.nan
    agree = ((networks == case.A) | np.isnan(case.A)).all(axis=(1, 2))
    assert_allclose(case.model().loglike(TRUTH), logsumexp(expected[agree]), rtol=1e-12)


@pytest.mark.parametrize("variant", VARIANTS)
def test_score_and_hessian_equal_numerical_derivatives(variant):
    model = make_case(**VARIANTS[variant]).model()
    assert isinstance(model, GenericLikelihoodModel)
    assert_allclose(model.score(TRUTH), approx_fprime(TRUTH, model.loglike, centered=True), atol=1e-6)
    assert_allclose(model.hessian(TRUTH), approx_fprime(TRUTH, model.score, centered=True), atol=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
def test_pairwise_terms_and_the_fit_equal_the_plain_tensor(variant):
    case = make_case(**VARIANTS[variant])
    model = case.model()
    informative = ~case.allowed.all(axis=1)
    assert model.pairs.tolist() == list(zip(*(side[informative] for side in case.pairs)))
    assert_allclose(model.loglikeobs(TRUTH), oracles.pair_loglikes(case.T, case.allowed, TRUTH)[informative])
    assert_allclose(
        model.score_obs(TRUTH), oracles.derivatives(case.T, case.allowed, TRUTH)[0][informative], atol=1e-12
    )
    res = model.fit()
    expected = oracles.newton(case.T, case.allowed)
    assert_allclose(res.params, expected, atol=1e-10)
    assert_allclose(res.cov_params(), np.linalg.inv(oracles.derivatives(case.T, case.allowed, expected)[1]), atol=1e-9)
    assert res.nobs == informative.sum()


@pytest.mark.parametrize("engine", ["tiles", "series"])
@pytest.mark.parametrize(
    "params", [[800, 0, 0], [-800, 0, 0], [0, 0, 800], [800, 0, -800], [-800, 800, 800], [0, -800, 1]]
)
def test_everything_stays_finite_and_right_at_predictors_of_800(params, engine):
    case = make_case(unknown=0.1)
    T = case.T[:, :, [0, 2, 5]]
    params = np.array(params, float)
    model = case.model("in ~ y", engine=engine)
    scores, information = oracles.derivatives(T, case.allowed, params)
    assert_allclose(model.loglike(params), oracles.pair_loglikes(T, case.allowed, params).sum(), rtol=1e-10)
    assert_allclose(model.score(params), scores.sum(axis=0), atol=1e-8)
    assert_allclose(model.hessian(params), -information, atol=1e-8)


def test_without_reciprocity_it_is_a_logit_on_ordered_pairs():
    case = make_case()
    res = case.model("out ~ x; in ~ y; edge ~ same(g) + w; recip ~ 0").fit()
    i, j = case.pairs
    logit_fit = sm.Logit(np.r_[case.A[i, j], case.A[j, i]], np.vstack([case.T[:, 1, :5], case.T[:, 2, :5]])).fit(disp=0)
    for member in ("params", "bse", "llf", "aic", "df_model"):
        assert_allclose(getattr(res, member), getattr(logit_fit, member), rtol=1e-8)
    assert_allclose(res.llnull, logit_fit.llnull, rtol=1e-7)


def test_without_reciprocity_or_covariates_it_is_erdos_renyi():
    res = P15Model.from_formula("recip ~ 0", datasets.load_sampson()).fit()
    density = 88 / 306
    assert res.params.index.tolist() == ["mu"]
    assert_allclose([res.params["mu"], res.bse["mu"]], [logit(density), (306 * density * (1 - density)) ** -0.5])


def test_br_has_the_closed_form_and_lemma_1_holds():
    network = datasets.load_sampson()
    N0, N1, N2 = network.dyad_census[["null", "asymmetric", "mutual"]]
    res = BRModel(network).fit()

    def in_mu_and_tau(x):
        return (N0 + N1 + N2) * np.log(1 + 2 * np.exp(x[0]) + np.exp(x[1])) - x[0] * N1 - x[1] * N2

    mu, tau = minimize(in_mu_and_tau, [0, 0], method="Nelder-Mead", options={"xatol": 1e-9}).x
    assert_allclose(res.params, [mu, tau - 2 * mu], atol=1e-6)
    assert_allclose(res.tau[:2], [np.log(N2 / N0), np.sqrt(1 / N0 + 1 / N2)])
    assert_allclose(res.bse["rho"] ** 2, 1 / N0 + 4 / N1 + 1 / N2)
    assert_allclose(res.llf, -in_mu_and_tau([mu, tau]))


def test_br_with_unknown_edges_equals_the_plain_tensor_and_is_the_null_model():
    case = make_case(unknown=0.3)
    res = BRModel(case.A).fit()
    assert_allclose(res.params, oracles.newton(case.T[:, :, [0, 5]], case.allowed), atol=1e-10)
    assert_allclose(case.model().fit().llnull, res.llf, rtol=1e-12)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg", "cg"])
@pytest.mark.parametrize("n_nodes", [60, 20_000])
def test_other_methods_reach_newtons_optimum(method, n_nodes, capsys):
    model = P15Model.from_formula(FIRM, datasets.make_firm(n_nodes))
    res = model.fit(method)
    assert res.converged and res.mle_retvals["iterations"] > 2
    assert_allclose(res.params, model.fit().params, atol=1e-8)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg", "cg"])
def test_the_step_for_numerical_derivatives_is_accepted_and_changes_nothing(method):
    model = make_case().model()
    assert model.fit(method, epsilon=1e-3).params.equals(model.fit(method).params)


@pytest.mark.parametrize("start", [[20, 3, -3, 10, 0, -20, 5, 5], [800] * 8, [-30] + [0] * 7])
def test_newton_recovers_from_a_wild_start(start):
    model = make_case().model()
    assert_allclose(model.fit(start_params=start).params, model.fit().params, atol=1e-9)


@pytest.mark.parametrize("method", ["newton", "bfgs", "nm"])
def test_a_fit_that_stops_early_warns_and_says_so(method):
    with pytest.warns(ConvergenceWarning):
        res = make_case().model().fit(method, maxiter=1)
    assert not res.mle_retvals["converged"]
    assert "did not converge" in res.summary().as_text()


def test_callback_and_retall_see_the_users_parameters():
    seen = []
    res = make_case().model().fit(callback=seen.append, retall=True)
    assert_allclose(seen, res.mle_retvals["allvecs"])
    assert_allclose(seen[-1], res.params, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"maxitr": 3}, TypeError, "Did you mean 'maxiter'"),
        ({"gtol": 1e-3}, TypeError, "gtol"),
        ({"n_jobs": 2}, TypeError, "belongs to the model"),
        ({"method": "sgd"}, DataError, "newton"),
        ({"cov_type": "HC1"}, DataError, "'nonrobust', 'HC0', 'dyadic', 'cluster'"),
        ({"cov_type": "sparse"}, DataError, "for this model"),
        ({"cov_type": "cluster"}, DataError, "groups="),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.arange(3)}}, DataError, "belong to the network"),
        ({"cov_type": "dyadic", "cov_kwds": {"correction": "hc3"}}, DataError, "jackknife"),
        ({"penalty": "l1"}, DataError, "firth"),
        ({"start_params": [0, 0]}, DataError, "8 finite numbers"),
    ],
)
def test_bad_options_are_errors(options, error, message):
    with pytest.raises(error, match=message):
        make_case().model().fit(**options)


def test_labelled_parameters_may_come_in_any_order():
    model = make_case().model()
    params = pd.Series(TRUTH, NAMES)
    assert model.loglike(params[::-1]) == model.loglike(TRUTH) == model.loglike(params.to_dict())
    with pytest.raises(DataError, match=r"lacks \['rho'\] and has the unknown \['tau'\]"):
        model.loglike(params.rename({"rho": "tau"}))


def test_dense_output_past_the_limit_is_refused():
    res = BRModel(simulate("", [-11.0, 11.0], 100_000, seed=0)).fit()
    for ask in (res.predict, lambda: res.model.score_obs(res.params), lambda: res.model.loglikeobs(res.params)):
        with pytest.raises(LimitError, match="the limit is 50,000,000"):
            ask()


def test_a_network_whose_edges_are_all_unknown_is_refused():
    with pytest.raises(DataError, match="nothing to fit"):
        BRModel(Network(np.full((3, 3), np.nan)))
