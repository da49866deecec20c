"""From the text of cells to columns of numbers, truth values and labels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.network._text import MISSING_MARKERS, tidy, warn
from p15models.network.files._source import Source

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_SPACING = "'\u2019\u00a0\u202f "
# The typographic minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {ord(sign) + 0xFEE0: ord(sign) for sign in "0123456789+-.,"}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,17}")  # it has no other spelling here, and fits an int64
_NOTATIONS = {
    ".": re.compile(
        rf"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|[1-9][0-9]{{0,2}}(?:[,{_SPACING}][0-9]{{3}})+(?:\.[0-9]+)?"
        r"|(?i:inf|infinity))"
    ),
    ",": re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:,[0-9]+)?|,[0-9]+){_EXPONENT}|[1-9][0-9]{{0,2}}(?:[.{_SPACING}][0-9]{{3}})+(?:,[0-9]+)?"
        r"|(?i:inf|infinity))"
    ),
}
# What programs write for a gap. People also type dashes and dots, which in a table of ties may mean "no tie".
_GAPS = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null", "#N/A", "\\N"})
_TRUTH = {"true": True, "false": False}
_CODE = re.compile(r"[A-Z]{2}")
_EXACT_FLOATS = 2**53  # whole numbers from here on do not all fit a float
_INT64 = 2**63


class Cells(NamedTuple):
    """The cells of a file or a sheet, titles and header included."""

    frame: pd.DataFrame  # of text, with "" for a blank; the index counts lines from 0
    separator: str | None  # None for a sheet, whose numbers are in Python's notation


class TextColumn(NamedTuple):
    """A column whose row k holds ``words[codes[k]]``, so that each distinct text is judged once."""

    codes: Ints
    words: Array

    @classmethod
    def of(cls, column: pd.Series) -> TextColumn:
        codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        everything = "".join(distinct.tolist())
        if everything.isascii() and everything.isalnum():  # nothing to tidy, as in most columns of ids
            return cls(codes, distinct)
        return cls(codes, np.array([tidy(word) for word in distinct.tolist()], dtype=object))

    def take(self, rows: Array | slice) -> TextColumn:
        """Some rows, without the words that only other rows hold."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.words)) > 0
        return TextColumn((np.cumsum(used) - 1)[codes], self.words[used])

    def filled(self) -> Array:
        return (self.words != "")[self.codes]


def from_row(columns: list[TextColumn], first: int) -> list[TextColumn]:
    return [column.take(slice(first, None)) for column in columns] if first else columns


def is_number(text: str) -> bool:
    """Whether the text is a number in some notation."""
    text = tidy(text).translate(_TO_ASCII)
    return any(notation.fullmatch(text) for notation in _NOTATIONS.values())


def is_value(text: str) -> bool:
    """Whether the text is a number, a truth value or a gap, and so not a name or a label."""
    return text in _GAPS or text.casefold() in _TRUTH or is_number(text)


def convert(
    columns: Sequence[TextColumn], names: Sequence[Any], ids: Sequence[int], separator: str | None, source: Source
) -> list[Any]:
    """Typed arrays. ``ids`` gives the positions of the columns that hold ids.

    A column that cannot be settled stays text. That is an error, with advice, only once a model uses it.
    """
    # Ids that are plain whole numbers, of which a large network has millions, need none of the care below.
    if ids and all(_are_plain_integers(columns[k].words) for k in ids):
        rest = [k for k in range(len(columns)) if k not in ids]
        others = convert([columns[k] for k in rest], [names[k] for k in rest], [], separator, source)
        arrays = dict(zip(rest, others)) | {k: columns[k].words.astype(np.int64)[columns[k].codes] for k in ids}
        return [arrays[k] for k in range(len(columns))]
    typed = []
    for k, (column, numbers) in enumerate(zip(columns, _numbers(columns, ids, separator, source))):
        distinct = None if numbers is None else _number_array(numbers)
        if distinct is None:
            distinct = _labels(column.words, names[k], k in ids, source)
        typed.append(distinct[column.codes])
    return typed


def _are_plain_integers(words: Array) -> bool:
    return all(map(_PLAIN_INTEGER.fullmatch, words.tolist()))


def _numbers(
    columns: Sequence[TextColumn], ids: Sequence[int], separator: str | None, source: Source
) -> list[list[int | float | None] | None]:
    """For each column, the number that each of its words stands for, or None if it is to stay text."""
    numerals = [_numerals(column.words, source, k in ids) for k, column in enumerate(columns)]
    marks = [[] if words is None else _possible_marks(words) for words in numerals]
    # One program wrote the file, so a column that shows its decimal mark speaks for those that do not.
    shown = {own[0] for k, own in enumerate(marks) if len(own) == 1 and k not in ids}
    values: list[list[int | float | None] | None] = []
    for words, own in zip(numerals, marks):
        if words is not None and own and (mark := _decimal_mark(words, own, shown, separator)):
            values.append(_parse(words, mark))
        else:
            values.append(None)
    if _merges_ids([columns[k].words for k in ids], [values[k] for k in ids]):
        for k in ids:
            values[k] = None
    return values


