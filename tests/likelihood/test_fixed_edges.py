"""Fixed edges in every engine and sampler, against the plain tensor with the impossible states taken out."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from p15models.exceptions import DataError
from p15models.likelihood._dyad_states import moments, probabilities
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._simulate import draw_all_pairs, draw_by_thinning
from p15models.likelihood._sums import Sums, add_likelihood
from p15models.likelihood.engines._census import CensusEngine
from p15models.likelihood.engines._kernel_choice import add_compiled, compiled_block
from p15models.likelihood.engines._tiles import SubsampleEngine, TileEngine
from p15models.likelihood.engines.series import _engine
from p15models.likelihood.engines.series._engine import SeriesEngine
from p15models.pairs._design import Design, PairTerm
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import DenseTable, Match, NodeFunction, SparseTable
from p15models.pairs._observed import Observed
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

STRUCTURED = ["a list", "all but a list", "two modes", "by rank", "within teams", "classes and a list"]
KINDS = [*STRUCTURED, "a matrix", "a matrix with no free pair"]


class Case(NamedTuple):
    design: Design
    observed: Observed
    theta: np.ndarray
    A: np.ndarray  # NaN where unknown
    is_fixed: np.ndarray
    pairs: tuple
    T: np.ndarray
    possible: np.ndarray

    def chances(self, given=True):
        return softmax(np.where(self.possible & given, self.T @ self.theta, -np.inf), axis=1)


def where_fixed(kind, n, rng):
    """A recipe, and the matrix that it stands for."""
    listed = (rng.random((n, n)) < 0.05) & ~np.eye(n, dtype=bool)
    listed |= listed.T & (rng.random((n, n)) < 0.4)
    table = SparseTable(n, *np.nonzero(listed), np.ones(listed.sum()), 0.0)
    rank = rng.integers(3, size=n)
    outranks = NodeFunction(lambda a, b: a[0] > b[0], (rank,), "sender")
    not_person_to_club = NodeFunction(lambda a, b: (a[0] == 0) | (b[0] > 0), (rank,), "sender")
    dense = rng.random((n, n)) < 0.5
    inputs, combine, matrix = {
        "a list": ([table], lambda v: v, listed),
        "all but a list": ([table], lambda v: [v[0] == 0], ~listed),
        "two modes": ([not_person_to_club], lambda v: v, (rank[:, None] == 0) | (rank > 0)),
        "by rank": ([outranks], lambda v: v, rank[:, None] > rank),
        "within teams": ([Match(rank)], lambda v: v, rank[:, None] == rank),
        "classes and a list": ([outranks, table], lambda v: [v[0] != (v[1] > 0)], (rank[:, None] > rank) != listed),
        "a matrix": ([DenseTable(dense * 1.0)], lambda v: v, dense),
        "a matrix with no free pair": ([DenseTable(np.tri(n))], lambda v: v, np.tri(n, dtype=bool)),
    }[kind]
    return PairTerm(kind, tuple(inputs), combine), matrix & ~np.eye(n, dtype=bool)


def make_case(kind, n=110, groups=False, covariates=True, mu=-7.0, unknown=0.05):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    team = rng.integers(3, size=n)
    rooms = np.searchsorted([0.6, 0.9], rng.random(n)) if groups else np.zeros(n, int)
    together = (rooms[:, None] == rooms) & ~np.eye(n, dtype=bool)
    pairs = np.nonzero(np.triu(together))
    where, is_fixed = where_fixed(kind, n, rng)

    A = ((rng.random((n, n)) < 0.08) & together).astype(float)
    A[(A.T == 1) & (rng.random((n, n)) < 0.3)] = 1.0
    A[(rng.random((n, n)) < unknown) & together & ~is_fixed] = np.nan
    observed = Observed.from_edges(n, *np.nonzero(A == 1), unknown=np.nonzero(np.isnan(A)))
    fixed = FixedEdges(n, where, np.nonzero(is_fixed & (A == 1)))
    space = PairSpace(n, rooms if groups else None).without(observed.unknown.keys)

    same = (team[:, None] == team)[:, :, None]
    T = oracles.state_tensor(x[:, :1], x[:, 1:], same, same, pairs)
    theta = np.array([mu, 0.6, -0.4, 0.5, 3.0, 0.7])
    terms = [PairTerm("team", (Match(team),))]
    design = Design.from_columns(space, [x[:, 0]], [x[:, 1]], terms, terms, fixed=fixed)
    if not covariates:
        T = T[:, :, [0, 4]]
        theta = theta[[0, 4]]
        design = Design.from_columns(space, fixed=fixed)
    possible = oracles.allowed_states(np.where(is_fixed, A, np.nan), pairs)
    return Case(design, observed, theta, A, is_fixed, pairs, T, possible)


@pytest.fixture
def engine_for(request, monkeypatch):
    monkeypatch.setenv("P15MODELS_NUMBA", str(int(request.param == "compiled")))
    # The series looks free, so that small networks take the routes of huge ones.
    monkeypatch.setattr(_engine, "NODE_SECONDS", 1e-14)
    monkeypatch.setattr(_engine, "TABLE_SECONDS", 1e-16)
    monkeypatch.setattr(_engine, "MAX_ORDER", 8)
    monkeypatch.setattr("p15models.likelihood._weight_bounds._BINS", (2,))

    def make(design):
        tiles = TileEngine(design, Runner())
        return SeriesEngine(Structure(design), tiles) if request.param == "series" else tiles

    return make


def assert_sums_are_right(engine, case):
    likelihood = Likelihood(engine, ObservedPairs(case.design, case.observed))
    seen = oracles.allowed_states(case.A, case.pairs)
    logs = np.where(case.possible, case.T @ case.theta, -np.inf)
    mean, covariance = oracles._mean_and_covariance(case.T, case.chances())
    mean_seen, covariance_seen = oracles._mean_and_covariance(case.T, case.chances(seen))
    scores = mean_seen - mean
    by_node = np.zeros((case.design.n, case.design.k))
    for ends in case.pairs:
        np.add.at(by_node, ends, scores)

    at = likelihood(case.theta)
    outer, node_scores = likelihood.scores(case.theta)

    assert_allclose(at.value, (logsumexp(logs, axis=1, b=seen) - logsumexp(logs, axis=1)).sum(), rtol=1e-11)
    assert_allclose(at.score, scores.sum(axis=0), atol=1e-9)
    assert_allclose(at.information, covariance - covariance_seen, atol=1e-9)
    assert_allclose(outer, scores.T @ scores, atol=1e-9)
    assert_allclose(node_scores.T, by_node, atol=1e-10)


@pytest.mark.parametrize("engine_for", ["tiles", "compiled", "series"], indirect=True)
@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("kind", STRUCTURED)
def test_every_engine_leaves_out_the_states_that_contradict_fixed_edges(engine_for, kind, groups):
    case = make_case(kind, groups=groups)
    engine = engine_for(case.design)
    assert_sums_are_right(engine, case)
    if isinstance(engine, SeriesEngine):
        assert engine.plan(case.theta).covered.any()


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_census_engine_counts_each_kind_of_pair(kind, groups):
    case = make_case(kind, groups=groups, covariates=False, mu=-2.0)
    assert_sums_are_right(CensusEngine(case.design), case)


@pytest.mark.parametrize("few_pairs", [0, np.inf], ids=["from strata", "from tiles"])
@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_counts_of_free_edges_and_of_informative_pairs_are_those_of_the_matrix(kind, groups, few_pairs, monkeypatch):
    monkeypatch.setattr("p15models.pairs._counts._FEW_PAIRS", few_pairs)
    case = make_case(kind, groups=groups)
    observed_pairs = ObservedPairs(case.design, case.observed)
    tells = np.zeros_like(case.is_fixed)
    tells[case.pairs] = True
    tells = (tells | tells.T) & ~case.is_fixed & ~np.isnan(case.A)
    present = tells & (case.A == 1)
    informative = (tells | tells.T)[case.pairs]
    edges_in_pair = (case.A + case.A.T)[case.pairs][informative]

    assert_array_equal(observed_pairs.tells_nothing(*np.indices(tells.shape).reshape(2, -1)), ~tells.ravel())
    assert_array_equal(observed_pairs.free_edges, [tells.sum(axis=1), tells.sum(axis=0)])
    assert_array_equal(observed_pairs.free_degrees, [present.sum(axis=1), present.sum(axis=0)])
    assert observed_pairs.census.informative == informative.sum()
    assert list(observed_pairs.census[:3]) == [np.sum(edges_in_pair == count) for count in range(3)]


def test_every_combination_of_two_edges_has_its_own_likelihood():
    mu = -0.7
    rho = 1.1
    weight = np.exp([[0, mu], [mu, 2 * mu + rho]])
    # Each kind of edge: the values that it could have taken, and those that agree with what was seen.
    kinds = [([0, 1], [0]), ([0, 1], [1]), ([0, 1], [0, 1]), ([0], [0]), ([1], [1])]
    ends = np.array([[0, 1], [1, 0]])
    for forward, backward in itertools.product(kinds, repeat=2):
        is_fixed = [len(could) == 1 for could, _ in (forward, backward)]
        present = np.array([seen == [1] for _, seen in (forward, backward)])
        unknown = [len(seen) == 2 for _, seen in (forward, backward)]
        observed = Observed.from_edges(2, *ends[present].T, unknown=tuple(ends[unknown].T))
        fixed = FixedEdges.listed(2, tuple(ends[is_fixed].T), tuple(ends[present & is_fixed].T))
        design = Design.from_columns(PairSpace(2).without(observed.unknown.keys), fixed=fixed)
        chance = weight[np.ix_(forward[1], backward[1])].sum() / weight[np.ix_(forward[0], backward[0])].sum()
        observed_pairs = ObservedPairs(design, observed)
        for engine in (CensusEngine(design), TileEngine(design, Runner())):
            assert_allclose(Likelihood(engine, observed_pairs)(np.array([mu, rho])).value, np.log(chance), atol=1e-14)
        assert observed_pairs.census.informative == (chance < 1)


@pytest.mark.parametrize("sampler", ["all pairs", "thinning"])
@pytest.mark.parametrize("kind", ["a list", "all but a list", "classes and a list"])
def test_draws_keep_fixed_edges_and_have_the_models_means(sampler, kind):
    case = make_case(kind, n=50, mu=-4.0, unknown=0.0)
    mean, covariance = oracles._mean_and_covariance(case.T, case.chances())
    rng = np.random.default_rng(0)
    structure = Structure(case.design)
    draws = []
    for _ in range(100):
        A = np.zeros((50, 50))
        if sampler == "thinning":
            np.add.at(A, draw_by_thinning(structure, case.theta, rng), 1)
        else:
            np.add.at(A, draw_all_pairs(case.design, case.design.point(case.theta), rng), 1)
        assert_array_equal(A[case.is_fixed], case.A[case.is_fixed])
        draws.append(case.T[oracles.allowed_states(A, case.pairs)].sum(axis=0))
    assert (np.abs(np.mean(draws, axis=0) - mean.sum(axis=0)) < 4 * np.sqrt(np.diag(covariance) / 100)).all()


def with_node_effects(case, certain):
    """Effects, some of them infinite, and the chances of each pair's states under them."""
    n = case.design.n
    effects = np.random.default_rng(1).normal(size=(2, n))
    out = np.zeros(n, int)
    into = np.zeros(n, int)
    out[[3, 20]] = -1
    into[[4, 20]] = -1
    if certain:
        out[[7, 30]] = 1
        into[9] = 2
    level = out[:, None] + into
    decided = np.where(case.is_fixed, case.A, np.where(level == 0, np.nan, level > 0))
    extra = effects[0][:, None] + effects[1]
    logs = case.T @ case.theta + np.outer(extra[case.pairs], [0, 1, 0, 1]) + np.outer(extra.T[case.pairs], [0, 0, 1, 1])
    return effects, (out, into), softmax(np.where(oracles.allowed_states(decided, case.pairs), logs, -np.inf), axis=1)


