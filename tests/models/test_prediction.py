"""Predictions and average effects."""

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import VARIANTS, make_case
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from statsmodels.tools.numdiff import approx_fprime

from p15models import Network, P15Model, datasets
from p15models.exceptions import DataError


def plain(case, params, which, index):
    i, j = (index.get_level_values(level) for level in (0, 1))
    null, forward, backward, mutual = case.states(params)[:, i, j]
    given = np.where(case.A[j, i] == 1, mutual / (mutual + backward), forward / (forward + null))
    return {
        "edge": forward + mutual,
        "mutual": mutual,
        "conditional": np.where(np.isnan(case.A[j, i]), forward + mutual, given),
        "states": np.column_stack([null, forward, backward, mutual]),
    }[which]


@pytest.mark.parametrize("which", ["edge", "mutual", "conditional", "states"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_predictions_equal_the_plain_tensor(variant, which):
    case = make_case(**VARIANTS[variant])
    res = case.model().fit()
    predicted = res.predict(which=which)
    assert len(predicted) == 2 * len(case.T) and predicted.index.names == ["source", "target"]
    assert_allclose(predicted, plain(case, res.params, which, predicted.index))
    some = predicted.index[[40, 3, 3, 17]]
    assert_allclose(res.predict(list(some), which=which), predicted.loc[some])
    assert_allclose(res.model.predict(res.params, some, which=which), predicted.loc[some])


@pytest.mark.parametrize("which", ["edge", "mutual", "conditional"])
def test_intervals_follow_the_delta_method_on_the_log_odds(which):
    case = make_case(unknown=0.1)
    res = case.model().fit(cov_type="HC0")
    frame = res.get_prediction(which=which).summary_frame(alpha=0.1)
    slope = approx_fprime(res.params.to_numpy(), lambda b: plain(case, b, which, frame.index), centered=True)
    se, p = np.sqrt(np.einsum("mk,kl,ml->m", slope, res.cov_params(), slope)), frame["predicted"]
    assert_allclose(frame["se"], se, rtol=1e-6)
    assert_allclose(frame["ci_upper"], expit(logit(p) + 1.6448536269514722 * se / (p * (1 - p))), rtol=1e-6)
    assert ((frame["ci_lower"] > 0) & (frame["ci_lower"] < p) & (frame["ci_upper"] < 1)).all()


def test_new_nodes_are_predicted_with_the_fitted_transforms():
    firm = datasets.make_firm()
    res = P15Model.from_formula("out ~ center(age); recip ~ same(office)", firm).fit()
    hires = pd.DataFrame({"id": ["new", "newer"], "age": [20, 70], "office": ["moon", "moon"]})
    predicted, (mu, slope, rho, delta) = res.predict(nodes=hires, which="states"), res.params
    assert len(predicted) == 122 * 121
    age = pd.concat([firm.nodes["age"], hires.set_index("id")["age"]]) - firm.nodes["age"].mean()
    for source, target, same in [("new", "newer", 1), ("e005", "new", 0)]:
        there, back = mu + slope * age[source], mu + slope * age[target]
        assert_allclose(
            predicted.loc[source, target], oracles.softmax([0, there, back, there + back + rho + delta * same])
        )
    pair = [("new", "e005")]
    assert_allclose(res.predict(pair, hires, which="conditional"), res.predict(pair, hires))


def test_a_new_pair_needs_its_dyad_values():
    res = make_case().model("edge ~ w").fit()
    new = pd.DataFrame({"x": [0.0]}, index=[99])
    with pytest.raises(DataError, match=r"'w' is missing or infinite for the pair \(99, 3\)"):
        res.predict([(99, 3)], nodes=new)
    dyads = pd.DataFrame({"source": [99, 3], "target": [3, 99], "w": [1.0, -2.0]})
    (mu, slope, rho), states = res.params, res.predict([(99, 3)], new, dyads, "states")
    assert_allclose(states.iloc[0], oracles.softmax([0, mu + slope, mu - 2 * slope, 2 * mu - slope + rho]))


@pytest.mark.parametrize("which", ["edge", "conditional"])
@pytest.mark.parametrize("k", [1, 25, 10**6])
def test_top_edges_are_the_head_of_the_sorted_absent_edges(k, which):
    case = make_case(n=130, unknown=0.05)
    res = case.model().fit()
    predicted = res.predict(which=which)
    absent = predicted[case.A[tuple(predicted.index.get_level_values(level) for level in (0, 1))] == 0]
    pd.testing.assert_series_equal(res.top_edges(k, which), absent.nlargest(k))


def test_effects_equal_those_of_a_logit_without_reciprocity():
    case = make_case()
    res = case.model("out ~ x; in ~ y; edge ~ same(g) + w; recip ~ 0").fit()
    i, j = case.pairs
    logit_fit = sm.Logit(np.r_[case.A[i, j], case.A[j, i]], np.vstack([case.T[:, 1, :5], case.T[:, 2, :5]])).fit(disp=0)
    for dummy in (True, False):
        expected = logit_fit.get_margeff(dummy=dummy)
        assert_allclose(res.get_margeff(dummy=dummy).summary_frame().loc["edge"], expected.summary_frame(), atol=1e-8)


@pytest.mark.parametrize("variant", VARIANTS)
def test_effects_and_their_errors_equal_finite_differences(variant):
    case = make_case(**VARIANTS[variant])
    res = case.model().fit(cov_type="HC0")
    T = np.concatenate([case.T, case.T[:, [0, 2, 1, 3]]])
    # For each column: how a unit of it enters the four states of i -> j, and whether it is a dummy.
    one_way, two_way, mutual = np.array([0, 1, 0, 1]), np.array([0, 1, 1, 2]), np.array([0, 0, 0, 1])
    columns = {1: (one_way, 0), 2: (one_way, 1), 3: (two_way, 1), 4: (one_way, 0), 6: (mutual, 1), 7: (mutual, 0)}

    def effects(params):
        found = []
        for column, (pattern, dummy) in columns.items():
            value = T[:, 3 if column > 5 else 1, column, None]
            ends = (1 - value, -value) if dummy else (1e-4, -1e-4)
            high, low = (oracles.softmax(T @ params + params[column] * end * pattern, axis=1) for end in ends)
            change = (high - low).mean(axis=0) / (1 if dummy else 2e-4)
            found.append([change[1] + change[3], change[3]])
        return np.transpose(found).ravel()

    margeff, slope = res.get_margeff(), approx_fprime(res.params.to_numpy(), effects, 1e-4, centered=True)
    assert_allclose(margeff.margeff, effects(res.params.to_numpy()), atol=1e-9)
    assert_allclose(margeff.margeff_se**2, np.diag(slope @ res.cov_params() @ slope.T), rtol=1e-5)


def test_a_level_is_compared_with_the_reference_level():
    firm = datasets.make_firm()
    res = P15Model.from_formula("out ~ C(office) + age", firm).fit()
    pairs = [("e001", "e002"), ("e007", "e003")]

    def chance(office):
        return res.predict(pairs, firm.nodes.loc[["e001", "e007"]].assign(office=office)).mean()

    assert_allclose(
        res.get_margeff(pairs=pairs).margeff["edge", "out.C(office)[T.west]"], chance("west") - chance("north")
    )


def test_pairs_dropped_for_missing_values_get_no_prediction():
    case = make_case()
    case.w[2, 5] = np.nan
    res = P15Model.from_formula("edge ~ w", Network(case.A, dyads={"w": case.w}), missing="drop").fit()
    assert len(res.predict()) == 30 * 29 - 2
    assert sorted(map(tuple, res.simulate(0).unobserved.to_numpy())) == [(2, 5), (5, 2)]
    with pytest.raises(DataError, match="missing or infinite"):
        res.predict([(5, 2)])


def test_a_sample_of_pairs_gives_nearly_the_average_over_all():
    res = make_case().model().fit()
    assert_allclose(res.get_margeff(pairs=40_000).margeff, res.get_margeff().margeff, rtol=0.03)


def test_misplaced_or_dropped_nodes_point_to_the_nodes_argument():
    case = make_case()
    case.nodes.loc[3, "x"] = np.nan
    res = case.model(missing="drop").fit()
    with pytest.raises(DataError, match="missing='drop' left out.*nodes="):
        res.predict([(3, 4)])
    with pytest.raises(DataError, match="New nodes go in nodes="):
        res.predict(case.nodes[:2])
