"""The content of a fit's summary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from p15models.exceptions import DataError
from p15models.models.results._record import FitRecord
from p15models.pairs._observed import Census
from p15models.reporting._tables import FrameReport, Report, Table, frame_table, number

_METHODS = {None: "Maximum likelihood", "firth": "Firth's penalty", "analytic": "Bias-corrected ML"}


def summarise(
    results: Any,
    record: FitRecord,
    census: Census,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str | None = None,
) -> FrameReport | Report:
    """A `Report`, or with a ``float_format`` a `FrameReport`. An empty format means the usual digits."""
    names = results.model.exog_names
    if xname is not None and len(xname) != len(names):
        raise DataError(f"xname has {len(xname)} names, but the model has {len(names)} parameters.")
    top = _top_rows(results, record, census, yname)
    statistic, interval = "t" if results.use_t else "z", results.conf_int(alpha)
    labels = ("coef", "std err") if float_format is None else ("Coef.", "Std.Err.")
    columns = {
        labels[0]: results.params,
        labels[1]: results.bse,
        statistic: results.tvalues,
        f"P>|{statistic}|": results.pvalues,
        f"[{alpha / 2:g}": interval[:, 0],
        f"{1 - alpha / 2:g}]": interval[:, 1],
        "eff. n": results.effective_nobs.to_numpy(),
    }
    frame = pd.DataFrame(columns, index=list(names if xname is None else xname))
    formats = {statistic: "{:.3f}".format, f"P>|{statistic}|": "{:.3f}".format, "eff. n": "{:,}".format}
    tables = [Table(top, labels=(0, 2)), frame_table(frame, formats, float_format.__mod__ if float_format else number)]
    notes = [record.cov_kwds["description"], *record.notes]
    if "mu" in names:
        tau, se, (low, high) = results.tau["coef"], results.tau["std_err"], results.tau_conf_int(alpha)
        notes.append(
            f"tau = 2 mu{' + rho' * ('rho' in names)}, the log odds of a mutual against a null pair with covariates "
            f"at 0, is {number(tau)} (std err {number(se)}, interval {number(low)} to {number(high)})."
        )
    notes.append("eff. n is the effective sample size: the number of linked pairs that inform a parameter.")
    report = Report(title or f"{type(results.model).__name__} Results", tables, notes)
    return report if float_format is None else FrameReport(report, [pd.DataFrame(top), frame])


def _top_rows(results: Any, record: FitRecord, census: Census, yname: str | None) -> list[list[str]]:
    correction = record.cov_kwds.get("correction")
    left = {
        "Dep. Variable": yname or results.model.endog_names,
        "Method": _METHODS[record.penalty],
        "Converged": str(record.retvals["converged"]),
        "Covariance Type": record.cov_type + f", {correction}" * bool(correction),
        "Engine": record.engine,
        "Log-Likelihood": f"{results.llf:,.2f}",
        "LL-Null": f"{results.llnull:,.2f}",
        "AIC": f"{results.aic:,.2f}",
        "BIC": f"{results.bic:,.2f}",
    }
    right = {
        "Nodes": f"{record.n_nodes:,}" + ("" if record.n_groups is None else f" in {record.n_groups:,} groups"),
        "Edges": f"{census.edges:,}",
        "No. Observations (pairs)": f"{census.informative:,}",
        "Mutual pairs": f"{census.mutual:,}",
        "Asymmetric pairs": f"{census.asymmetric:,}",
        "Null pairs": f"{census.null:,}",
        "Df Model": f"{results.df_model:,.0f}",
        "Pseudo R-squ.": f"{results.prsquared:.4f}",
        "LLR p-value": f"{results.llr_pvalue:.3g}" if record.k_free > record.k_null else "-",
    }
    return [[f"{a}:", b, f"{c}:", d] for (a, b), (c, d) in zip(left.items(), right.items())]
