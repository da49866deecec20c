"""What a change in one column does to the chances of one ordered pair, and the totals of that over pairs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.inference._predictor import Shifts
from p15models.inference.p2._averaging import average_chances
from p15models.likelihood._dyad_states import SQUARE, STATISTICS, log_weights, moments

OUTCOMES = ("edge", "mutual")
_OUTCOME_STATISTICS = [0, 2]  # their positions among a pair's three statistics
_PRODUCT = np.array([[0, 2, 2], [2, 1, 2], [2, 2, 2]])
_STEP = 1e-4  # for second derivatives in log odds, from the analytic first ones

FORWARD = (1.0, 0.0, 0.0)
BOTH_WAYS = (1.0, 1.0, 0.0)
RECIPROCITY = (0.0, 0.0, 1.0)


class Change(NamedTuple):
    """How to vary a column. ``move`` says which of (eta_ij, eta_ji, r_ij) it enters.

    A dummy goes from 0 to 1 with all of its ``rivals``, itself among them, at 0. Others get a derivative.
    """

    column: int
    move: tuple[float, float, float]
    rivals: tuple[int, ...] = ()


class PairEffect(NamedTuple):
    """``value`` (outcomes, pairs) with its derivatives.

    ``slopes`` (outcomes, 3, pairs) are by the predictors, and ``own`` (outcomes, pairs) is by the column's coefficient
    with the predictors held.
    """

    value: Floats
    slopes: Floats
    own: Floats


def pair_effect(change: Change, coefficient: float, eta: Floats, allowed: Bools | None) -> PairEffect:
    """For a dummy, ``eta`` (3, pairs) must be without the terms of its rivals."""
    move = np.array(change.move)
    if change.rivals:
        off, slopes_off = _chances_and_slopes(eta, allowed)
        on, slopes_on = _chances_and_slopes(eta + coefficient * move[:, None], allowed)
        return PairEffect(on - off, slopes_on - slopes_off, move @ slopes_on)
    P = _probabilities(eta, allowed)
    mean, covariance = _mean_and_covariance(P)
    with_move = np.tensordot(move, covariance, 1)  # (3, pairs): each statistic's covariance with what moves
    # The slopes are third cumulants. A product of two statistics is itself a statistic: the same one, or mutuality.
    third = with_move[_PRODUCT[_OUTCOME_STATISTICS]]
    third -= with_move[_OUTCOME_STATISTICS, None] * mean
    third -= mean[_OUTCOME_STATISTICS, None] * with_move
    own = with_move[_OUTCOME_STATISTICS]
    return PairEffect(coefficient * own, coefficient * third, own)


def averaged_effect(
    change: Change, coefficient: float, eta: Floats, allowed: Bools | None, shifts: Shifts
) -> tuple[PairEffect, Floats | None]:
    """`pair_effect` averaged over normal shifts, and its derivative (outcomes, 3, 3, pairs) by their covariance.

    That derivative is None for a model without shifts.
    """
    if len(shifts.weights) == 1:
        return pair_effect(change, coefficient, eta + shifts.values.T, allowed), None
    move = np.array(change.move)

    def outcomes(predictors: Floats, order: int) -> list[Floats]:
        averages = average_chances(_probabilities(predictors, allowed), shifts, order)
        return [np.tensordot(STATISTICS.T[_OUTCOME_STATISTICS], average, 1) for average in averages]

    if change.rivals:
        on = outcomes(eta + coefficient * move[:, None], order=2)
        value, slopes, bends = (with_it - without for with_it, without in zip(on, outcomes(eta, order=2)))
        return PairEffect(value, slopes, move @ on[1]), bends / 2
    own, slopes, bends = (move @ derivative for derivative in outcomes(eta, order=3)[1:])
    return PairEffect(coefficient * own, coefficient * slopes, own), coefficient * bends / 2


def noise_bias(change: Change, coefficient: float, eta: Floats, allowed: Bools | None) -> Floats:
    """(3, outcomes, pairs): an effect's bias per unit of var(eta_ij), of var(eta_ji) and of their covariance."""

    def second_derivatives(edge: int) -> Floats:
        step = _STEP * np.eye(3)[edge, :, None]
        above = pair_effect(change, coefficient, eta + step, allowed).slopes
        below = pair_effect(change, coefficient, eta - step, allowed).slopes
        return (above - below) / (2 * _STEP)

    by_forward = second_derivatives(0)
    by_backward = second_derivatives(1)
    return np.stack([by_forward[:, 0] / 2, by_backward[:, 1] / 2, by_forward[:, 1]])


def _chances_and_slopes(eta: Floats, allowed: Bools | None) -> tuple[Floats, Floats]:
    mean, covariance = _mean_and_covariance(_probabilities(eta, allowed))
    return mean[_OUTCOME_STATISTICS], covariance[_OUTCOME_STATISTICS]


def _probabilities(eta: Floats, allowed: Bools | None) -> Floats:
    logs = log_weights(eta)
    if allowed is not None:
        logs[~allowed] = -np.inf
    logs -= logs.max(axis=0)
    weights = np.exp(logs, out=logs)
    return np.divide(weights, weights.sum(axis=0), out=weights)


def _mean_and_covariance(P: Floats) -> tuple[Floats, Floats]:
    """Of the three statistics: (3, pairs) and (3, 3, pairs)."""
    weights = moments(P)
    return weights[:3].copy(), weights[3 + SQUARE]


@dataclass(eq=False)
class MarginSums:
    """Totals over ``count`` ordered pairs. Every array starts with the axes (outcomes, changes).

    ``gradient`` is by the columns' coefficients, ``by_shift`` (3, 3) by the covariance of the predictor's shifts,
    and ``by_effect`` (2, n) by the out and in effects, if the model has any.
    """

    count: float
    effects: Floats
    gradient: Floats
    by_shift: Floats
    by_effect: Floats | None

    @classmethod
    def zero(cls, changes: int, k: int, n: int | None) -> MarginSums:
        shape = (len(OUTCOMES), changes)
        by_effect = None if n is None else np.zeros((*shape, 2, n))
        return cls(0.0, np.zeros(shape), np.zeros((*shape, k)), np.zeros((*shape, 3, 3)), by_effect)

    def __iadd__(self, other: MarginSums) -> MarginSums:
        self.count += other.count
        self.effects += other.effects
        self.gradient += other.gradient
        self.by_shift += other.by_shift
        if self.by_effect is not None and other.by_effect is not None:
            self.by_effect += other.by_effect
        return self

    def averaged(self) -> Margins:
        rows = self.effects.size

        def flat(total: Floats) -> Floats:
            return total.reshape(rows, *total.shape[2:]) / self.count

        by_effect = None if self.by_effect is None else flat(self.by_effect)
        return Margins(flat(self.effects), flat(self.gradient), flat(self.by_shift), by_effect)


class Margins(NamedTuple):
    """`MarginSums` as averages, with one row for each outcome and change."""

    effects: Floats
    gradient: Floats
    by_shift: Floats
    by_effect: Floats | None
