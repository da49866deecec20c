"""p1 with fixed and unknown edges, waves, offsets and constraints, against enumeration of each pair's states."""

import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from statsmodels.tools.numdiff import approx_fprime

from p15models import Network, P1Model
from p15models.estimation.node_effects.p1 import _known_edges
from p15models.exceptions import CollinearityError, DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:Estimating two effects", "ignore:With .* edges a node")

FORMULA = "edge ~ w; recip ~ same(g)"
CODES = {0: "absent", 1: "present", 9: "unknown", 10: "impossible", 11: "certain"}
STATES = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
KINDS = {"free": (), "unknown": (9,), "impossible": (10,), "certain": (11,), "all kinds": (9, 10, 11)}


@dataclass
class Panel:
    """``codes`` (waves, n, n) holds `CODES`. The oracle's parameters are edge.w, rho, recip.same(g) and 2n dummies."""

    codes: np.ndarray
    w: np.ndarray
    g: np.ndarray

    @classmethod
    def drawn(cls, seed, n, waves=1, kinds=(), share=0.06):
        rng = np.random.default_rng(seed)
        codes = rng.integers(2, size=(waves, n, n))
        for code in kinds:
            codes[rng.random(codes.shape) < share] = code
        codes[:, np.arange(n), np.arange(n)] = 0
        return cls(codes, rng.normal(size=(n, n)), np.arange(n) % 2)

    @property
    def network(self):
        nodes = pd.DataFrame({"g": self.g, "third": np.arange(len(self.g)) % 3})
        if len(self.codes) == 1:
            return Network(self.codes[0], nodes, {"w": self.w}, recode=CODES)
        return Network.from_waves(list(self.codes), nodes, {"w": self.w}, recode=CODES)

    def enumerate(self):
        """For each pair in each wave: its states' statistics, the states that can be, and those that were seen."""
        n = len(self.g)
        statistics, possible, seen = [], [], []
        for codes, (i, j) in itertools.product(self.codes, itertools.combinations(range(n), 2)):
            rows = np.zeros((4, 3 + 2 * n))
            for row, (forward, backward) in zip(rows, STATES):
                row[0] = forward * self.w[i, j] + backward * self.w[j, i]
                row[1] = forward * backward
                row[2] = forward * backward * (self.g[i] == self.g[j])
                row[[3 + i, 3 + n + j]] = forward
                row[[3 + j, 3 + n + i]] = backward
            pair = np.array([codes[i, j], codes[j, i]])
            statistics.append(rows)
            possible.append(((pair < 10) | (pair - 10 == STATES)).all(axis=1))
            seen.append(((pair == 9) | (pair % 10 == STATES)).all(axis=1))
        return Oracle(np.array(statistics), np.array(possible), np.array(seen))


@dataclass
class Oracle:
    T: np.ndarray
    possible: np.ndarray
    seen: np.ndarray

    def loglike(self, theta):
        return (logsumexp(self._logs(theta, self.seen), 1) - logsumexp(self._logs(theta, self.possible), 1)).sum()

    def derivatives(self, theta):
        mean, covariance = self._moments(theta, self.possible)
        seen, lost = self._moments(theta, self.seen)
        return (seen - mean).sum(axis=0), covariance - lost

    def expected_information(self, theta):
        """The variance of the score, over all that could have been seen of each pair."""
        P = softmax(self._logs(theta, self.possible), axis=1)
        centred = self.T - np.einsum("ps,psk->pk", P, self.T)[:, None]
        is_hidden = [self.seen[:, edge == 0].any(axis=1) & self.seen[:, edge == 1].any(axis=1) for edge in STATES.T]
        looks = (STATES * ~np.transpose(is_hidden)[:, None]) @ [1, 2]
        information = 0.0
        for look in range(4):
            weights = P * (looks == look)
            slope = np.einsum("ps,psk->pk", weights, centred)
            information = information + (slope.T / np.maximum(weights.sum(axis=1), 1e-300)) @ slope
        return information

    def maximum(self, origin=None, basis=None):
        """Newton's steps within ``origin + basis @ free``. They follow an infinite effect out to the supremum."""
        basis = np.eye(self.T.shape[2]) if basis is None else basis
        theta = np.zeros(len(basis)) if origin is None else origin
        for _ in range(60):
            score, information = self.derivatives(theta)
            step = basis @ np.linalg.lstsq(basis.T @ information @ basis, score @ basis, rcond=1e-13)[0]
            theta = theta + step / max(1, abs(step).max() / 2)
            if abs(step).max() < 1e-11:
                break
        return theta, basis @ np.linalg.pinv(basis.T @ information @ basis, 1e-10) @ basis.T

    def _logs(self, theta, states):
        return np.where(states, self.T @ theta, -np.inf)

    def _moments(self, theta, states):
        P = softmax(self._logs(theta, states), axis=1)
        mean = np.einsum("ps,psk->pk", P, self.T)
        scaled = (np.sqrt(P)[..., None] * (self.T - mean[:, None])).reshape(-1, len(theta))
        return mean, scaled.T @ scaled


