"""What an engine is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from p15models._utils._typing import Floats
from p15models.likelihood._sums import Sums
from p15models.pairs._design import Design
from p15models.pairs._reducer import TileReducer


class Engine(Protocol):
    """One way to add up the normalising constants of all pairs of a design. It never sees the observed edges.

    ``name`` is what a fit reports.
    """

    name: str
    design: Design

    @property
    def reducer(self) -> TileReducer | None:
        """The means to visit every pair, if that is what this engine does."""

    def likelihood(self, theta: Floats, degrees: bool = False) -> Sums:
        """The sum of log k, its gradient and its Hessian. With ``degrees``, the moments of the degrees too."""

    def null_scores(self, theta: Floats) -> Sums:
        """The outer products of the pairs' expected statistics, and the totals of those statistics by node."""

    def column_bounds(self) -> Floats:
        """A bound on the absolute values of each column after the node columns."""

    def seconds(self, theta: Floats) -> float:
        """Roughly how long `likelihood` takes on one thread."""

    def rough(self) -> Sequence[Engine]:
        """Ever better approximations for finding a start, all much cheaper than this. Empty if passes are cheap."""
