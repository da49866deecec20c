"""`add_likelihood` for a block, as one compiled function. Importing this needs Numba.

The block is taken one row and `_L` columns at a time, through buffers that stay in the first-level cache. Each
loop touches few arrays, or rows of one array at constant offsets, because only such loops get vectorised.

F is the number of node columns, and kw and kv those of W and V. The buffer U holds the current row of W, of W_back
and of V. Margins have `_MOMENTS` rows, and then two for each pair parameter. A matrix is ``half`` plus its transpose.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import njit

from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood.engines._numba_cache import CachedFunction

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_in_order: Any = njit(fastmath={"contract"}, **_OPTIONS)
_any_order: Any = njit(fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS)
# A stage is pasted into its caller, because a call would count references to each of its arrays, row after row.
_stage: Any = njit(fastmath={"contract"}, inline="always", **_OPTIONS)

_LN2_HIGH = 0.6931471803691238  # so few digits that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10  # the rest of log 2
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_LARGEST_EXPONENT = 100.0  # as in `_dyad_states`: beyond it, a product of weights could overflow
_SMALLEST_EXPONENT = -700.0  # below it, a power of two is not a normal number
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52

_L = 256
_S = _L + 8  # the stride of a buffer's rows, so that they do not compete for the same cache sets
_MOMENTS = 5  # p, q, pp, qq and pq

# Where each row of `work` starts.
_A, _B = range(0, 2 * _S, _S)  # the columns' weights as senders and as receivers
_OPEN, _OPEN_BACK = range(2 * _S, 4 * _S, _S)  # 1 where i -> j, or j -> i, is possible
_EXP_W, _EXP_W_BACK, _EXP_V = range(4 * _S, 7 * _S, _S)
_Z = 7 * _S  # each column's running product
_P, _Q, _M, _PP, _QQ, _PQ, _PM, _QM, _MM = range(8 * _S, 17 * _S, _S)  # the nine weights of `moments`
_TOTALS = 17 * _S  # seven totals by column: of the `_MOMENTS`, of pm and of qm
_WORK_ROWS = 24


@_in_order
def _buffer(rows: int) -> Floats:
    """Zeros (rows, `_S`) that start on a cache line."""
    padded = np.zeros(rows * _S + 8)
    start = -np.int64(padded.ctypes.data) % 64 // 8
    return padded[start : start + rows * _S].reshape(rows, _S)


@_in_order
def _exponential(work: Floats, at: int, U: Floats, first: int, coefs: Floats, scales: Floats) -> bool:
    """work[at:] = exp(coefs @ U[first:]), to one rounding. False if an exponent is too large."""
    x = work[at : at + _L]
    bits = scales.view(np.int64)
    too_large = 0
    for j in range(_L):
        x[j] = coefs[0] * U[first, j]
    for c in range(1, len(coefs)):
        for j in range(_L):
            x[j] += coefs[c] * U[first + c, j]
    for j in range(_L):  # libm's exp is not vectorised, so reduce to |x| < 0.35 and use the series
        too_large += not x[j] <= _LARGEST_EXPONENT
        value = min(max(x[j], _SMALLEST_EXPONENT), _LARGEST_EXPONENT)
        twos = np.floor(value * (1 / math.log(2)) + 0.5)
        rest = (value - twos * _LN2_HIGH) - twos * _LN2_LOW
        total = 0.0
        for coefficient in _TAYLOR:
            total = total * rest + coefficient
        x[j] = total
        bits[j] = (np.int64(twos) + _EXPONENT_BIAS) << _MANTISSA_BITS
    for j in range(_L):
        x[j] *= scales[j]
    return too_large == 0


@_any_order
def _weights(work: Floats, a: float, b: float, odds: float) -> tuple:
    """Fill in the weights, and add to the column totals. Returns the sums of p, q, pp, qq, pq, pm, qm, m and mm."""
    sum_p = sum_q = sum_pp = sum_qq = sum_pq = sum_pm = sum_qm = sum_m = sum_mm = 0.0
    for j in range(_L):
        w1 = a * work[_B + j] * work[_EXP_W + j] * work[_OPEN + j]
        w2 = b * work[_A + j] * work[_EXP_W_BACK + j] * work[_OPEN_BACK + j]
        w3 = w1 * w2 * odds * work[_EXP_V + j]
        z = w1 + w2 + w3
        # The product of the 1 + z, less 1. It keeps the digits of tiny values, and needs one log a column.
        work[_Z + j] += z + work[_Z + j] * z

        P0 = 1.0 / (1.0 + z)
        P1 = w1 * P0
        P2 = w2 * P0
        not_p = P0 + P2
        not_q = P0 + P1
        work[_M + j] = m = w3 * P0
        work[_P + j] = p = P1 + m
        work[_Q + j] = q = P2 + m
        work[_PP + j] = pp = p * not_p
        work[_QQ + j] = qq = q * not_q
        work[_PQ + j] = pq = P0 * m - P1 * P2
        work[_PM + j] = pm = m * not_p
        work[_QM + j] = qm = m * not_q
        work[_MM + j] = mm = m * (not_p + P1)

        work[_TOTALS + j] += p
        work[_TOTALS + _S + j] += q
        work[_TOTALS + 2 * _S + j] += pp
        work[_TOTALS + 3 * _S + j] += qq
        work[_TOTALS + 4 * _S + j] += pq
        work[_TOTALS + 5 * _S + j] += pm
        work[_TOTALS + 6 * _S + j] += qm
        sum_p += p
        sum_q += q
        sum_pp += pp
        sum_qq += qq
        sum_pq += pq
        sum_pm += pm
        sum_qm += qm
        sum_m += m
        sum_mm += mm
    return sum_p, sum_q, sum_pp, sum_qq, sum_pq, sum_pm, sum_qm, sum_m, sum_mm


@_any_order
def _recip_column(work: Floats, U: Floats, c: int, h: Floats, totals: Floats, at: int) -> tuple:
    """For the column U[c] of V: h[2] = mm V, and the margins of pm V and qm V. Also sums mm V and m V."""
    sum_forward = sum_backward = sum_mutual = mean = 0.0
    for j in range(_L):
        forward = work[_PM + j] * U[c, j]
        backward = work[_QM + j] * U[c, j]
        mutual = work[_MM + j] * U[c, j]
        totals[at, j] += forward
        totals[at + 1, j] += backward
        h[2, j] = mutual
        sum_forward += forward
        sum_backward += backward
        sum_mutual += mutual
        mean += work[_M + j] * U[c, j]
    return sum_forward, sum_backward, sum_mutual, mean


@_any_order
def _edge_column(work: Floats, U: Floats, c: int, back: int, h: Floats, totals: Floats, at: int) -> tuple:
    """The same for a column of W, which is U[c] on i -> j and U[back] on j -> i. It fills all of h."""
    sum_forward = sum_backward = sum_mutual = mean = 0.0
    for j in range(_L):
        u = U[c, j]
        v = U[back, j]
        forward = work[_PP + j] * u + work[_PQ + j] * v
        backward = work[_PQ + j] * u + work[_QQ + j] * v
        mutual = work[_PM + j] * u + work[_QM + j] * v
        h[0, j] = forward
        h[1, j] = backward
        h[2, j] = mutual
        sum_forward += forward
        sum_backward += backward
        sum_mutual += mutual
        mean = mean + work[_P + j] * u + work[_Q + j] * v
    for j in range(_L):
        totals[at, j] += h[0, j]
        totals[at + 1, j] += h[1, j]
    return sum_forward, sum_backward, sum_mutual, mean


@_any_order
def _dot(first: Floats, row: int, second: Floats, other: int) -> float:
    total = 0.0
    for j in range(_L):
        total += first[row, j] * second[other, j]
    return total


@_any_order
def _add_nodes(
    nodes: Floats, where: Ints, side: int, out: int, margins: Floats, vector: Floats, half: Floats, degrees: Floats
) -> None:
    """Add what the margins of one ``side``, 0 for rows and 1 for columns, give with that side's node columns."""
    F = nodes.shape[1]
    for at, node in enumerate(where):
        for moment in range(len(degrees)):
            degrees[moment, node] += margins[moment ^ side, at]  # a column's own edge out is q
        for g in range(F):
            value = nodes[node, g]
            back = int(g >= out) ^ side  # whether this column enters j -> i
            vector[g] += value * margins[back, at]
            for f in range(F):
                on_same_edge = (f < out) == (g < out)
                half[g, f] += value * nodes[node, f] * margins[2 + back if on_same_edge else 4, at] / 2
            for c in range(len(vector) - F):
                half[g, F + c] += value * margins[_MOMENTS + 2 * c + back, at]


