"""What p1 says and does about its bias, and about tests and predictions that would mislead."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import make_case
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models import BRModel, P1Model, simulate
from p15models.exceptions import DataWarning

DENSE = np.array([-0.6, 0.2, -0.2, 0.0, 0.3, 0.8, 0.5, 0.0])


def classes(count, size, seed=0, same_sex=1.0):
    nodes = pd.DataFrame({"room": np.repeat(np.arange(count), size), "sex": np.arange(count * size) % 2})
    truth = {"mu": -1.5, "edge.same(sex)": same_sex, "rho": 1.0}
    return simulate("edge ~ same(sex)", truth, nodes, groups="room", seed=seed)


@pytest.fixture(scope="module")
def biased():
    model = P1Model.from_formula("edge ~ same(sex)", classes(60, 20))
    with pytest.warns(DataWarning, match=r"biases edge.same\(sex\) by about \+0.1.*penalty='analytic'"):
        return model.fit()


def test_the_summary_gives_the_size_of_the_bias_and_the_penalty_that_removes_it(biased):
    corrected = biased.model.fit(penalty="analytic")
    bias = biased.params - corrected.params
    assert abs(corrected.params - 1).max() < 2 * corrected.bse.min() < abs(biased.params - 1).max()
    text = " ".join(pickle.loads(pickle.dumps(biased)).summary().extra_txt.split())
    assert f"rho by about {bias['rho']:+.2f} ({bias['rho'] / biased.bse['rho']:.1f} standard errors)" in text
    assert "penalty='analytic'" in text
    assert "biases" not in corrected.summary().extra_txt


def test_a_network_with_many_edges_a_node_gets_no_word_on_bias():
    res = P1Model.from_formula("edge ~ w", make_case(n=200, truth=DENSE * [3, 1, 1, 1, 0.3, 1, 0, 0]).network).fit()
    assert "bias" not in res.summary().extra_txt


def test_the_bootstraps_interval_covers_the_truth_that_the_draws_and_the_estimate_miss(biased):
    boot = biased.bootstrap(12, seed=0)
    lower, upper = boot.conf_int().T.to_numpy()
    assert (boot.params > 1).all(axis=None)
    assert ((lower < 1) & (upper > 1)).all()
    assert (upper - lower < 7 * biased.bse).all()
    assert_allclose(pickle.loads(pickle.dumps(boot)).conf_int(), boot.conf_int())


def test_the_bootstrap_of_a_corrected_fit_is_a_t_interval_around_the_estimate_less_the_draws_bias():
    res = P1Model.from_formula("edge ~ same(sex)", classes(4, 20)).fit(penalty="analytic")
    boot = res.bootstrap(5, seed=0)
    expected = stats.t.interval(0.9, 4, 2 * res.params - boot.mean, boot.std * np.sqrt(1.2))
    assert_allclose(boot.conf_int(0.1).T, expected)


@pytest.mark.filterwarnings("ignore:Estimating two effects")
def test_a_tiny_chi_squared_p_value_under_a_true_null_comes_with_a_warning():
    network = classes(200, 15, same_sex=0.0)
    res = P1Model(network).fit()
    with pytest.warns(InvalidTestWarning, match="nrep"):
        assert res.compare_lr_test(BRModel(network).fit())[1] < 1e-8
    with pytest.warns(InvalidTestWarning, match="nrep"):
        assert res.llr_pvalue < 1e-8
    assert "unreliable" in res.summary().as_text()


def test_a_verdict_beyond_doubt_needs_no_warning():
    network = make_case(n=60, truth=np.array([-1, 1, -2, 0, 0, 0.5, 0, 0])).network
    res = P1Model(network).fit()
    expected = stats.chi2.sf(res.llr, 2 * 60 - 2)
    assert_allclose([res.llr_pvalue, res.compare_lr_test(BRModel(network).fit())[1]], expected)
    assert "unreliable" not in res.summary().as_text()


@pytest.mark.filterwarnings("ignore:Estimating two effects")
def test_an_unknown_edge_of_a_node_that_sent_nothing_is_not_predicted_as_impossible():
    case = make_case(truth=DENSE)
    case.A[4] = 0
    case.A[4, 7] = np.nan
    model = P1Model.from_formula("edge ~ w", case.network)
    pairs = [(4, 7), (4, 8), (7, 4)]
    with pytest.warns(DataWarning, match="penalty='firth'"):
        unknown, seen, reverse = model.fit().predict(pairs)
    assert np.isnan(unknown)
    assert seen == 0 < reverse
    assert 0.001 < model.fit(penalty="firth").predict(pairs).iloc[0] < 0.1


@pytest.mark.parametrize("penalty", ["firth", "analytic"])
def test_under_a_penalty_an_average_effect_loses_the_bias_from_the_noise_in_the_effects(penalty):
    """Without reciprocity the effect is beta p (1 - p), whose second derivative is that times 1 - 6 p (1 - p)."""
    case = make_case(truth=DENSE)
    res = P1Model.from_formula("edge ~ w; recip ~ 0", case.network).fit(penalty=penalty)
    out, into = res.node_effects.T.to_numpy()
    beta = res.params["edge.w"]
    p = expit(out[:, None] + into + beta * case.w) * (1 - np.eye(30))
    variance = p * (1 - p)
    noise = 1 / variance.sum(axis=1)[:, None] + 1 / variance.sum(axis=0)
    expected = (beta * variance * (1 - noise * (1 - 6 * variance) / 2)).sum() / (30 * 29)
    assert_allclose(res.get_margeff().margeff["edge", "edge.w"], expected, rtol=1e-6)


def test_the_plot_of_the_effects_shows_each_node():
    pytest.importorskip("matplotlib")
    res = P1Model(make_case(truth=DENSE).network).fit(penalty="firth")
    (axes,) = res.plot_node_effects(labels=[3]).axes
    assert_allclose(np.vstack([points.get_offsets() for points in axes.collections]), res.node_effects)
    assert [text.get_text() for text in axes.texts] == ["3"]
