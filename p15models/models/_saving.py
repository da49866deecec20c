"""The saved form of models and results.

A pickle holds a call to `restore_model` or `restore_results`, the model's public name, and plain data. So these
two names must stay where they are, while every other class is free to change. The design is not saved: the
formula learns the same transforms again from the saved network, when something first needs them.
"""

from __future__ import annotations

import copy
import importlib
import pickle
from typing import Any

from p15models._utils._pickling import dumps
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.formula._parse import Equation
from p15models.formula._specification import ParsedFormula
from p15models.models._estimator import Description, Estimator
from p15models.models._model_data import ModelData
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._layout import MU, RHO, Parameter, ParameterLayout
from p15models.pairs._observed import Census
from p15models.pairs._runner import Runner

VERSION = 1

# The schema. Saved names and orders are fixed here, whatever the classes call their fields.
_CENSUS_ORDER = ("null", "asymmetric", "mutual", "half_absent", "half_present", "unknown")
_RECORD_FIELDS = {  # saved key: attribute of the record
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
    "own": "own",
}


def model_key(model: Any) -> Any:
    """The name of one of the package's models, or else the user's own subclass."""
    name = type(model).__name__
    return name if _public_class(name) is type(model) else type(model)


def _public_class(name: str) -> Any:
    return getattr(importlib.import_module("p15models"), name, None)


def estimator_state(estimator: Estimator) -> dict[str, Any]:
    layout, census = estimator.description
    model_data = estimator.data
    state = {
        "version": VERSION,
        "names": layout.names,
        "parameters": [[p.name, p.equation, p.term, p.role] for p in layout.parameters],
        "census": [int(getattr(census, kind)) for kind in _CENSUS_ORDER],
        "formula": model_data.formula,
        "engine": model_data.engine,
        "n_jobs": model_data.runner.n_jobs,
        "options": estimator.options,
        "stated": estimator.stated,
        "source": None,
    }
    if isinstance(model_data.load, _Saved):
        state["source"] = model_data.load.source
    elif model_data.load is not None:
        parsed, data = model_data.load()
        state["source"] = {
            "equations": {name: (side.terms, side.intercept) for name, side in parsed.equations.items()},
            "namespace": {name: _freeze(name, value) for name, value in parsed.namespace.items()},
            "labels": dict(parsed.labels),
            "missing": parsed.missing,
            "network": data.to_state(),
        }
    return state


def results_state(estimator: Estimator, record: FitRecord) -> dict[str, Any]:
    saved = {key: copy.deepcopy(getattr(record, attribute)) for key, attribute in _RECORD_FIELDS.items()}
    return estimator_state(estimator) | {"record": saved}


def restore_model(key: Any, state: dict[str, Any]) -> Any:
    return _restore(key, state)[0]


def restore_results(key: Any, state: dict[str, Any], wrapped: bool) -> Any:
    model, estimator = _restore(key, state)
    record = FitRecord(**{name: state["record"][key] for key, name in _RECORD_FIELDS.items() if key in state["record"]})
    results = model.results_class(model, estimator, record)
    return results.wrapper_class(results) if wrapped else results


def _restore(key: Any, state: dict[str, Any]) -> tuple[Any, Estimator]:
    if state["version"] > VERSION:
        raise DataError(
            f"This was saved in format version {state['version']}, but this p15models reads versions up to "
            f"{VERSION}. Upgrade p15models to open it."
        )
    census = Census(**dict(zip(_CENSUS_ORDER, state["census"])))
    description = Description(_layout(state), census)
    load = None if state["source"] is None else _Saved(state["source"])
    model_class = _public_class(key) if isinstance(key, str) else key
    data = ModelData(load, Runner(state["n_jobs"]), state["formula"], state["engine"])
    estimator = model_class._estimator_class(data, state.get("options"), state.get("stated"), description)
    return model_class._around(estimator.constrained(None)), estimator


def _layout(state: dict[str, Any]) -> ParameterLayout:
    if "parameters" in state:
        return ParameterLayout(tuple(Parameter(*fields) for fields in state["parameters"]))
    # The first format has only names, and for a fit the span of each term.
    spans = state["record"]["terms"] if "record" in state else []
    term_at = {at: term for _, term, start, stop in spans for at in range(start, stop)}
    parameters = []
    for at, name in enumerate(state["names"]):
        equation, _, column = name.partition(".")
        parameters.append({"mu": MU, "rho": RHO}.get(name, Parameter(name, equation, term_at.get(at, column))))
    return ParameterLayout(tuple(parameters))


class _Saved:
    def __init__(self, source: dict[str, Any]) -> None:
        self.source = source

    def __call__(self) -> tuple[ParsedFormula, NetworkData]:
        source = self.source
        equations = {
            name: Equation(terms=terms, intercept=intercept) for name, (terms, intercept) in source["equations"].items()
        }
        namespace = {name: _thaw(name, frozen) for name, frozen in source["namespace"].items()}
        return ParsedFormula(equations, namespace, source["labels"], source["missing"]), NetworkData.from_state(
            source["network"]
        )


def _freeze(name: str, value: Any) -> bytes | None:
    """The formula's own objects are packed apart, so that the estimates open even where they cannot."""
    try:
        return dumps(value)
    except Exception as error:
        warn(f"The formula's {name!r} cannot be saved ({error}). The saved fit will not predict.", DataWarning)
        return None


def _thaw(name: str, frozen: bytes | None) -> Any:
    try:
        return pickle.loads(frozen)  # type: ignore[arg-type]
    except Exception as error:
        reason = "could not be saved" if frozen is None else f"cannot be loaded here ({error})"
        raise DataError(
            f"This needs the formula's {name!r}, which {reason}. Summaries and tests still work. "
            "Make it importable, or fit the model again."
        ) from error
