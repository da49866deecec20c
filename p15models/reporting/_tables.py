"""Tables and summaries with statsmodels' interface, which render whatever they hold at the time."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from p15models.reporting._markup import (
    Grid,
    csv_label,
    csv_rows,
    csv_text,
    html_table,
    latex_escape,
    latex_tabular,
    text_lines,
)

Format = Callable[[Any], str]

_WIDTH = 78  # that of statsmodels' summaries
# Outside this range, fixed notation would show too few digits or too many.
_SMALLEST_FIXED = 0.001
_LARGEST_FIXED = 1e7


def number(value: float) -> str:
    """At least three significant digits, however small the value."""
    if math.isnan(value):
        return ""
    if value and not _SMALLEST_FIXED <= abs(value) < _LARGEST_FIXED:
        return f"{value:.2e}"
    return f"{value:.5f}" if 0 < abs(value) < 10 * _SMALLEST_FIXED else f"{value:.4f}"


class Table(SimpleTable):
    """Rows of text. ``labels`` lists the columns that hold names, which are set to the left."""

    def __init__(self, rows: Sequence[Sequence[str]], header: Sequence[str] = (), labels: Sequence[int] = (0,)) -> None:
        data = [list(row) for row in rows]
        if header:
            data.insert(0, list(header))
        super().__init__(data)
        if header:
            self[0].datatype = "header"
        self.labels = labels

    def as_text(self, **options: Any) -> str:
        grid = _grid(self)
        rule = "=" * grid.width
        return "\n".join([rule, *text_lines(grid, grid.width), rule])

    def as_csv(self, **options: Any) -> str:
        return csv_text(csv_rows(_grid(self)))

    def as_html(self, **options: Any) -> str:
        return html_table(_grid(self))

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        tabular = latex_tabular(_grid(self))
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular


def _grid(table: SimpleTable) -> Grid:
    """The cells that a table holds now. It may be one of statsmodels' own, which a user has added."""
    rows = [[str(cell.data) for cell in row] for row in table]
    if isinstance(table, Table):
        labels = table.labels
    else:
        rows = [[cell.strip() for cell in row] for row in rows]
        labels = [at for at, cell in enumerate(table[-1]) if cell.datatype == "stub"]
    if rows and table[0].datatype == "header":
        return Grid(rows[0], rows[1:], labels)
    return Grid((), rows, labels)


class Report(Summary):
    """A statsmodels summary whose tables and notes are safe to render."""

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title = title
        self.tables = list(tables)
        self.extra_txt = "\n".join(notes) or None

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    @property
    def _grids(self) -> list[Grid]:
        return [_grid(table) for table in self.tables]

    def __repr__(self) -> str:
        return self.as_text()

    def add_table_params(
        self,
        res: Any,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        alpha: float = 0.05,
        use_t: bool | None = None,
    ) -> None:
        """Add the coefficients of a fit. Its statistic is headed t or z as the fit has it, unless ``use_t`` says."""
        super().add_table_params(res, yname, xname, alpha, res.use_t if use_t is None else use_t)

    def as_text(self) -> str:
        grids = self._grids
        width = max([_WIDTH, *(grid.width for grid in grids)])
        lines = [self.title.center(width).rstrip(), "=" * width]
        for grid in grids:
            lines += [*text_lines(grid, width), "=" * width]
        for at, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{at}] {note}", width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The title, each table and the notes, with an empty line between them."""
        rows = [[csv_label(self.title)]]
        for grid in self._grids:
            rows += [[], *csv_rows(grid)]
        if self._notes:
            rows.append([])
            rows += [[f"[{at}] {note}"] for at, note in enumerate(self._notes, 1)]
        return csv_text(rows)

    def as_html(self) -> str:
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>", *map(html_table, self._grids)]
        if self._notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
            parts.append(f'<ol style="font-size: smaller; max-width: 60em">{items}</ol>')
        # The classes stop Jupyter and MathJax from reading a "$" in a name as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Needs the booktabs package, as statsmodels' tables do."""
        lines = [
            r"\begin{center}",
            r"\small\setlength{\tabcolsep}{3.5pt}",  # to fit the text width of an article
            rf"\textbf{{{latex_escape(self.title)}}}",
        ]
        for grid in self._grids:
            lines += ["", r"\medskip", latex_tabular(grid)]
        lines.append(r"\end{center}")
        if self._notes:
            notes = [rf"\noindent {{[{at}]}} {latex_escape(note)}\par" for at, note in enumerate(self._notes, 1)]
            lines += [r"{\footnotesize", *notes, "}"]
        return "\n".join(lines)

    def _repr_latex_(self) -> None:
        """Notebooks cannot set tabular, so they get HTML."""


