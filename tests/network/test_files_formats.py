"""Paths in every format give the network, and so the fit, that the same tables give as frames."""

import gzip
import sys

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P15Model, datasets
from p15models.exceptions import DataError, DataWarning

FORMULA = "out ~ age; in ~ pay; edge ~ same(office)"


@pytest.fixture(scope="module")
def firm():
    network = datasets.make_firm(40)
    pay = np.random.default_rng(0).uniform(1, 9, 40).round(2)
    offices = network.nodes["office"].replace({"north": "Z\u00fcrich", "west": "New York"})
    return Network(network.edges, network.nodes.assign(pay=pay, office=offices))


def assert_same_fit(network, expected, formula=FORMULA):
    found = P15Model.from_formula(formula, network).fit()
    wanted = P15Model.from_formula(formula, expected).fit()
    assert found.nobs == wanted.nobs
    assert_allclose(found.params, wanted.params, rtol=1e-9)


def edges_of(network):
    return set(network.edges.itertuples(index=False, name=None))


def zipped(path):
    target = path.with_name(path.name + ".gz")
    target.write_bytes(gzip.compress(path.read_bytes()))
    return target


TABLE_WRITERS = {
    "table.csv": lambda frame, path: frame.to_csv(path, index=False),
    "german.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "unicode.txt": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "spaces.dat": lambda frame, path: frame.to_csv(path, sep=" ", index=False),
    "text.xls": lambda frame, path: frame.to_csv(path, sep="\t"),
    "table.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "table.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "table.parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("name", TABLE_WRITERS)
@pytest.mark.parametrize("pack", [str, zipped])
def test_tables_of_edges_nodes_and_dyads_give_the_fit_of_their_frames(firm, tmp_path, name, pack):
    i, j = np.triu_indices(40, 1)
    dyads = pd.DataFrame({"source": firm.nodes.index[i], "target": firm.nodes.index[j], "km": (j - i) / 8})
    frames = {"edges": firm.edges, "nodes": firm.nodes.reset_index(), "dyads": dyads}
    paths = {}
    for role, frame in frames.items():
        TABLE_WRITERS[name](frame, tmp_path / f"{role}_{name}")
        paths[role] = pack(tmp_path / f"{role}_{name}")
    assert_same_fit(Network(**paths), Network(**frames), FORMULA + " + km")


def test_matrices_of_ties_and_of_a_covariate_are_read_from_paths(firm, tmp_path):
    ids = firm.nodes.index
    km = np.random.default_rng(0).uniform(size=(40, 40))
    pd.DataFrame(firm.to_scipy().toarray(), ids, ids).iloc[:, ::-1].to_excel(tmp_path / "ties.xlsx")
    np.savetxt(tmp_path / "km.txt", km)
    network = Network(tmp_path / "ties.xlsx", firm.nodes, {"km": tmp_path / "km.txt"})
    assert_same_fit(network, Network(firm.edges, firm.nodes, {"km": km}), FORMULA + " + km")


def test_each_role_finds_its_sheet_beside_notes(firm, tmp_path):
    path = tmp_path / "study.xlsx"
    with pd.ExcelWriter(path) as workbook:
        pd.Series(["Exported today", "By the registry"]).to_excel(workbook, sheet_name="Read me", index=False)
        firm.nodes.to_excel(workbook, sheet_name="Staff")
        firm.edges.to_excel(workbook, sheet_name="Advice", index=False)
    assert_same_fit(Network(path, path), firm)


def test_two_sheets_of_edges_are_refused_until_one_is_named_for_its_role(firm, tmp_path):
    def write(name):
        with pd.ExcelWriter(tmp_path / "study.xlsx") as workbook:
            firm.edges[:5].to_excel(workbook, sheet_name="Friends", index=False)
            firm.edges.to_excel(workbook, sheet_name=name, index=False)
        return tmp_path / "study.xlsx"

    with pytest.raises(DataError, match="sheets 'Friends', 'Advice'. Name the right one 'edges'"):
        Network(write("Advice"))
    assert edges_of(Network(write("Edges"))) == edges_of(firm)


def test_statas_labels_name_the_ids_and_its_codes_give_the_links(tmp_path):
    table = pd.DataFrame({"source": ["bo", "cy", "cy"], "target": ["ana", "bo", "ana"], "tie": ["said", "said", "not"]})
    table.astype("category").to_stata(tmp_path / "ties.dta", write_index=False)
    assert edges_of(Network(tmp_path / "ties.dta", edge="tie")) == {("bo", "ana"), ("cy", "bo")}


def as_igraph(network):
    graph = igraph.Graph.from_networkx(network.to_networkx(), vertex_attr_hashable="name")
    graph.vs["office"] = [office.encode("ascii", "ignore").decode() for office in graph.vs["office"]]
    return graph


GRAPH_WRITERS = {
    "networkx.graphml": lambda network, path: nx.write_graphml(network.to_networkx(), path),
    "networkx.gml": lambda network, path: nx.write_gml(network.to_networkx(), path),
    "networkx.gexf": lambda network, path: nx.write_gexf(network.to_networkx(), path),
    "igraph.xml": lambda network, path: as_igraph(network).write_graphml(str(path)),
    "igraph.gml": lambda network, path: as_igraph(network).write_gml(str(path)),
}


@pytest.mark.parametrize("name", GRAPH_WRITERS)
def test_a_graph_file_brings_its_ids_and_covariates(firm, tmp_path, name):
    GRAPH_WRITERS[name](firm, tmp_path / name)
    network = Network(zipped(tmp_path / name))
    assert edges_of(network) == edges_of(firm)
    assert_same_fit(network, firm)
    assert_same_fit(Network(tmp_path / name, firm.nodes[::-1]), firm)
    assert_same_fit(Network(firm.edges, tmp_path / name), firm)


def test_a_pajek_file_that_networkx_wrote_joins_a_table_by_its_labels(firm, tmp_path):
    graph = nx.DiGraph()
    graph.add_nodes_from(firm.nodes.index[::-1])
    graph.add_edges_from(edges_of(firm))
    nx.write_pajek(graph, tmp_path / "advice.net")
    assert_same_fit(Network(tmp_path / "advice.net", firm.nodes), firm)


VERTICES = '% a comment\n*Vertices 4\n1 "Ana Li"\n2 "Bo"\n3 "Cy"\n4 "Di"\n'
NAMED = {("Ana Li", "Bo"), ("Bo", "Cy"), ("Cy", "Bo")}
NUMBERED = {(1, 2), (2, 3), (3, 2)}


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        (VERTICES + "*Arcs\n1 2\n2 3 1\n3 2\n*Edges\n", NAMED),
        (VERTICES + "*Edges\n2 3\n*Arcs\n1 2\n", NAMED),
        (VERTICES + "*Arcslist\n1 2\n2 3\n3 2\n4\n", NAMED),
        (VERTICES + "*Matrix\n0 1 0 0\n0 0 1.0 0\n0 1 0 0\n0 0 0 0\n", NAMED),
        ("*vertices 4\n*arcs\n1 2\n2 3\n3 2\n", NUMBERED),
        (VERTICES.replace("Cy", "Bo") + "*Arcs\n1 2\n2 3\n3 2\n", NUMBERED),
    ],
)
def test_every_section_of_a_pajek_file_is_read(tmp_path, text, edges):
    (tmp_path / "ties.net").write_text(text)
    network = Network(tmp_path / "ties.net")
    assert network.n_nodes == 4
    assert edges_of(network) == edges


