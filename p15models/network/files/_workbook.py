"""Excel and OpenDocument workbooks: which sheet is meant, and its cells."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

import pandas as pd

from p15models._utils._extras import require
from p15models.network._text import examples, fold
from p15models.network.files._cells import Cells
from p15models.network.files._header import TOP_ROWS, id_positions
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
    """The only sheet that holds something, or the one that is named for the role, or the only one that suits it."""
    require("python_calamine", "files", "Reading a workbook")
    try:
        sheets = pd.read_excel(
            io.BytesIO(source.content), sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except Exception as error:  # the reader's errors share no class
        raise source.error(
            f"cannot be read as a workbook ({error}). Remove any password, and save it again as xlsx."
        ) from error
    grids = {name: sheet.map(_text) for name, sheet in sheets.items() if sheet.size}
    if not grids:
        raise source.error("has no rows of data. Export it again.")
    named = [name for name in grids if fold(name) in _SHEET_NAMES[source.role]]
    chosen = named or [name for name, grid in grids.items() if _may_serve(grid, source)] or list(grids)
    if len(chosen) > 1:
        raise source.error(
            f"has the sheets {examples(chosen)}. Name the right one {source.role!r}, or pass "
            f"{source.call('sheet_name=...', 'pandas.read_excel')}."
        )
    return table_from_cells(Cells(grids[chosen[0]], separator=None), source)


def _may_serve(grid: pd.DataFrame, source: Source) -> bool:
    """False for a sheet of notes, and for one whose header shows that it has another role."""
    top = grid.head(TOP_ROWS).to_numpy().tolist()
    if any(id_positions(row, source) for row in top):
        return True
    other = replace(source, role="edges" if source.role == "nodes" else "nodes", id_names=())
    is_square = grid.shape[1] >= len(grid) - 1 > 1  # a matrix may have "id" in its corner
    if any(id_positions(row, other) for row in top) and not is_square:
        return False
    return (grid != "").any().sum() > 1


def _text(cell: Any) -> str:
    """Python writes a float with enough digits to read the same float back."""
    return "" if pd.isna(cell) else str(cell)
