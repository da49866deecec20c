"""The models without covariates, fitted from the dyad census."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from p15models._utils._typing import Floats
from p15models.pairs._observed import Census


def closed_form(census: Census, has_rho: bool, prior: float = 0.0) -> Floats:
    """(mu, rho) of BR, or (mu,) without reciprocity. Jeffreys' penalty is a ``prior`` of 1/2 on each count."""
    if not has_rho:
        absent = 2 * census.null + census.asymmetric + census.half_absent
        return np.log([(census.edges + prior) / (absent + prior)])
    null, asymmetric, mutual = (count + prior for count in census[:3])
    mu = np.log(asymmetric / (2 * null))
    return np.array([mu, np.log(mutual / null) - 2 * mu])


def null_loglike(census: Census, has_rho: bool) -> float:
    """The highest log-likelihood of that model, which is finite even where its estimate is not."""
    if not has_rho:
        counts = np.array([census.edges, 2 * census.null + census.asymmetric + census.half_absent], float)
        return float(xlogy(counts, counts / counts.sum()).sum())
    N0, N1, N2, absent, present = map(float, census[:5])
    total = N0 + N1 + N2 + absent + present
    null, one, mutual = (
        (N0 + absent / 2) / total,
        (N1 + (absent + present) / 2) / (2 * total),
        (N2 + present / 2) / total,
    )
    for _ in range(100_000 if absent or present else 0):  # EM; the problem is concave in these three chances
        hidden = absent and absent * one / (null + one), present and present * one / (one + mutual)
        before = one, mutual
        null, mutual = (N0 + absent - hidden[0]) / total, (N2 + present - hidden[1]) / total
        one = (N1 + sum(hidden)) / (2 * total)
        if abs(one - before[0]) + abs(mutual - before[1]) < 1e-14 * (one + mutual):
            break
    return float(xlogy([N0, N1, N2, absent, present], [null, one, mutual, null + one, one + mutual]).sum())
