"""From users' ids to predictions, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from p15models._utils import _size_limits
from p15models._utils._typing import Bools, DyadsLike, Floats, Ints, PairsLike, TableLike
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.formula._specification import Specification
from p15models.inference._prediction import STATES, WHICH, involves, log_odds, predict
from p15models.inference._predictor import Predictor
from p15models.models.results._prediction_results import PredictionResults
from p15models.network import NetworkData
from p15models.pairs._observed import find
from p15models.pairs._runner import single_blas_thread

PredictorFor = Callable[[NetworkData | None], Predictor]


class PairQuery:
    """The pairs that a user asks about, in the fitted network or in one that ``nodes`` and ``dyads`` extend."""

    def __init__(
        self,
        spec: Specification,
        predictor_for: PredictorFor,
        pairs: PairsLike | None,
        nodes: TableLike | None,
        dyads: DyadsLike | None,
    ) -> None:
        self._spec = spec
        self._data = spec.data
        extended = None
        if nodes is not None or dyads is not None:
            extended = spec.history.extend(nodes, dyads)[0]
            rows = spec.modelled(extended)
            self._data = extended if rows.all() else extended.take(rows)
        data = self._data
        if pairs is None:
            way_out = "List the pairs that you need in pairs=, or use top_edges()."
            what = "A prediction for all pairs"
            _size_limits.check_size(2 * data.n_pairs, _size_limits.PAIR_ROWS, what, "rows", way_out)
        self.fit = replace(predictor_for(extended), describe=self._describe)
        if pairs is None:
            first, second = spec.design.space.excluded_pairs
            self.i, self.j = data.space(first * data.n + second).ordered_pairs()
        else:
            self.i, self.j = listed_pairs(spec, data, pairs)

    @property
    def index(self) -> pd.MultiIndex:
        return self._data.pair_index(self.i, self.j)

    def predict(self, which: str) -> pd.Series | pd.DataFrame:
        require_which(which, WHICH)
        with single_blas_thread():
            values = self._flagged(predict(self.fit, self.i, self.j, which), which)
        if which == "states":
            return pd.DataFrame(values, self.index, list(STATES))
        return pd.Series(values, self.index, name=which)

    def with_intervals(self, which: str, df_of: Callable[[Floats], Floats]) -> PredictionResults:
        require_which(which, ("edge", "mutual", "conditional"))
        odds, se, df = log_odds(self.fit, self.i, self.j, which, df_of)
        odds = self._flagged(odds, which)
        return PredictionResults(odds, np.where(np.isnan(odds), np.nan, se), self.index, df)

    def _describe(self, i: int, j: int) -> object:
        return self._data.pair_index(np.array([i]), np.array([j])).tolist()[0]

    def _flagged(self, values: Floats, which: str) -> Floats:
        """The values, with NaN and a warning where there is nothing to predict from."""
        if np.isnan(values).any():
            warn(
                "Some predictions are NaN: they rest on a node effect that is infinite, or that no known edge "
                "informs. For infinite effects, fit(penalty='firth') gives finite chances. P15Model and P2Model "
                "predict every edge.",
                DataWarning,
            )
        unvalued = involves(self._is_unvalued, self.i, self.j, which)
        if unvalued.any():
            values[unvalued] = np.nan
            warn(
                f"{unvalued.sum():,} predictions are NaN: they are about edges that the model leaves out, and whose "
                "value is unknown. List the pairs that you need in pairs=.",
                DataWarning,
            )
        return values

    def _is_unvalued(self, i: Ints, j: Ints) -> Bools:
        source, target = self._spec.unvalued
        return find(np.sort(source * self._data.n + target), i * self._data.n + j)[1]


def listed_pairs(spec: Specification, data: NetworkData, pairs: PairsLike) -> tuple[Ints, Ints]:
    try:
        return data.pair_positions(pairs, "pairs")
    except DataError as error:
        hints = []
        if spec.dropped_nodes:
            hints.append("A node that missing='drop' left out is new to the fit: give it in nodes=.")
        if data.waves is not None:
            hints.append(
                "Waves that only supply lags have no predictions. To forecast the wave after the last, give its "
                "rows in nodes=."
            )
        if not hints:
            raise
        raise DataError(" ".join([str(error), *hints])) from None


def require_which(which: str, allowed: tuple[str, ...]) -> None:
    if which not in allowed:
        raise DataError(f"which must be one of {list(allowed)} here, not {which!r}.")
