"""The checked network that the rest of the package reads."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network import _saved_form
from p15models.network._build import Parts, build_without_edges
from p15models.network._columns import Columns, clean, unwrap
from p15models.network._dyads import DyadColumn, DyadTable, read_column
from p15models.network._extend import add_dyads, add_groups, add_nodes
from p15models.network._groups import count_pairs
from p15models.network._options import Options, read_options
from p15models.network._text import count, examples, nearest, pair_examples
from p15models.network.readers._frames import read_pairs
from p15models.network.readers._ids import Lookup, read_ids
from p15models.network.readers._nodes import Nodes
from p15models.pairs._observed import Observed

_OBSERVED = ("i", "j", "forward", "backward")


@dataclass(frozen=True, eq=False, repr=False)
class NetworkData:
    """Edges as positions, with the tables aligned to them. What it returns must not be written to."""

    ids: pd.Index
    observed: Observed
    groups: Ints | None
    group_name: str | None
    nodes_from_edges: bool
    notes: tuple[str, ...]
    node_table: Columns
    dyad_tables: tuple[DyadTable, ...]
    pair_names: tuple[Any, Any] = (None, None)  # source= and target=, which later tables may use again
    open_ended: bool = False  # whether a pair without a dyad value has NaN instead of being an error
    _cache: dict[Any, Any] = field(default_factory=dict)  # nothing in it depends on the edges

    @classmethod
    def from_parts(cls, parts: Parts, options: Options) -> NetworkData:
        nodes, observed, dyads, groups, group_name, inferred, notes = parts
        names = [None if name is None else str(name) for name in (options.source, options.target)]
        return cls(
            nodes.ids,
            observed,
            groups,
            group_name,
            inferred,
            notes,
            nodes.columns,
            dyads,
            pair_names=(names[0], names[1]),
            _cache={"lookup": nodes.lookup},
        )

    @classmethod
    def from_tables(cls, nodes: Any, dyads: Any = None, **kwargs: Any) -> NetworkData:
        """A network with no edges. ``nodes`` may be a number n, for the ids 0 to n - 1."""
        options = read_options(kwargs)
        return cls.from_parts(build_without_edges(nodes, dyads, options), options)

    @property
    def n(self) -> int:
        return len(self.ids)

    @property
    def n_pairs(self) -> int:
        """The number of unordered pairs within groups."""
        if "n_pairs" not in self._cache:
            self._cache["n_pairs"] = count_pairs(self.n, self.groups)
        return self._cache["n_pairs"]

    @property
    def node_names(self) -> list[str]:
        names = list(self.node_table.arrays)
        return names if self.ids.name is None or self.ids.name in names else [*names, self.ids.name]

    @property
    def dyad_names(self) -> list[str]:
        return list(dict.fromkeys(name for table in self.dyad_tables for name in table.columns.arrays))

    @property
    def _lookup(self) -> Lookup:
        if "lookup" not in self._cache:
            self._cache["lookup"] = Lookup(read_ids(self.ids))
        return self._cache["lookup"]

    def node_column(self, name: str, labels: bool = False) -> pd.Series:
        """A float64, int64, bool or categorical column. With ``labels``, digits in text are categories."""
        key = ("node", name, labels)
        if key not in self._cache:
            is_id = name == self.ids.name and name not in self.node_table.arrays
            raw = unwrap(self.ids) if is_id else self.node_table.get(name, "nodes")
            self._cache[key] = clean(raw, f"Column {name!r} of nodes", labels)
        return pd.Series(self._cache[key], name=name, copy=True)

    def dyad_column(self, name: str, labels: bool = False) -> DyadColumn:
        """A pair covariate, checked for lacking pairs and contradictions."""
        key = ("dyad", name, labels)
        if key not in self._cache:
            tables = [table for table in self.dyad_tables if name in table.columns.arrays]
            if not tables:
                raise DataError(f"dyads has no column {name!r}. {nearest(name, self.dyad_names)}")
            self._cache[key] = read_column(tables, name, labels, self.ids, self.groups, self.open_ended)
        return self._cache[key]

    def positions(self, ids: Any, what: str) -> Ints:
        """The positions of a user's ids."""
        if not isinstance(ids, pd.Series | pd.Index | np.ndarray):
            ids = [ids] if isinstance(ids, str) or not hasattr(ids, "__iter__") else list(ids)
        column = read_ids(ids)
        if column.blank is not None:
            raise DataError(f"{what} has no id at positions {examples(np.flatnonzero(column.blank))}.")
        return self._lookup.locate([column], what)[0].copy()

    def pair_positions(self, pairs: Any, what: str) -> tuple[Ints, Ints]:
        """The positions of a user's ordered pairs, each of which must be able to link."""
        source, target = self.pair_names
        i, j = self._lookup.locate(read_pairs(pairs, what, source, target, strict=False)[:2], what)
        if (loops := i == j).any():
            raise DataError(
                f"{what} pairs a node with itself in {count(int(loops.sum()), 'row')}: "
                f"{pair_examples(self.ids, i[loops], j[loops])}. The model has no self-loops, so remove them."
            )
        if self.groups is not None and (across := self.groups[i] != self.groups[j]).any():
            raise DataError(
                f"{what} has {count(int(across.sum()), 'pair')} across the groups of {self.group_name!r}: "
                f"{pair_examples(self.ids, i[across], j[across])}. Such pairs cannot link, so remove them."
            )
        return i.copy(), j.copy()

    def with_observed(self, observed: Observed) -> NetworkData:
        """The same tables with other edges."""
        return replace(self, observed=observed, notes=())

    def take(self, keep: Bools) -> NetworkData:
        """The network among the nodes where ``keep`` is true."""
        position = np.cumsum(keep) - 1
        pairs = self.observed.take(keep[self.observed.i] & keep[self.observed.j])
        ids = self.ids[keep]
        return replace(
            self,
            ids=ids,
            observed=Observed(len(ids), position[pairs.i], position[pairs.j], pairs.forward, pairs.backward),
            groups=None if self.groups is None else np.unique(self.groups[keep], return_inverse=True)[1],
            node_table=self.node_table.take(keep),
            dyad_tables=tuple(table.take(keep) for table in self.dyad_tables),
            _cache={},
        )

    def extend(self, nodes: Any = None, dyads: Any = None) -> tuple[NetworkData, Ints]:
        """Add or replace nodes and pair values. Also gives the position of each row of ``nodes``."""
        joined, at, groups = (
            Nodes(self.ids, self._lookup, self.node_table),
            np.zeros(0, np.int64),
            self.groups,
        )
        if nodes is None and dyads is None:
            return self, at
        if nodes is not None:
            joined, at = add_nodes(joined, nodes)
            if groups is not None and self.group_name is not None:
                groups = add_groups(groups, joined, self.group_name)
        extended = replace(
            self,
            ids=joined.ids,
            observed=replace(self.observed, n=len(joined.ids)),
            groups=groups,
            node_table=joined.columns,
            dyad_tables=add_dyads(self.dyad_tables, self.n, dyads, joined, groups, Options(*self.pair_names)),
            open_ended=True,
            _cache={"lookup": joined.lookup},
        )
        return extended, at

    def to_state(self) -> dict[str, Any]:
        """Everything, as builtins and NumPy arrays."""
        return {
            "version": _saved_form.VERSION,
            "ids": _saved_form.save_array(unwrap(self.ids)),
            "id_name": self.ids.name,
            "observed": {name: getattr(self.observed, name).copy() for name in _OBSERVED},
            "groups": _saved_form.copied(self.groups),
            "group_name": self.group_name,
            "nodes_from_edges": bool(self.nodes_from_edges),
            "notes": list(self.notes),
            "nodes": _saved_form.save_columns(self.node_table),
            "dyads": [_saved_form.save_table(table) for table in self.dyad_tables],
            "pair_names": list(self.pair_names),
            "open_ended": self.open_ended,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> NetworkData:
        """The inverse of `to_state`."""
        if state["version"] > _saved_form.VERSION:
            raise DataError(
                f"This network was saved in format version {state['version']}, and this p15models reads "
                f"versions up to {_saved_form.VERSION}. Upgrade p15models to load it."
            )
        ids = pd.Index(_saved_form.load_array(state["ids"]), name=state["id_name"], tupleize_cols=False)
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
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkData.from_state, (self.to_state(),)
