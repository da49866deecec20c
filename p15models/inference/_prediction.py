"""Predicted probabilities for listed pairs, their standard errors, and the likeliest absent edges."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from p15models._utils._progress import one_pass
from p15models._utils._typing import Array, Floats, Ints
from p15models.inference._predictor import Predictor
from p15models.likelihood._dyad_states import compatible, means, normalise, possible, predictors, probabilities
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._space import Chunk, spans
from p15models.pairs._tile import Tile

WHICH = ("edge", "mutual", "conditional", "states")
STATES = ("null", "forward", "backward", "mutual")


def predict(fit: Predictor, i: Ints, j: Ints, which: str) -> Floats:
    """(pairs,), or (pairs, 4) for the states."""
    out = np.empty((len(i), 4) if which == "states" else len(i))
    for span in spans(len(i), fit.design.k):
        out[span] = _chances(fit, fit.tile(Chunk(i[span], j[span])), which).T
    out[_unidentified(fit, i, j, which)] = np.nan
    return out


def log_odds(fit: Predictor, i: Ints, j: Ints, which: str) -> tuple[Floats, Floats]:
    """The log odds of the event, and its standard error by the delta method."""
    odds, se, spread = np.empty(len(i)), np.empty(len(i)), fit.spread()
    for span in spans(len(i), 3 * fit.design.k):
        tile = fit.tile(Chunk(i[span], j[span]))
        odds[span], slope = _log_odds(fit, tile, which)
        se[span] = np.sqrt(np.maximum(np.einsum("am,abm,bm->m", slope, spread.of_pairs(tile), slope), 0))
    odds[_unidentified(fit, i, j, which)] = np.nan
    return odds, np.where(np.isnan(odds), np.nan, se)


def top_edges(fit: Predictor, k: int, which: str) -> tuple[Ints, Ints, Floats]:
    """The k likeliest edges that are known to be absent, keeping at most 2 k and one chunk at a time."""
    space = fit.design.space
    kept: list[tuple[Array, ...]] = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    floor, count = -1.0, 0

    def best() -> tuple[Array, ...]:
        i, j, chance = map(np.concatenate, zip(*kept))
        order = np.lexsort((j, i, -chance))[:k]
        return i[order], j[order], chance[order]

    with one_pass(space.n_pairs) as bar:
        for first, second, _ in space.lists(width=fit.design.k):
            i, j = np.concatenate([first, second]), np.concatenate([second, first])
            chance = _chances(fit, fit.tile(Chunk(i, j)), which)
            at = np.flatnonzero(chance > floor)
            at = at[fit.observed.edges_at(i[at], j[at])[0] == 0]
            kept.append((i[at], j[at], chance[at]))
            count += len(at)
            if count >= 2 * k:
                kept, count = [best()], k
                floor = kept[0][2][-1]
            bar.advance(len(first))
    i, j, chance = best()
    return i, j, chance


def _unidentified(fit: Predictor, i: Ints, j: Ints, which: str) -> Array:
    forward = fit.is_unidentified(i, j)
    return forward | fit.is_unidentified(j, i) if which in ("mutual", "states") else forward


def _chances(fit: Predictor, tile: Tile, which: str) -> Floats:
    if which == "conditional":
        return expit(_log_odds(fit, tile, which)[0])
    P = probabilities(fit.point, tile)[1]
    return P[1] + P[3] if which == "edge" else P[3].copy() if which == "mutual" else P.copy()


def _log_odds(fit: Predictor, tile: Tile, which: str) -> tuple[Floats, Floats]:
    """The log odds, and its slopes (3, pairs): the statistics' means given the event, less those given none."""
    back = np.full(len(tile.i), UNKNOWN)
    if which == "conditional":
        old = np.flatnonzero(np.maximum(tile.i, tile.j) < fit.observed.n)
        back[old] = fit.observed.edges_at(tile.i[old], tile.j[old])[1]
    given = compatible(np.full(len(back), UNKNOWN), back)
    open_states = possible(fit.point, tile)
    given = given if open_states is None else given & open_states
    event = np.array([False, which != "mutual", False, True])[:, None]
    eta = predictors(fit.point, tile)
    with np.errstate(invalid="ignore"):  # an infinite node effect leaves one side with no state
        (yes, P_yes), (no, P_no) = normalise(eta, given & event), normalise(eta, given & ~event)
        return yes - no, np.nan_to_num(means(P_yes) - means(P_no))
