"""Reading the arguments of a constructor, of ``from_formula`` and of ``fit``."""

from __future__ import annotations

import difflib
import inspect
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from patsy import EvalEnvironment

from p15models.estimation._optimisers import METHODS
from p15models.exceptions import DataError
from p15models.formula._parse import EQUATIONS, parse
from p15models.formula._specification import ParsedFormula
from p15models.models._arrays import from_arrays
from p15models.models._estimator import Estimator
from p15models.network import Network, NetworkData, as_network, data_of

_GROUPS_HINT = (
    " Groups between which no edge is possible belong to the network: Network(..., groups=). If edges cross yours, "
    "use cov_type='dyadic'."
)
_SAMPLE_KEYWORDS = ("subset", "transition")  # which edges are modelled. Every model takes them.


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
    sample, keywords = _split_sample_keywords(keywords)
    parsed = ParsedFormula(parse(formula), namespace, missing=missing, **sample)
    known = inspect.signature(Network).parameters
    for_network = {name: value for name, value in keywords.items() if name in known}
    others = {name: value for name, value in keywords.items() if name not in known}
    network = as_network(data, nodes, dyads, **for_network)
    return NetworkWithFormula.of(data_of(network), parsed, formula, execution), others


def bind_arrays(
    network: Any, arrays: Mapping[str, Any], missing: str, execution: Execution, keywords: Mapping[str, Any]
) -> NetworkWithFormula:
    """What a constructor was given. ``arrays`` holds the columns of each equation that has any."""
    sample, keywords = _split_sample_keywords(keywords)
    checked = as_network(network, **keywords)
    if isinstance(checked, NetworkWithFormula):
        checked.parsed = replace(checked.parsed, **sample)
        if any(columns is not None for columns in arrays.values()):
            raise DataError("A model takes its covariates from a formula or from exog_ arrays, not from both.")
        return checked
    parsed, data = from_arrays(data_of(checked), {name: arrays.get(name) for name in EQUATIONS}, missing)
    return NetworkWithFormula.of(data, replace(parsed, **sample), None, execution)


def _split_sample_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    if "offset" in keywords:
        raise TypeError(
            "offset= is not a keyword here. Write it in the formula, as in 'edge ~ offset(np.log(effort))'."
        )
    sample = {name: keywords[name] for name in _SAMPLE_KEYWORDS if keywords.get(name) is not None}
    return sample, {name: value for name, value in keywords.items() if name not in _SAMPLE_KEYWORDS}


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The variables of whoever called the public function that calls this, as statsmodels finds them."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    # patsy's namespace only knows how to look names up, which is all that a ChainMap asks of it here.
    return ChainMap(EvalEnvironment.capture(eval_env, reference=2).namespace)


def check_fit_options(
    estimator: Estimator,
    method: object,
    cov_type: object,
    penalty: object,
    cov_kwds: Mapping[str, Any],
    keywords: Mapping[str, Any],
) -> None:
    _check_method(method, keywords, estimator.fit_keywords)
    if not isinstance(cov_type, str) or cov_type not in estimator.covariances:
        hint = " Its node effects already model the dependence that those allow for." if cov_type == "dyadic" else ""
        raise DataError(
            f"cov_type must be one of {list(estimator.covariances)} for this model, not {cov_type!r}.{hint}"
        )
    if penalty is not None and penalty not in estimator.penalties:
        raise DataError(f"penalty must be None or one of {list(estimator.penalties)}, not {penalty!r}.")
    allowed = estimator.covariances[cov_type].keywords
    for name, value in cov_kwds.items():
        if name not in allowed or value not in allowed[name]:
            options = " or ".join(f"{{{key!r}: {values[-1]!r}}}" for key, values in allowed.items()) or "none"
            hint = _GROUPS_HINT if name == "groups" else ""
            raise DataError(f"cov_type={cov_type!r} does not take this cov_kwds[{name!r}]. It takes {options}.{hint}")


def _check_method(method: object, keywords: Mapping[str, Any], own: tuple[str, ...]) -> None:
    if not isinstance(method, str) or method not in METHODS:
        hint = "" if isinstance(method, str) else " To give starting values, write start_params=."
        raise DataError(f"method must be one of {list(METHODS)}, not {method!r}.{hint}")
    for name in keywords.keys() - METHODS[method].keys():
        known = ["cov_type", "cov_kwds", "penalty", "maxiter", "start_params", "method", "use_t", *own]
        close = difflib.get_close_matches(name, [*known, *METHODS[method]], 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        if name in ("missing", *Execution._fields, *_SAMPLE_KEYWORDS):
            hint = " It belongs to the model, as in from_formula(...)."
        raise TypeError(f"fit(method={method!r}) got an unexpected keyword argument {name!r}.{hint}")
