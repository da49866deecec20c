"""Notes on robust errors that rest on too few nodes or groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.exceptions import CovarianceWarning
from p15models.inference.notes._note import JACKKNIFE, Note, Rank, some
from p15models.pairs._layout import ParameterLayout

if TYPE_CHECKING:
    from p15models.inference.covariance import DegreesOfFreedom

TOO_OFTEN = 0.12  # a 5% test that is expected to reject a true hypothesis more often than this is pointed out
# An error with fewer degrees of freedom is too far off to wait for the summary. Dyadic errors get there later,
# because every small network has few, and its errors do not collapse as those of a few groups do.
_COLLAPSED_DF = {"group": 5.0, "node": 2.0}
_FAR_BELOW = 0.625  # a test with so much of the right standard error rejects in 22%, and 200 nodes seldom give less


def few_units_notes(layout: ParameterLayout, dof: DegreesOfFreedom | None, has_warned: bool = False) -> list[Note]:
    """Notes on the terms whose tests cannot be trusted. The worst cases warn too, unless the covariance has."""
    if dof is None:
        return []
    identity = np.eye(len(layout))
    df = dof.of(identity)
    terms = layout.terms()
    if dof.fitted:
        names = [name for name, at in terms.items() if np.isnan(df[at]).any()]
        if not names:
            return []
        note = _no_test_note(names, dof)
        warn(str(note), CovarianceWarning)
        return [note]

    few = []
    for name, at in terms.items():
        weakest = at[int(df[at].argmin())]
        if dof.rejection_rate(identity[[weakest]]) > TOO_OFTEN:
            few.append(f"{name} ({df[weakest]:.1f} df)")
        elif len(at) > 1 and dof.rejection_rate(identity[at]) > TOO_OFTEN:
            few.append(f"{name} (jointly)")
    if not few:
        return []
    note = _few_df_note(few, dof)
    if df.min() < _COLLAPSED_DF[dof.unit] and not has_warned:
        warn(str(note), CovarianceWarning)
    return [note]


def caution_for_tests(
    dof: DegreesOfFreedom, hypotheses: Sequence[tuple[str, Floats]], df_denom: float, invalid: Sequence[str] = ()
) -> Note | None:
    """What to warn of when some named hypotheses, each a matrix of weights, are tested.

    ``df_denom`` is infinite for a normal or chi-squared reference. ``invalid`` names tests known to have no p-value.
    """
    if dof.fitted and np.isfinite(df_denom):
        singles = [name for name, R in hypotheses if len(R) == 1 and np.isnan(dof.of(R)[0])]
        names = list(dict.fromkeys([*invalid, *singles]))
        return _no_test_note(names, dof) if names else None
    names = [name for name, R in hypotheses if dof.rejection_rate(R, df_denom) > TOO_OFTEN]
    return _few_df_note(list(dict.fromkeys(names)), dof) if names else None


def _few_df_note(names: Sequence[str], dof: DegreesOfFreedom) -> Note:
    text = (
        f"Too few {dof.unit}s inform the standard errors of {some(names)}. With so few effective degrees of freedom, "
        "tests reject too often."
    )
    return Note(Rank.FEW_DF, text, "Use the t or F distribution." if dof.fitted else f"Add {JACKKNIFE}.")


def _no_test_note(names: Sequence[str], dof: DegreesOfFreedom) -> Note:
    text = (
        f"No test of {some(names)} is valid: the {dof.unit}s that inform it are too few, or only one, to tell its "
        f"effect from chance differences between {dof.unit}s. It has no p-value and no interval."
    )
    return Note(Rank.NO_TEST, text)


def narrow_note(layout: ParameterLayout, robust: Floats, model_based: Floats) -> Note | None:
    """A note if dyadic errors, given by a factor, fall far below the model-based ones."""
    errors = zip(layout.names, np.linalg.norm(robust, axis=1), np.linalg.norm(model_based, axis=1))
    narrow = [f"{name} ({own / plain:.0%})" for name, own, plain in errors if own < _FAR_BELOW * plain]
    if not narrow:
        return None
    text = (
        f"The dyadic standard error is well below the model-based one for {some(narrow)}. With few nodes that is "
        "usually noise, so the larger of the two is the safer."
    )
    return Note(Rank.REMARK, text)
