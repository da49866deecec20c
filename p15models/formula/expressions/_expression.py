"""One factor's Python code, compiled, with the state that its transforms learned."""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy.builtins
from patsy.state import Center, Standardize

from p15models.exceptions import FormulaError
from p15models.formula._parse import NO_RANDOM_TERMS
from p15models.formula.expressions._conversions import ROLES, count, number, with_integers
from p15models.formula.expressions._leaves import OF_GROUP, SUBSET, PairCall, Place
from p15models.formula.expressions._resolver import LEAF, Resolver, counted
from p15models.formula.expressions._scope import Scope
from p15models.formula.expressions._transforms import Transform
from p15models.formula.expressions._transposing import NOT_A_MATRIX, Transposed, not_flat

_LINEAR = (patsy.builtins.I, number, count)
_SIDES = {"sender": "sender", "receiver": "receiver", OF_GROUP: "group"}
_LEVEL_IN_A_GROUP = ("constant", "group")
_CODE_SHOWN = 120  # characters of a term in a message
# How the errors of NumPy and pandas speak of matrices.
_SHAPE_WORDS = ("shape", "dimension", "axis", "index", "indices", "tuple", "subscripts")


class Expression:
    """Code over ``leaves``, the columns or pair functions that it reads.

    ``sides`` says what its value depends on within a group: nothing ('group'), one node ('sender' or 'receiver'),
    a 'sum' of a part for each, or the 'pair'.
    """

    def __init__(self, code: str, scope: Scope, place: Place) -> None:
        self.code = code
        self.place = place
        self.transforms: list[Transform] = []  # inner ones first, which is the order to learn them in
        self._has_bar = False  # whether it looks like "x | group" in other packages
        try:
            self._compile(scope)
        except SyntaxError:
            raise FormulaError(
                f"{self.what} is not valid Python. Join terms with '+', and write a column "
                "whose name has spaces or is a keyword as Q('its name')."
            ) from None
        except (RecursionError, MemoryError):
            raise FormulaError(f"{self.what} is too long. Compute it as a column.") from None
        except FormulaError as error:
            if self._has_bar:
                raise FormulaError(f"{self.what} has a '|'. {NO_RANDOM_TERMS} If you mean \"or\": {error}") from None
            raise
        if not self.leaves:
            raise FormulaError(
                f"{self.what} uses no column of the network. Write column names without quotes, "
                "and add other data to nodes or dyads, where ids align it."
            )
        if self._has_bar:
            scope.doubts.append(f'{self.what} is read as "or". Write I({code}) if you mean that. {NO_RANDOM_TERMS}')

    @property
    def what(self) -> str:
        """The start of an error message."""
        code = self.code
        if len(code) >= _CODE_SHOWN:
            code = textwrap.shorten(code, _CODE_SHOWN, placeholder=" ...")
        equation = self.place.equation
        return f"The subset {code!r}" if equation == SUBSET else f"The {equation} term {code!r}"

    @property
    def shape_advice(self) -> str:
        """What to add to an error that may come of treating a pair column as a matrix."""
        return f" {NOT_A_MATRIX}" if self.place.on_pairs else ""

    def __call__(self, values: Sequence[Any]) -> Any:
        return values[0] if self.is_bare else self.run(self._compiled, values)

    def run(self, compiled: Any, values: Sequence[Any]) -> Any:
        names = self._names | {f"{LEAF}{position}": value for position, value in enumerate(values)}
        try:
            with np.errstate(all="ignore"):  # the caller checks the result, and can say where it fails
                return eval(compiled, names)
        except Exception as error:
            raise self.failure(error) from error

    def failure(self, error: Exception) -> FormulaError:
        if isinstance(error, Transposed):
            return FormulaError(f"{self.what} transposes a pair column, which would have no effect. {NOT_A_MATRIX}")
        if self._has_bar:
            return FormulaError(f"{self.what} has a '|' between values that are not true/false. {NO_RANDOM_TERMS}")
        text = f"{type(error).__name__}: {error}"
        if "outside the outermost knots" in text:
            text = "a value lies outside the spline's range. Widen it with lower_bound= and upper_bound=."
        elif "truth value of" in text:
            text = (
                "Write & for and, | for or, and ~ for not, with each comparison in brackets, as in (a < b) & (b < c)."
            )
        elif any(word in text.lower() for word in _SHAPE_WORDS):
            text += self.shape_advice
        return FormulaError(f"{self.what} cannot be computed. {text}")

    def _compile(self, scope: Scope) -> None:
        tree: Any = ast.parse(self.code, mode="eval").body
        is_or = isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr)
        self._has_bar = self.place.is_factor and is_or and isinstance(tree.right, ast.Name)
        resolver = Resolver(scope, self.place, tree)
        tree = resolver.visit(tree)
        self.leaves = resolver.leaves
        self.is_offset = resolver.is_offset
        self.needs_series = resolver.needs_series
        self.needs_integers = resolver.needs_integers
        self.is_bare = isinstance(tree, ast.Name)
        self._names = resolver.objects | _HELPERS
        tree = self._give_state(tree)
        self.sides = self._sides(tree)
        self._compiled = _compiled(tree)

    def _give_state(self, node: Any) -> Any:
        """Give each call of a stateful transform an object of its own to learn in."""
        for name, child in ast.iter_fields(node):
            if isinstance(child, ast.AST):
                setattr(node, name, self._give_state(child))
            elif isinstance(child, list):
                child[:] = [self._give_state(item) if isinstance(item, ast.AST) else item for item in child]
        function = self._object(node.func) if isinstance(node, ast.Call) else None
        factory = getattr(function, "__patsy_stateful_transform__", None)
        if factory is not None:
            self._add_transform(node, factory)
        return node

    def _add_transform(self, call: ast.Call, factory: Any) -> None:
        by_name = [option for option in call.keywords if option.arg == "x"]
        if by_name and not call.args:
            call.args = [by_name[0].value]
            call.keywords.remove(by_name[0])
        if not call.args:
            raise FormulaError(f"{self.what} gives a transform no column as its first argument.")
        if factory in (Center, Standardize):
            call.args[0] = counted(call.args[0])
        arguments = _compiled(ast.Call(ast.Name("_collect", ast.Load()), call.args, call.keywords))
        transform = Transform(factory(), arguments, self._sides(call.args[0]))
        name = f"_state{len(self.transforms)}"
        self.transforms.append(transform)
        self._names[name] = transform.state
        call.func = ast.Attribute(ast.Name(name, ast.Load()), "transform", ast.Load())

    def _object(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._object(node.value), node.attr, None)
        return self._names.get(node.id) if isinstance(node, ast.Name) else None

    def _sides(self, node: ast.AST) -> str:
        if isinstance(node, ast.Name) and node.id.startswith(LEAF):
            leaf = self.leaves[int(node.id.removeprefix(LEAF))]
            return _SIDES.get(leaf.function, "pair") if isinstance(leaf, PairCall) else "pair"
        parts = [self._sides(child) for child in ast.iter_child_nodes(node)]
        varying = set(parts).difference(_LEVEL_IN_A_GROUP)
        if not varying:
            return "group" if "group" in parts else "constant"
        if varying in ({"sender"}, {"receiver"}):
            return varying.pop()
        return "sum" if "pair" not in varying and self._is_linear(node, parts) else "pair"

    def _is_linear(self, node: ast.AST, parts: list[str]) -> bool:
        """Whether an operation makes a sum of sums. ``parts`` holds the sides of its children."""
        if isinstance(node, ast.BinOp):
            left, _, right = parts
            if isinstance(node.op, ast.Mult):
                return left in _LEVEL_IN_A_GROUP or right in _LEVEL_IN_A_GROUP
            if isinstance(node.op, ast.Div):
                return right in _LEVEL_IN_A_GROUP
            return isinstance(node.op, ast.Add | ast.Sub)
        if isinstance(node, ast.Call):
            owner = self._object(node.func.value) if isinstance(node.func, ast.Attribute) else None
            return any(self._object(node.func) is f for f in _LINEAR) or type(owner) in (Center, Standardize)
        return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd)


def _compiled(tree: Any) -> Any:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _collect(*args: Any, **kwargs: Any) -> tuple[tuple, dict[str, Any]]:
    return args, kwargs


_HELPERS: dict[str, Any] = {f"_{role}": convert for role, convert in ROLES.items()}
_HELPERS |= {"_collect": _collect, "_with_integers": with_integers, "_not_flat": not_flat}
