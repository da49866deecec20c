"""Learn a pair equation once, over all pairs: its transforms and levels, and that its values are usable."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import FormulaError
from p15models.formula._factor import CodedTerm, Factor, Labels, check_columns, code_terms, levels_in, undefined
from p15models.formula._gaps import PairGaps, pair
from p15models.formula._node_terms import same_values, take_rows, undefined_arguments
from p15models.formula._pair_functions import Bound, is_binary
from p15models.formula._parse import Equation
from p15models.formula.expressions._expression import Expression, Moments, Transform
from p15models.formula.expressions._names import Column, Leaf, PairCall, Scope
from p15models.formula.pair_terms._recipes import Inputs, Reader, is_plain, pair_term
from p15models.formula.pair_terms._scanner import ENOUGH, TermScanner, asymmetric, check_dropped, not_finite
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._inputs import DenseTable, SparseTable

SPLINE_PAIRS = 1_000_000  # past this many pairs, a spline places its knots from a sample of this size
_CROWD = 4096  # copies of one pair, enough to move any quantile of the examples


class PairEquation:
    """The edge or recip equation. `learn` must run before anything else."""

    def __init__(self, name: str, equation: Equation, scope: Scope, inputs: Inputs) -> None:
        self.name = name
        self._equation = equation
        codes = dict.fromkeys(code for term in equation.terms for code in term)
        self._expressions = [Expression(code, scope, name, on_pairs=True) for code in codes]
        for expression in self._expressions:
            for leaf in expression.leaves:
                inputs.add(leaf, name)
        self._factors: dict[str, Factor] = {}
        self.terms: list[CodedTerm] = []
        self.binary: list[bool] = []
        self._not_additive: set[str] = set()

    def learn(
        self, bound: Mapping[Leaf, Bound], scanner: TermScanner, ids: pd.Index, labels: Mapping[str, str], drop: bool
    ) -> None:
        """Raises `PairGaps` for undefined values: with ``drop`` all of a term's, and otherwise some."""
        for expression in self._expressions:
            self._factors[expression.code] = _FactorLearner(expression, bound, scanner, drop).learn()
        self.terms = code_terms(self.name, self._equation, self._factors, labels)
        check_columns(sum(len(term.names) for term in self.terms), f"The {self.name} equation")
        for coded, term in zip(self.terms, self.recipes(bound)):
            if term.additive and not scanner.space.partners.all() and scanner.parts(term) is None:
                self._not_additive.add(term.name)
            if self.name == "recip" and not term.symmetric and len(scanner.obvious_offenders(term, asymmetric)[0]):
                _require_symmetry(term, self._leaves(coded), scanner, ids)
            if is_plain(coded, self._factors):
                self.binary.append(bound[self._leaves(coded)[0]].binary)
            else:
                _require_finite(term, f"The {self.name} term {term.name!r}", scanner, drop)
                self.binary += _binary_columns(term, scanner).tolist()
            if self.name == "recip":
                _require_symmetry(term, self._leaves(coded), scanner, ids)

    def recipes(self, bound: Mapping[Leaf, Bound]) -> list[PairTerm]:
        terms = [pair_term(term, self._factors, bound) for term in self.terms]
        return [replace(term, additive=False) if term.name in self._not_additive else term for term in terms]

    def require_symmetric_tables(self, bound: Mapping[Leaf, Bound], scanner: TermScanner, ids: pd.Index) -> None:
        """Check the terms again that read dyad columns, after more pair values were given."""
        for coded, term in zip(self.terms, self.recipes(bound)):
            if any(isinstance(leaf, Column) and not bound[leaf].source.symmetric for leaf in self._leaves(coded)):
                _require_symmetry(term, self._leaves(coded), scanner, ids)

    def _leaves(self, term: CodedTerm) -> list[Leaf]:
        return [leaf for code in term.factors for leaf in self._factors[code].expression.leaves]


def require_dyad_values(bound: Mapping[Leaf, Bound], scanner: TermScanner, drop: bool) -> None:
    """Raise `PairGaps` where a dyad column itself is missing or infinite."""
    for leaf, (source, _, _) in bound.items():
        what = f"The column {leaf.name!r} of dyads"
        if isinstance(source, DenseTable):
            bad = ~np.isfinite(source.matrix)
            np.fill_diagonal(bad, False)
            i, j = np.nonzero(bad) if bad.any() else (np.empty(0, np.intp),) * 2
        elif isinstance(source, SparseTable) and np.isfinite(source.fill or 0.0):
            i, j = source.i[~np.isfinite(source.listed)], source.j[~np.isfinite(source.listed)]
        else:
            if isinstance(source, SparseTable):
                _require_finite(PairTerm(leaf.name, (source,)), what, scanner, drop)
            continue
        keep = scanner.space.includes(i, j)
        if keep.any():
            raise PairGaps(what, i[keep], j[keep])


