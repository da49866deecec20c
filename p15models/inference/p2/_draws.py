"""Draws of the random effects, and of a network given them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Array, Floats
from p15models.estimation.node_effects.p2._approximation import effect_starts
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU, GROUP_RHO
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._simulate import VISIT_ALL, Edges, draw_all_pairs
from p15models.pairs._design import Design, PairTerm
from p15models.pairs._inputs import NodeFunction
from p15models.pairs._space import PairSpace


class EffectValues(NamedTuple):
    """The out and in effects (2, nodes), and the mu and rho effects (2, groups)."""

    nodes: Floats
    groups: Floats

    @classmethod
    def split(cls, effects: Floats, space: PairSpace) -> EffectValues:
        """From one vector of all effects."""
        nodes, groups = np.split(effects, [effect_starts(space)[GROUP_MU]])
        return cls(nodes.reshape(2, -1), groups.reshape(2, -1))

    @classmethod
    def drawn(cls, root: Floats, space: PairSpace, rng: np.random.Generator) -> EffectValues:
        counts = np.diff(effect_starts(space))
        nodes = root[:GROUP_MU, :GROUP_MU] @ rng.standard_normal((2, counts[0]))
        groups = root[GROUP_MU:, GROUP_MU:] @ rng.standard_normal((2, counts[GROUP_RHO]))
        return cls(nodes, groups)


def draw_given_effects(design: Design, coefficients: Floats, values: EffectValues, rng: np.random.Generator) -> Edges:
    """A network from p1.5 with the effects as columns. It is linear in the edges wherever p1.5's draw is."""
    space = design.space
    point = design.point(coefficients)
    sender = point.sender + values.nodes[0, space.unit_of]
    receiver = point.receiver + values.nodes[1, space.unit_of]
    recip_terms = design.recip.terms
    recip = point.recip
    if space.cluster_of is not None:
        on_mu, on_rho = values.groups[:, space.cluster_of]
        sender += on_mu
        if on_rho.any():
            recip_terms = (*recip_terms, PairTerm("the groups' effects", (NodeFunction(_shared_value, (on_rho,)),)))
            recip = np.append(recip, 1.0)
    given = Design.from_columns(space, [sender], [receiver], design.edge.terms, recip_terms)
    given = replace(given, fixed=design.fixed)
    coefficients = np.concatenate([[0.0, 1.0, 1.0], point.edge, [point.rho], recip])
    if space.n_pairs < VISIT_ALL * space.n:
        return draw_all_pairs(given, given.point(coefficients), rng)
    prepared = PreparedDesign(given)
    return prepared.draw(prepared.conditioning.theta(coefficients), rng)


def _shared_value(first: list[Array], second: list[Array]) -> Array:
    """The value that two nodes of one group have in common."""
    return (first[0] + second[0]) / 2
