"""A pair expression that is true or false: subset=, or the argument of shared_partners()."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Bools, Floats, Ints
from p15models.exceptions import FormulaError, LimitError
from p15models.formula._factor import CodedTerm, Factor
from p15models.formula._pair_functions import Bound
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import Leaf
from p15models.formula.pair_terms._learning import FactorLearner
from p15models.formula.pair_terms._recipes import Reader, pair_term
from p15models.formula.pair_terms._value_queries import TermScanner, either_way
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._inputs import SparseTable


class Condition:
    """One column of 0 and 1, with NaN where a table has a gap. ``what`` starts its error messages."""

    def __init__(self, expression: Expression, what: str) -> None:
        self.expression = expression
        self._what = what

    def learn(self, bound: Mapping[Leaf, Bound], scanner: TermScanner, drop: bool = False) -> None:
        factor = FactorLearner(self.expression, bound, scanner, drop).learn()
        if factor.width != 1:
            raise self._not_a_condition("labels" if factor.levels else f"{factor.width} columns")
        if self._is_binary_by_construction(bound, scanner):
            return
        term = self.term(bound)
        i, j = scanner.offenders(term, _neither_0_nor_1, everyone=False)
        if len(i):
            values = PairColumns((term,)).values(np.array([i[0], j[0]]), np.array([j[0], i[0]]))[0]
            raise self._not_a_condition(f"{values[np.isin(values, (0, 1), invert=True)][0]:g} for some pairs")

    def term(self, bound: Mapping[Leaf, Bound]) -> PairTerm:
        code = self.expression.code
        coded = CodedTerm(code, (code,), (code,), (((code, 0),),))
        # An additive term is searched on a few pairs that stand for all, which would not list the true ones.
        return replace(pair_term(coded, {code: Factor(self.expression, 1)}, bound), additive=False)

    def is_flag(self, bound: Mapping[Leaf, Bound], scanner: TermScanner) -> bool:
        """Whether the code gives true and false, so that only a gap in a table can leave it undefined."""
        sources = [bound[leaf].source for leaf in self.expression.leaves]
        i, j, _ = scanner.examples(sources)
        result = Reader.of(self.expression, bound)([source.values(i, j) for source in sources])
        return isinstance(result, np.ndarray) and result.dtype == bool

    def listed(self, bound: Mapping[Leaf, Bound], scanner: TermScanner) -> SparseTable:
        """The ordered pairs for which it is true or unknown."""
        term = self.term(bound)
        source = term.inputs[0]
        if self.expression.is_bare and isinstance(source, SparseTable) and source.fill == 0:
            i = source.i
            j = source.j
            values = source.listed
        else:
            first, second = self._true_either_way(term, scanner)
            keys = np.sort(np.concatenate([first * scanner.space.n + second, second * scanner.space.n + first]))
            i, j = np.divmod(keys, scanner.space.n)
            values = PairColumns((term,)).values(i, j)[0]
        is_tie = values != 0
        values = np.where(np.isfinite(values), values, np.nan)
        return SparseTable(scanner.space.n, i[is_tie], j[is_tie], values[is_tie], 0.0)

    def _true_either_way(self, term: PairTerm, scanner: TermScanner) -> tuple[Ints, Ints]:
        try:
            return scanner.offenders(term, either_way, everyone=True)
        except LimitError:
            raise LimitError(
                f"{self._what} is true for more pairs than the limit of {_size_limits.PAIR_ROWS:,}. "
                "It must be sparse, as the edges of a network are."
            ) from None

    def _is_binary_by_construction(self, bound: Mapping[Leaf, Bound], scanner: TermScanner) -> bool:
        if self.expression.is_bare:
            return bound[self.expression.leaves[0]].binary
        return self.is_flag(bound, scanner)

    def _not_a_condition(self, gives: str) -> FormulaError:
        return FormulaError(
            f"{self._what} must be true or false, or 0 or 1, but it gives {gives}. Make it a comparison, as in w > 0."
        )


def _neither_0_nor_1(forward: Floats, backward: Floats) -> Bools:
    both = np.concatenate([forward, backward])
    return np.asarray((np.isfinite(both) & (both != 0) & (both != 1)).any(axis=0))
