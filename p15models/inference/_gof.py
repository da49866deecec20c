"""Goodness of fit: the same statistics for the observed and for simulated networks, and their comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats, Ints
from p15models.inference._network_statistics import STATISTICS, distributions, padded
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import PairSpace

CHANGES = ("ties formed", "ties kept", "ties dropped")
_HELD = -1  # in place of a count of changes that the model holds fixed
# For each half of a model of change: the network that it explains, and which of the `CHANGES` it holds fixed.
_HALVES = {
    "formation": ("the ties of a wave or of the one before", [False, True, True]),
    "persistence": ("the ties of both a wave and the one before", [True, False, False]),
}

_LONG = 64  # a longer distribution is counted in bins that double
_FIRST_BIN = 32  # where those start in a table
_ALL_SOURCES = 500  # up to this many nodes, distances are measured from all of them
_SOURCES = 100


class Past(NamedTuple):
    """The edges of all waves, and for each modelled row the row of the same node a wave earlier, or -1."""

    observed: Observed
    earlier: Ints
    transition: str | None = None


class FitCheck:
    """Measures networks on some pairs. A measurement holds, wave by wave, the `STATISTICS` and with waves `CHANGES`."""

    def __init__(self, space: PairSpace, rng: np.random.Generator, past: Past | None = None) -> None:
        self._space = space
        self._past = past
        wave_of = np.zeros(space.n, np.intp) if space.waves is None else space.waves
        self.waves = np.unique(wave_of)
        self._in_wave = [wave_of == wave for wave in self.waves]
        self._sources = [_choose_sources(int(rows.sum()), rng) for rows in self._in_wave]

    @property
    def notes(self) -> list[str]:
        notes = ["Shared partners count the two-paths i -> k -> j beside each edge i -> j."]
        if any(len(sources) < rows.sum() for sources, rows in zip(self._sources, self._in_wave)):
            notes.append(f"Distances are measured from {_SOURCES} sampled nodes.")
        if self._past is not None:
            notes.append("Each wave is drawn given the observed waves before it, and ties are counted against them.")
        if self._past is not None and self._past.transition is not None:
            half = self._past.transition
            notes.append(f"Degrees, shared partners and distances are those that {half} explains: {_HALVES[half][0]}.")
        return notes

    def measure(self, observed: Observed) -> list[Ints]:
        space = self._space
        group_size = np.full(space.n, space.n) if space.groups is None else space.group_sizes[space.groups]
        measurement = []
        for rows, sources in zip(self._in_wave, self._sources):
            measurement += distributions(_among(observed, rows), sources, int(group_size[rows][sources].sum()))
            if self._past is not None:
                measurement.append(_changes(observed, rows, self._past, space))
        return measurement


def compare(
    observed: Sequence[Ints],
    simulated: Sequence[Sequence[Ints]],
    alpha: float,
    waves: Sequence[object] | None = None,
    first_bin: int = _FIRST_BIN,
) -> pd.DataFrame:
    """A table by (statistic, value), or for measurements with waves by (wave, statistic, value).

    In a long distribution, each value from ``first_bin`` on stands for all below its double.
    """
    counts = [padded(rows) for rows in zip(observed, *simulated)]
    if waves is None:
        return _one_wave(counts, alpha, first_bin)
    size = len(STATISTICS) + 1
    tables = [_one_wave(counts[start : start + size], alpha, first_bin) for start in range(0, len(counts), size)]
    return pd.concat(tables, keys=waves, names=["wave"])


def pooled(measurement: Sequence[Ints]) -> list[Ints]:
    """The `STATISTICS` of a measurement with waves, added up over the waves."""
    size = len(STATISTICS) + 1
    return [padded(measurement[at::size]).sum(axis=0) for at in range(len(STATISTICS))]


def _choose_sources(n: int, rng: np.random.Generator) -> Ints:
    return np.arange(n) if n <= _ALL_SOURCES else np.sort(rng.choice(n, _SOURCES, replace=False))


def _among(observed: Observed, rows: Bools) -> Observed:
    if rows.all():
        return observed
    position = np.cumsum(rows) - 1
    part = observed.take(rows[observed.i])
    return Observed(int(rows.sum()), position[part.i], position[part.j], part.forward, part.backward)


def _changes(observed: Observed, rows: Bools, past: Past, space: PairSpace) -> Ints:
    """The counts of `CHANGES`, over the edges that are known in both waves. The first wave has none."""
    stayed = np.flatnonzero(rows & (past.earlier >= 0))
    if not len(stayed):
        return np.zeros(0, np.int64)
    later = np.full(past.observed.n, -1)
    later[past.earlier[stayed]] = stayed

    source, target = observed.ordered()
    both = rows[source] & (past.earlier[source] >= 0) & (past.earlier[target] >= 0)
    before = past.observed.edges_at(past.earlier[source[both]], past.earlier[target[both]])[0]

    source, target = (later[ends] for ends in past.observed.ordered())
    both = (source >= 0) & (target >= 0) & space.includes(source, target)
    now = observed.edges_at(source[both], target[both])[0]
    now = now[now != UNKNOWN]
    counts = np.array([np.count_nonzero(before == 0), np.count_nonzero(now == 1), np.count_nonzero(now == 0)])
    return counts if past.transition is None else np.where(_HALVES[past.transition][1], _HELD, counts)


def _one_wave(counts: Sequence[Ints], alpha: float, first_bin: int) -> pd.DataFrame:
    """Each of ``counts`` has the observed network in its first row, and a column for each value."""
    tables = {name: _compared(*_binned(name, table, first_bin), alpha) for name, table in zip(STATISTICS, counts)}
    if len(counts) > len(STATISTICS) and counts[-1].shape[1] == len(CHANGES):
        for name, column in zip(CHANGES, counts[-1].T):
            if column[0] != _HELD:
                tables[name] = _compared(column[:, None], np.array([np.nan]), alpha)
    return pd.concat(tables, names=["statistic", "value"])


def _binned(name: str, counts: Ints, first_bin: int) -> tuple[Ints, Floats]:
    """The counts and the values that they stand for."""
    values = np.arange(counts.shape[1], dtype=float)
    if name == "geodesic distance":
        return np.roll(counts, -1, axis=1), np.append(values[1:], np.inf)
    if len(values) <= _LONG:
        return counts, values
    starts = np.concatenate([np.arange(first_bin), first_bin << np.arange(40)])
    starts = starts[starts < len(values)]
    return np.add.reduceat(counts, starts, axis=1), values[starts]


def _compared(counts: Ints, values: Floats, alpha: float) -> pd.DataFrame:
    seen = counts[0]
    draws = counts[1:]
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    tail = np.minimum((draws <= seen).sum(axis=0), (draws >= seen).sum(axis=0))
    pvalue = np.minimum(1.0, 2 * (tail + 1) / (len(draws) + 1))
    columns = {"observed": seen, "mean": draws.mean(axis=0), "lower": lower, "upper": upper, "pvalue": pvalue}
    return pd.DataFrame(columns, index=values)
