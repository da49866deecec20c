"""The fit depends on the network, and not on how it was written down."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import FORMULA, make_case
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from p15models import Network, P15Model

N = 36
RICH = "out ~ center(x) + office; in ~ y + flag; edge ~ same(g) + w; recip ~ same_office + np.log1p(absdiff(x))"
few = settings(max_examples=12)
seeds = st.integers(0, 10**6)
orders = st.permutations(range(N)).map(np.array)
labels = st.one_of(
    st.lists(st.integers(-(2**62), 2**62), min_size=N, max_size=N, unique=True),
    st.lists(st.text("abcßéж山_", min_size=1, max_size=6), min_size=N, max_size=N, unique=True),
)


def tables(seed):
    """A matrix, nodes and a pair covariate, dense enough for every estimate to exist."""
    case, rng = (
        make_case(seed, N, truth=np.array([-0.5, 0.3, -0.3, 0.3, 0.3, 0.8, 0.3, -0.2])),
        np.random.default_rng(1),
    )
    office = rng.permutation(np.resize(["north", "south", "west"], N))
    return case.A, case.nodes.drop(columns="room").assign(office=office, flag=rng.random(N) < 0.5), case.w


def long_table(A, w, ids):
    i, j = np.nonzero(~np.eye(N, dtype=bool))
    return pd.DataFrame({"source": ids[i], "target": ids[j], "link": A[i, j], "w": w[i, j]})


def fit(*network, formula=RICH):
    return P15Model.from_formula(formula, *network).fit()


def assert_same_fit(first, second):
    assert list(first.params.index) == list(second.params.index)
    assert_allclose(first.params, second.params, atol=1e-8)
    assert_allclose(first.bse, second.bse, rtol=1e-8)
    assert_allclose(first.llf, second.llf, rtol=1e-11)


@few
@given(seeds, labels, orders)
def test_relabelling_and_reordering_leave_the_fit_unchanged(seed, ids, order):
    A, nodes, w = tables(seed)
    ids = pd.Index(ids, name="id")
    pairs = long_table(A, w, ids).sample(frac=1, random_state=seed)
    edges = pairs.loc[pairs.link == 1, ["target", "source"]]
    shuffled = nodes.set_axis(ids).iloc[order].reset_index().iloc[:, ::-1]
    assert_same_fit(fit(edges, shuffled, pairs.drop(columns="link")), fit(A, nodes, {"w": w}))


DTYPES = {
    "x": ["float64", "Float64", "double[pyarrow]", "object"],
    "y": ["int8", "uint64", "float32", "Int64", "int32[pyarrow]", "bool", "boolean", "object"],
    "g": ["int16", "float32", "UInt8", "category", "str", "int64[pyarrow]"],
    "office": [
        "object",
        "string",
        "string[pyarrow]",
        "category",
        pd.CategoricalDtype(["east", "north", "south", "west"]),
    ],
    "flag": ["bool", "boolean", "bool[pyarrow]", "object", "int8"],
}


@settings(max_examples=30)
@given(
    seeds,
    st.fixed_dictionaries({name: st.sampled_from(dtypes) for name, dtypes in DTYPES.items()}),
    st.sampled_from(DTYPES["x"]),
    st.sampled_from(["int64", "float32", "Int64", "int64[pyarrow]", "category", "str"]),
)
def test_dtypes_leave_the_fit_unchanged(seed, node_dtypes, w_dtype, id_dtype):
    A, nodes, w = tables(seed)
    pairs = long_table(A, w, np.arange(N)).astype({"w": w_dtype, "source": id_dtype, "target": id_dtype})
    edges = pairs.loc[pairs.link == 1, ["source", "target"]]
    assert_same_fit(fit(edges, nodes.astype(node_dtypes), pairs.drop(columns="link")), fit(A, nodes, {"w": w}))


@pytest.mark.parametrize("form", ["sparse", "frame", "graph", "long", "polars"])
@settings(max_examples=4)
@given(seeds, orders)
def test_the_form_of_the_input_leaves_the_fit_unchanged(form, seed, order):
    A, nodes, w = tables(seed)
    ids = pd.Index([f"n{number}" for number in range(N)], name="id")
    named, pairs = nodes.set_axis(ids), long_table(A, w, ids)
    edges, dyads = pairs.loc[pairs.link == 1, ["source", "target"]], pairs.drop(columns="link")
    if form == "sparse":
        network = Network(sparse.coo_array(A), named, {"w": sparse.csr_array(w)})
    elif form == "frame":
        frames = [pd.DataFrame(matrix, ids, ids).iloc[order, order[::-1]] for matrix in (A, w)]
        network = Network(frames[0], named, {"w": frames[1]})
    elif form == "graph":
        graph = nx.DiGraph()
        graph.add_nodes_from(named.iloc[order].to_dict("index").items())
        graph.add_edges_from(edges.to_numpy())
        network = Network(graph, dyads=dyads)
    elif form == "long":
        network = Network.from_dyads(pairs, edge="link", nodes=named.iloc[order])
    else:
        network = Network(*map(pl.from_pandas, (edges, named.iloc[order].reset_index(), dyads)))
    assert_same_fit(fit(network), fit(A, nodes, {"w": w}))


@few
@given(seeds)
def test_transposing_the_network_swaps_out_and_in(seed):
    A, nodes, w = tables(seed)
    formula = "{} ~ x + office; {} ~ y; edge ~ w + {}(flag):same(g); recip ~ absdiff(x)"
    forward = fit(A, nodes, {"w": w}, formula=formula.format("out", "in", "sender"))
    backward = fit(A.T, nodes, {"w": w.T}, formula=formula.format("in", "out", "receiver"))
    swap = {"out": "in", "in": "out"}
    parts = [name.replace("sender", "receiver").partition(".") for name in forward.params.index]
    names = [swap.get(equation, equation) + dot + term for equation, dot, term in parts]
    assert_allclose(backward.params[names], forward.params, atol=1e-8)
    assert_allclose(backward.bse[names], forward.bse, rtol=1e-8)


INTERACTIONS = "out ~ x * y; in ~ x + I(x ** 2); edge ~ w * same(g); recip ~ absdiff(x) + d + d:same(g)"
POWERS = {
    "x": {"out.x": 1, "out.x:y": 1, "in.x": 1, "in.I(x ** 2)": 2, "recip.absdiff(x)": 1},
    "w": {"edge.w": 1, "edge.w:same(g)": 1},
    "d": {"recip.d": 1, "recip.d:same(g)": 1},
}


def changed_fits(seed, formula, column, change):
    """Fits before and after a change to one column. Values are on a grid, so that a shift rounds nothing."""
    A, nodes, w = tables(seed)
    nodes["x"], w = np.round(nodes.x * 8), np.round(w * 8)
    dyads = {"w": w, "d": w + w.T}
    before = fit(A, nodes, dyads, formula=formula)
    table = nodes if column in nodes else dyads
    table[column] = change(table[column])
    return before, fit(A, nodes, dyads, formula=formula)


def assert_same_wald_test(before, after, names):
    rows = np.eye(len(before.params))[before.params.index.get_indexer(names)]
    first, second = (results.wald_test(rows, scalar=True) for results in (before, after))
    assert_allclose(second.statistic, first.statistic, rtol=1e-6)
    assert second.df_denom == len(names)


@pytest.mark.parametrize("column", POWERS)
@settings(max_examples=5)
@given(seeds, st.sampled_from([1e9, 1e-9, -1e9]))
def test_rescaling_a_column_rescales_only_its_own_coefficients(column, seed, scale):
    before, after = changed_fits(seed, INTERACTIONS, column, lambda values: values * scale)
    units = scale ** pd.Series(POWERS[column]).reindex(before.params.index, fill_value=0)
    units["recip.absdiff(x)"] = abs(units["recip.absdiff(x)"])
    assert_allclose(after.params * units / before.bse, before.tvalues, atol=1e-7)
    assert_allclose(after.bse * units.abs(), before.bse, rtol=1e-7)
    assert_same_wald_test(before, after, before.params.index[1:])


SHIFT = 1e6


@pytest.mark.parametrize(
    ("formula", "column", "absorbed_by"),
    [
        (FORMULA, "x", {"out.x": "mu"}),
        (FORMULA, "w", {"edge.w": "mu"}),
        ("recip ~ d + same(g)", "d", {"recip.d": "rho"}),
        ("out ~ x * y; recip ~ same(g)", "x", {"out.x": "mu", "out.x:y": "out.y"}),
        ("edge ~ w * same(g)", "w", {"edge.w": "mu", "edge.w:same(g)": "edge.same(g)"}),
        ("recip ~ d * absdiff(x)", "d", {"recip.d": "rho", "recip.d:absdiff(x)": "recip.absdiff(x)"}),
        (
            "edge ~ sender(x) * receiver(y)",
            "x",
            {"edge.sender(x)": "mu", "edge.sender(x):receiver(y)": "edge.receiver(y)"},
        ),
        ("out ~ center(x) * y; in ~ bs(x, df=3); recip ~ center(sender(x) + receiver(x))", "x", {}),
        ("edge ~ standardize(w) * same(g)", "w", {}),
    ],
)
@settings(max_examples=3)
@given(seeds)
def test_shifting_a_column_moves_only_the_coefficients_that_absorb_it(formula, column, absorbed_by, seed):
    before, after = changed_fits(seed, formula, column, lambda values: values + SHIFT)
    moved = after.params.copy()
    for slope, lower in absorbed_by.items():
        moved[lower] += SHIFT * moved[slope]
    assert_allclose(moved / before.bse, before.tvalues, atol=1e-6)
    assert_allclose(after.llf, before.llf, rtol=1e-10)
    kept = before.params.index.difference(list(absorbed_by.values()))
    assert_allclose(after.bse[kept], before.bse[kept], rtol=1e-7)
    assert_same_wald_test(before, after, kept)
    assert_same_wald_test(before, after, before.params.index.difference(["mu", "rho"]))
