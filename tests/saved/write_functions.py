"""Save a fit whose formula calls a function, for the tests of opening it under another Python.

Run it with each release's format and each Python, naming the folder of the format:

    python3.13 tests/saved/write_functions.py tests/saved/version_2
"""

import pickle
import sys
from pathlib import Path

import numpy as np

from p15models import P15Model, datasets


def decades(years):
    return np.floor(years / 10)


if __name__ == "__main__":
    fit = P15Model.from_formula("out ~ decades(age)", datasets.make_firm(30)).fit()
    name = f"function_python_{sys.version_info.major}_{sys.version_info.minor}.pickle"
    Path(sys.argv[1], name).write_bytes(pickle.dumps(fit, protocol=5))
