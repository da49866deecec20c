import numpy as np
import oracles
import pandas as pd
import polars as pl
import pytest
from cases import make_case
from numpy.testing import assert_allclose
from scipy import sparse

from p15models import BRModel, Network, P15Model
from p15models.exceptions import DataError, DataWarning, FormulaError, LimitError

CASE = make_case()
N, IDS = len(CASE.A), pd.Index([f"n{number}" for number in range(len(CASE.A))])
X, Y, G = (CASE.nodes[name].to_numpy() for name in "xyg")
SAME, GAP = G[:, None] == G, np.abs(X[:, None] - X)
SHUFFLE = np.random.default_rng(0).permutation(N)
EXPECTED = oracles.newton(CASE.T, CASE.allowed)


def model(network=CASE.A, **given):
    arrays = {"exog_out": X, "exog_in": Y, "exog_edge": [SAME, CASE.w], "exog_recip": [SAME, GAP]}
    return P15Model(network, **arrays | given)


def labelled(matrix):
    return pd.DataFrame(matrix, IDS, IDS).iloc[SHUFFLE, SHUFFLE[::-1]]


def test_unnamed_columns_are_numbered():
    assert model().exog_names == ["mu", "out.x1", "in.y1", "edge.w1", "edge.w2", "rho", "recip.v1", "recip.v2"]


def test_no_arrays_give_the_br_model():
    assert_allclose(P15Model(CASE.A).fit().params, BRModel(CASE.A).fit().params)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (X[:, None], "x1"),
        (X.tolist(), "x1"),
        (X.astype(object), "x1"),
        (sparse.csr_array(X[:, None]), "x1"),
        (pd.Series(X), "x1"),
        (pd.Series(X, IDS, name="age").iloc[SHUFFLE], "age"),
        (pd.DataFrame({"\ufeffage ": X}, IDS, dtype="Float64").iloc[SHUFFLE], "age"),
        (pd.DataFrame({"_id": X}), "_id"),
        (pl.DataFrame({"age": X}), "age"),
        (pl.Series("age", X), "age"),
        (np.rec.fromarrays([X], names="age"), "age"),
        ({"age": X}, "age"),
        ({"age": pd.Series(X, IDS).iloc[SHUFFLE]}, "age"),
    ],
)
def test_every_form_of_node_covariate_gives_the_oracles_fit(given, name):
    params = model(exog_out=given, nodes=IDS).fit().params
    assert params.index[1] == f"out.{name}"
    assert_allclose(params, EXPECTED, atol=1e-8)


@pytest.mark.parametrize(
    "given",
    [
        np.stack([SAME, CASE.w], axis=2),
        np.stack([SAME, CASE.w], axis=2).tolist(),
        (SAME.tolist(), CASE.w.tolist()),
        [sparse.csr_array(SAME), sparse.coo_matrix(CASE.w)],
        [labelled(SAME), labelled(CASE.w)],
        {"same": SAME, "w": labelled(CASE.w)},
    ],
)
def test_every_form_of_pair_covariate_gives_the_oracles_fit(given):
    assert_allclose(model(exog_edge=given, nodes=IDS).fit().params, EXPECTED, atol=1e-8)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, labelled])
def test_one_matrix_is_one_column(form):
    params = P15Model(CASE.A, exog_recip=form(GAP), nodes=IDS).fit().params
    assert_allclose(params, CASE.model("recip ~ absdiff(x)").fit().params)


def test_one_name_may_hold_other_values_in_each_equation():
    both = {"exog_edge": {"a": SAME, "b": CASE.w}, "exog_recip": {"a": SAME, "b": GAP}}
    params = model(exog_out={"z": X}, exog_in={"z": Y}, **both).fit().params
    assert list(params.index) == ["mu", "out.z", "in.z", "edge.a", "edge.b", "rho", "recip.a", "recip.b"]
    assert_allclose(params, EXPECTED, atol=1e-8)


def test_groups_and_unknown_edges_carry_over():
    case = make_case(n=120, rooms=6, unknown=0.05)
    x, g = case.nodes.x.to_numpy(), case.nodes.g.to_numpy()
    same, gap = g[:, None] == g, np.abs(x[:, None] - x)
    fit = P15Model(case.network, {"room": x}, case.nodes.y, [same, gap], [same, case.w]).fit()
    assert_allclose(fit.params, oracles.newton(case.T, case.allowed), atol=1e-8)


