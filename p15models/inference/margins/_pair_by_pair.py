"""Marginal effects by visiting pairs: all of them, a list, or a sample."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats, Ints
from p15models.inference._prediction import reversed_tile
from p15models.inference._predictor import Predictor
from p15models.inference.margins._pair_effects import Change, MarginSums, averaged_effect, noise_bias
from p15models.likelihood._dyad_states import possible, predictors
from p15models.pairs._design import Design
from p15models.pairs._fixed import FREE
from p15models.pairs._reducer import TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import in_lists
from p15models.pairs._tile import Tile


@dataclass(frozen=True, eq=False)
class MarginTask:
    """What to average. ``noise`` (3, n) holds the predictor's effect variances, if there is a bias to remove."""

    fit: Predictor
    changes: Sequence[Change]
    has_effects: bool
    noise: Floats | None

    def zero(self) -> MarginSums:
        design = self.fit.design
        n = design.n if self.has_effects else None
        return MarginSums.zero(len(self.changes), design.k, n)

    @property
    def width(self) -> int:
        return 3 * self.fit.design.k


class Sampling(NamedTuple):
    """The ``covariance`` that sampling pairs adds, and the fewest ``effective_pairs`` that any of it rests on."""

    covariance: Floats
    effective_pairs: float


def sum_over_all(task: MarginTask, runner: Runner) -> MarginSums:
    portable = MarginTask(task.fit.portable(), task.changes, task.has_effects, task.noise)

    def visit(design: Design, tiles: Iterable[Tile]) -> MarginSums:
        total = portable.zero()
        for tile in tiles:
            _add(total, portable, tile)
            _add(total, portable, reversed_tile(tile))
        return total

    return TileReducer(task.fit.design, runner).reduce(visit, list_width=task.width)


def sum_over_listed(task: MarginTask, i: Ints, j: Ints) -> MarginSums:
    total = task.zero()
    with one_pass(len(i)) as bar:
        for chunk in in_lists(i, j, task.width):
            _add(total, task, task.fit.tile(chunk))
            bar.advance(len(chunk.i))
    return total


def sum_over_sample(task: MarginTask, i: Ints, j: Ints) -> tuple[MarginSums, Sampling]:
    """Both directions of unordered pairs that were drawn with replacement."""
    total = task.zero()
    rows = total.effects.size
    products = np.zeros((rows + 1, rows + 1))  # of each pair's effects, and of its number of edges that count
    fourth_powers = np.zeros(rows)
    with one_pass(len(i)) as bar:
        for chunk in in_lists(i, j, task.width):
            tile = task.fit.tile(chunk)
            values = _add(total, task, tile) + _add(total, task, reversed_tile(tile))
            products += values @ values.T
            fourth_powers += (values[:rows] ** 4).sum(axis=1)
            bar.advance(len(chunk.i))
    # The average is a ratio of two totals, so a pair's influence is its effect less the average times its count.
    count = max(total.count, 1.0)
    influence = np.column_stack([np.eye(rows), -total.effects.ravel() / count]) / count
    varies = fourth_powers > 0
    effective = products.diagonal()[:rows][varies] ** 2 / fourth_powers[varies]
    return total, Sampling(influence @ products @ influence.T, float(effective.min(initial=np.inf)))


def _add(total: MarginSums, task: MarginTask, tile: Tile) -> Floats:
    """Add the ordered pairs of a tile. Returns each one's effects, followed by a row that says whether it counts."""
    fit = task.fit
    counts = _counts(fit, tile)
    J = tile.jacobian()
    eta = predictors(fit.point, tile)
    allowed = possible(fit.point, tile)
    values = np.zeros((*total.effects.shape, len(counts)))
    for at, change in enumerate(task.changes):
        move = np.array(change.move)
        rivals = list(change.rivals)
        rival_values = J[int(move.argmax()), rivals]
        at_rest = eta - move[:, None] * (fit.params[rivals] @ rival_values)
        coefficient = fit.params[change.column]
        effect, by_shift = averaged_effect(change, coefficient, at_rest, allowed, fit.shifts)
        values[:, at] = effect.value * counts
        slopes = effect.slopes * counts
        if by_shift is not None:
            total.by_shift[:, at] += by_shift @ counts
        total.gradient[:, at, change.column] += effect.own @ counts
        total.gradient[:, at] += (slopes.swapaxes(0, 1) @ J.swapaxes(1, 2)).sum(axis=0)
        total.gradient[:, at, rivals] -= (move @ slopes) @ rival_values.T
        if total.by_effect is not None:
            for by_effect, slope in zip(total.by_effect[:, at], slopes):
                tile.scatter(by_effect, slope[:2], slope[1::-1])
        if task.noise is not None:
            variances = task.noise[:, tile.i] + task.noise[[1, 0, 2]][:, tile.j]
            values[:, at] -= np.einsum(
                "aom,am->om", noise_bias(change, coefficient, at_rest, allowed), variances * counts
            )
    total.effects += values.sum(axis=2)
    total.count += int(counts.sum())
    return np.vstack([values.reshape(-1, len(counts)), counts])


def _counts(fit: Predictor, tile: Tile) -> Bools:
    """The average leaves out fixed edges, and pairs with an effect about which the data say nothing."""
    counts = ~(fit.is_unidentified(tile.i, tile.j) | fit.is_unidentified(tile.j, tile.i))
    return counts if tile.fixed is None else counts & (tile.fixed[0] == FREE)
