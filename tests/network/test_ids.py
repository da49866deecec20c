"""Ids match across tables, or the mismatch is named."""

import io

import numpy as np
import pandas as pd
import pytest

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, data_of
from p15models.network.nodes import _packed_ids

SPELLINGS = {
    "int16": lambda c: c.astype("int16"),
    "uint64": lambda c: c.astype("uint64"),
    "float32": lambda c: c.astype("float32"),
    "nullable": lambda c: c.astype("Int64"),
    "arrow": lambda c: c.astype("double[pyarrow]"),
    "objects": lambda c: c.astype(object),
    "digits": lambda c: c.astype(str),
    "padded": lambda c: " " + c.astype(str) + "\u00a0",
    "zeros": lambda c: "00" + c.astype(str),
    "with a point": lambda c: c.astype(float).astype(str),
    "categorical": lambda c: c.astype(pd.CategoricalDtype([99, 50, 40, 30, 20, 10])),
    "categorical text": lambda c: c.astype(str).astype("category"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ids_match_in_any_spelling(spelling, edges, nodes, adjacency):
    spell = SPELLINGS[spelling]
    for net in (Network(edges.apply(spell), nodes), Network(edges, nodes.assign(id=spell(nodes["id"])))):
        assert np.array_equal(net.to_scipy().toarray(), adjacency)


@pytest.mark.parametrize("start", [2**53, 2**63 - 3, 2**63, 10**25, -(2**63)])
def test_huge_neighbouring_ids_stay_apart(start):
    ids = [start, start + 1, start + 2]
    for pairs in ([(ids[1], ids[2])], [(str(ids[1]), str(ids[2]))]):
        net = Network(pairs, pd.DataFrame({"id": ids}))
        assert net.edges.to_numpy().tolist() == [ids[1:]]


@pytest.mark.parametrize(("dtype", "start"), [("float32", 2**24), ("float64", 2**53)])
def test_floats_too_coarse_for_the_ids_are_refused(dtype, start):
    edges = pd.DataFrame({"source": [start + 1], "target": [start + 4]}).astype(dtype)
    for table in (None, [start, start + 1, start + 4]):
        with pytest.raises(DataError, match=f"as {dtype}.*may have merged"):
            Network(edges, table)
    assert Network(edges, [start + 1, start + 4]).edges.to_numpy().tolist() == [[start + 1, start + 4]]


def test_matching_that_would_merge_ids_is_refused():
    assert Network([("007", "7")], ["7", "007"]).n_edges == 1
    with pytest.raises(DataError, match="could be any of the nodes '7', '007'"):
        Network([(7, 8)], ["7", "007", "8"])
    with pytest.raises(DataError, match="'007' and '7', which would both match"):
        Network([("007", "8"), ("8", "7")], [7, 8])
    with pytest.raises(DataError, match="mixes numbers and text"):
        Network([(7, "8"), (8, "007")])


def test_composed_and_decomposed_accents_are_one_id():
    assert Network([("Zoe\u0308", "李")], ["李", "Zoë"]).edges.to_numpy().tolist() == [["Zoë", "李"]]


@pytest.mark.parametrize(
    ("typed", "advice"),
    [("ZOË", "only in case from the node 'Zoë'"), ("'Zoë'", "punctuation"), ("ZoÃ«", "encoding="), ("Al", "add")],
)
def test_an_unknown_id_is_named_with_its_likely_cause(typed, advice):
    with pytest.raises(DataError, match=f"edges has 1 id not found in nodes.*{typed}.*{advice}"):
        Network([(typed, "Bo")], ["Zoë", "Bo"])


def test_an_integer_id_is_never_a_position(nodes):
    with pytest.raises(DataError, match="not found in nodes: 0, 1"):
        Network([(0, 1)], nodes)


def test_row_numbers_do_not_stand_in_for_a_column_of_ids():
    table = pd.DataFrame({"lawyer": [1, 2, 3, 4], "age": [30, 40, 50, 60]})
    for pairs in ([(1, 2), (3, 1)], [(1, 4)]):
        with pytest.raises(DataError, match="node_id='lawyer'"):
            Network(pairs, table)
        assert Network(pairs, table, node_id="Lawyer").nodes.loc[1, "age"] == 30
    assert Network([(0, 1)], table).nodes.loc[1, "age"] == 40


def test_duplicate_and_missing_ids_are_named(edges, nodes):
    with pytest.raises(DataError, match="1 duplicate id in 'id': 20"):
        Network(edges, nodes.iloc[[0, 1, 1, 2, 3]])
    with pytest.raises(DataError, match="duplicate id: 'a'"):
        Network([("a", "b")], ["a", "b", "a "])
    with pytest.raises(DataError, match="nodes has 1 row with no id in 'id', at positions 4"):
        Network(edges, nodes.assign(id=[10, 20, 30, 40, None]))
    with pytest.raises(DataError, match="edges has 1 row with no id.*keep_default_na"):
        Network(pd.read_csv(io.StringIO("from,to\nZA,NA\nZA,BW")))


@pytest.mark.parametrize(
    ("last", "message"), [(("bo", "Bo"), "only in case"), ((1, "#REF!"), "'#REF!'"), (("01", "1"), "two nodes")]
)
def test_without_nodes_a_likely_typo_gives_a_warning(last, message):
    with pytest.warns(DataWarning, match=message) as caught:
        Network([(str(k), str(k + 1)) for k in range(9)] + [last])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", ["u{}", "a rather long näme {}", "{} ", "x" * 70 + "{}", "e\u0301{}"])
@pytest.mark.parametrize("collide", [False, True])
def test_long_columns_of_text_ids_match_exactly(form, collide, monkeypatch):
    if collide:
        monkeypatch.setattr(_packed_ids, "digest", lambda words: words[0] & np.uint64(255))
    ids = np.array([form.format(k) for k in range(1500)], dtype=object)
    source = np.random.default_rng(0).permutation(1500)
    edges = pd.DataFrame({"source": ids[source], "target": ids[source - 7]})
    assert np.array_equal(Network(edges, ids).to_scipy().indices, (np.arange(1500) - 7) % 1500)
    assert Network(edges).n_nodes == 1500
    with pytest.raises(DataError, match="1 id not found"):
        Network(edges, ids[1:])
    with pytest.raises(DataError, match="1 duplicate id"):
        Network(edges, np.append(ids, ids[3]))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("source;target\n1;2\n2;3", "sep=';'"),
        ("source;target;km\n1;2;0,5\n2;3;1,5", "decimal=','"),
        ("source\ttarget\n1\t2\n2\t3", r"sep='\\t'"),
        ("source target\n1 2\n2 3", "if spaces separate"),
        ("sep=;\nsource;target\n1;2", "skiprows=1"),
        ("Advice ties,\nsource,target\n1,2", "title"),
        ("Advice ties\nsource,target\n1,2", "title"),
        ("Advice, 1991\nsource,target\n1,2", "title"),
        ("Advice ties,\nasks,asked\n1,2", "title"),
        ("1,2\n2,3\n3,1", "header=None"),
        ("ana,bo\nbo,cy", "header=None"),
        ("source,target\n1,2,\n2,3,", "index_col=False"),
        ("source,target\n1,2\nsource,target\n2,3", "header.*among the ids"),
        ("a,b,c\n1,2,x\n2,3,y", "source= and target="),
        ("from,to,ego,alter\n1,2,3,4", "several columns"),
    ],
)
def test_a_misread_edge_file_is_explained(text, advice):
    with pytest.raises(DataError, match=advice):
        Network(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("id;age\n0;30\n1;40\n2;50", "sep=';'"),
        ("Lawyers,\nid,age\n0,30\n1,40", "title"),
        ("id,age\n0,30\n1,40\nTotal,70", "'Total'"),
        ("id,age\n0,30\n1,40\nSource: survey,", "a note"),
        ("id,age,office\n1,30,a,\n0,40,b,", "index_col=False"),
    ],
)
def test_a_misread_node_file_is_explained(text, advice):
    with pytest.raises(DataError, match=advice):
        Network([(0, 1)], pd.read_csv(io.StringIO(text)))


def test_shifted_columns_that_still_match_the_edges_give_a_warning():
    with pytest.warns(DataWarning, match="index_col=False"):
        Network([(1, 2)], pd.read_csv(io.StringIO("lawyer,age,tenure\n1,30,5,\n2,40,9,")))


def test_pairs_are_located_in_the_order_given(edges, nodes):
    data = data_of(Network(edges, nodes))
    pairs = [(50, 10), ("20", 30.0)]
    frame = pd.DataFrame(pairs, columns=["from", "to"])
    for form in (pairs, frame, pd.MultiIndex.from_frame(frame), np.array([[50, 10], [20, 30]])):
        assert np.array_equal(data.pair_positions(form, "pairs"), [[4, 1], [0, 2]])
    assert data.positions(["30", 10], "ids").tolist() == [2, 0]
    assert len(data.pair_positions([], "pairs")[0]) == 0
    with pytest.raises(DataError, match="with itself"):
        data.pair_positions([(10, 10)], "pairs")
    with pytest.raises(DataError, match="held out has 1 id not found"):
        data.positions([11], "held out")
