"""The estimates without each node or group, each one Newton step from the full fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Floats

_ALL = 1e-8  # a unit that leaves the others less than this of the information in some direction has all of it
_SAFELY_BELOW_ALL = 0.9  # a share with a smaller norm has no such direction, so a plain inverse will do


class Jackknife(NamedTuple):
    """All whitened. ``spread`` (r, r) is the jackknife's covariance.

    ``inflated`` (units, r, r) is each share H as (I - H)^-1 H, which is the variance of that unit's step.
    ``lone`` (r, d) is an orthonormal basis of the directions that one unit alone informs, and no step can see.
    """

    spread: Floats
    inflated: Floats
    lone: Floats


def leave_each_out(scores: Floats, shares: Floats) -> Jackknife:
    """From the units' whitened ``scores`` (r, units) and their ``shares`` (units, r, r) of the information."""
    count, r, _ = shares.shape
    inverse = np.empty_like(shares)
    is_small = np.linalg.norm(shares, axis=(1, 2)) < _SAFELY_BELOW_ALL
    inverse[is_small] = np.linalg.inv(np.eye(r) - shares[is_small])

    left, vectors = np.linalg.eigh(np.eye(r) - shares[~is_small])
    is_lone = np.abs(left) <= _ALL
    inverse[~is_small] = (vectors / np.where(is_lone, np.inf, left)[:, None]) @ vectors.swapaxes(1, 2)
    directions = vectors.swapaxes(1, 2)[is_lone]
    sizes, basis = np.linalg.eigh(directions.T @ directions)

    steps = np.einsum("urs,su->ur", inverse, scores)
    steps -= steps.mean(axis=0)
    return Jackknife(steps.T @ steps * (count - 1) / count, inverse @ shares, basis[:, sizes > _ALL])
