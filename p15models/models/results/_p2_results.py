"""The results of the p2 model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.estimation.node_effects.p2._approximation import effect_starts
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU
from p15models.exceptions import DataError
from p15models.inference._hypotheses import Hypothesis, constraints
from p15models.inference.p2._variances import boundary_pvalue, distances_from_zero, variance_intervals
from p15models.models._p2_estimator import GROUP_KINDS, NODE_KINDS
from p15models.models.results._distributions import quantiles, two_sided_pvalues
from p15models.models.results._p2_postestimation import WithRandomEffects
from p15models.reporting._node_effect_plot import plot_node_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = {"laplace": "Laplace", "quadrature": "Quadrature"}


class P2Results(WithRandomEffects):
    """The results of `P2Model`. ``params`` ends with the standard deviations and the correlation of the effects.

    Those have no z statistic, so their ``tvalues`` are NaN. Test them with `compare_lr_test`.
    """

    @property
    def approximation(self) -> str:
        """How the effects were integrated out: ``"laplace"`` or ``"quadrature"``."""
        return self._record.own["approximation"]

    @property
    def reml(self) -> bool:
        """Whether the variances allow for the estimation of the coefficients."""
        return self._record.own["reml"]

    @property
    def on_boundary(self) -> pd.Series:
        """For each parameter, whether it is a standard deviation of 0, or a correlation of 1, -1 or no meaning.

        Such a parameter has an interval, but no standard error: its ``bse`` is 0.
        """
        stuck = np.zeros(len(self.params), bool)
        stuck[self._variance_rows] = self._estimator.effects.on_boundary(self._variances)
        return pd.Series(stuck, self.model.exog_names, name="on_boundary")

    @property
    def tvalues(self) -> Floats:
        """The z statistics of the coefficients, and NaN for the variance parameters."""
        tested = self.bse > 0
        tested[self._variance_rows] = False
        return np.divide(self.params, self.bse, out=np.full(len(tested), np.nan), where=tested)

    @property
    def pvalues(self) -> Floats:
        """The p-values. That of a variance parameter is the level at which its interval reaches 0.

        For a standard deviation, `compare_lr_test` has more power.
        """
        own = self._record.own
        effects = self._estimator.effects
        statistics = self.tvalues
        statistics[self._variance_rows] = distances_from_zero(
            effects, self._variances, own["interval_errors"], own["effect_counts"]
        )
        return two_sided_pvalues(statistics, self._df(np.eye(len(statistics))))

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a node's ``out`` and ``in`` effects. The groups' standard deviations are in ``params``."""
        kinds = self._present(NODE_KINDS)
        covariance = self._estimator.effects.covariance(self._variances)
        return pd.DataFrame(covariance[np.ix_(list(kinds.values()), list(kinds.values()))], list(kinds), list(kinds))

    @property
    def node_effects(self) -> pd.DataFrame:
        """The estimated ``out`` and ``in`` effects by node id, which are what the covariates leave unexplained.

        They are the joint mode under the Laplace approximation, and posterior means under the quadrature.
        """
        return self.get_node_effects()

    @property
    def group_effects(self) -> pd.DataFrame:
        """What each group is estimated to add to ``mu`` and to ``rho``."""
        return self.get_group_effects()

    def get_node_effects(self, bse: bool = False) -> pd.DataFrame:
        """The estimated effects of the nodes.

        Parameters
        ----------
        bse : bool
            Add ``out_se`` and ``in_se``, which say how far an estimate is likely to be from the node's true effect.
            They include the uncertainty of ``params``.

        Returns
        -------
        DataFrame
            A row for each node, and a column for each effect that the model has.
        """
        values = self._estimator.effect_values(self._record).nodes
        ids = self._estimator.data.spec.data.unit_ids
        return self._effect_frame(self._present(NODE_KINDS), values, ids, bse)

    def get_group_effects(self, bse: bool = False) -> pd.DataFrame:
        """The estimated effects of the groups.

        Parameters
        ----------
        bse : bool
            Add ``mu_se`` and ``rho_se``, as in `get_node_effects`.

        Returns
        -------
        DataFrame
            A row for each group, and a column for each effect that the model has.
        """
        values = self._estimator.effect_values(self._record).groups
        labels = self._estimator.data.spec.data.cluster_labels
        return self._effect_frame(self._present(GROUP_KINDS), values, pd.Index([]) if labels is None else labels, bse)

    def plot_node_effects(self, ax: Axes | None = None, labels: int | Sequence[Hashable] = 8) -> Figure:
        """Draw each node's receiver effect against its sender effect.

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
        if not self._estimator.effects.node_kinds:
            raise DataError("This model has no node effects, because it has effects=(). See group_effects.")
        return plot_node_effects(self.node_effects, ax, labels)

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Floats:
        """Confidence intervals at the level ``1 - alpha``. Those of variance parameters stay inside their range.

        Parameters
        ----------
        alpha : float
            One less the level.
        cols : sequence of int, optional
            The positions of the parameters. By default, all of them.

        Returns
        -------
        DataFrame
            Lower and upper ends, in the columns 0 and 1.
        """
        ends = super().conf_int(alpha)
        own = self._record.own
        widths = quantiles(self._df(np.eye(len(ends))[self._variance_rows]), alpha)
        ends[self._variance_rows] = variance_intervals(
            self._estimator.effects, self._variances, own["interval_errors"], own["effect_counts"], widths
        )
        return ends if cols is None else ends[np.asarray(cols)]

    def t_test(self, r_matrix: Hypothesis, *args: Any, **kwargs: Any) -> ContrastResults:
        """Test linear hypotheses one by one. A parameter on its boundary has no such test.

        Parameters
        ----------
        r_matrix : str, array, Series, DataFrame or tuple
            Text such as ``"out.age = in.age"``, or weights on the parameters.
        *args, **kwargs
            As in `NetworkResults.t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        self._check_hypothesis(r_matrix)
        return super().t_test(r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: Hypothesis, *args: Any, **kwargs: Any) -> ContrastResults:
        """Test linear hypotheses jointly. A parameter on its boundary has no such test.

        Parameters
        ----------
        r_matrix : str, array, Series, DataFrame or tuple
            Text such as ``"out.age = in.age"``, or weights on the parameters.
        *args, **kwargs
            As in `NetworkResults.wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        self._check_hypothesis(r_matrix)
        return super().wald_test(r_matrix, *args, **kwargs)

    def _check_hypothesis(self, r_matrix: Hypothesis) -> None:
        names = self.model.exog_names
        R, q = constraints(r_matrix, names)
        way_out = "Use conf_int(), or compare_lr_test() against the model without those effects."
        stuck = np.flatnonzero(R.any(axis=0) & self.on_boundary.to_numpy())
        if len(stuck):
            raise DataError(f"{names[stuck[0]]} is on its boundary, where it has no Wald test. {way_out}")
        sds = np.array(self._variance_rows)[self._estimator.effects.is_sd]
        alone = (np.count_nonzero(R, axis=1) == 1) & (q == 0)
        if R[np.ix_(alone, sds)].any():
            text = "A Wald test that a standard deviation is 0 is not valid, because 0 is the end of its range."
            warn(f"{text} {way_out}", InvalidTestWarning)

    @property
    def _variance_rows(self) -> list[int]:
        return self._estimator.description.layout.positions(role="variance")

    @property
    def _variances(self) -> Floats:
        return self._estimator.variances(self._record.params)

    def _present(self, kinds: dict[str, int]) -> dict[str, int]:
        return {name: kind for name, kind in kinds.items() if kind in self._estimator.effects.kinds}

    def _effect_frame(self, kinds: dict[str, int], values: Floats, index: pd.Index, bse: bool) -> pd.DataFrame:
        frame = pd.DataFrame({name: values[kind % GROUP_MU] for name, kind in kinds.items()}, index.copy(), copy=True)
        if bse and kinds:
            errors = self._estimator.effect_errors(self._record)
            starts = effect_starts(self._estimator.prepared.design.space)
            for name, kind in kinds.items():
                at = np.arange(starts[kind], starts[kind + 1])
                variance = errors.covariance.entries(at, at) + (errors.factor[:, at] ** 2).sum(axis=0)
                frame[f"{name}_se"] = np.sqrt(variance)
        return frame

    def _summary_rows(self) -> dict[str, str]:
        if self.reml:
            return {"Method": f"{METHODS[self.approximation]} REML", "LLR p-value": "-"}
        return {"Method": f"{METHODS[self.approximation]} ML"}

    def _require_nested(self, small: Any) -> int:
        other = getattr(small, "approximation", self.approximation)
        if self.reml or getattr(small, "reml", False):
            raise DataError(
                "A likelihood ratio compares maxima, and a fit with reml=True is not at one. Refit both models "
                "without it for the test. For coefficients alone, wald_test() serves too."
            )
        if other != self.approximation:
            raise DataError(
                f"One fit used approximation={self.approximation!r} and the other {other!r}, so their likelihoods "
                "cannot be compared. Give both the same."
            )
        return super()._require_nested(small)

    def _lr_pvalue(self, statistic: float, df: int, restricted: Any) -> float:
        restricted_names = [] if restricted is None else restricted.model.exog_names
        return boundary_pvalue(statistic, int(df), self.model.exog_names, restricted_names)
