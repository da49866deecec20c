"""The p1 model, against plain tensors with a dummy for each node effect."""

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import make_case
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models import P1Model, P15Model, datasets
from p15models.estimation.node_effects.p1 import _fit
from p15models.exceptions import CovarianceWarning, DataError, DataWarning, FormulaError, SeparationError

pytestmark = pytest.mark.filterwarnings("ignore:Estimating two effects")

FORMULA = "edge ~ w; recip ~ same(g)"
DENSE = np.array([-0.6, 0.2, -0.2, 0.0, 0.3, 0.8, 0.5, 0.0])
VARIANTS = {"plain": {}, "unknown edges": {"unknown": 0.08}, "groups": {"n": 60, "rooms": 2, "unknown": 0.03}}


def with_dummies(case):
    """The tensor for (edge.w, rho, recip.same(g), effects), and the map from its effects to (2, n) ones."""
    n = len(case.A)
    room = case.nodes["room"].to_numpy()
    spread = np.eye(n) - (room[:, None] == room) / np.bincount(room)[room]
    contrasts = np.delete(spread, np.unique(room, return_index=True)[1], axis=1)
    none = np.zeros((n, n, 0))
    effects = oracles.state_tensor(np.eye(n), contrasts, none, none, case.pairs, rho=False)[:, :, 1:]
    to_effects = np.block([[np.eye(n), 0 * contrasts], [np.zeros((n, n)), contrasts]])
    return np.concatenate([case.T[:, :, [4, 5, 6]], effects], axis=2), to_effects


@pytest.fixture(params=VARIANTS, scope="module")
def fitted(request):
    case = make_case(truth=DENSE, **VARIANTS[request.param])
    T, to_effects = with_dummies(case)
    theta = oracles.newton(T, case.allowed)
    covariance = np.linalg.inv(oracles.derivatives(T, case.allowed, theta)[1])
    return case, P1Model.from_formula(FORMULA, case.network).fit(), T, to_effects, theta, covariance


def test_the_fit_equals_the_one_with_dummies(fitted):
    case, res, T, to_effects, theta, covariance = fitted
    assert_allclose(res.params, theta[:3], atol=1e-9)
    assert_allclose(res.cov_params(), covariance[:3, :3], atol=1e-9)
    assert_allclose(res.aic, 2 * len(theta) - 2 * oracles.pair_loglikes(T, case.allowed, theta).sum())
    assert res.df_model == res.model.df_model == len(theta) - 1
    effects = res.get_node_effects(bse=True)
    assert_allclose(effects[["out", "in"]].T.to_numpy().ravel(), to_effects @ theta[3:], atol=1e-8)
    variance = np.diag(to_effects @ covariance[3:, 3:] @ to_effects.T)
    assert_allclose(effects[["out_se", "in_se"]].T.to_numpy().ravel(), np.sqrt(variance), rtol=1e-6)


def test_the_models_methods_are_those_of_the_profile_likelihood(fitted):
    res = fitted[1]
    model = res.model
    params = res.params.to_numpy() + 0.1
    assert_allclose(model.loglike(res.params), res.llf)
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, 1e-4, centered=True), atol=1e-5)
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, 1e-4, centered=True), atol=1e-5)
    assert_allclose(model.loglikeobs(params).sum(), model.loglike(params))
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), atol=1e-7)


