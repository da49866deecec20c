"""Terms equal what patsy makes of the same text on a table with a row for each ordered pair."""

import pickle

import numpy as np
import oracles
import pandas as pd
import patsy
import pytest
from formula.tables import Tables
from numpy.testing import assert_allclose
from scipy.special import logit

from p15models import Network, P15Model
from p15models._utils._pickling import dumps
from p15models.exceptions import FormulaError


class Span:
    """A stateful transform that maps the range it has seen to [0, 1]."""

    low = np.inf
    high = -np.inf

    def memorize_chunk(self, x):
        self.low = min(self.low, x.min())
        self.high = max(self.high, x.max())

    def memorize_finish(self):
        pass

    def transform(self, x):
        return (x - self.low) / (self.high - self.low)


NAMES = {
    "capped": lambda values: values.clip(upper=1),
    "powers": lambda values: np.column_stack([values, values**3]),
    "span": patsy.stateful_transform(Span),
    "cuts": [-np.inf, -0.3, 0.4, np.inf],
    "pay": {"north": 1.0, "south": 2.5, "west": 7.0},
    "scores": pd.Series({"north": 1.0, "south": 2.5, "west": 7.0}),
    "coding": patsy.Treatment("south"),
    "limit": 0.3,
}
NODE_TERMS = [
    "x + y + age",
    "x * y",
    "(x + y + age) ** 2 - x:y",
    "np.log(y) + I(x ** 2) + I(age // 5)",
    "x + office + rank",
    "C(team)",
    "C(flag)",
    "C(office, Treatment('west'))",
    "C(office, coding)",
    "C(office, Sum) * x",
    "C(rank, Poly) + C(team, Helmert) + C(office, Diff)",
    "C(office, [[1], [2], [4]])",
    "C(office, levels=['west', 'north', 'south'])",
    "office * C(team)",
    "office:C(team)",
    "office / x",
    "center(x) + standardize(y) + scale(age, ddof=1)",
    "center(np.exp(center(x))) + center(x=y)",
    "bs(x, df=4) + cr(y, df=3, constraints='center')",
    "cc(y, df=3):office",
    "te(cr(x, df=3), cr(y, df=3), constraints='center')",
    "Q('x') + Q(\"y\")",
    "capped(x) + powers(y) + span(age)",
    "pd.cut(x, cuts)",
    "np.where(x > limit, 'hot', 'cold')",
    "office.map(pay)",
    "I(office + '!')",
    "rank.cat.codes",
    "I(x - x.mean())",
]
SYMMETRIC_TERMS = [
    "same(office) + same(team) + same(flag) + same(rank)",
    "absdiff(x) + absdiff(age) + absdiff(flag)",
    "both(flag) + both(office == 'west') + both(x > limit)",
    "distance(x, y) + great_circle(lat, lon)",
    "d * kin",
    "same(office) * same(team)",
    "same(office):absdiff(age) + same(team):d",
    "same(age // 5) + absdiff(np.log(y)) + absdiff(standardize(x))",
    "np.log1p(absdiff(age)) + I(absdiff(x) ** 2)",
    "center(absdiff(age)) + standardize(d) + scale(same(office), ddof=1)",
    "center(x=d) + center(np.exp(center(d)))",
    "bs(absdiff(x), df=4) + cr(d, df=3, constraints='center')",
    "center(powers(d))",
    "I(sender(x) + receiver(x)) + sender(y):receiver(y)",
    "standardize(sender(x) + receiver(x))",
    "I(same(office) + same(team))",
    "np.maximum(sender(age), receiver(age))",
    "C(np.minimum(absdiff(team), 2).astype(int), Sum)",
    "pd.cut(d - 3, cuts) * same(team)",
    "same(office):C(sender(office))",
    "capped(absdiff(x)) + span(d) + d.clip(upper=3)",
    "Q('d') + absdiff(Q('x'))",
]
DIRECTED_TERMS = [
    "w + sender(x) + receiver(y)",
    "C(sender(office)) + receiver(rank)",
    "C(sender(office), coding):C(receiver(team))",
    "sender(x):receiver(y) + w:sender(office)",
    "I(sender(age) - receiver(age)) + bs(w, df=4)",
    "I(1.0 * (sender(rank) > receiver(rank)))",
    "I(sender(office) + receiver(office))",
    "sender(office).map(pay) + center(receiver(x))",
    "I(1.0 * receiver(office).str.startswith('n'))",
]


@pytest.fixture(scope="module")
def tables():
    return Tables.random()


@pytest.mark.parametrize("right", NODE_TERMS)
def test_node_terms_equal_patsys(tables, right):
    formula = f"out ~ {right}; in ~ {right}"
    tables.check(tables.model(formula, NAMES), formula, NAMES)