def test_the_partitions_of_a_pajek_project_are_node_columns(tmp_path):
    text = f"*Network advice\n{VERTICES}*Arcs\n1 2\n*Partition room.clu\n*Vertices 4\n1\n1\n2\n3\n"
    (tmp_path / "study.paj").write_text(text)
    assert Network(tmp_path / "study.paj").nodes["room"].to_dict() == {"Ana Li": 1, "Bo": 1, "Cy": 2, "Di": 3}


def graphml(body):
    return f'<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">{body}</graphml>'


def test_a_value_that_graphml_leaves_to_its_default_is_not_missing(tmp_path):
    (tmp_path / "ties.graphml").write_text(
        graphml(
            '<key id="a" for="node" attr.name="age" attr.type="int"><default>30</default></key>'
            '<key id="w" for="edge" attr.name="tie" attr.type="int"><default>0</default></key>'
            '<graph edgedefault="directed"><node id="1"><data key="a">41</data></node><node id="2"/>'
            '<edge source="1" target="2"><data key="w">1</data></edge><edge source="2" target="1"/></graph>'
        )
    )
    network = Network(tmp_path / "ties.graphml", edge="tie")
    assert network.nodes["age"].to_dict() == {1: 41, 2: 30}
    assert edges_of(network) == {(1, 2)}