def without_fixed_edges(case):
    return case._replace(design=replace(case.design, fixed=None), is_fixed=np.zeros_like(case.is_fixed))


@pytest.mark.parametrize("add", [add_likelihood, add_compiled])
@pytest.mark.parametrize("certain", [False, True])
@pytest.mark.parametrize("has_fixed", [False, True])
def test_infinite_effects_decide_all_edges_but_fixed_ones_in_numpy_and_in_the_kernel(add, certain, has_fixed):
    case = make_case("a list", mu=-2.0, unknown=0.0)
    if not has_fixed:
        case = without_fixed_edges(case)
    effects, limits, chances = with_node_effects(case, certain)
    mean, covariance = oracles._mean_and_covariance(case.T, chances)
    total = Sums.zero(case.design)
    for chunk in case.design.space.chunks():
        add(total, case.design.point(case.theta, effects, limits), Tile.of(case.design, chunk))
    assert_allclose(total.vector, mean.sum(axis=0))
    assert_allclose(total.matrix, covariance)


def test_the_kernel_hands_back_the_weights_of_a_block_and_their_margins():
    case = make_case("two modes", mu=-2.0, unknown=0.0)
    design = replace(case.design, fixed=replace(case.design.fixed, present=(np.empty(0, int), np.empty(0, int))))
    point = design.point(case.theta)
    tile = Tile.of(design, next(design.space.chunks()))
    weights = np.empty((3, *tile.shape))
    by_row, by_column = compiled_block(Sums.zero(design), point, tile, weights)
    expected = moments(probabilities(point, tile)[1])
    assert_allclose(weights, expected[3:6], atol=1e-15)
    assert_allclose(by_row[:5], expected[[0, 1, 3, 4, 5]].sum(axis=2), atol=1e-13)
    assert_allclose(by_column[:5], expected[[0, 1, 3, 4, 5]].sum(axis=1), atol=1e-13)


