"""One sum over the pairs: what it adds for listed pairs, and what for the points of a mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models.likelihood.engines.mesh._mesh import Mesh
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
            if isinstance(weight, np.ndarray) or weight != 1:
                values = values * weight
            found.append(values.reshape(-1, self.ends.n_sites, self.partners.n_sites, len(listed.i)))
        return found


@dataclass(frozen=True, eq=False)
class Visit:
    """For each site, ``combine`` of the sums of the kernel's rows times its partners' ``weights`` (w, sites, n).

    The first row of the weights holds the sites' masses. The ``total`` weights both ends by them, and so do the fields
    if they are ``averaged`` over each node's sites.
    """

    evaluator: Evaluator
    weights: Floats
    combine: Combine
    total: Total | None = None
    averaged: bool = False

    def listed(self, lists: Iterable[Listed], tally: Tally | None = None) -> Tally:
        """Add some pairs to a ``tally``, or to a new one."""
        tally = tally or Tally()
        for listed, versions in self.evaluator.directed(lists):
            weights = self.weights.take(listed.j, axis=2)
            own = self.weights[0].take(listed.i, axis=1)
            rows: Floats | float = 0.0
            for values, (_, columns) in zip(versions, listed.versions):
                sums = np.einsum("mstp,wtp->mwsp", values, weights)
                if self.total is not None:
                    tally.total = tally.total + self.total(_over_own_sites(sums[:, 0], own, columns), columns)
                if self.averaged:
                    sums = np.einsum("mwsp,sp->mwp", sums, own)[:, :, None]
                rows = rows + self.combine(sums, columns)
            assert isinstance(rows, np.ndarray)
            if tally.fields is None:
                tally.fields = np.zeros((*rows.shape[:2], self.weights.shape[2]))
            _add_at(tally.fields, listed.i, rows, listed.is_self)
        return tally

    def meshed(self, meshed: Meshed, kinds: Columns) -> Tally:
        grids = meshed.sources.spread(self.weights)
        n_atoms, _, size = grids.shape
        masses = grids[:, 0]
        if self.total is not None and meshed.targets is not meshed.sources:
            masses = meshed.targets.spread(self.weights[:1])[:, 0]
        fields = None
        total: Floats | float = 0.0
        for link in meshed.links:
            partners = (link.collect @ grids.reshape(n_atoms, -1)).reshape(-1, *grids.shape[1:])
            own = link.deliver.T @ masses
            received = None
            for sign, kind in link.versions:
                columns = kinds.take(slice(kind, kind + 1))
                for points, sums in self._on_mesh(meshed.mesh, columns, sign * partners):
                    combined = self.combine(sums[..., None], columns)[..., 0]
                    if received is None:
                        received = np.zeros((len(own), len(combined), size))
                    received[:, :, points] += combined.swapaxes(0, 1)
                    if self.total is not None:
                        values = np.einsum("mts,ts->m", sums[:, 0], own[:, points])
                        total = total + self.total(values[:, None], columns)
            assert received is not None
            if fields is None:
                fields = np.zeros((n_atoms, *received.shape[1:]))
            fields += (link.deliver @ received.reshape(len(own), -1)).reshape(fields.shape)
        if fields is None:
            return Tally()
        return Tally(meshed.targets.gather(fields, self.weights[0] if self.averaged else None), total)

    def _on_mesh(self, mesh: Mesh, columns: Columns, partners: Floats) -> Iterator[tuple[slice, Floats]]:
        """Runs of points with their sums (m, w, targets, points) over ``partners`` (targets, w, all points)."""
        targets, w, size = partners.shape
        start = 0
        waiting = []
        for points, pairs in mesh.strips(columns, self.evaluator.point):
            values = self.evaluator.kernel(pairs).reshape(-1, size)
            waiting.append((partners.reshape(-1, size) @ values.T).reshape(targets, w, -1, points.stop - points.start))
            if points.stop >= size or (points.stop - start) * targets * w > _VALUES_AT_ONCE:
                yield slice(start, points.stop), np.concatenate(waiting, axis=3).transpose(2, 1, 0, 3)
                start = points.stop
                waiting = []


def _over_own_sites(sums: Floats, masses: Floats, columns: Columns) -> Floats:
    """From (m, sites, pairs) to (m, pairs). Pairs of one kind are added up too, since a total is linear."""
    if columns.is_one_kind:
        return sums.reshape(len(sums), -1) @ masses.reshape(-1, 1)
    return np.einsum("msp,sp->mp", sums, masses)


def _add_at(fields: Floats, nodes: Ints, rows: Floats, is_sorted_set: bool) -> None:
    if is_sorted_set and nodes[-1] - nodes[0] == len(nodes) - 1:
        fields[:, :, nodes[0] : nodes[-1] + 1] += rows
        return
    for row, site in np.ndindex(fields.shape[:2]):
        np.add.at(fields[row, site], nodes, rows[row, site])
