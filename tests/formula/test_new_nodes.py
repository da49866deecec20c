"""What a formula has learned carries over to nodes and pair values that the fit never saw."""

import numpy as np
import oracles
import pandas as pd
import pytest
from formula.tables import Tables
from numpy.testing import assert_allclose

from p15models.exceptions import DataError, FormulaError


def predict(model, **tables):
    return model.predict(np.linspace(-0.2, 0.2, len(model.exog_names)), **tables)


@pytest.fixture
def old():
    tables = Tables.random()
    tables.dyads = {}
    return tables


def newcomers(old, **columns):
    """Two nodes whose values lie inside the fitted ranges, unless ``columns`` says otherwise."""
    return old.nodes.iloc[:2].assign(**{"x": [0.11, 0.52], "y": [2.0, 3.1], **columns}).set_axis([24, 25])


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("out ~ center(x) + C(office, Sum); in ~ bs(y, df=4) + rank", {}),
        ("out ~ standardize(x):flag.astype(float); in ~ C(team)", {"x": [9.0, -7.0]}),
        ("edge ~ C(sender(office)) + absdiff(standardize(x)); recip ~ center(absdiff(age))", {"age": [90, 18]}),
        ("edge ~ I(1 * (sender(rank) > receiver(rank))); in ~ I(1 * (rank > 'low'))", {}),
        ("recip ~ same(office) + same(team) + same(office + '!')", {"office": "east", "team": [7, 8]}),
    ],
)
def test_new_nodes_get_the_transforms_and_levels_of_the_fit(old, formula, columns):
    new = newcomers(old, **columns)
    everyone = Tables(np.zeros((26, 26)), pd.concat([old.nodes, new]), {}, ~np.eye(26, dtype=bool))
    names, T = everyone.design(formula, fitted=old)
    P = oracles.softmax(T @ np.linspace(-0.2, 0.2, len(names)), axis=1)
    predicted = predict(old.model(formula), pairs=np.column_stack(everyone.pairs), nodes=new)
    assert_allclose(predicted, P[:, 1] + P[:, 3], rtol=1e-10)


@pytest.mark.parametrize("formula", ["out ~ office", "in ~ C(office, Sum):x", "edge ~ C(receiver(office))"])
def test_an_unseen_level_is_named(old, formula):
    with pytest.raises(DataError, match="level 'east'.*'north', 'south', 'west'"):
        predict(old.model(formula), nodes=newcomers(old, office="east"))


@pytest.mark.parametrize("formula", ["out ~ bs(x, df=4)", "edge ~ bs(absdiff(x), df=4)"])
def test_a_value_outside_a_splines_range_is_refused(old, formula):
    with pytest.raises(FormulaError, match="upper_bound="):
        predict(old.model(formula), nodes=newcomers(old, x=50))


@pytest.mark.parametrize(
    "formula",
    [
        "out ~ I(x - x.mean())",
        "out ~ I(x / x.std())",
        "in ~ x.rank()",
        "in ~ x.cumsum()",
        "in ~ x.shift(1, fill_value=0)",
        "out ~ pd.qcut(x, 3)",
        "edge ~ absdiff(x / x.max())",
    ],
)
def test_code_that_depends_on_other_rows_is_refused_for_new_nodes(old, formula):
    with pytest.raises(FormulaError, match="depends on the other rows"):
        predict(old.model(formula), nodes=newcomers(old, x=[5.0, 6.0]))


def test_such_code_is_fine_while_its_columns_stay_as_they_were():
    tables = Tables.random()
    model = tables.model("out ~ I(x / x.std()); edge ~ w")
    assert_allclose(predict(model, dyads={"w": tables.dyads["w"]}), predict(model))


def test_a_new_node_without_a_value_is_named(old):
    with pytest.raises(DataError, match=r"column 'x' of nodes .* 1 node: 25\. Supply finite values\.$"):
        predict(old.model("out ~ center(x)", missing="drop"), nodes=newcomers(old, x=[0, np.nan]))


@pytest.mark.parametrize("right", ["w", "I(w > 0)", "C(np.sign(w))", "bs(w, df=3)"])
def test_a_new_pair_without_a_value_is_named(right):
    tables = Tables.random()
    with pytest.raises(DataError, match=r"missing or infinite for the pair \(0, 24\)"):
        predict(tables.model(f"edge ~ {right}"), pairs=[(0, 24)], nodes=newcomers(tables))


def test_an_infinite_new_pair_value_is_not_hidden_by_a_comparison():
    tables = Tables.random()
    with pytest.raises(DataError, match="missing or infinite"):
        predict(tables.model("edge ~ I(w > 0)"), dyads={"w": np.full((24, 24), np.inf)})


@pytest.mark.parametrize("right", ["d", "np.log(d):same(team)"])
def test_new_pair_values_for_recip_must_be_symmetric_too(right):
    tables = Tables.random()
    with pytest.raises(FormulaError, match="must be symmetric"):
        predict(tables.model(f"recip ~ {right}"), dyads={"d": np.exp(tables.dyads["w"])})
