"""The saved form of models, fits and what is computed from fits.

A pickle holds a call to one of the ``restore`` functions, a class's public name, and sealed plain data. So those
functions must stay where they are, while every class is free to change. The design is not saved: the formula learns
the same transforms again from the saved network, when something first needs them.
"""

from __future__ import annotations

import importlib
from functools import cached_property
from typing import Any

from p15models._utils._pickling import seal, unseal
from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.models._estimator import Description, Estimator
from p15models.models._model_data import Loader, ModelData
from p15models.models._saving._schema import (
    CENSUS_ORDER,
    OUTPUT_FIELDS,
    PARAMETER_ORDER,
    RECORD_FIELDS,
    VERSION,
    arguments_for,
    by_key,
    migrate,
)
from p15models.models._saving._source import SavedSource, source_state
from p15models.models._saving._values import ValuePickler, freeze, thaw
from p15models.models.results._record import FitRecord
from p15models.pairs._layout import Parameter, ParameterLayout
from p15models.pairs._observed import Census
from p15models.pairs._runner import Runner

# The name of one of the package's models, or the user's subclass with its own attributes, each frozen. Version 1 has
# a subclass alone.
ModelKey = str | tuple[type, dict[str, bytes | None]] | type


def model_key(model: Any) -> ModelKey:
    model_class = type(model)
    if _public_class(model_class.__name__) is model_class:
        return model_class.__name__
    inherited = vars(model_class._around(model._estimator))
    own = {
        name: freeze(value, _describe(name))
        for name, value in vars(model).items()
        if name not in inherited and not isinstance(getattr(model_class, name, None), cached_property)
    }
    return model_class, own


def estimator_state(estimator: Estimator) -> dict[str, Any]:
    return seal(_model_state(estimator, None), ValuePickler)


def results_state(estimator: Estimator, record: FitRecord) -> dict[str, Any]:
    saved = by_key(vars(record), RECORD_FIELDS)
    # An optimiser's callback is of no further use, and must not stand between the user and the estimates.
    saved["settings"] = {name: value for name, value in record.settings.items() if not callable(value)}
    return seal(_model_state(estimator, record.statistics) | {"record": saved}, ValuePickler)


def restore_model(key: ModelKey, saved: dict[str, Any]) -> Any:
    model, _ = _restore(key, migrate(unseal(saved, VERSION)))
    return model


def restore_results(key: ModelKey, saved: dict[str, Any], wrapped: bool) -> Any:
    state = migrate(unseal(saved, VERSION))
    model, estimator = _restore(key, state)
    record = FitRecord(**arguments_for(FitRecord, state["record"], RECORD_FIELDS))
    results = model.results_class(model, estimator, record)
    return results.wrapper_class(results) if wrapped else results


class SavedOutput:
    """A base for what a fit computes, such as margins, which saves it without the internals of NumPy or pandas."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind = next(base.__name__ for base in type(self).__mro__ if base.__name__ in OUTPUT_FIELDS)
        others = dict(vars(self))
        fields = {key: others.pop(name) for key, name in OUTPUT_FIELDS[kind].items() if name in others}
        subclass = None if type(self) is _output_class(kind) else type(self)
        state = {"version": VERSION, "fields": fields, "others": others}
        return restore_output, (kind, subclass, seal(state, ValuePickler))


def restore_output(kind: str, subclass: type | None, saved: dict[str, Any]) -> Any:
    state = unseal(saved, VERSION)
    output: Any = object.__new__(subclass or _output_class(kind))
    fields = {name: state["fields"][key] for key, name in OUTPUT_FIELDS[kind].items() if key in state["fields"]}
    vars(output).update(state["others"] | fields)
    return output


def _public_class(name: str) -> Any:
    return getattr(importlib.import_module("p15models"), name, None)


def _output_class(kind: str) -> type:
    module = "_predictions" if kind == "PredictionResults" else "_outputs"
    return getattr(importlib.import_module(f"p15models.models.{module}"), kind)


def _describe(attribute: str) -> str:
    return f"model's attribute {attribute!r}"


def _model_state(estimator: Estimator, column_sums: Floats | None) -> dict[str, Any]:
    layout, census = estimator.description
    data = estimator.data
    return {
        "version": VERSION,
        "parameters": [[getattr(parameter, part) for part in PARAMETER_ORDER] for parameter in layout.parameters],
        "census": [int(getattr(census, kind)) for kind in CENSUS_ORDER],
        "formula": data.formula,
        "engine": data.engine,
        "n_jobs": data.runner.n_jobs,
        "options": estimator.options,
        "stated": estimator.stated,
        "source": None if data.load is None else source_state(data.load, column_sums),
    }


def _restore(key: ModelKey, state: dict[str, Any]) -> tuple[Any, Estimator]:
    model_class, own = _model_class(key)
    parameters = tuple(Parameter(**dict(zip(PARAMETER_ORDER, parts))) for parts in state["parameters"])
    description = Description(ParameterLayout(parameters), Census(**dict(zip(CENSUS_ORDER, state["census"]))))

    def estimator_on(load: Loader | None) -> Estimator:
        data = ModelData(load, Runner(state["n_jobs"]), state["formula"], state["engine"])
        return model_class._estimator_class(data, state["options"], state["stated"], description)

    source = None
    if state["source"] is not None:
        source = SavedSource(state["source"], lambda load: estimator_on(load).statistics)
    estimator = estimator_on(source)
    model = model_class._around(estimator.constrained(None))
    for name, frozen in own.items():
        try:
            vars(model)[name] = thaw(frozen, _describe(name))
        except DataError as error:
            warn(f"The model lacks an attribute that its subclass may use. {error}", DataWarning)
    return model, estimator


def _model_class(key: ModelKey) -> tuple[Any, dict[str, bytes | None]]:
    if isinstance(key, tuple):
        return key
    if not isinstance(key, str):
        return key, {}
    if _public_class(key) is None:
        raise DataError(f"This is a saved {key}, which this p15models does not have. Upgrade p15models to open it.")
    return _public_class(key), {}
