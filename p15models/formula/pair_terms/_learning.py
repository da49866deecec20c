"""Learn one factor of a pair equation over all pairs: its transforms and levels, and that its code is sound."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import FormulaError
from p15models.formula._factor import Factor, Labels, check_columns, levels_in, undefined
from p15models.formula._missing_values import PairGaps
from p15models.formula._node_terms import same_values, take_rows, undefined_arguments
from p15models.formula._pair_functions import Bound
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import Leaf
from p15models.formula.expressions._transforms import Moments, Transform
from p15models.formula.expressions._transposing import Transposed, WatchedSeries
from p15models.formula.pair_terms._recipes import Reader, filled_where_fixed
from p15models.formula.pair_terms._value_queries import ENOUGH, TermScanner, not_finite
from p15models.pairs._design import PairTerm

SPLINE_PAIRS = 1_000_000  # past this many pairs, a spline places its knots from a sample of this size
_CROWD = 4096  # copies of one pair, enough to move any quantile of the examples


def require_finite(term: PairTerm, what: str, scanner: TermScanner, drop: bool, stage: int | None = None) -> None:
    """Raise `PairGaps` for undefined values: with ``drop`` all of the term's, and otherwise some."""
    i, j = scanner.offenders(term, not_finite, everyone=drop)
    if len(i):
        complete = drop or (scanner.is_small and len(i) <= ENOUGH)
        raise PairGaps(what=what, stage=stage, i=i, j=j, complete=complete)


class FactorLearner:
    """``fixed`` marks the edges for which the factor may lack a value."""

    def __init__(
        self,
        expression: Expression,
        bound: Mapping[Leaf, Bound],
        scanner: TermScanner,
        drop: bool,
        fixed: PairTerm | None = None,
    ) -> None:
        self.expression = expression
        self.scanner = scanner
        self.drop = drop
        self.fixed = fixed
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
            self._refuse_transposing(values)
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
        rows = 2 * min(self.scanner.space.n_pairs, SPLINE_PAIRS) if transform.learns_on_columns(kwargs) else 1
        transform.check_size(self.expression.what, args, kwargs, rows)
        if undefined_arguments(args, len(examples[0])).any():
            self._raise_gaps(partial(_undefined_arguments, arguments), stage)
        if transform.needs_only_moments:
            if np.asarray(args[0]).dtype.kind not in "biuf":
                raise FormulaError(f"{self.expression.what} needs numbers to centre or scale, but it gets labels.")
            moments = self._moments_from_nodes(transform, arguments, examples)
            if moments is not None:
                transform.learn_moments(moments)
                return
        summary = self.scanner.fold(self.term, partial(_summarise, arguments), _merge_summaries)
        if summary.gaps:
            self._raise_gaps(partial(_undefined_arguments, arguments), stage)
        try:
            if transform.needs_only_moments:
                transform.learn_moments(summary.moments)
            else:
                self._show_pairs(transform, arguments, summary.extremes)
        except Exception as error:
            raise self.expression.failure(error) from error

    def _moments_from_nodes(
        self, transform: Transform, arguments: Callable[..., Any], examples: list[Array]
    ) -> Moments | None:
        """The moments of a sender's part plus a receiver's part, which need no visit to the pairs."""
        if transform.sides != "sum" or self.scanner.is_small:
            return None
        first = partial(_first_argument, arguments)
        return self.scanner.moments_of_sum(PairTerm(self.expression.code, self.inputs, first, len(first(examples))))

    def _show_pairs(self, transform: Transform, arguments: Callable[..., Any], extremes: list[Array]) -> None:
        """Teach a transform from every pair, or from a sample and the pairs that hold the ``extremes``."""
        space = self.scanner.space
        sampled = space.n_pairs > SPLINE_PAIRS
        chunks = [space.sample(SPLINE_PAIRS, np.random.default_rng(0))] if sampled else space.lists()
        for i, j, _ in chunks:
            values = self._values(np.concatenate([i, j]), np.concatenate([j, i]))
            if sampled:  # the outer knots must cover every pair
                values = [np.concatenate(parts) for parts in zip(values, extremes)]
            args, kwargs = arguments(values)
            transform.state.memorize_chunk(*args, **kwargs)
        transform.state.memorize_finish()

    def _raise_gaps(self, is_gap: Callable[[list[Array]], Bools], stage: int | None = None) -> None:
        marker = PairTerm(self.expression.code, self.inputs, partial(_mark, is_gap))
        if stage is None and self.fixed is not None:  # levels can be learned around a gap, but a transform cannot
            marker = filled_where_fixed(marker, self.fixed)
        require_finite(marker, self.expression.what, self.scanner, self.drop, stage)

    def _refuse_transposing(self, values: list[Array]) -> None:
        """Try the code on columns that notice if a caller's function transposes them."""
        if not self.expression.needs_series:
            return
        try:
            self.expression([WatchedSeries(column) for column in self.reader.columns(values)])
        except FormulaError as error:
            if isinstance(error.__cause__, Transposed):  # any other failure is the subclass's, since a Series passed
                raise

    def _require_pair_by_pair(self, values: list[Array], whole: Array | Labels) -> None:
        """Tiles see few pairs at a time, so code such as x - x.mean() would differ from tile to tile."""
        backwards = np.arange(len(values[0]))[::-1]
        for extreme in {int(at) for value in values for at in (value.argmin(), value.argmax())}:
            for rows in (np.full(2, extreme), np.append(backwards, np.full(_CROWD, extreme))):
                if not self._agrees([value[rows] for value in values], take_rows(whole, rows)):
                    raise FormulaError(
                        f"{self.expression.what} gives a pair a value that depends on the other pairs, but pairs "
                        "are evaluated a few at a time. Use center() or standardize(), which learn from all pairs "
                        f"once, or put the statistic in as a number.{self.expression.shape_advice}"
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
    gaps = undefined(labels)
    for column in values:
        gaps |= ~np.isfinite(column)  # the gap of a fixed edge, of which a comparison may make a level
    return set(levels_in(labels.values[~gaps])), bool(gaps.any())


def _merge_levels(a: tuple[set[Any], bool], b: tuple[set[Any], bool]) -> tuple[set[Any], bool]:
    check_columns(len(a[0] | b[0]) - 1, "A categorical term")
    return a[0] | b[0], a[1] or b[1]


def _undefined_result(reader: Reader, values: list[Array]) -> Bools:
    return undefined(reader(values))


def _undefined_arguments(arguments: Callable[..., Any], values: list[Array]) -> Bools:
    return undefined_arguments(arguments(values)[0], len(values[0]))


def _mark(is_gap: Callable[[list[Array]], Bools], values: Any) -> list[Array]:
    return [np.where(is_gap(values), np.nan, 0.0)]
