"""Results under linear constraints, and the small conventions of statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose

from p15models import P1Model
from p15models.exceptions import DataError


@pytest.fixture(scope="module")
def case():
    return make_case(n=40)


def test_equal_coefficients_are_the_coefficient_of_the_sum(case):
    constrained = case.model("out ~ x; in ~ y").fit_constrained("out.x = in.y", cov_type="HC0")
    summed = case.model("edge ~ I(sender(x) + receiver(y))").fit(cov_type="HC0")
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(constrained, name), getattr(summed, name).iloc[[0, 1, 1, 2]], rtol=1e-7)
    assert_allclose([constrained.llf, constrained.aic, constrained.df_model], [summed.llf, summed.aic, summed.df_model])
    assert_allclose(constrained.get_prediction().summary_frame(), summed.get_prediction().summary_frame(), rtol=1e-7)
    assert constrained.simulate(0).edges.equals(summed.simulate(0).edges)


def test_a_fixed_coefficient_is_an_offset(case):
    model = case.model("out ~ x; in ~ y")
    constrained = pickle.loads(pickle.dumps(model.fit_constrained("out.x = 1")))
    offset = case.model("out ~ offset(x); in ~ y").fit()
    assert constrained.params["out.x"] == 1
    assert constrained.bse["out.x"] == 0
    assert np.isnan(constrained.pvalues["out.x"])
    assert_allclose(constrained.conf_int().drop("out.x"), offset.conf_int())
    assert_allclose([constrained.llnull, constrained.llr_pvalue], [offset.llnull, offset.llr_pvalue])
    assert_allclose(constrained.bootstrap(3, seed=0).params.drop(columns="out.x"), offset.bootstrap(3, seed=0).params)
    assert "nan" not in constrained.summary().as_text().lower().replace("covariance", "")
    assert constrained.constraints.constants.item() == 1


def test_the_model_stays_unconstrained(case):
    model = case.model("out ~ x")
    constrained = model.fit_constrained("rho = 0")
    free = model.fit()
    assert constrained.model is model
    assert free.constraints is None
    statistic, _, df = free.compare_lr_test(constrained)
    assert df == 1
    assert_allclose(statistic, 2 * (free.llf - case.model("out ~ x; recip ~ 0").fit().llf))


def test_contradictory_constraints_are_refused(case):
    with pytest.raises(DataError, match="contradict"):
        case.model().fit_constrained("rho = 1, rho = 2")


def test_an_offset_keyword_points_to_the_formula(case):
    with pytest.raises(TypeError, match=r"offset\(np.log"):
        case.model(offset=case.w)


def test_a_tuple_of_positions_picks_rows_of_the_intervals(case):
    res = case.model().fit()
    assert res.conf_int(cols=(0, 1)).equals(res.conf_int().iloc[:2])


def test_labelled_weights_are_matched_by_name_in_the_covariance(case):
    res = case.model("out ~ x").fit()
    assert_allclose(res.cov_params(r_matrix=pd.Series({"rho": 1.0, "out.x": 0.0, "mu": 0.0})), res.bse["rho"] ** 2)


def test_a_fit_takes_statsmodels_keywords_and_its_own_cov_kwds(case):
    model = case.model("out ~ x")
    res = model.fit(cov_type="HC0", skip_hessian=True)
    assert_allclose(model.fit(cov_type=res.cov_type, cov_kwds=res.cov_kwds).bse, res.bse)
    assert not model.fit(maxiter=0, warn_convergence=False).converged


def test_a_property_that_p1_lacks_answers_hasattr(case):
    assert not hasattr(P1Model(case.network).fit(), "bsejac")
