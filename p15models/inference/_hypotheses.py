"""Linear hypotheses, worked from a factor of the covariance so that units and origins cost no accuracy."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from p15models._utils._typing import Bools, Floats
from p15models.exceptions import DataError

Weights: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
Hypothesis: TypeAlias = str | Sequence[str] | Mapping[str, float] | Weights | tuple[Weights, ArrayLike]
Stated: TypeAlias = tuple[Floats, Floats] | None  # (R, q) of the constraints that a model was fitted under

_NO_VARIANCE = 1e-13  # beside the largest, a singular value this small is rounding
_IMPLIED = 1e-10  # what is left of a unit row, below which the constraints imply it
_NAMES_SHOWN = 30


def constraints(hypothesis: Hypothesis, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of R params = q. patsy reads the text whichever formula engine statsmodels prefers."""
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        hypothesis = aligned(hypothesis[0], names), hypothesis[1]
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(aligned(hypothesis, names))
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise DataError(_explain(hypothesis, names, error)) from None
    R = parsed.coefs
    q = parsed.constants[:, 0]
    if not (np.isfinite(R).all() and np.isfinite(q).all() and R.any(axis=1).all()):
        raise DataError("Each row of a hypothesis needs finite weights, of which at least one is not zero.")
    return R, q


def aligned(weights: Any, names: Sequence[str]) -> Any:
    """Labelled weights as rows in the parameters' order, and anything else as it is. A parameter left out gets 0."""
    frame = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    if not isinstance(frame, pd.DataFrame) or frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return weights
    if frame.columns.has_duplicates or not frame.columns.isin(names).all():
        raise DataError(f"The hypothesis has the labels {list(frame.columns)}. The parameters are {list(names)}.")
    return frame.reindex(columns=names, fill_value=0).to_numpy(float)


def is_consistent(R: Floats, q: Floats, stated: Stated = None) -> bool:
    """Whether some parameters satisfy all the rows, and the ``stated`` constraints too."""
    if stated is not None:
        R = np.vstack([R, stated[0]])
        q = np.concatenate([q, stated[1]])
    sizes = np.linalg.norm(R, axis=1)
    R = R / sizes[:, None]
    q = q / sizes
    return np.allclose(R @ np.linalg.lstsq(R, q, rcond=None)[0], q, rtol=1e-8, atol=1e-10 * np.abs(q).max())


def require_consistent(R: Floats, q: Floats) -> None:
    if not is_consistent(R, q):
        raise DataError("The constraints contradict each other, so no parameters satisfy them all. Remove one.")


def held_rows(R: Floats, stated: Stated) -> Bools:
    """The rows whose value the ``stated`` constraints fix."""
    if stated is None:
        return np.zeros(len(R), bool)
    return np.linalg.norm(_beyond(R, stated[0]), axis=1) < _IMPLIED


def testable_rows(R: Floats, stated: Stated) -> list[int]:
    """The rows that say something which the ``stated`` constraints and the rows before them do not."""
    if stated is None:
        return list(range(len(R)))
    kept: list[int] = []
    for at in range(len(R)):
        if np.linalg.norm(_beyond(R[[at]], np.vstack([stated[0], R[kept]]))) >= _IMPLIED:
            kept.append(at)
    return kept


def wald_statistic(R: Floats, gap: Floats, factor: Floats) -> tuple[float, int]:
    """gap' (R V R')^+ gap for V = factor factor', and the rank of R V R'."""
    root = R @ factor
    sizes = np.linalg.norm(root, axis=1)
    sizes[sizes == 0] = 1.0
    left, values, _ = np.linalg.svd(root / sizes[:, None], full_matrices=False)
    kept = values > _NO_VARIANCE * values.max()
    standardised = left[:, kept].T @ (gap / sizes) / values[kept]
    return float(standardised @ standardised), int(kept.sum())


def _beyond(rows: Floats, others: Floats) -> Floats:
    """What no combination of ``others`` gives of each row, once that has a length of 1."""
    rows, others = (values / np.linalg.norm(values, axis=1, keepdims=True) for values in (rows, others))
    return rows - np.linalg.lstsq(others.T, rows.T, rcond=_IMPLIED)[0].T @ others


def _explain(hypothesis: Hypothesis, names: Sequence[str], error: Exception) -> str:
    word = _first_unknown_word(hypothesis, names) if isinstance(hypothesis, str) else None
    cause = f"{error}" if word is None else f"{word!r} is not a parameter.{_suggestion(word, names)}"
    shown = ", ".join(names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        shown += ", ..."
    return f"The hypothesis cannot be read. {cause} The parameters are {shown}."


def _first_unknown_word(text: str, names: Sequence[str]) -> str | None:
    for name in sorted(names, key=len, reverse=True):
        text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.(\[])", " ", text)
    found = re.search(r"[A-Za-z_][\w.()\[\]]*", text)
    return found.group() if found else None


def _suggestion(word: str, names: Sequence[str]) -> str:
    if word == "tau":
        return " Write tau as 2*mu + rho."
    close = [name for name in names if name.endswith("." + word)] or difflib.get_close_matches(word, names, 1)
    return f" Did you mean {close[0]!r}?" if close else ""