def test_intervals_and_effects_allow_for_the_estimated_node_effects(fitted):
    case, res, T, _, theta, covariance = fitted

    def chance(b):
        return oracles.softmax(T[:20] @ b, axis=1) @ [0, 1, 0, 1]

    def effect(b):
        both = np.concatenate([T, T[:, [0, 2, 1, 3]]])
        p = oracles.softmax(both @ b, axis=1) @ [0, 1, 0, 1]
        return b[0] * np.mean(p * (1 - p))

    frame = res.get_prediction(np.transpose(case.pairs)[:20]).summary_frame()
    slope = approx_fprime(theta, chance, centered=True)
    assert_allclose(frame["predicted"], chance(theta), atol=1e-9)
    assert_allclose(frame["se"] ** 2, np.diag(slope @ covariance @ slope.T), rtol=1e-5)
    margeff = res.get_margeff()
    slope = approx_fprime(theta, effect, centered=True)
    assert_allclose(margeff.margeff["edge", "edge.w"], effect(theta))
    assert_allclose(margeff.margeff_se["edge", "edge.w"] ** 2, slope @ covariance @ slope, rtol=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_firths_penalty_covers_all_parameters_and_keeps_effects_finite(variant):
    case = make_case(truth=DENSE, **(VARIANTS[variant] | {"n": 28}))
    case.A[3] *= 0
    res = P1Model.from_formula(FORMULA, case.network).fit(penalty="firth")
    T, to_effects = with_dummies(case)
    theta = np.r_[res.params, np.linalg.lstsq(to_effects, res.node_effects.T.to_numpy().ravel(), rcond=None)[0]]
    assert_allclose(approx_fprime(theta, lambda b: oracles.jeffreys(T, case.allowed, b), centered=True), 0, atol=1e-5)


def test_past_its_limit_the_penalty_becomes_the_analytic_correction_which_is_close(monkeypatch):
    model = P1Model.from_formula(FORMULA, make_case(n=120, truth=DENSE).network)
    plain = model.fit().params
    exact = model.fit(penalty="firth").params
    monkeypatch.setattr(_fit, "FIRTH_NODES", 100)
    with pytest.warns(CovarianceWarning, match="analytic"):
        res = model.fit(penalty="firth")
    assert res.penalty == "analytic"
    assert np.linalg.norm(res.params - exact) < 0.1 * np.linalg.norm(plain - exact)


@pytest.mark.parametrize("formula", ["edge ~ w; recip ~ 0", "recip ~ 0"])
def test_without_reciprocity_it_is_a_logit_with_dummies(formula):
    case = make_case(truth=DENSE)
    res = P1Model.from_formula(formula, case.network).fit()
    i, j = case.pairs
    common = len(res.params)
    T = np.delete(with_dummies(case)[0], [0, 1, 2][common:], axis=2)
    logit = sm.Logit(np.r_[case.A[i, j], case.A[j, i]], np.vstack([T[:, 1], T[:, 2]])).fit(disp=0)
    assert_allclose(
        [*res.params, *res.bse, res.llf, res.aic], [*logit.params[:common], *logit.bse[:common], logit.llf, logit.aic]
    )
    assert "P1Model Results" in res.summary().as_text()


@pytest.fixture(scope="module")
def extreme():
    """Node 0 sends nothing and 1 everything. Then 2 receives from nobody else, and 3 sends to all who are left."""
    case = make_case(truth=DENSE)
    case.A[3] = 1
    case.A[:, 2] = 0
    case.A[0] = 0
    case.A[1] = 1
    np.fill_diagonal(case.A, 0)
    return case, P1Model.from_formula(FORMULA, case.network).fit()


def test_infinite_effects_are_found_in_rounds_and_the_fit_is_their_limit(extreme):
    case, res = extreme
    infinite = res.node_effects.stack()[lambda s: np.isinf(s)]
    assert infinite.to_dict() == {(0, "out"): -np.inf, (1, "out"): np.inf, (2, "in"): -np.inf, (3, "out"): np.inf}
    assert "Nodes with an infinite effect: 4 (3 out, 1 in)" in res.summary().extra_txt
    T = with_dummies(case)[0]
    theta = np.zeros(T.shape[2])
    for _ in range(60):  # plain Newton steps follow the likelihood out to its supremum
        scores, information = oracles.derivatives(T, case.allowed, theta)
        step = np.linalg.lstsq(information, scores.sum(axis=0), rcond=1e-13)[0]
        theta += step / max(1, abs(step).max() / 2)
    assert_allclose(
        [*res.params, res.llf], [*theta[:3], oracles.pair_loglikes(T, case.allowed, theta).sum()], atol=1e-7
    )


def test_fitted_degrees_equal_the_observed_ones(extreme):
    case, res = extreme
    predicted = res.predict()
    assert_allclose(predicted.groupby("source").sum(), case.A.sum(axis=1), atol=1e-8)
    assert_allclose(predicted.groupby("target").sum(), case.A.sum(axis=0), atol=1e-8)


def test_conditional_chances_and_average_effects_take_the_limit_of_infinite_effects(extreme):
    case, res = extreme
    i, j = np.nonzero(~np.eye(30, dtype=bool))
    out, into = res.node_effects.T.to_numpy()
    is_decided = np.isinf(out[i]) | np.isinf(into[j])
    same = case.nodes["g"].to_numpy()[i] == case.nodes["g"].to_numpy()[j]
    w, rho, recip = res.params
    odds = np.where(is_decided, 0, out[i]) + np.where(is_decided, 0, into[j]) + w * case.w[i, j]
    odds += case.A[j, i] * (rho + recip * same)
    frame = res.get_prediction(which="conditional").summary_frame()
    assert_allclose(frame["predicted"], np.where(is_decided, case.A[i, j], 1 / (1 + np.exp(-odds))))
    assert ((frame["se"] == 0) == is_decided).all()
    chance = res.predict()
    margeff = res.get_margeff()
    assert_allclose(margeff.margeff["edge", "edge.w"], w * (chance * (1 - chance)).mean())
    assert_allclose(margeff.margeff_se["edge", "edge.w"], res.bse["edge.w"] * (chance * (1 - chance)).mean(), rtol=0.15)


def test_draws_respect_infinite_effects(extreme):
    case, res = extreme
    draws = np.array([res.simulate(seed).to_scipy().toarray() for seed in range(60)])
    assert (draws[:, [0, 1, 3]] == case.A[[0, 1, 3]]).all()
    assert abs(draws.sum(axis=2).mean(axis=0) - case.A.sum(axis=1)).max() < 1.5
    assert res.gof(5, 0).n_sim == len(res.bootstrap(5, seed=0).params) == 5


def test_without_reciprocity_a_non_respondent_keeps_its_in_effect():
    case = make_case(truth=DENSE)
    case.A[4] = np.nan
    res = P1Model.from_formula("edge ~ w; recip ~ 0", case.network).fit()
    assert res.node_effects.loc[4].isna().tolist() == [True, False]
    assert res.df_model == 1 + 2 * 30 - 3
    with pytest.warns(DataWarning, match="NaN"):
        predicted = res.predict()
    assert predicted.isna().groupby("source").sum()[lambda s: s > 0].to_dict() == {4: 29}
    assert_allclose(predicted.xs(4, level="target").sum(), np.nansum(case.A[:, 4]))


def test_with_reciprocity_a_non_respondents_pairs_are_left_out_and_counted():
    case = make_case(truth=DENSE)
    case.A[:2] = np.nan
    with pytest.warns(DataWarning, match="56 pairs of non-respondents"):
        res = P1Model.from_formula(FORMULA, case.network).fit()
    rest = P1Model.from_formula(FORMULA, case.A[2:, 2:], case.nodes[2:], {"w": case.w[2:, 2:]}).fit()
    assert_allclose([*res.params, *res.bse, res.aic, res.nobs], [*rest.params, *rest.bse, rest.aic, rest.nobs])
    assert "56 pairs" in res.summary().extra_txt and "both in 1 pair." in res.summary().extra_txt


def test_an_infinite_effect_that_rests_on_few_known_edges_gives_a_warning():
    case = make_case(truth=DENSE)
    case.A[4, :27] = np.nan
    case.A[4, 27:] = 0
    with pytest.warns(DataWarning, match="more unknown edges than known"):
        P1Model.from_formula(FORMULA, case.network).fit()


def test_a_bias_correction_on_a_very_sparse_network_gives_a_warning():
    case = make_case(n=60, truth=np.array([-3.6, 0, 0, 0, 0, 2, 0, 0]))
    with pytest.warns(DataWarning, match="edges a node"):
        P1Model(case.A).fit(penalty="firth")


def test_the_verdict_on_small_networks_equals_a_linear_programs():
    verdicts = []
    for seed in range(150):
        case = make_case(seed, n=7 + seed % 3, truth=DENSE)
        if {0, len(case.A) - 1} & {*case.A.sum(axis=0), *case.A.sum(axis=1)}:
            continue  # the limit that such a node needs is not separation
        verdicts.append(oracles.is_separated(with_dummies(case)[0], case.allowed))
        try:
            assert P1Model.from_formula(FORMULA, case.network).fit().converged and not verdicts[-1], seed
        except SeparationError:
            assert verdicts[-1], seed
    assert 5 < sum(verdicts) < len(verdicts) - 5


def test_clustered_errors_equal_the_sandwich_with_dummies():
    case = make_case(1, n=20 * 20, rooms=20, truth=DENSE * [0.5, 0, 0, 0, 1, 0.5, 1, 1])
    res = P1Model.from_formula(FORMULA, case.network).fit(cov_type="cluster")
    room = case.nodes["room"].to_numpy()
    effects = res.node_effects
    meat = np.zeros((3, 3))
    for label in range(20):
        here = room[case.pairs[0]] == label
        none = np.zeros((400, 400, 0))
        dummies = oracles.state_tensor(
            effects[["out"]].to_numpy(),
            effects[["in"]].to_numpy(),
            none,
            none,
            tuple(side[here] for side in case.pairs),
            rho=False,
        )
        T = np.concatenate([case.T[here][:, :, [4, 5, 6]], dummies[:, :, 1:]], axis=2)
        score = oracles.derivatives(T, case.allowed[here], np.r_[res.params, 1, 1])[0].sum(axis=0)[:3]
        meat += np.outer(score, score)
    bread = res.normalized_cov_params.to_numpy()
    assert_allclose(res.cov_params(), bread @ meat @ bread, atol=1e-9)


def test_a_shifted_column_changes_no_coefficient_or_prediction(fitted):
    case, res = fitted[:2]
    shifted = P1Model.from_formula("edge ~ I(w + 1e6); recip ~ same(g)", case.network).fit()
    assert_allclose([shifted.params, shifted.bse], [res.params, res.bse], atol=1e-8)
    assert_allclose(shifted.get_prediction().summary_frame(), res.get_prediction().summary_frame(), atol=1e-6)


@pytest.mark.parametrize(
    "formula",
    ["out ~ x", "in ~ y", "edge ~ sender(x)", "edge ~ w + both(y) + absdiff(y)", "edge ~ I(w - w + receiver(x))"],
)
def test_terms_that_the_effects_absorb_point_to_p15(formula):
    with pytest.raises(FormulaError, match="absorb.*P15Model"):
        P1Model.from_formula(formula, make_case(truth=DENSE).network).fit()


def test_other_divergence_is_separation():
    case = make_case(truth=DENSE)
    same = case.nodes["g"].to_numpy()[:, None] == case.nodes["g"].to_numpy()
    case.A[same] = 0
    model = P1Model.from_formula("edge ~ same(g)", case.network)
    with pytest.raises(SeparationError, match=r"edge.same\(g\) goes to -infinity\."):
        model.fit()
    assert model.fit(penalty="firth").params["edge.same(g)"] < -3

    case = make_case(truth=DENSE)
    case.A[:5, 10:] = 1  # no single node is extreme, but these two blocks are
    case.A[5:, :10] = 0
    case.A[:5, :10] = np.random.default_rng(1).integers(2, size=(5, 10))
    np.fill_diagonal(case.A, 0)
    with pytest.raises(SeparationError, match="effect of"):
        P1Model.from_formula("recip ~ 0", case.A).fit()


def test_what_p1_cannot_do_is_refused_with_the_reason():
    firm = datasets.make_firm()
    res = P1Model(firm).fit()
    with pytest.raises(DataError, match="new node 'hire'.*P15Model"):
        res.predict(nodes=pd.DataFrame({"age": [30]}, index=["hire"]))
    with pytest.raises(DataError, match=r"\['nonrobust', 'cluster'\]"):
        res.model.fit(cov_type="dyadic")


def test_the_likelihood_ratio_against_p15_counts_the_effects():
    case = make_case(truth=DENSE)
    large = P1Model.from_formula(FORMULA, case.network).fit()
    small = P15Model.from_formula("out ~ x; in ~ y; " + FORMULA, case.network).fit()
    statistic, pvalue, df = large.compare_lr_test(small, nrep=40, seed=0)
    assert (statistic, df) == (pytest.approx(2 * (large.llf - small.llf)), 2 * 30 - 1 - 3)
    assert 0.02 < pvalue <= 1
    with pytest.warns(InvalidTestWarning, match="nrep"):
        large.compare_lr_test(P15Model.from_formula(FORMULA, case.network).fit())
