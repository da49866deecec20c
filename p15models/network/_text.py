"""Cleaning typed text, and wording the evidence in messages."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from p15models._utils import _warn
from p15models.exceptions import DataWarning

SHOWN = 5
MISSING_MARKERS = frozenset(
    {".", "..", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "none"}
    | {"missing", "#n/a", "#na", "#null!", "#value!", "#div/0!", "#ref!", "#num!", "\\n"}
)
_BOM_AS_LATIN1 = "\u00ef\u00bb\u00bf"
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
PADDING = (*filter(str.isspace, map(chr, range(0x3001))), "\x1a", *_INVISIBLE, _BOM_AS_LATIN1)


def tidy(text: str) -> str:
    """Remove padding and byte-order marks, and spell each accented letter in one way."""
    text = text.strip().strip("\x1a")  # DOS programs end a file with Ctrl-Z
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.removeprefix(_BOM_AS_LATIN1).strip(_INVISIBLE).strip())


def plain(value: Any) -> Any:
    """A cell as a Python object, with any text tidied."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return tidy(value) if isinstance(value, str) else value


def outline(text: str) -> str:
    """What is left of a label without the differences that typing and pasting bring."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip(".,;:'\"\x00 ") or text


def difference(first: str, second: str) -> str:
    """How two labels with the same outline differ."""
    return "case" if first.casefold() == second.casefold() else "spacing, punctuation or letter forms"


def fold(name: str) -> str:
    """A column name without its letter case and word separators."""
    return "".join(letter for letter in name.casefold() if letter not in " _.-\"'")


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def examples(values: Iterable[Any], limit: int = SHOWN) -> str:
    first = list(islice(values, limit + 1))
    return ", ".join(map(show, first[:limit])) + (" and more" if len(first) > limit else "")


def pair_examples(ids: Any, i: Any, j: Any) -> str:
    return examples(zip(ids[i[:4]], ids[j[:4]]), limit=3)


def nearest(name: str, names: Sequence[str]) -> str:
    folded = {other.casefold(): other for other in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"Did you mean {folded[close[0]]!r}?" if close else f"Its columns are {examples(names, 12) or 'none'}."


def warn(message: str) -> None:
    _warn.warn(message, DataWarning)
