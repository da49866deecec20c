"""Questions about a term's values over all pairs, answered without listing them where structure allows."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import DataError, FormulaError
from p15models.formula._pair_functions import GroupFunction
from p15models.formula.expressions._transforms import Moments
from p15models.likelihood._prepared_design import warn_slow
from p15models.likelihood._simulate import VISIT_ALL
from p15models.likelihood.engines._tiles import LIST_SECONDS
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._inputs import DenseTable, Match, NodeFunction, PairInput
from p15models.pairs._runner import Runner
from p15models.pairs._space import Chunk, PairSpace, Task, in_lists
from p15models.pairs._strata import joint_codes, representatives
from p15models.pairs._structure import PairStrata, Unstructured, additive_parts

Visit = Callable[[list[Array], Floats | None], Any]
Test = Callable[[Floats, Floats], Bools]

ENOUGH = 1000  # offending pairs after which a search for an error message can stop
_EXAMPLES = 24  # pairs of each kind on which to try a term's code
_GLANCE = 2048  # random pairs, enough to show that a term has too many levels
_SURVEY = 65_536  # random pairs from which to estimate a count to about 1%
_SURVEY_ERRORS = 6  # standard errors by which such an estimate is never wrong in practice
ARITHMETIC_ROUNDING = 1e-12  # relative to a value: what a few steps in double precision lose
STORAGE_ROUNDING = 1e-6  # relative to a column's range: what single precision or a text file loses


class TermScanner:
    """The pairs of a space, as the formula layer needs to see them."""

    def __init__(self, space: PairSpace, runner: Runner) -> None:
        self.space = space
        self.runner = runner
        self.is_small = space.n_pairs < VISIT_ALL * space.n
        self.has_warned = False

    def fold(self, term: PairTerm, visit: Visit, combine: Callable[[Any, Any], Any]) -> Any:
        """Combine ``visit(input values, weights)`` over all ordered pairs. Weights of None are ones."""
        pair_strata = self._layout(term)
        if pair_strata is not None:
            counts = pair_strata.ordinary_counts[pair_strata.ordinary_counts > 0]
            parts = [visit([pair_strata.values(source) for source in term.inputs], counts)] if len(counts) else []
            parts += [_visit_pairs(term, chunk, visit) for chunk in pair_strata.special_lists()]
            return reduce(combine, parts)
        sides = {getattr(source, "side", "both") for source in term.inputs if not isinstance(source, GroupFunction)}
        if sides in (set(), {"sender"}, {"receiver"}):
            nodes = np.flatnonzero(self.space.partners)
            weights = self.space.partners[nodes].astype(float)
            return visit([source.values(nodes, nodes) for source in term.inputs], weights)
        if not self.is_small:  # a visit that refuses the term should do so before any warning of a long wait
            _visit_pairs(term, self._glance, visit)
        return self._stream(term, _fold_task, visit, combine, combine=_skipping_none(combine))

    def offenders(self, term: PairTerm, test: Test, everyone: bool) -> tuple[Ints, Ints]:
        """Pairs for which ``test(values of (i, j), values of (j, i))`` holds: all of them, or at least some."""
        limit = _size_limits.PAIR_ROWS if everyone else ENOUGH
        if not self.is_small and term.additive and self.parts(term) is not None:
            suspects: Iterator[Chunk] = self._stars()
        elif (pair_strata := self._layout(term)) is not None:
            suspects = self._suspects(pair_strata, term, test, everyone)
        else:
            if not everyone and len((early := self.obvious_offenders(term, test))[0]):
                return early
            if everyone:
                self._refuse_too_many(term, test)
            return self._stream(term, _find_task, test, limit, combine=lambda a, b: _join([a, b], limit))
        found = _find(term, suspects, test, limit)
        if everyone:
            check_dropped(len(found[0]), term)
        return found

    def obvious_offenders(self, term: PairTerm, test: Test) -> tuple[Ints, Ints]:
        """Offenders among the examples, which spare a large network a long search."""
        return _find(term, iter([] if self.is_small else [self.examples(term.inputs)]), test, ENOUGH)

    def symmetric_columns(self, term: PairTerm) -> Bools:
        """Which of a term's columns have the same value, up to rounding, in both directions of every pair."""
        symmetric = np.ones(term.width, bool)
        if term.symmetric:
            return symmetric
        columns = PairColumns((term,))
        i, j, _ = self.examples(term.inputs)
        shown = np.ma.masked_invalid(columns.values(i, j))
        spread = np.ma.filled(shown.max(axis=1) - shown.min(axis=1), 0.0)
        while len(i):
            symmetric &= ~_differ(spread, columns.values(i, j), columns.values(j, i)).any(axis=1)
            if not symmetric.any():
                break
            i, j = self.offenders(term, partial(_any_differs, symmetric.copy(), spread), everyone=False)
        return symmetric

    def parts(self, term: PairTerm) -> tuple[Floats, Floats] | None:
        """An additive term's parts, if it has a value even for the nodes that are in no pair."""
        try:
            return additive_parts(term, self.space.n, self.space.groups)
        except (DataError, FormulaError):
            return None

    def moments_of_sum(self, term: PairTerm) -> Moments | None:
        """The moments over ordered pairs of a term c + a_i + b_j, if it has such parts."""
        space = self.space
        parts = self.parts(term)
        if parts is None:
            return None
        constant, sides = parts  # (columns,) and (columns, 2, n)
        means = sides @ space.partners / (2 * space.n_pairs)
        a, b = (sides - means[..., None]).swapaxes(0, 1)
        groups = np.zeros(space.n, np.intp) if space.groups is None else space.groups
        i, j = space.excluded_pairs
        within = np.array([np.bincount(groups, x) @ np.bincount(groups, y) for x, y in zip(a, b)])
        cross = within - (a * b).sum(axis=1) - (a[:, i] * b[:, j] + a[:, j] * b[:, i]).sum(axis=1)
        squares = (a**2 + b**2) @ space.partners + 2 * cross
        return Moments(2.0 * space.n_pairs, constant + means.sum(axis=1), squares)

    def examples(self, inputs: Sequence[PairInput]) -> Chunk:
        """A few ordered pairs, chosen so that each input shows its extremes and its rare values."""
        space = self.space
        rng = np.random.default_rng(0)
        found = [space.sample(_EXAMPLES, rng)[:2], next(space.lists())[:2]]
        for source in inputs:
            found += _telling_pairs(source, space, rng)
        i, j = (np.concatenate([part[side][:_EXAMPLES] for part in found]) for side in (0, 1))
        keep = space.includes(i, j)
        return Chunk(np.concatenate([i[keep], j[keep]]), np.concatenate([j[keep], i[keep]]))

    @cached_property
    def _glance(self) -> Chunk:
        i, j, _ = self.space.sample(_GLANCE, np.random.default_rng(0))
        return Chunk(i, j) if len(i) else self.examples(())

    def _layout(self, term: PairTerm) -> PairStrata | None:
        try:
            return None if self.is_small else PairStrata(self.space, [term])
        except Unstructured:
            return None

    def _stars(self) -> Iterator[Chunk]:
        """Each node with one member of its group. An additive term is known once it is known on these."""
        n = self.space.n
        groups = self.space.groups
        centre = np.zeros(n, np.intp) if groups is None else representatives(groups, groups.max() + 1)[groups]
        others = np.flatnonzero(centre != np.arange(n))
        return in_lists(centre[others], others)

    def _suspects(self, pair_strata: PairStrata, term: PairTerm, test: Test, everyone: bool) -> Iterator[Chunk]:
        table = pair_strata.table(term)
        forward = table.reshape(term.width, -1)
        backward = table.swapaxes(2, 3).reshape(term.width, -1)
        bad = test(forward, backward).reshape(table.shape[1:]) & (pair_strata.ordinary_counts > 0)
        if everyone:
            check_dropped(pair_strata.ordinary_counts[bad].sum() / 2, term)
        for i, j, _ in pair_strata.strata.pairs(bad | bad.swapaxes(1, 2)):
            keep = self.space.includes(i, j)
            yield Chunk(i[keep], j[keep])
        yield from pair_strata.special_lists()

    def _refuse_too_many(self, term: PairTerm, test: Test) -> None:
        """Refuse more offenders than can be listed, before any is: by a sample, or where it is close, by a count."""
        limit = _size_limits.PAIR_ROWS
        if self.space.n_pairs <= limit:
            return
        sample = self.space.sample(_SURVEY, np.random.default_rng(0))
        hits = len(_find(term, iter([sample]), test, _SURVEY)[0])
        pairs_per_hit = self.space.n_pairs / max(len(sample.i), 1)
        margin = _SURVEY_ERRORS * np.sqrt(hits + 1)
        check_dropped((hits - margin) * pairs_per_hit, term)
        if (hits + margin) * pairs_per_hit > limit:
            check_dropped(self._stream(term, _count_task, test, combine=operator.add), term)

    def _stream(self, term: PairTerm, function: Callable[..., Any], *args: Any, combine: Any) -> Any:
        space = self.space
        if not self.has_warned:
            cause = f"the term {term.name!r} forces O(n^2) work. Coarsen or drop it, or use n_jobs= or client=."
            seconds = 4 * space.n_pairs * LIST_SECONDS / self.runner.workers
            self.has_warned = warn_slow("Checking and fitting this design", seconds, space.n_pairs, cause)
        return self.runner.reduce(function, (space, term), space.tasks, *args, combine=combine)


