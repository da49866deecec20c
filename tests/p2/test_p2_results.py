"""What p2's results report: effects, intervals, tests, cluster errors, tables and saving."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from p2.p2_cases import model_of, network_of
from p2.p2_oracle import FORMULA, make_dense
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models import P1Model, P2Model, P15Model, datasets
from p15models.estimation.node_effects.p2._random_effects import IN, OUT, RandomEffects
from p15models.exceptions import DataError
from p15models.inference.p2._variances import boundary_pvalue, variance_intervals

BOTH = ("mu", "rho")
NAMES = ["sd.out", "sd.in", "corr"]


@pytest.fixture(scope="module")
def dense():
    return make_dense(8, (10, 12, 9, 11, 12, 10), unknown=0.03)


@pytest.fixture(scope="module")
def res(dense):
    found = model_of(dense, group_effects=BOTH).fit()
    assert not found.on_boundary.any()
    return found


def test_the_effects_are_the_joint_mode_and_their_errors_include_the_parameters(dense, res):
    def effects(params):
        return dense.root(params) @ dense.mode(params)[0]

    root = dense.root(res.params)
    given = root @ np.linalg.inv(dense.mode(res.params)[2]) @ root.T
    steps = 1e-5 * np.linalg.cholesky(res.cov_params()).T
    centre = effects(res.params)
    response = np.array([effects(res.params + step) - centre for step in steps]) / 1e-5
    errors = np.sqrt(given.diagonal() + (response**2).sum(axis=0))

    nodes = res.get_node_effects(bse=True)
    groups = res.get_group_effects(bse=True).sort_index()
    assert_allclose(np.concatenate([nodes["out"], nodes["in"], groups["mu"], groups["rho"]]), centre, atol=1e-7)
    found = np.concatenate([nodes["out_se"], nodes["in_se"], groups["mu_se"], groups["rho_se"]])
    assert_allclose(found, errors, rtol=1e-4)
    assert list(res.group_effects.columns) == ["mu", "rho"]


def test_cov_re_is_the_covariance_of_a_node_s_effects(res):
    out, into, corr = res.params[NAMES]
    expected = pd.DataFrame([[out**2, corr * out * into], [corr * out * into, into**2]], ["out", "in"], ["out", "in"])
    pd.testing.assert_frame_equal(res.cov_re, expected)


def test_only_the_effects_that_exist_are_reported(dense):
    res = model_of(dense, "recip ~ 1", effects="in").fit()
    assert list(res.params.index) == ["mu", "rho", "sd.in"]
    assert list(res.get_node_effects(bse=True)) == ["in", "in_se"]
    assert res.cov_re.shape == (1, 1)
    assert res.group_effects.empty


def test_without_noise_the_intervals_are_those_of_log_sd_and_fisher_s_z():
    sd, corr, n = 0.8, 0.4, 50
    errors = np.array([sd**2 * np.sqrt(2 / n), sd**2 * np.sqrt(2 / n), (1 - corr**2) / np.sqrt(n)])
    ends = variance_intervals(RandomEffects(), np.array([sd, sd, corr]), errors, np.full(3, n), np.full(3, 1.96))
    sides = np.array([-1.96, 1.96])
    assert_allclose(ends[0], sd * np.exp(sides / np.sqrt(2 * n)))
    assert_allclose(ends[2], np.tanh(np.arctanh(corr) + sides / np.sqrt(n)))


@pytest.mark.parametrize("alpha", [1e-9, 0.05, 0.9])
def test_intervals_hold_the_estimate_and_stay_in_range(res, alpha):
    ends = res.conf_int(alpha)
    assert ((ends[0] <= res.params) & (res.params <= ends[1])).all()
    assert (ends.filter(like="sd.", axis=0) >= 0).all(axis=None)
    assert (ends.loc["corr"].abs() <= 1).all()


def test_the_weights_of_the_boundary_test_match_projections_on_the_cone_of_covariances():
    """With equal information in every direction, the statistic is the squared length of a matrix's positive part."""
    noise = np.random.default_rng(0).normal(size=(200_000, 2, 2))
    statistics = (np.maximum(np.linalg.eigvalsh((noise + noise.swapaxes(1, 2)) / 2), 0) ** 2).sum(axis=1)
    for value in (0.5, 2.0, 5.5):
        assert_allclose(boundary_pvalue(value, 3, NAMES, []), (statistics > value).mean(), atol=3e-3)


