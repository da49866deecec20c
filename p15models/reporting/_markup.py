"""Rows of text as plain lines, HTML, LaTeX and CSV. Every cell is data, and is escaped."""

from __future__ import annotations

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "\n": " ",
}
_GAP = "  "
_NUMBER = re.compile(r"[-+]?(?:\d[\d,]*(?:\.\d*)?(?:[eE][-+]?\d+)?|inf)")
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would evaluate a cell that begins with one


class Grid(NamedTuple):
    """``header`` may be empty. ``labels`` lists the columns that hold names, which are set to the left."""

    header: Sequence[str]
    body: Sequence[Sequence[str]]
    labels: Sequence[int]

    @property
    def column_widths(self) -> list[int]:
        rows = [self.header, *self.body] if self.header else self.body
        return [max(map(len, column)) for column in zip(*rows)]

    @property
    def width(self) -> int:
        return sum(size + len(_GAP) for size in self.column_widths) - len(_GAP)


def text_lines(grid: Grid, width: int) -> list[str]:
    """The rows, with the spare room shared among the columns so that they fill ``width``."""
    if not grid.column_widths:
        return []
    share, rest = divmod(width - grid.width, len(grid.column_widths))
    widths = [size + share for size in grid.column_widths]
    widths[0] += rest

    def line(row: Sequence[str]) -> str:
        padded = []
        for at, (cell, size) in enumerate(zip(row, widths)):
            padded.append(cell.ljust(size) if at in grid.labels else cell.rjust(size))
        return _GAP.join(padded).rstrip()

    lines = [line(row) for row in grid.body]
    if grid.header:
        return [line(grid.header), "-" * width, *lines]
    return lines


def html_table(grid: Grid) -> str:
    def row(cells: Sequence[str], value_tag: str) -> str:
        parts = []
        for at, cell in enumerate(cells):
            tag = "th" if at in grid.labels else value_tag
            side = "left" if at in grid.labels else "right"
            style = f"text-align: {side}; padding: 0.1em 0.5em; white-space: nowrap"
            parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    style = "border-collapse: collapse; border-top: 1px solid; border-bottom: 1px solid; margin: 0 0 0.8em"
    lines = [f'<table class="simpletable" style="{style}">']
    if grid.header:
        lines.append(f"<thead>{row(grid.header, 'th')}</thead>")
    lines += ["<tbody>", *(row(cells, "td") for cells in grid.body), "</tbody>", "</table>"]
    return "\n".join(lines)


def latex_escape(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def latex_tabular(grid: Grid) -> str:
    def row(cells: Sequence[str]) -> str:
        escaped = []
        for at, cell in enumerate(cells):
            if at not in grid.labels and cell.startswith("-"):
                escaped.append("$-$" + latex_escape(cell[1:]))
            else:
                escaped.append(latex_escape(cell))
        return " & ".join(escaped) + r" \\"

    sides = "".join("l" if at in grid.labels else "r" for at in range(len(grid.column_widths)))
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    if grid.header:
        lines += [row(grid.header), r"\midrule"]
    lines += [*map(row, grid.body), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def csv_label(text: str) -> str:
    """Text that no spreadsheet takes for a formula: an apostrophe goes before any that it would."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS):
        return "'" + text
    return text


def csv_rows(grid: Grid) -> list[list[str]]:
    """Numbers lose their thousands separators, except the counts in a list of facts, which has no header."""

    def cell(at: int, text: str) -> str:
        if at in grid.labels or not _NUMBER.fullmatch(text):
            return csv_label(text)
        if grid.header or not text.replace(",", "").isdigit():
            return text.replace(",", "")
        return text

    rows = [[cell(at, text) for at, text in enumerate(row)] for row in grid.body]
    if grid.header:
        rows.insert(0, [csv_label(name) for name in grid.header])
    return rows


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    lines = []
    for row in rows:
        buffer = io.StringIO()
        # With its own line end, the writer quotes a cell that holds either of that end's characters.
        csv.writer(buffer).writerow(row)
        lines.append(buffer.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)
