"""A mesh over the nodes' terms, and the way between it and the nodes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood.engines.mesh._axis import Axis
from p15models.likelihood.engines.mesh._pairs import Columns, Ends, Pairs
from p15models.pairs._design import Point
from p15models.pairs._space import ragged
from p15models.pairs._strata import joint_codes, representatives, stable_order

_SUNK = 45.0  # a term this far below all others gives edges that are 0 to double precision
_PIECE = 1024
_BATCH = 2048  # nodes whose weights stay in cache together
_STRIP = 16_384  # kernel values that do


class Box(NamedTuple):
    """The lowest and highest sender, receiver and mutual terms."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, ends: list[Ends], sunk: Bools | None) -> Box:
        low = np.zeros(3)
        high = np.zeros(3)
        for axis in range(3):
            terms = [values for end in ends if (values := end[axis]) is not None]
            if axis < 2 and sunk is not None and not sunk[axis].all():
                terms = [values[:, ~sunk[axis]] for values in terms]
            if terms:
                low[axis] = min(values.min() for values in terms)
                high[axis] = max(values.max() for values in terms)
        if sunk is not None:
            is_empty = sunk.all(axis=1)
            low[:2] -= _SUNK * sunk.any(axis=1)
            high[:2] = np.where(is_empty, low[:2], high[:2])
        return cls(low, high)

    def poles(self, predictors: Floats) -> Floats:
        """For each term, the lowest value at which it can saturate a pair with any of these ``predictors``."""
        forward, backward, recip = predictors
        sender, receiver, mutual = self.high
        recip = recip + 2 * mutual
        x = sender + receiver + forward
        y = sender + receiver + backward
        # The log odds of an edge, with its reverse summed out, and of a mutual pair.
        odds = [
            one + np.maximum(np.logaddexp(0, other + recip) - np.logaddexp(0, other), 0)
            for one, other in ((x, y), (y, x))
        ]
        both = x + y + recip - np.logaddexp(0, np.logaddexp(x, y))
        return self.high - np.array([np.max(odds), np.max(odds), both.max()])


