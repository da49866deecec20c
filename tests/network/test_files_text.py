"""Delimited text in the forms that people and programs write, against the table that it plainly holds."""

import bz2
import gzip
import lzma
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from p15models.exceptions import DataError, DataWarning
from p15models.network.files import read_path

EDGES = [(1, 2), (2, 1), (3, 1), (2, 4)]
BODY = "1,2\n2,1\n3,1\n2,4\n"
MATRIX = [[0, 1, 0, 0], [1, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 0]]


@pytest.fixture
def read(tmp_path):
    def read(content, role="edges", name="table.csv", **keywords):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, role, SimpleNamespace(**keywords))

    return read


def pairs(frame, source="source", target="target"):
    return list(zip(frame[source], frame[target]))


EDGE_LISTS = {
    "no header": BODY,
    "semicolons": "source;target\n" + BODY.replace(",", ";"),
    "tabs": BODY.replace(",", "\t"),
    "bars": BODY.replace(",", "|"),
    "aligned with spaces": "  source  target\n  1   2\n  2   1\n  3\t1\n  2   4  \n",
    "a space after each comma": BODY.replace(",", ", "),
    "quotes": '"source","target"\n"1","2"\n"2","1"\n"3","1"\n"2","4"\n',
    "Windows line ends": BODY.replace("\n", "\r\n"),
    "old Mac line ends": BODY.replace("\n", "\r"),
    "a byte-order mark": "\ufeff" + BODY,
    "UTF-16": BODY.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": BODY.encode("utf-16-be"),
    "UTF-32": BODY.encode("utf-32"),
    "a sep line": "sep=;\n" + BODY.replace(",", ";"),
    "SNAP": '# Directed graph: "x.txt\n# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n' + BODY.replace(",", "\t"),
    "KONECT": "% asym unweighted\n% 4 4 4\n" + BODY.replace(",", " "),
    "a commented header in another order": "# target source\n2,1\n1,2\n1,3\n4,2\n",
    "a row commented out": "1,2\n#9,9\n2,1\n3,1\n% the end\n2,4\n#\n",
    "a title and no header": "Advice among partners\n\n" + BODY,
    "a title with a comma": "Advice, first round\nsource,target\n" + BODY,
    "export details": "Exported:,today\nBy:,the registry\n,\nsource,target\n" + BODY,
    "a title above spaces": "Advice from partners to partners\n" + BODY.replace(",", " "),
    "a short title above spaces": "Advice network\n1 2 5\n2 1 5\n3 1 6\n2 4 5\n",
    "an offset table": ",,\n,source,target\n,1,2\n,2,1\n,3,1\n,2,4\n,,\n",
    "trailing separators": "source,target\n" + BODY.replace("\n", ",\n"),
    "R's row names": '"source" "target"\n"1" 1 2\n"2" 2 1\n"3" 3 1\n"4" 2 4\n',
    "pandas' index": ",source,target\n0,1,2\n1,2,1\n2,3,1\n3,2,4\n",
    "pandas' index and numbered columns": ",0,1\n0,1,2\n1,2,1\n2,3,1\n3,2,4\n",
    "NumPy's exponents": "1.0e+00 2.0e+00\n2.0e+00 1.0e+00\n3.0e+00 1.0e+00\n2.0e+00 4.0e+00\n",
    "decimal commas between spaces": "1 2 0,5\n2 1 1,5\n3 1 2,5\n2 4 3,5\n",
    "decimal commas between semicolons": "1;2;0,5\n2;1;1,5\n3;1;2,5\n2;4;3,5\n",
    "gzip": gzip.compress(BODY.encode()),
    "bzip2": bz2.compress(BODY.encode()),
    "xz": lzma.compress(BODY.encode()),
}


@pytest.mark.parametrize("form", EDGE_LISTS)
def test_every_form_of_an_edge_list_gives_all_its_edges(read, form):
    assert pairs(read(EDGE_LISTS[form])) == EDGES


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1), (5, 6), (6, 5)],
        [(1, 2)],
        [(1, 2), (2, 3)],
        [("ana", "bo"), ("bo", "cy"), ("cy", "di")],
        [("i", "j"), ("j", "k"), ("k", "i")],
        [("a", "b"), ("c", "d"), ("i", "j"), ("x", "y")],
        [("node1", "node2"), ("node3", "node4")],
        [("V1", "V2"), ("V3", "V4")],
        [("V1", "V2"), ("V2", "V3"), ("V3", "V4")],
        [("p01", "p02"), ("p03", "p04"), ("p04", "p05"), ("p05", "p03")],
        [("Ana Li", "Bo Xu"), ("Bo Xu", "Cy Ng"), ("Cy Ng", "Ana Li")],
        [("#rain", "#sun"), ("#sun", "#rain"), ("ana", "#sun"), ("#sun", "bo")],
        [("#rain", "#sun"), ("#sun", "#rain"), ("#sun", "#fog")],
        [("NA", "DE"), ("DE", "NA"), ("FR", "DE")],
        [("007", "7"), ("7", "8"), ("8", "007")],
        [("1.1", "1.10"), ("1.10", "1.1"), ("1.2", "1.1")],
        [(2**62 + 1, 2**62), (2**62, 5)],
        [("1" * 30, "1" * 29 + "2"), ("1" * 29 + "2", "5")],
    ],
)
@pytest.mark.parametrize("header", ["", "source,target\n"])
def test_a_first_edge_is_kept_and_ids_stay_distinct(read, edges, header):
    assert pairs(read(header + "".join(f"{source},{target}\n" for source, target in edges))) == edges


