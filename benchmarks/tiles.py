"""The tiles engine: one pass, its memory and its threads, with NumPy and with the compiled kernel."""

import itertools
import os
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.peers import state_tensor
from benchmarks.tools import best_time, in_new_process, peak_megabytes, report
from p15models import P15Model, simulate

FORMULA = "out ~ x; in ~ y; recip ~ absdiff(z)"
KERNELS = {False: "NumPy", True: "compiled"}


def network(n):
    """About ten edges a node."""
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({name: rng.uniform(-1, 1, n) for name in ("x", "y", "z", "x2", "y2")})
    nodes = nodes.assign(lat=60 * nodes["y"], lon=180 * nodes["z"])
    truth = np.array([np.log(8 / n), 0.2, 0.4, np.log(n / 32), -0.3])
    return simulate(FORMULA, truth, nodes, seed=rng), truth


def pass_seconds(model, params, repeats):
    """Value, score and Hessian share one pass. Each call has other parameters, so that none is remembered."""
    nudges = itertools.count(1)
    return best_time(lambda: model.hessian(params + 1e-12 * next(nudges)), repeats)[0]


def tensor_pass(T, params):
    logs = T @ params
    log_k = np.logaddexp.reduce(logs, axis=1)
    P = np.exp(logs - log_k[:, None])
    mean = np.einsum("ps,psk->pk", P, T)
    return log_k.sum(), mean.sum(axis=0), np.einsum("ps,psk,psl->kl", P, T, T) - mean.T @ mean


def use_kernel(compiled):
    os.environ["P15MODELS_NUMBA"] = str(int(compiled))


def memory_of_a_fit(compiled):
    use_kernel(compiled)
    assert P15Model.from_formula(FORMULA, network(10_000)[0]).fit(progress=False).converged
    return peak_megabytes()


def beside_a_tensor(n=1000):
    """The tensor is built beforehand, and that is not timed."""
    net, truth = network(n)
    i, j = np.triu_indices(n, 1)
    X, Y, z = net.nodes[["x", "x2"]].to_numpy(), net.nodes[["y", "y2"]].to_numpy(), net.nodes["z"].to_numpy()
    for width, formula in [(1, FORMULA), (2, "out ~ x + x2; in ~ y + y2; recip ~ absdiff(z)")]:
        model, params = P15Model.from_formula(formula, net), np.insert(truth, [2, 3] * (width - 1), 0.1)
        T = state_tensor(X[:, :width], Y[:, :width], np.abs(z[i] - z[j]), i, j)
        plain, (_, _, information) = best_time(lambda T=T, params=params: tensor_pass(T, params))
        for compiled, kernel in KERNELS.items():
            use_kernel(compiled)
            assert np.allclose(model.information(params), information, rtol=1e-9)
            label = f"a pass at {n:,} nodes, {len(params)} parameters, {kernel}: times faster than a tensor"
            report(label, plain / pass_seconds(model, params, 30), at_least=30)


def at_ten_thousand_nodes(compiled):
    print(f"  10,000 nodes with absdiff of a continuous column, {KERNELS[compiled]}")
    use_kernel(compiled)
    net, truth = network(10_000)
    one, two = (P15Model.from_formula(FORMULA, net, n_jobs=n_jobs) for n_jobs in (1, 2))
    per_pair, values = pass_seconds(one, truth, 5) / one.nobs, np.random.default_rng(0).random(32_768)
    report("  nanoseconds a pair and pass", 1e9 * per_pair)
    report("  as a multiple of one numpy.log", per_pair * len(values) / best_time(lambda: np.log(values), 200)[0])
    times = [[best_time(lambda m=m: m.fit(progress=False), 1)[0] for m in (one, two)] for _ in range(5)]
    fit_one, fit_two = np.min(times, axis=0)
    report("  seconds for the fit on one thread", fit_one)
    report("  times faster on two threads", fit_one / fit_two, at_least=1.6)
    report("  peak MB of the process", in_new_process(memory_of_a_fit, compiled), at_most=500)
    sphere = P15Model.from_formula("out ~ x; in ~ y; edge ~ great_circle(lat, lon)", net)
    seconds = pass_seconds(sphere, np.insert(truth[:4], 3, -1e-4), 3)
    report("  nanoseconds a pair and pass with edge ~ great_circle instead", 1e9 * seconds / sphere.nobs)
    return per_pair


def main():
    with mock.patch.dict(os.environ):
        beside_a_tensor()
        numpy, compiled = map(at_ten_thousand_nodes, KERNELS)
    report("the compiled kernel: times faster than NumPy", numpy / compiled, at_least=3)
