"""The four equations and the rule for fixed edges, learned together on some rows, and the designs that they make."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError, FormulaError
from p15models.formula._factor import check_columns
from p15models.formula._fixed_edges import FixingRule, count_free_edges, has_free_edge, hold, is_fixed
from p15models.formula._missing_values import Need, NodeGaps, PairGaps
from p15models.formula._node_terms import NodeEquation
from p15models.formula._pair_functions import is_binary
from p15models.formula._parse import EQUATIONS, ParsedFormula
from p15models.formula._rows import Rows
from p15models.formula.expressions._leaves import Column
from p15models.formula.expressions._scope import Scope
from p15models.formula.pair_terms._equation import PairEquation, require_table_values
from p15models.formula.pair_terms._inputs import Bindings, Inputs
from p15models.formula.pair_terms._value_queries import TermScanner
from p15models.pairs._design import Design
from p15models.pairs._layout import MU, RHO, Parameter, ParameterLayout, Role
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace

_NO_EDGES: tuple[Ints, Ints] = (np.empty(0, np.intp), np.empty(0, np.intp))


class TermSpan(NamedTuple):
    """Where a term's parameters stand."""

    equation: str
    name: str
    start: int
    stop: int
    exclusive: bool  # whether its columns are levels, of which a pair has at most one


class Evaluation(NamedTuple):
    """A design and the edges that it explains. Those in ``unvalued`` are fixed and unknown, and stand as absent."""

    design: Design
    outcome: Observed
    unvalued: tuple[Ints, Ints]


class Equations:
    """One attempt to learn a formula. `learn` raises `NodeGaps` or `PairGaps` if the attempt meets a missing value."""

    def __init__(self, parsed: ParsedFormula, scope: Scope, rows: Rows) -> None:
        self._parsed = parsed
        self._scope = scope
        self._rows = rows
        self.inputs = Inputs(scope, rows)
        self.rule = FixingRule(parsed.subset, parsed.transition, scope, self.inputs)
        self._edge = PairEquation("edge", parsed.equations["edge"], scope, self.inputs)
        self._recip = PairEquation("recip", parsed.equations["recip"], scope, self.inputs)
        self.bound = self.inputs.on(rows)

    def learn(self, scanner: TermScanner) -> Evaluation:
        parsed = self._parsed
        rows = self._rows
        bound = self.bound
        drop = parsed.missing == "drop"
        if not scanner.space.n_pairs:
            raise DataError("The network has no pair of nodes that could link. It needs two nodes in one group.")
        self.rule.learn(bound, scanner, drop)  # first, since fixed edges need no other values
        where = self.rule.where(rows, bound)
        self._nodes = [NodeEquation(n, parsed.equations[n], self._scope, rows, parsed.labels) for n in ("out", "in")]
        needs = self.inputs.needs
        # Every gap in the nodes shows before any pair is searched, or looked for in a table that may lack it.
        bound.read(sorted(needs, key=lambda leaf: isinstance(leaf, Column) and not leaf.lag))
        require_table_values([leaf for leaf in needs if needs[leaf] == "always"], bound, scanner, drop)
        require_table_values([leaf for leaf in needs if needs[leaf] != "always"], bound, scanner, drop, where)
        for equation in (self._edge, self._recip):
            equation.learn(bound, scanner, rows.data.ids, parsed.labels, drop, where)
        self._name_parameters()
        evaluation = self.evaluate(rows, scanner.space, bound)
        if parsed.has_reciprocity:
            _require_known_conditions(evaluation)
        return evaluation

    def evaluate(self, rows: Rows, space: PairSpace, bound: Bindings) -> Evaluation:
        width = sum(len(term.names) for equation in self._nodes for term in equation.terms)
        _size_limits.check_size(
            width * rows.n, _size_limits.DENSE_VALUES, "The node design", "values", "Use fewer columns."
        )
        where = self.rule.where(rows, bound)
        out, into = (equation.columns(rows) for equation in self._nodes)
        edge = self._edge.recipes(bound, where)
        recip = self._recip.recipes(bound, where)
        outcome = self.rule.outcome(rows, bound)
        fixed = None
        unvalued = _NO_EDGES
        if where is not None:
            fixed, outcome, unvalued = hold(where, space, outcome)
        design = Design.from_columns(space, out, into, edge, recip, layout=self.layout, fixed=fixed)
        return Evaluation(design, outcome, unvalued)

    def require_symmetric_tables(self, rows: Rows, bound: Bindings, scanner: TermScanner) -> None:
        self._recip.require_symmetric_tables(bound, scanner, rows.data.ids)

    def unneeded(self, gaps: NodeGaps, rows: Rows, bound: Bindings, scanner: TermScanner) -> Bools:
        """Which of the nodes with a gap have no free edge that needs the value."""
        where = None if gaps.need == "always" else self.rule.where(rows, bound)
        if where is None:
            return np.zeros(len(gaps.at), bool)
        lacking = rows.mask(gaps.at)[rows.at]
        return ~has_free_edge(lacking, gaps.need, where, scanner)[lacking]

    def losses(self, lacking: Bools, need: Need, scanner: TermScanner) -> tuple[int, int]:
        """How many free edges some rows would send or receive if they lacked no value, and how many rows have any."""
        where = self.rule.where(Rows.of(self._rows.history, self._rows.keep), self.bound)
        if where is None:
            return int(scanner.space.partners[lacking].sum()), int(lacking.sum())
        return count_free_edges(lacking, need, where, scanner), int(has_free_edge(lacking, need, where, scanner).sum())

    def binary(self, design: Design) -> Bools:
        """Which columns of the fitted design hold only 0 and 1."""
        flags = np.zeros(design.k, bool)
        for column in (*self.layout.positions("out"), *self.layout.positions("in")):
            flags[column] = is_binary(design.nodes[:, column])
        flags[self.layout.edge] = self._edge.binary
        flags[self.layout.recip] = self._recip.binary
        return flags

    def _name_parameters(self) -> None:
        parameters = [MU]
        self.terms: list[TermSpan] = []
        equations: list[NodeEquation | PairEquation] = [*self._nodes, self._edge, self._recip]
        for name, equation in zip(EQUATIONS, equations):
            if name == "recip" and self._parsed.equations["recip"].intercept:
                parameters.append(RHO)
            for term in equation.terms:
                start = len(parameters)
                stop = start + len(term.names)
                check_columns(stop, "The design")
                self.terms.append(TermSpan(name, term.name, start, stop, term.is_exclusive))
                role: Role = "offset" if term.is_offset else "slope"
                parameters += [Parameter(f"{name}.{column}", name, term.name, role) for column in term.names]
        self.layout = ParameterLayout(tuple(parameters))
        names = self.layout.names
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise FormulaError(f"Two parameters would both be named {twice!r}. Rename a column or a level.")


def _require_known_conditions(evaluation: Evaluation) -> None:
    """With reciprocity, the value of a fixed edge is a covariate of its free reverse, and may be missing like any."""
    i, j = evaluation.unvalued
    design = evaluation.design
    if design.fixed is None:
        return
    matters = ~is_fixed(design.fixed.where, design.space, j, i)
    if matters.any():
        raise PairGaps(
            what="An edge whose reverse is modelled given it",
            fault="is both fixed and unknown",
            remedy="If such edges cannot exist, record them as absent and not as unknown",
            i=i[matters],
            j=j[matters],
        )
