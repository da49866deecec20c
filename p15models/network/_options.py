"""The keywords of `Network`."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from p15models.exceptions import DataError
from p15models.network._text import examples

_CHOICES = {
    "weights": ("raise", "binarize", "ignore"),
    "repeats": ("raise", "merge"),
    "self_loops": ("raise", "drop"),
    "outside": ("raise", "drop"),
    "match": ("auto", "id", "position"),
}
MEANINGS = ("absent", "present", "unknown", "impossible", "certain")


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
    waves: Hashable = None
    fixed: Any = None
    recode: Mapping[Any, str] | None = None
    threshold: float | None = None
    outside: str = "raise"
    match: str = "auto"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for name in ("source", "target", "edge", "node_id", "groups", "waves"):
            value = getattr(self, name)
            if not (value is None or isinstance(value, str | int | np.integer)):
                raise DataError(f"{name}= must be the name of one column, not a {type(value).__name__}.")
        if not (self.dyads_symmetric is None or isinstance(self.dyads_symmetric, bool | np.bool_)):
            raise DataError(f"dyads_symmetric= must be True, False or None, not {self.dyads_symmetric!r}.")
        if self.edge is not None and self.weights == "ignore":
            raise DataError(
                f"edge={self.edge!r} reads that column and weights='ignore' reads none. Pass only one of them."
            )
        if self.waves is not None and self.waves == self.groups:
            raise DataError(
                f"groups= and waves= both name {self.waves!r}. Keep waves= if the same nodes recur in it, and "
                "groups= if each of its values has nodes of its own."
            )
        self._check_rules_for_values()

    @property
    def rules_for_values(self) -> list[str]:
        """The keywords that were given to say which values are edges."""
        stated = {
            "recode=": self.recode is not None,
            "threshold=": self.threshold is not None,
            f"weights={self.weights!r}": self.weights != "raise",
        }
        return [keyword for keyword, given in stated.items() if given]

    def _check_rules_for_values(self) -> None:
        if len(rules := self.rules_for_values) > 1:
            raise DataError(f"{' and '.join(rules)} each say which values are edges. Pass only one of them.")
        if self.threshold is not None:
            number = isinstance(self.threshold, numbers.Real) and not isinstance(self.threshold, bool)
            if not (number and np.isfinite(float(self.threshold))):
                raise DataError(f"threshold= must be a finite number, not {self.threshold!r}.")
        if self.recode is None:
            return
        if not isinstance(self.recode, Mapping) or not self.recode:
            raise DataError(
                "recode= must be a dict from each value to its meaning, such as "
                f"{{0: 'absent', 1: 'present', 9: 'unknown'}}, not {self.recode!r}."
            )
        for value, meaning in self.recode.items():
            if not (isinstance(meaning, str) and meaning in MEANINGS):
                raise DataError(f"recode= gives {value!r} the meaning {meaning!r}. Use one of {examples(MEANINGS)}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise DataError(f"{name}= must be one of {examples(choices)}, not {value!r}.")


def read_options(keywords: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in keywords:
        if name not in known:
            raise TypeError(f"Unexpected keyword {name!r}. The keywords for data are {', '.join(known)}.")
    return Options(**keywords)
