"""The edge and recip equations as lazy recipes over pair inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Floats
from p15models.formula._factor import CodedTerm, Factor, Labels, interpret
from p15models.formula._pair_functions import Bound
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import Leaf, Table
from p15models.pairs._design import PairTerm


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns the flat values of an expression's inputs into what its code sees."""

    expression: Expression
    categories: tuple[pd.CategoricalDtype | None, ...]
    integers: tuple[bool, ...]

    @classmethod
    def of(cls, expression: Expression, bound: Mapping[Leaf, Bound]) -> Reader:
        inputs = [bound[leaf] for leaf in expression.leaves]
        categories = tuple(one.categories for one in inputs)
        return cls(expression, categories, tuple(one.integers and expression.needs_integers for one in inputs))

    def columns(self, values: Sequence[Array]) -> list[Any]:
        columns = [_restored(*parts) for parts in zip(values, self.categories, self.integers)]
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
    additive = _is_additive(used)
    if is_plain(term, factors) and bound[leaves[0]].categories is None:
        return PairTerm(term.name, inputs, additive=additive)
    used = [replace(factor, contrast=None) for factor in used]  # done with, and not picklable for a cluster
    readers = tuple(
        (factor, Reader.of(factor.expression, bound), tuple(map(leaves.index, factor.expression.leaves)))
        for factor in used
    )
    tables = tuple(at for at, leaf in enumerate(leaves) if isinstance(leaf, Table))
    return PairTerm(term.name, inputs, _Recipe(term, readers, tables), len(term.names), additive)


def is_plain(term: CodedTerm, factors: Mapping[str, Factor]) -> bool:
    """Whether a term is one numeric input as it is."""
    factor = factors[term.factors[0]]
    return len(term.factors) == 1 and factor.expression.is_bare and factor.levels is None


def filled_where_fixed(term: PairTerm, fixed: PairTerm, fillers: Floats | None = None) -> PairTerm:
    """The same term with each column's filler, or 0, for the values that it lacks on fixed edges."""
    fillers = np.zeros(term.width) if fillers is None else fillers
    return PairTerm(term.name, term.inputs + fixed.inputs, _Filled(term, fixed, fillers), term.width)


@dataclass(frozen=True, eq=False)
class _Filled:
    term: PairTerm
    fixed: PairTerm
    fillers: Floats

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        split = len(self.term.inputs)
        is_fixed = self.fixed.combine(values[split:])[0] > 0
        columns = zip(self.term.combine(values[:split]), self.fillers)
        return [np.where(is_fixed & ~np.isfinite(column), filler, column) for column, filler in columns]


def _is_additive(factors: list[Factor]) -> bool:
    """Whether, within each group, their product is a function of the sender plus one of the receiver."""
    varying = [factor for factor in factors if factor.expression.sides != "group"]
    sides = {factor.expression.sides for factor in varying}
    if sides == {"sum"}:
        return len(varying) == 1 and not varying[0].levels
    return sides in (set(), {"sender"}, {"receiver"})


def _restored(values: Array, categories: pd.CategoricalDtype | None, integers: bool) -> Any:
    """An input's values in the type that the user gave them. The recipe puts back the gaps of integers."""
    if categories is not None:
        codes = np.nan_to_num(values, nan=-1).astype(np.intp) if values.dtype.kind == "f" else values
        return pd.Categorical.from_codes(codes, dtype=categories, validate=False)
    return np.nan_to_num(values).astype(np.int64) if integers else values
