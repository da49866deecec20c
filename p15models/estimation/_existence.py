"""Whether the maximum likelihood estimate exists.

It does not exactly when some direction d makes no pair's observed state lose to another possible state. A short
Newton step already proves that there is none, so only suspicious fits come here. The linear program for d has four
constraints a pair. It is solved by adding only those that a candidate breaks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.optimize import linprog

from p15models._utils._typing import Floats, Ints
from p15models.estimation._identification import without_rounding
from p15models.exceptions import SeparationError
from p15models.likelihood._constraints import user_rows
from p15models.likelihood._dyad_states import STATISTICS, compatible, log_weights, predictors
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._weight_bounds import Envelope
from p15models.pairs._design import Point
from p15models.pairs._fixed import FREE
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._space import Chunk, in_lists
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

_SLACK = 1e-8  # a constraint may be broken by this much, for directions with entries up to 1
_NO_DIRECTION = 1e-6  # a solution this small is the origin, up to the solver's tolerance
_NEGLIGIBLE = 1e-7  # the share of a direction below which an entry is only rounding
_BYSTANDER_COST = 1e-3  # moving mu or rho is this much cheaper than moving a term, which the message would blame
_ROUNDS = 200  # of adding constraints. A few dozen suffice for hundreds of columns.
_CHUNKS_A_ROUND = 8
_SHOWN = 8  # parameters that a message spells out

_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# HiGHS can give up on numerical grounds. Any answer is checked against the pairs, so looser settings are safe.
_SOLVERS: dict[str, dict[str, float]] = {"highs": _TIGHT, "highs-ds": _TIGHT | {"presolve": False}, "highs-ipm": {}}

_WAY_OUT = "fit(penalty='firth') gives finite estimates"
_CHECK = "Check the edge list"
_CHECK_OR_DROP = "Check the edge list, or drop reciprocity with 'recip ~ 0'"
_TWO_MODE = (
    "No node both sends and receives, as in two-mode data. If edges can run from one kind of node to the other only, "
    "write 'recip ~ 0' and also pass subset='sender(person) & ~receiver(person)', where the node column person is "
    "True for the kind that sends. Without subset=, impossible edges would count as absent"
)


class Undecided(Exception):
    """The linear program could not be solved, so it shows neither that a direction exists nor that none does."""


def require_counts(prepared: PreparedDesign, observed_pairs: ObservedPairs, rho: bool = True) -> None:
    """Raise for the cases that counts of pairs show by themselves. ``rho`` is False if it is not being fitted."""
    design = prepared.design
    has_rho = rho and design.has_rho
    for direction, cause, advice in _empty_cells(observed_pairs, has_rho):
        inner = np.zeros(design.k)
        inner[0] = direction.get("mu", 0.0)
        inner[design.layout.rho] = direction.get("rho", 0.0)
        inner[design.layout.positions(role="absorbed")] = 0.0  # the node effects make that move
        if prepared.constraints.allows(inner):
            raise separation(direction, cause, advice)


def _empty_cells(observed_pairs: ObservedPairs, has_rho: bool) -> Iterator[tuple[dict[str, float], str, str]]:
    """For each kind of pair that is lacking: the direction that this opens, the cause, and the advice."""
    counts = observed_pairs.counts
    aside = "" if observed_pairs.design.fixed is None else ", fixed edges aside"
    if not counts.present:
        yield {"mu": -1}, f"the network has no edges{aside}", _CHECK
    if not counts.absent:
        yield {"mu": 1}, f"every possible edge is present{aside}", _CHECK
    if not has_rho or counts.half_known or not counts.could_be_mutual:
        return
    census = counts.census
    if not census.mutual:
        advice = _TWO_MODE if _looks_two_mode(observed_pairs) else _CHECK_OR_DROP
        yield {"rho": -1}, f"the network has no mutual pairs{aside}", advice
    if not census.asymmetric:
        advice = "Every edge is returned, so check that it is directed"
        yield {"mu": -0.5, "rho": 1}, f"the network has no asymmetric pairs{aside}", advice
    if not census.null and (counts.free.informative or counts.given[0].any()):
        yield {"mu": 1, "rho": -1}, f"the network has no null pairs{aside}", _CHECK_OR_DROP


def _looks_two_mode(observed_pairs: ObservedPairs) -> bool:
    sent, received = observed_pairs.observed.degrees
    return not np.any((sent > 0) & (received > 0))


def separation(
    direction: Mapping[str, float], cause: str = "", advice: str = "", proven: bool = True
) -> SeparationError:
    """The error for a likelihood that keeps rising along a ``direction``."""
    moves = [f"{name} goes to {'+' if rate > 0 else '-'}infinity" for name, rate in direction.items()]
    if len(moves) > _SHOWN:
        listed = f"{', '.join(moves[:_SHOWN])} and {len(moves) - _SHOWN} more move"
    elif len(moves) > 1:
        rates = " : ".join(f"{rate:.4g}" for rate in direction.values())
        listed = f"{' and '.join(moves)}, in the ratio {rates}"
    else:
        listed = "".join(moves)
    cause = cause or "some terms predict the states of some pairs perfectly"
    advice = advice or "Drop the term, or merge its rare levels"
    verdict = "does not exist" if proven else "does not exist, or is too extreme to compute"
    return SeparationError(
        f"The maximum likelihood estimate {verdict}, because {cause}: the likelihood keeps rising as "
        f"{listed}. {advice}. Otherwise, {_WAY_OUT}.",
        {name: float(rate) for name, rate in direction.items()},
    )


def named_direction(
    prepared: PreparedDesign, direction: Floats, bounds: Floats, names: Sequence[str]
) -> dict[str, float]:
    """An inner direction in the user's parameters, without the entries that are only rounding."""
    shares = np.abs(direction) * bounds
    user = without_rounding(prepared, np.where(shares > _NEGLIGIBLE * shares.max(), direction, 0.0))
    return {names[c]: user[c] / np.abs(user).max() for c in np.flatnonzero(user).tolist()}


