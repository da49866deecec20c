"""Upper bounds on the weights of whole strata, made tight by sorting nodes into bins of like activity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.pairs._strata import Strata, joint_codes, representatives
from p15models.pairs._structure import MAX_CELL_CLASSES, MAX_STRATA, Structure

_BINS = (2, 3, 5, 8, 12, 18, 27)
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
    def of(cls, structure: Structure, theta: Floats) -> Envelope:
        strata, slopes = structure.strata, structure.node_slopes(theta)
        logs = slopes @ structure.features.T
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
        return np.exp(np.minimum(self.log_bounds, 100.0)).sum(axis=0)

    def inherit(self, table: Floats) -> Floats:
        """A copy of a table over the structure's classes, in its last two axes, for these classes."""
        return table.take(self.parent, axis=-2).take(self.parent, axis=-1)

    def refinements(self, harmless: float = -np.inf) -> Iterator[Envelope]:
        """Ever finer envelopes, for as long as they fit in memory.

        Nodes that cannot reach the log weight ``harmless`` with any partner share one bin.
        """
        strata, logs = self.strata, self.node_logs
        n, cells = logs.shape[1], strata.cells
        # Strata with few pairs are cheap to list, so they need no bins.
        can_link = strata.counts * np.isfinite(self.stratum_logs).any(axis=0)
        large = can_link >= min(can_link.max(), 4 * n / strata.n_classes**2)
        if np.isneginf(self.stratum_logs).all():
            return
        offsets = np.maximum(self.stratum_logs[:, large].max(axis=1), _NEVER)
        top = logs.max(axis=1)
        floor = np.maximum(harmless - offsets[[0, 0, 2]] - top[[1, 0, 2]], logs.min(axis=1))
        span = (top - floor).max()
        if not span > 1e-9:
            return
        for count in _BINS:
            steps = np.ceil(np.maximum(logs - floor[:, None], 0) * (count / span) - 1e-9).astype(np.intp)
            bins = (steps[0] * (count + 1) + steps[1]) * (count + 1) + steps[2]
            classes, size = joint_codes([strata.classes, bins], n)
            if size**2 * cells.n_patterns > MAX_STRATA or size * cells.n_finest > MAX_CELL_CLASSES:
                return
            parent = strata.classes[representatives(classes, size)]
            yield Envelope(Strata(cells, classes, size), parent, self.node_slopes, logs, self.stratum_logs)
