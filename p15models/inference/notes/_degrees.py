"""Notes from the degrees: hubs, groups that differ, and a cap on the number of choices."""

from __future__ import annotations

import numpy as np
from scipy import special

from p15models._utils._typing import Bools, Floats, Ints
from p15models.inference.notes._note import JACKKNIFE, Note, Rank, some
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._design import Design
from p15models.pairs._space import PairSpace

# Degrees vary too much if the excess is beyond chance, and also large enough to move a 5% test past 7%.
_CHANCE_SDS = 3.0
_EXCESS = 0.2
_GROUPS_BY_CHANCE = 0.005
_ENOUGH_GROUPS = 10  # from here on, cluster errors with the jackknife lose little power
_JACKKNIFE_NODES = 1000  # beyond these the jackknife seldom matters, and costs more than the fit
# A cap shows as this many nodes, and this share of all senders, at a largest out-degree that chance would exceed.
_CAPPED_NODES = 5
_CAPPED_SHARE = 0.05
_CAP_BY_CHANCE = 0.001


def dispersions(observed_pairs: ObservedPairs, degrees: Floats) -> list[float]:
    """How many times as much as the model allows the out- and the in-degrees vary, or 1 where that is not clear.

    ``degrees`` is `Evaluation.degrees`. A node's degrees are added up over the waves.
    """
    space = observed_pairs.design.space
    ratios = []
    for observed, mean, variance in zip(observed_pairs.known.degrees, degrees[:2], degrees[2:]):
        residual = observed - mean
        if space.waves is not None:
            residual = np.bincount(space.unit_of, residual)
            variance = np.bincount(space.unit_of, variance)
        total = variance.sum()
        excess = residual @ residual - total
        # A degree is a sum of independent edges, so its squared residual has a variance below 2 v^2 + v.
        is_clear = total > 0 and excess > max(_CHANCE_SDS * np.sqrt(2 * variance @ variance + total), _EXCESS * total)
        ratios.append(float(1 + excess / total) if is_clear else 1.0)
    return ratios


def hub_note(observed_pairs: ObservedPairs, degrees: Floats, edge_variance: float, design: Design) -> Note | None:
    """A note if nodes or groups differ more than the model allows. ``edge_variance`` is that of the edge count."""
    ratios = dispersions(observed_pairs, degrees)
    parts = [f"{side}-degrees vary {ratio:.1f} times" for side, ratio in zip(("out", "in"), ratios) if ratio > 1]
    between_groups = _group_dispersion(observed_pairs, degrees, edge_variance)
    if not parts and between_groups > 1:
        parts = [f"groups' densities vary {between_groups:.1f} times"]
    if not parts:
        return None
    text = f"The {' and '.join(parts)} as much as the model allows, so these standard errors are likely too small."
    groups = _count_groups(design.space)
    if groups >= _ENOUGH_GROUPS or (groups > 1 and (max(ratios) == 1 or group_level_terms(design))):
        errors = f'cov_type="cluster", {JACKKNIFE}'
    elif design.space.n_units <= _JACKKNIFE_NODES:
        errors = f'cov_type="dyadic", {JACKKNIFE}'
    else:
        errors = 'cov_type="dyadic"'
    return Note(Rank.ERRORS, text, f"Refit with {errors}, or model the differences with P2Model.")


def group_level_note(design: Design) -> Note | None:
    """For dyadic errors: a note on the terms that only compare whole groups."""
    names = group_level_terms(design) if _count_groups(design.space) > 1 else []
    if not names:
        return None
    text = (
        f"Only whole groups differ in {some(names)}. Dyadic errors ignore what the members of a group share, so they "
        "may be far too small there."
    )
    return Note(Rank.ERRORS, text, f'Refit with cov_type="cluster", {JACKKNIFE}.')


