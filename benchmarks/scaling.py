"""Time against the number of nodes for both engines, drawn to build/scaling.png."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.million import fit, tables
from benchmarks.tools import best_time, report

SIZES = {"tiles": [100, 300, 1000, 3000, 10_000, 30_000], "series": [1000, 3000, 10_000, 30_000, 10**5, 300_000, 10**6]}


def seconds(n, engine):
    edges, nodes, _ = tables(n)
    return best_time(lambda: fit(edges, nodes, engine), 1 if engine == "tiles" and n > 3000 else 3)[0]


def main():
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    ax = figure.subplots()
    for engine, sizes in SIZES.items():
        times = [seconds(n, engine) for n in sizes]
        ax.loglog(sizes, times, "o-", label=f'engine="{engine}"')
        report(f"{engine} at {sizes[-1]:,} nodes: seconds", times[-1])
    ax.set(xlabel="nodes, with about five edges each", ylabel="seconds, data frames to summary()")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/scaling.png", dpi=110)
