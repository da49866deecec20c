"""What the names in a factor refer to: columns, pair functions or the caller's own objects."""

from __future__ import annotations

import ast
import builtins
import copy
import difflib
import keyword
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from p15models.exceptions import FormulaError
from p15models.formula._gaps import listing
from p15models.formula._pair_functions import PAIR_FUNCTIONS
from p15models.formula.expressions._conversions import ROLES
from p15models.network import NetworkData

_DEFAULTS = vars(builtins) | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_DEFAULTS |= {"np": np, "pd": pd}
_COLUMNS_SHOWN = 12
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
_MUTABLE = (list, dict, set, np.ndarray, pd.Series, pd.DataFrame)


class Column(NamedTuple):
    """A node or dyad column. With ``labels``, it stands directly inside C() or same()."""

    name: str
    labels: bool = False


class PairCall(NamedTuple):
    """A pair function and the code of its arguments."""

    function: str
    arguments: tuple[str, ...]
    labels: bool = False

    @property
    def name(self) -> str:
        return f"{self.function}({', '.join(self.arguments)})"


Leaf = Column | PairCall


class Scope:
    """The names that a formula can see. ``used`` collects those of the caller's that it needs."""

    def __init__(self, data: NetworkData, namespace: Mapping[str, Any]) -> None:
        self.n = data.n
        self.node_names = list(data.node_names)
        self.dyad_names = list(data.dyad_names)
        self._namespace = namespace
        self.used: dict[str, Any] = {}

    def lookup(self, name: str) -> Any:
        """The object that a name stands for. Raises KeyError if there is none."""
        if name not in self.used:
            try:
                value = self._namespace[name]
            except KeyError:
                return _DEFAULTS[name]
            if value is _DEFAULTS.get(name, self):
                return value
            # A copy, so that editing a list of knots later cannot change a fitted model.
            self.used[name] = copy.copy(value) if isinstance(value, _MUTABLE) else value
        return self.used[name]

    def close(self) -> None:
        """Let go of the caller's variables, apart from those in use."""
        self._namespace = {}

    def unknown(self, name: str, equation: str, on_pairs: bool) -> FormulaError:
        """The error for a name that is no column here."""
        start = f"The {equation} equation uses {name!r}"
        if on_pairs and name in self.node_names:
            return FormulaError(
                f"{start}, which is a node column, where it needs a value for each pair. "
                f"Use same({name}), absdiff({name}), both({name}), sender({name}) or receiver({name})."
            )
        if not on_pairs and (name in self.dyad_names or name.removeprefix("same_") in self.node_names):
            return FormulaError(
                f"{start}, which is a value for each pair, where it needs a node column. "
                "Use it by itself in the edge or recip equation. If it describes the sender alone, make a table of "
                f"nodes from it, as in nodes=table.groupby('source')[[{name!r}]].first()."
            )
        names = self.node_names
        if on_pairs:
            names = [*self.dyad_names, *(f"same_{column}" for column in self.node_names)]
        by_lower = {column.lower(): column for column in reversed(names + self.node_names)}
        dotted = [column for column in by_lower if column.startswith(f"{name.lower()}.")]
        close = dotted or difflib.get_close_matches(name.lower(), by_lower, 1)
        hint = f" Did you mean {_spelled(by_lower[close[0]])}?" if close else ""
        if on_pairs and name in PAIR_FUNCTIONS:
            hint = f" For the pair function, write {name}({', '.join(PAIR_FUNCTIONS[name].arguments)})."
        table = "dyads" if on_pairs else "nodes"
        columns = self.dyad_names if on_pairs else self.node_names
        shown = listing(columns[:_COLUMNS_SHOWN], len(columns))
        known = f"Its columns are {shown}." if columns else f"The network has no such columns: pass {table}=."
        return FormulaError(f"{start}, which is not a column of {table}.{hint} {known}")


