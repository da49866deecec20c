"""Estimates that do not exist, and terms that cannot be told apart."""

import numpy as np
import oracles
import pandas as pd
import pytest
from cases import FIRM, NAMES, make_case
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult, linprog
from statsmodels.tools.sm_exceptions import PerfectSeparationError

from p15models import BRModel, Network, P15Model, datasets
from p15models.estimation import _existence, _maximum_likelihood
from p15models.exceptions import CollinearityError, SeparationError


def direction_of(model, **options):
    with pytest.raises(PerfectSeparationError, match="penalty='firth'") as caught:
        model.fit(**options)
    assert all(name in str(caught.value) for name in caught.value.direction)
    return caught.value.direction


def test_the_verdict_equals_a_linear_programs_on_hundreds_of_small_networks():
    models = [  # each with its columns in the tensor. None is the case's own model, which has them all.
        (None, list(range(8))),
        ("in ~ y; recip ~ same(g)", [0, 2, 5, 6]),
        ("out ~ x; in ~ y; edge ~ same(g)", [0, 1, 2, 3, 5]),
    ]
    verdicts = []
    for seed in range(400):
        case = make_case(seed, n=6 + seed % 7)
        formula, columns = models[seed % 3]
        T = case.T[:, :, columns]
        if np.linalg.matrix_rank(T.reshape(-1, len(columns))) < len(columns):
            continue
        model = case.model(formula) if formula else case.model()
        verdicts.append(oracles.is_separated(T, case.allowed))
        if not verdicts[-1]:
            res = model.fit()
            assert res.converged, seed
            assert abs(oracles.derivatives(T, case.allowed, res.params.to_numpy())[0].sum(axis=0)).max() < 1e-8
            continue
        direction = direction_of(model)
        logs = T @ [direction.get(NAMES[column], 0.0) for column in columns]
        assert (logs[case.allowed] >= logs.max(axis=1) - 1e-6).all(), seed
    assert 100 < sum(verdicts) < len(verdicts) - 100


@pytest.mark.parametrize(
    ("edges", "message", "signs"),
    [
        (np.zeros((4, 4)), "no edges", {"mu": -1}),
        (np.eye(4, k=1), "no mutual pairs", {"rho": -1}),
        (np.eye(4, k=1) + np.eye(4, k=-1), "no asymmetric pairs", {"mu": -1, "rho": 1}),
        (np.tri(4, k=-1) + np.eye(4, k=1), "no null pairs", {"mu": 1, "rho": -1}),
        (1 - np.eye(4), "every possible edge", {"mu": 1}),
    ],
)
def test_an_empty_cell_of_the_census_is_named(edges, message, signs):
    with pytest.raises(SeparationError, match=message) as caught:
        BRModel(edges).fit()
    assert {name: np.sign(rate) for name, rate in caught.value.direction.items()} == signs


def firm_without(n_nodes, remove):
    firm = datasets.make_firm(n_nodes)
    edges = firm.edges
    office = firm.nodes["office"]
    mutual = pd.MultiIndex.from_frame(edges).isin(pd.MultiIndex.from_frame(edges[["target", "source"]]))
    sender, receiver = (edges[end].map(office) for end in ("source", "target"))
    return Network(edges[~remove(sender, receiver, mutual)], firm.nodes.assign(year=firm.nodes["age"] + 1e6))


@pytest.mark.parametrize("n_nodes", [120, 20_000])
def test_a_category_that_sends_nothing_is_named_alone(n_nodes):
    network = firm_without(n_nodes, lambda sender, receiver, mutual: sender == "west")
    model = P15Model.from_formula("out ~ year + C(office); in ~ tenure; recip ~ same_office", network)
    assert direction_of(model) == {"out.C(office)[T.west]": -1}


@pytest.mark.parametrize(("n_nodes", "method"), [(120, "newton"), (120, "bfgs"), (120, "lbfgs"), (20_000, "newton")])
def test_mutual_pairs_only_within_an_office_are_named(n_nodes, method):
    network = firm_without(n_nodes, lambda sender, receiver, mutual: mutual & (sender != receiver))
    direction = direction_of(P15Model.from_formula(FIRM, network), method=method)
    assert direction == pytest.approx({"rho": -1, "recip.same_office": 1})


@pytest.mark.parametrize("options", [{"maxiter": 1}, {"start_params": [-2, 0, 0, -60, 60]}])
def test_separation_is_found_whatever_the_start_or_the_iterations(options):
    network = firm_without(120, lambda sender, receiver, mutual: mutual & (sender != receiver))
    assert "rho" in direction_of(P15Model.from_formula(FIRM, network), **options)


