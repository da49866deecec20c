"""The behaviour of the estimator on networks that are drawn from a known truth."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from p15models._utils._arguments import require_alpha, require_count
from p15models._utils._typing import DyadsLike, Floats, Namespace, NodesLike, ParamsLike, Seed
from p15models._utils._warn import warn
from p15models.exceptions import CollinearityError, DataError, DataWarning, SeparationError
from p15models.inference._draws import repeat
from p15models.models._arguments import caller_namespace
from p15models.models._br import BRModel
from p15models.models._p15 import P15Model
from p15models.network import Network
from p15models.pairs._runner import thread_count
from p15models.studies._population import Population


class _Draw(NamedTuple):
    """``outcome`` has the estimates, errors, lower ends and upper ends as rows, or says why there are none."""

    truth: pd.Series
    outcome: Floats | str


class MonteCarloResults:
    """What `monte_carlo` found. Where the model has ``rho``, the parameters are followed by ``tau``.

    Attributes
    ----------
    table : DataFrame
        A row for each parameter, over the draws that have an estimate: the ``truth``; the ``bias``, ``std`` and
        ``rmse`` of the estimates; the ``coverage`` of the intervals, with its Monte Carlo standard error
        ``coverage_se``; their ``median_width``; and as ``power`` the share of them that exclude 0. The last
        column, ``failed``, counts the other draws.
    params, bse : DataFrame
        The estimates and their standard errors, with a row for each draw that has them.
    draws, n_failed : int
        The number of draws, and of those without an estimate.
    failures : Series
        Why each of those failed, by the number of the draw.

    Examples
    --------
    >>> from p15models.studies import monte_carlo
    >>> study = monte_carlo("recip ~ 1", {"mu": -3, "rho": 2}, 60, draws=20, seed=0)
    >>> study.params.shape, study.n_failed
    ((20, 3), 0)
    """

    def __init__(self, draws: Sequence[_Draw]) -> None:
        truth = draws[0].truth
        fits = {at: draw.outcome for at, draw in enumerate(draws) if not isinstance(draw.outcome, str)}
        self.failures = pd.Series({at: draw.outcome for at, draw in enumerate(draws) if at not in fits}, dtype=object)
        self.draws = len(draws)
        self.n_failed = len(self.failures)
        values = np.array(list(fits.values()), float).reshape(len(fits), 4, len(truth))
        index = pd.Index(list(fits), np.int64, name="draw")
        self.params, self.bse, lower, upper = (pd.DataFrame(values[:, row], index, truth.index) for row in range(4))
        error = self.params - truth
        coverage = (lower.le(truth) & upper.ge(truth)).mean()
        self.table = pd.DataFrame(
            {
                "truth": truth,
                "bias": error.mean(),
                "std": error.std(),
                "rmse": (error**2).mean() ** 0.5,
                "coverage": coverage,
                "coverage_se": (coverage * (1 - coverage) / max(len(fits), 1)) ** 0.5,
                "median_width": (upper - lower).median(),
                "power": ((lower > 0) | (upper < 0)).mean(),
                "failed": self.n_failed,
            }
        )

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._caption}</p>\n{self.table.to_html(float_format='{:.4g}'.format)}"

    @property
    def _caption(self) -> str:
        return f"{self.n_failed:,} of {self.draws:,} draws had no estimate."


def monte_carlo(
    formula: str,
    params: ParamsLike,
    nodes: NodesLike | Network | Callable[[np.random.Generator], object],
    dyads: DyadsLike | None = None,
    *,
    draws: int = 1000,
    seed: Seed = None,
    alpha: float = 0.05,
    fit_kwds: Mapping[str, Any] | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    eval_env: Namespace = 0,
    **kwargs: Any,
) -> MonteCarloResults:
    """Draw many networks from a known truth, fit each, and measure bias, coverage and power.

    Parameters
    ----------
    formula : str
        As in `P15Model.from_formula`. Without covariates, as in ``"recip ~ 1"``, the model is `BRModel`.
    params : Series, dict or array_like
        The truth, labelled in any order, or unlabelled in the model's order.
    nodes : DataFrame, int, Network or callable
        The node table, a number of nodes, or a network whose tables to use. For new covariates in every draw,
        a function that takes a NumPy generator and returns one of those, or the tuple ``(nodes, dyads)``.
    dyads : DataFrame or dict, optional
        Pair covariates that stay the same in every draw.
    draws : int
        The number of networks.
    seed : int or Generator, optional
        The same seed gives the same networks, for any `n_jobs` and `fit_kwds`. More draws extend fewer.
    alpha : float
        Intervals are at the level ``1 - alpha``.
    fit_kwds : dict, optional
        Keywords of ``fit``, such as ``{"penalty": "firth"}`` or ``{"cov_type": "dyadic"}``.
    n_jobs : int
        Threads that share the draws. -1 uses every core.
    progress : bool, optional
        Whether long work shows a bar. By default it does in terminals and notebooks.
    eval_env : int or dict
        As in `P15Model.from_formula`.
    **kwargs
        Keywords of `Network`, such as ``groups=`` or ``dyad_fill=``.

    Returns
    -------
    MonteCarloResults
        Its ``table`` is a data frame with a row for each parameter.

    Warns
    -----
    DataWarning
        If some draws have no estimate. They are listed in ``failures``, and left out of the table's figures.

    See Also
    --------
    StudyPlan : Expected errors and power without simulation.

    Examples
    --------
    >>> import pandas as pd
    >>> from p15models.studies import monte_carlo
    >>> def new_nodes(rng):
    ...     return pd.DataFrame({"x": rng.normal(size=80)})
    >>> study = monte_carlo("out ~ x", {"mu": -3, "out.x": 0.5, "rho": 2}, new_nodes, draws=20, seed=0)
    >>> study.table[["truth", "power", "failed"]]
           truth  power  failed
    mu      -3.0    1.0       0
    out.x    0.5    1.0       0
    rho      2.0    1.0       0
    tau     -4.0    1.0       0
    """
    namespace = caller_namespace(eval_env)
    count = require_count("draws", draws)
    threads = thread_count(n_jobs)
    require_alpha(alpha)
    if fit_kwds is not None and not isinstance(fit_kwds, Mapping):
        raise DataError(f"fit_kwds must be a dict of fit's keywords, such as {{'penalty': 'firth'}}, not {fit_kwds!r}.")
    population_for = _populations(formula, nodes, dyads, namespace, kwargs)

    def one(rng: np.random.Generator) -> _Draw:
        population = population_for(rng)
        truth = pd.Series(population.vector(params), population.names)
        network = population.draw(truth.to_numpy(), rng)
        is_br = population.names == ["mu", "rho"]
        model = BRModel(network) if is_br else P15Model.from_formula(formula, network, eval_env=namespace)
        if population.has_rho:
            truth["tau"] = 2 * truth["mu"] + truth["rho"]
        return _Draw(truth, _fit(model, alpha, fit_kwds or {}))

    with _pooled_warnings():
        outcomes = repeat(one, count, seed, "Monte Carlo", threads, progress)
    _require_same_names(outcomes)
    results = MonteCarloResults(outcomes)
    if results.n_failed:
        warn(
            f"{results.n_failed:,} of {count:,} draws had no estimate. The table describes only the others, and "
            f"failures lists the reasons. The first: {results.failures.iloc[0]}",
            DataWarning,
        )
    return results


def _populations(
    formula: str, nodes: Any, dyads: Any, namespace: Mapping[str, Any], options: Mapping[str, Any]
) -> Callable[[np.random.Generator], Population]:
    if callable(dyads):
        raise DataError("dyads cannot be a function. To redraw them, let the function in nodes return (nodes, dyads).")
    if not callable(nodes):
        fixed = Population.from_tables(formula, nodes, dyads, namespace, options)
        return lambda rng: fixed

    def redraw(rng: np.random.Generator) -> Population:
        tables = nodes(rng)
        if tables is None or (isinstance(tables, tuple) and len(tables) != 2):
            raise DataError("The function in nodes must return a node table, or the tuple (nodes, dyads).")
        if isinstance(tables, tuple) and dyads is not None:
            raise DataError("The function in nodes returns dyads, and dyads= gives them too. Keep one of the two.")
        new_nodes, new_dyads = tables if isinstance(tables, tuple) else (tables, dyads)
        return Population.from_tables(formula, new_nodes, new_dyads, namespace, options)

    return redraw


def _fit(model: Any, alpha: float, options: Mapping[str, Any]) -> Floats | str:
    try:
        fit = model.fit(**options)
    except (SeparationError, CollinearityError) as error:
        return str(error)
    if not fit.converged:
        return "The fit did not converge."
    rows = np.vstack([fit.params, fit.bse, fit.conf_int(alpha).T])
    if "rho" not in model.exog_names:
        return rows
    return np.column_stack([rows, [*fit.tau.iloc[:2], *fit.tau_conf_int(alpha)]])


def _require_same_names(draws: Sequence[_Draw]) -> None:
    first = draws[0].truth.index
    for at, draw in enumerate(draws):
        if not draw.truth.index.equals(first):
            raise DataError(
                f"Draw 0 has the parameters {list(first)}, but draw {at} has {list(draw.truth.index)}. "
                "Make the function in nodes return the same columns and levels every time."
            )


@contextmanager
def _pooled_warnings() -> Iterator[None]:
    """Give each kind of warning once, with its count. Filters are global, so this has to enclose the threads."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ConvergenceWarning)  # such a draw is a failure
        yield
    for category in sorted({item.category for item in caught}, key=lambda kind: kind.__name__):
        texts = [str(item.message) for item in caught if item.category is category]
        warn(f"The draws gave {len(texts):,} of these warnings: {min(texts)}", category)