@pytest.mark.parametrize("right", SYMMETRIC_TERMS)
def test_symmetric_pair_terms_equal_patsys(tables, right):
    formula = f"edge ~ {right}; recip ~ {right}"
    tables.check(tables.model(formula, NAMES), formula, NAMES)


@pytest.mark.parametrize("right", DIRECTED_TERMS)
def test_directed_pair_terms_equal_patsys(tables, right):
    tables.check(tables.model(f"edge ~ {right}", NAMES), f"edge ~ {right}", NAMES)


@pytest.mark.parametrize("right", ["0", "d - 1", "0 + C(absdiff(team).astype(int))"])
def test_recip_without_an_intercept_has_no_rho(tables, right):
    model = tables.model(f"out ~ x; recip ~ {right}")
    assert "rho" not in model.exog_names
    tables.check(model, f"out ~ x; recip ~ {right}")


def test_recip_zero_alone_is_the_erdos_renyi_model(tables):
    assert_allclose(tables.model("recip ~ 0").fit().params, [logit(tables.A.sum() / (24 * 23))])


def test_a_fit_of_composite_terms_equals_newton_on_patsys_design():
    tables = Tables.random(n=50)
    formula = "out ~ office * x; in ~ bs(y, df=3); edge ~ center(w):same(team); recip ~ np.log(d) + absdiff(age)"
    names, T = tables.design(formula)
    params = tables.model(formula).fit().params
    assert_allclose(params[names], oracles.newton(T, oracles.allowed_states(tables.A)), atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "numbers", "name"),
    [
        ("out ~ flag", "out ~ I(1 * flag)", "out.flag"),
        ("in ~ I(x > 0)", "in ~ I(1 * (x > 0))", "in.I(x > 0)"),
        ("in ~ I((x > 0) & ~flag)", "in ~ I((1 - flag) * (x > 0))", "in.I((x > 0) & ~flag)"),
        ("out ~ flag:x", "out ~ I(flag * x)", "out.flag:x"),
        ("out ~ center(x > 0)", "out ~ center(1.0 * (x > 0))", "out.center(x > 0)"),
        ("out ~ I((x > 0) + (y > 3))", "out ~ I(1 * (x > 0) + 1 * (y > 3))", "out.I((x > 0) + (y > 3))"),
        ("out ~ I(-(x > 0) - flag)", "out ~ I(-1 * (x > 0) - 1 * flag)", "out.I(-(x > 0) - flag)"),
        ("edge ~ I(w > 0)", "edge ~ I(1 * (w > 0))", "edge.I(w > 0)"),
        ("edge ~ I(kin | same(team))", "edge ~ np.maximum(kin, same(team))", "edge.I(kin | same(team))"),
        ("edge ~ sender(flag)", "edge ~ I(1 * sender(flag))", "edge.sender(flag)"),
        ("recip ~ same_office", "recip ~ same(office)", "recip.same_office"),
    ],
)
def test_true_and_false_are_one_and_zero_under_a_plain_name(tables, formula, numbers, name):
    model = tables.model(formula)
    assert set(model.exog_names) == {"mu", "rho", name}
    tables.check(model, numbers, same_names=False)


def test_a_true_false_dyad_column_has_the_levels_false_and_true(tables):
    assert tables.model("edge ~ C(kin, Treatment(True))").exog_names[1] == "edge.C(kin, Treatment(True))[T.False]"


def test_products_of_large_integers_do_not_overflow():
    tables = Tables.random()
    tables.nodes["gdp"] = tables.nodes.age * 10**12
    tables.nodes["people"] = (tables.nodes.team + 1) * 10**9
    model = tables.model("out ~ gdp:people; in ~ I(gdp ** 2); recip ~ sender(gdp):receiver(gdp)")
    tables.nodes = tables.nodes.astype({"gdp": float, "people": float})
    tables.check(model, "out ~ gdp:people; in ~ I(gdp ** 2); recip ~ sender(gdp):receiver(gdp)")


def test_a_lookup_by_label_keeps_the_order_of_the_rows(tables):
    model = tables.model("out ~ scores[office]; edge ~ scores[receiver(office)]", NAMES)
    tables.check(model, "out ~ office.map(pay); edge ~ receiver(office).map(pay)", NAMES, same_names=False)


def test_rows_that_come_back_in_another_order_are_refused(tables):
    with pytest.raises(FormulaError, match="another order.*sort_index"):
        tables.model("out ~ x.sort_values()")


@pytest.mark.parametrize(
    ("first", "second", "degrees"),
    [((0, 0), (0, 90), 90), ((90, 0), (-90, 10), 180), ((0, 179), (0, -179), 2), ((10, 5), (10 + 1e-5, 5), 1e-5)],
)
def test_great_circle_is_the_arc_in_kilometres(first, second, degrees):
    nodes = pd.DataFrame([first, second], columns=["lat", "lon"])
    model = P15Model.from_formula("edge ~ great_circle(lat, lon); recip ~ 0", np.triu(np.ones((2, 2)), 1), nodes)
    arc = np.radians(degrees) * 6371.0088
    assert_allclose(logit(model.predict([0, 1 / arc])), 1, rtol=1e-7)


