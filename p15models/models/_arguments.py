"""From the arguments of a constructor or of ``from_formula`` to a network with its formula."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

from patsy import EvalEnvironment

from p15models.exceptions import DataError
from p15models.formula._parse import EQUATIONS, parse
from p15models.formula._specification import ParsedFormula
from p15models.models._arrays import from_arrays
from p15models.network import Network, NetworkData, as_network, data_of


class Execution(NamedTuple):
    """How to sum over the pairs."""

    engine: str = "auto"
    n_jobs: int | None = 1
    client: Any = None


class NetworkWithFormula(Network):
    """How `from_formula` hands its work to a constructor, which a subclass may have replaced."""

    parsed: ParsedFormula
    text: str | None
    execution: Execution

    @classmethod
    def of(cls, data: NetworkData, parsed: ParsedFormula, text: str | None, execution: Execution) -> NetworkWithFormula:
        bound = cls.__new__(cls)
        bound._data = data
        bound.parsed = parsed
        bound.text = text
        bound.execution = execution
        return bound


def bind_formula(
    formula: str,
    data: Any,
    nodes: Any,
    dyads: Any,
    namespace: Mapping[str, Any],
    missing: str,
    execution: Execution,
    keywords: Mapping[str, Any],
) -> tuple[NetworkWithFormula, dict[str, Any]]:
    """The first argument of a constructor, and the keywords that are left for it, as a subclass may have its own."""
    parsed = ParsedFormula(parse(formula), namespace, missing=missing)
    known = inspect.signature(Network).parameters
    for_network = {name: value for name, value in keywords.items() if name in known}
    others = {name: value for name, value in keywords.items() if name not in known}
    network = as_network(data, nodes, dyads, **for_network)
    return NetworkWithFormula.of(data_of(network), parsed, formula, execution), others


def bind_arrays(
    network: Any, arrays: Mapping[str, Any], missing: str, execution: Execution, keywords: Mapping[str, Any]
) -> NetworkWithFormula:
    """What a constructor was given. ``arrays`` holds the columns of each equation that has any."""
    checked = as_network(network, **keywords)
    if isinstance(checked, NetworkWithFormula):
        if any(columns is not None for columns in arrays.values()):
            raise DataError("A model takes its covariates from a formula or from exog_ arrays, not from both.")
        return checked
    parsed, data = from_arrays(data_of(checked), {name: arrays.get(name) for name in EQUATIONS}, missing)
    return NetworkWithFormula.of(data, parsed, None, execution)


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The variables of whoever called the public function that calls this, as statsmodels finds them."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    # patsy's namespace only knows how to look names up, which is all that a ChainMap asks of it here.
    return ChainMap(EvalEnvironment.capture(eval_env, reference=2).namespace)
