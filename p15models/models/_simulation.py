"""From drawn edges to a network like the user's, with its earlier waves and its tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from p15models._utils._typing import Bools, Ints
from p15models.formula._specification import Specification
from p15models.likelihood._simulate import Edges
from p15models.network import NetworkData
from p15models.pairs._design import Design
from p15models.pairs._observed import UNKNOWN, Observed


def with_modelled_edges(spec: Specification, drawn: Observed) -> NetworkData:
    """The whole network, with ``drawn`` in place of its edges among the modelled rows."""
    history = spec.history
    modelled = spec.modelled(history)
    if modelled.all() and not len(spec.unvalued[0]):
        return history.with_observed(drawn)
    rows = np.flatnonzero(modelled)
    old = history.observed
    kept = old.take(~(modelled[old.i] & modelled[old.j]))
    present = _joined(kept.ordered(), _at(rows, drawn.ordered()))
    unknown = _joined(kept.ordered(UNKNOWN), _at(rows, drawn.ordered(UNKNOWN)), _at(rows, spec.unvalued))
    return history.with_observed(Observed.from_edges(history.n, *present, unknown))


def run_forward(spec: Specification, draw: Callable[[Design], Edges], keep_unknown: bool) -> NetworkData:
    """Draw one wave after another, each with the lags of the draws before it.

    Pairs that the model does not cover keep their observed values, since later waves need them as lags.
    """
    network = spec.history
    space = spec.design.space
    assert space.waves is not None
    rows = np.flatnonzero(spec.modelled(network))
    position = np.full(network.n, -1)
    position[rows] = np.arange(len(rows))

    def is_drawn(observed: Observed, in_wave: Bools) -> Bools:
        i = position[observed.i]
        j = position[observed.j]
        return (i >= 0) & (j >= 0) & in_wave[i] & space.includes(i, j)

    for wave in np.unique(space.waves):
        in_wave = space.waves == wave
        source, target = draw(replace(spec.design_for(network), space=space))
        new = _at(rows, (source[in_wave[source]], target[in_wave[source]]))
        kept = network.observed.take(~is_drawn(network.observed, in_wave))
        present = _joined(kept.ordered(), new)
        network = network.with_observed(Observed.from_edges(network.n, *present, kept.ordered(UNKNOWN)))
    hidden = [network.observed.ordered(UNKNOWN), _at(rows, spec.unvalued)]
    if keep_unknown:
        hidden.append(spec.history.observed.ordered(UNKNOWN))
    return network.with_observed(Observed.from_edges(network.n, *network.observed.ordered(), _joined(*hidden)))


def _at(rows: Ints, edges: Edges) -> Edges:
    source, target = edges
    return rows[source], rows[target]


def _joined(*lists: Edges) -> Edges:
    return np.concatenate([source for source, _ in lists]), np.concatenate([target for _, target in lists])
