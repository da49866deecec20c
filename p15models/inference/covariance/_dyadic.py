"""The covariance that allows dependence between any two pairs that share a node."""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Optimum
from p15models.exceptions import CovarianceWarning
from p15models.inference.covariance._contract import Covariance
from p15models.inference.covariance._degrees_of_freedom import DegreesOfFreedom
from p15models.inference.covariance._jackknife import leave_each_out
from p15models.inference.covariance._scores import fit_scores
from p15models.inference.covariance._unit_information import Units, exact_shares, rough_shares
from p15models.inference.notes import JACKKNIFE, Note, Rank

_NOT_POSITIVE = 1e-10  # beside the model-based variance of 1, a variance this small is rounding


def dyadic(fit: Optimum, correction: str | None = None) -> Covariance:
    space = fit.likelihood.design.space
    nodes = Units(space.unit_of, space.n_units, per_pair=2)
    active = np.flatnonzero(np.bincount(nodes.labels, space.partners))
    outer, by_node, remark = fit_scores(fit)
    description = "Standard errors allow dependence between pairs that share a node"
    if correction is None:
        meat = by_node @ by_node.T - outer
        shares = rough_shares(fit, nodes, active, by_node, meat)
        dof = DegreesOfFreedom.uncorrected(fit.factor, meat, shares, len(active), nodes.per_pair)
    else:
        jackknife = leave_each_out(by_node[:, active], exact_shares(fit, nodes)[active])
        meat = jackknife.spread - outer + jackknife.lone @ jackknife.lone.T
        dof = DegreesOfFreedom.of_jackknife(fit.factor, meat, jackknife, nodes.per_pair)
        description += ", with a node jackknife for small networks"
    root, notes = _repaired_root(meat, dof.fitted)
    return Covariance(fit.factor @ root, f"{description}.{remark}", len(active) - 1, dof.fitted, notes, dof)


def _repaired_root(meat: Floats, corrected: bool) -> tuple[Floats, tuple[Note, ...]]:
    """A square root of the whitened meat, with the model-based variance in any direction that has none."""
    values, vectors = np.linalg.eigh(meat)
    failed = values <= _NOT_POSITIVE
    root = vectors * np.sqrt(np.where(failed, 1.0, values))
    if not failed.any():
        return root, ()
    note = Note(
        Rank.FEW_DF,
        f"The dyadic covariance was not positive definite. In {failed.sum()} of {len(values)} directions "
        "(combinations of coefficients) it was replaced by the model-based one, so treat the errors as rough.",
        "The nodes are too few for the model: drop terms, or use P2Model."
        if corrected
        else f"With few nodes, add {JACKKNIFE}.",
    )
    warn(str(note), CovarianceWarning)
    return root, (note,)
