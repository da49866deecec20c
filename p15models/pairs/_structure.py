"""The structure of a design that lets sums skip the pairs.

Apart from a short list of special pairs, every pair column of such a design is a table over the strata, plus
a function of the sender, plus a function of the receiver.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from p15models._utils._typing import Array, Floats, Ints
from p15models.pairs._design import Design, PairColumns, PairTerm
from p15models.pairs._fixed import FREE, FixedEdges
from p15models.pairs._inputs import DenseTable, Match, NodeFunction, PairInput, SparseTable
from p15models.pairs._space import Chunk, PairSpace, in_lists, spans
from p15models.pairs._strata import Cells, Strata, joint_codes, representatives
from p15models.pairs._tile import Tile

# Past these, the tables over the strata would take hundreds of megabytes.
MAX_CLASSES = 512
MAX_STRATA = 1 << 20
MAX_CELL_CLASSES = 10_000_000
MAX_MATCHES = 10
RARE_MATCH = 8  # a match that joins at most this many pairs per node is listed, like a sparse table

_NodePart = tuple[int, int, Floats]  # the side (0 for the sender), the column, and each node's value


class Unstructured(Exception):
    """A term that makes a visit to every pair necessary."""

    def __init__(self, term: str, reason: str) -> None:
        super().__init__(f"the term {term!r} {reason}")


class PairStrata:
    """The strata on which some terms are constant, and the special pairs on which they may differ."""

    def __init__(self, space: PairSpace, terms: Sequence[PairTerm]) -> None:
        self.space = space
        matches: list[Match] = []
        self._listed: list[Match | SparseTable] = []
        classes, n_classes = joint_codes([], space.n)
        for term in terms:
            for source in term.inputs:
                if source in matches or source in self._listed:
                    continue
                if isinstance(source, NodeFunction):
                    classes, n_classes = _refine(classes, source, term)
                elif isinstance(source, DenseTable) or (isinstance(source, SparseTable) and source.fill is None):
                    raise Unstructured(term.name, "has its own value for every pair")
                elif isinstance(source, SparseTable) or self._is_rare(source):
                    self._listed.append(source)
                else:
                    matches.append(source)
            if len(matches) > MAX_MATCHES or n_classes**2 << len(matches) > MAX_STRATA:
                raise Unstructured(term.name, "makes too many kinds of pair, together with the terms before it")
        cells = Cells(space, matches)
        if n_classes > 1 and cells.n_finest * n_classes > MAX_CELL_CLASSES:
            name = next(t.name for t in terms if any(isinstance(s, NodeFunction) for s in t.inputs))
            raise Unstructured(name, "has too many node classes for so many groups and matched cells")
        self.strata = Strata(cells, classes, n_classes)

    @cached_property
    def special(self) -> Chunk:
        """The pairs i < j that a table lists, that a rare match joins, or that are excluded."""
        n = self.space.n
        keys = [self.space.excluded]
        for source in self._listed:
            if isinstance(source, SparseTable):
                keys.append(source.pair_keys)
            else:
                keys += [i * n + j for i, j, _ in self._joined_by(source).lists()]
        i, j = np.divmod(_union(keys), n)
        every_pair = PairSpace(n, self.space.groups)
        is_pair = np.empty(len(i), bool)
        for span in spans(len(i)):
            is_pair[span] = every_pair.includes(i[span], j[span])
        return Chunk(i, j) if is_pair.all() else Chunk(i[is_pair], j[is_pair])

    def special_lists(self, width: int = 1) -> Iterator[Chunk]:
        """The special pairs that are not excluded."""
        for i, j, _ in in_lists(self.special.i, self.special.j, width):
            keep = self.space.includes(i, j)
            if keep.any():
                yield Chunk(i[keep], j[keep])

    @cached_property
    def ordinary_counts(self) -> Floats:
        """The number of ordered pairs in each stratum that are not special."""
        counts = self.strata.counts
        special = np.zeros(counts.size)
        for i, j, _ in in_lists(self.special.i, self.special.j):
            np.add.at(special, np.ravel_multi_index(self.strata.of(i, j), counts.shape), 1.0)
        one_way = special.reshape(counts.shape)
        return counts - one_way - one_way.swapaxes(1, 2)

    def values(self, source: PairInput) -> Array:
        """An input's value in each stratum that has ordinary pairs."""
        pattern, c, d = np.nonzero(self.ordinary_counts)
        matches = self.strata.cells.matches
        if isinstance(source, NodeFunction):
            member = representatives(self.strata.classes, self.strata.n_classes)
            return source.values(member[c], member[d])
        if isinstance(source, SparseTable):
            return np.full(len(c), source.fill)
        if isinstance(source, Match) and source in matches:
            return (pattern >> matches.index(source) & 1).astype(bool)
        return np.zeros(len(c), bool)

    def table(self, term: PairTerm) -> Floats:
        """A term's columns in each stratum, (columns, P, c, d), and NaN where it has no ordinary pairs."""
        table = np.full((term.width, *self.strata.counts.shape), np.nan)
        if self.ordinary_counts.any():
            for row, column in zip(table, term.combine([self.values(source) for source in term.inputs])):
                row[self.ordinary_counts > 0] = column
        return table

    def fixed_values(self, fixed: FixedEdges) -> Array:
        """(P, c, d): 0 where the edges of ordinary pairs are fixed, and `FREE` elsewhere.

        The strata must come from ``fixed.terms`` among others, which makes every fixed edge that is present special.
        """
        (is_fixed,) = self.table(fixed.where)
        return np.where(is_fixed == 0, np.int8(FREE), np.int8(0))

    def _joined_by(self, match: Match) -> PairSpace:
        groups = self.space.groups
        codes = match.codes if groups is None else joint_codes([groups, match.codes], self.space.n)[0]
        return PairSpace(self.space.n, codes)

    def _is_rare(self, match: Match) -> bool:
        return self._joined_by(match).n_pairs <= RARE_MATCH * self.space.n


