"""Fits with fixed edges, offsets and constraints, against brute force and against statsmodels' logit."""

from dataclasses import dataclass, replace

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize
from scipy.special import logsumexp, softmax
from statsmodels.tools.numdiff import approx_fprime

from p15models import P15Model
from p15models.estimation._maximum_likelihood import Settings, estimate
from p15models.estimation._null_model import null_fit
from p15models.exceptions import CollinearityError, DataError, SeparationError
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.pairs._design import Design, PairTerm
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import DenseTable, Match
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace

NAMES = ["mu", "out.1", "in.1", "edge.1", "rho", "recip.1"]
TRUTH = np.array([-1.0, 0.5, -0.4, 0.6, 1.0, 0.5])


@dataclass
class Problem:
    """A sender's x, a receiver's y, and a shared team in both pair equations. NaN in A is unknown."""

    x: np.ndarray
    y: np.ndarray
    team: np.ndarray
    A: np.ndarray
    is_fixed: np.ndarray
    has_recip: bool = True

    @classmethod
    def draw(cls, seed=0, n=24, fixed=0.0, unknown=0.0, has_recip=True):
        rng = np.random.default_rng(seed)
        off_diagonal = ~np.eye(n, dtype=bool)
        is_fixed = (rng.random((n, n)) < fixed) & off_diagonal
        problem = cls(rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n), None, is_fixed)
        A = oracles.draw(problem.T, TRUTH, n, rng)
        A[(rng.random((n, n)) < unknown) & off_diagonal & ~is_fixed] = np.nan
        return replace(problem, A=A, has_recip=has_recip)

    @property
    def T(self):
        same = (self.team[:, None] == self.team)[:, :, None]
        return oracles.state_tensor(self.x[:, None], self.y[:, None], same, same)[:, :, : 6 if self.has_recip else 4]

    @property
    def possible(self):
        return oracles.allowed_states(np.where(self.is_fixed, self.A, np.nan))

    def loglike(self, params):
        logs = np.where(self.possible, self.T @ params, -np.inf)
        return (logsumexp(logs, axis=1, b=oracles.allowed_states(self.A)) - logsumexp(logs, axis=1)).sum()

    def information(self, params):
        """The expected information of what is seen of each pair."""
        T = self.T
        P = softmax(np.where(self.possible, T @ params, -np.inf), axis=1)
        centred = T - np.einsum("ps,psk->pk", P, T)[:, None]
        i, j = np.triu_indices(len(self.A), 1)
        seen_as = np.outer(~np.isnan(self.A[i, j]), [0, 1, 0, 1]) + np.outer(~np.isnan(self.A[j, i]), [0, 0, 2, 2])
        total = 0.0
        for outcome in range(4):
            weights = P * (seen_as == outcome)
            slope = np.einsum("ps,psk->pk", weights, centred)
            total += (slope.T / np.maximum(weights.sum(axis=1), 1e-300)) @ slope
        return total

    def prepare(self, stated=None, offsets=(), engine="auto"):
        n = len(self.A)
        observed = Observed.from_edges(n, *np.nonzero(self.A == 1), unknown=np.nonzero(np.isnan(self.A)))
        fixed = None
        if self.is_fixed.any():
            fixed = FixedEdges.listed(n, np.nonzero(self.is_fixed), np.nonzero(self.is_fixed & (self.A == 1)))
        same = [PairTerm("team", (Match(self.team),))]
        recip = same if self.has_recip else []
        unnamed = ParameterLayout.unnamed(1, 1, 1, len(recip), self.has_recip).parameters
        layout = ParameterLayout(tuple(p._replace(role="offset") if p.name in offsets else p for p in unnamed))
        space = PairSpace(n).without(observed.unknown.keys)
        design = Design.from_columns(space, [self.x], [self.y], same, recip, layout=layout, fixed=fixed)
        prepared = PreparedDesign(design, engine, stated=stated)
        return prepared, ObservedPairs(prepared.design, observed)

    def fit(self, stated=None, offsets=(), engine="auto", **settings):
        """Coefficients, their covariance and the log-likelihood."""
        prepared, observed_pairs = self.prepare(stated, offsets, engine)
        optimum = estimate(prepared, observed_pairs, NAMES, Settings(**settings))
        assert optimum.converged
        factor = prepared.conditioning.basis @ optimum.factor
        return prepared.conditioning.basis @ optimum.theta, factor @ factor.T, optimum.loglike

    def as_logit(self):
        i, j = np.nonzero(~np.eye(len(self.A), dtype=bool) & ~self.is_fixed & ~np.isnan(self.A))
        return self.A[i, j], np.column_stack([np.ones(len(i)), self.x[i], self.y[j], self.team[i] == self.team[j]])


