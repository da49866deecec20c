"""One factor's Python code, compiled, with the state that its transforms learned."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy.state import Center, Standardize

from p15models._typing import Floats
from p15models.exceptions import FormulaError
from p15models.formula._names import PairCall, Resolver, Scope

_LINEAR_CALLS = ("I", "_number")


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
        count, gap = self.weight + other.weight, other.mean - self.mean
        between = gap**2 * (self.weight * other.weight / count)
        return Moments(count, self.mean + gap * (other.weight / count), self.squares + other.squares + between)


class Transform:
    """A stateful transform at one place in an expression."""

    def __init__(self, state: Any, arguments: Any) -> None:
        self.state = state
        self.arguments = arguments  # code that yields the call's (args, kwargs)

    @property
    def needs_only_moments(self) -> bool:
        return type(self.state) in (Center, Standardize)

    def learn_moments(self, moments: Moments) -> None:
        """Teach center() or standardize(), which would otherwise need every value, one by one."""
        self.state.memorize_chunk(moments.mean[None])
        if isinstance(self.state, Standardize):
            self.state.current_n, self.state.current_M2 = moments.weight, moments.squares
        self.state.memorize_finish()


class Expression:
    """Code over ``leaves``, the columns or pair functions that it reads."""

    def __init__(self, code: str, scope: Scope, equation: str, on_pairs: bool, labels: bool = False) -> None:
        self.code, self.equation = code, equation
        try:
            tree = ast.parse(code, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise FormulaError(
                f"The {equation} term {code!r} is not valid Python. Join terms with '+', and write a column "
                "whose name has spaces or is a keyword as Q('its name')."
            ) from None
        resolver = Resolver(scope, equation, on_pairs, tree, labels)
        try:
            tree = resolver.visit(tree)
        except RecursionError:
            raise FormulaError(f"A term of the {equation} equation is too long. Compute it as a column.") from None
        self.leaves = resolver.leaves
        if not self.leaves:
            raise FormulaError(
                f"The {equation} term {code!r} uses no column of the network. Write column names without quotes, "
                "and add other data to nodes or dyads, where ids align it."
            )
        self.is_bare = isinstance(tree, ast.Name)
        self.transforms: list[Transform] = []  # inner ones first, which is the order to learn them in
        self._names = resolver.objects | {"_number": _number, "_logical": _logical, "_collect": _collect}
        tree = self._give_state(tree)
        self.sides = self._sides(tree)
        self._compiled = _compile(tree)

    def __call__(self, values: Sequence[Any]) -> Any:
        return values[0] if self.is_bare else self.run(self._compiled, values)

    def run(self, compiled: Any, values: Sequence[Any]) -> Any:
        names = self._names | {f"_leaf{position}": value for position, value in enumerate(values)}
        try:
            with np.errstate(all="ignore"):  # the caller checks the result, and can say where it fails
                return eval(compiled, names)
        except Exception as error:
            raise self.failure(error) from error

    def failure(self, error: Exception) -> FormulaError:
        text = f"{type(error).__name__}: {error}"
        if "outside the outermost knots" in text:
            text = "a value lies outside the spline's range. Widen it with lower_bound= and upper_bound=."
        return FormulaError(f"The {self.equation} term {self.code!r} cannot be computed. {text}")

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
            arguments = _compile(ast.Call(ast.Name("_collect", ast.Load()), node.args, node.keywords))
            self.transforms.append(Transform(factory(), arguments))
            self._names[name] = self.transforms[-1].state
            node.func = ast.Attribute(ast.Name(name, ast.Load()), "transform", ast.Load())
        return node

    def _object(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._object(node.value), node.attr, None)
        return self._names.get(node.id) if isinstance(node, ast.Name) else None

    def _sides(self, node: ast.AST) -> str:
        """'constant', 'sender' or 'receiver' by what a part depends on, 'sum' for a sum of those, or 'pair'."""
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
            linear = getattr(node.func, "id", "") in _LINEAR_CALLS or type(owner) in (Center, Standardize)
        else:
            linear = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd)
        # NumPy adds true/false values as "or", which is no sum.
        adds_conditions = sum(isinstance(child, ast.Compare) for child in ast.walk(node)) > 1
        return "sum" if linear and not adds_conditions else "pair"


def _compile(tree: Any) -> Any:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _collect(*args: Any, **kwargs: Any) -> tuple[tuple, dict[str, Any]]:
    return args, kwargs


def _number(column: Any) -> Any:
    """A float copy of a numeric column, which the user's function is free to change."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(float) if column.dtype.categories.dtype.kind in "biuf" else column.copy()
    return column.astype(float)


def _logical(column: Any) -> Any:
    if not np.isin(np.asarray(column), (0, 1)).all() and not pd.isna(column).any():
        raise ValueError("&, | and ~ need true/false values. Put each comparison in brackets.")
    return column.astype(bool)
