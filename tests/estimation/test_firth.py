"""Jeffreys' penalty, against closed forms and the plain tensor."""

from functools import partial

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import VARIANTS, make_case
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from p15models import BRModel, P15Model, datasets, simulate
from p15models.pairs import _space


@pytest.mark.parametrize("edges", [datasets.load_sampson().to_scipy().toarray(), np.eye(6, k=1), np.zeros((5, 5))])
@pytest.mark.parametrize("options", [{}, {"start_params": [0, 0]}])
def test_for_br_it_adds_a_half_to_each_count(edges, options):
    pairs = np.triu_indices(len(edges), 1)
    N0, N1, N2 = np.bincount((edges + edges.T)[pairs].astype(int), minlength=3) + 0.5
    res = BRModel(edges).fit(penalty="firth", **options)
    assert_allclose([res.params["mu"], res.tau["coef"]], [np.log(N1 / (2 * N0)), np.log(N2 / N0)], atol=1e-7)
    assert "Firth" in res.summary().as_text()


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_maximises_the_likelihood_with_jeffreys_penalty(variant):
    case = make_case(**VARIANTS[variant])
    res = case.model().fit(penalty="firth")
    slope = approx_fprime(res.params.to_numpy(), lambda b: oracles.jeffreys(case.T, case.allowed, b), centered=True)
    assert_allclose(slope, 0, atol=1e-6)
    assert_allclose(res.llf, oracles.pair_loglikes(case.T, case.allowed, res.params.to_numpy()).sum())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_leverages_from_blocks_and_threads_give_the_same_top(n_jobs, monkeypatch):
    monkeypatch.setattr(_space, "TASK_PAIRS", 1000)
    case = make_case(n=100, unknown=0.03)
    res = case.model(n_jobs=n_jobs).fit(penalty="firth")
    slope = approx_fprime(res.params.to_numpy(), partial(oracles.jeffreys, case.T, case.allowed), centered=True)
    assert_allclose(slope, 0, atol=1e-5)


def test_auto_counts_the_passes_that_the_penalty_costs_the_series():
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"level": rng.integers(12, size=1200)})
    model = P15Model.from_formula("out ~ C(level)", simulate("recip ~ 1", [-6.5, 4.0], nodes, seed=rng))
    assert model.fit().engine == "series"
    assert model.fit(penalty="firth").engine == "tiles"


def test_it_is_finite_and_stationary_under_separation():
    separated = 0
    for seed in range(40):
        case = make_case(seed, n=7 + seed % 3)
        if np.linalg.matrix_rank(case.T.reshape(-1, 8)) < 8:
            continue
        separated += oracles.is_separated(case.T, case.allowed)
        res = case.model().fit(penalty="firth")
        penalised = partial(oracles.jeffreys, case.T, case.allowed)
        assert_allclose(approx_fprime(res.params.to_numpy(), penalised, centered=True), 0, atol=1e-6)
    assert separated > 15


def test_the_series_engine_finds_the_same_penalised_estimate():
    case = make_case(n=200, truth=np.array([-7, 0.4, -0.5, 0.5, 0, 3, 0, 0]), unknown=0.02)
    tiles, series = (case.model("out ~ x; recip ~ same(g)", engine=e).fit(penalty="firth") for e in ("tiles", "series"))
    assert_allclose(series.params, tiles.params, atol=1e-8)


@pytest.mark.parametrize("separated", [False, True])
def test_an_outlier_does_not_trap_the_penalised_fit_at_a_slope_of_zero(separated):
    case = make_case(n=70)
    case.nodes.loc[0, "x"] = -999
    case.A[0] = 0
    if separated:
        case.A[:, case.nodes["g"] == 2] = 0
    without = P15Model.from_formula("out ~ x; in ~ C(g)", case.A[1:, 1:], case.nodes[1:]).fit(penalty="firth")
    res = case.model("out ~ x; in ~ C(g)").fit(penalty="firth")
    assert abs(res.params["out.x"] - without.params["out.x"]) < 0.2 * without.bse["out.x"]
