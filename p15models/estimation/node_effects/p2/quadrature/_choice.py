"""How far each approximation is expected to be from the exact estimate, and so which one to take.

The constants are fitted to exact estimates by Monte Carlo, which ``benchmarks/quadrature_choice.py`` repeats. Errors
are those of the parameter that is furthest off, in its standard errors.
"""

from __future__ import annotations

import numpy as np

from p15models.estimation.node_effects.p2._laplace import most_pairs
from p15models.estimation.node_effects.p2._random_effects import RandomEffects
from p15models.estimation.node_effects.p2._search import P2Optimum
from p15models.estimation.node_effects.p2.quadrature._quadrature import Quadrature, obstacle
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

_SWITCH = 0.14  # networks scatter about their expected error, so the switch comes well before a fifth
_LAPLACE_RATE = 0.04  # where the larger standard deviation is 1
_MEAN_FIELD_RATE = 1.0  # for each unit of omitted log-likelihood, over the root of the nodes
_LEFT_IN_GROUPS = 0.7  # the share of that error which remains in groups of twenty, once their `Dependence` is added
_USUAL_GROUP = 20


def prefers_quadrature(prepared: PreparedDesign, observed_pairs: ObservedPairs, effects: RandomEffects) -> bool:
    """Whether the quadrature can fit this model, and Laplace's approximation is too rough or too large."""
    design = prepared.design
    if obstacle(design, effects):
        return False
    return design.space.n_pairs > most_pairs(design.k) or laplace_error(observed_pairs, effects) > _SWITCH


def laplace_error(observed_pairs: ObservedPairs, effects: RandomEffects) -> float:
    """Each node adds a bias that is larger the fewer edges it has, while standard errors shrink with their root."""
    space = observed_pairs.design.space
    vagueness = []
    for kind in effects.node_kinds:
        present = np.bincount(space.unit_of, observed_pairs.free_degrees[kind])
        known = np.bincount(space.unit_of, observed_pairs.free_edges[kind])
        is_seen = known > 0
        vagueness.append(1 / (1 + present[is_seen] * (1 - present[is_seen] / known[is_seen])))
    if not sum(map(len, vagueness)):
        return 0.0
    mean = float(np.concatenate(vagueness).mean())
    # The second factor is for networks in which most nodes have no edge or one.
    return _LAPLACE_RATE * mean * (1 + 2 * mean**4) * float(np.sqrt(max(map(len, vagueness))))


def _quadrature_error(quadrature: Quadrature, fit: P2Optimum, observed_pairs: ObservedPairs) -> float:
    space = observed_pairs.design.space
    error = _MEAN_FIELD_RATE * quadrature.omitted(fit.at) / float(np.sqrt(space.n_units))
    if quadrature.has_dependence:
        error *= _LEFT_IN_GROUPS * _USUAL_GROUP / float(space.group_sizes.mean())
    return error


def expected_error(fit: P2Optimum, observed_pairs: ObservedPairs) -> float:
    """That of the approximation which a fit has used."""
    approximation = fit.approximation
    if isinstance(approximation, Quadrature):
        return _quadrature_error(approximation, fit, observed_pairs)
    return laplace_error(observed_pairs, approximation.effects) * fit.largest_node_sd
