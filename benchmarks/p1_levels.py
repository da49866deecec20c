"""Whether p1's intervals, its bootstrap and its likelihood ratio test keep their levels in many small classes."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from p15models import BRModel, P1Model, simulate
from p15models.exceptions import SeparationError

FORMULA = "edge ~ same(sex)"
TRUTH = 1.0  # of both edge.same(sex) and rho
WRONG = 0.8  # power is the share of intervals that exclude this value
HIDDEN = 0.7  # the standard deviation of hidden node effects
WEAK_HIDDEN = 0.2  # the same where they are the alternative of a test
BOOTSTRAP_DRAWS = 5  # few, to save time. The interval allows for that, at a cost in power.


def classes(rng, count, size, hidden, mu=-1.8, same_sex=TRUTH):
    n = count * size
    nodes = pd.DataFrame({"room": np.arange(n) // size, "sex": rng.integers(2, size=n)})
    nodes = nodes.assign(a=rng.normal(size=n), b=rng.normal(size=n))
    truth = {"mu": mu, "out.a": hidden, "in.b": hidden, "edge.same(sex)": same_sex, "rho": TRUTH}
    return simulate(f"out ~ a; in ~ b; {FORMULA}", truth, nodes, groups="room", seed=rng)


@contextmanager
def recorded_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def judge(intervals, caught):
    lower, upper = intervals.to_numpy().T
    covers = (lower <= TRUTH) & (upper >= TRUTH)
    excludes = (lower > WRONG) | (upper < WRONG)
    return {
        "covers edge": covers[0],
        "covers rho": covers[1],
        "power edge": excludes[0],
        "power rho": excludes[1],
        "warns": bool(caught),
    }


def intervals(rng, hidden):
    model = P1Model.from_formula(FORMULA, classes(rng, 40, 20, hidden))
    for penalty in (None, "analytic"):
        with recorded_warnings() as caught:
            res = model.fit(penalty=penalty)
        yield f"40 classes of 20, penalty={penalty!r}", judge(res.conf_int(), caught)


def bootstrap(rng, hidden):
    with recorded_warnings():
        res = P1Model.from_formula(FORMULA, classes(rng, 20, 20, hidden)).fit()
    with recorded_warnings() as caught:
        boot = res.bootstrap(BOOTSTRAP_DRAWS, seed=rng, progress=False)
    ends = boot.conf_int()
    errors = (ends.mean(axis=1) / TRUTH - 1).set_axis(["centre's error edge", "centre's error rho"])
    yield f"20 classes of 20, bootstrap({BOOTSTRAP_DRAWS})", judge(ends, caught) | errors.to_dict()


def nested_fits(rng, count, hidden):
    network = classes(rng, count, 15, hidden, mu=-1.5, same_sex=0.0)
    with recorded_warnings():
        return P1Model(network).fit(), BRModel(network).fit()


def chi_squared(large, small):
    with recorded_warnings() as caught:
        pvalue = large.compare_lr_test(small)[1]
    return {"rejects": pvalue <= 0.05, "warns": bool(caught)}


def many_classes(rng, hidden):
    yield "200 classes of 15, chi-squared", chi_squared(*nested_fits(rng, 200, hidden))


def few_classes(rng, hidden):
    large, small = nested_fits(rng, 20, hidden)
    yield "20 classes of 15, chi-squared", chi_squared(large, small)
    # With 19 draws the test rejects if none of them reaches the statistic, so the first that does settles it.
    with recorded_warnings() as caught:
        rejects = all(
            large.compare_lr_test(small, nrep=nrep, seed=rng, progress=False)[1] < 2 / (1 + nrep) for nrep in (2, 4, 13)
        )
    yield "20 classes of 15, nrep=19", {"rejects": rejects, "warns": bool(caught)}


def rates(study, hidden, draws):
    """Print the percentage of the draws in which each outcome of each of a study's settings occurs."""
    rng = np.random.default_rng(0)
    outcomes = {}
    failed = 0
    for _ in range(draws):
        try:
            found = dict(study(rng, hidden))
        except SeparationError:
            failed += 1
            continue
        for setting, outcome in found.items():
            outcomes.setdefault(setting, []).append(outcome)
    for setting, rows in outcomes.items():
        shares = ", ".join(f"{name} {share:.1%}" for name, share in pd.DataFrame(rows).mean().items())
        print(f"  {setting}, hidden sd {hidden}: {shares} ({len(rows)} draws, {failed} without a fit)", flush=True)


def main(draws=1000):
    print(f"  95% intervals for two coefficients of {TRUTH}. Power is against {WRONG}.")
    for study in (intervals, bootstrap):
        for hidden in (0.0, HIDDEN):
            rates(study, hidden, draws)
    print("  p1 against BR at the 5% level. With hidden effects BR is wrong, so rejections are the power.")
    for study in (many_classes, few_classes):
        for hidden in (0.0, WEAK_HIDDEN):
            rates(study, hidden, draws)
