"""The results of the p1 model."""

from __future__ import annotations

from typing import Protocol, cast

import pandas as pd

from p15models.models.results._record import FitRecord
from p15models.models.results._results import NetworkResults


class HasNodeEffects(Protocol):
    """What these results ask of their estimator, beyond the contract of all."""

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame: ...


class P1Results(NetworkResults):
    """The results of `P1Model`. ``params`` holds the common parameters, and `node_effects` the rest."""

    @property
    def node_effects(self) -> pd.DataFrame:
        """The ``out`` and ``in`` effects by node id.

        The finite in effects average zero within each group, so the out effects carry the density. An effect is
        infinite if the node sends or receives nothing, or everything, and NaN if none of those edges is known.
        """
        return self.get_node_effects()

    def get_node_effects(self, bse: bool = False) -> pd.DataFrame:
        """`node_effects`, with ``bse=True`` followed by their standard errors ``out_se`` and ``in_se``.

        These need a dense inverse, whose time grows with the cube of the number of nodes in a group.
        """
        return cast(HasNodeEffects, self._estimator).node_effects(self._record, bse)