def check_dropped(count: float, term: PairTerm) -> None:
    way_out = "That is too many to drop. Change the term, for example from np.log to np.log1p."
    _size_limits.check_size(
        count, _size_limits.PAIR_ROWS, f"The term {term.name!r}", "undefined pairs or more", way_out
    )


def not_finite(forward: Floats, backward: Floats) -> Bools:
    return np.asarray(~(np.isfinite(forward) & np.isfinite(backward)).all(axis=0))


def either_way(forward: Floats, backward: Floats) -> Bools:
    """Whether a condition is true, or unknown, in one direction or both."""
    return np.asarray((forward[0] != 0) | (backward[0] != 0))


def asymmetric(forward: Floats, backward: Floats) -> Bools:
    # The allowance is for rounding in expressions that are symmetric on paper.
    with np.errstate(invalid="ignore"):
        size = np.abs(forward) + np.abs(backward)
        typical = np.where(np.isfinite(size), size, 0).max(axis=1, keepdims=True, initial=0.0)
        return (np.isfinite(size) & (np.abs(forward - backward) > ARITHMETIC_ROUNDING * typical)).any(axis=0)


def _differ(spread: Floats, forward: Floats, backward: Floats) -> Bools:
    allowed = STORAGE_ROUNDING * spread[:, None] + ARITHMETIC_ROUNDING * (np.abs(forward) + np.abs(backward))
    with np.errstate(invalid="ignore"):
        return np.abs(forward - backward) > allowed


