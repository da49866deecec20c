"""Formula text to equations of terms."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from patsy import ModelDesc, PatsyError
from patsy.parse_formula import parse_formula

from p15models._utils import _size_limits
from p15models.exceptions import DataError, FormulaError

EQUATIONS = ("out", "in", "edge", "recip")
TRANSITIONS = ("formation", "persistence")
NO_RANDOM_TERMS = (
    "A formula has no terms such as (1 | group) or x | group. P2Model adds random sender and receiver effects, and "
    "with group_effects=('mu',) random effects of groups. For fixed effects use C(group), or P1Model for those of "
    "nodes. For standard errors that allow for them, fit with cov_type='dyadic' or 'cluster'."
)

_EXAMPLE = "A formula looks like 'out ~ age; in ~ tenure; recip ~ same(office)'."
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|.""", re.DOTALL)
_RANDOM_TERM = re.compile(r"(^|[(+])\s*[01]\s*\||\|\|")  # the "1 |" or "||" of a mixed model
_OPERATORS = tuple("+-*/:~")
_SYNONYMS = {"sender": "out", "receiver": "in", "mutual": "recip", "rho": "recip", "edges": "edge"}


class Equation(NamedTuple):
    """A right side. Each term is the code of its factors."""

    terms: tuple[tuple[str, ...], ...] = ()
    intercept: bool = True

    @property
    def factors(self) -> list[str]:
        """The code of each factor, once."""
        return list(dict.fromkeys(code for term in self.terms for code in term))


