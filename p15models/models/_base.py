"""The statsmodels face that all three models share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from p15models._utils import _size_limits
from p15models._utils._arguments import require_count
from p15models._utils._progress import passes
from p15models._utils._typing import Floats, Hypothesis, Ints, ParamsLike
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Settings
from p15models.inference._hypotheses import constraints as read_hypothesis
from p15models.inference._hypotheses import require_consistent
from p15models.inference.notes import Rank
from p15models.models import _saving
from p15models.models._arguments import Execution, NetworkWithFormula, check_fit_options
from p15models.models._custom_likelihood import fit_overridden, overridden
from p15models.models._estimator import Derivatives, Estimator, FitOptions
from p15models.models._model_data import ModelData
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
        return wrap(self._estimator.data.spec.history)

    @property
    def pairs(self) -> pd.MultiIndex:
        """The unordered pairs, in the order of the rows of `loglikeobs` and `score_obs`."""
        return self._estimator.data.spec.data.pair_index(*self._pairs(1))

    def loglike(self, params: ParamsLike) -> float:
        """The log-likelihood. p1 profiles its node effects out, and p2 integrates over them.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        float
        """
        return self._derivatives(params).loglike

    def score(self, params: ParamsLike) -> Floats:
        """The analytic gradient of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A value for each parameter.
        """
        return self._derivatives(params).score

    def hessian(self, params: ParamsLike) -> Floats:
        """The matrix of second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A row and a column for each parameter.
        """
        return -self.information(params)

    def information(self, params: ParamsLike) -> Floats:
        """Minus `hessian`. For p1.5 it does not depend on the edges, unless some are unknown.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A row and a column for each parameter.
        """
        return self._derivatives(params).information

    def nloglike(self, params: ParamsLike) -> float:
        """Minus `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        float
        """
        return -self.loglike(params)

    def loglikeobs(self, params: ParamsLike) -> Floats:
        """The log-likelihood of each pair.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A value for each of the `pairs`.
        """
        return np.concatenate([loglike for loglike, _ in self._pair_contributions(params, 1)])

    def nloglikeobs(self, params: ParamsLike) -> Floats:
        """Minus `loglikeobs`.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A value for each of the `pairs`.
        """
        return -np.concatenate([loglike for loglike, _ in self._pair_contributions(params, 1)])

    def score_obs(self, params: ParamsLike) -> Floats:
        """The score of each pair.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.

        Returns
        -------
        ndarray
            A row for each of the `pairs`, and a column for each parameter.
        """
        return np.concatenate([scores for _, scores in self._pair_contributions(params, self.nparams)])

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available on the model. Use ``predict`` of its results."""
        raise NotImplementedError("Predictions need the fitted node effects. Use fit().predict().")

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a pair has three linear predictors. Use `hessian`."""
        raise NotImplementedError("A pair has three linear predictors, so there is no single factor. Use hessian().")

    def expandparams(self, params: Any) -> NoReturn:
        """Not available. Use `fit_constrained` to fix parameters."""
        raise NotImplementedError("Parameters are not fixed in this way here. Use fit_constrained().")

    reduceparams = expandparams

    def fit(
        self,
        method: str = "newton",
        cov_type: str = "nonrobust",
        penalty: str | None = None,
        disp: bool = False,
        *,
        start_params: ParamsLike | None = None,
        maxiter: int | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Floats], None] | None = None,
        retall: bool = False,
        full_output: bool = True,
        progress: bool | None = None,
        skip_hessian: bool = False,
        warn_convergence: bool = True,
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
            ``{"correction": "jackknife"}`` for ``"dyadic"`` or ``"cluster"`` errors that rest on few nodes or groups.
            ``{"use_correction": True}`` gives only the factor G / (G - 1) with ``"cluster"``.
        use_t : bool, optional
            Use t and F distributions, with nodes - 1 degrees of freedom for ``"dyadic"`` and groups - 1 for
            ``"cluster"``. By default only the jackknife does, with degrees of freedom fitted to each test.
        callback : callable, optional
            Called with the parameters after each iteration.
        retall : bool
            Keep those parameters in ``mle_retvals["allvecs"]``.
        full_output : bool
            Has no effect, as in statsmodels: ``mle_retvals`` is always there.
        progress : bool, optional
            Whether long work shows a bar. By default it does in terminals and notebooks.
        skip_hessian : bool
            Has no effect: the Hessian costs nothing extra here, so the fit always has standard errors.
        warn_convergence : bool
            Whether to warn of a fit that did not converge. Its summary says so either way.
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

        Notes
        -----
        If a subclass overrides `loglike`, `score` or `hessian`, the fit maximises those, by a trust region method.

        Examples
        --------
        >>> from p15models import BRModel, datasets
        >>> BRModel(datasets.load_sampson()).fit().bse.round(3).to_dict()
        {'mu': 0.205, 'rho': 0.414}
        """
        estimator = self._estimator
        own = {name: kwargs.pop(name) for name in estimator.fit_keywords if name in kwargs}
        # The cov_kwds of results have a description, and may be passed back.
        cov_kwds = {name: value for name, value in (cov_kwds or {}).items() if name != "description"}
        check_fit_options(estimator, method, cov_type, penalty, cov_kwds, kwargs)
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
            options = FitOptions(settings, cov_type, cov_kwds, own)
            record = fit_overridden(self, estimator, options) if overridden(self) else estimator.fit(options)
        if use_t is not None:
            record.use_t = bool(use_t)
        if retall:
            record.retvals["allvecs"] = path
        _report_convergence(record, disp, warn_convergence)
        return NetworkResultsWrapper(self.results_class(self, estimator, record))

    def fit_constrained(
        self, constraints: Hypothesis, start_params: ParamsLike | None = None, **fit_kwds: Any
    ) -> NetworkResultsWrapper:
        """Fit the model under linear constraints on its parameters.

        Parameters
        ----------
        constraints : str, tuple or array_like
            Text such as ``"out.age = in.age, rho = 1"``, or the pair (R, q) of ``R @ params = q``.
        start_params : array_like, Series or dict, optional
            Where to start.
        **fit_kwds
            The other arguments of `fit`.

        Returns
        -------
        NetworkResults
            It has every parameter. One that the constraints fix has a standard error of 0, and no test.

        Examples
        --------
        >>> from p15models import BRModel, datasets
        >>> BRModel(datasets.load_sampson()).fit_constrained("rho = 2").params.round(3).to_dict()
        {'mu': -1.625, 'rho': 2.0}
        """
        R, q = read_hypothesis(constraints, self.exog_names)
        require_consistent(R, q)
        # A twin, so that a subclass's own fit() runs and this model stays as it is.
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | {"_estimator": self._estimator.constrained((R, q))}
        results = twin.fit(start_params=start_params, **fit_kwds)
        results._results.model = self
        return results

    def _fit_zeros(self, keep_index: Any = None, start_params: Any = None, **fit_kwds: Any) -> NetworkResultsWrapper:
        """Hold the other parameters at 0. statsmodels' ``PenalizedMixin`` calls this to trim a fit."""
        zeros = np.delete(np.eye(self.nparams), keep_index, axis=0)
        return self.fit_constrained(zeros, start_params, **fit_kwds)

    @classmethod
    def _around(cls, estimator: Estimator) -> Self:
        model = cls.__new__(cls)
        model._attach(estimator)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return _saving.restore_model, (_saving.model_key(self), _saving.estimator_state(self._estimator))

    def _derivatives(self, params: ParamsLike) -> Derivatives:
        with single_blas_thread():
            return self._estimator.derivatives(self._estimator.vector(params))

    def _pairs(self, columns: int) -> tuple[Ints, Ints]:
        way_out = "loglike, score, hessian and every cov_type work without it."
        _size_limits.check_size(self.nobs, _size_limits.PAIR_ROWS, "An array with a row per pair", "rows", way_out)
        _size_limits.check_size(self.nobs * columns, _size_limits.DENSE_VALUES, "score_obs", "values", way_out)
        return self._estimator.prepared.design.space.ordered_pairs(both_ways=False)

    def _pair_contributions(self, params: ParamsLike, columns: int) -> Iterator[tuple[Floats, Floats]]:
        i, j = self._pairs(columns)
        return self._estimator.pair_contributions(self._estimator.vector(params), in_lists(i, j, 3 * self.nparams))


def _report_convergence(record: FitRecord, disp: bool, warn_convergence: bool) -> None:
    converged = record.retvals["converged"]
    iterations = record.retvals["iterations"]
    if not converged:
        text = f"The fit did not converge in {iterations} iterations, so these are not the estimates."
        advice = "Raise maxiter, or use the default method and start_params."
        record.findings.insert(0, (Rank.ESTIMATES, text, advice))
        if warn_convergence:
            warn(f"{text} {advice}", ConvergenceWarning)
    if disp:
        print(f"{'Converged' if converged else 'Stopped'} after {iterations} iterations at {record.llf:.6f}.")


def formula_and_data(model: NetworkModel) -> NetworkWithFormula:
    """What a model was made from, less any nodes that it dropped."""
    data = model._estimator.data
    return NetworkWithFormula.of(
        data.spec.history, data.spec.parsed, data.formula, Execution(n_jobs=data.runner.n_jobs)
    )
