"""Fits with waves, an offset and a subset equal those from an enumeration of each pair's allowed states in NumPy.

That code also gives the exact formation and persistence fit in the tests of TERGM.jl.
"""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p15models import Network, P15Model

FITS = {
    "s50_pooled": {
        "data": "s50",
        "formula": "out ~ alcohol; edge ~ absdiff(alcohol)",
        "names": ["mu", "out.alcohol", "edge.absdiff(alcohol)", "rho"],
        "params": [-4.1049521257, 0.0759237229, -0.2114771368, 4.8167551244],
        "bse": [0.1873130081, 0.0478485681, 0.0489468129, 0.2106222404],
        "bse_dyadic": [0.3106669008, 0.0848843102, 0.0795778112, 0.266119744],
        "llf": -1093.2560016,
        "keywords": {},
    },
    "s50_lags": {
        "data": "s50",
        "formula": "in ~ lag(alcohol); edge ~ lag(edge) + reverse(lag(edge)) + shared_partners(lag(edge))",
        "names": [
            "mu",
            "in.lag(alcohol)",
            "edge.lag(edge)",
            "edge.reverse(lag(edge))",
            "edge.shared_partners(lag(edge))",
            "rho",
        ],
        "params": [-4.4271881085, 0.013995741, 1.8248891741, 0.4764584196, 0.8505714142, 3.89279879],
        "bse": [0.2359264577, 0.0668668886, 0.3429121568, 0.3577607386, 0.1405803077, 0.2941355777],
        "bse_dyadic": [0.2353276129, 0.0674321675, 0.4659450538, 0.5556603216, 0.1395060609, 0.2165712532],
        "llf": -557.35426626,
        "keywords": {},
    },
    "s50_formation": {
        "data": "s50",
        "formula": "edge ~ absdiff(alcohol)",
        "keywords": {"transition": "formation"},
        "names": ["mu", "edge.absdiff(alcohol)", "rho"],
        "params": [-4.3622311706, -0.0729310865, 3.9601369976],
        "bse": [0.1702633689, 0.0931523891, 0.2529777814],
        "bse_dyadic": [0.2200142145, 0.1136039656, 0.328824497],
        "llf": -433.00100488,
    },
    "s50_persistence": {
        "data": "s50",
        "formula": "edge ~ absdiff(alcohol)",
        "keywords": {"transition": "persistence"},
        "names": ["mu", "edge.absdiff(alcohol)", "rho"],
        "params": [-0.4252245775, -0.1991819595, 1.9774905883],
        "bse": [0.2508030856, 0.1649930523, 0.3686182631],
        "bse_dyadic": [0.2956595168, 0.2016761936, 0.3527503775],
        "llf": -140.82461694,
    },
    "advice_offset": {
        "data": "advice",
        "formula": "in ~ offset(np.log(age)); edge ~ same(office)",
        "names": ["mu", "edge.same(office)", "rho"],
        "params": [-6.3041519619, 1.2234375438, 1.1543493576],
        "bse": [0.0742532977, 0.0846319388, 0.1213427814],
        "bse_dyadic": [0.171657527, 0.1875644799, 0.2331574768],
        "llf": -2098.50613862,
        "keywords": {},
    },
    "advice_of_elders": {
        "data": "advice",
        "formula": "edge ~ same(office)",
        "keywords": {"subset": "sender(age) <= receiver(age)"},
        "names": ["mu", "edge.same(office)", "rho"],
        "params": [-2.2806961451, 1.2903468963, 1.361653902],
        "bse": [0.0956991246, 0.1120281413, 0.1275010052],
        "bse_dyadic": [0.1905670949, 0.1934524046, 0.2344713295],
        "llf": -1211.58947735,
    },
}


@pytest.fixture(scope="module")
def s50(data_dir):
    folder = data_dir / "s50"
    if not folder.is_dir():
        pytest.skip(f"the s50 data are not in {data_dir}")
    return Network(pd.read_csv(folder / "friendship.csv"), pd.read_csv(folder / "pupils.csv"), waves="wave")


@pytest.mark.parametrize("engine", ["auto", "tiles", "series"])
@pytest.mark.parametrize("name", FITS)
def test_a_fit_equals_the_enumeration(request, name, engine):
    expected = FITS[name]
    network = request.getfixturevalue(expected["data"])
    model = P15Model.from_formula(expected["formula"], network, engine=engine, **expected["keywords"])
    results = model.fit()
    assert results.params.index.tolist() == expected["names"]
    assert_allclose(results.params, expected["params"], rtol=0, atol=1e-6)
    assert_allclose(results.bse, expected["bse"], rtol=0, atol=1e-6)
    assert_allclose(results.llf, expected["llf"], rtol=0, atol=1e-6)
    assert_allclose(model.fit(cov_type="dyadic").bse, expected["bse_dyadic"], rtol=0, atol=1e-6)
