"""Repeat some work on simulated networks, with results that do not depend on the number of threads."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

import numpy as np

from p15models._progress import progress_bar
from p15models._typing import Seed
from p15models.exceptions import DataError
from p15models.likelihood._observed import UNKNOWN, Observed
from p15models.likelihood._pairs import PairSpace
from p15models.likelihood._runner import in_order, single_blas_thread
from p15models.likelihood._sampler import Edges

T = TypeVar("T")


def require_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def repeat(
    work: Callable[[np.random.Generator], T], count: int, seed: Seed, label: str, threads: int, show: bool | None
) -> list[T]:
    """Each repetition gets a generator of its own."""
    children = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=2).tolist()).spawn(count)
    results = []
    with (
        progress_bar(label, count, " draws", show) as bar,
        single_blas_thread(),
        closing(in_order(lambda child: work(np.random.default_rng(child)), children, threads)) as stream,
    ):
        for result in stream:
            results.append(result)
            bar.advance()
    return results


def as_observed(edges: Edges, space: PairSpace, like: Observed | None = None) -> Observed:
    """A drawn network in which excluded pairs are unknown, and so are the unknown edges of ``like``."""
    i, j = np.divmod(space.excluded, space.n)
    source, target = (i[:0], j[:0]) if like is None else like.ordered(UNKNOWN)
    return Observed.from_edges(space.n, *edges, (np.concatenate([i, j, source]), np.concatenate([j, i, target])))
