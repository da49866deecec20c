"""Factors: what an expression's values mean, and how terms code them as columns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from p15models._utils import _size_limits
from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import CollinearityError, DataError, FormulaError
from p15models.formula._parse import Equation
from p15models.formula.expressions._expression import Expression

_BOX = type(patsy.builtins.C([0]))
_MISSING = -1  # the code of a missing label, as in pandas
_UNSEEN = -2  # the code of a level that the fit never saw
_WAY_OUT = "A column of ids or of continuous values inside C() does that. For an effect per node, use P1Model."


class Labels(NamedTuple):
    """Categorical values, with the contrast and the levels that C() was given, if any."""

    values: pd.Categorical
    contrast: Any = None
    levels: Any = None


def interpret(expression: Expression, result: Any, rows: int) -> Array | Labels:
    """An expression's result as numbers (rows, columns) or as labels. True/false values are numbers."""
    contrast = levels = None
    labelled = isinstance(result, _BOX)
    if labelled:
        contrast = result.contrast
        levels = result.levels
        result = result.data
    _check_rows(expression, result, rows)
    if isinstance(getattr(result, "dtype", None), pd.CategoricalDtype):
        return Labels(pd.Categorical(result), contrast, levels)
    values = np.asarray(result)
    if values.dtype == object and pd.api.types.infer_dtype(values.ravel()) not in ("string", "mixed"):
        try:
            values = np.where(pd.isna(values), np.nan, values).astype(float)
        except (TypeError, ValueError):
            labelled = True
    if values.dtype.kind in "biuf" and not labelled:
        return values.reshape(rows, -1)
    if values.ndim == 1 and values.dtype.kind in "biufOUS":
        return Labels(pd.Categorical(values), contrast, levels)
    raise FormulaError(
        f"{expression.what} gives {values.dtype} values of shape "
        f"{values.shape}. A term needs real numbers, or one column of labels."
    )


def _check_rows(expression: Expression, result: Any, rows: int) -> None:
    try:
        shape = np.shape(result)
    except ValueError as error:
        raise expression.failure(error) from error
    if len(shape) not in (1, 2) or shape[0] != rows or 0 in shape:
        raise FormulaError(
            f"{expression.what} must give one value for each row it is given, "
            f"but it gave the shape {shape} for {rows} rows.{expression.shape_advice}"
        )
    if isinstance(result, pd.Series | pd.DataFrame) and _is_shuffled(result.index):
        raise FormulaError(
            f"{expression.what} gives its rows back with their index in another order. End it with .sort_index() "
            f"if the index says which row is which, or with .to_numpy() if the order does.{expression.shape_advice}"
        )


def _is_shuffled(index: pd.Index) -> bool:
    in_order = pd.RangeIndex(len(index))
    return index.dtype.kind == "i" and not index.equals(in_order) and index.sort_values().equals(in_order)


def undefined(values: Array | Labels) -> Bools:
    """The rows that are missing or infinite."""
    if not isinstance(values, Labels):
        return np.asarray(~np.isfinite(values).all(axis=1))
    categories = values.values.categories
    bad = np.isinf(categories.to_numpy()) if categories.dtype.kind == "f" else np.zeros(len(categories), bool)
    return np.append(bad, True)[values.values.codes]


def levels_in(values: pd.Categorical) -> list[Any]:
    """The levels that occur, in their order. Whole floats become integers, so that dtypes leave names alone."""
    used = values.categories[np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:] > 0]
    check_columns(len(used) - 1, "A categorical term")
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in used.tolist()]