def rows(*equations):
    """(R, q) from rows whose last entry is the right-hand side."""
    table = np.array(equations, float)
    return table[:, :-1], table[:, -1]


TIED = rows([0, 1, 1, 0, 0, 0, 0.2], [0, 0, 0, 0, 1, 0, 1.0])  # out.1 + in.1 = 0.2, rho = 1


@pytest.mark.parametrize("engine", ["tiles", "series"])
@pytest.mark.parametrize("penalty", [None, "firth"])
@pytest.mark.parametrize("stated", [None, TIED])
@pytest.mark.parametrize(("fixed", "unknown"), [(0.0, 0.0), (0.4, 0.0), (0.0, 0.2), (0.3, 0.2)])
def test_the_estimate_is_the_top_of_the_enumerated_likelihood(fixed, unknown, stated, penalty, engine):
    problem = Problem.draw(n=14, fixed=fixed, unknown=unknown)
    free = np.eye(6) if stated is None else null_space(stated[0])

    def objective(params):
        if penalty is None:
            return problem.loglike(params)
        return problem.loglike(params) + np.linalg.slogdet(free.T @ problem.information(params) @ free)[1] / 2

    params, _, loglike = problem.fit(stated, engine=engine, penalty=penalty)

    assert_allclose(approx_fprime(params, objective, centered=True) @ free, 0, atol=1e-6)
    assert_allclose(loglike, problem.loglike(params))
    if stated is not None:
        assert_allclose(stated[0] @ params, stated[1])


@pytest.mark.parametrize("method", ["newton", "bfgs", "lbfgs", "ncg", "cg", "nm", "powell"])
def test_without_reciprocity_an_offset_and_a_constraint_give_statsmodels_logit(method):
    problem = Problem.draw(fixed=0.3, unknown=0.1, has_recip=False)
    edges, X = problem.as_logit()
    stated = rows([0, 1, 2, 0.5])  # in.1 + 2 edge.1 = 0.5, among the three that are reported
    glm = sm.GLM(edges, X[:, [0, 2, 3]], sm.families.Binomial(), offset=X[:, 1])
    expected = glm.fit_constrained(stated, tol=1e-13)

    params, covariance, loglike = problem.fit(stated, offsets=["out.1"], method=method)

    assert_allclose(params, np.insert(expected.params, 1, 1.0), atol=1e-8)
    assert_allclose(np.sqrt(np.diag(covariance)), np.insert(expected.bse, 1, 0.0), atol=1e-7)
    assert_allclose(loglike, expected.llf)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (500, 1), (-1e6, 1), (0, 6)])
def test_an_offset_of_any_origin_gives_the_logits_fit_and_null(shift, scale):
    problem = Problem.draw(has_recip=False)
    problem.x *= scale
    edges, X = problem.as_logit()
    expected = sm.GLM(edges, X[:, [0, 2, 3]], sm.families.Binomial(), offset=X[:, 1]).fit(tol=1e-13)
    null = sm.GLM(edges, X[:, 0], sm.families.Binomial(), offset=X[:, 1]).fit(tol=1e-13)
    problem.x += shift

    params, _, _ = problem.fit(offsets=["out.1"])

    assert_allclose(params[[0, 2, 3]] + [shift, 0, 0], expected.params, atol=1e-7)
    assert_allclose(null_fit(*problem.prepare(offsets=["out.1"])), [null.llf, 1])


def test_a_huge_negative_offset_acts_as_edges_that_are_fixed_absent():
    problem = Problem.draw()
    silent = np.arange(24) < 5
    problem.A[silent] = 0
    with_offset = replace(problem, x=-1000.0 * silent).fit(offsets=["out.1"])
    with_fixed = replace(problem, x=0 * problem.x, is_fixed=silent[:, None] & ~np.eye(24, dtype=bool))
    assert_allclose(with_offset[0], with_fixed.fit(offsets=["out.1"])[0], atol=1e-8)


@pytest.mark.parametrize("settings", [{}, {"penalty": "firth"}, {"method": "bfgs"}, {"start": np.ones(6)}])
def test_with_no_free_parameter_the_fit_is_the_stated_point(settings):
    problem = Problem.draw(fixed=0.2, unknown=0.1)
    params, covariance, loglike = problem.fit((np.eye(6), TRUTH), **settings)
    assert_allclose(params, TRUTH)
    assert not covariance.any()
    assert_allclose(loglike, problem.loglike(TRUTH))
    assert_allclose(null_fit(*problem.prepare((np.eye(6), TRUTH))), [loglike, 0])


