"""The methods of results that draw networks from the fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._typing import Seed
from p15models._utils._warn import warn
from p15models.exceptions import CollinearityError, DataError, DataWarning, SeparationError
from p15models.inference._draws import repeat
from p15models.inference._gof import FitCheck, Past
from p15models.models._estimator import Estimator, Refit
from p15models.models._simulation import run_forward, with_modelled_edges
from p15models.models.results._bootstrap_results import BootstrapResults
from p15models.models.results._gof_results import GoodnessOfFit
from p15models.models.results._postestimation._base import ResultsPart
from p15models.models.results._record import CUSTOM, FitRecord
from p15models.network import Network, wrap
from p15models.pairs._observed import Observed

T = TypeVar("T")
RecordFor = Callable[[np.random.Generator], FitRecord]


class SimulationMethods(ResultsPart):
    def simulate(self, seed: Seed = None, *, keep_unobserved: bool = False) -> Network:
        """Draw a network from the fitted model, exactly.

        With lags or a transition it runs forward from the observed first waves, and each wave's lags come from its
        own draws. Fixed edges keep their values.

        Parameters
        ----------
        seed : int or Generator, optional
            The same seed gives the same network.
        keep_unobserved : bool
            Whether edges that were unknown stay unknown. Pairs that were dropped for missing values always do,
            unless the model has lagged edges. Then they keep their observed values, to supply those lags.

        Returns
        -------
        Network
            It carries the tables, so it can be refitted at once.
        """
        return self._simulated(self._record, np.random.default_rng(seed), keep_unobserved)

    def bootstrap(self, nrep: int = 100, *, seed: Seed = None, progress: bool | None = None) -> BootstrapResults:
        """A parametric bootstrap: refit networks that are drawn from the fit.

        It assumes the model, whatever ``cov_type`` is. Each wave is drawn given the observed waves before it.

        Parameters
        ----------
        nrep : int
            The number of networks. Those without an estimate are counted, with a warning.
        seed : int or Generator, optional
            The same seed gives the same result, for any number of threads.
        progress : bool, optional
            Whether long work shows a bar.

        Returns
        -------
        BootstrapResults
        """
        if self._record.penalty == CUSTOM:
            raise DataError(
                f"{type(self.model).__name__} has a likelihood of its own, which bootstrap() would not maximise. "
                "Fit it to networks from simulate() instead."
            )
        names = self._estimator.description.names
        refit = partial(refit_or_reason, self._estimator, self._record)
        outcomes = self._on_draws(refit, require_count("nrep", nrep, 2), seed, "Bootstrap", progress)
        failures = report_failures(outcomes)
        fits = {draw: outcome for draw, outcome in enumerate(outcomes) if not isinstance(outcome, str)}
        params = pd.DataFrame([fit.params for fit in fits.values()], list(fits), names)
        return self._bootstrap_results(pd.Series(self._record.params, names), params, failures, list(fits.values()))

    def gof(self, n_sim: int = 100, seed: Seed = None, *, progress: bool | None = None) -> GoodnessOfFit:
        """Compare degrees, shared partners and geodesic distances with those of simulated networks.

        Edges that are unknown in the data are hidden in the simulated networks too. Each wave is compared with draws
        given the observed waves before it, and also on the ties that were formed, kept and dropped.

        Parameters
        ----------
        n_sim : int
            The number of networks.
        seed : int or Generator, optional
            The same seed gives the same result, for any number of threads.
        progress : bool, optional
            Whether long work shows a bar.

        Returns
        -------
        GoodnessOfFit
        """
        return self._gof(n_sim, seed, progress, self._record_to_draw)

    def _record_to_draw(self, rng: np.random.Generator) -> FitRecord:
        """The fit that a bootstrap draws from. A model with random effects gives it fresh ones."""
        return self._record

    def _bootstrap_results(
        self, estimate: pd.Series, params: pd.DataFrame, failures: pd.Series, fits: list[Refit]
    ) -> BootstrapResults:
        return BootstrapResults(estimate, params, failures)

    def _simulated(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Network:
        estimator = self._estimator
        spec = estimator.data.spec
        if not spec.depends_on_edges:
            return wrap(with_modelled_edges(spec, estimator.draw(record, rng, keep_unknown)))
        return wrap(run_forward(spec, lambda design: estimator.draw_edges(record, design, rng), keep_unknown))

    def _gof(self, n_sim: int, seed: Seed, progress: bool | None, record_for: RecordFor) -> GoodnessOfFit:
        observed_pairs = self._estimator.observed_pairs
        spec = self._estimator.data.spec
        rng = np.random.default_rng(seed)
        past = None
        if spec.history.waves is not None:
            past = Past(
                spec.history.observed, spec.history.earlier()[spec.modelled(spec.history)], spec.parsed.transition
            )
        check = FitCheck(observed_pairs.design.space, rng, past)
        count = require_count("n_sim", n_sim)
        simulated = self._on_draws(check.measure, count, rng, "Goodness of fit", progress, record_for)
        labels = None if spec.data.wave_labels is None else spec.data.wave_labels[check.waves].tolist()
        return GoodnessOfFit(check.measure(observed_pairs.observed), simulated, check.notes, labels)

    def _on_draws(
        self,
        work: Callable[[Observed], T],
        count: int,
        seed: Seed,
        label: str,
        show: bool | None,
        record_for: RecordFor | None = None,
    ) -> list[T]:
        estimator = self._estimator
        estimator.observed_pairs  # noqa: B018  (a saved fit is rebuilt here, before the threads start)

        def on_one_draw(rng: np.random.Generator) -> T:
            record = (record_for or self._record_to_draw)(rng)
            return work(estimator.draw(record, rng, keep_unknown=True))

        return repeat(on_one_draw, count, seed, label, estimator.data.runner.n_jobs, show)


def refit_or_reason(estimator: Estimator, record: FitRecord, observed: Observed) -> Refit | str:
    """The fit of a drawn network, or a sentence that says why there is none."""
    try:
        return estimator.refit(record, observed) or "The fit did not converge."
    except (SeparationError, CollinearityError) as error:
        return str(error)


def report_failures(outcomes: Sequence[object]) -> pd.Series:
    """The reasons among some outcomes, by draw. Warns of them, and raises if there is little else."""
    failures = pd.Series({draw: text for draw, text in enumerate(outcomes) if isinstance(text, str)}, dtype=object)
    count = f"{len(failures):,} of {len(outcomes):,} simulated networks had no estimate"
    if len(failures) > len(outcomes) - 2:
        raise SeparationError(f"{count}. The first reason: {failures.iloc[0]}")
    if len(failures):
        warn(
            f"{count}, and are left out, which understates the spread. The first reason: {failures.iloc[0]}",
            DataWarning,
        )
    return failures
