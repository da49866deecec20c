"""Sums over the pairs of one tile.

With J the derivatives of (eta_ij, eta_ji, r_ij) by the parameters, each pair adds J'u to a vector and J'wJ to
a matrix. Node columns enter through row and column sums, so they never get a pair axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p15models._utils._typing import Floats
from p15models.likelihood._dyad_states import means, moments, probabilities, products
from p15models.pairs._design import Design, Point
from p15models.pairs._tile import Tile, scratch

DEGREE_MOMENTS = 4  # rows of totals by node: the means of out- and in-degree, and then their variances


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
        tile.scatter(total.nodes, at_i[[0, 1, 3, 4]], at_j[[1, 0, 4, 3]])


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
    out, node = tile.design.k_out, tile.design.k_node
    (first, second), (p, q, _) = tile.node_columns, np.multiply(u, weight, out=u)
    (p_i, q_i), (p_j, q_j) = tile.margins(u[:2])
    at_i = [first[:out] * p_i + second[:out] @ q.T, first[out:] * q_i + second[out:] @ p.T]
    at_j = [second[:out] * q_j + first[:out] @ p, second[out:] * p_j + first[out:] @ q]
    tile.scatter(total.nodes[:node], np.concatenate(at_i), np.concatenate(at_j))
    if tile.design.k > node:
        tile.scatter(total.nodes[node:], *tile.margins(pair_statistics(tile, u)))


def listed_statistics(tile: Tile, u: Floats) -> Floats:
    """J'u for each listed pair: (k, pairs)."""
    out, node, (first, second) = tile.design.k_out, tile.design.k_node, tile.node_columns
    statistics = np.empty((tile.design.k, len(tile.i)))
    np.add(first[:out] * u[0], second[:out] * u[1], out=statistics[:out])
    np.add(first[out:] * u[1], second[out:] * u[0], out=statistics[out:node])
    statistics[node:] = pair_statistics(tile, u)
    return statistics


def summed_statistics(tile: Tile, u: Floats, at_i: Floats, at_j: Floats) -> Floats:
    """The sum of J'u over a tile, given the margins of u."""
    layout = tile.design.layout
    first, second = tile.node_columns
    pair_axes = len(tile.shape)
    total = np.empty(layout.k)
    total[layout.sender] = first[layout.sender] @ at_i[0] + second[layout.sender] @ at_j[1]
    total[layout.receiver] = first[layout.receiver] @ at_i[1] + second[layout.receiver] @ at_j[0]
    total[layout.edge] = np.tensordot(tile.W, u[0], pair_axes) + np.tensordot(tile.W_back, u[1], pair_axes)
    total[layout.rho] = u[2].sum()
    total[layout.recip] = np.tensordot(tile.V, u[2], pair_axes)
    return total


def pair_statistics(tile: Tile, u: Floats | Sequence[Floats]) -> Floats:
    """The part of J'u that belongs to the edge and recip parameters: (columns, *pairs)."""
    rho = u[2][None][: int(tile.design.has_rho)]
    return np.concatenate([tile.W * u[0] + tile.W_back * u[1], rho, tile.V * u[2]])


