"""From the labels that users write to the rows that models use.

A *unit* is a node, labelled by its id, or by (group, id) where ids restart in each group. A *row* is a unit in
one wave. Without waves, rows and units are the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples
from p15models.network.nodes._ids import Ids, number_in_order, read_ids
from p15models.network.nodes._lookup import Lookup, strays


@dataclass(frozen=True, eq=False)
class Panel:
    """Which unit and which wave each row is."""

    labels: pd.Index  # of the waves, in order of time; its name is the user's column
    steps: Ints  # each wave's place among those first given, so that a lag never jumps over a wave that was cut
    unit_ids: pd.Index
    waves: Ints
    units: Ints

    @cached_property
    def _rows(self) -> Lookup:
        return Lookup(Ids(self.waves * len(self.unit_ids) + self.units))

    def row_labels(self) -> pd.MultiIndex:
        """(wave, id) or (wave, group, id) for each row, held as codes."""
        if isinstance(self.unit_ids, pd.MultiIndex):
            levels = list(self.unit_ids.levels)
            codes = [level[self.units] for level in self.unit_ids.codes]
        else:
            levels = [self.unit_ids]
            codes = [self.units]
        names = [self.labels.name, *self.unit_ids.names]
        return pd.MultiIndex([self.labels, *levels], [self.waves, *codes], names=names, verify_integrity=False)

    def rows(self, waves: Ints | int, units: Ints) -> Ints:
        """The row of each unit in each wave, or -1 where it is absent, or where either is -1."""
        known = (units >= 0) & (waves >= 0)
        keys = np.where(known, waves * len(self.unit_ids) + units, 0)
        return np.where(known, self._rows.find([Ids(keys)], "rows")[0], -1)

    def spread(self, *ends: Ints) -> tuple[list[Ints], Ints]:
        """Units, or pairs of them, in every wave that has them all: their rows, and which of them each is."""
        everyone = np.arange(len(self.unit_ids))
        parts = []
        for wave in range(len(self.labels)):
            row_of = np.append(self.rows(wave, everyone), -1)
            rows = [row_of[end] for end in ends]
            which = np.flatnonzero(np.minimum.reduce(rows) >= 0)
            parts.append([*(end[which] for end in rows), which])
        *rows, which = (np.concatenate(side) for side in zip(*parts))
        return rows, which

    def earlier(self, k: int) -> Ints:
        wave_before = pd.Index(self.steps).get_indexer(self.steps - k)
        return self.rows(wave_before[self.waves], self.units)

    def kept_units(self, keep: Bools) -> Bools:
        return np.bincount(self.units[keep], minlength=len(self.unit_ids)) > 0

    def take(self, keep: Bools) -> Panel:
        """Some rows, without the waves and units that then have none."""
        kept_waves = np.bincount(self.waves[keep], minlength=len(self.labels)) > 0
        kept_units = self.kept_units(keep)
        return Panel(
            labels=self.labels[kept_waves],
            steps=self.steps[kept_waves],
            unit_ids=self.unit_ids[kept_units],
            waves=(np.cumsum(kept_waves) - 1)[self.waves[keep]],
            units=(np.cumsum(kept_units) - 1)[self.units[keep]],
        )


class Roster:
    """Finds units by their labels."""

    def __init__(self, ids: pd.Index, panel: Panel | None = None, lookup: Lookup | None = None) -> None:
        self.ids = ids
        self.panel = panel
        self.unit_ids = ids if panel is None else panel.unit_ids
        self._given_lookup = lookup

    @classmethod
    def of_panel(cls, panel: Panel, lookup: Lookup | None = None) -> Roster:
        return cls(panel.row_labels(), panel, lookup)

    @property
    def n(self) -> int:
        return len(self.ids)

    @property
    def n_units(self) -> int:
        return len(self.unit_ids)

    @property
    def nested(self) -> bool:
        """Whether units are labelled (group, id)."""
        return isinstance(self.unit_ids, pd.MultiIndex)

    @property
    def wave_name(self) -> str | None:
        return None if self.panel is None else self.panel.labels.name

    @property
    def group_name(self) -> str | None:
        """The column of groups, if ids restart in each."""
        return self.unit_ids.names[0] if self.nested else None

    @cached_property
    def labels(self) -> pd.Index:
        """A label for each unit in one level, with tuples where ids restart in each group."""
        return self.unit_ids.to_flat_index()

    @cached_property
    def lookup(self) -> Lookup:
        """Finds an id among the units, or, if they are nested, among the distinct ids."""
        if self._given_lookup is not None:
            return self._given_lookup
        return Lookup(read_ids(self.unit_ids.levels[1] if self.nested else self.unit_ids))

    @cached_property
    def _groups(self) -> Lookup:
        return Lookup(read_ids(self.unit_ids.levels[0]))

    @cached_property
    def _by_codes(self) -> Lookup:
        groups, ids = self.unit_ids.codes
        return Lookup(Ids(groups.astype(np.int64) * len(self.lookup.keys) + ids))

    def find(self, columns: Sequence[Ids], what: str, group: Ids | None = None) -> list[Ints]:
        """The unit in each column's rows, or -1. ``group`` says whose ids they are, if ids restart."""
        if not self.nested:
            return self.lookup.find(columns, what)
        return [self._find_nested(column, what, group) for column in columns]

    def locate(self, columns: Sequence[Ids], what: str, group: Ids | None = None) -> list[Ints]:
        """The unit in each column's rows. An id that is not a node is an error."""
        found = self.find(columns, what, group)
        if any(at.min(initial=0) < 0 for at in found):
            raise self.not_found(self.strays(columns, found, group), what)
        return found

    def strays(self, columns: Sequence[Ids], found: Sequence[Ints], group: Ids | None = None) -> Array:
        """The distinct labels that were not found."""
        if not self.nested or group is None or columns[0].halves() is not None:
            return strays(columns, found)
        groups = group.labels()
        parts = [pd.MultiIndex.from_arrays([groups[at < 0], ids.labels()[at < 0]]) for ids, at in zip(columns, found)]
        return parts[0].append(parts[1:]).unique().to_numpy()

    def not_found(self, unknown: Array, what: str, also: str = "") -> DataError:
        if not self.nested:
            return self.lookup.not_found(unknown, what, also)
        return DataError(
            f"{what} has {count(len(unknown), 'id')} not found in nodes: {examples(unknown)}, each given as "
            f"({self.group_name}, id). Correct them, add them to nodes, or remove their rows. {also}".rstrip()
        )

    def _find_nested(self, column: Ids, what: str, group: Ids | None) -> Ints:
        if not len(column):
            return np.zeros(0, dtype=np.int64)
        if (halves := column.halves()) is not None:
            group, column = halves
        if group is None:
            raise DataError(
                f"Ids restart in each {self.group_name!r}, so {what} must say which group each id is in. Give it "
                f"the column {self.group_name!r}, or write each node as a tuple such as {examples(self.labels[:1])}."
            )
        (groups,) = self._groups.find([group], what)
        (ids,) = self.lookup.find([column], what)
        known = (groups >= 0) & (ids >= 0)
        keys = np.where(known, groups * len(self.lookup.keys) + ids, 0)
        return np.where(known, self._by_codes.find([Ids(keys)], what)[0], -1)


def number_units(ids: Ids, name: str | None, group: Ids | None, group_name: str | None) -> tuple[Ints, pd.Index]:
    """The unit of each row, in order of appearance, and the units' labels. With ``group``, ids restart."""
    id_codes, first_ids = ids.numbered()
    id_labels = ids.take(first_ids).labels(name)
    if group is None:
        return id_codes, id_labels
    group_codes, first_groups = group.numbered()
    units, first = number_in_order(group_codes * len(first_ids) + id_codes)
    levels = [group.take(first_groups).labels(), id_labels]
    codes = [group_codes[first], id_codes[first]]
    return units, pd.MultiIndex(levels, codes, names=[group_name, name], verify_integrity=False)
