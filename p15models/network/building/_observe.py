"""From ties that may be repeated, loops, unknown or fixed to the observed network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._groups import can_link
from p15models.network._options import Options
from p15models.network._text import count, count_were, examples, pair_examples
from p15models.network.building._edge_values import CERTAIN, IMPOSSIBLE, PRESENT, UNKNOWN, Ties, stacked_advice
from p15models.pairs._observed import UNKNOWN as UNKNOWN_EDGE
from p15models.pairs._observed import Observed, find
from p15models.pairs._space import PairSpace

OrderedPairs = tuple[Ints, Ints]


def no_pairs() -> OrderedPairs:
    return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)


def join_pairs(*parts: OrderedPairs) -> OrderedPairs:
    sources, targets = zip(no_pairs(), *parts)
    return np.concatenate(sources), np.concatenate(targets)


def observe(
    ties: Ties,
    unobserved: OrderedPairs,
    held: OrderedPairs,
    ids: pd.Index,
    space: PairSpace,
    options: Options,
    notes: list[str],
) -> tuple[Observed, OrderedPairs]:
    """The edges, and the fixed pairs in order. Each stated choice adds a note, and a lacking one is refused."""
    n = space.n
    source, target = _without_loops(*ties.which(PRESENT, CERTAIN), ids, options, notes)
    _refuse_across_groups(source, target, ids, space, options)
    observed = Observed.from_edges(n, source, target)
    distinct = np.count_nonzero(observed.forward) + np.count_nonzero(observed.backward)
    if repeats := len(source) - distinct:
        if options.repeats == "raise":
            raise _repeated(source, target, ids, stacked_advice(ties, n))
        notes.append(f"{count_were(repeats, 'repeated edge')} merged.")

    coded = np.unique(_keys(ties.which(IMPOSSIBLE, CERTAIN), space))
    unknown = _keys(join_pairs(ties.which(UNKNOWN), unobserved), space)
    unknown = unknown[~find(coded, unknown)[1]]  # an impossible tie stays so, whoever failed to answer
    if len(unknown):
        observed = Observed.from_edges(n, source, target, np.divmod(unknown, n))
        if hidden := distinct - np.count_nonzero(observed.forward == 1) - np.count_nonzero(observed.backward == 1):
            notes.append(f"{count_were(hidden, 'listed edge')} marked as unobserved.")
    i, j = np.divmod(np.union1d(coded, _keys(held, space)), n)
    _refuse_fixed_but_unknown(observed, i, j, ids)
    return observed, (i, j)


def _keys(pairs: OrderedPairs, space: PairSpace) -> Ints:
    """i * n + j for those of the pairs that can link."""
    i, j = pairs
    return (i * space.n + j)[can_link(i, j, space.groups)]


def _without_loops(source: Ints, target: Ints, ids: pd.Index, options: Options, notes: list[str]) -> OrderedPairs:
    loops = source == target
    if not loops.any():
        return source, target
    if options.self_loops == "raise":
        raise DataError(
            f"edges has {count(int(loops.sum()), 'self-loop')}, at {examples(ids[pd.unique(source[loops])])}. The "
            "model has no edge from a node to itself. Pass self_loops='drop' to leave them out."
        )
    notes.append(f"{count_were(int(loops.sum()), 'self-loop')} dropped.")
    return source[~loops], target[~loops]


def _refuse_across_groups(source: Ints, target: Ints, ids: pd.Index, space: PairSpace, options: Options) -> None:
    if space.groups is not None and (across := space.groups[source] != space.groups[target]).any():
        raise DataError(
            f"edges has {count(int(across.sum()), 'edge')} across the groups of {options.groups!r}: "
            f"{pair_examples(ids, source[across], target[across])}. With groups=, only nodes in the same "
            "group can link. Correct the groups, remove those edges, or leave out groups=."
        )


def _repeated(source: Ints, target: Ints, ids: pd.Index, advice: str) -> DataError:
    again = pd.Index(source * len(ids) + target).duplicated()
    way_out = "Pass repeats='merge' to count each once."
    if advice:
        way_out = f"{advice} To take an edge in any of them as an edge, pass repeats='merge'."
    return DataError(
        f"edges has {count(int(again.sum()), 'repeated edge')}: {pair_examples(ids, source[again], target[again])}. "
        f"The model allows one edge from a node to another. {way_out}"
    )


def _refuse_fixed_but_unknown(observed: Observed, i: Ints, j: Ints, ids: pd.Index) -> None:
    if len(i) and (unknown := observed.edges_at(i, j)[0] == UNKNOWN_EDGE).any():
        raise DataError(
            f"fixed holds {count(int(unknown.sum()), 'edge')} whose value is unknown: "
            f"{pair_examples(ids, i[unknown], j[unknown])}. A fixed edge is held at its observed value. Leave those "
            "pairs out of fixed=, or, if they cannot link, out of the unknown ones."
        )