@pytest.mark.parametrize(
    ("df", "names", "restricted", "weights"),
    [
        (1, ["sd.out"], [], {1: 0.5}),
        (3, ["sd.out"], [], {2: 0.5, 3: 0.5}),
        (2, NAMES, ["sd.out"], {1: 0.5, 2: 0.5}),
        (2, ["sd.group.mu", "sd.group.rho"], [], {1: 0.5, 2: 0.25}),
        (2, NAMES, NAMES, {2: 1.0}),
    ],
)
def test_the_boundary_test_has_the_mixtures_of_self_and_liang(df, names, restricted, weights):
    expected = sum(weight * stats.chi2.sf(3.0, count) for count, weight in weights.items())
    assert_allclose(boundary_pvalue(3.0, df, names, restricted), expected)


def test_the_likelihood_ratio_against_p15_uses_the_boundary_reference(dense):
    large = model_of(dense, effects="out").fit()
    small = P15Model.from_formula(FORMULA, network_of(dense)).fit()
    statistic, pvalue, df = large.compare_lr_test(small)
    assert (statistic, df) == (2 * (large.llf - small.llf), 1)
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)
    assert large.compare_lr_test(small, nrep=4, seed=0)[1] == 1 / 5


def test_p1_is_not_nested_in_p2():
    network = network_of(make_dense(1, (20,)))
    with pytest.raises(DataError, match="not nested"):
        model_of(make_dense(1, (20,))).fit().compare_lr_test(P1Model(network).fit())


def test_wald_tests_cover_the_coefficients_and_warn_of_a_standard_deviation(res):
    assert not set(res.wald_test_terms().table.index) & set(NAMES)
    assert res.tvalues.isna().tolist() == [False] * 7 + [True] * 5
    assert_allclose(res.wald_test("out.x = 0").statistic, res.tvalues["out.x"] ** 2)
    assert_allclose(res.tau["std_err"], res.t_test("2 * mu + rho = 0").sd.item())
    assert 0 < res.t_test("sd.out = sd.in").pvalue < 1
    with pytest.warns(InvalidTestWarning, match="compare_lr_test"):
        res.wald_test("sd.out = 0")


@pytest.mark.filterwarnings("ignore::p15models.exceptions.CovarianceWarning")
def test_cluster_errors_are_the_sandwich_of_the_groups_own_scores(dense, res):
    def score_of_room(room):
        rows = np.flatnonzero(dense.nodes["room"] == room)
        square = np.ix_(rows, rows)
        nodes = dense.nodes.iloc[rows].assign(id=range(len(rows)), room=0)
        part = replace(dense, nodes=nodes, w=dense.w[square], edges=dense.edges[square], fixed=dense.fixed[square])
        centre = part.laplace(res.params)
        return [(part.laplace(res.params + step) - centre) / 1e-6 for step in 1e-6 * np.eye(len(res.params))]

    influence = np.array([score_of_room(room) for room in range(6)]) @ res.cov_params().to_numpy()
    clustered = res.model.fit(cov_type="cluster")
    assert_allclose(clustered.cov_params(), influence.T @ influence, atol=1e-5)
    jackknife = res.model.fit(cov_type="cluster", cov_kwds={"correction": "jackknife"})
    assert jackknife.df_params["out.x"] < 6
    assert "nan" not in jackknife.summary().as_text().lower()


