"""Sums of the power series of log(1 + z) over whole strata, from moments of the nodes.

The term t = (p, q, s) of the series is c_t z1^p z2^q z3^s. For the pair (i, j) it factors into
K_t[P, c, d] m_t(i) m_t'(j), where m_t = a^p b^q h^s and t' swaps p and q. Sums run over ordered pairs and
include i = j. Shapes name their axes: T terms, C classes, F features, and P patterns.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from p15models._typing import Bools, Floats, Ints
from p15models.likelihood._envelope import Envelope
from p15models.likelihood._pairs import ragged
from p15models.likelihood._states import SIX, SQUARE
from p15models.likelihood._strata import Strata, exact_patterns, increments, stable_order
from p15models.likelihood._structure import Structure
from p15models.likelihood._sums import Sums
from p15models.likelihood._tile import scratch

_PIECE = 1024
_BATCH = 4096
_VALUES_AT_ONCE = 12_000_000


class _Batch(NamedTuple):
    pieces: slice
    slots: slice
    shape: tuple[int, int]


class Pieces:
    """The nodes laid out in equal-length runs of one cell and class, so that moments are matrix products.

    Runs are padded to a power of two with the extra node n, which has no weight.
    """

    def __init__(self, strata: Strata, features: Floats) -> None:
        cell, label, size = strata.atoms
        n, C = strata.cells.n, strata.n_classes
        atom, rank = ragged(-(-size // _PIECE))
        length = np.minimum(size[atom] - rank * _PIECE, _PIECE)
        start = (np.cumsum(size) - size)[atom] + rank * _PIECE
        padded = 1 << np.ceil(np.log2(length)).astype(np.intp)
        by_length = np.argsort(padded, kind="stable")
        atom, length, start, padded = atom[by_length], length[by_length], start[by_length], padded[by_length]

        order = stable_order(strata.atom_keys, strata.cells.n_finest * C)
        piece, offset = ragged(padded)
        self.real = offset < length[piece]
        self.node = order[np.minimum(start[piece] + offset, n - 1)]
        self.slot = np.empty(n, np.intp)
        self.slot[self.node[self.real]] = np.flatnonzero(self.real)
        self.features = features.T.take(self.node, axis=1)  # (F, slots)
        self.label = label[atom]
        self.count = len(atom)

        ends = np.concatenate([[0], np.cumsum(padded)])
        self.batches = []
        for width in np.unique(padded).tolist():
            first, last = np.searchsorted(padded, [width, width + 1])
            for a in range(first, last, _BATCH // width):
                b = min(a + _BATCH // width, last)
                self.batches.append(_Batch(slice(a, b), slice(ends[a], ends[b]), (b - a, width)))
        # For each pattern, a (C * cells, pieces) matrix that adds pieces up.
        self.roll_up = [
            sparse.csc_array(
                (np.ones(self.count), self.label * count + coarse[cell[atom]], np.arange(self.count + 1)),
                shape=(C * count, self.count),
            )
            for coarse, count in strata.cells.coarse
        ]


def term_count(order: int) -> int:
    return math.comb(order + 3, 3) - 1


@cache
def _terms(order: int) -> tuple[tuple[tuple[int, int, int], ...], ...]:
    """The powers of all terms, in sets that are closed under swapping p and q."""
    return tuple(
        tuple(dict.fromkeys([(p, q, s), (q, p, s)]))
        for s in range(order + 1)
        for p in range(order + 1 - s)
        for q in range(min(p, order - s - p) + 1)
        if p + q + s
    )


def _term_weights(powers: Ints, scores: bool) -> Floats:
    """(10, T): each term's coefficient in log k, in the three means, and in the six second-order weights."""
    p, q, s = powers.T
    factorial = np.array([math.factorial(m) for m in range(int((p + q + s).max()) + 1)], float)
    c = (-1.0) ** (p + q + s + 1) * factorial[p + q + s - 1] / (factorial[p] * factorial[q] * factorial[s])
    e = np.array([p + s, q + s, s])
    second = np.array([e[a] * e[b] for a, b in SIX])
    if scores:  # products of means are second moments less covariances
        second = e[[0, 1, 2, 2, 2, 2]] - second
    return c * np.vstack([np.ones_like(p), e, second])


