"""Which cells go on a mesh and which have their pairs listed, by what is cheaper."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.likelihood.engines.mesh._layers import Layer, Link, PairLayers
from p15models.likelihood.engines.mesh._mesh import Atoms, Box, Mesh, Transfer
from p15models.likelihood.engines.mesh._pairs import Ends, Listed
from p15models.pairs._design import Point
from p15models.pairs._space import spans
from p15models.pairs._strata import joint_codes

# Rough seconds for a kernel with a few rows.
PAIR_SECONDS = 5e-8  # to look up one listed pair
VALUE_SECONDS = 1.5e-8  # to evaluate the kernel once
PRODUCT_SECONDS = 6e-10  # to apply one such value to one cell
POINT_SECONDS = 5e-8  # to keep one point for one atom
NODE_SECONDS = 1e-8  # to move one node to one point of an axis and back
CALL_SECONDS = 2e-4  # to start on one kind of pair

_SHARED = 4  # if the finest atoms have at most so many points for each node, all layers go through one transfer
_KEPT_WEIGHTS = 200_000_000
_KEPT_PAIRS = 1_000_000


class Choice(NamedTuple):
    """A layer's cells with at least ``least`` nodes an atom go on a mesh, which must allow for the ``poles``."""

    layer: Layer
    least: float
    poles: Floats
    seconds: float

    @property
    def cells(self) -> Bools:
        return self.layer.large_cells(self.least)


class Meshed(NamedTuple):
    mesh: Mesh
    links: list[Link]
    targets: Transfer
    sources: Transfer


class Plan:
    """The cheapest way found to sum over the pairs at one point."""

    def __init__(self, layers: PairLayers, point: Point, ends: Ends, partners: Ends, tolerance: float) -> None:
        self.layers = layers
        self._ends = ends
        self._partners = partners
        self._tolerance = tolerance
        self._box = Box.around([ends] if partners is ends else [ends, partners], layers.sunk)
        self._predictors = layers.kinds.predictors(point)
        self._pair_seconds = PAIR_SECONDS + VALUE_SECONDS * ends.n_sites * partners.n_sites
        self.choices = [self._choose(layer) for layer in layers.layers]
        corrections = layers.design.n + 4 * layers.n_special
        self.seconds = sum(choice.seconds for choice in self.choices) + corrections * self._pair_seconds

    @cached_property
    def meshed(self) -> list[Meshed]:
        layers = self.layers
        n = layers.design.n
        chosen = [choice for choice in self.choices if choice.least < math.inf]
        is_shared = len(chosen) > 1 and len(layers.structure.strata.atoms[0]) * self._mesh(chosen).size <= _SHARED * n
        sets = [chosen] if is_shared else [[choice] for choice in chosen]
        found = []
        for choices in sets:
            mesh = self._mesh(choices)
            atoms, links = self._layout(choices)
            weights = len(self._ends.sender) * (mesh.sender.size + mesh.size // mesh.sender.size)
            keep = len(sets) * weights * n <= _KEPT_WEIGHTS
            targets = Transfer(mesh, atoms, self._ends, layers.sunk, keep)
            sources = targets
            if self._partners is not self._ends:
                sources = Transfer(mesh, atoms, self._partners, layers.sunk, keep)
            found.append(Meshed(mesh, links, targets, sources))
        return found

    @property
    def n_listed(self) -> int:
        """The number of ordered pairs that `listed` yields."""
        sizes = [choice.layer.sizes[~choice.cells] for choice in self.choices]
        return sum(int((size * (size - 1)).sum()) for size in sizes) + 2 * self.layers.n_special

    @property
    def smallest_meshed_cell(self) -> float:
        return min(
            (choice.layer.sizes[choice.cells].min() for choice in self.choices if choice.least < math.inf),
            default=math.inf,
        )

    def listed(self) -> Iterator[Listed]:
        """The pairs of small cells, and the corrections for special pairs."""
        if self.n_listed > _KEPT_PAIRS:
            return self._listed()
        key = [choice.least for choice in self.choices]
        kept = cast("tuple[list[float], list[Listed]] | None", self.layers.kept.get("listed"))
        if kept is None or kept[0] != key:
            kept = self.layers.kept["listed"] = (key, list(self._listed()))
        return iter(kept[1])

    def selves(self) -> Iterator[Listed]:
        """What takes out each node's pair with itself, which a mesh counts."""
        net: dict[int, Floats] = {}
        for choice in self.choices:
            if choice.least < math.inf:
                is_meshed = choice.cells[choice.layer.cell_of].astype(float)
                for pattern, sign in choice.layer.signs.items():
                    net[pattern] = net.get(pattern, 0.0) - sign * is_meshed
        for pattern, weights in net.items():
            nodes = np.flatnonzero(weights)
            for span in spans(len(nodes)):
                i = nodes[span]
                [(exists, columns)] = self.layers.ordinary(i, i, {pattern: 1}).versions
                yield Listed(i, i, [(exists * weights[i], columns)])

    def _listed(self) -> Iterator[Listed]:
        for choice in self.choices:
            for i, j, _ in choice.layer.pairs(~choice.cells):
                yield self.layers.ordinary(i, j, choice.layer.signs)
        yield from self.layers.special()

    def _choose(self, layer: Layer) -> Choice:
        poles = np.full(3, -np.inf) if self.layers.general else self._box.poles(self._predictors[:, layer.kinds])
        mesh = Mesh(self._box, poles, self._tolerance)
        points = float(mesh.size)
        versions = len(layer.signs)
        block_seconds = points**2 * PRODUCT_SECONDS + points * POINT_SECONDS
        # A power of two changes seldom in a fit, so the layout of the nodes can be kept.
        least = 2.0 ** max(round(math.log2(block_seconds / self._pair_seconds) / 2), 2)
        large = layer.large_cells(least)
        listing = layer.sizes * (layer.sizes - 1.0) * self._pair_seconds * versions
        meshing = (
            len(layer.recipes) * versions * (points**2 * VALUE_SECONDS + CALL_SECONDS)
            + float((layer.n_atoms[large] ** 2).sum()) * versions * block_seconds
            + layer.sizes[large].sum() * len(self._ends.sender) * math.sqrt(points) * NODE_SECONDS
        )
        if meshing < listing[large].sum():
            return Choice(layer, least, poles, float(meshing + listing[~large].sum()))
        return Choice(layer, math.inf, poles, float(listing.sum()))

    def _mesh(self, choices: list[Choice]) -> Mesh:
        return Mesh(self._box, np.min([choice.poles for choice in choices], axis=0), self._tolerance)

    def _layout(self, choices: list[Choice]) -> tuple[Atoms, list[Link]]:
        """Atoms fine enough for all of some layers, and those layers' links."""
        key = tuple((id(choice.layer), int(choice.cells.sum())) for choice in choices)
        if key not in self.layers.kept:
            n = self.layers.design.n
            nodes = np.flatnonzero(np.any([choice.cells[choice.layer.cell_of] for choice in choices], axis=0))
            codes, _ = joint_codes([choice.layer.atom_of for choice in choices], n)
            atoms = Atoms(nodes, codes[nodes], n)
            links = [link for choice in choices for link in choice.layer.links(choice.cells, atoms.members)]
            self.layers.kept[key] = (atoms, links)
        return cast("tuple[Atoms, list[Link]]", self.layers.kept[key])
