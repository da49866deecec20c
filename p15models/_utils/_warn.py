"""Warnings that point at the user's line."""

import inspect
import warnings


def warn(message: str, category: type[Warning]) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("p15models", "functools"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
