"""One factor's Python code, compiled, with the state that its transforms learned."""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import patsy.builtins
from patsy.state import Center, Standardize

from p15models._utils import _size_limits
from p15models._utils._typing import Floats
from p15models.exceptions import FormulaError
from p15models.formula.expressions._conversions import ROLES, count, number
from p15models.formula.expressions._names import PairCall, Resolver, Scope, counted

_LINEAR = (patsy.builtins.I, number, count)


class Moments(NamedTuple):
    """A weighted count, and for each column the mean and the sum of squared deviations."""

    weight: float
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Any, weights: Floats | None = None) -> Moments:
        x = np.asarray(values, float).reshape(len(values), -1)
        weights = np.ones(len(x)) if weights is None else weights
        mean = weights @ x / weights.sum()
        return cls(float(weights.sum()), mean, weights @ (x - mean) ** 2)

    def merge(self, other: Moments) -> Moments:
        total = self.weight + other.weight
        gap = other.mean - self.mean
        between = gap**2 * (self.weight * other.weight / total)
        return Moments(total, self.mean + gap * (other.weight / total), self.squares + other.squares + between)


class Transform:
    """A stateful transform at one place in an expression."""

    def __init__(self, state: Any, arguments: Any, sides: str) -> None:
        self.state = state
        self.sides = sides  # of its first argument, as in `Expression`
        self.arguments = arguments  # code that yields the call's (args, kwargs)

    @property
    def needs_only_moments(self) -> bool:
        return type(self.state) in (Center, Standardize)

    def learn_moments(self, moments: Moments) -> None:
        """Teach center() or standardize(), which would otherwise need every value, one by one."""
        self.state.memorize_chunk(moments.mean[None])
        if isinstance(self.state, Standardize):
            self.state.current_n = moments.weight
            self.state.current_M2 = moments.squares
        self.state.memorize_finish()


