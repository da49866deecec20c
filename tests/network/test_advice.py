"""Following the advice of a message leads to the right fit.

Each case spoils one small study in some way. It yields a pattern of the advice, the call that should give it, and
then one call for each way out that the message names for that fault. Those must be silent, and must give the fit
of the same study given cleanly.
"""

import io
import re
import warnings

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from p15models import Network, P15Model
from p15models.exceptions import DataError, DataWarning

N = 12
FORMULA = "out ~ age; edge ~ km + same(office)"
RNG = np.random.default_rng(4)
IDS = np.arange(1, N + 1)
A = (RNG.random((N, N)) < 0.35) * (1 - np.eye(N, dtype=int))
A[-1] = A[:, -1] = 0  # the last node is an isolate
KM = np.triu(RNG.integers(0, 4, (N, N)), 1)
KM = KM + KM.T
NODES = pd.DataFrame({"id": IDS, "age": RNG.integers(40, 46, N) / 2, "office": np.tile(["Oslo", "Köln"], N // 2)})
LONG = pd.DataFrame({"source": np.repeat(IDS, N), "target": np.tile(IDS, N), "link": A.ravel(), "km": KM.ravel()})
LONG = LONG.query("source != target").reset_index(drop=True)
EDGES = LONG.query("link == 1")[["source", "target"]].reset_index(drop=True)
DYADS = LONG.query("source < target").drop(columns="link")
NAMES = {k: f"Zoë {chr(64 + k)}" for k in IDS}
MATRIX = pd.DataFrame(A, IDS, IDS)


def study(edges=EDGES, nodes=NODES, dyads=DYADS, **keywords):
    return Network(edges, nodes, dyads, **keywords)


def fitted(net, formula=FORMULA, **keywords):
    """The estimates, their errors and the log-likelihood."""
    result = P15Model.from_formula(formula, net, **keywords).fit()
    return np.concatenate([result.params, result.bse, [result.llf]])


def named(table):
    return table.assign(
        **{column: table[column].map(NAMES) for column in ("id", "source", "target") if column in table}
    )


def read(text, **keywords):
    return pd.read_csv(io.StringIO(text), **keywords)


def csv(table, **keywords):
    return table.to_csv(index=False, **keywords)


def graph_of(table):
    return nx.from_pandas_edgelist(table, edge_attr=table.shape[1] > 2 or None, create_using=nx.DiGraph)


def twice(table, column):
    return pd.concat([table.assign(**{column: 1}), table.assign(**{column: 2})], ignore_index=True)


def nominations():
    slots = EDGES.assign(slot=EDGES.groupby("source").cumcount() + 1).pivot(
        index="source", columns="slot", values="target"
    )
    return NODES.join(slots.add_prefix("friend"), on="id"), list(slots.add_prefix("friend"))


CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def misread(name, role, text, advice, **reading):
    """A file that pandas misreads without the arguments ``reading``."""
    CASES[name] = lambda: (advice, lambda: study(**{role: read(text)}), lambda: study(**{role: read(text, **reading)}))


BARE = csv(EDGES, header=False, sep="\t")
misread("semicolons", "nodes", csv(NODES, sep=";", decimal=","), "sep=';', and decimal=','", sep=";", decimal=",")
misread("tabs", "edges", csv(EDGES, sep="\t"), r"sep='\\t'", sep="\t")
misread("spaces", "edges", csv(EDGES, sep=" "), r"sep=r'\\s\+'", sep=r"\s+")
misread("a_sep_line", "edges", "sep=;\n" + csv(EDGES, sep=";"), "skiprows=1 and that sep=", skiprows=1, sep=";")
misread("a_title", "edges", "Advice ties,\n" + csv(EDGES), "skiprows=", skiprows=1)
misread("no_header", "edges", csv(EDGES, header=False), "header=None", header=None)
misread(
    "trailing_commas",
    "edges",
    csv(EDGES).replace("\n", ",\n").replace("t,\n", "t\n"),
    "index_col=False",
    index_col=False,
)
misread("totals", "nodes", csv(NODES) + "Total,250,\n", "skipfooter=", skipfooter=1, engine="python")
misread("snap", "edges", "# Directed\n# From\tTo\n" + BARE, "comment='#'", comment="#", header=None, sep=r"\s+")
misread("konect", "edges", "% asym unweighted\n" + BARE, "comment='%'", comment="%", header=None, sep=r"\s+")
misread("decimal_commas", "nodes", csv(NODES, decimal=","), "decimal=", decimal=",")


@case
def utf_16():
    data = csv(EDGES).encode("utf-16")
    yield "encoding='utf-16'"
    yield lambda: study(pd.read_csv(io.BytesIO(data), encoding="latin-1"))
    yield lambda: study(pd.read_csv(io.BytesIO(data), encoding="utf-16"))


@case
def another_encoding():
    data = csv(named(EDGES)).encode()
    yield "its own encoding="
    for encoding in ("cp1252", "utf-8"):
        yield lambda code=encoding: study(pd.read_csv(io.BytesIO(data), encoding=code), named(NODES), named(DYADS))


@case
def an_id_spelt_like_a_gap():
    edges, nodes, dyads = (named(table).replace(NAMES[1], "NA") for table in (EDGES, NODES, DYADS))
    yield "keep_default_na=False"
    yield lambda: study(read(csv(edges)), nodes, dyads)
    yield lambda: study(read(csv(edges), keep_default_na=False), nodes, dyads)


@case
def ids_that_lose_their_zeros():
    spelt = {k: str(k) for k in IDS} | {2: "01"}
    edges, nodes, dyads = (named(table).replace({NAMES[k]: spelt[k] for k in IDS}) for table in (EDGES, NODES, DYADS))
    yield "dtype=str"
    yield lambda: study(read(csv(edges)), nodes, dyads)
    yield lambda: study(read(csv(edges), dtype=str), nodes, dyads)


@case
def ids_too_large_for_floats():
    tables = {"nodes": NODES.assign(id=IDS + 2**53), "dyads": {"km": KM}}
    yield "dtype='Int64' or dtype=str"
    for dtype in (float, "Int64", str):
        yield lambda dtype=dtype: study(read(csv(EDGES + 2**53), dtype=dtype), **tables)


@case
def a_second_header():
    text = csv(EDGES[:5]) + csv(EDGES[5:])
    yield "Drop that row"
    yield lambda: study(read(text))
    yield lambda: study(read(text).query("source != 'source'"))


@case
def unusual_id_columns():
    table = EDGES.set_axis(["asks", "asked"], axis=1).assign(by="mail")
    yield "pass source= and target="
    yield lambda: study(table)
    yield lambda: study(table, source="asks", target="asked")


@case
def rival_id_columns():
    table = EDGES.set_axis(["from", "to"], axis=1).assign(ego="x", alter="y")
    yield "Name the two with source= and target=, or drop the others"
    yield lambda: study(table)
    yield lambda: study(table, source="from", target="to")
    yield lambda: study(table[["from", "to"]])


@case
def an_unusual_column_of_ids():
    table = NODES.rename(columns={"id": "pupil"})
    yield "node_id='pupil'"
    yield lambda: study(nodes=table)
    yield lambda: study(nodes=table, node_id="pupil")


@case
def ids_from_one_beside_row_numbers():
    table = NODES.drop(columns="id")
    yield r"nodes.assign\(id=nodes.index \+ 1\), and pass node_id='id'"
    yield lambda: study(nodes=table, dyads={"km": KM})
    yield lambda: study(nodes=table.assign(id=table.index + 1), dyads={"km": KM}, node_id="id")


@case
def row_names_that_rival_the_ids():
    table = NODES.rename(columns={"id": "pupil"}).set_axis(IDS[::-1].astype(str))
    yield "node_id='pupil'"
    yield lambda: study(nodes=table)
    yield lambda: study(nodes=table, node_id="pupil")


@case
def an_unnamed_graph_and_a_table_sorted_later():
    graph = igraph.Graph.Adjacency(A.tolist())
    yield "match='id' if its first row is the node with the id 1"
    yield lambda: study(graph, NODES.sort_values("age"))
    yield lambda: study(graph, NODES.sort_values("age"), match="id")


@case
def a_numbered_frame_made_from_a_sorted_table():
    table = NODES.assign(id=IDS[::-1] - 1)
    yield "match='position'"
    yield lambda: study(pd.DataFrame(A), table, {"km": KM})
    yield lambda: study(pd.DataFrame(A), table, {"km": KM}, match="position")


@case
def a_matrix_in_the_order_of_the_graph():
    order = IDS[::-1]
    graph = nx.relabel_nodes(nx.DiGraph(A[::-1, ::-1]), dict(enumerate(order)))
    yield r"pd.DataFrame\(matrix, ids, ids\)"
    yield lambda: study(graph, dyads={"km": KM[::-1, ::-1]})
    yield lambda: study(graph, dyads={"km": pd.DataFrame(KM[::-1, ::-1], order, order)})


@case
def a_matrix_of_another_size():
    yield "label it with the ids"
    yield lambda: study(A[:-1, :-1])
    yield lambda: study(MATRIX.iloc[:-1, :-1])


@case
def a_matrix_with_two_sets_of_labels():
    yield "Give both the same ids"
    yield lambda: study(MATRIX.rename(columns={N: 99}))
    yield lambda: study(MATRIX)


@case
def an_array_with_a_third_column():
    array = EDGES.assign(one=1).to_numpy()
    yield "data frame with the columns 'source' and 'target'"
    yield lambda: study(array)
    yield lambda: study(pd.DataFrame(array[:, :2], columns=["source", "target"]))


@case
def an_undirected_graph():
    yield "networkx.DiGraph"
    yield lambda: study(graph_of(EDGES).to_undirected())
    yield lambda: study(graph_of(EDGES))


@case
def weights():
    table = LONG[["source", "target"]].assign(weight=LONG["link"] * (LONG["km"] + 2.5))
    yield "weights='binarize'.*threshold="
    yield lambda: study(table)
    yield lambda: study(table, weights="binarize")
    yield lambda: study(table, threshold=2.5)


@case
def weights_among_several_columns():
    table = EDGES.assign(hours=2.5, year=2020)
    yield "needs edge="
    yield lambda: study(table, weights="binarize")
    yield lambda: study(table, weights="binarize", edge="hours")


@case
def a_threshold_among_several_columns():
    yield "threshold= needs edge="
    yield lambda: study(EDGES.assign(hours=2.5, year=2020), threshold=2)
    yield lambda: study(EDGES.assign(hours=2.5, year=2020), threshold=2, edge="hours")


@case
def two_columns_of_links():
    table = LONG.rename(columns={"km": "value"})
    yield "Name the one that says which rows are edges with edge="
    yield lambda: study(table)
    yield lambda: study(table, edge="link")


@case
def zeros_in_a_column_of_links():
    yield "edge='link'"
    yield lambda: study(LONG.drop(columns="km"))
    yield lambda: study(LONG.drop(columns="km"), edge="link")


@case
def signed_ratings():
    table = LONG.query("link == 1 or km == 1").eval("rating = 5 * link - 2").drop(columns=["link", "km"])
    yield "edge='rating' with threshold=3"
    yield lambda: study(table)
    yield lambda: study(table, edge="rating", threshold=3)


@case
def signs():
    table = LONG.query("link == 1 or km == 1")
    table = table[["source", "target"]].assign(sign=np.where(table["link"] == 1, "+", "-"))
    yield r"edge='sign' with recode=\{'[-+]': '\w+', '[-+]': '\w+'\}"
    yield lambda: study(table)
    yield lambda: study(table, edge="sign", recode={"+": "present", "-": "absent"})


@case
def negative_weights():
    yield "recode=, or pass threshold="
    yield lambda: study(2 * A - 1)
    yield lambda: study(2 * A - 1, threshold=1)
    yield lambda: study(2 * A - 1, recode={-1: "absent", 1: "present"})


@case
def zeros_that_do_not_matter():
    yield "weights='ignore' if they are"
    yield lambda: study(EDGES.assign(by_mail=EDGES.index % 2))
    yield lambda: study(EDGES.assign(by_mail=EDGES.index % 2), weights="ignore")


@case
def words_in_the_column_of_links():
    table = LONG.assign(link=np.where(LONG["link"], "friend", "stranger"))
    yield "recode="
    yield lambda: study(table, edge="link")
    yield lambda: study(table, edge="link", recode={"friend": "present", "stranger": "absent"})


@case
def a_graph_with_edges_of_another_kind():
    graph = graph_of(EDGES.assign(advice=1))
    graph.add_edge(N, 1, friend=1)
    complete = graph.copy()
    complete.edges[N, 1]["advice"] = 0
    yield "Give each edge the attribute: 1 for an edge, 0 for none"
    yield lambda: study(graph, edge="advice")
    yield lambda: study(complete, edge="advice")


@case
def self_loops():
    yield "self_loops='drop'"
    yield lambda: study(A + np.eye(N))
    yield lambda: study(A + np.eye(N), self_loops="drop")


@case
def repeated_edges():
    yield "Pass repeats='merge'"
    yield lambda: study(pd.concat([EDGES, EDGES[:3]]))
    yield lambda: study(pd.concat([EDGES, EDGES[:3]]), repeats="merge")


@case
def outsiders():
    table = pd.concat([EDGES, EDGES[:1].assign(target=77)])
    yield "outside='drop'"
    yield lambda: study(table)
    yield lambda: study(table, outside="drop")


@case
def a_table_of_all_pairs():
    table = LONG.rename(columns={"link": "advice"})
    yield r"Network.from_dyads\(table, edge=...\)"
    yield lambda: study(table, dyads=None)
    yield lambda: Network.from_dyads(table, edge="advice", nodes=NODES)


@case
def a_table_of_dyads_without_its_zeros():
    table = LONG.query("link == 1 or km > 0")
    yield "unlisted='absent'"
    yield lambda: Network.from_dyads(table, nodes=NODES, dyad_fill=0)
    yield lambda: Network.from_dyads(table, nodes=NODES, dyad_fill=0, unlisted="absent")


@case
def a_list_of_nominations():
    table, slots = nominations()
    yield re.escape(f"Network.from_nominations(table, 'id', {slots})")
    yield lambda: Network(table)
    yield lambda: Network.from_nominations(table, "id", slots, dyads=DYADS)


@case
def only_the_first_nomination():
    table, slots = nominations()
    yield r"Network.from_nominations\(table, 'id', \['friend1', 'friend2'"
    yield lambda: Network(table, source="id", target="friend1")
    yield lambda: Network.from_nominations(table, "id", slots, dyads=DYADS)


@case
def only_the_first_of_full_nominations():
    table, slots = nominations()
    yield "Only 'friend1' is taken as the target.*Network.from_nominations"
    yield lambda: Network(table.dropna(subset="friend1"), source="id", target="friend1")
    yield lambda: Network.from_nominations(table, "id", slots, dyads=DYADS)


@case
def a_code_for_no_choice():
    table, slots = nominations()
    yield "list it in no_choice="
    yield lambda: Network.from_nominations(table.fillna(0), "id", slots, dyads=DYADS)
    yield lambda: Network.from_nominations(table.fillna(0), "id", slots, [0], dyads=DYADS)


@case
def a_matrix_of_dyads_without_a_name():
    yield r"dyads=\{'distance': matrix\}"
    yield lambda: study(dyads=KM)
    yield lambda: study(dyads={"km": KM})


@case
def dyads_without_their_zeros():
    table = DYADS.query("km > 0")
    yield r"dyad_fill=\{'km': 0\}\. Add dyads_symmetric=True if a row stands for both directions"
    yield lambda: study(dyads=table)
    yield lambda: study(dyads=table, dyad_fill={"km": 0}, dyads_symmetric=True)


@case
def dyads_with_two_readings():
    yield "dyads_symmetric=True if a row stands for both directions"
    yield lambda: study(dyads=DYADS.query("km > 0"), dyad_fill=0)
    yield lambda: study(dyads=DYADS.query("km > 0"), dyad_fill=0, dyads_symmetric=True)


@case
def dyads_that_contradict_themselves():
    table = pd.concat([DYADS, DYADS[:1].assign(km=50)])
    yield "Keep one value for each pair"
    yield lambda: study(dyads=table)
    yield lambda: study(dyads=table.drop_duplicates(["source", "target"]))


@case
def sparse_dyads_with_more_nodes():
    table = pd.concat([DYADS.query("km > 0 and target < @N"), DYADS[:1].assign(target=77)])
    whole = pd.concat([table, DYADS.query("km > 0 and target == @N")])
    yield "outside='drop' to confirm it"
    yield lambda: study(dyads=table, dyad_fill=0, dyads_symmetric=True)
    yield lambda: study(dyads=whole, dyad_fill=0, dyads_symmetric=True, outside="drop")


@case
def numbers_as_text():
    yield "pandas.to_numeric"
    yield lambda: study(nodes=NODES.astype({"age": str}))
    yield lambda: study(nodes=NODES.assign(age=pd.to_numeric(NODES["age"].astype(str))))


@case
def dates():
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(2 * NODES["age"], "D")
    yield "a count of days"
    yield lambda: study(nodes=NODES.assign(age=dates))
    yield lambda: study(nodes=NODES.assign(age=(dates - pd.Timestamp("2000-01-01")).dt.days / 2))


@case
def a_label_that_looks_like_a_gap():
    table = NODES.replace("Oslo", "-")
    yield r"astype\('category'\)"
    yield lambda: study(nodes=table)
    yield lambda: study(nodes=table.astype({"office": "category"}))


@case
def a_label_in_two_spellings():
    table = NODES.assign(office=["Oslo<br>", *NODES["office"][1:]])
    yield "spell them in one way"
    yield lambda: study(nodes=table)
    yield lambda: study(nodes=table.replace("Oslo<br>", "Oslo"))


@case
def two_columns_with_one_name():
    table = pd.concat([NODES, NODES[["age"]] + 1], axis=1)
    yield "Drop or rename all but one"
    yield lambda: study(nodes=table)
    yield lambda: study(nodes=table.iloc[:, :-1])


@case
def a_network_that_is_already_built():
    net = study()
    yield "start from its .edges and .nodes"
    yield lambda: Network(net)
    yield lambda: Network(net.edges, net.nodes, net.dyads)


def slip(advice, fault, remedy=None):
    """A slip in the arguments of `study`, and what the message says to write instead."""
    CASES[advice] = lambda: (advice, lambda: study(**fault), lambda: study(**(remedy or {})))


LINKS = {"edges": LONG.drop(columns="km"), "edge": "link"}
SPARSE_KM = {"dyads": DYADS.query("km > 0"), "dyads_symmetric": True, "dyad_fill": 0}
slip("Pass only one of them", LINKS | {"weights": "ignore"}, LINKS)
slip("Pass both source= and target=", {"source": "source"}, {"source": "source", "target": "target"})
slip("both name the column", {"source": "source", "target": "source"}, {"source": "source", "target": "target"})
slip("must be the name of one column", {"node_id": ["id"]}, {"node_id": "id"})
slip("nodes= was not given", {"nodes": None, "node_id": "id"}, {"node_id": "id"})
slip("Drop or rename all but one", {"nodes": NODES[["id", "id", "age", "office"]], "node_id": "id"}, {"node_id": "id"})
slip("Give each node one", {"nodes": [*IDS, None]})
slip("a table or a number of nodes", {"nodes": -1})
slip("must be a data frame", {"nodes": 1.5})
slip("one to a cell", {"nodes": NODES.assign(id=[[k] for k in IDS])})
slip("a table of pairs, a square matrix or a directed graph", {"edges": None})
slip(r"list of \(source, target\) pairs", {"edges": [(1, 2, 0.5)]}, {"edges": list(map(tuple, EDGES.to_numpy()))})
slip("several rows labelled 1. Keep one", {"edges": MATRIX.rename(index={2: 1})}, {"edges": MATRIX})
slip("an empty list", {"edges": {1: [2, 3], 2: [None]}}, {"edges": nx.to_dict_of_lists(graph_of(EDGES))})
slip("must be True, False or None", SPARSE_KM | {"dyads_symmetric": "yes"}, SPARSE_KM)
slip("Give a number", SPARSE_KM | {"dyad_fill": "0"}, SPARSE_KM)
slip("must be a number or a label", SPARSE_KM | {"dyad_fill": {"km": [0]}}, SPARSE_KM)
slip("Pass the table, or leave out dyad_fill=", {"dyads": None, "dyad_fill": 0}, SPARSE_KM)
slip("must be a square array", {"dyads": {"km": DYADS}}, {"dyads": {"km": sparse.csr_array(KM)}})
slip("True where an edge is unknown", {"unobserved": KM}, {"unobserved": KM < 0})
slip("Pass nodes= with that column", {"nodes": IDS, "groups": "all"}, {"nodes": NODES.assign(all=1), "groups": "all"})
slip("a group of its own", {"nodes": NODES.assign(seat=IDS), "groups": "seat"})
slip("leave out groups=", {"groups": "office"})
slip("Check that the tables have rows", {"edges": EDGES[:0], "nodes": None, "dyads": None})


def check(advice, fault, *remedies, expected, formula=FORMULA, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises((DataError, DataWarning), match=advice):
            fitted(fault(), formula, **keywords)
        assert remedies
        for remedy in remedies:
            np.testing.assert_allclose(fitted(remedy(), formula, **keywords), expected, rtol=1e-6)


@pytest.fixture(scope="module")
def clean_fit():
    return fitted(Network(A, NODES, {"km": KM}))


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_gives_the_fit_of_the_clean_data(name, clean_fit):
    check(*CASES[name](), expected=clean_fit)


@pytest.fixture(scope="module")
def fit_of_two_copies(clean_fit):
    """Twice the data have the same estimates, half their variance and twice the log-likelihood."""
    params, errors = np.split(clean_fit[:-1], 2)
    return np.concatenate([params, errors / np.sqrt(2), [2 * clean_fit[-1]]])


def in_waves():
    return study(twice(EDGES, "year"), waves="year")


def in_rooms():
    return study(twice(EDGES, "room"), twice(NODES, "room"), twice(DYADS, "room"), groups="room")


def two_graphs(nodes):
    return Network.from_waves({1: graph_of(EDGES), 2: graph_of(EDGES)}, nodes, DYADS)


SEASONS = pd.concat([EDGES.assign(year="spring"), EDGES.assign(year="autumn")])
MOVED = twice(EDGES, "year").eval("room = year")
SEVERAL = {
    "stacked edges": ("waves='year'", lambda: study(twice(EDGES, "year")), in_waves),
    "stacked nodes": (
        "waves='year' if the same nodes recur",
        lambda: study(twice(EDGES, "year"), twice(NODES, "year")),
        lambda: study(twice(EDGES, "year"), twice(NODES, "year"), waves="year"),
    ),
    "stacked dyads": (
        "waves='year'",
        lambda: Network.from_dyads(twice(LONG, "year"), nodes=NODES),
        lambda: Network.from_dyads(twice(LONG, "year"), nodes=NODES, waves="year"),
    ),
    "waves as groups": (
        "pass waves='year' instead",
        lambda: study(twice(EDGES, "year"), twice(NODES, "year"), twice(DYADS, "year"), groups="year"),
        in_waves,
    ),
    "waves without an order": (
        "ordered pandas.Categorical",
        lambda: study(SEASONS, waves="year"),
        lambda: study(SEASONS.astype({"year": pd.CategoricalDtype(["spring", "autumn"], True)}), waves="year"),
    ),
    "a wave without edges": (
        "remove those rows of nodes",
        lambda: study(twice(EDGES, "year"), pd.concat([twice(NODES, "year"), NODES.assign(year=3)]), waves="year"),
        lambda: study(twice(EDGES, "year"), twice(NODES, "year"), waves="year"),
    ),
    "a node absent from its wave": (
        "Add those rows to nodes",
        lambda: study(twice(EDGES, "year"), twice(NODES, "year")[1:], waves="year"),
        lambda: study(twice(EDGES, "year"), twice(NODES, "year"), waves="year"),
    ),
    "a list of matrices": (
        "Network.from_waves if the same nodes recur, or to Network.from_groups",
        lambda: study([A, A]),
        lambda: Network.from_waves([A, A], NODES, DYADS),
        lambda: Network.from_groups([A, A], twice(NODES, "room").eval("group = room - 1"), {"km": {0: KM, 1: KM}}),
    ),
    "a dict of matrices": (
        "Network.from_waves",
        lambda: study({"a": sparse.csr_array(A), "b": A}),
        lambda: Network.from_waves({"a": sparse.csr_array(A), "b": A}, NODES, DYADS),
    ),
    "an array of matrices": (
        "Network.from_waves",
        lambda: study(np.array([A, A])),
        lambda: Network.from_waves(np.array([A, A]), NODES, DYADS),
    ),
    "one list for from_waves": (
        r"Network\(edges, nodes, waves=",
        lambda: Network.from_waves(twice(EDGES, "year")),
        in_waves,
    ),
    "graphs without isolates": (
        "pass nodes= with a column 'wave'",
        lambda: two_graphs(NODES),
        lambda: two_graphs(twice(NODES, "wave")),
    ),
    "ids that restart": (
        "groups='room' if ids restart",
        lambda: study(twice(EDGES, "room"), twice(NODES, "room")),
        in_rooms,
    ),
    "edges without their group": (
        "if edges has the column 'room' too",
        lambda: study(pd.concat([EDGES, EDGES]), twice(NODES, "room").assign(blank=np.nan), groups="room"),
        in_rooms,
    ),
    "dyads without their group": (
        "Give it the column 'room'",
        lambda: study(twice(EDGES, "room"), twice(NODES, "room"), groups="room"),
        in_rooms,
    ),
    "groups under another name": (
        "pass it as groups=",
        lambda: Network.from_groups({1: A, 2: A}, twice(NODES, "room"), twice(DYADS, "room")),
        lambda: Network.from_groups({1: A, 2: A}, twice(NODES, "room"), twice(DYADS, "room"), groups="room"),
    ),
    "waves that are also groups": (
        "Keep waves= if the same nodes recur",
        lambda: study(twice(EDGES, "year"), waves="year", groups="year"),
        in_waves,
    ),
    "an edge without its group": (
        "Give each row its group",
        lambda: study(twice(EDGES, "room").replace({"room": {2: np.nan}}), twice(NODES, "room"), groups="room"),
        in_rooms,
    ),
    "movers in one list": (
        "Pass nodes= with a row for each node in each wave",
        lambda: Network(MOVED, waves="year", groups="room"),
        lambda: study(MOVED, twice(NODES, "year").eval("room = year"), waves="year", groups="room"),
    ),
    "movers in several lists": (
        "a row for each node in each wave, and its group then",
        lambda: Network.from_waves({k: EDGES.assign(room=k) for k in (1, 2)}, groups="room"),
        lambda: Network.from_waves(
            {k: EDGES.assign(room=k) for k in (1, 2)}, twice(NODES, "wave").eval("room = wave"), DYADS, groups="room"
        ),
    ),
    "a wave without nodes": (
        "Add them, or leave those networks out",
        lambda: Network.from_waves({1: A, 2: A, 3: A}, twice(NODES, "wave"), DYADS),
        lambda: Network.from_waves({1: A, 2: A}, twice(NODES, "wave"), DYADS),
    ),
    "waves of waves": (
        "Give a network for each single wave",
        lambda: Network.from_waves([in_waves()]),
        lambda: Network.from_waves([in_waves().at_wave(year) for year in (1, 2)]),
    ),
    "groups of groups": (
        "Give a network for each group",
        lambda: Network.from_groups([in_rooms()]),
        lambda: Network.from_groups([study(), study()]),
    ),
    "groups in one wave only": (
        "Use the same groups= in every wave",
        lambda: Network.from_waves([study(), study(nodes=NODES.assign(all=1), groups="all")]),
        lambda: Network.from_waves([study(nodes=NODES.assign(all=1), groups="all") for _ in range(2)]),
    ),
    "waves in one group only": (
        "Give every group its waves",
        lambda: Network.from_groups([study(), Network.from_waves([study()])]),
        lambda: Network.from_groups([Network.from_waves([study()]) for _ in range(2)]),
    ),
    "nodes beside groups with waves": (
        "Give each Network its own nodes",
        lambda: Network.from_groups([in_waves()], NODES.assign(group=0)),
        lambda: Network.from_groups([in_waves()]),
    ),
    "a name for the groups that is taken": (
        "Name the groups otherwise",
        lambda: Network.from_groups([study(), study()], groups="office"),
        lambda: Network.from_groups([study(), study()], groups="school"),
    ),
    "labels that are tuples": (
        "Use a number or a text for each",
        lambda: Network.from_groups({("a", k): study() for k in (1, 2)}),
        lambda: Network.from_groups({f"a{k}": study() for k in (1, 2)}),
    ),
    "dyads given twice": (
        "Rename them",
        lambda: Network.from_waves([study(), study()], dyads=DYADS),
        lambda: Network.from_waves([study(), study()], dyads=DYADS.rename(columns={"km": "miles"})),
    ),
    "a rule for networks that are built": (
        "Pass it to each",
        lambda: Network.from_waves([study(), study()], threshold=2),
        lambda: Network.from_waves([study(2 * A, threshold=2) for _ in range(2)]),
    ),
    "groups numbered from one": (
        "Label them in a dict",
        lambda: Network.from_groups([A, A], twice(NODES, "group"), twice(DYADS, "group")),
        lambda: Network.from_groups({1: A, 2: A}, twice(NODES, "group"), twice(DYADS, "group")),
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_following_the_advice_on_several_networks_gives_their_pooled_fit(name, fit_of_two_copies):
    check(*SEVERAL[name], expected=fit_of_two_copies)


@pytest.mark.parametrize("rule", [{}, {"weights": "binarize", "self_loops": "drop"}])
def test_following_the_advice_on_structural_zeros_gives_the_fit_without_the_absent_node(rule):
    coded = A.copy()
    coded[-1] = coded[:, -1] = 10
    check(
        "recode={0: 'absent', 1: 'present', 10: 'impossible'}",
        lambda: study(coded, **rule),
        lambda: study(coded, recode={0: "absent", 1: "present", 10: "impossible"}),
        expected=fitted(Network(A[:-1, :-1], NODES[:-1], {"km": KM[:-1, :-1]})),
    )


def test_following_the_advice_on_joiners_gives_the_fit_without_them():
    earlier = {"km": pd.DataFrame(KM, IDS, IDS).iloc[1:, 1:]}
    check(
        r"dyad_fill=\{'km': np.nan\} instead, and missing='drop'",
        lambda: study(dyads=earlier),
        lambda: study(dyads=earlier, dyad_fill={"km": np.nan}),
        expected=fitted(Network(A[1:, 1:], NODES[1:], {"km": KM[1:, 1:]})),
        missing="drop",
    )


@pytest.mark.parametrize("form", [lambda table: table, pd.DataFrame.to_numpy, pd.DataFrame.reset_index])
def test_following_the_advice_on_two_mode_data_gives_the_logit_of_the_cells(form):
    table = pd.DataFrame(A[:4, 4:], list("abcd"), [f"club{k}" for k in range(N - 4)])
    with pytest.raises(DataError, match=r"'recip ~ 0' with subset='sender\(person\) & ~receiver\(person\)'"):
        Network(form(table))
    cells = table.stack()
    nodes = pd.DataFrame({"id": [*table.index, *table.columns], "person": np.arange(N) < 4})
    subset = "sender(person) & ~receiver(person)"
    mu, error, _ = fitted(Network(cells[cells == 1].index, nodes), "recip ~ 0", subset=subset)
    share = cells.mean()
    assert mu == pytest.approx(np.log(share / (1 - share)))
    assert error == pytest.approx((len(cells) * share * (1 - share)) ** -0.5)


def test_a_list_of_directed_ties_as_a_covariate_is_not_advised_to_be_symmetric():
    other = (np.random.default_rng(0).random((N, N)) < 0.3) * (1 - np.eye(N))
    ties = Network(other, NODES, match="position").edges
    expected = fitted(study(dyads={"friend": other}), "edge ~ friend")
    with pytest.raises(DataError, match="dyads_symmetric=False if it stands for one, as in a list of directed ties"):
        fitted(study(dyads=ties.assign(friend=1)), "edge ~ friend")
    with pytest.raises(DataError, match=r"dyads=ties.assign.* with dyad_fill=0 and dyads_symmetric=False"):
        study(dyads={"friend": ties})
    with pytest.raises(DataError, match=r"gives its to_scipy\(\)"):
        study(dyads={"friend": Network(ties, NODES)})

    from_list = study(dyads=ties.assign(friend=1), dyad_fill=0, dyads_symmetric=False)
    from_network = study(dyads={"friend": Network(ties, NODES).to_scipy()})
    for network in (from_list, from_network):
        np.testing.assert_allclose(fitted(network, "edge ~ friend"), expected)
