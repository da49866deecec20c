"""The results class: estimates, tests, summaries and saving."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base import wrapper
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults, LikelihoodResultsWrapper

from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Floats
from p15models.estimation._linalg import inverse_factor
from p15models.exceptions import DataError
from p15models.inference._diagnostics import effective_counts
from p15models.models import _saving
from p15models.models._estimator import Estimator
from p15models.models.results._hypothesis_tests import HypothesisTests
from p15models.models.results._postestimation import PostEstimation
from p15models.models.results._record import FitRecord
from p15models.models.results._summary import summarise
from p15models.reporting._coefficient_plot import plot_coefs


class NetworkResults(PostEstimation, HypothesisTests, GenericLikelihoodModelResults):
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
        self._estimator, self._record, self._cache = estimator, record, {}  # type: ignore[var-annotated]
        inverse_information = record.model_factor @ record.model_factor.T
        LikelihoodModelResults.__init__(self, model, record.params.copy(), inverse_information, use_t=record.use_t)
        self.cov_params_default = record.factor @ record.factor.T
        self.cov_type, self.cov_kwds = record.cov_type, dict(record.cov_kwds)
        self.mle_retvals, self.mle_settings = dict(record.retvals), dict(record.settings)
        self.endog, self.exog, self.nobs = model.endog, None, model.nobs
        self.df_model, self.df_resid = float(record.k_free - 1), float(model.nobs - record.k_free)
        self.df_resid_inference = self.df_resid if record.df_inference is None else float(record.df_inference)
        self.engine, self.penalty, self.converged = record.engine, record.penalty, record.retvals["converged"]

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates, without any penalty."""
        return self._record.llf

    @property
    def llnull(self) -> float:
        """The log-likelihood of BR on the same pairs, or of the Erdős–Rényi model if this one has no ``rho``."""
        return self._record.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against that null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its chi-squared p-value, which assumes independent pairs. It is 1 for the null model itself."""
        df = self._record.k_free - self._record.k_null
        return float(stats.chi2.sf(self.llr, df)) if df > 0 else 1.0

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
        """The interval for `tau` at another level."""
        (tau, se), quantile = self._tau(), float(self._reference.isf(require_alpha(alpha) / 2))
        return tau - quantile * se, tau + quantile * se

    @property
    def effective_nobs(self) -> pd.Series:
        """The number of pairs that each parameter's precision grows with.

        These are the asymmetric pairs for ``mu``, the mutual ones for ``recip.*`` and `tau`, the smaller count for
        ``rho``, and their sum for the rest.
        """
        names = self._estimator.description.names
        census = self._estimator.description.census
        return pd.Series(effective_counts(names, census), names, np.int64, "effective_nobs")

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Floats:
        """Confidence intervals at the level ``1 - alpha``, in the columns 0 and 1."""
        margin = self._reference.isf(require_alpha(alpha) / 2) * self.bse
        ends = np.column_stack([self.params - margin, self.params + margin])
        return ends if cols is None else ends[cols]

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Floats:
        """The covariance of the estimates, or of the combinations in `r_matrix`, as in statsmodels."""
        if r_matrix is None or cov_p is not None or column is not None:
            cov_p = self.cov_params_default.copy() if cov_p is None else np.asarray(cov_p)
            return super().cov_params(r_matrix, column, None, cov_p, other) * (1.0 if scale is None else scale)
        # Through the factor: a shifted column would cancel twice as many digits in R V R'.
        left, right = (np.asarray(m) @ self._record.factor for m in (r_matrix, r_matrix if other is None else other))
        return left @ right.T * (1.0 if scale is None else scale)

    @property
    def covjac(self) -> Floats:
        """The inverse of the sum of the pairs' outer products of scores."""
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
    ) -> Any:
        """The fit as a statsmodels summary, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the parameters and the table.
        alpha : float
            Intervals are at the level ``1 - alpha``.
        """
        return summarise(self, self._record, self._estimator.description.census, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Any:
        """`summary` with data frames as its ``tables``. `float_format` is one such as ``"%.3f"``."""
        census = self._estimator.description.census
        return summarise(self, self._record, census, yname, xname, title, alpha, float_format or "")

    def plot_coefs(self, ax: Any = None, alpha: float = 0.05, intercepts: bool = False) -> Any:
        """Draw the estimates and their intervals, grouped by equation.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        alpha : float
            Intervals are at the level ``1 - alpha``.
        intercepts : bool
            Whether to include ``mu``, which would often dwarf the rest.

        Returns
        -------
        matplotlib.figure.Figure
        """
        ends = self.conf_int(alpha)
        frame = pd.DataFrame({"coef": self.params, "lower": ends[:, 0], "upper": ends[:, 1]}, self.model.exog_names)
        return plot_coefs(frame if intercepts or len(frame) < 3 else frame.drop("mu", errors="ignore"), ax, alpha)

    def remove_data(self) -> None:
        """Forget the network, its ids and its covariates. Summaries and tests still work.

        Other results of the same model keep theirs.
        """
        self._record = replace(self._record, fingerprint=self._fingerprint(), effects=None)
        self._estimator = self._estimator.without_data()
        self.model = self.model._around(self._estimator.constrained(None))
        self._cache.pop("score_obsv", None)

    def __reduce__(self) -> tuple[Any, ...]:
        self._fingerprint()
        state = _saving.results_state(self._estimator, replace(self._record, use_t=self.use_t))
        return _saving.restore_results, (_saving.model_key(self.model), state, False)

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    def _tau(self) -> tuple[float, float]:
        names = self.model.exog_names
        if "mu" not in names:
            raise AttributeError("The p1 model has no tau: its node effects take the place of mu.")
        weights = np.array([{"mu": 2.0, "rho": 1.0}.get(name, 0.0) for name in names])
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

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the estimates: a data frame, unless combinations or columns are asked for."""
        covariance, names = self._results.cov_params(*args, **kwargs), self._results.model.exog_names
        part = any(value is not None for value in (*args[:2], kwargs.get("r_matrix"), kwargs.get("column")))
        return covariance if part else pd.DataFrame(covariance, names, names)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Confidence intervals at the level ``1 - alpha``, in the columns 0 and 1."""
        ends = pd.DataFrame(self._results.conf_int(alpha), self._results.model.exog_names)
        return ends if cols is None else ends.iloc[cols]

    def __reduce__(self) -> tuple[Any, ...]:
        function, (key, state, _) = self._results.__reduce__()
        return function, (key, state, True)


NetworkResults.wrapper_class = NetworkResultsWrapper
