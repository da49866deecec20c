"""Missing and infinite values: which nodes or pairs have them, and what to tell the user."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import count

# Whose free edges need a node's value: those that it sends, those that it receives, or both. A value with the need
# "always" cannot be done without, as when a transform learns from it or it says which edges are fixed.
Need = Literal["sender", "receiver", "both", "always"]

_NODES_SHOWN = 5
_PAIRS_SHOWN = 3


@dataclass(eq=False, kw_only=True)
class Gaps(Exception):
    """Values that ``what`` lacks. ``stage`` tells the arguments of a term's transforms from its result."""

    what: str
    stage: int | None = None
    fault: str = "is missing or infinite"
    remedy: str = "Supply finite values"

    def spreading(self) -> DataError:
        """The error for gaps that came back after they were dropped."""
        return DataError(
            f"{self.what} is missing or infinite for more rows each time that some are dropped, because it depends "
            "on all of them. Change the term so that it is defined everywhere, or compute it as a column."
        )

    def _error(self, where: str, dropping: str, can_drop: bool) -> DataError:
        way_out = f", or pass missing='drop' to leave {dropping}" if can_drop else ""
        return DataError(f"{self.what} {self.fault} for {where}. {self.remedy}{way_out}.")


@dataclass(eq=False, kw_only=True)
class NodeGaps(Gaps):
    """Some nodes lack a value. ``at`` holds their positions in the whole network."""

    at: Ints
    need: Need = "always"

    def error(self, ids: pd.Index, can_drop: bool, one_sided: bool = False) -> DataError:
        """With ``one_sided``, dropping would cost only the edges that need the value."""
        shown = listing(ids[self.at[:_NODES_SHOWN]].tolist(), len(self.at))
        dropping = "out the edges that need it" if one_sided else "these nodes out with their pairs"
        return self._error(f"{count(len(self.at), 'node')}: {shown}", dropping, can_drop)


@dataclass(eq=False, kw_only=True)
class PairGaps(Gaps):
    """Some pairs of the modelled rows lack a value. ``complete`` says whether these are all of them."""

    i: Ints
    j: Ints
    complete: bool = True

    def keys(self, n: int) -> Ints:
        return np.unique(np.minimum(self.i, self.j).astype(np.int64) * n + np.maximum(self.i, self.j))

    def error(self, ids: pd.Index, can_drop: bool) -> DataError:
        number = len(self.keys(len(ids)))
        shown = listing([pair(ids, i, j) for i, j in zip(self.i[: min(_PAIRS_SHOWN, number)], self.j)], number)
        how_many = count(number, "pair") if self.complete else f"at least {count(number, 'pair')}"
        return self._error(f"{how_many}: {shown}", "these pairs out", can_drop)


def listing(first: Sequence[Any], total: int) -> str:
    """The first few of ``total`` things, for a message."""
    shown = ", ".join(map(repr, first))
    return f"{shown}, ..." if total > len(first) else shown


def pair(ids: pd.Index, i: Any, j: Any) -> tuple[Any, ...]:
    """Two positions as the user's ids."""
    return tuple(ids[[int(i), int(j)]].tolist())
