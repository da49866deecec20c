"""The covariance that allows any dependence within a group, across its waves too."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models._utils._warn import warn
from p15models.estimation._linalg import square_root
from p15models.estimation._maximum_likelihood import Optimum
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.exceptions import CovarianceWarning, DataError
from p15models.inference.covariance._contract import Covariance
from p15models.inference.covariance._degrees_of_freedom import DegreesOfFreedom
from p15models.inference.covariance._jackknife import leave_each_out
from p15models.inference.covariance._scores import sums_by, whitened_scores
from p15models.inference.covariance._unit_information import Shares, Units, add_listed, exact_shares, rough_shares
from p15models.inference.notes import JACKKNIFE, Note, Rank, count_movers
from p15models.likelihood._dyad_states import compatible, moments, probabilities
from p15models.pairs._design import Design, Point
from p15models.pairs._space import PairSpace
from p15models.pairs._tile import Tile

if TYPE_CHECKING:
    from p15models.estimation.node_effects.p1._fit import P1Optimum

FEW_GROUPS = 20  # with fewer, even equal groups make the uncorrected 5% test reject in more than 7%


def cluster(fit: Optimum, use_correction: bool = False, correction: str | None = None) -> Covariance:
    groups, active = _groups(fit.likelihood.design.space)
    _, by_position = whitened_scores(fit.likelihood, fit.theta, fit.factor)
    scores = sums_by(groups.labels, by_position, groups.size)[:, active] / 2  # both of its nodes count a pair
    if correction is None:
        shares = rough_shares(fit, groups, active, scores, scores @ scores.T)
    else:
        shares = Shares(exact_shares(fit, groups)[active])
    return _sandwich(fit.factor, scores, shares, use_correction, correction)


def cluster_with_effects(fit: P1Optimum, use_correction: bool = False, correction: str | None = None) -> Covariance:
    """For p1, from the scores and the information that are left once the node effects are taken out."""
    objective = fit.objective
    observed_pairs = objective.observed_pairs
    groups, active = _groups(objective.design.space)
    point = objective.point(fit.theta)
    net = ParamCovariance(fit.factor, fit.curvature.absorbed)
    reducer = objective.prepared.tiles.reducer
    totals = reducer.reduce(partial(_visit, point, net, groups), list_width=3 * len(fit.factor))
    for part, tile in observed_pairs.tiles(observed_pairs.observed):
        _, given_seen = probabilities(point, tile, compatible(part.forward, part.backward))
        _add(totals, net, groups, tile, -moments(given_seen))
    scores = -totals[active, -1].T
    return from_group_scores(fit.factor, scores, totals[active, :-1], use_correction, correction)


def from_group_scores(
    factor: Floats,
    scores: Floats,
    information: Floats | None = None,
    use_correction: bool = False,
    correction: str | None = None,
) -> Covariance:
    """The cluster covariance of any model.

    Parameters
    ----------
    factor : array (parameters, r)
        Times its transpose, the inverse information. It whitens the other two arrays.
    scores : array (r, groups)
        The score of each group that has any pairs.
    information : array (groups, r, r), optional
        The information of each. The jackknife needs it, and so does the warning that few groups inform a term.
    use_correction, correction
        As in ``cov_kwds``.

    Returns
    -------
    Covariance
    """
    if information is not None:
        return _sandwich(factor, scores, Shares(information), use_correction, correction)
    if correction is not None:
        raise DataError("This model has no jackknife. Use cov_kwds={'use_correction': True} and use_t=True.")
    r, count = scores.shape
    return _sandwich(factor, scores, Shares(np.empty((0, r, r)), count), use_correction, None)


def require_groups(space: PairSpace) -> tuple[Ints, Ints]:
    """The group at each position, and the groups that have any pairs."""
    groups = space.cluster_of
    if groups is None or len(active := np.flatnonzero(np.bincount(groups, space.partners))) < 2:
        raise DataError(
            "cov_type='cluster' needs a network with groups= and at least two groups. "
            "For dependence within one network, a p1.5 fit offers cov_type='dyadic'."
        )
    if movers := count_movers(space):
        raise DataError(
            f"cov_type='cluster' needs independent groups, but {movers:,} of the nodes are in different groups in "
            "different waves. Give groups= a column that never changes, such as the school, or for p1.5 use "
            "cov_type='dyadic', which follows a node from group to group."
        )
    return groups, active


def _groups(space: PairSpace) -> tuple[Units, Ints]:
    labels, active = require_groups(space)
    return Units(labels, int(labels.max()) + 1, per_pair=1), active


def _sandwich(
    factor: Floats, scores: Floats, shares: Shares, use_correction: bool, correction: str | None
) -> Covariance:
    count = scores.shape[1]
    description = f"Standard errors allow any dependence within each of the {count:,} groups"
    notes: tuple[Note, ...] = ()
    if correction is None:
        meat = scores @ scores.T * (count / (count - 1) if use_correction else 1.0)
        dof = DegreesOfFreedom.uncorrected(factor, meat, shares, count, per_pair=1)
        notes = _few_groups(count, len(scores))
    elif use_correction:
        raise DataError("The jackknife replaces use_correction. Give cov_kwds one of the two.")
    else:
        jackknife = leave_each_out(scores, shares.listed)
        meat = jackknife.spread + jackknife.lone @ jackknife.lone.T
        dof = DegreesOfFreedom.of_jackknife(factor, meat, jackknife, per_pair=1)
        description += ", with a jackknife over the groups"
    return Covariance(factor @ square_root(meat), description + ".", count - 1, dof.fitted, notes, dof)


def _few_groups(count: int, k_free: int) -> tuple[Note, ...]:
    if count >= FEW_GROUPS and count > k_free:
        return ()
    text = f"There are only {count} groups, so clustered standard errors are likely too small."
    note = Note(Rank.FEW_DF, text, f"Add {JACKKNIFE}.")
    warn(str(note), CovarianceWarning)
    return (note,)


def _visit(point: Point, net: ParamCovariance, groups: Units, design: Design, tiles: Iterable[Tile]) -> Floats:
    """(groups, r + 1, r): each group's information, and below it the mean of its statistics."""
    r = net.factor.shape[1]
    totals = np.zeros((groups.size, r + 1, r))
    for tile in tiles:
        _add(totals, net, groups, tile, moments(probabilities(point, tile)[1]))
    return totals


def _add(totals: Floats, net: ParamCovariance, groups: Units, tile: Tile, weights: Floats) -> None:
    jacobian = net.factor.T @ net.jacobian(tile)
    labels = groups.labels[tile.i]
    add_listed(totals[:, :-1], [labels], jacobian, weights[3:])
    totals[:, -1] += sums_by(labels, np.einsum("arm,am->rm", jacobian, weights[:3]), groups.size).T
