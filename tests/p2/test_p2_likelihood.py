"""The marginal likelihood and its derivatives, against dense arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from p2.p2_cases import model_of, network_of, params_of
from p2.p2_oracle import FORMULA, make_dense
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from p15models import P15Model
from p15models.estimation.node_effects.p2 import _blocks
from p15models.exceptions import DataError

BOTH = ("mu", "rho")
ROOMS = (3, 7, 1, 14, 6)
CASES = {
    "one network": ({}, {}),
    "unknown edges": ({"unknown": 0.25}, {}),
    "fixed edges": ({"fixed": 0.25}, {}),
    "senders only": ({}, {"effects": "out"}),
    "receivers only": ({"unknown": 0.1}, {"effects": ["in"]}),
    "unequal groups": ({"sizes": ROOMS}, {}),
    "group effects": ({"sizes": ROOMS, "unknown": 0.15, "fixed": 0.15}, {"group_effects": BOTH}),
    "group effects alone": ({"sizes": ROOMS}, {"effects": (), "group_effects": BOTH}),
    "rho alone": ({"sizes": ROOMS}, {"effects": (), "group_effects": "rho"}),
    "waves": ({"sizes": (8,), "waves": 3, "unknown": 0.1}, {}),
    "waves of groups": ({"sizes": (5, 6, 4), "waves": 2, "fixed": 0.1}, {"group_effects": BOTH}),
    "nodes that change group": ({"sizes": (5, 6, 4, 5), "waves": 2, "movers": 1}, {"group_effects": BOTH}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_its_score_are_those_of_the_dense_laplace_approximation(case):
    data, keywords = CASES[case]
    dense = make_dense(1, **data)
    model = model_of(dense, **keywords)
    params = params_of(model)
    assert isinstance(model, GenericLikelihoodModel)
    assert_allclose(model.loglike(params, "laplace"), dense.laplace(params), atol=1e-8)
    for direction in np.random.default_rng(0).normal(size=(2, len(params))) * 1e-5:
        rise = (dense.laplace(params + direction) - dense.laplace(params - direction)) / 2
        assert_allclose(model.score(params, "laplace") @ direction, rise, rtol=1e-5)


def test_the_hessian_is_the_curvature_of_the_likelihood():
    model = model_of(make_dense(2, unknown=0.1), "out ~ x")
    params = params_of(model).to_numpy()
    assert_allclose(model.hessian(params), approx_hess3(params, model.loglike, 1e-3), rtol=1e-3, atol=1e-3)
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-4)


def test_without_variance_the_likelihood_is_that_of_p15():
    dense = make_dense(3, ROOMS, unknown=0.1)
    model = model_of(dense, group_effects=BOTH)
    plain = P15Model.from_formula(FORMULA, network_of(dense))
    params = params_of(model).copy()
    params[["sd.out", "sd.in", "sd.group.mu", "sd.group.rho"]] = 0.0
    coefficients = params[plain.exog_names]
    assert_allclose(model.loglike(params), plain.loglike(coefficients), rtol=1e-13)
    assert_allclose(model.score(params), [*plain.score(coefficients), 0, 0, 0, 0, 0], atol=1e-10)


@pytest.mark.parametrize("corr", [-1.0, 1.0])
def test_the_score_is_the_one_sided_slope_at_a_perfect_correlation(corr):
    dense = make_dense(4)
    model = model_of(dense)
    params = params_of(model).copy()
    params["corr"] = corr
    inside = params.copy()
    inside["corr"] = corr * (1 - 1e-6)
    assert_allclose(model.loglike(params), dense.laplace(params), atol=1e-8)
    assert_allclose(model.score(params)[-1], (dense.laplace(params) - dense.laplace(inside)) / (corr * 1e-6), rtol=1e-4)
    assert np.isfinite(model.hessian(params)).all()


def test_the_likelihood_is_close_to_importance_sampling_on_a_tiny_network():
    dense = make_dense(5, (8,))
    model = model_of(dense)
    exact, error = dense.importance_sampling(params_of(model), 20_000, np.random.default_rng(0))
    assert error < 0.01
    assert abs(model.loglike(params_of(model)) - exact) < 0.25


def test_batches_and_threads_do_not_change_the_likelihood(monkeypatch):
    dense = make_dense(6, ROOMS)
    whole = model_of(dense, group_effects=BOTH)
    expected = whole.score(params_of(whole))
    monkeypatch.setattr(_blocks, "BATCH_PAIRS", 1)
    split = model_of(dense, group_effects=BOTH, n_jobs=2)
    assert_allclose(split.score(params_of(split)), expected, atol=1e-8)


def test_far_out_parameters_have_a_likelihood():
    dense = make_dense(7, (6,))
    model = model_of(dense)
    params = params_of(model).copy()
    params["mu"] = -250.0
    params[["sd.out", "sd.in"]] = 0.3
    assert_allclose(model.loglike(params), dense.laplace(params), rtol=1e-10)


@pytest.mark.parametrize(("name", "value", "message"), [("sd.in", -0.1, "negative"), ("corr", 1.2, "between -1 and 1")])
def test_variance_parameters_out_of_range_are_refused(name, value, message):
    model = model_of(make_dense())
    params = params_of(model).copy()
    params[name] = value
    for call in (model.loglike, model.simulate, lambda start: model.fit(start_params=start)):
        with pytest.raises(DataError, match=message):
            call(params)


def test_the_likelihood_has_no_terms_by_pair():
    model = model_of(make_dense())
    for call in (model.loglikeobs, model.score_obs):
        with pytest.raises(NotImplementedError, match="Use loglike"):
            call(params_of(model))
