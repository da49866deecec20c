"""What a network of some size can be expected to show, from the information alone."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from p15models._utils._arguments import require_alpha, require_count
from p15models._utils._typing import DyadsLike, Floats, Namespace, NodesLike, ParamsLike
from p15models._utils._warn import warn
from p15models.exceptions import CovarianceWarning, DataError, DataWarning
from p15models.inference.notes import effective_counts, few_pairs_note
from p15models.models._arguments import caller_namespace
from p15models.models._br import BRModel
from p15models.models._p15 import P15Model
from p15models.models.results._results import NetworkResults
from p15models.network import Network
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Census
from p15models.studies._growth import pairs_at, params_at, read_growth
from p15models.studies._population import Population
from p15models.studies._regime import Regime

_MOST_NODES = 10**9


class StudyPlan:
    """Expected standard errors, power and sample sizes for assumed parameters, without simulation.

    Parameters
    ----------
    formula : str
        As in `P15Model.from_formula`.
    params : Series, dict or array_like
        The assumed parameters at the size of `nodes`, labelled in any order, or unlabelled in the model's order.
    nodes : DataFrame, int or Network
        The node table, a number of nodes, or a network whose tables to use.
    dyads : DataFrame or dict, optional
        Pair covariates.
    eval_env : int or dict
        As in `P15Model.from_formula`.
    **kwargs
        Keywords of `Network`, such as ``groups=`` or ``dyad_fill=``.

    Attributes
    ----------
    n_nodes : int
        The size of the planned network.

    Raises
    ------
    CollinearityError
        If no network on these nodes could identify the terms.

    See Also
    --------
    monte_carlo : The same questions by simulation, which also holds with few linked pairs.

    Notes
    -----
    The covariance is the inverse of the exact expected information. It assumes that the model is right and that
    every edge is observed. Power is that of the two-sided z test, under the normal approximation.

    Examples
    --------
    >>> from p15models import datasets
    >>> from p15models.studies import StudyPlan
    >>> assumed = {"mu": -4.0, "rho": 2.0, "recip.same(office)": 0.5}
    >>> plan = StudyPlan("recip ~ same(office)", assumed, datasets.make_firm().nodes)
    >>> list(plan.summary_frame().columns)
    ['coef', 'std_err', 'power']
    """

    def __init__(
        self,
        formula: str,
        params: ParamsLike,
        nodes: NodesLike | Network,
        dyads: DyadsLike | None = None,
        *,
        eval_env: Namespace = 0,
        **kwargs: Any,
    ) -> None:
        population = Population.from_tables(formula, nodes, dyads, caller_namespace(eval_env), kwargs)
        self._set(population, population.vector(params), population.n_nodes)

    @classmethod
    def from_fit(cls, results: NetworkResults, params: Mapping[str, float] | pd.Series | None = None) -> StudyPlan:
        """Plan from a pilot, with its terms, its nodes and its estimates.

        Parameters
        ----------
        results : NetworkResults
            A fit of `P15Model` or `BRModel`.
        params : dict or Series, optional
            Values to assume in place of some estimates, such as the smallest effect that would matter.

        Returns
        -------
        StudyPlan

        Examples
        --------
        >>> from p15models import P15Model, datasets
        >>> from p15models.studies import StudyPlan
        >>> pilot = P15Model.from_formula("recip ~ same(office)", datasets.make_firm()).fit()
        >>> float(StudyPlan.from_fit(pilot, {"recip.same(office)": 0.3}).params["recip.same(office)"])
        0.3
        """
        model = getattr(results, "model", None)
        if not isinstance(model, P15Model | BRModel):
            raise DataError(
                f"from_fit takes what fit() returns for a P15Model or a BRModel, not a {type(results).__name__}. "
                "A p1 fit cannot serve, nor a p2 fit: a plan does not cover node effects."
            )
        if results.constraints is not None:
            raise DataError("A plan estimates every parameter, so the pilot cannot have constraints. Use fit().")
        if params is not None and not isinstance(params, Mapping | pd.Series):
            raise DataError(f"params must name the estimates that it replaces, as in {{'rho': 1.0}}, not {params!r}.")
        if results.cov_type not in ("nonrobust", "sparse"):
            warn(
                f"The pilot has cov_type={results.cov_type!r}, but a plan's errors are model-based. If the pilot's "
                "errors are larger than the plan's, so will the study's be.",
                CovarianceWarning,
            )
        population = Population.like(model)
        assumed = dict(zip(population.names, results.params)) | ({} if params is None else dict(params))
        return cls._of(population, population.vector(assumed), population.n_nodes)

    @property
    def params(self) -> pd.Series:
        """The assumed parameters at this size."""
        return pd.Series(self._params, self._population.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The expected standard errors."""
        return pd.Series(np.linalg.norm(self._factor, axis=1), self._population.names)

    @property
    def dyad_census(self) -> pd.Series:
        """The expected numbers of ``mutual``, ``asymmetric`` and ``null`` pairs."""
        return self._census.copy()

    def cov_params(self) -> pd.DataFrame:
        """The expected covariance of the estimates.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(self._factor @ self._factor.T, self._population.names, self._population.names)

    def power(self, alpha: float = 0.05) -> pd.Series:
        """For each parameter, the chance that a two-sided test at the level `alpha` rejects 0.

        Parameters
        ----------
        alpha : float
            The level of the two-sided test.

        Returns
        -------
        Series

        Examples
        --------
        >>> from p15models.studies import StudyPlan
        >>> StudyPlan("recip ~ 1", {"mu": -3, "rho": 0.5}, 150).power().round(2).to_dict()
        {'mu': 1.0, 'rho': 0.85}
        """
        z = stats.norm.isf(require_alpha(alpha) / 2)
        shift = self.params / self.bse
        return pd.Series(stats.norm.sf(z - shift) + stats.norm.sf(z + shift), shift.index, name="power")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's assumed ``coef``, expected ``std_err`` and ``power``.

        Parameters
        ----------
        alpha : float
            The level of the two-sided test.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame({"coef": self.params, "std_err": self.bse, "power": self.power(alpha)})

    def resize(self, n: int, *, growth: str | tuple[float, float]) -> StudyPlan:
        """The plan for `n` nodes whose covariates are distributed like these. The cost does not depend on `n`.

        Parameters
        ----------
        n : int
            The number of nodes. A network with groups gets more or fewer groups, of the same sizes.
        growth : {"constant_density", "constant_degree"} or (a, b)
            What happens to ``mu`` and ``rho``. They stay as they are; or they keep a node's expected numbers of
            asymmetric and of mutual partners; or ``mu`` falls by ``a log n`` and ``tau`` by ``b log n``, as in
            a `Regime`. Other coefficients never change.

        Returns
        -------
        StudyPlan

        Examples
        --------
        >>> from p15models.studies import StudyPlan
        >>> plan = StudyPlan("recip ~ 1", {"mu": -3, "rho": 2}, 100)
        >>> (plan.resize(1000, growth="constant_degree").dyad_census / plan.dyad_census).round(1).to_dict()
        {'mutual': 10.0, 'asymmetric': 10.0, 'null': 111.6}
        """
        plan = self._resized(require_count("n", n, 2), read_growth(growth, self._population))
        if plan is None:
            raise DataError(
                f"{n:,} nodes are too few to keep the expected degrees that {self.n_nodes:,} nodes have. "
                "Choose a larger n, or growth='constant_density'."
            )
        return plan

    def nodes_needed(
        self, name: str, power: float = 0.8, *, growth: str | tuple[float, float], alpha: float = 0.05
    ) -> int:
        """The number of nodes at which the test of one parameter reaches some power.

        Parameters
        ----------
        name : str
            The parameter. ``mu`` and ``rho`` themselves change with n unless the density is constant, so their
            power may cross the target more than once. The search then finds a crossing near the present size.
        power : float
            The wanted chance of rejecting 0.
        growth : {"constant_density", "constant_degree"} or (a, b)
            How the density changes with the number of nodes, as in `resize`.
        alpha : float
            The level of the two-sided test.

        Returns
        -------
        int
            A size that has this power, where one node fewer has not. With groups it is a whole number of groups
            of the average size, and never fewer than it takes to identify the terms.

        Warns
        -----
        DataWarning
            If that size would give too few linked pairs for the normal approximation.

        Examples
        --------
        >>> from p15models.studies import StudyPlan
        >>> StudyPlan("recip ~ 1", {"mu": -3, "rho": 0.5}, 50).nodes_needed("rho", growth="constant_density")
        142
        """
        names = self._population.names
        rule = read_growth(growth, self._population)
        if name not in names:
            hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(str(name), names, 1))
            raise DataError(f"The plan has no parameter {name!r}. It has {names}.{hint}")
        if not (isinstance(power, numbers.Real) and require_alpha(alpha) < power < 1):
            raise DataError(f"power must lie between alpha ({alpha:g}) and 1, such as 0.8, not {power!r}.")

        def enough(n: int) -> bool:
            plan = self._resized(n, rule)
            return plan is not None and plan.power(alpha)[name] >= power

        n = self._smallest(enough)
        if n is None:
            raise DataError(
                f"Even {_MOST_NODES:,} nodes would not give {name} a power of {power:g}, with its assumed value of "
                f"{self.params[name]:g} and growth={growth!r}. Assume a larger effect or a denser network."
            )
        if note := self.resize(n, growth=growth)._few_pairs(name):
            warn(f"The plan needs {n:,} nodes. {note} Check that size with monte_carlo().", DataWarning)
        return n

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.summary_frame().to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._caption}</p>\n{self.summary_frame().to_html(float_format='{:.4g}'.format)}"

    @property
    def _caption(self) -> str:
        return f"A plan for {self.n_nodes:,} nodes, with tests at the 5% level."

    @classmethod
    def _of(cls, population: Population, params: Floats, n: int) -> StudyPlan:
        plan = cls.__new__(cls)
        plan._set(population, params, n)
        return plan

    def _set(self, population: Population, params: Floats, n: int) -> None:
        self._population = population
        self._params = params
        self.n_nodes = n
        self._n_pairs = pairs_at(population, n)
        self._factor = population.covariance_factor(params) / np.sqrt(self._n_pairs)

    def _smallest(self, enough: Callable[[int], bool]) -> int | None:
        """The fewest nodes that are enough, in whole groups if there are groups."""
        population = self._population
        if not population.has_groups:
            return _crossing(enough, self.n_nodes, 2, _MOST_NODES)
        size = population.n_nodes / population.n_groups
        start = max(round(self.n_nodes / size), population.fewest_groups)
        most = int(_MOST_NODES / size)
        groups = _crossing(lambda count: enough(round(count * size)), start, population.fewest_groups, most)
        return None if groups is None else round(groups * size)

    def _resized(self, n: int, rule: str | Regime) -> StudyPlan | None:
        params = params_at(self._population, self._params, self.n_nodes, n, rule)
        return None if params is None else self._of(self._population, params, n)

    @cached_property
    def _census(self) -> pd.Series:
        return self._population.census(self._params, self._n_pairs)

    def _few_pairs(self, name: str) -> str:
        """The note that a fit would have for this parameter, if its counts were the expected ones."""
        population = self._population
        if not population.has_census:
            return ""
        layout = population.layout
        statistics = population.statistics(self._params) * self._n_pairs
        mutual, asymmetric, null = (round(count) for count in self._census)
        counts = effective_counts(layout, Census(null, asymmetric, mutual, 0, 0, 0), population.binary, statistics)
        at = layout.names.index(name)
        note = few_pairs_note(ParameterLayout((layout.parameters[at],)), [counts[at]], penalised=True)
        return "" if note is None else note.text


def _crossing(enough: Callable[[int], bool], start: int, least: int, most: int) -> int | None:
    """A count that is enough while one fewer is not, by halving or doubling from ``start`` and then by bisection."""
    high = start
    while not enough(high):
        if high >= most:
            return None
        high = min(2 * high, most)
    low = high // 2
    while low >= least and enough(low):
        high = low
        low //= 2
    low = max(low, least - 1)
    while high - low > 1:
        middle = (low + high) // 2
        if enough(middle):
            high = middle
        else:
            low = middle
    return high
