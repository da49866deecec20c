"""The covariances that take pairs to be independent."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.estimation._linalg import square_root
from p15models.estimation._maximum_likelihood import Optimum
from p15models.exceptions import CovarianceWarning, DataError
from p15models.inference.covariance._contract import Covariance
from p15models.inference.covariance._scores import fit_scores
from p15models.inference.notes import Note, Rank

_SPARSE_ENOUGH = 0.05  # the relative error of a standard error that moves a 5% test to about 6%
_MU_TAU_RHO = np.array([[1.0, 0], [2, 1], [0, 1]])


class _HasFactor(Protocol):
    @property
    def factor(self) -> Floats: ...


def nonrobust(fit: _HasFactor) -> Covariance:
    return Covariance(fit.factor, "Standard errors assume that pairs are independent and the model is right.")


def hc0(fit: Optimum) -> Covariance:
    scores = fit_scores(fit)
    description = "Standard errors allow a wrong model, for independent pairs."
    return Covariance(fit.factor @ square_root(scores.outer), description + scores.remark)


def sparse(fit: Optimum) -> Covariance:
    """Proposition 2 of Feng and Leng, in which mu and tau are independent."""
    design = fit.likelihood.design
    if len(fit.likelihood.observed_pairs.observed.half_known):
        raise DataError("cov_type='sparse' does not cover half-known pairs. Use the default, which does.")
    if design.fixed is not None or fit.factor.shape != (2, 2):
        raise DataError("cov_type='sparse' does not cover fixed edges or constraints. Use the default, which does.")

    ordered_pairs = 2 * design.space.n_pairs
    n_squared = design.n**2 if ordered_pairs == design.n * (design.n - 1) else ordered_pairs
    mu, rho = fit.theta
    sd_mu = np.sqrt(np.exp(-mu) / n_squared)
    sd_tau = np.sqrt(2 * np.exp(-2 * mu - rho) / n_squared)
    factor = np.array([[sd_mu, 0.0], [-2 * sd_mu, sd_tau]])
    covariance = Covariance(factor, "Standard errors are those of the sparse limit.")

    ratios = np.linalg.norm(_MU_TAU_RHO @ factor, axis=1) / np.linalg.norm(_MU_TAU_RHO @ fit.factor, axis=1)
    error = np.abs(ratios - 1).max()
    if error <= _SPARSE_ENOUGH:
        return covariance
    note = Note(
        Rank.ERRORS,
        "The network is too dense or too small for the sparse limit: these standard errors differ from the "
        f"exact ones by up to {error:.0%}.",
        "Use the default, cov_type='nonrobust'.",
    )
    warn(str(note), CovarianceWarning)
    return covariance._replace(notes=(note,))
