"""Average effects: the same however they are summed, and with honest errors when pairs are sampled."""

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose
from scipy import sparse

from p15models import Network, P1Model, P15Model, datasets, simulate
from p15models.exceptions import CovarianceWarning
from p15models.inference.margins import _structured
from p15models.models.results._postestimation import _margins


def effects_and_errors(res, **options):
    margins = res.get_margeff(**options)
    return np.array([margins.margeff, margins.margeff_se])


@pytest.mark.parametrize(
    ("plain", "spelt"),
    [("same(g)", "I(sender(g) == receiver(g))"), ("absdiff(x)", "np.abs(sender(x) - receiver(x))")],
)
def test_a_symmetric_column_has_the_same_effects_however_it_is_spelt(plain, spelt):
    case = make_case()
    first, second = (effects_and_errors(case.model(f"edge ~ {term}").fit()) for term in (plain, spelt))
    assert_allclose(second, first, rtol=1e-9)


@pytest.mark.parametrize("flaw", ["a missing pair", "rounding"])
def test_a_stored_symmetric_column_moves_in_both_directions_despite_a_flaw(flaw):
    case = make_case()
    w = (case.w + case.w.T) / 2
    if flaw == "rounding":
        w[0, 1] *= 1 + 1e-15
    else:
        w[0, 1] = w[1, 0] = np.nan
    res = P15Model.from_formula("edge ~ w", case.A, dyads={"w": w}, missing="drop").fit()
    mu, slope, rho = res.params
    values = w[~np.eye(len(w), dtype=bool) & ~np.isnan(w)]

    def chances(step):
        eta = mu + slope * (values + step)
        _, forward, _, mutual = oracles.softmax([0 * eta, eta, eta, 2 * eta + rho], axis=0).mean(axis=1)
        return np.array([forward + mutual, mutual])

    assert_allclose(res.get_margeff().margeff, (chances(1e-5) - chances(-1e-5)) / 2e-5, rtol=1e-7)


@pytest.fixture(scope="module")
def with_hubs():
    rng = np.random.default_rng(0)
    n = 110
    nodes = pd.DataFrame({"x": rng.normal(size=n), "g": rng.integers(3, size=n), "flag": rng.integers(2, size=n)})
    kin = sparse.csr_array(rng.random((n, n)) < 0.03)
    formula = "out ~ x; in ~ x; edge ~ same(g) + kin"
    return simulate(formula, [-2.5, 1.0, 0.7, 1.0, 1.0, 1.0], nodes, {"kin": kin}, seed=rng)


@pytest.mark.parametrize(
    ("model_class", "formula", "keywords", "fit_keywords"),
    [
        (P15Model, "out ~ x + C(g); in ~ flag; edge ~ same(g) + kin; recip ~ same(flag)", {}, {}),
        (P15Model, "edge ~ sender(flag) + receiver(x); recip ~ I(sender(x) + receiver(x))", {}, {}),
        (P15Model, "out ~ offset(x); edge ~ same(flag)", {"subset": "sender(g) <= receiver(g)"}, {}),
        (P1Model, "edge ~ same(g) + kin; recip ~ same(flag)", {}, {}),
        (P1Model, "edge ~ same(g) + kin", {}, {"penalty": "analytic"}),
    ],
)
def test_the_linear_sums_equal_a_visit_to_every_pair(
    model_class, formula, keywords, fit_keywords, with_hubs, monkeypatch
):
    res = model_class.from_formula(formula, with_hubs, **keywords).fit(**fit_keywords)
    visited = effects_and_errors(res)
    monkeypatch.setattr(_structured, "VISIT_ALL", 0)
    monkeypatch.setattr(_margins, "sum_over_all", None)
    assert_allclose(effects_and_errors(res), visited, rtol=1e-7, atol=1e-11)


def test_the_linear_sums_on_a_mesh_equal_listed_pairs():
    rng = np.random.default_rng(1)
    nodes = pd.DataFrame({"x": rng.normal(size=700), "flag": rng.integers(2, size=700)})
    formula = "out ~ x; in ~ flag"
    res = P15Model.from_formula(formula, simulate(formula, [-4, 0.6, 0.5, 2], nodes, seed=rng)).fit()
    assert_allclose(effects_and_errors(res), effects_and_errors(res, pairs=res.predict().index), rtol=1e-7)


def test_fixed_edges_are_left_out_of_the_average():
    case = make_case()
    res = case.model("out ~ x; recip ~ 0", subset="sender(g) <= receiver(g)").fit()
    g = case.nodes["g"].to_numpy()
    chance = res.predict()[[g[i] <= g[j] for i, j in res.predict().index]]
    assert_allclose(res.get_margeff().margeff["edge", "out.x"], res.params["out.x"] * (chance * (1 - chance)).mean())


def test_the_error_of_a_sample_is_the_spread_of_its_pairs_effects():
    case = make_case()
    res = case.model("out ~ x; recip ~ 0").fit()
    chance = res.predict().unstack().to_numpy()
    by_edge = res.params["out.x"] * chance * (1 - chance)
    by_pair = ((by_edge + by_edge.T) / 2)[case.pairs]
    complete = res.get_margeff().margeff_se["edge", "out.x"]
    sampled = res.get_margeff(pairs=400)
    assert "include their sampling" in sampled.summary().extra_txt
    assert_allclose(sampled.margeff_se["edge", "out.x"] ** 2, complete**2 + by_pair.var() / 200, rtol=0.05)


def test_a_sample_that_meets_few_of_the_pairs_that_matter_has_wide_errors_and_warns():
    n = 20_000
    nodes = pd.DataFrame({"x": np.random.default_rng(0).normal(size=n), "team": np.arange(n) // 20})
    formula = "out ~ x; edge ~ same(team)"
    res = P15Model.from_formula(formula, simulate(formula, [-12, 0.3, 10, 1.5], nodes, seed=1)).fit()
    exact = res.get_margeff()
    with pytest.warns(CovarianceWarning, match="sampled pairs carry most"):
        sampled = res.get_margeff(pairs=30_000)
    assert (abs(sampled.margeff - exact.margeff) < 3 * sampled.margeff_se).all()
    assert sampled.margeff_se["edge", "out.x"] > 5 * exact.margeff_se["edge", "out.x"]


def test_an_offset_has_no_effect_of_its_own():
    res = P15Model.from_formula("out ~ offset(x); in ~ y", Network(make_case().A, make_case().nodes)).fit()
    assert list(res.get_margeff().margeff["edge"].index) == ["in.y"]


def test_the_summary_names_a_term_that_is_split_between_edge_and_recip():
    def notes(formula):
        margins = P15Model.from_formula(formula, datasets.make_firm()).fit().get_margeff()
        return " ".join(margins.summary().as_text().split())

    assert "Both edge and recip have same(office)." in notes("edge ~ same(office) + absdiff(age); recip ~ same(office)")
    assert "Both edge and recip" not in notes("edge ~ absdiff(age); recip ~ same(office)")