@settings(max_examples=60)
@given(
    edges=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=8, unique=True),
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    preamble=st.sampled_from(["", "# a, b; c\n", "Ties\n\n", "% 1 2\n"]),
    header=st.booleans(),
    prefix=st.sampled_from(["", "n"]),
)
def test_a_small_edge_list_is_read_whole_or_called_ambiguous(
    tmp_path_factory, edges, separator, preamble, header, prefix
):
    rows = [[f"{prefix}{node}" for node in edge] for edge in edges]
    lines = [["source", "target"], *rows] if header else rows
    path = tmp_path_factory.getbasetemp() / "small.txt"
    path.write_text(preamble + "\n".join(map(separator.join, lines)))
    try:
        frame = read_path(path, "edges")
    except DataError as error:
        assert prefix and not header and "could be a header" in str(error)
    else:
        assert frame.astype(str).to_numpy().tolist() == rows


def test_ids_under_unusual_names_stay_distinct_too(read):
    assert pairs(read("asks,helps\n1.1,1.10\n1.10,1.2\n"), "asks", "helps") == [("1.1", "1.10"), ("1.10", "1.2")]


def test_unusual_names_are_a_header_above_numbers_or_a_pattern(read):
    assert pairs(read("asks,helps\n" + BODY), "asks", "helps") == EDGES
    assert len(read("asks,helps\np1,p2\np2,p3\np3,p1\n")) == 3
    assert read("asks,helps,times\nana,bo,2\nbo,cyril,1\n").columns.tolist() == ["asks", "helps", "times"]


@pytest.mark.parametrize("header", ["0,1", "V1,V2"])
def test_the_default_names_of_pandas_and_r_are_a_header_above_other_ids(read, header):
    assert read(f"{header}\nana,bo\nbo,cy\n").to_numpy().tolist() == [["ana", "bo"], ["bo", "cy"]]


@pytest.mark.parametrize("text", ["jo,maria\nana,bob\nbob,eve\neve,ana\n", "m1,m2\np1,p2\np2,p3\np3,p1\n"])
def test_a_first_edge_that_only_looks_unlike_the_others_is_not_eaten(read, text):
    with pytest.raises(DataError, match="could be a header"):
        read(text)


def test_a_first_row_that_could_be_either_is_refused_and_both_ways_out_work(read):
    text = "eve,fay\nana,bo\nbo,cyril\n"
    with pytest.raises(DataError, match="could be a header.*source= and target=.*source=0, target=1"):
        read(text)
    assert pairs(read(text, source="eve", target="fay"), "eve", "fay") == [("ana", "bo"), ("bo", "cyril")]
    assert pairs(read(text, source=0, target=1), 0, 1)[0] == ("eve", "fay")


@pytest.mark.parametrize("first", ["x1,2", "1,", "#REF!,2", "x,y1\ny1,3"])
def test_a_faulty_first_edge_is_not_taken_for_a_header_or_a_title(read, first):
    frame = read(f"{first}\n{BODY}")
    assert len(frame) == len(EDGES) + len(first.split("\n"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id;x\na;1,5\nb;-2,25\n", [1.5, -2.25]),
        ('id,x\na,"1,5"\nb,2\n', [1.5, 2]),
        ("id x\na 1,5\nb 2,5\n", [1.5, 2.5]),
        ("id;x\na;1.234,5\nb;12\n", [1234.5, 12]),
        ('id,x\na,"1,234.5"\nb,12\n', [1234.5, 12]),
        ("id;x\na;1\u202f234,5\nb;\u22123\n", [1234.5, -3]),
        ("id;x;y\na;1.234;0,5\nb;987;1\n", [1234, 987]),
        ("id;x;y\na;1,234;0,5\nb;987;1\n", [1.234, 987]),
        ("id;x;y\na;1.234;0.5\nb;987;1\n", [1.234, 987]),
        ("id,x\na,1.234\nb,987\n", [1.234, 987]),
        ("id,x\na,0.1234567890123456789\nb,1E-3\n", [0.1234567890123456789, 0.001]),
        ("id,x\na,NA\nb,.\nc,\nd,4\n", [np.nan, np.nan, np.nan, 4]),
        ("id,x\na,TRUE\nb,false\n", [True, False]),
    ],
)
def test_numbers_are_read_in_the_notation_that_the_file_shows(read, text, values):
    column = read(text, "nodes")["x"]
    assert column.dtype.kind in "bif"
    assert_array_equal(column, values)


