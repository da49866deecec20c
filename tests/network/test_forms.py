"""Every form of input gives the same network."""

import io

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from p15models.exceptions import DataError
from p15models.network import Network, as_network, data_of, wrap

EDGES = {(10, 20), (20, 10), (20, 30), (40, 10), (30, 40)}


def edge_set(net):
    return set(net.edges.itertuples(index=False, name=None))


def through_csv(frame, **kwargs):
    return pd.read_csv(io.StringIO(frame.to_csv()), **kwargs)


def with_blanks(frame):
    lines = [line + "," for line in frame.to_csv(index=False).splitlines()]
    lines.insert(2, "," * frame.shape[1])
    return pd.read_csv(io.StringIO("\n".join(lines)))


LISTS = {
    "frame": lambda e: e,
    "reversed columns": lambda e: e[["target", "source"]],
    "padded names": lambda e: e.set_axis(["\ufeffFROM ", " To"], axis=1).iloc[:, ::-1],
    "ego and alter": lambda e: e.set_axis(["Ego", "Alter"], axis=1).assign(note="x"),
    "suffixed names": lambda e: e.set_axis(["sender_id", "receiver_id"], axis=1).assign(year=2000),
    "the only two": lambda e: e.set_axis(["asks", "asked"], axis=1),
    "one usual name": lambda e: e.set_axis(["ego", "advisor"], axis=1).iloc[:, ::-1],
    "saved with its index": lambda e: through_csv(e.set_axis(["asks", "asked"], axis=1)),
    "blank rows and columns": with_blanks,
    "two-level index": lambda e: e.set_index(["target", "source"]),
    "MultiIndex": pd.MultiIndex.from_frame,
    "array": lambda e: e.to_numpy(),
    "tuples": lambda e: list(e.itertuples(index=False, name=None)),
    "dict": lambda e: e.to_dict("list"),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "as many columns as rows": lambda e: e.assign(a=1, b=2, c=3),
}
MATRICES = {
    "array": lambda a: a.to_numpy(),
    "booleans": lambda a: a.to_numpy() > 0,
    "nested lists": lambda a: a.to_numpy().tolist(),
    "sparse array": lambda a: sparse.csr_array(a.to_numpy()),
    "sparse matrix": lambda a: sparse.lil_matrix(a.to_numpy()),
    "frame without labels": lambda a: pd.DataFrame(a.to_numpy()),
    "shuffled labels": lambda a: a.iloc[[3, 0, 4, 2, 1], [1, 4, 0, 3, 2]],
    "ids in the first column": lambda a: through_csv(a.iloc[::-1]),
    "text labels on columns": lambda a: through_csv(a.iloc[::-1], index_col=0),
    "header only": lambda a: a.iloc[::-1, ::-1].reset_index(drop=True),
    "blank rows and columns": lambda a: with_blanks(a.rename_axis("id").reset_index()),
    "nullable": lambda a: a.astype("Int64"),
    "NaN on the diagonal": lambda a: a.mask(np.eye(5, dtype=bool)),
    "dashes on the diagonal": lambda a: through_csv(a.astype(object).mask(np.eye(5, dtype=bool), "-")),
    "polars": lambda a: pl.from_pandas(through_csv(a)),
}


@pytest.mark.parametrize("form", LISTS)
def test_every_form_of_edge_list_gives_the_same_edges(form, edges, nodes):
    assert edge_set(Network(LISTS[form](edges), nodes)) == EDGES


@pytest.mark.parametrize("form", MATRICES)
def test_every_form_of_matrix_gives_the_same_edges(form, adjacency, nodes):
    net = Network(MATRICES[form](adjacency), nodes)
    assert edge_set(net) == EDGES
    assert net.unobserved.empty


