"""Which format a file has, judged by its content before its name, and the reader for it."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from p15models._utils._extras import require
from p15models._utils._typing import FilePath
from p15models.exceptions import DataError
from p15models.network._text import show
from p15models.network.files._delimited import read_delimited
from p15models.network.files._graph_files import graph_format, read_graph
from p15models.network.files._source import Role, Source, unpack
from p15models.network.files._table import table_from_cells
from p15models.network.files._workbook import is_workbook, read_workbook

# The keywords of `Network` that name a column, which shows where a table's header is.
_COLUMN_KEYWORDS = {
    "edges": ("source", "target", "edge", "waves", "groups"),
    "dyads": ("source", "target", "edge", "waves", "groups"),
    "nodes": ("node_id", "waves", "groups"),
}
_NO_PICKLES = "Pickles can run code, so they are never opened from a path: load it yourself, and pass the result."
_FROM_R = "Export it from R with write.csv."
# Formats that would otherwise pass for text with a title, or fail obscurely: (opening, suffixes, name, way out).
_FOREIGN = [
    (r"%%MatrixMarket", (".mtx",), "a Matrix Market file", "Pass scipy.io.mmread(path)."),
    (r"dl[\s,]+n\w*\s*=", (".dl", ".##h", ".##d"), "a UCINET file", "Export it as CSV or in Pajek's format."),
    (r"\*node data|\*tie data", (".vna",), "a NetDraw file", "Export it as CSV or in Pajek's format."),
    (r"nodedef>", (".gdf",), "a GUESS file", "Export it as GraphML or GEXF."),
    (r"(strict\s+)?digraph\b[^\n]*\s*\{", (".gv",), "a Graphviz file", "Pass networkx.nx_pydot.read_dot(path)."),
    (r'\{\s*"|\[\s*[\[{]', (".json", ".jsonl"), "JSON", "Pass pandas.read_json(path) or networkx.node_link_graph."),
    (r"<!doctype html|<html|<table", (".html", ".htm"), "a web page", "Save the table in it as CSV."),
    (r"\{\\rtf|%PDF", (".docx", ".doc"), "a document", "Save the table in it as CSV."),
    (r"\$FL[23]", (".sav", ".zsav"), "an SPSS file", "Pass pandas.read_spss(path)."),
    (r"ARROW1", (".feather", ".arrow"), "an Arrow file", "Pass pandas.read_feather(path)."),
    (r"RD[XA]\d", (".rds", ".rda", ".rdata"), "an R data file", _FROM_R),
    (r"MATLAB \d", (".mat5",), "a MATLAB file", "Pass one of the matrices of scipy.io.loadmat(path)."),
    (r".NUMPY", (".npy", ".npz"), "a NumPy file", "Pass numpy.load(path)."),
    (r"(?!)", (".sas7bdat", ".xpt"), "a SAS file", "Pass pandas.read_sas(path)."),
    (r"(?!)", (".pickle", ".pkl", ".gpickle"), "a pickle", _NO_PICKLES),
    (r"version https://git-lfs", (), "a Git LFS pointer, not the data", "Fetch the data with git lfs pull."),
]


def is_path(value: object) -> TypeGuard[FilePath]:
    return isinstance(value, str | os.PathLike)


def read_path(path: FilePath, role: Role, options: object = None) -> Any:
    """Read a file as a DataFrame, an unlabelled square array or a directed networkx graph.

    ``options`` holds the keywords of `Network`, if there are any. The columns that they name mark the header.
    """
    source = _open(os.fsdecode(path), role, options)
    if source.content.startswith(b"PAR1") or source.suffix in (".parquet", ".pq"):
        return _read_parquet(source)
    if source.content.startswith(b"<stata_dta>") or source.suffix == ".dta":
        return _read_stata(source)
    _refuse_foreign_format(source)
    if is_workbook(source):
        return read_workbook(source)
    if (name := graph_format(source)) is not None:
        return read_graph(source, name)
    return table_from_cells(read_delimited(source), source)


def _open(text: str, role: Role, options: object) -> Source:
    if re.match(r"[a-z][a-z0-9]+://", text):
        raise DataError(f"{role} is the address {show(text)}. Only local files are read: download it first.")
    if "\n" in text or "\x00" in text:
        raise DataError(
            f"{role} is taken as a path, but holds several lines. Pass pandas.read_csv(io.StringIO(text)) for a "
            "table that is in a string."
        )
    path = Path(os.path.expanduser(text))
    content, suffix = unpack(path, role)
    keywords = [getattr(options, keyword, None) for keyword in _COLUMN_KEYWORDS[role]]
    names = tuple(name for name in keywords if isinstance(name, str))
    id_keywords = keywords[: 1 if role == "nodes" else 2]
    id_names = tuple(name for name in id_keywords if isinstance(name, str))
    by_position = isinstance(id_keywords[0], int | np.integer)
    node_id = getattr(options, "node_id", None)
    source = Source(path, role, content, suffix, names, id_names, by_position, node_id)
    if not content or content.isspace():
        raise source.error("is empty. Export it again.")
    return source


def _refuse_foreign_format(source: Source) -> None:
    opening = source.opening()
    for pattern, suffixes, name, way_out in _FOREIGN:
        if source.suffix in suffixes or re.match(pattern, opening, re.IGNORECASE):
            raise source.error(f"is {name}, which is not read from a path. {way_out}")


def _read_parquet(source: Source) -> pd.DataFrame:
    arrow = require("pyarrow", "files", "Reading a Parquet file")
    try:
        return pd.read_parquet(io.BytesIO(source.content), engine="pyarrow")
    except (arrow.ArrowException, OSError) as error:
        raise source.error(f"cannot be read as Parquet ({error}). Copy or export it again.") from error


def _read_stata(source: Source) -> pd.DataFrame:
    """Value labels become categories, since Stata's encode gives one name different codes in different columns."""
    try:
        frame = pd.read_stata(io.BytesIO(source.content))
        labelled = [name for name in frame if name in source.names and frame[name].dtype == "category"]
        if source.role != "nodes" and labelled:
            codes = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False, columns=labelled)
            for name in set(labelled) - set(source.id_names):
                if codes[name].dropna().isin((0, 1)).all():  # a column of links, whatever its labels
                    frame[name] = codes[name]
    except Exception as error:  # a damaged file fails in the reader with many types of error
        raise source.error(
            f"cannot be read as a Stata file ({' '.join(str(error).split())[:200]}). Export it again, or if its "
            f"value labels are at fault, pass {source.call('convert_categoricals=False', 'pandas.read_stata')}."
        ) from error
    return frame