class Structure:
    """A design as node features Z (n, f) and tables over the strata.

    With ``loadings`` (3, f, k) for (sender, receiver, recip) and ``tables`` (3, k_pair, P, c, d), the derivative
    of eta_ij by the parameters is Z_i loadings[0] + Z_j loadings[1] + tables[0], that of eta_ji swaps the
    loadings and takes tables[1], and that of r_ij is (Z_i + Z_j) loadings[2] + tables[2]. The tables cover the
    edge and recip parameters only. ``fixed`` is `PairStrata.fixed_values`, or None without fixed edges.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        terms = [*design.edge.terms, *design.recip.terms]
        parts = {term: additive_parts(term, design.n, design.space.groups) for term in terms if term.additive}
        self._parts = {term: part for term, part in parts.items() if part is not None}
        tabled = [term for term in terms if term not in self._parts]
        if design.fixed is not None:
            tabled += design.fixed.terms
        self.pair_strata = PairStrata(design.space, tabled)
        self.fixed = None if design.fixed is None else self.pair_strata.fixed_values(design.fixed)
        self.strata = self.pair_strata.strata
        W, W_sides = self._split(design.edge, symmetric=False)
        V, V_sides = self._split(design.recip, symmetric=True)
        self.tables = self._tables(W, V)
        self.features, self.loadings = self._features(W_sides, V_sides)

    def _tables(self, W: Floats, V: Floats) -> Floats:
        layout = self.design.layout
        tables = np.zeros((3, layout.k - layout.pair.start, *self.strata.counts.shape))
        tables[0, layout.among_pairs(layout.edge)] = W
        tables[1, layout.among_pairs(layout.edge)] = W.swapaxes(-1, -2)
        tables[2, layout.among_pairs(layout.rho)] = 1.0
        tables[2, layout.among_pairs(layout.recip)] = (V + V.swapaxes(-1, -2)) / 2
        return tables

    def _features(self, W_sides: list[_NodePart], V_sides: list[_NodePart]) -> tuple[Floats, Floats]:
        """The node columns, then the node parts of additive pair terms, and the loadings of all."""
        design = self.design
        layout = design.layout
        extra = [(side, layout.edge.start + column, values) for side, column, values in W_sides]
        extra += [(2, layout.recip.start + column, values) for side, column, values in V_sides if side == 0]
        features = design.nodes
        if extra:
            features = np.vstack([design.nodes.T, *(values for _, _, values in extra)]).T
        loadings = np.zeros((3, features.shape[1], design.k))
        np.fill_diagonal(loadings[0, layout.sender, layout.sender], 1.0)
        np.fill_diagonal(loadings[1, layout.receiver, layout.receiver], 1.0)
        for feature, (role, column, _) in enumerate(extra, design.k_node):
            loadings[role, feature, column] = 1.0
        return features, loadings

    def node_slopes(self, theta: Floats) -> Floats:
        """(3, f): how features enter the log weight of a node's one-way edge out, its one in, and a mutual pair."""
        slopes = self.loadings @ theta
        slopes[2] += slopes[0] + slopes[1]
        return slopes

    def stratum_logs(self, theta: Floats) -> Floats:
        """(3, P, c, d): each stratum's part in the log weights of the three linked states, or -inf."""
        logs = np.tensordot(theta[self.design.layout.pair], self.tables, (0, 1))
        if self.fixed is not None:
            logs[0, self.fixed == 0] = -np.inf
            logs[1, self.fixed.swapaxes(1, 2) == 0] = -np.inf
        logs[2] += logs[0] + logs[1]
        return logs

    def tile(self, i: Ints, j: Ints) -> Tile:
        """Listed pairs with the columns and the fixed edges that they would have if they were not special."""
        design = self.design
        layout = design.layout
        stratum = np.ravel_multi_index(self.strata.of(i, j), self.tables.shape[2:])
        flat = self.tables.reshape(*self.tables.shape[:2], self.strata.counts.size)
        W, W_back = flat[:2, layout.among_pairs(layout.edge)].take(stratum, axis=2)
        V = flat[2, layout.among_pairs(layout.recip)].take(stratum, axis=1)
        if self.features is not design.nodes:
            first = self.features[i, design.k_node :].T
            second = self.features[j, design.k_node :].T
            sender, receiver, both = self.loadings[:, design.k_node :].swapaxes(1, 2)
            W += sender[layout.edge] @ first + receiver[layout.edge] @ second
            W_back += sender[layout.edge] @ second + receiver[layout.edge] @ first
            V += both[layout.recip] @ (first + second)
        fixed = None
        if self.fixed is not None:
            fixed = np.stack([self.fixed.take(stratum), self.fixed.swapaxes(1, 2).take(stratum)])
        return Tile(design, i, j, None, W, W_back, V, fixed)

    def _split(self, columns: PairColumns, symmetric: bool) -> tuple[Floats, list[_NodePart]]:
        """An equation's table, and its node parts that are not zero."""
        table = np.zeros((columns.width, *self.strata.counts.shape))
        sides = np.zeros((columns.width, 2, self.design.n if self._parts else 0))
        start = 0
        for term in columns.terms:
            span = slice(start, start + term.width)
            start = span.stop
            if term in self._parts:
                constant, sides[span] = self._parts[term]
                table[span] = constant[:, None, None, None]
            else:
                table[span] = self.pair_strata.table(term)
        columns.condition(table)
        columns.condition(sides, shift=False)
        if symmetric:  # within a group the two parts differ by a constant, which their mean spreads evenly
            sides[:] = sides.mean(axis=1, keepdims=True)
        table[:, self.pair_strata.ordinary_counts == 0] = 0.0
        return table, [(side, column, sides[column, side]) for column, side in np.argwhere(sides.any(axis=2))]


