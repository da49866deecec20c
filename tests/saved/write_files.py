"""Save one of everything, for the tests of a released format.

Run it once for each format version, with that release importable and the lowest supported dependencies:

    python tests/saved/write_files.py tests/saved/version_1

The files hold synthetic data. They stand for what users have saved, so they are never written again.
"""

import pickle
import sys
from pathlib import Path

from p15models import BRModel, P1Model, P15Model, datasets

FORMULA = "out ~ center(age); in ~ tenure; edge ~ same(office); recip ~ same(office)"
PAIRS = [("e001", "e002"), ("e003", "e001")]


def one_of_everything():
    network = datasets.make_firm(40)
    model = P15Model.from_formula(FORMULA, network)
    fit = model.fit(cov_type="dyadic", cov_kwds={"correction": "jackknife"})
    return {
        "network": network,
        "p15_model": model,
        "p15_fit": fit,
        "array_fit": P15Model(network, exog_out=network.nodes[["age"]]).fit(),
        "br_fit": BRModel(network).fit(),
        "p1_fit": P1Model.from_formula("edge ~ same(office)", network).fit(),
        "bootstrap": fit.bootstrap(5, seed=0),
        "gof": fit.gof(5, seed=0),
        "margins": fit.get_margeff(),
        "prediction": fit.get_prediction(PAIRS),
    }


if __name__ == "__main__":
    for name, thing in one_of_everything().items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
