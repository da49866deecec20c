"""How the nodes' posteriors act on each other through their pairs.

A present edge adds its predictor to the log-likelihood, which is linear in the coefficients and in the effects. All
such terms are kept in the `PairTerms.statistics` and the degrees. What is left of a pair is its *cost*: log k, less
the predictor of any edge that is held present. The fields are linear in the means of the partners' features.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2.quadrature._field_polynomials import FROM_SITES, POWERS, Frame, batches
from p15models.likelihood._dyad_states import means
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import listed_statistics
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._likelihood import PARTNER, Jacobian, likelihood_sums
from p15models.likelihood.engines.mesh._pair_sums import Operator, PairSums
from p15models.likelihood.engines.mesh._pairs import Columns, Listed, Pairs
from p15models.likelihood.engines.mesh._tile_sums import TileSums, tile_columns
from p15models.pairs._design import Point
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._tile import Tile

MESH_TOLERANCE = 1e-6  # totals come out a hundred times better, which is a ten-thousandth of an error at 10^7 edges
# Derivatives need fewer digits. In cells of so many nodes, nor do they feel a node's pair with itself.
_ROUGH_TOLERANCE = 1e-4
_LARGE_CELL = 1000
_PAIR_SECONDS = 4e-7  # for the cost of one pair at all of its sites
_USUAL_OFFSETS = np.linspace(-3.0, 3.0, POWERS)
_MEANS_MIRROR = (1, 0, 2)


class PairTerms:
    """What one network's pairs contribute, whatever the parameters."""

    def __init__(self, prepared: PreparedDesign, observed_pairs: ObservedPairs) -> None:
        self.design = observed_pairs.design
        self.observed_pairs = observed_pairs
        self.reducer = prepared.tiles.reducer
        series = None if prepared.wanted == "tiles" else prepared.series
        self.layers = None if series is None else PairLayers(series.structure)
        self.degrees = self.by_unit(observed_pairs.free_degrees.astype(float))

        # A half-known pair's likelihood is the sum of the weights of the states that agree with it, over k.
        self.half_known = []
        for part, tile in observed_pairs.tiles(observed_pairs.observed.half_known):
            columns = tile_columns(tile) if self.layers is None else self.layers.columns(tile)
            given = columns._replace(held=np.array([part.forward, part.backward]))
            self.half_known.append(Listed(part.i, part.j, [(-1.0, given)]))

    @cached_property
    def statistics(self) -> Floats:
        """The statistics of the coefficients, without the predictors of fixed edges."""
        observed_pairs = self.observed_pairs
        if self.design.fixed is None and not self.half_known:
            return observed_pairs.statistics
        return sum((values.sum(axis=1) for _, values in self.pair_statistics()), np.zeros(self.design.k))

    def pair_statistics(self) -> Iterator[tuple[Ints, Floats]]:
        """For the pairs that are not null: one of their ends, and their parts (k, pairs) of the `statistics`."""
        for part, tile in self.observed_pairs.tiles(self.observed_pairs.observed):
            yield part.i, listed_statistics(tile, _linear_terms(part, tile))

    def sums(
        self, point: Point, offsets: tuple[Floats, Floats], tolerance: float, with_half_known: bool = True
    ) -> PairSums | TileSums:
        """Sums over the pairs, on a mesh if the design has structure."""
        extra = self.half_known if with_half_known else []
        if self.layers is None:
            return TileSums(self.reducer, point, offsets, extra)
        return PairSums(self.layers, point, None, tolerance, offsets, extra)

    def pass_seconds(self, theta: Floats) -> float:
        """The rough time of one visit to the pairs that are not on a mesh."""
        if self.layers is None:
            return _PAIR_SECONDS * self.design.space.n_pairs / self.reducer.runner.workers
        offsets = np.broadcast_to(_USUAL_OFFSETS[:, None], (POWERS, self.design.n))
        plan = PairSums(self.layers, self.design.point(theta), None, MESH_TOLERANCE, (offsets, offsets)).plan
        return _PAIR_SECONDS * (plan.n_listed + sum(len(listed.i) for listed in self.half_known))

    def by_row(self, values: Floats) -> Floats:
        units = self.design.space.units
        return values if units is None else values.take(units, axis=-1)

    def by_unit(self, values: Floats) -> Floats:
        if self.design.space.units is None:
            return values
        summed = self._unit_sums @ values.reshape(-1, self.design.n).T
        return np.ascontiguousarray(summed.T).reshape(*values.shape[:-1], -1)

    @cached_property
    def _unit_sums(self) -> sparse.csr_array:
        space = self.design.space
        return sparse.csr_array((np.ones(space.n), (space.unit_of, np.arange(space.n))), (space.n_units, space.n))


def _linear_terms(part: Observed, tile: Tile) -> Floats:
    """The multiples (3, pairs) of the three predictors that stand outside the pairs' costs."""
    present = np.array([part.forward, part.backward]) == 1
    both = present.all(axis=0)
    if tile.fixed is not None:
        present &= tile.fixed == UNKNOWN
    return np.vstack([present, both]).astype(float)


