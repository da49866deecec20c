"""Errors for coefficients that the design cannot tell apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._linalg import first_dependence
from p15models.exceptions import CollinearityError, DataError
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign

_SHOWN = 8  # terms of a dependence that a message spells out
_NEGLIGIBLE = 1e-6  # the share of a combination below which a column takes no part in it
_CANCELLED = 1e-7  # what is left of a sum, beside the size of its parts, when it is only rounding


def require_free_edges(prepared: PreparedDesign, observed_pairs: ObservedPairs) -> None:
    """Raise if fixed edges leave nothing to fit, or nothing for the recip equation to explain."""
    design = prepared.design
    if design.fixed is None:
        return
    counts = observed_pairs.counts
    if not counts.present + counts.absent:
        raise DataError(
            "Every known edge is fixed, so there is nothing to fit. Check subset=, fixed= and transition=. "
            "The model explains the edges for which subset= is true."
        )
    if counts.could_be_mutual:
        return
    conditioning = prepared.conditioning
    if any(prepared.constraints.allows(conditioning.inverse[:, at]) for at in design.layout.positions("recip")):
        raise CollinearityError(
            "There is no reciprocity to estimate: the reverse of every edge that the model explains is fixed as "
            "absent, as in two-mode data, so no pair can be mutual. Drop reciprocity with 'recip ~ 0' in a formula, "
            "as in P15Model.from_formula('recip ~ 0', ...)."
        )


def require_identified(prepared: PreparedDesign, information: Floats, names: Sequence[str], half_known: bool) -> None:
    """The information at any finite point is singular exactly where the columns are dependent."""
    constraints = prepared.constraints
    sizes = information.diagonal()
    weights = first_dependence(constraints.reduce(information), sizes @ constraints.basis**2)
    if weights is None:
        return
    weights, involved = in_user_terms(prepared, constraints.direction(weights), sizes)
    *others, last = involved
    layout = prepared.design.layout
    constants = prepared.design.intercepts
    where = _on_which_edges(half_known, prepared.design.fixed is not None)

    if set(others) <= set(constants) and last not in constants:
        value = -weights[others[-1]] / weights[last] if others else 0.0
        rival = "rho" if layout.parameters[last].equation == "recip" else "mu"
        raise CollinearityError(
            f"The term {names[last]} is constant{where}: it is {value:.6g} for every pair, so its coefficient "
            f"cannot be told from {rival}. Remove it."
        )
    shown = others[:_SHOWN]
    dependence = f"{names[last]} = {combination(-weights[shown] / weights[last], [names[c] for c in shown])}"
    if len(others) > _SHOWN:
        dependence += f" and {len(others) - _SHOWN} more"
    if set(others) & set(constants):
        dependence += " (mu and rho stand for constant columns)"
    advice = "Remove one of these terms."
    n_nodes = prepared.design.space.n_units
    if n_nodes > _SHOWN and len(others) > n_nodes / 2:
        advice += " For an effect per node, use P1Model."
    raise CollinearityError(
        f"The terms are collinear{where}, so their coefficients are not identified: {dependence}. {advice}"
    )


def in_user_terms(prepared: PreparedDesign, weights: Floats, diagonal: Floats) -> tuple[Floats, list[int]]:
    """A combination of inner columns as one of the user's, and the columns that really take part in it."""
    shares = np.abs(weights) * np.sqrt(np.abs(diagonal))
    takes_part = shares > _NEGLIGIBLE * shares.max()
    takes_part[np.flatnonzero(weights)[-1]] = True  # the dependent column itself may be all zeros
    user = without_rounding(prepared, np.where(takes_part, weights, 0.0))
    return user, np.flatnonzero(user).tolist()


def without_rounding(prepared: PreparedDesign, inner: Floats) -> Floats:
    """An inner direction in the user's parameters, with 0 where its parts cancel."""
    basis = prepared.conditioning.basis
    user = basis @ inner
    return np.where(np.abs(user) > _CANCELLED * (np.abs(basis) @ np.abs(inner)), user, 0.0)


def combination(weights: Floats, names: Sequence[str]) -> str:
    """Text such as '2 * out.x - in.y'."""
    text = ""
    for weight, name in zip(weights, names):
        size = f"{abs(weight):.6g}"
        if text:
            text += " - " if weight < 0 else " + "
        elif weight < 0:
            text = "-"
        text += name if size == "1" else f"{size} * {name}"
    return text or "0"


def _on_which_edges(half_known: bool, has_fixed: bool) -> str:
    qualities = []
    if half_known:
        qualities.append("known")
    if has_fixed:
        qualities.append("not fixed")
    return f" on the edges that are {' and '.join(qualities)}" if qualities else ""
