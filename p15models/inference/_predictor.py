"""A fitted model as predictions and effects need it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.estimation._param_covariance import ParamCovariance
from p15models.exceptions import DataError
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import Observed
from p15models.pairs._space import Chunk
from p15models.pairs._tile import Tile


@dataclass(frozen=True, eq=False)
class Predictor:
    """A design in the user's columns, with its parameters and the observed edges.

    ``unidentified`` (2, n) marks the out and in effects about which the data say nothing. ``describe`` names
    a pair for an error message. Nodes past ``observed.n`` are new, so none of their edges is known.
    """

    design: Design
    params: Floats
    point: Point
    observed: Observed
    spread: Callable[[], ParamCovariance]
    describe: Callable[[int, int], object]
    unidentified: Bools | None = None

    def tile(self, chunk: Chunk) -> Tile:
        tile = Tile.of(self.design, chunk)
        edge, recip = self.design.edge.terms, self.design.recip.terms
        for columns, terms, back in ((tile.W, edge, False), (tile.W_back, edge, True), (tile.V, recip, False)):
            if not np.isfinite(columns).all():
                column, *at = np.argwhere(~np.isfinite(columns))[0]
                name = [term.name for term in terms for _ in range(term.width)][column]
                i, j = (np.broadcast_to(side, tile.shape)[tuple(at)] for side in (tile.i, tile.j))
                pair = self.describe(j, i) if back else self.describe(i, j)
                raise DataError(
                    f"The term {name!r} is missing or infinite for the pair {pair}. "
                    "Give its values in dyads=, or list the pairs that have them in pairs=."
                )
        return tile

    def is_unidentified(self, i: Ints, j: Ints) -> Bools:
        """Whether the chance of i -> j rests on an effect about which the data say nothing."""
        if self.unidentified is None or self.point.limits is None:
            return np.zeros(np.broadcast_shapes(i.shape, j.shape), bool)
        out, into = self.point.limits
        return np.where(np.abs(out[i]) > np.abs(into[j]), self.unidentified[0][i], self.unidentified[1][j])
