"""Whether the maximum likelihood estimate exists.

It does not exactly when some direction d makes no pair's observed state lose to another state. A short Newton
step already proves that there is none, so only suspicious fits come here. The linear program for d has four
constraints a pair. It is solved by adding only those that a candidate breaks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.optimize import linprog

from p15models._utils._typing import Floats
from p15models.exceptions import SeparationError
from p15models.likelihood._dyad_states import STATISTICS, compatible, log_weights, predictors
from p15models.likelihood._envelope import Envelope
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.pairs._observed import Census
from p15models.pairs._space import Chunk, in_lists
from p15models.pairs._tile import Tile

_SLACK = 1e-8  # a constraint may be broken by this much, for directions with entries up to 1
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_WAY_OUT = "fit(penalty='firth') gives finite estimates"


def require_census(census: Census, has_rho: bool) -> None:
    """Raise for the cases that the dyad census shows by itself."""
    complete = not (census.half_absent or census.half_present)
    recip = "drop reciprocity with 'recip ~ 0'"
    if not census.edges:
        raise separation({"mu": -1}, "the network has no edges", "Check the edge list")
    if not (census.null or census.asymmetric or census.half_absent):
        raise separation({"mu": 1}, "every possible edge is present", "Check the edge list")
    if not (has_rho and complete):
        return
    if not census.mutual:
        raise separation({"rho": -1}, "the network has no mutual pairs", f"Check the edge list, or {recip}")
    if not census.asymmetric:
        cause = "the network has no asymmetric pairs"
        raise separation({"mu": -0.5, "rho": 1}, cause, "Every edge is returned, so check that it is directed")
    if not census.null:
        raise separation({"mu": 1, "rho": -1}, "the network has no null pairs", f"Check the edge list, or {recip}")


def separation(
    direction: Mapping[str, float], cause: str = "", advice: str = "", proven: bool = True
) -> SeparationError:
    moves = [f"{name} goes to {'+' if rate > 0 else '-'}infinity" for name, rate in direction.items()]
    listed = " and ".join(moves) if len(moves) <= 8 else ", ".join(moves[:8]) + f" and {len(moves) - 8} more move"
    rates = " : ".join(f"{rate:.4g}" for rate in direction.values())
    ratio = f", in the ratio {rates}" * (1 < len(moves) <= 8)
    cause = cause or "some terms predict the states of some pairs perfectly"
    advice = advice or "Drop the term, or merge its rare levels"
    verdict = "does not exist" if proven else "does not exist, or is too extreme to compute"
    return SeparationError(
        f"The maximum likelihood estimate {verdict}, because {cause}: the likelihood keeps rising as "
        f"{listed}{ratio}. {advice}. Otherwise, {_WAY_OUT}.",
        {name: float(rate) for name, rate in direction.items()},
    )


def named_direction(
    prepared: PreparedDesign, direction: Floats, bounds: Floats, names: Sequence[str]
) -> dict[str, float]:
    """An inner direction in the user's parameters, without the entries that are only rounding."""
    direction = np.where(np.abs(direction) * bounds > 1e-7 * (np.abs(direction) * bounds).max(), direction, 0.0)
    basis = prepared.conditioning.basis
    user = basis @ direction
    user[np.abs(user) <= 1e-7 * (np.abs(basis) @ np.abs(direction))] = 0.0
    return {names[c]: user[c] / np.abs(user).max() for c in np.flatnonzero(user).tolist()}


