"""The checked network that the rest of the package reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network import _saved_form
from p15models.network._columns import Columns, clean
from p15models.network._dyad_column import DyadColumn, read_column
from p15models.network._dyads import DyadTable
from p15models.network._extend import add_dyads, add_groups, add_nodes, carry_fixed
from p15models.network._groups import renumber
from p15models.network._options import Options, read_options
from p15models.network._text import count, examples, nearest, pair_examples
from p15models.network.building._build import Parts, build_without_edges
from p15models.network.building._make_roster import Nodes
from p15models.network.building._observe import OrderedPairs, join_pairs, no_pairs
from p15models.network.nodes._ids import read_ids
from p15models.network.nodes._locate import locate_rows
from p15models.network.nodes._roster import Panel, Roster
from p15models.network.objects._dyad_input import DyadReader
from p15models.network.objects._frames import unwrap
from p15models.network.objects._pairs import read_pairs_for
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import PairSpace

_OBSERVED = ("i", "j", "forward", "backward")


@dataclass(frozen=True, eq=False, repr=False)
class NetworkData:
    """Edges as positions, with the tables aligned to them. What it returns must not be written to.

    A position, or row, is a node in one wave. As built, the rows are sorted by wave and then by node, and `extend`
    adds rows after them. ``ids`` is a MultiIndex if there are waves or if ids restart in each group, with the levels
    (wave, group, id) that apply.
    """

    ids: pd.Index
    observed: Observed
    groups: Ints | None  # the sets of rows that can link: the user's groups in each wave
    group_name: str | None  # None without the user's groups, even if there are waves
    nodes_from_edges: bool
    notes: tuple[str, ...]
    node_table: Columns
    dyad_tables: tuple[DyadTable, ...]
    pair_names: tuple[Any, Any] = (None, None)  # source= and target=, which later tables may use again
    open_ended: bool = False  # whether a pair without a dyad value has NaN instead of being an error
    panel: Panel | None = None
    clusters: Ints | None = None  # the user's group of each row, if there are both waves and groups
    fixed: OrderedPairs = field(default_factory=no_pairs)  # held at their observed value, sorted by (i, j)
    lasting_columns: tuple[str, ...] = ()  # the node columns that were given once for all waves
    rows_as_given: bool = True  # whether the rows are those of the user's table of nodes, in its order
    _cache: dict[Any, Any] = field(default_factory=dict)  # nothing in it depends on the edges

    @classmethod
    def from_parts(cls, parts: Parts, options: Options) -> NetworkData:
        nodes = parts.nodes
        source, target = (None if name is None else str(name) for name in (options.source, options.target))
        return cls(
            ids=nodes.roster.ids,
            observed=parts.observed,
            groups=parts.space.groups,
            group_name=parts.group_name,
            nodes_from_edges=parts.nodes_from_edges,
            notes=parts.notes,
            node_table=nodes.columns,
            dyad_tables=parts.dyads,
            pair_names=(source, target),
            panel=nodes.roster.panel,
            clusters=parts.space.clusters,
            fixed=parts.fixed,
            lasting_columns=nodes.lasting,
            rows_as_given=nodes.given_order is None,
            _cache={"roster": nodes.roster},
        )

    def to_parts(self) -> Parts:
        """The inverse of `from_parts`, for stacking this network with others."""
        return Parts(
            nodes=self._nodes,
            space=self.space(),
            group_name=self.group_name,
            observed=self.observed,
            fixed=self.fixed,
            dyads=self.dyad_tables,
            nodes_from_edges=self.nodes_from_edges,
            notes=self.notes,
        )

    @classmethod
    def from_tables(cls, nodes: Any, dyads: Any = None, **kwargs: Any) -> NetworkData:
        """A network with no edges. ``nodes`` may be a number n, for the ids 0 to n - 1."""
        options = read_options(kwargs)
        return cls.from_parts(build_without_edges(nodes, dyads, options), options)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.ids)

    @property
    def n_pairs(self) -> int:
        """The number of unordered pairs within groups and waves."""
        if "n_pairs" not in self._cache:
            self._cache["n_pairs"] = self.space().n_pairs
        return self._cache["n_pairs"]

    @property
    def waves(self) -> Ints | None:
        """Each row's position in `wave_labels`."""
        return None if self.panel is None else self.panel.waves

    @property
    def units(self) -> Ints | None:
        """Each row's position in `unit_ids`, or None without waves."""
        return None if self.panel is None else self.panel.units

    @property
    def wave_labels(self) -> pd.Index | None:
        return None if self.panel is None else self.panel.labels

    @property
    def wave_name(self) -> str | None:
        """The user's name for the waves, which is not among the node columns."""
        return None if self.panel is None else self.panel.labels.name

    @property
    def cluster_labels(self) -> pd.Index | None:
        """The user's label for each code of ``space().cluster_of``."""
        codes = self.space().cluster_of
        if self.group_name is None or codes is None:
            return None
        first_rows = np.unique(codes, return_index=True)[1]
        return read_ids(self.node_table.arrays[self.group_name][first_rows]).labels(self.group_name)

    @property
    def unit_ids(self) -> pd.Index:
        """Each node once."""
        return self.ids if self.panel is None else self.panel.unit_ids

    @property
    def node_names(self) -> list[str]:
        names = list(self.node_table.arrays)
        id_name = self.ids.names[-1]
        return names if id_name is None or id_name in names else [*names, id_name]

    @property
    def dyad_names(self) -> list[str]:
        return list(dict.fromkeys(name for table in self.dyad_tables for name in table.columns.arrays))

    @property
    def roster(self) -> Roster:
        if "roster" not in self._cache:
            self._cache["roster"] = Roster(self.ids, self.panel)
        return self._cache["roster"]

    @property
    def _nodes(self) -> Nodes:
        return Nodes(self.roster, self.node_table, self.lasting_columns)

    def space(self, excluded: Ints | None = None) -> PairSpace:
        """The pairs that can link, less those whose sorted keys i * n + j, with i < j, are ``excluded``."""
        keys = np.empty(0, np.int64) if excluded is None else excluded
        return PairSpace(self.n, self.groups, keys, self.waves, self.units, self.clusters)

    def earlier(self, k: int = 1) -> Ints:
        """The row of the same node k waves before, or -1 if it has none."""
        return np.full(self.n, -1) if self.panel is None else self.panel.earlier(k)

    def node_column(self, name: str, labels: bool = False) -> pd.Series:
        """A float64, int64, bool or categorical column. With ``labels``, digits in text are categories."""
        key = ("node", name, labels)
        if key not in self._cache:
            is_id = name == self.ids.names[-1] and name not in self.node_table.arrays
            raw = unwrap(self.ids.get_level_values(-1)) if is_id else self.node_table.get(name, "nodes")
            self._cache[key] = clean(raw, f"Column {name!r} of nodes", labels)
        return pd.Series(self._cache[key], name=name, copy=True)

    def dyad_column(self, name: str, labels: bool = False) -> DyadColumn:
        """A pair covariate, checked for lacking pairs and contradictions."""
        key = ("dyad", name, labels)
        if key not in self._cache:
            self._cache[key] = self._read_dyad_column(name, labels, self.open_ended)
        return self._cache[key]

    def _read_dyad_column(self, name: str, labels: bool, open_ended: bool) -> DyadColumn:
        tables = [table.only(name) for table in self.dyad_tables if name in table.columns.arrays]
        if not tables:
            raise DataError(f"dyads has no column {name!r}. {nearest(name, self.dyad_names)}")
        tables = [table.by_row(self.panel, self.groups) for table in tables]
        return read_column(tables, name, labels, self.ids, self.groups, open_ended)

    def positions(self, ids: Any, what: str) -> Ints:
        """The positions in `unit_ids` of a user's ids, which are the rows unless there are waves."""
        if not isinstance(ids, pd.Series | pd.Index | np.ndarray):
            single = isinstance(ids, str) or not hasattr(ids, "__iter__")
            ids = [ids] if single else list(ids)
        column = read_ids(ids)
        if column.blank is not None:
            raise DataError(f"{what} has no id at positions {examples(np.flatnonzero(column.blank))}.")
        return self.roster.locate([column], what)[0].copy()

    def pair_positions(self, pairs: Any, what: str) -> tuple[Ints, Ints]:
        """The rows of a user's ordered pairs, each of which must be able to link.

        A pair without a wave stands for every wave in which its nodes can link, and those come wave by wave.
        """
        keys = read_pairs_for(self.roster, pairs, what, Options(*self.pair_names)).keys
        (i, j), lines, _ = locate_rows(self.roster, keys, what)
        if (loops := i == j).any():
            raise DataError(
                f"{what} pairs a node with itself in {count(int(loops.sum()), 'row')}: "
                f"{pair_examples(self.ids, i[loops], j[loops])}. The model has no self-loops, so remove them."
            )
        within = np.ones(len(i), dtype=bool) if self.groups is None else self.groups[i] == self.groups[j]
        if lines is not None:
            met = np.bincount(lines[within], minlength=len(keys.ends[0])) > 0
            if not met.all():
                sources, targets = (end.labels()[~met] for end in keys.ends)
                raise DataError(
                    f"{what} has {count(len(sources), 'pair')} whose nodes are never in the same wave and group: "
                    f"{examples(zip(sources, targets), 3)}. Such pairs cannot link, so remove them."
                )
        elif not within.all():
            raise DataError(
                f"{what} has {count(int((~within).sum()), 'pair')} across the groups of {self.group_name!r}: "
                f"{pair_examples(self.ids, i[~within], j[~within])}. Such pairs cannot link, so remove them."
            )
        return i[within], j[within]

    def pair_index(self, i: Ints, j: Ints) -> pd.MultiIndex:
        """The labels (source, target) of ordered pairs of rows, after the wave if there are waves."""
        labels = self.roster.labels
        if self.panel is None:
            return pd.MultiIndex([labels, labels], [i, j], names=["source", "target"], verify_integrity=False)
        levels = [self.panel.labels, labels, labels]
        codes = [self.panel.waves[i], self.panel.units[i], self.panel.units[j]]
        return pd.MultiIndex(levels, codes, names=[self.wave_name, "source", "target"], verify_integrity=False)

    def with_observed(self, observed: Observed) -> NetworkData:
        """The same tables with other edges. The fixed pairs are then held at their new values."""
        return replace(self, observed=observed, notes=())

    def with_columns(self, nodes: Mapping[str, Any], dyads: Mapping[str, Any] | None = None) -> NetworkData:
        """The same network with more covariates, which replace any of their names. A node column is by row."""
        given = Columns.copy_of(pd.DataFrame(dict(nodes)))
        tables = DyadReader(self.roster, self.space(), Options()).read(dyads or None)
        new = {*given.arrays, *(name for table in tables for name in table.columns.arrays)}
        old_tables = [replace(table, columns=table.columns.without(new)) for table in self.dyad_tables]
        return replace(
            self,
            node_table=self.node_table.without(new - {self.group_name}).joined(given),
            dyad_tables=(*(table for table in old_tables if table.columns.arrays), *tables),
            lasting_columns=tuple(name for name in self.lasting_columns if name not in new),
            _cache={"roster": self.roster},
        )

    def take(self, keep: Bools) -> NetworkData:
        """The network among the rows where ``keep`` is true. Waves and nodes that then have no row are gone."""
        position = np.cumsum(keep) - 1
        pairs = self.observed.take(keep[self.observed.i] & keep[self.observed.j])
        i, j = self.fixed
        still_fixed = keep[i] & keep[j]
        panel = None if self.panel is None else self.panel.take(keep)
        kept_units = keep if self.panel is None else self.panel.kept_units(keep)
        ids = self.ids[keep] if panel is None else panel.row_labels()
        return replace(
            self,
            ids=ids,
            observed=Observed(len(ids), position[pairs.i], position[pairs.j], pairs.forward, pairs.backward),
            groups=None if self.groups is None else renumber(self.groups[keep]),
            node_table=self.node_table.take(keep),
            dyad_tables=tuple(table.take(kept_units if table.lasting else keep) for table in self.dyad_tables),
            panel=panel,
            clusters=None if self.clusters is None else renumber(self.clusters[keep]),
            fixed=(position[i[still_fixed]], position[j[still_fixed]]),
            _cache={},
        )

    def without_waves(self) -> NetworkData:
        """A network that has one wave, as one that has none."""
        assert self.panel is not None and len(self.panel.labels) == 1
        return replace(
            self,
            ids=self.unit_ids[self.panel.units],
            groups=self.clusters,
            notes=(),
            dyad_tables=tuple(table.by_row(self.panel, self.groups) for table in self.dyad_tables),
            panel=None,
            clusters=None,
            lasting_columns=(),
            _cache={},
        )

    def extend(self, nodes: Any = None, dyads: Any = None) -> tuple[NetworkData, Ints]:
        """Add or replace nodes and pair values. Also gives the rows that ``nodes`` added or replaced.

        ``nodes`` may name the wave after the last. That wave has no edges but the fixed ones that `carry_fixed` keeps.
        """
        at: Ints = np.zeros(0, np.int64)
        if nodes is None and dyads is None:
            return self, at
        data = self
        if nodes is not None:
            joined, at = add_nodes(self._nodes, nodes, self.group_name)
            data = self._with_nodes(joined)
        new = DyadReader(data.roster, data.space(), Options(*self.pair_names)).read(dyads)
        tables = add_dyads(data.dyad_tables, new, data.n, self._is_symmetric)
        return replace(data, dyad_tables=tables, open_ended=True, _cache={"roster": data.roster}), at

    def _with_nodes(self, nodes: Nodes) -> NetworkData:
        roster = nodes.roster
        groups, clusters = add_groups(self.space(), nodes, self.group_name)
        observed = replace(self.observed, n=roster.n)
        fixed = self.fixed
        if self.panel is not None and roster.panel is not None:
            held, present = carry_fixed(self.fixed, self.observed, self.panel, roster.panel, groups)
            i, j = join_pairs(fixed, held)
            fixed = np.divmod(np.sort(i * roster.n + j), roster.n)
            if len(present[0]):
                edges = join_pairs(observed.ordered(), present)
                observed = Observed.from_edges(roster.n, *edges, observed.ordered(UNKNOWN))
        return replace(
            self,
            ids=roster.ids,
            observed=observed,
            groups=groups,
            node_table=nodes.columns,
            dyad_tables=tuple(table if roster.n == self.n else table.listed(self.n) for table in self.dyad_tables),
            panel=roster.panel,
            clusters=clusters,
            fixed=fixed,
            _cache={"roster": roster},
        )

    def _is_symmetric(self, name: str) -> bool:
        """Whether a pair column is the same in both directions, however it was stored."""
        if next(table for table in self.dyad_tables if name in table.columns.arrays).symmetric:
            return True
        try:
            return self._read_dyad_column(name, labels=True, open_ended=True).is_symmetric()
        except DataError:
            return False  # the column is unusable, which matters only if a model asks for it

    def to_state(self) -> dict[str, Any]:
        """Everything, as builtins and NumPy arrays."""
        return {
            "version": _saved_form.VERSION,
            **_saved_form.save_units(self.unit_ids),
            "observed": {name: getattr(self.observed, name).copy() for name in _OBSERVED},
            "groups": _saved_form.copied(self.groups),
            "group_name": self.group_name,
            "nodes_from_edges": bool(self.nodes_from_edges),
            "notes": list(self.notes),
            "nodes": _saved_form.save_columns(self.node_table),
            "dyads": [_saved_form.save_table(table) for table in self.dyad_tables],
            "pair_names": list(self.pair_names),
            "open_ended": self.open_ended,
            "panel": _saved_form.save_panel(self.panel),
            "clusters": _saved_form.copied(self.clusters),
            "fixed": [end.copy() for end in self.fixed],
            "lasting_columns": list(self.lasting_columns),
            "rows_as_given": self.rows_as_given,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> NetworkData:
        """The inverse of `to_state`. Version 1 lacks the keys from "panel" on."""
        if state["version"] > _saved_form.VERSION:
            raise DataError(
                f"This network was saved in format version {state['version']}, and this p15models reads "
                f"versions up to {_saved_form.VERSION}. Upgrade p15models to load it."
            )
        unit_ids = _saved_form.load_units(state)
        panel = _saved_form.load_panel(state.get("panel"), unit_ids)
        ids = unit_ids if panel is None else panel.row_labels()
        i, j = state.get("fixed", no_pairs())
        return cls(
            ids=ids,
            observed=Observed(len(ids), *(state["observed"][name].copy() for name in _OBSERVED)),
            groups=_saved_form.copied(state["groups"]),
            group_name=state["group_name"],
            nodes_from_edges=state["nodes_from_edges"],
            notes=tuple(state["notes"]),
            node_table=_saved_form.load_columns(state["nodes"]),
            dyad_tables=tuple(map(_saved_form.load_table, state["dyads"])),
            pair_names=tuple(state["pair_names"]),
            open_ended=state["open_ended"],
            panel=panel,
            clusters=_saved_form.copied(state.get("clusters")),
            fixed=(i.copy(), j.copy()),
            lasting_columns=tuple(state.get("lasting_columns", ())),
            rows_as_given=state.get("rows_as_given", True),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkData.from_state, (self.to_state(),)
