"""statsmodels' other optimisers, run in coordinates in which the likelihood is nearly a unit bowl."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from p15models._utils._typing import Floats
from p15models.estimation._newton import Objective

# Each method's keywords, with the defaults that differ from statsmodels' own.
METHODS: dict[str, dict[str, Any]] = {
    "newton": {"tol": None},
    "bfgs": {"gtol": 1e-6, "norm": None, "epsilon": None},
    "lbfgs": {"pgtol": 1e-6, "factr": 10.0, "m": None, "maxfun": None, "epsilon": None},
    "ncg": {"avextol": 1e-8, "epsilon": None},
    "cg": {"gtol": 1e-6, "norm": None, "epsilon": None},
    "nm": {"xtol": None, "ftol": 1e-8, "maxfun": None},
    "powell": {"xtol": None, "ftol": 1e-12, "maxfun": None},
}

_LOWEST = -1e300  # stands for a log-likelihood of -inf, on which line searches fail
_ORIGIN = 1.0  # where the start lies in each coordinate. The simplex methods size their first steps by it.


class _Whitened(LikelihoodModel):
    """The objective at theta = start + factor @ u. It has one "observation", so nothing is divided by pairs."""

    def __init__(self, objective: Objective, start: Any, factor: Floats) -> None:
        super().__init__(np.zeros(1))
        self.objective = objective
        self.start = start
        self.factor = factor
        self._last = start

    def theta(self, u: Floats) -> Floats:
        return self.start.theta + self.factor @ (u - _ORIGIN)

    def at(self, u: Floats) -> Any:
        theta = self.theta(u)
        if not np.array_equal(theta, self._last.theta):
            self._last = self.objective.evaluate(theta)
        return self._last

    def loglike(self, params: Floats) -> float:
        return max(self.at(params).value - self.start.value, _LOWEST)

    def score(self, params: Floats) -> Floats:
        return self.at(params).score @ self.factor

    def hessian(self, params: Floats) -> Floats:
        return -self.factor.T @ self.at(params).expected @ self.factor


def run_optimiser(
    objective: Objective,
    start: Any,
    factor: Floats,
    method: str,
    maxiter: int,
    keywords: Mapping[str, Any],
    callback: Callable[[Floats], None] | None,
) -> tuple[Any, int]:
    """The last evaluation and the number of iterations. The search moves along the columns of ``factor`` only."""
    if not factor.shape[1]:
        return start, 0
    model = _Whitened(objective, start, factor)
    iterations = 0

    def after_each(u: Floats) -> None:
        nonlocal iterations
        iterations += 1
        if callback is not None:
            callback(model.theta(u))

    settings = {name: value for name, value in (METHODS[method] | dict(keywords)).items() if value is not None}
    # epsilon is the step of numerical derivatives, and ours are exact. Most methods ignore it then, but lbfgs fails.
    settings.pop("epsilon", None)
    first = np.full(factor.shape[1], _ORIGIN)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller judges convergence, by the Newton decrement
        result = model.fit(first, method, maxiter, disp=False, callback=after_each, skip_hessian=True, **settings)
    return model.at(np.atleast_1d(result.params)), iterations
