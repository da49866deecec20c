"""Sub-networks, extensions and saved state."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from p15models.exceptions import DataError
from p15models.network import Network, NetworkData, data_of, wrap
from p15models.pairs._observed import Observed

IDS = np.arange(10, 60, 10)
KM = np.add.outer(IDS, IDS)


def dense(column, n):
    if column.matrix is not None:
        matrix = column.matrix.copy()
    else:
        matrix = np.full((n, n), np.nan if column.fill is None else column.fill)
        matrix[column.i, column.j] = column.values
    np.fill_diagonal(matrix, 0)
    return matrix


@pytest.fixture(params=["table", "matrix"])
def data(request, edges, nodes, dyads):
    return data_of(Network(edges, nodes, dyads if request.param == "table" else {"km": KM}))


def test_a_sub_network_keeps_the_edges_and_values_among_its_nodes(data):
    part = data.take(np.array([True, False, True, True, False]))
    assert wrap(part).edges.to_numpy().tolist() == [[30, 40], [40, 10]]
    assert part.node_column("office").cat.categories.tolist() == ["a", "b"]
    assert dense(part.dyad_column("km"), 3).tolist() == [[0, 40, 50], [40, 0, 70], [50, 70, 0]]
    assert part.positions([40], "ids").tolist() == [2]


def test_a_sub_network_renumbers_its_groups(nodes):
    part = NetworkData.from_tables(nodes, groups="office").take(nodes["office"].to_numpy() != "a")
    assert (part.groups.tolist(), part.n_pairs) == ([0, 0, 1], 1)


def test_other_edges_keep_the_tables_and_drop_the_notes(nodes):
    data = data_of(Network([(10, 10)], nodes, self_loops="drop"))
    other = data.with_observed(Observed.from_edges(5, np.array([4]), np.array([0])))
    assert wrap(other).edges.to_numpy().tolist() == [[50, 10]]
    assert (other.notes, other.node_names) == ((), ["age", "office", "id"])


def test_a_number_of_nodes_gives_ids_from_zero():
    data = NetworkData.from_tables(4)
    assert (data.ids.tolist(), data.n_pairs, len(data.observed)) == ([0, 1, 2, 3], 6, 0)


def test_new_nodes_are_appended_and_old_ones_updated(data):
    more, at = data.extend(pd.DataFrame({"id": ["new", "20"], "age": [60, 46]}))
    assert (more.ids.tolist(), at.tolist(), more.observed.n) == ([10, 20, 30, 40, 50, "new"], [5, 1], 6)
    assert more.node_column("age").tolist() == [31, 46, 28, 52, 39, 60]
    assert more.node_column("office").isna().tolist() == [False] * 5 + [True]
    assert np.isnan(dense(more.dyad_column("km"), 6)[5, :5]).all()
    assert data.node_column("age")[1] == 45


def test_new_labels_follow_the_categories_that_were_there(nodes):
    data = NetworkData.from_tables(nodes.astype({"office": pd.CategoricalDtype(["c", "b", "a"])}))
    more, _ = data.extend(pd.DataFrame({"office": ["b", "A1"]}, index=[60, 70]))
    assert more.node_column("office").cat.categories.tolist() == ["c", "b", "a", "A1"]


def test_new_pair_values_are_read_as_the_original_table_was(edges, nodes, dyads):
    rows = pd.DataFrame({"i": [60, 20], "j": [10, 10], "km": [1, 2]})
    for given, reverse in ((dyads, [1, 2]), ({"km": KM}, [1, 2]), ({"km": KM + np.eye(5, k=4)}, [np.nan, 30])):
        more, _ = data_of(Network(edges, nodes, given)).extend(pd.DataFrame({"id": [60]}), rows)
        km = dense(more.dyad_column("km"), 6)
        assert (km[5, 0], km[1, 0], km[2, 3]) == (1, 2, 70)
        assert np.array_equal(km[0, [5, 1]], reverse, equal_nan=True)
        assert wrap(more).dyads.loc[(20, 10), "km"] == 2


def test_new_nodes_need_ids_and_groups(nodes):
    data = NetworkData.from_tables(nodes, groups="office")
    more, _ = data.extend(pd.DataFrame({"id": [1, 2], "office": ["A1", "c"]}))
    assert more.groups.tolist() == [1, 0, 1, 0, 2, 3, 2]
    with pytest.raises(DataError, match="no group for 1 node: 1"):
        data.extend(pd.DataFrame({"id": [1]}))
    with pytest.raises(DataError, match="groups are fixed"):
        data.extend(pd.DataFrame({"id": [10], "office": ["a"]}))
    with pytest.raises(DataError, match="only row numbers"):
        data.extend(pd.DataFrame({"office": ["a"]}))


def is_plain(value):
    if type(value) is dict:
        return all(map(is_plain, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    if type(value) is np.ndarray:
        return value.dtype != object
    return value is None or type(value) in (str, int, float, bool)


def test_saved_state_is_plain_and_restores_everything(nodes, dyads):
    table = nodes.assign(
        id=nodes["id"].astype(str),
        nullable=pd.array([1, None, 3, 4, 2**60], dtype="Int64"),
        flag=pd.array([True, None, False, True, True], dtype="boolean"),
        arrow=pd.array([1.5, None, 3, 4, 5], dtype="double[pyarrow]"),
        text=pd.array(["a", None, "b", "c", "d"], dtype="string"),
        rank=pd.Categorical(["lo", "hi", None, "lo", "lo"], ["lo", "mid", "hi"], ordered=True),
        band=pd.cut(nodes["age"], [20, 40, 60]),
        mixed=pd.Series([1, "a", None, 2.5, (1, 2)], dtype=object),
        hired=pd.date_range("2020-01-01", periods=5),
        seen=pd.date_range("2020-01-01", periods=5, tz="UTC"),
    )
    keywords = {"dyad_fill": 0, "dyads_symmetric": True, "groups": "office", "self_loops": "drop"}
    net = Network([(10, 30), (10, 10)], table, dyads[:2], unobserved=[(20, 40)], **keywords)
    assert is_plain(data_of(net).to_state())
    for back in (pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        for name in ("nodes", "edges", "unobserved", "dyads"):
            pd.testing.assert_frame_equal(getattr(back, name), getattr(net, name))
        assert data_of(back).notes == ("1 self-loop was dropped.",)
        assert (data_of(back).n_pairs, data_of(back).dyad_column("km").fill) == (2, 0)


def test_tuples_survive_as_ids():
    net = pickle.loads(pickle.dumps(Network(nx.DiGraph([((0, 1), (1, 1)), ((1, 1), (0, 2))]))))
    assert list(net.to_networkx().edges) == [((0, 1), (1, 1)), ((1, 1), (0, 2))]


def test_a_newer_format_is_refused(data):
    with pytest.raises(DataError, match="version 3.*Upgrade"):
        NetworkData.from_state(data.to_state() | {"version": 3})
