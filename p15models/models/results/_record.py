"""What a fit found, as plain data. This is also what gets saved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from p15models._utils._typing import Floats

CUSTOM = "custom"  # the penalty of a subclass's own likelihood, which keeps it out of likelihood ratios and bootstraps


@dataclass
class FitRecord:
    """Builtins and NumPy arrays only. A field that is added needs a default, and a place in the saved schema."""

    params: Floats
    factor: Floats  # the covariance is factor @ factor.T
    model_factor: Floats  # the same for the inverse information
    cov_type: str
    cov_kwds: dict[str, Any]
    df_inference: int | None
    use_t: bool
    llf: float
    llnull: float
    k_free: int
    k_null: int
    n_nodes: int
    n_groups: int | None
    statistics: Floats  # the observed sum of each column
    engine: str
    penalty: str | None
    retvals: dict[str, Any]
    settings: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    fingerprint: int | None = None
    effects: Floats | None = None  # (2, nodes), for p1 and p2
    n_waves: int | None = None
    contrast_df: dict[str, Any] | None = None  # what the degrees of freedom of any contrast are computed from
    findings: list[tuple[int, str, str]] = field(default_factory=list)  # each a `Note`, which `notes` follow
    slow_findings: list[tuple[int, str, str]] | None = None  # None until a summary has asked for them
    effective_nobs: list[int] | None = None
    own: dict[str, Any] = field(default_factory=dict)  # what one kind of model adds. It outlasts remove_data().