def test_constraints_may_repeat_but_not_contradict_each_other():
    problem = Problem.draw()
    once = problem.fit(rows([0, 1, -1, 0, 0, 0, 1]))[0]
    assert_allclose(problem.fit(rows([0, 1, -1, 0, 0, 0, 1], [0, -2, 2, 0, 0, 0, -2], [0] * 7))[0], once)
    for contradiction in ([0, 1, -1, 0, 0, 0, 2], [0, 0, 0, 0, 0, 0, 1]):
        with pytest.raises(DataError, match="contradict"):
            problem.fit(rows([0, 1, -1, 0, 0, 0, 1], contradiction))


@pytest.mark.parametrize(("fixed", "unknown"), [(0.0, 0.0), (0.4, 0.0), (0.3, 0.2)])
@pytest.mark.parametrize(
    ("stated", "pinned", "free"),
    [
        (None, [0, 0, 0, 0, 0, 0], [0, 4]),
        (rows([0, 1, -1, 0, 0, 0, 0]), [0, 0, 0, 0, 0, 0], [0, 4]),
        (rows([0, 0, 0, 0, 1, 1, 2]), [0, 0, 0, 0, 2, 0], [0]),
        (TIED, [0, 0.1, 0.1, 0, 1, 0], [0]),
    ],
)
def test_the_null_model_has_slopes_as_near_to_zero_as_the_constraints_allow(stated, pinned, free, fixed, unknown):
    problem = Problem.draw(fixed=fixed, unknown=unknown)
    best = minimize(lambda values: -problem.loglike(pinned + values @ np.eye(6)[free]), np.zeros(len(free)))
    assert_allclose(null_fit(*problem.prepare(stated)), [-best.fun, len(free)], rtol=1e-9)


def test_two_spellings_of_one_model_have_the_same_null():
    problem = Problem.draw(fixed=0.2)
    as_offset = null_fit(*problem.prepare(offsets=["recip.1"]))
    assert_allclose(null_fit(*problem.prepare(rows([0, 0, 0, 0, 0, 1, 1]))), as_offset)
    without_recip = null_fit(*replace(problem, has_recip=False).prepare())
    assert_allclose(null_fit(*problem.prepare((np.eye(6)[4:], np.zeros(2)))), without_recip)


@pytest.mark.parametrize("fixed", [0.0, 0.3])
def test_levels_that_stand_in_for_rho_have_the_null_with_rho(fixed):
    problem = Problem.draw(fixed=fixed)
    prepared, observed_pairs = problem.prepare()
    same = 1.0 * (problem.team[:, None] == problem.team)

    def null_with(*matrices):
        recip = [PairTerm("level", (DenseTable(matrix),)) for matrix in matrices]
        other = PreparedDesign(
            Design.from_columns(prepared.raw.space, recip=recip, has_rho=False, fixed=prepared.raw.fixed)
        )
        return null_fit(other, ObservedPairs(other.design, observed_pairs.observed))

    assert_allclose(null_with(same, 3 * (1 - same)), null_fit(prepared, observed_pairs))
    assert_allclose(null_with(same), null_fit(*replace(problem, has_recip=False).prepare()))


def test_the_null_likelihood_is_finite_where_its_estimate_is_not():
    problem = Problem.draw(fixed=0.3)
    problem.A = np.triu(problem.A)
    nearly_there, _ = null_fit(*problem.prepare(rows([0, 0, 0, 0, 1, 0, -50])))
    assert_allclose(null_fit(*problem.prepare()), [nearly_there, 2])


def test_the_verdict_on_existence_equals_a_linear_programs_under_fixed_edges_and_constraints():
    verdicts = []
    for seed in range(150):
        problem = Problem.draw(seed, n=5 + seed % 6, fixed=[0.0, 0.3, 0.6][seed % 3])
        stated = [TIED, None, rows([1, 0, 0, -1, 0, 0, -1.5]), None][seed % 4]
        free = np.eye(6) if stated is None else null_space(stated[0])
        gaps = (problem.T[oracles.allowed_states(problem.A)][:, None] - problem.T)[problem.possible]
        if np.linalg.matrix_rank(gaps @ free, 1e-9) < free.shape[1]:
            continue
        program = linprog(-(gaps @ free).sum(axis=0), -gaps @ free, np.zeros(len(gaps)), bounds=(-1, 1))
        verdicts.append(-program.fun > 1e-7)
        if not verdicts[-1]:
            problem.fit(stated)
            continue
        with pytest.raises(SeparationError) as caught:
            problem.fit(stated)
        direction = np.array([caught.value.direction.get(name, 0.0) for name in NAMES])
        assert (gaps @ direction > -1e-6).all() and (gaps @ direction).max() > 1e-3, seed
        assert_allclose(free @ free.T @ direction, direction, atol=1e-6)
    assert 40 < sum(verdicts) < len(verdicts) - 40