@_stage
def _load_columns(work: Floats, Z: Floats, columns: Ints, nodes: Floats, a: Floats, b: Floats) -> None:
    """Begin a run of columns. Those past its end stay closed."""
    work[:] = 0.0
    work[_EXP_W:_Z] = 1.0
    for j in range(len(columns)):
        work[_OPEN + j] = 1.0
        work[_OPEN_BACK + j] = 1.0
        work[_A + j] = a[columns[j]]
        work[_B + j] = b[columns[j]]
        for f in range(nodes.shape[1]):
            Z[f, j] = nodes[columns[j], f]


@_stage
def _store_column_totals(by_column: Floats, left: int, size: int, work: Floats, totals: Floats, at_rho: int) -> None:
    """End a run of columns. rho's margins, which start at the row ``at_rho``, are the last two totals in ``work``."""
    for margin in range(len(by_column)):
        for j in range(size):
            if margin < _MOMENTS:
                by_column[margin, left + j] = work[_TOTALS + margin * _S + j]
            elif at_rho <= margin < at_rho + 2:
                by_column[margin, left + j] = work[_TOTALS + (_MOMENTS + margin - at_rho) * _S + j]
            else:
                by_column[margin, left + j] = totals[margin - _MOMENTS, j]


@_stage
def _load_row(
    work: Floats, U: Floats, r: int, left: int, size: int, closed: Bools, W: Floats, W_back: Floats, V: Floats
) -> None:
    # Unsigned positions spare the test for negative ones, which would stop the loops from being vectorised.
    kw = len(W)
    if closed.size:
        for j in range(size):
            work[_OPEN + j] = not closed[0, r, np.uintp(left + j)]
            work[_OPEN_BACK + j] = not closed[1, r, np.uintp(left + j)]
    for c in range(kw):
        for j in range(size):
            U[c, j] = W[c, r, np.uintp(left + j)]
            U[kw + c, j] = W_back[c, r, np.uintp(left + j)]
    for c in range(len(V)):
        for j in range(size):
            U[2 * kw + c, j] = V[c, r, np.uintp(left + j)]


