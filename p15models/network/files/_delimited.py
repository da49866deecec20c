"""Delimited text: which lines are comments, and what separates the cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from p15models.exceptions import DataError
from p15models.network._text import show, tidy
from p15models.network.files._cells import Cells, is_number
from p15models.network.files._header import has_known_names
from p15models.network.files._source import Source

_SPACES = " "
# Of separators that fit equally well the first wins, as a comma may be decimal and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)
_SAMPLE_LINES = 200
_TITLE_LINES = 5
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
_SEP_LINE = re.compile(r'"?sep=(\\t|[^\n])"?[,;\t ]*\n', re.IGNORECASE)
_MARKED_LINE = re.compile(r"^[ \t]*(?:[#%]|```)[^\n]*", re.MULTILINE)
_PLAIN_COMMENT = re.compile(r"\s*(?:[#%](?:[#% ]|$)|```)")
_UNDIRECTED = re.compile(r"%\s*sym\s|#\s*undirected graph", re.IGNORECASE)
_TWO_MODE = re.compile(r"%\s*bip\s")


def read_delimited(source: Source) -> Cells:
    """Every cell as text. Row k of the result is line k + 1 of the file, unless a cell spans lines."""
    text = source.text()
    if "\x00" in text:
        raise _null_byte_error(text, source)
    _refuse_declared_kind(text, source)
    if stated := _SEP_LINE.match(text):
        separator = stated[1].replace("\\t", "\t")
        text = text[stated.end() - 1 :]
    else:
        separator = _find_separator(_sample(text), source)
    text = _without_comments(text, separator, source)
    if not text.strip():
        raise source.error("has no rows of data. Export it again.")
    return Cells(_split_all(text, separator, source), separator)


def _null_byte_error(text: str, source: Source) -> DataError:
    if not text.partition("\n")[0].replace("\t", " ").isprintable():
        return source.unknown_format()
    line = text.count("\n", 0, text.index("\x00")) + 1
    return source.error(f"has a null character on line {line:,}, so it may be damaged. Correct that line.")


def _refuse_declared_kind(text: str, source: Source) -> None:
    """KONECT and SNAP say on their first line what kind of network follows."""
    if source.role != "edges":
        return
    first = text[:200].partition("\n")[0]
    if _UNDIRECTED.match(first):
        raise source.error(
            f"says that its network is undirected ({show(first)}), so the order of each pair means nothing and "
            "reciprocity cannot be estimated. Use data that say who named whom."
        )
    if _TWO_MODE.match(first):
        raise source.error(
            f"says that its network has two modes ({show(first)}). Its two columns number different things, and "
            "no tie can be returned, so these models do not apply."
        )


def _sample(text: str) -> list[str]:
    """The first lines that hold something, without those that may be comments unless there are no others."""
    lines = []
    marked = []
    for match in re.finditer(r"[^\n]+", text):
        line = match[0]
        if _PLAIN_COMMENT.match(line) or not line.strip(" \t,;|"):
            continue
        if _MARKED_LINE.match(line):
            marked.append(line)
        else:
            lines.append(line)
        if max(len(lines), len(marked)) == _SAMPLE_LINES:
            break
    return lines if len(lines) > 1 else lines + marked


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells, the larger one in a tie, and how many rows have it."""
    tally = Counter(map(len, rows))
    return max(tally.items(), key=lambda item: (item[1], item[0]), default=(1, 0))


def _find_separator(lines: list[str], source: Source) -> str:
    """The separator that reveals a known header, or else cuts most lines into the same number of cells."""
    scores: dict[str, tuple[bool, float]] = {}
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        width, agreeing = _usual_width(rows)
        if width == 1 or _leaves_numbers_joined(rows, separator):
            continue
        named = any(len(row) >= width - 1 and len(row) > 1 and has_known_names(row, source) for row in rows)
        # Names with spaces in them make spaces look regular, so a real separator need only be on most lines.
        scores[separator] = (named, agreeing if separator != _SPACES or not scores else agreeing / 2)
    if source.role == "nodes" and not any(named for named, _ in scores.values()) and _is_one_column(lines, source):
        return "\t"
    return max(scores, key=scores.__getitem__, default="\t")