GML = 'graph [ directed 1 node [ id 1 label "ana" ] node [ id 2 label "bo" ] edge [ source 1 target 2 ] {} ]'


def test_node_id_chooses_between_the_numbers_and_the_labels_of_a_gml_file(tmp_path):
    (tmp_path / "ties.gml").write_text(GML.format(""))
    assert edges_of(Network(tmp_path / "ties.gml")) == {("ana", "bo")}
    assert edges_of(Network(tmp_path / "ties.gml", node_id="id")) == {(1, 2)}
    assert edges_of(Network(tmp_path / "ties.gml", pd.DataFrame({"id": [2, 1]}), node_id="id")) == {(1, 2)}


def test_a_repeated_edge_in_gml_is_left_to_the_keyword(tmp_path):
    (tmp_path / "ties.gml").write_text(GML.format("edge [ source 1 target 2 ]"))
    with pytest.raises(DataError, match="repeats='merge'"):
        Network(tmp_path / "ties.gml")
    assert Network(tmp_path / "ties.gml", repeats="merge").n_edges == 1


def test_the_times_of_edges_in_gexf_are_not_dropped_silently(tmp_path):
    nx.write_gexf(nx.DiGraph([(1, 2, {"start": 1, "end": 2})]), tmp_path / "ties.gexf")
    with pytest.warns(DataWarning, match="gives its edges times"):
        Network(tmp_path / "ties.gexf")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.net", VERTICES + "*Edges\n1 2\n", "undirected"),
        ("a.net", "*Vertices 4 2\n*Edges\n1 3\n", "two modes"),
        ("a.net", VERTICES + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "dislikes"\n2 1\n', "several networks or relations"),
        ("a.net", VERTICES + "*Arcs\n1 9\n", "declares 4 vertices, but also uses 9"),
        ("a.net", VERTICES + "*Arcs\n1 2\n3\n", "only one vertex"),
        ("a.gml", GML.format("").replace("directed 1", ""), "undirected"),
        ("a.gml", GML.format("edge [ source"), "cannot be read as GML"),
        ("a.graphml", graphml('<graph edgedefault="directed"/><graph edgedefault="directed"/>'), "several graphs"),
        ("a.graphml", graphml("<graph>"), "cannot be read as GraphML"),
        ("a.parquet", "source,target\n1,2\n", "cannot be read as Parquet"),
        ("a.dta", "source,target\n1,2\n", "cannot be read as a Stata file"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_that_is_not_one_directed_network_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(DataError, match=message):
        Network(tmp_path / name)


@pytest.mark.parametrize(
    ("module", "name"), [("networkx", "a.gml"), ("pyarrow", "table.parquet"), ("python_calamine", "table.xlsx")]
)
def test_a_missing_reader_names_the_extra(firm, tmp_path, monkeypatch, module, name):
    if name in TABLE_WRITERS:
        TABLE_WRITERS[name](firm.edges, tmp_path / name)
    else:
        (tmp_path / name).write_text(GML.format(""))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"p15models\[files\]"):
        Network(tmp_path / name)


def test_the_email_files_give_the_fit_of_their_frames(data_dir, tmp_path):
    edges_path = data_dir / "email" / "email-Eu-core.txt"
    labels_path = data_dir / "email" / "email-Eu-core-department-labels.txt"
    (tmp_path / "nodes.txt").write_text("id dept\n" + labels_path.read_text())
    edges = pd.read_csv(edges_path, sep=" ", names=["source", "target"])
    nodes = pd.read_csv(labels_path, sep=" ", names=["id", "dept"])
    formula = "edge ~ same(dept); recip ~ same(dept)"
    from_paths = P15Model.from_formula(formula, edges_path, tmp_path / "nodes.txt", self_loops="drop").fit()
    from_frames = P15Model.from_formula(formula, edges, nodes, self_loops="drop").fit()
    assert from_paths.params.equals(from_frames.params)
    assert from_paths.model.network.n_edges == (edges["source"] != edges["target"]).sum()


def test_the_lawyers_matrix_is_read_as_it_was_published(data_dir, advice):
    assert edges_of(Network(data_dir / "lazega" / "ELadv.dat", advice.nodes)) == edges_of(advice)
