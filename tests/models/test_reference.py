"""The paper's data. reference_fits.json comes from R's survival::clogit, by tests/reference/clogit_fits.R."""

import json
from pathlib import Path

import pytest
from cases import TABLE_2
from numpy.testing import assert_allclose
from scipy.special import logit

from p15models import BRModel, P1Model, P15Model

FITS = json.loads(Path(__file__).with_name("reference_fits.json").read_text())


@pytest.mark.filterwarnings("ignore:Estimating two effects")
@pytest.mark.parametrize("name", FITS)
def test_fits_equal_those_of_conditional_logit_in_r(name, request):
    expected = FITS[name]
    network = request.getfixturevalue(expected["data"].split()[-1])
    model = (P1Model if "model" in expected else P15Model).from_formula(expected["formula"], network)
    res = model.fit()
    assert list(res.params.index) == expected["names"]
    for member in ("params", "bse", "llf"):
        assert_allclose(getattr(res, member), expected[member], rtol=0, atol=1e-6)
    if isinstance(model, P1Model):
        return
    for cov_type in ("HC0", "dyadic"):
        assert_allclose(model.fit(cov_type=cov_type).bse, expected[f"bse_{cov_type.lower()}"], rtol=0, atol=1e-6)


def test_br_equals_the_reference_in_closed_form(advice):
    res = BRModel(advice).fit()
    assert res.mle_retvals["iterations"] == 0
    assert_allclose([*res.params, *res.bse], FITS["advice_br"]["params"] + FITS["advice_br"]["bse"], atol=1e-8)


def printed(res):
    return res.conf_int().assign(coef=res.params).drop(["mu", "rho"])[["coef", 0, 1]]


def test_the_lawyers_give_table_2(advice):
    table = [
        [-0.03, -0.04, -0.02],
        [0.05, 0.04, 0.06],
        [1.64, 1.23, 2.04],
        [1.67, 1.25, 2.08],
        [1.32, 0.95, 1.69],
        [0.31, -0.07, 0.68],
        [0.11, -0.23, 0.46],
    ]
    assert_allclose(printed(P15Model.from_formula(TABLE_2, advice).fit()), table, atol=0.01)


def test_trade_gives_table_3(trade):
    table = [
        [-0.12, -0.29, 0.05],
        [1.13, 1.08, 1.17],
        [-1.62, -1.84, -1.41],
        [1.70, 1.06, 2.35],
        [1.67, 1.15, 2.19],
        [0.93, 0.37, 1.49],
        [0.84, 0.17, 1.51],
    ]
    assert_allclose(printed(P15Model.from_formula(FITS["trade_p15"]["formula"], trade).fit()), table, atol=0.01)


def test_the_summary_points_out_the_lawyers_hubs_unless_the_errors_allow_for_them(advice):
    model = P15Model.from_formula(TABLE_2, advice)
    assert model.fit().summary().extra_txt.count('cov_type="dyadic"') == 1
    assert "degrees vary" not in model.fit(cov_type="dyadic").summary().extra_txt


def test_the_lawyers_have_two_infinite_effects(advice):
    effects = P1Model(advice).fit().node_effects
    assert effects.stack()[lambda s: s == -float("inf")].index.tolist() == [(6, "out"), (44, "in")]


def test_a_negative_recip_coefficient_gets_a_reading_if_the_term_still_raises_the_return_of_ties(advice):
    res = P15Model.from_formula("edge ~ same(office); recip ~ same(office)", advice).fit()
    A = advice.to_scipy().toarray()
    office = advice.nodes["office"].to_numpy()
    same = office[:, None] == office
    within, across = (logit(A.T[(A == 1) & pairs].mean()) for pairs in (same, ~same))

    assert res.params["recip.same(office)"] < 0 < within - across
    assert f"plus the recip coefficient: {within - across:.4f} for same(office)" in res.summary().extra_txt