def accumulate(total: Sums, tile: Tile, weights: Floats) -> tuple[Floats, Floats]:
    """Add J'u and J'wJ, where ``weights`` holds the three u and the six w. Returns its margins."""
    design = tile.design
    out, node, eta = design.k_out, design.k_node, design.k_eta
    recip = eta + design.has_rho
    first, second = tile.node_columns
    at_i, at_j = tile.margins(weights)
    p, q, m, pp, qq, pq, pm, qm, mm = range(9)
    vector, upper = np.zeros(design.k), np.zeros((design.k, design.k))

    def by_nodes(forward: tuple[Floats, Floats], backward: tuple[Floats, Floats]) -> Floats:
        """Node columns times weights on eta_ij and on eta_ji, each given by its two margins."""
        return np.concatenate(
            [
                first[:out] @ forward[0].T + second[:out] @ backward[1].T,
                first[out:] @ backward[0].T + second[out:] @ forward[1].T,
            ]
        )

    def flat(stack: Floats) -> Floats:
        return stack.reshape(len(stack), weights[0].size)

    vector[:node] = by_nodes((at_i[p], at_j[p]), (at_i[q], at_j[q]))
    upper[:node, :node] = _node_block(tile, first, second, weights[pp:pm], at_i[pp:pm], at_j[pp:pm])
    if design.has_rho:
        vector[eta], upper[eta, eta] = at_i[m].sum(), at_i[mm].sum()
        upper[:node, eta] = by_nodes((at_i[pm], at_j[pm]), (at_i[qm], at_j[qm]))
    if len(tile.V):
        h = np.multiply(weights[pm:, None], tile.V, out=scratch("h", (3, *tile.V.shape)))
        vector[recip:] = flat(tile.V) @ weights[m].ravel()
        upper[:node, recip:] = by_nodes(tile.margins(h[0]), tile.margins(h[1]))
        upper[recip:, recip:] = flat(h[2]) @ flat(tile.V).T
        if design.has_rho:
            upper[eta, recip:] = flat(tile.V) @ weights[mm].ravel()
    if len(tile.W):
        h = scratch("h", (4, *tile.W.shape))
        for row, (on_forward, on_backward) in enumerate([(pp, pq), (pq, qq), (pm, qm)]):
            if tile.W_back is tile.W:
                np.multiply(tile.W, np.add(weights[on_forward], weights[on_backward], out=h[3, 0]), out=h[row])
            else:
                np.multiply(tile.W, weights[on_forward], out=h[row])
                h[row] += np.multiply(tile.W_back, weights[on_backward], out=h[3])
        W, W_back = flat(tile.W), flat(tile.W_back)
        vector[node:eta] = W @ weights[p].ravel() + W_back @ weights[q].ravel()
        upper[:node, node:eta] = by_nodes(tile.margins(h[0]), tile.margins(h[1]))
        upper[node:eta, node:eta] = flat(h[0]) @ W.T + flat(h[1]) @ W_back.T
        upper[node:eta, recip:] = flat(h[2]) @ flat(tile.V).T
        if design.has_rho:
            upper[node:eta, eta] = flat(h[2]).sum(axis=1)
    total.vector += vector
    total.matrix += np.where(np.tri(design.k, dtype=bool), upper.T, upper)
    return at_i, at_j


def _node_block(tile: Tile, first: Floats, second: Floats, w: Floats, w_i: Floats, w_j: Floats) -> Floats:
    """The upper triangle of J'wJ among node parameters, from the weights (pp, qq, pq) and their margins."""
    out = tile.design.k_out
    X_i, Y_i, X_j, Y_j = first[:out], first[out:], second[:out], second[out:]
    if not tile.is_block:
        there, back = np.concatenate([X_i, Y_j]), np.concatenate([X_j, Y_i])
        return (there * w[0] + back * w[2]) @ there.T + (there * w[2] + back * w[1]) @ back.T
    block = np.zeros((len(first), len(first)))
    # Sums of w_ij times z_i z_j'. The constant's are margins already.
    pq = first @ np.vstack([w_i[2], _rows_times(w[2], second[1:])]).T
    XY = X_i @ _rows_times(w[0], Y_j).T + np.vstack([w_i[1], _rows_times(w[1], X_j[1:])]) @ Y_i.T
    XX, YY = pq[:out, :out], pq[out:, out:]
    block[:out, :out] = (X_i * w_i[0]) @ X_i.T + (X_j * w_j[1]) @ X_j.T + XX + XX.T
    block[out:, out:] = (Y_i * w_i[1]) @ Y_i.T + (Y_j * w_j[0]) @ Y_j.T + YY + YY.T
    block[:out, out:] = (X_i * w_i[2]) @ Y_i.T + (X_j * w_j[2]) @ Y_j.T + XY
    return block


def _rows_times(w: Floats, columns: Floats) -> Floats:
    """columns @ w.T. For a few columns, one product each beats BLAS's packing of w."""
    return columns @ w.T if not 1 < len(columns) < 5 else np.array([w @ column for column in columns])
