"""Members that results inherit from statsmodels, and the ones that they add."""

import inspect

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import FIRM, NAMES, make_case
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning, ValueWarning

from p15models import BRModel, Network, P1Model, P15Model, datasets
from p15models.exceptions import DataError


@pytest.fixture(scope="module")
def case():
    return make_case()


@pytest.fixture(scope="module")
def res(case):
    return case.model().fit()


def test_counts_and_criteria_use_pairs_and_every_parameter(res):
    assert (res.nobs, res.df_model, res.df_resid, res.df_modelwc) == (435, 7, 427, 8)
    assert (res.model.nobs, res.model.df_model, res.model.df_resid) == (435, 7, 427)
    assert_allclose([res.aic, res.bic], [16 - 2 * res.llf, 8 * np.log(435) - 2 * res.llf])


def test_the_null_model_is_br(case, res):
    null = BRModel(case.A).fit()
    assert_allclose([res.llnull, res.llr], [null.llf, 2 * (res.llf - null.llf)])
    assert_allclose([res.llr_pvalue, res.prsquared], [stats.chi2.sf(res.llr, 6), 1 - res.llf / null.llf])
    assert_allclose(res.compare_lr_test(null), [res.llr, res.llr_pvalue, 6])


def test_results_are_labelled_and_cannot_be_changed_through_the_covariance(res):
    for labelled in (res.params, res.bse, res.pvalues, res.tvalues, res.conf_int(), res.cov_params(), res.bsejac):
        assert labelled.index.tolist() == NAMES
    assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * res.bse)
    assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / res.bse)))
    assert_allclose(res.cov_params(np.eye(8)[:2]), res.cov_params().iloc[:2, :2])
    assert_allclose(res.cov_params(column=[1, 2]), res.cov_params().iloc[1:3, 1:3])


def test_effective_sample_sizes_follow_the_census(case, res):
    mutual = (case.A * case.A.T).sum() // 2
    asymmetric = (case.A != case.A.T).sum() // 2
    g = case.nodes["g"].to_numpy()
    thin_reference_level = (case.A * case.A.T)[g[:, None] != g].sum() // 2
    assert res.effective_nobs.tolist() == [
        asymmetric,
        *[asymmetric + mutual] * 4,
        min(mutual, asymmetric),
        thin_reference_level,
        mutual,
    ]


def test_tau_is_the_t_test_of_its_combination(res):
    test = res.t_test("2*mu + rho = 0")
    weights = np.array([2, 0, 0, 0, 0, 1, 0, 0])
    assert_allclose(res.tau[:2], [weights @ res.params, np.sqrt(weights @ res.cov_params() @ weights)])
    assert_allclose(res.tau, [*np.ravel(test.effect), *np.ravel(test.sd), *np.ravel(test.conf_int())])


def test_wald_and_f_tests_equal_the_quadratic_form(res):
    names = ["out.x", "recip.same(g)"]
    gap = res.params[names] - [0.1, 0]
    expected = gap @ np.linalg.solve(res.cov_params().loc[names, names], gap)
    wald = res.wald_test("out.x = 0.1, recip.same(g) = 0")
    f = res.f_test("out.x = 0.1, recip.same(g) = 0")
    assert_allclose([wald.statistic, wald.pvalue], [expected, stats.chi2.sf(expected, 2)])
    assert_allclose([f.fvalue, f.pvalue], [expected / 2, stats.f.sf(expected / 2, 2, 427)])
    assert_allclose(res.wald_test("out.x = 0.1, recip.same(g)", cov_p=2 * res.cov_params()).statistic, expected / 2)


def test_very_unequal_variances_drop_no_constraint(case, res):
    dollars = P15Model.from_formula("out ~ I(1e12 * x); in ~ y", case.network).fit().wald_test(np.eye(4)[1:3])
    assert dollars.df_denom == 2
    assert_allclose(dollars.statistic, case.model("out ~ x; in ~ y").fit().wald_test(np.eye(4)[1:3]).statistic)


def test_a_repeated_constraint_counts_once_with_a_warning(res):
    with pytest.warns(ValueWarning, match="rank 1"):
        test = res.wald_test("out.x = 0, 2 * out.x = 0")
    assert_allclose(test.pvalue, res.pvalues["out.x"])


def test_constraints_are_read_by_patsy_under_the_formulaic_engine(res, monkeypatch):
    options = getattr(pytest.importorskip("statsmodels.formula"), "options", None)
    if options is None:
        pytest.skip("this statsmodels has only patsy")
    monkeypatch.setattr(options, "formula_engine", "formulaic")
    expected = res.params["recip.same(g)"] - res.params["edge.same(g)"]
    assert_allclose(res.t_test("recip.same(g) - edge.same(g) = 1").effect, expected)


@pytest.mark.parametrize(("text", "hint"), [("x = 0", "Did you mean 'out.x'"), ("tau = 0", r"2\*mu \+ rho")])
def test_an_unknown_name_in_a_hypothesis_gets_a_hint(res, text, hint):
    with pytest.raises(DataError, match=hint):
        res.wald_test(text)


