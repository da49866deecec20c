"""The rows of a network that a model covers, and their values in this wave and in earlier ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.formula._missing_values import Need, NodeGaps
from p15models.formula.expressions._leaves import Column, NodeLeaf
from p15models.network import NetworkData


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of ``history`` where ``keep`` is true. With waves, a row is a node in one wave.

    All masks and all positions called ``at`` refer to ``history``. A row in ``not_sending`` lacks a value that only
    the edges it sends need, so none of those is modelled. ``not_receiving`` is the same for the edges it receives.
    """

    history: NetworkData
    keep: Bools
    not_sending: Bools
    not_receiving: Bools
    tables: dict[Any, Any] = field(default_factory=dict, init=False)  # pair inputs already made for these rows

    @classmethod
    def of(cls, history: NetworkData, keep: Bools) -> Rows:
        nobody = np.zeros(history.n, bool)
        return cls(history, keep, nobody, nobody)

    @cached_property
    def at(self) -> Ints:
        return np.flatnonzero(self.keep)

    @property
    def n(self) -> int:
        return len(self.at)

    @cached_property
    def data(self) -> NetworkData:
        """The network of these rows alone."""
        return self.history if self.keep.all() else self.history.take(self.keep)

    def forget(self) -> None:
        """Free what has been made for these rows, which can be made again."""
        self.tables.clear()
        vars(self).pop("data", None)

    def mask(self, at: Ints) -> Bools:
        mask = np.zeros(self.history.n, bool)
        mask[at] = True
        return mask

    def needed(self, need: Need) -> Ints:
        """The rows that must have a value."""
        if need == "always":
            return self.at
        lacks_one_side = {"sender": self.not_sending, "receiver": self.not_receiving}
        exempt = lacks_one_side.get(need, self.not_sending & self.not_receiving)
        return np.flatnonzero(self.keep & ~exempt)

    def without(self, at: Ints) -> Rows:
        keep = self.keep & ~self.mask(at)
        return Rows(self.history, keep, self.not_sending & keep, self.not_receiving & keep)

    def exempting(self, at: Ints, need: Need) -> Rows:
        """The same rows, of which some no longer need the values of one side or of both."""
        mask = self.mask(at)
        not_sending = self.not_sending if need == "receiver" else self.not_sending | mask
        not_receiving = self.not_receiving if need == "sender" else self.not_receiving | mask
        return Rows(self.history, self.keep, not_sending, not_receiving)

    def alone(self) -> Rows:
        """The same rows in a network that has no others."""
        return Rows(self.data, self.keep[self.at], self.not_sending[self.at], self.not_receiving[self.at])

    def earlier(self, lag: int, what: str, need: Need = "always") -> Ints:
        """The same nodes' rows ``lag`` waves before. Raises `NodeGaps` for nodes that were absent then."""
        at = self.needed(need)
        if not lag:
            return at
        before = self.history.earlier(lag)[at]
        require_present(what, at[before < 0], need)
        return before

    def node_column(self, leaf: NodeLeaf, need: Need) -> pd.Series:
        """A column's values for the rows that need them."""
        at = self.earlier(leaf.lag, leaf.name, need)
        if isinstance(leaf, Column):
            column = self.history.node_column(leaf.column, labels=leaf.labels)
        elif leaf.column == "wave":
            column = _waves(self.history)
        else:
            column = _group_sizes(self.history)
        if not leaf.lag and len(at) == len(column):
            return column
        return column.take(at).reset_index(drop=True)


def require_present(what: str, absent: Ints, need: Need = "always") -> None:
    """Raise `NodeGaps` for rows whose node is not in a wave that ``what`` reads."""
    if len(absent):
        raise NodeGaps(
            what=what,
            at=absent,
            need=need,
            fault="reads an earlier wave, which has no row",
            remedy="If they were there without ties, add their rows to nodes",
        )


def _waves(data: NetworkData) -> pd.Series:
    """Each row's wave: its label if that is a number, and otherwise a category in the order of the waves."""
    labels = data.wave_labels
    assert labels is not None
    if pd.api.types.infer_dtype(np.asarray(labels)) in ("integer", "floating", "mixed-integer-float"):
        return pd.Series(np.array(labels.tolist())[data.waves], name="wave")
    return pd.Series(pd.Categorical.from_codes(data.waves, labels.astype(str), ordered=True), name="wave")


def _group_sizes(data: NetworkData) -> pd.Series:
    groups = np.zeros(data.n, np.intp) if data.groups is None else data.groups
    return pd.Series(np.bincount(groups)[groups], name="group_size")
