"""The paper's sequences of ever sparser networks."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._typing import DyadsLike, Namespace, NodesLike
from p15models.exceptions import DataError
from p15models.models._arguments import caller_namespace
from p15models.network import Network
from p15models.studies import _asymptotics
from p15models.studies._population import Population

_EQUATIONS = ("out", "in", "edge", "recip")


@dataclass(frozen=True)
class Regime:
    r"""A sparsity regime: :math:`\mu_n = \mu - a \log n` and :math:`\tau_n = \tau - b \log n`.

    Parameters
    ----------
    a, b : float
        The sparsity indices, each strictly between 0 and 2. The numbers of asymmetric and of mutual pairs grow
        as :math:`n^{2-a}` and :math:`n^{2-b}`. They describe an assumption: one network cannot identify them.
    mu, tau : float
        The fixed parts of :math:`\mu_n` and of :math:`\tau_n = 2 \mu_n + \rho_n`.
    coefs : dict or Series, optional
        The coefficients of any covariates, named as in a fit: ``{"out.age": 0.2, "recip.same(office)": 1}``.

    References
    ----------
    Rui Feng and Chenlei Leng, *Modelling Directed Networks with Reciprocity*, sections 2 and 3.

    Examples
    --------
    >>> from p15models.studies import Regime
    >>> Regime(a=1, b=0.5, mu=0.2, tau=0.5).params(1000).round(2).to_dict()
    {'mu': -6.71, 'rho': 10.46}
    """

    a: float
    b: float
    mu: float = 0.0
    tau: float = 0.0
    coefs: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in ("a", "b", "mu", "tau"):
            object.__setattr__(self, name, _finite(name, getattr(self, name)))
        for name, index in (("a", self.a), ("b", self.b)):
            if not 0 < index < 2:
                kind = "asymmetric" if name == "a" else "mutual"
                why = "the network does not become sparse" if index <= 0 else f"the count of {kind} pairs stays bounded"
                raise DataError(
                    f"{name} must lie strictly between 0 and 2, by Assumption 1 of Feng and Leng, but it is "
                    f"{index:g}. There {why}, and the paper's limits do not hold."
                )
        object.__setattr__(self, "coefs", _ordered({} if self.coefs is None else self.coefs))

    def params(self, n: int) -> pd.Series:
        """The parameters of the network with `n` nodes, ready for `simulate` or `monte_carlo`.

        Parameters
        ----------
        n : int
            The number of nodes.

        Returns
        -------
        Series

        Examples
        --------
        >>> from p15models.studies import Regime
        >>> Regime(1, 1, coefs={"out.x": 0.3}).params(100).round(2).to_dict()
        {'mu': -4.61, 'out.x': 0.3, 'rho': 4.61}
        """
        return self._params(math.log(require_count("n", n, 2)))

    @property
    def rates(self) -> pd.Series:
        """For each parameter and for ``tau``, the power r such that its standard error falls as ``n ** -r``.

        Examples
        --------
        >>> from p15models.studies import Regime
        >>> Regime(a=1, b=0.5, coefs={"out.x": 0.3}).rates.to_dict()
        {'mu': 0.5, 'out.x': 0.75, 'rho': 0.5, 'tau': 0.75}
        """
        a = self.a
        b = self.b
        names = [*self._params(0.0).index, "tau"]
        index = {"mu": a, "rho": max(a, b), "tau": b, "recip": b}
        return pd.Series([1 - index.get(name.partition(".")[0], min(a, b)) / 2 for name in names], names, name="rate")

    def dyad_census(
        self,
        n: int,
        formula: str = "",
        nodes: NodesLike | Network | None = None,
        dyads: DyadsLike | None = None,
        *,
        eval_env: Namespace = 0,
        **kwargs: Any,
    ) -> pd.Series:
        """The expected numbers of ``mutual``, ``asymmetric`` and ``null`` pairs among `n` nodes, exactly.

        Parameters
        ----------
        n : int
            The number of nodes.
        formula : str, optional
            The terms that `coefs` names. Not needed without covariates.
        nodes : DataFrame, int or Network, optional
            Covariates. Their pairs stand for the distribution of the pairs of a network of any size.
        dyads : DataFrame or dict, optional
            Pair covariates.
        eval_env : int or dict
            As in `P15Model.from_formula`.
        **kwargs
            Keywords of `Network`, such as ``dyad_fill=``.

        Returns
        -------
        Series

        Examples
        --------
        >>> from p15models.studies import Regime
        >>> Regime(a=1, b=1.5).dyad_census(10_000).round().to_dict()
        {'mutual': 50.0, 'asymmetric': 9997.0, 'null': 49984953.0}
        """
        population = self._population(formula, nodes, dyads, caller_namespace(eval_env), kwargs)
        return population.census(population.vector(self.params(n)), int(n) * (int(n) - 1) / 2)

    def limit_information(
        self,
        formula: str = "",
        nodes: NodesLike | Network | None = None,
        dyads: DyadsLike | None = None,
        *,
        eval_env: Namespace = 0,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The matrix H of Theorem 1: the limit of a pair's information, scaled by the `rates`.

        It has ``tau`` in the place of ``rho``, and the scaled estimates have the covariance ``2 * inv(H)``.

        Parameters
        ----------
        formula : str, optional
            The terms that `coefs` names. Not needed without covariates.
        nodes : DataFrame, int or Network, optional
            Covariates. Their pairs stand for the distribution of the pairs of a network of any size.
        dyads : DataFrame or dict, optional
            Pair covariates.
        eval_env : int or dict
            As in `P15Model.from_formula`.
        **kwargs
            Keywords of `Network`, such as ``dyad_fill=``.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> from p15models.studies import Regime
        >>> Regime(a=1, b=1).limit_information().round(6)
              mu  tau
        mu   2.0  0.0
        tau  0.0  1.0
        """
        population = self._population(formula, nodes, dyads, caller_namespace(eval_env), kwargs)
        return _asymptotics.limit_information(population, population.vector(self._params(0.0)), self._gap)

    def limit_cov(
        self,
        formula: str = "",
        nodes: NodesLike | Network | None = None,
        dyads: DyadsLike | None = None,
        *,
        eval_env: Namespace = 0,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The limiting covariance of ``n ** rates * (estimates - truth)``, for each parameter and ``tau``.

        Without covariates, its ``mu`` and ``tau`` block is Proposition 1, its ``rho`` entry is Corollary 1, and
        its ``mu`` and ``rho`` block is Figure 1. With covariates it is Theorem 1.

        Parameters
        ----------
        formula : str, optional
            The terms that `coefs` names. Not needed without covariates.
        nodes : DataFrame, int or Network, optional
            Covariates. Their pairs stand for the distribution of the pairs of ever larger networks.
        dyads : DataFrame or dict, optional
            Pair covariates.
        eval_env : int or dict
            As in `P15Model.from_formula`.
        **kwargs
            Keywords of `Network`, such as ``dyad_fill=``.

        Returns
        -------
        DataFrame
            It is singular, because ``tau`` is a function of ``mu`` and ``rho``.

        Raises
        ------
        CollinearityError
            If H is singular, against Assumption 3. For a > b that includes one column in both ``out`` and ``in``.

        Examples
        --------
        >>> from p15models.studies import Regime
        >>> Regime(a=1, b=1).limit_cov().round(6)
              mu  rho  tau
        mu   1.0 -2.0  0.0
        rho -2.0  6.0  2.0
        tau  0.0  2.0  2.0
        """
        information = self.limit_information(formula, nodes, dyads, eval_env=caller_namespace(eval_env), **kwargs)
        return _asymptotics.limit_covariance(information, self._gap)

    @property
    def _gap(self) -> float:
        """The sign of a - b. Rounding, as in 0.1 + 0.2 against 0.3, must not choose the phase."""
        return 0.0 if math.isclose(self.a, self.b, rel_tol=1e-12) else float(np.sign(self.a - self.b))

    def _params(self, log_n: float) -> pd.Series:
        mu = self.mu - self.a * log_n
        tau = self.tau - self.b * log_n
        recip = {name: value for name, value in self.coefs.items() if name.startswith("recip.")}
        others = {name: value for name, value in self.coefs.items() if name not in recip}
        return pd.Series({"mu": mu, **others, "rho": tau - 2 * mu, **recip})

    def _population(
        self, formula: str, nodes: Any, dyads: Any, namespace: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Population:
        if not isinstance(formula, str) or (self.coefs and not formula) or (formula and nodes is None):
            raise DataError(
                f"With the coefficients {list(self.coefs)}, the answer depends on the covariates. Pass their "
                "formula and then their node table, as in ('out ~ age', nodes). With none, pass neither."
            )
        population = Population.from_tables(formula, 2 if nodes is None else nodes, dyads, namespace, options)
        if not population.has_rho:
            raise DataError("A regime sets tau apart from mu, which needs rho. Keep the constant of recip.")
        if population.has_groups:
            raise DataError("In a regime any two nodes can link, so it takes no groups. StudyPlan does.")
        if set(population.names) != {"mu", "rho", *self.coefs}:
            wanted = [name for name in population.names if name not in ("mu", "rho")]
            raise DataError(f"The formula has the terms {wanted}, but coefs has {list(self.coefs)}. Make them agree.")
        return population


def _finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _ordered(coefs: Any) -> dict[str, float]:
    """A checked copy, with the equations in the model's order."""
    if not isinstance(coefs, Mapping | pd.Series):
        raise DataError(f"coefs must map names to numbers, such as {{'out.age': 0.2}}, not {coefs!r}.")
    checked = {name: _finite(f"coefs[{name!r}]", value) for name, value in coefs.items()}
    for name in checked:
        if not isinstance(name, str) or not name.startswith(tuple(f"{equation}." for equation in _EQUATIONS)):
            raise DataError(
                f"coefs has {name!r}, but its names must start with 'out.', 'in.', 'edge.' or 'recip.'. "
                "The constants are the arguments mu and tau."
            )
    return dict(sorted(checked.items(), key=lambda item: _EQUATIONS.index(item[0].partition(".")[0])))
