"""One sum over the pairs: what it adds for listed pairs, and what for the points of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.likelihood.engines.mesh._pairs import Columns, Ends, Kernel, Listed
from p15models.likelihood.engines.mesh._plan import Meshed
from p15models.pairs._design import Point

_VALUES_AT_ONCE = 40_000  # of one kernel row, for listed pairs
_PAIRS_AT_ONCE = 8192

# From sums (m, w, ..., pairs) and the columns of those pairs to any rows (o, ..., pairs) that are linear in the sums.
Combine = Callable[[Floats, Columns], Floats]
# From values (m, pairs) and their columns to an array that is linear in the values, summed over the pairs.
Total = Callable[[Floats, Columns], Floats]


def every_product(sums: Floats, columns: Columns) -> Floats:
    return sums.reshape(-1, *sums.shape[2:])


@dataclass(eq=False)
class Tally:
    """``fields`` (o, sites, n) is None until something is added."""

    fields: Floats | None = None
    total: Floats | float = 0.0

    def __iadd__(self, other: Tally) -> Tally:
        if self.fields is None:
            self.fields = other.fields
        elif other.fields is not None:
            self.fields += other.fields
        self.total = self.total + other.total
        return self


@dataclass(frozen=True, eq=False)
class Evaluator:
    """A kernel at one point. ``mirror`` orders its rows as they are for the reversed pair, if they only swap."""

    kernel: Kernel
    mirror: Sequence[int] | None
    point: Point
    ends: Ends
    partners: Ends

    def directed(self, lists: Iterable[Listed]) -> Iterator[tuple[Listed, list[Floats]]]:
        """Ordered pairs, with each version's weighted values (m, sites of i, sites of j, pairs)."""
        size = min(_VALUES_AT_ONCE // (self.ends.n_sites * self.partners.n_sites), _PAIRS_AT_ONCE)
        for whole in lists:
            for listed in whole.pieces(size):
                values = self._values(listed)
                yield listed, values
                if listed.is_self:
                    continue
                back = listed.reversed()
                if self.mirror is None or self.partners is not self.ends:
                    yield back, self._values(back)
                else:
                    rows = slice(None) if len(self.mirror) == 1 else list(self.mirror)
                    yield back, [version[rows].swapaxes(1, 2) for version in values]

    def _values(self, listed: Listed) -> list[Floats]:
        found = []
        for weight, columns in listed.versions:
            values = self.kernel(self.ends.pairs(self.partners, listed.i, listed.j, columns, self.point))
            found.append((values * weight).reshape(-1, self.ends.n_sites, self.partners.n_sites, len(listed.i)))
        return found


@dataclass(frozen=True, eq=False)
class Visit:
    """For each site, ``combine`` of the sums of the kernel's rows times its partners' ``weights`` (w, sites, n).

    The ``total`` weights both ends by the first row of the weights.
    """

    evaluator: Evaluator
    weights: Floats
    combine: Combine
    total: Total | None = None

    def listed(self, lists: Iterable[Listed]) -> Tally:
        tally = Tally()
        for listed, versions in self.evaluator.directed(lists):
            weights = self.weights.take(listed.j, axis=2)
            rows: Floats | float = 0.0
            for values, (_, columns) in zip(versions, listed.versions):
                sums = np.einsum("mstp,wtp->mwsp", values, weights)
                rows = rows + self.combine(sums, columns)
                if self.total is not None:
                    own = self.weights[0].take(listed.i, axis=1)
                    tally.total = tally.total + self.total(np.einsum("msp,sp->mp", sums[:, 0], own), columns)
            assert isinstance(rows, np.ndarray)
            if tally.fields is None:
                tally.fields = np.zeros((*rows.shape[:2], self.weights.shape[2]))
            _add_at(tally.fields, listed.i, rows, listed.is_self)
        return tally

    def meshed(self, meshed: Meshed, kinds: Columns) -> Tally:
        grids = meshed.sources.spread(self.weights)
        n_atoms, w, size = grids.shape
        fields = None
        total: Floats | float = 0.0
        for link in meshed.links:
            partners = (link.collect @ grids.reshape(n_atoms, -1)).reshape(-1, size)
            own = link.deliver.T @ grids[:, 0]
            received = None
            for sign, kind in link.versions:
                columns = kinds.take(slice(kind, kind + 1))
                for rows, pairs in meshed.mesh.strips(columns, self.evaluator.point):
                    values = self.evaluator.kernel(pairs)
                    sums = sign * (partners @ values.reshape(-1, size).T).reshape(len(own), w, -1, pairs.shape[0])
                    combined = self.combine(sums.transpose(2, 1, 0, 3)[..., None], columns)[..., 0]
                    if received is None:
                        received = np.zeros((len(own), len(combined), size))
                    received[:, :, rows] += combined.swapaxes(0, 1)
                    if self.total is not None:
                        total = total + self.total(np.einsum("tms,ts->m", sums[:, 0], own[:, rows])[:, None], columns)
            assert received is not None
            if fields is None:
                fields = np.zeros((n_atoms, *received.shape[1:]))
            fields += (link.deliver @ received.reshape(len(own), -1)).reshape(fields.shape)
        return Tally(None if fields is None else meshed.targets.gather(fields), total)


def _add_at(fields: Floats, nodes: Ints, rows: Floats, is_sorted_set: bool) -> None:
    if is_sorted_set and nodes[-1] - nodes[0] == len(nodes) - 1:
        fields[:, :, nodes[0] : nodes[-1] + 1] += rows
    else:
        starts = np.arange(0, fields.size, fields.shape[2])
        np.add.at(fields.reshape(-1), (starts[:, None] + nodes).ravel(), rows.ravel())
