"""`add_likelihood` for a block, as one compiled function. Importing this needs Numba.

The block is taken one row and `_L` columns at a time, through buffers that stay in the first-level cache. Each
loop touches few arrays, or rows of one array at constant offsets, because only such loops get vectorised.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import njit

from p15models._utils._typing import Bools, Floats, Ints

_in_order: Any = njit(fastmath={"contract"}, nogil=True, cache=True, error_model="numpy")
_any_order: Any = njit(fastmath={"contract", "reassoc", "nsz"}, nogil=True, cache=True, error_model="numpy")

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the first are exact
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_L = 256
_S = _L + 8  # the stride of a buffer's rows, so that they do not compete for the same cache sets
# Rows of `work`: the columns' a and b, a mask, three exponentials, a running product, the nine weights of
# `moments`, and seven column totals.
_A, _B, _KEEP, _E1, _E2, _E3, _Z, _P, _Q, _M, _PP, _QQ, _PQ, _PM, _QM, _MM, _TOTALS = (r * _S for r in range(17))


@_in_order
def _buffer(rows: int) -> Floats:
    """Zeros that start on a cache line."""
    padded = np.zeros(rows * _S + 8)
    start = -np.int64(padded.ctypes.data) % 64 // 8
    return padded[start : start + rows * _S]


@_in_order
def _exponential(work: Floats, at: int, U: Floats, first: int, coefs: Floats, scales: Floats) -> bool:
    """work[at:] = exp(coefs @ U[first:]), to one rounding. False if an exponent is above 100."""
    x, bits, large = work[at : at + _L], scales.view(np.int64), 0
    for j in range(_L):
        x[j] = coefs[0] * U[first, j]
    for c in range(1, len(coefs)):
        for j in range(_L):
            x[j] += coefs[c] * U[first + c, j]
    for j in range(_L):  # libm's exp is not vectorised, so reduce to |x| < 0.35 and use the series
        large += not x[j] <= 100.0
        value = min(max(x[j], -700.0), 100.0)
        twos = np.floor(value * (1 / math.log(2)) + 0.5)
        rest, total = (value - twos * _LN2_HIGH) - twos * _LN2_LOW, 0.0
        for coefficient in _TAYLOR:
            total = total * rest + coefficient
        x[j], bits[j] = total, (np.int64(twos) + 1023) << 52
    for j in range(_L):
        x[j] *= scales[j]
    return large == 0


@_any_order
def _weights(work: Floats, a: float, b: float, odds: float) -> tuple:
    """Fill in the weights, and add to the column totals. Returns the sums of p, q, pp, qq, pq, pm, qm, m, mm."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
    for j in range(_L):
        w1 = a * work[_B + j] * work[_E1 + j] * work[_KEEP + j]
        w2 = b * work[_A + j] * work[_E2 + j] * work[_KEEP + j]
        w3 = w1 * w2 * odds * work[_E3 + j]
        z = w1 + w2 + w3
        # The product of the 1 + z, less 1. It keeps the digits of tiny values, and needs one log a column.
        work[_Z + j] += z + work[_Z + j] * z
        P0 = 1.0 / (1.0 + z)
        P1, P2, m = w1 * P0, w2 * P0, w3 * P0
        p, q, not_p, not_q = P1 + m, P2 + m, P0 + P2, P0 + P1
        pp, qq, pq, pm, qm, mm = p * not_p, q * not_q, P0 * m - P1 * P2, m * not_p, m * not_q, m * (not_p + P1)
        work[_P + j], work[_Q + j], work[_M + j], work[_PP + j], work[_QQ + j] = p, q, m, pp, qq
        work[_PQ + j], work[_PM + j], work[_QM + j], work[_MM + j] = pq, pm, qm, mm
        work[_TOTALS + j] += p
        work[_TOTALS + _S + j] += q
        work[_TOTALS + 2 * _S + j] += pp
        work[_TOTALS + 3 * _S + j] += qq
        work[_TOTALS + 4 * _S + j] += pq
        work[_TOTALS + 5 * _S + j] += pm
        work[_TOTALS + 6 * _S + j] += qm
        s0, s1, s2, s3, s4 = s0 + p, s1 + q, s2 + pp, s3 + qq, s4 + pq
        s5, s6, s7, s8 = s5 + pm, s6 + qm, s7 + m, s8 + mm
    return s0, s1, s2, s3, s4, s5, s6, s7, s8


