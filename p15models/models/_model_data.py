"""A model's formula and network, which are learned from each other on first need."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from p15models._utils._typing import Array
from p15models.exceptions import DataError
from p15models.formula._specification import ParsedFormula, Specification
from p15models.network import NetworkData
from p15models.network._text import count
from p15models.pairs._observed import UNKNOWN, Census, Observed
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace

Loader = Callable[[], tuple[ParsedFormula, NetworkData]]

_HASHED_AS_TEXT = 100_000  # up to this many nodes, the ids 7 and "7" hash alike. Beyond it, that would be slow.


class ModelData:
    """What every kind of model knows of its data.

    ``load`` returns the formula and the network. It is called on first need, so that a saved fit opens at once,
    and it is None once the data have been removed.
    """

    def __init__(self, load: Loader | None, runner: Runner, formula: str | None, engine: str) -> None:
        self.load = load
        self.runner = runner
        self.formula = formula
        self.engine = engine

    @cached_property
    def spec(self) -> Specification:
        if self.load is None:
            raise DataError("This needs the network, which remove_data() has removed. Fit the model again.")
        parsed, data = self.load()
        spec = Specification(parsed, data, self.runner)
        self.load = lambda: (spec.parsed, data)
        return spec

    @cached_property
    def known_pairs(self) -> PairSpace:
        """The pairs with at least one known edge."""
        return self.spec.design.space.without(self.spec.data.observed.unknown.keys)

    def removed(self) -> ModelData:
        """The same model without its network."""
        return ModelData(None, Runner(), self.formula, self.engine)

    def notes(self, census: Census) -> list[str]:
        """What a summary says of data that were changed, dropped or unknown."""
        spec = self.spec
        notes = [*spec.original.notes, *spec.notes]
        if spec.original.nodes_from_edges:
            notes.append("The nodes were taken from the edges, so isolates are missing. Pass nodes= to count them.")
        if spec.dropped_nodes or spec.dropped_pairs:
            notes.append(
                f"For missing values, {count(spec.dropped_nodes, 'node')} (in "
                f"{count(spec.pairs_of_dropped_nodes, 'pair')}) and {count(spec.dropped_pairs, 'other pair')} "
                "were dropped."
            )
        if spec.dropped_pairs and (alone := int(np.count_nonzero(spec.design.space.partners == 0))):
            notes.append(f"That leaves {count(alone, 'node')} in no pair.")
        half_known = census.half_absent + census.half_present
        unknown = spec.design.space.n_pairs - self.known_pairs.n_pairs
        if half_known or unknown:
            notes.append(
                f"Unknown edges are summed out: one edge in {count(half_known, 'pair')}, "
                f"and both in {count(unknown, 'pair')}."
            )
        return notes

    def fingerprint(self, space: PairSpace, observed: Observed) -> int:
        """A hash of the nodes, the pairs in use and their edges that does not depend on the order of nodes."""
        node = _hashed_ids(self.spec.data.ids)
        group_members = np.zeros(len(space.group_sizes), np.uint64)
        np.add.at(group_members, np.zeros(space.n, int) if space.groups is None else space.groups, node)
        first, second = space.excluded_pairs
        parts = [_total_hash(group_members), _total_hash(node[first] + node[second])]
        for value in (1, UNKNOWN):
            source, target = observed.ordered(value)
            parts.append(_total_hash(node[source] * np.uint64(3) + node[target]))
        return sum(part * (2 * at + 1) for at, part in enumerate(parts)) % 2**64


def _hashed_ids(ids: pd.Index) -> Array:
    hashed = np.zeros(len(ids), np.uint64)
    for level in range(ids.nlevels):
        labels = ids.get_level_values(level)
        labels = labels.astype(str) if len(ids) <= _HASHED_AS_TEXT else labels
        hashed = hashed * np.uint64(1_000_003) + pd.util.hash_array(labels.to_numpy())
    return hashed


def _total_hash(values: Array) -> int:
    return int(pd.util.hash_array(values).sum())
