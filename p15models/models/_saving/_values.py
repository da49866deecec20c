"""Values in a form that every supported pandas and Python reads.

Saved files name the functions here that begin with ``rebuild``, so those must keep their names and arguments.
"""

from __future__ import annotations

import io
import pickle
from types import CodeType
from typing import Any

import pandas as pd

from p15models._utils._pickling import PortablePickler, dumps
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.models._saving._code import checked_code, reduce_code
from p15models.network._columns import series, unwrap
from p15models.network._saved_form import load_array, save_array


class ValuePickler(PortablePickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return reduce_code(value)
        if isinstance(value, pd.MultiIndex):
            return rebuild_multi_index, (list(value.levels), list(value.codes), list(value.names))
        if isinstance(value, pd.RangeIndex):
            return rebuild_index, (range(value.start, value.stop, value.step), value.name)
        if isinstance(value, pd.Index):
            return rebuild_index, (save_array(unwrap(value)), value.name)
        if type(value) is pd.Series:
            return rebuild_series, (save_array(unwrap(value)), value.index, value.name)
        if type(value) is pd.DataFrame:
            columns = [save_array(unwrap(column)) for _, column in value.items()]
            return rebuild_frame, (columns, value.index, value.columns)
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return rebuild_extension_array, (save_array(value),)
        return super().reducer_override(value)


def rebuild_multi_index(levels: list[pd.Index], codes: list[Any], names: list[Any]) -> pd.MultiIndex:
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)


def rebuild_index(values: range | dict[str, Any], name: Any) -> pd.Index:
    return pd.Index(values if isinstance(values, range) else load_array(values), name=name, tupleize_cols=False)


def rebuild_series(values: dict[str, Any], index: pd.Index, name: Any) -> pd.Series:
    column = series(load_array(values)).set_axis(index)
    column.name = name
    return column


def rebuild_frame(columns: list[dict[str, Any]], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    numbered = {at: series(load_array(column)) for at, column in enumerate(columns)}
    return pd.DataFrame(numbered, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


def rebuild_extension_array(values: dict[str, Any]) -> Any:
    return load_array(values)


class _Unpickler(pickle.Unpickler):
    """In format version 1, cloudpickle asks for ``CodeType`` by name and calls it on whatever bytecode it has."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda type_name: checked_code if type_name == "CodeType" else found(type_name)
        return checked_code if found is CodeType else found


def freeze(value: Any, what: str) -> bytes | None:
    """The user's own objects are packed apart, so that the estimates open even where they cannot."""
    try:
        return dumps(value, ValuePickler)
    except Exception as error:  # an object may refuse in any way
        warn(f"The {what} cannot be saved ({error}). The saved fit will lack what needs it.", DataWarning)
        return None


def thaw(frozen: bytes | None, what: str) -> Any:
    way_out = "Summaries and tests still work. Put it in a module that can be imported, and fit the model again."
    if frozen is None:
        raise DataError(f"This needs the {what}, which could not be saved. {way_out}")
    try:
        return _Unpickler(io.BytesIO(frozen)).load()
    except Exception as error:
        raise DataError(f"This needs the {what}, which cannot be loaded here ({error}). {way_out}") from error
