"""From the ``dyads`` argument to tables of positions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._dyads import DyadTable, Piece, infer_symmetry, stack_tables
from p15models.network._groups import can_link, list_pairs, renumber, unlisted_nodes
from p15models.network._options import Options
from p15models.network._text import count, examples, tidy, warn
from p15models.network.nodes._locate import locate_rows, locate_units
from p15models.network.nodes._roster import Roster
from p15models.network.objects._frames import column_at
from p15models.network.objects._matrices import Matrix, as_matrix, is_xarray
from p15models.network.objects._pairs import opened, read_pairs_for
from p15models.network.objects._placement import NodeOrder, is_by_part, parts, place_beside_edges
from p15models.pairs._space import PairSpace

_WIDER_TABLE = "If dyads covers more nodes than the network has, pass outside='drop'."


@dataclass(frozen=True)
class DyadReader:
    """Reads pair covariates for the nodes of one network."""

    roster: Roster
    space: PairSpace
    options: Options
    order: NodeOrder = NodeOrder()
    wider: bool = False  # whether dyads may cover more nodes than the network has
    notes: list[str] = field(default_factory=list)

    def read(self, dyads: Any) -> list[DyadTable]:
        """Read a frame or a dict of matrices."""
        dyads = opened(dyads, "dyads", self.options)
        if dyads is None:
            return []
        if isinstance(dyads, Mapping) and not (dyads and all(map(_is_column, dyads.values()))):
            return [self._named(tidy(str(name)), given) for name, given in dyads.items()]
        if sparse.issparse(dyads) or is_xarray(dyads) or (isinstance(dyads, np.ndarray) and not dyads.dtype.names):
            raise DataError("A matrix in dyads needs a name. Pass a dict, such as dyads={'distance': matrix}.")
        return [self._from_frame(dyads)]

    def from_rows(self, i: Ints, j: Ints, frame: pd.DataFrame, symmetric: bool | None) -> DyadTable:
        possible = can_link(i, j, self.space.groups)
        columns = Columns.copy_of(frame, None if possible.all() else possible)
        i = i[possible]
        j = j[possible]
        return DyadTable(i, j, columns, infer_symmetry(i, j, self.space) if symmetric is None else bool(symmetric), {})

    @property
    def _drops(self) -> bool:
        return self.wider or self.options.outside == "drop"

    def _from_frame(self, dyads: Any) -> DyadTable:
        keys, rest = read_pairs_for(self.roster, dyads, "dyads", self.options)
        lasting = self.roster.panel is not None and keys.wave is None
        also = "" if self.order.chosen else _WIDER_TABLE
        locate = locate_units if lasting else locate_rows
        (i, j), lines, outsiders = locate(self.roster, keys, "dyads", self._drops, also)
        kept = rest if lines is None else rest.iloc[lines]
        if lasting:
            table = self._lasting(i, j, Columns.copy_of(kept), self.options.dyads_symmetric)
        else:
            table = self.from_rows(i, j, kept, self.options.dyads_symmetric)
        if len(outsiders):
            self._account_for(outsiders, table, "dyads", self.options.dyad_fill is not None)
        elif lines is not None:
            self.notes.append(
                f"dyads had {count(len(rest) - len(lines), 'row')} for nodes absent from that wave, left out."
            )
        return table

    def _lasting(self, i: Ints, j: Ints, columns: Columns, symmetric: bool | None) -> DyadTable:
        table = DyadTable(i[i != j], j[i != j], columns.take(i != j), symmetric, {}, lasting=True)
        if symmetric is not None:
            return table
        rows = replace(table, columns=Columns()).by_row(self.roster.panel, self.space.groups)
        return replace(table, symmetric=infer_symmetry(*rows.ends(), self.space))

    def _account_for(self, outsiders: Array, table: DyadTable, what: str, filled: bool) -> None:
        """Count the ids that are not nodes. A mistyped id would leave its node's pairs to the fill."""
        number = count(len(outsiders), "node")
        self.notes.append(f"{what} covered {number} outside the network, whose rows were left out.")
        if self.options.outside == "drop" or table.i is None:
            return
        lookup = self.roster.lookup
        rows = replace(table, columns=Columns()).by_row(self.roster.panel, self.space.groups)
        unlisted = unlisted_nodes(*rows.ends(), self.space.n, self.space.groups)
        if lookup.likeness(outsiders) and (filled or unlisted.any()):
            raise self.roster.not_found(outsiders, what, _WIDER_TABLE)
        if not unlisted.any():
            return
        one_past_the_end = lookup.integer and not self.roster.nested and outsiders.tolist() == [lookup.keys.max() + 1]
        if one_past_the_end and unlisted[self.space.unit_of == lookup.keys.argmin()].all():
            cause = "It has no row for the lowest id either, so its ids may be one too high."
            raise self.roster.not_found(outsiders, what, f"{cause} {_WIDER_TABLE}")
        if filled:
            warn(
                f"{what} has {count(len(outsiders), 'id')} not found in nodes, whose rows were left out: "
                f"{examples(outsiders)}. Correct any that are mistyped, or pass outside='drop' to confirm it."
            )

    def _named(self, name: str, given: Any) -> DyadTable:
        what = f"dyads[{name!r}]"
        if not is_by_part(given, self.roster):
            return self._from_matrix(name, given, what)
        pieces = []
        for part in parts(given, self.roster, self.order, what):
            groups = None if self.space.groups is None else renumber(self.space.groups[part.rows])
            space = PairSpace(len(part.rows), groups)
            reader = replace(self, roster=part.roster, space=space, order=NodeOrder(self.order.chosen))
            tables = [] if part.given is None else [reader._from_matrix(name, part.given, part.name)]
            pieces.append(Piece(part.rows, groups, tables))
        return stack_tables(pieces)[0]

    def _from_matrix(self, name: str, given: Any, what: str) -> DyadTable:
        given = opened(given, "dyads", self.options)
        matrix = as_matrix(np.array(given) if isinstance(given, list) else given, what)
        if matrix is None:
            raise DataError(
                f"{what} must be a square array, a SciPy sparse matrix, or a frame with the same ids on its rows "
                f"and columns, not a {type(given).__name__} of shape {getattr(given, 'shape', 'unknown')}. "
                f"For a list of directed ties, pass dyads=ties.assign(**{{{name!r}: 1}}) with dyad_fill=0 and "
                "dyads_symmetric=False. A Network with the same nodes in the same order gives its to_scipy()."
            )
        unlabelled = matrix.ids is None and matrix.first_number is None
        if unlabelled and not self.order.chosen and self.options.match != "id":
            raise DataError(
                f"{what} has no labels and there is no table of nodes, so the order of its rows is unknown. "
                "Pass nodes= in the order of the matrix, or label it with the ids."
            )
        at = place_beside_edges(matrix.labels, self.roster, self.order, what, self.options.match, self._drops)
        if at is None or at.min() >= 0:
            return self._from_cells(name, matrix, at, what)
        inside = np.flatnonzero(at >= 0)
        values = matrix.values.tocsr() if sparse.issparse(matrix.values) else matrix.values
        table = self._from_cells(name, Matrix(values[inside][:, inside]), at[inside], what)
        outsiders = np.flatnonzero(at < 0) if matrix.ids is None else matrix.ids.labels()[at < 0].to_numpy()
        self._account_for(outsiders, table, what, bool(table.fill) or self.options.dyad_fill is not None)
        return table

    def _from_cells(self, name: str, matrix: Matrix, at: Ints | None, what: str) -> DyadTable:
        values = matrix.values
        size = values.shape[0]
        unit = np.arange(size) if at is None else at
        lasting = self.roster.panel is not None
        if sparse.issparse(values):
            cells = values.tocsr(copy=True).tocoo()
            stored = cells.data != 0
            i = unit[cells.row[stored]]
            j = unit[cells.col[stored]]
            symmetric = bool(self.options.dyads_symmetric)
            if lasting:
                table = self._lasting(i, j, Columns({name: cells.data[stored]}), symmetric)
            else:
                table = self.from_rows(i, j, pd.DataFrame({name: cells.data[stored]}), symmetric)
            return replace(table, fill={name: 0})
        if size == self.space.n and self.space.groups is None and values.dtype.kind in "biuf":
            order = np.argsort(unit)
            values = np.array(values, order="C") if at is None else values[np.ix_(order, order)]
            return DyadTable(None, None, Columns({name: values.ravel()}), False, {})
        groups = self._groups_of_units()
        space = PairSpace(size, None if groups is None else renumber(groups[unit]))
        rows, columns = list_pairs(space, what, "Use a sparse matrix.")
        cells = values[rows, columns]
        cells = cells.astype(object) if cells.dtype.kind in "US" else cells
        return DyadTable(unit[rows], unit[columns], Columns({name: cells}), False, {}, lasting)

    def _groups_of_units(self) -> Ints | None:
        """Each unit's group, or None if any two units may share a group in some wave."""
        clusters = self.space.cluster_of
        if clusters is None:
            return None
        groups = np.zeros(self.roster.n_units, dtype=np.int64)
        groups[self.space.unit_of] = clusters
        return groups if np.array_equal(groups[self.space.unit_of], clusters) else None


def _is_column(values: Any) -> bool:
    if isinstance(values, list):
        return not values or np.ndim(values[0]) == 0
    return getattr(values, "ndim", None) == 1 and not isinstance(getattr(values, "index", None), pd.MultiIndex)


def with_fill(tables: Sequence[DyadTable], fill: Any) -> tuple[DyadTable, ...]:
    """Attach ``dyad_fill``, which is a dict by column or one value for every column."""
    if fill is None:
        return tuple(tables)
    if not tables:
        raise DataError("dyad_fill= was given without dyads=. Pass the table, or leave out dyad_fill=.")
    names = [name for table in tables for name in table.columns.arrays]
    given = fill.items() if isinstance(fill, Mapping | pd.Series) else [(name, fill) for name in names]
    values = {names[column_at(names, name, "dyad_fill", "dyads")]: _fill_value(name, value) for name, value in given}
    return tuple(
        replace(table, fill=table.fill | {name: values[name] for name in table.columns.arrays if name in values})
        for table in tables
    )


def _fill_value(name: str, value: Any) -> Any:
    if value is None or value is pd.NA:
        return np.nan
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, numbers.Real | str):
        raise DataError(f"dyad_fill= for {name!r} must be a number or a label, not a {type(value).__name__}.")
    return value
