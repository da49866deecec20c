"""Repeat some work on simulated networks, with results that do not depend on the number of threads."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

import numpy as np

from p15models._utils._progress import progress_bar
from p15models._utils._typing import Seed
from p15models.likelihood._simulate import Edges
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._runner import in_order, single_blas_thread
from p15models.pairs._space import PairSpace

T = TypeVar("T")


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
