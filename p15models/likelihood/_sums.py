"""Sums over the pairs of one tile.

With J the derivatives of (eta_ij, eta_ji, r_ij) by the parameters, each pair adds J'u to a vector and J'wJ to
a matrix. Node columns enter through row and column sums, so they never get a pair axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import means, moments, probabilities, products
from p15models.pairs._design import Design, Point
from p15models.pairs._tile import Tile, scratch

DEGREE_MOMENTS = 4  # rows of totals by node: the means of out- and in-degree, and then their variances
_P, _Q, _M, _PP, _QQ, _PQ, _PM, _QM, _MM = range(9)  # the rows of `moments`


@dataclass(eq=False)
class Sums:
    """Running totals over pairs. ``nodes`` is (m, n), or None where nobody asked for totals by node."""

    value: float
    vector: Floats
    matrix: Floats
    nodes: Floats | None = None

    @classmethod
    def zero(cls, design: Design, node_rows: int = 0) -> Sums:
        nodes = np.zeros((node_rows, design.n)) if node_rows else None
        return cls(0.0, np.zeros(design.k), np.zeros((design.k, design.k)), nodes)

    def __iadd__(self, other: Sums) -> Sums:
        self.value += other.value
        self.vector += other.vector
        self.matrix += other.matrix
        if self.nodes is not None and other.nodes is not None:
            self.nodes += other.nodes
        return self


def add_likelihood(total: Sums, point: Point, tile: Tile, weight: float = 1.0) -> None:
    """Add log k and its two derivatives, and by node the means and variances of out- and in-degree."""
    log_k, P = probabilities(point, tile)
    weights = moments(P)
    if weight != 1.0:
        weights *= weight
    add_moments(total, tile, weight * float(log_k.sum()), weights)


def add_moments(total: Sums, tile: Tile, value: float, weights: Floats) -> None:
    """`add_likelihood` for a given sum of log k and given `moments`."""
    total.value += value
    at_i, at_j = accumulate(total, tile, weights)
    if total.nodes is not None:
        tile.scatter(total.nodes, at_i[[_P, _Q, _PP, _QQ]], at_j[[_Q, _P, _QQ, _PP]])


def add_null_scores(total: Sums, point: Point, tile: Tile, weight: float = 1.0) -> None:
    """Add the outer products of the pairs' expected statistics, and their totals by node, but not their sum.

    Up to its sign, that is the score of a null pair.
    """
    assert total.nodes is not None
    u = means(probabilities(point, tile)[1])
    if not tile.is_block:
        expected = listed_statistics(tile, u)
        weighted = weight * expected
        total.matrix += weighted @ expected.T
        tile.scatter(total.nodes, weighted, weighted)
        return
    accumulate(total, tile, weight * np.concatenate([u, products(u)]))
    _add_statistics_by_node(total.nodes, tile, np.multiply(u, weight, out=u))


def _add_statistics_by_node(totals: Floats, tile: Tile, u: Floats) -> None:
    """Add each pair's J'u, in a block, to both of its nodes."""
    layout = tile.design.layout
    X_i, Y_i, X_j, Y_j = _sides(tile)
    p, q, _ = u
    (p_i, q_i), (p_j, q_j) = tile.margins(u[:2])
    at_i = [X_i * p_i + X_j @ q.T, Y_i * q_i + Y_j @ p.T]
    at_j = [X_j * q_j + X_i @ p, Y_j * p_j + Y_i @ q]
    tile.scatter(totals[layout.node], np.concatenate(at_i), np.concatenate(at_j))
    if len(totals[layout.pair]):
        tile.scatter(totals[layout.pair], *tile.margins(pair_statistics(tile, u)))


def listed_statistics(tile: Tile, u: Floats) -> Floats:
    """J'u for each listed pair: (k, pairs)."""
    layout = tile.design.layout
    X_i, Y_i, X_j, Y_j = _sides(tile)
    statistics = np.empty((layout.k, len(tile.i)))
    np.add(X_i * u[0], X_j * u[1], out=statistics[layout.sender])
    np.add(Y_i * u[1], Y_j * u[0], out=statistics[layout.receiver])
    statistics[layout.pair] = pair_statistics(tile, u)
    return statistics


def summed_statistics(tile: Tile, u: Floats, at_i: Floats, at_j: Floats) -> Floats:
    """The sum of J'u over a tile, given the margins of u."""
    layout = tile.design.layout
    pair_axes = len(tile.shape)
    total = np.empty(layout.k)
    total[layout.node] = _by_nodes(tile, (at_i[0], at_j[0]), (at_i[1], at_j[1]))
    total[layout.edge] = np.tensordot(tile.W, u[0], pair_axes) + np.tensordot(tile.W_back, u[1], pair_axes)
    total[layout.rho] = u[2].sum()
    total[layout.recip] = np.tensordot(tile.V, u[2], pair_axes)
    return total


def pair_statistics(tile: Tile, u: Floats | Sequence[Floats]) -> Floats:
    """The part of J'u that belongs to the edge and recip parameters: (columns, *pairs)."""
    layout = tile.design.layout
    statistics = np.empty((layout.k - layout.pair.start, *tile.shape))
    np.add(tile.W * u[0], tile.W_back * u[1], out=statistics[layout.among_pairs(layout.edge)])
    statistics[layout.among_pairs(layout.rho)] = u[2]
    np.multiply(tile.V, u[2], out=statistics[layout.among_pairs(layout.recip)])
    return statistics


