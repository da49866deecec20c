import numpy as np
import pytest
from formula.tables import Tables

from p15models.exceptions import CollinearityError, DataError, FormulaError, LimitError
from p15models.formula._parse import Equation, parse


@pytest.fixture(scope="module")
def tables():
    tables = Tables.random()
    tables.nodes["log.pay"] = tables.nodes.y
    tables.nodes["firm"] = "acme"
    tables.nodes["name"] = [f"person {letter}" for letter in "abcdefghijklmnopqrstuvwx"]
    return tables


@pytest.mark.parametrize(
    "formula",
    [
        "out ~ a + b; recip ~ Q('x;y')",
        "recip~Q('x;y');;out~a+b;",
        "\n  out ~ a +\n b\r\n\n recip ~ Q(\n'x;y')\n",
        "out ~ a\n + b\nrecip ~\n Q('x;y')",
    ],
)
def test_equations_are_cut_at_semicolons_and_line_ends_in_any_order(formula):
    out = Equation((("a",), ("b",)))
    recip = Equation((("Q('x;y')",),))
    assert parse(formula) == {"out": out, "in": Equation(), "edge": Equation(), "recip": recip}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "must be a string"),
        ("x + y", "does not say which equation"),
        ("mutual ~ d", "Did you mean 'recip'"),
        ("link ~ x", "not one of the equations"),
        ("out ~ x; out ~ y", "two out equations"),
        ("out ~", "nothing after"),
        ("out ~ x in ~ y", "second '~'"),
        ("out ~ ~flag", r"I\(~flag\)"),
        ("out ~ Q('x)", "never closed"),
        ("out ~ np.log(x", "brackets"),
        ("out ~ x # note", "contains '#'"),
        ("out ~ x + 2", "cannot be read"),
        ("out ~ my age", r"Q\('its name'\)"),
        ("out ~ I((yield x))", "not valid Python"),
        ("out ~ x + x**2", r"no effect.*I\(age\*\*2\)"),
        ("edge ~ sender(x) - receiver(x)", "no effect"),
        ("out ~ I(flag^2)", "no power"),
        ("out ~ I(x & y)", "true/false"),
        ("out ~ 0 + office", "always stays"),
        ("edge ~ w - 1", "always stays"),
        ("out ~ agee", "not a column of nodes. Did you mean 'age'"),
        ("out ~ Office", "Did you mean 'office'"),
        ("out ~ log.pay", r"Did you mean Q\('log.pay'\)"),
        ("recip ~ same_ofice", "Did you mean 'same_office'"),
        ("recip ~ same(ofice)", "Did you mean 'office'"),
        ("recip ~ distance", r"write distance\(x, y\)"),
        ("recip ~ age", r"node column.*absdiff\(age\)"),
        ("out ~ w", "value for each pair"),
        ("out ~ same(team)", "belong in the edge or recip"),
        ("edge ~ absdiff(sender(x))", "cannot be nested"),
        ("out ~ log(y)", r"Did you mean np.log\(\)"),
        ("edge ~ absdif(x)", r"Did you mean absdiff\(\)"),
        ("edge ~ same(office, team)", r"Write same\(column\)"),
        ("edge ~ same('office')", "without quotes"),
        ("edge ~ absdiff(office)", "needs numbers"),
        ("edge ~ both(age)", "true/false or 0/1"),
        ("edge ~ both(office)", "Name the label"),
        ("edge ~ great_circle(lon, lat)", "Check their order"),
        ("edge ~ sender(bs(x, df=4))", "one value for each node"),
        ("edge ~ sender(C(office, Sum))", r"Put C\(\) outside"),
        ("edge ~ center(sender(office))", "needs numbers"),
        ("out ~ I(office > 'north')", "Unordered"),
        ("out ~ np.log(office)", "cannot be computed"),
        ("out ~ x.mean()", "one value for each row"),
        ("out ~ I([x, [1]])", "cannot be computed"),
        ("out ~ I(x * 1j)", "real numbers"),
        ("out ~ C(office, Treatment('east'))", "'east' not found"),
        ("out ~ C(office, [[1], [2]])", "a row for each level"),
        ("out ~ C(office, 'Sum')", "one of patsy's"),
        ("out ~ name", "differs for every node"),
        ("out ~ I(x * loose)", "no ids to match on"),
    ],
)
def test_a_bad_formula_names_its_fault(tables, formula, message):
    with pytest.raises(FormulaError, match=message):
        tables.model(formula, {"loose": np.ones(24)})


def test_a_factor_with_one_level_is_constant(tables):
    with pytest.raises(CollinearityError, match="only level is 'acme'"):
        tables.model("out ~ firm")


