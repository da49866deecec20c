"""Cleaning typed text, and wording the evidence in messages."""

from __future__ import annotations

import datetime
import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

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
_MARKUP = re.compile(
    r"</?(?:br|p|b|i|u|em|strong|span|div|font|sup|sub|td|a)(?:\s[^<>]*)?/?>"  # HTML tags
    r"|&(?:nbsp|shy|zwnj|#\d+|#x[0-9a-f]+);"  # and entities
    r"|\x1b\[[0-9;]*m"  # a terminal's colours
    r"|_x00[01][0-9a-f]_|\\[nrt]|\ufffd",  # control characters as Excel, a dump or a failed decoding leave them
    re.IGNORECASE,
)
_EMPHASIS = re.compile(r"^(\*\*|__|`)(.+)\1$")  # Markdown
_LONGEST_SHOWN = 60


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


def without_strays(text: str) -> str:
    """The text without control characters, invisible characters and markup."""
    text = _EMPHASIS.sub(r"\2", _MARKUP.sub("", text))
    if text.isprintable():
        return text
    return "".join(letter for letter in text if unicodedata.category(letter) not in ("Cc", "Cf"))


def twin_of_stray(labels: Sequence[str]) -> tuple[str, str] | None:
    """A clean label, and another that is the same but for stray characters."""
    marked = [label for label in labels if without_strays(label) != label]
    if not marked:
        return None
    clean = {outline(label).replace(" ", ""): label for label in labels if without_strays(label) == label}
    for label in marked:
        if twin := clean.get(outline(without_strays(label)).replace(" ", "")):
            return twin, label
    return None


def difference(first: str, second: str) -> str:
    """How two labels that are nearly the same differ."""
    if first.casefold() == second.casefold():
        return "case"
    if outline(first) == outline(second):
        return "spacing, punctuation or letter forms"
    return "a stray control character or markup"


def fold(name: str) -> str:
    """A column name without its letter case and word separators."""
    return "".join(letter for letter in name.casefold() if letter not in " _.-\"'")


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def count_were(number: int | np.integer, noun: str) -> str:
    return f"{count(number, noun)} {'was' if number == 1 else 'were'}"


def show(value: Any) -> str:
    if isinstance(value, datetime.date | pd.Period):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}..."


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
