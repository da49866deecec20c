"""Errors for coefficients that the design cannot tell apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._linalg import first_dependence
from p15models.exceptions import CollinearityError
from p15models.likelihood._prepared_design import PreparedDesign


def require_identified(prepared: PreparedDesign, information: Floats, names: Sequence[str], half_known: bool) -> None:
    """The information at any finite point is singular exactly where the columns are dependent."""
    weights = first_dependence(information)
    if weights is None:
        return
    weights, involved = in_user_terms(prepared, weights, information.diagonal())
    last, others = involved[-1], involved[:-1]
    where = " on the edges that are known" * half_known
    if all(names[c] in ("mu", "rho") for c in others) and names[last] != "rho":
        value = -weights[others[-1]] / weights[last] if others else 0.0
        raise CollinearityError(
            f"The term {names[last]} is constant{where}: it is {value:.6g} for every pair, so its coefficient "
            f"cannot be told from {'rho' if names[last].startswith('recip') else 'mu'}. Remove it."
        )
    shown = others[:8]
    dependence = f"{names[last]} = {combination(-weights[shown] / weights[last], [names[c] for c in shown])}"
    dependence += f" and {len(others) - 8} more" * (len(others) > 8)
    constant = " (mu and rho stand for constant columns)" * any(names[c] in ("mu", "rho") for c in others)
    raise CollinearityError(
        f"The terms are collinear{where}, so their coefficients are not identified: {dependence}{constant}. "
        "Remove one of these terms."
        + " For an effect per node, use P1Model."
        * (len(others) > prepared.design.n / 2 > 4)
    )


def in_user_terms(prepared: PreparedDesign, weights: Floats, diagonal: Floats) -> tuple[Floats, list[int]]:
    """A combination of inner columns as one of the user's, and the columns that really take part in it."""
    sizes = np.sqrt(np.abs(diagonal))
    shares = np.abs(weights) * sizes
    last = np.flatnonzero(weights)[-1]
    weights = np.where((shares > 1e-6 * shares.max()) | (np.arange(len(weights)) == last), weights, 0.0)
    basis = prepared.conditioning.basis
    user = basis @ weights
    return user, np.flatnonzero(np.abs(user) > 1e-7 * (np.abs(basis) @ np.abs(weights))).tolist()


def combination(weights: Floats, names: Sequence[str]) -> str:
    """Text such as '2 * out.x - in.y'."""
    text = ""
    for weight, name in zip(weights, names):
        size = f"{abs(weight):.6g}"
        text += f" {'-' if weight < 0 else '+'} {'' if size == '1' else size + ' * '}{name}"
    return text.removeprefix(" + ").replace(" - ", "-", text.startswith(" - ")) or "0"