@pytest.mark.parametrize("text", ["id;x\na;1.234\nb;987\n", "id\tx\na\t1.234\nb\t987\n", "id;x\na;1,234\nb;987\n"])
def test_a_number_with_two_readings_stays_text(read, text):
    assert read(text, "nodes")["x"].tolist() in (["1.234", "987"], ["1,234", "987"])


def test_na_is_a_gap_among_words_and_a_stated_guess_among_codes(read):
    assert read("id,faith\n1,None\n2,NA\n3,Jain\n", "nodes")["faith"].isna().tolist() == [False, True, False]
    with pytest.warns(DataWarning, match="two-letter codes"):
        assert read("id,region\n1,EU\n2,NA\n", "nodes")["region"].tolist() == ["EU", "NA"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\n3\n", {"id": [1, 2, 3]}),
        ("name\nAna Li\nBo Xu\nNg, Cy\n", {"name": ["Ana Li", "Bo Xu", "Ng, Cy"]}),
        ("#,age\n1,30\n2,40\n", {"#": [1, 2], "age": [30, 40]}),
        ("id,2020,2021\n1,3,4\n2,5,6\n", {"id": [1, 2], "2020": [3, 5], "2021": [4, 6]}),
        ("Staff,,\nWho,Facts,\nid,age,room\n1,30,a\n", {"id": [1], "age": [30], "room": ["a"]}),
        ("Staff\nperson,age\nana,30\nbo,40\n", {"person": ["ana", "bo"], "age": [30, 40]}),
        ("who,age\nana,old\nbo,4\ncy,5\ndi,6\n", {"who": ["ana", "bo", "cy", "di"], "age": ["old", "4", "5", "6"]}),
        ("who,job,age\nana,actor,3\nbo,chef,4\n", {"who": ["ana", "bo"], "job": ["actor", "chef"], "age": [3, 4]}),
        ('id,note\n1,"a\n# b"\n2,c\n', {"id": [1, 2], "note": ["a\n# b", "c"]}),
        ('"x" "y"\n"ana" 3 1\n"bo" 4 1\n', {"Unnamed: 0": ["ana", "bo"], "x": [3, 4], "y": [1, 1]}),
    ],
)
def test_tables_of_nodes_are_read_as_they_look(read, text, expected):
    assert read(text, "nodes").to_dict("list") == expected


def matrix_text(header, labels, separator=","):
    rows = [[*label, *map(str, row)] for label, row in zip(labels, MATRIX)]
    return "\n".join(map(separator.join, [header, *rows] if header else rows))


def test_a_square_table_without_labels_is_a_matrix(read):
    matrix = read(matrix_text([], [""] * 4, " "))
    assert isinstance(matrix, np.ndarray)
    assert_array_equal(matrix, MATRIX)


@pytest.mark.parametrize("labels", ["abcd", "1234", "0123"])
@pytest.mark.parametrize("corner", [[""], ["id"], ["0"], []])
def test_the_labels_of_a_matrix_are_not_cells(read, labels, corner):
    frame = read("Advice\n" + matrix_text([*corner, *labels], labels))
    assert frame.columns[1:].tolist() == frame.iloc[:, 0].astype(str).tolist() == list(labels)
    assert_array_equal(frame.iloc[:, 1:], MATRIX)


@pytest.mark.parametrize("labels", ["abcd", "1234"])
def test_a_matrix_may_have_labels_on_one_side_only(read, labels):
    for frame in (read(matrix_text(list(labels), [""] * 4)), read(matrix_text([], labels))):
        assert frame.columns.astype(str).tolist() == list(labels)
        assert_array_equal(frame, MATRIX)


def test_a_matrix_may_have_its_labels_last_in_another_case_or_a_column_of_remarks(read):
    clean = pd.DataFrame(MATRIX, list("abcd"), list("abcd")).rename_axis("id").reset_index()
    for table in (clean.iloc[:, [1, 2, 3, 4, 0]], clean.rename(columns=str.upper), clean.assign(note="checked")):
        frame = read(table.to_csv(index=False))
        assert frame.columns[1:].tolist() == frame.iloc[:, 0].tolist() == list("abcd")
        assert_array_equal(frame.iloc[:, 1:], MATRIX)


