"""Each contrast's degrees of freedom under the jackknife, and the warnings without it."""

import pickle
import warnings

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose
from scipy import optimize, stats

from p15models import BRModel, Network, P1Model, P15Model, simulate
from p15models.exceptions import CovarianceWarning, DataError
from p15models.inference.covariance import _degrees_of_freedom, _unit_information

JACKKNIFE = {"correction": "jackknife"}
CLUSTER = {"cov_type": "cluster", "cov_kwds": JACKKNIFE}
DYADIC = {"cov_type": "dyadic", "cov_kwds": JACKKNIFE}


def classes(treated, count=30, size=12, seed=0):
    room = np.repeat(np.arange(count), size)
    x = np.random.default_rng(seed).normal(size=len(room))
    nodes = pd.DataFrame({"room": room, "x": x, "treat": (room < treated).astype(int)})
    return simulate("out ~ x", [-1.5, 0.2, 1.5], nodes, groups="room", seed=seed)


def levels(n, count, seed=0):
    nodes = pd.DataFrame({"c": np.arange(n) % count})
    return P15Model.from_formula("out ~ C(c)", simulate("recip ~ 1", [np.log(8 / n), 1.5], nodes, seed=seed))


def step_covariances(case, params, members):
    """The inverse information, and the covariance (units, units, k, k) of the steps without each set of pairs.

    It leaves out the one pair that two nodes have in common.
    """
    parts = [oracles.derivatives(case.T[own], case.allowed[own], params)[1] for own in members]
    whole = oracles.derivatives(case.T, case.allowed, params)[1]
    bread = np.linalg.inv(whole)
    without = [np.linalg.inv(whole - part) for part in parts]
    covariances = np.empty((len(parts), len(parts), *whole.shape))
    for g, h in np.ndindex(len(parts), len(parts)):
        of_scores = parts[g] * (g == h) - parts[g] @ bread @ parts[h]
        covariances[g, h] = without[g] @ of_scores @ without[h]
    return bread, covariances


def with_the_same_level(df, excess):
    """The t distribution whose 5% critical value is that of t(df) for a variance that is `excess` times too large."""
    critical = stats.t.isf(0.025, df) / np.sqrt(excess)
    return optimize.brentq(lambda other: stats.t.isf(0.025, other) - critical, 1, 1e3)


@pytest.fixture(scope="module")
def rooms():
    case = make_case(n=120, rooms=12)
    res = case.model().fit(**CLUSTER)
    room = case.nodes["room"].to_numpy()[case.pairs[0]]
    return res, *step_covariances(case, res.params.to_numpy(), [room == label for label in range(12)])


def test_a_contrast_of_groups_has_satterthwaites_critical_value_less_the_jackknifes_excess(rooms):
    res, bread, covariances = rooms
    weights = np.vstack([np.eye(8), np.random.default_rng(0).normal(size=(3, 8))])
    P = np.einsum("ck,ghkl,cl->cgh", weights, covariances, weights)
    means = np.einsum("cgg->c", P)
    excess = means * 11 / 12 / np.einsum("ck,kl,cl->c", weights, bread, weights)
    expected = np.minimum(list(map(with_the_same_level, means**2 / np.sum(P**2, axis=(1, 2)), excess)), 11)
    assert_allclose(res.df_params, expected[:8], rtol=1e-3)
    assert_allclose(res.t_test(weights).df_denom, expected, rtol=1e-3)


def test_a_joint_test_of_groups_has_the_degrees_of_freedom_of_tipton_and_pustejovsky(rooms):
    res, _, covariances = rooms
    R = np.eye(8)[[1, 3, 7]]
    mean = R @ np.einsum("ggkl->kl", covariances) @ R.T
    standard = np.linalg.solve(np.linalg.cholesky(mean), R)
    P = standard @ covariances @ standard.T
    variance = np.einsum("ghst,ghts->", P, P) + np.einsum("ghss,ghtt->", P, P)
    assert_allclose(res.wald_test(R).df_denom, 3 * 4 / variance - 3 + 1)


