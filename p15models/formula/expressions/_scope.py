"""The names that a formula can see: columns, the caller's own objects, and those of patsy and Python."""

from __future__ import annotations

import builtins
import copy
import difflib
import keyword
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from p15models.exceptions import FormulaError
from p15models.formula._missing_values import listing
from p15models.formula._pair_functions import PAIR_FUNCTIONS
from p15models.formula.expressions._leaves import Place
from p15models.network import NetworkData

# The functions that the resolver itself carries out, with their arguments. A caller's function of the same name wins.
SPECIAL_FUNCTIONS = {"lag": "x, k=1", "reverse": "w", "shared_partners": "w", "offset": "x"}
NEEDS_WAVES = "Give the network waves, with Network(..., waves='column') or Network.from_waves()."

_DEFAULTS = vars(builtins) | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_DEFAULTS |= {"np": np, "pd": pd}
_MUTABLE = (list, dict, set, np.ndarray, pd.Series, pd.DataFrame)
_COLUMNS_SHOWN = 12
_ABSENT = object()


class Scope:
    """The names for one formula on one network.

    ``used`` collects the caller's objects that the formula needs, and ``doubts`` the warnings about code that has
    two readings.
    """

    def __init__(self, data: NetworkData, namespace: Mapping[str, Any]) -> None:
        self.n = data.n
        self.has_groups = data.groups is not None
        self.has_waves = data.waves is not None
        self.wave_name = data.wave_name
        self.node_names = list(data.node_names)
        self.dyad_names = list(data.dyad_names)
        self.used: dict[str, Any] = {}
        self.doubts: list[str] = []
        self._namespace = namespace

    def lookup(self, name: str) -> Any:
        """The object that a name stands for. Raises KeyError if there is none."""
        if name not in self.used:
            value = self._callers(name)
            if value is _ABSENT or value is _DEFAULTS.get(name, _ABSENT):
                return _DEFAULTS[name]
            # A copy, so that editing a list of knots later cannot change a fitted model.
            self.used[name] = copy.copy(value) if isinstance(value, _MUTABLE) else value
        return self.used[name]

    def has_function(self, name: str) -> bool:
        """Whether the caller has a function of this name."""
        return callable(self._callers(name))

    def has_variable(self, name: str) -> bool:
        """Whether the caller has anything of this name."""
        return self._callers(name) is not _ABSENT

    def function(self, name: str, place: Place) -> Any:
        """The function that a name stands for. A notebook's variable C or I must not hide patsy's."""
        if self.has_function(name):
            return self.lookup(name)
        if callable(_DEFAULTS.get(name)):
            return _DEFAULTS[name]
        ours = [*PAIR_FUNCTIONS, *SPECIAL_FUNCTIONS]
        if hasattr(np, name):
            close = [f"np.{name}"]
        else:
            close = difflib.get_close_matches(name, [*ours, *patsy.builtins.__all__], 1)
        hint = f"Did you mean {close[0]}()?" if close else f"The network's functions are {', '.join(ours)}."
        raise FormulaError(f"{place.title} calls {name}(), which is not defined. {hint}")

    def close(self) -> None:
        """Let go of the caller's variables, apart from those in use."""
        self._namespace = {}

    def unknown(self, name: str, place: Place) -> FormulaError:
        """The error for a name that is no column here."""
        return FormulaError(f"{place.title} uses {name!r}, {self._what_it_is(name, place.on_pairs)}")

    def _callers(self, name: str) -> Any:
        if name in self.used:
            return self.used[name]
        try:
            return self._namespace[name]
        except KeyError:
            return _ABSENT

    def _what_it_is(self, name: str, on_pairs: bool) -> str:
        if on_pairs and name in self.node_names:
            return (
                "which is a node column, where it needs a value for each pair. "
                f"Use same({name}), absdiff({name}), both({name}), sender({name}) or receiver({name})."
            )
        if not on_pairs and (name in self.dyad_names or name.removeprefix("same_") in self.node_names):
            return (
                "which is a value for each pair, where it needs a node column. "
                "Use it by itself in the edge or recip equation. If it describes the sender alone, make a table of "
                f"nodes from it, as in nodes=table.groupby('source')[[{name!r}]].first()."
            )
        if name == "wave" and not self.has_waves:
            return f"but the network has no waves. {NEEDS_WAVES}"
        if name == "edge" and not self.has_waves:
            return f"which is the outcome, so only an earlier wave's can explain it, as in lag(edge). {NEEDS_WAVES}"
        if name == "edge" and not on_pairs:
            return "which is a value for each pair, where it needs a node column. Use it in the edge equation."
        table = "dyads" if on_pairs else "nodes"
        columns = self.dyad_names if on_pairs else self.node_names
        if columns:
            known = f"Its columns are {listing(columns[:_COLUMNS_SHOWN], len(columns))}."
        else:
            known = f"The network has no such columns: pass {table}=, with a column {name!r} beside the ids."
        return f"which is not a column of {table}.{self._guess(name, on_pairs)} {known}"

    def _guess(self, name: str, on_pairs: bool) -> str:
        if on_pairs and name in PAIR_FUNCTIONS:
            return f" For the pair function, write {name}({', '.join(PAIR_FUNCTIONS[name].arguments)})."
        names = self.node_names
        if on_pairs:
            names = [*self.dyad_names, *(f"same_{column}" for column in self.node_names)]
        by_lower = {column.lower(): column for column in reversed(names + self.node_names)}
        dotted = [column for column in by_lower if column.startswith(f"{name.lower()}.")]
        close = dotted or difflib.get_close_matches(name.lower(), by_lower, 1)
        if not close:
            return ""
        column = by_lower[close[0]]
        return f" Did you mean {column!r}?" if code_for(column) == column else f" Did you mean {code_for(column)}?"


def code_for(column: str) -> str:
    """How a formula spells a column's name."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"Q({column!r})"
