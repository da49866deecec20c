"""The methods of results that go back to the network: prediction, effects and simulation."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._progress import passes
from p15models._utils._typing import Seed
from p15models._utils._warn import warn
from p15models.exceptions import CollinearityError, DataError, DataWarning, SeparationError
from p15models.inference import _gof, _prediction
from p15models.inference._draws import repeat
from p15models.inference._marginal_effects import OUTCOMES, Change, marginal_effects
from p15models.likelihood._prepared_design import warn_slow
from p15models.models._estimator import Estimator
from p15models.models.results._bootstrap_results import BootstrapResults
from p15models.models.results._gof_results import GoodnessOfFit
from p15models.models.results._margin_results import MarginalEffects
from p15models.models.results._prediction_results import (
    PairQuery,
    PredictionResults,
    listed_pairs,
    pair_index,
    require_which,
)
from p15models.models.results._record import FitRecord
from p15models.network import Network, wrap
from p15models.pairs._observed import Observed
from p15models.pairs._runner import single_blas_thread
from p15models.pairs._space import Chunk, in_lists


class PostEstimation:
    """Mixed into the results class."""

    _estimator: Estimator
    _record: FitRecord
    _reference: Any

    def predict(
        self, pairs: Any = None, nodes: Any = None, dyads: Any = None, which: str = "edge"
    ) -> pd.Series | pd.DataFrame:
        """Predicted probabilities, indexed by (source, target).

        Parameters
        ----------
        pairs : DataFrame, MultiIndex or list of pairs, optional
            Ordered pairs of ids. By default every ordered pair, among the old nodes and any new ones.
        nodes : DataFrame, optional
            New nodes, or other values for fitted ones. Transforms keep what they learned in the fit.
        dyads : DataFrame, optional
            Pair covariates for the new pairs, or other values for old ones.
        which : {"edge", "mutual", "conditional", "states"}
            The chance of source -> target; of both edges; of source -> target given the observed reverse edge
            (or not given it, where it is unknown); or of each state, as the columns ``null``, ``forward``,
            ``backward`` and ``mutual``.

        Returns
        -------
        Series or DataFrame

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import P15Model, datasets
        >>> res = P15Model.from_formula("out ~ center(age)", datasets.make_firm()).fit()
        >>> hire = pd.DataFrame({"age": [30]}, index=["new"])
        >>> res.predict([("new", "e001"), ("e001", "new")], nodes=hire).between(0, 1).tolist()
        [True, True]
        """
        return self._query(pairs, nodes, dyads).predict(which)

    def get_prediction(
        self, pairs: Any = None, nodes: Any = None, dyads: Any = None, which: str = "edge"
    ) -> PredictionResults:
        """`predict` with standard errors and intervals, for every ``which`` but ``"states"``.

        Returns
        -------
        PredictionResults
        """
        return self._query(pairs, nodes, dyads).with_intervals(which, self._reference)

    def top_edges(self, k: int = 10, which: str = "edge", *, progress: bool | None = None) -> pd.Series:
        """The `k` likeliest edges among those known to be absent, likeliest first.

        It visits every pair, in O(n + k) memory. ``which`` is ``"edge"`` or ``"conditional"``, as in `predict`.
        """
        require_which(which, ("edge", "conditional"))
        fit = self._estimator.predictor(self._record)
        pairs = fit.design.space.n_pairs
        warn_slow("top_edges", pairs * 8e-8, pairs, "it visits them all. predict(pairs=) scores a shortlist.")
        with passes("Ranking edges", progress), single_blas_thread():
            i, j, chance = _prediction.top_edges(fit, require_count("k", k), which)
        return pd.Series(chance, pair_index(self._estimator.data.spec.data.ids, i, j), name=which)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        *,
        dummy: bool = True,
        pairs: Any = None,
        progress: bool | None = None,
    ) -> MarginalEffects:
        """Average effects of each column on the chance of an edge i -> j, and of i and j being mutual.

        One column of the design changes at a time, and every other column is held fixed, even one that is made
        from the same variable. An ``out`` column changes for i and an ``in`` column for j. An ``edge`` column
        changes for i -> j, and for j -> i as well if it is symmetric.

        Parameters
        ----------
        at, method : str
            Of statsmodels' choices, only the defaults: the average of dy/dx.
        dummy : bool
            Whether 0/1 columns go from 0 to 1, instead of getting a derivative. A level of a factor is compared
            with the reference level.
        pairs : int, DataFrame, MultiIndex or list of pairs, optional
            The ordered pairs to average over, or how many to sample, with a fixed seed. By default all of them,
            which takes O(n^2) time. The standard errors take the pairs as given.
        progress : bool, optional
            Whether long work shows a bar.

        Returns
        -------
        MarginalEffects
        """
        if (at, method) != ("overall", "dydx"):
            raise DataError(
                "get_margeff has only at='overall' and method='dydx'. For effects at chosen values, pass pairs=, or "
                "compare the results of predict(nodes=...)."
            )
        spec, fit = self._estimator.data.spec, self._estimator.predictor(self._record)
        changes = [
            Change(column, spec.rivals(term, column) if dummy and spec.binary[column] else ())
            for term in spec.terms
            for column in range(term.start, term.stop)
        ]
        if not changes:
            raise DataError("This model has no covariates, so it has no marginal effects. Use predict().")
        space, width = fit.design.space, 3 * fit.design.k
        if pairs is None:
            total = 2 * space.n_pairs
            chunks: Any = (c for i, j, _ in space.lists(width=width) for c in (Chunk(i, j), Chunk(j, i)))
        else:
            if isinstance(pairs, numbers.Integral):
                i, j, _ = space.sample(-(-require_count("pairs", pairs) // 2), np.random.default_rng(0))
                i, j = np.concatenate([i, j]), np.concatenate([j, i])
            else:
                i, j = listed_pairs(spec, spec.data, pairs)
            total, chunks = len(i), in_lists(i, j, width)
        warn_slow(
            "get_margeff", total * len(changes) * 2e-7, total, "it visits them all. pairs=1_000_000 takes a sample."
        )
        with passes("Averaging effects", progress), single_blas_thread():
            effects, covariance = marginal_effects(fit, changes, chunks, total)
        names = [spec.names[change.column] for change in changes]
        dummies = [name for name, change in zip(names, changes) if change.rivals]
        notes = [
            "Each column changes alone, for the edge i -> j: all others are held fixed, even those made from the same "
            "variable. A symmetric pair column changes in both directions.",
            *[f"Discrete changes from 0 (the reference level) to 1: {', '.join(dummies)}."] * bool(dummies),
            *[f"The average is over {total:,} chosen pairs."] * (pairs is not None),
            self._record.cov_kwds["description"],
        ]
        index = pd.MultiIndex.from_product([OUTCOMES, names], names=["outcome", "term"])
        return MarginalEffects(pd.Series(effects.ravel(), index), covariance, self._reference, notes)

    def simulate(self, seed: Seed = None, *, keep_unobserved: bool = False) -> Network:
        """Draw a network from the fitted model, exactly. It carries the tables, so it can be refitted at once.

        Parameters
        ----------
        seed : int or Generator, optional
            The same seed gives the same network.
        keep_unobserved : bool
            Whether edges that were unknown stay unknown. Pairs that were dropped for missing values always do.

        Returns
        -------
        Network
        """
        observed = self._estimator.draw(self._record, np.random.default_rng(seed), keep_unobserved)
        return wrap(self._estimator.data.spec.data.with_observed(observed))

    def bootstrap(self, nrep: int = 100, *, seed: Seed = None, progress: bool | None = None) -> BootstrapResults:
        """A parametric bootstrap: refit `nrep` networks that are drawn from the fit.

        It assumes the model, whatever ``cov_type`` is. Draws without an estimate are counted, with a warning.

        Returns
        -------
        BootstrapResults
        """
        estimator, names = self._estimator, self._estimator.description.names
        refit = partial(refit_or_reason, estimator, self._record)
        outcomes = self._on_draws(refit, require_count("nrep", nrep, 2), seed, "Bootstrap", progress)
        failures = report_failures(outcomes)
        fits = {draw: outcome[0] for draw, outcome in enumerate(outcomes) if draw not in failures.index}
        params = pd.DataFrame(list(fits.values()), list(fits), names)
        return BootstrapResults(pd.Series(self._record.params, names), params, failures)

    def gof(self, n_sim: int = 100, seed: Seed = None, *, progress: bool | None = None) -> GoodnessOfFit:
        """Compare degrees, shared partners and geodesic distances with those of `n_sim` simulated networks.

        Edges that are unknown in the data are hidden in the simulated networks too.

        Returns
        -------
        GoodnessOfFit
        """
        observed_pairs, rng = self._estimator.observed_pairs, np.random.default_rng(seed)
        space = observed_pairs.design.space
        sources = _gof.geodesic_sources(space.n, rng)
        measure = partial(_gof.distributions, space=space, sources=sources)
        simulated = self._on_draws(measure, require_count("n_sim", n_sim), rng, "Goodness of fit", progress)
        notes = ["Shared partners count the two-paths i -> k -> j beside each edge i -> j."]
        notes += [f"Distances are measured from {len(sources)} sampled nodes."] * (len(sources) < space.n)
        return GoodnessOfFit(measure(observed_pairs.observed), simulated, notes)

    @property
    def fittedvalues(self) -> NoReturn:
        """Not available, because it would hold a row per pair. Use `predict`."""
        raise AttributeError("fittedvalues would hold a row per pair. Use predict(), or predict(pairs=...).")

    @property
    def resid(self) -> NoReturn:
        """Not available. Use `gof`, or compare `predict` with the edges."""
        # An AttributeError, because table libraries ask hasattr().
        raise AttributeError("resid would hold a row per pair. Use gof(), or compare predict() with the edges.")

    def _query(self, pairs: Any, nodes: Any, dyads: Any) -> PairQuery:
        return PairQuery(
            self._estimator.data.spec, partial(self._estimator.predictor, self._record), pairs, nodes, dyads
        )

    def _on_draws(self, work: Callable[[Observed], Any], count: int, seed: Seed, label: str, show: bool | None) -> list:
        estimator, record = self._estimator, self._record
        estimator.observed_pairs  # noqa: B018  (a saved fit is rebuilt here, before the threads start)
        return repeat(
            lambda rng: work(estimator.draw(record, rng, True)), count, seed, label, estimator.data.runner.n_jobs, show
        )


def refit_or_reason(estimator: Estimator, record: FitRecord, observed: Observed) -> Any:
    """(params, log-likelihood) for a drawn network, or a sentence that says why there are none."""
    try:
        return estimator.refit(record, observed) or "The fit did not converge."
    except (SeparationError, CollinearityError) as error:
        return str(error)


def report_failures(outcomes: list) -> pd.Series:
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