@pytest.mark.parametrize(
    "form",
    [
        lambda n: n.set_index("id"),
        lambda n: n.set_index("id").rename_axis(None),
        lambda n: n.rename(columns={"id": " Node_ID"}).iloc[::-1, ::-1],
        lambda n: through_csv(n.set_index("id").rename_axis(None)),
        lambda n: n.rename(columns={"id": "name"}),
        with_blanks,
        pl.from_pandas,
    ],
)
def test_every_form_of_node_table_gives_each_node_its_own_values(form, edges, nodes):
    net = Network(edges, form(nodes))
    assert edge_set(net) == EDGES
    assert net.nodes["age"].to_dict() == {10: 31, 20: 45, 30: 28, 40: 52, 50: 39}


def test_graph_attributes_align_by_node_and_not_by_insertion(nodes):
    graph = nx.DiGraph(sorted(EDGES, reverse=True))
    graph.add_nodes_from((row.id, {"score": row.id / 10}) for row in nodes.itertuples())
    for given_graph in (graph, igraph.Graph.from_networkx(graph)):
        for table in (None, nodes):
            net = Network(given_graph, table)
            assert edge_set(net) == EDGES
            assert net.nodes["score"].to_dict() == {10: 1, 20: 2, 30: 3, 40: 4, 50: 5}


def test_an_igraph_graph_without_names_follows_the_order_of_nodes(adjacency, nodes):
    assert edge_set(Network(igraph.Graph.Adjacency(adjacency.to_numpy().tolist()), nodes)) == EDGES


@pytest.mark.parametrize("graph", [nx.path_graph(3), igraph.Graph.Ring(3)])
def test_an_undirected_graph_is_refused_with_the_reason(graph):
    with pytest.raises(DataError, match="undirected.*reciprocity"):
        Network(graph)


def test_a_long_table_gives_edges_and_pair_covariates(adjacency):
    table = adjacency.stack().rename_axis(["exporter", "importer"]).rename("link").reset_index()
    net = Network.from_dyads(table.assign(gap=table["exporter"] - table["importer"]))
    assert edge_set(net) == EDGES
    assert data_of(net).dyad_names == ["gap"]
    assert net.dyads.loc[(10, 50), "gap"] == -40
    assert not data_of(net).nodes_from_edges


def test_without_nodes_the_sorted_ids_of_the_edges_are_the_nodes(edges):
    data = data_of(Network(edges.iloc[::-1]))
    assert data.ids.tolist() == [10, 20, 30, 40]
    assert data.nodes_from_edges


def test_source_and_target_may_describe_dyads_beside_a_matrix(adjacency, dyads):
    renamed = dyads.rename(columns={"source": "a", "target": "b"})
    assert Network(adjacency, dyads=renamed, source="a", target="b").dyads.loc[(30, 20), "km"] == 50


def test_a_matrix_that_does_not_fit_is_refused(adjacency, nodes):
    with pytest.raises(DataError, match="for 5 nodes, but nodes has 4 rows"):
        Network(adjacency.to_numpy(), nodes.head(4))
    with pytest.raises(DataError, match=r"shape \(5, 4\)"):
        Network(adjacency.to_numpy()[:, :4])
    with pytest.raises(DataError, match="50 only in the rows, and 60 only in the columns"):
        Network(adjacency.rename(columns={50: 60}))


def test_the_ways_out_agree_with_networkx(edges, nodes, adjacency):
    net = Network(edges, nodes)
    graph = net.to_networkx()
    assert set(graph.edges) == EDGES
    assert graph.nodes[50] == {"age": 39, "office": "c"}
    assert np.array_equal(net.to_scipy().toarray(), adjacency)
    assert net.dyad_census.to_dict() == {"mutual": 1, "asymmetric": 3, "null": 6}
    assert (net.n_nodes, net.n_edges, net.dyads, net.groups) == (5, 5, None, None)


