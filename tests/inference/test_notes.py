"""The notes of a summary are true, few and in order."""

import pickle

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import TABLE_2, make_case
from numpy.testing import assert_allclose
from scipy import stats

from p15models import BRModel, Network, P15Model, simulate
from p15models.inference.notes import Note, Rank, _missing_terms, arrange

USUAL = ("Standard errors a", "tau = ", "eff. n is")


def findings(results):
    return [note for note in results.summary().extra_txt.split("\n") if not note.startswith(USUAL)]


def score_tests(results):
    estimator = results._results._estimator
    prepared = estimator.prepared
    theta = estimator.theta(results.params.to_numpy())
    return _missing_terms.edge_score_tests(prepared, estimator.observed_pairs, theta, prepared.constraints.basis)


def rooms(count, size, sd, seed=0):
    room = np.repeat(np.arange(count), size)
    rng = np.random.default_rng(seed)
    nodes = pd.DataFrame({"room": room, "z": room % 2, "u": rng.normal(0, sd, count)[room]})
    return simulate("out ~ u", [-1.8, 1, 1], nodes.assign(x=rng.normal(size=len(room))), groups="room", seed=seed)


def test_notes_come_by_rank_with_only_the_first_advice():
    notes = [Note(Rank.FEW_DF, "c.", "Do c."), Note(Rank.ERRORS, "b.", "Do b."), Note(Rank.NO_TEST, "a.")]
    assert arrange(notes) == ["a.", "b. Do b.", "c."]


@pytest.mark.parametrize("cov_type", ["nonrobust", "dyadic"])
def test_a_healthy_fit_has_no_note(cov_type):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(size=200), "y": rng.normal(size=200)})
    formula = "out ~ x; in ~ y; recip ~ absdiff(x)"
    network = simulate(formula, [-3.2, 0.3, -0.3, 2.0, -0.2], nodes, seed=0)
    assert findings(P15Model.from_formula(formula, network).fit(cov_type=cov_type)) == []


def test_the_hub_note_offers_dyadic_errors_and_p2(advice):
    hubs, missing = findings(P15Model.from_formula(TABLE_2, advice).fit())[:2]
    assert 'cov_type="dyadic"' in hubs and "P2Model" in hubs
    assert "edge equation lacks" in missing and "both equations" not in missing


def test_a_class_level_variable_gets_the_advice_of_cluster_errors_until_it_is_followed():
    model = P15Model.from_formula("out ~ z + x", rooms(40, 20, sd=0.5))
    (plain,) = findings(model.fit())
    (dyadic,) = findings(model.fit(cov_type="dyadic"))
    assert 'cov_type="cluster"' in plain and "dyadic" not in plain
    assert 'cov_type="cluster"' in dyadic and "differ in out.z. " in dyadic
    assert findings(model.fit(cov_type="cluster", cov_kwds={"correction": "jackknife"})) == []


@pytest.mark.parametrize(("formula", "advised"), [("out ~ x", "dyadic"), ("recip ~ both(z)", "cluster")])
def test_with_few_groups_only_a_class_level_variable_calls_for_cluster_errors(formula, advised):
    notes = findings(P15Model.from_formula(formula, rooms(6, 40, sd=0.6)).fit())
    assert f'cov_type="{advised}"' in notes[0]


def test_groups_that_differ_too_little_to_show_in_the_degrees_are_noted():
    (note,) = findings(P15Model.from_formula("out ~ z", rooms(40, 40, sd=0.1)).fit())
    assert "groups' densities vary" in note and 'cov_type="cluster"' in note
    assert findings(P15Model.from_formula("out ~ z", rooms(40, 40, sd=0.0)).fit()) == []


def test_twenty_five_small_groups_need_no_warning():
    assert findings(BRModel(rooms(25, 12, sd=0.0)).fit(cov_type="cluster")) == []


