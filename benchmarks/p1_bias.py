"""The p1 model at 100 nodes: bias and coverage, and the size of its likelihood ratio test against p1.5."""

import warnings

import numpy as np
import pandas as pd

from p15models import P1Model, P15Model, simulate

DRAWS = 500
NODES = 100
FORMULA = "edge ~ same(office); recip ~ same(status)"
P15 = f"out ~ a; in ~ b; {FORMULA}"
TRUTH = pd.Series(
    {"mu": -2.5, "out.a": 0.5, "in.b": 0.5, "edge.same(office)": 0.8, "rho": 1.0, "recip.same(status)": 0.5}
)


def network(rng, n=NODES, mu=TRUTH["mu"]):
    nodes = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n)})
    nodes = nodes.assign(office=rng.integers(3, size=n), status=rng.integers(2, size=n))
    return simulate(P15, TRUTH.to_dict() | {"mu": mu}, nodes, seed=rng)


def bias(draws):
    rng = np.random.default_rng(0)
    truth = TRUTH.iloc[3:]
    fits = {penalty: [] for penalty in (None, "firth", "analytic")}
    for _ in range(draws):
        model = P1Model.from_formula(FORMULA, network(rng))
        for penalty, found in fits.items():
            res = model.fit(penalty=penalty)
            found.append([res.params - truth, res.bse])
    for penalty, found in fits.items():
        errors, bse = np.moveaxis(found, 1, 0)
        columns = {
            "bias": errors.mean(axis=0),
            "its MC error": errors.std(axis=0) / np.sqrt(draws),
            "bias / std err": errors.mean(axis=0) / bse.mean(axis=0),
            "coverage": (np.abs(errors) < 1.959964 * bse).mean(axis=0),
        }
        print(
            f"\n  penalty={penalty!r}, {draws} draws\n{pd.DataFrame(columns, truth.index).round(3).to_string()}",
            flush=True,
        )


def size(n, mu, draws, nrep=None):
    """How often a true p1.5 model is rejected at 5%."""
    rng = np.random.default_rng(1)
    rejected = []
    degree = []
    for _ in range(draws):
        net = network(rng, n, mu)
        large = P1Model.from_formula(FORMULA, net).fit()
        small = P15Model.from_formula(P15, net).fit()
        rejected.append(large.compare_lr_test(small, nrep=nrep, seed=rng, progress=False)[1] <= 0.05)
        degree.append(net.n_edges / n)
    kind = "chi-squared" if nrep is None else f"bootstrap with nrep={nrep}"
    print(f"  {n} nodes, mean degree {np.mean(degree):.0f}, {kind}: {np.mean(rejected):.1%} of {draws}", flush=True)


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they speak of the very faults that are measured here
        bias(4 * DRAWS)  # enough to see a bias of a tenth of a standard error
        print("\n  Rejections of a true p1.5 model at the 5% level")
        size(NODES, -2.5, DRAWS)
        size(NODES, -3.7, DRAWS)
        size(NODES, -3.7, 300, nrep=19)
