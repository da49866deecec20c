"""The labels of waves: their order in time, and finding them in a table."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples, outline, show, warn
from p15models.network.nodes._ids import clash, read_ids
from p15models.network.nodes._lookup import Lookup

_DIGITS = re.compile(r"\d+")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_YEAR_DIGITS = 4
_EVEN_DATES = 1.15  # months and years differ in length, by up to 31 / 28
_SHOWN_WAVES = 12
_STATE_ORDER = "make the column an ordered pandas.Categorical, with its categories in order of time"


def distinct_waves(column: pd.Series | pd.Index, what: str) -> tuple[Ints, pd.Index]:
    """A code for each row, and the labels that the codes stand for, in order of appearance."""
    codes, distinct = pd.factorize(column)
    labels = pd.Index(distinct.tolist(), tupleize_cols=False)
    if len(labels) and all(isinstance(label, datetime.date) for label in labels):
        labels = pd.DatetimeIndex(labels)
    blank = codes < 0
    if len(labels) and not _is_time(labels):
        ids = read_ids(labels)
        if ids.blank is not None:
            blank |= ids.blank[codes]
        same, first = ids.numbered()
        codes = same[codes]
        labels = pd.Index(ids.labels()[first].tolist(), tupleize_cols=False)
    if blank.any():
        raise DataError(
            f"{what} has {count(int(blank.sum()), 'row')} with no wave in {column.name!r}, at positions "
            f"{examples(np.flatnonzero(blank))}. Give each row its wave, or remove those rows."
        )
    return codes, labels


def find_waves(labels: pd.Index, wanted: pd.Index, what: str) -> Ints:
    """The position of each distinct label among the waves, or -1."""
    if not len(wanted):
        return np.zeros(0, dtype=np.int64)
    if not (_is_time(labels) or _is_time(wanted)):
        return Lookup(read_ids(labels)).find([read_ids(wanted)], what)[0]
    try:
        return labels.get_indexer(wanted.astype(str).astype(labels.dtype))
    except (TypeError, ValueError):
        return np.full(len(wanted), -1)


def wave_codes(labels: pd.Index, column: pd.Series | pd.Index, what: str, drop: bool = False) -> Ints:
    """The wave of each row. A label that is not a wave's is an error, or -1 if it is to be dropped."""
    codes, distinct = distinct_waves(column, what)
    at = find_waves(labels, distinct, what)
    if (at < 0).any() and not (drop and (at >= 0).any()):
        raise DataError(
            f"{what} has {count(int((at < 0).sum()), 'wave')} that the network lacks: {examples(distinct[at < 0])}. "
            f"Its waves are {examples(labels, _SHOWN_WAVES)}. Spell them the same in every table, give nodes "
            "rows for those waves, or remove those rows."
        )
    return at[codes]


def waves_in_order(column: pd.Series, others: Sequence[pd.Series], what: str, notes: list[str]) -> pd.Index:
    """The labels of a column in order of time. The same column in ``others`` may state that order."""
    labels = distinct_waves(column, what)[1].rename(column.name)
    if not _is_time(labels) and (pair := clash(map(str, labels), outline)):
        raise DataError(f"{what} has both the waves {pair[0]!r} and {pair[1]!r}. Spell each wave in one way.")
    for candidate in (column, *others):
        if (rank := _rank_among_categories(labels, candidate)) is not None:
            return labels[np.argsort(rank)]
    order = _order_by_value(labels)
    if order is None:
        warn(
            f"The waves {examples(labels, _SHOWN_WAVES)} have no order of their own, and are taken in that one, "
            f"in which they first appear in {what}. To settle it, {_STATE_ORDER}."
        )
        return labels
    if _values(labels) is None:
        notes.append(f"The waves were ordered by the numbers in their labels: {examples(labels[order], _SHOWN_WAVES)}.")
    return labels[order]


def given_waves_in_order(labels: pd.Index, notes: list[str]) -> pd.Index:
    """The keys of a dict in order of time: numbers and dates by value, and text as it was given."""
    order = _order_by_value(labels)
    if order is None or np.array_equal(order, np.arange(len(labels))):
        return labels
    if _values(labels) is not None:
        notes.append(f"The waves were ordered by value: {examples(labels[order], _SHOWN_WAVES)}.")
        return labels[order]
    warn(
        f"The waves are taken in the order given, {examples(labels, _SHOWN_WAVES)}, but the numbers in their labels "
        f"suggest {examples(labels[order], _SHOWN_WAVES)}. Reorder the dict if that is the order in time, and "
        "otherwise label the waves with numbers or dates."
    )
    return labels


