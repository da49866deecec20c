"""A subclass's own constructor and likelihood are honoured, as in any GenericLikelihoodModel."""

import numpy as np
import oracles
import pytest
from cases import FORMULA, make_case
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import L2

from p15models import BRModel, P1Model, P15Model
from p15models.exceptions import DataError

WEIGHT = 3.0


class ValueOnly(P15Model):
    def loglike(self, params):
        return super().loglike(params) - WEIGHT * np.sum(np.square(params))


class WithDerivatives(ValueOnly):
    def score(self, params):
        return super().score(params) - 2 * WEIGHT * np.asarray(params)

    def hessian(self, params):
        return super().hessian(params) - 2 * WEIGHT * np.eye(len(params))


class ByPair(P15Model):
    def nloglikeobs(self, params):
        return super().nloglikeobs(params) + WEIGHT * np.sum(np.square(params)) / self.nobs


class Mixed(PenalizedMixin, P15Model):
    pass


def ridge_by_brute_force(case):
    def loss(params):
        scores, _ = oracles.derivatives(case.T, case.allowed, params)
        value = oracles.pair_loglikes(case.T, case.allowed, params).sum()
        return WEIGHT * params @ params - value, 2 * WEIGHT * params - scores.sum(axis=0)

    params = minimize(loss, np.zeros(8), jac=True, tol=1e-10).x
    information = oracles.derivatives(case.T, case.allowed, params)[1] + 2 * WEIGHT * np.eye(8)
    return params, np.sqrt(np.linalg.inv(information).diagonal()), -loss(params)[0]


@pytest.mark.parametrize(
    ("model_class", "keywords"),
    [(ValueOnly, {}), (WithDerivatives, {}), (ByPair, {}), (Mixed, {"penal": L2(), "pen_weight": WEIGHT})],
)
def test_a_ridge_penalty_gives_the_ridge_estimates_however_it_is_written(model_class, keywords):
    case = make_case(n=20)
    params, bse, llf = ridge_by_brute_force(case)
    res = model_class.from_formula(FORMULA, case.network, **keywords).fit()
    assert res.converged
    assert_allclose(res.params, params, atol=1e-6)
    assert_allclose(res.bse, bse, rtol=1e-5)
    assert_allclose(res.llf, llf)
    assert f"likelihood of {model_class.__name__}" in res.summary().as_text()


def test_what_assumes_the_packages_likelihood_is_refused_for_another():
    model = WithDerivatives.from_formula(FORMULA, make_case(n=20).network)
    with pytest.raises(DataError, match="likelihood of its own"):
        model.fit(cov_type="dyadic")
    with pytest.raises(DataError, match="likelihood of its own"):
        model.fit().bootstrap(2)
    with pytest.raises(DataError, match="without a penalty"):
        model.fit().compare_lr_test(BRModel(model.network).fit())


def test_an_override_that_changes_nothing_keeps_every_option():
    class Counting(P15Model):
        calls = 0

        def loglike(self, params):
            self.calls += 1
            return super().loglike(params)

    case = make_case()
    counted = Counting.from_formula(FORMULA, case.network).fit(cov_type="HC0")
    assert_allclose(counted.bse, case.model().fit(cov_type="HC0").bse)


@pytest.mark.parametrize("parent", [P15Model, P1Model])
def test_from_formula_runs_the_constructor_with_its_keywords(parent):
    class Tagged(parent):
        def __init__(self, network, tag):
            super().__init__(network)
            self.tag = (tag, network.n_nodes)

    model = Tagged.from_formula("edge ~ same(g)", make_case().network, tag="mine")
    assert model.tag == ("mine", 30)
    assert "edge.same(g)" in model.exog_names


def test_a_penalty_on_p1_moves_its_node_effects_too():
    class Shrunk(P1Model):
        def loglike(self, params):
            return super().loglike(params) - 20 * params[0] ** 2

    network = make_case().network
    res = Shrunk(network).fit()
    assert_allclose(P1Model(network).score(res.params), 40 * res.params, atol=1e-5)
    assert_allclose(res.predict().sum(), network.n_edges)


def test_a_constraint_holds_under_a_subclasses_likelihood():
    model = WithDerivatives.from_formula(FORMULA, make_case(n=20).network)
    res = model.fit_constrained("rho = 1")
    assert res.params["rho"] == pytest.approx(1)
    assert_allclose(np.delete(model.score(res.params), 5), 0, atol=1e-6)
