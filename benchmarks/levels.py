"""How often 5% tests reject a true and a false hypothesis, and how often the package warns.

``python -m benchmarks.levels`` takes about half an hour of one core. Names of cases, or "healthy", "p1" and "margins",
as arguments run those alone. Power is that against a hypothesis that is off by `Case.shift`, on the same networks.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from p15models import P15Model, simulate
from p15models.exceptions import CovarianceWarning
from p15models.inference.notes import arrange

SEED = 13
DRAWS = 1000
HIDDEN_SDS = (0.0, 0.5)
JACKKNIFE = {"correction": "jackknife"}


class Case(NamedTuple):
    """The tested term is ``factor``, which has no effect. Its levels go by node, or by class if there are classes."""

    nodes: int
    factor: list[int]
    mu: float
    default: str
    recommended: str
    shift: float
    classes: int = 0
    class_sd: float = 0.0


def treated(count, of):
    return [int(at < count) for at in range(of)]


CASES = {
    "10-levels": Case(100, list(range(10)), np.log(8 / 100), "dyadic", "dyadic", 0.5),
    "20-levels": Case(300, list(range(20)), np.log(6 / 300), "dyadic", "dyadic", 0.4),
    "1-treated": Case(600, treated(1, 30), -2.0, "cluster", "cluster", 0.6, classes=30),
    "3-treated": Case(600, treated(3, 30), -2.0, "cluster", "cluster", 0.6, classes=30),
    "class-factor": Case(600, list(range(5)), -2.0, "cluster", "cluster", 0.3, classes=30),
    "class-variable": Case(800, [0, 1], -1.8, "dyadic", "cluster", 0.5, classes=40, class_sd=0.5),
}
PARTS = (*CASES, "healthy", "p1", "margins")


def network(case, hidden_sd, rng):
    nodes = pd.DataFrame({name: rng.normal(size=case.nodes) for name in "xab"})
    nodes[["a", "b"]] *= hidden_sd
    unit = np.arange(case.nodes)
    options = {}
    if case.classes:
        unit = unit * case.classes // case.nodes
        nodes["room"] = unit
        nodes["a"] += rng.normal(0, case.class_sd, case.classes)[unit]
        options["groups"] = "room"
    nodes["factor"] = np.resize(case.factor, unit.max() + 1)[unit]
    nodes["sending"] = 0.2 * nodes["x"] + nodes["a"]
    return simulate("out ~ offset(sending); in ~ offset(b)", [case.mu, 1.5], nodes, seed=rng, **options)


def cautions(results, caught):
    """All that the user was told: warnings, and the summary's findings."""
    return [str(warning.message) for warning in caught] + arrange(results._findings())


def one_test(model, shift, **options):
    """Whether the true and the false hypothesis are rejected, whether there is no test, and what was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CovarianceWarning)
        results = model.fit(**options)
        R = np.eye(len(results.params))[results.params.index.str.contains("factor")]
        every_other_level = shift * (np.arange(len(R)) % 2 == 0)
        true, false = (float(results.wald_test((R, q)).pvalue) for q in (np.zeros(len(R)), every_other_level))
    return true < 0.05, false < 0.05, np.isnan(true), " ".join(cautions(results, caught))


def cell(key, draws):
    name, hidden_sd = key
    case = CASES[name]
    rng = np.random.default_rng([SEED, list(CASES).index(name), HIDDEN_SDS.index(hidden_sd)])
    rows = []
    for _ in range(draws):
        model = P15Model.from_formula("out ~ x + C(factor); in ~ x", network(case, hidden_sd, rng))
        rejects, _, _, said = one_test(model, case.shift, cov_type=case.default)
        row = {"default rejects": rejects, "default warns": "Too few" in said or "too small" in said}
        if case.class_sd:
            rejects, _, _, said = one_test(model, case.shift)
            row |= {"nonrobust rejects": rejects, "nonrobust advises cluster": 'cov_type="cluster"' in said}
        rejects, power, no_test, said = one_test(model, case.shift, cov_type=case.recommended, cov_kwds=JACKKNIFE)
        rows.append(row | {"jackknife rejects": rejects, "power": power, "says no test": no_test and "No test" in said})
    rates = 100 * pd.DataFrame(rows).mean()
    print(f"  {name}, hidden sd {hidden_sd}: {rates.round(1).to_dict()}", flush=True)
    return rates


def healthy(draws):
    """The percentage of right models on 200 nodes whose fit, summary or tests of terms bring any caution."""
    formula = "out ~ x + y; in ~ y; edge ~ absdiff(x); recip ~ absdiff(y)"
    kinds = {"nonrobust": {}, "dyadic": {"cov_type": "dyadic"}}
    kinds["dyadic, jackknife"] = {"cov_type": "dyadic", "cov_kwds": JACKKNIFE}
    rng = np.random.default_rng([SEED, len(CASES)])
    alarms = dict.fromkeys(kinds, 0)
    for _ in range(draws):
        nodes = pd.DataFrame({name: rng.normal(size=200) for name in "xy"})
        drawn = simulate(formula, [-3.2, 0.3, -0.2, 0.3, -0.3, 2.0, -0.2], nodes, seed=rng)
        model = P15Model.from_formula(formula, drawn)
        for kind, options in kinds.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                results = model.fit(**options)
                results.wald_test_terms()
            alarms[kind] += bool(cautions(results, caught))
    return (100 * pd.Series(alarms) / draws).round(1)


def main(draws=DRAWS, parts=PARTS, jobs=None):
    keys = [(name, hidden_sd) for name in CASES if name in parts for hidden_sd in HIDDEN_SDS]
    if keys:
        with ProcessPoolExecutor(jobs) as pool:
            table = pd.DataFrame(pool.map(partial(cell, draws=draws), keys), pd.MultiIndex.from_tuples(keys))
        print(f"\n  Percentages of {draws:,} networks, by case and sd of the hidden node effects")
        print(table.round(1).to_string(na_rep=""))
    if "healthy" in parts:
        print(f"  Percentage of healthy fits with a warning or a note: {healthy(draws).to_dict()}", flush=True)
    if "p1" in parts:
        from benchmarks import p1_levels

        p1_levels.main(draws)
    if "margins" in parts:
        from benchmarks import margin_levels

        margin_levels.main(draws)


if __name__ == "__main__":
    main(parts=sys.argv[1:] or PARTS)