def check_columns(count: int, what: str) -> None:
    _size_limits.check_size(count, _size_limits.DESIGN_COLUMNS, what, "columns or more", _WAY_OUT)


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression with what was learned of it: its ``width`` if numeric, or else its ``levels``."""

    expression: Expression
    width: int = 0
    levels: tuple[Any, ...] | None = None
    contrast: Any = None

    @classmethod
    def learn(cls, expression: Expression, example: Array | Labels, found: Sequence[Any] = ()) -> Factor:
        """``found`` holds the levels in all of the data, of which ``example`` may be a part."""
        if not isinstance(example, Labels):
            return cls(expression, example.shape[1])
        if isinstance(example.levels, Sized):
            check_columns(len(example.levels) - 1, expression.what)
        levels = tuple(found if example.levels is None else example.levels)
        if len(levels) < 2:
            raise CollinearityError(
                f"{expression.what} is constant: its only level is {next(iter(levels), None)!r}. Remove it."
            )
        return cls(expression, levels=levels, contrast=example.contrast)

    def encode(self, values: Array | Labels) -> Array:
        """Numbers as they are, or labels as positions among the levels, with -1 for missing."""
        name = self.expression.what
        if isinstance(values, Labels) != (self.levels is not None):
            was = "labels" if self.levels else "numbers"
            now = "numbers" if self.levels else "labels"
            raise DataError(f"{name} held {was} in the fit, but holds {now} here. Give it the same kind of values.")
        if not isinstance(values, Labels):
            return values
        assert self.levels is not None
        position = {level: at for at, level in enumerate(self.levels)}
        known = [position.get(level, _UNSEEN) for level in values.values.categories.tolist()]
        codes: Ints = np.array([*known, _MISSING])[values.values.codes]
        codes[undefined(values)] = _MISSING
        unseen = codes == _UNSEEN
        if unseen.any():
            raise DataError(
                f"{name} has the level {values.values[int(unseen.argmax())]!r}, for which there is no "
                f"coefficient. Its levels are {', '.join(map(repr, self.levels[:20]))}. Recode it as one of them."
            )
        return codes


@dataclass(frozen=True, eq=False)
class CodedTerm:
    """A term's columns. Each is a product of picks (factor, source).

    A source is the number of a numeric factor's column, or one value for each level of a categorical one.
    """

    name: str
    factors: tuple[str, ...]
    names: tuple[str, ...]
    picks: tuple[tuple[tuple[str, int | Floats], ...], ...]
    is_offset: bool = False

    @property
    def is_exclusive(self) -> bool:
        """Whether no two columns can be non-zero together, as with the dummies of a factor."""
        if len(self.picks) == 1:
            return True
        together = ~np.eye(len(self.picks), dtype=bool)
        for code in self.factors:
            sources = [dict(picks).get(code, 0) for picks in self.picks]
            coded = [at for at, source in enumerate(sources) if not isinstance(source, int)]
            if coded:
                support = (np.array([sources[at] for at in coded])[:, :-1] != 0).astype(float)
                together[np.ix_(coded, coded)] &= support @ support.T > 0
        return not together.any()

    def columns(self, values: Mapping[str, Array]) -> list[Array]:
        """The columns, from each factor's encoded values."""
        columns = []
        for picks in self.picks:
            parts = [values[f][:, s] if isinstance(s, int) else s[values[f]] for f, s in picks]
            if len(parts) > 1 and any(part.dtype != bool for part in parts):
                parts = [part.astype(float, copy=False) for part in parts]  # integers would overflow silently
            with np.errstate(invalid="ignore", over="ignore"):
                columns.append(math.prod(parts[1:], start=parts[0]))
        return columns


def code_terms(
    name: str, equation: Equation, factors: Mapping[str, Factor], labels: Mapping[str, str]
) -> list[CodedTerm]:
    """Let patsy choose contrasts, names and order. ``labels`` renames factors."""
    offsets = {code for code, factor in factors.items() if factor.expression.is_offset}
    for term in equation.terms:
        for code in offsets.intersection(term):
            _check_offset(factors[code], term)
    terms = _code_with_patsy(name, equation, factors, labels)
    return [replace(term, is_offset=term.factors[0] in offsets) for term in terms]


