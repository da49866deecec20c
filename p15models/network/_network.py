"""The public network class."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from scipy import sparse

from p15models._utils._pickling import seal, unseal
from p15models._utils._typing import DyadsLike, EdgesLike, MatrixLike, NodesLike, PairsLike, TableLike
from p15models.exceptions import DataError
from p15models.network import _saved_form, _views
from p15models.network._data import NetworkData
from p15models.network._options import Options, check_choice, read_options
from p15models.network.building._build import Parts, build, build_from_dyads
from p15models.network.building._nominations import build_from_nominations
from p15models.network.building._split import labelled
from p15models.network.building._stack import build_from_groups, build_from_waves
from p15models.pairs._observed import UNKNOWN

if TYPE_CHECKING:
    import networkx

Meaning = Literal["absent", "present", "unknown", "impossible", "certain"]


class Network:
    """A directed network with its node and pair covariates, checked and joined on ids.

    A network never changes, and shares no memory with the objects that it was made from.

    Parameters
    ----------
    edges : DataFrame, array, sparse matrix, graph, dict or path
        An edge list (a pandas, polars or Arrow table, or a list of pairs), a square matrix whose rows
        send to its columns, a directed networkx or igraph graph, or a dict of each node's alters. A
        matrix without labels follows the order of `nodes`. NaN in a matrix marks an edge as unknown.
    nodes : DataFrame, list of ids or path, optional
        A row for each node, isolates included. The ids are in the index, in a column with a usual
        name such as ``id``, or in the column `node_id`. By default, the nodes that `edges` names.
    dyads : DataFrame, dict or path, optional
        Pair covariates: a frame keyed by two id columns or a two-level index, or a dict of square
        matrices by name. It may cover more nodes than `nodes` has.
    source, target : str, optional
        The id columns of `edges`, and of `dyads` and `unobserved` if they have them. Not needed if
        the columns have usual names or are the only two.
    edge : str, optional
        A column of an edge list, or an edge attribute, that holds 1 for an edge, 0 for none and NaN
        for unknown.
    node_id : str, optional
        The column of `nodes` that holds the ids.
    groups : str, optional
        A column of `nodes`. Only pairs within a group can link, as in classrooms or villages. If
        `edges` has the column too, ids may restart in each group, and nodes are then labelled (group, id).
    waves : str, optional
        A column of an edge list that says when each edge was seen. `nodes` and `dyads` may have it too;
        without it they hold in every wave. A node is present in the waves where it has a row.
    unobserved : list of ids, DataFrame, list of pairs or boolean matrix, optional
        Non-respondents, all of whose outgoing edges are unknown, or ordered pairs whose edge is unknown,
        whatever `edges` says of them. A dict gives them by wave.
    fixed : DataFrame, list of pairs or boolean matrix, optional
        Ordered pairs whose edge is held at its observed value, such as ties that cannot exist. A dict
        gives them by wave.
    dyad_fill : dict or scalar, optional
        The values of pairs that `dyads` leaves out, by column, such as ``{"kin": 0}``.
    dyads_symmetric : bool, optional
        Whether a row of `dyads` stands for both directions. Inferred if the table is complete.
    weights : {"raise", "binarize", "ignore"}
        For values other than 0 and 1: refuse them, take each positive one as an edge, or take every
        row of an edge list as an edge whatever its other columns hold.
    threshold : float, optional
        An edge is present where its weight is at least this.
    recode : dict, optional
        What each value of a matrix or a link column means: "absent", "present", "unknown", or, for a
        fixed edge, "impossible" or "certain". NaN stays unknown, and any other value is an error.
    repeats : {"raise", "merge"}
        For an edge that is listed more than once: refuse it, or count it once.
    self_loops : {"raise", "drop"}
        For an edge from a node to itself: refuse it, or leave it out.
    outside : {"raise", "drop"}
        For an edge with an id that is not in `nodes`: refuse it, or leave it out.
    match : {"auto", "id", "position"}
        Whether the numbered rows of a matrix or graph are the nodes with those numbers as ids, or follow
        the rows of `nodes`. "id" also confirms that the row numbers of `nodes` are its ids. "auto" warns
        where the choice matters.

    Raises
    ------
    DataError
        If the tables do not fit together, or need a choice that was not stated. Covariates are
        checked only when a model uses them.

    See Also
    --------
    Network.from_dyads : From one long table with a 0/1 column.
    Network.from_nominations : From a row for each respondent and a column for each choice.
    Network.from_groups : From a network for each group.
    Network.from_waves : From a network for each wave.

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
        edges: EdgesLike,
        nodes: NodesLike | None = None,
        dyads: DyadsLike | None = None,
        *,
        source: Hashable = None,
        target: Hashable = None,
        edge: Hashable = None,
        node_id: Hashable = None,
        groups: Hashable = None,
        waves: Hashable = None,
        unobserved: PairsLike | MatrixLike | Iterable[Hashable] | None = None,
        fixed: PairsLike | MatrixLike | None = None,
        dyad_fill: Mapping[str, float | str] | float | str | None = None,
        dyads_symmetric: bool | None = None,
        weights: Literal["raise", "binarize", "ignore"] = "raise",
        threshold: float | None = None,
        recode: Mapping[Any, Meaning] | None = None,
        repeats: Literal["raise", "merge"] = "raise",
        self_loops: Literal["raise", "drop"] = "raise",
        outside: Literal["raise", "drop"] = "raise",
        match: Literal["auto", "id", "position"] = "auto",
    ) -> None:
        if isinstance(edges, Network):
            raise DataError("edges is already a Network. To change its tables, start from its .edges and .nodes.")
        options = Options(
            source=source,
            target=target,
            edge=edge,
            node_id=node_id,
            groups=groups,
            waves=waves,
            unobserved=unobserved,
            fixed=fixed,
            dyad_fill=dyad_fill,
            dyads_symmetric=dyads_symmetric,
            weights=weights,
            threshold=threshold,
            recode=recode,
            repeats=repeats,
            self_loops=self_loops,
            outside=outside,
            match=match,
        )
        self._data = NetworkData.from_parts(build(edges, nodes, dyads, options), options)

    @classmethod
    def from_dyads(
        cls,
        frame: TableLike,
        edge: Hashable = "link",
        nodes: NodesLike | None = None,
        *,
        unlisted: Literal["raise", "absent", "unknown"] = "raise",
        **kwargs: Any,
    ) -> Network:
        """Make a network from one long table with a row for each ordered pair.

        Parameters
        ----------
        frame : DataFrame or path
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
        return cls._from_parts(build_from_dyads(frame, nodes, unlisted, options), options)

    @classmethod
    def from_nominations(
        cls,
        table: TableLike,
        ego: Hashable,
        alters: Iterable[Hashable],
        no_choice: Iterable[Hashable] | Hashable = (),
        *,
        nodes: NodesLike | None = None,
        dyads: DyadsLike | None = None,
        **kwargs: Any,
    ) -> Network:
        """Make a network from a survey with a row for each respondent and a column for each choice.

        Parameters
        ----------
        table : DataFrame or path
            The survey. Its other columns become node covariates. A row without choices names nobody;
            list a respondent who skipped the question in ``unobserved=``.
        ego : str
            The column that holds the respondent's id.
        alters : list of str
            The columns that hold the ids of those chosen.
        no_choice : list, optional
            Codes for an empty slot, such as 0 or 99. A blank cell always is one.
        nodes : DataFrame or list of ids, optional
            Everyone who could be chosen. All that a node without a row in `table` sends is unknown.
        dyads : DataFrame or dict, optional
            Pair covariates, as in `Network`.
        **kwargs
            Other keywords of `Network`. ``groups`` and ``waves`` name columns of `table`.

        Returns
        -------
        Network

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> survey = pd.DataFrame(
        ...     {"pupil": [1, 2, 3], "first": [2, 1, 1], "second": [3, 0, 0], "age": [12, 13, 12]}
        ... )
        >>> Network.from_nominations(survey, "pupil", ["first", "second"], no_choice=[0])
        <Network: 3 nodes, 4 edges, 2 mutual pairs; node columns 'age'>
        """
        options = read_options(kwargs)
        return cls._from_parts(build_from_nominations(table, ego, alters, no_choice, nodes, dyads, options), options)

    @classmethod
    def from_groups(
        cls,
        networks: Mapping[Any, EdgesLike | Network] | Sequence[EdgesLike | Network],
        nodes: TableLike | Sequence[TableLike] | None = None,
        dyads: DyadsLike | None = None,
        **kwargs: Any,
    ) -> Network:
        """Make one network of separate ones, such as classrooms. Its nodes are labelled (group, id).

        Parameters
        ----------
        networks : dict or list
            A matrix, graph, edge list or `Network` for each group. A list is numbered from 0.
        nodes : DataFrame, optional
            Node covariates, with a column that holds each node's group. A matrix without labels follows
            the rows of its group. A list or a dict of frames gives one for each network.
        dyads : DataFrame or dict, optional
            Pair covariates: a frame with the column of groups, or ``{name: {group: matrix}}``.
        **kwargs
            Other keywords of `Network`. ``groups`` names the column of groups, by default "group".

        Returns
        -------
        Network

        Examples
        --------
        >>> import numpy as np
        >>> from p15models import Network
        >>> small = np.array([[0, 1, 0], [1, 0, 0], [0, 1, 0]])
        >>> Network.from_groups({"4a": small, "4b": np.eye(4, k=1)})
        <Network: 7 nodes in 2 groups, 6 edges, 1 mutual pair>
        """
        options = read_options(kwargs)
        return cls._from_parts(build_from_groups(_members(networks, "from_groups"), nodes, dyads, options), options)

    @classmethod
    def from_waves(
        cls,
        networks: Mapping[Any, EdgesLike | Network] | Sequence[EdgesLike | Network],
        nodes: NodesLike | Sequence[TableLike] | None = None,
        dyads: DyadsLike | None = None,
        **kwargs: Any,
    ) -> Network:
        """Make one network from observations of the same nodes at several times.

        Parameters
        ----------
        networks : dict or list
            A matrix, graph, edge list or `Network` for each wave. Labels that are numbers or dates are
            ordered by value, and others as given. A list is numbered from 0.
        nodes : DataFrame or list of ids, optional
            Node covariates. With a column of waves, a node is present where it has a row. Without it, the
            covariates hold in every wave, and a node is absent where a labelled matrix or a `Network` lacks
            it. A list or a dict of frames gives one for each wave.
        dyads : DataFrame or dict, optional
            Pair covariates. They hold in every wave, unless the frame has a column of waves or the dict
            is ``{name: {wave: matrix}}``.
        **kwargs
            Other keywords of `Network`. ``waves`` names the column of waves, by default "wave".

        Returns
        -------
        Network

        Examples
        --------
        >>> import numpy as np
        >>> from p15models import Network
        >>> before = np.array([[0, 1, 0], [0, 0, 0], [0, 1, 0]])
        >>> after = np.array([[0, 1, 0], [1, 0, 0], [0, 1, 0]])
        >>> Network.from_waves({2019: before, 2020: after}, ["ana", "bo", "cy"])
        <Network: 3 nodes in 2 waves, 5 edges, 1 mutual pair>
        """
        options = read_options(kwargs)
        return cls._from_parts(build_from_waves(_members(networks, "from_waves"), nodes, dyads, options), options)

    @classmethod
    def _from_parts(cls, parts: Parts, options: Options) -> Network:
        net = cls.__new__(cls)
        net._data = NetworkData.from_parts(parts, options)
        return net

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolates included. A node that is in several waves counts once.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().n_nodes
        18
        """
        return len(self._data.unit_ids)

    @property
    def n_edges(self) -> int:
        """The number of edges that are known to be present, summed over any waves.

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

        With waves, their column comes first.

        Examples
        --------
        >>> from p15models import Network
        >>> Network([(20, 10), (10, 30)]).edges
           source  target
        0      10      30
        1      20      10
        """
        return _views.pair_frame(self._data, *self._data.observed.ordered())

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
        return _views.pair_frame(self._data, *self._data.observed.ordered(UNKNOWN))

    @property
    def fixed(self) -> pd.DataFrame:
        """The ordered pairs whose edge is fixed, as ``source`` and ``target``, with its value in ``edge``.

        Examples
        --------
        >>> from p15models import Network
        >>> Network([(1, 2), (2, 3)], fixed=[(1, 2), (3, 1)]).fixed
           source  target  edge
        0       1       2     1
        1       3       1     0
        """
        return _views.fixed_frame(self._data)

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the node covariates, indexed by id.

        The index has the wave first if there are waves, and the group before the id if ids restart in each.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().nodes.loc["Basil", "group"]
        'Outcasts'
        """
        return _views.node_frame(self._data)

    @property
    def dyads(self) -> pd.DataFrame | None:
        """A copy of the pair covariates, indexed by (source, target), or None if there are none.

        A row that stands for both directions appears in both. Pairs left to ``dyad_fill`` do not appear.
        With waves, the index has the wave first.

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> km = pd.DataFrame({"i": [1, 1, 2], "j": [2, 3, 3], "km": [5, 9, 4]})
        >>> int(Network([(1, 2), (2, 3)], dyads=km).dyads.loc[(3, 1), "km"])
        9
        """
        return _views.dyad_frame(self._data)

    @property
    def groups(self) -> pd.Series | None:
        """The group of each node, indexed like `nodes`, or None without groups.

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import Network
        >>> pupils = pd.DataFrame({"id": [1, 2, 3, 4], "room": ["a", "a", "b", "b"]})
        >>> Network([(1, 2), (4, 3)], pupils, groups="room").groups.tolist()
        ['a', 'a', 'b', 'b']
        """
        return _views.group_series(self._data)

    @property
    def waves(self) -> pd.Index | None:
        """The labels of the waves in order of time, or None without waves.

        Examples
        --------
        >>> from p15models import Network
        >>> Network.from_waves({2020: [(1, 2), (2, 1)], 2019: [(1, 2)]}).waves.tolist()
        [2019, 2020]
        """
        labels = self._data.wave_labels
        return None if labels is None else labels.copy(deep=True)

    @property
    def dyad_census(self) -> pd.Series:
        """The numbers of ``mutual``, ``asymmetric`` and ``null`` pairs.

        If some edges are unobserved, ``half_known`` and ``unknown`` count the pairs with one and with
        two unknown edges. ``fixed`` counts the pairs with both edges fixed, which are in no other count.
        A pair counts once in each wave.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().dyad_census.to_dict()
        {'mutual': 28, 'asymmetric': 32, 'null': 93}
        """
        return _views.census_series(self._data)

    def at_wave(self, wave: Hashable) -> Network:
        """The network in one wave.

        Parameters
        ----------
        wave : label
            One of `waves`.

        Returns
        -------
        Network
            It has no waves, and only the nodes that were present.

        Examples
        --------
        >>> from p15models import Network
        >>> Network.from_waves({2019: [(1, 2)], 2020: [(1, 2), (2, 1)]}).at_wave(2020)
        <Network: 2 nodes, 2 edges, 1 mutual pair>
        """
        return wrap(_views.one_wave(self._data, wave))

    def to_scipy(self) -> sparse.csr_array:
        """The adjacency matrix, with rows and columns in the order of `nodes`.

        With waves, it has a block for each. ``net.at_wave(label).to_scipy()`` gives one of them.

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
        return _views.adjacency(self._data)

    def to_networkx(self) -> networkx.DiGraph:
        """The network as a graph, with the node covariates as attributes.

        Returns
        -------
        networkx.DiGraph
            It has the edges that are known to be present, and no record of unobserved or fixed ones.
            Its nodes are labelled like the index of `nodes`, and so by (wave, id) if there are waves.

        Examples
        --------
        >>> from p15models import datasets
        >>> datasets.load_sampson().to_networkx().nodes["Peter"]["group"]
        'Loyal'
        """
        return _views.digraph(self._data)

    def __repr__(self) -> str:
        return f"<Network: {_views.describe(self._data)}>"

    def __getstate__(self) -> dict[str, Any]:
        return seal(self._data.to_state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._data = NetworkData.from_state(unseal(state, _saved_form.VERSION))


def _members(networks: Any, method: str) -> dict[Any, Any]:
    given = labelled(networks, method)
    return {label: net._data.to_parts() if isinstance(net, Network) else net for label, net in given.items()}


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
