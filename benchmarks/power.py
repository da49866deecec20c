"""The power that `StudyPlan` predicts should be within 3 points of the simulated power.

Run with ``python benchmarks/power.py``. The exit status is 1 if a design misses the target.
"""

import sys

import numpy as np
import pandas as pd

from p15models.studies import Regime, StudyPlan, monte_carlo

SEED = 15
DRAWS = 4000
TARGET = 0.03


def nodes(n):
    rng = np.random.default_rng(SEED)
    return pd.DataFrame({"x": rng.normal(size=n), "team": rng.choice(list("abc"), n)})


def designs():
    """By name: the tested parameter, the formula, the truth and the nodes."""
    sparse = Regime(1, 1, mu=0.5, tau=0.0, coefs={"recip.same(team)": 0.35}).params(400)
    return {
        "no covariates": ("rho", "recip ~ 1", {"mu": -2.5, "rho": 0.4}, 100),
        "dense": ("out.x", "out ~ x; in ~ x", {"mu": -1.5, "out.x": 0.12, "in.x": 0.3, "rho": 1.0}, nodes(50)),
        "sparse": ("recip.same(team)", "recip ~ same(team)", sparse, nodes(400)),
    }


def main(draws=DRAWS):
    """Print predicted beside simulated power, and return the largest gap."""
    rows = {}
    for label, (name, *design) in designs().items():
        plan, study = StudyPlan(*design), monte_carlo(*design, draws=draws, seed=SEED)
        mutual, asymmetric, _ = census = plan.dyad_census
        simulated = study.table.loc[name, "power"]
        rows[label] = {
            "parameter": name,
            "nodes": plan.n_nodes,
            "density": (asymmetric + 2 * mutual) / (2 * census.sum()),
            "mutual": round(mutual),
            "predicted": plan.power()[name],
            "simulated": simulated,
            "mc_error": np.sqrt(simulated * (1 - simulated) / draws),
            "failed": study.n_failed,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.4f}".format))
    return (table["predicted"] - table["simulated"]).abs().max()


if __name__ == "__main__":
    sys.exit(int(main() > TARGET))
