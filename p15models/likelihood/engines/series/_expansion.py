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

from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood._dyad_states import SIX, SQUARE
from p15models.likelihood._sums import Sums
from p15models.likelihood._weight_bounds import Envelope
from p15models.pairs._space import ragged
from p15models.pairs._strata import Strata, exact_patterns, increments, stable_order
from p15models.pairs._structure import Structure
from p15models.pairs._tile import scratch

_PARTNER = [1, 0, 2]  # the loadings of the other node of a pair
_PIECE = 1024  # nodes: long enough for a fast matrix product, and short enough to need little padding
_BATCH = 4096  # nodes whose monomials stay in cache
_VALUES_AT_ONCE = 12_000_000  # about 100 MB an array


class _Batch(NamedTuple):
    pieces: slice
    slots: slice
    shape: tuple[int, int]
    padded: bool


class Pieces:
    """The nodes laid out in equal-length runs of one cell and class, so that moments are matrix products.

    Runs are padded to a power of two with copies of their first node, which are not ``real`` and get no weight.
    """

    def __init__(self, strata: Strata, features: Floats) -> None:
        cell, label, size = strata.atoms
        C = strata.n_classes
        atom, rank = ragged(-(-size // _PIECE))
        length = np.minimum(size[atom] - rank * _PIECE, _PIECE)
        start = (np.cumsum(size) - size)[atom] + rank * _PIECE
        padded = 1 << np.ceil(np.log2(length)).astype(np.intp)
        by_length = np.argsort(padded, kind="stable")
        atom, length, start, padded = np.array([atom, length, start, padded])[:, by_length]

        order = stable_order(strata.atom_keys, strata.cells.n_finest * C)
        piece, offset = ragged(padded)
        self.real = offset < length[piece]
        self.node = order[start[piece] + offset * self.real]
        self.slot = np.empty(strata.cells.n, np.intp)
        self.slot[self.node[self.real]] = np.flatnonzero(self.real)
        self.features = features.T.take(self.node, axis=1)  # (F, slots)
        self.label = label[atom]
        self.count = len(atom)

        self.batches = list(self._batches(padded))
        # For each pattern, a (C * cells, pieces) matrix that adds pieces up.
        self.roll_up = [
            sparse.csc_array(
                (np.ones(self.count), self.label * count + coarse[cell[atom]], np.arange(self.count + 1)),
                shape=(C * count, self.count),
            )
            for coarse, count in strata.cells.coarse
        ]

    def _batches(self, lengths: Ints) -> Iterator[_Batch]:
        """Runs of pieces of one length, from the sorted ``lengths``."""
        ends = np.concatenate([[0], np.cumsum(lengths)])
        for width in np.unique(lengths).tolist():
            first, last = np.searchsorted(lengths, [width, width + 1])
            for start in range(first, last, _BATCH // width):
                stop = min(start + _BATCH // width, last)
                slots = slice(ends[start], ends[stop])
                yield _Batch(slice(start, stop), slots, (stop - start, width), not self.real[slots].all())


def term_count(order: int) -> int:
    return math.comb(order + 3, 3) - 1


@cache
def _powers(order: int) -> Ints:
    """(T, 3): the powers (p, q, s) of all terms, by s, then by p + q, then by q."""
    every = [(d - q, q, s) for s in range(order + 1) for d in range(order + 1 - s) for q in range(d + 1)]
    return np.array(every[1:])


def _monomials(bases: Floats, order: int) -> Floats:
    """(T, nodes): a^p b^q h^s in the order of `_powers`, as scratch. Each run of rows is one product."""
    a, b, h = bases
    out = scratch("monomials", (term_count(order) + 1, len(a)))
    out[0] = 1.0
    start = 0
    for degree in range(1, order + 1):  # without h: each degree from the one below it
        lower = out[start : start + degree]
        start += degree
        np.multiply(lower, a, out=out[start : start + degree])
        np.multiply(lower[-1], b, out=out[start + degree])
    start = 0
    for left in range(order, 0, -1):  # each power of h from the one below it, less its highest degree
        size = left * (left + 1) // 2
        lower = out[start : start + size]
        start += size + left + 1
        np.multiply(lower, h, out=out[start : start + size])
    return out[1:]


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
    """One evaluation of the series, up to ``order``, on the ``covered`` strata of an envelope."""

    def __init__(self, structure: Structure, envelope: Envelope, pieces: Pieces, covered: Bools, order: int) -> None:
        self.structure = structure
        self.pieces = pieces
        self.order = order
        self.tables = envelope.inherit(structure.tables)  # (3, k_pair, P, C, C)
        self.z = np.exp(np.where(covered, envelope.log_bounds, -np.inf))  # (3, P, C, C)
        self._slopes = envelope.node_slopes
        self._tops = envelope.tops

    def add_to(self, total: Sums, scores: bool) -> None:
        """Add what `add_likelihood`, or with ``scores`` `add_null_scores`, would add for these pairs."""
        pieces = self.pieces
        _, F, k = self.structure.loadings.shape
        _, P, C, _ = self.z.shape
        by_stratum = np.zeros((10, P, C, F, C))
        cross = np.zeros((6, F, F))
        by_slot = None if total.nodes is None else np.zeros((len(total.nodes), len(pieces.node)))
        width = max(F, k) if scores else F
        size = width * (P * C * C + pieces.count + max(m.shape[0] for m in pieces.roll_up))
        for terms in _term_batches(self.order, _VALUES_AT_ONCE // size):
            weights = _term_weights(_powers(self.order)[terms], scores)
            fields = self._between_classes(terms, weights, scores, by_stratum, cross)
            self._over_nodes(total, terms, weights, *fields, by_slot)
        if total.nodes is not None and by_slot is not None:
            for row, values in zip(total.nodes, by_slot):
                row += values.take(pieces.slot)
        self._add_between_nodes(total, by_stratum, cross)

    def _add_between_nodes(self, total: Sums, by_stratum: Floats, cross: Floats) -> None:
        """Turn the sums of `_between_classes` into those of the parameters."""
        own = self.structure.loadings
        _, F, k = own.shape
        pair = self.structure.design.layout.pair
        D = self.tables.reshape(*self.tables.shape[:2], self.z[0].size)
        pair_weights = by_stratum[:, :, :, 0].reshape(10, -1)
        feature_weights = np.moveaxis(by_stratum[4:], 3, 1).reshape(6, F, -1)
        half = np.zeros((k, k))  # the matrix is this plus its transpose
        for a, b in np.ndindex(3, 3):
            half += own[a].T @ cross[SQUARE[a, b]] @ own[_PARTNER[b]] / 2
            half[:, pair] += own[a].T @ (feature_weights[SQUARE[a, b]] @ D[b].T)
            half[pair, pair] += (D[a] * pair_weights[4 + SQUARE[a, b]]) @ D[b].T / 4
        total.value += float(pair_weights[0].sum()) / 2
        total.vector[pair] += np.einsum("akx,ax->k", D, pair_weights[1:4]) / 2
        total.matrix += half + half.T

    def _between_classes(
        self, terms: Ints, weights: Floats, scores: bool, by_stratum: Floats, cross: Floats
    ) -> tuple[Floats, Floats]:
        """Add the sums that need only moments. Returns what a piece's partners contribute to each term.

        Those fields have the shapes (pieces, T) and, with ``scores``, (pieces, T, k).
        """
        pieces = self.pieces
        loadings = self.structure.loadings
        pair = self.structure.design.layout.pair
        powers = _powers(self.order)[terms].tolist()
        _, F, k = loadings.shape
        _, P, C, _ = self.z.shape
        T = len(powers)
        position = {tuple(power): t for t, power in enumerate(powers)}
        twin = [position[q, p, s] for p, q, s in powers]

        moments = self._moments(terms)
        K = self._stratum_factors(powers)
        K_steps = increments(K.copy())
        if scores:
            slopes = np.einsum("at,akpcd->ptckd", weights[1:4], self.tables)
            slope_steps = increments(np.ascontiguousarray(slopes * K[:, :, :, None]))
            partner = np.einsum("at,afk->tkf", weights[1:4], loadings[_PARTNER])

        score_rows = k if scores else 0
        field = np.zeros((pieces.count, T))
        score_field = np.zeros((pieces.count, T * score_rows))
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
                S[:, :, pair] += from_tables.reshape(S[:, :, pair].shape)
                score_field += roll_up.T @ S.transpose(1, 3, 0, 2).reshape(-1, T * k)
        exact_patterns(products)
        products *= K[:, :, :, None]
        by_stratum += (weights @ products.reshape(P, T, -1)).swapaxes(0, 1).reshape(by_stratum.shape)
        return field, score_field.reshape(pieces.count, T, score_rows)

    def _moments(self, terms: Ints) -> Floats:
        """(pieces, T, F): the sums of each monomial times each feature."""
        F = len(self.pieces.features)
        moments = np.empty((self.pieces.count, len(terms), F))
        for batch, Z, monomials in self._batches(terms):
            np.matmul(monomials, Z.reshape(F, *batch.shape).transpose(1, 2, 0), out=moments[batch.pieces])
        return moments

    def _stratum_factors(self, powers: list[list[int]]) -> Floats:
        """K (P, T, C, C)."""
        _, P, C, _ = self.z.shape
        K = np.empty((P, len(powers), C, C))
        ladder = np.cumprod([np.ones_like(self.z), *[self.z] * self.order], axis=0)
        for t, (p, q, s) in enumerate(powers):
            K[:, t] = ladder[p, 0] * ladder[q, 1] * ladder[s, 2]
        return K

    def _over_nodes(
        self, total: Sums, terms: Ints, weights: Floats, field: Floats, score_field: Floats, by_slot: Floats | None
    ) -> None:
        """Add the sums in which a node's own features appear twice, and the totals by node."""
        own = self.structure.loadings
        F = own.shape[1]
        scores = score_field.size > 0
        role, feature, _ = np.nonzero(own)  # one entry for each feature
        runs = [(a, feature[role == a]) for a in range(3) if (role == a).any()]
        wanted = list(range(9)) if 2 in role else [0, 1, 3, 4, 5]  # means, then second-order weights
        first = np.zeros((3, F))
        second = np.zeros((6, F, F))
        for batch, Z, monomials in self._batches(terms):
            fields = weights[1:][wanted] * field[batch.pieces, None]
            if scores:
                fields = np.hstack([fields, score_field[batch.pieces].swapaxes(1, 2)])
            values = (fields @ monomials).swapaxes(0, 1).reshape(fields.shape[1], -1)
            row = dict(zip(wanted, values))
            for at, (a, _) in enumerate(runs):
                first[a] += Z @ row[a]
                for b, others in runs[at:]:
                    second[SQUARE[a, b], others] += (Z[others] * row[3 + SQUARE[a, b]]) @ Z.T
            if by_slot is not None and scores:
                by_slot[:, batch.slots] += values[len(wanted) :]
                for a, f, c in np.argwhere(own).tolist():
                    by_slot[c, batch.slots] += row[a] * Z[f]
            elif by_slot is not None:
                by_slot[:, batch.slots] += [row[0], row[1], row[3], row[4]]
        total.vector += np.einsum("af,afk->k", first, own)
        for at, (a, _) in enumerate(runs):
            for b, _ in runs[at:]:
                block = own[b].T @ second[SQUARE[a, b]] @ own[a]
                total.matrix += (block + block.T) / 2 if a == b else block + block.T

    def _batches(self, terms: Ints) -> Iterator[tuple[_Batch, Floats, Floats]]:
        """Each batch with its features (F, nodes) and its monomials (pieces, T, nodes per piece)."""
        pieces = self.pieces
        for batch in pieces.batches:
            Z = pieces.features[:, batch.slots]
            # Dividing by each class's largest value keeps every power in [0, 1].
            logs = (self._slopes @ Z).reshape(3, *batch.shape)
            logs -= self._tops[:, pieces.label[batch.pieces], None]
            bases = np.exp(logs, out=logs).reshape(3, -1)
            if batch.padded:
                bases *= pieces.real[batch.slots]
            monomials = _monomials(bases, self.order)
            if len(terms) < len(monomials):
                monomials = monomials[terms]
            yield batch, Z, monomials.reshape(-1, *batch.shape).swapaxes(0, 1)


def _term_batches(order: int, size: int) -> Iterator[Ints]:
    """Sorted positions of about ``size`` terms at a time, each with the twin that swaps its p and q."""
    p, q, s = _powers(order).T
    family = np.unique((s * (order + 1) + p + q) * (order + 1) + np.minimum(p, q), return_inverse=True)[1]
    batch = np.zeros_like(family) if size >= len(p) else family // max(size // 2, 1)
    return (np.flatnonzero(batch == number) for number in range(batch.max() + 1))
