"""What each value of an edge list or a matrix says of its edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import DataError
from p15models.network._options import MEANINGS, Options
from p15models.network._text import count, examples, pair_examples, warn
from p15models.network.objects._frames import names_of, telling_apart
from p15models.network.objects._link_column import Links, recode_key

ABSENT, PRESENT, UNKNOWN, IMPOSSIBLE, CERTAIN = range(len(MEANINGS))
_UNLISTED = -1
_SIENA = {10: "impossible", 11: "certain"}
_CODES = frozenset(
    {8, 9, 10, 11, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999}
    | {-7, -8, -9, -77, -88, -97, -98, -99, -999, -9999}
)
_CODE_GAP = 4  # a code stands well clear of the scale, as 9 does of the answers 1 to 5


class Ties(NamedTuple):
    """Ordered pairs of rows with a state each. Without states, each is present."""

    source: Ints
    target: Ints
    states: Array | None = None
    rest: pd.DataFrame | None = None  # the other columns of a list, which may explain why its pairs repeat

    def which(self, *states: int) -> tuple[Ints, Ints]:
        """The pairs that are in any of the states."""
        if self.states is None:
            rows: Any = slice(None if PRESENT in states else 0)
        else:
            rows = np.isin(self.states, states)
        return self.source[rows], self.target[rows]


def join_ties(parts: Sequence[Ties]) -> Ties:
    states = [np.full(len(part.source), PRESENT, np.int8) if part.states is None else part.states for part in parts]
    return Ties(
        np.concatenate([part.source for part in parts]),
        np.concatenate([part.target for part in parts]),
        np.concatenate(states),
    )


def read_ties(links: Links, ids: pd.Index, options: Options, notes: list[str]) -> Ties:
    """Apply the stated rule for values, adding a note, and refuse where one is needed but none was stated."""
    if links.values is None:
        return Ties(links.source, links.target, rest=links.rest)
    states = states_of(links.values, options)
    loops = links.source == links.target
    states[loops & (states != PRESENT)] = ABSENT  # a diagonal often holds a code, and never an edge
    if options.recode is not None:
        _check_recoded(links, states, ids, notes)
    elif options.threshold is not None:
        _check_threshold(links, states[~loops], links.values[~loops], options.threshold, notes)
    else:
        _check_weights(links, ~loops, ids, options.weights, notes)
    if links.rest is not None:  # only a list can give a pair twice
        _refuse_contradictions(links, states, ids)
    return Ties(links.source, links.target, states, links.rest)


def states_of(values: Array, options: Options) -> Array:
    if options.recode is not None:
        return _recoded(values, options.recode)
    present = values != 0 if options.threshold is None else values >= options.threshold
    states = present.astype(np.int8)
    states[np.isnan(values)] = UNKNOWN
    return states


def _recoded(values: Array, recode: Mapping[Any, str]) -> Array:
    meanings: dict[Any, int] = {}
    for value, meaning in recode.items():
        key = recode_key(value)
        state = MEANINGS.index(meaning)
        if pd.isna(key) and state != UNKNOWN:
            raise DataError(f"recode= cannot make a blank {meaning}: NaN is always unknown. Fill the blanks first.")
        if meanings.setdefault(key, state) != state:
            raise DataError(f"recode= gives the value {value!r} two meanings. Keep one.")
    codes, distinct = pd.factorize(values)
    states = [UNKNOWN if pd.isna(key) else meanings.get(key, _UNLISTED) for key in map(recode_key, distinct)]
    return np.array([*states, UNKNOWN], dtype=np.int8)[codes]


def _check_recoded(links: Links, states: Array, ids: pd.Index, notes: list[str]) -> None:
    assert links.values is not None
    if (unlisted := states == _UNLISTED).any():
        raise DataError(
            f"{links.where} has {count(int(unlisted.sum()), 'value')} that recode= does not list "
            f"({_shown(pd.unique(links.values[unlisted]))}), at {_at(links, unlisted, ids)}. Give each one of the "
            f"meanings {examples(MEANINGS)}."
        )
    counts = zip(np.bincount(states, minlength=len(MEANINGS)), MEANINGS)
    found = ", ".join(f"{size:,} {meaning}" for size, meaning in counts if size and meaning != "absent")
    notes.append(f"{links.where} was recoded: {found or 'all absent'}.")


def _check_threshold(links: Links, states: Array, values: Floats, threshold: float, notes: list[str]) -> None:
    if codes := _likely_codes(values):
        warn(
            f"{links.where} holds {_shown(codes)}, which threshold= takes as a weight. "
            + _code_advice(values, codes, threshold)
        )
    present = np.count_nonzero(states == PRESENT)
    below = np.count_nonzero((states == ABSENT) & (values != 0))
    notes.append(
        f"{links.where} was cut at {threshold:g}: {count(present, 'value')} of at least that counted as present, and "
        f"{count(below, 'smaller weight')} as absent."
    )


def _check_weights(links: Links, off_diagonal: Bools, ids: pd.Index, weights: str, notes: list[str]) -> None:
    values = links.values
    assert values is not None
    weighted = off_diagonal & (values != 0) & (values != 1) & ~np.isnan(values)
    if not weighted.any():
        return
    codes = _likely_codes(values[off_diagonal])
    advice = _code_advice(values[off_diagonal], codes, 1) if codes else ""
    number = int(weighted.sum())
    zeros = np.count_nonzero(values == 0)
    if weights != "ignore" and (odd := weighted & ((values < 0) | np.isinf(values))).any():
        way_out = (
            "In place of any other rule, say what each value means with recode=, or pass threshold= with the least "
            "value that is an edge."
        )
        raise DataError(
            f"{links.where} has {count(int(odd.sum()), 'negative or infinite value')} "
            f"({examples(pd.unique(values[odd]))}), at {_at(links, odd, ids)}. {advice or way_out}"
        )
    if weights == "raise":
        way_out = (
            "Pass weights='binarize' to take every positive weight as an edge, threshold= for those of at least some "
            "size, or recode= if the values are codes."
        )
        and_zeros = f", and {count(zeros, 'zero')}" if zeros else ""
        raise DataError(
            f"{links.where} has {count(number, 'weight')} other than 0 and 1 "
            f"({examples(pd.unique(values[weighted]))}), at {_at(links, weighted, ids)}{and_zeros}. The model is for "
            f"edges that are present or absent. {advice or way_out}"
        )
    if codes:
        warn(f"{links.where} holds {_shown(codes)}, which weights={weights!r} takes as an edge. {advice}")
    notes.append(
        f"{links.where} was reduced to present or absent: {count(number, 'edge')} had a weight other than 1"
        + (f", and {count(zeros, 'row')} with 0 counted as absent." if zeros else ".")
    )


def _likely_codes(values: Floats) -> list[float]:
    """The values beyond a scale of 1 to k, if all of them are codes that surveys use."""
    distinct = set(pd.unique(values[(values != 0) & ~np.isnan(values)]).tolist())
    top = 0
    while top + 1 in distinct:
        top += 1
    codes = sorted(value for value in distinct if not (1 <= value <= top and value == int(value)))
    if top and all(code in _CODES and (code < 0 or code >= top + _CODE_GAP) for code in codes):
        return codes
    return []


def _code_advice(values: Floats, codes: list[float], threshold: float) -> str:
    recode = {}
    for value in sorted({0, *map(int, pd.unique(values[~np.isnan(values)]))}):
        if value in codes:
            recode[value] = _SIENA.get(value, "unknown")
        else:
            recode[value] = "present" if value >= threshold else "absent"
    siena = ", and SIENA writes 10 for an impossible tie and 11 for a certain one" if set(codes) & set(_SIENA) else ""
    return (
        f"{_shown(codes)} {'is a likely code' if len(codes) == 1 else 'are likely codes'}: surveys write 9 or 99 "
        f"for a missing answer{siena}. Say what each value means, in place of any other rule, with recode={recode}."
    )


def _refuse_contradictions(links: Links, states: Array, ids: pd.Index) -> None:
    """Raise if the rows of a list give one ordered pair more than one state."""
    n = len(ids)
    state_bits = 3
    keys = np.sort((links.source * n + links.target) << state_bits | states)
    pairs = keys >> state_bits
    clashes = (keys[1:] != keys[:-1]) & (pairs[1:] == pairs[:-1])
    i, j = np.divmod(np.unique(pairs[1:][clashes]), n)
    if (off := i != j).any():
        raise DataError(
            f"{links.where} contradicts itself for {count(int(off.sum()), 'pair')} listed more than once: "
            f"{pair_examples(ids, i[off], j[off])}. "
            + (
                stacked_advice(links, n)
                or "Keep one row for each ordered pair; if the table has several waves or relations, select one."
            )
        )


def stacked_advice(links: Links | Ties, n: int) -> str:
    """Advice for a list whose pairs repeat because it holds several networks."""
    if links.rest is None:
        return ""
    columns = dict(zip(names_of(links.rest), (column for _, column in links.rest.items())))
    name = telling_apart(links.source * n + links.target, columns)
    if name is None:
        return ""
    return (
        f"The rows differ in the column {name!r}. Pass waves={name!r} if it holds waves of the same nodes, or "
        f"groups={name!r} if it holds groups whose ids restart. If it holds kinds of relation, select one."
    )


def _at(links: Links, rows: Bools, ids: pd.Index) -> str:
    return pair_examples(ids, links.source[rows], links.target[rows])


def _shown(values: Any) -> str:
    return examples(int(value) if isinstance(value, float) and value.is_integer() else value for value in values)
