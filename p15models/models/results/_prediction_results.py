"""What `get_prediction` returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from p15models._utils._typing import Floats
from p15models.models._saving import SavedOutput
from p15models.models.results._distributions import quantiles, with_degrees_of_freedom


class PredictionResults(SavedOutput):
    """Predicted probabilities with their uncertainty, from `NetworkResults.get_prediction`.

    Attributes
    ----------
    predicted : Series
        The probabilities, by (source, target), and with waves by (wave, source, target).
    se : Series
        Their standard errors, by the delta method.
    """

    def __init__(self, odds: Floats, se: Floats, index: pd.MultiIndex, df: Floats) -> None:
        self._odds = odds
        self._se = se
        self._df = df
        self.predicted = pd.Series(expit(odds), index, name="predicted")
        self.se = pd.Series(se * expit(odds) * expit(-odds), index, name="se")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_degrees_of_freedom(state, len(state["_odds"])))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that are symmetric in the log odds, and so lie inside (0, 1).

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``ci_lower`` and ``ci_upper``.
        """
        margin = quantiles(self._df, alpha) * self._se
        ends = np.column_stack([self._odds - margin, self._odds + margin])
        inside = np.clip(expit(ends), np.finfo(float).tiny, np.nextafter(1.0, 0.0))
        return pd.DataFrame(np.where(np.isinf(ends), expit(ends), inside), self.se.index, ["ci_lower", "ci_upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions with their errors and intervals.

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        frame = self.conf_int(alpha)
        frame.insert(0, "se", self.se.to_numpy())
        frame.insert(0, "predicted", self.predicted.to_numpy())
        return frame