def all_parameters(res):
    return np.concatenate([res.params, res.node_effects.T.to_numpy().ravel()])


def slope_along(function, theta, directions):
    return approx_fprime(np.zeros(directions.shape[1]), lambda free: function(theta + directions @ free), centered=True)


@pytest.mark.parametrize("engine", ["tiles", "series"])
@pytest.mark.parametrize(("n", "waves"), [(18, 1), (10, 3)])
@pytest.mark.parametrize("kinds", KINDS)
def test_the_fit_equals_enumeration_with_every_kind_of_edge(kinds, n, waves, engine):
    panel = Panel.drawn(1, n, waves, KINDS[kinds])
    panel.w = (np.arange(n)[:, None] % 2) * (np.arange(n) % 3)
    formula = "edge ~ I(sender(g) * receiver(third)); recip ~ same(g)"
    res = P1Model.from_formula(formula, panel.network, engine=engine).fit()
    oracle = panel.enumerate()
    theta, covariance = oracle.maximum()
    assert res.engine == engine
    assert_allclose(res.params, theta[:3], atol=1e-7)
    assert_allclose(res.cov_params(), covariance[:3, :3], atol=1e-6)
    assert_allclose(res.aic, 2 * (3 + 2 * n - 1) - 2 * oracle.loglike(theta))
    centring = np.block([[np.eye(n), np.full((n, n), 1 / n)], [np.zeros((n, n)), np.eye(n) - 1 / n]])
    effects = res.get_node_effects(bse=True).T.to_numpy()
    assert_allclose(effects[:2].ravel(), centring @ theta[3:], atol=1e-6)
    assert_allclose(effects[2:].ravel() ** 2, np.diag(centring @ covariance[3:, 3:] @ centring.T), rtol=1e-4)


@pytest.mark.parametrize(("n", "waves"), [(10, 1), (7, 2)])
@pytest.mark.parametrize("kinds", KINDS)
def test_firths_estimate_is_the_top_of_the_enumerated_penalised_likelihood(kinds, n, waves):
    panel = Panel.drawn(2, n, waves, KINDS[kinds])
    res = P1Model.from_formula(FORMULA, panel.network).fit(penalty="firth")
    oracle = panel.enumerate()
    identified = np.eye(3 + 2 * n)[:, :-1]

    def penalised(theta):
        return oracle.loglike(theta) + np.linalg.slogdet(oracle.expected_information(theta)[:-1, :-1])[1] / 2

    assert_allclose(slope_along(penalised, all_parameters(res), identified), 0, atol=1e-5)


def test_the_analytic_correction_comes_close_to_firths_with_waves_and_all_kinds_of_edge():
    model = P1Model.from_formula(FORMULA, Panel.drawn(0, 40, 2, KINDS["all kinds"]).network)
    plain, analytic, firth = (all_parameters(model.fit(penalty=penalty)) for penalty in (None, "analytic", "firth"))
    assert np.linalg.norm(analytic - firth) < 0.1 * np.linalg.norm(plain - firth)


def test_only_free_edges_in_all_waves_together_make_an_effect_infinite():
    panel = Panel.drawn(3, 12, 2)
    panel.codes[:, 0] = 0
    panel.codes[0, 0, 5] = 11  # node 0 sends nothing but a fixed edge
    panel.codes[:, 1, 2:] = panel.codes[:, 1, 0] = 1
    panel.codes[1, 1, 6] = 10  # node 1 sends all that it can
    panel.codes[0, 2] = 0  # node 2 is silent in one wave only
    panel.codes[:, :3, 3] = panel.codes[:, 4:, 3] = 10  # node 3 cannot receive
    res = P1Model.from_formula(FORMULA, panel.network).fit()
    effects = res.node_effects.unstack()
    assert effects[np.isinf(effects)].to_dict() == {("out", 0): -np.inf, ("out", 1): np.inf}
    assert effects.index[effects.isna()].tolist() == [("in", 3)]
    oracle = panel.enumerate()
    theta, _ = oracle.maximum()
    assert_allclose([*res.params, res.llf], [*theta[:3], oracle.loglike(theta)], atol=1e-7)
    assert res.predict().loc[[(0, 0, 5), (1, 0, 5), (1, 1, 6), (0, 1, 6), (0, 4, 3)]].tolist() == [1, 0, 0, 1, 0]


