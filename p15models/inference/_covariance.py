"""Covariance types. Each returns a factor L of the covariance L L' of the inner parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._progress import one_pass
from p15models._utils._typing import Floats, Ints
from p15models._utils._warn import warn
from p15models.estimation._linalg import square_root
from p15models.estimation._maximum_likelihood import Optimum
from p15models.estimation._param_covariance import ParamCovariance
from p15models.estimation.node_effects.p1._fit import P1Optimum
from p15models.exceptions import CovarianceWarning, DataError
from p15models.likelihood._dyad_states import SQUARE, moments, probabilities
from p15models.likelihood._likelihood import Likelihood
from p15models.likelihood._prepared_design import warn_slow
from p15models.pairs._space import PairSpace
from p15models.pairs._tile import Tile


class Covariance(NamedTuple):
    """``df`` is the degrees of freedom for a t reference, if the type has its own."""

    factor: Floats
    description: str
    df: int | None = None
    use_t: bool = False
    note: str = ""
    dof: None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return (self.note,) if self.note else ()


class CovarianceType(NamedTuple):
    """``compute(estimate, **cov_kwds)``, and the values that each keyword may take."""

    compute: Callable[..., Covariance]
    keywords: Mapping[str, tuple[Any, ...]] = {}


def nonrobust(fit: Any) -> Covariance:
    return Covariance(fit.factor, "Standard errors assume that pairs are independent and the model is right.")


def hc0(fit: Optimum) -> Covariance:
    outer, _ = whitened_scores(fit.likelihood, fit.theta, fit.factor)
    return Covariance(fit.factor @ square_root(outer), "Standard errors allow a wrong model, for independent pairs.")


def dyadic(fit: Optimum, correction: str | None = None) -> Covariance:
    outer, by_node = whitened_scores(fit.likelihood, fit.theta, fit.factor)
    active = int(np.count_nonzero(fit.likelihood.design.space.partners))
    description = "Standard errors allow dependence between pairs that share a node"
    if correction == "jackknife":
        meat = _jackknife(fit, by_node, active) - outer
        description += ", with a node jackknife for small networks"
    else:
        meat = by_node @ by_node.T - outer
    # Here the model-based covariance is the identity, so the repair is the same in any units.
    values, vectors = np.linalg.eigh(meat)
    failed, note = values <= 1e-10, ""
    if failed.any():
        note = (
            f"The dyadic covariance was not positive definite. In {failed.sum()} of {len(values)} directions "
            "it was replaced by the model-based one."
        )
        hint = " With few nodes, try cov_kwds={'correction': 'jackknife'}." * (correction is None)
        warn(note + hint, CovarianceWarning)
    factor = fit.factor @ (vectors * np.sqrt(np.where(failed, 1.0, values)))
    return Covariance(factor, description + ".", active - 1, correction is not None, note)


def cluster(fit: Optimum, use_correction: bool = False) -> Covariance:
    groups, count = require_groups(fit.likelihood.design.space)
    _, by_node = whitened_scores(fit.likelihood, fit.theta, fit.factor)
    sums = np.array([np.bincount(groups, row) for row in by_node]) / 2
    return from_group_scores(fit.factor, sums, count, use_correction)


def cluster_with_effects(fit: P1Optimum, use_correction: bool = False) -> Covariance:
    observed_pairs, space = fit.objective.observed_pairs, fit.objective.design.space
    (groups, count), point = require_groups(space), fit.objective.point(fit.theta)
    spread, sums = (
        ParamCovariance(fit.factor, fit.curvature.absorbed),
        np.zeros((fit.factor.shape[1], len(space.group_sizes))),
    )
    for chunk in space.lists(width=3 * len(fit.factor)):
        tile, _, residual = observed_pairs.pair_terms(point, chunk)
        for total, scores in zip(sums, fit.factor.T @ np.einsum("akm,am->km", spread.jacobian(tile), residual)):
            np.add.at(total, groups[chunk.i], scores)
    return from_group_scores(fit.factor, sums, count, use_correction)


def require_groups(space: PairSpace) -> tuple[Ints, int]:
    """Each node's group, and the number of groups that have any pairs."""
    groups = space.groups
    if groups is None or (count := len(np.unique(groups[space.partners > 0]))) < 2:
        raise DataError(
            "cov_type='cluster' needs a network with groups= and at least two groups. "
            "For dependence within one network, a p1.5 fit offers cov_type='dyadic'."
        )
    return groups, count