def test_separation_is_found_among_unknown_edges():
    case = make_case(unknown=0.1)
    case.A[:, case.nodes["y"] == 1] *= 0
    assert direction_of(case.model("in ~ y")) == pytest.approx({"in.y": -1})


def let_highs_fail(monkeypatch, calls):
    """The first so many calls end in numerical difficulties."""
    made = []

    def failing(*args, **kwargs):
        made.append(args)
        return OptimizeResult(status=4, x=None) if len(made) <= calls else linprog(*args, **kwargs)

    monkeypatch.setattr(_existence, "linprog", failing)
    return made


@pytest.mark.parametrize(("calls", "verdict"), [(1, "does not exist, because"), (np.inf, "too extreme to compute")])
def test_a_failed_linear_program_does_not_count_as_no_separation(calls, verdict, monkeypatch):
    let_highs_fail(monkeypatch, calls)
    network = firm_without(120, lambda sender, receiver, mutual: mutual & (sender != receiver))
    with pytest.raises(SeparationError, match=verdict) as caught:
        P15Model.from_formula(FIRM, network).fit()
    assert caught.value.direction == pytest.approx({"rho": -1, "recip.same_office": 1}, abs=1e-3)


def test_a_failed_linear_program_does_not_count_as_separation_either(monkeypatch):
    case = make_case(n=40, truth=np.array([-1.5, 0, 0, 0, 25, 1, 0, 0]))
    made = let_highs_fail(monkeypatch, np.inf)
    monkeypatch.setattr(_maximum_likelihood, "_PERHAPS_DRIFTING", 1.0)
    res = case.model("edge ~ w").fit()
    assert made
    assert_allclose(res.params, oracles.newton(case.T[:, :, [0, 4, 5]], case.allowed))


def test_a_large_finite_estimate_is_not_separation():
    case = make_case(n=40, truth=np.array([-1.5, 0, 0, 0, 25, 1, 0, 0]))
    assert not oracles.is_separated(case.T[:, :, [0, 4, 5]], case.allowed)
    assert case.model("edge ~ w").fit().params["edge.w"] > 15


def test_a_tiny_mu_in_a_huge_network_is_not_separation():
    nodes = pd.DataFrame({"x": np.arange(300_000) % 2})
    res = P15Model.from_formula("out ~ x", Network([(0, 1), (1, 0), (2, 5), (3, 4), (7, 9)], nodes)).fit()
    assert res.converged and res.params["mu"] < -20


def test_a_healthy_fit_never_needs_the_linear_program(monkeypatch):
    monkeypatch.setattr(_maximum_likelihood, "DirectionSearch", None)
    assert all(make_case(seed).model().fit().converged for seed in range(10))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("out ~ x; edge ~ sender(x)", r"edge.sender\(x\) = out.x\."),
        ("out ~ x + y + I(2 * x - y + 3)", r"= 3 \* mu \+ 2 \* out.x - out.y \("),
        ("out ~ big + I(big - 1e6)", r"= -1e\+06 \* mu \+ out.big"),
        ("in ~ I(0 * x + 5)", "is constant: it is 5 for every pair"),
        ("in ~ I(0 * x)", "is constant: it is 0 for every pair"),
        ("recip ~ same(room)", "is constant: it is 1 for every pair.*from rho"),
        ("recip ~ same(g) + I(1 - same(g))", r"= rho - recip.same\(g\)"),
        ("out ~ y; in ~ y; edge ~ both(y) + absdiff(y)", r"edge.absdiff\(y\) = out.y \+ in.y - 2 \* edge.both\(y\)"),
        ("out ~ share + rest", r"out.rest = mu - out.share"),
    ],
)
@pytest.mark.parametrize("penalty", [None, "firth"])
def test_collinear_terms_print_their_dependence(formula, message, penalty):
    case = make_case()
    share = np.random.default_rng(0).random(30)
    case.nodes = case.nodes.assign(big=case.nodes["x"] + 1e6, share=np.float32(share), rest=np.float32(1 - share))
    with pytest.raises(CollinearityError, match=message):
        case.model(formula).fit(penalty=penalty)


def test_a_group_level_column_cannot_be_in_both_node_equations():
    case = make_case(n=80, rooms=4)
    with pytest.raises(CollinearityError, match="in.room = out.room"):
        case.model("out ~ room; in ~ room").fit()
    by_room = case.model("out ~ C(room); recip ~ C(sender(room))").fit()
    alone = BRModel(case.A[np.ix_(case.nodes["room"] == 0, case.nodes["room"] == 0)]).fit()
    assert_allclose(by_room.params[["mu", "rho"]], alone.params, atol=1e-9)
