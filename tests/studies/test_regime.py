import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import state_tensor
from scipy.special import softmax

from p15models import BRModel, simulate
from p15models.exceptions import CollinearityError, CovarianceWarning, DataError
from p15models.studies import Regime

MU, TAU = 0.2, 0.5
RHO = TAU - 2 * MU
FORMULA = "out ~ x; in ~ y; edge ~ w; recip ~ v"
COEFS = {"out.x": 0.2, "in.y": 0.4, "edge.w": -0.3, "recip.v": 0.3}
GAMMA, PHI = ["out.x", "in.y", "edge.w"], ["tau", "recip.v"]
PHASES = [(0.5, 1.0), (0.75, 0.75), (1.0, 0.5)]


@pytest.fixture(scope="module")
def tables():
    rng = np.random.default_rng(0)
    w, v = rng.uniform(0, 1, (2, 25, 25))
    return pd.DataFrame(rng.uniform(0, 1, (25, 2)), columns=["x", "y"]), {"w": w, "v": v + v.T - 0.5}


def tensor(nodes, dyads):
    return state_tensor(nodes[["x"]].to_numpy(), nodes[["y"]].to_numpy(), dyads["w"][..., None], dyads["v"][..., None])


def exact_covariance(regime, n, T):
    """For n nodes whose pairs are distributed like those of T, with tau last. It shares no code with the package."""
    params = regime.params(n)
    at = params.index.get_loc("rho")
    P, statistics = softmax(T @ params.to_numpy(), axis=1), T.copy()
    statistics[..., 0] -= 2 * T[..., at]  # in terms of tau, mu counts the asymmetric pairs
    centred = statistics - np.einsum("ps,psk->pk", P, statistics)[:, None]
    information = np.einsum("ps,psk,psl->kl", P, centred, centred) / len(T) * n * (n - 1) / 2
    rows = np.vstack([np.eye(len(params)), np.eye(len(params))[at]])
    rows[at, 0] = -2
    names = [*params.index, "tau"]
    return pd.DataFrame(rows @ np.linalg.inv(information) @ rows.T, names, names)


def test_parameters_follow_the_papers_scaling_in_the_models_order():
    params = Regime(1, 0.5, MU, TAU, dict(reversed(COEFS.items()))).params(200)
    assert list(params.index) == ["mu", "out.x", "in.y", "edge.w", "rho", "recip.v"]
    assert params["mu"] == pytest.approx(MU - np.log(200))
    assert 2 * params["mu"] + params["rho"] == pytest.approx(TAU - 0.5 * np.log(200))


@pytest.mark.parametrize(("a", "b"), PHASES)
def test_mu_and_tau_have_the_covariance_of_proposition_1(a, b):
    limit = Regime(a, b, MU, TAU).limit_cov().loc[["mu", "tau"], ["mu", "tau"]]
    assert_allclose(limit, np.linalg.inv(np.diag([np.exp(MU), np.exp(TAU) / 2])), atol=1e-12)


@pytest.mark.parametrize(
    ("a", "b", "shape"),
    [
        (0.5, 1.0, [[1, 0], [0, 2 * np.exp(-MU - RHO)]]),
        (1.0, 1.0, [[1, -2], [-2, 4 + 2 * np.exp(-MU - RHO)]]),
        (0.1 + 0.2, 0.3, [[1, -2], [-2, 4 + 2 * np.exp(-MU - RHO)]]),
        (1.0, 0.5, [[1, -2], [-2, 4]]),
    ],
)
def test_mu_and_rho_have_the_covariance_of_figure_1_and_corollary_1(a, b, shape):
    limit = Regime(a, b, MU, TAU).limit_cov().loc[["mu", "rho"], ["mu", "rho"]]
    assert_allclose(limit, np.exp(-MU) * np.array(shape), atol=1e-12)


@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize(("a", "b"), PHASES)
def test_the_scaled_exact_covariance_approaches_the_limit(a, b, covariates, tables):
    regime, T = Regime(a, b, MU, TAU, COEFS if covariates else {}), tensor(*tables)
    limit = regime.limit_cov(FORMULA, *tables) if covariates else regime.limit_cov()
    gaps = []
    for n in (10**4, 10**8, 10**12, 10**16):
        scale = float(n) ** regime.rates
        scaled = exact_covariance(regime, n, T if covariates else T[..., [0, 4]]) * np.outer(scale, scale)
        gaps.append(((scaled - limit).abs() / np.sqrt(np.outer(np.diag(limit), np.diag(limit)))).max(axis=None))
    # The slowest terms fall as n^(-1/4), which is tenfold at each step.
    assert (np.diff(np.log10(gaps)) < -0.9).all()
    assert gaps[-1] < 1e-3


@pytest.mark.parametrize(("a", "b"), PHASES)
def test_gamma_is_correlated_only_with_the_parameters_of_the_commoner_pairs(a, b, tables):
    regime = Regime(a, b, MU, TAU, COEFS)
    H, limit = regime.limit_information(FORMULA, *tables), regime.limit_cov(FORMULA, *tables)
    assert (H.loc["mu", PHI] == 0).all()
    assert ((limit.loc[GAMMA, "mu"].abs() > 1e-9) == (a <= b)).all()
    assert ((limit.loc[GAMMA, PHI].abs() > 1e-9) == (a >= b)).all(axis=None)
    assert_allclose(limit.loc[H.index, H.index], 2 * np.linalg.inv(H), atol=1e-9)