@_any_order
def _recip_column(work: Floats, U: Floats, c: int, h: Floats, totals: Floats, at: int) -> tuple:
    """For the column U[c] of V: h[2] = mm V, and the margins of pm V and qm V. Also sums mm V and m V."""
    s1 = s2 = s3 = mean = 0.0
    for j in range(_L):
        h1, h2, h3 = work[_PM + j] * U[c, j], work[_QM + j] * U[c, j], work[_MM + j] * U[c, j]
        totals[at, j] += h1
        totals[at + 1, j] += h2
        h[2, j] = h3
        s1, s2, s3, mean = s1 + h1, s2 + h2, s3 + h3, mean + work[_M + j] * U[c, j]
    return s1, s2, s3, mean


@_any_order
def _edge_column(work: Floats, U: Floats, c: int, back: int, h: Floats, totals: Floats, at: int) -> tuple:
    """The same for a column of W, which is U[c] on i -> j and U[back] on j -> i. It fills all of h."""
    s1 = s2 = s3 = mean = 0.0
    for j in range(_L):
        u, v = U[c, j], U[back, j]
        h1, h2 = work[_PP + j] * u + work[_PQ + j] * v, work[_PQ + j] * u + work[_QQ + j] * v
        h3 = work[_PM + j] * u + work[_QM + j] * v
        h[0, j], h[1, j], h[2, j] = h1, h2, h3
        s1, s2, s3, mean = s1 + h1, s2 + h2, s3 + h3, mean + work[_P + j] * u + work[_Q + j] * v
    for j in range(_L):
        totals[at, j] += h[0, j]
        totals[at + 1, j] += h[1, j]
    return s1, s2, s3, mean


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
    """Add one side's margins: p, q, pp, qq, pq, then for each pair parameter its weights on both edges."""
    F = nodes.shape[1]
    for at, node in enumerate(where):
        for moment in range(len(degrees)):
            degrees[moment, node] += margins[moment ^ side, at]
        for g in range(F):
            value, back = nodes[node, g], int(g >= out) ^ side  # whether this column enters j -> i
            vector[g] += value * margins[back, at]
            for f in range(F):
                half[g, f] += value * nodes[node, f] * margins[2 + back if (f < out) == (g < out) else 4, at] / 2
            for c in range(len(vector) - F):
                half[g, F + c] += value * margins[5 + 2 * c + back, at]