def _is_one_column(lines: list[str], source: Source) -> bool:
    """Whether a line near the top is just the name of the ids, so that commas and spaces below it are part of them."""
    return any(has_known_names([line], source) for line in lines[:_TITLE_LINES])


def _leaves_numbers_joined(rows: list[list[str]], separator: str) -> bool:
    """Whether the first cells are themselves rows of numbers, as when ``1 2 0,5`` is cut at its comma."""
    if separator == _SPACES:
        return False
    firsts = [row[0].split() for row in rows if len(row) > 1]
    return all(len(parts) > 1 and all(map(is_number, parts)) for parts in firsts)


def _without_comments(text: str, separator: str, source: Source) -> str:
    """Blank the comments. A line that begins with # or % may also be the header, or hold an id such as a hashtag."""
    if not any(marker in text for marker in ("#", "%", "```")):
        return text
    rows = [_split(line, separator) for line in _sample(text)]
    width, _ = _usual_width(rows)
    numbered = 2 * sum(is_number(row[0]) for row in rows) > len(rows)
    marked = list(_marked_lines(text))
    has_header = any(has_known_names(row, source) for row in rows)
    last_above = None if has_header else _last_above_table(marked, text)
    pieces = []
    position = 0
    for match in marked:
        kept = _as_header(match[0], separator, width, source) if match is last_above else ""
        if not kept and _is_data(match[0], separator, width, numbered):
            kept = match[0]
        pieces += [text[position : match.start()], kept]
        position = match.end()
    return "".join([*pieces, text[position:]])


def _marked_lines(text: str) -> Iterator[re.Match[str]]:
    """The lines that begin with a comment's marker, and are not inside a quoted cell that spans lines."""
    position = 0
    quotes = 0
    for match in _MARKED_LINE.finditer(text):
        quotes += text.count('"', position, match.start())
        position = match.start()
        if quotes % 2 == 0:
            position = match.end()
            yield match


def _last_above_table(marked: list[re.Match[str]], text: str) -> re.Match[str] | None:
    first_row = re.search(r"^[ \t]*[^#%`\s]", text, re.MULTILINE)
    above = [match for match in marked if first_row and match.start() < first_row.start() and match[0].strip("#%-= ")]
    return above[-1] if above else None


def _as_header(line: str, separator: str, width: int, source: Source) -> str:
    """The line as a header, if it is one that is commented out or whose first column is called #. Otherwise ""."""
    bare = line.lstrip("#% \t")
    for spelling in (separator, _SPACES):  # programs often comment the names with spaces, whatever follows
        names = _split(bare, spelling)
        if len(names) == width and all(names) and has_known_names(names, source):
            return bare if spelling == separator else separator.join(names)
    cells = _split(line, separator)
    return line if separator != _SPACES and len(cells) == width and tidy(cells[0]) == "#" else ""


def _is_data(line: str, separator: str, width: int, numbered: bool) -> bool:
    cells = _split(line, separator)
    if _PLAIN_COMMENT.match(line) or len(cells) != width:
        return False
    # Among numbers, "#3,4" is a row that was commented out, but "#REF!,4" is one with a faulty id.
    return not numbered or _SPREADSHEET_ERROR.fullmatch(tidy(cells[0])) is not None


def _split_all(text: str, separator: str, source: Source) -> pd.DataFrame:
    opening = text.lstrip("\n").split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    width = max(len(_split(line, separator)) for line in opening)
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == _SPACES else separator,
            header=None,
            names=range(width + 1),  # one to spare, for a later line that ends in a separator
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise source.error(_parser_fault(str(error), source)) from error
    return frame


def _parser_fault(message: str, source: Source) -> str:
    if long := re.search(r"in line (\d+), saw (\d+)", message):
        return (
            f"has {long[2]} cells on line {int(long[1]):,}, more than its other lines. Put quotes around any cell "
            "that holds the separator, or remove that line."
        )
    if unclosed := re.search(r"EOF inside string starting at row (\d+)", message):
        return (
            f"has a quotation mark on line {int(unclosed[1]) + 1:,} that is never closed. Correct it, or if quotes "
            f"are part of the text, pass {source.call('quoting=3')}."
        )
    return (
        f"cannot be read as delimited text ({message.strip()}). Read it with {source.call('...')}, and pass the frame."
    )
