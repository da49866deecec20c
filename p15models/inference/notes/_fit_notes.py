"""The notes of a p1.5 fit that cost next to nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._maximum_likelihood import Optimum
from p15models.inference._hypotheses import held_rows
from p15models.inference.notes._degrees import cap_note, group_level_note, hub_note
from p15models.inference.notes._few_pairs import few_pairs_note
from p15models.inference.notes._few_units import few_units_notes, narrow_note
from p15models.inference.notes._note import Note

if TYPE_CHECKING:
    from p15models.inference.covariance import Covariance


def fit_notes(
    fit: Optimum, covariance: Covariance, model_factor: Floats, factor: Floats, counts: Sequence[int], penalised: bool
) -> list[Note]:
    """What the summary should point out, apart from the covariance's own notes and `slow_notes`.

    The two factors, of the inverse information and of the covariance, and the `effective_counts` are those of
    ``params``.
    """
    observed_pairs = fit.likelihood.observed_pairs
    layout = observed_pairs.design.layout.of_params
    is_free = ~held_rows(np.eye(len(layout)), fit.prepared.stated)[:, None]
    model_factor = model_factor * is_free
    factor = factor * is_free
    degrees = fit.at.degrees if fit.converged else None
    notes = [few_pairs_note(layout, counts, penalised, model_factor)]
    if degrees is not None:
        notes.append(cap_note(observed_pairs, degrees))
    if covariance.dof is not None:
        notes += few_units_notes(layout, covariance.dof.on(model_factor), has_warned=bool(covariance.notes))
        if covariance.dof.unit == "node":
            notes.append(group_level_note(fit.prepared.raw))
            notes.append(narrow_note(layout, factor, model_factor))
    elif degrees is not None:
        notes.append(hub_note(observed_pairs, degrees, fit.at.information[0, 0], fit.prepared.raw))
    return [note for note in notes if note is not None]
