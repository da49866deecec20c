"""The saved form of models and results.

A pickle holds a call to `restore_model` or `restore_results`, the model's public name, and plain data. So these
two names must stay where they are, while every other class is free to change. The design is not saved: the
formula learns the same transforms again from the saved network, when something first needs them.
"""

from __future__ import annotations

import copy
import pickle
from typing import Any

from p15models._utils._pickling import dumps
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.formula._parse import Equation
from p15models.formula._specification import ParsedFormula
from p15models.models._backend import Backend, Description
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._observed import Census
from p15models.pairs._runner import Runner

VERSION = 1
MODELS: dict[str, Any] = {}  # the package's model classes, by name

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
    "terms": "terms",
    "statistics": "statistics",
    "engine": "engine",
    "penalty": "penalty",
    "retvals": "retvals",
    "settings": "settings",
    "notes": "notes",
    "fingerprint": "fingerprint",
    "effects": "effects",
}


def model_key(model: Any) -> Any:
    """The name of one of the package's models, or else the user's own subclass."""
    return type(model).__name__ if type(model) in MODELS.values() else type(model)


def backend_state(backend: Backend) -> dict[str, Any]:
    names, census, formula, engine = backend.description
    state = {
        "version": VERSION,
        "names": list(names),
        "census": [int(getattr(census, kind)) for kind in _CENSUS_ORDER],
        "formula": formula,
        "engine": engine,
        "n_jobs": backend.runner.n_jobs,
        "source": None,
    }
    if isinstance(backend.load, _Saved):
        state["source"] = backend.load.source
    elif backend.load is not None:
        parsed, data = backend.load()
        state["source"] = {
            "equations": {name: (side.terms, side.intercept) for name, side in parsed.equations.items()},
            "namespace": {name: _freeze(name, value) for name, value in parsed.namespace.items()},
            "labels": dict(parsed.labels),
            "missing": parsed.missing,
            "network": data.to_state(),
        }
    return state


def results_state(backend: Backend, record: FitRecord) -> dict[str, Any]:
    saved = {key: copy.deepcopy(getattr(record, attribute)) for key, attribute in _RECORD_FIELDS.items()}
    return backend_state(backend) | {"record": saved}


def restore_model(key: Any, state: dict[str, Any]) -> Any:
    return _restore(key, state)[0]


def restore_results(key: Any, state: dict[str, Any], wrapped: bool) -> Any:
    model, backend = _restore(key, state)
    record = FitRecord(**{_RECORD_FIELDS[key]: value for key, value in state["record"].items()})
    results = model.results_class(model, backend, record)
    return results.wrapper_class(results) if wrapped else results


def _restore(key: Any, state: dict[str, Any]) -> tuple[Any, Backend]:
    if state["version"] > VERSION:
        raise DataError(
            f"This was saved in format version {state['version']}, but this p15models reads versions up to "
            f"{VERSION}. Upgrade p15models to open it."
        )
    census = Census(**dict(zip(_CENSUS_ORDER, state["census"])))
    description = Description(state["names"], census, state["formula"], state["engine"])
    load = None if state["source"] is None else _Saved(state["source"])
    model_class = MODELS.get(key, key)
    backend = model_class._backend_class.described(description, load, Runner(state["n_jobs"]))
    return model_class._around(backend), backend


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
