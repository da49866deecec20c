"""The curvature that the Laplace approximation would have if the pairs' weights stood still.

That is the curvature of a linear mixed model. It costs about one evaluation, whatever the number of parameters, and is
close enough to steer by. The symbols are those of `_laplace`, and M = A - A S A is the information on the effects that
is left once the others are integrated out.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._approximation import Guide, Marginal
from p15models.estimation.node_effects.p2._batch_pairs import BatchPairs
from p15models.estimation.node_effects.p2._mode import Curvature, Trial
from p15models.estimation.node_effects.p2._random_effects import (
    K_ROOT,
    ROOT_COLUMNS,
    ROOT_ENTRIES,
    ROOT_ROWS,
    RandomEffects,
    root_of,
)


class WorkingSums(NamedTuple):
    """Totals over blocks. The last three go by `ROOT_ENTRIES`, read as entries (a, b) and (c, d) over the kinds."""

    joint: Floats  # (x, x): minus the Hessian of the joint density at its mode
    traces: Floats  # (entries,): tr M_ab
    products: Floats  # (entries, entries): tr M_bc M_da
    leftovers: Floats  # (entries, k, k): C_a' C_b, for the part C = (I - A S) Z'wJ of the columns that effects leave


class WorkingModel:
    """One batch at its mode. ``response`` (blocks, size, x) is the exact derivative of that mode."""

    def __init__(self, pairs: BatchPairs, mode: Trial, curvature: Curvature, root: Floats) -> None:
        self._batch = batch = pairs.batch
        self._curvature = curvature
        self._root = root
        self._own, self._cross = pairs.coefficient_information(curvature.weights)
        # How the effects move with each entry of the root, and how that entry moves the score by u directly.
        self._moves = np.zeros((*batch.effects.shape, K_ROOT))
        direct = np.zeros(self._moves.shape)
        for entry, (row, column) in enumerate(ROOT_ENTRIES):
            if batch.has(row, column):
                self._moves[:, batch.spans[row], entry] = mode.u[:, batch.spans[column]]
                direct[:, batch.spans[column], entry] = mode.effect_score[:, batch.spans[row]]
        self._by_effects = np.concatenate([self._cross, curvature.information @ self._moves], axis=2)
        self._mixed = -batch.mix(root.T, self._by_effects)
        self._mixed[:, :, -K_ROOT:] += direct
        self.response = curvature.inverse @ self._mixed

    def sums(self) -> WorkingSums:
        batch = self._batch
        k = len(self._own)
        joint = np.empty((k + K_ROOT, k + K_ROOT))
        joint[:k, :k] = self._own
        joint[k:] = _inner(self._moves, self._by_effects)
        joint[:k, k:] = joint[k:, :k].T
        joint -= _inner(self._mixed, self.response)

        information = self._curvature.information
        rooted = batch.mix(self._root.T, information)  # L' A
        M = information - rooted.swapaxes(1, 2) @ (self._curvature.inverse @ rooted)
        left = self._cross + rooted.swapaxes(1, 2) @ self.response[:, :, :k]
        traces = np.zeros(K_ROOT)
        products = np.zeros((K_ROOT, K_ROOT))
        leftovers = np.zeros((K_ROOT, k, k))
        spans = [(at, batch.spans[a], batch.spans[b]) for at, (a, b) in enumerate(ROOT_ENTRIES) if batch.has(a, b)]
        for at, a, b in spans:
            traces[at] = np.einsum("bii->", M[:, a, b])
            leftovers[at] = _inner(left[:, a], left[:, b])
        for (first, a, b), (second, c, d) in itertools.combinations_with_replacement(spans, 2):
            products[first, second] = products[second, first] = np.einsum("bij,bij->", M[:, b, c], M[:, a, d])
        return WorkingSums(joint, traces, products, leftovers)


def guide_from(parts: Sequence[WorkingSums], effects: RandomEffects, at: Marginal, restricted: Floats | None) -> Guide:
    """Add up the batches, and add the curvature of the log determinant to that of the joint density."""
    total = WorkingSums(*(np.sum(field, axis=0) for field in zip(*parts)))
    # Each parameter of the covariance sets one entry on the diagonal, or two off it.
    places = [[entry in (wanted, wanted[::-1]) for entry in ROOT_ENTRIES] for wanted in effects.entries]
    selection = np.array(places, float)
    of_covariance = selection @ total.products @ selection.T / 2

    jacobian = effects.covariance_jacobian(root_of(at.x))
    same_column = ROOT_COLUMNS[:, None] == ROOT_COLUMNS
    traces = root_of(total.traces)[np.ix_(ROOT_ROWS, ROOT_ROWS)]
    information = total.joint
    information[-K_ROOT:, -K_ROOT:] += traces * same_column - jacobian.T @ of_covariance @ jacobian

    restriction = None
    if restricted is not None:
        profile = restricted.T @ total.joint[:-K_ROOT, :-K_ROOT] @ restricted
        covariance = restricted @ np.linalg.pinv(profile, hermitian=True) @ restricted.T
        restriction = root_of(np.einsum("eab,ab->e", total.leftovers, covariance)) / 2
    return Guide((information + information.T) / 2, of_covariance, restriction)


def _inner(left: Floats, right: Floats) -> Floats:
    """The sum over blocks of left' right."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])
