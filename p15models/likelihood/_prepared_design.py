"""A design made ready for sums: conditioned, with its structure found and its engines at hand."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from p15models._utils._typing import Floats, Ints
from p15models._utils._warn import warn
from p15models.exceptions import DataError, FormulaError, SlowFitWarning
from p15models.likelihood._constraints import Constraints
from p15models.likelihood._rescaling import Conditioning
from p15models.likelihood._simulate import VISIT_ALL, Edges, draw_all_pairs, draw_by_thinning
from p15models.likelihood.engines._census import CensusEngine
from p15models.likelihood.engines._protocol import Engine
from p15models.likelihood.engines._tiles import TileEngine, pass_seconds
from p15models.likelihood.engines.series._engine import SeriesEngine
from p15models.pairs._counts import partner_counts
from p15models.pairs._design import Design
from p15models.pairs._runner import Runner, single_blas_thread
from p15models.pairs._structure import Structure, Unstructured

ENGINES = ("auto", "tiles", "series")
SLOW_SECONDS = 120.0
_SERIES_OVERHEAD = 0.003  # seconds per pass that the series needs however small the network is
_LEVERAGE_PASSES = 2.0  # what the leverages of all pairs cost, in passes without the compiled kernel


class PreparedDesign:
    """All that does not depend on the edges, so that many networks can share it.

    ``stated`` is (R, q) of the user's constraints R params = q. ``constraints`` holds those and the offsets.
    """

    def __init__(
        self,
        raw: Design,
        engine: str = "auto",
        runner: Runner | None = None,
        stated: tuple[Floats, Floats] | None = None,
    ) -> None:
        if engine not in ENGINES:
            raise DataError(f"engine must be 'auto', 'tiles' or 'series', not {engine!r}.")
        self.raw = raw
        self.conditioning = Conditioning.learn(raw)
        self.design = self.conditioning.apply(raw)
        self.stated = stated
        self.constraints = Constraints.of(raw.layout, self.conditioning, stated)
        self.runner = runner or Runner()
        if raw.fixed is not None and runner is not None:
            partner_counts(raw, runner)  # kept for all who ask later, and have no runner
        self.tiles = TileEngine(self.design, self.runner)
        self.wanted = engine
        self._bounds: Floats | None = None
        self.has_warned = False
        if engine == "series" and isinstance(self._structure, Unstructured):
            raise FormulaError(
                f"engine='series' cannot fit this design: {self._structure}. Use engine='auto' or 'tiles', "
                "which visit every pair, or coarsen the term, for example to whole years or to same(region)."
            )

    @cached_property
    def _structure(self) -> Structure | Unstructured:
        try:
            return Structure(self.design)
        except Unstructured as obstacle:
            return obstacle

    @property
    def sparse_structure(self) -> Structure | None:
        """The structure, if there is one and there are enough pairs for it to save work."""
        if self.design.space.n_pairs < VISIT_ALL * self.design.n:
            return None
        return self._structure if isinstance(self._structure, Structure) else None

    @cached_property
    def _census(self) -> CensusEngine:
        return CensusEngine(self.design)

    @cached_property
    def series(self) -> SeriesEngine | None:
        """The series engine, if the design has the structure for it."""
        return SeriesEngine(self._structure, self.tiles) if isinstance(self._structure, Structure) else None

    def engine(self, theta: Floats, penalised: bool = False) -> Engine:
        """The engine that was asked for, or else the cheapest near ``theta``, with or without Jeffreys' penalty."""
        if self.wanted == "tiles":
            return self.tiles
        if self.wanted == "series":
            return self.series or self.tiles
        if self.design.k == len(self.design.intercepts):
            return self._census
        if self.tiles.seconds() < _SERIES_OVERHEAD or self.series is None:
            return self.tiles
        candidates: list[Engine] = [self.tiles, self.series]
        return min(candidates, key=lambda engine: self._step_seconds(engine, theta, penalised))

    def column_bounds(self, engine: Engine) -> Floats:
        """A bound on the absolute values in each parameter's column."""
        if self._bounds is None:
            nodes = self.design.nodes
            self._bounds = np.concatenate([np.maximum(nodes.max(axis=0), -nodes.min(axis=0)), engine.column_bounds()])
        return self._bounds

    def draw(
        self,
        theta: Floats,
        rng: np.random.Generator,
        effects: Floats | None = None,
        limits: tuple[Ints, Ints] | None = None,
    ) -> Edges:
        """A network from the model, with node effects as in `Design.point`.

        The engine has no say in it, so a seed always gives the same one.
        """
        structure = self.sparse_structure
        with single_blas_thread():
            if structure is not None:
                return draw_by_thinning(structure, theta, rng, effects, limits)
            return draw_all_pairs(self.design, self.design.point(theta, effects, limits), rng)

    def _step_seconds(self, engine: Engine, theta: Floats, penalised: bool) -> float:
        """Roughly how long one step of a fit takes."""
        if engine.reducer is not None:
            leverages = _LEVERAGE_PASSES * pass_seconds(self.design) if penalised else 0.0
            return (engine.seconds(theta) + leverages) / self.runner.workers
        differences = 2 * self.constraints.k_free if penalised else 0
        return (1 + differences) * (engine.seconds(theta) + _SERIES_OVERHEAD)

    def warn_if_slow(self, engine: Engine, theta: Floats, passes: float, penalised: bool = False) -> None:
        """Warn once if so many ``passes``, each with the gradient of Jeffreys' penalty if any, will take minutes."""
        seconds = passes * self._step_seconds(engine, theta, penalised)
        if seconds < SLOW_SECONDS or self.has_warned:
            return
        self.has_warned = True
        if isinstance(self._structure, Unstructured):
            cause = f"{self._structure}, which forces O(n^2) work. Coarsen or drop it, or use"
        elif self.wanted == "tiles":
            cause = "engine='tiles' visits all of them, in O(n^2) time. Use engine='auto', or"
        elif penalised:
            cause = "Firth's penalty costs a visit to every pair, or two passes for each parameter. Drop it, or use"
        else:
            cause = "too many of them are likely to link for the series to skip them. Use"
        warn_slow("This fit", seconds, self.design.space.n_pairs, f"{cause} n_jobs= or client=.")


def warn_slow(what: str, seconds: float, pairs: int, cause: str) -> bool:
    """Warn of work that is expected to take minutes, and say whether it is."""
    if seconds < SLOW_SECONDS:
        return False
    amount = f"{seconds / 60:.0f} minutes" if seconds < 2 * 3600 else f"{seconds / 3600:,.0f} hours"
    warn(f"{what} will take about {amount} for {pairs:,} pairs: {cause}", SlowFitWarning)
    return True
