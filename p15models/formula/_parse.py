"""Formula text to equations of terms."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from patsy import ModelDesc, PatsyError
from patsy.parse_formula import parse_formula

from p15models import _limits
from p15models.exceptions import FormulaError

EQUATIONS = ("out", "in", "edge", "recip")

_EXAMPLE = "A formula looks like 'out ~ age; in ~ tenure; recip ~ same(office)'."
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^'"]""", re.DOTALL)
_OPERATORS = tuple("+-*/:~")
_SYNONYMS = {"sender": "out", "receiver": "in", "mutual": "recip", "rho": "recip", "edges": "edge"}


class Equation(NamedTuple):
    """A right side. Each term is the code of its factors."""

    terms: tuple[tuple[str, ...], ...] = ()
    intercept: bool = True


def parse(formula: str) -> dict[str, Equation]:
    """All four equations. Those that the formula leaves out have no terms."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be a string, not {type(formula).__name__}. {_EXAMPLE}")
    _limits.check_size(
        len(formula), _limits.FORMULA_LENGTH, "The formula", "characters", "Compute long terms as columns."
    )
    found: dict[str, Equation] = {}
    for text in _split(formula):
        name, tilde, right = (part.strip() for part in text.partition("~"))
        if not tilde or not name:
            raise FormulaError(f"{text!r} does not say which equation it belongs to. {_EXAMPLE}")
        if name not in EQUATIONS:
            close = _SYNONYMS.get(name.lower()) or next(iter(difflib.get_close_matches(name.lower(), EQUATIONS)), "")
            hint = f"Did you mean {close!r}?" if close else "The network itself is the outcome."
            raise FormulaError(f"{name!r} is not one of the equations out, in, edge and recip. {hint} {_EXAMPLE}")
        if name in found:
            raise FormulaError(f"The formula has two {name} equations. Join their terms with '+'.")
        if not right:
            raise FormulaError(f"The {name} equation has nothing after '~'. Add a term, or leave it out.")
        found[name] = _right_side(name, right)
    return {name: found.get(name, Equation()) for name in EQUATIONS}


def _split(formula: str) -> Iterator[str]:
    """Cut at ';' and at line ends, except inside quotes and brackets or beside an operator."""
    tokens = _TOKEN.findall(formula)
    if sum(map(len, tokens)) != len(formula):
        raise FormulaError(f"The formula has a quotation mark that is never closed: {formula!r}.")
    depth, position, current = 0, 0, ""
    for token in tokens:
        position += len(token)
        depth += (token in "([{") - (token in ")]}")
        _limits.check_size(
            depth, _limits.FORMULA_NESTING, "The formula", "nested brackets", "Compute the term as a column."
        )
        if depth < 0:
            break
        if token == "#":
            raise FormulaError("The formula contains '#'. Remove the comment, or write the column as Q('a#b').")
        ends = token == ";" or (
            token == "\n"
            and not current.rstrip().endswith(_OPERATORS)
            and not formula[position:].lstrip().startswith(_OPERATORS)
        )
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


def _right_side(name: str, text: str) -> Equation:
    try:
        tree = parse_formula(text)
        if len(tree.args) > 1:
            raise FormulaError(f"The {name} equation has a second '~'. Put ';' or a new line between equations.")
        _count_terms(tree.args[0], name)
        terms = ModelDesc.from_formula(tree).rhs_termlist
    except PatsyError as error:
        raise FormulaError(f"The {name} equation cannot be read: {error}") from None
    except RecursionError:
        raise FormulaError(f"The {name} equation chains too many operators. Compute terms as columns.") from None
    codes = tuple(tuple(factor.code for factor in term.factors) for term in terms)
    return Equation(tuple(code for code in codes if code), () in codes)


def _count_terms(node: Any, name: str) -> int:
    """A bound on the terms that patsy would make, checked before it makes millions of them."""
    if not node.args:
        return int(node.type == "PYTHON_EXPR")
    counts = [_count_terms(argument, name) for argument in node.args]
    left, right = counts[0], counts[-1]
    if len(counts) == 1 or node.type == "-":
        count = left
    elif node.type == "**":
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        degree = min(int(power) if power.isdigit() else 1, left)
        count = sum(math.comb(left, size) for size in range(1, degree + 1))
    else:
        count = {":": left * right, "*": left + right + left * right}.get(node.type, left + right)
    _limits.check_size(
        count, _limits.EQUATION_TERMS, f"The {name} equation", "terms or more", "Use fewer interactions."
    )
    return count
