"""The distributions that tests and intervals refer to."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Floats


def quantiles(df: Floats, alpha: float) -> Floats:
    """The half-widths of two-sided intervals, in standard errors. Infinite degrees of freedom give the normal."""
    tail = require_alpha(alpha) / 2
    distinct, position = np.unique(df, return_inverse=True)
    normal = np.isinf(distinct)
    return np.where(normal, stats.norm.isf(tail), stats.t.isf(tail, np.where(normal, 1.0, distinct)))[position]


def two_sided_pvalues(statistics: Floats, df: Floats) -> Floats:
    size = np.abs(statistics)
    normal = np.isinf(df)
    return 2 * np.where(normal, stats.norm.sf(size), stats.t.sf(size, np.where(normal, 1.0, df)))


def ratios(estimates: Floats, errors: Floats) -> Floats:
    """z or t statistics. What the constraints fix has no error, and so no statistic."""
    return np.divide(estimates, errors, out=np.full(len(estimates), np.nan), where=errors > 0)


def with_degrees_of_freedom(state: dict[str, Any], length: int) -> dict[str, Any]:
    """The attributes of a pickled object, with ``_df`` in place of the distribution that version 0.1 kept."""
    state = dict(state)
    if "_reference" in state:
        arguments = getattr(state.pop("_reference"), "args", ())
        state["_df"] = np.full(length, arguments[0] if arguments else np.inf)
    return state
