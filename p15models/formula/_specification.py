"""A formula learned on a network: its parameter names, and its design for that network or an extended one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from p15models._utils import _size_limits
from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError, FormulaError
from p15models.formula._factor import check_columns
from p15models.formula._gaps import NodeGaps, PairGaps
from p15models.formula._node_terms import NodeEquation
from p15models.formula._pair_functions import is_binary
from p15models.formula._parse import Equation
from p15models.formula.expressions._names import Scope
from p15models.formula.pair_terms._equation import PairEquation, require_dyad_values
from p15models.formula.pair_terms._recipes import Inputs
from p15models.formula.pair_terms._scanner import TermScanner
from p15models.network import NetworkData
from p15models.pairs._design import Design
from p15models.pairs._layout import MU, RHO, Parameter, ParameterLayout, Role
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace


@dataclass(frozen=True)
class ParsedFormula:
    """What the user asked for. ``labels`` renames factors, and ``namespace`` holds the caller's objects."""

    equations: dict[str, Equation]
    namespace: Mapping[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    missing: str = "raise"
    subset: str | None = None
    transition: str | None = None


class TermSpan(NamedTuple):
    """Where a term's parameters stand."""

    equation: str
    name: str
    start: int
    stop: int
    exclusive: bool  # whether its columns are levels, of which a pair has at most one


class Specification:
    """A request learned on a network.

    Attributes
    ----------
    data : NetworkData
        The network, less any nodes that were dropped.
    design : Design
        Its design. The pair space leaves out dropped pairs.
    binary : array of bool
        Which parameters belong to 0/1 columns.
    """

    def __init__(self, parsed: ParsedFormula, data: NetworkData, runner: Runner) -> None:
        if parsed.missing not in ("raise", "drop"):
            raise DataError(f"missing must be 'raise' or 'drop', not {parsed.missing!r}.")
        if parsed.subset is not None or parsed.transition is not None:
            raise FormulaError("subset= and transition= are not available yet.")
        self.parsed = parsed
        self.original = data
        self.data = data
        self.depends_on_edges = False
        self.notes: list[str] = []
        self.dropped_nodes = self.dropped_pairs = 0
        self.has_warned = False
        dropped: Ints = np.empty(0, np.int64)
        drop = parsed.missing == "drop"
        # Dropping changes what transforms and levels learn, so learning starts again after each drop.
        seen = set()
        while True:
            try:
                self._learn(runner, dropped)
                break
            except (NodeGaps, PairGaps) as gaps:
                if (gaps.what, gaps.stage) in seen:
                    raise gaps.spreading() from None
                seen.add((gaps.what, gaps.stage))
                if drop and isinstance(gaps, NodeGaps) and gaps.rows.sum() <= self.data.n - 2:
                    self.data = self.data.take(~gaps.rows)
                    continue
                if drop and isinstance(gaps, PairGaps):
                    dropped = np.union1d(dropped, gaps.keys(self.data.n))
                    if len(dropped) < self.data.n_pairs:
                        continue
                raise gaps.error(self.data.ids, can_drop=not drop) from None
        self.parsed = replace(parsed, namespace=self._used_names)
        self.history = self.data
        self.dropped_nodes = data.n - self.data.n
        self.dropped_pairs = len(dropped)
        self.pairs_of_dropped_nodes = data.n_pairs - self.data.n_pairs

    def design_for(self, data: NetworkData) -> Design:
        """The design for every pair of another network, with what was learned on this one."""
        i, j = self.design.space.excluded_pairs
        try:
            bound = self._inputs.bind(data)
            design = self._design(data, PairSpace(data.n, data.groups), bound)
        except NodeGaps as gaps:
            raise gaps.error(data.ids, can_drop=False) from None
        scanner = TermScanner(PairSpace(data.n, data.groups, i * data.n + j), Runner())
        self._pairs[1].require_symmetric_tables(bound, scanner, data.ids)
        return design

    def modelled(self, data: NetworkData) -> Bools:
        """Which rows of a network like ``history`` the design covers."""
        return np.ones(data.n, bool)

    def symmetric(self, data: NetworkData | None = None) -> Bools:
        """For each column, whether it is an edge column with the same values in both directions of every pair."""
        design = self.design if data is None else self.design_for(data)
        scanner = TermScanner(design.space, Runner())
        scanner.has_warned = True
        flags = np.zeros(design.k, bool)
        flags[self.layout.edge] = [flag for term in design.edge.terms for flag in scanner.symmetric_columns(term)]
        return flags

    def rivals(self, term: TermSpan, column: int) -> tuple[int, ...]:
        """The 0/1 columns that must be 0 where this one is 1, and this one."""
        span = range(term.start, term.stop)
        return tuple(span) if term.exclusive and self.binary[span].all() else (column,)

    def _learn(self, runner: Runner, dropped: Ints) -> None:
        data = self.data
        parsed = self.parsed
        drop = parsed.missing == "drop"
        if not data.n_pairs:
            raise DataError("The network has no pair of nodes that could link. It needs two nodes in one group.")
        scope = Scope(data, parsed.namespace)
        self._inputs = Inputs(scope, data)
        self._nodes = [NodeEquation(n, parsed.equations[n], scope, data, parsed.labels) for n in ("out", "in")]
        self._pairs = [PairEquation(n, parsed.equations[n], scope, self._inputs) for n in ("edge", "recip")]
        self._used_names = scope.used
        scope.close()

        bound = self._inputs.bind(data)
        scanner = TermScanner(PairSpace(data.n, data.groups, dropped), runner)
        scanner.has_warned = self.has_warned
        try:
            require_dyad_values(bound, scanner, drop)
            for equation in self._pairs:
                equation.learn(bound, scanner, data.ids, parsed.labels, drop)
        finally:
            self.has_warned = scanner.has_warned
        self._name_parameters()
        self.design = design = self._design(data, scanner.space, bound)
        node_flags = [is_binary(column) for column in design.nodes.T[1:]]
        edge, recip = self._pairs
        self.binary: Bools = np.zeros(design.k, bool)
        self.binary[self.layout.positions("out") + self.layout.positions("in")] = node_flags
        self.binary[self.layout.edge] = edge.binary
        self.binary[self.layout.recip] = recip.binary

    def _name_parameters(self) -> None:
        parameters = [MU]
        self.terms = []
        equations: list[NodeEquation | PairEquation] = [*self._nodes, *self._pairs]
        for name, equation in zip(("out", "in", "edge", "recip"), equations):
            if name == "recip" and self.parsed.equations["recip"].intercept:
                parameters.append(RHO)
            for term in equation.terms:
                check_columns(len(parameters) + len(term.names), "The design")
                start = len(parameters)
                self.terms.append(TermSpan(name, term.name, start, start + len(term.names), term.is_exclusive))
                role: Role = "offset" if term.is_offset else "slope"
                parameters += [Parameter(f"{name}.{column}", name, term.name, role) for column in term.names]
        self.layout = ParameterLayout(tuple(parameters))
        self.names = self.layout.names
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise FormulaError(f"Two parameters would both be named {twice!r}. Rename a column or a level.")

    def _design(self, data: NetworkData, space: PairSpace, bound: Any) -> Design:
        width = sum(len(term.names) for equation in self._nodes for term in equation.terms)
        _size_limits.check_size(
            width * data.n, _size_limits.DENSE_VALUES, "The node design", "values", "Use fewer columns."
        )
        out, into = (equation.columns(data) for equation in self._nodes)
        edge, recip = (equation.recipes(bound) for equation in self._pairs)
        return Design.from_columns(space, out, into, edge, recip, layout=self.layout)
