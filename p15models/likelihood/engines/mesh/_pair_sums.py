"""Sums over each node's partners of any smooth function of a pair.

Within one kind of pair, such a function depends only on the terms of the two nodes. So the nodes are spread on a
mesh over those terms, the kernel is applied between the points of the mesh, and the result is interpolated back.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._operator import KeptOperator
from p15models.likelihood.engines.mesh._pairs import Columns, Kernel, Listed, Pairs
from p15models.likelihood.engines.mesh._plan import Plan
from p15models.likelihood.engines.mesh._visit import Combine, Evaluator, Tally, Total, Visit, every_product
from p15models.pairs._design import Point
from p15models.pairs._runner import single_blas_thread

TOLERANCE = 1e-10  # of a probability; a variance has a double pole, and keeps one or two digits fewer
KEPT_VALUES = 100_000_000  # an operator with more kernel values than this evaluates them for every product

Operator = Callable[[Floats], Floats]


class PairSums:
    """Sums over the pairs of ``layers`` at one ``point``, whose sender and receiver terms may be any arrays.

    The other end of each pair takes its terms from ``partner``, if that is given. With ``offsets`` (a, n) and (b, n)
    for the two terms, each node stands at a * b sites. ``extra`` pairs are added to the design's.
    """

    def __init__(
        self,
        layers: PairLayers,
        point: Point,
        partner: Point | None = None,
        tolerance: float = TOLERANCE,
        offsets: tuple[Floats, Floats] | None = None,
        extra: Sequence[Listed] = (),
    ) -> None:
        self.layers = layers
        self.design = layers.design
        self.point = point
        self.features = layers.structure.features
        self.loadings = layers.structure.loadings
        self.ends = layers.ends(point, offsets)
        self.partners = self.ends if partner is None else layers.ends(partner, offsets)
        self.plan = Plan(layers, point, self.ends, self.partners, tolerance)
        self._extra = extra
        self._selves = True

    @property
    def seconds(self) -> float:
        """The rough cost of one sum."""
        return self.plan.seconds

    def coupling(self, kernel: Kernel) -> Operator:
        """Products with a symmetric kernel of one value a pair, from (r, sites, n) to the same."""
        times = self.site_operator(partial(_as_block, kernel), mirror=[0])
        return lambda x: times(x[:, None])[:, 0]

    def own_pairs(self, kernel: Kernel, x: Floats) -> Floats:
        """What a `coupling` of sums `without_selves` lacks."""
        visit = Visit(self._evaluator(kernel, None), x, every_product)
        tally = Tally(np.zeros(x.shape))
        visit.listed(self.plan.selves(), tally)
        assert tally.fields is not None
        return tally.fields

    def without_selves(self) -> PairSums:
        """The same sums without the correction for a node's pair with itself, which a mesh counts."""
        sums = copy.copy(self)
        sums._selves = False
        return sums

    def fields(self, kernel: Kernel, weights: Floats | None = None, mirror: Sequence[int] | None = None) -> Floats:
        """For each node, the sum over its partners of each row of the kernel times each row of their weights.

        The shape is (m, w, n) for ``weights`` (w, n). ``mirror`` halves the cost of listed pairs: see `Evaluator`.
        """
        n = self.design.n
        weights = np.ones((1, n)) if weights is None else weights
        return self.sweep(kernel, weights[:, None], mirror=mirror)[0].reshape(-1, len(weights), n)

    def sweep(
        self,
        kernel: Kernel,
        weights: Floats,
        combine: Combine = every_product,
        total: Total | None = None,
        mirror: Sequence[int] | None = None,
        averaged: bool = False,
    ) -> tuple[Floats, Floats | float]:
        """The fields (o, sites, n) and the total over ordered pairs of a `Visit`."""
        visit = Visit(self._evaluator(kernel, mirror), weights, combine, total, averaged)
        tally = Tally()
        with single_blas_thread():
            for meshed in self.plan.meshed:
                tally += visit.meshed(meshed, self.layers.kinds)
            visit.listed(self._lists(), tally)
            if tally.fields is None:
                tally = visit.listed([self._nothing()])
        assert tally.fields is not None
        return tally.fields, tally.total

    def operator(self, kernel: Kernel, mirror: Sequence[int] | None = None) -> Operator:
        """For a kernel with rows (o, w), a map from (r, w, n) to (r, o, n) that is cheap to apply many times."""
        times = self.site_operator(kernel, mirror)
        return lambda x: times(x[:, :, None])[:, :, 0]

    def site_operator(self, kernel: Kernel, mirror: Sequence[int] | None = None) -> Operator:
        """The same from (r, w, sites, n) to (r, o, sites, n)."""
        i, j, [(_, columns)] = self._nothing()
        o, w = kernel(self.ends.pairs(self.partners, i, j, columns, self.point)).shape[:2]
        n_listed = self.plan.n_listed + 2 * sum(len(listed.i) for listed in self._extra)
        if self._selves:
            n_listed += self.design.n
        n_values = n_listed * self.ends.n_sites**2 + sum(len(m.links) * m.mesh.size**2 for m in self.plan.meshed)
        if o * w * n_values > KEPT_VALUES:
            return partial(product_by_sweep, self.sweep, kernel, mirror)
        evaluator = self._evaluator(kernel, mirror)
        return KeptOperator(evaluator, (o, w), self.plan.meshed, self.layers.kinds, self._lists())

    def _evaluator(self, kernel: Kernel, mirror: Sequence[int] | None) -> Evaluator:
        return Evaluator(kernel, mirror, self.point, self.ends, self.partners)

    def _lists(self) -> Iterator[Listed]:
        return itertools.chain(self.plan.listed(), self._extra, self.plan.selves() if self._selves else ())

    def _nothing(self) -> Listed:
        """A pair of weight 0, which shows the shapes of a kernel."""
        first = np.zeros(1, np.intp)
        return Listed(first, first, [(0.0, self.layers.kinds.take(first))])


def product_by_sweep(
    sweep: Callable[..., tuple[Floats, object]], kernel: Kernel, mirror: Sequence[int] | None, x: Floats
) -> Floats:
    """What an operator makes of ``x`` (r, w, sites, n), without any stored values."""
    r, w, sites, n = x.shape
    fields, _ = sweep(kernel, x.reshape(r * w, sites, n), partial(_contract, r, w), mirror=mirror)
    return fields.reshape(r, -1, sites, n)


def _contract(r: int, w: int, sums: Floats, _: Columns) -> Floats:
    rest = sums.shape[2:]
    return np.einsum("owrw...->ro...", sums.reshape(-1, w, r, w, *rest)).reshape(-1, *rest)


def _as_block(kernel: Kernel, pairs: Pairs) -> Floats:
    return kernel(pairs)[None, None]
