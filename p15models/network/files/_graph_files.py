"""GraphML, GML, GEXF and Pajek, by networkx's readers."""

from __future__ import annotations

import io
import re
from typing import Any

from p15models._utils._extras import require
from p15models.network.files._source import Source

_OPENINGS = {
    "GraphML": r"(?s)<.*?<graphml|<graphml",
    "GEXF": r"(?s)<.*?<gexf|<gexf",
    "GML": r"(?m)(?:(?:Creator|Version|#).*\s+)*graph\s*\[",
    "Pajek": r"(?i)(?:%.*\s+)*\*(?:vertices|network)\b",
}
_SUFFIXES = {".graphml": "GraphML", ".graphmlz": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".paj": "Pajek"}


def graph_format(source: Source) -> str | None:
    opening = source.opening()
    for name, pattern in _OPENINGS.items():
        if re.match(pattern, opening):
            return name
    return _SUFFIXES.get(source.suffix)


def read_graph(source: Source, name: str) -> Any:
    nx = require("networkx", "files", f"Reading a {name} file")
    if name == "GraphML":
        return nx.read_graphml(io.BytesIO(source.content))
    if name == "GEXF":
        return nx.read_gexf(io.BytesIO(source.content))
    if name == "GML":
        return nx.parse_gml(source.text("networkx"))
    return nx.parse_pajek(source.text("networkx"))
