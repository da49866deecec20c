"""Timing, memory and reporting for the benchmarks."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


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


def in_new_process(function, *args):
    """Run a function where nothing else has used memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def report(label, value, at_least=None, at_most=None):
    target = f"at least {at_least:,}" if at_least else f"at most {at_most:,}" if at_most else ""
    met = (at_least or 0) <= value <= (at_most or float("inf"))
    verdict = f"{target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"  {label:<76}{value:>10,.{0 if value >= 100 else 3 if value < 1 else 2}f}  {verdict}".rstrip(), flush=True)