class _FactorLearner:
    def __init__(self, expression: Expression, bound: Mapping[Leaf, Bound], scanner: TermScanner, drop: bool) -> None:
        self.expression = expression
        self.scanner = scanner
        self.drop = drop
        self.reader = Reader.of(expression, bound)
        self.inputs = tuple(bound[leaf].source for leaf in expression.leaves)
        self.term = PairTerm(expression.code, self.inputs)

    def learn(self) -> Factor:
        expression = self.expression
        if expression.is_bare and self.reader.categories[0] is None:
            return Factor(expression, 1)
        values = self._values(*self.scanner.examples(self.inputs)[:2])
        for stage, transform in enumerate(expression.transforms):
            self._learn_transform(transform, stage, values)
        example = self.reader(values)
        if not expression.is_bare:
            self._require_pair_by_pair(values, example)
        if not isinstance(example, Labels):
            return Factor.learn(expression, example)
        found, gaps = self.scanner.fold(self.term, partial(_levels, self.reader), _merge_levels)
        if gaps:
            self._raise_gaps(partial(_undefined_result, self.reader))
        # Labels that came as categories keep their order. Others are sorted, as in patsy.
        order = {level: at for at, level in enumerate(example.values.categories.tolist())}
        levels = sorted(found, key=order.__getitem__) if found <= order.keys() else sorted(found)
        return Factor.learn(expression, example, levels)

    def _values(self, i: Ints, j: Ints) -> list[Array]:
        return [source.values(i, j) for source in self.inputs]

    def _learn_transform(self, transform: Transform, stage: int, examples: list[Array]) -> None:
        arguments = partial(_arguments, self.reader, transform.arguments)
        args, kwargs = arguments(examples)
        self.expression.check_width(transform, args, kwargs, 1)
        if undefined_arguments(args, len(examples[0])).any():
            self._raise_gaps(partial(_undefined_arguments, arguments), stage)
        if transform.needs_only_moments:
            if np.asarray(args[0]).dtype.kind not in "biuf":
                raise FormulaError(f"{self.expression.what} needs numbers to centre or scale, but it gets labels.")
            if transform.sides == "sum" and not self.scanner.is_small:
                first = partial(_first_argument, arguments)
                term = PairTerm(self.expression.code, self.inputs, first, len(first(examples)))
                if (moments := self.scanner.moments_of_sum(term)) is not None:
                    transform.learn_moments(moments)
                    return
        summary = self.scanner.fold(self.term, partial(_summarise, arguments), _merge_summaries)
        if summary.gaps:
            self._raise_gaps(partial(_undefined_arguments, arguments), stage)
        try:
            if transform.needs_only_moments:
                transform.learn_moments(summary.moments)
                return
            space = self.scanner.space
            sampled = space.n_pairs > SPLINE_PAIRS
            for i, j, _ in [space.sample(SPLINE_PAIRS, np.random.default_rng(0))] if sampled else space.lists():
                values = self._values(np.concatenate([i, j]), np.concatenate([j, i]))
                if sampled:  # the outer knots must cover every pair
                    values = [np.concatenate(parts) for parts in zip(values, summary.extremes)]
                args, kwargs = arguments(values)
                transform.state.memorize_chunk(*args, **kwargs)
            transform.state.memorize_finish()
        except Exception as error:
            raise self.expression.failure(error) from error

    def _raise_gaps(self, is_gap: Callable[[list[Array]], Bools], stage: int | None = None) -> None:
        marker = PairTerm(self.expression.code, self.inputs, partial(_mark, is_gap))
        _require_finite(marker, self.expression.what, self.scanner, self.drop, stage)

    def _require_pair_by_pair(self, values: list[Array], whole: Array | Labels) -> None:
        """Tiles see few pairs at a time, so code such as x - x.mean() would differ from tile to tile."""
        backwards = np.arange(len(values[0]))[::-1]
        for extreme in {int(at) for value in values for at in (value.argmin(), value.argmax())}:
            for rows in (np.full(2, extreme), np.append(backwards, np.full(_CROWD, extreme))):
                if not self._agrees([value[rows] for value in values], take_rows(whole, rows)):
                    raise FormulaError(
                        f"{self.expression.what} gives a pair a value that depends on the other pairs, but pairs "
                        "are evaluated a few at a time. Use center() or standardize(), which learn from all pairs "
                        "once, or put the statistic in as a number."
                    )

    def _agrees(self, values: list[Array], expected: Array | Labels) -> bool:
        try:
            return same_values(self.reader(values), expected)
        except FormulaError:
            return False