class FrameReport(summary2.Summary):
    """A `Report` whose ``tables`` are data frames, as ``summary2`` has them. Users may edit, replace or drop them."""

    def __init__(self, report: Report, frames: Sequence[pd.DataFrame], float_format: str | None = None) -> None:
        """``frames`` hold the values of the report's tables. ``float_format`` is for values that users add."""
        super().__init__()
        self.title = report.title
        self.extra_txt = report._notes
        self.tables = list(frames)
        self.settings: list[dict[str, Any]] = [{} for _ in frames]
        self._float_format = float_format
        # Positions change when users drop a table or a row, so settings are found by frame, and text by value.
        self._settings_of: list[tuple[pd.DataFrame, dict[str, Any]]] = list(zip(self.tables, self.settings))
        self._texts: dict[tuple[Hashable, ...], str] = {}
        for table, frame in zip(report.tables, frames):
            for (label, *values), texts in zip(frame.itertuples(), _grid(table).body):
                for name, value, text in zip(frame.columns, values, texts[-len(values) :]):
                    self._texts[label, name, repr(value)] = text
                    self._texts.setdefault((name, repr(value)), text)

    def add_df(
        self, df: pd.DataFrame, index: bool = True, header: bool = True, float_format: str = "%.4f", align: str = "r"
    ) -> None:
        """Add a data frame, with or without its index and its column names."""
        super().add_df(df, index, header, float_format, align)
        self._settings_of.append((df, self.settings[-1]))

    def _table(self, frame: pd.DataFrame) -> Table:
        found = [own for known, own in self._settings_of if known is frame]
        settings = found[0] if found else {}
        frame = pd.DataFrame(frame)
        header, *rows = frame_table(self._as_text(frame, settings.get("float_format"))).data
        bare = _is_bare(frame)
        levels = frame.index.nlevels
        if settings.get("index", not bare):
            labels = range(levels)
        else:
            header = header[levels:]
            rows = [row[levels:] for row in rows]
            labels = range(0, len(header), 2) if bare else range(0)
        return Table(rows, header if settings.get("header", not bare) else (), labels)

    def _as_text(self, frame: pd.DataFrame, own_format: str | None) -> pd.DataFrame:
        """A value that was in the report keeps its text, such as "fixed" for an error, also in a renamed row."""
        float_format = own_format or self._float_format

        def text(label: Hashable, name: Hashable, value: object) -> str:
            known = self._texts.get((label, name, repr(value)), self._texts.get((name, repr(value))))
            if known is not None and own_format is None:
                return known
            if not isinstance(value, float):
                return str(value)
            return float_format % value if float_format and not math.isnan(value) else number(value)

        rows = [[text(label, *cell) for cell in zip(frame.columns, values)] for label, *values in frame.itertuples()]
        return pd.DataFrame(rows, frame.index, frame.columns, dtype=object)

    def _rendered(self) -> Report:
        tables = [self._table(frame) for frame in self.tables if frame.size]
        return Report(self.title or "", tables, self.extra_txt)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        return self._rendered().as_text()

    def as_csv(self) -> str:
        return self._rendered().as_csv()

    def as_html(self) -> str:
        return self._rendered().as_html()

    def as_latex(self, label: str = "") -> str:
        latex = self._rendered().as_latex()
        return f"{latex}\n\\label{{{label}}}" if label else latex

    def _repr_latex_(self) -> None:
        """Notebooks cannot set tabular, so they get HTML."""


def _is_bare(frame: pd.DataFrame) -> bool:
    """Whether rows and columns are only numbered, as in the list of facts above the coefficients."""
    return frame.columns.dtype.kind == "i" and frame.index.dtype.kind == "i"


def frame_table(
    frame: pd.DataFrame,
    formats: Mapping[Any, Format] | None = None,
    default: Format = number,
    headings: Sequence[str] = (),
) -> Table:
    """A data frame with its index in front, under any ``headings``.

    ``formats`` holds a function for each column that needs its own.
    """
    formats = formats or {}
    levels = frame.index.nlevels

    def text(name: Hashable, value: object) -> str:
        return formats.get(name, default)(value) if isinstance(value, int | float) else str(value)

    rows = []
    for label, values in zip(frame.index, frame.itertuples(index=False)):
        stubs = label if levels > 1 else [label]
        rows.append([*map(str, stubs), *map(text, frame.columns, values)])
    header = list(headings or [""] * levels) + [str(name) for name in frame.columns]
    return Table(rows, header, range(levels))
