"""The results class: estimates, their intervals, summaries and saving."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base import wrapper
from statsmodels.base._constraints import LinearConstraints
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults, LikelihoodResultsWrapper

from p15models._utils._typing import Floats
from p15models.estimation._linalg import inverse_factor
from p15models.exceptions import DataError
from p15models.inference._hypotheses import aligned
from p15models.inference.margins._column_spread import column_spreads
from p15models.inference.notes import Note, effective_counts
from p15models.models import _saving
from p15models.models._estimator import Estimator
from p15models.models.results._distributions import quantiles, ratios, two_sided_pvalues
from p15models.models.results._hypothesis_tests import HypothesisTests
from p15models.models.results._postestimation import MarginMethods, PredictionMethods, SimulationMethods
from p15models.models.results._record import FitRecord
from p15models.models.results._summary import summarise
from p15models.pairs._layout import ParameterLayout
from p15models.reporting._coefficient_plot import plot_coefs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib import summary, summary2


class NetworkResults(
    HypothesisTests, PredictionMethods, MarginMethods, SimulationMethods, GenericLikelihoodModelResults
):
    """The results of `P15Model` and `BRModel`, with the members of statsmodels' likelihood results.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Named ``mu``, ``out.<column>``, ``in.<column>``, ``edge.<column>``, ``rho`` and ``recip.<column>``.
    nobs : int
        The number of unordered pairs with at least one known edge.
    df_model, df_resid : float
        The free parameters less one, and the pairs less the free parameters.
    aic, bic : float
        Information criteria that count every free parameter. ``bic`` takes `nobs` as the sample size.
    cov_type : str
        The covariance behind every standard error, test and interval.
    engine : str
        What summed over the pairs: ``"tiles"``, ``"series"``, or ``"census"`` for a model without covariates.
    converged : bool
        Whether the optimum was reached. ``mle_retvals`` also has the number of iterations.
    """

    wrapper_class: ClassVar[Any]
    model: Any

    def __init__(self, model: Any, estimator: Estimator, record: FitRecord) -> None:
        self._estimator = estimator
        self._record = record
        self._cache: dict[str, Any] = {}
        inverse_information = record.model_factor @ record.model_factor.T
        LikelihoodModelResults.__init__(self, model, record.params.copy(), inverse_information, use_t=record.use_t)
        self.cov_params_default = record.factor @ record.factor.T
        self.cov_type = record.cov_type
        self.cov_kwds = dict(record.cov_kwds)
        self.mle_retvals = dict(record.retvals)
        self.mle_settings = dict(record.settings)
        self.endog = model.endog
        self.exog = None
        self.nobs = model.nobs
        self.df_model = float(record.k_free - 1)
        self.df_resid = float(model.nobs - record.k_free)
        self.df_resid_inference = self.df_resid if record.df_inference is None else float(record.df_inference)
        self.engine = record.engine
        self.penalty = record.penalty
        self.converged = record.retvals["converged"]

    @property
    def tvalues(self) -> Floats:
        """Each estimate over its standard error, and NaN for a parameter that the constraints fix."""
        return ratios(self.params, self.bse)

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values of `tvalues`."""
        return two_sided_pvalues(self.tvalues, self._df(np.eye(len(self.params))))

    @property
    def constraints(self) -> LinearConstraints | None:
        """The constraints of `fit_constrained`, with their ``coefs`` and ``constants``, or None."""
        if self._estimator.stated is None:
            return None
        R, q = self._estimator.stated
        return LinearConstraints(R.copy(), q[:, None].copy(), self._layout.names)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates, without any penalty."""
        return self._record.llf

    @property
    def llnull(self) -> float:
        """The log-likelihood without covariates, with the same offsets and fixed edges, and any reciprocity."""
        return self._record.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against that null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its chi-squared p-value, which assumes independent pairs. It is 1 for the null model itself."""
        df = self._record.k_free - self._record.k_null
        return self._lr_pvalue(self.llr, df, None) if df > 0 else 1.0

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        gain = 1 - self.llf / self.llnull if self.llnull else 0.0
        return gain if abs(gain) > 1e-13 else 0.0

    @property
    def tau(self) -> pd.Series:
        """``2 mu + rho`` as ``coef``, with its ``std_err`` and its 95% interval, ``ci_lower`` and ``ci_upper``.

        It is the log odds of a mutual against a null pair, where every covariate is 0.
        """
        return pd.Series([*self._tau(), *self.tau_conf_int()], ["coef", "std_err", "ci_lower", "ci_upper"], name="tau")

    def tau_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The interval for `tau` at another level.

        Parameters
        ----------
        alpha : float
            The interval is at the level ``1 - alpha``.

        Returns
        -------
        lower, upper : float
        """
        tau, se = self._tau()
        margin = se * float(quantiles(self._df(self._tau_weights()[None]), alpha)[0])
        return tau - margin, tau + margin

    @property
    def effective_nobs(self) -> pd.Series:
        """The number of pairs that each parameter's precision grows with.

        These are the asymmetric pairs for ``mu``, the mutual ones for ``recip.*`` and `tau`, the smaller count for
        ``rho``, and their sum for the rest. In a dense network the null pairs take their place if they are fewer,
        and so does a level of a 0/1 column or a factor that has fewer than 20.
        """
        layout, census = self._estimator.description
        counts = self._record.effective_nobs or effective_counts(layout, census)
        return pd.Series(counts, layout.names, np.int64, "effective_nobs")

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Floats:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.
        cols : sequence of int, optional
            The positions of the parameters. By default, all of them.

        Returns
        -------
        DataFrame
            Lower and upper ends, in the columns 0 and 1.
        """
        margin = quantiles(self._df(np.eye(len(self.params))), alpha) * self.bse
        ends = np.column_stack([self.params - margin, self.params + margin])
        return ends[_positions(cols)]

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Floats:
        """The covariance of the estimates, or of combinations of them.

        Parameters
        ----------
        r_matrix : array_like, Series or DataFrame, optional
            A row of weights for each combination. Labelled weights are matched to the parameters by name.
        column : int or sequence of int, optional
            The positions of some parameters.
        scale : float, optional
            A factor to multiply by.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, Series or DataFrame, optional
            A second set of combinations, to get their covariance with those in `r_matrix`.

        Returns
        -------
        DataFrame or ndarray
            A data frame, unless `r_matrix` or `column` is given.
        """
        left = self._weights(r_matrix)
        right = self._weights(other)
        scale = 1.0 if scale is None else scale
        if left is None or cov_p is not None or column is not None:
            cov_p = self.cov_params_default.copy() if cov_p is None else np.asarray(cov_p)
            return super().cov_params(left, column, None, cov_p, right) * scale
        # Through the factor: a shifted column would cancel twice as many digits in R V R'.
        factor = self._record.factor
        return (left @ factor) @ ((left if right is None else right) @ factor).T * scale

    @property
    def covjac(self) -> Floats:
        """The inverse of the sum of the pairs' outer products of scores. A pair is one unit across waves."""
        inverse = inverse_factor(self._outer_scores())
        if inverse is None:
            raise DataError("The outer product of the scores is singular. Use cov_params().")
        root = self._record.model_factor @ inverse
        return root @ root.T

    @property
    def covjhj(self) -> Floats:
        """The sandwich covariance, as ``cov_type="HC0"`` gives it."""
        return self._record.model_factor @ self._outer_scores() @ self._record.model_factor.T

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not available. Use `get_margeff`, `get_prediction` or `bootstrap`."""
        raise NotImplementedError("For nonlinear functions, use get_margeff(), get_prediction() or bootstrap().")

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> summary.Summary:
        """The fit as a statsmodels summary, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the parameters and the table.
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarise(self, self._record, self._estimator.description.census, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> summary2.Summary:
        """`summary` with data frames as its ``tables``, which can be edited before they are rendered.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the parameters and the table.
        alpha : float
            Intervals are at the level ``1 - alpha``.
        float_format : str, optional
            A format for the numbers, such as ``"%.3f"``.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        census = self._estimator.description.census
        return summarise(self, self._record, census, yname, xname, title, alpha, float_format or "")

    def plot_coefs(
        self, ax: Axes | None = None, alpha: float = 0.05, intercepts: bool = False, *, standardize: bool = False
    ) -> Figure:
        """Draw the estimates and their intervals, grouped by equation.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        alpha : float
            Intervals are at the level ``1 - alpha``.
        intercepts : bool
            Whether to include ``mu``, which would often dwarf the rest.
        standardize : bool
            Whether to show the effect of one standard deviation of each numeric column, and not of one unit. A 0/1
            column keeps its change from 0 to 1.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = pd.DataFrame(self.conf_int(alpha), self._layout.names, ["lower", "upper"]).assign(coef=self.params)
        if standardize:
            frame = frame.mul(self._column_spreads(), axis=0)
        frame["equation"] = [parameter.equation for parameter in self._layout.parameters]
        if not intercepts and len(frame) > 2:
            frame = frame[frame["equation"] != "mu"]
        return plot_coefs(frame, ax, alpha, standardize)

    def remove_data(self) -> None:
        """Forget the network, its ids and its covariates. Summaries and tests still work.

        Other results of the same model keep theirs.
        """
        self._findings()
        self._record = replace(self._record, fingerprint=self._fingerprint(), effects=None)
        self._estimator = self._estimator.without_data()
        self.model = self.model._around(self._estimator.constrained(None))
        self._cache.pop("score_obsv", None)

    def __reduce__(self) -> tuple[Any, ...]:
        self._fingerprint()
        state = _saving.results_state(self._estimator, replace(self._record, use_t=self.use_t))
        return _saving.restore_results, (_saving.model_key(self.model), state, False)

    @property
    def fittedvalues(self) -> NoReturn:
        """Not available, because it would hold a row per pair. Use `predict`."""
        raise AttributeError("fittedvalues would hold a row per pair. Use predict(), or predict(pairs=...).")

    @property
    def resid(self) -> NoReturn:
        """Not available. Use `gof`, or compare `predict` with the edges."""
        # An AttributeError, because table libraries ask hasattr().
        raise AttributeError("resid would hold a row per pair. Use gof(), or compare predict() with the edges.")

    @property
    def _layout(self) -> ParameterLayout:
        """The layout of ``params``."""
        return self._estimator.description.layout

    def _findings(self) -> list[Note]:
        record = self._record
        if record.slow_findings is None:
            is_current = record.effective_nobs is not None  # fits of the first release keep the notes that they have
            record.slow_findings = [note[:] for note in self._estimator.slow_findings(record)] if is_current else []
        return [Note(*note) for note in (*record.findings, *record.slow_findings)]

    def _weights(self, given: ArrayLike | None) -> Floats | None:
        if given is None:
            return None
        weights = np.asarray(aligned(given, self._layout.names), float)
        return weights.ravel() if isinstance(given, pd.Series) else weights

    def _column_spreads(self) -> Floats:
        layout = self._estimator.layout
        spec = self._estimator.data.spec
        numeric = [at for at in layout.positions(role="slope") if not spec.binary[at]]
        spreads = np.ones(len(layout))
        spreads[numeric] = column_spreads(spec.design)[numeric]
        return spreads[layout.reported]

    def _tau_weights(self) -> Floats:
        layout = self._layout
        if not layout.positions("mu"):
            raise AttributeError("The p1 model has no tau: its node effects take the place of mu.")
        weights = np.zeros(len(layout))
        weights[layout.positions("mu")] = 2.0
        weights[layout.positions("recip", "intercept")] = 1.0
        return weights

    def _tau(self) -> tuple[float, float]:
        weights = self._tau_weights()
        return float(weights @ self.params), float(np.linalg.norm(weights @ self._record.factor))

    def _outer_scores(self) -> Floats:
        return self._estimator.outer_scores(self._record)

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available. Use ``model.fit(cov_type=...)``."""
        raise NotImplementedError("Choose the covariance in the fit: use model.fit(cov_type=...).")

    _get_robustcov_results = get_robustcov_results


class NetworkResultsWrapper(LikelihoodResultsWrapper):
    """Labels the arrays of `NetworkResults`."""

    _wrap_attrs = wrapper.union_dicts(
        LikelihoodResultsWrapper._wrap_attrs,
        {"bsejac": "columns", "bsejhj": "columns", "covjac": "cov", "covjhj": "cov", "hessv": "cov"},
    )

    def cov_params(self, *args: Any, **kwargs: Any) -> pd.DataFrame | Floats:
        """`NetworkResults.cov_params`, labelled unless combinations or columns are asked for."""
        covariance = self._results.cov_params(*args, **kwargs)
        names = self._results.model.exog_names
        part = any(value is not None for value in (*args[:2], kwargs.get("r_matrix"), kwargs.get("column")))
        return covariance if part else pd.DataFrame(covariance, names, names)

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """`NetworkResults.conf_int`, labelled."""
        return pd.DataFrame(self._results.conf_int(alpha), self._results.model.exog_names).iloc[_positions(cols)]

    def __reduce__(self) -> tuple[Any, ...]:
        function, (key, state, _) = self._results.__reduce__()
        return function, (key, state, True)


def _positions(cols: Any) -> Any:
    """An index of rows. A tuple would index rows and columns."""
    if cols is None:
        return slice(None)
    return list(cols) if isinstance(cols, tuple) else cols


NetworkResults.wrapper_class = NetworkResultsWrapper
