"""The routes that only networks with many pairs take."""

import numpy as np
import pandas as pd
import patsy
import pytest
from formula.tables import Tables, make_nodes
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logit

from p15models import Network, P15Model
from p15models._utils import _size_limits
from p15models.exceptions import DataError, FormulaError, LimitError
from p15models.formula.pair_terms import _learning
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace

STRUCTURED = [
    "edge ~ center(absdiff(age)) + same(office):same(team); recip ~ standardize(absdiff(age))",
    "edge ~ C(sender(office)) + center(receiver(y)); recip ~ I(sender(x) + receiver(x))",
    "edge ~ standardize(sender(x) - 2 * receiver(y)); recip ~ center((sender(y) + receiver(y)) / 2)",
    "edge ~ center(kin) + kin:same(team); recip ~ kin + C(absdiff(team).astype(int))",
    "edge ~ bs(absdiff(age), df=4); recip ~ same(office):C(sender(office))",
    "edge ~ I(sender(office) + receiver(office)); recip ~ both(flag)",
]


def large(grouped):
    tables = Tables.random(n=480 if grouped else 420, rooms=[1, 1, 8, 30, 440] if grouped else None, density=0.01)
    tables.dyads = {"kin": sparse.csr_array(tables.dyads["kin"] * 1.5)}
    assert tables.linkable.sum() > 400 * len(tables.A)
    return tables


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("formula", STRUCTURED)
def test_the_series_takes_composite_terms_and_agrees_with_patsy(formula, grouped):
    tables = large(grouped)
    tables.check(tables.model(formula, engine="series"), formula)


@pytest.mark.parametrize("formula", STRUCTURED[:3])
def test_series_and_tiles_give_the_same_fit(formula):
    tables = large(grouped=True)
    series, tiles = (tables.model(formula, engine=engine).fit() for engine in ("series", "tiles"))
    assert_allclose(series.params, tiles.params, atol=1e-8)
    assert_allclose(series.bse, tiles.bse, rtol=1e-8)


def test_transforms_and_levels_are_learned_once_over_many_tiles():
    tables = Tables.random(n=420, density=0.01)
    tables.dyads["w"][400, 410] = 9.5  # a level that only the last tile holds
    formula = "edge ~ C((w // 5).astype(int)) + standardize(w); recip ~ center(absdiff(x)) + bs(d, df=4)"
    tables.check(tables.model(formula, n_jobs=2), formula)


def test_a_sum_of_conditions_counts_them_in_the_series():
    tables = large(grouped=False)
    model = tables.model("recip ~ I(np.greater(sender(x), 0) + np.greater(receiver(x), 0))", engine="series")
    tables.check(model, "recip ~ I(1 * (sender(x) > 0) + 1 * (receiver(x) > 0))", same_names=False)


def test_a_node_without_partners_may_have_a_level_that_no_pair_has():
    tables = large(grouped=True)
    tables.nodes.loc[tables.nodes.room == 0, ["office", "age"]] = ["abroad", 99]
    formula = "edge ~ C(sender(office)) + bs(receiver(age), df=3)"
    tables.check(tables.model(formula, engine="series"), formula)


@pytest.mark.parametrize("grouped", [False, True])
def test_transforms_learn_only_from_the_pairs_that_are_kept(grouped):
    tables = large(grouped)
    kin = tables.dyads["kin"].toarray()
    kin[:50][kin[:50] > 0] = np.nan
    tables.dyads["kin"] = sparse.csr_array(kin)
    formula = (
        "edge ~ center(kin) + standardize(sender(x) + receiver(y)) + center(sender(y)); recip ~ center(same(team))"
    )
    model = tables.model(formula, missing="drop", engine="series")
    tables.linkable &= ~np.isnan(kin + kin.T)
    tables.check(model, formula)


def test_undefined_kinds_of_pair_are_reported_or_dropped():
    tables = large(grouped=True)
    formula = "recip ~ np.log(absdiff(age))"
    with pytest.raises(DataError, match="at least 1,001 pairs"):
        tables.model(formula)
    model = tables.model(formula, missing="drop")
    tables.linkable &= tables.nodes.age.to_numpy()[:, None] != tables.nodes.age.to_numpy()
    tables.check(model, formula)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    "right", ["sender(x)", "I(sender(rare) - receiver(rare))", "sender(rare):same(team)", "kin", "kin:absdiff(x)"]
)
def test_one_asymmetric_node_or_pair_is_found(right, grouped):
    tables = large(grouped)
    i, j = np.argwhere(tables.linkable)[-5]
    tables.nodes["rare"] = np.arange(len(tables.A)) == i
    tables.dyads["kin"] += sparse.csr_array(([1e-3], ([i], [j])), tables.A.shape)
    with pytest.raises(FormulaError, match="must be symmetric"):
        tables.model(f"recip ~ {right}")