class Expansion:
    """One evaluation of the series on the ``covered`` strata of an envelope."""

    def __init__(self, structure: Structure, envelope: Envelope, pieces: Pieces, covered: Bools) -> None:
        self.structure, self.pieces = structure, pieces
        self.tables = envelope.inherit(structure.tables)  # (3, k_pair, P, C, C)
        self.z = np.exp(np.where(covered, envelope.log_bounds, -np.inf))  # (3, P, C, C)
        # Dividing by each class's largest value keeps every power in [0, 1].
        self.bases = envelope.node_logs.take(pieces.node, axis=1)
        for batch in pieces.batches:
            bases = self.bases[:, batch.slots]
            bases -= np.repeat(envelope.tops[:, pieces.label[batch.pieces]], batch.shape[1], axis=1)
            np.exp(np.minimum(bases, 0.0, out=bases), out=bases)
            bases *= pieces.real[batch.slots]

    def add_to(self, total: Sums, order: int, scores: bool) -> None:
        """Add what `add_likelihood`, or with ``scores`` `add_null_scores`, would add for these pairs."""
        pieces, loadings = self.pieces, self.structure.loadings
        F, k = loadings.shape[1:]
        P, C = self.z.shape[1:3]
        by_node = np.zeros((9 + scores * k, len(pieces.node)))
        by_stratum = np.zeros((10, P, C, F, C))
        cross = np.zeros((6, F, F))
        size = max(F, scores * k) * (P * C * C + pieces.count + max(m.shape[0] for m in pieces.roll_up))
        for powers in _term_batches(order, _VALUES_AT_ONCE // size):
            self._add_terms(powers, scores, by_node, by_stratum, cross)

        own, other = loadings, loadings[[1, 0, 2]]
        Z, node = pieces.features, self.structure.design.n_node
        gram = np.zeros((6, F, F))
        for batch in pieces.batches:
            here = Z[:, batch.slots]
            weighted = np.multiply(by_node[3:9, None, batch.slots], here, out=scratch("gram", (6, *here.shape)))
            gram += (weighted.reshape(6 * F, -1) @ here.T).reshape(6, F, F)
        matrix = _sandwich(own, gram, own) + _sandwich(own, cross, other)
        D, pair_weights = self.tables.reshape(3, k - node, P * C * C), by_stratum[:, :, :, 0].reshape(10, -1)
        feature_weights = np.moveaxis(by_stratum[4:], 3, 1).reshape(6, F, -1)
        mixed = np.zeros((k, k))
        for a, b in np.ndindex(3, 3):
            mixed[:, node:] += own[a].T @ (feature_weights[SQUARE[a, b]] @ D[b].T)
            matrix[node:, node:] += (D[a] * pair_weights[4 + SQUARE[a, b]]) @ D[b].T / 2
        total.value += float(pair_weights[0].sum()) / 2
        total.vector += np.einsum("af,afk->k", by_node[:3] @ Z.T, own)
        total.vector[node:] += np.einsum("akx,ax->k", D, pair_weights[1:4]) / 2
        total.matrix += (matrix + matrix.T) / 2 + mixed + mixed.T
        if total.nodes is None:
            return
        if scores:
            for role, feature, column in np.argwhere(own):
                by_node[9 + column] += by_node[role] * Z[feature]
        for row, source in zip(total.nodes, range(9, 9 + k) if scores else (0, 1, 3, 4)):
            row += by_node[source].take(pieces.slot)

    def _add_terms(self, powers: Ints, scores: bool, by_node: Floats, by_stratum: Floats, cross: Floats) -> None:
        pieces, loadings = self.pieces, self.structure.loadings
        F, k = loadings.shape[1:]
        (P, C), T, node = self.z.shape[1:3], len(powers), self.structure.design.n_node
        listed = powers.tolist()
        twin = [listed.index([q, p, s]) for p, q, s in listed]
        weights = _term_weights(powers, scores)

        moments = np.empty((pieces.count, T, F))
        for batch in pieces.batches:
            Z = pieces.features[:, batch.slots].reshape(F, *batch.shape).transpose(1, 2, 0)
            np.matmul(self._monomials(listed, batch), Z, out=moments[batch.pieces])

        K = np.empty((P, T, C, C))
        ladder = _ladder(self.z, int(powers.max()))
        for t, (p, q, s) in enumerate(listed):
            K[:, t] = ladder[p, 0] * ladder[q, 1] * ladder[s, 2]
        K_steps = increments(K.copy())
        if scores:
            slopes = np.einsum("at,akpcd->ptckd", weights[1:4], self.tables)
            slope_steps = increments(np.ascontiguousarray(slopes * K[:, :, :, None]))
            partner = np.einsum("at,afk->tkf", weights[1:4], loadings[[1, 0, 2]])

        # A field is what the partners of a node contribute to one term.
        field = np.zeros((pieces.count, T))
        score_field = np.zeros((pieces.count, T * k * scores))
        products = np.empty((P, T, C, F, C))
        for pattern, roll_up in enumerate(pieces.roll_up):
            own = (roll_up @ moments.reshape(-1, T * F)).reshape(C, -1, T, F)
            own = np.ascontiguousarray(own.transpose(2, 0, 3, 1))  # (T, C, F, cells)
            other = own[twin]
            products[pattern] = (own.reshape(T, C * F, -1) @ other[:, :, 0].swapaxes(1, 2)).reshape(T, C, F, C)
            G = (K_steps[pattern] @ other.reshape(T, C, -1)).reshape(own.shape)
            cross += np.tensordot(weights[4:], (own @ G.swapaxes(2, 3)).sum(axis=1), 1)
            field += roll_up.T @ G[:, :, 0].reshape(T, -1).T
            if scores:
                S = partner[:, None] @ G  # (T, C, k, cells)
                from_tables = slope_steps[pattern].reshape(T, -1, C) @ other[:, :, 0]
                S[:, :, node:] += from_tables.reshape(T, C, k - node, own.shape[3])
                score_field += roll_up.T @ S.transpose(1, 3, 0, 2).reshape(-1, T * k)
        products = exact_patterns(products)
        products *= K[:, :, :, None]
        by_stratum += (weights @ products.reshape(P, T, -1)).swapaxes(0, 1).reshape(by_stratum.shape)

        for batch in pieces.batches:
            fields = weights[1:] * field[batch.pieces, None]
            if scores:
                fields = np.hstack([fields, score_field[batch.pieces].reshape(-1, T, k).swapaxes(1, 2)])
            values = fields @ self._monomials(listed, batch)
            by_node[:, batch.slots] += values.swapaxes(0, 1).reshape(len(by_node), -1)

    def _monomials(self, powers: list[list[int]], batch: _Batch) -> Floats:
        """(pieces, T, nodes) for one batch."""
        bases = self.bases[:, batch.slots]
        out = scratch("monomials", (len(powers), bases.shape[1]))
        done: dict[tuple[int, ...], Floats] = {}
        ladder = None
        for row, (p, q, s) in zip(out, powers):
            for axis, lower in enumerate([(p - 1, q, s), (p, q - 1, s), (p, q, s - 1)]):
                if lower in done:
                    np.multiply(done[lower], bases[axis], out=row)
                    break
            else:
                if p + q + s == 1:
                    row[...] = bases[q + 2 * s]
                else:
                    ladder = _ladder(bases, max(map(max, powers))) if ladder is None else ladder
                    row[...] = ladder[p, 0] * ladder[q, 1] * ladder[s, 2]
            done[p, q, s] = row
        return out.reshape(len(powers), *batch.shape).swapaxes(0, 1)


def _ladder(base: Floats, top: int) -> Floats:
    """The powers 0 to ``top``, along a new first axis."""
    out = np.ones((top + 1, *base.shape))
    for power in range(top):
        np.multiply(out[power], base, out=out[power + 1])
    return out


def _term_batches(order: int, size: int) -> Iterator[Ints]:
    batch: list[tuple[int, int, int]] = []
    for twins in _terms(order):
        if batch and len(batch) + len(twins) > size:
            yield np.array(batch)
            batch = []
        batch += twins
    yield np.array(batch)


def _sandwich(left: Floats, six: Floats, right: Floats) -> Floats:
    return sum((left[a].T @ six[SQUARE[a, b]] @ right[b] for a, b in np.ndindex(3, 3)), np.zeros(()))
