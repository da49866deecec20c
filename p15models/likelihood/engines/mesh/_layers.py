"""A structured design's pairs as layers of cells, within which every node meets every other.

A pair's kernel depends on the exact set of matches that it has. By inclusion and exclusion it is a sum over the
subsets of those matches, and the pairs that have at least a given subset fill whole cells. Each such split of the
nodes into cells is a *layer*. Strata with the same columns are one *kind* of pair.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.likelihood.engines.mesh._pairs import Columns, Ends, Listed
from p15models.pairs._design import Point
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._space import Chunk, PairSpace, in_lists, ragged
from p15models.pairs._strata import joint_codes, representatives
from p15models.pairs._structure import Structure
from p15models.pairs._tile import Tile

NO_KIND = -1  # a stratum without ordinary pairs, whose kernel counts as 0
Limits = tuple[Ints, Ints]


class Link(NamedTuple):
    """Atoms that meet under one signed sum of kinds.

    ``collect`` (targets, atoms) adds up the partners of each target, and ``deliver`` (atoms, targets) hands it back.
    """

    versions: list[tuple[float, int]]
    collect: sparse.csr_array
    deliver: sparse.csr_array


class Layer:
    """Cells, whose pairs each add the kernels of some ``patterns`` with their ``signs``.

    An *atom* holds the nodes of one class in one cell.
    """

    def __init__(self, cell_of: Ints, classes: Ints, signs: dict[int, int], kind_of: Ints) -> None:
        self.cell_of = cell_of
        self.signs = signs
        self.atom_of, n_atoms = joint_codes([cell_of, classes], len(cell_of))
        member = representatives(self.atom_of, n_atoms)
        self._atom_cell = cell_of[member]
        self._atom_class = classes[member]
        self.sizes = np.bincount(cell_of)
        self.n_atoms = np.bincount(self._atom_cell)
        kinds = kind_of[list(signs)]
        recipe_of, n_recipes = joint_codes(list(kinds.reshape(len(signs), -1) + 1), kinds[0].size)
        self._recipe_of = recipe_of.reshape(kinds.shape[1:])
        self.recipes = kinds.reshape(len(signs), -1)[:, representatives(recipe_of, n_recipes)].T
        self.kinds = np.setdiff1d(self.recipes, [NO_KIND])

    def large_cells(self, least: float) -> Bools:
        """The cells whose atoms hold at least so many nodes on average."""
        return self.sizes >= least * self.n_atoms

    def links(self, cells: Bools, members: Ints) -> Iterator[Link]:
        """The links within some ``cells``, for atoms as fine as this layer's or finer, each given by a member."""
        atoms = np.flatnonzero(cells[self._atom_cell])
        counts = self.n_atoms[self._atom_cell[atoms]]
        owner, offset = ragged(counts)
        target = atoms[owner]
        source = (np.cumsum(self.n_atoms) - self.n_atoms)[self._atom_cell[target]] + offset
        recipe = self._recipe_of[self._atom_class[target], self._atom_class[source]]
        fine = np.arange(len(members))
        roll_up = sparse.csr_array(
            (np.ones(len(fine)), (self.atom_of[members], fine)), shape=(len(self._atom_cell), len(fine))
        )
        order = np.argsort(recipe, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(recipe[order])) + 1):
            versions = self._versions(self.recipes[recipe[run[0]]])
            if versions:
                targets, row = np.unique(target[run], return_inverse=True)
                meets = sparse.csr_array((np.ones(len(run)), (row, source[run])), (len(targets), roll_up.shape[0]))
                yield Link(versions, meets @ roll_up, roll_up[targets].T.tocsr())

    def pairs(self, cells: Bools) -> Iterator[Chunk]:
        """The pairs i < j within some ``cells``."""
        nodes = np.flatnonzero((cells & (self.sizes > 1))[self.cell_of])
        if len(nodes):
            codes, _ = joint_codes([self.cell_of[nodes]], len(nodes))
            for i, j, _ in PairSpace(len(nodes), codes).lists():
                yield Chunk(nodes[i], nodes[j])

    def _versions(self, kinds: Ints) -> list[tuple[float, int]]:
        net: Counter[int] = Counter()
        for kind, sign in zip(kinds.tolist(), self.signs.values()):
            net[kind] += sign
        return [(float(sign), kind) for kind, sign in net.items() if sign and kind != NO_KIND]