def test_sampled_knots_cover_every_pair_and_lie_near_the_quantiles(monkeypatch):
    monkeypatch.setattr(_learning, "SPLINE_PAIRS", 20_000)
    tables = large(grouped=False)
    model = tables.model("edge ~ bs(absdiff(x), df=4); recip ~ 0")
    x = tables.nodes.x.to_numpy()
    i, j = np.nonzero(tables.linkable)
    slopes = [1, -1, 1, -1]
    exact = patsy.bs(np.abs(x[i] - x[j]), df=4) @ slopes
    # The median of 20,000 draws is off by about 1%.
    assert_allclose(logit(model.predict([0, *slopes])), exact, atol=0.03)


@pytest.fixture(scope="module")
def huge():
    n = 200_000
    rng = np.random.default_rng(0)
    keys = np.unique(rng.integers(n * n, size=n))
    i, j = np.divmod(keys[keys % (n + 1) > 0], n)
    A = sparse.csr_array((np.ones(len(i)), (i, j)), (n, n))
    return Network(A, make_nodes(n, rng), {"kin": A[:, ::-1] + A[:, ::-1].T})


@pytest.fixture
def no_walk(monkeypatch):
    """Fail on any pass over all pairs."""

    def refuse(*args, **kwargs):
        raise AssertionError("every pair is visited")

    monkeypatch.setattr(Runner, "reduce", refuse)
    monkeypatch.setattr(PairSpace, "tasks", property(refuse))


def test_structured_terms_are_learned_without_visiting_the_pairs_of_200_000_nodes(huge, no_walk):
    formula = """
        edge ~ center(absdiff(age)) + same(office):same(team) + C(sender(office)) + center(kin)
        recip ~ I(sender(x) + receiver(x)) + standardize(sender(y) + receiver(y)) + C(absdiff(team))
    """
    model = P15Model.from_formula(formula, huge, engine="series")
    params = pd.Series(0.0, model.exog_names)
    params["edge.center(absdiff(age))"] = 1
    age = huge.nodes.age.to_numpy()
    ages, counts = np.unique(age, return_counts=True)
    mean = counts @ np.abs(ages[:, None] - ages) @ counts / (len(age) * (len(age) - 1))
    assert_allclose(logit(model.predict(params, [(0, 1)])), abs(age[0] - age[1]) - mean)


@pytest.mark.parametrize(
    ("right", "missing", "error"),
    [
        ("np.log(absdiff(age))", "drop", LimitError),
        ("np.log(absdiff(age))", "raise", DataError),
        ("np.log(absdiff(x) - 1)", "raise", DataError),
        ("sender(x):receiver(y)", "raise", FormulaError),
        ("I(absdiff(x) / absdiff(x).max())", "raise", FormulaError),
        ("C(absdiff(x))", "raise", LimitError),
        ("center(np.log(absdiff(x) - 1))", "raise", DataError),
    ],
)
def test_bad_terms_are_refused_without_visiting_the_pairs_of_200_000_nodes(huge, no_walk, right, missing, error):
    with pytest.raises(error):
        P15Model.from_formula(f"recip ~ {right}", huge, missing=missing)


def test_too_many_undefined_pairs_are_refused_before_any_is_listed(huge, no_walk):
    with pytest.raises(LimitError, match="undefined pairs or more"):
        P15Model.from_formula("edge ~ np.log(sender(x) - receiver(x))", huge, missing="drop")


def test_undefined_pairs_near_the_limit_are_counted_exactly(monkeypatch):
    tables = large(grouped=False)
    x = tables.nodes.x.to_numpy()
    undefined = (abs(x[:, None] - x)[tables.pairs] <= 0.1).sum()
    monkeypatch.setattr(_size_limits, "PAIR_ROWS", undefined)
    tables.dyads["gap"] = abs(x[:, None] - x) - 0.1
    assert tables.model("edge ~ np.log(gap)", missing="drop").nobs == 420 * 419 // 2 - undefined
    monkeypatch.setattr(_size_limits, "PAIR_ROWS", undefined - 1)
    with pytest.raises(LimitError, match=f"{undefined:,} undefined pairs"):
        tables.model("edge ~ np.log(gap)", missing="drop")


def test_symmetry_is_judged_without_visiting_the_pairs_of_200_000_nodes(huge, no_walk):
    formula = "edge ~ I(sender(office) == receiver(office)) + I(sender(x) + receiver(x)) + kin:sender(flag)"
    spec = P15Model.from_formula(formula, huge, engine="series")._estimator.data.spec
    assert spec.symmetric().tolist() == [False, True, True, False, False]
