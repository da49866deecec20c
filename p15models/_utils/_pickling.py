"""Pickling for what formulas bring along: the user's own functions, and patsy's objects."""

from __future__ import annotations

import copyreg
import io
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # patsy's transforms and contrasts refuse to be pickled, though they hold only plain attributes.
        if type(value).__module__.startswith("patsy."):
            return copyreg.__newobj__, (type(value),), vars(value)  # type: ignore[attr-defined]
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    """Bytes that ``pickle.loads`` opens."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
