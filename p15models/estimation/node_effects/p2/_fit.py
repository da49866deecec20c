"""Maximum likelihood for p2, from the checks that it shares with p1.5 to the last step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from p15models._utils._typing import Floats
from p15models.estimation._maximum_likelihood import Optimum, Settings, estimate
from p15models.estimation._optimisers import run_optimiser
from p15models.estimation.node_effects.p2._approximation import Approximation, Marginal, effect_starts
from p15models.estimation.node_effects.p2._laplace import Laplace
from p15models.estimation.node_effects.p2._random_effects import K_ROOT, OUT, RandomEffects, root_of, with_root
from p15models.estimation.node_effects.p2._search import P2Optimum, maximise_marginal, whitener
from p15models.estimation.node_effects.p2.quadrature._choice import prefers_quadrature
from p15models.estimation.node_effects.p2.quadrature._quadrature import Quadrature
from p15models.exceptions import DataError, SeparationError
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.pairs._space import PairSpace

APPROXIMATIONS = ("auto", "laplace", "quadrature")
SMALLEST_START = 0.05  # the gradient vanishes at a standard deviation of 0, so a search cannot start there
STEEPEST_START = 0.95  # nor at a correlation of 1


@dataclass(frozen=True, eq=False)
class P2Fit(P2Optimum):
    """An optimum, with the pairs that it was found on, and the moments of the degrees under p1.5."""

    space: PairSpace
    plain_degrees: Floats | None

    def centres(self) -> Floats:
        """The estimated effects at ``x``. Those of a kind whose standard deviation is 0 are exactly 0."""
        posterior = self.approximation.posterior(self.at)
        varies = np.repeat(root_of(self.x).any(axis=1), np.diff(effect_starts(self.space)))
        return np.where(varies, posterior.centres + (self.x - self.at.x) @ posterior.response, 0.0)


def approximate(
    name: str, prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects, reml: bool = False
) -> Approximation:
    """The approximation with one of the names in `APPROXIMATIONS`."""
    if not isinstance(name, str) or name not in APPROXIMATIONS:
        raise DataError(f"approximation must be one of {list(APPROXIMATIONS)}, not {name!r}.")
    if name == "auto":  # only Laplace has REML
        name = "quadrature" if not reml and prefers_quadrature(prepared, observed_pairs, effects) else "laplace"
    if name == "quadrature":
        return Quadrature(prepared, observed_pairs, effects)
    return Laplace(prepared, observed_pairs, effects)


def estimate_p2(
    prepared: PreparedDesign,
    observed_pairs: ObservedPairs,
    approximation: Approximation,
    settings: Settings,
    reml: bool = False,
) -> P2Fit:
    """``settings.start`` holds inner coefficients and then the reported variance parameters."""
    effects = approximation.effects
    plain = _without_effects(prepared, observed_pairs)
    given = settings.start
    start = approximation.start(plain.theta) if given is None else _users_start(prepared, effects, given)
    at = approximation.evaluate(start)
    if not np.isfinite(at.value):
        raise DataError(
            "The likelihood cannot be computed at the starting values. Try others, with start_params=, or another "
            "approximation=."
        )
    iterations = 0
    if settings.method != "newton":
        at, iterations = _by_optimiser(prepared, approximation, at, settings)
        # Those methods stop where rounding hides any rise in the value. Newton's last steps need only the score.
        left = max(settings.maxiter - iterations, 0)
        settings = replace(settings, maxiter=left, keywords={}, callback=None)
    fit = maximise_marginal(approximation, prepared.constraints, at, settings, reml)
    _require_finite_variances(fit)
    fit = replace(fit, iterations=iterations + fit.iterations)
    return P2Fit(**vars(fit), space=prepared.design.space, plain_degrees=plain.at.degrees)


def _without_effects(prepared: PreparedDesign, observed_pairs: ObservedPairs) -> Optimum:
    """The p1.5 estimate. A direction that separates the pairs does so whatever their effects, so it checks p2's too."""
    try:
        return estimate(prepared, observed_pairs, prepared.design.layout.names, Settings())
    except SeparationError as error:
        message = str(error).replace("fit(penalty='firth')", "P15Model with fit(penalty='firth')")
        raise SeparationError(message, error.direction) from None


def _users_start(prepared: PreparedDesign, effects: RandomEffects, given: Floats) -> Floats:
    k = prepared.design.k
    effects.require_in_range(given[k:], "start_params")
    is_sd = effects.is_sd
    inside = np.where(is_sd, np.maximum(given[k:], SMALLEST_START), np.clip(given[k:], -STEEPEST_START, STEEPEST_START))
    return with_root(prepared.constraints.nearest(given[:k]), effects.root(inside))


def _require_finite_variances(fit: P2Optimum) -> None:
    if not fit.diverges:
        return
    effects = fit.approximation.effects
    reported = effects.reported(root_of(fit.x))
    name = effects.names[int(np.argmax(reported))]
    raise SeparationError(
        f"The maximum likelihood estimate does not exist, or is too extreme to compute: the likelihood keeps rising as "
        f"{name} goes to +infinity, because those effects alone predict nearly every edge. Leave them out with "
        "effects= or group_effects=, or use P15Model.",
        {name: 1.0},
    )


class _FreeEvaluation(NamedTuple):
    theta: Floats
    value: float
    score: Floats
    expected: Floats
    marginal: Marginal


class _OverFreeParameters:
    """The likelihood at ``origin.x + free @ theta``, as statsmodels' optimisers take it."""

    def __init__(self, approximation: Approximation, origin: Marginal, free: Floats) -> None:
        self._approximation = approximation
        self._origin = origin
        self._free = free
        self.factor = whitener(free.T @ approximation.guide(origin).information @ free)
        self._expected = np.linalg.inv(self.factor @ self.factor.T)

    def evaluate(self, theta: Floats) -> _FreeEvaluation:
        at = self._approximation.evaluate(self.x(theta), self._origin)
        return _FreeEvaluation(theta, at.value, np.nan_to_num(at.score) @ self._free, self._expected, at)

    def x(self, theta: Floats) -> Floats:
        return self._origin.x + self._free @ theta


def _by_optimiser(
    prepared: PreparedDesign, approximation: Approximation, at: Marginal, settings: Settings
) -> tuple[Marginal, int]:
    entries = np.eye(K_ROOT)[:, approximation.effects.free_entries(OUT)]
    free = block_diag(prepared.constraints.basis, entries)
    objective = _OverFreeParameters(approximation, at, free)

    def report(theta: Floats) -> None:
        if settings.callback is not None:
            settings.callback(objective.x(theta))

    start = objective.evaluate(np.zeros(free.shape[1]))
    end, iterations = run_optimiser(
        objective,  # type: ignore[arg-type]
        start,
        objective.factor,
        settings.method,
        settings.maxiter,
        settings.keywords,
        report,
    )
    return end.marginal, iterations
