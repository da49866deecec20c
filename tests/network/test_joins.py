"""Wherever a row could be either of two nodes, the user hears of it, and a keyword settles it."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, data_of

PATH = np.eye(4, k=1)  # the first node sends to the second, the second to the third, and so on


def ages_along_edges(net):
    """Who links to whom, by a covariate and so whatever the ids are."""
    age = net.nodes["age"]
    return sorted((age.loc[source], age.loc[target]) for source, target in net.edges.to_numpy())


IN_ORDER = [(10, 20), (20, 30), (30, 40)]


def test_ids_that_never_use_zero_do_not_meet_row_numbers_silently():
    table = pd.DataFrame({"age": [10, 20, 30, 40]})
    pairs = [(1, 2), (2, 3)]
    with pytest.warns(DataWarning, match="no edge has the id 0.*node_id='id'.*match='id'"):
        assert ages_along_edges(Network(pairs, table)) == IN_ORDER[1:]
    assert ages_along_edges(Network(pairs, table, match="id")) == IN_ORDER[1:]
    assert ages_along_edges(Network(pairs, table.assign(id=table.index + 1), node_id="id")) == IN_ORDER[:2]


def test_row_numbers_are_ids_without_a_warning_where_nothing_could_go_wrong():
    table = pd.DataFrame({"age": [10, 20, 30, 40]})
    assert ages_along_edges(Network([(0, 1)], table)) == IN_ORDER[:1]
    assert ages_along_edges(Network([(1, 2)], table.rename_axis("id"))) == IN_ORDER[1:2]
    assert Network([(1, 2)], 4).n_nodes == 4


@pytest.mark.parametrize("index", [list("123456"), [1, 2, 3, 4, 5, 7], range(6)])
def test_an_id_column_that_repeats_is_not_passed_over_for_row_names(index):
    table = pd.DataFrame({"village": [1, 1, 1, 2, 2, 2], "id": [1, 2, 3, 1, 2, 3]}, index=index)
    edges = pd.DataFrame({"village": [1, 2], "ego": [1, 3], "alter": [2, 2]})
    assert Network(edges, table, groups="village").edges.to_numpy().tolist() == [[(1, 1), (1, 2)], [(2, 3), (2, 2)]]
    with pytest.raises(DataError, match="3 duplicate ids in 'id'"):
        Network(edges.drop(columns="village"), table, groups="village")


@pytest.mark.parametrize(
    ("table", "rival", "confirm"),
    [
        (pd.DataFrame({"pupil": [4, 3, 2, 1]}, index=list("1234")), "pupil", {"match": "id"}),
        (pd.DataFrame({"pupil": [4, 3, 2, 1]}, index=[1, 2, 3, 4]), "pupil", {"match": "id"}),
        (pd.DataFrame({"Unnamed: 0": [1, 2, 3, 4], "pupil": [4, 3, 2, 1]}), "pupil", {"node_id": "Unnamed: 0"}),
        (pd.DataFrame({"id": [1, 2, 3, 4], "node": [4, 3, 2, 1]}), "node", {"node_id": "id"}),
        (pd.DataFrame({"id": [4, 3, 2, 1]}, index=pd.Index([1, 2, 3, 4], name="row")), "id", {"node_id": "row"}),
    ],
)
def test_two_columns_that_both_match_the_edges_but_disagree_give_a_warning(table, rival, confirm):
    table = table.assign(age=[10, 20, 30, 40])
    pairs = [(1, 2), (2, 3), (3, 4)]
    with pytest.warns(DataWarning, match=f"which disagree.*node_id='{rival}'.*{next(iter(confirm))}="):
        assert ages_along_edges(Network(pairs, table)) == IN_ORDER
    assert ages_along_edges(Network(pairs, table, **confirm)) == IN_ORDER
    assert ages_along_edges(Network(pairs, table, node_id=rival)) == [(20, 10), (30, 20), (40, 30)]


def test_saved_row_numbers_do_not_rival_a_column_named_id():
    table = pd.DataFrame({"Unnamed: 0": [1, 2], "id": [2, 1], "age": [20, 10]})
    assert ages_along_edges(Network([(1, 2)], table)) == IN_ORDER[:1]


@pytest.mark.parametrize("keywords", [{}, {"node_id": "id"}])
@pytest.mark.parametrize("form", ["graphml", "gml"])
def test_an_igraph_graph_from_a_file_is_joined_on_the_files_ids(form, keywords, tmp_path):
    file = str(tmp_path / f"graph.{form}")
    getattr(nx, f"write_{form}")(nx.DiGraph([("c", "d"), ("b", "c"), ("a", "b")]), file)
    table = pd.DataFrame({"id": list("abcd"), "age": [10, 20, 30, 40]})
    net = Network(igraph.Graph.Read(file), table, **keywords)
    assert ages_along_edges(net) == IN_ORDER
    assert "by their attribute" in data_of(net).notes[0]


def test_ids_that_only_count_a_graphs_vertices_are_no_ids():
    graph = igraph.Graph.Adjacency(PATH.tolist())
    table = pd.DataFrame({"id": list("dcba"), "age": [10, 20, 30, 40]})
    for counted in (["n0", "n1", "n2", "n3"], [0.0, 1.0, 2.0, 3.0]):
        graph.vs["id"] = counted
        assert ages_along_edges(Network(graph, table)) == IN_ORDER


def test_an_id_attribute_that_matches_no_node_is_not_ignored_silently():
    graph = igraph.Graph.Adjacency(PATH.tolist())
    graph.vs["id"] = list("wxyz")
    table = pd.DataFrame({"id": list("abcd"), "code": list("zyxw"), "age": [10, 20, 30, 40]})
    with pytest.warns(DataWarning, match="attribute 'id'.*node_id=.*match='position'"):
        Network(graph, table)
    assert ages_along_edges(Network(graph, table, match="position")) == IN_ORDER
    assert ages_along_edges(Network(graph, table, node_id="code")) == [(20, 10), (30, 20), (40, 30)]


def test_a_graphs_labels_and_its_id_attribute_may_not_disagree_silently():
    graph = nx.from_numpy_array(PATH, create_using=nx.DiGraph)
    nx.set_node_attributes(graph, {0: 3, 1: 2, 2: 1, 3: 0}, "id")
    table = pd.DataFrame({"id": range(4), "age": [10, 20, 30, 40]})
    with pytest.warns(DataWarning, match="labels were used.*match='id'"):
        assert ages_along_edges(Network(graph, table)) == IN_ORDER
    assert ages_along_edges(Network(graph, table, match="id")) == [(20, 10), (30, 20), (40, 30)]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("edges", "own_first"),
    [
        (igraph.Graph.Adjacency(PATH.tolist()), 0),
        (pd.DataFrame(PATH), 0),
        (pd.DataFrame(PATH, columns=["V1", "V2", "V3", "V4"]), 1),
    ],
    ids=["igraph", "frame", "R"],
)
def test_numbered_rows_do_not_meet_a_sorted_table_silently(edges, own_first, first):
    table = pd.DataFrame({"id": np.array([1, 0, 3, 2]) + first, "age": [10, 20, 30, 40]})
    by_id = [(10, 40), (20, 10), (40, 30)]
    with pytest.warns(DataWarning, match="two ways.*match='id'.*match='position'"):
        assert ages_along_edges(Network(edges, table)) == (by_id if first == own_first else IN_ORDER)
    assert ages_along_edges(Network(edges, table, match="id")) == by_id
    assert ages_along_edges(Network(edges, table, match="position")) == IN_ORDER
    assert ages_along_edges(Network(edges, table.sort_values("id"))) == by_id


@pytest.mark.parametrize("keyword", ["dyads", "unobserved", "fixed"])
def test_an_unlabelled_matrix_between_two_orders_of_the_nodes_gives_a_warning(keyword):
    graph = nx.DiGraph([("c", "a"), ("a", "b")])
    marks = np.array([[0, 0, 1], [0, 0, 0], [0, 0, 0]], dtype=bool)

    def marked(matrix, *nodes, **more):
        net = Network(graph, *nodes, **{keyword: {"w": matrix} if keyword == "dyads" else matrix}, **more)
        pairs = net.dyads.query("w").reset_index() if keyword == "dyads" else getattr(net, keyword)
        return pairs[["source", "target"]].to_numpy().tolist()

    with pytest.warns(DataWarning, match="another order.*label it.*match='position'"):
        assert marked(marks, list("abc")) == [["a", "c"]]
    assert marked(marks, list("abc"), match="position") == [["a", "c"]]
    assert marked(pd.DataFrame(marks, list(graph), list(graph)), list("abc")) == [["c", "b"]]
    assert marked(marks, list(graph)) == marked(marks) == [["c", "b"]]


def test_a_matrix_of_marks_beside_a_bare_edge_list_says_which_order_it_took():
    marks = np.eye(3, k=2, dtype=bool)
    with pytest.warns(DataWarning, match="sorted order of the ids.*nodes="):
        assert Network([("c", "a"), ("a", "b")], unobserved=marks).unobserved.to_numpy().tolist() == [["a", "c"]]
    assert Network([(3, 1), (1, 2)], unobserved=marks).unobserved.to_numpy().tolist() == [[1, 3]]


def test_edges_whose_ids_restart_do_not_meet_nodes_numbered_throughout_silently():
    table = pd.DataFrame({"id": [1, 2, 3, 4], "seat": [1, 2, 1, 2], "room": list("aabb")})
    edges = pd.DataFrame({"room": ["a", "b"], "source": [1, 2], "target": [2, 1]})
    with pytest.warns(DataWarning, match="1 row whose 'room' is not that of its source.*node_id="):
        Network(edges, table, groups="room")
    net = Network(edges, table, groups="room", node_id="seat")
    assert net.edges.to_numpy().tolist() == [[("a", 1), ("a", 2)], [("b", 2), ("b", 1)]]


def test_a_wider_table_of_dyads_is_cut_to_the_nodes_and_counted(edges, nodes, dyads):
    matrix = pd.DataFrame(np.add.outer(nodes["id"].to_numpy(), nodes["id"].to_numpy()), nodes["id"], nodes["id"])
    for given in (dyads, {"km": matrix}):
        net = Network(edges, nodes[:4], given)
        assert net.dyads["km"].to_dict() == {(i, j): i + j for i in net.nodes.index for j in net.nodes.index if i != j}
        assert "covered 1 node outside the network" in data_of(net).notes[0]


def test_a_wider_table_of_dyads_does_not_hide_mistyped_or_shifted_ids():
    names = ["Ana", "Bo", "Cy"]
    sparse = {"dyad_fill": 0, "dyads_symmetric": True}
    with pytest.raises(DataError, match="'ana' differs only in case"):
        Network([("Ana", "Bo")], names, pd.DataFrame({"i": ["ana"], "j": ["Bo"], "kin": 1}), **sparse)
    with pytest.warns(DataWarning, match="1 id not found in nodes.*'Anna'.*outside='drop'"):
        Network([("Ana", "Bo")], names, pd.DataFrame({"i": ["Anna", "Cy"], "j": "Bo", "kin": 1}), **sparse)
    with pytest.raises(DataError, match="one too high"):
        Network(np.eye(3, k=1), dyads=pd.DataFrame({"i": [1, 1, 2], "j": [2, 3, 3], "km": [5, 6, 7]}))
