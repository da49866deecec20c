"""The parameters of a model: what each is called, where it stands, and what it does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from p15models._utils._typing import Floats, Ints

# "offset" is a column whose coefficient is 1. "absorbed" is one that node effects stand in for, as p1's do for mu.
# "variance" belongs to the distribution of random effects, and has no column.
Role = Literal["intercept", "slope", "offset", "absorbed", "variance"]


class Parameter(NamedTuple):
    """``equation`` is "mu", "out", "in", "edge", "recip" or "random". ``term`` is empty unless a formula wrote it."""

    name: str
    equation: str
    term: str = ""
    role: Role = "slope"


MU = Parameter("mu", "mu", role="intercept")
RHO = Parameter("rho", "recip", role="intercept")


@dataclass(frozen=True)
class ParameterLayout:
    """Parameters in the order mu, out, in, edge, rho, recip, random.

    All but the variances are *columns* of the design. All but offsets and absorbed ones are *reported* in ``params``.
    The slices are positions among the columns, and are empty where an equation is.
    """

    parameters: tuple[Parameter, ...]

    @classmethod
    def unnamed(cls, k_out: int, k_in: int, k_edge: int, k_recip: int, has_rho: bool) -> ParameterLayout:
        """A layout for so many slopes in each equation, named by their positions."""

        def slopes(equation: str, count: int) -> list[Parameter]:
            return [Parameter(f"{equation}.{at + 1}", equation, str(at + 1)) for at in range(count)]

        in_eta = [MU, *slopes("out", k_out), *slopes("in", k_in), *slopes("edge", k_edge)]
        intercept = [RHO] if has_rho else []
        return cls((*in_eta, *intercept, *slopes("recip", k_recip)))

    def __len__(self) -> int:
        return len(self.parameters)

    @cached_property
    def k(self) -> int:
        """The number of columns."""
        return len(self) - len(self.positions(role="variance"))

    @cached_property
    def sender(self) -> slice:
        """mu and the out equation."""
        return slice(0, 1 + len(self.positions("out")))

    @cached_property
    def receiver(self) -> slice:
        return _following(self.sender, len(self.positions("in")))

    @cached_property
    def edge(self) -> slice:
        return _following(self.receiver, len(self.positions("edge")))

    @cached_property
    def rho(self) -> slice:
        return _following(self.edge, len(self.positions("recip", "intercept")))

    @cached_property
    def recip(self) -> slice:
        """The recip equation without rho."""
        return slice(self.rho.stop, self.k)

    @cached_property
    def node(self) -> slice:
        """The columns that belong to nodes: mu, out and in."""
        return slice(0, self.receiver.stop)

    @cached_property
    def pair(self) -> slice:
        """The columns that belong to pairs: edge, rho and recip."""
        return slice(self.receiver.stop, self.k)

    def among_pairs(self, columns: slice) -> slice:
        """Where `edge`, `rho` or `recip` stands in an array that has the `pair` columns only."""
        return slice(columns.start - self.pair.start, columns.stop - self.pair.start)

    @property
    def has_rho(self) -> bool:
        return self.rho.stop > self.rho.start

    def positions(self, equation: str | None = None, role: Role | None = None) -> list[int]:
        """Where the parameters of an equation, of a role, or of both stand."""
        return [
            at
            for at, parameter in enumerate(self.parameters)
            if equation in (None, parameter.equation) and role in (None, parameter.role)
        ]

    @cached_property
    def reported(self) -> Ints:
        """The positions of the parameters that are in ``params``."""
        shown = [at for at, parameter in enumerate(self.parameters) if parameter.role not in ("offset", "absorbed")]
        return np.array(shown, np.intp)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def of_params(self) -> ParameterLayout:
        """The reported parameters alone, so that its `names`, `positions` and `terms` refer to ``params``."""
        return ParameterLayout(tuple(self.parameters[at] for at in self.reported))

    def terms(self) -> dict[str, list[int]]:
        """The positions of each term, under names such as ``out.C(office)``. An intercept is a term of its own."""
        found: dict[str, list[int]] = {}
        for at, parameter in enumerate(self.parameters):
            name = f"{parameter.equation}.{parameter.term}" if parameter.term else parameter.name
            found.setdefault(name, []).append(at)
        return found

    def coefficients(self, params: Floats) -> Floats:
        """The coefficient of every column, from ``params``."""
        values = np.zeros(len(self))
        values[self.positions(role="offset")] = 1.0
        values[self.reported] = params
        return values[: self.k]

    def absorbing_mu(self) -> ParameterLayout:
        """The same columns in a model whose node effects take the place of mu."""
        _, *others = self.parameters
        return ParameterLayout((MU._replace(role="absorbed"), *others))

    def with_variances(self, names: Sequence[str]) -> ParameterLayout:
        added = (Parameter(name, "random", role="variance") for name in names)
        return ParameterLayout((*self.parameters, *added))


def _following(previous: slice, length: int) -> slice:
    return slice(previous.stop, previous.stop + length)