def test_a_contrast_of_nodes_has_satterthwaites_critical_value_less_the_jackknifes_excess():
    case = make_case(n=50)
    res = case.model("out ~ x; in ~ y").fit(**DYADIC)
    case.T = case.T[:, :, [0, 1, 2, 5]]
    members = [(case.pairs[0] == node) | (case.pairs[1] == node) for node in range(50)]
    bread, covariances = step_covariances(case, res.params.to_numpy(), members)
    for at, df in enumerate(res.df_params):
        P = covariances[:, :, at, at] / bread[at, at]
        satterthwaite = (P.trace() - 1) ** 2 / np.sum(P**2)
        assert_allclose(df, with_the_same_level(satterthwaite, P.trace() * 49 / 50 - 1), rtol=1e-3)


def test_equal_groups_give_students_t_and_hotellings_test():
    res = BRModel(classes(0, count=8)).fit(**CLUSTER)
    gap = res.params - [-1.4, 1.2]
    t_squared = gap @ np.linalg.solve(res.cov_params(), gap)
    test = res.wald_test("mu = -1.4, rho = 1.2")
    assert_allclose(res.df_params, 7, rtol=1e-6)
    assert_allclose([test.fvalue, test.df_denom], [t_squared * 6 / (2 * 7), 6])


def test_the_degrees_of_freedom_reach_every_test_and_interval(rooms):
    res = rooms[0]
    df = res.df_params
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df))
    assert_allclose(res.conf_int(0.1)[1], res.params + stats.t.isf(0.05, df) * res.bse)
    assert_allclose(res.t_test(np.eye(8)).conf_int(), res.conf_int())
    assert_allclose(res.t_test("2*mu + rho = 0").conf_int()[0], res.tau_conf_int())
    assert_allclose(res.wald_test("out.x = 0").pvalue, res.pvalues["out.x"])
    table = res.wald_test_terms().table
    assert_allclose(table.loc["edge.w", ["pvalue", "df_denom"]], [res.pvalues["edge.w"], df["edge.w"]])
    assert_allclose(table.loc["edge", "pvalue"], res.f_test("edge.w = 0, edge.same(g) = 0").pvalue)
    assert_allclose(res.summary2().tables[1]["df"], df)
    assert f"{df['edge.w']:.1f}" in next(line for line in str(res.summary()).split("\n") if line.startswith("edge.w"))
    assert "P>|t|" in str(res.t_test(np.eye(8)[:2]).summary())


def test_they_outlast_saving_and_the_data():
    res = P15Model.from_formula("out ~ x + treat", classes(3)).fit(**CLUSTER)
    expected = res.wald_test_terms().table
    res.remove_data()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).wald_test_terms().table, expected)


@pytest.mark.parametrize("options", [CLUSTER, DYADIC])
def test_a_joint_test_ignores_the_units_and_the_spelling_of_the_hypothesis(options):
    network = classes(10)
    plain = P15Model.from_formula("out ~ x + treat", network).fit(**options).wald_test(np.eye(4)[1:3])
    res = P15Model.from_formula("out ~ I(1e6 * x + 3e7) + treat", network).fit(**options)
    other = res.wald_test([[0, 1e6, 1, 0], [0, 1e6, -2, 0]])
    assert_allclose([other.fvalue, other.df_denom], [plain.fvalue, plain.df_denom], rtol=1e-6)


def test_one_treated_group_has_no_test_and_the_other_terms_keep_theirs():
    with pytest.warns(CovarianceWarning, match="No test of out.treat is valid"):
        res = P15Model.from_formula("out ~ x + treat", classes(1)).fit(**CLUSTER)
    assert res.pvalues.isna().tolist() == [False, False, True, False]
    assert res.conf_int().loc["out.treat"].isna().all()
    assert "nan" not in res.summary().as_text()
    with pytest.warns(CovarianceWarning, match="No test of"):
        assert np.isnan(res.wald_test("out.treat = 0, out.x = 0").pvalue)


