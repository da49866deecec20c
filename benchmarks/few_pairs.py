"""How many linked pairs the normal approximation needs, and what does better with fewer.

Run with ``python benchmarks/few_pairs.py``. A 95% interval should miss on each side 2.5% of the time. The
threshold is the smallest expected count from which, in every design, each side's rate stays between 1% and 4% and
at most 0.5% of the draws have no estimate. The exit status is 1 if the note in ``summary()`` uses another.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from p15models import P15Model, simulate
from p15models.exceptions import DataWarning, SeparationError
from p15models.inference.notes import FEW_PAIRS
from p15models.studies import StudyPlan

SEED = 15
COUNTS = (2, 3, 5, 7, 10, 15, 20, 30)
DRAWS = 2000
# Each bootstrap is hundreds of fits, so it gets the first of the same draws, at fewer counts.
BOOTSTRAP_COUNTS = (5,)
BOOTSTRAP_SHARE = 0.25
REPLICATES = 200
MU = -3.0
NODES = pd.DataFrame({"team": np.arange(60) % 3, "x": np.linspace(0, 2, 60)})
FORMULAS = {"rho": "recip ~ 1", "recip.same(team)": "recip ~ same(team)", "recip.absdiff(x)": "recip ~ absdiff(x)"}


def truth(name, count):
    """Parameters at which the mutual pairs that inform ``name`` are expected to number ``count``."""

    def rho_for(mutual, pairs):
        return np.log(mutual / (pairs - mutual) * (1 + 2 * np.exp(MU))) - 2 * MU

    def excess(rho):
        return StudyPlan(FORMULAS[name], [MU, rho, -1.0], NODES).dyad_census["mutual"] - count

    if name == "rho":
        return {"mu": MU, "rho": rho_for(count, 1770)}
    if name == "recip.same(team)":  # the 570 pairs within teams are the rarer side
        return {"mu": MU, "rho": rho_for(60, 1200), name: rho_for(count, 570) - rho_for(60, 1200)}
    return {"mu": MU, "rho": brentq(excess, -5, 5), name: -1.0}


def interval(model, name, method, rng):
    """The estimate and the ends of its interval, or NaN where there are none."""
    try:
        fit = model.fit(penalty="firth" if method == "firth" else None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # replicates without an estimate are the bootstrap's lot
            ends = (fit.bootstrap(REPLICATES, seed=rng) if method == "bootstrap" else fit).conf_int()
    except SeparationError:
        return [np.nan] * 3
    return [fit.params[name], *ends.loc[name]] if fit.converged else [np.nan] * 3


def cell(key, draws):
    """A row for each method. Rates are shares of all draws, so a draw without an estimate does not cover."""
    name, count = key
    params = truth(name, count)
    rng = np.random.default_rng([SEED, list(FORMULAS).index(name), count])
    found = {"plain": [], "firth": [], "bootstrap": []}
    for draw, child in enumerate(rng.spawn(draws)):
        model = P15Model.from_formula(FORMULAS[name], simulate(FORMULAS[name], params, NODES, seed=child))
        for method, rows in found.items():
            if method != "bootstrap" or (count in BOOTSTRAP_COUNTS and draw < BOOTSTRAP_SHARE * draws):
                rows.append(interval(model, name, method, child))
    return {(name, count, method): measures(np.array(rows) - params[name]) for method, rows in found.items() if rows}


def measures(errors):
    error, lower, upper = (pd.Series(column) for column in errors.T)
    return {
        "draws": len(error),
        "failed": error.isna().mean(),
        "coverage": ((lower <= 0) & (upper >= 0)).mean(),
        "too_low": (upper < 0).mean(),
        "too_high": (lower > 0).mean(),
        "bias": error.mean(),
        "rmse": (error**2).mean() ** 0.5,
        "width": (upper - lower).median(),
    }


def threshold(table):
    plain = table.xs("plain", level="method")
    sound = plain["too_low"].between(0.01, 0.04) & plain["too_high"].between(0.01, 0.04) & (plain["failed"] <= 0.005)
    from_here_on = sound.groupby("count").all()[::-1].cummin()
    return int(from_here_on[from_here_on].index.min()) if from_here_on.any() else None


def main(draws=DRAWS, jobs=None):
    """Print every cell, and return the threshold."""
    keys = [(name, count) for name in FORMULAS for count in COUNTS]
    with ProcessPoolExecutor(jobs) as pool:
        rows = {key: row for part in pool.map(partial(cell, draws=draws), keys) for key, row in part.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["parameter", "count", "method"])
    print(table.to_string(float_format="{:.4f}".format))
    print(f"The threshold is {threshold(table)}, and summary() uses {FEW_PAIRS}.")
    return threshold(table)


if __name__ == "__main__":
    sys.exit(int(main() != FEW_PAIRS))
