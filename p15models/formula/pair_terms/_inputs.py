"""The pair inputs of one formula. Its equations share them, so that a match counts once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from p15models._utils._typing import Array
from p15models.exceptions import FormulaError
from p15models.formula._factor import Labels
from p15models.formula._missing_values import Need, NodeGaps, PairGaps
from p15models.formula._node_terms import NodeExpression
from p15models.formula._pair_functions import PAIR_FUNCTIONS, Bound, of_group
from p15models.formula._rows import Rows, require_present
from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import OF_GROUP, Column, Leaf, OwnEdge, PairCall, Partners, Table
from p15models.formula.expressions._reads import argument_place, lags_of, leaves_within
from p15models.formula.expressions._scope import Scope
from p15models.formula.pair_terms._boolean_expression import Condition
from p15models.formula.pair_terms._tables import dyad_table, earlier_edges, reversed_table
from p15models.formula.pair_terms._two_paths import count_two_paths
from p15models.formula.pair_terms._value_queries import TermScanner
from p15models.pairs._runner import Runner


class Inputs:
    """Learns each input on the fitted ``rows`` when it is first read, and makes it again for other rows.

    ``needs`` says for each leaf which edges cannot do without its value.
    """

    def __init__(self, scope: Scope, rows: Rows) -> None:
        self.needs: dict[Leaf, Need] = {}
        self._scope = scope
        self._rows = rows
        self._equations: dict[Leaf, str] = {}
        self._arguments: dict[PairCall, list[NodeExpression]] = {}
        self._partners: dict[Partners, _SharedPartners] = {}

    def add(self, expression: Expression) -> None:
        """Note what an expression reads. All are added before any input is read."""
        for leaf in expression.leaves:
            self.add_leaf(leaf, expression.place.equation, _need(leaf, expression))

    def add_leaf(self, leaf: Leaf, equation: str, need: Need) -> None:
        needs = {self.needs.get(leaf, need), need}
        if len(needs) > 1:
            need = "always" if "always" in needs else "both"
        self.needs[leaf] = need
        self._equations.setdefault(leaf, equation)

    def on(self, rows: Rows) -> Bindings:
        return Bindings(self, rows)

    def read(self, leaf: Leaf, rows: Rows) -> Bound:
        if isinstance(leaf, PairCall):
            return self._call(leaf, rows)
        assert isinstance(leaf, Table)
        return self._table(leaf, self._equations[leaf], rows)

    def _call(self, call: PairCall, rows: Rows) -> Bound:
        if call not in self._arguments:
            place = argument_place(call, self._equations[call])
            need = "always" if call.function == OF_GROUP else self.needs[call]
            self._arguments[call] = [
                NodeExpression(code, self._scope, place, self._rows, need) for code in call.arguments
            ]
        columns = [_one_column(call, argument.values(rows)) for argument in self._arguments[call]]
        if call.function == OF_GROUP:
            return of_group(self._arguments[call][0].expression.leaves[0].name, columns[0], rows.data.groups)
        return PAIR_FUNCTIONS[call.function].bind(call.name, *columns)

    def _table(self, leaf: Table, equation: str, rows: Rows) -> Bound:
        """Tables are kept with the rows, since learning starts again whenever some pairs are dropped."""
        forward = replace(leaf, reverse=False)
        if isinstance(forward, Partners) and forward not in self._partners:
            self._partners[forward] = _SharedPartners(forward, self._scope, equation, self._rows)
        if forward not in rows.tables:
            if isinstance(forward, Column):
                rows.tables[forward] = dyad_table(forward, rows)
            elif isinstance(forward, OwnEdge):
                rows.tables[forward] = earlier_edges(forward, rows)
            else:
                rows.tables[forward] = self._partners[forward].table(rows)
        if leaf not in rows.tables:
            rows.tables[leaf] = reversed_table(rows.tables[forward], rows.data)
        return rows.tables[leaf]


class Bindings(dict[Leaf, Bound]):
    """The inputs for some rows, each made when it is first asked for."""

    def __init__(self, inputs: Inputs, rows: Rows) -> None:
        super().__init__()
        self._inputs = inputs
        self._rows = rows

    def read(self, leaves: Iterable[Leaf]) -> list[Bound]:
        return [self[leaf] for leaf in leaves]

    def __missing__(self, leaf: Leaf) -> Bound:
        self[leaf] = self._inputs.read(leaf, self._rows)
        return self[leaf]


class _SharedPartners:
    """shared_partners(w), counted in the latest wave that w reads, among all the nodes that were there.

    So shared_partners(lag(edge)) is lag(shared_partners(edge)): a partner counts even if it has since left, or has
    been dropped from the model.
    """

    def __init__(self, leaf: Partners, scope: Scope, equation: str, rows: Rows) -> None:
        place = argument_place(leaf, equation)
        lags = lags_of(list(leaves_within(leaf.argument, scope, place)))
        self._name = leaf.name
        self._lag = min(lags)
        self._further = {lag - self._lag for lag in lags} - {0}
        expression = Expression(leaf.argument, scope, place._replace(lag=leaf.lag - self._lag))
        self._condition = Condition(expression, f"The argument of {leaf.name}")
        self._fitted_rows = rows
        self._fitted_partners = self._possible_partners(rows)
        self._inputs = Inputs(scope, self._fitted_partners)
        self._inputs.add(expression)
        self._on(self._fitted_partners, self._condition.learn)

    def table(self, rows: Rows) -> Bound:
        partners = self._fitted_partners if rows is self._fitted_rows else self._possible_partners(rows)
        ties = self._on(partners, self._condition.listed)
        ends = np.searchsorted(partners.at, rows.earlier(self._lag, self._name))
        ids = partners.data.ids
        partners.forget()
        table = count_two_paths(self._name, ties, ends, rows.data, ids)
        return Bound(table, binary=not (table.listed > 1).any(), integers=True)

    def _possible_partners(self, rows: Rows) -> Rows:
        history = rows.history
        ends = rows.earlier(self._lag, self._name)
        keep = np.ones(history.n, bool) if history.waves is None else np.isin(history.waves, history.waves[ends])
        for lag in self._further:
            keep &= history.earlier(lag) >= 0
        require_present(self._name, rows.at[~keep[ends]])
        return Rows.of(history, keep)

    def _on(self, partners: Rows, step: Callable[[Bindings, TermScanner], Any]) -> Any:
        """Run a step of the condition. Dropping a possible partner would not make the count known."""
        try:
            return step(self._inputs.on(partners), TermScanner(partners.data.space(), Runner()))
        except (NodeGaps, PairGaps) as gaps:
            gaps.remedy = f"Every node can be a partner in {self._name}, so supply finite values"
            ids = partners.history.ids if isinstance(gaps, NodeGaps) else partners.data.ids
            raise gaps.error(ids, can_drop=False) from None


def _need(leaf: Leaf, expression: Expression) -> Need:
    place = expression.place
    if expression.transforms or not place.is_factor:
        return "always"
    if not isinstance(leaf, PairCall):
        return "both" if place.equation == "edge" else "always"
    if place.equation == "edge" and leaf.function == "sender":
        return "sender"
    if place.equation == "edge" and leaf.function == "receiver":
        return "receiver"
    return "both"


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
