"""Nine fits by R's TMB 1.9.2, whose gradients were below 1e-9. Their errors are from its Hessian."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P2Model, datasets

FITS = json.loads((Path(__file__).parent / "tmb_fits.json").read_text())
NON_RESPONDENTS = [4, 21, 51]


def lawyers(folder, name):
    relation = "friendship" if name.startswith("friendship") else "advice"
    network = datasets.fetch_lazega(relation, path=folder / "lazega")
    nodes = network.nodes
    matrix = network.to_scipy().toarray().astype(float)
    if name == "advice_three_non_respondents":
        matrix[nodes.index.isin(NON_RESPONDENTS)] = np.nan
        np.fill_diagonal(matrix, 0)
    elif name == "advice_within_offices":
        office = nodes["office"].to_numpy()
        return Network(matrix * (office[:, None] == office), nodes, groups="office")
    return Network(matrix, nodes)


def network_for(folder, name):
    def read(file):
        return pd.read_csv(folder / FITS[name]["data"] / file)

    if name == "managers":
        return Network(read("friendship.csv"), read("managers.csv"))
    if name == "s50_pooled":
        return Network(read("friendship.csv"), read("pupils.csv"), waves="wave")
    if name == "classes_multilevel":
        return Network(read("edges.csv"), read("pupils.csv"), groups="room")
    return lawyers(folder, name)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_equals_that_of_tmb(data_dir, name):
    expected = FITS[name]
    model = P2Model.from_formula(expected["formula"], network_for(data_dir, name), **expected.get("keywords", {}))
    res = model.fit(approximation="laplace")
    assert res.converged
    assert list(res.params.index) == expected["names"]
    assert_allclose(res.params, expected["params"], atol=1e-6)
    assert_allclose(res.bse, expected["bse"], atol=1e-5)
    assert_allclose(res.llf, expected["llf"], atol=1e-6, rtol=0)
    if "modes_out" in expected:
        assert_allclose(res.node_effects.T, [expected["modes_out"], expected["modes_in"]], atol=1e-5)
