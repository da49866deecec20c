"""Whole fits by either engine, on threads and on a cluster."""

import io
import os
import re
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from cases import FIRM
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from p15models import Network, P15Model, datasets, simulate
from p15models._utils import _progress
from p15models.exceptions import FormulaError, SlowFitWarning
from p15models.likelihood.engines import _tiles
from p15models.likelihood.engines.series import _engine
from p15models.likelihood.engines.series._expansion import Expansion
from p15models.pairs import _reducer, _space

TERMS = {
    "edge": ["same(g)", "same(home)", "both(flag)", "receiver(z)", "absdiff(grade)", "kin"],
    "recip": [
        "same(g)",
        "same(h)",
        "same(g):same(h)",
        "both(flag)",
        "absdiff(grade)",
        "kin",
        "I(sender(z) + receiver(z))",
    ],
}


def structured_network(seed, n, sd, degree, group_size):
    rng = np.random.default_rng(seed)
    nodes = pd.DataFrame({name: rng.normal(size=n) for name in "xyz"})
    nodes = nodes.assign(
        **{name: rng.integers(size, size=n) for name, size in [("g", 4), ("h", 2), ("flag", 2), ("grade", 4)]}
    )
    nodes = nodes.assign(home=np.arange(n) // 5, room=np.arange(n) // group_size)
    first = np.arange(0, n - 4, 5)
    kin = pd.DataFrame({"i": np.r_[first, first], "j": np.r_[first + 1, first + 2], "kin": rng.random(2 * len(first))})
    options = {"dyad_fill": {"kin": 0}, "dyads_symmetric": True, "groups": "room" if group_size < n else None}
    mu = np.log(degree / group_size) - sd**2
    truth = [mu, sd, sd, -1.5 - mu, -1 - mu / 2]
    drawn = simulate("out ~ x; in ~ y; edge ~ same(home); recip ~ 1", truth, nodes, kin, rng, **options)
    hidden = pd.DataFrame({"source": np.r_[first + 3, first[::2] + 4], "target": np.r_[first + 4, first[::2] + 3]})
    return Network(drawn.edges, nodes, kin, unobserved=hidden, **options)


def assert_engines_agree(formula, network):
    tiles, series = (
        P15Model.from_formula(formula, network, engine=e).fit(cov_type="dyadic") for e in ("tiles", "series")
    )
    assert (tiles.engine, series.engine) == ("tiles", "series")
    for member in ("params", "bse", "normalized_cov_params"):
        assert_allclose(getattr(series, member), getattr(tiles, member), rtol=0, atol=1e-8)
    assert_allclose(series.llf, tiles.llf, rtol=1e-12)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    sd=st.sampled_from([1.5, 0.3]),
    degree=st.sampled_from([3, 200]),
    edge=st.lists(st.sampled_from(TERMS["edge"]), unique=True, max_size=3),
    recip=st.lists(st.sampled_from(TERMS["recip"]), unique=True, max_size=2),
)
def test_the_series_equals_the_tiles(seed, sd, degree, edge, recip):
    formula = f"out ~ x; in ~ y; edge ~ {' + '.join(['1', *edge])}; recip ~ {' + '.join(['1', *recip])}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dyadic covariance")
        assert_engines_agree(formula, structured_network(seed, 1000, sd, degree, 1000))


def test_they_agree_on_lognormal_activity_where_the_series_does_most_of_the_work(monkeypatch):
    orders = []
    original = Expansion.add_to

    def record_the_order(self, total, scores):
        orders.append(self.order)
        original(self, total, scores)

    monkeypatch.setattr(Expansion, "add_to", record_the_order)
    assert_engines_agree(
        "out ~ x; in ~ y; edge ~ same(home); recip ~ same(h)", structured_network(0, 4000, 1.5, 3, 4000)
    )
    assert orders[-1] > 3


@pytest.mark.parametrize(("n", "group_size", "degree"), [(30_000, 10, 2), (6000, 500, 0.5)])
def test_they_agree_on_many_groups(n, group_size, degree):
    network = structured_network(1, n, 0.3, degree, group_size)
    assert_engines_agree("out ~ x; in ~ y; edge ~ same(home) + kin; recip ~ same(g)", network)


def test_nothing_in_a_large_structured_fit_walks_through_all_pairs(monkeypatch):
    chunks = _space.PairSpace.chunks

    def guarded(self, *args, **kwargs):
        assert self.n_pairs < 10 * self.n
        return chunks(self, *args, **kwargs)

    monkeypatch.setattr(_space.PairSpace, "chunks", guarded)
    network = structured_network(2, 40_000, 0.5, 4, 40_000)
    res = P15Model.from_formula("out ~ x; in ~ y; edge ~ same(home) + kin; recip ~ absdiff(grade)", network).fit(
        cov_type="dyadic"
    )
    assert re.search("Engine: +series", res.summary().as_text())
    assert abs(res.simulate(0).n_edges / network.n_edges - 1) < 0.03


def test_auto_takes_the_cheaper_engine():
    assert [P15Model.from_formula(FIRM, datasets.make_firm(n)).fit().engine for n in (100, 5000)] == ["tiles", "series"]