def test_few_null_pairs_limit_what_is_known_in_a_dense_network():
    i, j = np.triu_indices(60, 1)
    order = np.random.default_rng(0).permutation(len(i))
    A = np.zeros((60, 60))
    A[i[order[8:]], j[order[8:]]] = 1
    A[j[order[226:]], i[order[226:]]] = 1
    res = BRModel(A).fit()
    assert res.effective_nobs.tolist() == [8, 8]
    assert "inform mu (8), rho (8)" in findings(res)[0]


def test_a_thin_level_is_noted_whether_or_not_it_is_the_reference():
    nodes = pd.DataFrame({"c": ["a", "a", *"bc" * 59]})
    network = simulate("recip ~ 1", [-4, 3], nodes, seed=3)
    edges = int(network.to_scipy().toarray()[:2].sum())
    as_reference = P15Model.from_formula("out ~ C(c)", network).fit()
    as_level = P15Model.from_formula("out ~ C(c, Treatment('b'))", network).fit()
    assert as_reference.effective_nobs.tolist()[:3] == [edges] * 3
    assert (as_level.effective_nobs == edges).tolist() == [False, True, False, False]
    assert all(f"({edges})" in findings(res)[0] for res in (as_reference, as_level))


def test_a_cap_on_the_choices_is_noted():
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"x": rng.normal(size=120)})
    A = simulate("out ~ x", [-3.2, 0.5, 2.0], nodes, seed=0).to_scipy().toarray()
    assert findings(P15Model.from_formula("out ~ x", A, nodes).fit()) == []
    for row in A:
        row[rng.permutation(np.flatnonzero(row))[5:]] = 0
    (note,) = findings(P15Model.from_formula("out ~ x", A, nodes).fit())
    assert note.startswith(f"{np.sum(A.sum(axis=1) == 5)} nodes have the largest out-degree, 5,")


def test_naming_all_of_a_small_group_is_no_cap():
    nodes = pd.DataFrame({"room": np.arange(400) // 4})
    assert findings(BRModel(simulate("recip ~ 1", [0.0, 1.0], nodes, groups="room", seed=0)).fit()) == []


def test_the_test_for_a_missing_edge_term_is_raos_score_test():
    case = make_case(n=40, truth=np.array([-1.5, 0.4, 0, 0.3, 0, 1.0, 0.5, 0]))
    res = case.model("out ~ x; recip ~ same(g)").fit()
    scores, information = oracles.derivatives(case.T[:, :, [0, 1, 5, 6, 3]], case.allowed, np.append(res.params, 0))
    statistic = scores.sum(axis=0) @ np.linalg.solve(information, scores.sum(axis=0))
    assert_allclose(score_tests(res)["same(g)"], stats.chi2.sf(statistic, 1))


def test_the_lawyers_office_belongs_in_edge_in_whichever_spelling(advice):
    res = P15Model.from_formula("recip ~ same(office)", advice).fit(cov_type="dyadic")
    saved = pickle.loads(pickle.dumps(res))
    res.remove_data()
    for each in (res, saved):
        assert "lacks same(office)" in findings(each)[0] and "both equations" in findings(each)[0]
    mended = P15Model.from_formula("edge ~ same_office; recip ~ same(office)", advice).fit()
    assert "score test" not in mended.summary().extra_txt


@pytest.mark.parametrize("effect", [0.0, 0.7])
def test_a_large_network_takes_the_score_test_on_some_of_its_nodes(effect, monkeypatch):
    monkeypatch.setattr(_missing_terms, "_ALL_PAIRS", 0)
    case = make_case(n=200, rooms=2, unknown=0.05, truth=np.array([-2, 0.4, 0, effect, 0.3, 1.0, 0.5, -0.3]))
    fixed = (np.random.default_rng(0).random((200, 200)) < 0.1) & ~np.isnan(case.A) & ~np.eye(200, dtype=bool)
    fixed &= case.nodes["room"].to_numpy()[:, None] == case.nodes["room"].to_numpy()
    network = Network(case.A, case.nodes, {"w": case.w}, groups="room", fixed=fixed)
    res = P15Model.from_formula("out ~ x; edge ~ w; recip ~ same(g) + absdiff(x)", network).fit()
    assert ("lacks same(g), which" in res.summary().extra_txt) == bool(effect)
