"""The statsmodels face that all three models share."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from p15models._utils import _size_limits
from p15models._utils._arguments import require_count
from p15models._utils._progress import passes
from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._optimisers import METHODS
from p15models.exceptions import DataError
from p15models.models import _saving
from p15models.models._arguments import NetworkWithFormula
from p15models.models._estimator import Estimator, FitOptions
from p15models.models._model_data import ModelData
from p15models.models.results._prediction_results import pair_index
from p15models.models.results._record import FitRecord
from p15models.models.results._results import NetworkResults, NetworkResultsWrapper
from p15models.network import Network, data_of, wrap
from p15models.pairs._runner import Runner, single_blas_thread
from p15models.pairs._space import in_lists


class NetworkModel(GenericLikelihoodModel):
    """A model whose observations are the unordered pairs of a directed network."""

    _estimator_class: ClassVar[type[Estimator]]
    results_class: ClassVar[type[NetworkResults]] = NetworkResults

    def _build(self, source: NetworkWithFormula, options: Mapping[str, Any] | None = None) -> None:
        """Learn the formula. ``options`` holds the keywords that only this kind of model has."""
        engine, n_jobs, client = source.execution
        loaded = (source.parsed, data_of(source))
        data = ModelData(lambda: loaded, Runner(n_jobs, client), source.text, engine)
        with passes("Checking the design"), single_blas_thread():
            self._attach(self._estimator_class(data, options))

    def _attach(self, estimator: Estimator) -> None:
        self._estimator = estimator
        names = estimator.description.names
        census = estimator.description.census
        # statsmodels wants an endog, but nothing here may hold a row per pair. The dyad census stands in.
        counts = {"null": census.null, "asymmetric": census.asymmetric, "mutual": census.mutual}
        GenericLikelihoodModel.__init__(self, pd.Series(counts, dtype=float, name="edge"))
        self.data.xnames = names
        self.formula = estimator.data.formula
        self.nparams = len(names)
        self.nobs = census.informative
        self.k_constant = 1

    def initialize(self) -> None:
        """Do nothing: the constructor does all of the set-up."""

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> Any:
        """Not available for this model. Use `P15Model.from_formula`."""
        raise NotImplementedError(f"{cls.__name__} has no covariates. Use P15Model.from_formula.")

    @property
    def df_model(self) -> float:
        """The number of free parameters, less one for the constant."""
        return float(self._estimator.k_free - 1)

    @property
    def df_resid(self) -> float:
        """The number of pairs less the number of free parameters."""
        return float(self.nobs - self._estimator.k_free)

    @property
    def network(self) -> Network:
        """The network, without any nodes that ``missing="drop"`` left out."""
        return wrap(self._estimator.data.spec.data)

    @property
    def pairs(self) -> pd.MultiIndex:
        """The unordered pairs, in the order of the rows of `loglikeobs` and `score_obs`."""
        return pair_index(self._estimator.data.spec.data.ids, *self._pairs(1))

    def loglike(self, params: Any) -> float:
        """The log-likelihood. For p1, the node effects are profiled out.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.
        """
        return self._derivatives(params)[0]

    def score(self, params: Any) -> Floats:
        """The analytic gradient of `loglike`."""
        return self._derivatives(params)[1]

    def hessian(self, params: Any) -> Floats:
        """The analytic matrix of second derivatives of `loglike`."""
        return -self.information(params)

    def information(self, params: Any) -> Floats:
        """Minus `hessian`. It does not depend on the edges unless some are unknown, or the model is p1."""
        return self._derivatives(params)[2]

    def nloglike(self, params: Any) -> float:
        """Minus `loglike`."""
        return -self.loglike(params)

    def loglikeobs(self, params: Any) -> Floats:
        """The log-likelihood of each of the `pairs`."""
        return np.concatenate([loglike for loglike, _ in self._pair_terms(params, 1)])

    def nloglikeobs(self, params: Any) -> Floats:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def score_obs(self, params: Any) -> Floats:
        """The score of each of the `pairs`, as an array of shape (nobs, parameters)."""
        return np.concatenate([scores for _, scores in self._pair_terms(params, self.nparams)])

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available on the model. Use ``predict`` of its results."""
        raise NotImplementedError("Predictions need the fitted node effects. Use fit().predict().")

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a pair has three linear predictors. Use `hessian`."""
        raise NotImplementedError("A pair has three linear predictors, so there is no single factor. Use hessian().")

    def expandparams(self, params: Any) -> NoReturn:
        """Not available: parameters cannot be fixed. Leave terms out of the formula instead."""
        raise NotImplementedError("Parameters cannot be fixed. Use a formula without the term, or wald_test().")

    reduceparams = expandparams

    def fit(
        self,
        method: str = "newton",
        cov_type: str = "nonrobust",
        penalty: str | None = None,
        disp: bool = False,
        *,
        start_params: Any = None,
        maxiter: int | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Floats], None] | None = None,
        retall: bool = False,
        full_output: bool = True,
        progress: bool | None = None,
        **kwargs: Any,
    ) -> NetworkResultsWrapper:
        """Fit the model by exact maximum likelihood.

        Parameters
        ----------
        method : {"newton", "bfgs", "lbfgs", "ncg", "cg", "nm", "powell"}
            A damped Newton method, or one of statsmodels' optimisers. p1 has only ``"newton"``.
        cov_type : {"nonrobust", "HC0", "dyadic", "cluster", "sparse"}
            The covariance. ``"sparse"`` is for BR alone, and p1 has ``"nonrobust"`` and ``"cluster"``.
        penalty : {None, "firth", "analytic"}
            ``"firth"`` adds Jeffreys' penalty, which reduces bias and keeps estimates finite under separation.
            ``"analytic"`` is a cheaper bias correction for p1.
        disp : bool
            Print a line when the fit ends.
        start_params : array_like, Series or dict, optional
            Where to start. By default, the fit without covariates.
        maxiter : int, optional
            The most iterations: by default 200 for Newton's method and 5,000 for the others.
        cov_kwds : dict, optional
            ``{"correction": "jackknife"}`` for ``"dyadic"`` in small networks, or ``{"use_correction": True}``
            for the factor G / (G - 1) with ``"cluster"``.
        use_t : bool, optional
            Use t and F distributions, with nodes - 1 degrees of freedom for ``"dyadic"`` and groups - 1 for
            ``"cluster"``. By default only the jackknife does.
        callback : callable, optional
            Called with the parameters after each iteration.
        retall : bool
            Keep those parameters in ``mle_retvals["allvecs"]``.
        full_output : bool
            Has no effect, as in statsmodels: ``mle_retvals`` is always there.
        progress : bool, optional
            Whether long work shows a bar. By default it does in terminals and notebooks.
        **kwargs
            Tolerances of the method: ``tol`` for the Newton decrement, and statsmodels' own for the others.

        Returns
        -------
        NetworkResults
            Wrapped so that its arrays are labelled pandas objects.

        Raises
        ------
        SeparationError
            If the estimate does not exist.
        CollinearityError
            If terms are constant or linearly dependent.
        """
        estimator = self._estimator
        own = {name: kwargs.pop(name) for name in estimator.fit_keywords if name in kwargs}
        cov_kwds = dict(cov_kwds or {})
        _check_options(estimator, method, cov_type, penalty, cov_kwds, kwargs)
        path: list[Floats] = []

        def after_each(theta: Floats) -> None:
            path.append(estimator.params(theta))
            if callback is not None:
                callback(path[-1].copy())

        if maxiter is None:
            maxiter = 200 if method == "newton" else 5000
        start = None if start_params is None else estimator.theta(estimator.vector(start_params, "start_params"))
        settings = Settings(method, penalty, require_count("maxiter", maxiter, 0), start, kwargs, after_each)
        with passes("Fitting", progress), single_blas_thread():
            record = estimator.fit(FitOptions(settings, cov_type, cov_kwds, own))
        if use_t is not None:
            record.use_t = bool(use_t)
        if retall:
            record.retvals["allvecs"] = path
        _report_convergence(record, disp)
        return NetworkResultsWrapper(self.results_class(self, estimator, record))

    @classmethod
    def _around(cls, estimator: Estimator) -> Self:
        model = cls.__new__(cls)
        model._attach(estimator)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return _saving.restore_model, (_saving.model_key(self), _saving.estimator_state(self._estimator))

    def _derivatives(self, params: Any) -> tuple[float, Floats, Floats]:
        with single_blas_thread():
            return self._estimator.derivatives(self._estimator.vector(params))

    def _pairs(self, columns: int) -> list[Any]:
        way_out = "loglike, score, hessian and every cov_type work without it."
        _size_limits.check_size(self.nobs, _size_limits.PAIR_ROWS, "An array with a row per pair", "rows", way_out)
        _size_limits.check_size(self.nobs * columns, _size_limits.DENSE_VALUES, "score_obs", "values", way_out)
        return list(self._estimator.prepared.design.space.ordered_pairs(both_ways=False))

    def _pair_terms(self, params: Any, columns: int) -> Any:
        i, j = self._pairs(columns)
        return self._estimator.pair_terms(self._estimator.vector(params), in_lists(i, j, 3 * self.nparams))


def _report_convergence(record: FitRecord, disp: bool) -> None:
    converged = record.retvals["converged"]
    iterations = record.retvals["iterations"]
    if not converged:
        note = (
            f"The fit did not converge in {iterations} iterations, so these are not the estimates. "
            "Raise maxiter, or use the default method and start_params."
        )
        record.notes.insert(0, note)
        warn(note, ConvergenceWarning)
    if disp:
        print(f"{'Converged' if converged else 'Stopped'} after {iterations} iterations at {record.llf:.6f}.")


def _check_options(
    estimator: Estimator, method: Any, cov_type: Any, penalty: Any, cov_kwds: dict, keywords: dict
) -> None:
    if not isinstance(method, str) or method not in METHODS:
        hint = " To give starting values, write start_params=." * (not isinstance(method, str))
        raise DataError(f"method must be one of {list(METHODS)}, not {method!r}.{hint}")
    for name in keywords.keys() - METHODS[method].keys():
        known = ["cov_type", "cov_kwds", "penalty", "maxiter", "start_params", "method", "use_t", *METHODS[method]]
        hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, known, 1))
        if name in ("missing", "engine", "n_jobs", "client"):
            hint = " It belongs to the model, as in from_formula(...)."
        raise TypeError(f"fit(method={method!r}) got an unexpected keyword argument {name!r}.{hint}")
    if not isinstance(cov_type, str) or cov_type not in estimator.covariances:
        raise DataError(f"cov_type must be one of {list(estimator.covariances)} for this model, not {cov_type!r}.")
    if penalty is not None and penalty not in estimator.penalties:
        raise DataError(f"penalty must be None or one of {list(estimator.penalties)}, not {penalty!r}.")
    allowed = estimator.covariances[cov_type].keywords
    for name, value in cov_kwds.items():
        if name not in allowed or value not in allowed[name]:
            options = " or ".join(f"{{{key!r}: {values[-1]!r}}}" for key, values in allowed.items()) or "none"
            hint = " Groups belong to the network: Network(..., groups=)." * (name == "groups")
            raise DataError(f"cov_type={cov_type!r} does not take this cov_kwds[{name!r}]. It takes {options}.{hint}")
