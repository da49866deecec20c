"""Importing the package, beside importing statsmodels.api."""

import subprocess
import sys

from benchmarks.tools import report

TIMER = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"


def main():
    names = ["p15models", "statsmodels.api"]
    runs = [[float(subprocess.check_output([sys.executable, "-c", TIMER.format(n)])) for n in names] for _ in range(7)]
    ours, theirs = map(min, zip(*runs))
    report("import p15models, as a multiple of import statsmodels.api", ours / theirs, at_most=1.2)
