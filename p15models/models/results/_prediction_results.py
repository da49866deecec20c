"""From users' ids to predictions, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from p15models._utils import _size_limits
from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Floats, Ints
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.formula._specification import Specification
from p15models.inference._prediction import STATES, WHICH, log_odds, predict
from p15models.inference._predictor import Predictor
from p15models.network import NetworkData
from p15models.pairs._runner import single_blas_thread
from p15models.pairs._space import PairSpace


class PairQuery:
    """The pairs that a user asks about, in the fitted network or in one that ``nodes`` and ``dyads`` extend."""

    def __init__(
        self, spec: Specification, fitted: Callable[[NetworkData | None], Predictor], pairs: Any, nodes: Any, dyads: Any
    ) -> None:
        extended = nodes is not None or dyads is not None
        data = spec.data.extend(nodes, dyads)[0] if extended else spec.data
        if pairs is None:
            way_out = "List the pairs that you need in pairs=, or use top_edges()."
            _size_limits.check_size(
                2 * data.n_pairs, _size_limits.PAIR_ROWS, "A prediction for all pairs", "rows", way_out
            )
        self.ids, self.fit = data.ids, fitted(data if extended else None)
        if pairs is None:
            i, j = np.divmod(spec.design.space.excluded, spec.data.n)
            self.i, self.j = PairSpace(data.n, data.groups, i * data.n + j).ordered_pairs()
        else:
            self.i, self.j = listed_pairs(spec, data, pairs)

    @property
    def index(self) -> pd.MultiIndex:
        return pair_index(self.ids, self.i, self.j)

    def predict(self, which: str) -> pd.Series | pd.DataFrame:
        require_which(which, WHICH)
        with single_blas_thread():
            values = _flag_unidentified(predict(self.fit, self.i, self.j, which))
        if which == "states":
            return pd.DataFrame(values, self.index, list(STATES))
        return pd.Series(values, self.index, name=which)

    def with_intervals(self, which: str, reference: Any) -> PredictionResults:
        require_which(which, WHICH[:3])
        odds, se = log_odds(self.fit, self.i, self.j, which)
        return PredictionResults(_flag_unidentified(odds), se, self.index, reference)


class PredictionResults:
    """Predicted probabilities with their uncertainty, from `NetworkResults.get_prediction`.

    Attributes
    ----------
    predicted : Series
        The probabilities, by (source, target).
    se : Series
        Their standard errors, by the delta method.
    """

    def __init__(self, odds: Floats, se: Floats, index: pd.MultiIndex, reference: Any) -> None:
        self._odds, self._se, self._reference = odds, se, reference
        self.predicted = pd.Series(expit(odds), index, name="predicted")
        self.se = pd.Series(se * expit(odds) * expit(-odds), index, name="se")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that are symmetric in the log odds, and so lie inside (0, 1)."""
        ends = self._odds[:, None] + self._reference.isf(require_alpha(alpha) / 2) * self._se[:, None] * np.array(
            [-1.0, 1.0]
        )
        inside = np.clip(expit(ends), np.finfo(float).tiny, np.nextafter(1.0, 0.0))
        return pd.DataFrame(np.where(np.isinf(ends), expit(ends), inside), self.se.index, ["ci_lower", "ci_upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        frame = self.conf_int(alpha)
        frame.insert(0, "se", self.se.to_numpy())
        frame.insert(0, "predicted", self.predicted.to_numpy())
        return frame


def listed_pairs(spec: Specification, data: NetworkData, pairs: Any) -> tuple[Ints, Ints]:
    try:
        return data.pair_positions(pairs, "pairs")
    except DataError as error:
        if not spec.dropped_nodes:
            raise
        raise DataError(f"{error} A node that missing='drop' left out is new to the fit: give it in nodes=.") from None


def pair_index(ids: pd.Index, i: Ints, j: Ints) -> pd.MultiIndex:
    return pd.MultiIndex([ids, ids], [i, j], names=["source", "target"], verify_integrity=False)


def require_which(which: str, allowed: tuple[str, ...]) -> None:
    if which not in allowed:
        raise DataError(f"which must be one of {list(allowed)} here, not {which!r}.")


def _flag_unidentified(values: Floats) -> Floats:
    if np.isnan(values).any():
        warn(
            "Some predictions are NaN: they rest on the effect of a node none of whose edges in that direction is "
            "known. P15Model predicts such edges from covariates.",
            DataWarning,
        )
    return values