def _any_differs(wanted: Bools, spread: Floats, forward: Floats, backward: Floats) -> Bools:
    return np.asarray(_differ(spread, forward, backward)[wanted].any(axis=0))


def _visit_pairs(term: PairTerm, chunk: Chunk, visit: Visit) -> Any:
    i = np.concatenate([chunk.i, chunk.j])
    j = np.concatenate([chunk.j, chunk.i])
    return visit([source.values(i, j) for source in term.inputs], None)


def _skipping_none(combine: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def merge(a: Any, b: Any) -> Any:
        if a is None:
            return b
        return a if b is None else combine(a, b)

    return merge


def _fold_task(shared: tuple[PairSpace, PairTerm], task: Task, visit: Visit, combine: Any) -> Any:
    space, term = shared
    return reduce(_skipping_none(combine), (_visit_pairs(term, chunk, visit) for chunk in space.lists(task)), None)


def _find_task(shared: tuple[PairSpace, PairTerm], task: Task, test: Test, limit: int) -> tuple[Ints, Ints]:
    space, term = shared
    return _find(term, space.lists(task, term.width), test, limit)


def _count_task(shared: tuple[PairSpace, PairTerm], task: Task, test: Test) -> int:
    return len(_find_task(shared, task, test, task.pairs)[0])


def _find(term: PairTerm, chunks: Iterator[Chunk], test: Test, limit: int) -> tuple[Ints, Ints]:
    columns = PairColumns((term,))
    found = []
    count = 0
    for i, j, _ in chunks:
        if not len(i):
            continue
        forward = columns.values(i, j)
        bad = test(forward, forward if term.symmetric else columns.values(j, i))
        found.append((i[bad], j[bad]))
        count += len(found[-1][0])
        if count > limit:
            break
    return _join(found, limit)


def _join(found: list[tuple[Ints, Ints]], limit: int) -> tuple[Ints, Ints]:
    i, j = (np.concatenate([np.empty(0, np.intp), *(part[side] for part in found)]) for side in (0, 1))
    return i[: limit + 1], j[: limit + 1]


def _telling_pairs(source: PairInput, space: PairSpace, rng: np.random.Generator) -> list[tuple[Ints, Ints]]:
    groups = np.zeros(space.n, np.intp) if space.groups is None else space.groups
    if isinstance(source, Match):
        joined = PairSpace(space.n, joint_codes([groups, source.codes], space.n)[0])
        return [joined.sample(4, rng)[:2]] if joined.n_pairs else []
    if isinstance(source, NodeFunction):
        found: list[tuple[Ints, Ints]] = []
        for column in source.columns:
            for extreme in (column.argmin(), column.argmax()):
                peers = np.flatnonzero((groups == groups[extreme]) & (np.arange(space.n) != extreme))
                if len(peers):
                    extreme_peers = peers[[column[peers].argmin(), column[peers].argmax()]]
                    found.append((np.full(2, extreme), extreme_peers))
        return found
    if isinstance(source, DenseTable):
        values = np.where(np.eye(space.n, dtype=bool), np.nan, source.matrix).ravel()
        if np.isnan(values).all():
            return []
        return [np.divmod(np.array([np.nanargmin(values), np.nanargmax(values)]), space.n)]
    if not np.isfinite(source.listed).any():
        return []
    at = [np.nanargmin(source.listed), np.nanargmax(source.listed)]
    return [(source.i[at], source.j[at])]
