"""Expressions over node columns: learned on the fitted nodes, and evaluated on them or on new ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools
from p15models.exceptions import FormulaError
from p15models.formula._factor import CodedTerm, Factor, Labels, code_terms, interpret, levels_in, undefined
from p15models.formula._gaps import require_nodes
from p15models.formula._parse import Equation
from p15models.formula.expressions._expression import Expression, Moments
from p15models.formula.expressions._names import Scope
from p15models.network import NetworkData

_FEW_NODES = 8  # in a network as small as this, a true category may well differ for every node


class NodeExpression:
    """An expression whose transforms have learned from ``data``. Raises `NodeGaps` for missing values."""

    def __init__(self, code: str, scope: Scope, equation: str, data: NetworkData, labels: bool = False) -> None:
        self.expression = expression = Expression(code, scope, equation, on_pairs=False, labels=labels)
        self._data = data
        columns = self._columns(data)
        for stage, transform in enumerate(expression.transforms):
            args, kwargs = expression.run(transform.arguments, columns)
            require_nodes(self._what, undefined_arguments(args, data.n), stage)
            expression.check_width(transform, args, kwargs, data.n)
            try:
                if transform.needs_only_moments:
                    transform.learn_moments(Moments.of(args[0]))
                else:
                    transform.state.memorize_chunk(*args, **kwargs)
                    transform.state.memorize_finish()
            except Exception as error:
                raise expression.failure(error) from error
        self.fitted = self._checked(interpret(expression, expression(columns), data.n))

    def values(self, data: NetworkData) -> Array | Labels:
        if data is self._data:
            return self.fitted
        expression = self.expression
        columns = self._columns(data)
        if expression.is_bare:
            return interpret(expression, columns[0], data.n)
        fitted = self._columns(self._data)
        if all(new.equals(old) for new, old in zip(columns, fitted)):
            return self.fitted
        # Code such as x - x.mean() or x.cumsum() would quietly change its meaning. The fitted rows show it, when
        # they follow the new ones in reverse.
        stacked = [_stack(new, old[::-1]) for new, old in zip(columns, fitted)]
        both = interpret(expression, expression(stacked), data.n + self._data.n)
        if not same_values(take_rows(both, slice(None, data.n - 1, -1)), self.fitted):
            raise FormulaError(
                f"{expression.what} depends on the other rows of the table, so it would change its meaning for "
                "new nodes. Refit with center() or standardize(), which keep what they learned, or compute the "
                "term as a column."
            )
        return self._checked(take_rows(both, slice(data.n)))

    @property
    def _what(self) -> str:
        names = " and ".join(repr(leaf.name) for leaf in self.expression.leaves)
        return f"{self.expression.what}, computed from {names} in nodes,"

    def _checked(self, values: Array | Labels) -> Array | Labels:
        if not self.expression.is_bare:
            require_nodes(self._what, undefined(values))
        return values

    def _columns(self, data: NetworkData) -> list[pd.Series]:
        columns = [data.node_column(leaf.name, labels=leaf.labels) for leaf in self.expression.leaves]
        for leaf, column in zip(self.expression.leaves, columns):
            gaps = undefined(interpret(self.expression, column, data.n))
            require_nodes(f"The column {leaf.name!r} of nodes", gaps)
        return columns


class NodeEquation:
    """The out or in equation."""

    def __init__(
        self, name: str, equation: Equation, scope: Scope, data: NetworkData, labels: Mapping[str, str]
    ) -> None:
        codes = dict.fromkeys(code for term in equation.terms for code in term)
        self._expressions = {code: NodeExpression(code, scope, name, data) for code in codes}
        self._factors = {}
        for code, learned in self._expressions.items():
            values = learned.fitted
            found = levels_in(values.values) if isinstance(values, Labels) else []
            if learned.expression.is_bare and len(found) == data.n > _FEW_NODES:
                raise FormulaError(
                    f"The {name} term {code!r} holds text that differs for every node, such as {found[0]!r}. "
                    "Convert it to numbers, or use P1Model for an effect per node."
                )
            self._factors[code] = Factor.learn(learned.expression, values, found)
        self.terms: list[CodedTerm] = code_terms(name, equation, self._factors, labels)

    def columns(self, data: NetworkData) -> list[Array]:
        values = {code: self._factors[code].encode(e.values(data)) for code, e in self._expressions.items()}
        return [column for term in self.terms for column in term.columns(values)]


def undefined_arguments(args: tuple, rows: int) -> Bools:
    """The rows for which any numeric argument of a transform is missing or infinite."""
    bad = np.zeros(rows, bool)
    for argument in map(np.asarray, args):
        if argument.dtype.kind == "f" and argument.shape[:1] == (rows,):
            bad |= undefined(argument.reshape(rows, -1))
    return bad


def take_rows(values: Array | Labels, rows: Any) -> Array | Labels:
    return values._replace(values=values.values[rows]) if isinstance(values, Labels) else values[rows]


def same_values(first: Array | Labels, second: Array | Labels) -> bool:
    if isinstance(first, Labels) and isinstance(second, Labels):
        return pd.Series(first.values, dtype=object).equals(pd.Series(second.values, dtype=object))
    if isinstance(first, Labels) or isinstance(second, Labels) or first.shape != second.shape:
        return False
    size = np.abs(second[np.isfinite(second)].astype(float)).max(initial=0.0)
    # Vectorised functions may round a value differently at another place in an array.
    return bool(np.allclose(first, second, rtol=1e-10, atol=1e-13 * size, equal_nan=True))


def _stack(new: pd.Series, old: pd.Series) -> pd.Series:
    if isinstance(old.dtype, pd.CategoricalDtype):
        levels = dict.fromkeys([*old.cat.categories, *new.dropna().unique()])
        dtype = pd.CategoricalDtype(list(levels), old.cat.ordered)
        new, old = (part.astype(object).astype(dtype) for part in (new, old))
    return pd.concat([new, old], ignore_index=True)