class Coupling:
    """The pairs at one value of the coefficients, with every node at the sites of its frame.

    Features and fields have the shape (POWERS, POWERS, units).
    """

    def __init__(self, terms: PairTerms, theta: Floats, frame: Frame) -> None:
        self.frame = frame
        self._terms = terms
        self._point = terms.design.point(theta)
        self._sums = self._summed(MESH_TOLERANCE)
        self._own: tuple[Floats, float] | None = None

    def fields(self, features: Floats, is_far: bool = True) -> tuple[Floats, float]:
        """The coefficients of the fields of partners with these means of the features, and the pairs' mean cost.

        In large cells, a node's pair with itself is so slight that its tangent serves, unless the features are far
        from those of the last call.
        """
        masses = self._masses(features[None])
        values = self._exact(masses)
        total = float(np.einsum("rsn,rsn->", masses, values)) / 2
        if isinstance(self._sums, PairSums) and self._has_large_cells:
            if self._own is None or is_far:
                own = self._sums.own_pairs(cost, masses)
                self._own = (own, float(np.vdot(masses, own)) / 2)
            own, at_tangent = self._own
            values += own
            total += float(np.vdot(masses, own)) - at_tangent
        return self._coefficients(values)[0], total

    def changes(self, features: Floats) -> Floats:
        """The same to a few digits, for several changes (r, ...) of the features at once."""
        return self._coefficients(self._rough(self._masses(features)))

    def expected_statistics(self, features: Floats) -> Floats:
        """Each row's share (k, n) in the gradient of the pairs' mean costs by the coefficients."""
        sums = self._sums
        rows = _GradientRows(Jacobian.of(sums), with_partners=False)
        masses = self._masses(features[None])
        fields = sums.sweep(cost_gradient, masses, rows, mirror=_MEANS_MIRROR, averaged=True)[0][:, 0]
        shares = np.zeros((sums.design.k, sums.design.n))
        shares[sums.design.k_node :] = fields[3:] / 2
        for predictor, feature, column in np.argwhere(sums.loadings).tolist():
            shares[column] += fields[predictor] * sums.features[:, feature]
        return shares

    def information(self, features: Floats) -> Floats:
        """The Hessian (k, k) of the pairs' mean costs by the coefficients, with the posteriors held still."""
        return likelihood_sums(self._rough_sums, self._masses(features[None])[0]).matrix

    def field_slopes(self, features: Floats) -> Floats:
        """The derivatives (k, POWERS, POWERS, units) of the fields by the coefficients, likewise."""
        sums = self._rough_sums
        k = sums.design.k
        rows = _GradientRows(Jacobian.of(sums), with_partners=True)
        weights = sums.features.T[:, None] * self._masses(features[None])
        fields = sums.sweep(cost_gradient, weights, rows, mirror=_MEANS_MIRROR)[0]
        for predictor, feature, column in np.argwhere(sums.loadings).tolist():
            fields[3 + column] += fields[predictor] * sums.features[:, feature]
        return self._coefficients(fields[3 : 3 + k])

    def _summed(self, tolerance: float) -> PairSums | TileSums:
        out, into = self._terms.by_row(self.frame.sites())
        return self._terms.sums(self._point, (out, into), tolerance)

    @cached_property
    def _has_large_cells(self) -> bool:
        return isinstance(self._sums, PairSums) and _LARGE_CELL <= self._sums.plan.smallest_meshed_cell < np.inf

    @cached_property
    def _exact(self) -> Operator:
        if isinstance(self._sums, PairSums) and self._has_large_cells:
            return self._sums.without_selves().coupling(cost)
        return self._sums.coupling(cost)

    @cached_property
    def _rough_sums(self) -> PairSums | TileSums:
        sums = self._summed(_ROUGH_TOLERANCE) if self._has_large_cells else None
        if isinstance(sums, PairSums) and sums.plan.smallest_meshed_cell >= _LARGE_CELL:
            return sums.without_selves()
        return self._sums if sums is None else sums

    @cached_property
    def _rough(self) -> Operator:
        return self._rough_sums.coupling(cost) if self._has_large_cells else self._exact

    def _masses(self, features: Floats) -> Floats:
        """(r, sites, rows): weights on the sites that give the features the same means."""
        return self._terms.by_row(FROM_SITES.T @ features.reshape(len(features), POWERS**2, -1))

    def _coefficients(self, at_sites: Floats) -> Floats:
        values = self._terms.by_unit(at_sites)
        for nodes in batches(values.shape[2]):
            values[:, :, nodes] = FROM_SITES @ values[:, :, nodes]
        return values.reshape(len(values), POWERS, POWERS, -1)


@dataclass(frozen=True, eq=False)
class _GradientRows:
    """The costs' gradient by the three predictors, and then by the pair columns.

    ``with_partners``, the second part covers all k coefficients and includes what the partners' features bring.
    """

    jacobian: Jacobian
    with_partners: bool

    def __call__(self, sums: Floats, columns: Columns) -> Floats:
        rows = self.jacobian.on_columns(sums[:, 0], columns)
        if self.with_partners:
            by_column = rows
            rows = np.tensordot(self.jacobian.loadings[PARTNER], sums, ([0, 1], [0, 1]))
            rows[self.jacobian.k_node :] += by_column
        return np.concatenate([sums[:, 0], rows])


def cost(pairs: Pairs) -> Floats:
    """log k, less the predictors of the edges that are held present."""
    held = pairs.held
    if held is None or not (held == 1).any():
        return pairs.log_k()
    # Given a present edge, its reverse is a logit that includes r.
    present = held == 1
    forward = pairs.forward + pairs.recip * present[1]
    backward = pairs.backward + pairs.recip * present[0]
    rest = Pairs(forward, backward, pairs.recip, pairs.columns._replace(held=np.minimum(held, 0)))
    return rest.log_k() + pairs.recip * present.all(axis=0)


def cost_gradient(pairs: Pairs) -> Floats:
    """By (eta_ij, eta_ji, r_ij)."""
    gradient = means(pairs.probabilities())
    if pairs.held is not None:
        gradient[:2] -= pairs.held == 1
    return gradient
