"""What every group of methods may ask of the results that it is mixed into."""

from __future__ import annotations

from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.inference._predictor import Predictor
from p15models.models._estimator import Estimator
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData


class ResultsPart:
    model: Any
    _estimator: Estimator
    _record: FitRecord

    def _df(self, weights: Floats) -> Floats:
        """The degrees of freedom of each row of weights on ``params``, which are infinite for a z test."""
        raise NotImplementedError

    def _df_of_columns(self, weights: Floats) -> Floats:
        """`_df` for weights on the design's columns."""
        layout = self._estimator.layout
        on_all = np.zeros((len(weights), len(layout)))
        on_all[:, : layout.k] = weights[:, : layout.k]
        return self._df(on_all[:, layout.reported])

    def _predictor(self, data: NetworkData | None = None) -> Predictor:
        return self._estimator.predictor(self._record, data)
