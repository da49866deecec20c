"""Node covariates are cleaned when a model asks for them."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from p15models.exceptions import DataError, DataWarning
from p15models.network import Network, NetworkData, data_of


def cleaned(values, dtype=None, labels=False):
    table = pd.DataFrame({" x ": pd.Series(values, dtype=dtype)})
    return NetworkData.from_tables(table).node_column("x", labels=labels)


@pytest.mark.parametrize(
    ("values", "dtypes", "expected"),
    [
        ([3, 1], ["int8", "uint32", "Int64", "int16[pyarrow]", object], np.array([3, 1])),
        ([3, None], ["float32", "Int64", "Float64", "int16[pyarrow]", object], np.array([3, np.nan])),
        ([True, False], [bool, "boolean", "bool[pyarrow]", object], np.array([True, False])),
        ([True, None], ["boolean", "bool[pyarrow]", object], np.array([1, np.nan])),
        ([Decimal("1.5"), " ", pd.NA, 2], [object], np.array([1.5, np.nan, np.nan, 2])),
        ([0.0, 2.5], ["Sparse[float]"], np.array([0, 2.5])),
        ([None, None], [object, "string"], np.array([np.nan, np.nan])),
    ],
)
def test_numbers_of_every_dtype_become_plain_numpy(values, dtypes, expected):
    for dtype in dtypes:
        pd.testing.assert_series_equal(cleaned(values, dtype), pd.Series(expected, name="x"))


@pytest.mark.parametrize("dtype", [None, object, "string", "string[pyarrow]"])
def test_text_becomes_sorted_categories_without_padding_or_blanks(dtype):
    column = cleaned(["b ", "a", " ", None, "\u00a0b"], dtype)
    assert column.cat.categories.tolist() == ["a", "b"]
    assert column.cat.codes.tolist() == [1, 0, -1, -1, 1]


def test_a_categorical_keeps_its_order_and_loses_unused_categories():
    assert cleaned(["a", "c"], pd.CategoricalDtype(["c", "b", "a"])).cat.categories.tolist() == ["c", "a"]
    table = pl.DataFrame({"x": pl.Series(["a", "c"], dtype=pl.Enum(["c", "b", "a"])), "k": [1, None]})
    data = NetworkData.from_tables(table)
    assert data.node_column("x").cat.categories.tolist() == ["c", "a"]
    assert data.node_column("k").isna().tolist() == [False, True]


def test_a_stata_file_gives_its_value_labels_and_matching_ids(edges, nodes):
    file = io.BytesIO()
    table = nodes.assign(id=nodes["id"].astype("float32"), office=np.int8([2, 1, 2, 1, 1]))
    table.to_stata(file, write_index=False, value_labels={"office": {1: "west", 2: "east", 3: "north"}})
    data = data_of(Network(edges, pd.read_stata(io.BytesIO(file.getvalue()))))
    assert data.node_column("office").tolist() == ["east", "west", "east", "west", "west"]
    assert data.node_column("office").cat.categories.tolist() == ["west", "east"]


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("odd", ["1,5", "1.200,50", "n/a", ".", "#DIV/0!", "$30", "12 %", "1 200", "\u22123"])
def test_numbers_that_arrived_as_text_never_become_a_factor(odd, labels):
    for values in (["31", odd, "45"], [31, odd, 45]):
        with pytest.raises(DataError, match="Column 'x' of nodes holds numbers that arrived as text") as caught:
            cleaned(values, object, labels)
        assert repr(odd) in str(caught.value)


@pytest.mark.parametrize(("form", "dtype"), [("{} years", None), ("2020-01-{}", None), ("{},5", "category")])
def test_measurements_with_a_level_for_each_node_are_refused(form, dtype):
    with pytest.raises(DataError, match="arrived as text"):
        cleaned([form.format(k) for k in range(10, 25)], dtype)


def test_digits_are_labels_only_where_labels_are_asked_for():
    assert cleaned(["2", "1", 2], object, labels=True).cat.codes.tolist() == [1, 0, 1]
    assert cleaned(["1a", "1b", "2a"]).dtype == "category"
    with pytest.raises(DataError, match=r"inside C\(\) or same\(\)"):
        cleaned(["2", "1", "2"])
    with pytest.raises(DataError, match="two ways, '01' and '1'"):
        cleaned(["01", "1", "2"], labels=True)


def test_huge_integer_labels_with_gaps_stay_apart():
    assert cleaned([2**53, 2**53 + 1, None], "Int64", labels=True).nunique() == 2


@pytest.mark.parametrize(
    ("odd", "message"),
    [("NEW YORK", "only in case"), ("New\u00a0York", "spacing"), ("New York.", "punctuation"), (".", "na_values")],
)
def test_a_label_that_looks_mistyped_gives_a_warning(odd, message):
    with pytest.warns(DataWarning, match=message):
        cleaned(["New York", "Boston", odd])


def test_unusable_columns_matter_only_when_used(edges, nodes):
    table = nodes.assign(hired=pd.Timestamp("2020-01-01"), tags=[[1]] * 5, fee="1,5", twin=1)
    data = data_of(Network(edges, pd.concat([table, table[["twin"]] + 1], axis=1)))
    assert data.node_column("age").tolist() == [31, 45, 28, 52, 39]
    assert data.node_column("id").tolist() == [10, 20, 30, 40, 50]
    for name, message in {"hired": "datetime", "tags": "lists", "fee": "as text", "twin": "several"}.items():
        with pytest.raises(DataError, match=message):
            data.node_column(name)