def test_a_ready_network_passes_through_but_takes_no_more_tables(edges, nodes):
    net = Network(edges)
    assert as_network(net) is net
    assert data_of(wrap(data_of(net))) is data_of(net)
    with pytest.raises(DataError, match="nodes= cannot be added"):
        as_network(net, nodes)
    with pytest.raises(TypeError, match="node_ids"):
        as_network(edges, node_ids="id")
    with pytest.raises(DataError, match="weights= must be one of"):
        Network(edges, weights="binary")


@pytest.mark.parametrize("dtype", ["int64", "Int64", "category", "object"])
def test_a_network_neither_changes_nor_shares_the_callers_tables(dtype, edges, nodes, dyads):
    tables = [edges, nodes.astype({"age": dtype}).set_index("id"), dyads.astype({"km": dtype})]
    before = [table.copy() for table in tables]
    net = Network(*tables)
    expected = [net.edges.copy(), net.nodes.copy(), net.dyads.copy()]
    for table, original in zip(tables, before):
        pd.testing.assert_frame_equal(table, original)
    for table in [*tables, net.edges, net.nodes, net.dyads]:
        for k in range(table.shape[1]):
            table.iloc[0, k] = table.iloc[3, k]
    for table, original in zip([net.edges, net.nodes, net.dyads], expected):
        pd.testing.assert_frame_equal(table, original)


def test_a_network_does_not_share_the_callers_arrays():
    ids = np.arange(3)
    pairs = np.array([[0, 1], [1, 2], [2, 1]])
    km = np.ones((3, 3))
    data = data_of(Network(pairs, ids, {"km": km}))
    ids[:] = 7
    pairs[:] = 7
    km[:] = 7
    assert data.ids.tolist() == [0, 1, 2]
    assert data.positions([2], "ids").tolist() == [2]
    assert edge_set(wrap(data)) == {(0, 1), (1, 2), (2, 1)}
    assert data.dyad_column("km").matrix[0, 1] == 1


@settings(max_examples=60)
@given(
    ids=st.lists(st.integers(-(2**62), 2**62), min_size=3, max_size=7, unique=True)
    | st.lists(st.integers(0, 9), min_size=3, max_size=7, unique=True)
    | st.lists(st.text("abé名ijß", min_size=1, max_size=3), min_size=3, max_size=7, unique=True),
    form=st.sampled_from(["list", "text list", "labelled", "array", "graph", "long"]),
    seed=st.integers(0, 1000),
)
def test_labels_order_and_form_change_nothing(ids, form, seed):
    rng = np.random.default_rng(seed)
    n = len(ids)
    labels = pd.Index(ids)
    order = rng.permutation(n)
    matrix = (rng.random((n, n)) < 0.4) & ~np.eye(n, dtype=bool)
    x = rng.normal(size=n)
    w = rng.normal(size=(n, n))
    i, j = np.divmod(rng.permutation(n * n), n)
    long = pd.DataFrame({"source": labels[i], "target": labels[j], "link": matrix[i, j], "w": w[i, j]})
    listed = long.loc[long["link"], ["target", "source"]]
    table = pd.DataFrame({"x": x, "id": labels}).iloc[order]
    given_edges = {
        "list": listed,
        "text list": listed.astype(str) + " ",
        "labelled": pd.DataFrame(matrix, labels, labels).iloc[rng.permutation(n), rng.permutation(n)],
        "array": matrix[np.ix_(order, order)],
        "graph": nx.DiGraph(list(zip(listed["source"], listed["target"]))),
    }
    if form == "long":
        net = Network.from_dyads(long, nodes=table)
    else:
        net = Network(given_edges[form], table, long.drop(columns="link"))
    data = data_of(net)
    off = ~np.eye(n, dtype=bool)
    assert np.array_equal(net.to_scipy().toarray(), matrix[np.ix_(order, order)])
    assert np.array_equal(data.node_column("x"), x[order])
    assert np.array_equal(data.dyad_column("w").matrix[off], w[np.ix_(order, order)][off])