def test_a_frame_is_aligned_with_an_edge_list_by_id():
    i, j = np.nonzero(CASE.A)
    edges = pd.DataFrame({"source": IDS[i], "target": IDS[j]})
    fit = P15Model(edges, pd.Series(X, IDS), exog_edge=labelled(CASE.w)).fit()
    assert_allclose(fit.params, CASE.model("out ~ x; edge ~ w").fit().params)
    for unlabelled in ({"exog_out": X}, {"exog_in": pd.Series(X)}, {"exog_edge": CASE.w}):
        with pytest.raises(DataError, match="has no ids.*Pass nodes="):
            P15Model(edges, **unlabelled)


def test_row_numbers_are_never_mistaken_for_shuffled_ids():
    nodes = pd.DataFrame({"id": SHUFFLE, "x": X})
    with pytest.raises(DataError, match="could be row numbers or the ids"):
        model(exog_out=nodes[["x"]], nodes=nodes)
    for given in (nodes.x.to_numpy(), nodes.set_index("id").sort_index(), pl.DataFrame({"x": X})):
        assert_allclose(model(exog_out=given, nodes=nodes).fit().params, EXPECTED, atol=1e-8)


def test_text_becomes_a_factor_and_names_are_only_data():
    frame = pd.DataFrame({"1/0'\")": np.array(["a", "b", "c"])[G]})
    params = P15Model(CASE.A, frame).fit().params
    assert list(params.index[1:3]) == ["out.1/0'\")[T.b]", "out.1/0'\")[T.c]"]
    assert_allclose(params, CASE.model("out ~ C(g)").fit().params)


def test_gaps_are_reported_or_dropped():
    x = np.ma.masked_array(X, np.arange(N) == 0)
    with pytest.raises(DataError, match="'x1'.* 1 node: 0"):
        P15Model(CASE.A, x)
    assert_allclose(P15Model(CASE.A, x, missing="drop").fit().params, P15Model(CASE.A[1:, 1:], X[1:]).fit().params)


def test_new_nodes_are_predicted_by_the_columns_names():
    fit = P15Model(CASE.A, {"age": X}, Y).fit()
    twin = pd.DataFrame({"age": X[:1], "y1": Y[:1]}, [N])
    assert_allclose(fit.predict([(N, 1)], nodes=twin), fit.predict([(0, 1)]))


def test_the_arrays_are_neither_changed_nor_kept():
    x, w = X.copy(), CASE.w.copy()
    built = model(exog_out=x, exog_edge=[SAME, w])
    assert np.array_equal(x, X) and np.array_equal(w, CASE.w)
    x[:], w[:] = 0, 0
    assert_allclose(built.fit().params, EXPECTED, atol=1e-8)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"exog_out": X[1:]}, DataError, "exog_out has 29 rows, but the network has 30"),
        ({"exog_in": np.ones((N, 2, 2))}, DataError, "exog_in must have a row for each node"),
        ({"exog_in": "age"}, DataError, "not a rectangular array"),
        ({"exog_in": [[1, 2], [3]]}, DataError, "not a rectangular array"),
        ({"exog_in": {"a": np.ones((N, 2))}}, DataError, "must be one column"),
        ({"exog_out": pd.Series(X, [0, *range(N - 1)])}, DataError, "names a node twice"),
        ({"exog_out": pd.Series(X, range(1, N + 1))}, DataError, "index of exog_out"),
        ({"exog_out": pd.DataFrame(np.c_[X, Y], columns=["a", "a"])}, FormulaError, "both be named 'out.a'"),
        ({"exog_out": np.ones((N, 501))}, LimitError, "exog_out has 501 columns"),
        ({"exog_edge": np.ones((2, N, N))}, DataError, r"exog_edge must have the shape \(30, 30\)"),
        ({"exog_edge": [GAP, GAP[1:]]}, DataError, "exog_edge must have the shape"),
        ({"exog_edge": {"gap": GAP[1:, 1:]}}, DataError, r"exog_edge\['gap'\] must have the shape"),
        ({"exog_recip": CASE.w}, FormulaError, "'v1' must be symmetric"),
    ],
)
def test_bad_arrays_are_named(given, error, message):
    with pytest.raises(error, match=message):
        model(**given)


def test_a_default_index_that_meets_shuffled_ids_is_read_as_ids_with_a_warning():
    case = make_case()
    shuffled = case.nodes.sort_values("x")
    network = Network(case.network.edges, shuffled.rename_axis("id").index.to_list())
    expected = case.model("out ~ x").fit().params
    with pytest.warns(DataWarning, match="could be row numbers"):
        assert_allclose(P15Model(network, exog_out=case.nodes[["x"]]).fit().params, expected)
    for advised in (case.nodes[["x"]].rename_axis("id"), shuffled[["x"]].to_numpy()):
        assert_allclose(P15Model(network, exog_out=advised).fit().params, expected)
