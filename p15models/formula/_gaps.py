"""Missing and infinite values: which nodes or pairs have them, and what to tell the user."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import count

_NODES_SHOWN = 5
_PAIRS_SHOWN = 3


class Gaps(Exception):
    """Values that ``what`` lacks. ``stage`` tells the arguments of a term's transforms from its result."""

    what: str
    stage: int | None

    def spreading(self) -> DataError:
        """The error for gaps that came back after they were dropped."""
        return DataError(
            f"{self.what} is missing or infinite for more rows each time that some are dropped, because it depends "
            "on all of them. Change the term so that it is defined everywhere, or compute it as a column."
        )


class NodeGaps(Gaps):
    """Some nodes lack a value. The caller drops them or reports them."""

    def __init__(self, what: str, rows: Bools, stage: int | None = None) -> None:
        self.what = what
        self.rows = rows
        self.stage = stage

    def error(self, ids: pd.Index, can_drop: bool) -> DataError:
        number = int(self.rows.sum())
        shown = listing(ids[self.rows][:_NODES_SHOWN].tolist(), number)
        way_out = ", or pass missing='drop' to leave these nodes out with their pairs" if can_drop else ""
        return DataError(
            f"{self.what} is missing or infinite for {count(number, 'node')}: {shown}. Supply finite values{way_out}."
        )


class PairGaps(Gaps):
    """Some pairs lack a value. ``complete`` says whether these are all of them."""

    def __init__(self, what: str, i: Ints, j: Ints, complete: bool = True, stage: int | None = None) -> None:
        self.what = what
        self.i = i
        self.j = j
        self.complete = complete
        self.stage = stage

    def keys(self, n: int) -> Ints:
        return np.unique(np.minimum(self.i, self.j).astype(np.int64) * n + np.maximum(self.i, self.j))

    def error(self, ids: pd.Index, can_drop: bool) -> DataError:
        number = len(self.keys(len(ids)))
        shown = listing([pair(ids, i, j) for i, j in zip(self.i[:_PAIRS_SHOWN], self.j)], number)
        how_many = count(number, "pair") if self.complete else f"at least {count(number, 'pair')}"
        way_out = ", or pass missing='drop' to leave these pairs out" if can_drop else ""
        return DataError(f"{self.what} is missing or infinite for {how_many}: {shown}. Supply finite values{way_out}.")


def listing(first: Sequence[Any], total: int) -> str:
    """The first few of ``total`` things, for a message."""
    shown = ", ".join(map(repr, first))
    return f"{shown}, ..." if total > len(first) else shown


def require_nodes(what: str, bad: Bools, stage: int | None = None) -> None:
    if bad.any():
        raise NodeGaps(what, bad, stage)


def pair(ids: pd.Index, i: Any, j: Any) -> tuple[Any, ...]:
    """Two positions as the user's ids."""
    return tuple(ids[[int(i), int(j)]].tolist())