def test_a_pair_with_one_edge_fixed_and_the_other_unknown_does_not_hide_separation():
    problem = Problem.draw(fixed=0.2)
    problem.x = 1.0 * (np.arange(24) < 3)
    problem.A[:3] = 0
    problem.A[problem.is_fixed.T & ~problem.is_fixed] = np.nan
    with pytest.raises(SeparationError, match="does not exist, because") as caught:
        problem.fit()
    assert caught.value.direction == {"out.1": -1}


def two_mode(has_recip):
    problem = Problem.draw(has_recip=has_recip)
    is_person = np.arange(24) < 10
    problem.is_fixed = ~np.outer(is_person, ~is_person) & ~np.eye(24, dtype=bool)
    problem.A[problem.is_fixed] = 0
    return problem


@pytest.mark.parametrize("penalty", [None, "firth"])
def test_two_mode_data_are_told_that_they_have_no_reciprocity(penalty):
    with pytest.raises(CollinearityError, match="no reciprocity to estimate.*two-mode.*'recip ~ 0'"):
        two_mode(has_recip=True).fit(penalty=penalty)


def test_two_mode_data_without_reciprocity_are_a_logit_on_their_cells():
    problem = two_mode(has_recip=False)
    expected = sm.Logit(*problem.as_logit()).fit(disp=False).params
    assert_allclose(problem.fit()[0], expected, atol=1e-9)
    assert_allclose(two_mode(has_recip=True).fit((np.eye(6)[4:], np.ones(2)))[0][:4], expected, atol=1e-9)


def test_two_mode_data_without_a_subset_are_pointed_to_one():
    problem = two_mode(has_recip=True)
    problem.is_fixed[:] = False
    with pytest.raises(SeparationError, match="no mutual pairs.*two-mode data.*subset="):
        problem.fit()


def test_nothing_can_be_fitted_if_every_edge_is_fixed():
    with pytest.raises(DataError, match="Every known edge is fixed"):
        Problem.draw(fixed=1.0).fit()


def test_a_term_that_varies_on_fixed_edges_only_is_constant():
    problem = two_mode(has_recip=False)
    problem.x[:10] = 2.0
    with pytest.raises(CollinearityError, match="out.1 is constant on the edges that are not fixed: it is 2 "):
        problem.fit()


def test_a_constraint_identifies_terms_that_are_collinear_without_it():
    problem = Problem.draw()
    problem.x[:] = 3.0
    assert_allclose(problem.fit(rows([1, 0, 0, 0, 0, 0, 0]))[0][1] * 3, problem.fit(rows([0, 1, 0, 0, 0, 0, 0]))[0][0])
    with pytest.raises(CollinearityError, match="out.1 is constant"):
        problem.fit(rows([0, 0, 1, -1, 0, 0, 0]))


def test_a_large_two_mode_fit_with_an_offset_keeps_the_series_and_equals_the_grouped_logit():
    n = 30_000
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"person": np.arange(n) < 27_000, "x": rng.integers(2, size=n), "z": rng.integers(3, size=n)})
    options = {"subset": "sender(person) & ~receiver(person)"}
    formula = "out ~ x; in ~ offset(z); recip ~ 0"
    network = P15Model.from_formula(formula, [(0, n - 1)], nodes, **options).simulate([-8.5, 0.5], seed=rng)
    x = np.repeat([0, 1], 3)
    z = np.tile([0, 1, 2], 2)
    cells = np.bincount(nodes["x"][nodes["person"]])[x] * np.bincount(nodes["z"][~nodes["person"]])[z]
    source, target = network.edges[["source", "target"]].to_numpy().T
    edges = np.bincount(3 * nodes["x"].to_numpy()[source] + nodes["z"].to_numpy()[target])

    def grouped_logit(X):
        fit = sm.GLM(np.column_stack([edges, cells - edges]), X, sm.families.Binomial(), offset=z).fit(tol=1e-13)
        return fit.params, edges @ np.log(fit.mu) + (cells - edges) @ np.log1p(-fit.mu)

    params, loglike = grouped_logit(sm.add_constant(x))
    res = P15Model.from_formula(formula, network, **options).fit()

    assert res.engine == "series"
    assert res.nobs == cells.sum()
    assert_allclose(res.params, params, atol=1e-8)
    assert_allclose([res.llf, res.llnull], [loglike, grouped_logit(np.ones(6))[1]], rtol=1e-11)
