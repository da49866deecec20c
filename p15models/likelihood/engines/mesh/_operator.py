"""Repeated products with a matrix that has a small block for every pair of nodes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from p15models._utils._typing import Floats
from p15models.likelihood.engines.mesh._layers import Link
from p15models.likelihood.engines.mesh._pairs import Columns, Listed
from p15models.likelihood.engines.mesh._plan import Meshed
from p15models.likelihood.engines.mesh._visit import Evaluator
from p15models.pairs._strata import stable_order


class KeptOperator:
    """Maps (r, w, sites, n) to (r, o, sites, n), from stored values of a kernel whose rows are (o, w)."""

    def __init__(
        self,
        evaluator: Evaluator,
        shape: tuple[int, int],
        meshed: list[Meshed],
        kinds: Columns,
        lists: Iterable[Listed],
    ) -> None:
        self._evaluator = evaluator
        self._shape = shape
        self._meshed = [(part, [self._matrix(part, link, kinds) for link in part.links]) for part in meshed]
        self._listed = self._blocks(lists)

    def __call__(self, x: Floats) -> Floats:
        r, w, sites, n = x.shape
        o = self._shape[0]
        parts = []
        for meshed, matrices in self._meshed:
            grids = meshed.sources.spread(x.reshape(r * w, sites, n))
            fields = np.zeros((len(grids), r * o * meshed.mesh.size))
            for link, matrix in zip(meshed.links, matrices):
                partners = link.collect @ grids.reshape(len(grids), -1)
                fields += link.deliver @ (partners.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(len(partners), -1)
            parts.append(meshed.targets.gather(fields.reshape(len(grids), r * o, -1)).reshape(r, o, sites, n))
        if self._listed is not None:
            by_node = np.ascontiguousarray(x.reshape(r, -1, n).T).reshape(-1, r)
            parts.append((self._listed @ by_node).reshape(n, o, sites, r).transpose(3, 1, 2, 0))
        if not parts:
            return np.zeros((r, o, sites, n))
        result = np.ascontiguousarray(parts[0])
        for part in parts[1:]:
            result += part
        return result

    def _matrix(self, meshed: Meshed, link: Link, kinds: Columns) -> Floats:
        o, w = self._shape
        size = meshed.mesh.size
        matrix = np.zeros((o, size, w, size))
        for sign, kind in link.versions:
            for rows, pairs in meshed.mesh.strips(kinds.take(slice(kind, kind + 1)), self._evaluator.point):
                matrix[:, rows] += sign * self._evaluator.kernel(pairs).reshape(o, w, -1, size).swapaxes(1, 2)
        return matrix.reshape(o * size, w * size)

    def _blocks(self, lists: Iterable[Listed]) -> sparse.bsr_array | None:
        o, w = self._shape
        sites = self._evaluator.ends.n_sites
        n = self._evaluator.ends.sender.shape[1]
        rows = []
        columns = []
        blocks = []
        for listed, versions in self._evaluator.directed(lists):
            values = sum(versions[1:], versions[0]).reshape(o, w, sites, sites, -1)
            blocks.append(values.transpose(4, 0, 2, 1, 3).reshape(-1, o * sites, w * sites))
            rows.append(listed.i)
            columns.append(listed.j)
        if not blocks:
            return None
        row = np.concatenate(rows)
        order = stable_order(row, n)
        starts = np.concatenate([[0], np.cumsum(np.bincount(row, minlength=n))])
        data = np.concatenate(blocks)
        blocks.clear()
        stored = (data.take(order, axis=0), np.concatenate(columns)[order], starts)
        return sparse.bsr_array(stored, shape=(n * o * sites, n * w * sites))
