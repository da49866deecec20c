"""Average effects of each design column on the chance of an edge and of a mutual pair."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from p15models._utils._progress import one_pass
from p15models._utils._typing import Bools, Floats
from p15models.exceptions import DataError
from p15models.inference._predictor import Predictor
from p15models.likelihood._dyad_states import centred, means, normalise, possible, predictors
from p15models.pairs._design import Design
from p15models.pairs._space import Chunk

OUTCOMES = ("edge", "mutual")
_STATISTICS = [0, 2]  # their positions among a pair's three statistics


class Change(NamedTuple):
    """How to vary a column. A dummy goes from 0 to 1 with all of its ``rivals``, itself among them, at 0."""

    column: int
    rivals: tuple[int, ...] = ()


def marginal_effects(
    fit: Predictor, changes: Sequence[Change], chunks: Iterable[Chunk], total: int
) -> tuple[Floats, Floats]:
    """Effects (outcomes, changes), averaged over ordered pairs, and the covariance of all of them."""
    design, count = fit.design, 0
    effects = np.zeros((2, len(changes)))
    gradient = np.zeros((2, len(changes), design.k))
    spread = fit.spread()
    by_effect = None if spread.effects is None else np.zeros((2, len(changes), 2, design.n))
    moves = _moves(design)
    with one_pass(total) as bar:
        for i, j, _ in chunks:
            bar.advance(len(i))
            keep = ~(fit.is_unidentified(i, j) | fit.is_unidentified(j, i))
            if not keep.any():
                continue
            tile = fit.tile(Chunk(i[keep], j[keep]))
            J, eta, allowed = tile.jacobian(), predictors(fit.point, tile), possible(fit.point, tile)
            P = normalise(eta, allowed)[1]
            c, count = centred(P), count + len(tile.i)
            for at, (column, rivals) in enumerate(changes):
                move = moves[column]
                if rivals:
                    values = J[int(move.argmax()), list(rivals)]
                    off = eta - move[:, None] * (fit.params[list(rivals)] @ values)
                    mean_off, cov_off = _mean_and_slope(off, allowed)
                    mean_on, cov_on = _mean_and_slope(off + move[:, None] * fit.params[column], allowed)
                    effects[:, at] += (mean_on - mean_off).sum(axis=1)
                    slope = cov_on - cov_off
                    gradient[:, at, list(rivals)] -= (move @ slope) @ values.T
                    gradient[:, at, column] += (move @ cov_on).sum(axis=1)
                else:
                    joint = (P * (move @ c))[:, None] * c[:, _STATISTICS]  # (4, outcomes, pairs)
                    covariance = joint.sum(axis=(0, 2))
                    effects[:, at] += fit.params[column] * covariance
                    slope = fit.params[column] * np.einsum("som,sam->oam", joint, c)
                    gradient[:, at, column] += covariance
                gradient[:, at] += (slope.swapaxes(0, 1) @ J.swapaxes(1, 2)).sum(axis=0)
                for outcome in range(2 * (by_effect is not None)):
                    tile.scatter(by_effect[outcome, at], slope[outcome, :2], slope[outcome, 1::-1])  # type: ignore[index]
    if not count:
        raise DataError("There are no pairs to average over. List at least one in pairs=.")
    rows = 2 * len(changes)
    by_effect = None if by_effect is None else by_effect.reshape(rows, 2 * design.n) / count
    return effects / count, spread.of_functions(gradient.reshape(rows, design.k) / count, by_effect)


def _moves(design: Design) -> Floats:
    """(k, 3): which of (eta_ij, eta_ji, r_ij) a change in each column moves."""
    moves = np.zeros((design.k, 3))
    moves[: design.k_eta, 0] = moves[design.k_eta :, 2] = 1.0
    moves[design.k_node : design.k_eta, 1] = [t.symmetric for t in design.edge.terms for _ in range(t.width)]
    return moves


def _mean_and_slope(eta: Floats, allowed: Bools | None) -> tuple[Floats, Floats]:
    """The two chances (outcomes, pairs), and their derivatives by the predictors (outcomes, 3, pairs)."""
    P = normalise(eta, allowed)[1]
    c = centred(P)
    return means(P)[_STATISTICS], np.einsum("som,sam->oam", P[:, None] * c[:, _STATISTICS], c)
