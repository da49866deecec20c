"""Lazega's lawyers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._typing import FilePath, Ints
from p15models.datasets._files import Source, load
from p15models.exceptions import DataError
from p15models.network import Network

URL = "https://www.stats.ox.ac.uk/~snijders/siena/LazegaLawyers.zip"
LAWYERS = 71
RELATIONS = {"advice": ("ELadv.dat", 892), "friendship": ("ELfriend.dat", 575)}
_MOST_DIGITS = 3  # the largest values are ages
_ATTRIBUTES = "ELattr.dat"
_COLUMNS = ["id", "status", "gender", "office", "tenure", "age", "practice", "school"]
_LABELS = {
    "status": ["partner", "associate"],
    "gender": ["man", "woman"],
    "office": ["Boston", "Hartford", "Providence"],
    "practice": ["litigation", "corporate"],
    "school": ["Harvard or Yale", "UConn", "other"],
}


def fetch_lazega(relation: str = "advice", path: FilePath | None = None) -> Network:
    """Load a network among the 71 lawyers of a New England firm.

    Parameters
    ----------
    relation : {"advice", "friendship"}
        An edge goes from a lawyer to a colleague whom they asked for advice, or named as a friend.
    path : str or path, optional
        The published archive, or a folder that holds its files. By default the archive is downloaded
        once, which needs the extra ``p15models[datasets]``, and kept in the user's cache folder or in
        the folder that the environment variable ``P15MODELS_CACHE`` names.

    Returns
    -------
    Network
        The ids are 1 to 71. The node columns are ``age`` and ``tenure`` in years, and the categorical
        ``status``, ``gender``, ``office``, ``practice`` and ``school``.

    Raises
    ------
    ConnectionError
        If the archive cannot be downloaded.
    DataError
        If the files are missing, or are not the published ones.

    References
    ----------
    Lazega, E. (2001). *The Collegial Phenomenon*. Oxford University Press.

    Examples
    --------
    >>> from p15models import datasets
    >>> datasets.fetch_lazega("advice").n_edges  # doctest: +SKIP
    892
    """
    if relation not in RELATIONS:
        raise DataError(f"relation= must be 'advice' or 'friendship', not {relation!r}.")
    name, n_edges = RELATIONS[relation]

    def parse(files: dict[str, bytes]) -> Network:
        return Network(_adjacency(files[name], name, n_edges), _nodes(files[_ATTRIBUTES]))

    return load(Source("fetch_lazega", URL, [name, _ATTRIBUTES]), path, parse)


def _integers(content: bytes, name: str, width: int) -> Ints:
    cells = content.removeprefix(b"\xef\xbb\xbf").replace(b"\x1a", b"").split()
    if len(cells) != LAWYERS * width or not all(cell.isdigit() and len(cell) <= _MOST_DIGITS for cell in cells):
        raise DataError(f"{name} should hold {LAWYERS} rows of {width} small whole numbers, and does not.")
    return np.array([int(cell) for cell in cells]).reshape(LAWYERS, width)


def _adjacency(content: bytes, name: str, n_edges: int) -> Ints:
    matrix = _integers(content, name, LAWYERS)
    if matrix.max() > 1 or matrix.trace():
        raise DataError(f"{name} should hold only 0 and 1, with 0 on the diagonal.")
    if matrix.sum() != n_edges:
        raise DataError(f"{name} has {matrix.sum()} edges, where the published file has {n_edges}.")
    return matrix


def _nodes(content: bytes) -> pd.DataFrame:
    nodes = pd.DataFrame(_integers(content, _ATTRIBUTES, len(_COLUMNS)), columns=_COLUMNS)
    if nodes["id"].tolist() != list(range(1, LAWYERS + 1)):
        raise DataError(f"{_ATTRIBUTES} should number the lawyers from 1 to {LAWYERS} in its first column.")
    for name, labels in _LABELS.items():
        if not nodes[name].between(1, len(labels)).all():
            raise DataError(f"{_ATTRIBUTES} should code {name} from 1 to {len(labels)}.")
        nodes[name] = pd.Categorical.from_codes(nodes[name] - 1, labels)
    return nodes.set_index("id")
