"""A fitted model as predictions and marginal effects need it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn, Self

import numpy as np
from scipy.special import expit

from p15models._utils._typing import Bools, Floats, Ints
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.exceptions import DataError
from p15models.likelihood._dyad_states import compatible, means, normalise, possible, predictors, probabilities
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import Chunk
from p15models.pairs._tile import Tile


class LogOdds(NamedTuple):
    """For each pair: the log odds, its variance, and its ``gradient`` (pairs, columns) on the design's columns."""

    odds: Floats
    variance: Floats
    gradient: Floats


class Shifts(NamedTuple):
    """A rule for averaging over random effects: ``weights`` (m,) on ``values`` (m, 3) of (eta_ij, eta_ji, r_ij)."""

    weights: Floats
    values: Floats


NO_SHIFT = Shifts(np.ones(1), np.zeros((1, 3)))


@dataclass(frozen=True, eq=False)
class Predictor:
    """A design in the user's columns, with their coefficients ``params`` and the observed edges.

    ``describe`` names a pair for an error message. Nodes past ``observed.n`` are new, so none of their edges is
    known. ``unidentified`` (2, n) marks the out and in effects about which the data say nothing.

    Marginal effects are averaged over ``shifts``. With ``effect_variances`` they are also corrected for the noise
    in estimated node effects. It gives (3, n): the variances of the out and in effects, and their covariance.
    """

    design: Design
    params: Floats
    point: Point
    observed: Observed
    spread: Callable[[], ParamCovariance]
    describe: Callable[[int, int], object]
    unidentified: Bools | None = None
    shifts: Shifts = NO_SHIFT
    effect_variances: Callable[[], Floats] | None = None

    @cached_property
    def covariance(self) -> ParamCovariance:
        return self.spread()

    def portable(self) -> Self:
        """Without the functions that lead back to the model, which cannot travel to a cluster."""
        return replace(self, spread=_left_behind, describe=_left_behind, effect_variances=None)

    def tile(self, chunk: Chunk) -> Tile:
        """Listed pairs with their columns, all of which must be finite."""
        tile = Tile.of(self.design, chunk)
        edge_terms = self.design.edge.terms
        sides = [(tile.W, edge_terms, chunk.i, chunk.j), (tile.W_back, edge_terms, chunk.j, chunk.i)]
        for columns, terms, source, target in [*sides, (tile.V, self.design.recip.terms, chunk.i, chunk.j)]:
            if np.isfinite(columns).all():
                continue
            column, at = np.argwhere(~np.isfinite(columns))[0]
            name = [term.name for term in terms for _ in range(term.width)][column]
            raise DataError(
                f"The term {name!r} is missing or infinite for the pair {self.describe(source[at], target[at])}. "
                "Give its values in dyads=, or list the pairs that have them in pairs=."
            )
        self._require_known_freedom(chunk)
        return tile

    def chances(self, tile: Tile, which: str) -> Floats:
        """(pairs,), or (4, pairs) for the states."""
        if which == "conditional":
            return expit(self._odds_and_slopes(tile, which)[0])
        P = probabilities(self.point, tile)[1]
        if which == "edge":
            return P[1] + P[3]
        return P[3].copy() if which == "mutual" else P.copy()

    def log_odds(self, tile: Tile, which: str) -> LogOdds:
        """The log odds of the event, with its variance by the delta method."""
        odds, slopes = self._odds_and_slopes(tile, which)
        variance = np.einsum("am,abm,bm->m", slopes, self.covariance.of_pairs(tile), slopes)
        return LogOdds(odds, variance, np.einsum("am,akm->mk", slopes, tile.jacobian()))

    def states_in_question(self, tile: Tile, which: str) -> tuple[Bools, Bools]:
        """The possible states (4, pairs) in which the event holds, and those in which it does not."""
        unknown = np.full(len(tile.i), UNKNOWN)
        reverse = unknown.copy()
        if which == "conditional":
            old = np.flatnonzero(np.maximum(tile.i, tile.j) < self.observed.n)
            reverse[old] = self.observed.edges_at(tile.i[old], tile.j[old])[1]
        given = compatible(unknown, reverse)
        if (allowed := possible(self.point, tile)) is not None:
            # Other covariates can fix the reverse edge at a value that it did not have. Then that value counts.
            given = np.where((given & allowed).any(axis=0), given & allowed, allowed)
        event = np.array([False, which != "mutual", False, True])[:, None]
        return given & event, given & ~event

    def is_unidentified(self, i: Ints, j: Ints) -> Bools:
        """Whether the chance of i -> j rests on an effect about which the data say nothing."""
        if self.unidentified is None or self.point.limits is None:
            return np.zeros(np.broadcast_shapes(i.shape, j.shape), bool)
        out, into = self.point.limits
        unidentified = np.where(np.abs(out[i]) > np.abs(into[j]), self.unidentified[0][i], self.unidentified[1][j])
        return unidentified if self.design.fixed is None else unidentified & ~self.design.fixed.is_fixed(i, j)

    def is_unpredictable(self, i: Ints, j: Ints) -> Bools:
        """Whether the chance of i -> j is reported as NaN."""
        return self.is_unidentified(i, j)

    def _require_known_freedom(self, chunk: Chunk) -> None:
        if self.design.fixed is None or not len(chunk.i):
            return
        source = np.concatenate([chunk.i, chunk.j])
        target = np.concatenate([chunk.j, chunk.i])
        (is_fixed,) = self.design.fixed.where.values(source, target)
        for at in np.flatnonzero(np.isnan(np.asarray(is_fixed, float)))[:1]:
            raise DataError(
                f"It is not known whether the edge {self.describe(source[at], target[at])} is fixed, because its "
                "earlier value, or a value that subset= reads, is missing. List the other pairs in pairs=."
            )

    def _odds_and_slopes(self, tile: Tile, which: str) -> tuple[Floats, Floats]:
        """The slopes (3, pairs) are the statistics' means given the event, less those given none."""
        with_event, without = self.states_in_question(tile, which)
        eta = predictors(self.point, tile)
        with np.errstate(invalid="ignore"):  # a fixed edge or an infinite effect leaves one side with no state
            yes, P_yes = normalise(eta, with_event)
            no, P_no = normalise(eta, without)
            return yes - no, np.nan_to_num(means(P_yes) - means(P_no))


def _left_behind(*args: object) -> NoReturn:
    raise RuntimeError("A portable predictor gives chances only.")
