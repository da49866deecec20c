"""The methods of p2's results that take the estimated effects, or fresh ones."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from p15models._utils._typing import DyadsLike, Floats, PairsLike, Seed, TableLike
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.inference._predictor import Predictor
from p15models.inference.margins._pair_effects import Margins
from p15models.inference.p2._averaging import normal_shifts, shift_covariance
from p15models.inference.p2._fresh_density import fresh_density_note
from p15models.inference.p2._predictor import P2Predictor
from p15models.models._p2_estimator import P2Estimator
from p15models.models.results._gof_results import GoodnessOfFit
from p15models.models.results._margin_results import MarginalEffects
from p15models.models.results._postestimation._pair_query import PairQuery
from p15models.models.results._prediction_results import PredictionResults
from p15models.models.results._record import FitRecord
from p15models.models.results._results import NetworkResults
from p15models.network import Network

Effects = Literal["fitted", "new"]


class WithRandomEffects(NetworkResults):
    """Mixed into `P2Results`."""

    _estimator: P2Estimator

    def predict(
        self,
        pairs: PairsLike | None = None,
        nodes: TableLike | None = None,
        dyads: DyadsLike | None = None,
        which: str = "edge",
        *,
        effects: Effects = "fitted",
    ) -> pd.Series | pd.DataFrame:
        """Predicted probabilities, indexed by (source, target), and with waves by (wave, source, target).

        Parameters
        ----------
        pairs, nodes, dyads : optional
            The pairs to predict, and any new nodes or covariates, as in `NetworkResults.predict`.
        which : {"edge", "mutual", "conditional", "states"}
            The event, as there.
        effects : {"fitted", "new"}
            Take the estimated effects of the nodes and groups as given, or average over fresh ones, which predicts
            from the covariates alone. A node or a group that the fit never saw always has fresh effects.

        Returns
        -------
        Series or DataFrame

        Examples
        --------
        >>> from p15models import P2Model, datasets
        >>> res = P2Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit()
        >>> round(float(res.predict(effects="new").mean()), 2)
        0.29
        """
        return self._pair_query(pairs, nodes, dyads, effects).predict(which)

    def get_prediction(
        self,
        pairs: PairsLike | None = None,
        nodes: TableLike | None = None,
        dyads: DyadsLike | None = None,
        which: str = "edge",
        *,
        effects: Effects = "fitted",
    ) -> PredictionResults:
        """Predicted probabilities with their standard errors and intervals.

        The intervals include the errors of the estimated effects. Where effects are fresh, the interval is for the
        average over them, and not for the chance of any one node.

        Parameters
        ----------
        pairs, nodes, dyads, effects : optional
            As in `predict`.
        which : {"edge", "mutual", "conditional"}
            The chance of source -> target, of both edges, or of source -> target given the observed reverse edge.

        Returns
        -------
        PredictionResults
        """
        return self._pair_query(pairs, nodes, dyads, effects).with_intervals(which, self._df_of_columns)

    def top_edges(
        self, k: int = 10, which: str = "edge", *, progress: bool | None = None, effects: Effects = "fitted"
    ) -> pd.Series:
        """The likeliest edges among those known to be absent. It visits every pair.

        Parameters
        ----------
        k : int
            How many to list.
        which : {"edge", "conditional"}
            Rank by the chance of the edge, or by its chance given the observed reverse edge.
        progress : bool, optional
            Whether long work shows a bar.
        effects : {"fitted", "new"}
            As in `predict`.

        Returns
        -------
        Series
            The chances, likeliest first.
        """
        return self._top_edges(self._estimator.predictor(self._record, all_fresh=_is_new(effects)), k, which, progress)

    def get_margeff(self, *args: Any, **kwargs: Any) -> MarginalEffects:
        """Average effects of each column on the chance of an edge and of a mutual pair, over pairs and fresh effects.

        They describe the population of nodes, and their errors include those of the variance parameters. They rest on
        normal effects, and warn if those would give far more or fewer edges than the network has.

        Parameters
        ----------
        *args, **kwargs
            As in `NetworkResults.get_margeff`.

        Returns
        -------
        MarginalEffects
        """
        return super().get_margeff(*args, **kwargs)

    def simulate(self, seed: Seed = None, *, keep_unobserved: bool = False, effects: Effects = "fitted") -> Network:
        """Draw a network from the fitted model, exactly. A node keeps its effects through the waves.

        Parameters
        ----------
        seed : int or Generator, optional
            The same seed gives the same network.
        keep_unobserved : bool
            Whether edges that were unknown stay unknown.
        effects : {"fitted", "new"}
            Give the nodes and groups their estimated effects, so that the hubs stay the same, or draw fresh ones.

        Returns
        -------
        Network
        """
        rng = np.random.default_rng(seed)
        record = self._estimator.with_fresh_effects(self._record, rng, all_fresh=_is_new(effects))
        return self._simulated(record, rng, keep_unobserved)

    def gof(
        self, n_sim: int = 100, seed: Seed = None, *, progress: bool | None = None, effects: Effects = "fitted"
    ) -> GoodnessOfFit:
        """Compare degrees, shared partners and geodesic distances with those of simulated networks.

        Parameters
        ----------
        n_sim : int
            The number of networks.
        seed : int or Generator, optional
            The same seed gives the same result, for any number of threads.
        progress : bool, optional
            Whether long work shows a bar.
        effects : {"fitted", "new"}
            With the estimated effects the degrees fit almost by construction, so the check is of the rest. Fresh
            effects for each network also check that the effects are normal.

        Returns
        -------
        GoodnessOfFit
        """
        record_for = partial(self._estimator.with_fresh_effects, self._record, all_fresh=_is_new(effects))
        return self._gof(n_sim, seed, progress, record_for)

    def _pair_query(
        self, pairs: PairsLike | None, nodes: TableLike | None, dyads: DyadsLike | None, effects: Effects
    ) -> PairQuery:
        predictor_for = partial(self._estimator.predictor, self._record, all_fresh=_is_new(effects))
        return PairQuery(self._estimator.data.spec, predictor_for, pairs, nodes, dyads)

    def _record_to_draw(self, rng: np.random.Generator) -> FitRecord:
        return self._estimator.with_fresh_effects(self._record, rng, all_fresh=True)

    def _margin_predictor(self) -> Predictor:
        fit = self._estimator.predictor(self._record, all_fresh=True)
        return replace(fit, shifts=normal_shifts(shift_covariance(fit.effect_covariance)))

    def _margin_notes(self, fit: Predictor) -> list[str]:
        note = fresh_density_note(fit, self._estimator.observed_pairs.counts)
        if note is None:
            return []
        warn(note, DataWarning)
        return [note]

    def _margin_covariance(self, fit: Predictor, margins: Margins) -> Floats:
        assert isinstance(fit, P2Predictor)
        root = margins.gradient @ fit.covariance.factor
        root += np.einsum("fab,rab->fr", margins.by_shift, shift_covariance(fit.covariance_factor))
        return root @ root.T


def _is_new(effects: str) -> bool:
    if not isinstance(effects, str) or effects not in ("fitted", "new"):
        raise DataError(f"effects must be 'fitted' or 'new' here, not {effects!r}.")
    return effects == "new"
