"""Marginal effects over all pairs of a structured design, in time linear in its nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.inference.margins._pair_by_pair import MarginTask
from p15models.inference.margins._pair_effects import FORWARD, OUTCOMES, Change, MarginSums, averaged_effect, noise_bias
from p15models.likelihood._simulate import VISIT_ALL
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._likelihood import PARTNER
from p15models.likelihood.engines.mesh._pair_sums import PairSums
from p15models.likelihood.engines.mesh._pairs import Columns, Pairs
from p15models.pairs._fixed import FREE
from p15models.pairs._structure import Structure, Unstructured

_O = len(OUTCOMES)
# The first rows of the kernel: whether a pair counts, its effects, their own derivatives, and their slopes.
_COUNTS = 0
_VALUES = slice(1, 1 + _O)
_OWN = slice(1 + _O, 1 + 2 * _O)
_SLOPES = slice(1 + 2 * _O, 1 + 5 * _O)


def usable_structure(task: MarginTask) -> Structure | None:
    """The design's structure, if it has one that saves work and that covers these effects."""
    fit = task.fit
    design = fit.design
    if design.space.n_pairs < VISIT_ALL * design.n:
        return None
    # The mesh sees which edges are decided, but not whether by a fixed value or by which kind of node effect.
    if fit.point.limits is not None and design.fixed is not None:
        return None
    if fit.unidentified is not None and fit.unidentified.any():
        return None
    try:
        structure = Structure(design)
    except Unstructured:
        return None
    loadings = structure.loadings
    if any(change.move != FORWARD and loadings[:, :, list(change.rivals)].any() for change in task.changes):
        return None
    return structure


def sum_by_structure(task: MarginTask, structure: Structure) -> MarginSums:
    total = task.zero()
    layers = PairLayers(structure, task.fit.point.limits, general=True)
    for at, change in enumerate(task.changes):
        _OneChange(task, structure, change).add_to(total, at, layers)
    return total