class _Summary:
    """What a transform needs to know of its arguments: their moments, their extreme pairs, and any gaps."""

    def __init__(self, moments: Moments, extremes: list[Array], ends: Floats, gaps: bool) -> None:
        self.moments = moments
        self.gaps = gaps
        keep = np.concatenate([ends.argmin(axis=0), ends.argmax(axis=0)])
        self.extremes = [value[keep] for value in extremes]
        self.ends = ends[keep]


def _arguments(reader: Reader, code: Any, values: list[Array]) -> tuple[tuple, dict[str, Any]]:
    return reader.expression.run(code, reader.columns(values))


def _first_argument(arguments: Callable[..., Any], values: Any) -> Any:
    return np.asarray(arguments(values)[0][0], float).reshape(len(values[0]), -1).T


def _summarise(arguments: Callable[..., Any], values: list[Array], weights: Floats | None) -> _Summary:
    args, _ = arguments(values)
    rows = len(values[0])
    first = np.asarray(args[0])
    numeric = first.dtype.kind in "biuf" and first.shape[:1] == (rows,)
    first = first.reshape(rows, -1).astype(float) if numeric else np.zeros((rows, 1))
    with np.errstate(all="ignore"):
        return _Summary(Moments.of(first, weights), values, first, bool(undefined_arguments(args, rows).any()))


def _merge_summaries(a: _Summary, b: _Summary) -> _Summary:
    extremes = [np.concatenate(parts) for parts in zip(a.extremes, b.extremes)]
    with np.errstate(all="ignore"):
        return _Summary(a.moments.merge(b.moments), extremes, np.concatenate([a.ends, b.ends]), a.gaps or b.gaps)


def _levels(reader: Reader, values: list[Array], weights: Floats | None) -> tuple[set[Any], bool]:
    labels = reader(values)
    assert isinstance(labels, Labels)
    return set(levels_in(labels.values)), bool(undefined(labels).any())


def _merge_levels(a: tuple[set[Any], bool], b: tuple[set[Any], bool]) -> tuple[set[Any], bool]:
    check_columns(len(a[0] | b[0]) - 1, "A categorical term")
    return a[0] | b[0], a[1] or b[1]


def _undefined_result(reader: Reader, values: list[Array]) -> Bools:
    return undefined(reader(values))


def _undefined_arguments(arguments: Callable[..., Any], values: list[Array]) -> Bools:
    return undefined_arguments(arguments(values)[0], len(values[0]))


def _mark(is_gap: Callable[[list[Array]], Bools], values: Any) -> list[Array]:
    return [np.where(is_gap(values), np.nan, 0.0)]


def _require_finite(term: PairTerm, what: str, scanner: TermScanner, drop: bool, stage: int | None = None) -> None:
    i, j = scanner.offenders(term, not_finite, everyone=drop)
    if len(i):
        check_dropped(len(i), term)
        raise PairGaps(what, i, j, drop or (scanner.is_small and len(i) <= ENOUGH), stage)


def _binary_columns(term: PairTerm, scanner: TermScanner) -> Bools:
    def flags(values: list[Array], weights: Floats | None = None) -> Bools:
        return np.array([is_binary(column) for column in term.combine(values)])

    i, j, _ = scanner.examples(term.inputs)
    likely = flags([source.values(i, j) for source in term.inputs])
    return scanner.fold(term, flags, np.logical_and) if likely.any() else likely


def _require_symmetry(term: PairTerm, leaves: list[Leaf], scanner: TermScanner, ids: pd.Index) -> None:
    if term.symmetric:
        return
    i, j = scanner.offenders(term, asymmetric, everyone=False)
    if not len(i):
        return
    values = PairColumns((term,)).values(np.array([i[0], j[0]]), np.array([j[0], i[0]]))
    forward, backward = values[np.argmax([abs(a - b) if np.isfinite([a, b]).all() else 0 for a, b in values])]
    digits = next((d for d in (4, 8) if f"{forward:.{d}g}" != f"{backward:.{d}g}"), 16)
    one_sided = [c.arguments[0] for c in leaves if isinstance(c, PairCall) and c.function in ("sender", "receiver")]
    if one_sided and not any(isinstance(leaf, Column) for leaf in leaves):
        x = one_sided[0]
        way_out = f"Use same({x}), absdiff({x}) or I(sender({x}) + receiver({x}))"
    else:
        way_out = "Make it the same in both directions, for example as their mean or as absdiff() of a node column"
    raise FormulaError(
        f"recip term {term.name!r} must be symmetric, but it is {forward:.{digits}g} for {pair(ids, i[0], j[0])} "
        f"and {backward:.{digits}g} for {pair(ids, j[0], i[0])}. {way_out}, or move the term to the edge equation."
    )
