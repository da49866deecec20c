"""The simulations. Each cell has a seed and files of its own, so cells can run in any order and be resumed."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

import p15models
from p15models.studies import Regime, monte_carlo
from replication import paper

SEED = 15


class Cell(NamedTuple):
    """The p1.5 model of the paper's simulation, or BR if it has no ``covariates``."""

    n: int
    a: float
    b: float
    covariates: bool = True

    @property
    def name(self) -> str:
        return f"{'p15' if self.covariates else 'br'}-n{self.n}-a{self.a:g}-b{self.b:g}"

    @property
    def regime(self) -> Regime:
        return Regime(self.a, self.b, paper.MU, paper.TAU, paper.COEFS if self.covariates else {})


class CellOutcome(NamedTuple):
    """The table of `monte_carlo`, and each draw's estimates and standard errors."""

    table: pd.DataFrame
    params: pd.DataFrame
    bse: pd.DataFrame


def covariates(n: int, rng: np.random.Generator, low: float = -1.0) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """X, Y and a symmetric V, each uniform between ``low`` and 1."""
    nodes = pd.DataFrame(rng.uniform(low, 1, (n, 2)), columns=["x", "y"])
    return nodes, {"v": squareform(rng.uniform(low, 1, n * (n - 1) // 2))}


def run(cells: Sequence[Cell], draws: int, out: Path, jobs: int = 1) -> dict[Cell, CellOutcome]:
    """Simulate the cells that ``out`` does not hold yet, and read them all."""
    folder = out / "cells" / f"v{p15models.__version__}-seed{SEED}-draws{draws}"
    folder.mkdir(parents=True, exist_ok=True)
    waiting = [cell for cell in cells if not _path(folder, cell, "table").exists()]
    waiting.sort(key=lambda cell: (cell.covariates, cell.n), reverse=True)  # the longest first, so jobs end together
    print(f"{len(waiting)} cells of {draws:,} draws to simulate, {len(cells) - len(waiting)} kept.", flush=True)
    work = partial(_simulate, draws=draws, folder=folder, progress=None if jobs == 1 else False)
    if jobs == 1 or len(waiting) < 2:
        _follow(map(work, waiting), len(waiting))
    else:
        # Ctrl-C is left to the parent, which ends the workers as it leaves this block.
        context = multiprocessing.get_context("spawn")
        with context.Pool(min(jobs, len(waiting)), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
            _follow(pool.imap_unordered(work, waiting), len(waiting))
    return {cell: _read(folder, cell) for cell in cells}


def _read(folder: Path, cell: Cell) -> CellOutcome:
    parts = [pd.read_csv(_path(folder, cell, part), index_col=0) for part in CellOutcome._fields]
    return CellOutcome(*parts)


def _follow(finished: Iterable[Cell], total: int) -> None:
    for count, cell in enumerate(finished, 1):
        print(f"  [{count}/{total}] {cell.name}", flush=True)


def _simulate(cell: Cell, draws: int, folder: Path, progress: bool | None) -> Cell:
    seed = np.random.SeedSequence([SEED, cell.n, round(100 * cell.a), round(100 * cell.b), cell.covariates])
    formula = paper.FORMULA if cell.covariates else "recip ~ 1"
    nodes = partial(covariates, cell.n) if cell.covariates else cell.n
    study = monte_carlo(formula, cell.regime.params(cell.n), nodes, draws=draws, seed=seed, progress=progress)
    # The table marks the cell as finished, so it comes last and appears whole or not at all.
    for part in reversed(CellOutcome._fields):
        path = _path(folder, cell, part)
        getattr(study, part).to_csv(path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)
    return cell


def _path(folder: Path, cell: Cell, part: str) -> Path:
    return folder / f"{cell.name}.{part}.csv"
