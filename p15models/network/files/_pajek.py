"""Pajek files. networkx reads only one section of ties, and takes the rest for more of it, so each is read alone."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models.network._text import examples, show
from p15models.network.files._source import Source

_DIRECTED = ("arcs", "arcslist", "matrix")
_UNDIRECTED = ("edges", "edgeslist")
_NODE_VALUES = ("partition", "vector")


class _Section(NamedTuple):
    kind: str  # the word after the asterisk, in lower case
    arguments: str  # the rest of that line
    lines: list[str]


def read_pajek(source: Source, nx: Any) -> Any:
    """A graph whose nodes are the numbers from 1, with their names in the attribute ``label``."""
    sections = _sections(source.text("networkx"))
    ties = [section for section in sections if section.kind in _DIRECTED + _UNDIRECTED and section.lines]
    vertices = next(section for section in sections if section.kind == "vertices")
    _refuse_other_than_one_network(sections, ties, vertices, source)
    only_undirected = bool(ties) and all(section.kind in _UNDIRECTED for section in ties)
    graph = nx.MultiGraph() if only_undirected else nx.MultiDiGraph()
    size = int(vertices.arguments)
    graph.add_nodes_from(_vertices(vertices, size, nx))
    for section in ties:
        edges = _ties(section, size, nx)
        graph.add_edges_from(edges)
        if section.kind in _UNDIRECTED and not only_undirected:  # beside arcs, an edge is a mutual pair
            graph.add_edges_from((head, tail, record) for tail, head, record in edges if head != tail)
    if len(graph) > size:
        raise source.error(f"declares {size:,} vertices, but also uses {examples(list(graph)[size:])}. Correct it.")
    # A project file goes on with columns of values, each under a line that names it and one that counts it.
    for title, body in zip(sections, sections[1:]):
        if title.kind in _NODE_VALUES and len(body.lines) == size:
            name = re.sub(r"\.(clu|vec)$", "", title.arguments.strip('"')) or title.kind
            nx.set_node_attributes(graph, dict(enumerate(pd.to_numeric(body.lines).tolist(), 1)), name)
    return graph


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line in map(str.strip, text.split("\n")):
        if heading := re.match(r"\*(\w+)\s*(.*)", line):
            sections.append(_Section(heading[1].lower(), heading[2], []))
        elif line and not line.startswith("%"):
            sections[-1].lines.append(line)
    return sections


def _refuse_other_than_one_network(
    sections: list[_Section], ties: list[_Section], vertices: _Section, source: Source
) -> None:
    if len(vertices.arguments.split()) > 1:
        raise source.error(
            f"has two modes ({show('*Vertices ' + vertices.arguments)}), and its ties have no direction, so "
            "reciprocity cannot be estimated. Use data that say who named whom."
        )
    relations = {section.arguments.split()[0] for section in ties if section.arguments.startswith(":")}
    kinds = [section.kind for section in sections]
    if len(relations) > 1 or kinds.count("network") > 1 or kinds.count("matrix") > 1:
        raise source.error("holds several networks or relations. Save the one to be modelled in a file of its own.")


def _vertices(section: _Section, size: int, nx: Any) -> list[tuple[int, dict[str, Any]]]:
    """Each line is read alone, since networkx would merge vertices with the same label."""
    records: dict[int, dict[str, Any]] = {number: {} for number in range(1, size + 1)}
    for line in section.lines:
        if len(line.split()) > 1:
            ((label, record),) = nx.parse_pajek(["*Vertices 1", line]).nodes(data=True)
            number = int(record.pop("id"))
            records[number] = {name: _number_or_text(value) for name, value in record.items()} | {"label": label}
    return list(records.items())


def _number_or_text(value: Any) -> Any:
    try:
        return pd.to_numeric(value)
    except ValueError:
        return value


def _ties(section: _Section, size: int, nx: Any) -> list[tuple[int, int, dict[str, float]]]:
    """In Pajek, a tie without a value has the value 1."""
    if section.kind == "matrix":
        values = np.array(" ".join(section.lines).split(), dtype=float).reshape(size, size)
        return [(int(i) + 1, int(j) + 1, {"weight": values[i, j]}) for i, j in zip(*np.nonzero(values))]
    if section.kind.endswith("list"):
        graph = nx.parse_adjlist(section.lines, create_using=nx.MultiDiGraph)
    elif any(len(line.split()) < 2 for line in section.lines):
        raise ValueError(f"a line under *{section.kind} names only one vertex")
    else:
        graph = nx.parse_pajek(["*Vertices 0", "*Arcs", *section.lines])
    return [(int(tail), int(head), {"weight": weight}) for tail, head, weight in graph.edges(data="weight", default=1)]
