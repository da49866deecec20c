"""The ways in which p1 copes with many pairs, against the plain visit to all of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P1Model
from p15models.estimation.node_effects import _inverse, _pair_sums, _system
from p15models.estimation.node_effects._index import EffectIndex
from p15models.estimation.node_effects._inverse import ExactInverse
from p15models.estimation.node_effects._system import EffectSystem
from p15models.estimation.node_effects._weights import PairWeights, Piece, StoredCoupling
from p15models.exceptions import CollinearityError, SeparationError
from p15models.models import _p1_estimator
from p15models.pairs import _space
from p15models.pairs._space import PairSpace

pytestmark = pytest.mark.filterwarnings("ignore:Estimating two effects", "ignore:Infinite effects that decide")

FORMULA = "edge ~ same(g); recip ~ same(g) + I(sender(x) + receiver(x))"


def with_hubs(n, seed=0, unknown=0.0):
    """Degrees with heavy tails, and many nodes that receive nothing."""
    rng = np.random.default_rng(seed)
    nodes = pd.DataFrame({"g": rng.integers(3, size=n), "x": rng.normal(size=n)})
    out, into = np.exp(1.1 * rng.normal(size=(2, n)))
    into[: n // 5] = 0
    A = rng.random((n, n)) < np.outer(out, into) * 4 / n
    A = (A | A.T & (into > 0) & (rng.random((n, n)) < 0.3)).astype(float)
    A[rng.random((n, n)) < unknown] = np.nan
    np.fill_diagonal(A, 0)
    return A, nodes


def assert_same_fit(found, expected, rtol=1e-6):
    assert_allclose(found.params, expected.params, atol=1e-7)
    assert_allclose(found.bse, expected.bse, rtol=rtol)
    assert_allclose(found.llf, expected.llf, rtol=1e-9)
    assert_allclose(found.node_effects, expected.node_effects, atol=1e-6)


@pytest.mark.parametrize("penalty", [None, "analytic"])
@pytest.mark.parametrize("variant", ["unknown edges", "a node that sends everything"])
def test_the_linear_fit_equals_the_one_that_visits_every_pair(variant, penalty):
    A, nodes = with_hubs(200, unknown=0.01 if variant == "unknown edges" else 0.0)
    formula = FORMULA
    if variant != "unknown edges":
        A[0, 1:] = 1
        formula = "edge ~ same(g)"
    linear, direct = (
        P1Model.from_formula(formula, A, nodes, engine=e).fit(penalty=penalty) for e in ("series", "tiles")
    )
    assert (linear.engine, direct.engine) == ("series", "tiles")
    assert np.isinf(direct.node_effects["in"]).sum() >= 40
    assert_same_fit(linear, direct)
    if penalty is None:
        assert_allclose(linear._record.own["bias"], direct._record.own["bias"], atol=0.01 * direct.bse.min())


def test_the_linear_fit_finds_absorbed_terms_and_separation():
    A, nodes = with_hubs(120)
    nodes["odd"] = nodes["g"] % 2
    with pytest.raises(CollinearityError, match="absorb"):
        P1Model.from_formula("edge ~ both(odd) + absdiff(odd)", A, nodes, engine="series").fit()
    A[np.equal.outer(*[nodes["g"].to_numpy()] * 2)] = 0
    with pytest.raises(SeparationError, match=r"edge.same\(g\) goes to -infinity"):
        P1Model.from_formula("edge ~ same(g)", A, nodes, engine="series").fit()


def test_more_pairs_than_could_be_kept_are_fitted_so_that_expected_degrees_are_the_observed_ones():
    n = 12_000
    rng = np.random.default_rng(0)
    source, target = (n * rng.random((2, 5 * n)) ** 2).astype(int)
    edges = pd.DataFrame({"source": source, "target": target}).query("source != target").drop_duplicates()
    res = P1Model(edges, range(n)).fit()
    assert res.engine == "series"
    for node in (0, 5000):
        chances = res.predict(pd.DataFrame({"source": node, "target": np.delete(np.arange(n), node)}))
        assert_allclose(chances.sum(), (edges["source"] == node).sum(), rtol=1e-7)
    drawn = res.simulate(0).edges
    assert abs(len(drawn) - len(edges)) < 4 * np.sqrt(2 * len(edges))
    assert set(drawn["target"]) <= set(edges["target"])


@pytest.fixture(scope="module")
def unstructured():
    A, nodes = with_hubs(130, unknown=0.01)
    network = Network(A, nodes, {"w": np.random.default_rng(1).normal(size=A.shape)})
    return network, P1Model.from_formula("edge ~ w; recip ~ absdiff(x)", network).fit()


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("way", ["threads", "listed pairs", "kernel"])
def test_threads_the_kernel_and_keeping_nothing_for_a_pair_change_no_answer(unstructured, way, stored, monkeypatch):
    network, expected = unstructured
    monkeypatch.setattr(_space, "TASK_PAIRS", 2000)
    if not stored:
        monkeypatch.setattr(_pair_sums, "STORED_PAIRS", 0)
    if way == "listed pairs":
        monkeypatch.setattr(_space, "SMALL_GROUP", 200)
    if way == "kernel":
        pytest.importorskip("numba")
        monkeypatch.setenv("P15MODELS_NUMBA", "1")
    found = P1Model.from_formula(expected.model.formula, network, n_jobs=2).fit()
    assert_same_fit(found, expected, 1e-8)
    assert_allclose(found.get_node_effects(bse=True), expected.get_node_effects(bse=True), atol=1e-7)


def test_a_cluster_gives_the_same_fit():
    distributed = pytest.importorskip("distributed")
    A, nodes = with_hubs(60)
    expected = P1Model.from_formula("edge ~ absdiff(x)", A, nodes).fit(penalty="analytic")
    cluster = distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None, silence_logs=100
    )
    with cluster, distributed.Client(cluster) as client:
        found = P1Model.from_formula("edge ~ absdiff(x)", A, nodes, client=client).fit(penalty="analytic")
    assert_same_fit(found, expected, 1e-8)


def test_without_room_for_the_inverse_the_errors_of_the_effects_are_nearly_the_same(monkeypatch):
    res = P1Model(with_hubs(400)[0]).fit()
    exact = res.get_node_effects(bse=True)
    monkeypatch.setattr(_inverse, "EXACT_VALUES", 0)
    assert_allclose(res.get_node_effects(bse=True), exact, rtol=0.03)


def test_draws_in_linear_time_have_the_observed_degrees_on_average(monkeypatch):
    A, nodes = with_hubs(420)
    res = P1Model.from_formula("edge ~ I(same(g) + 100)", A, nodes).fit()
    monkeypatch.setattr(_p1_estimator, "_VISITED_PAIRS", 0)
    mean = sum(res.simulate(seed).to_scipy() for seed in range(20)).toarray() / 20
    for axis in (0, 1):
        assert (abs(mean.sum(axis) - A.sum(axis)) <= 4.5 * np.sqrt(A.sum(axis) / 20)).all()


@pytest.mark.parametrize("dense_nodes", [100, 3])
def test_the_system_with_a_prior_equals_the_matrix_written_out(dense_nodes, monkeypatch):
    """Two waves of groups of several sizes, which a node that moves joins into one block."""
    monkeypatch.setattr(_system, "DENSE_NODES", dense_nodes)
    monkeypatch.setattr(_inverse, "DENSE_NODES", dense_nodes)
    rng = np.random.default_rng(0)
    n = 14
    rooms = np.repeat(np.arange(4), [3, 3, 4, 4])
    groups = np.concatenate([rooms, 4 + np.r_[2, rooms[1:]]])
    space = PairSpace(2 * n, groups, waves=np.repeat([0, 1], n), units=np.tile(np.arange(n), 2))
    i, j = space.ordered_pairs(both_ways=False)
    weights = rng.uniform([[1], [1], [-1]], [[2], [2], [1]], (3, len(i)))
    roots = rng.normal(size=(n, 2, 2))
    precision = roots @ roots.swapaxes(1, 2)

    matrix = np.block([[np.diag(precision[:, a, b]) for b in (0, 1)] for a in (0, 1)])
    own = np.zeros((3, 2 * n))
    for first, second, (pp, qq, pq) in zip(i, j, weights.T):
        edges = np.zeros((2, 2 * n))
        edges[0, [first % n, n + second % n]] = edges[1, [second % n, n + first % n]] = 1
        matrix += edges.T @ [[pp, pq], [pq, qq]] @ edges
        own[:, [first, second]] += [[pp, qq], [qq, pp], [pq, pq]]

    index = EffectIndex(space)
    system = EffectSystem(PairWeights(own, [StoredCoupling(2 * n, [Piece(i, j, weights)])]), index, precision)
    inverse = ExactInverse(system)
    assert sorted(index.blocks.sizes) == [3, 4, 7]
    assert_allclose(system.times(np.eye(2 * n)), matrix, atol=1e-12)
    assert_allclose(system.solve(np.eye(2 * n), 1e-12), np.linalg.inv(matrix), atol=1e-10)
    assert_allclose(inverse.entries(*np.indices(matrix.shape)), np.linalg.inv(matrix), atol=1e-12)
    assert_allclose(inverse.log_determinant, np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("n_groups", [1, 3])
def test_conjugate_gradients_solve_for_any_right_side_from_any_guess(n_groups, monkeypatch):
    """Without a prior, each group has a shift that changes nothing, and a right side may lean along it."""
    monkeypatch.setattr(_system, "DENSE_NODES", 0)
    rng = np.random.default_rng(0)
    n = 18
    groups = np.arange(n) * n_groups // n
    space = PairSpace(n, groups)
    i, j = space.ordered_pairs(both_ways=False)
    weights = rng.uniform([[1], [1], [-1]], [[2], [2], [1]], (3, len(i)))
    shifts = np.hstack([np.eye(n_groups)[groups].T, -np.eye(n_groups)[groups].T])
    matrix = shifts.T @ shifts * n_groups / (2 * n)
    own = np.zeros((3, n))
    for first, second, (pp, qq, pq) in zip(i, j, weights.T):
        edges = np.zeros((2, 2 * n))
        edges[0, [first, n + second]] = edges[1, [second, n + first]] = 1
        matrix += edges.T @ [[pp, pq], [pq, qq]] @ edges
        own[:, [first, second]] += [[pp, qq], [qq, pp], [pq, pq]]
    index = EffectIndex(space, component=np.tile(groups, 2))
    system = EffectSystem(PairWeights(own, [StoredCoupling(n, [Piece(i, j, weights)])]), index)
    right = rng.normal(size=(4, 2 * n))
    right[3] = 0
    expected = np.linalg.solve(matrix, right.T).T
    guess = np.array([np.zeros(2 * n), expected[1], rng.normal(size=2 * n), rng.normal(size=2 * n)])

    solved = system.solve_from(guess, right, 1e-12)
    loose = system.solve_from(guess, right, 0.1)

    assert_allclose(solved.values, expected, atol=1e-10)
    assert_allclose(loose.residual, right - loose.values @ matrix, atol=1e-10)
