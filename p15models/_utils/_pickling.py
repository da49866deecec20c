"""Pickling for workers, which have our own libraries, and for files, which may be opened with other versions.

Saved files name the functions here that begin with ``rebuild``, so those must keep their names and arguments.
"""

from __future__ import annotations

import copyreg
import importlib
import importlib.util
import io
import pickle
import sys
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
import patsy

from p15models._utils._typing import Array
from p15models.exceptions import DataError

_PROTOCOL = 5  # the newest that every supported Python reads


class _Pickler(cloudpickle.Pickler):
    """Takes what formulas bring along: the user's own functions, and patsy's objects."""

    def reducer_override(self, value: Any) -> Any:
        # patsy's transforms and contrasts refuse to be pickled, though they hold only plain attributes.
        if type(value).__module__.startswith("patsy."):
            return copyreg.__newobj__, (type(value),), vars(value)  # type: ignore[attr-defined]
        # A transform such as center() is a function with a copy of its class's attributes, and from Python 3.15 on
        # some of those cannot be unpickled.
        if isinstance(value, FunctionType) and value.__code__ is patsy.center.__code__:
            return patsy.stateful_transform, (vars(value)["__patsy_stateful_transform__"],)
        return super().reducer_override(value)


class PortablePickler(_Pickler):
    """Writes NumPy's values as bytes, where NumPy would name private modules that differ between its versions."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.names is None:
            return rebuild_scalar, (np.asarray(value),)
        if type(value) is np.ndarray and value.dtype.names is None:
            if value.dtype.kind in "OT":  # objects, and NumPy 2's text of any length
                return rebuild_objects, (value.ravel().tolist(), value.shape)
            return rebuild_array, (value.tobytes(), value.dtype.str, value.shape)
        return super().reducer_override(value)


def rebuild_array(content: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    if not content:
        return np.zeros(shape, dtype)
    return np.frombuffer(content, dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="))


def rebuild_objects(cells: list[Any], shape: tuple[int, ...]) -> Array:
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def rebuild_scalar(array: Array) -> Any:
    return array[()]


def dumps(value: Any, pickler: type[_Pickler] = _Pickler) -> bytes:
    """Bytes that ``pickle.loads`` opens."""
    buffer = io.BytesIO()
    pickler(buffer, _PROTOCOL).dump(value)
    return buffer.getvalue()


def seal(state: Mapping[str, Any], pickler: type[PortablePickler] = PortablePickler) -> dict[str, Any]:
    """A state as its ``version`` and bytes, which pickle and joblib then write alike on every stack."""
    return {"version": state["version"], "sealed": dumps(dict(state), pickler)}


def unseal(saved: Mapping[str, Any], newest: int) -> dict[str, Any]:
    """The inverse of `seal`, for versions up to ``newest``. States of version 1 were not sealed."""
    if saved["version"] > newest:
        raise DataError(
            f"This was saved in format version {saved['version']}, but this p15models reads versions up to "
            f"{newest}. Upgrade p15models to open it."
        )
    return pickle.loads(saved["sealed"]) if "sealed" in saved else dict(saved)


def _accept_arrays_from_numpy_2() -> None:
    """Files of version 1 that NumPy 2 wrote name a module that NumPy 1.26 has under another name.

    A file names this package before its first array, so the alias is in place in time.
    """
    if np.lib.NumpyVersion(np.__version__) < "2.0.0" and importlib.util.find_spec("numpy._core.numeric") is None:
        sys.modules["numpy._core.numeric"] = importlib.import_module("numpy.core.numeric")


_accept_arrays_from_numpy_2()
