"""Linear hypotheses, worked from a factor of the covariance so that units and origins cost no accuracy."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy

from p15models._typing import Floats
from p15models.exceptions import DataError


def constraints(hypothesis: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of R params = q. patsy reads the text whichever formula engine statsmodels prefers."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(_explain(hypothesis, names, error)) from None
    return parsed.coefs, parsed.constants[:, 0]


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
