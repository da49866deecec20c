"""Linear hypotheses, worked from a factor of the covariance so that units and origins cost no accuracy."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from p15models._utils._typing import Floats
from p15models.exceptions import DataError


def constraints(hypothesis: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of R params = q. patsy reads the text whichever formula engine statsmodels prefers."""
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        hypothesis = _aligned(hypothesis[0], names), hypothesis[1]
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(_aligned(hypothesis, names))
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise DataError(_explain(hypothesis, names, error)) from None
    R, q = parsed.coefs, parsed.constants[:, 0]
    if not (np.isfinite(R).all() and np.isfinite(q).all() and R.any(axis=1).all()):
        raise DataError("Each row of a hypothesis needs finite weights, of which at least one is not zero.")
    return R, q


def require_consistent(R: Floats, q: Floats) -> None:
    sizes = np.linalg.norm(R, axis=1)
    R, q = R / sizes[:, None], q / sizes
    if not np.allclose(R @ np.linalg.lstsq(R, q, rcond=None)[0], q, rtol=1e-8, atol=1e-10 * np.abs(q).max()):
        raise DataError("The constraints contradict each other, so no parameters satisfy them all. Remove one.")


def _aligned(weights: Any, names: Sequence[str]) -> Any:
    """Labelled weights in the parameters' order. A parameter that they leave out gets 0."""
    frame = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    if not isinstance(frame, pd.DataFrame) or frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return weights
    if frame.columns.has_duplicates or not frame.columns.isin(names).all():
        raise DataError(f"The hypothesis has the labels {list(frame.columns)}. The parameters are {list(names)}.")
    return frame.reindex(columns=names, fill_value=0).to_numpy(float)


def wald_statistic(R: Floats, gap: Floats, factor: Floats) -> tuple[float, int]:
    """gap' (R V R')^+ gap for V = factor factor', and the rank of R V R'."""
    root = R @ factor
    sizes = np.linalg.norm(root, axis=1)
    sizes[sizes == 0] = 1.0
    left, values, _ = np.linalg.svd(root / sizes[:, None], full_matrices=False)
    kept = values > 1e-13 * values.max()
    return float(np.sum((left[:, kept].T @ (gap / sizes) / values[kept]) ** 2)), int(kept.sum())


def _explain(hypothesis: Any, names: Sequence[str], error: Exception) -> str:
    hint = ""
    if isinstance(hypothesis, str):
        rest = hypothesis
        for name in sorted(names, key=len, reverse=True):
            rest = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.(\[])", " ", rest)
        for word in re.findall(r"[A-Za-z_][\w.()\[\]]*", rest)[:1]:
            close = [n for n in names if n.endswith("." + word)] or difflib.get_close_matches(word, names, 1)
            hint = f"{word!r} is not a parameter. "
            hint += (
                "Write tau as 2*mu + rho. " if word == "tau" else "".join(f"Did you mean {c!r}? " for c in close[:1])
            )
    shown = ", ".join(names[:30]) + ", ..." * (len(names) > 30)
    return f"The hypothesis cannot be read. {hint or f'{error} '}The parameters are {shown}."
