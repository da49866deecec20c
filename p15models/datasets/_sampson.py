"""Sampson's monks, which ship with the package."""

from importlib import resources

import numpy as np
import pandas as pd

from p15models.exceptions import DataError
from p15models.network import Network


def load_sampson(waves: bool = False) -> Network:
    """Load who liked whom among the 18 novices of Sampson's monastery study.

    An edge means that a monk named the other among those he liked most, in at least one of three
    rounds of interviews.

    Parameters
    ----------
    waves : bool
        Whether to keep the three interviews apart, as the waves 1, 2 and 3. In each, a monk named about three others.

    Returns
    -------
    Network
        The ids are the monks' names. The node column ``group`` is the faction in which Sampson placed
        each monk (Loyal, Outcasts or Turks), and ``cloisterville`` says whether he had attended the
        minor seminary of that name.

    References
    ----------
    Sampson, S. F. (1968). *A Novitiate in a Period of Change: An Experimental and Case Study of Social
    Relationships*. PhD thesis, Cornell University.

    Examples
    --------
    >>> from p15models import datasets
    >>> datasets.load_sampson()
    <Network: 18 nodes, 88 edges, 28 mutual pairs; node columns 'group', 'cloisterville'>
    >>> datasets.load_sampson(waves=True).edges.groupby("wave").size().to_dict()
    {1: 55, 2: 57, 3: 56}
    """
    if not isinstance(waves, bool | np.bool_):
        raise DataError(
            f"waves= must be True or False, not {waves!r}. For one interview, use .at_wave() on the result."
        )
    if waves:
        return Network(_read("sampson_interviews.csv"), _read("sampson_monks.csv"), node_id="name", waves="wave")
    return Network(_read("sampson_liking.csv"), _read("sampson_monks.csv"), node_id="name")


def _read(name: str) -> pd.DataFrame:
    with (resources.files("p15models.datasets") / "data" / name).open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#")
