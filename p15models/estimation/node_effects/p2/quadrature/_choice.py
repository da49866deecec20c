"""Which approximation ``approximation="auto"`` takes."""

from __future__ import annotations

from p15models.estimation.node_effects.p2._laplace import most_pairs
from p15models.estimation.node_effects.p2._random_effects import RandomEffects
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign


def prefers_quadrature(prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> bool:
    """Whether the quadrature is the better choice for this network."""
    return not effects.group_kinds and prepared.design.space.n_pairs > most_pairs(prepared.design.k)
