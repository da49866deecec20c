"""Predicted probabilities for listed pairs, their standard errors, and the likeliest absent edges."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.inference._predictor import Predictor
from p15models.pairs._design import Design
from p15models.pairs._fixed import FREE
from p15models.pairs._reducer import TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import Chunk, spans
from p15models.pairs._tile import Tile

WHICH = ("edge", "mutual", "conditional", "states")
STATES = ("null", "forward", "backward", "mutual")


class Ranking(NamedTuple):
    source: Ints
    target: Ints
    chance: Floats


def predict(fit: Predictor, i: Ints, j: Ints, which: str) -> Floats:
    """(pairs,), or (pairs, 4) for the states."""
    out = np.empty((len(i), 4) if which == "states" else len(i))
    for span in spans(len(i), fit.design.k):
        tile = fit.tile(Chunk(i[span], j[span]))
        out[span] = fit.chances(tile, which).T
        if which == "edge" and tile.fixed is not None:  # a sum of two states' chances may miss 1 by rounding
            out[span] = np.where(tile.fixed[0] == FREE, out[span], tile.fixed[0])
    out[involves(fit.is_unpredictable, i, j, which)] = np.nan
    return out


def log_odds(
    fit: Predictor, i: Ints, j: Ints, which: str, df_of: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats]:
    """The log odds of the event, its standard error, and the degrees of freedom that ``df_of`` gives its gradient."""
    odds, se, df = np.empty((3, len(i)))
    for span in spans(len(i), 3 * fit.design.k):
        odds[span], variance, gradient = fit.log_odds(fit.tile(Chunk(i[span], j[span])), which)
        se[span] = np.sqrt(np.maximum(variance, 0))
        df[span] = df_of(gradient)
    odds[involves(fit.is_unpredictable, i, j, which)] = np.nan
    return odds, se, df


def involves(is_marked: Callable[[Ints, Ints], Bools], i: Ints, j: Ints, which: str) -> Bools:
    """Whether each prediction is about an edge that is marked."""
    forward = is_marked(i, j)
    return forward | is_marked(j, i) if which in ("mutual", "states") else forward


def top_edges(fit: Predictor, k: int, which: str, runner: Runner) -> Ranking:
    """The k likeliest edges that are known to be absent, and are not fixed."""
    visit = partial(_rank_tiles, fit.portable(), k, which)
    return TileReducer(fit.design, runner).reduce(visit, lambda a, b: _best([a, b], k), list_width=fit.design.k)


def reversed_tile(tile: Tile) -> Tile:
    """The same listed pairs, each from its other end."""
    fixed = None if tile.fixed is None else tile.fixed[::-1]
    return Tile(tile.design, tile.j, tile.i, None, tile.W_back, tile.W, tile.V, fixed)


def _rank_tiles(fit: Predictor, k: int, which: str, design: Design, tiles: Iterable[Tile]) -> Ranking:
    """It keeps at most 2 k edges and one tile at a time."""
    kept = [Ranking(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    floor = -1.0
    count = 0
    for tile in (side for pairs in tiles for side in (pairs, reversed_tile(pairs))):
        chance = fit.chances(tile, which)
        at = np.flatnonzero(chance >= floor)
        at = at[fit.observed.edges_at(tile.i[at], tile.j[at])[0] == 0]
        if design.fixed is not None:
            at = at[~design.fixed.is_fixed(tile.i[at], tile.j[at])]
        kept.append(Ranking(tile.i[at], tile.j[at], chance[at]))
        count += len(at)
        if count >= 2 * k:
            kept = [_best(kept, k)]
            floor = kept[0].chance[-1]
            count = k
    return _best(kept, k)


def _best(rankings: list[Ranking], k: int) -> Ranking:
    source, target, chance = map(np.concatenate, zip(*rankings))
    order = np.lexsort((target, source, -chance))[:k]
    return Ranking(source[order], target[order], chance[order])
