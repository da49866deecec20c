"""Finding the rows that a table of pairs, or of nodes, refers to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._text import count, examples
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._roster import Roster
from p15models.network.nodes._waves import wave_codes

_NOBODY = np.zeros(0, dtype=object)


class Keys(NamedTuple):
    """The columns of a table that say which nodes each of its lines is about."""

    ends: Sequence[Ids]  # one column of ids, or a source and a target
    group: pd.Series | None = None
    wave: pd.Series | None = None

    def group_ids(self, what: str) -> Ids | None:
        if self.group is None:
            return None
        ids = read_ids(self.group)
        if ids.blank is not None:
            raise DataError(
                f"{what} has {count(int(ids.blank.sum()), 'row')} with no group in {self.group.name!r}, at "
                f"positions {examples(np.flatnonzero(ids.blank))}. Give each row its group."
            )
        return ids


class Located(NamedTuple):
    """The nodes of a table's lines."""

    ends: list[Ints]
    lines: Ints | None  # the line that each came from, or None if every line is there once
    outsiders: Array = _NOBODY  # the labels that are not nodes, if their lines were left out


def locate_units(roster: Roster, keys: Keys, what: str, drop: bool = False, also: str = "") -> Located:
    """The units of each line. With ``drop``, lines with other ids are left out instead of refused."""
    group = keys.group_ids(what) if roster.nested else None
    found = roster.find(keys.ends, what, group)
    if all(at.min(initial=0) >= 0 for at in found):
        return Located(found, None)
    outsiders = roster.strays(keys.ends, found, group)
    lines = np.flatnonzero(np.minimum.reduce(found) >= 0)
    if not drop or all(at.max() < 0 for at in found):
        raise roster.not_found(outsiders, what, "" if drop else also)
    return Located([at[lines] for at in found], lines, outsiders)


def locate_rows(roster: Roster, keys: Keys, what: str, drop: bool = False, also: str = "") -> Located:
    """The rows of each line. A line without a wave stands for every wave that has its nodes.

    A line whose node is absent from its wave is left out if ``drop``, and otherwise refused.
    """
    units, lines, outsiders = locate_units(roster, keys, what, drop, also)
    panel = roster.panel
    if panel is None:
        return Located(units, lines, outsiders)
    if keys.wave is None:
        rows, which = panel.spread(*units)
        return Located(rows, which if lines is None else lines[which], outsiders)
    waves = wave_codes(panel.labels, keys.wave, what, drop)
    waves = waves if lines is None else waves[lines]
    rows = [panel.rows(waves, end) for end in units]
    if all(at.min(initial=0) >= 0 for at in rows):
        return Located(rows, lines, outsiders)
    if not drop:
        raise _absent(roster, waves, units, rows, what, also)
    which = np.flatnonzero(np.minimum.reduce(rows) >= 0)
    return Located([at[which] for at in rows], which if lines is None else lines[which], outsiders)


def _absent(roster: Roster, waves: Ints, units: list[Ints], rows: list[Ints], what: str, also: str) -> DataError:
    assert roster.panel is not None
    keys = [waves[at < 0] * roster.n_units + end[at < 0] for end, at in zip(units, rows)]
    waves, absent = np.divmod(np.unique(np.concatenate(keys)), roster.n_units)
    labels = ((roster.panel.labels[wave], roster.unit_ids[unit]) for wave, unit in zip(waves, absent))
    return DataError(
        f"{what} names {count(len(absent), 'node')} in a wave where nodes has no row for it: {examples(labels, 3)}, "
        f"each given as ({roster.wave_name}, id). A node is present in the waves where it has a row. Add those rows "
        f"to nodes, or remove them from {what}. {also}".rstrip()
    )
