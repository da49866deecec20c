"""Tables with notes, as text, HTML and LaTeX. Every cell is data, and is escaped."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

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
_WIDTH = 78


def latex_escape(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def number(value: float) -> str:
    """At least three significant digits, however small the value."""
    if value != value:
        return ""
    if value and not 0.001 <= abs(value) < 1e7:
        return f"{value:.2e}"
    return f"{value:.5f}" if 0 < abs(value) < 0.01 else f"{value:.4f}"


class Table(SimpleTable):
    """Rows of text. ``labels`` lists the columns that hold names, which are set to the left."""

    def __init__(self, rows: Sequence[Sequence[str]], header: Sequence[str] = (), labels: Sequence[int] = (0,)) -> None:
        self.cells, self.header, self.labels = [list(row) for row in rows], list(header), labels
        super().__init__([self.header] * bool(header) + self.cells)

    @property
    def _columns(self) -> list[tuple[str, ...]]:
        return list(zip(*[self.header] * bool(self.header), *self.cells))

    @property
    def width(self) -> int:
        return sum(max(map(len, column)) + 2 for column in self._columns) - 2

    def lines(self, width: int) -> list[str]:
        widths = [max(map(len, column)) for column in self._columns]
        share, rest = divmod(width - self.width, len(widths))
        widths = [size + share + rest * (at == 0) for at, size in enumerate(widths)]

        def line(row: Sequence[str]) -> str:
            padded = (
                cell.ljust(w) if at in self.labels else cell.rjust(w) for at, (cell, w) in enumerate(zip(row, widths))
            )
            return "  ".join(padded).rstrip()

        return [*([line(self.header), "-" * width] if self.header else []), *map(line, self.cells)]

    def as_text(self, **options: Any) -> str:
        return "\n".join(["=" * self.width, *self.lines(self.width), "=" * self.width])

    def as_html(self, **options: Any) -> str:
        def row(cells: Sequence[str], heading: bool = False) -> str:
            parts = []
            for at, cell in enumerate(cells):
                tag, side = ("th", "left") if at in self.labels else ("th" if heading else "td", "right")
                style = f"text-align: {side}; padding: 0.1em 0.5em; white-space: nowrap"
                parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        head = f"<thead>{row(self.header, True)}</thead>\n" * bool(self.header)
        body = "\n".join(map(row, self.cells))
        style = "border-collapse: collapse; border-top: 1px solid; border-bottom: 1px solid; margin: 0 0 0.8em"
        return f'<table class="simpletable" style="{style}">\n{head}<tbody>\n{body}\n</tbody>\n</table>'

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        def row(cells: Sequence[str]) -> str:
            signed = (
                latex_escape(c) if at in self.labels or c[:1] != "-" else "$-$" + latex_escape(c[1:])
                for at, c in enumerate(cells)
            )
            return " & ".join(signed) + r" \\"

        sides = "".join("l" if at in self.labels else "r" for at in range(len(self._columns)))
        head = [row(self.header), r"\midrule"] if self.header else []
        lines = [
            rf"\begin{{tabular}}{{{sides}}}",
            r"\toprule",
            *head,
            *map(row, self.cells),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class Report(Summary):
    """A statsmodels summary whose tables and notes are safe to render."""

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title, self.tables = title, list(tables)
        self.extra_txt = "\n".join(notes) or None

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        width = max(_WIDTH, *(table.width for table in self.tables))
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self.tables:
            lines += [*table.lines(width), "=" * width]
        for at, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{at}] {note}", width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>", *(table.as_html() for table in self.tables)]
        parts += [f'<ol style="font-size: smaller; max-width: 60em">{notes}</ol>'] * bool(notes)
        # The classes stop Jupyter and MathJax from reading a "$" in a name as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_latex(self) -> str:
        """Needs the booktabs package, as statsmodels' tables do."""
        tables = "\n\n\\medskip\n".join(table.as_latex_tabular(center=False) for table in self.tables)
        notes = "\n".join(rf"\noindent {{[{at}]}} {latex_escape(note)}\par" for at, note in enumerate(self._notes, 1))
        title = latex_escape(self.title)
        size = r"\small\setlength{\tabcolsep}{3.5pt}"  # to fit the text width of an article
        body = f"\\begin{{center}}\n{size}\n\\textbf{{{title}}}\n\n\\medskip\n{tables}\n\\end{{center}}"
        return body + f"\n{{\\footnotesize\n{notes}\n}}" * bool(notes)

    def _repr_latex_(self) -> None:
        """Notebooks cannot set tabular, so they get HTML."""


class FrameReport(summary2.Summary):
    """A `Report` whose ``tables`` are data frames, as ``summary2`` has them."""

    def __init__(self, report: Report, frames: Sequence[pd.DataFrame]) -> None:
        super().__init__()
        self._report = report
        self.title, self.tables = report.title, list(frames)
        self.extra_txt = report.extra_txt.split("\n") if report.extra_txt else []

    def _rendered(self) -> Report:
        added = [frame_table(frame) for frame in self.tables[len(self._report.tables) :]]
        return Report(self.title, [*self._report.tables, *added], self.extra_txt)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        return self._rendered().as_text()

    def as_html(self) -> str:
        return self._rendered().as_html()

    def as_latex(self, label: str = "") -> str:
        return self._rendered().as_latex() + f"\n\\label{{{label}}}" * bool(label)

    def _repr_latex_(self) -> None:
        """Notebooks cannot set tabular, so they get HTML."""


def frame_table(frame: pd.DataFrame, formats: dict[str, Any] | None = None, default: Any = number) -> Table:
    """A data frame with its index in front. ``formats`` holds a function for each column that needs its own."""
    levels, formats = frame.index.nlevels, formats or {}
    rows = []
    for label, values in zip(frame.index, frame.itertuples(index=False)):
        cells = [
            formats.get(name, default)(value) if isinstance(value, int | float) else str(value)
            for name, value in zip(frame.columns, values)
        ]
        rows.append([*map(str, label if levels > 1 else [label]), *cells])
    return Table(rows, [""] * levels + [str(name) for name in frame.columns], range(levels))
