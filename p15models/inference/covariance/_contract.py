"""What a covariance type is, and what it returns.

Most work is *whitened*: done in the coordinates in which the information is the identity. There the middle of the
sandwich, the *meat*, is the covariance itself, and nothing depends on the units of the columns.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from p15models._utils._typing import Floats
from p15models.inference.covariance._degrees_of_freedom import DegreesOfFreedom
from p15models.inference.notes import Note


class Covariance(NamedTuple):
    """``factor`` times its transpose is the covariance of the inner parameters.

    A type that rests on nodes or groups has their number less one as ``df``, and in ``dof`` the degrees of freedom
    of each contrast.
    """

    factor: Floats
    description: str
    df: int | None = None
    use_t: bool = False
    notes: tuple[Note, ...] = ()
    dof: DegreesOfFreedom | None = None


class CovarianceType(NamedTuple):
    """``compute(optimum, **cov_kwds)``, and the values that each keyword may take."""

    compute: Callable[..., Covariance]
    keywords: Mapping[str, tuple[object, ...]] = {}
