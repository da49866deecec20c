"""The functions that turn node columns into pair values. Each is one small definition."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Floats, Ints
from p15models.exceptions import FormulaError
from p15models.pairs._inputs import Match, NodeFunction, PairInput
from p15models.pairs._strata import representatives

EARTH_RADIUS_KM = 6371.0088
_GLANCE = 32  # so many values show at once that a continuous column is not 0/1

NodeValues = Any  # a NumPy array or a pandas Categorical, with one value per node


class Bound(NamedTuple):
    """A pair input for one network. With ``categories``, its values are codes of that type.

    ``integers`` marks a table whose floats were integers in the user's data.
    """

    source: PairInput
    categories: pd.CategoricalDtype | None = None
    binary: bool = False
    integers: bool = False


class GroupFunction(NodeFunction):
    """A value that all nodes of a group share, and so all of its pairs."""


class PairFunction(NamedTuple):
    """``bind(code, *columns)`` makes the input. With ``labels``, the arguments need not be numbers."""

    arguments: tuple[str, ...]
    bind: Callable[..., Bound]
    labels: bool = False


def _same(code: str, column: NodeValues) -> Bound:
    codes = column.codes if isinstance(column, pd.Categorical) else pd.factorize(column)[0]
    return Bound(Match(codes.astype(np.intp, copy=False)), binary=True)


def _absdiff(code: str, column: NodeValues) -> Bound:
    values = _numbers(code, column)
    return Bound(NodeFunction(_gap, (values,)), binary=is_binary(values - values.min()))


def _both(code: str, column: NodeValues) -> Bound:
    if isinstance(column, pd.Categorical) and not pd.api.types.is_numeric_dtype(column.categories):
        raise FormulaError(
            f"{code} needs a true/false column, but it holds labels such as {column[0]!r}. "
            f"Name the label, as in {code[:-1]} == {column[0]!r})."
        )
    values = _numbers(code, column)
    if not is_binary(values):
        odd = values[(values != 0) & (values != 1)][0]
        raise FormulaError(
            f"{code} needs a true/false or 0/1 column, but it holds {odd:g}. Use a condition, as in "
            f"{code[:-1]} == {odd:g}), or sender(x):receiver(x) for a product."
        )
    return Bound(NodeFunction(_conjunction, (values.astype(bool),)), binary=True)


def _one_side(side: Literal["sender", "receiver"]) -> Callable[[str, NodeValues], Bound]:
    def bind(code: str, column: NodeValues) -> Bound:
        pick = _first if side == "sender" else _second
        if isinstance(column, pd.Categorical):
            return Bound(NodeFunction(pick, (column.codes,), side), column.dtype)
        return Bound(NodeFunction(pick, (column,), side), binary=is_binary(column))

    return bind


def _distance(code: str, x: NodeValues, y: NodeValues) -> Bound:
    return Bound(NodeFunction(_euclidean, (_numbers(code, x), _numbers(code, y))))


def _great_circle(code: str, latitude: NodeValues, longitude: NodeValues) -> Bound:
    angles = []
    for column, name, limit in [(latitude, "latitude", 90), (longitude, "longitude", 360)]:
        degrees = _numbers(code, column)
        if np.abs(degrees).max() > limit:
            raise FormulaError(
                f"{code} takes latitude and then longitude, in degrees, but a {name} is "
                f"{degrees[np.abs(degrees).argmax()]:g}. Check their order, or use distance(x, y) on a plane."
            )
        angles.append(np.radians(degrees))
    north, east = angles
    unit = (np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north))
    return Bound(NodeFunction(_arc, unit))


PAIR_FUNCTIONS = {
    "same": PairFunction(("column",), _same, labels=True),
    "absdiff": PairFunction(("column",), _absdiff),
    "both": PairFunction(("column",), _both),
    "sender": PairFunction(("column",), _one_side("sender")),
    "receiver": PairFunction(("column",), _one_side("receiver")),
    "distance": PairFunction(("x", "y"), _distance),
    "great_circle": PairFunction(("lat", "lon"), _great_circle),
}


def of_group(code: str, column: NodeValues, groups: Ints | None) -> Bound:
    """``wave`` or ``group_size`` as a value of the pair."""
    values = column.codes if isinstance(column, pd.Categorical) else column
    if groups is not None and (values != values[representatives(groups, groups.max() + 1)[groups]]).any():
        raise FormulaError(
            f"{code} differs between nodes that now share a group, so a pair has two values of it. "
            f"Use sender({code}) or receiver({code})."
        )
    source = GroupFunction(_first, (values,))
    return (
        Bound(source, column.dtype) if isinstance(column, pd.Categorical) else Bound(source, binary=is_binary(values))
    )


def is_binary(values: Array) -> bool:
    """Whether every value is 0 or 1."""
    if values.dtype == bool:
        return True
    return all(((part == 0) | (part == 1)).all() for part in (values[:_GLANCE], values))


def _numbers(code: str, column: NodeValues) -> Floats:
    if isinstance(column, pd.Categorical) and not pd.api.types.is_numeric_dtype(column.categories):
        raise FormulaError(
            f"{code} needs numbers, but its column holds labels such as {column[0]!r}. Use same() for labels."
        )
    return np.asarray(column, float)


def _first(a: list[Array], b: list[Array]) -> Array:
    return a[0]


def _second(a: list[Array], b: list[Array]) -> Array:
    return b[0]


def _conjunction(a: list[Array], b: list[Array]) -> Array:
    return a[0] & b[0]


def _gap(a: list[Array], b: list[Array]) -> Array:
    difference = a[0] - b[0]
    return np.abs(difference, out=difference)


def _euclidean(a: list[Array], b: list[Array]) -> Array:
    total = a[0] - b[0]
    total *= total
    difference = np.empty_like(total)
    for first, second in zip(a[1:], b[1:]):
        np.subtract(first, second, out=difference)
        total += np.square(difference, out=difference)
    return np.sqrt(total, out=total)


def _arc(a: list[Array], b: list[Array]) -> Array:
    # From the chord between unit vectors, which is accurate for near points and needs one arcsin a pair.
    arc = _euclidean(a, b)
    arc *= 0.5
    np.arcsin(np.minimum(arc, 1.0, out=arc), out=arc)
    arc *= 2 * EARTH_RADIUS_KM
    return arc
