"""The results of the p1 model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models._utils._warn import warn
from p15models.models._estimator import Refit
from p15models.models.results._bootstrap_results import BootstrapResults, Unbiased
from p15models.models.results._hypothesis_tests import HypothesisTests
from p15models.models.results._record import FitRecord
from p15models.models.results._results import NetworkResults
from p15models.network import Network
from p15models.reporting._node_effect_plot import plot_node_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Where the effects are not needed, the likelihood ratio for them averages up to 1.3 times its degrees of freedom.
# A verdict is beyond doubt if it stays overwhelming after a division by somewhat more than that.
_LARGEST_INFLATION = 1.5
_OVERWHELMING = 1e-4


class HasNodeEffects(Protocol):
    """What these results ask of their estimator, beyond the contract of all."""

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame: ...

    def has_non_respondents(self, record: FitRecord) -> bool: ...


class P1Results(NetworkResults):
    """The results of `P1Model`. ``params`` holds the common parameters, and `node_effects` the rest."""

    @property
    def node_effects(self) -> pd.DataFrame:
        """The ``out`` and ``in`` effects by node id. A node has the same effects in every wave.

        The finite in effects average zero within each group, so the out effects carry the density. An effect is
        infinite if the node sends or receives nothing, or everything, and NaN if all of those edges are unknown or
        fixed.
        """
        return self.get_node_effects()

    def get_node_effects(self, bse: bool = False) -> pd.DataFrame:
        """`node_effects`, with their standard errors if wanted.

        Parameters
        ----------
        bse : bool
            Whether to add the columns ``out_se`` and ``in_se``. They come from a dense inverse, whose time grows
            with the cube of the nodes in a group. Past 10,000 nodes they come from each node's own information.

        Returns
        -------
        DataFrame
        """
        return cast(HasNodeEffects, self._estimator).node_effects(self._record, bse)

    def plot_node_effects(self, ax: Axes | None = None, labels: int | Sequence[Hashable] = 8) -> Figure:
        """Draw each node's in effect against its out effect. Infinite effects stand at the margins.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        labels : int or list of ids
            How many of the most extreme nodes to name, or which nodes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_node_effects(self.node_effects, ax, labels)

    def _simulated(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Network:
        lacks_effects = cast(HasNodeEffects, self._estimator).has_non_respondents(record)
        return super()._simulated(record, rng, keep_unknown or lacks_effects)

    def _bootstrap_results(
        self, estimate: pd.Series, params: pd.DataFrame, failures: pd.Series, fits: Sequence[Refit]
    ) -> BootstrapResults:
        # The draws are more extreme than the data, and so more biased. Their mean bias alone would overshoot.
        # So take each fit's own estimate of its bias out first, and let the draws find what is left.
        corrected = estimate
        draws = params
        if "bias" in self._record.own:
            corrected = estimate - self._record.own["bias"]
            draws = params - np.array([fit.bias for fit in fits])
        unbiased = Unbiased(corrected - (draws.mean() - estimate), draws.std())
        return BootstrapResults(estimate, params, failures, unbiased)

    def _lr_pvalue(self, statistic: float, df: int, restricted: HypothesisTests | None) -> float:
        if not isinstance(restricted, P1Results) and _is_in_doubt(statistic, df):
            test = "compare_lr_test(BRModel(network).fit(), nrep=199)" if restricted is None else "nrep=199"
            warn(
                "This chi-squared p-value is not reliable. With two effects for every node it is usually too small, "
                f"by far in a sparse network or in many small groups. For a valid one, use {test}.",
                InvalidTestWarning,
            )
        return super()._lr_pvalue(statistic, df, restricted)

    def _summary_rows(self) -> dict[str, str]:
        df = self._record.k_free - self._record.k_null
        if df > 0 and _is_in_doubt(self.llr, df):
            return {"LLR p-value": "unreliable"}
        return {}


def _is_in_doubt(statistic: float, df: int) -> bool:
    return bool(stats.chi2.sf(statistic / _LARGEST_INFLATION, df) > _OVERWHELMING)