def accumulate(total: Sums, tile: Tile, weights: Floats) -> tuple[Floats, Floats]:
    """Add J'u and J'wJ, where ``weights`` holds the three u and the six w. Returns its margins."""
    layout = tile.design.layout
    node = layout.node
    at_i, at_j = tile.margins(weights)
    vector = np.zeros(layout.k)
    upper = np.zeros((layout.k, layout.k))  # only its upper triangle is filled in
    vector[node] = _by_nodes(tile, (at_i[_P], at_j[_P]), (at_i[_Q], at_j[_Q]))
    upper[node, node] = _node_block(tile, weights[_PP:_PM], at_i[_PP:_PM], at_j[_PP:_PM])
    if layout.has_rho:
        vector[layout.rho] = at_i[_M].sum()
        upper[layout.rho, layout.rho] = at_i[_MM].sum()
        upper[node, layout.rho] = _by_nodes(tile, (at_i[_PM], at_j[_PM]), (at_i[_QM], at_j[_QM]))[:, None]
    if len(tile.V):
        _fill_recip(vector, upper, tile, weights)
    if len(tile.W):
        _fill_edge(vector, upper, tile, weights)
    total.vector += vector
    total.matrix += np.where(np.tri(layout.k, dtype=bool), upper.T, upper)
    return at_i, at_j


def _fill_recip(vector: Floats, upper: Floats, tile: Tile, weights: Floats) -> None:
    """The entries of the columns V, with all columns but W."""
    layout = tile.design.layout
    recip = layout.recip
    V = _flat(tile.V)
    h = np.multiply(weights[_PM:, None], tile.V, out=scratch("h", (3, *tile.V.shape)))  # w times V's Jacobian
    vector[recip] = V @ weights[_M].ravel()
    upper[layout.node, recip] = _by_nodes(tile, tile.margins(h[0]), tile.margins(h[1]))
    upper[layout.rho, recip] = V @ weights[_MM].ravel()
    upper[recip, recip] = _flat(h[2]) @ V.T


def _fill_edge(vector: Floats, upper: Floats, tile: Tile, weights: Floats) -> None:
    """The entries of the columns W, with all columns."""
    layout = tile.design.layout
    edge = layout.edge
    *h, spare = scratch("h", (4, *tile.W.shape))  # w times W's Jacobian
    for row, (on_forward, on_backward) in zip(h, [(_PP, _PQ), (_PQ, _QQ), (_PM, _QM)]):
        if tile.W_back is tile.W:
            np.multiply(tile.W, np.add(weights[on_forward], weights[on_backward], out=spare[0]), out=row)
        else:
            np.multiply(tile.W, weights[on_forward], out=row)
            row += np.multiply(tile.W_back, weights[on_backward], out=spare)
    W = _flat(tile.W)
    W_back = _flat(tile.W_back)
    vector[edge] = W @ weights[_P].ravel() + W_back @ weights[_Q].ravel()
    upper[layout.node, edge] = _by_nodes(tile, tile.margins(h[0]), tile.margins(h[1]))
    upper[edge, edge] = _flat(h[0]) @ W.T + _flat(h[1]) @ W_back.T
    upper[edge, layout.rho] = _flat(h[2]).sum(axis=1, keepdims=True)
    upper[edge, layout.recip] = _flat(h[2]) @ _flat(tile.V).T


def _flat(stack: Floats) -> Floats:
    return stack.reshape(len(stack), math.prod(stack.shape[1:]))


def _sides(tile: Tile) -> tuple[Floats, Floats, Floats, Floats]:
    """The sender's columns X, with the constant, and the receiver's Y: those of i, and then those of j."""
    layout = tile.design.layout
    first, second = tile.node_columns
    return first[layout.sender], first[layout.receiver], second[layout.sender], second[layout.receiver]


def _by_nodes(tile: Tile, forward: tuple[Floats, Floats], backward: tuple[Floats, Floats]) -> Floats:
    """Node columns times weights on eta_ij and on eta_ji, each given by its two margins."""
    X_i, Y_i, X_j, Y_j = _sides(tile)
    return np.concatenate([X_i @ forward[0].T + X_j @ backward[1].T, Y_i @ backward[0].T + Y_j @ forward[1].T])


def _node_block(tile: Tile, w: Floats, w_i: Floats, w_j: Floats) -> Floats:
    """The upper triangle of J'wJ among node parameters, from the weights (pp, qq, pq) and their margins."""
    X_i, Y_i, X_j, Y_j = _sides(tile)
    if not tile.is_block:
        there = np.concatenate([X_i, Y_j])
        back = np.concatenate([X_j, Y_i])
        return (there * w[0] + back * w[2]) @ there.T + (there * w[2] + back * w[1]) @ back.T
    sender = tile.design.layout.sender
    receiver = tile.design.layout.receiver
    first, second = tile.node_columns
    # Sums of w_ij times z_i z_j'. The constant's are margins already.
    pq = first @ np.vstack([w_i[2], _rows_times(w[2], second[1:])]).T
    XY = X_i @ _rows_times(w[0], Y_j).T + np.vstack([w_i[1], _rows_times(w[1], X_j[1:])]) @ Y_i.T
    XX = pq[sender, sender]
    YY = pq[receiver, receiver]
    block = np.zeros((len(first), len(first)))
    block[sender, sender] = (X_i * w_i[0]) @ X_i.T + (X_j * w_j[1]) @ X_j.T + XX + XX.T
    block[receiver, receiver] = (Y_i * w_i[1]) @ Y_i.T + (Y_j * w_j[0]) @ Y_j.T + YY + YY.T
    block[sender, receiver] = (X_i * w_i[2]) @ Y_i.T + (X_j * w_j[2]) @ Y_j.T + XY
    return block


def _rows_times(w: Floats, columns: Floats) -> Floats:
    """columns @ w.T. For a few columns, one product each beats BLAS's packing of w."""
    return columns @ w.T if not 1 < len(columns) < 5 else np.array([w @ column for column in columns])