@pytest.mark.parametrize("penalty", [None, "firth"])
def test_offsets_and_constraints_give_the_enumerated_constrained_maximum(penalty):
    panel = Panel.drawn(4, 10, 2, KINDS["all kinds"])
    model = P1Model.from_formula("edge ~ offset(0.3 * w); recip ~ same(g)", panel.network)
    res = model.fit_constrained("rho + 2 * recip.same(g) = 1", penalty=penalty)
    oracle = panel.enumerate()
    basis = np.eye(23)[:, 2:-1]
    basis[1, 0] = -2
    found = np.r_[0.3, all_parameters(res)]

    def objective(theta):
        log_determinant = np.linalg.slogdet(basis.T @ oracle.expected_information(theta) @ basis)[1]
        return oracle.loglike(theta) + (log_determinant / 2 if penalty else 0)

    assert_allclose(res.params @ [1, 2], 1)
    assert_allclose(slope_along(objective, found, basis), 0, atol=1e-5)
    covariance = basis @ np.linalg.inv(basis.T @ oracle.derivatives(found)[1] @ basis) @ basis.T
    assert_allclose(res.cov_params(), covariance[1:3, 1:3], rtol=1e-6)
    assert_allclose(res.aic, 2 * basis.shape[1] - 2 * oracle.loglike(found))


def test_an_offset_and_a_constraint_get_the_same_analytic_correction_and_intervals():
    network = Panel.drawn(5, 24).network
    offset = P1Model.from_formula("edge ~ offset(w + 50); recip ~ same(g)", network).fit(penalty="analytic")
    held = P1Model.from_formula(FORMULA, network).fit_constrained("edge.w = 1", penalty="analytic")
    assert_allclose([offset.params, offset.bse], [held.params[1:], held.bse[1:]], rtol=1e-7)
    assert_allclose(offset.get_prediction().summary_frame(), held.get_prediction().summary_frame(), rtol=1e-6)


@pytest.mark.parametrize("mask", ["classes", "listed", "visited"])
def test_two_mode_data_give_the_rasch_model_with_a_normalisation_for_each_part(mask, monkeypatch):
    """Two sets of people, each with events of its own, and no groups to say so."""
    rng = np.random.default_rng(1)
    nodes = pd.DataFrame({"person": np.arange(44) < 24, "town": np.arange(44) % 2})
    person, town = nodes["person"].to_numpy(), nodes["town"].to_numpy()
    allowed = person[:, None] & ~person & (town[:, None] == town)
    A = rng.integers(2, size=allowed.shape) * allowed
    w = rng.normal(size=allowed.shape)
    subset = "sender(person) & ~receiver(person) & (sender(town) == receiver(town))" if mask == "classes" else "u > 0"
    if mask == "visited":
        monkeypatch.setattr(_known_edges, "_LISTED_EDGES", 0)
    network = Network(A, nodes, {"w": w, "u": (allowed - 0.5) * rng.uniform(1, 2, allowed.shape)})
    res = P1Model.from_formula("edge ~ w; recip ~ 0", network, subset=subset).fit()
    i, j = np.nonzero(allowed)
    logit = sm.Logit(A[i, j], np.column_stack([w[i, j], np.eye(44)[i, :24], np.eye(44)[j, 26:]])).fit(disp=0)
    assert_allclose([*res.params, *res.bse, res.aic], [logit.params[0], logit.bse[0], logit.aic], rtol=1e-7)
    assert_allclose(res.node_effects["in"].groupby(town).mean(), 0, atol=1e-12)
    assert res.node_effects["out"].isna().tolist() == (~person).tolist()
    assert_allclose(res.predict(list(zip(i, j))), logit.predict(), rtol=1e-7)
    with pytest.raises(CollinearityError, match="no reciprocity to estimate"):
        P1Model.from_formula("edge ~ w", network, subset=subset).fit()