def _check_offset(factor: Factor, term: tuple[str, ...]) -> None:
    what = factor.expression.what
    if len(term) > 1:
        raise FormulaError(
            f"{what} is in the interaction {':'.join(term)!r}, but an offset is a whole term. "
            "Multiply inside it, as in offset(x * z)."
        )
    if factor.width != 1:
        gives = "labels" if factor.levels else f"{factor.width} columns"
        raise FormulaError(f"{what} gives {gives}, but an offset is one column of numbers. Remove offset().")


def _code_with_patsy(
    name: str, equation: Equation, factors: Mapping[str, Factor], labels: Mapping[str, str]
) -> list[CodedTerm]:
    if all(factor.levels is None and factor.width == 1 for factor in factors.values()):
        names = [":".join(labels.get(code, code) for code in term) for term in equation.terms]
        return [
            CodedTerm(label, term, (label,), (tuple((code, 0) for code in term),))
            for label, term in zip(names, equation.terms)
        ]
    _check_width(name, equation, factors)
    stand_ins = {code: _StandIn(code, labels.get(code, code), factor) for code, factor in factors.items()}
    terms = [patsy.INTERCEPT] if equation.intercept else []
    terms += [patsy.Term([stand_ins[code] for code in term]) for term in equation.terms]
    try:
        (info,) = patsy.design_matrix_builders([terms], lambda: [{}], 0)
    except (patsy.PatsyError, ValueError, AttributeError, TypeError) as error:
        coded = ", ".join(repr(code) for code, factor in factors.items() if factor.levels is not None)
        raise FormulaError(
            f"The {name} equation cannot code {coded}: {error}. A contrast is one of patsy's, such as Sum or "
            "Treatment(level), or a matrix with a row for each level."
        ) from None
    return [
        CodedTerm(
            term.name(),
            tuple(factor.code for factor in term.factors),
            tuple(info.column_names[info.term_slices[term]]),
            tuple(picks for subterm in subterms for picks in _picks(subterm)),
        )
        for term, subterms in info.term_codings.items()
        if term.factors
    ]


def _check_width(name: str, equation: Equation, factors: Mapping[str, Factor]) -> None:
    """Refuse too many columns before patsy makes their contrasts."""
    at_least = 0
    for term in equation.terms:
        used = [factors[code] for code in term]
        full = [len(factor.levels) if factor.levels else factor.width for factor in used]
        reduced = [len(factor.levels) - 1 if factor.levels else factor.width for factor in used]
        check_columns(math.prod(full) - 1, f"The {name} term {':'.join(term)!r}")
        at_least += math.prod(reduced)
    check_columns(at_least, f"The {name} equation")


def _picks(subterm: Any) -> Iterable[tuple[tuple[str, int | Floats], ...]]:
    choices: list[list[tuple[str, int | Floats]]] = []
    for stand_in in subterm.factors:
        if stand_in in subterm.contrast_matrices:
            # The extra NaN is what the code -1 of a missing label picks.
            columns = subterm.contrast_matrices[stand_in].matrix.T
            choices.append([(stand_in.code, np.append(column, np.nan)) for column in columns])
        else:
            choices.append([(stand_in.code, column) for column in range(stand_in.factor.width)])
    # In patsy the leftmost factor varies fastest.
    return (picks[::-1] for picks in itertools.product(*choices[::-1]))


class _StandIn:
    """A factor in patsy's protocol that has the real one's shape and none of its data."""

    origin = None

    def __init__(self, code: str, label: str, factor: Factor) -> None:
        self.code = code
        self.label = label
        self.factor = factor

    def __repr__(self) -> str:
        return self.label

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: dict, eval_env: Any) -> int:
        return 0

    def eval(self, state: dict, data: Any) -> Any:
        levels = self.factor.levels
        if levels is None:
            return np.zeros((1, self.factor.width))
        return patsy.builtins.C(list(levels), self.factor.contrast, list(levels))
