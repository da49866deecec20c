"""The public network class."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._extras import require
from p15models.exceptions import DataError
from p15models.network._build import build, build_from_dyads
from p15models.network._data import NetworkData
from p15models.network._dyads import dyad_frame
from p15models.network._options import Options, check_choice, read_options
from p15models.network._text import count, examples
from p15models.pairs._observed import UNKNOWN


class Network:
    """A directed network with its node and pair covariates, checked and joined on ids.

    A network never changes, and shares no memory with the objects that it was made from.

    Parameters
    ----------
    edges : DataFrame, array, sparse matrix or graph
        An edge list (a pandas or polars frame, or a list of pairs), a square matrix whose rows send
        to its columns, or a directed networkx or igraph graph. A matrix without labels follows the
        order of `nodes`. NaN in a matrix marks an edge as unknown.
    nodes : DataFrame or list of ids, optional
        A row for each node, isolates included. The ids are in the index, in a column with a usual
        name such as ``id``, or in the column `node_id`. By default, the nodes that `edges` names.
    dyads : DataFrame or dict, optional
        Pair covariates: a frame keyed by two id columns or a two-level index, or a dict of square
        matrices by name.
    source, target : str, optional
        The id columns of `edges`, and of `dyads` and `unobserved` if they have them. Not needed if
        the columns have usual names or are the only two.
    edge : str, optional
        A column of an edge list, or an edge attribute, that holds 1 for an edge, 0 for none and NaN
        for unknown.
    node_id : str, optional
        The column of `nodes` that holds the ids.
    groups : str, optional
        A column of `nodes`. Only pairs within a group can link, as in classrooms or villages.
    unobserved : DataFrame, list of pairs or boolean matrix, optional
        Ordered pairs whose edge is unknown, whatever `edges` says of them.
    dyad_fill : dict or scalar, optional
        The values of pairs that `dyads` leaves out, by column, such as ``{"kin": 0}``.
    dyads_symmetric : bool, optional
        Whether a row of `dyads` stands for both directions. Inferred if the table is complete.
    weights : {"raise", "binarize", "ignore"}
        For values other than 0 and 1: refuse them, take each positive one as an edge, or take every
        row of an edge list as an edge whatever its other columns hold.
    repeats : {"raise", "merge"}
        For an edge that is listed more than once: refuse it, or count it once.
    self_loops : {"raise", "drop"}
        For an edge from a node to itself: refuse it, or leave it out.

    Raises
    ------
    DataError
        If the tables do not fit together, or need a choice that was not stated. Covariates are
        checked only when a model uses them.

    See Also
    --------
    Network.from_dyads : From one long table with a 0/1 column.

    Examples
    --------
    >>> import pandas as pd
    >>> from p15models import Network
    >>> edges = pd.DataFrame({"from": ["ana", "bo", "bo"], "to": ["bo", "ana", "cy"]})
    >>> nodes = pd.DataFrame({"id": ["ana", "bo", "cy", "di"], "age": [31, 45, 28, 52]})
    >>> Network(edges, nodes)
    <Network: 4 nodes, 3 edges, 1 mutual pair; node columns 'age'>
    """

    _data: NetworkData

    def __init__(
        self,
        edges: Any,
        nodes: Any = None,
        dyads: Any = None,
        *,
        source: Hashable = None,
        target: Hashable = None,
        edge: Hashable = None,
        node_id: Hashable = None,
        groups: Hashable = None,
        unobserved: Any = None,
        dyad_fill: Any = None,
        dyads_symmetric: bool | None = None,
        weights: Literal["raise", "binarize", "ignore"] = "raise",
        repeats: Literal["raise", "merge"] = "raise",
        self_loops: Literal["raise", "drop"] = "raise",
    ) -> None:
        if isinstance(edges, Network):
            raise DataError("edges is already a Network. To change its tables, start from its .edges and .nodes.")
        options = Options(
            source=source,
            target=target,
            edge=edge,
            node_id=node_id,
            groups=groups,
            unobserved=unobserved,
            dyad_fill=dyad_fill,
            dyads_symmetric=dyads_symmetric,
            weights=weights,
            repeats=repeats,
            self_loops=self_loops,
        )
        self._data = NetworkData.from_parts(build(edges, nodes, dyads, options), options)

    @classmethod
    def from_dyads(
        cls,
        frame: Any,
        edge: Hashable = "link",
        nodes: Any = None,
        *,
        unlisted: Literal["raise", "absent", "unknown"] = "raise",
        **kwargs: Any,
    ) -> Network:
        """Make a network from one long table with a row for each ordered pair.

        Parameters
        ----------
        frame : DataFrame
            Two id columns, the column `edge`, and any pair covariates.
        edge : str
            The column that holds 1 for an edge, 0 for none and NaN for unknown.
        nodes : DataFrame, optional
            Node covariates, as in `Network`.
        unlisted : {"raise", "absent", "unknown"}
            What an ordered pair without a row means.
        **kwargs
            Other keywords of `Network`.

        Returns
        -------
        Network

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> table = pd.DataFrame(
        ...     {"i": [1, 1, 2, 2, 3, 3], "j": [2, 3, 1, 3, 1, 2],
        ...      "link": [1, 0, 1, 1, 0, 0], "km": [5, 9, 5, 4, 9, 4]}
        ... )
        >>> Network.from_dyads(table)
        <Network: 3 nodes, 3 edges, 1 mutual pair; dyad columns 'km'>
        """
        check_choice("unlisted", unlisted, ("raise", "absent", "unknown"))
        if edge is None:
            raise DataError("edge= must name the column of the table that holds 1 for an edge and 0 for none.")
        options = read_options({"edge": edge, **kwargs})
        net = cls.__new__(cls)
        net._data = NetworkData.from_parts(build_from_dyads(frame, nodes, unlisted, options), options)
        return net

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolates included.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().n_nodes
        18
        """
        return self._data.n

    @property
    def n_edges(self) -> int:
        """The number of edges that are known to be present.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().n_edges
        88
        """
        return self._data.observed.census(self._data.n_pairs).edges

    @property
    def edges(self) -> pd.DataFrame:
        """The edges, as the columns ``source`` and ``target``, in the order of the nodes.

        Examples
        --------
        >>> from p15models import Network
        >>> Network([(20, 10), (10, 30)]).edges
           source  target
        0      10      30
        1      20      10
        """
        return self._pairs(1)

    @property
    def unobserved(self) -> pd.DataFrame:
        """The ordered pairs whose edge is unknown, as the columns ``source`` and ``target``.

        Examples
        --------
        >>> from p15models import Network
        >>> Network([(1, 2), (2, 3)], unobserved=[(3, 1)]).unobserved
           source  target
        0       3       1
        """
        return self._pairs(UNKNOWN)

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the node covariates, indexed by id.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().nodes.loc["Basil", "group"]
        'Outcasts'
        """
        return self._data.node_table.frame(self._data.ids.copy(deep=True))

    @property
    def dyads(self) -> pd.DataFrame | None:
        """A copy of the pair covariates, indexed by (source, target), or None if there are none.

        A row that stands for both directions appears in both. Pairs left to ``dyad_fill`` do not appear.

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> km = pd.DataFrame({"i": [1, 1, 2], "j": [2, 3, 3], "km": [5, 9, 4]})
        >>> int(Network([(1, 2), (2, 3)], dyads=km).dyads.loc[(3, 1), "km"])
        9
        """
        return dyad_frame(self._data.dyad_tables, self._data.ids) if self._data.dyad_tables else None

    @property
    def groups(self) -> pd.Series | None:
        """The group of each node, indexed by id, or None if every pair can link.

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> pupils = pd.DataFrame({"id": [1, 2, 3, 4], "room": ["a", "a", "b", "b"]})
        >>> Network([(1, 2), (4, 3)], pupils, groups="room").groups.tolist()
        ['a', 'a', 'b', 'b']
        """
        return None if self._data.group_name is None else self.nodes[self._data.group_name]

    @property
    def dyad_census(self) -> pd.Series:
        """The numbers of ``mutual``, ``asymmetric`` and ``null`` pairs.

        If some edges are unobserved, ``half_known`` and ``unknown`` count the pairs with one and with
        two unknown edges.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().dyad_census.to_dict()
        {'mutual': 28, 'asymmetric': 32, 'null': 93}
        """
        census = self._data.observed.census(self._data.n_pairs)
        counts = {"mutual": census.mutual, "asymmetric": census.asymmetric, "null": census.null}
        half_known = census.half_absent + census.half_present
        if half_known or census.unknown:
            counts |= {"half_known": half_known, "unknown": census.unknown}
        return pd.Series(counts, name="pairs", dtype=np.int64)

    def to_scipy(self) -> sparse.csr_array:
        """The adjacency matrix, with rows and columns in the order of `nodes`.

        Returns
        -------
        scipy.sparse.csr_array
            1.0 where the row sends an edge to the column, and NaN where that is unknown.

        Examples
        --------
        >>> from p15models import Network
        >>> Network([("a", "b"), ("b", "c")]).to_scipy().toarray()
        array([[0., 1., 0.],
               [0., 0., 1.],
               [0., 0., 0.]])
        """
        present, unknown = self._data.observed.ordered(), self._data.observed.ordered(UNKNOWN)
        values = np.repeat([1.0, np.nan], [len(present[0]), len(unknown[0])])
        ends = tuple(np.concatenate(side) for side in zip(present, unknown))
        return sparse.csr_array((values, ends), shape=(self.n_nodes, self.n_nodes))

    def to_networkx(self) -> Any:
        """The network as a graph, with the node covariates as attributes.

        Returns
        -------
        networkx.DiGraph
            It has the edges that are known to be present, and no record of unobserved ones.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().to_networkx().nodes["Peter"]["group"]
        'Loyal'
        """
        graph = require("networkx", "graphs", "Network.to_networkx").DiGraph()
        nodes, edges = self.nodes, self.edges
        records = nodes.to_dict("records") if nodes.shape[1] else [{}] * len(nodes)
        graph.add_nodes_from(zip(nodes.index.tolist(), records))
        graph.add_edges_from(zip(edges["source"].tolist(), edges["target"].tolist()))
        return graph

    def _pairs(self, value: int) -> pd.DataFrame:
        source, target = self._data.observed.ordered(value)
        source, target = np.divmod(np.sort(source * self.n_nodes + target), self.n_nodes)
        return pd.DataFrame({"source": self._data.ids.take(source), "target": self._data.ids.take(target)})

    def __repr__(self) -> str:
        data = self._data
        census = data.observed.census(data.n_pairs)
        sizes = [count(data.n, "node"), count(census.edges, "edge"), count(census.mutual, "mutual pair")]
        if data.groups is not None:
            sizes[0] += f" in {count(int(data.groups.max()) + 1, 'group')}"
        if unknown := census.half_absent + census.half_present + 2 * census.unknown:
            sizes.append(count(unknown, "unobserved edge"))
        tables = {"node": list(data.node_table.arrays), "dyad": data.dyad_names}
        columns = [f"{kind} columns {examples(names, 8)}" for kind, names in tables.items() if names]
        return f"<Network: {'; '.join([', '.join(sizes), *columns])}>"

    def __getstate__(self) -> dict[str, Any]:
        return self._data.to_state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._data = NetworkData.from_state(state)


def data_of(net: Network) -> NetworkData:
    return net._data


def wrap(data: NetworkData) -> Network:
    """The public face of data that are already checked."""
    net = Network.__new__(Network)
    net._data = data
    return net


def as_network(obj: Any, nodes: Any = None, dyads: Any = None, **kwargs: Any) -> Network:
    """Pass a `Network` through, or make one."""
    read_options(kwargs)
    if not isinstance(obj, Network):
        return Network(obj, nodes, dyads, **kwargs)
    if given := [name for name, value in {"nodes": nodes, "dyads": dyads, **kwargs}.items() if value is not None]:
        raise DataError(
            f"{', '.join(f'{name}=' for name in given)} cannot be added to a Network that is already built. "
            "Pass its tables instead, as in Network(net.edges, net.nodes, net.dyads, ...)."
        )
    return obj