@pytest.fixture(scope="module")
def school():
    """Three waves of two classes. Node 0 changes class, 1 joins late, 2 misses one survey, and x changes."""
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame(itertools.product([1, 2, 3], range(28)), columns=["year", "id"])
    nodes = nodes.assign(room=nodes["id"] // 14, x=rng.normal(size=len(nodes))).drop(1)
    nodes.loc[(nodes["id"] == 0) & (nodes["year"] == 3), "room"] = 1
    pairs = nodes.merge(nodes, on=["year", "room"]).query("id_x != id_y")
    pairs = pairs.rename(columns={"id_x": "source", "id_y": "target"}).assign(tie=rng.random(len(pairs)) < 0.4)
    pairs = pairs.query("source != 2 or year != 2")
    edges = pairs.loc[pairs["tie"], ["source", "target", "year"]]
    return Network(edges, nodes, waves="year", groups="room", unobserved={2: [2]}), pairs


def logit_with_dummies(rows, columns):
    dummies = np.column_stack([np.eye(28)[rows["source"]], np.eye(28)[rows["target"], 1:]])
    return sm.Logit(rows["tie"].to_numpy(float), np.column_stack([*columns, dummies])).fit(disp=0)


def test_what_changes_between_waves_is_identified_beside_the_effects(school):
    network, pairs = school
    res = P1Model.from_formula("out ~ x; in ~ x; edge ~ C(wave); recip ~ 0", network).fit()
    logit = logit_with_dummies(pairs, [pairs["x_x"], pairs["x_y"], pairs["year"] == 2, pairs["year"] == 3])
    assert_allclose([*res.params, *res.bse, res.aic], [*logit.params[:4], *logit.bse[:4], logit.aic], rtol=1e-6)
    assert res.node_effects.index.tolist() == network.nodes.index.get_level_values("id").unique().tolist()
    frame = res.get_prediction(pairs[["source", "target", "year"]]).summary_frame()
    assert_allclose(frame[["predicted", "se"]], logit.get_prediction().summary_frame()[["predicted", "se"]], rtol=1e-5)


def test_a_covariate_that_never_changes_is_absorbed_in_a_panel_too():
    with pytest.raises(CollinearityError, match="out.g is not identified.*not between waves"):
        P1Model.from_formula("out ~ g", Panel.drawn(0, 10, 2).network).fit()


@pytest.mark.parametrize(("transition", "before"), [("formation", 0), ("persistence", 1)])
def test_a_transition_is_a_logit_on_the_edges_that_could_change(transition, before):
    panel = Panel.drawn(0, 14, 4)
    res = P1Model.from_formula("edge ~ w; recip ~ 0", panel.network, transition=transition).fit()
    wave, i, j = np.nonzero((panel.codes[:-1] == before) & ~np.eye(14, dtype=bool))
    columns = np.column_stack([panel.w[i, j], np.eye(14)[i], np.eye(14)[j, 1:]])
    logit = sm.Logit(panel.codes[wave + 1, i, j], columns).fit(disp=0)
    assert_allclose([*res.params, *res.bse, res.aic], [logit.params[0], logit.bse[0], logit.aic], rtol=1e-7)
    assert len(res.bootstrap(3, seed=0).params) == 3


def test_a_forecast_uses_each_nodes_effects_and_the_last_wave():
    panel = Panel.drawn(0, 12, 3)
    panel.codes[:, 0] = 0
    with pytest.warns(DataWarning, match="earlier edges are biased downwards"):
        res = P1Model.from_formula("edge ~ lag(edge); recip ~ 0", panel.network).fit()
    following = pd.DataFrame({"wave": 3, "id": [7, 3, 0], "g": 0, "third": 0})
    with pytest.warns(DataWarning, match="NaN"):
        forecast = res.predict([(3, 7, 3), (3, 0, 3), (3, 3, 0)], nodes=following)
    effects = res.node_effects
    odds = effects.loc[7, "out"] + effects.loc[3, "in"] + res.params.iloc[0] * panel.codes[2, 7, 3]
    assert_allclose(forecast.iloc[0], 1 / (1 + np.exp(-odds)))
    assert forecast.isna().tolist() == [False, True, False]
    with pytest.raises(DataError, match="new node 99"):
        res.predict([(3, 7, 99)], nodes=following.assign(id=[7, 3, 99]))
    assert 0 not in res.simulate(0).edges["source"].tolist()


def test_a_panel_fit_is_the_same_after_saving_and_leaves_a_non_respondent_unknown_in_its_draws():
    panel = Panel.drawn(0, 12, 2, KINDS["all kinds"])
    panel.codes[:, 0, 1:] = 9
    res = P1Model.from_formula("edge ~ lag(w) + offset(w); recip ~ 0", panel.network).fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.get_node_effects(bse=True), res.get_node_effects(bse=True))
    assert res.node_effects["out"].isna().tolist() == [True] + 11 * [False]
    assert np.isnan(P1Model.from_formula("recip ~ 0", loaded.simulate(0)).fit().node_effects.loc[0, "out"])


def test_copies_of_a_wave_leave_the_estimates_and_the_clustered_errors_as_they_are():
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"room": np.arange(240) // 12, "g": np.arange(240) % 2})
    A = (rng.random((240, 240)) < 0.4) & np.equal.outer(*[nodes["room"].to_numpy()] * 2) & ~np.eye(240, dtype=bool)
    networks = [Network(A, nodes, groups="room"), Network.from_waves([A, A, A], nodes, groups="room")]
    one, three = (P1Model.from_formula("edge ~ same(g)", network).fit(cov_type="cluster") for network in networks)
    assert_allclose([three.params, three.bse], [one.params, one.bse], rtol=1e-7)
    assert_allclose(three.llf, 3 * one.llf)
