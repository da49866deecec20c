"""Every model on data that have everything at once, with each thing that follows a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p15models import Network, P1Model, P2Model, P15Model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")

ROOMS = 3
SIZE = 11
WAVES = 3
FORMULA = "edge ~ same(girl) + offset(receiver(x)) + reverse(lag(edge)); recip ~ same(girl)"
RULE = "sender(rank) <= receiver(rank)"
MODELS = [P15Model, P1Model, P2Model]


def tables():
    """Rooms whose ids restart, in waves, with a pupil who joins late and some unknown edges in the last wave."""
    rng = np.random.default_rng(3)
    pupils = pd.DataFrame({"room": np.repeat(list("abc"), SIZE), "id": np.tile(np.arange(1, SIZE + 1), ROOMS)})
    pupils["girl"] = rng.integers(2, size=len(pupils))
    pupils["x"] = rng.normal(0, 0.3, len(pupils))
    pupils["rank"] = pupils["id"] > 8
    pupils["activity"] = rng.normal(0, 0.7, len(pupils))
    nodes = pd.concat([pupils.assign(wave=wave) for wave in range(WAVES)]).iloc[1:]
    pairs = nodes.merge(nodes, on=["room", "wave"], suffixes=("", "_to")).query("id != id_to")
    chance = 1 / (1 + np.exp(0.7 - pairs["activity"] - 0.6 * (pairs["girl"] == pairs["girl_to"])))
    link = np.where(rng.random(len(pairs)) < chance, 1.0, 0.0)
    is_free = (pairs["rank"] == pairs["rank_to"]) & (pairs["wave"] == WAVES - 1)
    link[is_free & (rng.random(len(pairs)) < 0.05)] = np.nan
    edges = pairs[["wave", "room", "id", "id_to"]].set_axis(["wave", "room", "source", "target"], axis=1)
    return edges.assign(link=link), nodes


def model_on(model_class, edges, nodes):
    network = Network(edges, nodes, edge="link", groups="room", waves="wave")
    return model_class.from_formula(FORMULA, network, subset=RULE, missing="drop")


@pytest.fixture(scope="module", params=MODELS)
def res(request):
    return model_on(request.param, *tables()).fit_constrained("edge.same(girl) = 2 * recip.same(girl)")


def test_the_fit_does_not_depend_on_the_order_of_any_table(res):
    edges, nodes = (table.sample(frac=1, random_state=0) for table in tables())
    again = model_on(type(res.model), edges, nodes).fit_constrained((res.constraints.coefs, res.constraints.constants))
    assert_allclose([*again.params, *again.bse, again.llf], [*res.params, *res.bse, res.llf], rtol=1e-4, atol=1e-5)


def test_the_constraint_holds_in_the_estimates_their_errors_and_the_bootstrap(res):
    for values in (res.params, res.bse, res.bootstrap(3, seed=0).params.iloc[0]):
        assert_allclose(values["edge.same(girl)"], 2 * values["recip.same(girl)"])


def test_fixed_edges_keep_their_values_in_predictions_and_simulations(res):
    def downward(frame):
        rows = frame[["wave", "source", "target"]].itertuples(index=False, name=None)
        return {(wave, source, target) for wave, source, target in rows if source[1] > 8 >= target[1]}

    observed = downward(res.model.network.edges)
    assert downward(res.simulate(0).edges) == observed
    predicted = res.predict().rename("chance").reset_index()
    assert downward(predicted.query("chance == 1")) == downward(predicted) & observed
    assert downward(predicted.query("chance == 0")) == downward(predicted) - observed
    assert not downward(res.top_edges(1000).reset_index())


def test_a_saved_fit_gives_the_same_answers(res):
    back = pickle.loads(pickle.dumps(res))
    assert back.summary().as_text() == res.summary().as_text()
    assert_frame_equal(back.get_prediction().summary_frame(), res.get_prediction().summary_frame(), rtol=1e-5)
    assert_frame_equal(back.get_margeff().summary_frame(), res.get_margeff().summary_frame(), rtol=1e-5)
    assert_frame_equal(back.gof(2, seed=0).table, res.gof(2, seed=0).table)
    back.remove_data()
    assert pickle.loads(pickle.dumps(back)).summary().as_text() == res.summary().as_text()


def test_the_constraint_is_tested_with_one_degree_of_freedom(res):
    free = res.model.fit()
    statistic, _, df = free.compare_lr_test(res)
    assert df == 1
    assert_allclose(statistic, free.wald_test("edge.same(girl) = 2 * recip.same(girl)").statistic, rtol=0.1)


def test_a_forecast_covers_the_next_wave_of_every_room(res):
    later = tables()[1].query("wave == 0").assign(wave=WAVES)
    pairs = [(WAVES, ("b", 2), ("b", 3)), (WAVES, ("c", 10), ("c", 11))]
    assert res.predict(pairs, nodes=later).between(0.01, 0.99).all()