def require_later(labels: pd.Index, new: pd.Index) -> pd.Index:
    """The labels with one new wave after the last."""
    if len(new) > 1:
        raise DataError(
            f"nodes has {len(new)} new waves: {examples(new)}. Only the wave after the last, {show(labels[-1])}, "
            "can be added, because each wave follows from the edges of the one before. Give one new wave."
        )
    try:
        new = new.astype(str).astype(labels.dtype) if _is_time(labels) else new
    except (TypeError, ValueError):
        raise DataError(f"The waves are dates, but the new wave in nodes is {show(new[0])}. Give a date.") from None
    joined = pd.Index([*labels, *new], name=labels.name, tupleize_cols=False)
    order = _order_by_value(joined)
    if order is not None and order[-1] != len(labels) and (np.diff(order[order < len(labels)]) > 0).all():
        raise DataError(
            f"nodes has the new wave {show(new[0])}, which does not come after the last, {show(labels[-1])}. "
            "Give it a later label, or use one of the network's waves."
        )
    return joined


def gap_notes(labels: pd.Index) -> list[str]:
    """A note if the waves are unevenly spaced."""
    times = _values(labels)
    if times is None:
        numbers = _numbers_in_text(labels)
        times = numbers[:, 0] if numbers is not None and numbers.shape[1] == 1 else None
    if times is None or len(times) < 3 or (gaps := np.diff(times)).min() <= 0:
        return []
    if gaps.max() <= _EVEN_DATES * gaps.min() if _is_time(labels) else np.allclose(gaps, gaps[0]):
        return []
    short, long = (f"{show(labels[k])} to {show(labels[k + 1])}" for k in (gaps.argmin(), gaps.argmax()))
    return [
        f"The waves are unevenly spaced: the shortest gap is from {short}, and the longest from {long}. "
        "A lag or a transition is one wave, whatever its length."
    ]


def _is_time(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)


def _rank_among_categories(labels: pd.Index, column: pd.Series) -> Ints | None:
    """Each label's place among the categories, if the user chose their order."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    categories = column.dtype.categories
    if not column.dtype.ordered and categories.is_monotonic_increasing:
        return None  # astype("category") sorts the labels itself, which puts "w10" before "w2"
    codes, distinct = distinct_waves(categories, "The categories of the waves")
    rank = find_waves(distinct, labels, "The column of waves")
    return rank if rank.min(initial=0) >= 0 else None


def _values(labels: pd.Index) -> Floats | None:
    """The labels as points in time, if they are numbers or dates."""
    if _is_time(labels):
        return labels.asi8.astype(float)
    if labels.dtype.kind in "biuf" or all(_NUMBER.fullmatch(str(label)) for label in labels):
        return labels.to_numpy().astype(float)
    return None


def _numbers_in_text(labels: pd.Index) -> Floats | None:
    """(waves, numbers): what varies in labels of one pattern, such as "w2" or "2019-Q4", if it says the order."""
    text = [str(label) for label in labels]
    if len({_DIGITS.sub("0", label) for label in text}) > 1 or re.search(r"(^|\s)-\d|^\w-\d", text[0]):
        return None  # the "-" of "t-2" may be a minus sign
    runs = [_DIGITS.findall(label) for label in text]
    numbers = np.array(runs, dtype=float)
    numbers = numbers[:, np.ptp(numbers, axis=0) > 0]
    year_first = all(run and len(run[0]) == _YEAR_DIGITS for run in runs)
    return numbers if numbers.shape[1] == 1 or (numbers.shape[1] and year_first) else None


def _order_by_value(labels: pd.Index) -> Ints | None:
    if len(labels) < 2:
        return np.arange(len(labels))
    if (values := _values(labels)) is not None:
        return np.argsort(values, kind="stable")
    numbers = _numbers_in_text(labels)
    return None if numbers is None else np.lexsort(numbers.T[::-1])
