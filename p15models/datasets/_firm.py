"""A synthetic firm."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._typing import Seed
from p15models.models._p15 import simulate
from p15models.network import Network

_USUAL_SIZE = 120  # the size at which mu and rho have their stated values


def make_firm(n_nodes: int = 120, seed: Seed = 0) -> Network:
    """A synthetic advice network: nobody in it is real.

    It is drawn from the p1.5 model ``"out ~ age; in ~ tenure; recip ~ same_office"`` with ``out.age`` -0.03,
    ``in.tenure`` 0.05 and ``recip.same_office`` 1.5. At 120 employees ``mu`` is -2.2 and ``rho`` is 1. At other
    sizes both shift so that an employee has about as many ties.

    Parameters
    ----------
    n_nodes : int
        The number of employees.
    seed : int or Generator
        The same seed gives the same firm.

    Returns
    -------
    Network
        With the ids ``e001``, ``e002``, ... and the node columns ``age``, ``tenure`` and ``office``.

    Examples
    --------
    >>> from p15models import datasets
    >>> datasets.make_firm()
    <Network: 120 nodes, 981 edges, 118 mutual pairs; node columns 'age', 'tenure', 'office'>
    """
    n = require_count("n_nodes", n_nodes, 2)
    rng = np.random.default_rng(seed)
    age = rng.integers(24, 65, n)
    columns = {
        "age": age,
        "tenure": rng.integers(0, np.minimum(age - 22, 30)),
        "office": rng.choice(["north", "south", "west"], n, p=[0.45, 0.35, 0.2]),
    }
    nodes = pd.DataFrame(columns, pd.Index([f"e{number:03d}" for number in range(1, n + 1)], name="id"))
    thinning = np.log(n / _USUAL_SIZE)
    params = {"mu": -2.2 - thinning, "out.age": -0.03, "in.tenure": 0.05, "rho": 1 + thinning, "recip.same_office": 1.5}
    return simulate("out ~ age; in ~ tenure; recip ~ same_office", params, nodes, seed=rng)
