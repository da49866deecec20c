"""One network from several: a network for each wave, or for each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, series, stack_columns
from p15models.network._dyads import DyadTable, Piece, stack_tables
from p15models.network._options import Options
from p15models.network._text import count, examples, show, warn
from p15models.network.building._build import Assembly, Parts
from p15models.network.building._edge_values import Ties, join_ties
from p15models.network.building._make_roster import Nodes, enrol
from p15models.network.building._split import (
    distinct_keys,
    dyads_by_label,
    split_by_group,
    split_by_wave,
    table_of_each,
    without_label,
)
from p15models.network.building._stack_piece import Member, MemberReader
from p15models.network.nodes._ids import join_labels
from p15models.network.nodes._waves import given_waves_in_order, waves_in_order
from p15models.network.objects._frames import find_name, unwrap
from p15models.network.objects._link_column import Links
from p15models.network.objects._nodes import NodeTable
from p15models.network.objects._placement import NodeOrder

_GROUP_NAMES = ("group", "network", "network_group")  # the first that no network already uses for a column


def build_from_waves(networks: dict[Any, Any], table: Any, dyads: Any, options: Options) -> Parts:
    """``networks`` holds anything that `Network` takes as edges, or the `Parts` of one that is built."""
    notes: list[str] = []
    name = "wave" if options.waves is None else str(options.waves)
    keys = distinct_keys(networks, "waves").rename(name)
    labels = given_waves_in_order(keys, notes)
    order = keys.get_indexer(labels)
    given = list(networks.values())
    sources = [given[k] for k in order]
    if any(isinstance(source, Parts) and source.nodes.roster.panel is not None for source in sources):
        raise DataError("from_waves was given a Network that already has waves. Give a network for each single wave.")
    options = replace(options, waves=name, groups=_shared_groups(sources, options))
    sources = [without_label(source, name, label) for source, label in zip(sources, labels)]
    if (own_tables := table_of_each(table, networks)) is None:
        tables, by_wave = split_by_wave(table, labels)
    else:
        tables = [without_label(own_tables[k], name, label) for k, label in zip(order, labels)]
        by_wave = True
    reader = MemberReader(replace(options, waves=None), extras_are_absent=not by_wave)
    members = _read_all(reader, "wave", labels, sources, tables, notes)
    if table is None:
        members = _with_everyone(reader, labels, members)
    _refuse_unlabelled_turnover(members)

    stacked = _stack_nodes(members)
    sizes = [member.nodes.roster.n for member in members]
    wave = pd.Series(labels.repeat(sizes), name=name)
    nodes = enrol(stacked._replace(wave=wave), options.groups, labels)
    if not by_wave:
        _warn_of_unclear_presence(members, labels, nodes.roster.n_units, table is not None)
        nodes = nodes._replace(lasting=members[0].table_columns)
    return _finish(nodes, members, dyads_by_label(dyads, networks), options, notes)


def build_from_groups(networks: dict[Any, Any], table: Any, dyads: Any, options: Options) -> Parts:
    notes: list[str] = []
    labels = distinct_keys(networks, "groups")
    sources = list(networks.values())
    if any(isinstance(source, Parts) and source.group_name is not None for source in sources):
        raise DataError("from_groups was given a Network that already has groups. Give a network for each group.")
    name = _GROUP_NAMES[0] if options.groups is None else str(options.groups)
    sources = [without_label(source, name, label) for source, label in zip(sources, labels)]
    own_tables = table_of_each(table, networks)
    if own_tables is None:
        tables = split_by_group(table, labels, name)
    else:
        tables = [without_label(own, name, label) for own, label in zip(own_tables, labels)]
    members = _read_all(MemberReader(replace(options, groups=None)), "group", labels, sources, tables, notes)

    stacked = _stack_nodes(members)
    name = _free_group_name(stacked, options, table is not None and own_tables is None)
    group = unwrap(labels.repeat([member.nodes.roster.n for member in members]))
    stacked = stacked._replace(columns=Columns({name: group}).joined(stacked.columns), in_groups=True)
    wave, wave_labels = _waves_of_members(members, notes)
    nodes = enrol(stacked._replace(wave=wave), name, wave_labels)
    lasting = set.intersection(*(set(member.nodes.lasting) for member in members))
    nodes = nodes._replace(lasting=tuple(column for column in nodes.columns.arrays if column in lasting))
    return _finish(
        nodes,
        members,
        dyads_by_label(dyads, networks),
        replace(options, groups=name, waves=nodes.roster.wave_name),
        notes,
    )


def _shared_groups(sources: Sequence[Any], options: Options) -> Any:
    names: set[Any] = {source.group_name for source in sources if isinstance(source, Parts)}
    if options.groups is not None:
        names = (names - {None}) | {options.groups}
    if len(names) > 1:
        raise DataError(
            f"The waves have different columns of groups: {examples(sorted(names, key=str))}. Use the same groups= in "
            "every wave."
        )
    return next(iter(names), None)


@contextmanager
def _naming(kind: str, label: Any) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"In {kind} {show(label)}: {error}") from None


def _read_all(
    reader: MemberReader, kind: str, labels: pd.Index, sources: Sequence[Any], tables: Sequence[Any], notes: list[str]
) -> list[Member]:
    members = []
    where: dict[str, list[Any]] = {}
    for label, source, table in zip(labels, sources, tables):
        own_notes: list[str] = []
        with _naming(kind, label):
            members.append(reader.read(source, table, own_notes))
        for note in own_notes:
            where.setdefault(note, []).append(label)
    for note, found in where.items():
        everywhere = len(found) == len(labels)
        notes.append(f"In {f'each {kind}' if everywhere else f'{kind} {examples(found)}'}: {note}")
    return members


def _with_everyone(reader: MemberReader, labels: pd.Index, members: list[Member]) -> list[Member]:
    """An edge list does not say who was absent, so it has the nodes of all the waves, as with ``waves=``."""
    if not any(member.nodes_from_edges for member in members):
        return members
    stacked = _stack_nodes(members)
    everyone = pd.DataFrame({"id": stacked.ids.labels()})
    names = list(stacked.columns.arrays)
    if (k := find_name(names, reader.options.groups)) is not None:
        everyone[names[k]] = series(stacked.columns.arrays[names[k]])
    everyone = everyone.drop_duplicates()
    if everyone["id"].duplicated().any() and not stacked.in_groups:
        raise DataError(
            f"The ids {examples(everyone['id'][everyone['id'].duplicated()])} are in different groups in different "
            "waves. Pass nodes= with a row for each node in each wave, and its group then."
        )
    widened = []
    for label, member in zip(labels, members):
        if member.nodes_from_edges:
            with _naming("wave", label):
                member = reader.widen(member, everyone)
        widened.append(member)
    return widened


def _refuse_unlabelled_turnover(members: Sequence[Member]) -> None:
    sizes = [member.nodes.roster.n for member in members]
    if len(set(sizes)) > 1 and any(member.only_positions for member in members):
        raise DataError(
            f"The waves have different numbers of nodes ({examples(sizes)}), but no ids to say who is who. Label the "
            "matrices with the ids, or pass nodes= with a row for each node in each wave, in the order of the matrices."
        )


def _warn_of_unclear_presence(members: Sequence[Member], labels: pd.Index, everyone: int, has_table: bool) -> None:
    """A graph that lacks a node may say that it was absent, or only that it had no edges."""
    doubtful = [member.may_lack_isolates and member.own_size < everyone for member in members]
    if any(doubtful):
        reading = "isolated then, but may have been absent" if has_table else "absent then, but may only be isolated"
        warn(
            f"The networks of {count(sum(doubtful), 'wave')} ({examples(labels[doubtful])}) lack some nodes, which are "
            f"taken to be {reading}. To say who was present, pass nodes= with a column {labels.name!r} and a row for "
            "each node in each wave."
        )


def _stack_nodes(members: Sequence[Member]) -> NodeTable:
    ids = [member.nodes.roster.ids.get_level_values(-1) for member in members]
    names = {part.name for part in ids} - {None}
    columns = stack_columns([member.nodes.columns for member in members], [len(part) for part in ids])
    nested = any(member.nodes.roster.nested for member in members)
    return NodeTable(join_labels(ids), names.pop() if len(names) == 1 else None, columns, in_groups=nested)


def _free_group_name(stacked: NodeTable, options: Options, in_table: bool) -> str:
    taken = [*stacked.columns.arrays, stacked.name]
    wanted = [str(options.groups)] if options.groups is not None else _GROUP_NAMES[: 1 if in_table else None]
    for name in wanted:
        if name not in taken:
            return name
    raise DataError(f"The networks already have a node column {wanted[0]!r}. Name the groups otherwise with groups=.")


def _waves_of_members(members: Sequence[Member], notes: list[str]) -> tuple[pd.Series | None, pd.Index | None]:
    """The wave of each stacked row, and the waves in order, if the groups have waves."""
    panels = [member.nodes.roster.panel for member in members if member.nodes.roster.panel is not None]
    if not panels:
        return None, None
    if len(panels) < len(members):
        raise DataError("Some of the groups have waves and others do not. Give every group its waves.")
    rows = [panel.labels[panel.waves] for panel in panels]
    wave = pd.Series(rows[0].append(rows[1:]), name=panels[0].labels.name)
    longest = max((panel.labels for panel in panels), key=len)
    if all(panel.labels.equals(longest[longest.isin(panel.labels)]) for panel in panels):
        return wave, longest.rename(wave.name)
    return wave, waves_in_order(wave, [], "the groups", notes)


def _finish(nodes: Nodes, members: Sequence[Member], dyads: Any, options: Options, notes: list[str]) -> Parts:
    sizes = [member.nodes.roster.n for member in members]
    moved = np.arange(sum(sizes)) if nodes.given_order is None else np.argsort(nodes.given_order)
    rows = np.split(moved, np.cumsum(sizes)[:-1])
    chosen = not any(member.nodes_from_edges for member in members)
    assembly = Assembly(nodes, NodeOrder(chosen, None, nodes.given_order), options, notes)
    own = stack_tables([Piece(at, member.groups, member.tables) for member, at in zip(members, rows)])
    given = assembly.dyads.read(dyads)
    _refuse_twice_given(own, given)
    parts = assembly.finish(_stack_ties(members, rows, assembly), [*own, *given])
    return parts._replace(nodes=nodes._replace(given_order=moved))  # no table of the user's has these rows in order


def _refuse_twice_given(own: Sequence[DyadTable], given: Sequence[DyadTable]) -> None:
    names = {name for table in own for name in table.columns.arrays}
    if twice := [name for table in given for name in table.columns.arrays if name in names]:
        raise DataError(f"dyads has the columns {examples(twice)}, which the networks already have. Rename them.")


def _stack_ties(members: Sequence[Member], rows: Sequence[Ints], assembly: Assembly) -> Ties:
    """The values of all the matrices and lists are judged together, as if they were one."""
    ties = []
    valued = []
    for member, at in zip(members, rows):
        edges = member.edges
        if isinstance(edges, Links) and edges.values is not None:
            valued.append(edges.moved(at))
        else:
            ties.append(Ties(at[edges.source], at[edges.target], edges.states if isinstance(edges, Ties) else None))
    if valued:
        source, target, values = (np.concatenate(side) for side in zip(*(links[:3] for links in valued)))
        listed = any(links.rest is not None for links in valued)
        links = Links(
            source, target, values, valued[0].where, pd.DataFrame(index=range(len(source))) if listed else None
        )
        ties.append(assembly.ties(links))
    elif assembly.options.recode is not None or assembly.options.threshold is not None:
        rule = assembly.options.rules_for_values[0]
        raise DataError(f"{rule} has no values to read, because each Network is already built. Pass it to each.")
    return join_ties(ties)
