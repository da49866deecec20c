"""Which edges a model holds at their value: by subset=, transition=, the network's own list, or for a missing value."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.formula._missing_values import Need
from p15models.formula._pair_functions import PAIR_FUNCTIONS, Bound
from p15models.formula._rows import Rows
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import SUBSET, Leaf, OwnEdge, Place
from p15models.formula.expressions._scope import Scope
from p15models.formula.pair_terms._boolean_expression import Condition
from p15models.formula.pair_terms._equation import require_table_values
from p15models.formula.pair_terms._inputs import Inputs
from p15models.formula.pair_terms._learning import require_finite
from p15models.formula.pair_terms._value_queries import TermScanner, either_way
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import PairInput, SparseTable
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import PairSpace
from p15models.pairs._strata import stable_order

SUBSET_PLACE = Place(SUBSET, on_pairs=True)

_LAST_WAVE = OwnEdge(lag=1)
_TRIES = 32  # random partners for each node, which find a free edge at once for most nodes that have one


class FixingRule:
    """The rule for one formula. `learn` must run before `where`."""

    def __init__(self, subset: str | None, transition: str | None, scope: Scope, inputs: Inputs) -> None:
        self._transition = transition
        self._subset: Condition | None = None
        if subset is not None:
            expression = Expression(subset, scope, SUBSET_PLACE)
            inputs.add(expression)
            self._subset = Condition(expression, expression.what)
        if transition is not None:
            inputs.add_leaf(_LAST_WAVE, "edge", "always")

    def learn(self, bound: Mapping[Leaf, Bound], scanner: TermScanner, drop: bool) -> None:
        """Raises `PairGaps` where it is unknown whether an edge is fixed."""
        if self._transition is not None:
            require_table_values([_LAST_WAVE], bound, scanner, drop)
        if self._subset is None:
            return
        expression = self._subset.expression
        require_table_values(expression.leaves, bound, scanner, drop)
        self._subset.learn(bound, scanner, drop)
        if not expression.is_bare and not self._subset.is_flag(bound, scanner):
            require_finite(self._subset.term(bound), expression.what, scanner, drop)

    def where(self, rows: Rows, bound: Mapping[Leaf, Bound]) -> PairTerm | None:
        """A column that is 1 for a fixed edge, 0 for a free one, and NaN if that is unknown. None if all are free."""
        reasons = []  # each a term, and its value on a fixed edge
        if self._subset is not None:
            reasons.append((self._subset.term(bound), 0))
        if self._transition is not None:
            last = PairTerm(f"transition={self._transition!r}", (bound[_LAST_WAVE].source,))
            reasons.append((last, 1 if self._transition == "formation" else 0))
        if len(rows.data.fixed[0]):
            reasons.append((FixedEdges.listed(rows.n, rows.data.fixed, rows.data.fixed).where, 1))
        for side, lacking in (("sender", rows.not_sending), ("receiver", rows.not_receiving)):
            if lacking.any():
                reasons.append((PairTerm(f"a missing value of the {side}", (_flag(side, lacking[rows.at]),)), 1))
        if not reasons:
            return None
        name = " and ".join(term.name for term, _ in reasons)
        return PairTerm(name, tuple(source for term, _ in reasons for source in term.inputs), _AnyOf(tuple(reasons)))

    def outcome(self, rows: Rows, bound: Mapping[Leaf, Bound]) -> Observed:
        """The edges to explain: a wave's own, or their union or intersection with the last wave's."""
        now = rows.data.observed
        if self._transition is None:
            return now
        last = bound[_LAST_WAVE].source
        assert isinstance(last, SparseTable)
        if self._transition == "formation":
            return _union(now, last)
        return _intersection(now, last)


@dataclass(frozen=True, eq=False)
class _AnyOf:
    """Whether any of some 0/1 terms has its stated value. NaN in any of them gives NaN."""

    reasons: tuple[tuple[PairTerm, int], ...]

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        total: Array = np.zeros(())
        start = 0
        for term, fixing in self.reasons:
            stop = start + len(term.inputs)
            (column,) = term.combine(values[start:stop])
            total = total + (column if fixing else 1.0 - column)
            start = stop
        return [np.minimum(total, 1.0)]


def is_fixed(where: PairTerm, space: PairSpace, i: Ints, j: Ints) -> Bools:
    """Which of some ordered pairs are in the space and fixed."""
    marked = space.includes(i, j)
    if marked.any():
        marked[marked] = PairColumns((where,)).values(i[marked], j[marked])[0] > 0
    return marked


def hold(where: PairTerm, space: PairSpace, outcome: Observed) -> tuple[FixedEdges, Observed, tuple[Ints, Ints]]:
    """The fixed edges, the outcome with those that are unknown as absent, and the list of those."""
    source, target = outcome.ordered(1)
    held = is_fixed(where, space, source, target)
    fixed = FixedEdges(space.n, where, (source[held], target[held]))
    i, j = outcome.ordered(UNKNOWN)
    unvalued = is_fixed(where, space, i, j)
    if unvalued.any():
        outcome = Observed.from_edges(space.n, source, target, (i[~unvalued], j[~unvalued]))
    return fixed, outcome, (i[unvalued], j[unvalued])


def has_free_edge(candidates: Bools, need: Need, where: PairTerm, scanner: TermScanner) -> Bools:
    """Which ``candidates`` send a free edge, receive one, or with the need "both" do either."""
    space = scanner.space
    found = np.zeros(space.n, bool)

    def note(i: Ints, j: Ints) -> None:
        for source, target in ((i, j), (j, i)):
            free = space.includes(source, target) & ~is_fixed(where, space, source, target)
            if need != "receiver":
                found[source[free]] = True
            if need != "sender":
                found[target[free]] = True

    note(*_random_partners(np.flatnonzero(candidates), space))
    doubtful = candidates & ~found
    if doubtful.any():
        note(*scanner.offenders(_free_edges_of(doubtful, need, where), either_way, everyone=True))
    return candidates & found


def count_free_edges(nodes: Bools, need: Need, where: PairTerm, scanner: TermScanner) -> int:
    """How many free edges some nodes send, or receive."""
    term = _free_edges_of(nodes, need, where)
    return round(scanner.fold(term, partial(_total, term), operator.add))


def _total(term: PairTerm, values: list[Array], weights: Floats | None) -> float:
    (column,) = term.combine(values)
    return float(column.sum() if weights is None else weights @ column)


def _free_edges_of(nodes: Bools, need: Need, where: PairTerm) -> PairTerm:
    sides = ("sender", "receiver") if need == "both" else (need,)
    flags = tuple(_flag(side, nodes) for side in sides)
    return PairTerm(where.name, flags + where.inputs, _FreeAndFlagged(where, len(flags)))


@dataclass(frozen=True, eq=False)
class _FreeAndFlagged:
    where: PairTerm
    n_flags: int

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        flagged = sum(values[: self.n_flags]) > 0
        return [flagged & (self.where.combine(values[self.n_flags :])[0] == 0)]


def _random_partners(nodes: Ints, space: PairSpace) -> tuple[Ints, Ints]:
    groups = np.zeros(space.n, np.intp) if space.groups is None else space.groups
    sizes = space.group_sizes
    by_group = stable_order(groups, len(sizes))
    i = np.repeat(nodes, _TRIES)
    place = (np.cumsum(sizes) - sizes)[groups[i]] + np.random.default_rng(0).integers(sizes[groups[i]])
    return i, by_group[place]


def _flag(side: str, flags: Bools) -> PairInput:
    return PAIR_FUNCTIONS[side].bind(side, flags).source


def _union(now: Observed, last: SparseTable) -> Observed:
    was_present = last.listed == 1
    source, target = now.ordered(1)
    present = np.concatenate([source, last.i[was_present]]), np.concatenate([target, last.j[was_present]])
    i, j = now.ordered(UNKNOWN)
    open_now = last.values(i, j) != 1
    open_then = ~was_present & (now.edges_at(last.i, last.j)[0] != 1)
    unknown = np.concatenate([i[open_now], last.i[open_then]]), np.concatenate([j[open_now], last.j[open_then]])
    return Observed.from_edges(now.n, *present, unknown)


def _intersection(now: Observed, last: SparseTable) -> Observed:
    current = now.edges_at(last.i, last.j)[0]
    present = (last.listed == 1) & (current == 1)
    unknown = ~present & (current != 0)
    return Observed.from_edges(now.n, last.i[present], last.j[present], (last.i[unknown], last.j[unknown]))
