"""A term computes what its text says, and a column is judged by its values, however it is spelt."""

import numpy as np
import pytest
from formula.tables import Tables
from scipy import sparse

from p15models.exceptions import FormulaError


@pytest.fixture(scope="module")
def tables():
    tables = Tables.random()
    tables.nodes["sic"] = np.resize([2011, 2021, 3511, 3522], 24)
    tables.dyads["back"] = tables.dyads["w"].T
    tables.dyads["code"] = np.random.default_rng(0).integers(10, 13, (24, 24))
    tables.dyads["few"] = sparse.csr_array(tables.dyads["w"] * tables.dyads["kin"])
    return tables


@pytest.mark.parametrize(
    ("right", "by_hand"),
    [
        ("reverse(w)", "back"),
        ("reverse(reverse(w))", "w"),
        ("reverse(few)", "back:kin"),
        ("I(w - reverse(w))", "I(w - back)"),
        ("reverse(np.exp(w) * sender(x) + absdiff(y))", "I(np.exp(back) * receiver(x) + absdiff(y))"),
        ("C(reverse(sender(office)))", "C(receiver(office))"),
        ("reverse(bs(w, df=4))", "bs(back, df=4)"),
        ("center(reverse(w)):w", "center(back):w"),
    ],
)
def test_reverse_gives_the_value_of_the_opposite_pair(tables, right, by_hand):
    tables.check(tables.model(f"edge ~ {right}"), f"edge ~ {by_hand}", same_names=False)


MATRIX_CODE = {
    "mean_of": lambda m: (m + m.T) / 2,
    "flipped": lambda m: np.transpose(np.exp(m)),
    "through_numpy": lambda m: m.to_numpy().T,
}


@pytest.mark.parametrize(
    "right",
    [
        "w.T",
        "few.T",
        "I((w + w.T) / 2)",
        "w.transpose()",
        "np.transpose(w)",
        "np.asarray(w).T",
        "w.values.T",
        "np.exp(w).T",
        "sender(x).T",
        "np.swapaxes(w, 0, 1)",
        "np.einsum('ij->ji', w)",
        "w[::-1]",
        "w[:, ::-1]",
        "w[0]",
        "w[1, 2]",
        "np.flip(w)",
        "np.roll(w, 1)",
        "np.triu(w)",
        "np.diag(w)",
        "w.values.reshape(24, 24)",
        "w.sum(axis=1)",
        "I(w @ w)",
        "mean_of(w)",
        "flipped(w)",
        "through_numpy(w)",
    ],
)
def test_a_pair_column_treated_as_a_matrix_is_refused_with_a_pointer(tables, right):
    with pytest.raises(FormulaError, match=r"reverse\(w\)"):
        tables.model(f"edge ~ {right}", MATRIX_CODE)


@pytest.mark.parametrize(
    "right",
    ["np.array([w, d]).T", "stack(w, d)", "stack(w, d)[:, 1]", "w.values.reshape(-1, 1)", "I(stack(w, d) @ [1, 2])"],
)
def test_a_stack_of_pair_columns_may_be_transposed_and_indexed(tables, right):
    names = {"stack": lambda *columns: np.vstack(columns).T}
    tables.check(tables.model(f"edge ~ {right}", names), f"edge ~ {right}", names)


@pytest.mark.parametrize(
    "formula",
    [
        "out ~ C(sic.astype(str))",
        "out ~ C(sic.astype(str).str[-3:])",
        "out ~ C((sic // 100).astype(str))",
        "out ~ C(np.minimum(sic, 3000).astype(str).str[-2:])",
        "out ~ C(sic.mod(100).map('{:03d}'.format))",
        "in ~ C(sic.apply(hex))",
        "edge ~ C(sender(sic).astype(str).str[-2:]) + same(sic.astype(str).str[-2:])",
        "edge ~ C(code.astype(str).str[-1])",
    ],
)
def test_methods_see_integer_columns_as_integers(tables, formula):
    tables.check(tables.model(formula), formula)


def test_integers_still_never_overflow_on_their_way_to_a_method():
    tables = Tables.random()
    tables.nodes["gdp"] = tables.nodes.age * 10**12
    formula = "out ~ I((gdp**2).astype(float)) + I(gdp.abs() ** 3); in ~ I((gdp**-1).map(float))"
    model = tables.model(formula)
    tables.nodes = tables.nodes.astype({"gdp": float})
    tables.check(model, formula)


def symmetric_names(model):
    spec = model._estimator.data.spec
    return np.array(spec.names)[spec.symmetric()].tolist()


@pytest.mark.parametrize("n", [24, 420])
def test_a_column_is_symmetric_by_its_values(n):
    tables = Tables.random(n=n, density=0.02)
    d = tables.dyads["d"]
    tables.dyads["rounded"] = np.triu(d) + np.tril(d).astype(np.float32)
    tables.dyads["gap"] = d.copy()
    tables.dyads["gap"][3, 4] = np.nan
    tables.dyads["once"] = sparse.csr_array(
        tables.dyads["kin"] + np.outer(np.arange(n) == 9, np.arange(n) == 11) * 0.01
    )
    tables.dyads["late"] = 1e9 + tables.dyads["w"]
    symmetric = [
        "I(sender(office) == receiver(office))",
        "I(sender(x) + receiver(x))",
        "rounded",
        "gap",
        "w:reverse(w)",
    ]
    directed = ["I(sender(age) - receiver(age))", "sender(x)", "once", "late"]
    model = tables.model(f"out ~ x; edge ~ {' + '.join(symmetric + directed)}; recip ~ d", missing="drop")
    assert symmetric_names(model) == [f"edge.{name}" for name in symmetric]


def test_each_column_of_a_term_is_judged_by_itself(tables):
    model = tables.model("edge ~ C(np.sign(sender(age) - receiver(age)))")
    assert symmetric_names(model) == ["edge.C(np.sign(sender(age) - receiver(age)))[T.0]"]
