"""A pair equation, learned once: its factors and columns, and that its values are finite and symmetric."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.exceptions import FormulaError
from p15models.formula._factor import CodedTerm, Factor, check_columns, code_terms
from p15models.formula._missing_values import PairGaps, pair
from p15models.formula._pair_functions import Bound, is_binary
from p15models.formula._parse import Equation
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import Column, Leaf, OwnEdge, PairCall, Place, Table
from p15models.formula.expressions._scope import Scope
from p15models.formula.pair_terms._inputs import Inputs
from p15models.formula.pair_terms._learning import FactorLearner, require_finite
from p15models.formula.pair_terms._recipes import filled_where_fixed, is_plain, pair_term
from p15models.formula.pair_terms._value_queries import TermScanner, asymmetric, not_finite
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._inputs import DenseTable, PairInput, SparseTable


class PairEquation:
    """The edge or recip equation. `learn` must run before anything else.

    Methods take ``fixed``, which marks the fixed edges, if there are any. No value of an edge term matters there.
    """

    def __init__(self, name: str, equation: Equation, scope: Scope, inputs: Inputs) -> None:
        self.name = name
        self.terms: list[CodedTerm] = []
        self.binary: list[bool] = []
        self._equation = equation
        place = Place(name, on_pairs=True, is_factor=True)
        self._expressions = [Expression(code, scope, place) for code in equation.factors]
        for expression in self._expressions:
            inputs.add(expression)
        self._factors: dict[str, Factor] = {}
        self._not_additive: set[str] = set()
        self._fillers: dict[str, Floats] = {}  # for the terms that lack values for some fixed edges

    def learn(
        self,
        bound: Mapping[Leaf, Bound],
        scanner: TermScanner,
        ids: pd.Index,
        labels: Mapping[str, str],
        drop: bool,
        fixed: PairTerm | None,
    ) -> None:
        """Raises `PairGaps` for undefined values: with ``drop`` all of a term's, and otherwise some."""
        if self.name == "recip":
            fixed = None
        for expression in self._expressions:
            self._factors[expression.code] = FactorLearner(expression, bound, scanner, drop, fixed).learn()
        self.terms = code_terms(self.name, self._equation, self._factors, labels)
        check_columns(sum(len(term.names) for term in self.terms), f"The {self.name} equation")
        for coded in self.terms:
            term = pair_term(coded, self._factors, bound)
            if term.additive and not scanner.space.partners.all() and scanner.parts(term) is None:
                self._not_additive.add(term.name)
            if self.name == "recip" and not term.symmetric and len(scanner.obvious_offenders(term, asymmetric)[0]):
                _require_symmetry(term, self._leaves(coded), scanner, ids)
            if fixed is not None and self._has_gaps(coded, term, scanner):
                self._fillers[term.name] = _typical_values(term, scanner)
                term = filled_where_fixed(term, fixed, self._fillers[term.name])
            if is_plain(coded, self._factors):
                self.binary.append(bound[self._leaves(coded)[0]].binary)
            else:
                require_finite(term, f"The {self.name} term {term.name!r}", scanner, drop)
                self.binary += _binary_columns(term, scanner).tolist()
            if self.name == "recip":
                _require_symmetry(term, self._leaves(coded), scanner, ids)

    def recipes(self, bound: Mapping[Leaf, Bound], fixed: PairTerm | None) -> list[PairTerm]:
        recipes = []
        for coded in self.terms:
            term = pair_term(coded, self._factors, bound)
            if term.name in self._not_additive:
                term = replace(term, additive=False)
            if term.name in self._fillers and fixed is not None:
                term = filled_where_fixed(term, fixed, self._fillers[term.name])
            recipes.append(term)
        return recipes

    def require_symmetric_tables(self, bound: Mapping[Leaf, Bound], scanner: TermScanner, ids: pd.Index) -> None:
        """Check the terms again that read tables, after more pair values were given."""
        for coded in self.terms:
            leaves = self._leaves(coded)
            if any(isinstance(leaf, Table) and not bound[leaf].source.symmetric for leaf in leaves):
                _require_symmetry(pair_term(coded, self._factors, bound), leaves, scanner, ids)

    def _has_gaps(self, coded: CodedTerm, term: PairTerm, scanner: TermScanner) -> bool:
        if not is_plain(coded, self._factors):
            return len(scanner.offenders(term, not_finite, everyone=False)[0]) > 0
        gaps = _listed_gaps(term.inputs[0])
        return gaps is None or bool(scanner.space.includes(*gaps).any())

    def _leaves(self, term: CodedTerm) -> list[Leaf]:
        return [leaf for code in term.factors for leaf in self._factors[code].expression.leaves]


