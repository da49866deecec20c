"""The p2 networks that the benchmarks of the quadrature share."""

import numpy as np
import pandas as pd

from p15models import Network, P2Model

FORMULA = "out ~ x; in ~ y; edge ~ same(g)"
CLASSES = 10
CORR = 0.4
RETURNED = 0.15  # the share of edges that are returned, where the network is sparse


def population(n, degree, sd=(0.8, 1.0), groups=1, seed=0):
    """A model to draw from, and parameters that give a sparse network about ``degree`` edges a node."""
    rng = np.random.default_rng(seed)
    nodes = pd.DataFrame({"x": rng.normal(size=n), "y": rng.normal(size=n), "g": rng.integers(CLASSES, size=n)})
    nodes["room"] = np.arange(n) % groups
    one_edge = pd.DataFrame({"source": [0], "target": [groups]})
    model = P2Model.from_formula(FORMULA, Network(one_edge, nodes, groups="room" if groups > 1 else None))

    size = n / groups
    slope = 0.3
    same_class = 1 + (np.e - 1) / CLASSES
    mu = np.log(degree * (1 - RETURNED) / size / same_class) - slope**2 - (sd[0] ** 2 + sd[1] ** 2) / 2
    rho = np.log(RETURNED * size / degree / (1 - RETURNED) ** 2) - 2 * CORR * sd[0] * sd[1]
    return model, pd.Series([mu, slope, -slope, 1.0, rho, *sd, CORR], model.exog_names)


def covariance_root(params):
    """The lower Cholesky factor of the effects' covariance."""
    out, into, corr = np.asarray(params)[-3:]
    return np.array([[out, 0.0], [into * corr, into * np.sqrt(1 - corr**2)]])


def by_reported(by_root, params):
    """A gradient (2, 2, ...) by `covariance_root`, as one by the two standard deviations and the correlation."""
    _, into, corr = np.asarray(params)[-3:]
    rest = np.sqrt(1 - corr**2)
    (out_first, _), (in_first, in_second) = by_root
    return np.array([out_first, corr * in_first + rest * in_second, into * (in_first - corr / rest * in_second)])
