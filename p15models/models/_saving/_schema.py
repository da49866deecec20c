"""What a saved file holds, by name, and how an older format becomes the present one.

Saved names and orders are fixed here, whatever the classes call their fields. A key may be added to a table if its
field has a default. Any other change needs a new version, with a step in `migrate`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

VERSION = 2

CENSUS_ORDER = ("null", "asymmetric", "mutual", "half_absent", "half_present", "unknown")
PARAMETER_ORDER = ("name", "equation", "term", "role")

# Each table below maps a saved key to the attribute that holds its value.

FORMULA_FIELDS = {
    "equations": "equations",
    "namespace": "namespace",
    "labels": "labels",
    "missing": "missing",
    "subset": "subset",
    "transition": "transition",
    "drops_whole_nodes": "drops_whole_nodes",
}

RECORD_FIELDS = {
    "params": "params",
    "factor": "factor",
    "model_factor": "model_factor",
    "cov_type": "cov_type",
    "cov_kwds": "cov_kwds",
    "df_inference": "df_inference",
    "use_t": "use_t",
    "llf": "llf",
    "llnull": "llnull",
    "k_free": "k_free",
    "k_null": "k_null",
    "n_nodes": "n_nodes",
    "n_groups": "n_groups",
    "statistics": "statistics",
    "engine": "engine",
    "penalty": "penalty",
    "retvals": "retvals",
    "settings": "settings",
    "notes": "notes",
    "fingerprint": "fingerprint",
    "effects": "effects",
    "n_waves": "n_waves",
    "contrast_df": "contrast_df",
    "findings": "findings",
    "slow_findings": "slow_findings",
    "effective_nobs": "effective_nobs",
    "own": "own",
}

OUTPUT_FIELDS = {  # by the public name of the class
    "BootstrapResults": {
        "estimate": "_estimate",
        "params": "params",
        "failures": "failures",
        "mean": "mean",
        "std": "std",
        "n_failed": "n_failed",
        "nrep": "nrep",
        "unbiased": "_unbiased",
    },
    "GoodnessOfFit": {
        "observed": "_observed",
        "simulated": "_simulated",
        "notes": "_notes",
        "waves": "_waves",
        "n_sim": "n_sim",
    },
    "MarginalEffects": {
        "margeff": "margeff",
        "margeff_cov": "margeff_cov",
        "margeff_se": "margeff_se",
        "tvalues": "tvalues",
        "pvalues": "pvalues",
        "df": "_df",
        "notes": "_notes",
    },
    "PredictionResults": {
        "odds": "_odds",
        "odds_se": "_se",
        "df": "_df",
        "predicted": "predicted",
        "se": "se",
    },
}


def by_key(attributes: Mapping[str, Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """Attributes under their saved keys. One that the table lacks keeps its name, so that nothing is lost."""
    keys = {attribute: key for key, attribute in fields.items()}
    return {keys.get(attribute, attribute): value for attribute, value in attributes.items()}


def arguments_for(cls: Any, saved: Mapping[str, Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """The inverse of `by_key`, for the fields that a dataclass has."""
    known = {field.name for field in dataclasses.fields(cls)}
    attributes = {fields.get(key, key): value for key, value in saved.items()}
    return {attribute: value for attribute, value in attributes.items() if attribute in known}


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a model or a fit in the present format."""
    if state["version"] == 1:
        state = _from_version_1(state)
    return state


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    state: dict[str, Any] = old | {
        "version": 2,
        "parameters": _parameters_of_version_1(old),
        "options": {},
        "stated": None,
    }
    del state["names"]
    if old["source"] is not None:
        # That release dropped a node for any missing covariate. Some terms, such as w.T, also meant something else,
        # which the sums of the columns will show.
        sums = old["record"]["statistics"] if "record" in old else None
        state["source"] = old["source"] | {"drops_whole_nodes": True, "column_sums": sums}
    return state


def _parameters_of_version_1(old: dict[str, Any]) -> list[list[str]]:
    """It has only the parameters' names, and for a fit the span of each term."""
    spans = old["record"]["terms"] if "record" in old else []
    term_at = {at: term for _, term, start, stop in spans for at in range(start, stop)}
    intercepts = {"mu": "mu", "rho": "recip"}
    parameters = []
    for at, name in enumerate(old["names"]):
        if name in intercepts:
            parameters.append([name, intercepts[name], "", "intercept"])
        else:
            equation, _, column = name.partition(".")
            parameters.append([name, equation, term_at.get(at, column), "slope"])
    return parameters
