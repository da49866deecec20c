"""The models without covariates, fitted from counts of pairs."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from p15models._utils._typing import Floats
from p15models.pairs._counts import PairCounts
from p15models.pairs._observed import Census

JEFFREYS = 0.5  # what Jeffreys' penalty adds to each count
_EM_STEPS = 100_000  # a cap that only an estimate on the boundary reaches, where EM is slow
_EM_TOLERANCE = 1e-14  # the relative change that is only rounding


def closed_form(counts: PairCounts, has_rho: bool, prior: float = 0.0) -> Floats:
    """(mu, rho) of BR, or (mu,) without reciprocity, with a ``prior`` added to each count.

    With rho it is only near the estimate if pairs are half known, or if some have a fixed edge and others none.
    """
    if not has_rho:
        return np.log([(counts.present + prior) / (counts.absent + prior)])
    null, asymmetric, mutual = (count + prior for count in counts.free[:3])
    if not counts.given.any():
        mu = np.log(asymmetric / (2 * null))
        return np.array([mu, np.log(mutual / null) - 2 * mu])
    # An edge has the log odds mu where its reverse is absent, and mu + rho where that is present.
    table = counts.given.astype(float)
    if counts.free.informative:
        table += [[2 * null, asymmetric], [asymmetric, 2 * mutual]]
    else:
        table += prior
    mu, returned = np.log(table[:, 1] / table[:, 0])
    return np.array([mu, returned - mu])


def null_loglike(census: Census, has_rho: bool) -> float:
    """The highest log-likelihood of that model without fixed edges, which is finite even where its estimate is not."""
    if not has_rho:
        counts = np.array([census.edges, 2 * census.null + census.asymmetric + census.half_absent], float)
        return float(xlogy(counts, counts / counts.sum()).sum())
    null, one_way, mutual = _state_chances(census)
    return float(xlogy(census[:5], [null, one_way, mutual, null + one_way, one_way + mutual]).sum())


def _state_chances(census: Census) -> tuple[float, float, float]:
    """The best chances of a null pair, of one given edge alone, and of a mutual pair.

    Half-known pairs are shared out by EM. The likelihood is concave in these three chances.
    """
    total = census.informative
    absent = census.half_absent
    present = census.half_present

    def chances(absent_returned: float, present_alone: float) -> tuple[float, float, float]:
        return (
            (census.null + absent - absent_returned) / total,
            (census.asymmetric + absent_returned + present_alone) / (2 * total),
            (census.mutual + present - present_alone) / total,
        )

    null, one_way, mutual = chances(absent / 2, present / 2)
    for _ in range(_EM_STEPS):
        before = np.array([one_way, mutual])
        null, one_way, mutual = chances(
            absent * one_way / (null + one_way) if absent else 0.0,
            present * one_way / (one_way + mutual) if present else 0.0,
        )
        if np.abs(before - [one_way, mutual]).sum() <= _EM_TOLERANCE * (one_way + mutual):
            break
    return null, one_way, mutual