class PairLayers:
    """All that sums over the pairs of a structure share, whatever the parameters.

    ``limits`` are those of infinite node effects, as in `Point`. Kernels must be log k or polynomials in the states'
    probabilities, unless ``general`` admits any smooth function of the predictors, at the price of a finer mesh.
    """

    def __init__(self, structure: Structure, limits: Limits | None = None, general: bool = False) -> None:
        self.structure = structure
        self.design = structure.design
        self.limits = limits
        # A certain edge puts its predictor itself into log k.
        self.general = general or (limits is not None and max(level.max() for level in limits) > 0)
        # Otherwise a node with an infinite effect is just one whose term is very low.
        self.sunk = None if limits is None or self.general else np.array(limits) < 0
        self.classes, self.kind_of, self.kinds = self._find_kinds()
        self.layers = self._find_layers()
        self.kept: dict[object, object] = {}  # what plans have worked out, by what it depends on

    def ends(self, point: Point, offsets: tuple[Floats, Floats] | None = None) -> Ends:
        """The nodes' whole terms, with the additive parts of pair columns and each of the ``offsets`` (sites, n)."""
        design = self.design
        theta = np.zeros(design.k)
        theta[design.layout.edge] = point.edge
        theta[design.layout.recip] = point.recip
        slopes = self.structure.loadings[:, design.k_node :] @ theta
        sender, receiver, mutual = slopes @ self.structure.features[:, design.k_node :].T
        sender = sender + point.sender
        receiver = receiver + point.receiver
        if offsets is None:
            return Ends(sender[None], receiver[None], mutual if mutual.any() else None)
        return Ends(sender + offsets[0], receiver + offsets[1], mutual if mutual.any() else None)

    def ordinary(self, i: Ints, j: Ints, signs: dict[int, int]) -> Listed:
        """Listed pairs as if each had each of some patterns, with its sign."""
        between = self.kind_of[:, self.classes[i], self.classes[j]][list(signs)]
        return Listed(i, j, [self._version(i, j, kinds, sign) for kinds, sign in zip(between, signs.values())])

    def special(self) -> Iterator[Listed]:
        """What turns the special pairs, which the layers took for ordinary ones, into what they are."""
        for i, j, _ in in_lists(*self.structure.pair_strata.special[:2], self.design.k):
            kinds = self.kind_of[self.structure.strata.cells.pattern(i, j), self.classes[i], self.classes[j]]
            exists = self.design.space.includes(i, j)
            for keep, is_real in ((exists, True), (~exists, False)):
                if keep.any():
                    versions = [self._version(i[keep], j[keep], kinds[keep], -1)]
                    if is_real:
                        versions.append((1.0, self.columns(Tile.of(self.design, Chunk(i[keep], j[keep])))))
                    yield Listed(i[keep], j[keep], versions)

    def columns(self, tile: Tile) -> Columns:
        """The columns of a list of real pairs, less their additive parts."""
        design = self.design
        layout = design.layout
        W = tile.W
        W_back = tile.W_back
        V = tile.V
        if self.structure.features.shape[1] > design.k_node:
            first = self.structure.features[tile.i, design.k_node :].T
            second = self.structure.features[tile.j, design.k_node :].T
            sender, receiver, both = self.structure.loadings[:, design.k_node :].swapaxes(1, 2)
            W = W - sender[layout.edge] @ first - receiver[layout.edge] @ second
            W_back = W_back - sender[layout.edge] @ second - receiver[layout.edge] @ first
            V = V - both[layout.recip] @ (first + second)
        return Columns(W, W_back, V, self._held(tile.i, tile.j, tile.fixed))

    @cached_property
    def n_special(self) -> int:
        return len(self.structure.pair_strata.special.i)

    def _version(self, i: Ints, j: Ints, kinds: Ints, sign: int) -> tuple[Floats | float, Columns]:
        is_one_kind = (kinds == kinds[:1]).all()
        columns = self.kinds.take(kinds[:1] if is_one_kind else kinds)
        if self.sunk is not None:
            columns = columns._replace(held=self._held(i, j, columns.held))
        exists = kinds != NO_KIND
        return float(sign) if exists.all() else sign * exists.astype(float), columns

    def _held(self, i: Ints, j: Ints, fixed: Array | None) -> Array | None:
        """The edges that are ``fixed``, and then those that infinite effects decide."""
        if self.limits is None:
            return fixed
        out, into = self.limits
        levels = np.array([out[i] + into[j], out[j] + into[i]])
        decided = np.where(levels == 0, np.int8(UNKNOWN), levels > 0)
        return decided if fixed is None else np.where(fixed == UNKNOWN, decided, fixed)

    def _find_kinds(self) -> tuple[Ints, Ints, Columns]:
        """Each node's class, the kind of each stratum (P, c, d), and the columns of each kind."""
        structure = self.structure
        design = self.design
        classes = structure.strata.classes
        n_classes = structure.strata.n_classes
        has_level_classes = self.limits is not None and self.general
        if self.limits is not None and has_level_classes:
            classes, n_classes = joint_codes([classes, *self.limits], design.n)
        member = representatives(classes, n_classes)
        own = structure.strata.classes[member]
        is_used = (structure.pair_strata.ordinary_counts > 0)[:, own[:, None], own]
        pattern, c, d = np.nonzero(is_used)

        tables = structure.tables[:, :, pattern, own[c], own[d]]
        held = None
        if structure.fixed is not None:
            held = np.array([structure.fixed[pattern, own[c], own[d]], structure.fixed[pattern, own[d], own[c]]])
        if has_level_classes:
            held = self._held(member[c], member[d], held)
        edge = slice(design.edge.width)
        recip = slice(design.edge.width + design.has_rho, None)
        strata = Columns(tables[0, edge], tables[1, edge], tables[2, recip], held)

        kind_of = np.full(is_used.shape, NO_KIND)
        if not len(pattern):  # one idle kind, so that NO_KIND can be looked up
            return classes, kind_of, Columns(*(np.zeros((len(part), 1)) for part in strata[:3]))
        rows = [row for part in strata if part is not None for row in part]
        kind_of[is_used], n_kinds = joint_codes(rows, len(pattern))
        return classes, kind_of, strata.take(representatives(kind_of[is_used], n_kinds))

    def _find_layers(self) -> list[Layer]:
        """One layer for each distinct split into cells. Where matches are nested, several patterns share one."""
        cells = self.structure.strata.cells
        counts = [count for _, count in cells.coarse]
        bits = [1 << bit for bit in range(len(cells.matches))]
        signs: dict[int, Counter[int]] = {}
        for pattern in range(cells.n_patterns):
            implied = pattern | sum(bit for bit in bits if counts[pattern | bit] == counts[pattern])
            net = signs.setdefault(implied, Counter())
            for part in range(pattern + 1):
                if part & pattern == part:
                    net[part] += (-1) ** (pattern ^ part).bit_count()
        is_used = (self.kind_of != NO_KIND).any(axis=(1, 2))
        layers = []
        for pattern, net in signs.items():
            used = {part: sign for part, sign in net.items() if sign and is_used[part]}
            if used:
                layers.append(Layer(cells.coarse[pattern][0][cells.finest], self.classes, used, self.kind_of))
        return layers
