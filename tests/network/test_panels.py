"""Waves, and groups whose ids restart."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, NetworkData, data_of, wrap

PRESENT = {2001: list("abcd"), 2002: list("bcde"), 2003: list("abe")}  # e joins, c and d leave, a returns
TIES = {2001: ["ab", "ba", "cd"], 2002: ["bc", "eb"], 2003: ["ab", "ea", "ae"]}


@pytest.fixture
def people():
    rows = [(year, name, year - 2000 + ord(name)) for year, names in PRESENT.items() for name in names]
    return pd.DataFrame(rows, columns=["year", "id", "x"])


@pytest.fixture
def ties():
    return pd.DataFrame(
        [(year, *tie) for year, own in TIES.items() for tie in own], columns=["year", "source", "target"]
    )


@pytest.fixture
def panel(ties, people):
    return Network(ties, people, waves="year")


def matrix_of(year):
    matrix = pd.DataFrame(0, PRESENT[year], PRESENT[year])
    for source, target in TIES[year]:
        matrix.loc[source, target] = 1
    return matrix


def listed(frame):
    return sorted(frame.itertuples(index=False, name=None))


def pair_values(net, name):
    """A pair column as models read it, by label."""
    data = data_of(net)
    column = data.dyad_column(name)
    i, j = data.space().ordered_pairs()
    values = np.full((data.n, data.n), np.nan if column.fill is None else column.fill)
    values[column.i, column.j] = column.values
    return dict(zip(data.pair_index(i, j), values[i, j]))


def waves_of(labels):
    edges = pd.DataFrame({"wave": labels, "source": 1, "target": 2})
    return Network(edges, waves="wave")


def test_a_node_is_present_in_the_waves_where_it_has_a_row(panel, ties, people):
    assert repr(panel) == "<Network: 5 nodes in 3 waves, 8 edges, 2 mutual pairs; node columns 'x'>"
    assert listed(panel.edges) == listed(ties)
    assert listed(panel.nodes.reset_index()) == listed(people)
    assert panel.dyad_census.to_dict() == {"mutual": 2, "asymmetric": 4, "null": 6 + 6 + 3 - 6}
    assert panel.groups is None
    assert np.array_equal(panel.at_wave(2002).to_scipy().toarray(), matrix_of(2002))
    assert panel.to_networkx().has_edge((2002, "e"), (2002, "b"))
    assert panel.to_scipy().shape == (11, 11)


def test_every_way_to_give_waves_makes_the_same_network(panel, ties, people):
    matrices = {year: matrix_of(year) for year in reversed(PRESENT)}
    shuffled = people.sample(frac=1, random_state=0)
    lists = {year: own.drop(columns="year") for year, own in ties.groupby("year")}
    graphs = {year: nx.DiGraph(map(tuple, own)) for year, own in TIES.items()}
    in_table_order = {year: own["id"].tolist() for year, own in shuffled.groupby("year")}
    arrays = {year: matrices[year].loc[ids, ids].to_numpy() for year, ids in in_table_order.items()}
    long = pd.concat({year: matrix.stack() for year, matrix in matrices.items()}, names=["year", "i", "j"])
    for net in (
        Network(ties.iloc[::-1], shuffled, waves="year"),
        Network(ties.astype({"year": str}), people.set_index(["year", "id"]), waves="year"),
        Network(panel.edges, panel.nodes, waves="year"),
        Network.from_dyads(long.rename("link").reset_index(), nodes=people, waves="year"),
        *(Network.from_waves(given, shuffled, waves="year") for given in (matrices, lists, graphs, arrays)),
        Network.from_waves({year: panel.at_wave(year) for year in PRESENT}, waves="year"),
    ):
        assert net.waves.tolist() == [2001, 2002, 2003]
        assert listed(net.edges) == listed(ties)
        assert listed(net.nodes.reset_index()) == listed(people)
    for net in (Network.from_waves(matrices), Network.from_dyads(long.rename("link").reset_index(), waves="year")):
        assert sorted(net.nodes.index) == sorted(panel.nodes.index)


def test_without_a_column_of_waves_nodes_hold_in_every_wave(ties):
    table = pd.DataFrame({"id": list("abcde"), "x": range(5)})
    lists = [own.drop(columns="year") for _, own in ties.groupby("year")]
    for net in (Network(ties, table, waves="year"), Network.from_waves(lists, table)):
        assert net.nodes["x"].tolist() == [*range(5), *range(5), *range(5)]
    for net in (Network(ties, waves="year"), Network.from_waves(lists)):
        assert len(net.nodes) == 15
        assert data_of(net).nodes_from_edges


def test_a_node_that_a_labelled_matrix_lacks_is_absent_from_that_wave(panel):
    net = Network.from_waves({year: matrix_of(year) for year in PRESENT}, pd.DataFrame({"id": list("abcde"), "x": 1}))
    assert net.nodes.index.equals(panel.nodes.index)
    assert "In wave 2003: 2 nodes found only in the table of nodes counted as absent." in data_of(net).notes


def test_a_graph_that_lacks_a_node_does_not_settle_whether_it_was_absent():
    graphs = [nx.DiGraph([(1, 2)]), nx.DiGraph([(1, 2), (2, 3)])]
    with pytest.warns(DataWarning, match="absent then, but may only be isolated.*column 'wave'"):
        assert len(Network.from_waves(graphs).nodes) == 5
    with pytest.warns(DataWarning, match="isolated then, but may have been absent.*column 'wave'"):
        assert len(Network.from_waves(graphs, [1, 2, 3]).nodes) == 6


def test_unlabelled_matrices_are_the_same_nodes_only_if_they_have_one_size():
    traits = pd.DataFrame({"wave": [0, 0, 0, 1, 1, 1], "x": range(6)})
    assert Network.from_waves(np.array([np.eye(3, k=1), np.eye(3, k=-1)]), traits).n_nodes == 3
    with pytest.raises(DataError, match=r"different numbers of nodes \(3, 4\)"):
        Network.from_waves([np.eye(3, k=1), np.eye(4, k=1)])


def test_an_edge_of_an_absent_node_is_refused_until_dropped(ties, people):
    without_e = people.query("not (year == 2002 and id == 'e')")
    with pytest.raises(DataError, match=r"1 node in a wave where nodes has no row for it: \(2002, 'e'\)"):
        Network(ties, without_e, waves="year")
    assert Network(ties, without_e, waves="year", outside="drop").n_edges == 7


def test_each_row_knows_its_node_in_earlier_waves(panel):
    data = data_of(panel)
    for k in (1, 2):
        before = [None if row < 0 else data.ids[row] for row in data.earlier(k)]
        assert before == [(year - k, name) if name in PRESENT.get(year - k, ()) else None for year, name in data.ids]


def test_a_lag_never_jumps_over_a_wave_that_was_cut(panel):
    data = data_of(panel).take(data_of(panel).waves != 1)
    assert (data.earlier(1) == -1).all()
    assert [data.ids[row] for row in data.earlier(2) if row >= 0] == [(2001, "a"), (2001, "b")]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([10, 8, 9], [8, 9, 10]),
        (["10", "8", "9"], ["8", "9", "10"]),
        (["w10", "w2", "w1"], ["w1", "w2", "w10"]),
        (["2020-Q1", "2019-Q4", "2019-Q3"], ["2019-Q3", "2019-Q4", "2020-Q1"]),
        (pd.Categorical(["w10", "w2"]), ["w2", "w10"]),
        (pd.Categorical(["post", "pre"], ["pre", "mid", "post"]), ["pre", "post"]),
        (pd.Categorical(["b", "a"], ordered=True), ["a", "b"]),
        (pd.to_datetime(["2020-03-01", "2020-02-01"]), list(pd.to_datetime(["2020-02-01", "2020-03-01"]))),
        (pd.PeriodIndex(["2021", "2020"], freq="Y"), list(pd.PeriodIndex(["2020", "2021"], freq="Y"))),
    ],
)
def test_waves_are_ordered_by_value_or_by_category(given, expected):
    net = waves_of(given)
    assert net.waves.tolist() == expected
    assert pickle.loads(pickle.dumps(net)).at_wave(expected[-1]).n_edges == 1


@pytest.mark.parametrize("labels", [["pre", "post"], ["01/02/2020", "05/01/2021"], ["t-2", "t-1"], ["Q4 19", "Q1 20"]])
def test_waves_without_an_order_of_their_own_keep_the_given_one_with_a_warning(labels):
    with pytest.warns(DataWarning, match="no order of their own.*Categorical"):
        assert waves_of(labels).waves.tolist() == labels
    assert waves_of(pd.Categorical(labels, labels[::-1], ordered=True)).waves.tolist() == labels[::-1]
    assert Network.from_waves(dict.fromkeys(labels, np.eye(3, k=1))).waves.tolist() == labels


def test_a_dict_of_waves_in_alphabetical_order_gives_a_warning():
    with pytest.warns(DataWarning, match="suggest 'w1', 'w2', 'w10'"):
        Network.from_waves(dict.fromkeys(["w1", "w10", "w2"], np.eye(3, k=1)))


@pytest.mark.parametrize(
    ("labels", "uneven"),
    [
        ([1990, 1995, 2000], False),
        ([0.1, 0.2, 0.3], False),
        (pd.date_range("2021-01-01", periods=4, freq="MS"), False),
        ([1990, 1991, 2000], True),
        (["w1", "w2", "w4"], True),
        (pd.to_datetime(["2020-01-01", "2020-02-01", "2020-06-01"]), True),
    ],
)
def test_uneven_gaps_get_a_note(labels, uneven):
    assert any("unevenly spaced" in note for note in data_of(waves_of(labels)).notes) == uneven


def test_faulty_waves_are_refused(ties, people):
    for edges, nodes, message in (
        (ties.drop(columns="year"), people, "waves='year' is not a column of edges"),
        (ties.assign(year=ties["year"].mask(ties.index == 2)), people, "1 row with no wave"),
        (ties, people.query("year < 2003"), "1 wave that the network lacks: 2003"),
        (ties, pd.concat([people, people[:1]]), "1 duplicate id in 'id' within a wave: 'a'"),
        (ties.assign(year=["T1", "t1", "T1", "T2", "T2", "T3", "T3", "T3"]), None, "both the waves 'T1' and 't1'"),
        (matrix_of(2001), None, "from_waves"),
    ):
        with pytest.raises(DataError, match=message):
            Network(edges, nodes, waves="year")
    with pytest.raises(DataError, match="In wave 1: .*shape"):
        Network.from_waves([np.eye(3, k=1), np.ones((3, 4))])


def test_a_wave_without_edges_or_without_recurring_nodes_gives_a_warning(ties, people):
    with pytest.warns(DataWarning, match="1 wave in which edges has none: 2003"):
        Network(ties.query("year < 2003"), people, waves="year")
    with pytest.warns(DataWarning, match="No id occurs in more than one wave"):
        NetworkData.from_tables(people.assign(id=range(11)), waves="year")


def test_non_respondents_may_differ_by_wave(ties, people):
    expected = [(2002, "e", other) for other in "bcd"]
    for given in (
        {2002: ["e"]},
        pd.DataFrame({"year": [2002], "id": ["e"]}),
        expected,
        {2002: [pair[1:] for pair in expected]},
    ):
        assert listed(Network(ties, people, waves="year", unobserved=given).unobserved) == expected
    always = Network(ties, people, waves="year", unobserved=["e"])
    assert listed(always.unobserved) == [*expected, (2003, "e", "a"), (2003, "e", "b")]


def test_a_pair_without_a_wave_stands_for_every_wave_that_has_its_nodes(panel, ties, people):
    net = Network(ties, people, waves="year", fixed=[("a", "b")])
    assert listed(net.fixed) == [(2001, "a", "b", 1), (2003, "a", "b", 1)]
    data = data_of(panel)
    assert data.pair_index(*data.pair_positions([("a", "b")], "pairs")).tolist() == [(2001, "a", "b"), (2003, "a", "b")]
    wanted = [(2003, "e", "a"), (2001, "a", "d")]
    for given in (wanted, pd.MultiIndex.from_tuples(wanted), pd.DataFrame(wanted, columns=["wave", "i", "j"])):
        assert data.pair_index(*data.pair_positions(given, "pairs")).tolist() == wanted
    with pytest.raises(DataError, match=r"never in the same wave.*\('c', 'e'\)"):
        data.take(data.waves != 1).pair_positions([("a", "b"), ("c", "e")], "pairs")


def test_dyads_without_a_column_of_waves_hold_in_every_wave(ties, people):
    names = list("abcde")
    km = np.add.outer(np.arange(5), np.arange(5))
    table = pd.DataFrame([(names[i], names[j], i + j) for i in range(5) for j in range(i)], columns=["i", "j", "km"])
    for given in (table, {"km": km}, {"km": sparse.csr_array(km)}, {"km": pd.DataFrame(km, names, names)[::-1]}):
        net = Network(ties, people, given, waves="year")
        values = pair_values(net, "km")
        assert len(values) == 30
        assert all(value == names.index(i) + names.index(j) for (_, i, j), value in values.items())
        assert net.dyads["km"].to_dict() == values
        assert pair_values(wrap(data_of(net).take(data_of(net).waves == 2)), "km").items() <= values.items()


def test_dyads_may_change_between_waves(ties, people):
    matrices = {year: matrix_of(year) * year for year in PRESENT}
    table = pd.concat({year: matrix.stack() for year, matrix in matrices.items()}, names=["year", "i", "j"])
    mixed = matrices | {2001: sparse.csr_array(matrices[2001].to_numpy())}
    members = {year: Network(matrix_of(year), dyads={"w": matrix}) for year, matrix in mixed.items()}
    for net in (
        Network(ties, people, table.rename("w").reset_index(), waves="year"),
        Network(ties, people, {"w": matrices}, waves="year"),
        Network(ties, people, {"w": mixed}, waves="year"),
        Network.from_waves(members),
    ):
        assert pair_values(net, "w") == {key: value for key, value in table.items() if key[1] != key[2]}


def test_dyads_may_lack_a_wave_until_that_wave_is_asked_for(ties, people):
    table = pd.DataFrame({"year": 2003, "i": list("aab"), "j": list("bee"), "km": [1, 2, 3]})
    data = data_of(Network(ties, people, table, waves="year"))
    assert pair_values(wrap(data.take(data.waves == 2)), "km")[2003, "e", "b"] == 3
    with pytest.raises(DataError, match="no row at all for 8 nodes"):
        data.dyad_column("km")


def test_a_node_may_change_its_group_between_waves():
    table = pd.DataFrame({"wave": [1, 1, 1, 1, 2, 2, 2, 2], "id": list("abcdabcd"), "room": list("xxyyxyxy")})
    edges = pd.DataFrame({"wave": [1, 2], "source": "a", "target": ["b", "c"]})
    net = Network(edges, table, {"w": np.arange(16).reshape(4, 4)}, waves="wave", groups="room")
    data = data_of(net)
    assert data.groups.tolist() == [0, 0, 1, 1, 2, 3, 2, 3]
    assert data.cluster_labels[data.clusters].tolist() == table["room"].tolist()
    assert pair_values(net, "w")[2, "c", "a"] == 8
    assert net.n_nodes == 4
    with pytest.raises(DataError, match="across the groups"):
        Network(edges.assign(target="b"), table, waves="wave", groups="room")


def test_the_wave_after_the_last_inherits_only_what_holds_in_every_wave(ties):
    table = pd.DataFrame({"id": list("abcde"), "born": range(5)})
    km = pd.DataFrame({"i": ["a"], "j": ["e"], "km": [7]})
    keywords = {"dyad_fill": 0, "dyads_symmetric": True, "fixed": [("a", "c"), ("a", "b")]}
    data = data_of(Network(ties, table, km, waves="year", **keywords))
    more, rows = data.extend(pd.DataFrame({"year": 2004, "id": list("ecabz")}))
    assert rows.tolist() == [15, 16, 17, 18, 19]
    assert more.ids[:15].equals(data.ids)
    assert more.earlier()[rows].tolist() == [14, 12, 10, 11, -1]
    future = wrap(more).at_wave(2004)
    assert future.nodes["born"].dropna().to_dict() == {"e": 4, "c": 2, "a": 0, "b": 1}
    assert pair_values(wrap(more), "km")[2004, "e", "a"] == 7
    assert listed(future.fixed) == [("a", "c", 0)]
    assert future.n_edges == 0


def test_a_certain_edge_stays_in_the_wave_after_the_last():
    coded = np.array([[0, 11, 0], [0, 0, 1], [0, 0, 0]])
    data = data_of(Network.from_waves([coded, coded], recode={0: "absent", 1: "present", 11: "certain"}))
    more, _ = data.extend(pd.DataFrame({"wave": 2, "id": [0, 1, 2]}))
    assert listed(wrap(more).at_wave(2).edges) == [(0, 1)]


def test_new_covariates_replace_those_of_one_wave_or_of_all(panel):
    data = data_of(panel)
    one, _ = data.extend(pd.DataFrame({"year": [2003], "id": ["a"], "x": [0]}))
    every, _ = data.extend(pd.DataFrame({"id": ["a"], "x": [0]}))
    assert wrap(one).nodes.query("x == 0").index.tolist() == [(2003, "a")]
    assert wrap(every).nodes.query("x == 0").index.tolist() == [(2001, "a"), (2003, "a")]
    assert wrap(data.extend(pd.DataFrame({"year": [2004], "id": ["a"]}))[0]).nodes["x"].isna().sum() == 1
    for years, message in (
        ([2000], "does not come after the last"),
        ([2004, 2005], "2 new waves"),
        ([2003, 2003], "duplicate"),
    ):
        with pytest.raises(DataError, match=message):
            data.extend(pd.DataFrame({"year": years, "id": "a"}))


@pytest.fixture
def pupils():
    return pd.DataFrame({"room": list("xxxyy"), "id": [1, 2, 3, 1, 2], "age": [10, 11, 12, 13, 14]})


@pytest.fixture
def friends():
    return pd.DataFrame({"room": list("xxy"), "source": [1, 3, 2], "target": [2, 1, 1]})


FRIENDS = [(("x", 1), ("x", 2)), (("x", 3), ("x", 1)), (("y", 2), ("y", 1))]
ROOMS = {"x": np.array([[0, 1, 0], [0, 0, 0], [1, 0, 0]]), "y": np.array([[0, 0], [1, 0]])}


def test_every_way_to_give_groups_labels_the_nodes_by_group_and_id(friends, pupils):
    net = Network(friends, pupils, groups="room")
    alone = {room: Network(ROOMS[room], own.drop(columns="room")) for room, own in pupils.groupby("room")}
    for same in (
        net,
        Network(friends, pupils.set_index(["room", "id"]), groups="room"),
        Network(net.edges, net.nodes, groups="room"),
        Network(net.edges, pupils, groups="room"),
        Network(net.to_scipy(), pupils, groups="room"),
        Network.from_groups(ROOMS, pupils, groups="room"),
        Network.from_groups(alone),
        Network.from_groups({room: own.to_networkx() for room, own in alone.items()}),
    ):
        assert listed(same.edges) == FRIENDS
        assert same.nodes["age"].to_dict() == {("x", 1): 10, ("x", 2): 11, ("x", 3): 12, ("y", 1): 13, ("y", 2): 14}
        assert same.groups.tolist() == list("xxxyy")
        assert same.dyad_census.to_dict() == {"mutual": 0, "asymmetric": 3, "null": 1}
    assert listed(Network(friends, groups="room").edges) == FRIENDS


def test_ids_that_never_repeat_stay_plain(friends, pupils):
    net = Network(friends[:2], pupils.assign(id=[1, 2, 3, 4, 5]), groups="room")
    assert net.nodes.index.tolist() == [1, 2, 3, 4, 5]


def test_later_tables_name_a_node_by_its_group_column_or_by_a_tuple(friends, pupils):
    pair = (("y", 1), ("y", 2))
    for given in ([("y", 1)], [pair], [("y", 1, 2)], {"y": [1]}, pd.DataFrame({"room": ["y"], "i": [1], "j": [2]})):
        assert listed(Network(friends, pupils, groups="room", unobserved=given).unobserved) == [pair]
    with pytest.raises(DataError, match="must say which group"):
        Network(friends, pupils, groups="room", unobserved=[1])
    with pytest.raises(DataError, match=r"1 id not found in nodes: \('y', 3\)"):
        Network(friends.assign(source=[1, 3, 3]), pupils, groups="room")
    net = Network.from_groups(ROOMS, pupils, {"w": {room: 5 * matrix for room, matrix in ROOMS.items()}}, groups="room")
    assert [pair for pair, value in pair_values(net, "w").items() if value == 5] == FRIENDS


def test_new_nodes_join_an_old_group_or_a_new_one(friends, pupils):
    data = data_of(Network(friends, pupils, groups="room"))
    more, rows = data.extend(pd.DataFrame({"room": ["a", "y", "y"], "id": [1, 3, 1], "age": [1, 2, 3]}))
    assert rows.tolist() == [5, 6, 3]
    assert more.groups.tolist() == [0, 0, 0, 1, 1, 2, 1]
    assert more.cluster_labels.tolist() == ["x", "y", "a"]
    assert more.positions([("y", 3), ("x", 1)], "ids").tolist() == [6, 0]
    with pytest.raises(DataError, match="needs that column"):
        data.extend(pd.DataFrame({"id": [9]}))


def test_the_column_of_groups_takes_a_name_that_is_free():
    net = Network(np.eye(3, k=1), pd.DataFrame({"group": list("uvw")}))
    both = Network.from_groups([net, net])
    assert both.nodes.index.names[0] == "network"
    assert both.nodes["group"].tolist() == list("uvwuvw")


def test_waves_and_groups_combine_in_either_order(friends, pupils):
    later = {room: matrix.T for room, matrix in ROOMS.items()}
    reversed_friends = friends.rename(columns={"source": "target", "target": "source"})
    stacked = pd.concat([friends.assign(wave=0), reversed_friends.assign(wave=1)])
    expected = sorted([(0, *pair) for pair in FRIENDS] + [(1, *pair[::-1]) for pair in FRIENDS])
    ids = {room: own["id"].tolist() for room, own in pupils.groupby("room")}
    for net in (
        Network(stacked, pupils, groups="room", waves="wave"),
        Network(stacked, groups="room", waves="wave"),
        Network.from_waves([friends, reversed_friends], pupils, groups="room"),
        Network.from_waves([friends, reversed_friends], groups="room"),
        Network.from_waves([Network.from_groups(own, pupils, groups="room") for own in (ROOMS, later)]),
        Network.from_groups({room: Network.from_waves([ROOMS[room], later[room]], ids[room]) for room in ROOMS}),
    ):
        assert listed(net.edges) == expected
        assert repr(net).startswith("<Network: 5 nodes in 2 groups and 2 waves")
        assert data_of(net).earlier().tolist() == [-1, -1, -1, -1, -1, 0, 1, 2, 3, 4]


def test_stacking_keeps_unknown_and_fixed_edges():
    net = Network(np.eye(3, k=1), unobserved=[(2, 0)], fixed=[(0, 1), (1, 0)])
    panel = Network.from_waves([np.eye(3, k=-1), net])
    assert listed(panel.unobserved) == [(1, 2, 0)]
    assert listed(panel.fixed) == [(1, 0, 1, 1), (1, 1, 0, 0)]


def test_saving_keeps_waves_groups_and_fixed_edges(friends, pupils):
    stacked = pd.concat([friends.assign(wave="w1"), friends.assign(wave="w2")])
    km = friends.assign(km=[1, 2, 3])
    keywords = {"dyad_fill": 0, "dyads_symmetric": True, "fixed": FRIENDS[:1], "unobserved": {"w2": [("y", 1)]}}
    net = Network(stacked, pupils, km, groups="room", waves="wave", **keywords)
    future = pd.DataFrame({"wave": "w3", "room": "x", "id": [1, 2]})
    for back in (pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        for name in ("nodes", "edges", "unobserved", "fixed", "dyads"):
            pd.testing.assert_frame_equal(getattr(back, name), getattr(net, name))
        assert wrap(data_of(back).extend(future)[0]).at_wave("w3").nodes["age"].tolist() == [10, 11]


def test_the_shared_panel_and_classrooms_load_as_they_are(data_dir):
    for folder, files, keyword, column in (
        ("s50", ("friendship.csv", "pupils.csv"), "waves", "wave"),
        ("classes", ("edges.csv", "pupils.csv"), "groups", "room"),
    ):
        if not (data_dir / folder).is_dir():
            pytest.skip(f"{folder} is not in {data_dir}")
        edges, nodes = (pd.read_csv(data_dir / folder / name) for name in files)
        net = Network(edges, nodes, **{keyword: column})
        sizes = nodes.groupby(column).size()
        mutual = len(edges.merge(edges, left_on=[column, "source", "target"], right_on=[column, "target", "source"]))
        assert net.n_edges == len(edges)
        assert net.dyad_census["mutual"] == mutual // 2
        assert net.dyad_census.sum() == (sizes * (sizes - 1) // 2).sum()
        assert listed(net.nodes.reset_index()) == listed(nodes)
        assert data_of(net).notes == ()


def test_each_network_may_bring_its_own_table_and_matrices(ties, people, pupils):
    matrices = {year: matrix_of(year).to_numpy() for year in reversed(PRESENT)}
    tables = dict(iter(people.groupby("year")))
    for nodes in (tables, [tables[year] for year in matrices]):
        net = Network.from_waves(matrices, nodes, {"w": [7 * matrix for matrix in matrices.values()]}, waves="year")
        assert listed(net.nodes.reset_index()) == listed(people)
        assert sorted(pair for pair, value in pair_values(net, "w").items() if value == 7) == listed(ties)
    rooms = Network.from_groups(ROOMS, [own for _, own in pupils.groupby("room")], groups="room")
    assert listed(rooms.edges) == FRIENDS
    with pytest.raises(DataError, match="Give a table for each"):
        Network.from_waves(matrices, [people])
    with pytest.raises(DataError, match="1 matrices for 3 networks"):
        Network.from_waves(matrices, people, {"w": [matrices[2001]]}, waves="year")


def test_waves_numbered_from_zero_are_not_taken_for_weights(ties):
    stacked = ties.assign(year=ties["year"] - 2001)
    with pytest.raises(DataError, match="waves='year'"):
        Network(stacked)
    with pytest.warns(DataWarning, match="waves='year'"):
        Network(stacked[:5])
    assert data_of(Network.from_waves(dict(iter(stacked.groupby("year"))), waves="year")).notes == ()


def test_a_wave_in_which_nobody_answered_keeps_its_place(ties, people):
    net = Network(ties.query("year != 2002"), people, waves="year", unobserved={2002: PRESENT[2002]})
    assert net.at_wave(2002).dyad_census["unknown"] == 6


def test_waves_and_groups_that_do_not_exist_are_named(panel, friends, pupils):
    dated = data_of(waves_of(pd.to_datetime(["2020-01-01", "2021-01-01"])))
    for call, message in (
        (lambda: panel.at_wave(1999), "Its waves are 2001, 2002, 2003"),
        (lambda: panel.at_wave(2001).at_wave(2001), "has no waves"),
        (lambda: Network.from_waves([]), "at least one network"),
        (lambda: Network.from_waves({1: ROOMS["x"], "1": ROOMS["x"]}), "must be distinct"),
        (lambda: Network(friends, pupils, groups="room", unobserved={"x": [1], "z": [1]}), "has the groups 'z'"),
        (lambda: NetworkData.from_tables(pupils, waves="year"), "not a column of nodes"),
        (lambda: dated.extend(pd.DataFrame({"wave": ["next"], "id": [1]})), "Give a date"),
    ):
        with pytest.raises(DataError, match=message):
            call()


def test_a_wave_that_lacks_a_level_does_not_change_the_order_of_the_levels():
    def wave(*levels):
        return Network(np.eye(3, k=1), pd.DataFrame({"band": pd.Categorical(["low", "high", "low"], levels, True)}))

    net = Network.from_waves([wave("low", "high"), wave("low", "mid", "high")])
    assert net.nodes["band"].cat.categories.tolist() == ["low", "mid", "high"]
    with pytest.warns(DataWarning, match="order the levels of 'band' in different ways"):
        Network.from_waves([wave("low", "high"), wave("high", "low")])
