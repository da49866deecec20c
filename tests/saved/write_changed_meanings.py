"""Save fits whose formulas meant something else in version 0.1. Run it with that release importable:

python tests/saved/write_changed_meanings.py tests/saved/version_1
"""

import pickle
import sys
from pathlib import Path

import numpy as np

from p15models import P15Model, datasets

if __name__ == "__main__":
    firm = datasets.make_firm(30)
    w = np.random.default_rng(0).integers(0, 5, (30, 30))
    with_a_gap = firm.nodes.assign(age=firm.nodes["age"].drop("e001"))
    fits = {
        "transposed": P15Model.from_formula("edge ~ w.T", firm.edges, firm.nodes, {"w": w}).fit(),
        "dropped": P15Model.from_formula("out ~ age; recip ~ 0", firm.edges, with_a_gap, missing="drop").fit(),
    }
    Path(sys.argv[1], "changed_meanings.pickle").write_bytes(pickle.dumps(fits, protocol=4))