def test_h_matches_the_closed_form_for_uniform_covariates():
    points = (np.arange(4000) + 0.5) / 2000 - 1
    H = Regime(1, 1, MU, TAU, {"out.x": 0.7}).limit_information("out ~ x", pd.DataFrame({"x": points}))
    m0 = np.sinh(0.7) / 0.7  # the moment generating function of Uniform(-1, 1), and two derivatives
    m1 = (np.cosh(0.7) - m0) / 0.7
    m2 = m0 - 2 * m1 / 0.7
    A = 2 * np.exp(MU) * np.array([[m0, m1, 0], [m1, m2, 0], [0, 0, 0]])
    M = np.exp(TAU) * np.array([[0, 0, 0], [0, 2 * m2 * m0 + 2 * m1**2, 2 * m1 * m0], [0, 2 * m1 * m0, m0**2]])
    assert_allclose(H, A + M, rtol=1e-3)


def test_a_covariate_far_from_zero_leaves_the_limit_of_its_coefficient_alone(tables):
    near = Regime(1, 1, 0, 0, {"out.x": 0.5}).limit_cov("out ~ x", tables[0])
    far = Regime(1, 1, -50, -100, {"out.x": 0.5}).limit_cov("out ~ x", tables[0] + 100)
    assert far.loc["out.x", "out.x"] == pytest.approx(near.loc["out.x", "out.x"], rel=1e-6)


def test_the_expected_census_sums_each_pairs_chances(tables):
    regime = Regime(1, 0.5, MU, TAU, COEFS)
    null, forward, backward, mutual = softmax(tensor(*tables) @ regime.params(500).to_numpy(), axis=1).mean(axis=0)
    assert_allclose(regime.dyad_census(500, FORMULA, *tables), 124_750 * np.array([mutual, forward + backward, null]))


def test_a_formula_finds_the_callers_functions(tables):
    def double(x):
        return 2 * x

    plain = Regime(1, 1, coefs={"out.x": 0.4}).limit_cov("out ~ x", tables[0])
    doubled = Regime(1, 1, coefs={"out.double(x)": 0.2}).limit_cov("out ~ double(x)", tables[0])
    assert doubled.iloc[1, 1] == pytest.approx(plain.iloc[1, 1] / 4)


def test_one_column_for_sender_and_receiver_has_no_limit_where_mutual_pairs_dominate(tables):
    coefs = {"out.x": 0.2, "in.x": 0.4}
    assert np.isfinite(Regime(1, 1, coefs=coefs).limit_cov("out ~ x; in ~ x", tables[0])).all(axis=None)
    with pytest.raises(CollinearityError, match=r"\['out.x', 'in.x'\], so Assumption 3"):
        Regime(1, 0.5, coefs=coefs).limit_cov("out ~ x; in ~ x", tables[0])


@pytest.mark.parametrize(("a", "b"), [(0, 1), (2, 1), (1, -0.5), (1, 2.5)])
def test_indices_outside_the_open_interval_cite_the_assumption(a, b):
    with pytest.raises(DataError, match="strictly between 0 and 2, by Assumption 1"):
        Regime(a, b)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda nodes: Regime("1", 1), "a must be a finite number"),
        (lambda nodes: Regime(1, 1, tau=np.nan), "tau must be a finite number"),
        (lambda nodes: Regime(1, 1, coefs={"rho": 1}), "must start with 'out.'"),
        (lambda nodes: Regime(1, 1, coefs=[0.2]), "must map names to numbers"),
        (lambda nodes: Regime(1, 1).params(1), "at least 2"),
        (lambda nodes: Regime(1, 1, coefs={"out.x": 1}).limit_cov(), "depends on the covariates"),
        (lambda nodes: Regime(1, 1, coefs={"out.x": 1}).limit_cov("in ~ x", nodes), "Make them agree"),
        (lambda nodes: Regime(1, 1).limit_cov("recip ~ 0", nodes), "needs rho"),
        (lambda nodes: Regime(1, 1).limit_cov("recip ~ 1", nodes.assign(g=nodes.x > 0.5), groups="g"), "no groups"),
        (lambda nodes: Regime(1, 1, coefs={"out.x": 1}).limit_cov("out ~ x", nodes + 2000), "Centre the covariates"),
    ],
)
def test_unusable_regimes_say_what_is_wrong(call, message, tables):
    with pytest.raises(DataError, match=message):
        call(tables[0])


@pytest.mark.parametrize(("a", "b"), [(0.8, 1.2), (1, 1), (1.2, 0.8)])
def test_the_sparse_covariance_is_that_of_proposition_2(a, b):
    n = 2000
    res = BRModel(simulate("", Regime(a, b, MU, TAU).params(n), n, seed=0)).fit(cov_type="sparse")
    one, mutual = np.exp(res.params["mu"]), np.exp(res.tau["coef"])
    assert res.bse["mu"] == pytest.approx(1 / (n * np.sqrt(one)))
    assert res.tau["std_err"] == pytest.approx(np.sqrt(2) / (n * np.sqrt(mutual)))
    assert res.bse["rho"] == pytest.approx(np.sqrt(2 * one + 4 * mutual) / (n * np.sqrt(one * mutual)))
    assert res.cov_params().loc["mu", "rho"] == pytest.approx(-2 / (n**2 * one))


def test_the_sparse_covariance_warns_in_a_dense_network():
    with pytest.warns(CovarianceWarning, match="too dense"):
        BRModel(simulate("", {"mu": -1, "rho": 1}, 100, seed=0)).fit(cov_type="sparse")