def test_a_few_weighted_edges_are_not_a_matrix(read):
    assert pairs(read("1,2,3\n2,3,1\n3,1,2\n")) == [(1, 2), (2, 3), (3, 1)]
    assert pairs(read("1,2,3\n2,3,1\n3,1,2\n1,3,5\n")) == [(1, 2), (2, 3), (3, 1), (1, 3)]
    assert pairs(read("0,1,1\n1,0,1\n2,1,1\n2,0,1\n")) == [(0, 1), (1, 0), (2, 1), (2, 0)]


WITH_TOTALS = pd.DataFrame(np.eye(8, k=1, dtype=int)).assign(Total=1).to_csv()


@pytest.mark.parametrize(
    ("content", "role", "message"),
    [
        ("", "edges", "is empty"),
        ("# only a comment\n", "edges", "no rows of data"),
        ("id,city\n1,Bern\n2,Z\u00fcrich\n".encode("cp1252"), "nodes", r"line 3 would read '2,Z\u00fcrich'.*cp1252"),
        ("0 1\n1 1\n2 21\n", "nodes", "has no header.*header=None"),
        ("ana,30\nbo,40\ncy,50\n", "nodes", "has no header"),
        ("id,x\n1,2.5\n2,3,5\n3,4\n", "nodes", "more cells on line 3"),
        ("id,x\n1,2,5\n2,2,5\n3,4,5\n", "nodes", "more cells on line 2"),
        ("source,target\n1,2,7\n2,3,8\n3,1,9\n", "edges", "more cells on line 2"),
        (BODY + "1,2,3,4\n", "edges", "4 cells on line 5"),
        (BODY * 60 + "1,2,3\n", "edges", "3 cells on line 241"),
        (BODY * 60 + "1,2,3,4\n", "edges", "4 cells on line 241"),
        ("1 2 3\n2 1\n3 1\n4 1\n", "edges", "3 cells on line 1.*read_adjlist"),
        ("id age room\n1 30 4\n2 4\n3 50 4\n", "nodes", "2 cells on line 3"),
        ('source,target\n1,2\n"3,4\n5,6\n', "edges", "quotation mark on line 3"),
        ("source,target\n1,2\n3,\x004\n", "edges", "null character on line 3"),
        ("1:2\n2:3\n3:1\n", "edges", "has one column"),
        ("0,1,0\n1,0,0\n1,0,0\n0,0,1\n", "edges", "4 rows and 3 columns"),
        (WITH_TOTALS, "edges", "'Total' only in the columns"),
        ("% sym unweighted\n1 2\n", "edges", "undirected"),
        ("# Undirected graph: x\n1\t2\n", "edges", "undirected"),
        ("% bip unweighted\n1 2\n", "edges", "two modes"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 2\n", "edges", "scipy.io.mmread"),
        ("dl n=3 format=edgelist1\ndata:\n1 2\n", "edges", "UCINET"),
        ('{"nodes": []}', "edges", "JSON"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "edges", "not in a format"),
        (gzip.compress(BODY.encode())[:-6], "edges", "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_cannot_be_settled_is_refused_with_the_cause(read, content, role, message):
    with pytest.raises(DataError, match=f"The {role} file 'table.csv' .*{message}"):
        read(content, role)


def test_the_call_that_the_message_gives_reads_a_legacy_code_page(read):
    with pytest.raises(DataError) as caught:
        read("id;city\n1;Z\u00fcrich\n".encode("cp1252"), "nodes")
    call = str(caught.value).rpartition("pass the frame: ")[2].rstrip(".")
    assert eval(call, {"pandas": pd}).to_dict("list") == {"id": [1], "city": ["Z\u00fcrich"]}


def test_an_archive_is_read_if_it_holds_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "ties.zip", "w") as archive:
        archive.writestr("data/ties.csv", BODY)
    assert pairs(read_path(tmp_path / "ties.zip", "edges")) == EDGES
    with zipfile.ZipFile(tmp_path / "ties.zip", "a") as archive:
        archive.writestr("people.csv", "id\n1\n")
    with pytest.raises(DataError, match="'data/ties.csv', 'people.csv'"):
        read_path(tmp_path / "ties.zip", "edges")


def test_a_string_that_is_no_file_says_what_it_is(tmp_path):
    (tmp_path / "advice.csv").write_text(BODY)
    (tmp_path / "advice.pickle").write_bytes(b"\x80\x04N.")
    for given_path, message in [
        (tmp_path / "advise.csv", "no file .*Did you mean 'advice.csv'"),
        (tmp_path, "is the folder"),
        (tmp_path / "advice.pickle", "never opened"),
        ("file:///advice.csv", "Only local files"),
        (BODY, "several lines"),
    ]:
        with pytest.raises(DataError, match=message):
            read_path(given_path, "edges")
