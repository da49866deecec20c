"""A factor's syntax tree, rewritten so that it reads numbered variables in place of the network."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd

from p15models.exceptions import FormulaError
from p15models.formula._pair_functions import PAIR_FUNCTIONS
from p15models.formula.expressions._conversions import INTEGER_METHODS, ROLES
from p15models.formula.expressions._leaves import (
    OF_GROUP,
    Column,
    GroupValue,
    Leaf,
    OwnEdge,
    PairCall,
    Partners,
    Place,
)
from p15models.formula.expressions._scope import NEEDS_WAVES, SPECIAL_FUNCTIONS, Scope, code_for
from p15models.formula.expressions._transposing import TRANSPOSING

LEAF = "_leaf"  # with a number, the name of a variable

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
_OTHER_SIDE = {"sender": "receiver", "receiver": "sender"}
_AS_IT_IS = ("whole", "label")


class Resolver(ast.NodeTransformer):
    """Replaces each column or pair function in a factor by a numbered variable, and collects the rest.

    A node's role says how its value is converted. A "whole" factor or a "label" is left as it is.
    """

    def __init__(self, scope: Scope, place: Place, tree: ast.AST) -> None:
        self.scope = scope
        self.place = place
        self.leaves: list[Leaf] = []
        self.objects: dict[str, Any] = {}
        self.is_offset = False
        self.needs_series = False  # whether the code calls methods of columns or the caller's functions
        self.needs_integers = False  # whether it calls a method that can tell integers from floats
        self._root = tree
        self._names = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name)}
        self._local = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self._local |= {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
        self._roles: dict[ast.AST, str] = {tree: "label" if place.labels else "whole"}
        # What the calls of lag() and reverse() around the node in hand add up to.
        self._lag = place.lag
        self._reverse = False

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._local:
            return node
        leaf = self._column(node.id, node)
        if leaf is None and self.place.on_pairs and node.id in self.scope.node_names:
            raise self.scope.unknown(node.id, self.place)
        leaf = leaf or self._builtin(node)
        if leaf is not None:
            return self._variable(leaf, node)
        self.objects[node.id] = self._callers_object(node)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) and node.func.id not in self._local else None
        if name in PAIR_FUNCTIONS and (self.place.on_pairs or not self.scope.has_function(name)):
            return self._variable(self._pair_call(name, node), node)
        if name in SPECIAL_FUNCTIONS and not self.scope.has_function(name):
            return getattr(self, f"_call_{name}")(node)
        if name == "Q":
            return self._variable(self._quoted(node), node)
        if name == "C" and node.args:
            self._roles[node.args[0]] = "label"
        if name == "I" and node.args:
            self._pass_role(node, node.args[0])
        self._roles |= {option.value: "option" for option in node.keywords}
        if name is None:
            node.func = self.visit(node.func)
        else:
            self.objects[name] = self.scope.function(name, self.place)
            self.needs_series |= self.scope.has_function(name) and name in self.scope.used
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(option) for option in node.keywords]
        if isinstance(node.func, ast.Attribute) and node.func.attr in TRANSPOSING and node.args:
            node.args[0] = self._guarded(node.args[0])  # as in np.transpose(w)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr == "cat":
            self._roles[node.value] = "category"
        self.generic_visit(node)
        owner = self.objects.get(getattr(node.value, "id", ""))
        self.needs_series |= owner is not np
        if node.attr in TRANSPOSING:
            node.value = self._guarded(node.value)
        elif node.attr in INTEGER_METHODS and _reads_data(node.value):
            self.needs_integers = True
            node.value = _with_integers(node.value)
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
                f"{self.place.title} has {ast.unparse(node)}, but '^' is no power in Python. Write it as in I(age**2)."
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

    # The special functions

    def _call_offset(self, node: ast.Call) -> ast.AST:
        argument = self._only_argument(node, "offset")
        if node is not self._root or not self.place.is_factor:
            raise FormulaError(
                f"{self.place.title} has {ast.unparse(node)} inside an expression, but an offset is a whole term. "
                "Put all of the arithmetic inside it, as in offset(-np.log(x))."
            )
        self.is_offset = True
        self._pass_role(node, argument)
        return self.visit(argument)

    def _call_reverse(self, node: ast.Call) -> ast.AST:
        argument = self._only_argument(node, "reverse")
        self._require_pairs(node)
        self._pass_role(node, argument)
        self._reverse = not self._reverse
        resolved = self.visit(argument)
        self._reverse = not self._reverse
        return resolved

    def _call_lag(self, node: ast.Call) -> ast.AST:
        if not self.scope.has_waves:
            raise FormulaError(
                f"{self.place.title} has {ast.unparse(node)}, but there is no earlier wave. {NEEDS_WAVES}"
            )
        steps = self._steps(node)
        self._pass_role(node, node.args[0])
        self._lag += steps
        resolved = self.visit(node.args[0])
        self._lag -= steps
        return resolved

    def _call_shared_partners(self, node: ast.Call) -> ast.AST:
        argument = self._only_argument(node, "shared_partners")
        self._require_pairs(node)
        return self._variable(Partners(ast.unparse(argument), self._lag, self._reverse), node)

    def _steps(self, node: ast.Call) -> int:
        """The k of lag(x, k)."""
        given = [*node.args[1:], *(option.value for option in node.keywords)]
        if not node.args or len(given) > 1 or any(option.arg != "k" for option in node.keywords):
            raise _wrong_arguments(node, "lag", SPECIAL_FUNCTIONS["lag"])
        if not given:
            return 1
        steps = getattr(given[0], "value", None)
        if isinstance(given[0], ast.Name) and self.scope.has_variable(given[0].id):
            steps = self.scope.lookup(given[0].id)
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise FormulaError(f"In {ast.unparse(node)}, k counts waves back, so it must be a whole number from 1.")
        return int(steps)

    def _only_argument(self, node: ast.Call, name: str) -> ast.expr:
        if node.keywords or len(node.args) != 1:
            raise _wrong_arguments(node, name, SPECIAL_FUNCTIONS[name])
        return node.args[0]

    def _require_pairs(self, node: ast.Call) -> None:
        if not self.place.on_pairs:
            raise FormulaError(
                f"{ast.unparse(node)} is a value for each pair, but a node column is needed there. "
                "Pair functions belong in the edge or recip equation, and cannot be nested."
            )

    # Names

    def _column(self, name: str, node: ast.AST) -> Leaf | None:
        on_pairs = self.place.on_pairs
        if self.scope.has_waves and name == self.scope.wave_name:
            return self._group_value("wave", node)
        if name in (self.scope.dyad_names if on_pairs else self.scope.node_names):
            return Column(name, self._is_label(node), self._lag, self._reverse)
        if on_pairs and name.startswith("same_") and name.removeprefix("same_") in self.scope.node_names:
            return PairCall("same", (code_for(name.removeprefix("same_")),), True, self._lag)
        return None

    def _builtin(self, node: ast.Name) -> Leaf | None:
        """What ``edge``, ``wave`` and ``group_size`` stand for, where no column or function has the name."""
        scope = self.scope
        if scope.has_function(node.id) or node.id in scope.dyad_names:
            return None
        if node.id == "group_size" and not self._means_the_variable(node.id):
            return self._group_value(node.id, node)
        if node.id == "wave" and scope.has_waves:
            return self._group_value(node.id, node)
        if node.id == "edge" and scope.has_waves:
            if not self.place.on_pairs:
                raise scope.unknown(node.id, self.place)
            return OwnEdge(self._is_label(node), self._lag, self._reverse)
        return None

    def _means_the_variable(self, name: str) -> bool:
        """Beside a column, as in I(x / group_size), a caller's variable has always been read as a constant."""
        scope = self.scope
        columns = {*scope.node_names, *scope.dyad_names, *(f"same_{column}" for column in scope.node_names)}
        if not scope.has_variable(name) or not self._names & (columns | {"Q", *PAIR_FUNCTIONS}):
            return False
        if scope.has_groups:
            scope.doubts.append(
                f"{self.place.title} reads {name} as your own variable of that name, and not as the size of each "
                "group. Rename the variable, in the formula too if you mean it."
            )
        return True

    def _group_value(self, name: str, node: ast.AST) -> Leaf:
        if self.place.on_pairs:
            code = code_for(self.scope.wave_name or name) if name == "wave" else name
            return PairCall(OF_GROUP, (code,), self._is_label(node), self._lag)
        return GroupValue(name, self._lag)

    def _quoted(self, node: ast.Call) -> Leaf:
        quoted = node.args[0].value if len(node.args) == 1 and isinstance(node.args[0], ast.Constant) else None
        if not isinstance(quoted, str):
            raise FormulaError(f"Q() takes a column's name in quotes, but got {ast.unparse(node)}.")
        leaf = self._column(quoted, node) or self._column(quoted.strip(), node)
        if leaf is None:
            raise self.scope.unknown(quoted, self.place)
        return leaf

    def _callers_object(self, node: ast.Name) -> Any:
        try:
            value = self.scope.lookup(node.id)
        except KeyError:
            raise self.scope.unknown(node.id, self.place) from None
        role = self._roles.get(node)
        is_data = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (self.scope.n,)
        if is_data and role != "option":
            raise FormulaError(
                f"{self.scope.unknown(node.id, self.place)} "
                f"The variable {node.id!r} has no ids to match on, so add it to the table."
            )
        if role in _AS_IT_IS:
            raise self.scope.unknown(node.id, self.place)
        return value

    def _pair_call(self, name: str, node: ast.Call) -> PairCall:
        function = PAIR_FUNCTIONS[name]
        self._require_pairs(node)
        if node.keywords or len(node.args) != len(function.arguments):
            raise _wrong_arguments(node, name, ", ".join(function.arguments))
        labels = function.labels or (name in _OTHER_SIDE and self._is_label(node))
        if self._reverse:
            name = _OTHER_SIDE.get(name, name)  # all other pair functions are symmetric
        return PairCall(name, tuple(ast.unparse(argument) for argument in node.args), labels, self._lag)

    # Rewriting

    def _is_label(self, node: ast.AST) -> bool:
        return self._roles.get(node) == "label"

    def _pass_role(self, call: ast.Call, argument: ast.AST) -> None:
        self._roles[argument] = self._roles.get(call, "number")

    def _variable(self, leaf: Leaf, node: ast.AST) -> ast.AST:
        if leaf not in self.leaves:
            self.leaves.append(leaf)
        variable = ast.Name(f"{LEAF}{self.leaves.index(leaf)}", ast.Load())
        role = self._roles.get(node, "number")
        if role in _AS_IT_IS:
            return variable
        return _convert(role if role in ROLES else "number", variable)

    def _guarded(self, node: ast.expr) -> ast.expr:
        """Code for ``node`` that refuses to be transposed if it is a pair column."""
        return _convert("not_flat", node) if self.place.on_pairs and _reads_data(node) else node


def counted(node: ast.expr) -> ast.expr:
    """Code for ``node`` with true/false values as 1 and 0."""
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return node if is_sum or isinstance(node, ast.Constant | ast.Starred) else _convert("count", node)


def _convert(role: str, node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"_{role}", ast.Load()), [node], [])


def _with_integers(node: ast.expr) -> ast.expr:
    """Code that hands ``node`` to `with_integers` as a function of its two conversions."""
    function = ast.parse("lambda _number, _category: None", mode="eval").body
    assert isinstance(function, ast.Lambda)
    function.body = node
    return _convert("with_integers", function)


def _reads_data(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and part.id.startswith(LEAF) for part in ast.walk(node))


def _wrong_arguments(node: ast.Call, name: str, arguments: str) -> FormulaError:
    return FormulaError(f"{ast.unparse(node)} has the wrong arguments. Write {name}({arguments}).")
