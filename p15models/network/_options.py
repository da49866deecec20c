"""The keywords of `Network`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from p15models.exceptions import DataError
from p15models.network._text import examples

_CHOICES = {
    "weights": ("raise", "binarize", "ignore"),
    "repeats": ("raise", "merge"),
    "self_loops": ("raise", "drop"),
}


@dataclass(frozen=True)
class Options:
    source: Hashable = None
    target: Hashable = None
    edge: Hashable = None
    node_id: Hashable = None
    groups: Hashable = None
    unobserved: Any = None
    dyad_fill: Any = None
    dyads_symmetric: bool | None = None
    weights: str = "raise"
    repeats: str = "raise"
    self_loops: str = "raise"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for name in ("source", "target", "edge", "node_id", "groups"):
            value = getattr(self, name)
            if not (value is None or isinstance(value, str | int | np.integer)):
                raise DataError(f"{name}= must be the name of one column, not a {type(value).__name__}.")
        if not (self.dyads_symmetric is None or isinstance(self.dyads_symmetric, bool | np.bool_)):
            raise DataError(f"dyads_symmetric= must be True, False or None, not {self.dyads_symmetric!r}.")
        if self.edge is not None and self.weights == "ignore":
            raise DataError(
                f"edge={self.edge!r} reads that column and weights='ignore' reads none. Pass only one of them."
            )


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise DataError(f"{name}= must be one of {examples(choices)}, not {value!r}.")


def read_options(keywords: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in keywords:
        if name not in known:
            raise TypeError(f"Unexpected keyword {name!r}. The keywords for data are {', '.join(known)}.")
    return Options(**keywords)