def test_terms_are_tested_by_equation_and_term():
    res = P15Model.from_formula(
        "out ~ age + C(office); in ~ C(office); recip ~ same_office", datasets.make_firm()
    ).fit()
    table = res.wald_test_terms(combine_terms=["C(office)"]).table
    assert table["df_constraint"].to_dict() == {
        "mu": 1, "out.C(office)": 2, "out.age": 1, "in.C(office)": 2, "rho": 1, "recip.same_office": 1,
        "out": 3, "in": 2, "recip": 1, "C(office)": 4,
    }  # fmt: skip
    expected = res.wald_test("in.C(office)[T.south] = 0, in.C(office)[T.west] = 0")
    assert_allclose(table.loc["in.C(office)", ["statistic", "pvalue"]], [expected.statistic, expected.pvalue])


def test_score_based_covariances_use_the_pairs(case, res):
    scores, information = oracles.derivatives(case.T, case.allowed, res.params.to_numpy())
    bread = np.linalg.inv(information)
    assert_allclose(res.covjac, np.linalg.inv(scores.T @ scores), atol=1e-9)
    assert_allclose(res.bsejhj**2, np.diag(bread @ scores.T @ scores @ bread), atol=1e-9)
    assert_allclose(res.hessv, -information, atol=1e-8)
    assert_allclose(res.score_obsv, scores, atol=1e-9)


@pytest.mark.parametrize("model_class", [BRModel, P15Model, P1Model])
@pytest.mark.filterwarnings("ignore:This chi-squared p-value is not reliable")
def test_every_inherited_member_works_or_says_what_to_use(model_class, case):
    res = model_class(case.A).fit()
    for owner in (res, res.model):
        for name in (name for name in dir(owner) if not name.startswith("_")):
            try:
                member = getattr(owner, name)
            except (NotImplementedError, AttributeError) as error:
                assert "p1 model" in str(error) or "Use " in str(error), name
                continue
            if name in ("expandparams", "reduceparams", "hessian_factor", "get_nlfun", "t_test_pairwise"):
                with pytest.raises(NotImplementedError, match="[Uu]se|t_test"):
                    member(res.params)
            elif not inspect.isroutine(member):
                assert not (isinstance(member, float) and np.isnan(member)), name
    assert not hasattr(res, "resid")


def test_the_likelihood_ratio_refuses_what_it_cannot_compare(case, res):
    other = case.A.copy()
    other[[0, 1]] = other[[1, 0]]
    other[:, [0, 1]] = other[:, [1, 0]]  # the same census, on other nodes
    with pytest.raises(DataError, match="different data"):
        res.compare_lr_test(BRModel(other).fit())
    with pytest.raises(DataError, match="not nested"):
        BRModel(case.A).fit().compare_lr_test(res)
    with pytest.raises(DataError, match="without a penalty"):
        res.compare_lr_test(BRModel(case.A).fit(penalty="firth"))
    with pytest.warns(InvalidTestWarning, match="in.x"):
        res.compare_lr_test(case.model("in ~ x").fit())
    with pytest.warns(InvalidTestWarning, match="ignores cov_type"):
        res.compare_lr_test(BRModel(case.A).fit(cov_type="HC0"))


def test_the_likelihood_ratio_accepts_the_same_network_in_another_order():
    firm = datasets.make_firm()
    res = P15Model.from_formula(FIRM, firm).fit()
    assert_allclose(res.compare_lr_test(BRModel(Network(firm.edges, firm.nodes[::-1])).fit())[0], res.llr)


def test_the_bootstrap_likelihood_ratio_is_near_the_chi_squared_one_for_one_parameter(case):
    large = case.model("in ~ y; out ~ g").fit()
    small = case.model("in ~ y").fit()
    assert abs(large.compare_lr_test(small, nrep=200, seed=0)[1] - large.compare_lr_test(small)[1]) < 0.1


def test_labelled_weights_are_aligned_by_name(res):
    weights = pd.Series({"in.y": 1.0, "mu": 0.0})
    expected = res.tvalues["in.y"] ** 2
    for hypothesis in (weights, weights.reindex(NAMES[::-1], fill_value=0).to_frame().T, (weights, [0])):
        assert_allclose(res.wald_test(hypothesis).statistic, expected)
    assert res.wald_test_terms(combine_terms="same").table.loc["same", "df_constraint"] == 2


@pytest.mark.parametrize(
    ("hypothesis", "cause"),
    [
        ("out.x = 0, out.x = 1", "contradict"),
        ("", "cannot be read"),
        (np.zeros(8), "not zero"),
        (np.full(8, np.nan), "finite"),
        (pd.Series({"x": 1}), "labels"),
    ],
)
def test_a_hypothesis_without_meaning_is_an_error(res, hypothesis, cause):
    with pytest.raises(DataError, match=cause):
        res.wald_test(hypothesis)


def test_the_likelihood_ratio_refuses_other_values_under_the_same_name(case, res):
    other = P15Model.from_formula("out ~ x", case.A, case.nodes.assign(x=case.nodes["x"].to_numpy()[::-1])).fit()
    with pytest.raises(DataError, match=r"values of \['out.x'\] differ"):
        res.compare_lr_test(other)