class Resolver(ast.NodeTransformer):
    """Replaces each column or pair function in a factor by a numbered variable, and collects the rest.

    A node's role says how its value is converted. A "whole" factor or a "label" is left as it is.
    """

    def __init__(self, scope: Scope, equation: str, on_pairs: bool, tree: ast.AST, labels: bool) -> None:
        self.scope = scope
        self.equation = equation
        self.on_pairs = on_pairs
        self.leaves: list[Leaf] = []
        self.objects: dict[str, Any] = {}
        self.needs_series = False  # whether the code calls methods of columns or the caller's functions
        self.is_offset = False
        self._root = tree
        self._local = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self._local |= {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
        self._roles: dict[ast.AST, str] = {tree: "label" if labels else "whole"}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._local:
            return node
        leaf = self._column(node.id, node)
        if leaf is not None:
            return self._variable(leaf, node)
        if self.on_pairs and node.id in self.scope.node_names:
            raise self.scope.unknown(node.id, self.equation, True)
        try:
            value = self.objects[node.id] = self.scope.lookup(node.id)
        except KeyError:
            raise self.scope.unknown(node.id, self.equation, self.on_pairs) from None
        is_data = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (self.scope.n,)
        if self._roles.get(node) in ("whole", "label") or (is_data and self._roles.get(node) != "option"):
            message = str(self.scope.unknown(node.id, self.equation, self.on_pairs))
            if is_data:
                message += f" The variable {node.id!r} has no ids to match on, so add it to the table."
            raise FormulaError(message)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) and node.func.id not in self._local else None
        if name in PAIR_FUNCTIONS and (self.on_pairs or not self._is_callable(name)):
            return self._variable(self._pair_call(name, node), node)
        if name == "offset" and not self._is_callable(name):
            return self._offset(node)
        if name == "Q":
            quoted = node.args[0].value if len(node.args) == 1 and isinstance(node.args[0], ast.Constant) else None
            if not isinstance(quoted, str):
                raise FormulaError(f"Q() takes a column's name in quotes, but got {ast.unparse(node)}.")
            leaf = self._column(quoted, node) or self._column(quoted.strip(), node)
            if leaf is None:
                raise self.scope.unknown(quoted, self.equation, self.on_pairs)
            return self._variable(leaf, node)
        if name == "C" and node.args:
            self._roles[node.args[0]] = "label"
        if name == "I" and node.args:
            self._roles[node.args[0]] = self._roles.get(node, "number")
        self._roles |= {option.value: "option" for option in node.keywords}
        if name is None:
            node.func = self.visit(node.func)
        else:
            self.objects[name] = self._function(name)
            self.needs_series |= name in self.scope.used
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(option) for option in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr == "cat":
            self._roles[node.value] = "category"
        self.generic_visit(node)
        owner = self.objects.get(getattr(node.value, "id", ""))
        self.needs_series |= owner is not np
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        # Order is that of the categories, never the alphabet's, and a match with one label is quickest on codes.
        operands = [node.left, *node.comparators]
        if not isinstance(node.ops[0], ast.Eq | ast.NotEq) or any(isinstance(o, ast.Constant) for o in operands):
            self._roles |= dict.fromkeys(operands, "category")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise FormulaError(
                f"The {self.equation} equation has {ast.unparse(node)}, but '^' is no power in Python. "
                "Write it as in I(age**2)."
            )
        if isinstance(node.op, _LOGICAL):
            self._roles[node.left] = self._roles[node.right] = "logical"
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = counted(node.left)
            node.right = counted(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, _LOGICAL):
            self._roles[node.operand] = "logical"
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = counted(node.operand)
        return node

    def _offset(self, node: ast.Call) -> ast.AST:
        if node is not self._root or node.keywords or len(node.args) != 1:
            raise FormulaError(
                f"The {self.equation} equation has {ast.unparse(self._root)}, but offset() takes one expression and "
                "is a whole term. Put all of the arithmetic inside it, as in offset(-np.log(x))."
            )
        self.is_offset = True
        self._roles[node.args[0]] = "whole"
        return self.visit(node.args[0])

    def _is_callable(self, name: str) -> bool:
        try:
            return callable(self.scope.lookup(name))
        except KeyError:
            return False

    def _function(self, name: str) -> Any:
        if self._is_callable(name):
            return self.scope.lookup(name)
        if callable(_DEFAULTS.get(name)):  # a notebook's variable C or I must not hide patsy's
            self.scope.used.pop(name, None)
            return _DEFAULTS[name]
        known = [*PAIR_FUNCTIONS, *patsy.builtins.__all__]
        close = [f"np.{name}"] if hasattr(np, name) else difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]}()?" if close else f"The pair functions are {', '.join(PAIR_FUNCTIONS)}."
        raise FormulaError(f"The {self.equation} equation calls {name}(), which is not defined. {hint}")

    def _column(self, name: str, node: ast.AST) -> Leaf | None:
        if name in (self.scope.dyad_names if self.on_pairs else self.scope.node_names):
            return Column(name, self._roles.get(node) == "label")
        if self.on_pairs and name.startswith("same_") and name[5:] in self.scope.node_names:
            return PairCall("same", (_code(name[5:]),), True)
        return None

    def _pair_call(self, name: str, node: ast.Call) -> PairCall:
        function = PAIR_FUNCTIONS[name]
        code = ast.unparse(node)
        if not self.on_pairs:
            raise FormulaError(
                f"{code} is a value for each pair, but the {self.equation} equation needs a node column there. "
                "Pair functions belong in the edge or recip equation, and cannot be nested."
            )
        if node.keywords or len(node.args) != len(function.arguments):
            raise FormulaError(f"{code} has the wrong arguments. Write {name}({', '.join(function.arguments)}).")
        labels = function.labels or (name in ("sender", "receiver") and self._roles.get(node) == "label")
        return PairCall(name, tuple(ast.unparse(argument) for argument in node.args), labels)

    def _variable(self, leaf: Leaf, node: ast.AST) -> ast.AST:
        if leaf not in self.leaves:
            self.leaves.append(leaf)
        variable = ast.Name(f"_leaf{self.leaves.index(leaf)}", ast.Load())
        role = self._roles.get(node, "number")
        return variable if role in ("whole", "label") else _convert(role if role in ROLES else "number", variable)


def counted(node: ast.expr) -> ast.expr:
    """Code for ``node`` with true/false values as 1 and 0."""
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return node if is_sum or isinstance(node, ast.Constant | ast.Starred) else _convert("count", node)


def _convert(role: str, node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"_{role}", ast.Load()), [node], [])


def _code(column: str) -> str:
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"Q({column!r})"


def _spelled(column: str) -> str:
    return repr(column) if _code(column) == column else _code(column)
