"""The signs that a frame is not the table that its file holds, and how to read it instead."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools
from p15models.exceptions import DataError
from p15models.network._text import count, examples, fold, show
from p15models.network.objects._frames import (
    NODE_NAMES,
    blank_cells,
    has_pair_names,
    has_row_numbers,
    is_blank,
    is_unnamed,
    names_of,
)

_SEPARATORS = {";": "';'", "\t": "'\\t'", "|": "'|'", ",": "','"}
_NUMBER = re.compile(r"-?\d+(\.\d+)*")
_TITLE_ROWS = 6  # how far below a title the true header is looked for


def without_blank_rows(frame: pd.DataFrame, lacking: Bools, what: str, where: str) -> Bools:
    """The rows to keep, given those that lack an id. Only a wholly blank row may lack one."""
    rows = frame[lacking]
    filled = np.zeros(len(rows), dtype=bool)
    for name, (_, column) in zip(names_of(rows), rows.items()):
        if name != "Unnamed: 0":
            filled |= ~blank_cells(column)
    if not filled.any():
        return ~lacking
    first = examples(rows[filled].iloc[0].dropna().tolist())
    way_out = shift_hint(frame) or (
        "Fill in the ids, or drop rows of units, totals or notes. If an id is spelt like NA, "
        "read the file with keep_default_na=False."
    )
    raise DataError(
        f"{what} has {count(int(filled.sum()), 'row')} with no id in {where}, at positions "
        f"{examples(np.flatnonzero(lacking)[filled])} (the first holds {first}). {way_out}"
    )


def shift_hint(frame: pd.DataFrame) -> str:
    """When rows are longer than the header, pandas moves their first fields into the index."""
    moved = frame.index.names[0] is None and not frame.index.equals(pd.RangeIndex(len(frame)))
    if moved and frame.shape[1] and not is_unnamed(names_of(frame)[-1]) and is_blank(frame.iloc[:, -1]):
        return (
            "The last column is blank, as when each line ends in a separator and the columns shift: "
            "read the file with index_col=False."
        )
    return ""


def header_hint(frame: pd.DataFrame) -> str:
    """Advice for a frame whose id columns could not be found."""
    names = names_of(frame)
    if len(names) == 1 and len(names[0].split()) > 1:
        if frame.index.nlevels > 1 or not has_row_numbers(frame):
            return f"The header {show(names[0])} may be a title: read the file with skiprows=."
        return f"The only column is {show(names[0])}: if spaces separate the fields, read with sep=r'\\s+'."
    numbers = sum(_NUMBER.fullmatch(name) is not None for name in names)
    if 2 * numbers > len(names) and not frame.columns.equals(pd.RangeIndex(len(names))):
        return "The column names look like a row of data: if the file has no header, read it with header=None."
    return ""


def refuse_misread(frame: pd.DataFrame, what: str) -> None:
    """Raise if a frame plainly is not the table that its file holds."""
    names = names_of(frame)
    if not names:
        return
    for sign in (_wrong_encoding, _comment_lines, _wrong_separator, _title_as_header):
        if cause := sign(frame, names):
            raise DataError(f"{what} seems to have been misread: {cause}")


def _wrong_encoding(frame: pd.DataFrame, names: list[str]) -> str | None:
    if names[0].startswith(("\u00ff\u00fe", "\u00fe\u00ff")) or "\x00" in names[0]:
        return f"its first column is named {show(names[0])}. Read the file with encoding='utf-16'."
    return None


def _comment_lines(frame: pd.DataFrame, names: list[str]) -> str | None:
    """SNAP's files begin with lines of "#", and KONECT's with lines of "%"."""
    mark = names[0][:1]
    if mark not in ("#", "%") or not len(frame):
        return None
    first_cell = frame.iloc[0, 0] if has_row_numbers(frame) else frame.index.get_level_values(0)[0]
    # "#" alone may head a column of row numbers, and "% female" an ordinary column.
    second_comment = str(first_cell).startswith(mark)
    whole_line = len(names) == 1 and len(names[0].split()) > 1 and len(str(frame.iloc[-1, 0]).split()) > 1
    spilt_line = names[0] == mark and is_blank(frame.iloc[:, -1]) and not _has_id_names(names)
    if not (second_comment or whole_line or spilt_line):
        return None
    return (
        f"its header {show(' '.join(names))} is a comment. Pass the path of the file itself, or read it with "
        f"comment={mark!r}, with header=None if no line names the columns, and with sep=r'\\s+' if spaces or tabs "
        "separate them."
    )


def _wrong_separator(frame: pd.DataFrame, names: list[str]) -> str | None:
    if names[0].casefold().startswith("sep="):
        return f"its header is the line {show(names[0])}. Read the file with skiprows=1 and that sep=."
    named = [name for name in names if not is_unnamed(name)]
    if len(named) != 1:
        return None
    cells = [str(cell) for cell in frame.iloc[:_TITLE_ROWS, names.index(named[0])].dropna()]
    for separator, spelling in _SEPARATORS.items():
        whole_lines = cells and all(separator in cell for cell in cells)
        if separator in named[0] and (whole_lines or (separator != "," and len(names) == 1)):
            ending = ", and decimal=',' if it has decimal commas." if separator == ";" else "."
            return f"its only column is {show(named[0])}, full of {spelling}. Read the file with sep={spelling}{ending}"
    return None


def _title_as_header(frame: pd.DataFrame, names: list[str]) -> str | None:
    if _has_id_names(names) or frame.index.name is not None:
        return None
    head = frame.iloc[:_TITLE_ROWS]
    if frame.index.names[0] is None and not has_row_numbers(frame):
        head = pd.concat([head.index.to_frame(index=False), head.reset_index(drop=True)], axis=1)
    for row in head.to_numpy(dtype=object):
        cells = [part for cell in row if isinstance(cell, str) for part in re.split("[;\t|]", cell)]
        if len(cells) > 1 and _has_id_names([cell for cell in cells if len(cell) > 1]):
            return _title(names, f"the names {examples(cells)} are in a row below it")
    nameless = [k for k, name in enumerate(names) if k and is_unnamed(name) and not is_blank(frame.iloc[:, k])]
    if nameless and sum(not is_unnamed(name) for name in names) <= 1:
        return _title(names, f"{count(len(nameless), 'column')} with data but no name")
    return None


def _title(names: list[str], evidence: str) -> str:
    return (
        f"its header is {examples(names, 3)}, which looks like a title or a blank line ({evidence}). "
        "Read the file with skiprows= or header= set to pass over the lines above the column names."
    )


def _has_id_names(names: list[str]) -> bool:
    return has_pair_names(names) or any(fold(name) in NODE_NAMES for name in names)
