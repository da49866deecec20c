"""Sums on a mesh against plain n x n matrices."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp

from p15models.likelihood.engines.mesh import _mesh, _pair_sums, _plan
from p15models.likelihood.engines.mesh._axis import Axis
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._likelihood import information_operator, likelihood_sums
from p15models.likelihood.engines.mesh._pair_sums import PairSums
from p15models.pairs._design import Design, PairTerm, Point
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import Match, NodeFunction, SparseTable
from p15models.pairs._space import PairSpace
from p15models.pairs._structure import Structure

STATISTICS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]])


@dataclass
class Case:
    """A design beside its columns as matrices. ``held`` is 0 or 1 where an edge cannot vary, and else -1."""

    design: Design
    point: Point
    W: np.ndarray
    V: np.ndarray
    paired: np.ndarray
    held: np.ndarray

    def eta(self, partner=None):
        own = self.point
        partner = partner or own
        pair = np.tensordot(own.edge, self.W, 1)
        forward = own.sender[:, None] + partner.receiver + pair
        backward = own.receiver[:, None] + partner.sender + pair.T
        return np.array([forward, backward, own.rho + np.tensordot(own.recip, self.V, 1)])

    def states(self):
        """log k, and the means (3, n, n) and covariances (3, 3, n, n) of the statistics. All are 0 off the pairs."""
        logs = np.tensordot(STATISTICS, self.eta(), 1)
        for state, (forward, backward, _) in zip(logs, STATISTICS):
            state[(self.held == 1 - forward) | (1 - backward == self.held.T)] = -np.inf
        log_k = logsumexp(logs, axis=0)
        P = np.exp(logs - log_k) * self.paired
        means = np.tensordot(STATISTICS.T, P, 1)
        centred = STATISTICS[:, :, None, None] - means
        return log_k * self.paired, means, np.einsum("sij,saij,sbij->abij", P, centred, centred)

    def jacobian(self):
        """(3, k, n, n), for a design with one sender and one receiver column."""
        n = self.design.n
        _, x, y = self.design.nodes.T
        ones = np.ones((n, n))
        in_eta = np.array([ones, x[:, None] * ones, y * ones, *self.W])
        in_r = np.array([ones, *self.V])
        forward = np.concatenate([in_eta, 0 * in_r])
        return np.array([forward, forward.swapaxes(1, 2), np.concatenate([0 * in_eta, in_r])])

    def sums(self, general=False, **options):
        return PairSums(PairLayers(Structure(self.design), self.point.limits, general), self.point, **options)


def make_case(edge=(), recip=(), n=160, sd=1.8, mu=-5.0, groups=None, excluded=False, fixed=False, levels=()):
    rng = np.random.default_rng(0)
    g = rng.integers(2, size=n)
    team = np.where(np.arange(n) < n // 2, 0, np.arange(n) // 3)
    age = rng.integers(3, size=n)
    u = 0.2 * rng.normal(size=n)
    codes = None if groups is None else np.unique(rng.choice(len(groups), n, p=groups), return_inverse=True)[1]
    paired = ~np.eye(n, dtype=bool) & (True if codes is None else codes[:, None] == codes)
    kin = np.where(paired & (rng.random((n, n)) < 0.02), rng.normal(size=(n, n)), 0.5)
    listed = np.nonzero(kin != 0.5)
    sender = NodeFunction(lambda a, b: a[0], (u,), "sender")
    receiver = NodeFunction(lambda a, b: b[0], (u,), "receiver")
    older = PairTerm("older", (NodeFunction(lambda a, b: a[0] > b[0], (age,), "sender"),))
    terms = {
        "g": (PairTerm("g", (Match(g),)), g[:, None] == g),
        "team": (PairTerm("team", (Match(team),)), team[:, None] == team),
        "nested": (PairTerm("nested", (Match(3 * g + age),)), (3 * g + age)[:, None] == 3 * g + age),
        "older": (older, age[:, None] > age),
        "kin": (PairTerm("kin", (SparseTable(n, *listed, kin[listed], 0.5),)), kin),
        "u": (PairTerm("u", (receiver,), additive=True), np.tile(u, (n, 1))),
        "sum": (PairTerm("sum", (sender, receiver), lambda v: [v[0] + v[1]], additive=True), u[:, None] + u),
    }

    space = PairSpace(n, codes)
    if excluded:
        gone = np.triu(paired & (rng.random((n, n)) < 0.05))
        space = space.without(np.flatnonzero(gone))
        paired &= ~(gone | gone.T)
    x, y = rng.normal(size=(2, n))
    design = Design.from_columns(space, [x], [y], [terms[t][0] for t in edge], [terms[t][0] for t in recip])

    held = np.full((n, n), -1)
    limits = None
    if levels:
        limits = tuple(rng.choice([0, 0, 0, *levels], size=(2, n)))
        level = limits[0][:, None] + limits[1]
        held = np.where(level == 0, -1, level > 0)
    if fixed:
        is_fixed = terms["older"][1]
        present = is_fixed & paired & (rng.random((n, n)) < 0.03)
        design = replace(design, fixed=FixedEdges(n, older, np.nonzero(present)))
        held = np.where(is_fixed, present, held)

    a, b = sd * rng.normal(size=(2, n))
    point = Point(mu + a, b, rng.uniform(-1, 1, len(edge)), 2.5, rng.uniform(-1, 1, len(recip)), limits)
    W, V = (np.reshape([terms[t][1] for t in names], (-1, n, n)).astype(float) for names in (edge, recip))
    return Case(design, point, W, V, paired, held)


CASES = {
    "hubs": {},
    "dense": {"mu": 0.0, "sd": 1.0},
    "very sparse": {"mu": -25.0},
    "equal nodes": {"sd": 0.0},
    "crossed matches": {"edge": ["g", "team"], "recip": ["g"], "sd": 1.0},
    "nested matches": {"edge": ["g"], "recip": ["nested"], "sd": 1.0},
    "classes and listed pairs": {"edge": ["older", "kin"], "excluded": True, "sd": 1.0},
    "additive terms": {"edge": ["u", "kin"], "recip": ["sum"], "mu": -9.0, "sd": 0.7},
    "groups": {"edge": ["g"], "groups": [0.6, 0.3] + [0.01] * 10, "sd": 1.0},
    "fixed edges": {"edge": ["g"], "fixed": True, "excluded": True, "sd": 0.7},
    "empty nodes": {"edge": ["kin"], "levels": [-9, -8], "fixed": True, "sd": 1.0},
    "empty and full nodes": {"levels": [-9, 8], "sd": 0.5},
}


@pytest.fixture
def route(request, monkeypatch):
    """Make one route look free, so that small networks take those of huge ones."""
    name = getattr(request, "param", "mesh")
    monkeypatch.setattr(_plan, "PAIR_SECONDS", 1e-15 if name == "lists" else 1.0)
    if name == "lists":
        monkeypatch.setattr(_plan, "CALL_SECONDS", 1.0)
    if name == "shared mesh":
        monkeypatch.setattr(_plan, "_SHARED", np.inf)
        monkeypatch.setattr(_mesh, "_STRIP", 1000)
        monkeypatch.setattr(_plan, "_KEPT_WEIGHTS", 0)
        monkeypatch.setattr(_pair_sums, "KEPT_VALUES", 0)
    return name


ROUTES = [(case, route) for case in CASES for route in ("mesh", "lists")]
ROUTES += [("crossed matches", "shared mesh"), ("groups", "shared mesh")]


@pytest.mark.parametrize(("name", "route"), ROUTES, indirect=["route"])
def test_sums_and_products_equal_the_direct_ones(name, route):
    case = make_case(**CASES[name])
    log_k, means, w = case.states()
    J = case.jacobian()
    wJ = np.einsum("abij,bkij->akij", w, J)
    x = np.random.default_rng(1).uniform(size=(2, 2, case.design.n))
    sums = case.sums()

    found = likelihood_sums(sums)
    products = information_operator(sums)(x)

    assert bool(sums.plan.meshed) == (route != "lists")
    size = np.abs(log_k).sum()
    assert_allclose(found.value, log_k.sum() / 2, rtol=1e-9)
    assert_allclose(found.vector, np.einsum("aij,akij->k", means, J) / 2, rtol=1e-8, atol=1e-9 * size)
    assert_allclose(found.matrix, np.einsum("akij,alij->kl", J, wJ) / 2, rtol=1e-8, atol=1e-9 * size)
    nodes = np.array([means[0], means[1], w[0, 0], w[1, 1], w[0, 1]]).sum(axis=2)
    tiny = 1e-10 * nodes.max()
    assert_allclose(found.nodes, nodes, rtol=1e-8, atol=tiny)
    assert_allclose(found.cross, wJ[:2].sum(axis=3), rtol=1e-8, atol=10 * tiny)
    blocks = np.array([[w[0, 1], w[0, 0]], [w[1, 1], w[0, 1]]])
    assert_allclose(products, np.einsum("abij,rbj->rai", blocks, x), rtol=1e-8, atol=10 * tiny)


def test_the_quietest_node_keeps_its_digits_beside_hubs(route):
    case = make_case(sd=3.0, mu=-8.0)
    degrees = case.states()[1][0].sum(axis=1)

    assert degrees.max() > 1e4 * degrees.min()
    assert_allclose(likelihood_sums(case.sums()).nodes[0], degrees, rtol=1e-8)


def test_any_smooth_kernel_is_summed_with_weights_and_other_terms_at_the_far_end(route):
    case = make_case(edge=["g", "kin"], sd=1.0)
    partner = replace(case.point, sender=case.point.sender[::-1] + 1, receiver=case.point.receiver / 2)
    weights = np.random.default_rng(2).uniform(size=(2, case.design.n))

    def function(eta, W):
        return np.array([expit(eta[0] + eta[2] + 3), eta[0] * expit(-eta[1]) * W[1]])

    def kernel(pairs):
        return function(pairs.eta, pairs.W)

    sums = case.sums(general=True, partner=partner)
    _, total = sums.sweep(kernel, weights[:, None], total=lambda values, _: values.sum(axis=1))

    expected = np.einsum("mij,wj->mwi", function(case.eta(partner), case.W) * case.paired, weights)
    assert_allclose(sums.fields(kernel, weights), expected, rtol=1e-8)
    assert_allclose(total, expected[:, 0] @ weights[0], rtol=1e-8)


def test_a_sparse_network_needs_few_points():
    assert Axis(-5.0, 5.0, pole=12.0, tolerance=1e-9).size <= 4


@pytest.mark.parametrize("high", [-3.0, 4.0, 40.0])
def test_an_axis_interpolates_every_logistic_curve_that_it_allows(high):
    axis = Axis(-10.0, high, pole=0.0, tolerance=1e-9)
    terms = np.concatenate([np.linspace(-10, high, 300), axis.points])
    centres = np.linspace(0, 60, 200)[:, None]

    assert_allclose(expit(axis.points - centres) @ axis.basis(terms), expit(terms - centres), rtol=1e-8)


def test_many_small_teams_are_listed_and_the_rest_is_meshed():
    n = 6000
    rng = np.random.default_rng(0)
    design = Design.from_columns(PairSpace(n), edge=[PairTerm("team", (Match(np.arange(n) // 20),))])
    point = Point(rng.normal(-8, 1, n), rng.normal(size=n), np.array([6.0]), 3.0, np.zeros(0))

    plan = PairSums(PairLayers(Structure(design)), point).plan

    assert len(plan.meshed) == 1
    assert plan.n_listed == 19 * n
