"""Trade among 136 countries, from Santos Silva and Tenreyro."""

from __future__ import annotations

import importlib.util
import io

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, FilePath
from p15models.datasets._files import Source, load
from p15models.exceptions import DataError
from p15models.network import Network

URL = "https://personal.lse.ac.uk/tenreyro/regressors.zip"
COUNTRIES = 136
EDGES = 2141
_FLOWS = "Log of Gravity.dta"
_NAMES = "countrycodes.xls"
_SHARE = 0.01  # of a country's trade, from which the paper calls a partner major
_ROUNDING = 1e-4  # the file repeats a country's covariates in single precision
_KEYS = {"s2_ex": "source", "s1_im": "target"}
_NODE_COLUMNS = {"landl_ex": "landlocked", "lypex": "log_gdp", "lyex": "log_gdp_per_capita"}
_DYAD_COLUMNS = {
    "ldist": "log_distance",
    "border": "border",
    "comlang": "language",
    "colony": "colony",
    "comfrt": "agreement",
}


def fetch_trade(path: FilePath | None = None) -> Network:
    """Load the network of major trading partners among 136 countries.

    An edge goes from a country to a partner that accounts for at least 1% of its exports plus imports.

    Parameters
    ----------
    path : str or path, optional
        The published archive, or a folder that holds its files. By default the archive is downloaded
        once, which needs the extra ``p15models[datasets]``, and kept in the user's cache folder or in
        the folder that the environment variable ``P15MODELS_CACHE`` names.

    Returns
    -------
    Network
        The ids are the source's numeric country codes. The node columns are ``landlocked``, ``log_gdp``
        and ``log_gdp_per_capita``, and also the name, ``country``, if pandas has a reader for ``.xls``
        files. The dyad columns are ``log_distance``, ``border``, ``language``, ``colony`` and
        ``agreement``.

    Raises
    ------
    ConnectionError
        If the archive cannot be downloaded.
    DataError
        If the files are missing, or are not the published ones.

    References
    ----------
    Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. *The Review of Economics and
    Statistics*, 88(4), 641-658.

    Examples
    --------
    >>> from p15models import datasets
    >>> datasets.fetch_trade().n_edges  # doctest: +SKIP
    2141
    """
    return load(Source("fetch_trade", URL, [_FLOWS], [_NAMES]), path, _parse)


def _parse(files: dict[str, bytes]) -> Network:
    table = _flows(files[_FLOWS])
    nodes = _countries(table)
    adjacency = _major_partners(table)
    if _NAMES in files and (names := _country_names(files[_NAMES], nodes.index)) is not None:
        nodes.insert(0, "country", names)
    return Network(adjacency, nodes, table[[*_KEYS.values(), *_DYAD_COLUMNS.values()]])


def _countries(table: pd.DataFrame) -> pd.DataFrame:
    by_country = table.groupby("source")[list(_NODE_COLUMNS.values())]
    if ((by_country.max() - by_country.min()) > _ROUNDING).any(axis=None):
        raise DataError(f"{_FLOWS} gives a country different values of its own covariates in different rows.")
    return by_country.first().rename_axis("id")


def _major_partners(table: pd.DataFrame) -> Bools:
    flows = table.pivot(index="source", columns="target", values="trade").fillna(0).to_numpy(dtype=float)
    volume = flows + flows.T
    adjacency = (volume > 0) & (volume >= _SHARE * volume.sum(axis=1, keepdims=True))
    if adjacency.sum() != EDGES:
        raise DataError(f"{_FLOWS} gives {adjacency.sum():,} edges, where the published file gives {EDGES:,}.")
    return adjacency


def _flows(content: bytes) -> pd.DataFrame:
    try:
        table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:  # a damaged file fails in the reader with many types of error
        raise DataError(f"{_FLOWS} is not a Stata file that can be read ({error}).") from error
    columns = _KEYS | {"trade": "trade"} | _NODE_COLUMNS | _DYAD_COLUMNS
    if lacking := [name for name in columns if name not in table or table[name].dtype.kind not in "iuf"]:
        raise DataError(f"{_FLOWS} lacks the numeric columns {', '.join(lacking)}.")
    table = table[list(columns)].rename(columns=columns)
    table = table.astype({name: float if dtype.kind == "f" else np.int64 for name, dtype in table.dtypes.items()})
    codes = set(table["source"])
    complete = (
        len(codes) == COUNTRIES
        and codes == set(table["target"])
        and len(table) == COUNTRIES * (COUNTRIES - 1)
        and not table.duplicated(["source", "target"]).any()
        and not (table["source"] == table["target"]).any()
    )
    if not complete:
        raise DataError(f"{_FLOWS} should have one row for each ordered pair of {COUNTRIES} countries.")
    if not np.isfinite(table.to_numpy(dtype=float)).all() or (table["trade"] < 0).any():
        raise DataError(f"{_FLOWS} has missing values or negative flows.")
    return table


def _country_names(content: bytes, codes: pd.Index) -> pd.Series | None:
    engines = {"python_calamine": "calamine", "xlrd": "xlrd"}
    engine = next((engine for module, engine in engines.items() if importlib.util.find_spec(module)), None)
    if engine is None:
        return None
    try:
        sheet = pd.read_excel(io.BytesIO(content), engine=engine)
        names = sheet.set_index(sheet.columns[0])["country"].str.strip().reindex(codes)
    except ImportError:  # the reader is older than pandas accepts
        return None
    except Exception as error:  # each reader has its own types of error
        raise DataError(f"{_NAMES} is not the published table of country names ({error}).") from error
    if names.isna().any():
        raise DataError(f"{_NAMES} has no name for the country code {names.index[names.isna()][0]}.")
    return names
