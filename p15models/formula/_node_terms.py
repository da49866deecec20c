"""Expressions over node columns: learned on the fitted nodes, and evaluated on them or on new ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools
from p15models.exceptions import FormulaError
from p15models.formula._factor import CodedTerm, Factor, Labels, code_terms, interpret, levels_in, undefined
from p15models.formula._missing_values import Need, NodeGaps
from p15models.formula._parse import Equation
from p15models.formula._rows import Rows
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import NodeLeaf, Place
from p15models.formula.expressions._scope import Scope
from p15models.formula.expressions._transforms import Moments, Transform

_FEW_NODES = 8  # in a network as small as this, a true category may well differ for every node


class NodeExpression:
    """An expression whose transforms have learned from the ``rows`` that need it. Raises `NodeGaps` for gaps."""

    def __init__(self, code: str, scope: Scope, place: Place, rows: Rows, need: Need) -> None:
        self.expression = expression = Expression(code, scope, place)
        self._rows = rows
        self._need = need
        columns = self._columns(rows)
        for stage, transform in enumerate(expression.transforms):
            self._learn(transform, stage, columns)
        self.fitted = self._checked(interpret(expression, expression(columns), len(columns[0])), rows)

    def values(self, rows: Rows) -> Array | Labels:
        """A value for each row. One that needs none gets that of the first row, which no free edge will read."""
        values = self.fitted if rows is self._rows else self._values_again(rows)
        needed = rows.needed(self._need)
        if len(needed) == rows.n:
            return values
        source = np.zeros(rows.history.n, np.intp)
        source[needed] = np.arange(len(needed))
        return take_rows(values, source[rows.at])

    def _learn(self, transform: Transform, stage: int, columns: list[pd.Series]) -> None:
        expression = self.expression
        size = len(columns[0])
        args, kwargs = expression.run(transform.arguments, columns)
        self._require(self._what, undefined_arguments(args, size), self._rows, stage)
        transform.check_size(expression.what, args, kwargs, size)
        try:
            if transform.needs_only_moments:
                transform.learn_moments(Moments.of(args[0]))
            else:
                transform.state.memorize_chunk(*args, **kwargs)
                transform.state.memorize_finish()
        except Exception as error:
            raise expression.failure(error) from error

    def _values_again(self, rows: Rows) -> Array | Labels:
        expression = self.expression
        columns = self._columns(rows)
        size = len(columns[0])
        if expression.is_bare:
            return interpret(expression, columns[0], size)
        fitted = self._columns(self._rows)
        if all(new.equals(old) for new, old in zip(columns, fitted)):
            return self.fitted
        # Code such as x - x.mean() or x.cumsum() would quietly change its meaning. The fitted rows show it, when
        # they follow the new ones in reverse.
        stacked = [_stack(new, old[::-1]) for new, old in zip(columns, fitted)]
        both = interpret(expression, expression(stacked), len(stacked[0]))
        if not same_values(take_rows(both, slice(None, size - 1, -1)), self.fitted):
            raise FormulaError(
                f"{expression.what} depends on the other rows of the table, so it would change its meaning for "
                "new nodes. Refit with center() or standardize(), which keep what they learned, or compute the "
                "term as a column."
            )
        return self._checked(take_rows(both, slice(size)), rows)

    @property
    def _what(self) -> str:
        names = " and ".join(repr(leaf.name) for leaf in self.expression.leaves)
        return f"{self.expression.what}, computed from {names} in nodes,"

    def _checked(self, values: Array | Labels, rows: Rows) -> Array | Labels:
        if not self.expression.is_bare:
            self._require(self._what, undefined(values), rows)
        return values

    def _columns(self, rows: Rows) -> list[pd.Series]:
        columns = []
        for leaf in self.expression.leaves:
            assert isinstance(leaf, NodeLeaf)
            column = rows.node_column(leaf, self._need)
            gaps = undefined(interpret(self.expression, column, len(column)))
            self._require(f"The column {leaf.name!r} of nodes", gaps, rows)
            columns.append(column)
        return columns

    def _require(self, what: str, gaps: Bools, rows: Rows, stage: int | None = None) -> None:
        if gaps.any():
            raise NodeGaps(what=what, stage=stage, at=rows.needed(self._need)[gaps], need=self._need)


class NodeEquation:
    """The out or in equation."""

    def __init__(self, name: str, equation: Equation, scope: Scope, rows: Rows, labels: Mapping[str, str]) -> None:
        place = Place(name, on_pairs=False, is_factor=True)
        need: Need = "sender" if name == "out" else "receiver"
        self._expressions = {code: NodeExpression(code, scope, place, rows, need) for code in equation.factors}
        self._factors = {code: _learn_factor(learned) for code, learned in self._expressions.items()}
        self.terms: list[CodedTerm] = code_terms(name, equation, self._factors, labels)

    def columns(self, rows: Rows) -> list[Array]:
        values = {code: self._factors[code].encode(e.values(rows)) for code, e in self._expressions.items()}
        return [column for term in self.terms for column in term.columns(values)]


def _learn_factor(learned: NodeExpression) -> Factor:
    expression = learned.expression
    values = learned.fitted
    if not isinstance(values, Labels):
        return Factor.learn(expression, values)
    found = levels_in(values.values)
    if expression.is_bare and len(found) == len(values.values) > _FEW_NODES:
        raise FormulaError(
            f"{expression.what} holds text that differs for every node, such as {found[0]!r}. "
            "Convert it to numbers, or use P1Model for an effect per node."
        )
    return Factor.learn(expression, values, found)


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
