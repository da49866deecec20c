"""A fitted p2 model as predictions need it: given the estimated effects, and averaged over fresh ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._approximation import EffectCovariance
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU, GROUP_RHO, IN, OUT
from p15models.inference._predictor import LogOdds, Predictor, Shifts
from p15models.inference.p2._averaging import average_chances, normal_shifts, shift_covariance
from p15models.likelihood._dyad_states import means, normalise, possible, predictors
from p15models.pairs._tile import Tile

FRESH = -1
# The six effects in a pair: their kinds, whether each belongs to the pair's second node, and what each adds to.
_KINDS = np.array([OUT, IN, OUT, IN, GROUP_MU, GROUP_RHO])
_OF_SECOND = np.array([False, True, True, False, False, False])
_LOADINGS = np.array([[1.0, 1, 0, 0, 1, 0], [0, 0, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1]])


class EffectErrors(NamedTuple):
    """The effects' ``covariance`` given the parameters, and their centres' part (r, effects) of a covariance factor."""

    covariance: EffectCovariance
    factor: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class P2Predictor(Predictor):
    """``point`` has no effects in it.

    ``places`` (4, rows) says where each kind of each row's effects stands in ``centres``, or that it is `FRESH`.
    ``effect_covariance`` is the 4 x 4 one of fresh effects, and ``covariance_factor`` (r, 4, 4) its part of the
    covariance factor of the estimates.
    """

    centres: Floats
    places: Ints
    effect_covariance: Floats
    covariance_factor: Floats
    effect_errors: Callable[[], EffectErrors] | None = None

    def portable(self) -> Self:
        return replace(super().portable(), effect_errors=None)

    def chances(self, tile: Tile, which: str) -> Floats:
        places = self._places(tile)
        P = self._unshifted(tile, places)
        for pairs, fresh in _by_freshness(places):
            P[:, pairs] = average_chances(P[:, pairs], self._shifts(fresh))[0]
        if which == "states":
            return P
        if which != "conditional":
            return means(P)[0 if which == "edge" else 2]
        yes, no = ((P * states).sum(axis=0) for states in self.states_in_question(tile, which))
        return yes / (yes + no)

    def log_odds(self, tile: Tile, which: str) -> LogOdds:
        places = self._places(tile)
        P = self._unshifted(tile, places)
        by_predictors = np.empty((3, *P.shape))
        by_variances = np.empty((len(self.covariance_factor), *P.shape))
        for pairs, fresh in _by_freshness(places):
            P[:, pairs], first, second = average_chances(P[:, pairs], self._shifts(fresh), order=2)
            by_predictors[:, :, pairs] = first.swapaxes(0, 1)
            changes = shift_covariance(self.covariance_factor, *fresh)
            by_variances[:, :, pairs] = np.tensordot(changes, second, ([1, 2], [1, 2])) / 2

        with_event, without = self.states_in_question(tile, which)
        yes = (P * with_event).sum(axis=0)
        no = (P * without).sum(axis=0)
        with np.errstate(divide="ignore"):  # a fixed edge leaves one side with no state
            odds = np.log(yes) - np.log(no)
        is_open = np.isfinite(odds)
        by_state = is_open * (with_event / np.where(is_open, yes, 1.0) - without / np.where(is_open, no, 1.0))
        slopes = (by_predictors * by_state).sum(axis=1)
        gradient = np.einsum("am,akm->mk", slopes, tile.jacobian())
        root = (gradient @ self.covariance.factor).T + (by_variances * by_state).sum(axis=1)
        return LogOdds(odds, self._variance(root, places, _LOADINGS.T @ slopes), gradient)

    def _variance(self, root: Floats, places: Ints, by_effects: Floats) -> Floats:
        """Add the errors of the estimated effects to those of the parameters, whose factor is ``root`` (r, pairs)."""
        variance = np.zeros(places.shape[1])
        by_effects = np.where(places == FRESH, 0.0, by_effects)
        used = [(np.maximum(at, 0), slopes) for at, slopes in zip(places, by_effects) if slopes.any()]
        for at, slopes in used:
            root = root + self._errors.factor[:, at] * slopes
            for other, other_slopes in used:
                variance += self._errors.covariance.entries(at, other) * slopes * other_slopes
        return variance + (root**2).sum(axis=0)

    def _places(self, tile: Tile) -> Ints:
        """(6, pairs)"""
        return self.places[_KINDS[:, None], np.where(_OF_SECOND[:, None], tile.j, tile.i)]

    def _unshifted(self, tile: Tile, places: Ints) -> Floats:
        eta = predictors(self.point, tile) + _LOADINGS @ np.where(places == FRESH, 0.0, self.centres[places])
        return normalise(eta, possible(self.point, tile))[1]

    def _shifts(self, fresh: tuple[bool, ...]) -> Shifts:
        if fresh not in self._rules:
            self._rules[fresh] = normal_shifts(shift_covariance(self.effect_covariance, *fresh))
        return self._rules[fresh]

    @cached_property
    def _rules(self) -> dict[tuple[bool, ...], Shifts]:
        return {}

    @cached_property
    def _errors(self) -> EffectErrors:
        assert self.effect_errors is not None
        return self.effect_errors()


def _by_freshness(places: Ints) -> Iterator[tuple[Ints, tuple[bool, ...]]]:
    """Each set of pairs that agree in whether their first node, their second node and their group are fresh."""
    fresh = places[[0, 1, 4]] == FRESH
    codes = np.array([1, 2, 4]) @ fresh
    for code in np.unique(codes):
        pairs = np.flatnonzero(codes == code)
        yield pairs, tuple(fresh[:, pairs[0]].tolist())
