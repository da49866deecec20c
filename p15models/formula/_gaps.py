"""Missing and infinite values: which nodes or pairs have them, and what to tell the user."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError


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
        self.what, self.rows, self.stage = what, rows, stage

    def error(self, ids: pd.Index, can_drop: bool) -> DataError:
        count = int(self.rows.sum())
        shown = ", ".join(map(repr, ids[self.rows][:5].tolist())) + ", ..." * (count > 5)
        way_out = ", or pass missing='drop' to leave these nodes out with their pairs" * can_drop
        return DataError(
            f"{self.what} is missing or infinite for {count:,} node{'s' * (count > 1)}: {shown}. "
            f"Supply finite values{way_out}."
        )


class PairGaps(Gaps):
    """Some pairs lack a value. ``complete`` says whether these are all of them."""

    def __init__(self, what: str, i: Ints, j: Ints, complete: bool = True, stage: int | None = None) -> None:
        self.what, self.i, self.j, self.complete, self.stage = what, i, j, complete, stage

    def keys(self, n: int) -> Ints:
        return np.unique(np.minimum(self.i, self.j).astype(np.int64) * n + np.maximum(self.i, self.j))

    def error(self, ids: pd.Index, can_drop: bool) -> DataError:
        count = len(self.keys(len(ids)))
        shown = ", ".join(repr(pair(ids, i, j)) for i, j in zip(self.i[:3], self.j[:3])) + ", ..." * (count > 3)
        way_out = ", or pass missing='drop' to leave these pairs out" * can_drop
        return DataError(
            f"{self.what} is missing or infinite for {'at least ' * (not self.complete)}{count:,} "
            f"pair{'s' * (count > 1)}: {shown}. Supply finite values{way_out}."
        )


def require_nodes(what: str, bad: Bools, stage: int | None = None) -> None:
    if bad.any():
        raise NodeGaps(what, bad, stage)


def pair(ids: pd.Index, i: Any, j: Any) -> tuple[Any, ...]:
    """Two positions as the user's ids."""
    return tuple(ids[[int(i), int(j)]].tolist())
