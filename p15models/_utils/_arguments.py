"""Checks of arguments that many public functions take."""

import numbers

from p15models.exceptions import DataError


def require_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_alpha(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals, not {alpha!r}.")
    return alpha
