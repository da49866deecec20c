"""How the pairs and the two intercepts change when a planned network grows or shrinks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.exceptions import DataError
from p15models.studies._population import Population
from p15models.studies._regime import Regime

_RULES = ("constant_density", "constant_degree")


def read_growth(growth: Any, population: Population) -> str | Regime:
    """The name of a rule, or a regime of which only a and b count."""
    if isinstance(growth, str) and growth in _RULES:
        return growth
    if isinstance(growth, tuple | list) and len(growth) == 2:
        growth = Regime(*growth)
    if not isinstance(growth, Regime):
        raise DataError(
            "growth must say how the density changes with the number of nodes: 'constant_density', "
            f"'constant_degree' or the sparsity indices (a, b), not {growth!r}."
        )
    if population.has_groups or not population.has_rho:
        cause = "with groups grows by adding groups" if population.has_groups else "without rho has no b of its own"
        raise DataError(f"A plan {cause}, so growth cannot be (a, b). Use 'constant_density' or 'constant_degree'.")
    return growth


def pairs_at(population: Population, n: int) -> float:
    """The pairs among n nodes. Groups keep their sizes and become more."""
    ratio = n / population.n_nodes
    return population.n_pairs * ratio * (1.0 if population.has_groups else (n - 1) / (population.n_nodes - 1))


def params_at(population: Population, params: Floats, old: int, new: int, growth: str | Regime) -> Floats | None:
    """The parameters for ``new`` nodes, or None if they are too few to keep the degrees."""
    if isinstance(growth, Regime):
        return population.shifted(params, -growth.a * math.log(new / old), -growth.b * math.log(new / old))
    if growth == "constant_density" or population.has_groups or new == old:
        return params
    return _scale_links(population, params, (old - 1) / (new - 1))


def _scale_links(population: Population, params: Floats, factor: float) -> Floats | None:
    """Multiply the mean chances of an edge and of a mutual pair by ``factor``.

    Adding its log to mu and tau does that in a sparse network. Newton's method makes it exact in a dense one.
    """
    at = population.intercepts
    target = population.statistics(params)[at] * factor
    linked = target[0] - target[1] if population.has_rho else target[0] / 2
    if linked > 1 - 1e-6:
        return None
    params = population.shifted(params, math.log(factor), math.log(factor))
    for _ in range(200):
        gap = target - population.statistics(params)[at]
        step = np.linalg.solve(population.information(params)[np.ix_(at, at)], gap)
        params[at] += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-7:
            return params
    return None