def test_cluster_errors_refuse_nodes_that_change_group():
    with pytest.raises(DataError, match="different groups"):
        model_of(make_dense(0, (6, 6), waves=2, movers=1)).fit(cov_type="cluster")


def test_the_summary_names_the_approximation_and_gives_variances_no_z(res):
    text = res.summary().as_text()
    assert "Laplace" in text
    assert "nan" not in text.lower()
    assert len(next(line for line in text.splitlines() if line.startswith("corr")).split()) == 5


def test_the_p_value_of_a_variance_parameter_is_the_level_at_which_its_interval_reaches_zero(res):
    assert_allclose(res.conf_int(res.pvalues["corr"]).loc["corr"].abs().min(), 0, atol=1e-10)
    level = res.pvalues["sd.in"]
    assert res.conf_int(0.99 * level).loc["sd.in", 0] == 0 < res.conf_int(1.01 * level).loc["sd.in", 0]


def test_the_three_table_makers_print_no_nan_and_no_stars_for_an_uncertain_boundary():
    from maketables import ETable
    from stargazer.stargazer import Stargazer

    fits = [model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit() for model in (P15Model, P2Model)]
    assert fits[1].params["corr"] == -1
    for text in (str(summary_col(fits, stars=True)), Stargazer(fits).render_latex(), ETable(fits).df.to_string()):
        assert "nan" not in text.lower()
        assert re.search(r"2\.2210?\W*\*\*\*", text)
        assert "*" not in next(line for line in text.splitlines() if "-1.000" in line)


def notes_of(res):
    return " ".join(res.summary().as_text().split())


def test_many_node_columns_get_the_advice_to_use_reml(res):
    model = model_of(make_dense(1, (24,)), "out ~ x + y + kind")
    assert "Refit with reml=True" in notes_of(model.fit())
    assert "reml=True" not in notes_of(model.fit(reml=True))
    assert "reml=True" not in notes_of(res)


def test_a_cap_on_the_nominations_is_pointed_out():
    scores = np.random.default_rng(0).random((40, 40)) + np.eye(40)
    five_each = scores <= np.sort(scores)[:, [4]]
    assert "had a cap" in notes_of(P2Model(five_each).fit(approximation="laplace"))


def test_a_saved_fit_is_whole(res):
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.summary().as_text() == res.summary().as_text()
    pd.testing.assert_frame_equal(loaded.get_node_effects(bse=True), res.get_node_effects(bse=True))
    pd.testing.assert_frame_equal(loaded.group_effects, res.group_effects)
    pd.testing.assert_series_equal(loaded.predict(), res.predict())
    assert_allclose(loaded.model.fit().params, res.params)


def test_without_its_data_a_fit_keeps_its_table_and_explains_the_rest(res):
    bare = pickle.loads(pickle.dumps(res))
    bare.remove_data()
    bare = pickle.loads(pickle.dumps(bare))
    pd.testing.assert_frame_equal(bare.conf_int(), res.conf_int())
    pd.testing.assert_frame_equal(bare.cov_re, res.cov_re)
    with pytest.raises(DataError, match="remove_data"):
        bare.get_node_effects()


def test_scores_by_pair_say_what_to_use(res):
    with pytest.raises(NotImplementedError, match="cov_params"):
        res.covjac  # noqa: B018


def test_the_plot_shows_each_node_at_its_effects(res):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    figure = res.plot_node_effects(labels=3)
    points = np.concatenate([collection.get_offsets() for collection in figure.axes[0].collections])
    assert {tuple(row) for row in res.node_effects.to_numpy()} == {tuple(row) for row in points.tolist()}
    pyplot.close(figure)


def test_a_cholesky_factor_in_either_order_keeps_the_covariance():
    effects = RandomEffects()
    root = effects.root(np.array([0.2, 1.5, -0.7]))
    for first in (OUT, IN):
        factor = effects.cholesky(root, first)
        assert_allclose(factor @ factor.T, root @ root.T)
        assert factor[first, OUT + IN - first] == 0
