"""Fitting a user's subclass that has a likelihood of its own, such as a penalised one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from p15models._utils._typing import Floats
from p15models.estimation._linalg import inverse_factor
from p15models.estimation._maximum_likelihood import Settings
from p15models.exceptions import CollinearityError, DataError, SeparationError
from p15models.models._estimator import Estimator, FitOptions
from p15models.models.results._record import CUSTOM, FitRecord

_METHODS = ("loglike", "loglikeobs", "nloglikeobs", "score", "hessian")
_STEP = 1e-3  # in standard errors: small for the third derivative, and large beside a log-likelihood's rounding
_CONVERGED = 1e-8  # the Newton decrement, which is the squared distance from the top in standard errors


def overridden(model: Any) -> set[str]:
    """The methods of the likelihood that are not the package's own."""
    return {
        name
        for name in _METHODS
        if name in vars(model) or not _definer(type(model), name).__module__.startswith("p15models.")
    }


def _definer(model_class: type, name: str) -> type:
    return next(base for base in model_class.__mro__ if name in vars(base))


def fit_overridden(model: Any, estimator: Estimator, options: FitOptions) -> FitRecord:
    """Maximise the model's own methods, from the package's estimate."""
    start = _starting_fit(estimator, options)
    objective = _OwnLikelihood(model, estimator, start)
    if objective.is_unchanged():
        return estimator.fit(options)
    name = type(model).__name__
    if options.cov_type != "nonrobust" or options.settings.penalty is not None:
        raise DataError(
            f"{name} has a likelihood of its own, while cov_type= and penalty= are worked out for the package's. "
            "Leave them out, and the errors come from its hessian."
        )
    top, iterations = objective.climb(options.settings.maxiter)
    root = inverse_factor(-objective.hessian(top))
    if root is None:
        raise CollinearityError(f"The hessian of {name} is not negative definite where the fit stopped. Check it.")
    params = objective.params(top)
    factor = start.model_factor @ root
    converged = bool(np.sum((objective.score(top) @ root) ** 2) < _CONVERGED)
    record = replace(
        start,
        params=params,
        factor=factor,
        model_factor=factor,
        llf=objective.value(top),
        penalty=CUSTOM,
        findings=[],
        retvals={"converged": converged, "iterations": iterations},
        settings={"optimizer": "trust-exact", "maxiter": options.settings.maxiter},
        notes=[f"The fit maximises the likelihood of {name}.", *estimator.data.notes(estimator.description.census)],
    )
    if start.effects is not None:
        held = estimator.constrained((np.eye(len(params)), params))
        record.effects = held.fit(FitOptions(Settings(), own=options.own)).effects
    return record


def _starting_fit(estimator: Estimator, options: FitOptions) -> FitRecord:
    try:
        return estimator.fit(FitOptions(Settings(), own=options.own))
    except SeparationError:  # a penalty may be there to mend just that
        if "firth" not in estimator.penalties:
            raise
        return estimator.fit(FitOptions(Settings(penalty="firth"), own=options.own))


class _OwnLikelihood:
    """The subclass's likelihood at ``start.params + start.model_factor @ u``, which keeps any constraints.

    A derivative that the subclass does not give is the package's, plus a numerical one of what it changed.
    """

    def __init__(self, model: Any, estimator: Estimator, start: FitRecord) -> None:
        self._model = model
        self._estimator = estimator
        self._own = overridden(model)
        self._origin = start.params
        self._factor = start.model_factor

    def params(self, u: Floats) -> Floats:
        return self._origin + self._factor @ u

    def value(self, u: Floats) -> float:
        params = self.params(u)
        if "loglike" not in self._own and "loglikeobs" in self._own:
            return float(np.sum(self._model.loglikeobs(params)))
        if "loglike" not in self._own and "nloglikeobs" in self._own:
            return -float(np.sum(self._model.nloglikeobs(params)))
        return float(self._model.loglike(params))

    def score(self, u: Floats) -> Floats:
        if "score" in self._own:
            return np.asarray(self._model.score(self.params(u))) @ self._factor
        return self._plain_score(u) + _slopes(self._added_value, u)

    def hessian(self, u: Floats) -> Floats:
        if "hessian" in self._own:
            return self._factor.T @ np.asarray(self._model.hessian(self.params(u))) @ self._factor
        added = _slopes(lambda at: self.score(at) - self._plain_score(at), u)
        return self._plain_hessian(u) + (added + added.T) / 2

    def is_unchanged(self) -> bool:
        """Whether the overrides only pass the package's values on, as one that logs its calls does."""
        probe = np.linspace(0.5, 1.5, self._factor.shape[1])
        same_value = abs(self._added_value(probe)) <= 1e-12 * abs(self.value(probe))
        same_score = same_value and np.allclose(self.score(probe), self._plain_score(probe), 1e-6, 1e-6)
        return same_score and np.allclose(self.hessian(probe), self._plain_hessian(probe), 1e-4, 1e-4)

    def climb(self, maxiter: int) -> tuple[Floats, int]:
        found = minimize(
            lambda u: -self.value(u),
            np.zeros(self._factor.shape[1]),
            jac=lambda u: -self.score(u),
            hess=lambda u: -self.hessian(u),
            method="trust-exact",
            options={"maxiter": maxiter, "gtol": 1e-8},
        )
        # The search stops where rounding hides any rise in the value. A last Newton step needs only the score.
        root = inverse_factor(-self.hessian(found.x))
        step = np.zeros(len(found.x)) if root is None else root @ (self.score(found.x) @ root)
        return found.x + step if np.abs(step).max() < _STEP else found.x, int(found.nit)

    def _added_value(self, u: Floats) -> float:
        return self.value(u) - self._estimator.derivatives(self.params(u)).loglike

    def _plain_score(self, u: Floats) -> Floats:
        return self._estimator.derivatives(self.params(u)).score @ self._factor

    def _plain_hessian(self, u: Floats) -> Floats:
        return -self._factor.T @ self._estimator.derivatives(self.params(u)).information @ self._factor


def _slopes(function: Callable[[Floats], Floats | float], u: Floats) -> Floats:
    """Central differences along each axis."""
    steps = _STEP * np.eye(len(u))
    return np.array([(function(u + step) - function(u - step)) / (2 * _STEP) for step in steps])
