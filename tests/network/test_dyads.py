"""Pair covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from p15models.exceptions import DataError
from p15models.network import Network, NetworkData

IDS = np.arange(10, 60, 10)
OFF = ~np.eye(5, dtype=bool)
KM = np.add.outer(IDS, IDS)


def column(nodes, dyads, name="km", **kwargs):
    return NetworkData.from_tables(nodes, dyads, **kwargs).dyad_column(name)


def listing(found):
    return list(zip(found.i.tolist(), found.j.tolist(), found.values.tolist()))


def flipped(table):
    return table.rename(columns={"source": "target", "target": "source"})


DIAGONAL = pd.DataFrame({"source": IDS, "target": IDS, "km": "-"})
FORMS = {
    "once": lambda d: d,
    "in either direction": lambda d: pd.concat([d[:4], flipped(d[4:])]),
    "both directions": lambda d: pd.concat([d, flipped(d)]),
    "a few in both": lambda d: pd.concat([d, flipped(d[:2])]),
    "with a diagonal": lambda d: pd.concat([d, DIAGONAL]),
    "with identical repeats": lambda d: pd.concat([d, d[:3]]),
    "two-level index": lambda d: d.set_index(["source", "target"]).rename_axis([None, None]),
    "series": lambda d: d.set_index(["source", "target"])["km"],
    "array": lambda d: {"km": KM},
    "labelled matrix": lambda d: {"km": pd.DataFrame(KM, IDS, IDS.astype(str)).iloc[[2, 0, 1, 4, 3], ::-1]},
    "sparse": lambda d: {"km": sparse.csr_array(KM)},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_complete_form_gives_the_same_values(form, nodes, dyads):
    found = column(nodes, FORMS[form](dyads))
    assert found.fill is None
    assert np.array_equal(found.values if found.matrix is None else found.matrix[OFF], KM[OFF])


def test_a_table_of_both_directions_keeps_them_apart(nodes, dyads):
    found = column(nodes, pd.concat([dyads, flipped(dyads).assign(km=0)]))
    assert np.array_equal(found.matrix[OFF], np.triu(KM)[OFF])
    assert found.matrix.flags.c_contiguous


def test_contradictions_name_the_pair_and_matter_only_in_their_column(nodes, dyads):
    table = pd.concat([dyads, flipped(dyads[:1]).assign(km=7)]).assign(one=1)
    assert (column(nodes, table, "one").matrix[OFF] == 1).all()
    with pytest.raises(DataError, match=r"contradict each other for 1 pair: \(10, 20\).*30.0 and 7.0"):
        column(nodes, table)


def test_lacking_pairs_are_named(nodes, dyads):
    with pytest.raises(DataError, match=r"lacks 1 of the 10 pairs: it has no row for \(10, 20\).*dyad_fill"):
        column(nodes, dyads[1:])
    with pytest.raises(DataError, match="no row at all for 1 node: 50"):
        column(nodes, dyads[dyads["target"] != 50])
    with pytest.raises(DataError, match=r"lacks 1 of the 20 ordered pairs: it has no row for \(20, 10\)"):
        column(nodes, pd.concat([dyads, flipped(dyads[1:])]))


def test_a_partial_table_must_say_whether_rows_are_symmetric(nodes, dyads):
    with pytest.raises(DataError, match="two readings.*dyads_symmetric=True"):
        column(nodes, dyads[:1], dyad_fill={"km": 0})
    found = column(nodes, dyads[:1], dyad_fill={"km": 9}, dyads_symmetric=True)
    assert (listing(found), found.fill, found.matrix) == ([(0, 1, 30), (1, 0, 30)], 9, None)
    assert listing(column(nodes, dyads[:1], dyad_fill=0, dyads_symmetric=False)) == [(0, 1, 30)]
    assert len(column(nodes, pd.concat([dyads[:1], flipped(dyads[:1])]), dyad_fill=0).values) == 2


def test_a_fill_never_replaces_a_listed_gap(nodes, dyads):
    table = dyads.assign(km=dyads["km"].mask(dyads.index == 0))
    assert np.isnan(column(nodes, table).matrix[1, 0])
    assert np.isnan(column(nodes, table, dyad_fill=0).values[0])


def test_a_sparse_matrix_is_zero_elsewhere(nodes):
    found = column(nodes, {"kin": sparse.coo_array(([True], ([3], [1])), shape=(5, 5))}, "kin")
    assert (listing(found), found.fill, found.boolean) == ([(3, 1, 1)], 0, True)


def test_labels_become_codes_with_a_new_fill_as_the_first(nodes, dyads):
    table = dyads[:2].assign(km=["sibling", "cousin"])
    found = column(nodes, table, dyad_fill={"km": "unrelated"}, dyads_symmetric=False)
    assert found.categories.tolist() == ["unrelated", "cousin", "sibling"]
    assert (listing(found), found.fill) == ([(0, 1, 2), (0, 2, 1)], 0)


def test_with_groups_only_pairs_within_them_are_needed(nodes, dyads):
    for table in (dyads, dyads.iloc[[1, 5]], {"km": KM}):
        found = column(nodes, table, groups="office")
        assert (listing(found), found.fill) == ([(0, 2, 40), (1, 3, 60), (2, 0, 40), (3, 1, 60)], None)


def test_dyads_that_cannot_be_placed_are_refused(edges, nodes, dyads):
    with pytest.raises(DataError, match="dyads has 1 id not found in nodes: 50.*Pass nodes="):
        Network(edges, dyads=dyads)
    with pytest.raises(DataError, match="order of its rows is unknown"):
        Network(edges, dyads={"km": KM[:4, :4]})
    with pytest.raises(DataError, match="needs a name"):
        Network(edges, nodes, KM)
    with pytest.raises(DataError, match="dyad_fill='kms' is not a column of dyads. Did you mean 'km'"):
        Network(edges, nodes, dyads, dyad_fill={"kms": 0})


def test_the_dyads_of_a_network_list_every_ordered_pair(edges, nodes, dyads):
    expected = pd.Series(KM.ravel(), pd.MultiIndex.from_product([IDS, IDS]))[OFF.ravel()].to_dict()
    assert Network(edges, nodes, dyads).dyads["km"].to_dict() == expected
    frame = Network(edges, nodes, {"km": KM, "kin": sparse.eye_array(5, k=1)}).dyads
    assert frame["km"].to_dict() == expected
    assert frame["kin"].tolist() == np.eye(5, k=1)[OFF].tolist()
