"""All that some code reads, through every pair function, found before any value is looked at."""

from __future__ import annotations

from collections.abc import Iterator

from p15models.formula.expressions._expression import Expression
from p15models.formula.expressions._leaves import Leaf, PairCall, Partners, Place
from p15models.formula.expressions._scope import Scope


def leaves_within(code: str, scope: Scope, place: Place) -> Iterator[Leaf]:
    """The leaves of ``code``, each followed by those of its arguments."""
    for leaf in Expression(code, scope, place).leaves:
        yield leaf
        if isinstance(leaf, PairCall):
            for argument in leaf.arguments:
                yield from leaves_within(argument, scope, argument_place(leaf, place.equation))
        elif isinstance(leaf, Partners):
            yield from leaves_within(leaf.argument, scope, argument_place(leaf, place.equation))


def lags_of(leaves: list[Leaf]) -> set[int]:
    """How many waves back these leaves look. A function looks only where its arguments do."""
    return {leaf.lag for leaf in leaves if not isinstance(leaf, PairCall | Partners)}


def argument_place(leaf: PairCall | Partners, equation: str) -> Place:
    if isinstance(leaf, Partners):
        return Place(equation, on_pairs=True, lag=leaf.lag)
    return Place(equation, on_pairs=False, labels=leaf.labels, lag=leaf.lag)
