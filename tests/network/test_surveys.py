"""Nomination lists, and the other forms in which surveys and libraries hold a network."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, NetworkData, data_of

SLOTS = ["friend1", "friend2"]
NAMED = [(1, 2), (1, 3), (2, 1), (3, 4)]


@pytest.fixture
def survey():
    return pd.DataFrame(
        {"pupil": [1, 2, 3, 4], "friend1": [2, 1, 4, 0], "friend2": [3, 99, None, 0], "age": [9, 8, 9, 7]}
    )


def listed(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.set_index("pupil"),
        lambda table: table.astype({"friend1": str, "friend2": "Int64"}),
        lambda table: table.astype({"friend1": "category"}),
        lambda table: table.reindex(range(6)),
        pl.from_pandas,
    ],
    ids=["plain", "indexed", "text", "categorical", "blank rows", "polars"],
)
def test_each_choice_is_an_edge_and_the_other_columns_are_the_nodes(survey, form):
    net = Network.from_nominations(form(survey), "pupil", SLOTS, no_choice=[0, 99])
    assert listed(net.edges) == NAMED
    assert net.nodes.to_dict() == {"age": {1: 9, 2: 8, 3: 9, 4: 7}}


def test_nominations_may_be_names_with_blank_slots_and_come_from_a_file(tmp_path):
    (tmp_path / "survey.csv").write_text("ego;a;b\nana;bo;-\nbo;;ana \ncy;;\n")
    net = Network.from_nominations(tmp_path / "survey.csv", "ego", ["a", "b"], no_choice="-")
    assert listed(net.edges) == [("ana", "bo"), ("bo", "ana")]
    assert net.n_nodes == 3


def test_a_chosen_id_without_a_row_is_a_code_a_non_respondent_or_an_outsider(survey):
    with pytest.raises(DataError, match="1 id not found in nodes: 99.*no_choice=.*nodes=.*outside='drop'"):
        Network.from_nominations(survey, "pupil", SLOTS, [0])
    assert listed(Network.from_nominations(survey, "pupil", SLOTS, [0], outside="drop").edges) == NAMED
    everyone = pd.DataFrame({"id": [99, 4, 3, 2, 1], "girl": [1, 0, 1, 0, 1]})
    net = Network.from_nominations(survey, "pupil", SLOTS, [0], nodes=everyone)
    assert sorted(listed(net.edges)) == sorted([*NAMED, (2, 99)])
    assert sorted(listed(net.unobserved)) == [(99, 1), (99, 2), (99, 3), (99, 4)]
    assert net.nodes.loc[4].to_dict() == {"age": 7, "girl": 0}


def test_nominations_take_ids_that_restart_and_waves(survey):
    rooms = pd.concat([survey.assign(room="a"), survey[:2].assign(room="b", friend2=0)])
    years = pd.concat([rooms.assign(year=2), rooms.assign(year=1, friend1=0)])
    net = Network.from_nominations(years, "pupil", SLOTS, [0, 99], groups="room", waves="year")
    assert listed(net.at_wave(1).edges) == [(("a", 1), ("a", 3))]
    expected = [(("a", i), ("a", j)) for i, j in NAMED] + [(("b", 1), ("b", 2)), (("b", 2), ("b", 1))]
    assert listed(net.at_wave(2).edges) == expected


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"no_choice": [0, 99, 4]}, "a respondent has that id"),
        ({"friend2": [2, 0, 0, 0]}, {}, "1 repeated edge"),
        ({"friend2": [1, 0, 0, 0]}, {}, "1 self-loop"),
        ({"pupil": [1, 2, 4, 4]}, {}, "table has 1 duplicate id"),
        ({"pupil": [1, 2, 3, None]}, {}, "no id in 'pupil'"),
        ({}, {"alters": ["friend1", "frend2"]}, "Did you mean 'friend2'"),
        ({}, {"alters": ["friend1", "pupil"]}, "not the column 'pupil'"),
        ({}, {"threshold": 2}, "does not apply"),
        ({}, {"waves": "year"}, "waves='year' is not a column"),
    ],
)
def test_faulty_nominations_are_refused(survey, change, keywords, message):
    with pytest.raises(DataError, match=message):
        Network.from_nominations(
            survey.assign(**change), "pupil", **{"alters": SLOTS, "no_choice": [0, 99], **keywords}
        )


@pytest.mark.parametrize(
    "lists",
    [
        {"a": ["b", "c"], "b": ["a"], "c": [], "d": []},
        {"a": {"b", "c"}, "b": ("a",), "d": []},
        {"d": np.array([]), "a": np.array(["b", "c"]), "b": np.array(["a"])},
    ],
)
def test_a_dict_of_lists_gives_each_nodes_alters(lists):
    net = Network(lists)
    assert sorted(listed(net.edges)) == [("a", "b"), ("a", "c"), ("b", "a")]
    assert sorted(net.nodes.index) == list("abcd")


def test_a_dict_of_lists_is_told_from_a_dict_of_columns():
    assert listed(Network({"a": ["b"], "b": ["c"], "c": ["a"]}).edges) == [("a", "b"), ("b", "c"), ("c", "a")]
    assert listed(Network({"asks": [1, 2], "asked": [2, 3]}).edges) == [(1, 2), (2, 3)]
    assert listed(Network({"i": ["i", "j"], "j": ["j", "i"]}).edges) == [("i", "j"), ("j", "i")]
    with pytest.raises(DataError, match="same length"):
        Network({"source": [1, 2], "target": [2]})


@pytest.mark.parametrize("header", ["V{}", "id{}", "X{}", "var_{}"])
def test_a_square_frame_with_numbered_headers_is_a_matrix(header, nodes, adjacency):
    frame = pd.DataFrame(adjacency.to_numpy(), columns=[header.format(k) for k in range(1, 6)])
    by_id = frame.set_axis([header.format(k) for k in nodes["id"]], axis=1).set_axis(nodes["id"].tolist())
    for given in (
        frame,
        frame.set_axis(list("12345")),
        frame.set_axis(nodes["id"]),
        by_id.iloc[:, ::-1],
        by_id.reset_index(),
    ):
        assert np.array_equal(Network(given, nodes).to_scipy().toarray(), adjacency)


def test_a_short_edge_list_with_numbered_headers_is_no_matrix():
    table = pd.DataFrame({"id1": [1, 2, 3], "id2": [2, 3, 1], "id3": [7, 8, 9]})
    assert listed(Network(table).edges) == [(1, 2), (2, 3), (3, 1)]


def test_an_xarray_matrix_is_read_by_its_labels_and_dimensions(nodes, adjacency):
    xarray = pytest.importorskip("xarray")
    labelled = xarray.DataArray(adjacency.iloc[::-1], dims=["sender", "receiver"])
    for given in (xarray.DataArray(adjacency.to_numpy()), labelled, labelled.T):
        net = Network(given, nodes, {"w": given})
        assert np.array_equal(net.to_scipy().toarray(), adjacency)
        assert np.array_equal(data_of(net).dyad_column("w").matrix, adjacency)
    with pytest.raises(DataError, match="different labels"):
        Network(labelled.assign_coords(receiver=[10, 20, 30, 40, 60]))


def test_every_polars_and_arrow_table_is_read_without_a_warning(edges, nodes):
    wide = pl.from_pandas(nodes).with_columns(big=pl.col("age").cast(pl.Int128))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for given in (pa.Table.from_pandas(edges).to_reader(), pl.from_pandas(edges).lazy()):
            net = Network(given, wide)
            assert sorted(listed(net.edges)) == sorted(listed(edges))
    assert data_of(net).node_column("big").tolist() == nodes["age"].tolist()


def test_an_arrow_dictionary_keeps_its_order_of_levels():
    band = pd.Categorical(["mid", "low", None, "high"], ["low", "mid", "high"], ordered=True)
    arrow = pa.table({"band": band})
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        pd.testing.assert_extension_array_equal(NetworkData.from_tables(table).node_column("band").array, band)


@pytest.mark.parametrize(
    "stray",
    [
        "Bos\tton",
        "Boston\x07",
        "Bos\u00adton",
        "<b>Boston</b>",
        "Boston<br/>",
        "Boston_x000D_",
        "Boston&nbsp;",
        "**Boston**",
        "\x1b[32mBoston\x1b[0m",
    ],
)
def test_a_label_with_a_stray_character_gives_a_warning(stray):
    data = NetworkData.from_tables(pd.DataFrame({"office": ["Boston", "Boston", "Hartford", stray]}))
    with pytest.warns(DataWarning, match="'Boston' and .* differ only in a stray control character or markup"):
        data.node_column("office")


def test_labels_that_differ_in_real_signs_give_no_warning():
    labels = ["A", "A*", "A**", "<5 years", ">5 years", "a_b", "ab", "List<int>", "List"]
    assert NetworkData.from_tables(pd.DataFrame({"x": labels})).node_column("x").nunique() == len(labels)