class Mesh:
    """Every combination of the points of three axes. Points are numbered by (mutual, receiver, sender)."""

    def __init__(self, box: Box, poles: Floats, tolerance: float) -> None:
        self.sender, self.receiver, self.mutual = (
            Axis(float(low), float(high), float(pole), tolerance) for low, high, pole in zip(*box, poles)
        )
        self.size = self.sender.size * self.receiver.size * self.mutual.size

    def strips(self, columns: Columns, point: Point) -> Iterator[tuple[slice, Pairs]]:
        """The pairs of one kind between a run of target points and all points.

        Their shape is (mutual and receiver terms, sender terms, all points). Each predictor varies along only one of
        the first two axes, which spares a kernel most of its exponentials.
        """
        forward, backward, recip = columns.predictors(point)
        mutual, receiver, sender = self._points
        width = self.sender.size
        for run in self._runs():
            first = slice(run.start, run.stop, width)
            own_sender = sender[run][None, :width, None]
            own_receiver = receiver[first, None, None]
            r = recip + 2 * mutual[0] if self.mutual.size == 1 else mutual[first, None, None] + (mutual + recip)
            yield run, Pairs(own_sender + (receiver + forward), own_receiver + (sender + backward), r, columns)

    def _runs(self) -> Iterator[slice]:
        """Target points that fit in cache together: whole sender axes, or else parts of one."""
        width = self.sender.size
        at_once = max(_STRIP // self.size, 1)
        whole = max(at_once // width, 1) * width
        for first in range(0, self.size, whole):
            last = min(first + whole, self.size)
            for start in range(first, last, at_once):
                yield slice(start, min(start + at_once, last))

    @cached_property
    def _points(self) -> Floats:
        grids = np.meshgrid(self.mutual.points, self.receiver.points, self.sender.points, indexing="ij")
        return np.reshape(grids, (3, -1))


class _Batch(NamedTuple):
    atoms: Ints  # of each piece
    slots: slice


class Atoms:
    """Some nodes, laid out atom by atom in pieces of equal length, so that spreading them is a matrix product.

    Pieces are padded to a power of two with slots that are not ``real``.
    """

    def __init__(self, nodes: Ints, codes: Ints, n: int) -> None:
        """``codes`` tells apart the atoms of the ``nodes``."""
        codes, self.count = joint_codes([codes], len(nodes))
        self.members = nodes[representatives(codes, self.count)]
        sizes = np.bincount(codes)
        atom, rank = ragged(-(-sizes // _PIECE))
        length = np.minimum(sizes[atom] - rank * _PIECE, _PIECE)
        start = (np.cumsum(sizes) - sizes)[atom] + rank * _PIECE
        padded = 1 << np.ceil(np.log2(length)).astype(np.intp)
        by_length = np.argsort(padded, kind="stable")
        atom, length, start, padded = (values[by_length] for values in (atom, length, start, padded))

        piece, offset = ragged(padded)
        self.real = offset < length[piece]
        self.node = nodes[stable_order(codes, self.count)[start[piece] + offset * self.real]]
        self.slot = np.full(n, len(self.node))  # one past the end for a node that is left out
        self.slot[self.node[self.real]] = np.flatnonzero(self.real)

        ends = np.concatenate([[0], np.cumsum(padded)])
        self.batches = []
        for width in np.unique(padded).tolist():
            first, last = np.searchsorted(padded, [width, width + 1])
            for a in range(first, last, _BATCH // width):
                b = min(a + _BATCH // width, last)
                self.batches.append(_Batch(atom[a:b], slice(ends[a], ends[b])))


class Transfer:
    """Interpolation from a mesh to the sites of the nodes at one end, and its transpose."""

    def __init__(self, mesh: Mesh, atoms: Atoms, ends: Ends, sunk: Bools | None, keep: bool) -> None:
        """With ``keep``, the weights are worked out only once."""
        self._mesh = mesh
        self._atoms = atoms
        self._ends = ends
        self._sunk = sunk
        self._sites = (len(ends.sender), len(ends.receiver))
        self._kept = list(self._weights()) if keep else None

    def spread(self, values: Floats) -> Floats:
        """From (r, sites, n) to (atoms, r, points)."""
        atoms = self._atoms
        r = len(values)
        by_slot = values.take(atoms.node, axis=2)
        grids = np.zeros((atoms.count, r, self._mesh.size))
        for batch, (first, second) in zip(atoms.batches, self._kept or self._weights()):
            pieces, _, length = first.shape
            x = by_slot[:, :, batch.slots].reshape(r, *self._sites, pieces, -1)
            x = np.ascontiguousarray(x.transpose(3, 0, 1, 2, 4))
            half = np.einsum("prabl,pmbl->prmal", x, second).reshape(pieces, -1, length)
            whole = (half @ first.swapaxes(1, 2)).reshape(pieces, r, -1)
            if len(whole) <= _BATCH // _PIECE:  # full pieces may share an atom
                for atom, grid in zip(batch.atoms, whole):
                    grids[atom] += grid
            else:
                grids[batch.atoms] += whole
        return grids

    def gather(self, grids: Floats, masses: Floats | None = None) -> Floats:
        """From (atoms, r, points) to (r, sites, n), or to the mean (r, 1, n) over sites with ``masses`` (sites, n)."""
        atoms = self._atoms
        n = len(atoms.slot)
        r = grids.shape[1]
        sites = math.prod(self._sites)
        result = np.zeros((r, sites if masses is None else 1, max(len(atoms.node) + 1, n)))
        for batch, (first, second) in zip(atoms.batches, self._kept or self._weights()):
            pieces, size, _ = first.shape
            half = grids[batch.atoms].reshape(pieces, -1, size) @ first
            half = half.reshape(pieces, r, second.shape[1], self._sites[0], -1)
            if masses is None:
                result[:, :, batch.slots] = np.einsum("prmal,pmbl->rabpl", half, second).reshape(r, sites, -1)
            else:
                own = masses.take(atoms.node[batch.slots], axis=1).reshape(*self._sites, pieces, -1)
                weighted = np.einsum("abpl,pmbl->pmal", own, second)
                result[:, 0, batch.slots] = np.einsum("prmal,pmal->rpl", half, weighted).reshape(r, -1)
        # Row by row and in place, since fresh memory of the whole size costs more than the arithmetic.
        for row in result.reshape(-1, result.shape[2]):
            row[:n] = row.take(atoms.slot)
        return result[:, :, :n]

    def _weights(self) -> Iterator[tuple[Floats, Floats]]:
        """For each batch, (pieces, sender points, a * length) and (pieces, other points, b, length)."""
        mesh = self._mesh
        ends = self._ends
        for batch in self._atoms.batches:
            nodes = self._atoms.node[batch.slots]
            terms = [ends.sender.take(nodes, axis=1), ends.receiver.take(nodes, axis=1)]
            if self._sunk is not None:
                terms[0][:, self._sunk[0, nodes]] = mesh.sender.low
                terms[1][:, self._sunk[1, nodes]] = mesh.receiver.low
            first = mesh.sender.basis(terms[0])
            second = mesh.receiver.basis(terms[1])
            real = self._atoms.real[batch.slots]
            if not real.all():
                first *= real
            if ends.mutual is not None:
                second = (mesh.mutual.basis(ends.mutual[nodes])[:, None, None] * second).reshape(-1, *second.shape[1:])
            first, second = (
                np.ascontiguousarray(basis.reshape(*basis.shape[:2], len(batch.atoms), -1).transpose(2, 0, 1, 3))
                for basis in (first, second)
            )
            yield first.reshape(*first.shape[:2], -1), second
