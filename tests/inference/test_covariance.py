import warnings

import numpy as np
import oracles
import pytest
from cases import VARIANTS, make_case
from numpy.testing import assert_allclose
from scipy import stats

from p15models import BRModel
from p15models.exceptions import CovarianceWarning


def plain_parts(case, params):
    scores, information = oracles.derivatives(case.T, case.allowed, np.asarray(params))
    i, j = case.pairs
    share_a_node = (i[:, None] == i) | (i[:, None] == j) | (j[:, None] == i) | (j[:, None] == j)
    room = case.nodes["room"].to_numpy()[i]
    linked = {"HC0": np.eye(len(i)), "dyadic": share_a_node, "cluster": room[:, None] == room}
    return np.linalg.inv(information), {name: scores.T @ link @ scores for name, link in linked.items()}


@pytest.mark.parametrize("cov_type", ["HC0", "dyadic", "cluster"])
def test_sandwiches_equal_the_double_sum_over_pairs(cov_type):
    case = make_case(**VARIANTS["groups"])
    res = case.model().fit(cov_type=cov_type)
    bread, meat = plain_parts(case, res.params)
    assert_allclose(res.cov_params(), bread @ meat[cov_type] @ bread, atol=1e-9)
    assert_allclose(res.normalized_cov_params, bread, atol=1e-9)
    assert_allclose(res.wald_test("out.x = 0").statistic, res.params["out.x"] ** 2 / res.cov_params().iloc[1, 1])
    assert_allclose(res.tau["std_err"] ** 2, res.cov_params([2, 0, 0, 0, 0, 1, 0, 0]))
    assert dict(res.summary2().tables[0].iloc[:, :2].to_numpy())["Covariance Type:"] == cov_type


@pytest.mark.parametrize("cov_type", ["HC0", "dyadic", "cluster"])
def test_br_has_the_same_sandwiches(cov_type):
    case = make_case(**VARIANTS["groups"])
    case.T = case.T[:, :, [0, 5]]
    res = BRModel(case.network).fit(cov_type=cov_type)
    bread, meat = plain_parts(case, res.params)
    assert_allclose(res.cov_params(), bread @ meat[cov_type] @ bread, atol=1e-9)


def test_the_cluster_correction_and_t_reference_count_groups():
    model = make_case(**VARIANTS["groups"]).model()
    res = model.fit(cov_type="cluster", cov_kwds={"use_correction": True}, use_t=True)
    assert_allclose(res.bse, model.fit(cov_type="cluster").bse * np.sqrt(20 / 19))
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), 19))
    assert_allclose(res.conf_int()[1], res.params + stats.t.ppf(0.975, 19) * res.bse)
    assert_allclose(res.wald_test("out.x = 0").pvalue, res.pvalues["out.x"])


def test_few_groups_give_a_warning():
    with pytest.warns(CovarianceWarning, match="only 4 groups"):
        make_case(n=60, rooms=4).model().fit(cov_type="cluster")


def test_the_repair_warns_is_positive_definite_and_ignores_units():
    case = make_case(n=20)
    bread, meat = plain_parts(case, case.model().fit().params)
    assert np.linalg.eigvalsh(meat["dyadic"]).min() < 0
    with pytest.warns(CovarianceWarning, match="not positive definite"):
        res = case.model().fit(cov_type="dyadic")
    case.nodes["x"] = 1e6 * case.nodes["x"] + 3e7
    with pytest.warns(CovarianceWarning):
        rescaled = case.model().fit(cov_type="dyadic")
    assert np.linalg.eigvalsh(res.cov_params()).min() > 0
    assert np.linalg.eigvalsh(res.cov_params() - bread @ meat["dyadic"] @ bread).min() > -1e-9
    assert_allclose(rescaled.tvalues[1:], res.tvalues[1:], rtol=1e-7)
    assert "nan" not in res.summary().as_text().lower()


@pytest.mark.parametrize("unknown", [0, 0.1])
def test_the_jackknife_equals_one_newton_step_without_each_node(unknown):
    case = make_case(n=40, unknown=unknown)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = case.model("out ~ x; in ~ y").fit(cov_type="dyadic", cov_kwds={"correction": "jackknife"})
    case.T = case.T[:, :, [0, 1, 2, 5]]
    moves = []
    for node in range(40):
        keep = (case.pairs[0] != node) & (case.pairs[1] != node)
        scores, information = oracles.derivatives(case.T[keep], case.allowed[keep], res.params.to_numpy())
        moves.append(np.linalg.solve(information, scores.sum(axis=0)))
    bread, meat = plain_parts(case, res.params)
    assert_allclose(res.cov_params(), 39 * np.cov(np.transpose(moves), ddof=0) - bread @ meat["HC0"] @ bread, atol=1e-9)
    assert res.df_resid_inference == 39


@pytest.mark.parametrize(("cov_type", "n", "rooms"), [("dyadic", 110, 1), ("cluster", 200, 4), ("cluster", 100, 10)])
def test_the_jackknife_covers_pair_columns_in_blocks_and_in_lists(cov_type, n, rooms):
    case = make_case(n=n, rooms=rooms, unknown=0.05)
    res = case.model().fit(cov_type=cov_type, cov_kwds={"correction": "jackknife"})
    params = res.params.to_numpy()
    scores, information = oracles.derivatives(case.T, case.allowed, params)
    labels = np.arange(n) if cov_type == "dyadic" else case.nodes["room"].to_numpy()
    steps = []
    for label in np.unique(labels):
        own = (labels[case.pairs[0]] == label) | (labels[case.pairs[1]] == label)
        lost = oracles.derivatives(case.T[own], case.allowed[own], params)[1]
        steps.append(np.linalg.solve(information - lost, scores[~own].sum(axis=0)))
    expected = (len(steps) - 1) * np.cov(np.transpose(steps), ddof=0)
    if cov_type == "dyadic":  # each pair was left out twice
        of_pairs = np.linalg.solve(information, scores.T)
        expected -= of_pairs @ of_pairs.T
    assert_allclose(res.cov_params(), expected, atol=1e-9)


def test_threads_give_the_same_jackknife():
    case = make_case(n=60)
    options = {"cov_type": "dyadic", "cov_kwds": {"correction": "jackknife"}}
    fits = [case.model("out ~ x; in ~ y", n_jobs=n_jobs).fit(**options) for n_jobs in (1, 2)]
    assert fits[0].pvalues.equals(fits[1].pvalues)
