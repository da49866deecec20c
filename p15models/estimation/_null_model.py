"""The model that a fit is compared with: the same pairs, offsets and constraints, and no other use of covariates."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import null_loglike
from p15models.estimation._identification import in_user_terms
from p15models.estimation._linalg import first_dependence
from p15models.estimation._newton import maximise
from p15models.estimation._objective import Unpenalised
from p15models.estimation._start import census_start, constrained_start, warm_start
from p15models.likelihood._constraints import Constraints, user_rows
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._rescaling import Conditioning
from p15models.likelihood.engines._census import CensusEngine
from p15models.pairs._design import Design

_STEPS = 200
_NOTHING_TO_GAIN = 1e-11  # the likelihood has a finite top even where the estimate is infinite: stop this close to it
_ROUNDING = 1e-11  # the share of the largest constrained value below which a slope is 0


def null_fit(prepared: PreparedDesign, observed_pairs: ObservedPairs) -> tuple[float, int]:
    """The highest log-likelihood of the null model, and the number of its free parameters.

    Its slopes are 0, or as near to 0 as the constraints let them be. mu and rho are as free as that leaves them.
    So ``offset(x)`` has the null of ``x`` constrained to 1, and ``recip ~ 0`` that of ``rho = 0``. Where the levels
    of a factor stand in for rho, their common value is rho.
    """
    design = prepared.design
    intercepts, slopes = _intercepts_and_slopes(prepared)
    rows, targets = user_rows(design.layout, prepared.stated)
    pinned = _smallest_slopes(Constraints.solving(rows, targets), slopes)
    null = Constraints.solving(np.vstack([rows, slopes]), np.concatenate([targets, pinned]))
    has_rho = len(intercepts) == 2

    if pinned.any():
        constraints = null.in_terms_of(prepared.conditioning)
        engine = prepared.engine(census_start(observed_pairs))
        objective = Unpenalised(Likelihood(engine, observed_pairs), prepared.column_bounds(engine), constraints)
        return _top(objective, prepared.conditioning), null.k_free
    if design.fixed is None and null.k_free == len(intercepts):
        return null_loglike(observed_pairs.census, has_rho), null.k_free
    bare = Design.from_columns(design.space, has_rho=has_rho, fixed=design.fixed)
    likelihood = Likelihood(CensusEngine(bare), ObservedPairs(bare, observed_pairs.observed))
    constraints = Constraints(intercepts @ null.origin, intercepts @ null.basis)
    return _top(Unpenalised(likelihood, np.ones(bare.k), constraints), Conditioning(np.eye(bare.k))), null.k_free


def _intercepts_and_slopes(prepared: PreparedDesign) -> tuple[Floats, Floats]:
    """Rows that read mu and rho off the user's coefficients, and rows that are 0 if no covariate matters."""
    design = prepared.design
    rows = np.eye(design.k)
    intercepts = design.intercepts
    constant = _constant_among_recip_columns(prepared)
    if constant is not None:
        reference = int(np.abs(constant).argmax())
        as_rho = rows[reference] / constant[reference]
        rows -= np.outer(constant, as_rho)
        rows[reference] = as_rho
        intercepts = [*intercepts, reference]
    return rows[intercepts], np.delete(rows, intercepts, axis=0)


def _constant_among_recip_columns(prepared: PreparedDesign) -> Floats | None:
    """In a design without rho, coefficients that make r_ij equal to 1 for every pair, if there are any."""
    raw = prepared.raw
    if raw.has_rho or not raw.recip.width:
        return None
    with_rho = Design.from_columns(raw.space, recip=raw.recip.terms, fixed=raw.fixed)
    wider = PreparedDesign(with_rho, runner=prepared.runner)
    sparse = np.zeros(with_rho.k)
    sparse[0] = -np.log(raw.n)  # any point shows a dependence, and the series is quick at this one
    information = wider.engine(sparse).likelihood(sparse).matrix
    in_recip = with_rho.layout.pair
    weights = first_dependence(information[in_recip, in_recip])
    if weights is None:
        return None
    user, _ = in_user_terms(wider, np.append(0.0, weights), information.diagonal())
    (on_rho,) = user[with_rho.layout.rho]
    if not on_rho or not user[with_rho.layout.recip].any():
        return None
    constant = np.zeros(raw.k)
    constant[raw.layout.recip] = -user[with_rho.layout.recip] / on_rho
    return constant


def _smallest_slopes(allowed: Constraints, slopes: Floats) -> Floats:
    """The values of ``slopes @ coefficients`` that have the least sum of squares among those ``allowed``."""
    values = slopes @ allowed.origin
    size = np.abs(allowed.origin).max()
    if values.any() and allowed.k_free:
        left, strengths, _ = np.linalg.svd(slopes @ allowed.basis, full_matrices=False)
        movable = left[:, strengths > _ROUNDING]
        values = values - movable @ (values @ movable)
    return np.where(np.abs(values) > _ROUNDING * size, values, 0.0)


def _top(objective: Unpenalised, conditioning: Conditioning) -> float:
    plain = objective.evaluate(census_start(objective.likelihood.observed_pairs))
    start = constrained_start(objective, plain, conditioning)
    warm = warm_start(objective, start.theta, start.value)
    if warm is not None:
        start = objective.evaluate(warm)
    return float(maximise(objective, start, _STEPS, drift=_NOTHING_TO_GAIN).at.value)
