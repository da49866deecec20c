import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from p15models._utils import _progress
from p15models.exceptions import CovarianceWarning, DataError, DataWarning
from p15models.studies import monte_carlo

FORMULA, PARAMS = "out ~ x; recip ~ v", {"mu": -2.0, "out.x": 0.3, "rho": 1.0, "recip.v": 0.2}


def tables(rng):
    v = rng.normal(size=(30, 30))
    return pd.DataFrame({"x": rng.normal(size=30)}), {"v": v + v.T}


@pytest.fixture(scope="module")
def study():
    return monte_carlo("recip ~ 1", {"mu": -2.0, "rho": 0.3}, 60, draws=300, seed=0, alpha=0.2)


def test_the_table_summarises_the_draws(study):
    estimates, errors, z = study.params["rho"].to_numpy(), study.bse["rho"].to_numpy(), stats.norm.isf(0.1)
    coverage = np.mean(np.abs(estimates - 0.3) < z * errors)
    expected = {
        "truth": 0.3,
        "bias": estimates.mean() - 0.3,
        "std": estimates.std(ddof=1),
        "rmse": np.sqrt(np.mean((estimates - 0.3) ** 2)),
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / 300),
        "median_width": 2 * z * np.median(errors),
        "power": np.mean(np.abs(estimates) > z * errors),
        "failed": 0,
    }
    assert study.table.loc["rho"].to_dict() == pytest.approx(expected)
    assert_allclose(study.params["tau"], 2 * study.params["mu"] + study.params["rho"])


def test_the_spread_and_coverage_are_those_of_the_closed_form(study):
    weights = np.array([1, 2 * np.exp(-2.0), np.exp(-3.7)])
    null, asymmetric, mutual = 1770 * weights / weights.sum()
    variances = [1 / null + 1 / asymmetric, 1 / null + 4 / asymmetric + 1 / mutual, 1 / null + 1 / mutual]
    assert_allclose(study.table["std"], np.sqrt(variances), rtol=3 / np.sqrt(2 * 300))
    assert_allclose(study.table["coverage"], 0.8, atol=3 * np.sqrt(0.8 * 0.2 / 300))


@pytest.mark.parametrize("design", [(tables,), tables(np.random.default_rng(0))], ids=["redrawn", "fixed"])
def test_a_seed_gives_the_same_draws_for_any_number_of_threads_or_draws(design):
    one = monte_carlo(FORMULA, PARAMS, *design, draws=8, seed=1)
    assert_frame_equal(
        monte_carlo(FORMULA, PARAMS, *design, draws=8, seed=1, n_jobs=3).table, one.table, check_exact=True
    )
    assert_frame_equal(monte_carlo(FORMULA, PARAMS, *design, draws=3, seed=1).params, one.params[:3], check_exact=True)
    assert not np.isin(monte_carlo(FORMULA, PARAMS, *design, draws=3, seed=2).params, one.params).any()


def test_each_draw_gets_new_covariates_and_the_callers_functions():
    seen = []

    def nodes(rng):
        seen.append(rng.normal(size=30))
        return pd.DataFrame({"x": seen[-1]})

    def half(x):
        return x / 2

    study = monte_carlo("out ~ half(x); recip ~ 0", [-1, 0.5], nodes, draws=4, seed=0, n_jobs=2)
    assert len(np.unique(seen)) == 4 * 30
    assert list(study.table.index) == ["mu", "out.half(x)"]


def test_draws_without_an_estimate_are_counted_and_explained():
    with pytest.warns(DataWarning, match="of 100 draws had no estimate"):
        study = monte_carlo("", [-3, 0], 30, draws=100, seed=0)
    no_mutual_pair = (1 - np.exp(-6) / (1 + np.exp(-3)) ** 2) ** 435
    assert stats.binomtest(study.n_failed, 100, no_mutual_pair).pvalue > 0.003
    assert sorted([*study.failures.index, *study.params.index]) == list(range(100))
    assert study.failures.str.contains("mutual").all()
    assert (study.table["failed"] == study.n_failed).all()
    assert f"{study.n_failed} of 100 draws" in repr(study)


def test_firths_penalty_gives_every_draw_an_estimate():
    assert monte_carlo("", [-3, 0], 30, draws=20, seed=0, fit_kwds={"penalty": "firth"}).n_failed == 0


def test_a_study_in_which_no_fit_converges_has_an_empty_table():
    with pytest.warns(DataWarning, match="3 of 3 draws .* did not converge"):
        study = monte_carlo(FORMULA, PARAMS, tables, draws=3, seed=0, fit_kwds={"maxiter": 1})
    assert study.table[["bias", "coverage", "power"]].isna().all(axis=None)


def test_a_warning_from_every_fit_is_given_once():
    with pytest.warns(CovarianceWarning, match="gave 5 of these warnings") as caught:
        monte_carlo("", [-1, 1], 30, draws=5, seed=0, fit_kwds={"cov_type": "sparse"}, n_jobs=2)
    assert len(caught) == 1


@pytest.mark.parametrize("progress", [True, False])
def test_a_bar_counts_the_draws_when_asked(progress, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "DELAY", 0.0)
    monte_carlo("", [-1, 1], 30, draws=3, seed=0, progress=progress)
    assert ("Monte Carlo" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"draws": 0}, "draws must be a whole number"),
        ({"alpha": 95}, "alpha must lie"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"params": {"mu": -2}}, "lacks"),
        ({"fit_kwds": "firth"}, "must be a dict"),
        ({"fit_kwds": {"cov_type": "robust"}}, "cov_type must be"),
        ({"dyads": tables}, "dyads cannot be a function"),
        ({"dyads": {"v": np.ones((30, 30))}}, "Keep one of the two"),
        ({"nodes": lambda rng: None}, "must return a node table"),
        (
            {
                "formula": "out ~ g",
                "params": [-1, 0, 1],
                "nodes": lambda rng: pd.DataFrame({"g": ["a", f"b{rng.integers(10**6)}"] * 15}),
            },
            "same columns and levels",
        ),
    ],
)
def test_unusable_arguments_are_errors_and_not_failed_draws(changes, message):
    with pytest.raises(DataError, match=message):
        monte_carlo(**{"formula": FORMULA, "params": PARAMS, "nodes": tables, "draws": 2, "seed": 0} | changes)