def test_thinning_draws_with_finite_and_infinite_node_effects():
    case = make_case("a list", n=50, mu=-5.0, unknown=0.0)
    effects, limits, chances = with_node_effects(case, certain=True)
    expected = np.zeros((50, 50))
    expected[case.pairs] = chances[:, 1] + chances[:, 3]
    expected.T[case.pairs] = chances[:, 2] + chances[:, 3]
    expected = expected.round(12)
    rng = np.random.default_rng(0)
    structure = Structure(case.design)
    counts = np.zeros((50, 50))
    for _ in range(100):
        np.add.at(counts, draw_by_thinning(structure, case.theta, rng, effects, limits), 1)
    is_decided = np.isin(expected, [0, 1])
    assert_array_equal(counts[is_decided], 100 * expected[is_decided])
    for axis in (0, 1):
        sd = np.sqrt(100 * (expected * (1 - expected)).sum(axis))
        assert (np.abs(counts.sum(axis) - 100 * expected.sum(axis)) <= 4 * sd + 1).all()


def test_all_but_a_list_among_many_nodes_keeps_the_series_and_visits_no_other_pair():
    n = 100_000
    ring = SparseTable(n, np.arange(n), (np.arange(n) + 1) % n, np.ones(n), 0.0)
    nothing = np.empty(0, int)
    fixed = FixedEdges(n, PairTerm("absent before", (ring,), lambda v: [v[0] == 0]), (nothing, nothing))
    design = Design.from_columns(PairSpace(n), [np.arange(n) % 2], has_rho=False, fixed=fixed)
    engine = PreparedDesign(design).engine(np.zeros(2))
    assert engine.name == "series"
    assert_allclose(engine.likelihood(np.zeros(2)).value, n * np.log(2))


@pytest.mark.parametrize("kind", ["a list", "all but a list"])
def test_a_subsample_with_its_own_share_of_special_pairs_is_close_to_the_sums(kind):
    case = make_case(kind)
    mean, _ = oracles._mean_and_covariance(case.T, case.chances())
    in_space = case.design.space.includes(*case.pairs)
    sample = SubsampleEngine(case.design, 3000, Structure(case.design).pair_strata.special)
    assert_allclose(sample.likelihood(case.theta).vector[0], mean[in_space, 0].sum(), rtol=0.01)


def test_edges_that_contradict_their_fixed_values_are_refused():
    edge = (np.array([0]), np.array([1]))
    nothing = (np.empty(0, int), np.empty(0, int))
    for present, seen in [(edge, nothing), (nothing, edge)]:
        design = Design.from_columns(PairSpace(3), fixed=FixedEdges.listed(3, edge, present))
        with pytest.raises(DataError, match="differ from the values at which they are fixed"):
            ObservedPairs(design, Observed.from_edges(3, *seen))