def _numerals(words: Array, source: Source, holds_ids: bool) -> list[str] | None:
    """The words with "" for each gap, or None if any is not a number."""
    typed_gaps = source.role == "nodes" and not holds_ids
    numerals = []
    for word in words.tolist():
        if word.isdigit() and word.isascii():
            numerals.append(word)
        elif word in _GAPS or (typed_gaps and word.casefold() in MISSING_MARKERS - {"none"}):
            numerals.append("")
        elif is_number(word):
            numerals.append(word.translate(_TO_ASCII))
        else:
            return None
    return numerals


def _possible_marks(numerals: list[str]) -> list[str]:
    """The decimal marks under which every numeral is a number."""
    spelt = [word for word in numerals if word and not word.isdigit()]
    return [mark for mark, notation in _NOTATIONS.items() if all(map(notation.fullmatch, spelt))]


def _decimal_mark(numerals: list[str], possible: list[str], shown: set[str], separator: str | None) -> str | None:
    """The column's decimal mark, or None if 1.234 or 1,234 could be either of two numbers."""
    if len(possible) == 1:
        return possible[0]
    marked = [word for word in numerals if "." in word or "," in word]
    if not marked:
        return "."
    if any("," in word for word in marked):
        return next(iter(shown)) if len(shown) == 1 and separator is not None else None
    if separator is None or (separator == "," and "," not in shown):
        return "."
    if shown:
        return next(iter(shown)) if len(shown) == 1 else None
    # Semicolons come from places where the point groups thousands, and so does 987 beside 1.234.
    beside_whole_numbers = any(_INTEGER.fullmatch(word) and int(word) for word in numerals)
    return None if separator == ";" or beside_whole_numbers else "."


def _parse(numerals: list[str], mark: str) -> list[int | float | None]:
    grouping = {".": ",", ",": "."}[mark] + _SPACING
    to_python = str.maketrans(mark, ".", grouping)
    numbers: list[int | float | None] = []
    for word in numerals:
        if not word.isdigit():
            word = word.translate(to_python)
        if not word:
            numbers.append(None)
        elif len(word) <= len(str(-_INT64)) and word.lstrip("+-").isdigit():
            numbers.append(int(word))
        else:
            numbers.append(float(word))
    return numbers


def _merges_ids(words: list[Array], values: list[Any]) -> bool:
    """Whether two ids that differ as text, such as 007 and 7 or 1.1 and 1.10, would be one number."""
    padded: dict[Any, str] = {}
    for own_words, numbers in zip(words, values):
        # One column may be written as 7.0 and another as 7, but leading zeros count in all of them.
        own: dict[Any, str] = {}
        for word, number in zip(own_words.tolist(), numbers or ()):
            if number is None:
                continue
            spelling = word.removesuffix(".0")
            if own.setdefault(number, spelling) != spelling:
                return True
            if word.isdigit() and (isinstance(number, float) or padded.setdefault(number, word) != word):
                return True
    return False


def _number_array(numbers: list[int | float | None]) -> Any:
    """The narrowest exact array, or None for whole numbers that are too long for one."""
    present = [number for number in numbers if number is not None]
    if not present or not all(isinstance(number, int) for number in present):
        return np.array(numbers, dtype=float)
    largest = max(map(abs, present))
    if largest >= _INT64:
        return None
    if len(present) == len(numbers):
        return np.array(numbers, dtype=np.int64)
    return np.array(numbers, dtype=float) if largest < _EXACT_FLOATS else pd.array(numbers, dtype="Int64")


def _labels(words: Array, name: Any, holds_ids: bool, source: Source) -> Array:
    present = [word for word in words.tolist() if word not in _GAPS]
    if not holds_ids and all(word.casefold() in _TRUTH for word in present):
        truth = [_TRUTH.get(word.casefold()) for word in words]
        return np.array(truth, dtype=bool if len(present) == len(words) else object)
    gaps = _GAPS
    if holds_ids:  # any of the others could be a user name
        gaps = frozenset({"", "NA", "N/A", "NaN", "<NA>", "#N/A", "\\N"})
    if "NA" in words and all(map(_CODE.fullmatch, present)):
        gaps = gaps - {"NA"}  # Namibia, or North America
        if not holds_ids:
            warn(
                f"{source.label} has 'NA' among the two-letter codes of its column {name!r}, and it is taken as "
                f"one of them. If it marks a gap, leave those cells empty, or pass {source.call()}."
            )
    return np.array([np.nan if word in gaps else word for word in words], dtype=object)