@_stage
def _add_across_nodes(half: Floats, nodes: Floats, node: int, out: int, w: Floats, Z: Floats, sums: tuple) -> None:
    """The products of a row's node columns with those, Z, of its partners. The constant's are in ``sums``."""
    F = nodes.shape[1]
    for f in range(F):
        across = _dot(w, (_PP if f >= out else _QQ) // _S, Z, f) if f else sums[3]
        alike = _dot(w, _PQ // _S, Z, f) if f else sums[4]
        for g in range(F):
            half[g, f] += nodes[node, g] * (alike if (f < out) == (g < out) else across)


@_stage
def _add_across_pair_columns(half: Floats, c: int, h: Floats, U: Floats, F: int, kw: int, kv: int) -> None:
    """The products of the parameter c, whose weighted column is h, with itself and with later ones of W and V."""
    first_v = len(half) - kv
    for d in range(c, F + kw):
        product = _dot(h, 0, U, d - F) + _dot(h, 1, U, kw + d - F)
        half[c, d] += product / 2 if d == c else product
    for d in range(max(c, first_v), len(half)):
        product = _dot(h, 2, U, 2 * kw + d - first_v)
        half[c, d] += product / 2 if d == c else product


def _add_block(
    rows: Ints,
    columns: Ints,
    closed: Bools,
    nodes: Floats,
    out: int,
    W: Floats,
    W_back: Floats,
    V: Floats,
    a: Floats,
    b: Floats,
    edge: Floats,
    rho: float,
    recip: Floats,
    vector: Floats,
    matrix: Floats,
    degrees: Floats,
    edge_weights: Floats,
) -> tuple[float, Floats, Floats]:
    """Add to ``vector``, ``matrix`` and ``degrees``, and return the sum of log k and the margins of both sides.

    On overflow that sum is NaN, and nothing is added. ``closed`` (2, rows, columns) marks where i -> j and j -> i are
    impossible. ``edge_weights`` gets pp, qq and pq. These two and ``degrees`` may be empty.
    """
    F = nodes.shape[1]
    k = len(vector)
    kw = len(edge)
    kv = len(recip)
    at_rho = F + kw
    first_v = k - kv
    has_rho = first_v > at_rho
    n_margins = _MOMENTS + 2 * (k - F)
    rho_margin = _MOMENTS + 2 * kw if has_rho else n_margins

    w = _buffer(_WORK_ROWS)
    work = w.reshape(-1)
    scales = _buffer(1)[0]
    Z = _buffer(F)
    h = _buffer(3)
    U = _buffer(2 * kw + kv)
    totals = _buffer(2 * (k - F))
    by_row = np.zeros((n_margins, len(rows)))
    by_column = np.zeros((n_margins, len(columns)))
    gradient = np.zeros(k)
    half = np.zeros((k, k))
    log_k = 0.0
    odds = math.exp(rho)

    for left in range(0, len(columns), _L):
        size = min(_L, len(columns) - left)
        _load_columns(work, Z, columns[left : left + size], nodes, a, b)
        totals[:] = 0.0
        for r in range(len(rows)):
            _load_row(work, U, r, left, size, closed, W, W_back, V)
            if kv and not _exponential(work, _EXP_V, U, 2 * kw, recip, scales):
                return np.nan, by_row, by_column
            if kw and not _exponential(work, _EXP_W, U, 0, edge, scales):
                return np.nan, by_row, by_column
            if kw and not _exponential(work, _EXP_W_BACK, U, kw, edge, scales):
                return np.nan, by_row, by_column

            sums = _weights(work, a[rows[r]], b[rows[r]], odds)
            for moment in range(_MOMENTS):
                by_row[moment, r] += sums[moment]
            for moment in range(len(edge_weights)):
                for j in range(size):
                    edge_weights[moment, r, np.uintp(left + j)] = w[_PP // _S + moment, j]
            if has_rho:
                by_row[rho_margin, r] += sums[5]
                by_row[rho_margin + 1, r] += sums[6]
                gradient[at_rho] += sums[7]
                half[at_rho, at_rho] += sums[8] / 2
            _add_across_nodes(half, nodes, rows[r], out, w, Z, sums)

            for c in range(F, k):
                margin = 2 * (c - F)
                if c < at_rho:
                    forward, backward, mutual, mean = _edge_column(work, U, c - F, kw + c - F, h, totals, margin)
                elif c >= first_v:
                    forward, backward, mutual, mean = _recip_column(work, U, 2 * kw + c - first_v, h, totals, margin)
                else:
                    continue
                by_row[_MOMENTS + margin, r] += forward
                by_row[_MOMENTS + margin + 1, r] += backward
                gradient[c] += mean
                if has_rho:
                    half[c, at_rho] += mutual
                _add_across_pair_columns(half, c, h, U, F, kw, kv)
        for j in range(size):
            log_k += math.log1p(work[_Z + j])
        _store_column_totals(by_column, left, size, work, totals, rho_margin)

    if not math.isfinite(log_k):
        return np.nan, by_row, by_column
    _add_nodes(nodes, rows, 0, out, by_row, gradient, half, degrees)
    _add_nodes(nodes, columns, 1, out, by_column, gradient, half, degrees)
    for g in range(k):
        vector[g] += gradient[g]
        for f in range(k):
            matrix[g, f] += half[g, f] + half[f, g]
    return log_k, by_row, by_column


# The compiled code holds that of all the functions above, so it alone needs a cache.
add_block = CachedFunction(_add_block, fastmath={"contract"}, **_OPTIONS)
