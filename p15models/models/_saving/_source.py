"""The formula and the network of a saved model, which are rebuilt only when something needs them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.exceptions import DataError
from p15models.formula._parse import Equation
from p15models.formula._specification import ParsedFormula
from p15models.models._model_data import Loader
from p15models.models._saving._schema import FORMULA_FIELDS, arguments_for, by_key
from p15models.models._saving._values import freeze, thaw
from p15models.network import NetworkData

# Sums of one column agree to rounding on any stack. This leaves room for a million terms that cancel.
_SUM_TOLERANCE = 1e-6


def source_state(load: Loader, column_sums: Floats | None) -> dict[str, Any]:
    """``column_sums`` are a fit's observed statistics. They are kept if the formula depends on the user's objects."""
    if isinstance(load, SavedSource):
        return load.state
    parsed, data = load()
    return by_key(vars(parsed), FORMULA_FIELDS) | {
        "equations": {name: (side.terms, side.intercept) for name, side in parsed.equations.items()},
        "namespace": {name: freeze(value, _describe(name)) for name, value in parsed.namespace.items()},
        "network": data.to_state(),
        "column_sums": column_sums if parsed.namespace else None,
    }


class SavedSource:
    """A `Loader`. ``sum_columns`` gives the observed statistics of this kind of model on a formula and a network."""

    def __init__(self, state: dict[str, Any], sum_columns: Callable[[Loader], Floats]) -> None:
        self.state = state
        self._sum_columns = sum_columns

    def __call__(self) -> tuple[ParsedFormula, NetworkData]:
        state = self.state
        equations = {
            name: Equation(terms=terms, intercept=intercept) for name, (terms, intercept) in state["equations"].items()
        }
        namespace = {name: thaw(frozen, _describe(name)) for name, frozen in state["namespace"].items()}
        arguments = arguments_for(ParsedFormula, state, FORMULA_FIELDS)
        arguments.update(equations=equations, namespace=namespace)
        parsed = ParsedFormula(**arguments)
        data = NetworkData.from_state(state["network"])
        if state["column_sums"] is not None:
            self._require_same_columns(lambda: (parsed, data), state["column_sums"])
        return parsed, data

    def _require_same_columns(self, load: Loader, saved: Floats) -> None:
        """A function that was imported may have been edited since, and would then predict from other columns."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the model itself learns the formula next, and gives any warning
            sums = self._sum_columns(load)
        if not np.allclose(sums, saved, rtol=_SUM_TOLERANCE, atol=_SUM_TOLERANCE):
            raise DataError(
                "The saved formula no longer gives the columns that were fitted: a function that it calls, or the "
                "meaning of one of its terms, has changed since. Summaries and tests still work. Fit the model again."
            )


def _describe(name: str) -> str:
    return f"formula's {name!r}"