def test_more_constraints_than_groups_have_no_test():
    res = make_case(n=80, rooms=4).model().fit(**CLUSTER)
    with pytest.warns(CovarianceWarning, match="No test of"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The covariance of the")
        assert np.isnan(res.wald_test(np.eye(8)[1:6]).pvalue)


@pytest.mark.parametrize("treated", [1, 3])
def test_uncorrected_cluster_errors_warn_of_few_treated_groups(treated):
    model = P15Model.from_formula("out ~ x + treat", classes(treated))
    with pytest.warns(CovarianceWarning, match=r"errors of out\.treat \(\d\.\d df\)\..*jackknife"):
        res = model.fit(cov_type="cluster")
    assert "Too few groups" in res.summary().extra_txt
    for test in (res.t_test, res.wald_test):
        test("out.x = 0")
        with pytest.warns(CovarianceWarning, match="out.treat"):
            test("out.treat = 0")


def test_an_uncorrected_joint_test_of_many_levels_warns_and_a_single_one_does_not():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dyadic covariance")
        res = levels(150, 8).fit(cov_type="dyadic")
    res.wald_test(np.eye(9)[1])
    assert "out.C(c) (jointly)" in res.summary().extra_txt
    with pytest.warns(CovarianceWarning, match=r"out\.C\(c\).*jackknife"):
        res.wald_test_terms()


@pytest.mark.parametrize("cov_type", ["dyadic", "cluster"])
def test_a_large_network_warns_of_a_term_of_few_units_without_visiting_its_pairs(cov_type, monkeypatch):
    monkeypatch.delattr(_unit_information, "exact_shares")
    nodes = pd.DataFrame({"room": np.arange(6000) // 200, "x": np.linspace(-1, 1, 6000)[np.arange(6000) * 7 % 6000]})
    nodes["few"] = (nodes.index < (3 if cov_type == "dyadic" else 400)).astype(int)
    network = simulate("out ~ x", [-3, 0.2, 1.5], nodes, groups="room", seed=0)
    assert "Too few" not in P15Model.from_formula("out ~ x", network).fit(cov_type=cov_type).summary().extra_txt
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CovarianceWarning)
        res = P15Model.from_formula("out ~ x + few", network).fit(cov_type=cov_type)
    assert "standard errors of out.few (" in res.summary().extra_txt


def test_pooling_the_smaller_shares_changes_the_degrees_of_freedom_little(monkeypatch):
    model = P15Model.from_formula("out ~ x + treat; in ~ x", classes(3))
    exact = model.fit(**CLUSTER).df_params
    monkeypatch.setattr(_degrees_of_freedom, "_STORED_VALUES", 10 * 5**2)
    assert_allclose(model.fit(**CLUSTER).df_params, exact, rtol=0.25)


@pytest.mark.filterwarnings("ignore:Estimating two effects")
def test_p1s_jackknife_is_near_the_spread_of_the_fits_without_each_group():
    network = classes(0, count=10, size=20)
    res = P1Model(network).fit(**CLUSTER)
    A = network.to_scipy().toarray()
    nodes = network.nodes.reset_index(drop=True)
    refits = []
    for room in range(10):
        keep = (nodes["room"] != room).to_numpy()
        refits.append(P1Model(Network(A[keep][:, keep], nodes[keep].reset_index(drop=True), groups="room")).fit())
    assert_allclose(res.bse["rho"], np.sqrt(9 * np.var([fit.params["rho"] for fit in refits])), rtol=0.02)
    assert 8 < res.df_params["rho"] <= 9


def test_the_two_corrections_of_cluster_errors_exclude_each_other():
    with pytest.raises(DataError, match="one of the two"):
        BRModel(classes(0)).fit(cov_type="cluster", cov_kwds={"use_correction": True, **JACKKNIFE})