class DirectionSearch:
    """The linear program, in columns scaled by their ``bounds``.

    A half-known pair counts as being in its likelier state at ``theta``.
    """

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs, bounds: Floats, theta: Floats) -> None:
        self.prepared = prepared
        self.observed_pairs = observed_pairs
        self.design = prepared.design
        self.scale = 1 / np.where(bounds > 0, bounds, 1.0)
        self._fitted = self.design.point(theta)
        self._rows = np.empty((0, self.design.k))

    def find(self, guides: Sequence[Floats]) -> Floats | None:
        """A direction of recession, or None. The first guide must have a positive product with every one.

        Raises `Undecided` if the solver fails.
        """
        moves = self.prepared.constraints.basis / self.scale[:, None]
        moves /= np.abs(moves).max(axis=0)
        undecided = None
        for guide in guides:
            scaled = guide * self.scale
            gain = scaled @ moves
            if not gain.any():
                continue
            try:
                found = self._solve(-gain / np.abs(gain).max(), moves, (-1, 1))
            except Undecided as failure:
                undecided = failure
                continue
            if found is not None:
                return self._simplest(found, scaled) * self.scale
        if undecided is not None:
            raise undecided
        return None

    def _simplest(self, found: Floats, guide: Floats) -> Floats:
        """The direction that moves the user's terms least, so that the error names no bystanders."""
        if not guide @ found > 0:
            return found
        constants = self.design.intercepts
        to_inner = self.prepared.conditioning.inverse / self.scale[:, None]
        spread = np.abs(np.delete(to_inner, constants, axis=0)).max(axis=0, initial=0.0)
        spread[constants] = 1.0
        to_inner /= spread
        cost = np.ones(self.design.k)
        cost[constants] = _BYSTANDER_COST / np.abs(to_inner).max()
        # It gains as much as the one that was found, and keeps to the constraints.
        stated = user_rows(self.design.layout, self.prepared.stated)[0] / spread
        stated = stated[stated.any(axis=1)]
        equalities = np.vstack([guide @ to_inner / (guide @ found), stated / np.abs(stated).max(axis=1)[:, None]])
        try:  # the unknowns are each parameter's rise and its fall
            simple = self._solve(
                np.tile(cost, 2), np.hstack([to_inner, -to_inner]), (0, None), np.hstack([equalities, -equalities])
            )
        except Undecided:
            return found
        return found if simple is None else simple

    def _solve(
        self, cost: Floats, moves: Floats, bounds: tuple[float, float | None], equalities: Floats | None = None
    ) -> Floats | None:
        """The direction ``moves @ x`` with the least ``cost @ x`` that breaks no constraint, or None if that is 0.

        The first of the ``equalities`` times x is 1, and the others times x are 0.
        """
        for _ in range(_ROUNDS):
            direction = moves @ _linear_program(cost, self._rows @ moves, bounds, equalities)
            size = np.abs(direction).max()
            if size < _NO_DIRECTION:
                return None
            broken = self._broken(direction / size * self.scale)
            if not len(broken):
                return direction
            rows = np.unique(np.vstack([self._rows, broken]), axis=0)
            if len(rows) == len(self._rows):  # the solver's answer breaks what it was given
                break
            self._rows = rows
        raise Undecided

    def _broken(self, direction: Floats) -> Floats:
        """Some of the constraints that a direction breaks most, and none only if it breaks none."""
        design = self.design
        point = design.point(direction)
        found = []
        for chunk in self._suspects(direction):
            state, loss = self._losses(point, Tile.of(design, chunk))
            if loss.max(initial=0.0) <= _SLACK:
                continue
            at, rival = _worst(state, loss, 2 + design.k // 4)
            J = Tile.of(design, Chunk(chunk.i[at], chunk.j[at])).jacobian()
            found.append(np.einsum("ma,akm->mk", STATISTICS[state[at]] - STATISTICS[rival], J) * self.scale)
            if len(found) == _CHUNKS_A_ROUND:
                break
        return np.vstack([np.empty((0, design.k)), *found])

    def _losses(self, point: Point, tile: Tile) -> tuple[Ints, Floats]:
        """Each listed pair's state, and how much each of the four states gains on it along a direction."""
        observed = self.observed_pairs.observed
        edges = np.array(observed.edges_at(tile.i, tile.j))
        fitted = log_weights(predictors(self._fitted, tile)) if len(observed.half_known) else 0.0
        state = np.where(compatible(*edges), fitted, -np.inf).argmax(axis=0)
        logs = log_weights(predictors(point, tile))
        loss = logs - np.take_along_axis(logs, state[None], axis=0)
        if tile.fixed is not None:
            says_something = ((tile.fixed == FREE) & (edges != UNKNOWN)).any(axis=0)
            loss *= compatible(*tile.fixed) & says_something
        return state, loss

    def _suspects(self, direction: Floats) -> Iterator[Chunk]:
        """Lists that hold every pair whose state might lose along a direction."""
        design = self.design
        observed = self.observed_pairs.observed
        yield from in_lists(observed.i, observed.j, design.k)
        structure = self.prepared.sparse_structure
        if structure is None:
            yield from design.space.lists(width=design.k)
            return
        yield from structure.pair_strata.special_lists(design.k)
        envelope = _tight_envelope(structure, direction)
        for i, j, _ in envelope.strata.pairs(envelope.log_bounds.max(axis=0) > _SLACK):
            keep = design.space.includes(i, j)
            if keep.any():
                yield Chunk(i[keep], j[keep])


def _linear_program(
    cost: Floats, rows: Floats, bounds: tuple[float, float | None], equalities: Floats | None
) -> Floats:
    """The x with the least cost for which ``rows @ x`` has no negative entry."""
    targets = None if equalities is None else np.eye(len(equalities))[0]
    for method, options in _SOLVERS.items():
        result = linprog(cost, -rows, np.zeros(len(rows)), equalities, targets, bounds, method, options=options)
        if result.status == 0:
            return result.x
    raise Undecided


def _worst(state: Ints, loss: Floats, count: int) -> tuple[Ints, Ints]:
    """Pairs and rival states: the worst few for each observed state and rival, which give cuts that differ."""
    pairs = []
    rivals = []
    for own, rival in np.ndindex(4, 4):
        bad = np.flatnonzero((state == own) & (loss[rival] > _SLACK))
        worst = bad[np.argsort(-loss[rival, bad])[:count]]
        pairs.append(worst)
        rivals.append(np.full(len(worst), rival))
    return np.concatenate(pairs), np.concatenate(rivals)


def _tight_envelope(structure: Structure, direction: Floats) -> Envelope:
    """An envelope that leaves few pairs in which a linked state might gain on the null one."""

    def open_pairs(envelope: Envelope) -> float:
        return float(envelope.strata.at_least[envelope.log_bounds.max(axis=0) > _SLACK].sum())

    few = structure.design.n
    best = coarsest = Envelope.of(structure, direction)
    if open_pairs(best) <= few:
        return best
    for finer in coarsest.refinements(_SLACK):
        best = min(best, finer, key=open_pairs)
        if open_pairs(best) <= few:
            break
    return best
