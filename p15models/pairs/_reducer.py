"""The one way to add something up over all pairs, so that all such work gets threads, Dask and a progress bar."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from p15models.pairs._design import Design
from p15models.pairs._runner import Runner
from p15models.pairs._space import Task
from p15models.pairs._tile import Tile

T = TypeVar("T")
# The design is an argument, not part of a closure, so that it travels to a cluster once and not with every pass.
Visit = Callable[[Design, Iterable[Tile]], T]

CACHE_BYTES = 32_000_000  # enough for the tiles of a few hundred nodes, where making them is most of a pass


class TileSource:
    """The tiles of a design, kept between passes if all of them fit in `CACHE_BYTES`."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.width = 2 * design.edge.width + design.recip.width
        values = design.space.n_pairs * (self.width + 1) + design.space.listed_pairs * design.k_node
        self._cache: dict[Task, list[Tile]] | None = {} if 16 * values <= CACHE_BYTES else None

    def __reduce__(self) -> tuple[Any, ...]:
        return TileSource, (self.design,)

    def tiles(self, task: Task) -> Iterable[Tile]:
        """Blocks where groups are large, and lists elsewhere. Each may be overwritten by the next."""
        chunks = self.design.space.chunks(task, self.width)
        if self._cache is None:
            return (Tile.of(self.design, chunk, fleeting=True) for chunk in chunks)
        if task not in self._cache:
            self._cache[task] = [Tile.of(self.design, chunk) for chunk in chunks]
        return self._cache[task]

    def lists(self, task: Task, width: int) -> Iterable[Tile]:
        """Lists only, for work that holds about ``width`` values a pair."""
        return (Tile.of(self.design, chunk) for chunk in self.design.space.lists(task, width))


class TileReducer:
    """Runs ``visit(design, tiles)`` for each task, and combines what it returns in a fixed order."""

    def __init__(self, design: Design, runner: Runner | None = None) -> None:
        self.design = design
        self.runner = runner or Runner()
        self.source = TileSource(design)

    def reduce(
        self,
        visit: Visit[T],
        combine: Callable[[T, T], T] = operator.iadd,
        list_width: int | None = None,
    ) -> T:
        """With ``list_width``, every tile is a list of pairs, as in `TileSource.lists`.

        ``visit`` may run on another thread or machine, so it must make its own totals, and it may get no tiles.
        """
        tasks = self.design.space.tasks
        return self.runner.reduce(_visit_task, self.source, tasks, visit, list_width, combine=combine)


def _visit_task(source: TileSource, task: Task, visit: Visit[T], list_width: int | None) -> T:
    return visit(source.design, source.tiles(task) if list_width is None else source.lists(task, list_width))
