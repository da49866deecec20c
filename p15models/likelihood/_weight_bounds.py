"""Upper bounds on the weights of whole strata, made tight by sorting nodes into bins of like activity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.pairs._strata import Strata, joint_codes, representatives
from p15models.pairs._structure import MAX_CELL_CLASSES, MAX_STRATA, Structure

_BINS = (2, 3, 5, 8, 12, 18, 27)  # for each of a node's three logs
_ROUNDING = 1e-9  # node logs that differ by this little are equal
_HUGE = 100.0  # a log weight that says 'not small' as well as any larger one, and does not overflow
_NEVER = -1e300  # stands for the log weight of a state that fixed edges rule out, where -inf would give NaN


@dataclass(frozen=True, eq=False)
class Envelope:
    """Strata whose classes split those of a structure, with bounds at one parameter value.

    ``parent`` is each class's class in the structure. ``node_logs`` (3, n) is its features times ``node_slopes``.
    """

    strata: Strata
    parent: Ints
    node_slopes: Floats
    node_logs: Floats
    stratum_logs: Floats

    @classmethod
    def of(cls, structure: Structure, theta: Floats, effects: Floats | None = None) -> Envelope:
        """``effects`` (2, n) are as in `Design.point`. They enter ``node_logs`` on top of the features."""
        strata = structure.strata
        slopes = structure.node_slopes(theta)
        logs = slopes @ structure.features.T
        if effects is not None:
            logs[:2] += effects
            logs[2] += effects.sum(axis=0)
        return cls(strata, np.arange(strata.n_classes), slopes, logs, structure.stratum_logs(theta))

    @cached_property
    def tops(self) -> Floats:
        """(3, classes): the largest node logs in each class."""
        if self.strata.n_classes == 1:
            return self.node_logs.max(axis=1, keepdims=True)
        tops = np.full((3, self.strata.n_classes), -np.inf)
        for top, logs in zip(tops, self.node_logs):
            np.maximum.at(top, self.strata.classes, logs)
        return tops

    @cached_property
    def log_bounds(self) -> Floats:
        """(3, P, c, d): the largest log weight of each linked state in each stratum. Empty ones get -inf."""
        out, into, mutual = self.tops
        bounds = self.inherit(self.stratum_logs)
        bounds[0] += out[:, None] + into
        bounds[1] = bounds[0].swapaxes(1, 2)
        bounds[2] += mutual[:, None] + mutual
        bounds[2] = np.maximum(bounds[2], bounds[2].swapaxes(1, 2))  # equal up to rounding
        bounds[:, self.strata.counts == 0] = -np.inf
        return bounds

    @cached_property
    def z(self) -> Floats:
        """(P, c, d): a bound on z = k - 1."""
        return np.exp(np.minimum(self.log_bounds, _HUGE)).sum(axis=0)

    def inherit(self, table: Floats) -> Floats:
        """A copy of a table over the structure's classes, in its last two axes, for these classes."""
        return table.take(self.parent, axis=-2).take(self.parent, axis=-1)

    def refinements(self, harmless: float = -np.inf) -> Iterator[Envelope]:
        """Ever finer envelopes, for as long as they fit in memory.

        Nodes that cannot reach the log weight ``harmless`` with any partner share one bin.
        """
        if np.isneginf(self.stratum_logs).all():
            return
        strata = self.strata
        cells = strata.cells
        above_floor = np.maximum(self.node_logs - self._floor(harmless)[:, None], 0)
        span = above_floor.max()
        if not span > _ROUNDING:
            return
        for count in _BINS:
            steps = np.ceil(above_floor * (count / span) - _ROUNDING).astype(np.intp)
            bins = (steps[0] * (count + 1) + steps[1]) * (count + 1) + steps[2]
            classes, size = joint_codes([strata.classes, bins], cells.n)
            if size**2 * cells.n_patterns > MAX_STRATA or size * cells.n_finest > MAX_CELL_CLASSES:
                return
            parent = strata.classes[representatives(classes, size)]
            yield replace(self, strata=Strata(cells, classes, size), parent=parent)

    def _floor(self, harmless: float) -> Floats:
        """(3,): the node logs below which even the most active partner gives no more than ``harmless``."""
        strata = self.strata
        can_link = strata.counts * np.isfinite(self.stratum_logs).any(axis=0)
        # Strata with few pairs are cheap to list, so they need no bins.
        large = can_link >= min(can_link.max(), 4 * strata.cells.n / strata.n_classes**2)
        one_way, _, mutual = np.maximum(self.stratum_logs[:, large].max(axis=1), _NEVER)
        out, into, both = self.node_logs.max(axis=1)
        floor = [harmless - one_way - into, harmless - one_way - out, harmless - mutual - both]
        return np.maximum(floor, self.node_logs.min(axis=1))
