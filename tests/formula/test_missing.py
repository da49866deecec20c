import numpy as np
import pandas as pd
import pytest
from formula.tables import Tables
from scipy import sparse

from p15models import P15Model
from p15models.exceptions import DataError


def named():
    tables = Tables.random()
    tables.nodes.index = [f"n{number}" for number in range(24)]
    return tables


def without(tables, gone):
    keep = np.setdiff1d(np.arange(len(tables.A)), gone)
    block = np.ix_(keep, keep)
    dyads = {name: matrix[block] for name, matrix in tables.dyads.items()}
    return Tables(tables.A[block], tables.nodes.iloc[keep], dyads, tables.linkable[block], tables.groups)


def notes(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "formula", ["out ~ x", "in ~ I(x > 0)", "out ~ C(x)", "edge ~ same(x)", "recip ~ both(x > 0)", "in ~ bs(x, df=3)"]
)
def test_a_gap_in_a_node_column_names_the_column_and_the_nodes(formula, gap):
    tables = named()
    tables.nodes.loc[["n3", "n7"], "x"] = gap
    with pytest.raises(DataError, match="column 'x' of nodes .* 2 nodes: 'n3', 'n7'.*missing='drop'"):
        tables.model(formula)


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "string", "category", "object", "int64[pyarrow]"])
def test_every_kind_of_missing_value_is_seen(dtype):
    tables = named()
    column = tables.nodes.office if dtype == "string" else tables.nodes.flag * 1
    tables.nodes["z"] = column.astype(dtype).mask(column.index == "n5")
    with pytest.raises(DataError, match="1 node: 'n5'"):
        tables.model("out ~ z")


@pytest.mark.parametrize(
    "formula", ["out ~ np.log(y)", "in ~ center(np.log(y))", "edge ~ absdiff(1 / y)", "out ~ pd.cut(y, [0, 3, 9])"]
)
def test_a_gap_that_a_transform_makes_names_the_term_and_the_nodes(formula):
    tables = named()
    tables.nodes.loc["n3", "y"] = 0
    with pytest.raises(DataError, match="computed from 'y' in nodes, is missing or infinite for 1 node: 'n3'"):
        tables.model(formula)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
@pytest.mark.parametrize("right", ["w", "I(w > 0)", "center(w)", "C(np.sign(w))"])
def test_a_gap_in_a_dyad_column_names_the_column_and_the_pair(right, gap):
    tables = named()
    tables.dyads["w"][5, 2] = gap
    with pytest.raises(DataError, match=r"column 'w' of dyads .* 1 pair: \('n5', 'n2'\)"):
        tables.model(f"edge ~ {right}")


PAIR_GAPS = ["np.log(d)", "center(np.log(d))", "bs(1 / d, df=3)", "pd.cut(d, [0, 3, 9])", "np.log(d):same(team)"]


@pytest.mark.parametrize("right", PAIR_GAPS)
def test_a_pair_that_a_transform_leaves_undefined_is_named_or_dropped(right):
    tables = named()
    formula = f"edge ~ {right}; recip ~ {right}"
    tables.dyads["d"][[2, 5], [5, 2]] = 0
    with pytest.raises(DataError, match=r"1 pair: \('n2', 'n5'\)"):
        tables.model(formula)
    model = tables.model(formula, missing="drop")
    tables.linkable[[2, 5], [5, 2]] = False
    tables.check(model, formula)


@pytest.mark.parametrize("rooms", [None, [12, 12]])
def test_dropping_gives_the_model_of_the_complete_nodes_and_pairs(rooms):
    tables = Tables.random(rooms=rooms)
    tables.nodes.loc[3, ["x", "office"]] = np.nan, "abroad"
    tables.nodes.loc[8, "y"] = -1
    i, j = np.argwhere(tables.linkable)[-1]
    tables.dyads["w"][i, j] = np.inf
    formula = "out ~ center(x) + office; in ~ center(np.log(y)); edge ~ standardize(w); recip ~ center(absdiff(x))"
    model = tables.model(formula, missing="drop")
    tables.linkable[[i, j], [j, i]] = False
    without(tables, [3, 8]).check(model, formula)


def test_the_summary_counts_dropped_nodes_and_pairs():
    tables = Tables.random()
    tables.nodes.loc[[0, 1], "x"] = np.nan
    tables.dyads["w"][[0, 5, 6, 7], [9, 6, 5, 9]] = np.nan
    results = tables.model("out ~ x; edge ~ w", missing="drop").fit()
    assert "2 nodes (in 45 pairs) and 2 other pairs were dropped" in notes(results)
    assert results.nobs == 22 * 21 / 2 - 2


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_unused_columns_and_diagonals_never_matter(missing):
    tables = Tables.random()
    tables.nodes = tables.nodes.assign(y=np.nan, text="1,5", date=pd.Timestamp("2020"), lists=[[1]] * 24)
    tables.dyads["w"][:] = np.nan
    np.fill_diagonal(tables.dyads["d"], np.nan)
    formula = "out ~ x; edge ~ np.log(distance(x, age)); recip ~ d"
    model = tables.model(formula, missing=missing)
    tables.check(model, formula)
    assert "dropped" not in notes(model.fit())


def test_a_gap_in_a_sparse_dyad_table_is_found():
    tables = named()
    tables.dyads["kin"] = sparse.csr_array(([1.0, np.nan], ([0, 4], [1, 2])), (24, 24))
    with pytest.raises(DataError, match=r"\('n4', 'n2'\)"):
        tables.model("edge ~ kin")


@pytest.mark.parametrize(
    "formula", ["out ~ np.log(x - x.min())", "out ~ np.log(center(x))", "edge ~ np.log(center(d))"]
)
def test_gaps_that_spread_as_rows_are_dropped_are_refused(formula):
    with pytest.raises(DataError, match="more rows each time"):
        Tables.random().model(formula, missing="drop")


@pytest.mark.parametrize("formula", ["out ~ np.log(-y)", "edge ~ np.log(-d)"])
def test_dropping_everything_is_an_error(formula):
    with pytest.raises(DataError, match=r"Supply finite values\.$"):
        Tables.random().model(formula, missing="drop")


def test_an_unknown_missing_option_lists_the_choices():
    with pytest.raises(DataError, match="'raise' or 'drop'"):
        Tables.random().model("out ~ x", missing="none")


def test_a_dyad_table_may_lack_the_pairs_of_a_node_that_is_dropped():
    tables = Tables.random()
    tables.nodes.loc[3, "x"] = np.nan
    i, j = np.nonzero(tables.linkable)
    dyads = pd.DataFrame({"source": i, "target": j, "w": tables.dyads["w"][i, j]})[(i != 3) & (j != 3)]
    formula = "edge ~ w + absdiff(x)"
    without(tables, [3]).check(P15Model.from_formula(formula, tables.A, tables.nodes, dyads, missing="drop"), formula)
