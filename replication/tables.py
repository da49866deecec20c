"""Tables 1 to 3, each with our figures beside the paper's."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from p15models import Network, P15Model
from replication import paper
from replication.cells import Cell, CellOutcome

CELLS = [Cell(*key) for key in paper.TABLE_1]
_LEVEL = 0.95


def simulation(outcomes: Mapping[Cell, CellOutcome]) -> pd.DataFrame:
    """Table 1. ``coverage_z`` is the distance from 95% in Monte Carlo standard errors."""
    rows = []
    for cell in CELLS:
        ours = outcomes[cell].table.loc["out.x"]
        coverage, width = paper.TABLE_1[cell.n, cell.a, cell.b]
        monte_carlo_error = np.sqrt(_LEVEL * (1 - _LEVEL) / len(outcomes[cell].params))
        rows.append(
            {
                "a": cell.a,
                "b": cell.b,
                "n": cell.n,
                "coverage": ours["coverage"],
                "paper_coverage": coverage,
                "coverage_z": (ours["coverage"] - _LEVEL) / monte_carlo_error,
                "width": ours["median_width"],
                "paper_width": width,
                "width_ratio": ours["median_width"] / width,
                "failed": int(ours["failed"]),
            }
        )
    return pd.DataFrame(rows).set_index(["a", "b", "n"])


def verdict(table: pd.DataFrame) -> str:
    """How Table 1 compares with the paper and with the nominal level."""
    gap = (table["width_ratio"] - 1).abs()
    z = table["coverage_z"].abs()
    return (
        f"{(gap <= 0.05).sum()} of {len(table)} widths are within 5% of the paper's (largest gap {gap.max():.1%}).\n"
        f"{(z <= 3).sum()} of {len(table)} coverages are within 3 Monte Carlo standard errors of 95% "
        f"(largest gap {z.max():.2f})."
    )


def application(spec: paper.Application, network: Network) -> pd.DataFrame:
    """Table 2 or 3: the printed figures, ours, and the dyadic-robust intervals."""
    model = P15Model.from_formula(spec.formula, network)
    plain = model.fit()
    dyadic = model.fit(cov_type="dyadic")
    table = pd.DataFrame(spec.printed, ["paper_coef", "paper_lower", "paper_upper"]).T.rename_axis("term")
    table["coef"] = plain.params
    for prefix, fit in (("", plain), ("dyadic_", dyadic)):
        ends = fit.conf_int()
        table[f"{prefix}lower"] = ends[0]
        table[f"{prefix}upper"] = ends[1]
    table["se_ratio"] = dyadic.bse / plain.bse
    return table
