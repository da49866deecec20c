"""Coverage of 95% intervals when nodes have effects that the model does not see."""

import warnings

import numpy as np
import pandas as pd

from p15models import P15Model, simulate
from p15models.exceptions import CovarianceWarning

DRAWS = 10_000
FORMULA = "out ~ x; in ~ y; recip ~ same(g)"
KINDS = {
    "nonrobust": {},
    "dyadic": {"cov_type": "dyadic"},
    "dyadic, t": {"cov_type": "dyadic", "use_t": True},
    "dyadic, jackknife": {"cov_type": "dyadic", "cov_kwds": {"correction": "jackknife"}},
}


def network(n, rng, hidden_sd):
    nodes = pd.DataFrame({name: rng.normal(size=n) for name in "xyab"}).assign(g=rng.integers(3, size=n))
    truth = [-3.0, 0.3, hidden_sd, 0.4, hidden_sd, 1.5, 0.8]
    return simulate("out ~ x + a; in ~ y + b; recip ~ same(g)", truth, nodes, seed=rng)


def study(n, hidden_sd):
    """The share of intervals that cover the mean of all estimates, and how often notes and repairs occur."""
    rng, estimates, hubs = np.random.default_rng(n), [], 0
    intervals, repairs = {kind: [] for kind in KINDS}, dict.fromkeys(KINDS, 0)
    for _ in range(DRAWS):
        model = P15Model.from_formula(FORMULA, network(n, rng, hidden_sd))
        res = model.fit()
        estimates.append(res.params)
        hubs += "degrees vary" in res.summary().extra_txt
        for kind, options in KINDS.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CovarianceWarning)
                intervals[kind].append(model.fit(start_params=res.params, **options).conf_int().to_numpy())
            repairs[kind] += bool(caught)
    target = pd.DataFrame(estimates).mean()
    ends = {kind: np.moveaxis(values, 2, 0) for kind, values in intervals.items()}
    covered = {
        kind: ((low < target.to_numpy()) & (target.to_numpy() < high)).mean(axis=0)
        for kind, (low, high) in ends.items()
    }
    table = pd.DataFrame(covered, target.index).T.assign(repaired=pd.Series(repairs) / DRAWS)
    print(f"\n  {n} nodes, hidden sd {hidden_sd}, {DRAWS} networks. The hub note appears in {hubs / DRAWS:.1%}.")
    print((100 * table).round(1).to_string(), flush=True)


def main():
    for n, hidden_sd in [(200, 0.5), (70, 0.5), (70, 0.0)]:
        study(n, hidden_sd)
