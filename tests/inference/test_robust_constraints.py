"""Covariances, tests and notes with fixed edges, offsets and constraints."""

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models import BRModel, Network, P15Model, simulate
from p15models.exceptions import DataError

JACKKNIFE = {"correction": "jackknife"}
KINDS = [("HC0", None), ("dyadic", None), ("dyadic", JACKKNIFE), ("cluster", None), ("cluster", JACKKNIFE)]


@pytest.fixture(scope="module")
def case():
    return make_case(n=300, rooms=25)


@pytest.mark.parametrize(
    ("formula", "subset", "expected"),
    [  # from an enumeration of each pair's states in NumPy
        ("in ~ offset(np.log(age)); edge ~ same(office)", None, [0.171657527, 0.1875644799, 0.2331574768]),
        ("edge ~ same(office)", "sender(age) <= receiver(age)", [0.1905670949, 0.1934524046, 0.2344713295]),
    ],
)
def test_the_lawyers_dyadic_errors_equal_the_reference(advice, formula, subset, expected):
    assert_allclose(P15Model.from_formula(formula, advice, subset=subset).fit(cov_type="dyadic").bse, expected, 1e-6)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), KINDS)
def test_a_constraint_gives_the_errors_and_tests_of_the_smaller_formula(case, cov_type, cov_kwds):
    options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    res = case.model("out ~ x + y; in ~ x").fit_constrained("out.x = in.x, out.y = 0.25", **options)
    small = case.model("out ~ offset(0.25 * y); edge ~ I(sender(x) + receiver(x))").fit(**options)
    free = ["mu", "out.x", "rho"]
    for member in ("bse", "pvalues", "df_params"):
        assert_allclose(getattr(res, member)[free], getattr(small, member), rtol=1e-6)
    joint = res.wald_test("out.x = 0.2, in.x = 0.2, rho = 1")
    assert_allclose(joint.pvalue, small.wald_test((np.eye(3)[1:], [0.2, 1])).pvalue, rtol=1e-6)

    assert res.bse["out.y"] == 0 and np.isnan(res.pvalues["out.y"])
    text = res.summary().as_text()
    assert next(line for line in text.split("\n") if line.startswith("out.y")).split() == ["out.y", "0.2500", "fixed"]
    assert "nan" not in text and "out.y" not in res.summary().extra_txt
    table = res.wald_test_terms().table
    assert table.index.tolist() == ["mu", "out.x", "in.x", "rho", "out", "in"]
    assert_allclose(table.loc["out", "pvalue"], res.pvalues["out.x"])


def test_a_hypothesis_that_the_constraints_settle_is_refused(case):
    res = case.model("out ~ x; in ~ x").fit_constrained("out.x = in.x")
    with pytest.raises(DataError, match="nothing to test"):
        res.t_test("out.x - in.x = 0")
    with pytest.raises(DataError, match="impose"):
        res.wald_test("out.x = in.x")
    with pytest.raises(DataError, match="contradicts"):
        res.wald_test("out.x = 0, in.x = 1")


@pytest.mark.parametrize(("cov_type", "cov_kwds"), KINDS)
def test_a_fit_with_nothing_free_has_errors_of_zero(case, cov_type, cov_kwds):
    res = BRModel(case.network).fit_constrained("mu = -1.4, rho = 1", cov_type=cov_type, cov_kwds=cov_kwds)
    assert res.bse.tolist() == [0, 0]
    assert "nan" not in res.summary().as_text()
    assert res.wald_test_terms().table.empty


def test_the_likelihood_ratio_counts_constraints_and_warns_if_they_are_not_kept(case):
    model = case.model("out ~ x; in ~ x + y")
    tied = model.fit_constrained("out.x = in.x")
    assert model.fit().compare_lr_test(tied)[2] == 1
    assert tied.compare_lr_test(case.model("in ~ y").fit())[2] == 1
    with pytest.warns(InvalidTestWarning, match="does not keep"):
        tied.compare_lr_test(model.fit_constrained("out.x = 0, in.x = 1"))


def test_the_jackknife_with_fixed_edges_equals_one_newton_step_without_each_node():
    case = make_case(n=60)
    fixed = (np.random.default_rng(0).random((60, 60)) < 0.3) & ~np.eye(60, dtype=bool)
    model = P15Model.from_formula("out ~ x; in ~ y", Network(case.A, case.nodes, fixed=fixed))
    res = model.fit(cov_type="dyadic", cov_kwds=JACKKNIFE)
    T = case.T[:, :, [0, 1, 2, 5]]
    possible = oracles.allowed_states(np.where(fixed, case.A, np.nan))

    def derivatives(keep):
        """Fixed edges are conditioned on, which subtracts their own likelihood."""
        whole, given = (
            oracles.derivatives(T[keep], on[keep], res.params.to_numpy()) for on in (case.allowed, possible)
        )
        return whole[0] - given[0], whole[1] - given[1]

    steps = []
    for node in range(60):
        scores, information = derivatives((case.pairs[0] != node) & (case.pairs[1] != node))
        steps.append(np.linalg.solve(information, scores.sum(axis=0)))
    scores, information = derivatives(slice(None))
    own = np.linalg.solve(information, scores.T)
    assert_allclose(res.cov_params(), 59 * np.cov(np.transpose(steps), ddof=0) - own @ own.T, atol=1e-9)


def test_fixed_edges_bring_no_false_note_and_do_not_inform_a_level():
    nodes = pd.DataFrame({"x": np.linspace(-1, 1, 120), "old": np.arange(120) < 10})
    A = simulate("out ~ x", [-2.5, 0.3, 1.5], nodes, seed=0).to_scipy().toarray()
    fixed = np.zeros((120, 120), bool)
    fixed[1:10] = True
    fixed[:, 1:10] = True
    np.fill_diagonal(fixed, False)
    network = Network(np.where(fixed, 1, A), nodes, fixed=fixed)
    assert len(P15Model.from_formula("out ~ x", network).fit().summary().extra_txt.split("\n")) <= 4
    res = P15Model.from_formula("out ~ x + old", network).fit()
    assert res.effective_nobs.filter(like="old").item() == A[0][~fixed[0]].sum()
    assert "vary" not in res.summary().extra_txt and "cap" not in res.summary().extra_txt


def test_the_sparse_limit_refuses_constraints(case):
    with pytest.raises(DataError, match="fixed edges or constraints"):
        BRModel(case.network).fit_constrained("rho = 1", cov_type="sparse")


def test_two_mode_data_count_their_edges_and_have_no_tau():
    nodes = pd.DataFrame({"person": np.arange(60) < 40})
    A = np.zeros((60, 60))
    A[:40, 40:] = np.random.default_rng(0).random((40, 20)) < 0.1
    res = P15Model.from_formula("recip ~ 0", A, nodes, subset="sender(person) & ~receiver(person)").fit()
    assert res.effective_nobs["mu"] == A.sum()
    assert "tau" not in res.summary().extra_txt


def test_the_likelihood_ratio_takes_an_offset_for_a_coefficient_and_warns_of_one_that_has_none(case):
    large = case.model("out ~ x; in ~ y").fit()
    assert large.compare_lr_test(case.model("out ~ offset(x)").fit())[2] == 2
    with pytest.warns(InvalidTestWarning, match=r"Only one of the fits has \['out.offset\(g\)'\]"):
        large.compare_lr_test(case.model("out ~ offset(g)").fit())
