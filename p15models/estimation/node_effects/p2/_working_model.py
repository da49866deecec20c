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
from p15models.estimation.node_effects.p2._approximation import Guide, Marginal, Restriction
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
    """Totals over blocks. An *entry* is one of `ROOT_ENTRIES`, read as kinds (a, b), and a second one as (c, d).

    The last two are for REML. They hold C = (I - A S) Z'wJ, the part of the columns that the effects leave.
    """

    joint: Floats  # (x, x): minus the Hessian of the joint density at its mode
    traces: Floats  # (entries,): tr M_ab
    products: Floats  # (entries, entries): tr M_bc M_da
    leftovers: Floats  # (entries, k, k): C_a' C_b
    leftover_products: Floats  # (entries, entries, k, k): C_a' M_bc C_d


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

    def sums(self, for_reml: bool) -> WorkingSums:
        batch = self._batch
        information = self._curvature.information
        rooted = batch.mix(self._root.T, information)  # L' A
        M = information - rooted.swapaxes(1, 2) @ (self._curvature.inverse @ rooted)
        entries = [(at, batch.spans[a], batch.spans[b]) for at, (a, b) in enumerate(ROOT_ENTRIES) if batch.has(a, b)]
        traces = np.zeros(K_ROOT)
        products = np.zeros((K_ROOT, K_ROOT))
        for at, a, b in entries:
            traces[at] = np.einsum("bii->", M[:, a, b])
        for (first, a, b), (second, c, d) in itertools.combinations_with_replacement(entries, 2):
            products[first, second] = products[second, first] = np.einsum("bij,bij->", M[:, b, c], M[:, a, d])

        k = len(self._own) if for_reml else 0
        leftovers = np.zeros((K_ROOT, k, k))
        leftover_products = np.zeros((K_ROOT, K_ROOT, k, k))
        if for_reml:
            C = self._cross + rooted.swapaxes(1, 2) @ self.response[:, :, :k]
            for second, c, d in entries:
                leftovers[second] = _inner(C[:, c], C[:, d])
                image = M[:, :, c] @ C[:, d]
                for first, a, b in entries:
                    leftover_products[first, second] = _inner(C[:, a], image[:, b])
        return WorkingSums(self._joint(), traces, products, leftovers, leftover_products)

    def _joint(self) -> Floats:
        k = len(self._own)
        joint = np.empty((k + K_ROOT, k + K_ROOT))
        joint[:k, :k] = self._own
        joint[k:] = _inner(self._moves, self._by_effects)
        joint[:k, k:] = joint[k:, :k].T
        return joint - _inner(self._mixed, self.response)


def guide_from(parts: Sequence[WorkingSums], effects: RandomEffects, at: Marginal, restricted: Floats | None) -> Guide:
    """Add up the batches, and add the curvature of the log determinant to that of the joint density."""
    total = WorkingSums(*(np.sum(field, axis=0) for field in zip(*parts)))
    root = root_of(at.x)
    information = total.joint.copy()
    information[-K_ROOT:, -K_ROOT:] += _by_root(effects, root, total.traces / 2, -total.products / 2)[1]
    restriction = None if restricted is None else _restriction(total, effects, root, restricted)
    selection = _selection(effects)
    return Guide((information + information.T) / 2, selection @ total.products @ selection.T / 2, restriction)


def _restriction(total: WorkingSums, effects: RandomEffects, root: Floats, free: Floats) -> Restriction:
    profile = free.T @ total.joint[:-K_ROOT, :-K_ROOT] @ free
    scale = 1 / np.sqrt(np.abs(profile.diagonal()))
    covariance = (free * scale) @ np.linalg.pinv(profile * scale * scale[:, None], hermitian=True) @ (free * scale).T
    shares = covariance @ total.leftovers
    gradient = np.einsum("eaa->e", shares) / 2
    hessian = np.einsum("eab,fba->ef", shares, shares) / 2 - np.einsum(
        "efab,ba->ef", total.leftover_products, covariance
    )
    score, curvature = _by_root(effects, root, gradient, hessian)
    return Restriction(score, -(curvature + curvature.T) / 2)


def _by_root(effects: RandomEffects, root: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """Turn a gradient and a Hessian by the entries of the covariance L L' into those by the entries of L."""
    jacobian = _selection(effects).T @ effects.covariance_jacobian(root)
    same_column = ROOT_COLUMNS[:, None] == ROOT_COLUMNS
    bend = 2 * root_of(gradient)[np.ix_(ROOT_ROWS, ROOT_ROWS)] * same_column
    return gradient @ jacobian, jacobian.T @ hessian @ jacobian + bend


def _selection(effects: RandomEffects) -> Floats:
    """(parameters, entries): each parameter of the covariance sets one entry on its diagonal, or two off it."""
    return np.array([[entry in (wanted, wanted[::-1]) for entry in ROOT_ENTRIES] for wanted in effects.entries], float)


def _inner(left: Floats, right: Floats) -> Floats:
    """The sum over blocks of left' right."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])
