"""The paper's a and b from networks of several sizes: bias, and the coverage of 95% intervals."""

import numpy as np
import pandas as pd

from benchmarks.tools import report
from p15models import Network, P15Model

FORMULA = "edge ~ np.log(group_size); recip ~ np.log(group_size)"
CONTRASTS = np.array([[0, -1, 0, 0], [0, -2, 0, -1]])  # a and b from mu, the edge slope, rho and the recip slope
SIZES = np.repeat([20, 40, 80, 160], 10)
MU = 0.0
TAU = 0.0
REGIMES = [(0.8, 1.1), (1.0, 0.7)]
DRAWS = 1000


def draw(a, b, rng):
    """Groups in which a one-way pair has the weight exp(mu) / n^a, and a mutual pair exp(tau) / n^b."""
    edges = []
    for first, n in zip(np.cumsum(SIZES) - SIZES, SIZES):
        weights = np.array([1, np.exp(MU) / n**a, np.exp(MU) / n**a, np.exp(TAU) / n**b])
        pairs = first + np.column_stack(np.triu_indices(n, 1))
        states = rng.choice(4, len(pairs), p=weights / weights.sum())
        edges += [pairs[states % 2 == 1], pairs[states >= 2, ::-1]]
    nodes = pd.DataFrame({"id": np.arange(SIZES.sum()), "group": np.repeat(np.arange(len(SIZES)), SIZES)})
    return Network(pd.DataFrame(np.vstack(edges), columns=["source", "target"]), nodes, groups="group")


def main():
    rng = np.random.default_rng(0)
    for truth in REGIMES:
        tests = [P15Model.from_formula(FORMULA, draw(*truth, rng)).fit().t_test(CONTRASTS) for _ in range(DRAWS)]
        estimates = np.array([test.effect for test in tests])
        lower, upper = np.array([test.conf_int() for test in tests]).T
        for at, name in enumerate("ab"):
            label = f"a = {truth[0]}, b = {truth[1]}, {DRAWS:,} draws"
            covered = (lower[at] <= truth[at]) & (truth[at] <= upper[at])
            report(f"{label}: mean estimate of {name}", estimates[:, at].mean())
            report(f"{label}: its standard deviation", estimates[:, at].std(ddof=1))
            report(f"{label}: coverage, %", 100 * covered.mean(), at_least=93, at_most=97)


if __name__ == "__main__":
    main()