@dataclass(frozen=True, eq=False)
class _OneChange:
    task: MarginTask
    structure: Structure
    change: Change

    def add_to(self, total: MarginSums, at: int, layers: PairLayers) -> None:
        sums = self._pair_sums(layers)
        features = self.structure.features
        fields, by_columns = sums.sweep(self._kernel, features.T[:, None], _by_node, self._by_columns)
        plain = fields[: _SLOPES.stop, 0]
        slopes = plain[_SLOPES].reshape(_O, 3, -1)
        partner_totals = fields[_SLOPES.stop :, 0].sum(axis=1).reshape(_O, 3, -1)
        by_table, by_shift = np.split(np.reshape(by_columns, (_O, 3, -1)), [self._k_pair], axis=2)

        loadings = self.structure.loadings
        by_predictor = np.einsum("oaf,afk->oak", slopes @ features, loadings)
        by_predictor += np.einsum("oaf,afk->oak", partner_totals, loadings[PARTNER])
        by_predictor[:, :, self.structure.design.k_node :] += by_table
        for predictor in np.flatnonzero(self.change.move):  # there the rivals' columns are set, not read
            by_predictor[:, predictor, list(self.change.rivals)] = 0.0

        total.count = round(float(plain[_COUNTS].sum()))
        total.effects[:, at] = plain[_VALUES].sum(axis=1)
        total.gradient[:, at] = by_predictor.sum(axis=1)
        total.gradient[:, at, self.change.column] += plain[_OWN].sum(axis=1)
        if by_shift.size:
            total.by_shift[:, at] = by_shift
        if total.by_effect is not None:
            total.by_effect[:, at] = slopes[:, :2] + self._as_target(sums)
        if self.task.noise is not None:
            total.effects[:, at] -= self._bias(sums, self.task.noise)

    @property
    def _k_pair(self) -> int:
        design = self.structure.design
        return design.k - design.k_node

    @property
    def _coefficient(self) -> float:
        return float(self.task.fit.params[self.change.column])

    def _pair_sums(self, layers: PairLayers) -> PairSums:
        """With the node parts of the rivals taken out of eta_ij, and left in eta_ji."""
        point = self.task.fit.point
        rivals = list(self.change.rivals)
        slopes = self.structure.loadings[:2, :, rivals] @ self.task.fit.params[rivals]
        if not slopes.any():
            return PairSums(layers, point)
        of_sender, of_receiver = slopes @ self.structure.features.T
        partner = replace(point, receiver=point.receiver - of_receiver)
        return PairSums(layers, replace(point, sender=point.sender - of_sender), partner)

    def _at_rest(self, pairs: Pairs, reverse: bool = False) -> tuple[Floats, Bools | None, Floats]:
        """For flattened pairs: the predictors without the rivals' tables, the allowed states, and who counts."""
        design = self.structure.design
        layout = design.layout
        coefficients = np.zeros(design.k)
        coefficients[list(self.change.rivals)] = self.task.fit.params[list(self.change.rivals)]
        tables = (pairs.W_back, pairs.W, pairs.V) if reverse else (pairs.W, pairs.W_back, pairs.V)
        eta = pairs.eta[[1, 0, 2] if reverse else [0, 1, 2]]
        for predictor in np.flatnonzero(self.change.move):
            span = layout.recip if predictor == 2 else layout.edge
            eta[predictor] -= np.tensordot(coefficients[span], tables[predictor], 1)
        allowed = None
        counts = np.ones(pairs.shape)
        if pairs.allowed is not None:
            allowed = pairs.allowed[[0, 2, 1, 3] if reverse else [0, 1, 2, 3]].reshape(4, -1)
        if pairs.held is not None and design.fixed is not None:
            counts *= pairs.held[int(reverse)] == FREE
        return eta.reshape(3, -1), allowed, counts.ravel()

    def _kernel(self, pairs: Pairs, reverse: bool = False) -> Floats:
        """The rows that are named above, and then any derivatives (outcomes, 3, 3) by the shifts' covariance."""
        eta, allowed, counts = self._at_rest(pairs, reverse)
        effect, by_shift = averaged_effect(self.change, self._coefficient, eta, allowed, self.task.fit.shifts)
        parts = [np.ones(len(counts)), effect.value, effect.own, effect.slopes]
        if by_shift is not None:
            parts.append(by_shift)
        rows = np.vstack([part.reshape(-1, len(counts)) for part in parts]) * counts
        return rows.reshape(-1, *pairs.shape)

    def _by_columns(self, values: Floats, columns: Columns) -> Floats:
        """(outcomes, 3, columns): the totals of the slopes times each table, and then those of any further rows."""
        design = self.structure.design
        slopes = values[_SLOPES].reshape(_O, 3, -1)
        totals = np.zeros((_O, 3, design.k))
        totals[:, 0, design.layout.edge] = slopes[:, 0] @ columns.W.T
        totals[:, 1, design.layout.edge] = slopes[:, 1] @ columns.W_back.T
        totals[:, 2, design.layout.rho] = slopes[:, 2].sum(axis=1, keepdims=True)
        totals[:, 2, design.layout.recip] = slopes[:, 2] @ columns.V.T
        by_shift = values[_SLOPES.stop :].sum(axis=1).reshape(_O, 3, -1)
        return np.concatenate([totals[:, :, design.k_node :], by_shift], axis=2)

    def _as_target(self, sums: PairSums) -> Floats:
        """(outcomes, 2, n): the slopes by each node's out and in effect, over the pairs in which it is j.

        Models with node effects have no node columns, so both ends of a pair are alike and may change places.
        """
        kernel = partial(self._kernel, reverse=True)
        slopes = sums.fields(lambda pairs: kernel(pairs)[_SLOPES])[:, 0].reshape(_O, 3, -1)
        return slopes[:, [1, 0]]

    def _bias(self, sums: PairSums, noise: Floats) -> Floats:
        def kernel(pairs: Pairs) -> Floats:
            eta, allowed, counts = self._at_rest(pairs)
            return (noise_bias(self.change, self._coefficient, eta, allowed) * counts).reshape(-1, *pairs.shape)

        weights = np.vstack([np.ones(noise.shape[1]), noise[[1, 0, 2]]])
        fields = sums.fields(kernel, weights).reshape(3, _O, len(weights), -1)
        return np.einsum("aon,an->o", fields[:, :, 0], noise) + np.einsum("aoan->o", fields[:, :, 1:])


def _by_node(sums: Floats, columns: Columns) -> Floats:
    """The named rows as they are, and then the slopes times each feature of the partners."""
    return np.concatenate([sums[: _SLOPES.stop, 0], sums[_SLOPES].reshape(-1, *sums.shape[2:])])
