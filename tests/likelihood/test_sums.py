"""Both engines against the plain tensor, on designs built without the formula layer."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._simulate import draw_all_pairs, draw_by_thinning
from p15models.likelihood.engines._tiles import TileEngine
from p15models.likelihood.engines.series import _engine, _expansion
from p15models.likelihood.engines.series._engine import SeriesEngine
from p15models.pairs import _space
from p15models.pairs._design import Design, PairTerm
from p15models.pairs._inputs import Match, NodeFunction, SparseTable
from p15models.pairs._observed import Observed
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace
from p15models.pairs._structure import Structure


def make_case(seed, n=150, groups=None, sd=0.3, mu=-7.0, unknown=True):
    """A design with every kind of structured term, its tensor, parameters and a network."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    Y = rng.normal(size=(n, 1))
    u = rng.normal(size=n)
    g = rng.integers(3, size=n)
    h = rng.integers(2, size=n)
    home = np.arange(n) // 3
    age = rng.integers(3, size=n)
    kin = np.where(rng.random((n, n)) < 0.02, rng.normal(size=(n, n)), 0.5)
    np.fill_diagonal(kin, 0.5)
    codes = None if groups is None else np.unique(rng.choice(len(groups), n, p=groups), return_inverse=True)[1]
    together = np.ones((n, n), bool) if codes is None else codes[:, None] == codes
    listed = np.nonzero((kin != 0.5) & together)

    sender = NodeFunction(lambda a, b: a[0], (u,), "sender")
    receiver = NodeFunction(lambda a, b: b[0], (u,), "receiver")
    same_g = Match(g)
    edge = [
        PairTerm("g", (same_g,)),
        PairTerm("kin", (SparseTable(n, *listed, kin[listed], 0.5),)),
        PairTerm("u", (receiver,), additive=True),
        PairTerm("older", (NodeFunction(lambda a, b: a[0] > b[0], (age,), "sender"),)),
    ]
    recip = [
        PairTerm("g:h", (same_g, Match(h)), lambda v: [v[0] & v[1]]),
        PairTerm("home", (Match(home),)),
        PairTerm("sum", (sender, receiver), lambda v: [v[0] + v[1]], additive=True),
    ]
    same = [c[:, None] == c for c in (g, h, home)]
    W = np.stack([same[0], kin, np.tile(u, (n, 1)), age[:, None] > age], axis=2)
    V = np.stack([same[0] & same[1], same[2], u[:, None] + u], axis=2)
    theta = np.array([mu, sd, -0.2, sd, 0.6, 0.3, 0.1, -0.4, 3.0, 0.7, 4.0, 0.2])

    pairs = np.nonzero(np.triu(together, 1))
    T = oracles.state_tensor(X, Y, W, V, pairs)
    A = oracles.draw(T, theta + np.eye(12)[0], n, rng, pairs)
    if unknown:
        A[(rng.random((n, n)) < 0.05) & together & ~np.eye(n, dtype=bool)] = np.nan
    observed = Observed.from_edges(n, *np.nonzero(A == 1), unknown=np.nonzero(np.isnan(A)))
    space = PairSpace(n, codes).without(observed.unknown.keys)
    design = Design.from_columns(space, X.T, Y.T, edge, recip)
    return design, observed, theta, T, oracles.allowed_states(A, pairs), pairs


CASES = {
    "sparse": {},
    "hubs": {"sd": 1.5, "mu": -9.0},
    "dense": {"mu": -0.5},
    "groups": {"groups": [0.6, 0.3] + [0.01] * 10},
    "hubs in groups": {"groups": [0.5, 0.5], "sd": 1.5, "mu": -9.0},
}


@pytest.fixture
def eager_series(monkeypatch):
    """Make the series look free, so that small networks take the routes of huge ones."""
    monkeypatch.setattr(_engine, "NODE_SECONDS", 1e-14)
    monkeypatch.setattr(_engine, "TABLE_SECONDS", 1e-16)
    monkeypatch.setattr(_engine, "MAX_ORDER", 8)
    monkeypatch.setattr("p15models.likelihood._weight_bounds._BINS", (2, 3))


@pytest.fixture
def name(request, monkeypatch):
    monkeypatch.setenv("P15MODELS_NUMBA", str(int(request.param == "compiled")))
    return request.param


def engine_for(name, design, n_jobs=1):
    tiles = TileEngine(design, Runner(n_jobs))
    return SeriesEngine(Structure(design), tiles) if name == "series" else tiles


@pytest.mark.parametrize("name", ["tiles", "compiled", "series"], indirect=True)
@pytest.mark.parametrize("case", CASES)
def test_sums_equal_the_plain_tensor(name, case, eager_series):
    design, observed, theta, T, allowed, (i, j) = make_case(1, **CASES[case])
    likelihood = Likelihood(engine_for(name, design), ObservedPairs(design, observed))
    scores, information = oracles.derivatives(T, allowed, theta)
    by_node = np.zeros((design.n, design.k))
    np.add.at(by_node, i, scores)
    np.add.at(by_node, j, scores)

    at = likelihood(theta)
    outer, node_scores = likelihood.scores(theta)

    assert_allclose(at.value, oracles.pair_loglikes(T, allowed, theta).sum(), rtol=1e-12)
    assert_allclose(at.score, scores.sum(axis=0), atol=1e-9)
    assert_allclose(at.information, information, atol=1e-9)
    assert_allclose(outer, scores.T @ scores, atol=1e-9)
    assert_allclose(node_scores.T, by_node, atol=1e-10)


