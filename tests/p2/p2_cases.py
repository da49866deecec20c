"""The oracle's networks as the package takes them."""

import numpy as np
import pandas as pd
from p2.p2_oracle import FORMULA, PARAMS

from p15models import Network, P2Model


def network_of(dense):
    nodes = dense.nodes
    has_waves = nodes["wave"].nunique() > 1
    first, second = np.array(dense.pairs).T
    i, j = np.concatenate([first, second]), np.concatenate([second, first])
    pairs = pd.DataFrame({"source": nodes["id"].to_numpy()[i], "target": nodes["id"].to_numpy()[j]})
    keywords = {}
    if has_waves:
        pairs["wave"] = nodes["wave"].to_numpy()[i]
        keywords["waves"] = "wave"
    if nodes["room"].nunique() > 1:
        keywords["groups"] = "room"
    if dense.fixed.any():
        keywords["fixed"] = pairs[dense.fixed[i, j]]
    if np.isnan(dense.edges).any():
        keywords["unobserved"] = pairs[np.isnan(dense.edges[i, j])]
    table = nodes if has_waves else nodes.drop(columns="wave")
    return Network(pairs[dense.edges[i, j] == 1], table, pairs.assign(w=dense.w[i, j]), **keywords)


def model_of(dense, formula=FORMULA, **keywords):
    return P2Model.from_formula(formula, network_of(dense), **keywords)


def params_of(model):
    return PARAMS[model.exog_names]
