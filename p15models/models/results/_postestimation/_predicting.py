"""The methods of results that predict."""

from __future__ import annotations

import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._progress import passes
from p15models._utils._typing import DyadsLike, PairsLike, TableLike
from p15models.inference._prediction import top_edges
from p15models.inference._predictor import Predictor
from p15models.likelihood._prepared_design import warn_slow
from p15models.models.results._postestimation._base import ResultsPart
from p15models.models.results._postestimation._pair_query import PairQuery, require_which
from p15models.models.results._prediction_results import PredictionResults

_RANKING_SECONDS = 8e-8  # roughly, for each pair


class PredictionMethods(ResultsPart):
    def predict(
        self,
        pairs: PairsLike | None = None,
        nodes: TableLike | None = None,
        dyads: DyadsLike | None = None,
        which: str = "edge",
    ) -> pd.Series | pd.DataFrame:
        """Predicted probabilities, indexed by (source, target), and with waves by (wave, source, target).

        Parameters
        ----------
        pairs : DataFrame, MultiIndex or list of pairs, optional
            Ordered pairs of ids, each of which may start with its wave. By default every ordered pair, among the
            old nodes and any new ones.
        nodes : DataFrame, optional
            New nodes, or other values for fitted ones. Transforms keep what they learned in the fit. Rows for the
            wave after the last give a forecast of that wave.
        dyads : DataFrame, optional
            Pair covariates for the new pairs, or other values for old ones.
        which : {"edge", "mutual", "conditional", "states"}
            The chance of source -> target; of both edges; of source -> target given the observed reverse edge
            (or not given it, where it is unknown); or of each state, as the columns ``null``, ``forward``,
            ``backward`` and ``mutual``.

        Returns
        -------
        Series or DataFrame
            A fixed edge has the value that it is fixed at.

        Examples
        --------
        >>> import pandas as pd
        >>> from p15models import P15Model, datasets
        >>> res = P15Model.from_formula("out ~ center(age)", datasets.make_firm()).fit()
        >>> hire = pd.DataFrame({"age": [30]}, index=["new"])
        >>> res.predict([("new", "e001"), ("e001", "new")], nodes=hire).round(3)
        source  target
        new     e001      0.086
        e001    new       0.053
        Name: edge, dtype: float64
        """
        return PairQuery(self._estimator.data.spec, self._predictor, pairs, nodes, dyads).predict(which)

    def get_prediction(
        self,
        pairs: PairsLike | None = None,
        nodes: TableLike | None = None,
        dyads: DyadsLike | None = None,
        which: str = "edge",
    ) -> PredictionResults:
        """Predicted probabilities with their standard errors and intervals.

        Parameters
        ----------
        pairs, nodes, dyads : optional
            The pairs to predict, and any new nodes or covariates, as in `predict`.
        which : {"edge", "mutual", "conditional"}
            The chance of source -> target, of both edges, or of source -> target given the observed reverse edge.

        Returns
        -------
        PredictionResults
        """
        query = PairQuery(self._estimator.data.spec, self._predictor, pairs, nodes, dyads)
        return query.with_intervals(which, self._df_of_columns)

    def top_edges(self, k: int = 10, which: str = "edge", *, progress: bool | None = None) -> pd.Series:
        """The likeliest edges among those known to be absent. It visits every pair.

        Parameters
        ----------
        k : int
            How many to list.
        which : {"edge", "conditional"}
            Rank by the chance of the edge, or by its chance given the observed reverse edge.
        progress : bool, optional
            Whether long work shows a bar.

        Returns
        -------
        Series
            The chances, likeliest first. Fixed edges are never among them.
        """
        return self._top_edges(self._predictor(), k, which, progress)

    def _top_edges(self, fit: Predictor, k: int, which: str, progress: bool | None) -> pd.Series:
        require_which(which, ("edge", "conditional"))
        data = self._estimator.data
        pairs = fit.design.space.n_pairs
        seconds = pairs * _RANKING_SECONDS / data.runner.workers
        warn_slow("top_edges", seconds, pairs, "it visits them all. predict(pairs=) scores a shortlist.")
        with passes("Ranking edges", progress):
            source, target, chance = top_edges(fit, require_count("k", k), which, data.runner)
        return pd.Series(chance, data.spec.data.pair_index(source, target), name=which)