@_in_order
def add_block(
    rows: Ints,
    columns: Ints,
    skip: Bools,
    nodes: Floats,
    out: int,
    a: Floats,
    b: Floats,
    W: Floats,
    W_back: Floats,
    V: Floats,
    edge: Floats,
    rho: float,
    recip: Floats,
    vector: Floats,
    matrix: Floats,
    degrees: Floats,
) -> float:
    """Add to the last three arguments and return the sum of log k, or change nothing and return NaN on overflow.

    ``skip`` and ``degrees`` may be empty.
    """
    R, C, F, k, kw, kv = len(rows), len(columns), nodes.shape[1], len(vector), len(edge), len(recip)
    at_rho, at_v, has_rho = F + kw, k - kv, k - kv > F + kw
    work, scales = _buffer(24), _buffer(1)
    w, Z, h = work.reshape(24, _S), _buffer(F).reshape(F, _S), _buffer(3).reshape(3, _S)
    U, totals = _buffer(2 * kw + kv).reshape(2 * kw + kv, _S), _buffer(2 * (k - F)).reshape(2 * (k - F), _S)
    by_row, by_column = np.zeros((5 + 2 * (k - F), R)), np.zeros((5 + 2 * (k - F), C))
    gradient, half = np.zeros(k), np.zeros((k, k))  # the matrix is half plus its transpose
    log_k, odds = 0.0, math.exp(rho)
    for left in range(0, C, _L):
        size = min(_L, C - left)
        work[:], totals[:] = 0.0, 0.0
        work[_KEEP : _KEEP + size], work[_E1:_Z] = 1.0, 1.0
        for j in range(size):
            work[_A + j], work[_B + j] = a[columns[left + j]], b[columns[left + j]]
            for f in range(F):
                Z[f, j] = nodes[columns[left + j], f]
        for r in range(R):
            for j in range(size if len(skip) else 0):
                work[_KEEP + j] = not skip[r, left + j]
            for c in range(kw):
                for j in range(size):
                    U[c, j], U[kw + c, j] = W[c, r, np.uintp(left + j)], W_back[c, r, np.uintp(left + j)]
            for c in range(kv):
                for j in range(size):
                    U[2 * kw + c, j] = V[c, r, np.uintp(left + j)]
            if kv and not _exponential(work, _E3, U, 2 * kw, recip, scales):
                return np.nan
            if kw and not (
                _exponential(work, _E1, U, 0, edge, scales) and _exponential(work, _E2, U, kw, edge, scales)
            ):
                return np.nan
            sums = _weights(work, a[rows[r]], b[rows[r]], odds)
            for moment in range(5):
                by_row[moment, r] += sums[moment]
            if has_rho:
                by_row[5 + 2 * kw, r] += sums[5]
                by_row[6 + 2 * kw, r] += sums[6]
                gradient[at_rho] += sums[7]
                half[at_rho, at_rho] += sums[8] / 2
            for f in range(F):
                across = _dot(w, (_PP if f >= out else _QQ) // _S, Z, f) if f else sums[3]
                alike = _dot(w, _PQ // _S, Z, f) if f else sums[4]
                for g in range(F):
                    half[g, f] += nodes[rows[r], g] * (alike if (f < out) == (g < out) else across)
            for c in range(F, k):
                if c < at_rho:
                    parts = _edge_column(work, U, c - F, kw + c - F, h, totals, 2 * (c - F))
                elif c >= at_v:
                    parts = _recip_column(work, U, 2 * kw + c - at_v, h, totals, 2 * (c - F))
                else:
                    continue
                by_row[5 + 2 * (c - F), r] += parts[0]
                by_row[6 + 2 * (c - F), r] += parts[1]
                gradient[c] += parts[3]
                if has_rho:
                    half[c, at_rho] += parts[2]
                for d in range(c, at_rho):
                    half[c, d] += (_dot(h, 0, U, d - F) + _dot(h, 1, U, kw + d - F)) / (1 + (d == c))
                for d in range(max(c, at_v), k):
                    half[c, d] += _dot(h, 2, U, 2 * kw + d - at_v) / (1 + (d == c))
        for j in range(size):
            log_k += math.log1p(work[_Z + j])
            for moment in range(len(by_column)):
                own = moment if moment < 5 else moment - 2 * kw if has_rho and (moment - 5) // 2 == kw else -1
                by_column[moment, left + j] = totals[moment - 5, j] if own < 0 else work[_TOTALS + own * _S + j]
    if not math.isfinite(log_k):
        return np.nan
    _add_nodes(nodes, rows, 0, out, by_row, gradient, half, degrees)
    _add_nodes(nodes, columns, 1, out, by_column, gradient, half, degrees)
    for g in range(k):
        vector[g] += gradient[g]
        for f in range(k):
            matrix[g, f] += half[g, f] + half[f, g]
    return log_k
