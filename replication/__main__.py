"""Write the paper's three tables and two figures: ``python -m replication --draws 1000 --out build/replication``."""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from p15models import Network, datasets
from p15models.exceptions import DataError
from replication import cells, paper, tables

_APPLICATIONS: dict[str, tuple[str, paper.Application, Callable[..., Network], str]] = {
    "table2": ("Table 2: advice among lawyers", paper.TABLE_2, datasets.fetch_lazega, "lazega"),
    "table3": ("Table 3: trade among countries", paper.TABLE_3, datasets.fetch_trade, "trade"),
}
_SOURCES = {
    "lazega": "LazegaLawyers.zip from https://www.stats.ox.ac.uk/~snijders/siena/",
    "trade": "regressors.zip from https://personal.lse.ac.uk/tenreyro/",
}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the replication. Everything that it prints as a table is also a CSV file in the output folder."""
    options = _options(argv)
    started = time.perf_counter()
    from replication import figures  # after the check for matplotlib

    options.out.mkdir(parents=True, exist_ok=True)
    outcomes = cells.run([*tables.CELLS, *figures.PHASES], options.draws, options.out, options.jobs)
    table = tables.simulation(outcomes)
    _write(table, options.out / "table1.csv", f"Table 1: 95% intervals for gamma_1, from {options.draws:,} draws")
    print(tables.verdict(table))
    figures.phase_diagram(outcomes).savefig(options.out / "figure1.png", dpi=100)
    figures.qq_plots(outcomes).savefig(options.out / "figure2.png", dpi=100)
    for name in _APPLICATIONS:
        _application(name, options)
    print(f"\nThe results are in {options.out}. This run took {time.perf_counter() - started:.0f} s.")


def _application(name: str, options: argparse.Namespace) -> None:
    title, spec, fetch, folder = _APPLICATIONS[name]
    if options.data is None and not options.download:
        print(
            f"\n{title}: skipped, because its data are not part of p15models. Add --download to fetch them. Or put "
            f"{_SOURCES[folder]} in a folder DIR/{folder}, and add --data DIR or set P15MODELS_DATA=DIR."
        )
        return
    try:
        network = fetch(path=None if options.download else options.data / folder)
    except (DataError, ConnectionError, ImportError) as error:
        print(f"\n{title}: skipped. {error} Here that path is DIR/{folder}, with --data DIR.")
        return
    _write(tables.application(spec, network), options.out / f"{name}.csv", title)


def _write(table: pd.DataFrame, path: Path, title: str) -> None:
    table.to_csv(path)
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")


def _options(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m replication", description="Reproduce Feng and Leng's results.")
    add = parser.add_argument
    add("--draws", type=int, default=paper.DRAWS, help="networks in each cell (default: %(default)s)")
    add("--out", type=Path, default=Path("build/replication"), help="the output folder (default: %(default)s)")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes; results do not depend on it (default: all)")
    add("--data", type=Path, default=os.environ.get("P15MODELS_DATA") or None, help="a folder with lazega/ and trade/")
    add("--download", action="store_true", help="fetch the data of Tables 2 and 3 from their publishers instead")
    options = parser.parse_args(argv)
    if options.draws < 3 or options.jobs < 1:
        parser.error(f"--draws must be at least 3 and --jobs at least 1, not {options.draws} and {options.jobs}.")
    if options.out.is_file():
        parser.error(f"--out must be a folder, but {options.out} is a file.")
    if find_spec("matplotlib") is None:
        parser.error('The figures need matplotlib. In your clone of p15models, run: pip install ".[plot]"')
    return options


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. The finished cells are kept, and the same command carries on from them.")
