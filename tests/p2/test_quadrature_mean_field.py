"""The quadrature's bound and its derivatives, against a plain mean field on one fixed grid."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

from p15models.estimation.node_effects.p2._random_effects import RandomEffects, root_of, with_root
from p15models.estimation.node_effects.p2.quadrature._bound import Bound
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood.engines.mesh import _plan
from p15models.pairs._design import Design, PairTerm
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import Match
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace

PARAMS = np.array([-1.2, 0.4, -0.3, 0.6, 1.0])  # mu, out.x, in.y, edge.same(g), rho
ROOT = np.array([[0.6, 0.0], [0.3, 0.5]])
STATES = [(0, 0), (1, 0), (0, 1), (1, 1)]


@dataclass
class Case:
    """Rows with their ``unit`` and ``group``. ``A`` is NaN where an edge is unknown."""

    x: np.ndarray
    y: np.ndarray
    g: np.ndarray
    unit: np.ndarray
    group: np.ndarray
    A: np.ndarray
    fixed: np.ndarray

    def bound(self, engine="auto"):
        n = len(self.x)
        observed = Observed.from_edges(n, *np.nonzero(self.A == 1), unknown=np.nonzero(np.isnan(self.A)))
        has_waves = self.unit.max() < n - 1
        waves = {"waves": self.group, "units": self.unit} if has_waves else {}
        space = PairSpace(n, self.group if self.group.any() else None, **waves).without(observed.unknown.keys)
        fixed = None
        if self.fixed.any():
            fixed = FixedEdges.listed(n, np.nonzero(self.fixed), np.nonzero(self.fixed & (self.A == 1)))
        design = Design.from_columns(space, [self.x], [self.y], [PairTerm("g", (Match(self.g),))], fixed=fixed)
        prepared = PreparedDesign(design, engine)
        bound = Bound(prepared, ObservedPairs(prepared.design, observed), RandomEffects())
        bound.decrement = 1e-10
        return bound, prepared.conditioning

    def pair_loglikes(self, params, effects):
        """For each pair of rows, its log-likelihood when the two units stand at any two of the ``effects``."""
        mu, out, into, same, rho = params
        a, b = effects
        tables = {}
        for i, j in np.argwhere(np.triu(self.group[:, None] == self.group, 1)):
            shared = mu + same * (self.g[i] == self.g[j])
            forward = np.exp(shared + out * self.x[i] + into * self.y[j] + a[:, None] + b)
            backward = np.exp(shared + out * self.x[j] + into * self.y[i] + b[:, None] + a)
            seen = 0.0
            possible = 0.0
            for (f, r), weight in zip(STATES, [1.0, forward, backward, forward * backward * np.exp(rho)]):
                misses = np.array([self.A[i, j] == 1 - f, self.A[j, i] == 1 - r])
                if not misses.any():
                    seen = seen + weight
                if not (misses & [self.fixed[i, j], self.fixed[j, i]]).any():
                    possible = possible + weight
            tables[self.unit[i], self.unit[j], i] = np.log(seen / possible) * np.ones_like(forward)
        return tables


def make_case(n=9, waves=1, groups=1, unknown=0.0, fixed=0.0, density=-1.0):
    rng = np.random.default_rng(3)
    unit = np.tile(np.arange(n), waves)
    group = np.repeat(np.arange(waves), n) + unit % groups
    a, b = rng.normal(size=(2, n))[:, unit]
    paired = (group[:, None] == group) & (unit[:, None] != unit)
    A = (paired & (rng.random(paired.shape) < expit(density + 0.7 * (a[:, None] + b)))).astype(float)
    is_fixed = paired & (rng.random(A.shape) < fixed)
    A[paired & ~is_fixed & (rng.random(A.shape) < unknown)] = np.nan
    return Case(*rng.normal(size=(2, len(unit))), rng.integers(2, size=len(unit)), unit, group, A, is_fixed)


class PlainMeanField:
    """Every unit has free weights on the same Gauss-Hermite grid, and they are updated in turn."""

    def __init__(self, case, params, root):
        z, weights = hermegauss(11)
        self.case = case
        self.u = np.array(np.meshgrid(z, z)).reshape(2, -1)
        self.prior = np.outer(weights, weights).ravel() / weights.sum() ** 2
        self.q = np.tile(self.prior, (case.unit.max() + 1, 1))
        tables = case.pair_loglikes(params, root @ self.u)
        for _ in range(30):
            for unit in range(len(self.q)):
                field = sum(table @ self.q[j] for (i, j, _), table in tables.items() if i == unit)
                field += sum(self.q[i] @ table for (i, j, _), table in tables.items() if j == unit)
                self.q[unit] = softmax(np.log(self.prior) + field)

    def bound(self, params, root):
        tables = self.case.pair_loglikes(params, root @ self.u)
        fit = sum(self.q[i] @ table @ self.q[j] for (i, j, _), table in tables.items())
        return fit - (self.q * np.log(self.q / self.prior)).sum()


def point(conditioning, params=PARAMS, root=ROOT):
    return with_root(conditioning.theta(params), np.pad(root, (0, 2)))


@pytest.fixture
def engine(request, monkeypatch):
    if request.param == "mesh":
        monkeypatch.setattr(_plan, "PAIR_SECONDS", 1.0)
    return "tiles" if request.param == "tiles" else "auto"


CASES = {
    "plain": ({}, ROOT),
    "unknown and fixed edges": ({"unknown": 0.2, "fixed": 0.25}, ROOT),
    "waves": ({"n": 6, "waves": 2}, ROOT),
    "groups": ({"n": 12, "groups": 2}, ROOT),
    "larger in effects": ({}, np.array([[0.3, -0.1], [0.0, 0.7]])),
    "a correlation of one": ({}, np.array([[0.5, 0.0], [0.4, 0.0]])),
    "no out effects": ({}, np.array([[0.0, 0.0], [0.0, 0.6]])),
    "no effects": ({}, np.zeros((2, 2))),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bound_its_gradient_and_the_effects_equal_those_of_a_plain_mean_field(name):
    options, root = CASES[name]
    root = root / 2  # the next test is about what the fields' polynomials leave out with larger effects
    case = make_case(**options)
    bound, conditioning = case.bound()
    x = point(conditioning, root=root)
    plain = PlainMeanField(case, PARAMS, root)

    def plain_bound(x):  # the weights are at their best, so holding them still does not change the gradient
        return plain.bound(conditioning.basis @ x[:5], root_of(x)[:2, :2])

    at = bound.evaluate(x)
    posterior = bound.posterior(at)

    value = plain_bound(x)
    slopes = [(plain_bound(x + 1e-6 * step) - value) / 1e-6 for step in np.eye(11)[:9]]
    assert_allclose(at.value, value, atol=2e-3)
    assert_allclose(at.score[:9], slopes, atol=0.01)
    effects = root @ plain.u
    centres = effects @ plain.q.T
    assert_allclose(posterior.centres[: centres.size], centres.ravel(), atol=2e-3)
    nodes = np.arange(centres.shape[1])
    covariances = plain.q @ effects.prod(axis=0) - centres.prod(axis=0)
    assert_allclose(posterior.covariance.entries(nodes, len(nodes) + nodes), covariances, atol=2e-3)


def gap_in_value(case, root):
    bound, conditioning = case.bound()
    return bound.evaluate(point(conditioning, root=root)).value - PlainMeanField(case, PARAMS, root).bound(PARAMS, root)


def test_what_the_polynomials_leave_out_in_a_tiny_dense_network_is_of_the_fourth_order_in_the_effects():
    gaps = [gap_in_value(make_case(), ROOT * scale) for scale in (1, 1 / 2, 1 / 4)]
    assert_allclose(np.diff(np.log2(gaps)), -4, atol=0.5)


@pytest.mark.parametrize("engine", ["mesh", "tiles"], indirect=True)
@pytest.mark.parametrize("options", [{"unknown": 0.1, "fixed": 0.1}, {"waves": 2}], ids=["gaps", "waves"])
def test_meshes_and_tiles_agree_with_listed_pairs(engine, options, monkeypatch):
    case = make_case(n=50, density=-2.0, **options)

    def evaluated(engine):
        bound, conditioning = case.bound(engine)
        at = bound.evaluate(point(conditioning))
        return at.value, at.score, bound.guide(at).information

    found = evaluated(engine)
    monkeypatch.setattr(_plan, "PAIR_SECONDS", 1e-15)
    monkeypatch.setattr(_plan, "VALUE_SECONDS", 1e-15)

    for actual, desired in zip(found, evaluated("auto")):
        assert_allclose(actual, desired, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", ["plain", "unknown and fixed edges", "a correlation of one", "no effects"])
def test_the_information_and_the_response_are_the_derivatives_of_the_score_and_the_effects(name):
    options, root = CASES[name]
    bound, conditioning = make_case(**options, n=30).bound()
    at = bound.evaluate(point(conditioning, root=root))
    information = bound.guide(at).information
    response = bound.posterior(at).response
    scale = np.sqrt(np.abs(information.diagonal())) + 1

    for direction in np.random.default_rng(0).normal(size=(2, 11)) / scale:
        after, before = (bound.evaluate(at.x + sign * 0.01 * direction, at) for sign in (1, -1))
        moved = bound.posterior(after).centres - bound.posterior(before).centres
        assert_allclose(information @ direction / scale, (before.score - after.score) / 0.02 / scale, atol=5e-3)
        assert_allclose(direction @ response, moved / 0.02, atol=2e-3)


def test_each_groups_score_is_that_of_the_group_alone():
    case = make_case(n=24, groups=2, unknown=0.1, fixed=0.1)
    bound, conditioning = case.bound()

    scores = bound.cluster_scores(bound.evaluate(point(conditioning)))

    rows = np.flatnonzero(case.group == 1)
    pairs = np.ix_(rows, rows)
    alone = Case(
        case.x[rows], case.y[rows], case.g[rows], np.arange(12), np.zeros(12, int), case.A[pairs], case.fixed[pairs]
    )
    own, own_conditioning = alone.bound()
    expected = own.evaluate(point(own_conditioning)).score
    assert_allclose(scores[:5, 1] @ conditioning.inverse, expected[:5] @ own_conditioning.inverse, atol=5e-3)
    assert_allclose(scores[5:, 1], expected[5:], atol=5e-3)
