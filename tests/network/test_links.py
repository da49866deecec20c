"""Weights, repeats, loops, unknown edges and groups."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, data_of


def rows(frame):
    return set(frame.itertuples(index=False, name=None))


def test_weights_are_refused_until_a_keyword_states_the_choice(edges, adjacency):
    weighted = edges.assign(Weight=[1, 2, 3, 1, 0.5])
    graph = nx.from_pandas_edgelist(weighted, edge_attr=True, create_using=nx.DiGraph)
    matrix = adjacency * [1, 2, 3, 4, 5]
    for given in (weighted, graph, matrix):
        with pytest.raises(DataError, match="3 weights other than 0 and 1.*weights='binarize'"):
            Network(given)
        net = Network(given, weights="binarize")
        assert rows(net.edges) == rows(edges)
        assert "3 edges" in data_of(net).notes[0]


def test_negative_codes_are_never_binarized(edges):
    with pytest.raises(DataError, match=r"1 negative or infinite value \(-9.0\), at \(20, 10\)"):
        Network(edges.assign(weight=[1, -9, 1, 1, 1]), weights="binarize")


def test_zeros_in_a_link_column_need_a_choice(edges):
    table = edges.assign(link=[1, 0, 1, 0, 1])
    with pytest.raises(DataError, match="is 0 in 2 of 5 rows.*edge='link'"):
        Network(table)
    assert rows(Network(table, edge="link").edges) == {(10, 20), (20, 30), (30, 40)}
    assert Network(table, weights="ignore").n_edges == 5
    assert Network(edges.assign(link=1)).n_edges == 5
    with pytest.warns(DataWarning, match="'advice' is 0 in 2 rows"):
        Network(table.rename(columns={"link": "advice"}))


def test_a_link_column_may_hold_yes_and_no_but_no_other_text(edges):
    assert Network(edges.assign(tie=pd.Categorical(["Yes", "no", "yes", "no", "no"])), edge="tie").n_edges == 2
    with pytest.raises(DataError, match="holds 'refused'"):
        Network(edges.assign(tie=["1", "0", "refused", "1", "1"]), edge="tie")


def test_repeats_and_multigraphs_are_refused_until_merged():
    pairs = [(1, 2), (2, 1), (1, 2), (1, 2), (2, 3)]
    for given in (pairs, nx.MultiDiGraph(pairs)):
        with pytest.raises(DataError, match=r"2 repeated edges: \(1, 2\).*repeats='merge'"):
            Network(given)
        net = Network(given, repeats="merge")
        assert rows(net.edges) == set(pairs)
        assert data_of(net).notes == ("2 repeated edges were merged.",)


def test_rows_that_disagree_on_an_edge_are_never_merged():
    table = pd.DataFrame({"i": [1, 1, 2], "j": [2, 2, 1], "link": [1, 0, 1]})
    with pytest.raises(DataError, match=r"contradicts itself for 1 pair.*\(1, 2\)"):
        Network.from_dyads(table, repeats="merge")


def test_self_loops_are_refused_until_dropped():
    for given in ([(0, 1), (2, 2)], np.array([[0, 1, 0], [0, 0, 0], [0, 0, 5]])):
        with pytest.raises(DataError, match="1 self-loop, at 2.*self_loops='drop'"):
            Network(given)
        net = Network(given, self_loops="drop")
        assert (net.n_nodes, net.n_edges, data_of(net).notes) == (3, 1, ("1 self-loop was dropped.",))


def test_stored_zeros_of_a_sparse_matrix_are_not_edges():
    assert Network(sparse.coo_array(([1, 0], ([0, 1], [1, 2])), shape=(3, 3))).n_edges == 1


def test_every_way_to_mark_unknown_edges_gives_the_same_network(edges, nodes, adjacency):
    unknown = [(50, 10), (10, 50), (30, 20), (50, 40)]
    mask = adjacency == 2
    for pair in unknown:
        mask.loc[pair] = True
    gaps = adjacency.mask(mask)
    long = gaps.rename_axis("i").reset_index().melt("i", var_name="j", value_name="link")
    for net in (
        Network(edges, nodes, unobserved=unknown),
        Network(edges, nodes, unobserved=pd.DataFrame([*unknown, (10, 10)], columns=["ego", "alter"])),
        Network(edges, nodes, unobserved=mask.iloc[::-1]),
        Network(edges, nodes, unobserved=sparse.csr_array(mask.to_numpy())),
        Network(gaps),
        Network(np.ma.masked_array(adjacency.to_numpy(), mask), nodes),
        Network.from_dyads(long),
        Network.from_dyads(long.dropna(), unlisted="unknown"),
        Network.from_dyads(long.dropna(), unobserved=unknown),
    ):
        assert rows(net.unobserved) == set(unknown)
        assert net.dyad_census.to_dict() == {"mutual": 1, "asymmetric": 2, "null": 4, "half_known": 2, "unknown": 1}
        assert np.array_equal(net.to_scipy().toarray(), gaps, equal_nan=True)


def test_a_non_respondents_blank_row_is_unknown_and_not_dropped(adjacency):
    matrix = adjacency.astype(float)
    matrix.loc[20] = np.nan
    for given in (matrix, matrix.reset_index(), pd.DataFrame(matrix.to_numpy())):
        net = Network(given)
        assert (net.n_nodes, len(net.unobserved)) == (5, 4)


def test_hiding_a_listed_edge_is_noted(edges):
    net = Network(edges, unobserved=[(10, 20)])
    assert (net.n_edges, data_of(net).notes) == (4, ("1 listed edge was marked as unobserved.",))


def test_pairs_that_a_long_table_lacks_are_not_read_as_zeros(edges):
    with pytest.raises(DataError, match="lacks 7 of the 12 ordered pairs.*unlisted='absent'"):
        Network.from_dyads(edges.assign(link=1))
    assert rows(Network.from_dyads(edges.assign(link=1), unlisted="absent").edges) == rows(edges)


def test_a_table_of_all_pairs_is_not_read_as_an_edge_list(adjacency):
    table = adjacency.stack().rename_axis(["i", "j"]).rename("advice").reset_index().assign(km=1.5)
    with pytest.raises(DataError, match="from_dyads"):
        Network(table)


def test_only_pairs_within_a_group_count(nodes):
    net = Network([(10, 30), (20, 40), (40, 20)], nodes, groups="office", unobserved=[(10, 20)])
    assert net.dyad_census.to_dict() == {"mutual": 1, "asymmetric": 1, "null": 0}
    assert data_of(net).groups.tolist() == [1, 0, 1, 0, 2]
    assert net.groups[50] == "c"
    with pytest.raises(DataError, match="1 pair across the groups of 'office'"):
        data_of(net).pair_positions([(10, 20)], "pairs")


def test_groups_that_do_not_fit_are_refused(edges, nodes):
    with pytest.raises(DataError, match=r"5 edges across the groups of 'office': \(10, 20\)"):
        Network(edges, nodes, groups="office")
    with pytest.raises(DataError, match="no group for 1 node: 50"):
        Network(edges, nodes.assign(room=[1, 1, 1, 1, None]), groups="room")
    with pytest.raises(DataError, match="Did you mean 'office'"):
        Network(edges, nodes, groups="ofice")
