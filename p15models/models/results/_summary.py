"""The content of a fit's summary."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from p15models.exceptions import DataError
from p15models.inference._hypotheses import held_rows
from p15models.inference.notes import arrange
from p15models.inference.notes._note import some
from p15models.models.results._record import FitRecord
from p15models.pairs._observed import Census
from p15models.reporting._tables import FrameReport, Report, Table, number

if TYPE_CHECKING:
    from p15models.models.results._results import NetworkResults

_METHODS = {
    None: "Maximum likelihood",
    "firth": "Firth's penalty",
    "analytic": "Bias-corrected ML",
    "custom": "Subclass's likelihood",
}


def summarise(
    results: NetworkResults,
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
    frame = _coefficients(results, alpha, ("coef", "std err") if float_format is None else ("Coef.", "Std.Err."))
    frame.index = pd.Index(names if xname is None else xname)
    tables = [Table(top, labels=(0, 2)), _coefficient_table(results, frame, float_format)]
    report = Report(title or f"{type(results.model).__name__} Results", tables, _notes(results, record, alpha))
    return report if float_format is None else FrameReport(report, [pd.DataFrame(top), frame], float_format or None)


def _top_rows(results: NetworkResults, record: FitRecord, census: Census, yname: str | None) -> list[list[str]]:
    correction = record.cov_kwds.get("correction")
    own = results._summary_rows()
    left = {
        "Dep. Variable": yname or results.model.endog_names,
        "Method": _METHODS[record.penalty],
        "Converged": str(record.retvals["converged"]),
        "Covariance Type": f"{record.cov_type}, {correction}" if correction else record.cov_type,
        "Engine": record.engine,
        "Log-Likelihood": f"{results.llf:,.2f}",
        "LL-Null": f"{results.llnull:,.2f}",
        "AIC": f"{results.aic:,.2f}",
        "BIC": f"{results.bic:,.2f}",
    }
    nodes = f"{record.n_nodes:,}"
    right = {"Nodes": nodes if record.n_groups is None else f"{nodes} in {record.n_groups:,} groups"}
    if record.n_waves is not None:
        right["Waves"] = f"{record.n_waves:,}"
    right |= {
        "Edges": f"{census.edges:,}",
        "No. Observations (pairs)": f"{census.informative:,}",
        "Mutual pairs": f"{census.mutual:,}",
        "Asymmetric pairs": f"{census.asymmetric:,}",
        "Null pairs": f"{census.null:,}",
        "Df Model": f"{results.df_model:,.0f}",
        "Pseudo R-squ.": f"{results.prsquared:.4f}",
        "LLR p-value": "-",
    }
    if "LLR p-value" not in own and record.k_free > record.k_null:
        right["LLR p-value"] = f"{results.llr_pvalue:.3g}"
    for label, value in own.items():
        (right if label in right else left)[label] = value
    halves = [[[f"{label}:", value] for label, value in half.items()] for half in (left, right)]
    return [first + second for first, second in zip_longest(*halves, fillvalue=["", ""])]


def _coefficients(results: NetworkResults, alpha: float, labels: tuple[str, str]) -> pd.DataFrame:
    """The table as numbers. What a parameter does not have is NaN."""
    statistic = "t" if results.use_t else "z"
    interval = np.asarray(results.conf_int(alpha))
    columns = {labels[0]: results.params, labels[1]: results.bse, statistic: results.tvalues}
    if _has_own_df(results):
        columns["df"] = results.df_params.replace(np.inf, np.nan)
    columns[f"P>|{statistic}|"] = np.where(np.isnan(results.tvalues), np.nan, results.pvalues)
    columns[f"[{alpha / 2:g}"] = interval[:, 0]
    columns[f"{1 - alpha / 2:g}]"] = interval[:, 1]
    columns["eff. n"] = results.effective_nobs
    return pd.DataFrame({label: np.asarray(values) for label, values in columns.items()})


def _coefficient_table(results: NetworkResults, frame: pd.DataFrame, float_format: str | None) -> Table:
    """The table as text, with a word in place of the error of a parameter that is fixed or on its boundary."""
    formats = {"df": "{:,.1f}", "eff. n": "{:,}", **dict.fromkeys(["z", "t", "P>|z|", "P>|t|"], "{:.3f}")}
    default = float_format.__mod__ if float_format else number
    cells = np.empty(frame.shape, object)
    for at, (label, column) in enumerate(frame.items()):
        cells[:, at] = _as_text(column, formats[label].format if label in formats else default)

    estimator = results._estimator
    is_held = held_rows(np.eye(len(frame)), estimator.stated)
    on_boundary = np.asarray(getattr(results, "on_boundary", np.zeros(len(frame))), bool)
    cells[is_held, 1:] = ""
    cells[is_held, 1] = "fixed"
    cells[on_boundary & ~is_held, 1] = "boundary"
    cells[estimator.description.layout.positions(role="variance"), -1] = ""
    return Table([[str(name), *row] for name, row in zip(frame.index, cells)], ["", *frame.columns])


def _as_text(column: pd.Series, formatter: Callable[[float], str]) -> list[str]:
    return ["" if np.isnan(value) else formatter(value) for value in column.tolist()]


def _notes(results: NetworkResults, record: FitRecord, alpha: float) -> list[str]:
    """What the errors assume, then what was found, then what became of the data, and last the legend."""
    notes = [record.cov_kwds["description"], *arrange(results._findings()), *record.notes]
    layout, census = results._estimator.description
    rho = layout.positions("recip", "intercept")
    if layout.positions("mu") and (rho or census.mutual):  # in two-mode data no pair can be mutual
        notes.append(_tau_note(results, rho, alpha))
    notes += _returning_notes(results, alpha)
    legend = "eff. n is the effective sample size: the number of pairs that inform a parameter."
    if _has_own_df(results):
        legend += " df is the degrees of freedom of its standard error."
    return [*notes, legend]


def _tau_note(results: NetworkResults, rho: list[int], alpha: float) -> str:
    tau = results.tau
    low, high = results.tau_conf_int(alpha)
    precision = f"std err {number(tau['std_err'])}"
    if not tau["std_err"]:
        precision = "fixed"
    elif not np.isnan(low):
        precision += f", interval {number(low)} to {number(high)}"
    return (
        f"tau = {'2 mu + rho' if rho else '2 mu'}, the log odds of a mutual against a null pair with covariates "
        f"at 0, is {number(tau['coef'])} ({precision})."
    )


def _returning_notes(results: NetworkResults, alpha: float) -> list[str]:
    """A reading for recip coefficients that are clearly of the other sign than their effect on returning a tie."""
    params = pd.Series(np.asarray(results.params), results._estimator.description.names)
    totals = []
    for name, pvalue in zip(params.index, np.asarray(results.pvalues)):
        column = name.removeprefix("recip.")
        if column != name and f"edge.{column}" in params and pvalue < alpha:
            total = params[name] + params[f"edge.{column}"]
            if total * params[name] < 0:
                totals.append(f"{number(total)} for {column}")
    if not totals:
        return []
    return [f"The effect on the log odds of returning a tie is the edge plus the recip coefficient: {some(totals)}."]


def _has_own_df(results: NetworkResults) -> bool:
    dof = results._dof
    return results.use_t and dof is not None and dof.fitted
