"""A network's contents in the forms that users see."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._extras import require
from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._data import NetworkData
from p15models.network._dyads import as_given
from p15models.network._text import count, examples, show
from p15models.network.nodes._waves import find_waves
from p15models.pairs._observed import UNKNOWN

_SHOWN_COLUMNS = 8


def pair_frame(data: NetworkData, i: Ints, j: Ints) -> pd.DataFrame:
    """The columns source and target, after the wave if there are waves, in the order of the nodes."""
    return data.pair_index(*np.divmod(np.sort(i * data.n + j), data.n)).to_frame(index=False, allow_duplicates=True)


def fixed_frame(data: NetworkData) -> pd.DataFrame:
    return pair_frame(data, *data.fixed).assign(edge=data.observed.edges_at(*data.fixed)[0].astype(np.int64))


def node_frame(data: NetworkData) -> pd.DataFrame:
    """Where ids restart, the group is a level of the index instead of a column."""
    return data.node_table.without([data.roster.group_name]).frame(data.ids.copy(deep=True))


def group_series(data: NetworkData) -> pd.Series | None:
    if data.group_name is None:
        return None
    column = Columns({data.group_name: data.node_table.arrays[data.group_name]})
    return column.frame(data.ids.copy(deep=True))[data.group_name]


def dyad_frame(data: NetworkData) -> pd.DataFrame | None:
    if not data.dyad_tables:
        return None
    keys, columns = as_given([table.by_row(data.panel, data.groups) for table in data.dyad_tables], data.n)
    return columns.frame(data.pair_index(*np.divmod(keys, data.n)).copy(deep=True))


def census_series(data: NetworkData) -> pd.Series:
    census = data.observed.census(data.n_pairs)
    counts = {"mutual": census.mutual, "asymmetric": census.asymmetric, "null": census.null}
    half_known = census.half_absent + census.half_present
    if half_known or census.unknown:
        counts |= {"half_known": half_known, "unknown": census.unknown}
    i, j = data.fixed
    both_fixed = (i < j) & np.isin(j * data.n + i, i * data.n + j)
    if both_fixed.any():
        forward, backward = data.observed.edges_at(i[both_fixed], j[both_fixed])
        for name, number in zip(("null", "asymmetric", "mutual"), np.bincount(forward + backward, minlength=3)):
            counts[name] -= number
        counts["fixed"] = int(both_fixed.sum())
    return pd.Series(counts, name="pairs", dtype=np.int64)


def one_wave(data: NetworkData, wave: Any) -> NetworkData:
    """The network in one wave, as a network without waves."""
    if data.panel is None:
        raise DataError(f"The network has no waves, so it has no wave {show(wave)}.")
    (code,) = find_waves(data.panel.labels, pd.Index([wave], tupleize_cols=False), "wave")
    if code < 0:
        raise DataError(f"The network has no wave {show(wave)}. Its waves are {examples(data.panel.labels, 12)}.")
    return data.take(data.panel.waves == code).without_waves()


def adjacency(data: NetworkData) -> sparse.csr_array:
    present = data.observed.ordered()
    unknown = data.observed.ordered(UNKNOWN)
    values = np.repeat([1.0, np.nan], [len(present[0]), len(unknown[0])])
    ends = tuple(np.concatenate(side) for side in zip(present, unknown))
    return sparse.csr_array((values, ends), shape=(data.n, data.n))


def digraph(data: NetworkData) -> Any:
    graph = require("networkx", "graphs", "Network.to_networkx").DiGraph()
    labels = data.ids.tolist()
    nodes = data.node_table.frame(pd.RangeIndex(data.n))
    records = nodes.to_dict("records") if nodes.shape[1] else [{} for _ in labels]
    graph.add_nodes_from(zip(labels, records))
    i, j = data.observed.ordered()
    order = np.argsort(i * data.n + j)
    graph.add_edges_from((labels[a], labels[b]) for a, b in zip(i[order].tolist(), j[order].tolist()))
    return graph


def describe(data: NetworkData) -> str:
    census = data.observed.census(data.n_pairs)
    nodes = count(len(data.unit_ids), "node")
    splits = []
    if (clusters := data.space().cluster_of) is not None:
        splits.append(count(int(clusters.max()) + 1, "group"))
    if data.wave_labels is not None:
        splits.append(count(len(data.wave_labels), "wave"))
    if splits:
        nodes += f" in {' and '.join(splits)}"
    sizes = [nodes, count(census.edges, "edge"), count(census.mutual, "mutual pair")]
    if unknown := census.half_absent + census.half_present + 2 * census.unknown:
        sizes.append(count(unknown, "unobserved edge"))
    if fixed := len(data.fixed[0]):
        sizes.append(count(fixed, "fixed edge"))
    node_columns = [name for name in data.node_table.arrays if name != data.roster.group_name]
    tables = {"node": node_columns, "dyad": data.dyad_names}
    columns = [f"{kind} columns {examples(names, _SHOWN_COLUMNS)}" for kind, names in tables.items() if names]
    return "; ".join([", ".join(sizes), *columns])
