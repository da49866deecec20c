"""How many degrees of freedom a robust variance has, for each contrast and each joint hypothesis.

A robust variance is a sum over nodes or groups. Its noise is worked out as if the model were right, from the units'
shares of the information, and matched to that of a chi-squared (Satterthwaite) or a Wishart distribution (Tipton
and Pustejovsky's approximate Hotelling test). The manual's page on standard errors has the formulas.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from p15models._utils._typing import Floats
from p15models.inference.covariance._jackknife import Jackknife
from p15models.inference.covariance._unit_information import Shares

LEVEL = 0.05
_LONE = 0.5  # no test is valid if one unit alone supplies more than this of a contrast's variance
_STORED_VALUES = 1_000_000  # past these, the smaller shares are pooled, so that a saved fit stays small
_VALUES_AT_ONCE = 2_000_000
_REDUNDANT = 1e-13  # the singular value at which a row of a hypothesis only repeats the others
_SHRINKAGE = 4.0  # eigenvalues spread by 2 sqrt(q / df), so they reach 0 where 4 q / df reaches 1
_FLOOR = 0.25  # the share of what is put back that even a negative eigenvalue keeps


class JointTest(NamedTuple):
    """``statistic`` has an F distribution. It and ``df_denom`` are NaN if no test is valid."""

    statistic: float
    df_num: int
    df_denom: float


@dataclass(frozen=True, eq=False)
class DegreesOfFreedom:
    """Plain data, all whitened but ``factor``, which takes whitened coordinates to the parameters.

    Only sums of squares over the rows of ``shares`` and of ``squares`` (rows, r, r) have a meaning, because the rows
    are mixed to make them few. ``expected`` is the mean of ``meat`` if the model is right. A pair lies in
    ``per_pair`` of the ``count`` units. With ``fitted`` these degrees of freedom are the reference of every test.
    Without, they only tell when to warn.
    """

    factor: Floats
    meat: Floats
    expected: Floats
    shares: Floats
    squares: Floats
    lone: Floats
    count: int
    per_pair: int
    fitted: bool

    @classmethod
    def uncorrected(cls, factor: Floats, meat: Floats, shares: Shares, count: int, per_pair: int) -> DegreesOfFreedom:
        r = len(meat)
        rows = shares.listed
        if shares.others:
            rest = per_pair * np.eye(r) - rows.sum(axis=0)
            rows = np.concatenate([rows, rest[None] / np.sqrt(shares.others)])
        expected = np.eye(r) - np.tensordot(rows, rows, ([0, 2], [0, 1]))
        no_squares = np.empty((0, r, r))
        return cls(factor, meat, expected, _few_rows(rows), no_squares, np.empty((r, 0)), count, per_pair, False)

    @classmethod
    def of_jackknife(cls, factor: Floats, meat: Floats, jackknife: Jackknife, per_pair: int) -> DegreesOfFreedom:
        _, inflated, lone = jackknife
        expected = inflated.sum(axis=0) - (per_pair - 1) * np.eye(len(meat)) + lone @ lone.T
        squares = _few_rows(inflated @ inflated)
        return cls(factor, meat, expected, _few_rows(inflated), squares, lone, len(inflated), per_pair, True)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> DegreesOfFreedom:
        return cls(**state)

    def to_state(self) -> dict[str, Any]:
        """Builtins and arrays only."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def on(self, model_factor: Floats) -> DegreesOfFreedom:
        """The same for other parameters, given the factor of the inverse information that belongs to them."""
        return replace(self, factor=model_factor)

    @property
    def unit(self) -> str:
        return "node" if self.per_pair == 2 else "group"

    def of(self, weights: Floats) -> Floats:
        """The degrees of freedom of each row of ``weights`` (contrasts, parameters).

        They are NaN where no test is valid, and infinite for a contrast that has no variance.
        """
        contrasts = np.atleast_2d(weights) @ self.factor
        sizes = np.linalg.norm(contrasts, axis=1)
        df = np.full(len(contrasts), np.inf)
        varying = np.flatnonzero(sizes > 0)
        step = max(_VALUES_AT_ONCE // max(self.shares[:, 0].size, self.meat.size, 1), 1) if len(varying) else 1
        for start in range(0, len(varying), step):
            at = varying[start : start + step]
            df[at] = self._of_unit_contrasts(contrasts[at] / sizes[at, None])
        return df

    def joint(self, R: Floats, gap: Floats) -> JointTest:
        """The F test that R params misses its target only by chance, where it misses by ``gap``."""
        basis, to_basis = self._orthonormal(R)
        q = basis.shape[1]
        df = self._joint_df(basis)
        if np.isnan(df):
            return JointTest(np.nan, q, np.nan)
        meat: Floats = basis.T @ self.meat @ basis
        excess = self._excess(np.trace(basis.T @ self.expected @ basis) / q)
        if self.per_pair == 2:
            # Real differences between nodes swell the meat, and their skew wants that margin back.
            excess = 1 + (excess - 1) / max(np.trace(meat) / q, 1.0) ** 2
            meat, df_denom, deflation = _steadied(meat, df, self._trace_df(basis))
        else:
            df_denom = df - q + 1
            deflation = df_denom / df
        if not df_denom > 0 or np.linalg.matrix_rank(meat, hermitian=True) < q:
            return JointTest(np.nan, q, np.nan)
        z = to_basis @ gap
        statistic = z @ np.linalg.solve(meat, z) * excess * deflation / q
        return JointTest(float(statistic), q, float(df_denom))

    def rejection_rate(self, R: Floats, df_denom: float = np.inf) -> float:
        """Roughly how often the uncorrected 5% test of R rejects a true hypothesis, against F(rows, ``df_denom``)."""
        basis, _ = self._orthonormal(R)
        q = basis.shape[1]
        if not q:
            return 0.0
        df = self._joint_df(basis)
        mean = np.trace(basis.T @ self.expected @ basis) / q
        if not df > q - 1 or mean <= 0:
            return 1.0
        critical = special.chdtri(q, LEVEL) / q if np.isinf(df_denom) else special.fdtri(q, df_denom, 1 - LEVEL)
        return float(special.fdtrc(q, df - q + 1, critical * mean * (df - q + 1) / df))

    @property
    def _most(self) -> int:
        return max(self.count - 1, 1)

    def _of_unit_contrasts(self, contrasts: Floats) -> Floats:
        rows, r, _ = self.shares.shape
        moved = (contrasts @ self.shares.reshape(-1, r).T).reshape(len(contrasts), rows, r)
        noise = np.sum((moved @ contrasts[:, :, None]) ** 2, axis=(1, 2))
        if not self.fitted:
            return 1 / np.clip(noise, 1 / self._most, 1)
        # The steps of two units are correlated, because both start from the same estimate.
        noise += np.sum((moved.swapaxes(1, 2) @ moved) ** 2, axis=(1, 2))
        outer = (contrasts[:, :, None] * contrasts[:, None]).reshape(len(contrasts), -1)
        noise -= np.sum((outer @ self.squares.reshape(-1, r * r).T) ** 2, axis=1)
        alone = np.sum((contrasts @ self.lone) ** 2, axis=1)
        mean = outer @ self.expected.ravel()
        df = _allowing_for(self._excess(mean), np.maximum(mean**2 / (noise + alone**2), 1))
        return np.where(alone > _LONE, np.nan, np.minimum(df, self._most))

    def _excess(self, expected: Floats) -> Floats:
        """The jackknife errs on the large side: by how many times, given its mean before the factor (G - 1) / G."""
        return np.maximum(expected - (expected + self.per_pair - 1) / self.count, 1.0)

    def _orthonormal(self, R: Floats) -> tuple[Floats, Floats]:
        """An orthonormal basis (r, rank) of the whitened rows of R, and the matrix that combines the rows into it."""
        contrasts = R @ self.factor
        sizes = np.linalg.norm(contrasts, axis=1)
        sizes[sizes == 0] = 1.0
        left, values, right = np.linalg.svd(contrasts / sizes[:, None], full_matrices=False)
        kept = values > _REDUNDANT * values.max(initial=0.0)
        return right[kept].T, (left[:, kept] / values[kept]).T / sizes

    def _standardised(self, basis: Floats) -> Floats:
        """The basis of the same hypothesis in which the meat is the identity on average."""
        if not self.fitted:
            return basis
        values, vectors = np.linalg.eigh(basis.T @ self.expected @ basis)
        return basis @ (vectors / np.sqrt(np.maximum(values, _REDUNDANT)))

    def _joint_df(self, basis: Floats) -> float:
        """Those of the Wishart distribution whose entries vary as much in total as the meat's."""
        q = basis.shape[1]
        if self.lone.size and np.linalg.norm(basis.T @ self.lone, 2) ** 2 > _LONE:
            return np.nan
        basis = self._standardised(basis)
        moved = self.shares @ basis  # (rows, r, q)
        noise = _entry_variances(basis.T @ moved)
        if self.fitted:
            noise += _between_units(moved) - _entry_variances(basis.T @ self.squares @ basis)
            noise += _entry_variances((basis.T @ self.lone @ self.lone.T @ basis)[None])
        return 1 / float(np.clip(noise / (q * (q + 1)), 1 / self._most, 1))

    def _trace_df(self, basis: Floats) -> float:
        """Those of the trace of the meat."""
        basis = self._standardised(basis)
        return float(basis.shape[1] ** 2 / np.sum((basis.T @ self.shares @ basis) ** 2))


def _allowing_for(excess: Floats, df: Floats) -> Floats:
    """The degrees of freedom that give a 5% test its level when the variance is ``excess`` times too large."""
    inverse = np.linspace(1e-9, 1.0, 201)
    log_quantiles = np.log(special.stdtrit(1 / inverse, 1 - LEVEL / 2))
    wanted = np.interp(1 / df, inverse, log_quantiles) - np.log(excess) / 2
    return 1 / np.interp(wanted, log_quantiles, inverse)


def _steadied(meat: Floats, df: float, trace_df: float) -> tuple[Floats, float, float]:
    """A dyadic meat with its eigenvalues drawn towards their mean, its F test's df, and what deflates that test.

    The meat is a sum of squares less about the identity. With many contrasts that leaves eigenvalues near 0 by
    chance, which no Wishart distribution has, and each would blow the statistic up. So some of the identity is put
    back, as much as the noise calls for, and the trace is restored. Nothing changes for one contrast, and ever less
    as the nodes grow many.
    """
    q = len(meat)
    added = min(1.0, _SHRINKAGE * q / df)
    size = np.trace(meat) / q
    if not size > 0:
        size = 1.0
        meat = np.eye(q)
    values, vectors = np.linalg.eigh(meat)
    values = np.maximum(values + added, _FLOOR * added)
    meat = (vectors * values * size / values.mean()) @ vectors.T
    gain = (1 + added) ** 2
    shape_df = df * gain - q + 1
    if not shape_df > 0:
        return meat, np.nan, np.nan
    df_denom = 1 / (1 / shape_df + (1 - 1 / gain) / trace_df)
    return meat, df_denom, shape_df / (df * gain)


def _entry_variances(covariances: Floats) -> float:
    """The total variance of the entries of a sum of xx', for independent normal x with these covariances."""
    return float(np.sum(covariances**2) + np.sum(np.trace(covariances, axis1=1, axis2=2) ** 2))


def _between_units(moved: Floats) -> float:
    """The sum of tr(P P) + tr(P)^2 over P = moved[g]' moved[h] for all g and h, without forming any P."""
    rows, r, q = moved.shape
    flat = moved.reshape(rows, r * q)
    total = 0.0
    for at in range(r):
        products = (moved[:, at].T @ flat).reshape(q, r, q)
        total += np.sum(products * (products + products.transpose(2, 1, 0)))
    return float(total)


def _few_rows(rows: Floats) -> Floats:
    """Fewer symmetric matrices, over which any sum of products of two entries is the same, or nearly so."""
    r = rows.shape[1]
    upper = np.triu_indices(r)
    entries = len(upper[0])
    room = max(_STORED_VALUES // max(r * r, 1), 8)
    if min(len(rows), entries) > room:
        sizes = np.trace(rows, axis1=1, axis2=2)
        order = np.argsort(-sizes, kind="stable")
        small = order[room - 1 :]
        pooled = rows[small].sum(axis=0) * np.linalg.norm(sizes[small]) / max(sizes[small].sum(), np.finfo(float).tiny)
        return np.concatenate([rows[order[: room - 1]], pooled[None]])
    if len(rows) <= entries or not r:
        return rows
    mixed = np.empty((entries, r, r))
    mixed[:, upper[0], upper[1]] = mixed[:, upper[1], upper[0]] = np.linalg.qr(rows[:, upper[0], upper[1]], mode="r")
    return mixed
