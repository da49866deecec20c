"""The network among some of the nodes, for checks that need not look at all of a large one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from p15models._utils._typing import Bools, Ints
from p15models.pairs._design import Design, PairColumns, PairTerm
from p15models.pairs._fixed import FixedEdges
from p15models.pairs._inputs import DenseTable, Match, NodeFunction, PairInput, SparseTable
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace


class Subnetwork:
    """Restricts things to the positions that are ``kept``, which stay in their order."""

    def __init__(self, kept: Bools) -> None:
        self.kept = kept
        self.rows = np.flatnonzero(kept)
        self.n = len(self.rows)
        self._position = np.cumsum(kept) - 1
        self._inputs: dict[PairInput, PairInput] = {}  # terms that share an input must still do so

    def design(self, design: Design) -> Design:
        fixed = design.fixed
        if fixed is not None:
            _, source, target = self._pairs(*fixed.present)
            fixed = FixedEdges(self.n, self._term(fixed.where), (source, target))
        return replace(
            design,
            space=self._space(design.space),
            nodes=np.asfortranarray(design.nodes[self.rows]),
            edge=self._columns(design.edge),
            recip=self._columns(design.recip),
            fixed=fixed,
        )

    def observed(self, observed: Observed) -> Observed:
        at, i, j = self._pairs(observed.i, observed.j)
        return Observed(self.n, i, j, observed.forward[at], observed.backward[at])

    def _pairs(self, i: Ints, j: Ints) -> tuple[Ints, Ints, Ints]:
        """Which of some pairs are left, and their new ends."""
        at = np.flatnonzero(self.kept[i] & self.kept[j])
        return at, self._position[i[at]], self._position[j[at]]

    def _codes(self, codes: Ints | None) -> Ints | None:
        return None if codes is None else np.unique(codes[self.rows], return_inverse=True)[1]

    def _space(self, space: PairSpace) -> PairSpace:
        _, i, j = self._pairs(*space.excluded_pairs)
        labels = {name: self._codes(getattr(space, name)) for name in ("groups", "waves", "units", "clusters")}
        return PairSpace(self.n, excluded=i * self.n + j, **labels)

    def _columns(self, columns: PairColumns) -> PairColumns:
        return replace(columns, terms=tuple(self._term(term) for term in columns.terms))

    def _term(self, term: PairTerm) -> PairTerm:
        for source in term.inputs:
            if source not in self._inputs:
                self._inputs[source] = self._input(source)
        return replace(term, inputs=tuple(self._inputs[source] for source in term.inputs))

    def _input(self, source: PairInput) -> PairInput:
        if isinstance(source, Match):
            return Match(source.codes[self.rows])
        if isinstance(source, NodeFunction):
            return replace(source, columns=tuple(column[self.rows] for column in source.columns))
        if isinstance(source, DenseTable):
            return DenseTable(source.matrix[np.ix_(self.rows, self.rows)])
        at, i, j = self._pairs(source.i, source.j)
        return SparseTable(self.n, i, j, source.listed[at], source.fill)