def from_group_scores(factor: Floats, sums: Floats, count: int, use_correction: bool) -> Covariance:
    """The cluster covariance from each group's score (r, groups), in the coordinates of ``factor``."""
    note = ""
    if count < max(20, len(sums) + 1):
        note = f"There are only {count} groups, so clustered standard errors are likely too small."
        warn(note, CovarianceWarning)
    meat = sums @ sums.T * (count / (count - 1) if use_correction else 1.0)
    description = f"Standard errors allow any dependence within each of the {count:,} groups."
    return Covariance(factor @ square_root(meat), description, count - 1, note=note)


def sparse(fit: Optimum) -> Covariance:
    """Proposition 2 of Feng and Leng, in which mu and tau are independent."""
    observed_pairs, n = fit.likelihood.observed_pairs, fit.likelihood.design.n
    if len(observed_pairs.observed.half_known):
        raise DataError("cov_type='sparse' does not cover half-known pairs. Use the default, which does.")
    n_pairs = observed_pairs.design.space.n_pairs
    n_squared = n**2 if 2 * n_pairs == n * (n - 1) else 2 * n_pairs
    mu, rho = fit.theta
    sd_mu, sd_tau = np.sqrt(np.array([np.exp(-mu), 2 * np.exp(-2 * mu - rho)]) / n_squared)
    factor, note = np.array([[sd_mu, 0.0], [-2 * sd_mu, sd_tau]]), ""
    contrasts = np.array([[1.0, 0], [2, 1], [0, 1]])
    ratios = np.linalg.norm(contrasts @ factor, axis=1) / np.linalg.norm(contrasts @ fit.factor, axis=1)
    if np.abs(ratios - 1).max() > 0.05:
        note = (
            "The network is too dense or too small for the sparse limit: these standard errors differ from the "
            f"exact ones by up to {np.abs(ratios - 1).max():.0%}. Use the default, cov_type='nonrobust'."
        )
        warn(note, CovarianceWarning)
    return Covariance(factor, "Standard errors are those of the sparse limit.", note=note)


NONROBUST = CovarianceType(nonrobust)
COVARIANCES = {
    "nonrobust": NONROBUST,
    "HC0": CovarianceType(hc0),
    "dyadic": CovarianceType(dyadic, {"correction": (None, "jackknife")}),
    "cluster": CovarianceType(cluster, {"use_correction": (False, True)}),
}


def whitened_scores(likelihood: Likelihood, theta: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """`Likelihood.scores`, in the coordinates in which the information is the identity."""
    outer, by_node = likelihood.scores(theta)
    return factor.T @ outer @ factor, factor.T @ by_node


def _jackknife(fit: Optimum, by_node: Floats, active: int) -> Floats:
    """The spread of the estimates without each node, each one Newton step from the full fit."""
    observed_pairs, design = fit.likelihood.observed_pairs, fit.likelihood.design
    k, point, way_out = (design.k, design.point(fit.theta), "It matters in small networks only, so leave it out.")
    _size_limits.check_size(design.n * k * k, _size_limits.DENSE_VALUES // 4, "The jackknife", "values", way_out)
    warn_slow("The jackknife", design.space.n_pairs * k * k * 1e-8, design.space.n_pairs, way_out)
    own = np.zeros((k * k, design.n))

    def add(tile: Tile, weights: Floats) -> None:
        J = fit.factor.T @ tile.jacobian()
        each = np.einsum("akm,alm->klm", J, np.einsum("abm,blm->alm", weights[3:][SQUARE], J)).reshape(k * k, -1)
        tile.scatter(own, each, each)

    with one_pass(design.space.n_pairs) as bar:
        for chunk in design.space.lists(width=k * k):
            tile = Tile.of(design, chunk)
            add(tile, moments(probabilities(point, tile)[1]))
            bar.advance(len(chunk.i))
    for tile, _, observed, _ in observed_pairs.half_known_terms(point):
        add(tile, observed)
    rest = np.eye(k) - own.T.reshape(-1, k, k)
    moves = (np.linalg.pinv(rest, 1e-8, hermitian=True) @ by_node.T[:, :, None])[design.space.partners > 0, :, 0]
    moves -= moves.mean(axis=0)
    return moves.T @ moves * (active - 1) / active
