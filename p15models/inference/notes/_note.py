"""A finding about a fit, and the order in which a summary gives its findings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

JACKKNIFE = 'cov_kwds={"correction": "jackknife"}'
_NAMED = 6  # more names than these make a note too long to read


class Rank:
    """The most important comes first. These are plain integers, because saved fits hold them."""

    ESTIMATES = 10  # they are biased, or were not found
    NO_TEST = 20
    FEW_PAIRS = 30  # some estimates are rough, which no covariance mends
    ERRORS = 40  # the covariance is of the wrong type
    MODEL = 50  # a coefficient does not mean what it seems to
    FEW_DF = 60
    REMARK = 70


class Note(NamedTuple):
    """``text`` says what was found, and must stand without ``advice``, which says what to do next."""

    rank: int
    text: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".rstrip()


def arrange(notes: Iterable[Note]) -> list[str]:
    """The notes by importance. Only the first advice is given, since following it changes the other findings."""
    sentences = []
    has_advised = False
    for note in sorted(notes, key=lambda note: note.rank):
        sentences.append(note.text if has_advised else str(note))
        has_advised = has_advised or bool(note.advice)
    return sentences


def some(names: Sequence[str]) -> str:
    """The first few names, and a count of the others."""
    shown = ", ".join(names[:_NAMED])
    return shown if len(names) <= _NAMED else f"{shown} and {len(names) - _NAMED} more"