class DirectionSearch:
    """The linear program, in columns scaled by their ``bounds``.

    A half-known pair counts as being in its likelier state at ``theta``.
    """

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, bounds: Floats, theta: Floats) -> None:
        self.prepared, self.observed_pairs, self.design = prepared, observed_pairs, prepared.design
        self.scale = 1 / np.where(bounds > 0, bounds, 1.0)
        self._point = self.design.point(theta)
        self._rows = np.empty((0, self.design.k))

    def find(self, guides: Sequence[Floats]) -> Floats | None:
        """A direction of recession, or None. The first guide must have a positive product with every one."""
        for guide in guides:
            guide = guide * self.scale
            if not guide.any():
                continue
            guide /= np.abs(guide).max()
            found = self._solve(-guide, np.eye(len(guide)), (-1, 1))
            if found is not None and np.abs(found).max() > 0.5:
                return self._simplest(found, guide) * self.scale
        return None

    def _simplest(self, found: Floats, guide: Floats) -> Floats:
        """The direction that moves the user's terms least, so that the error names no bystanders."""
        conditioning, design = self.prepared.conditioning, self.design
        to_inner = conditioning.inverse / self.scale[:, None]
        constants = design.intercepts
        spread = np.abs(np.delete(to_inner, constants, axis=0)).max(axis=0, initial=0.0)
        spread[constants] = 1.0
        to_inner /= spread
        cost = np.ones(design.k)
        cost[constants] = 1e-3 / np.abs(to_inner).max()
        simple = self._solve(np.tile(cost, 2), np.hstack([to_inner, -to_inner]), (0, None), guide / (guide @ found))
        return found if simple is None else simple

    def _solve(self, cost: Floats, mapping: Floats, bounds: tuple, normal: Floats | None = None) -> Floats | None:
        equality = {} if normal is None else {"A_eq": [normal @ mapping], "b_eq": [1.0]}
        for _ in range(200):
            A, b = -self._rows @ mapping, np.zeros(len(self._rows))
            result = linprog(cost, A, b, bounds=bounds, method="highs", options=_OPTIONS, **equality)
            if result.status != 0:
                return None
            direction = mapping @ result.x
            size = np.abs(direction).max()
            if size < 1e-6:
                return None
            broken = self._broken(direction / size * self.scale)
            if not len(broken):
                return direction
            rows = np.unique(np.vstack([self._rows, broken]), axis=0)
            if len(rows) == len(self._rows):
                return None
            self._rows = rows
        return None

    def _broken(self, direction: Floats) -> Floats:
        """Some of the constraints that a direction breaks most, and none only if it breaks none."""
        design, point = self.design, self.design.point(direction)
        found = [np.empty((0, design.k))]
        for chunk in self._suspects(direction):
            tile = Tile.of(design, chunk)
            allowed = compatible(*self.observed_pairs.observed.edges_at(chunk.i, chunk.j))
            fitted = log_weights(predictors(self._point, tile)) if len(self.observed_pairs.observed.half_known) else 0.0
            state = np.where(allowed, fitted, -np.inf).argmax(axis=0)
            logs = log_weights(predictors(point, tile))
            loss = logs - np.take_along_axis(logs, state[None], axis=0)
            if loss.max(initial=0.0) <= _SLACK:
                continue
            # The worst few for each pair of observed and rival state give cuts that differ.
            picks = []
            for own, rival in np.ndindex(4, 4):
                bad = np.flatnonzero((state == own) & (loss[rival] > _SLACK))
                picks += [(at, own, rival) for at in bad[np.argsort(-loss[rival, bad])[: 2 + design.k // 4]]]
            at, own, rival = np.array(picks).T
            J = Tile.of(design, Chunk(chunk.i[at], chunk.j[at])).jacobian()
            found.append(np.einsum("ma,akm->mk", STATISTICS[own] - STATISTICS[rival], J) * self.scale)
            if len(found) > 8:
                break
        return np.vstack(found)

    def _suspects(self, direction: Floats) -> Iterator[Chunk]:
        design, structure, observed = self.design, self.prepared.sparse_structure, self.observed_pairs.observed
        yield from in_lists(observed.i, observed.j, design.k)
        if structure is None:
            yield from design.space.lists(width=design.k)
            return
        yield from structure.pair_strata.special_lists(design.k)

        def open_pairs(envelope: Envelope) -> float:
            return float(envelope.strata.at_least[envelope.log_bounds.max(axis=0) > _SLACK].sum())

        best = coarsest = Envelope.of(structure, direction)
        for finer in coarsest.refinements(_SLACK) if open_pairs(best) > design.n else ():
            best = min(best, finer, key=open_pairs)
            if open_pairs(best) <= design.n:
                break
        for i, j, _ in best.strata.pairs(best.log_bounds.max(axis=0) > _SLACK):
            keep = design.space.includes(i, j)
            if keep.any():
                yield Chunk(i[keep], j[keep])