@pytest.mark.parametrize("name", ["tiles", "compiled", "series"], indirect=True)
def test_degree_moments_are_sums_of_edge_probabilities(name, eager_series):
    design, _, theta, T, _, (i, j) = make_case(2, sd=1.0, unknown=False)
    P = oracles.softmax(T @ theta, axis=1)
    p = np.zeros((design.n, design.n))
    p[i, j] = P[:, 1] + P[:, 3]
    p[j, i] = P[:, 2] + P[:, 3]
    expected = [p.sum(axis=1), p.sum(axis=0), (p - p**2).sum(axis=1), (p - p**2).sum(axis=0)]
    assert_allclose(engine_for(name, design).likelihood(theta).nodes, expected, atol=1e-11)


def test_hubs_are_binned_so_that_the_series_covers_most_pairs_and_the_rest_are_visited(eager_series):
    design, _, theta, *_ = make_case(1, **CASES["hubs"])
    engine = engine_for("series", design)
    plan = engine.plan(theta)
    counts = plan.envelope.strata.counts
    assert plan.envelope.strata.n_classes > engine.structure.strata.n_classes
    assert 0.5 < counts[plan.covered].sum() / counts.sum() < 1


def test_the_series_is_the_same_when_memory_allows_only_a_few_terms_at_once(eager_series, monkeypatch):
    design, _, theta, *_ = make_case(3)
    expected = engine_for("tiles", design).likelihood(theta)
    monkeypatch.setattr(_expansion, "_VALUES_AT_ONCE", 1)
    assert_allclose(engine_for("series", design).likelihood(theta).matrix, expected.matrix, atol=1e-11)


@pytest.mark.parametrize("name", ["compiled"], indirect=True)
@pytest.mark.parametrize("has_rho", [True, False])
@pytest.mark.parametrize(("edge", "recip"), [(0, 0), (0, 2), (1, 0), (4, 3)])
@pytest.mark.parametrize(("mu", "scale"), [(-25, 1), (-2, 1), (30, 1), (-2, 60)])
def test_the_kernel_equals_numpy_for_any_shape_of_design(name, has_rho, edge, recip, mu, scale, monkeypatch):
    full = make_case(7, n=300, unknown=False)[0]
    design = Design.from_columns(
        full.space, full.nodes.T[1:2], [], full.edge.terms[:edge], full.recip.terms[:recip], has_rho
    )
    theta = np.r_[mu, 0.5, scale * np.random.default_rng(0).normal(size=design.k - 2)]
    compiled = engine_for(name, design).likelihood(theta)
    monkeypatch.setenv("P15MODELS_NUMBA", "0")
    for member, expected in vars(engine_for("tiles", design).likelihood(theta)).items():
        assert_allclose(getattr(compiled, member), expected, rtol=0, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["tiles", "compiled"], indirect=True)
def test_threads_do_not_change_a_single_bit(name, monkeypatch):
    monkeypatch.setattr(_space, "TASK_PAIRS", 1000)
    design, _, theta, *_ = make_case(4, n=400)
    assert len(design.space.tasks) > 3
    one, three = (engine_for("tiles", design, n_jobs).likelihood(theta) for n_jobs in (1, 3))
    assert one.value == three.value
    assert (one.matrix == three.matrix).all()


@pytest.mark.parametrize("groups", [None, [0.7, 0.2] + [0.01] * 10])
def test_the_walk_visits_each_pair_once(groups, monkeypatch):
    monkeypatch.setattr(_space, "TASK_PAIRS", 5000)
    monkeypatch.setattr(_space, "BLOCK_COLUMNS", 40)
    design, _, _, _, allowed, (i, j) = make_case(5, n=300, groups=groups)
    space = design.space
    walked = np.concatenate([c.i * 300 + c.j for task in space.tasks for c in space.lists(task)])
    assert sorted(walked) == sorted((i * 300 + j)[~allowed.all(axis=1)])
    assert space.n_pairs == len(walked)


@pytest.mark.parametrize("sampler", ["all pairs", "thinning"])
@pytest.mark.parametrize("case", ["hubs", "groups"])
def test_draws_have_the_models_means_and_variances(sampler, case):
    design, _, theta, T, _, pairs = make_case(6, n=90, **(CASES[case] | {"mu": -5.0}), unknown=False)
    P = oracles.softmax(T @ theta, axis=1)
    mean, covariance = oracles._mean_and_covariance(T, P)
    rng = np.random.default_rng(0)
    structure = Structure(design)
    draws = []
    for _ in range(200):
        A = np.zeros((90, 90))
        if sampler == "thinning":
            np.add.at(A, draw_by_thinning(structure, theta, rng), 1)
        else:
            np.add.at(A, draw_all_pairs(design, design.point(theta), rng), 1)
        assert A.max() == 1 and A.sum() == A[pairs].sum() + A.T[pairs].sum()
        draws.append(T[oracles.allowed_states(A, pairs)].sum(axis=0))
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(np.mean(draws, axis=0) - mean.sum(axis=0)) < 4 * sd / np.sqrt(200)).all()
    assert_allclose(np.std(draws, axis=0), sd, rtol=0.25)