@dataclass(frozen=True)
class ParsedFormula:
    """What the user asked for. ``labels`` renames factors, and ``namespace`` holds the caller's objects.

    ``drops_whole_nodes`` is for fits that the first release saved: it dropped a node for any missing value, even one
    that only the edges it sends, or only those it receives, need.
    """

    equations: dict[str, Equation]
    namespace: Mapping[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    missing: str = "raise"
    subset: str | None = None
    transition: str | None = None
    drops_whole_nodes: bool = False

    def __post_init__(self) -> None:
        if self.missing not in ("raise", "drop"):
            raise DataError(f"missing must be 'raise' or 'drop', not {self.missing!r}.")
        if self.transition is not None and self.transition not in TRANSITIONS:
            raise DataError(f"transition must be 'formation' or 'persistence', not {self.transition!r}.")
        if self.subset is not None:
            object.__setattr__(self, "subset", _one_expression(self.subset))

    @property
    def has_reciprocity(self) -> bool:
        """Whether the two edges of a pair depend on each other."""
        recip = self.equations["recip"]
        return recip.intercept or bool(recip.terms)


def _one_expression(subset: object) -> str:
    example = "as in subset='sender(age) <= receiver(age)'"
    if not isinstance(subset, str):
        raise FormulaError(
            f"subset must be a pair expression in a string, {example}, not {type(subset).__name__}. "
            "For a list or a matrix of the edges to hold at their value, use fixed=."
        )
    _check_length(subset)
    parts = list(_split(f"({subset})"))
    if len(parts) != 1 or not subset.strip():
        raise FormulaError(f"subset must be one pair expression, {example}, but it is {subset!r}.")
    return parts[0][1:-1].strip()


def _check_length(formula: str) -> None:
    _size_limits.check_size(
        len(formula), _size_limits.FORMULA_LENGTH, "The formula", "characters", "Compute long terms as columns."
    )


def parse(formula: str) -> dict[str, Equation]:
    """All four equations. Those that the formula leaves out have no terms."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be a string, not {type(formula).__name__}. {_EXAMPLE}")
    _check_length(formula)
    found: dict[str, Equation] = {}
    for text in _split(formula):
        name, tilde, right = (part.strip() for part in text.partition("~"))
        if not tilde or not name:
            raise FormulaError(f"{text!r} does not say which equation it belongs to. {_EXAMPLE}")
        if name not in EQUATIONS:
            raise _unknown_equation(name)
        if name in found:
            raise FormulaError(f"The formula has two {name} equations. Join their terms with '+'.")
        if not right:
            raise FormulaError(f"The {name} equation has nothing after '~'. Add a term, or leave it out.")
        found[name] = _right_side(name, right)
    return {name: found.get(name, Equation()) for name in EQUATIONS}


def _unknown_equation(name: str) -> FormulaError:
    lower = name.lower()
    close = [_SYNONYMS[lower]] if lower in _SYNONYMS else difflib.get_close_matches(lower, EQUATIONS, 1)
    hint = f"Did you mean {close[0]!r}?" if close else "The network itself is the outcome."
    return FormulaError(f"{name!r} is not one of the equations out, in, edge and recip. {hint} {_EXAMPLE}")


def _split(formula: str) -> Iterator[str]:
    """Cut at ';' and at line ends, except inside quotes and brackets or beside an operator."""
    depth = 0
    current = ""
    for match in _TOKEN.finditer(formula):
        token = match.group()
        position = match.end()
        if token in ("'", '"'):
            rest = formula[position - 1 : position + 40]
            raise FormulaError(f"The formula has a quotation mark that is never closed, at {rest!r}.")
        if token in "([{":
            depth += 1
        elif token in ")]}":
            depth -= 1
        _size_limits.check_size(
            depth, _size_limits.FORMULA_NESTING, "The formula", "nested brackets", "Compute the term as a column."
        )
        if depth < 0:
            break
        if token == "#":
            raise FormulaError("The formula contains '#'. Remove the comment, or write the column as Q('a#b').")
        ends = token == ";" or (token == "\n" and not _continues(current, formula[position:]))
        if ends and not depth:
            if current.strip():
                yield current.strip()
            current = ""
        else:
            current += " " if token.isspace() else token
    if depth:
        raise FormulaError(f"The brackets in the formula do not match: {formula!r}.")
    if current.strip():
        yield current.strip()


def _continues(before: str, after: str) -> bool:
    return before.rstrip().endswith(_OPERATORS) or after.lstrip().startswith(_OPERATORS)


def _right_side(name: str, text: str) -> Equation:
    _refuse_random_terms(name, text)
    try:
        tree = parse_formula(text)
        if len(tree.args) > 1 or text.startswith("~"):
            raise FormulaError(
                f"The {name} equation has a second '~'. Put ';' or a new line between equations, "
                "and negate a true/false column as I(~flag)."
            )
        _check_operators(tree.args[0], name)
        terms = ModelDesc.from_formula(tree).rhs_termlist
    except PatsyError as error:
        raise FormulaError(f"The {name} equation cannot be read: {error}") from None
    except RecursionError:
        raise FormulaError(f"The {name} equation chains too many operators. Compute terms as columns.") from None
    codes = tuple(tuple(factor.code for factor in term.factors) for term in terms)
    equation = Equation(tuple(code for code in codes if code), () in codes)
    if equation.terms and not equation.intercept and name != "recip":
        raise FormulaError(
            f"The {name} equation removes the intercept, but mu is shared by out, in and edge, and always stays. "
            "Leave out the 0 or the -1. Only recip has an intercept of its own."
        )
    return equation


def _refuse_random_terms(name: str, text: str) -> None:
    unquoted = "".join(token for token in _TOKEN.findall(text) if len(token) == 1)
    if _RANDOM_TERM.search(unquoted):
        raise FormulaError(f"The {name} equation has a '|' in {text!r}. {NO_RANDOM_TERMS}")


def _check_operators(node: Any, name: str) -> tuple[int, set[str]]:
    """A bound on the terms that patsy would make, checked before it makes millions, and their factors.

    This also refuses arithmetic that patsy would read as an operation on terms that does nothing.
    """
    if node.type == "PYTHON_EXPR":
        return 1, {"".join(node.token.extra.split())}
    if not node.args:
        return 0, set()
    parts = [_check_operators(argument, name) for argument in node.args]
    left, first = parts[0]
    right, second = parts[-1]
    if node.type == "-":
        idle = bool(second) and (len(parts) == 1 or not second & first)
    else:
        idle = node.type == "**" and left == 1
    if idle:
        code = node.origin.relevant_code()
        raise FormulaError(
            f"In {code!r} of the {name} equation, {node.type!r} works on terms, not on values, and has no effect. "
            "For arithmetic, use I(), as in I(age**2) or I(age - tenure)."
        )
    count = _most_terms(node, left, right)
    _size_limits.check_size(
        count, _size_limits.EQUATION_TERMS, f"The {name} equation", "terms or more", "Use fewer interactions."
    )
    return count, first | second


def _most_terms(node: Any, left: int, right: int) -> int:
    """How many terms an operator can make of so many on each side."""
    if len(node.args) == 1 or node.type == "-":
        return left
    if node.type == "**":
        power = float(node.args[1].token.extra) if node.args[1].type == "NUMBER" else 1.0
        return sum(math.comb(left, size) for size in range(1, left + 1) if size <= power)
    if node.type == ":":
        return left * right
    if node.type == "*":
        return left + right + left * right
    return left + right