def test_columns_may_be_named_like_functions_or_keywords(tables):
    nodes = tables.nodes.rename(columns={"x": "center", "office": "C", "team": "class", "age": "same", "flag": "in"})
    network = Network(tables.A, nodes, {"distance": tables.dyads["d"]})
    formula = """
        out ~ center(center) + C(C) + Q('in')
        edge ~ distance + distance(center, y) + same(same)
        recip ~ same_class + np.log(distance)
    """
    plain = "out ~ center(x) + C(office) + flag; edge ~ d + distance(x, y) + same(age); recip ~ same(team) + np.log(d)"
    params = np.linspace(-0.3, 0.3, 11)
    assert_allclose(P15Model.from_formula(formula, network).loglike(params), tables.model(plain).loglike(params))


def test_a_dyad_column_comes_before_the_same_shorthand():
    tables = Tables.random()
    tables.dyads["same_office"] = tables.dyads["d"]
    tables.check(tables.model("recip ~ same_office"), "recip ~ d", same_names=False)


def test_the_callers_variables_are_found_but_never_hide_columns_or_patsys_functions(tables):
    def twice(values):
        return 2 * values

    x = np.zeros(24)  # noqa: F841
    C = 3  # noqa: F841
    shift = 2  # noqa: F841
    model = P15Model.from_formula("out ~ twice(x + shift) + C(team)", tables.network)
    tables.check(model, "out ~ I(2 * x + 4) + C(team)", same_names=False)


def test_a_function_that_writes_to_its_argument_changes_nothing():
    def spoil(values):
        values[:] = values * 2
        return values

    tables = Tables.random()
    untouched = Tables.random()
    model = tables.model("out ~ spoil(x); in ~ x; edge ~ spoil(w) + d; recip ~ spoil(d)", {"spoil": spoil})
    model.fit()
    untouched.check(model, "out ~ I(2 * x); in ~ x; edge ~ I(2 * w) + d; recip ~ I(2 * d)", same_names=False)
    pd.testing.assert_frame_equal(tables.nodes, untouched.nodes)
    assert all(np.array_equal(tables.dyads[name], matrix) for name, matrix in untouched.dyads.items())


def test_editing_the_callers_list_later_leaves_the_model_alone(tables):
    names = {"cuts": list(NAMES["cuts"])}
    model = tables.model("edge ~ pd.cut(w, cuts)", names)
    names["cuts"][1] = -2
    tables.check(model, "edge ~ pd.cut(w, cuts)", NAMES)


def test_names_labels_and_ids_are_never_evaluated(tables):
    calls = []
    code = "') + note('ran') + Q('"
    nodes = pd.DataFrame({code: tables.nodes.x, "note(1)": tables.nodes.office.map("note('{}')".format)})
    nodes.index = [f"note({number})" for number in range(24)]
    formula = f"out ~ Q({code!r}) + Q('note(1)'); recip ~ Q('same_note(1)')"
    model = P15Model.from_formula(formula, tables.A, nodes, eval_env={"note": calls.append})
    model.fit().predict()
    tables.check(model, "out ~ x + office; recip ~ same(office)", same_names=False)
    assert not calls


def test_learned_terms_can_be_sent_to_a_cluster(tables):
    right = "center(d) + standardize(w) + bs(absdiff(x), df=4) + cr(d, df=3) + C(sender(office), coding) + span(w)"
    design = tables.model(f"edge ~ {right}", NAMES)._estimator.data.spec.design
    sent = pickle.loads(dumps(design))
    assert np.array_equal(sent.edge.values(*tables.pairs), design.edge.values(*tables.pairs))


@pytest.mark.parametrize(
    ("right", "exclusive"), [("office", True), ("office:x", True), ("C(office, Sum)", False), ("bs(x, 4)", False)]
)
def test_only_dummies_that_never_overlap_count_as_exclusive(tables, right, exclusive):
    assert tables.model(f"out ~ {right}")._estimator.data.spec.terms[0].exclusive == exclusive


def test_columns_of_zeros_and_ones_are_recognised():
    tables = Tables.random()
    tables.nodes["sex"] = tables.nodes.flag + 1
    spec = tables.model(
        "out ~ flag + sex; edge ~ absdiff(sex) + absdiff(team) + kin + I(w > 0) + d"
    )._estimator.data.spec
    assert np.array(spec.names)[spec.binary].tolist() == ["out.flag", "edge.absdiff(sex)", "edge.kin", "edge.I(w > 0)"]