def group_level_terms(design: Design) -> list[str]:
    """The terms that have one value in each group of a wave, but for terms of the wave and dummies for all groups.

    It judges by a chain of pairs through the members of each group.
    """
    space = design.space
    if space.groups is None:
        return []
    groups = _count_groups(space)
    order = np.argsort(space.groups, kind="stable")
    is_pair = space.includes(order[:-1], order[1:])
    i = order[:-1][is_pair]
    j = order[1:][is_pair]
    there = np.vstack([design.nodes[i].T, design.edge.values(i, j)])
    back = np.vstack([design.nodes[j].T, design.edge.values(j, i)])
    recip = np.vstack([np.ones((design.layout.recip.start - design.k_eta, len(i))), design.recip.values(i, j)])
    columns = np.hstack([np.vstack([there, recip]), np.vstack([back, recip])])
    waves = np.zeros(len(i), np.intp) if space.waves is None else space.waves[i]
    is_group_level = _is_constant(columns, np.tile(space.groups[i], 2)) & ~_is_constant(columns, np.tile(waves, 2))
    return [
        name
        for name, at in design.layout.terms().items()
        if design.layout.parameters[at[0]].role == "slope" and is_group_level[at].all() and len(at) < groups - 1
    ]


def cap_note(observed_pairs: ObservedPairs, degrees: Floats) -> Note | None:
    """A note if many nodes stop at the same out-degree, which the model expects some to pass."""
    sent = observed_pairs.observed.degrees[0]
    cap = int(sent.max())
    at_cap = np.count_nonzero(sent == cap)
    if not cap or at_cap < max(_CAPPED_NODES, _CAPPED_SHARE * np.count_nonzero(sent)):
        return None
    # Each degree is taken as a binomial with the model's mean and variance, on top of what is fixed or half known.
    free = observed_pairs.free_degrees[0]
    mean = degrees[0] + free - observed_pairs.known.degrees[0]
    room = cap - (sent - free)
    varies = (mean > 0) & (degrees[2] > 0)
    mean, variance, room = (values[varies] for values in (mean, degrees[2], room))
    chance = np.clip(1 - variance / mean, 1e-6, 1.0)
    trials = np.minimum(mean / chance, observed_pairs.free_edges[0][varies])
    can_pass = trials > room
    beyond = special.betainc(room[can_pass] + 1, (trials - room)[can_pass], np.minimum(mean / trials, 1.0)[can_pass])
    if np.prod(1 - beyond) > _CAP_BY_CHANCE:
        return None
    text = (
        f"{at_cap:,} nodes have the largest out-degree, {cap}, as if the number of choices had a cap. The model has "
        "none, so its coefficients, those of out above all, are likely too near 0."
    )
    return Note(Rank.MODEL, text)


def count_movers(space: PairSpace) -> int:
    """The number of nodes whose group changes between waves."""
    if space.clusters is None:
        return 0
    any_group = np.empty(space.n_units, space.clusters.dtype)
    any_group[space.unit_of] = space.clusters
    return len(np.unique(space.unit_of[any_group[space.unit_of] != space.clusters]))


def _count_groups(space: PairSpace) -> int:
    """The number of groups that cluster errors could use."""
    if space.cluster_of is None or count_movers(space):
        return 0
    return int(np.count_nonzero(np.bincount(space.cluster_of, space.partners)))


def _group_dispersion(observed_pairs: ObservedPairs, degrees: Floats, edge_variance: float) -> float:
    """As in `dispersions`, for the groups' counts of edges. Small differences between large groups show only here."""
    space = observed_pairs.design.space
    if space.cluster_of is None or _count_groups(space) < 2 or not edge_variance > 0:
        return 1.0
    residual = np.bincount(space.cluster_of, observed_pairs.known.degrees[0] - degrees[0])
    shares = np.bincount(space.cluster_of, degrees[2]) / degrees[2].sum()
    df = 1 / (shares @ shares + 1 / edge_variance)
    ratio = float(residual @ residual / edge_variance)
    is_clear = ratio > 1 + _EXCESS and special.chdtrc(df, ratio * df) < _GROUPS_BY_CHANCE
    return ratio if is_clear else 1.0


def _is_constant(columns: Floats, labels: Ints) -> Bools:
    """Whether each row of ``columns`` has one value for each label."""
    member = np.zeros(labels.max(initial=0) + 1, np.intp)
    member[labels] = np.arange(len(labels))
    return np.asarray(np.isclose(columns, columns[:, member[labels]], rtol=1e-9, atol=1e-12).all(axis=1))