def _union(keys: list[Ints]) -> Ints:
    """The sorted distinct keys. There may be tens of millions, so the list is emptied and the sort is in place."""
    merged = np.concatenate(keys)
    keys.clear()
    merged.sort()
    is_first = np.ones(len(merged), bool)
    np.not_equal(merged[1:], merged[:-1], out=is_first[1:])
    return merged[is_first]


def _refine(classes: Ints, source: NodeFunction, term: PairTerm) -> tuple[Ints, int]:
    # A glance at the first nodes spares sorting a continuous column.
    if all(len(np.unique(column[: 4 * MAX_CLASSES])) <= MAX_CLASSES for column in source.columns):
        classes, count = joint_codes([classes, *source.columns], len(classes))
        if count <= MAX_CLASSES:
            return classes, count
    raise Unstructured(term.name, f"splits the nodes into more than {MAX_CLASSES} classes")


def additive_parts(term: PairTerm, n: int, groups: Ints | None = None) -> tuple[Floats, Floats] | None:
    """A constant (columns,) and centred sender and receiver parts (columns, 2, n), if all are finite.

    The term need only be additive within each of the ``groups``.
    """
    everyone = np.arange(n)
    peer = np.zeros(n, np.intp) if groups is None else representatives(groups, int(groups.max()) + 1)[groups]
    raw = PairColumns((term,))
    sides = np.stack([raw.values(everyone, peer), raw.values(peer, everyone)], axis=1)
    if not np.isfinite(sides).all():
        return None
    sides[:, 1] -= sides[:, 0][:, peer]  # the peer's value with itself, which the sender's part holds already
    corner = sides[:, 0, 0].copy()
    sides[:, 0] -= corner[:, None]
    centre = sides.mean(axis=2, keepdims=True)
    return corner + centre.sum(axis=(1, 2)), sides - centre
