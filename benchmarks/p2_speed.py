"""The p2 model by the Laplace approximation: beside p1 on the lawyers, and as classes are added."""

import warnings

import numpy as np

from benchmarks.p2_coverage import CLASSES, Scenario, draw
from benchmarks.tools import best_time, data_folder, report
from p15models import P1Model, P2Model, datasets

LAWYERS = data_folder("lazega")
PAIR_TERMS = "edge ~ same(office) + same(practice) + same(status); recip ~ same(office)"


def lawyers():
    if not LAWYERS.is_dir():
        print(f"  Skipped the lawyers, whose data are not in {LAWYERS}. Set P15MODELS_DATA.")
        return
    advice = datasets.fetch_lazega("advice", path=LAWYERS)
    formula = f"out ~ age; in ~ tenure; {PAIR_TERMS}"
    p2, _ = best_time(lambda: P2Model.from_formula(formula, advice).fit(approximation="laplace").bse, 9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of p1's bias
        p1, _ = best_time(lambda: P1Model.from_formula(PAIR_TERMS, advice).fit().bse, 9)
    report("p2 on the lawyers' advice, with errors: seconds", p2)
    report("p1 with the same pair terms: seconds", p1)
    report("p2 over p1", p2 / p1, at_most=5)


def seconds_for(scenario, repeats, **keywords):
    network = draw(scenario, np.random.default_rng(0))

    def fit():
        return P2Model.from_formula(scenario.formula, network, **keywords).fit(approximation="laplace", progress=False)

    return best_time(fit, repeats)[0]


def main():
    lawyers()
    seconds = {}
    for count in (100, 1000):
        seconds[count] = seconds_for(Scenario(count, 25, CLASSES), 3, group_effects=("mu", "rho"))
        report(f"{count:,} classes of 25, with group effects: seconds", seconds[count])
    report("1,000 classes over 100", seconds[1000] / seconds[100], at_most=12)
    for size in (200, 1000):
        report(f"One network of {size:,} nodes: seconds", seconds_for(Scenario(1, size, {"mu": -4.5}), 1))