def require_table_values(
    leaves: Iterable[Leaf], bound: Mapping[Leaf, Bound], scanner: TermScanner, drop: bool, fixed: PairTerm | None = None
) -> None:
    """Raise `PairGaps` where a table itself is missing or infinite, unless ``fixed`` marks the edge."""
    for leaf in leaves:
        if not isinstance(leaf, Table):
            continue
        source = bound[leaf].source
        what = f"The column {leaf.name!r} of dyads" if isinstance(leaf, Column) else leaf.name
        gaps = _listed_gaps(source)
        if gaps is None:
            term = PairTerm(leaf.name, (source,))
            require_finite(term if fixed is None else filled_where_fixed(term, fixed), what, scanner, drop)
            continue
        i, j = gaps
        matters = scanner.space.includes(i, j)
        if fixed is not None and matters.any():
            matters[matters] = PairColumns((fixed,)).values(i[matters], j[matters])[0] == 0
        if matters.any():
            error = PairGaps(what=what, i=i[matters], j=j[matters])
            if isinstance(leaf, OwnEdge):
                error.fault = "is unknown"
                error.remedy = "Supply the earlier edges"
            elif not isinstance(leaf, Column):
                error.fault = "rests on unknown ties"
                error.remedy = "Supply those ties"
            raise error


def _listed_gaps(source: PairInput) -> tuple[Ints, Ints] | None:
    """The ordered pairs for which an input has no finite value, or None if those are all that it does not list."""
    if isinstance(source, DenseTable):
        bad = ~np.isfinite(source.matrix)
        np.fill_diagonal(bad, False)
        if bad.any():
            i, j = np.nonzero(bad)
            return i, j
    if isinstance(source, SparseTable):
        if not np.isfinite(source.fill or 0.0):
            return None
        bad = ~np.isfinite(source.listed)
        if bad.any():
            return source.i[bad], source.j[bad]
    return np.empty(0, np.intp), np.empty(0, np.intp)


def _typical_values(term: PairTerm, scanner: TermScanner) -> Floats:
    """A term's columns for some pair that has them. A filler far from the data, as 0 among years, would be slow."""
    i, j, _ = scanner.examples(term.inputs)
    values = PairColumns((term,)).values(i, j)
    complete = np.isfinite(values).all(axis=0)
    return values[:, complete.argmax()] if complete.any() else np.zeros(term.width)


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
    differences = [abs(a - b) if np.isfinite([a, b]).all() else 0 for a, b in values]
    forward, backward = values[np.argmax(differences)]
    digits = next((d for d in (4, 8) if f"{forward:.{d}g}" != f"{backward:.{d}g}"), 16)  # enough to tell them apart
    raise FormulaError(
        f"recip term {term.name!r} must be symmetric, but it is {forward:.{digits}g} for {pair(ids, i[0], j[0])} "
        f"and {backward:.{digits}g} for {pair(ids, j[0], i[0])}. {_way_to_symmetry(leaves)}, or move the term to the "
        "edge equation."
    )


def _way_to_symmetry(leaves: list[Leaf]) -> str:
    for leaf in leaves:
        if isinstance(leaf, Table):
            w = leaf.name
            return f"Combine both directions, as in I(({w} + reverse({w})) / 2) or I({w} * reverse({w}))"
    call = next(leaf for leaf in leaves if isinstance(leaf, PairCall) and leaf.function in ("sender", "receiver"))
    x = call.name.removeprefix(call.function)  # with its brackets
    return f"Use same{x}, absdiff{x} or I(sender{x} + receiver{x})"
