"""The edge and recip equations as lazy recipes over pair inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array
from p15models.exceptions import FormulaError
from p15models.formula._factor import CodedTerm, Factor, Labels, interpret
from p15models.formula._node_terms import NodeExpression
from p15models.formula._pair_functions import PAIR_FUNCTIONS, Bound, is_binary
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._names import Column, Leaf, PairCall, Scope
from p15models.network import NetworkData
from p15models.pairs._design import PairTerm
from p15models.pairs._inputs import DenseTable, SparseTable


class Inputs:
    """The pair inputs of one formula. Both equations share them, so a match counts once."""

    def __init__(self, scope: Scope, data: NetworkData) -> None:
        self._scope = scope
        self._data = data
        self._arguments: dict[PairCall, list[NodeExpression]] = {}
        self._dyad_columns: list[Column] = []

    def add(self, leaf: Leaf, equation: str) -> None:
        if isinstance(leaf, Column):
            if leaf not in self._dyad_columns:
                self._dyad_columns.append(leaf)
        elif leaf not in self._arguments:
            self._arguments[leaf] = [
                NodeExpression(code, self._scope, equation, self._data, leaf.labels) for code in leaf.arguments
            ]

    def bind(self, data: NetworkData) -> dict[Leaf, Bound]:
        bound: dict[Leaf, Bound] = {leaf: _table(data, leaf) for leaf in self._dyad_columns}
        for call, arguments in self._arguments.items():
            columns = [_one_column(call, argument.values(data)) for argument in arguments]
            bound[call] = PAIR_FUNCTIONS[call.function].bind(call.name, *columns)
        return bound


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns the flat values of an expression's inputs into what its code sees."""

    expression: Expression
    categories: tuple[pd.CategoricalDtype | None, ...]

    @classmethod
    def of(cls, expression: Expression, bound: Mapping[Leaf, Bound]) -> Reader:
        return cls(expression, tuple(bound[leaf].categories for leaf in expression.leaves))

    def columns(self, values: Sequence[Array]) -> list[Any]:
        columns = [
            value if dtype is None else pd.Categorical.from_codes(_codes(value), dtype=dtype, validate=False)
            for value, dtype in zip(values, self.categories)
        ]
        # A Series is what patsy would hand over, but arrays are quicker where no code can tell.
        return [pd.Series(column) for column in columns] if self.expression.needs_series else columns

    def __call__(self, values: Sequence[Array]) -> Array | Labels:
        return interpret(self.expression, self.expression(self.columns(values)), len(values[0]))


@dataclass(frozen=True, eq=False)
class _Recipe:
    """A term's columns from its inputs' values. ``readers`` holds each factor with its inputs' positions."""

    term: CodedTerm
    readers: tuple[tuple[Factor, Reader, tuple[int, ...]], ...]
    tables: tuple[int, ...]

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        shape = np.broadcast_shapes(*(value.shape for value in values))
        if 0 in shape:
            return [np.empty(shape) for _ in self.term.names]
        flat = [np.broadcast_to(value, shape).ravel() for value in values]
        encoded = {
            factor.expression.code: factor.encode(reader([flat[at] for at in positions]))
            for factor, reader, positions in self.readers
        }
        columns = self.term.columns(encoded)
        for gaps in (~np.isfinite(flat[at]) for at in self.tables):
            if gaps.any():  # a comparison would hide them
                columns = [np.where(gaps, np.nan, column) for column in columns]
        return [column.reshape(shape) for column in columns]


def pair_term(term: CodedTerm, factors: Mapping[str, Factor], bound: Mapping[Leaf, Bound]) -> PairTerm:
    used = [factors[code] for code in term.factors]
    leaves = list(dict.fromkeys(leaf for factor in used for leaf in factor.expression.leaves))
    inputs = tuple(bound[leaf].source for leaf in leaves)
    sides = {factor.expression.sides for factor in used}
    additive = sides in ({"sender"}, {"receiver"}) or (sides == {"sum"} and len(used) == 1 and not used[0].levels)
    if is_plain(term, factors) and bound[leaves[0]].categories is None:
        return PairTerm(term.name, inputs, additive=additive)
    used = [replace(factor, contrast=None) for factor in used]  # done with, and not picklable for a cluster
    readers = tuple(
        (factor, Reader.of(factor.expression, bound), tuple(map(leaves.index, factor.expression.leaves)))
        for factor in used
    )
    tables = tuple(at for at, leaf in enumerate(leaves) if isinstance(leaf, Column))
    return PairTerm(term.name, inputs, _Recipe(term, readers, tables), len(term.names), additive)


def is_plain(term: CodedTerm, factors: Mapping[str, Factor]) -> bool:
    """Whether a term is one numeric input as it is."""
    factor = factors[term.factors[0]]
    return len(term.factors) == 1 and factor.expression.is_bare and factor.levels is None


def _codes(values: Array) -> Array:
    return np.nan_to_num(values, nan=-1).astype(np.intp) if values.dtype.kind == "f" else values


def _table(data: NetworkData, leaf: Column) -> Bound:
    column = data.dyad_column(leaf.name, labels=leaf.labels)
    levels = pd.Index([False, True]) if column.boolean and leaf.labels else column.categories
    categories = None if levels is None else pd.CategoricalDtype(levels)
    if column.matrix is not None:
        between = column.matrix.ravel()[1:].reshape(data.n - 1, data.n + 1)[:, :-1]  # all but the diagonal
        binary = all(is_binary(part[np.isfinite(part)]) for part in (between[0], between))
        return Bound(DenseTable(column.matrix), categories, binary)
    values = np.append(column.values, column.fill or 0.0)
    table = SparseTable(data.n, column.i, column.j, column.values, column.fill)
    return Bound(table, categories, is_binary(values[np.isfinite(values)]))


def _one_column(call: PairCall, values: Array | Labels) -> Any:
    if isinstance(values, Labels):
        if values.contrast is not None or values.levels is not None:
            raise FormulaError(f"{call.name} would lose its contrast. Put C() outside: C({call.function}(x), ...).")
        return values.values
    if values.shape[1] != 1:
        raise FormulaError(
            f"{call.name} needs one value for each node, but its argument has {values.shape[1]} columns. "
            f"Apply the transform outside, as in bs({call.function}(x), df=4)."
        )
    return values[:, 0]
