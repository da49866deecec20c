"""What an expression reads from the network, and where in a formula it stands.

``lag()`` and ``reverse()`` compute nothing. They mark the leaves inside them, which are then read from an earlier
wave or in the other direction. With ``labels``, a leaf stands directly inside C() or same().
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

GROUP_VALUES = ("wave", "group_size")
OF_GROUP = "of_group"  # the pair function that gives a pair one of `GROUP_VALUES`
SUBSET = "subset"  # stands for the equation in the `Place` of subset=


class Place(NamedTuple):
    """Where some code stands. ``is_factor`` is false for subset= and for the argument of a pair function."""

    equation: str
    on_pairs: bool
    is_factor: bool = False
    labels: bool = False
    lag: int = 0

    @property
    def title(self) -> str:
        """The start of an error message."""
        return "subset=" if self.equation == SUBSET else f"The {self.equation} equation"


@dataclass(frozen=True)
class Column:
    """A column of nodes or of dyads."""

    column: str
    labels: bool = False
    lag: int = 0
    reverse: bool = False

    @property
    def name(self) -> str:
        return _marked(self.column, self.lag, self.reverse)


@dataclass(frozen=True)
class GroupValue:
    """A node's wave, or the size of its group in that wave."""

    column: str
    lag: int = 0

    @property
    def name(self) -> str:
        return _marked(self.column, self.lag)


@dataclass(frozen=True)
class OwnEdge:
    """The network's own edge."""

    labels: bool = False
    lag: int = 1
    reverse: bool = False

    @property
    def name(self) -> str:
        return _marked("edge", self.lag, self.reverse)


@dataclass(frozen=True)
class Partners:
    """shared_partners() and the code of its argument."""

    argument: str
    lag: int = 0
    reverse: bool = False

    @property
    def name(self) -> str:
        return _marked(f"shared_partners({self.argument})", self.lag, self.reverse)


@dataclass(frozen=True)
class PairCall:
    """A pair function of node columns, and the code of its arguments."""

    function: str
    arguments: tuple[str, ...]
    labels: bool = False
    lag: int = 0

    @property
    def name(self) -> str:
        return f"{self.function}({', '.join(_marked(code, self.lag) for code in self.arguments)})"


NodeLeaf = Column | GroupValue
Table = Column | OwnEdge | Partners  # the pair leaves that have a value of their own for each pair
Leaf = Column | GroupValue | OwnEdge | Partners | PairCall


def _marked(code: str, lag: int, reverse: bool = False) -> str:
    if lag > 0:
        code = f"lag({code})" if lag == 1 else f"lag({code}, {lag})"
    return f"reverse({code})" if reverse else code
