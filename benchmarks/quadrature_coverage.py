"""Coverage of p2's 95% intervals at 20,000 nodes and three edges a node, by quadrature and by Laplace."""

import numpy as np
import pandas as pd

from benchmarks.quadrature_laplace import LaplaceByNode
from benchmarks.quadrature_networks import FORMULA, population
from benchmarks.tools import report
from p15models import P2Model

NODES = 20_000
DEGREE = 3
DRAWS = 200


def main(draws=DRAWS):
    source, truth = population(NODES, DEGREE)
    covered, errors, laplace_errors = [], [], []
    for seed in range(1, draws + 1):  # the covariates came from seed 0
        model = P2Model.from_formula(FORMULA, source.simulate(truth, seed=seed))
        res = model.fit(approximation="quadrature", progress=False)
        assert res.mle_retvals["converged"]
        low, high = res.conf_int().to_numpy().T
        covered.append((low < truth) & (truth < high))
        errors.append((res.params - truth) / res.bse)
        laplace_errors.append((LaplaceByNode(model).estimate(res) - truth) / res.bse)

    coverage = 100 * pd.DataFrame(covered).mean()
    table = {
        "covers, %": coverage,
        "mean error": pd.DataFrame(errors).mean(),
        "sd of error": pd.DataFrame(errors).std(),
        "Laplace covers, %": 100 * (np.abs(pd.DataFrame(laplace_errors)) < 1.96).mean(),
        "Laplace's mean error": pd.DataFrame(laplace_errors).mean(),
    }
    print(f"  {draws} networks. Errors are in the quadrature's standard errors, which Laplace's intervals use too.")
    print(pd.DataFrame(table).round(2).to_string())
    report("lowest coverage, %", coverage.min(), at_least=91)
    report("highest coverage, %", coverage.max(), at_most=99)