def test_the_term_that_forces_all_pairs_is_named_in_the_error_and_in_one_warning(monkeypatch):
    network = structured_network(3, 600, 0.3, 5, 600)
    with pytest.raises(FormulaError, match=r"'absdiff\(x\)' splits the nodes"):
        P15Model.from_formula("edge ~ same(g) + absdiff(x)", network, engine="series")
    monkeypatch.setattr(_tiles, "BLOCK_SECONDS", 1e-3)
    monkeypatch.setattr(_engine, "LIST_SECONDS", 1e-3)
    with pytest.warns(SlowFitWarning, match=r"about \d+ minutes.*'absdiff\(x\)'.*O\(n\^2\)") as caught:
        P15Model.from_formula("edge ~ same(g) + absdiff(x)", network).fit()
    assert len(caught) == 1 and caught[0].filename == __file__


def test_threads_give_the_same_bits_with_one_blas_thread_each(monkeypatch):
    monkeypatch.setattr(_space, "TASK_PAIRS", 20_000)
    network = datasets.make_firm(600)
    seen = set()

    def watched(x):
        if threading.current_thread() is not threading.main_thread() and not seen:
            seen.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
        return x

    monkeypatch.setattr(_reducer, "CACHE_BYTES", 0)
    before = threadpoolctl.threadpool_info()
    options = {"engine": "tiles", "eval_env": {"watched": watched}}
    one, three = (
        P15Model.from_formula("edge ~ watched(absdiff(age))", network, n_jobs=j, **options).fit() for j in (1, 3)
    )
    assert one.params.equals(three.params) and one.bse.equals(three.bse)
    assert seen == {1} and threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_and_leaves_the_model_usable(n_jobs, monkeypatch):
    monkeypatch.setattr(_space, "TASK_PAIRS", 20_000)
    model = P15Model.from_formula(FIRM, datasets.make_firm(600), engine="tiles", n_jobs=n_jobs)
    threads = threading.active_count()

    def interrupt(self, amount=1):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_progress.Progress, "advance", interrupt)
        model.fit()
    assert threading.active_count() == threads
    assert model.fit().converged


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "options", "variable", "delay", "shown"),
    [
        (Terminal, {}, "", 0, True),
        (Terminal, {}, "", 60, False),
        (io.StringIO, {}, "", 0, False),
        (io.StringIO, {"progress": True}, "", 0, True),
        (Terminal, {"progress": False}, "", 0, False),
        (Terminal, {}, "0", 0, False),
    ],
)
def test_bars_show_for_long_work_in_terminals_only(stream, options, variable, delay, shown, monkeypatch):
    model = P15Model.from_formula(FIRM, datasets.make_firm())
    monkeypatch.setattr(_progress, "DELAY", delay)
    monkeypatch.setenv("P15MODELS_PROGRESS", variable)
    monkeypatch.setattr(sys, "stderr", stream())
    res = model.fit(**options)
    res.bootstrap(2, **options)
    res.gof(2, **options)
    text = sys.stderr.getvalue()
    if shown:
        assert all(label in text for label in ("Fitting", "Bootstrap", "Goodness of fit"))
    else:
        assert text == ""


def test_a_cluster_gives_the_serial_fit_even_if_a_worker_dies(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(_space, "TASK_PAIRS", 20_000)
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"lat": rng.uniform(-60, 60, 700), "lon": rng.uniform(-180, 180, 700)})
    formula = "edge ~ center(np.log(great_circle(lat, lon))); recip ~ great_circle(lat, lon)"
    network = simulate(formula, [-4, -0.8, 2, -1e-4], nodes, seed=0)
    serial = P15Model.from_formula(formula, network).fit(cov_type="dyadic")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=100
    )
    with cluster, distributed.Client(cluster) as client:
        model = P15Model.from_formula(formula, network, client=client)
        killed = []
        submitted = []
        submit = client.submit

        def record_and_submit(function, *args, **kwargs):
            submitted.append(function.__name__)
            return submit(function, *args, **kwargs)

        monkeypatch.setattr(client, "submit", record_and_submit)

        def kill_a_worker(params):
            if not killed:
                killed.append(next(iter(client.run(os.getpid).values())))
                os.kill(killed[0], 9)

        remote = model.fit(cov_type="dyadic", callback=kill_a_worker)
    assert killed and submitted.count("_Parcel") == 1 and submitted.count("_run_batch") > 20
    assert_allclose([remote.params, remote.bse], [serial.params, serial.bse], rtol=1e-10)
    assert_allclose(remote.model.loglike(serial.params), serial.llf)


def test_a_model_sends_its_design_again_after_the_client_restarts():
    distributed = pytest.importorskip("distributed")
    formula = "edge ~ distance(age, tenure)"
    firm = datasets.make_firm(60)
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=100
    )
    with cluster, distributed.Client(cluster) as client:
        model = P15Model.from_formula(formula, firm, client=client)
        model.fit()
        client.restart()
        remote = model.fit(penalty="firth")
    assert_allclose(remote.params, P15Model.from_formula(formula, firm).fit(penalty="firth").params)
