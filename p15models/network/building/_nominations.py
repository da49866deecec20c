"""A survey's table, with a row for each respondent and a column for each choice."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network._options import Options
from p15models.network._text import count, examples
from p15models.network.building._build import Assembly, Parts
from p15models.network.building._edges import locate_links, with_own_columns
from p15models.network.building._make_roster import Nodes, enrol, require_distinct
from p15models.network.building._observe import join_pairs
from p15models.network.building._unobserved_and_fixed import all_sent_by
from p15models.network.nodes._ids import Ids, as_number, join_labels, read_ids, rounding_error
from p15models.network.nodes._locate import Keys, locate_rows
from p15models.network.nodes._waves import waves_in_order
from p15models.network.objects._frames import as_frame, blank_cells, column_at, find_name, names_of, without_columns
from p15models.network.objects._misreads import refuse_misread, without_blank_rows
from p15models.network.objects._nodes import NodeTable, read_nodes
from p15models.network.objects._pairs import opened
from p15models.network.objects._placement import NodeOrder

_WAYS_OUT = (
    "If such a value marks an empty slot, list it in no_choice=. If it is a non-respondent, pass nodes= with a row for "
    "everyone. If it is someone outside the study, pass outside='drop'."
)


def build_from_nominations(
    table: Any, ego: Hashable, alters: Any, no_choice: Any, everyone: Any, dyads: Any, options: Options
) -> Parts:
    _refuse_other_keywords(options, everyone)
    notes: list[str] = []
    frame = as_frame(opened(table, "nodes", replace(options, node_id=ego)), "table")
    refuse_misread(frame, "table")
    frame, slots = _with_ego_column(frame, ego, _as_list(alters))
    respondents = read_nodes(without_columns(frame, slots), replace(options, node_id=ego))
    respondents = respondents._replace(what="table", hint="Correct any that are mistyped.")
    if options.waves is not None and respondents.wave is None:
        column_at(names_of(frame), options.waves, "waves", "table")
    codes = _no_choice_codes(_as_list(no_choice), respondents.ids)
    lines, named = _choices(frame, slots, codes)

    nodes, answered = _enrol_everyone(respondents, everyone, options, notes)
    keys = _keys(respondents, lines, options, [respondents.ids.take(lines), named])
    links = locate_links(nodes, keys, pd.DataFrame(index=range(len(lines))), options, "table", notes, _WAYS_OUT)
    assembly = Assembly(nodes, NodeOrder(of_rows=nodes.given_order), options, notes)
    silent = np.flatnonzero(~answered)
    if len(silent):
        notes.append(f"{count(len(silent), 'node')} without a row of nominations counted as not having answered.")
    unobserved = join_pairs(assembly.marks.unobserved(), all_sent_by(silent, assembly.space.groups, assembly.space.n))
    return assembly.finish(assembly.ties(links), assembly.dyads.read(dyads), unobserved)


def _refuse_other_keywords(options: Options, everyone: Any) -> None:
    given = options.rules_for_values + (["edge="] if options.edge is not None else [])
    if options.node_id is not None and everyone is None:
        given.append("node_id=")
    if given:
        raise DataError(f"{given[0]} does not apply to nominations, whose cells are ids. Leave it out.")


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _with_ego_column(frame: pd.DataFrame, ego: Hashable, alters: list[Hashable]) -> tuple[pd.DataFrame, list[int]]:
    """The table without blank rows and with the respondents in a column, and the positions of the choices."""
    if find_name(frame.columns, ego) is None and (level := find_name(frame.index.names, ego)) is not None:
        frame = frame.reset_index(level)
    names = names_of(frame)
    own = column_at(names, ego, "ego", "table")
    slots = [column_at(names, name, "alters", "table") for name in alters]
    if not slots or len({own, *slots}) <= len(slots):
        raise DataError(f"alters must list each column of choices once, and not the column {ego!r} of respondents.")
    if (blank := blank_cells(frame.iloc[:, own])).any():
        frame = frame[without_blank_rows(frame, blank, "table", repr(names[own]))]
    return frame, slots


def _spellings(ids: Ids) -> pd.Index:
    """Each distinct id as text, in which 0, 0.0 and "00" read alike."""
    return pd.Index([as_number(text) for text in ids.values], dtype=object)


def _no_choice_codes(no_choice: list[Any], respondents: Ids) -> pd.Index:
    stated = [code for code in no_choice if not pd.isna(code)]
    codes = _spellings(read_ids(stated).as_text()) if stated else pd.Index([], dtype=object)
    if len(codes) and len(taken := codes.intersection(_spellings(respondents.as_text()))):
        raise DataError(
            f"no_choice lists {examples(taken)}, but a respondent has that id, so a choice of that node cannot be told "
            "from an empty slot. Give the node another id, or blank the empty slots."
        )
    return codes


def _choices(frame: pd.DataFrame, slots: list[int], codes: pd.Index) -> tuple[Ints, Ids]:
    """The line of each choice that was made, and the id that it names."""
    lines = []
    named = []
    for k in slots:
        column = frame.iloc[:, k]
        filled = np.flatnonzero(~blank_cells(column))
        ids = read_ids(column.iloc[filled])
        if ids.rounded is not None:
            raise rounding_error(ids, "table")
        if len(codes):
            text = ids.as_text()
            chosen = ~text.rows(_spellings(text).isin(codes))
            filled = filled[chosen]
            ids = ids.take(chosen)
        lines.append(filled)
        named.append(ids.labels())
    return np.concatenate(lines), join_labels(named)


def _keys(respondents: NodeTable, lines: Ints, options: Options, ends: list[Ids]) -> Keys:
    names = list(respondents.columns.arrays)
    k = find_name(names, options.groups)
    group = None if k is None else pd.Series(respondents.columns.arrays[names[k]][lines], name=names[k])
    return Keys(ends, group, None if respondents.wave is None else respondents.wave.iloc[lines])


def _enrol_everyone(respondents: NodeTable, everyone: Any, options: Options, notes: list[str]) -> tuple[Nodes, Bools]:
    """The nodes with the columns of both tables, and which of them answered."""
    listed = respondents if everyone is None else read_nodes(everyone, options, [respondents.ids])
    labels = None
    if respondents.wave is not None:
        first = respondents if listed.wave is None else listed
        assert first.wave is not None
        labels = waves_in_order(first.wave, [respondents.wave], first.what, notes)
    nodes = enrol(listed, options.groups, labels)
    if everyone is None:
        return nodes, np.ones(nodes.roster.n, dtype=bool)
    lines = np.arange(len(respondents.ids))
    (rows,) = locate_rows(nodes.roster, _keys(respondents, lines, options, [respondents.ids]), "table").ends
    require_distinct(respondents, nodes.roster.group_name, labels)
    return with_own_columns(nodes, respondents.columns, rows), np.isin(np.arange(nodes.roster.n), rows)
