"""Figures 1 and 2."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from replication.cells import Cell, CellOutcome

PHASES = {
    Cell(2000, 0.6, 1.4, covariates=False): ("a < b", "#0072B2"),
    Cell(2000, 1.0, 1.0, covariates=False): ("a = b", "#D55E00"),
    Cell(2000, 1.4, 0.6, covariates=False): ("a > b", "#009E73"),
}
QQ_CELLS = [Cell(200, 0.5, 0.5), Cell(1000, 0.5, 0.5)]
_ZERO_VARIANCE = 1e-9  # where the correlation is -1, the limit's second eigenvalue is only rounding
_SYMBOLS = {"mu": r"\mu", "tau": r"\tau", "out.x": r"\gamma_1", "in.y": r"\gamma_2", "recip.v": r"\delta"}


def phase_diagram(outcomes: Mapping[Cell, CellOutcome]) -> Figure:
    """Figure 1: the three phases, and for one regime in each the scaled errors with their limit's 95% region."""
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    plane, *clouds = figure.subplots(1, 4)
    below, on, above = (colour for _, colour in PHASES.values())
    plane.fill([0, 2, 0], [0, 2, 2], color=below, alpha=0.15, linewidth=0)
    plane.fill([0, 2, 2], [0, 0, 2], color=above, alpha=0.15, linewidth=0)
    plane.plot([0, 2], [0, 2], "--", color=on)
    plane.text(0.08, 1.92, "a < b: independent", va="top")
    plane.text(1.92, 0.08, "a > b: correlation \N{MINUS SIGN}1", ha="right")
    plane.set(xlim=(0, 2), ylim=(0, 2), xticks=[0, 1, 2], yticks=[0, 1, 2], xlabel="$a$", ylabel="$b$")
    plane.set_title(r"Limit of $(\hat\mu, \hat\rho)$", fontsize="medium")
    for ax, (cell, (phase, colour)) in zip(clouds, PHASES.items()):
        plane.plot(cell.a, cell.b, "o", color=colour)
        _cloud(ax, cell, outcomes[cell], phase, colour)
    return figure


def qq_plots(outcomes: Mapping[Cell, CellOutcome]) -> Figure:
    """Figure 2: each estimate's error, over its own standard error, against the normal quantiles."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    grid = figure.subplots(len(QQ_CELLS), len(_SYMBOLS), sharex=True, sharey=True)
    for row, cell in zip(grid, QQ_CELLS):
        table, params, bse = outcomes[cell]
        normal = stats.norm.ppf((np.arange(len(params)) + 0.5) / len(params))
        for ax, (name, symbol) in zip(row, _SYMBOLS.items()):
            ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
            standardised = (params[name] - table.loc[name, "truth"]) / bse[name]
            ax.plot(normal, np.sort(standardised), ".", color="#0072B2", ms=3)
            ax.set_title(rf"$\hat{symbol}$, $n$ = {cell.n:,}", fontsize="medium")
    figure.supxlabel("Standard normal quantile", fontsize="medium")
    figure.supylabel("Standardised estimate", fontsize="medium")
    return figure


def _cloud(ax: Axes, cell: Cell, outcome: CellOutcome, phase: str, colour: str) -> None:
    names = ["mu", "rho"]
    scale = cell.n ** cell.regime.rates[names]
    errors = (outcome.params[names] - outcome.table.loc[names, "truth"]) * scale
    limit = cell.regime.limit_cov().loc[names, names].to_numpy()
    values, vectors = np.linalg.eigh(limit)
    angle = np.linspace(0, 2 * np.pi, 200)
    rank = np.linalg.matrix_rank(limit, _ZERO_VARIANCE)
    radii = np.sqrt(values.clip(0) * stats.chi2.ppf(0.95, rank))
    ax.plot(errors["mu"], errors["rho"], ".", color=colour, ms=3, alpha=0.5)
    ax.plot(*(vectors * radii) @ [np.cos(angle), np.sin(angle)], color="black", linewidth=1)
    found = errors["mu"].corr(errors["rho"])
    expected = limit[0, 1] / np.sqrt(limit[0, 0] * limit[1, 1])
    correlations = f"correlation {found:.2f}, limit {expected:.2f}".replace("-", "\N{MINUS SIGN}")
    ax.set_title(f"{phase}: ({cell.a:g}, {cell.b:g}), $n$ = {cell.n:,}\n{correlations}", fontsize="medium")
    ax.set(xlim=(-4, 4), ylim=(-8, 8), xlabel=r"$n^{1-a/2}\,(\hat\mu - \mu)$")
    ax.set_ylabel(r"$n^{1-\max(a,b)/2}\,(\hat\rho - \rho)$")
