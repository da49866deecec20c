"""Values that are not ties: codes, thresholds, outsiders, non-respondents and fixed edges."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from p15models.exceptions import DataError, DataWarning, LimitError
from p15models.network import Network, data_of

SIENA = {0: "absent", 1: "present", 9: "unknown", 10: "impossible", 11: "certain"}
CODED = np.array([[10, 1, 9, 0], [11, 0, 0, 10], [np.nan, 1, 99, 10], [0, 0, 10, 0]])


def listed(frame):
    return list(frame.itertuples(index=False, name=None))


def long_form(matrix):
    i, j = np.indices(matrix.shape).reshape(2, -1)
    return pd.DataFrame({"i": i, "j": j, "answer": matrix.ravel()})


@pytest.mark.parametrize(
    "make",
    [
        lambda **rule: Network(CODED, **rule),
        lambda **rule: Network(sparse.csr_array(CODED), **rule),
        lambda **rule: Network(pd.DataFrame(CODED).astype("Int64").astype("string"), **rule),
        lambda **rule: Network(long_form(CODED), **rule),
        lambda **rule: Network.from_dyads(long_form(CODED), "answer", **rule),
        lambda **rule: Network(nx.from_numpy_array(CODED, create_using=nx.DiGraph), **rule),
    ],
    ids=["array", "sparse", "text", "list", "dyads", "graph"],
)
def test_recode_gives_each_value_its_meaning_and_ignores_the_diagonal(make):
    net = make(recode=SIENA)
    assert listed(net.edges) == [(0, 1), (1, 0), (2, 1)]
    assert listed(net.unobserved) == [(0, 2), (2, 0)]
    assert listed(net.fixed) == [(1, 0, 1), (1, 3, 0), (2, 3, 0), (3, 2, 0)]
    census = {"mutual": 1, "asymmetric": 1, "null": 2, "half_known": 0, "unknown": 1, "fixed": 1}
    assert net.dyad_census.to_dict() == census
    assert "2 present, 2 unknown, 3 impossible, 1 certain" in data_of(net).notes[0]


@pytest.mark.parametrize("left_out", [0, 9])
def test_a_value_that_recode_does_not_list_is_refused(left_out):
    with pytest.raises(DataError, match=rf"recode= does not list \({left_out}\)"):
        Network(CODED, recode={value: meaning for value, meaning in SIENA.items() if value != left_out})


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_zero_need_not_mean_absent(form):
    net = Network(form(np.array([[0, 2, 1], [0, 0, 1], [1, 2, 0]])), recode={0: "unknown", 1: "absent", 2: "present"})
    assert listed(net.edges) == [(0, 1), (2, 1)]
    assert listed(net.unobserved) == [(1, 0)]


def test_a_huge_sparse_matrix_is_not_spelt_out():
    with pytest.raises(LimitError, match="let 0 mean an absent edge"):
        Network(sparse.eye(100_000, k=1), recode={0: "unknown", 1: "present"})


def test_recode_reads_labels():
    table = pd.DataFrame({"i": [1, 1, 2, 3], "j": [2, 3, 1, 1], "said": ["friend ", "foe", "", "refused"]})
    net = Network(table, recode={"friend": "present", "foe": "absent", "refused": "unknown"})
    assert listed(net.edges) == [(1, 2)]
    assert listed(net.unobserved) == [(2, 1), (3, 1)]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"recode": {1: "yes"}}, "Use one of 'absent'"),
        ({"recode": [0, 1]}, "must be a dict"),
        ({"recode": {1: "present", "1": "absent"}}, "two meanings"),
        ({"recode": {1: "present", np.nan: "absent"}}, "NaN is always unknown"),
        ({"recode": SIENA, "threshold": 1}, "only one"),
        ({"threshold": 1, "weights": "binarize"}, "only one"),
        ({"threshold": "2"}, "finite number"),
        ({"threshold": np.nan}, "finite number"),
        ({"outside": "keep"}, "outside= must be one of"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(keywords, message):
    with pytest.raises(DataError, match=message):
        Network(np.eye(3, k=1), **keywords)


@pytest.mark.parametrize("threshold", [-1.5, 0, 0.5, 2, 3])
def test_a_threshold_keeps_the_weights_of_at_least_that_size(threshold):
    weights = np.random.default_rng(0).integers(-3, 4, (8, 8)).astype(float)
    np.fill_diagonal(weights, 0)
    weights[2, 5] = np.nan
    expected = np.where(np.isnan(weights), np.nan, (weights >= threshold) & ~np.eye(8, dtype=bool))
    for given in (weights, sparse.csr_array(weights), long_form(weights).query("i != j")):
        assert np.array_equal(Network(given, threshold=threshold).to_scipy().toarray(), expected, equal_nan=True)


@pytest.mark.parametrize("code", [9, 10, 11, 99, 999])
def test_likely_codes_are_named_and_never_become_ties_silently(code):
    matrix = np.eye(4, k=1)
    matrix[3, :3] = code
    with pytest.raises(DataError, match=f"{code} is a likely code.*recode=") as refusal:
        Network(matrix)
    assert "binarize" not in str(refusal.value)
    for rule in ({"weights": "binarize"}, {"threshold": 1}):
        with pytest.warns(DataWarning, match=f"{code} is a likely code.*recode="):
            Network(matrix, **rule)


@pytest.mark.parametrize("weights", [range(1, 13), [1, 2, 3, 4, 5, 6, 7, 9], [1, 10, 37], [0.5, 9]])
def test_ordinary_weights_are_not_taken_for_codes(weights):
    table = pd.DataFrame({"i": 0, "j": range(1, len(weights) + 1), "weight": weights})
    assert Network(table, weights="binarize").n_edges == len(weights)


@pytest.mark.parametrize(
    "values", [[5, -10, -3, 2, 1], [5, 0, 0, 2, 1], list("+--++"), [True, False, False, True, True]]
)
def test_a_value_that_is_no_tie_is_noticed_under_any_name_and_beside_other_columns(edges, values):
    table = edges.assign(seen=2020, feeling=values)
    for given in (table, nx.from_pandas_edgelist(table, edge_attr=True, create_using=nx.DiGraph)):
        with pytest.warns(DataWarning, match="'feeling' is 0.* in 2 rows.*edge='feeling'"):
            assert Network(given).n_edges == 5
        assert Network(given, weights="ignore").n_edges == 5


def test_a_column_of_ones_leaves_no_note(edges):
    assert data_of(Network(edges.assign(link=1))).notes == ()


def test_a_graphs_edge_without_the_attribute_is_unknown():
    graph = nx.DiGraph([(0, 1, {"advice": 1}), (1, 0, {"friend": 1}), (1, 2, {"advice": 0})])
    with pytest.warns(DataWarning, match="1 edge without the attribute edge='advice'"):
        net = Network(graph, edge="advice")
    for same in (net, Network(igraph.Graph.from_networkx(graph), edge="advice")):
        assert listed(same.edges) == [(0, 1)]
        assert listed(same.unobserved) == [(1, 0)]


def test_a_networkx_edge_without_a_weight_keeps_weight_one():
    graph = nx.DiGraph([(0, 1, {"weight": 3}), (1, 0, {})])
    assert Network(graph, weights="binarize").n_edges == 2
    with pytest.warns(DataWarning, match="have weight 1"):
        assert Network(graph, edge="weight", threshold=1).n_edges == 2


def test_edges_to_outsiders_are_refused_until_dropped_and_then_counted(edges, nodes, adjacency):
    inside = nodes[nodes["id"] != 30]
    long = adjacency.stack().rename_axis(["i", "j"]).rename("link").reset_index()
    for make, given in (
        (Network, edges),
        (Network, adjacency),
        (Network, nx.DiGraph(listed(edges))),
        (Network.from_dyads, long),
    ):
        with pytest.raises(DataError, match="1 id not found in nodes: 30.*outside='drop'"):
            make(given, nodes=inside)
        net = make(given, nodes=inside, outside="drop")
        assert listed(net.edges) == [(10, 20), (20, 10), (40, 10)]
        assert "2 edges were dropped for naming an id that is not in nodes." in data_of(net).notes


def test_dropping_outsiders_hides_neither_a_typo_nor_the_wrong_table():
    with pytest.warns(DataWarning, match="'bo' differs only in case"):
        Network([("Ana", "Bo"), ("Ana", "bo")], ["Ana", "Bo"], outside="drop")
    with pytest.raises(DataError, match="2 ids not found"):
        Network([(1, 2)], ["Ana", "Bo"], outside="drop")


@pytest.mark.parametrize(
    "form", [list, tuple, set, np.array, pd.Series, pd.Index, iter, lambda ids: pd.DataFrame({"id": ids})]
)
def test_all_that_a_non_respondent_sends_is_unknown(form, edges, nodes, adjacency):
    expected = adjacency.astype(float)
    expected.loc[[20, 50]] = np.nan
    expected = np.where(np.eye(5), 0, expected)
    assert np.array_equal(
        Network(edges, nodes, unobserved=form([20, 50])).to_scipy().toarray(), expected, equal_nan=True
    )


def test_a_non_respondent_has_unknown_edges_only_within_its_group(nodes):
    assert listed(Network([(10, 30)], nodes, groups="office", unobserved=[20, 50]).unobserved) == [(20, 40)]


def test_what_is_not_a_list_of_non_respondents_is_not_read_as_one():
    for given, message in (
        ([True, False, True], "True and False"),
        ({0: [1]}, "only the column"),
        ([0, None], "no id"),
    ):
        with pytest.raises(DataError, match=message):
            Network(np.eye(3, k=1), unobserved=given)
    with pytest.raises(DataError, match="fixed must list ordered pairs"):
        Network(np.eye(3, k=1), fixed=[0, 1])


def test_every_way_to_fix_edges_holds_them_at_their_values(edges, nodes, adjacency):
    pairs = [(50, 10), (10, 20), (10, 50)]
    mask = adjacency == 2
    for pair in pairs:
        mask.loc[pair] = True
    for given in (
        pairs,
        [*pairs, (10, 10), (10, 20)],
        mask.iloc[::-1],
        mask.to_numpy(),
        sparse.csr_array(mask.to_numpy()),
    ):
        net = Network(edges, nodes, fixed=given)
        assert listed(net.fixed) == [(10, 20, 1), (10, 50, 0), (50, 10, 0)]
        assert net.dyad_census.to_dict() == {"mutual": 1, "asymmetric": 3, "null": 5, "fixed": 1}
    assert Network(net.edges, net.nodes, fixed=net.fixed).fixed.equals(net.fixed)
    assert "3 fixed edges" in repr(net)


def test_an_unknown_edge_cannot_be_fixed_but_an_impossible_one_stays_so():
    with pytest.raises(DataError, match=r"fixed holds 1 edge whose value is unknown: \(0, 2\)"):
        Network(np.eye(3, k=1), fixed=[(0, 2)], unobserved=[0])
    net = Network(np.array([[0, 1, 10], [0, 0, 1], [0, 0, 0]]), recode=SIENA, unobserved=[0])
    assert listed(net.unobserved) == [(0, 1)]
    assert listed(net.fixed) == [(0, 2, 0)]


def test_a_column_that_numbers_the_edges_from_zero_gives_no_warning(edges):
    assert Network(edges.assign(Id=range(5))).n_edges == 5
    assert Network(pd.DataFrame({"i": range(30), "j": range(1, 31), "line": range(30)})).n_edges == 30
