"""The model that a fit is compared with: the same pairs, offsets and constraints, and no other use of covariates."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import null_loglike
from p15models.estimation._newton import maximise
from p15models.estimation._objective import Unpenalised
from p15models.estimation._start import census_start, constrained_start
from p15models.likelihood._constraints import Constraints, user_rows
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood.engines._census import CensusEngine
from p15models.pairs._design import Design

_STEPS = 200
_NOTHING_TO_GAIN = 1e-11  # the likelihood has a finite top even where the estimate is infinite: stop this close to it
_ROUNDING = 1e-12  # the share of the largest pinned slope below which another is 0


def null_fit(prepared: PreparedDesign, observed_pairs: ObservedPairs) -> tuple[float, int]:
    """The highest log-likelihood of the null model, and the number of its free parameters.

    Its slopes are 0, or as near to 0 as the constraints let them be. mu and rho are as free as that leaves them.
    So ``offset(x)`` has the null of ``x`` constrained to 1, and ``recip ~ 0`` that of ``rho = 0``.
    """
    design = prepared.design
    intercepts = design.intercepts
    rows, targets = user_rows(design.layout, prepared.stated)
    slopes = np.delete(np.arange(design.k), intercepts)
    pinned = _smallest_slopes(Constraints.solving(rows, targets), slopes)
    rows = np.vstack([rows, np.eye(design.k)[slopes]])
    targets = np.concatenate([targets, pinned])
    null = Constraints.solving(rows, targets)

    if pinned.any():
        constraints = null.in_terms_of(prepared.conditioning)
        engine = prepared.engine(constraints.nearest(census_start(observed_pairs)))
        return _top(Likelihood(engine, observed_pairs), prepared.column_bounds(engine), constraints), null.k_free
    if design.fixed is None and null.k_free == len(intercepts):
        return null_loglike(observed_pairs.census, design.has_rho), null.k_free
    bare = Design.from_columns(design.space, has_rho=design.has_rho, fixed=design.fixed)
    likelihood = Likelihood(CensusEngine(bare), ObservedPairs(bare, observed_pairs.observed))
    constraints = Constraints(null.origin[intercepts], null.basis[intercepts])
    return _top(likelihood, np.ones(bare.k), constraints), null.k_free


def _smallest_slopes(allowed: Constraints, slopes: Floats) -> Floats:
    """The values of some parameters that have the least sum of squares among those ``allowed``."""
    values = allowed.origin[slopes]
    if not values.any() or not allowed.k_free:
        return values
    moves = allowed.basis[slopes]
    smallest = values - moves @ np.linalg.lstsq(moves, values, rcond=_ROUNDING)[0]
    return np.where(np.abs(smallest) > _ROUNDING * np.abs(values).max(), smallest, 0.0)


def _top(likelihood: Likelihood, bounds: Floats, constraints: Constraints) -> float:
    objective = Unpenalised(likelihood, bounds, constraints)
    start = constrained_start(objective, likelihood(census_start(likelihood.observed_pairs)))
    return float(maximise(objective, start, _STEPS, drift=_NOTHING_TO_GAIN).at.value)
