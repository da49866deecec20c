"""Doing what a message says gives the right model."""

import numpy as np
import pandas as pd
import pytest
from formula.tables import Tables
from numpy.testing import assert_allclose

from p15models import P2Model, P15Model
from p15models.exceptions import DataWarning, FormulaError, LimitError


@pytest.fixture(scope="module")
def tables():
    tables = Tables.random()
    tables.nodes["my age"] = tables.nodes.age
    tables.dyads["back"] = tables.dyads["w"].T
    ties = 1.0 * tables.dyads["kin"]
    tables.dyads["paths"] = ties @ ties
    return tables


# The mistake, words of its message, the formula that follows them, and the same model in columns made by hand.
ADVICE = [
    ("edge ~ w.T", "reverse(w)", "edge ~ reverse(w)", "edge ~ back"),
    ("edge ~ I(kin @ kin)", "shared_partners(w)", "edge ~ shared_partners(kin)", "edge ~ paths"),
    ("recip ~ w", "I((w + reverse(w)) / 2)", "recip ~ I((w + reverse(w)) / 2)", "recip ~ I((w + back) / 2)"),
    ("recip ~ w", "I(w * reverse(w))", "recip ~ I(w * reverse(w))", "recip ~ w:back"),
    ("recip ~ sender(x)", "I(sender(x) + receiver(x))", "recip ~ I(sender(x) + receiver(x))", None),
    ("out ~ x | team", "C(group)", "out ~ x + C(team)", None),
    ("out ~ my age", "Q('its name')", "out ~ Q('my age')", "out ~ age"),
    ("out ~ ~flag", "I(~flag)", "out ~ I(~flag)", "out ~ I(1 - flag)"),
    ("out ~ age**2", "I(age**2)", "out ~ I(age**2)", None),
    ("out ~ I(age^2)", "I(age**2)", "out ~ I(age**2)", None),
    ("out ~ x; out ~ y", "Join their terms with '+'", "out ~ x + y", None),
    ("out ~ x in ~ y", "Put ';'", "out ~ x; in ~ y", None),
    ("out ~ 0 + office", "Leave out the 0", "out ~ office", None),
    ("out ~ log(y)", "np.log()", "out ~ np.log(y)", None),
    ("edge ~ age", "absdiff(age)", "edge ~ absdiff(age)", None),
    ("edge ~ absdiff(office)", "Use same()", "edge ~ same(office)", None),
    ("edge ~ both(office)", "both(office == ", "edge ~ both(office == 'west')", None),
    ("edge ~ both(age)", "sender(x):receiver(x)", "edge ~ sender(age):receiver(age)", None),
    ("edge ~ great_circle(lon, lat)", "their order", "edge ~ great_circle(lat, lon)", None),
    ("edge ~ sender(bs(x, df=4))", "bs(sender(x), df=4)", "edge ~ bs(sender(x), df=4)", None),
    ("edge ~ sender(C(office, Sum))", "C(sender(x), ...)", "edge ~ C(sender(office), Sum)", None),
    ("edge ~ I(d - d.mean())", "center()", "edge ~ center(d)", "edge ~ I(d - d.mean())"),
    ("out ~ x.sort_values()", ".sort_index()", "out ~ x.sort_values().sort_index()", "out ~ x"),
    ("out ~ I(x > 0 & y > 3)", "in brackets", "out ~ I((x > 0) & (y > 3))", "out ~ I(1 * (x > 0) * (y > 3))"),
    ("out ~ I(0 < x < 1)", "(a < b) & (b < c)", "out ~ I((0 < x) & (x < 1))", "out ~ I(1 * (0 < x) * (x < 1))"),
]


@pytest.mark.parametrize(("mistake", "words", "followed", "by_hand"), ADVICE)
def test_the_advice_for_a_bad_formula_gives_the_model_that_was_meant(tables, mistake, words, followed, by_hand):
    with pytest.raises(FormulaError) as caught:
        tables.model(mistake)
    assert words in str(caught.value)
    tables.check(tables.model(followed), by_hand or followed, same_names=False)


@pytest.mark.parametrize(
    "formula",
    [
        "out ~ x + (1 | team)",
        "out ~ (1 + x | team)",
        "out ~ (x || team)",
        "out ~ x | office",
        "out ~ x | team + office",
        "edge ~ w | team",
        "edge ~ (1 | sender) + (1 | receiver)",
    ],
)
def test_a_term_with_a_bar_points_to_the_models_that_have_such_effects(tables, formula):
    with pytest.raises(FormulaError, match=r"P2Model.*C\(group\).*cov_type='dyadic'"):
        tables.model(formula)


def test_the_model_that_a_bar_points_to_has_random_effects(tables):
    assert {"sd.out", "sd.in"} <= set(P2Model.from_formula("out ~ x", tables.network).exog_names)


def test_a_bar_between_two_flags_is_still_or_and_warns_until_it_is_inside_i(tables):
    with pytest.warns(DataWarning, match=r"Write I\(same_team \| kin\)"):
        bare = tables.model("edge ~ same_team | kin")
    for model in (bare, tables.model("edge ~ I(same_team | kin)")):
        tables.check(model, "edge ~ np.maximum(same(team), kin)", same_names=False)


def test_a_senders_column_in_a_table_of_pairs_becomes_a_node_table_as_advised(tables):
    i, j = np.nonzero(tables.linkable)
    table = pd.DataFrame({"source": i, "target": j, "x": tables.nodes.x.to_numpy()[i]})
    with pytest.raises(FormulaError, match=r"nodes=table.groupby\('source'\)\[\['x'\]\].first\(\)"):
        P15Model.from_formula("out ~ x", tables.A, dyads=table)
    tables.check(P15Model.from_formula("out ~ x", tables.A, table.groupby("source")[["x"]].first()), "out ~ x")


def test_a_spline_with_wider_bounds_predicts_outside_the_fitted_range(tables):
    outlier = tables.nodes.iloc[:1].assign(x=8.0)
    params = np.full(5, 0.1)
    with pytest.raises(FormulaError, match="lower_bound= and upper_bound="):
        tables.model("out ~ bs(x, df=4); recip ~ 0").predict(params, [(0, 1)], nodes=outlier)
    model = tables.model("out ~ bs(x, df=4, lower_bound=-8, upper_bound=8); recip ~ 0")
    # At its upper bound a B-spline basis is 1 in its last column and 0 in the others.
    assert_allclose(model.predict(params, [(0, 1)], nodes=outlier), 1 / (1 + np.exp(-0.2)))


@pytest.mark.parametrize(
    "term",
    [
        "cr(x, knots=np.linspace(-1, 1, 30000))",
        "cc(x, None, np.linspace(-1, 1, 30000))",
        "bs(x, knots=np.linspace(-1, 1, 30000))",
        "bs(x, degree=30000, knots=[])",
        "te(cr(x, df=20), cr(y, df=20), cr(lat, df=20), cr(lon, df=20), constraints='center')",
    ],
)
@pytest.mark.parametrize("equation", ["out", "edge"])
def test_a_spline_is_refused_before_patsy_allocates_it(tables, equation, term):
    if equation == "edge":
        term = term.replace("(x,", "(w,").replace("(y,", "(d,").replace("(lat,", "(back,").replace("(lon,", "(w,")
    with pytest.raises(LimitError, match="columns, and the limit is 500. Lower df, or give fewer knots"):
        tables.model(f"{equation} ~ {term}")


def test_stated_levels_are_counted_before_they_are_listed(tables):
    with pytest.raises(LimitError, match="columns or more"):
        tables.model("out ~ C(team, levels=range(10**12))")
