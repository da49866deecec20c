"""Private: what a summary should point out. A healthy fit gets nothing."""

from p15models.inference.notes._degrees import count_movers
from p15models.inference.notes._few_pairs import FEW_PAIRS, effective_counts, few_pairs_note, observed_counts
from p15models.inference.notes._few_units import caution_for_tests, few_units_notes
from p15models.inference.notes._fit_notes import fit_notes
from p15models.inference.notes._missing_terms import slow_notes
from p15models.inference.notes._note import JACKKNIFE, Note, Rank, arrange

__all__ = [
    "FEW_PAIRS",
    "JACKKNIFE",
    "Note",
    "Rank",
    "arrange",
    "caution_for_tests",
    "count_movers",
    "effective_counts",
    "few_pairs_note",
    "few_units_notes",
    "fit_notes",
    "observed_counts",
    "slow_notes",
]