def test_a_level_that_the_stated_levels_lack_is_named(tables):
    with pytest.raises(DataError, match="has the level 'west'"):
        tables.model("out ~ C(office, levels=['north', 'south'])")


@pytest.mark.parametrize("right", ["w", "sender(x)", "C(receiver(office))", "I(w > 0)", "d:sender(flag)", "center(w)"])
def test_an_asymmetric_recip_term_is_refused(tables, right):
    with pytest.raises(FormulaError, match="must be symmetric.*move the term to the edge equation"):
        tables.model(f"recip ~ {right}")


def test_the_asymmetry_error_shows_a_pair_with_both_values():
    tables = Tables.random(n=4)
    tables.nodes.index = ["ana", "bo", "cy", "di"]
    tables.dyads["gap"] = np.zeros((4, 4))
    tables.dyads["gap"][[0, 1], [1, 0]] = 4, -4
    with pytest.raises(FormulaError, match=r"4 for \('ana', 'bo'\) and -4 for \('bo', 'ana'\)"):
        tables.model("recip ~ gap")


def test_rounding_is_no_asymmetry(tables):
    formula = "recip ~ I((sender(x) + 0.1) + receiver(x))"
    tables.check(tables.model(formula), formula)


@pytest.mark.parametrize(
    "right",
    [
        "I(d - d.mean())",
        "I(d / d.max())",
        "I(d > np.median(d))",
        "np.minimum(d, np.quantile(d, 0.999))",
        "np.maximum(absdiff(x), np.quantile(absdiff(x), 0.001))",
        "I(same(team) * d.clip(upper=d.quantile(0.99)))",
        "I(kin - kin.mean())",
        "d.rank()",
        "np.cumsum(d)",
        "pd.qcut(d, 3)",
        "pd.cut(d, 3)",
        "center(d / d.std())",
    ],
)
def test_a_pair_term_that_depends_on_other_pairs_is_refused(tables, right):
    with pytest.raises(FormulaError, match="depends on the other pairs"):
        tables.model(f"edge ~ {right}")


@pytest.mark.parametrize("formula", ["out ~ text", "in ~ np.log(text)", "edge ~ absdiff(text)", "edge ~ sender(text)"])
@pytest.mark.parametrize("pattern", ["{}", "{},5", "1.{}0,50"])
def test_numbers_that_arrived_as_text_never_become_a_factor(formula, pattern):
    tables = Tables.random()
    tables.nodes["text"] = tables.nodes.age.map(pattern.format)
    with pytest.raises(DataError, match="'text' of nodes holds numbers that arrived as text"):
        tables.model(formula)


def test_digits_in_text_are_labels_inside_c_and_same():
    tables = Tables.random()
    tables.nodes["code"] = tables.nodes.team.astype(str)
    model = tables.model("out ~ C(code); edge ~ C(receiver(code)); recip ~ same(code)")
    tables.check(model, "out ~ C(team); edge ~ C(receiver(team)); recip ~ same(team)", same_names=False)


SUM = " + ".join(f"x{number}" for number in range(30))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("out ~ " + "x + " * 6000 + "x", "characters"),
        ("out ~ " + "(" * 31 + "x" + ")" * 31, "nested brackets"),
        (f"out ~ ({SUM}) ** 30", "terms or more"),
        (f"out ~ ({SUM}) ** 3_0", "terms or more"),
        ("out ~ " + SUM.replace("+", "*"), "terms or more"),
        ("out ~ bs(x, df=1000000)", "Lower df"),
        ("edge ~ cr(absdiff(x), 1000000)", "Lower df"),
        ("out ~ C(x)", "use P1Model"),
        ("edge ~ C(sender(x))", "use P1Model"),
        ("edge ~ C(absdiff(x))", "use P1Model"),
        ("out ~ C(half) + C(half + 1)", "out equation has 598 columns"),
        ("out ~ C(half); in ~ C(half)", "design has 599 columns"),
        ("out ~ C(half):office", "columns or more"),
    ],
    ids=lambda value: value[:30],
)
def test_a_formula_past_a_limit_is_refused(formula, message):
    tables = Tables.random(n=600)
    tables.nodes["half"] = np.arange(600) // 2
    tables.dyads = {}
    with pytest.raises(LimitError, match=message):
        tables.model(formula)


@pytest.mark.parametrize("formula", ["out ~ I({})", "out ~ {}"])
def test_a_very_long_chain_of_operators_is_refused_briefly(tables, formula):
    with pytest.raises((FormulaError, LimitError)) as caught:
        tables.model(formula.format("x+" * 3000 + "x"))
    assert len(str(caught.value)) < 300
