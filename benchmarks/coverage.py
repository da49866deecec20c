"""Coverage of 95% intervals when nodes have effects that the model does not see, in one wave or lasting over five."""

import warnings

import numpy as np
import pandas as pd

from p15models import Network, P15Model, simulate
from p15models.exceptions import CovarianceWarning

DRAWS = 1000
FORMULA = "out ~ x; in ~ y; recip ~ same(g)"
KINDS = {
    "nonrobust": {},
    "dyadic": {"cov_type": "dyadic"},
    "dyadic, jackknife": {"cov_type": "dyadic", "cov_kwds": {"correction": "jackknife"}},
}
STUDIES = [(200, 5, 0.5), (200, 1, 0.5), (70, 1, 0.5), (70, 1, 0.0)]  # nodes, waves and the sd of the hidden effects


def network(n, waves, hidden_sd, rng):
    nodes = pd.DataFrame({name: rng.normal(size=n) for name in "xyab"}).assign(g=rng.integers(3, size=n))
    truth = [-3.0, 0.3, hidden_sd, 0.4, hidden_sd, 1.5, 0.8]
    formula = "out ~ x + a; in ~ y + b; recip ~ same(g)"
    first = simulate(formula, truth, nodes, seed=rng)
    if waves == 1:
        return first
    model = P15Model.from_formula(formula, first)
    drawn = [first, *(model.simulate(truth, rng) for _ in range(waves - 1))]
    edges = pd.concat(each.edges.assign(wave=wave) for wave, each in enumerate(drawn))
    return Network(edges, nodes, waves="wave")


def study(n, waves, hidden_sd, draws=DRAWS):
    """The share of intervals that cover the mean of all estimates, and how often notes and repairs occur."""
    rng = np.random.default_rng([n, waves])
    estimates = []
    intervals = {kind: [] for kind in KINDS}
    repairs = dict.fromkeys(KINDS, 0)
    hubs = 0
    for _ in range(draws):
        model = P15Model.from_formula(FORMULA, network(n, waves, hidden_sd, rng))
        plain = model.fit()
        estimates.append(plain.params)
        hubs += any("degrees vary" in note.text for note in plain._findings())
        for kind, options in KINDS.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CovarianceWarning)
                results = model.fit(start_params=plain.params, **options) if options else plain
            intervals[kind].append(results.conf_int().to_numpy())
            repairs[kind] += any("positive definite" in str(warning.message) for warning in caught)

    target = pd.DataFrame(estimates).mean()
    covered = {}
    for kind, ends in intervals.items():
        low, high = np.moveaxis(ends, 2, 0)
        covered[kind] = ((low < target.to_numpy()) & (target.to_numpy() < high)).mean(axis=0)
    table = pd.DataFrame(covered, target.index).T.assign(repaired=pd.Series(repairs) / draws)
    print(f"\n  {n} nodes, {waves} waves, hidden sd {hidden_sd}, {draws} networks. Hub note: {hubs / draws:.1%}.")
    print((100 * table).round(1).to_string(), flush=True)


def main():
    for n, waves, hidden_sd in STUDIES:
        study(n, waves, hidden_sd)
