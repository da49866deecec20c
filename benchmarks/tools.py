"""Timing, memory and reporting for the benchmarks."""

import io
import multiprocessing
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "621e701"  # version 0.1.0, which the speed of later ones is compared with

_RUN_CALL = """
import pickle, sys
sys.path[:0] = sys.argv[1:3]
function, args = pickle.loads(open(sys.argv[3], "rb").read())
open(sys.argv[3], "wb").write(pickle.dumps(function(*args)))
"""


def best_time(work, repeats=3):
    """The shortest of some runs in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes():
    """This process's largest resident size so far. Linux only."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e6


def data_folder(name):
    """A data set that is not part of the repository, from P15MODELS_DATA or else from beside the clone."""
    return Path(os.environ.get("P15MODELS_DATA") or ROOT.parent / "shared" / "data", name)


def in_new_process(function, *args):
    """Run a function where nothing else has used memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def in_release(function, *args, timeout=None):
    """Run a function in a new process that imports the package as it was at `RELEASE`.

    The function's module must import there too. Its arguments and its result should be plain data.
    After ``timeout`` seconds it raises `subprocess.TimeoutExpired`.
    """
    with tempfile.TemporaryDirectory() as folder:
        call = Path(folder, "call.pickle")
        call.write_bytes(pickle.dumps((function, args)))
        command = [sys.executable, "-c", _RUN_CALL, _release_folder().name, ROOT, call]
        subprocess.run(command, check=True, timeout=timeout)
        return pickle.loads(call.read_bytes())


@cache
def _release_folder():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "p15models"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def report(label, value, at_least=None, at_most=None):
    bounds = []
    if at_least:
        bounds.append(f"at least {at_least:,}")
    if at_most:
        bounds.append(f"at most {at_most:,}")
    met = (at_least or 0) <= value <= (at_most or float("inf"))
    verdict = f"{' and '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    decimals = 0 if value >= 100 else 3 if value < 1 else 2
    print(f"  {label:<76}{value:>10,.{decimals}f}  {verdict}".rstrip(), flush=True)
