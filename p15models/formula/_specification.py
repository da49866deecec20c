"""A formula learned on a network: its parameter names, and its design for that network or an extended one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from p15models._utils._typing import Bools
from p15models.exceptions import DataError, FormulaError
from p15models.formula._dropped_for_missing import Omissions
from p15models.formula._equations import Equations, Evaluation, TermSpan
from p15models.formula._fixed_edges import SUBSET_PLACE
from p15models.formula._missing_values import Need, NodeGaps, PairGaps
from p15models.formula._parse import ParsedFormula
from p15models.formula._rows import Rows
from p15models.formula.expressions._leaves import GroupValue, Leaf, OwnEdge, Partners, Place
from p15models.formula.expressions._reads import lags_of, leaves_within
from p15models.formula.expressions._scope import NEEDS_WAVES, Scope
from p15models.formula.pair_terms._value_queries import TermScanner
from p15models.network import NetworkData
from p15models.network._text import count, examples, warn
from p15models.pairs._design import Design
from p15models.pairs._observed import Observed
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace

__all__ = ["ParsedFormula", "Specification", "TermSpan"]

_TRANSITION_NOTES = {
    "formation": "The model explains which edges form. Those that the wave before had are held as present.",
    "persistence": "The model explains which edges persist. Those that the wave before lacked are held as absent.",
}


class Specification:
    """A formula learned on a network.

    Attributes
    ----------
    history : NetworkData
        The network with all of its waves and its own edges. Dropped nodes are left out of it only if no other row
        can read from them, that is, without waves, ``group_size`` and ``shared_partners``.
    data : NetworkData
        The modelled rows of ``history``, with the edges that the model explains.
    design : Design
        Their design. The pair space leaves out dropped pairs.
    unvalued : tuple of arrays
        The sources and targets of the edges that are both fixed and unknown. ``data`` and ``design`` hold them as
        absent, which the likelihood never reads.
    binary : array of bool
        Which columns hold only 0 and 1.
    depends_on_edges : bool
        Whether the design reads the edges of earlier waves.
    explains_by_edges : bool
        Whether a term of an equation does, and not only ``subset`` or ``transition``.
    """

    def __init__(self, parsed: ParsedFormula, data: NetworkData, runner: Runner) -> None:
        self.original = data
        self.has_warned = False
        scope = Scope(data, parsed.namespace)
        covariates = _leaves_of_equations(parsed, scope)
        leaves = covariates + _leaves_of_options(parsed, scope)
        _require_lagged_edges(leaves)
        self.explains_by_edges = any(isinstance(leaf, OwnEdge) for leaf in covariates)
        self.depends_on_edges = any(isinstance(leaf, OwnEdge) for leaf in leaves)
        self._lags = lags_of(leaves) - {0}
        self._first_wave = max(self._lags, default=0)
        start = Rows.of(data, self._in_modelled_waves(data))
        keeps_history = data.waves is not None or any(isinstance(leaf, GroupValue | Partners) for leaf in leaves)
        drop = parsed.missing == "drop"
        one_sided = not (parsed.has_reciprocity or parsed.drops_whole_nodes)
        self._drops_one_side = drop and one_sided
        omissions = Omissions(start, drop, one_sided, keeps_history)
        evaluation = self._learn(parsed, omissions, runner)
        for doubt in dict.fromkeys(scope.doubts):
            warn(doubt)

        rows = self._rows = omissions.rows
        self.history = rows.history
        self.data = rows.data
        if evaluation.outcome is not rows.data.observed:
            self.data = replace(rows.data, observed=evaluation.outcome)
        self.design = evaluation.design
        self.unvalued = evaluation.unvalued
        self.layout = self._equations.layout
        self.names = self.layout.names
        self.terms = self._equations.terms
        self.binary = self._equations.binary(self.design)
        self.dropped_nodes = start.n - rows.n
        self.dropped_pairs = len(omissions.pairs)
        self.pairs_of_dropped_nodes = _count_pairs(start) - rows.data.n_pairs if self.dropped_nodes else 0

    def modelled(self, data: NetworkData) -> Bools:
        """Which rows of a network like ``history``, which may have more after them, the design covers."""
        covered = self._in_modelled_waves(data)
        if self.parsed.missing == "drop":
            for lag in self._lags:
                covered &= data.earlier(lag) >= 0
        covered[: self.history.n] = self._rows.keep
        return covered

    def design_for(self, data: NetworkData) -> Design:
        """The design for every modelled pair of a network like ``history``, with what was learned on this one."""
        return self._evaluate(data).design

    def outcome(self, data: NetworkData) -> Observed:
        """The edges that the model explains in a network like ``history``, among its modelled rows."""
        rows = Rows.of(data, self.modelled(data))
        return self._equations.rule.outcome(rows, self._equations.inputs.on(rows))

    def symmetric(self, data: NetworkData | None = None) -> Bools:
        """For each column, whether it is an edge column with the same values in both directions of every pair."""
        design = self.design if data is None else self.design_for(data)
        scanner = _quiet_scanner(self._without_dropped(design.space))
        flags = np.zeros(design.k, bool)
        flags[self.layout.edge] = [flag for term in design.edge.terms for flag in scanner.symmetric_columns(term)]
        return flags

    def rivals(self, term: TermSpan, column: int) -> tuple[int, ...]:
        """The 0/1 columns that must be 0 where this one is 1, and this one."""
        span = range(term.start, term.stop)
        return tuple(span) if term.exclusive and self.binary[span].all() else (column,)

    @cached_property
    def notes(self) -> list[str]:
        """What a summary should say of the waves and edges that the model does not explain."""
        notes = []
        if self._first_wave:
            assert self.history.wave_labels is not None
            first = self.history.wave_labels[: self._first_wave]
            start = "The first wave" if len(first) == 1 else "The first waves"
            notes.append(f"{start} ({examples(first)}) served only as the past of the others.")
        if self.parsed.transition is not None:
            notes.append(_TRANSITION_NOTES[self.parsed.transition])
        if self.parsed.subset is not None:
            notes.append(f"Edges are held at their observed value where {self.parsed.subset} is false.")
        if self._drops_one_side:
            notes += self._note_on_lost_edges(self._rows.not_sending, "sender", lost="from", kept="to")
            notes += self._note_on_lost_edges(self._rows.not_receiving, "receiver", lost="to", kept="from")
        if len(self.unvalued[0]):
            notes.append(
                f"The value of {count(len(self.unvalued[0]), 'fixed edge')} is unknown. No estimate depends on it."
            )
        return notes

    def _note_on_lost_edges(self, lacking: Bools, need: Need, lost: str, kept: str) -> list[str]:
        if not lacking.any():
            return []
        edges, nodes = self._equations.losses(lacking[self._rows.at], need, _quiet_scanner(self.design.space))
        if not edges:
            return []
        return [
            f"For missing values, the {count(edges, 'possible edge')} {lost} {count(nodes, 'node')} were left out. "
            f"Edges {kept} them were kept."
        ]

    def _learn(self, parsed: ParsedFormula, omissions: Omissions, runner: Runner) -> Evaluation:
        """Leaving anything out changes what transforms and levels learn, so learning starts again each time."""
        while True:
            rows = omissions.rows
            scope = Scope(rows.history, parsed.namespace)
            scanner = TermScanner(rows.data.space(omissions.pairs), runner)
            scanner.has_warned = self.has_warned
            equations = Equations(parsed, scope, rows)
            try:
                evaluation = equations.learn(scanner)
            except (NodeGaps, PairGaps) as found:
                gaps = found.with_traceback(None)
            else:
                scope.close()
                self._equations = equations
                self.parsed = replace(parsed, namespace=scope.used)
                return evaluation
            finally:
                self.has_warned = scanner.has_warned
            if isinstance(gaps, NodeGaps):
                unneeded = partial(equations.unneeded, rows=rows, bound=equations.bound, scanner=scanner)
                omissions.leave_nodes(gaps, unneeded)
            else:
                omissions.leave_pairs(gaps)

    def _evaluate(self, data: NetworkData) -> Evaluation:
        rows = Rows.of(data, self.modelled(data))
        space = rows.data.space()
        scanner = _quiet_scanner(self._without_dropped(space))
        while True:
            bound = self._equations.inputs.on(rows)
            try:
                evaluation = self._equations.evaluate(rows, space, bound)
            except NodeGaps as gaps:
                # A node may lack a value if no free edge needs it, or if the fit left those edges out too.
                excused = self._left_out(gaps) | self._equations.unneeded(gaps, rows, bound, scanner)
                if not excused.all():
                    gaps.at = gaps.at[~excused]
                    raise gaps.error(data.ids, can_drop=False) from None
                rows = rows.exempting(gaps.at, gaps.need)
            else:
                self._equations.require_symmetric_tables(rows, bound, scanner)
                return evaluation

    def _left_out(self, gaps: NodeGaps) -> Bools:
        """Which nodes with a gap had the edges that need the value left out of the fit."""
        if not self._drops_one_side or gaps.need not in ("sender", "receiver"):
            return np.zeros(len(gaps.at), bool)
        lacked = self._rows.not_sending if gaps.need == "sender" else self._rows.not_receiving
        return np.isin(gaps.at, np.flatnonzero(lacked))

    def _without_dropped(self, space: PairSpace) -> PairSpace:
        i, j = self.design.space.excluded_pairs
        return replace(space, excluded=i * space.n + j)

    def _in_modelled_waves(self, data: NetworkData) -> Bools:
        if data.waves is None or data.wave_labels is None:
            return np.ones(data.n, bool)
        if self._first_wave >= len(data.wave_labels):
            raise FormulaError(
                f"The model looks {count(self._first_wave, 'wave')} back, but the network has only "
                f"{count(len(data.wave_labels), 'wave')}, so none is left to explain. Use a shorter lag, or more waves."
            )
        return np.asarray(data.waves >= self._first_wave)


def _leaves_of_equations(parsed: ParsedFormula, scope: Scope) -> list[Leaf]:
    leaves: list[Leaf] = []
    for name, equation in parsed.equations.items():
        place = Place(name, on_pairs=name in ("edge", "recip"), is_factor=True)
        for code in equation.factors:
            leaves += leaves_within(code, scope, place)
    return leaves


def _leaves_of_options(parsed: ParsedFormula, scope: Scope) -> list[Leaf]:
    leaves: list[Leaf] = []
    if parsed.transition is not None:
        if not scope.has_waves:
            raise DataError(f"transition={parsed.transition!r} compares each wave with the one before. {NEEDS_WAVES}")
        leaves.append(OwnEdge(lag=1))
    if parsed.subset is not None:
        leaves += leaves_within(parsed.subset, scope, SUBSET_PLACE)
    return leaves


def _require_lagged_edges(leaves: list[Leaf]) -> None:
    if any(isinstance(leaf, OwnEdge) and not leaf.lag for leaf in leaves):
        raise FormulaError(
            "The formula uses 'edge', which is the outcome, so only an earlier wave's can explain it. Write lag(edge)."
        )


def _quiet_scanner(space: PairSpace) -> TermScanner:
    """For a look at a design after its fit, which has already warned if its pairs are slow to visit."""
    scanner = TermScanner(space, Runner())
    scanner.has_warned = True
    return scanner


def _count_pairs(rows: Rows) -> int:
    groups = rows.history.groups
    return PairSpace(rows.n, None if groups is None else groups[rows.at]).n_pairs
