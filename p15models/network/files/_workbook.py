"""Excel and OpenDocument workbooks: which sheet is meant, and its cells."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd

from p15models._utils._extras import require
from p15models.network._text import examples, fold
from p15models.network.files._cells import Cells
from p15models.network.files._source import Source
from p15models.network.files._table import table_from_cells

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip (xlsx, xlsb, ods), and the container of xls
_SHEET_NAMES = {
    "edges": {"edges", "edgelist", "ties", "links", "arcs"},
    "nodes": {"nodes", "nodelist", "vertices", "actors", "attributes"},
    "dyads": {"dyads", "pairs"},
}


def is_workbook(source: Source) -> bool:
    """By content alone: many programs give plain text the suffix xls."""
    return source.content.startswith(_SIGNATURES)


def read_workbook(source: Source) -> Any:
    """The only sheet that holds something, or the one that is named for the role."""
    require("python_calamine", "files", "Reading a workbook")
    try:
        sheets = pd.read_excel(
            io.BytesIO(source.content), sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except Exception as error:  # the reader's errors share no class
        raise source.error(
            f"cannot be read as a workbook ({error}). Remove any password, and save it again as xlsx."
        ) from error
    filled = {name: sheet for name, sheet in sheets.items() if sheet.size}
    if not filled:
        raise source.error("has no rows of data. Export it again.")
    named = [name for name in filled if fold(name) in _SHEET_NAMES[source.role]]
    chosen = named or list(filled)
    if len(chosen) > 1:
        raise source.error(
            f"has the sheets {examples(filled)}. Name the right one {source.role!r}, or pass "
            f"{source.call('sheet_name=...', 'pandas.read_excel')}."
        )
    return table_from_cells(Cells(filled[chosen[0]].map(_text), separator=None), source)


def _text(cell: Any) -> str:
    """Python writes a float with enough digits to read the same float back."""
    return "" if pd.isna(cell) else str(cell)