class Expression:
    """Code over ``leaves``, the columns or pair functions that it reads.

    ``sides`` is 'sender' or 'receiver' if it depends on that node alone, 'sum' for a sum of such parts, or 'pair'.
    """

    def __init__(self, code: str, scope: Scope, equation: str, on_pairs: bool, labels: bool = False) -> None:
        self.code = code
        self.equation = equation
        self.transforms: list[Transform] = []  # inner ones first, which is the order to learn them in
        try:
            tree: Any = ast.parse(code, mode="eval").body
            resolver = Resolver(scope, equation, on_pairs, tree, labels)
            tree = resolver.visit(tree)
            self.leaves = resolver.leaves
            self.needs_series = resolver.needs_series
            self.is_offset = resolver.is_offset
            self.is_bare = isinstance(tree, ast.Name)
            self._names = resolver.objects | _HELPERS
            tree = self._give_state(tree)
            self.sides = self._sides(tree)
            self._compiled = _compile(tree)
        except SyntaxError:
            raise FormulaError(
                f"{self.what} is not valid Python. Join terms with '+', and write a column "
                "whose name has spaces or is a keyword as Q('its name')."
            ) from None
        except (RecursionError, MemoryError):
            raise FormulaError(f"{self.what} is too long. Compute it as a column.") from None
        if not self.leaves:
            raise FormulaError(
                f"{self.what} uses no column of the network. Write column names without quotes, "
                "and add other data to nodes or dyads, where ids align it."
            )

    @property
    def what(self) -> str:
        """The start of an error message."""
        code = self.code if len(self.code) < 120 else textwrap.shorten(self.code, 120, placeholder=" ...")
        return f"The {self.equation} term {code!r}"

    def __call__(self, values: Sequence[Any]) -> Any:
        return values[0] if self.is_bare else self.run(self._compiled, values)

    def run(self, compiled: Any, values: Sequence[Any]) -> Any:
        names = self._names | {f"_leaf{position}": value for position, value in enumerate(values)}
        try:
            with np.errstate(all="ignore"):  # the caller checks the result, and can say where it fails
                return eval(compiled, names)
        except Exception as error:
            raise self.failure(error) from error

    def check_width(self, transform: Transform, args: tuple, kwargs: dict[str, Any], rows: int) -> None:
        """Refuse a huge spline before patsy computes it."""
        width = kwargs.get("df", args[1] if len(args) > 1 else None)
        if type(transform.state).__module__.startswith("patsy.") and isinstance(width, int | np.integer):
            _size_limits.check_size(int(width), _size_limits.DESIGN_COLUMNS, self.what, "columns", "Lower df.")
            _size_limits.check_size(int(width) * rows, _size_limits.DENSE_VALUES, self.what, "values", "Lower df.")

    def failure(self, error: Exception) -> FormulaError:
        text = f"{type(error).__name__}: {error}"
        if "outside the outermost knots" in text:
            text = "a value lies outside the spline's range. Widen it with lower_bound= and upper_bound=."
        return FormulaError(f"{self.what} cannot be computed. {text}")

    def _give_state(self, node: Any) -> Any:
        for name, child in ast.iter_fields(node):
            if isinstance(child, ast.AST):
                setattr(node, name, self._give_state(child))
            elif isinstance(child, list):
                child[:] = [self._give_state(item) if isinstance(item, ast.AST) else item for item in child]
        function = self._object(node.func) if isinstance(node, ast.Call) else None
        factory = getattr(function, "__patsy_stateful_transform__", None)
        if factory is not None:
            name = f"_state{len(self.transforms)}"
            by_name = [option for option in node.keywords if option.arg == "x"]
            if by_name and not node.args:
                node.args = [by_name[0].value]
                node.keywords.remove(by_name[0])
            if not node.args:
                raise FormulaError(f"{self.what} gives a transform no column as its first argument.")
            if factory in (Center, Standardize):
                node.args[0] = counted(node.args[0])
            arguments = _compile(ast.Call(ast.Name("_collect", ast.Load()), node.args, node.keywords))
            self.transforms.append(Transform(factory(), arguments, self._sides(node.args[0])))
            self._names[name] = self.transforms[-1].state
            node.func = ast.Attribute(ast.Name(name, ast.Load()), "transform", ast.Load())
        return node

    def _object(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._object(node.value), node.attr, None)
        return self._names.get(node.id) if isinstance(node, ast.Name) else None

    def _sides(self, node: ast.AST) -> str:
        if isinstance(node, ast.Name) and node.id.startswith("_leaf"):
            leaf = self.leaves[int(node.id[5:])]
            return leaf.function if isinstance(leaf, PairCall) and leaf.function in ("sender", "receiver") else "pair"
        parts = [self._sides(child) for child in ast.iter_child_nodes(node)]
        kinds = set(parts) - {"constant"}
        if not kinds or "pair" in kinds or kinds in ({"sender"}, {"receiver"}):
            return "pair" if "pair" in kinds else next(iter(kinds), "constant")
        if isinstance(node, ast.BinOp):
            scaled = isinstance(node.op, ast.Mult | ast.Div) and parts[2] == "constant"
            scaled |= isinstance(node.op, ast.Mult) and parts[0] == "constant"
            linear = scaled or isinstance(node.op, ast.Add | ast.Sub)
        elif isinstance(node, ast.Call):
            owner = self._object(node.func.value) if isinstance(node.func, ast.Attribute) else None
            linear = any(self._object(node.func) is f for f in _LINEAR) or type(owner) in (Center, Standardize)
        else:
            linear = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd)
        return "sum" if linear else "pair"


def _compile(tree: Any) -> Any:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _collect(*args: Any, **kwargs: Any) -> tuple[tuple, dict[str, Any]]:
    return args, kwargs


_HELPERS: dict[str, Any] = {f"_{role}": convert for role, convert in ROLES.items()} | {"_collect": _collect}
