"""Theorem 1's H and the limiting covariance, in the symbols of the mathematics page. ``gap`` has the sign of a - b."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats
from p15models.estimation._linalg import first_dependence, inverse_factor
from p15models.exceptions import CollinearityError, DataError
from p15models.studies._population import Population

_STEP = 40.0  # exp(-40) is below the rounding of a double
_DEEPEST = 8  # steps, after which the weights would underflow


def limit_information(population: Population, params: Floats, gap: float) -> pd.DataFrame:
    """H, with tau in the place of rho."""
    mu, tau = population.intercepts
    position = np.arange(len(params))
    is_gamma = (position > mu) & (position < tau)
    # Each kind of pair informs its own parameters, and gamma too unless the other kind outnumbers it.
    by_asymmetric = (position == mu) | (is_gamma & (gap <= 0))
    by_mutual = (position >= tau) | (is_gamma & (gap >= 0))
    A, M = _moments(population, params)
    H = np.where(np.outer(by_asymmetric, by_asymmetric), A, 0.0) + np.where(np.outer(by_mutual, by_mutual), M, 0.0)
    names = ["tau" if name == "rho" else name for name in population.names]
    return pd.DataFrame(H, names, names)


def limit_covariance(H: pd.DataFrame, gap: float) -> pd.DataFrame:
    """2 inv(H), with rho back in its place and tau at the end."""
    names = list(H.index)
    factor = inverse_factor(H.to_numpy())
    if factor is None:
        weights = first_dependence(H.to_numpy())
        shares = np.ones(len(H)) if weights is None else np.abs(weights)
        involved = [name for name, share in zip(names, shares) if share > 1e-6 * shares.max()]
        why = " With a > b only mutual pairs count, and they cannot tell a sender from a receiver." if gap > 0 else ""
        raise CollinearityError(
            f"H is singular in {involved}, so Assumption 3 of Feng and Leng fails and Theorem 1 does not apply.{why} "
            "Remove one of these terms, or use StudyPlan for the exact errors at a given size."
        )
    tau = names.index("tau")
    rows = np.vstack([factor, factor[tau]])
    rows[tau] = (gap <= 0) * factor[tau] - 2 * (gap >= 0) * factor[0]  # the slower of the two sets rho's error
    labels = [*names[:tau], "rho", *names[tau + 1 :], "tau"]
    return pd.DataFrame(2 * rows @ rows.T + 0.0, labels, labels)


def _moments(population: Population, params: Floats) -> tuple[Floats, Floats]:
    """A and M, apart from the rows of the parameters that they do not inform.

    Where one kind of pair is vanishingly rare and the other rarer by as much again, the information is
    proportional to the first kind's moments. So the model's own sums give them, for any terms and engine.
    """
    for depth in _STEP * np.arange(1, _DEEPEST + 1):
        asymmetric = population.shifted(params, -depth, -2 * depth)
        mutual = population.shifted(params, -2 * depth, -depth)
        if max(map(population.log_normaliser, (asymmetric, mutual))) < 1e-16:
            return population.information(asymmetric) * np.exp(depth), population.information(mutual) * np.exp(depth)
    raise DataError("The linear predictors are in the hundreds, so their weights overflow. Centre the covariates.")
