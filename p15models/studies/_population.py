"""A formula on a table of nodes, before any edge is seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats
from p15models.estimation._identification import require_identified
from p15models.estimation._linalg import inverse_factor
from p15models.exceptions import DataError
from p15models.formula._specification import ParsedFormula
from p15models.likelihood._likelihood import Likelihood
from p15models.models._arguments import Execution, NetworkWithFormula
from p15models.models._p15 import P15Model
from p15models.network import Network, NetworkData, as_network, data_of, wrap
from p15models.pairs._observed import Observed
from p15models.pairs._runner import single_blas_thread


class Population:
    """Averages over the pairs of a table, which stand for the pairs of a network of any size.

    It holds a model of the network without edges. There the log-likelihood is minus the sum of log k, and the
    score is minus the expected statistics. This is the only class in `studies` that looks inside a model.
    """

    def __init__(self, model: P15Model) -> None:
        self.model = model
        self.names: list[str] = list(model.exog_names)
        self.n_nodes: int = model.network.n_nodes
        self.n_pairs: int = model.nobs
        self.has_rho = "rho" in self.names
        self.intercepts = [self.names.index(name) for name in ("mu", "rho") if name in self.names]

    @classmethod
    def from_tables(
        cls, formula: str, nodes: Any, dyads: Any, namespace: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Population:
        """``nodes`` is a table, a number or a network, and ``options`` holds keywords of `Network`."""
        if options.get("unobserved") is not None:
            raise DataError("A study assumes that every edge will be observed. Leave out unobserved=.")
        if isinstance(nodes, Network):
            data = data_of(as_network(nodes, None, dyads, **options))
        else:
            data = NetworkData.from_tables(nodes, dyads, **options)
        return cls(P15Model.from_formula(formula, wrap(_without_edges(data)), eval_env=namespace))

    @classmethod
    def like(cls, fitted: Any) -> Population:
        """The nodes and terms of a BR or p1.5 model, even one that was made from arrays."""
        return cls(_rebuilt(fitted, fitted._estimator.data.spec.parsed))

    @property
    def binary(self) -> Bools:
        """Which parameters belong to 0/1 columns."""
        return self.model._estimator.data.spec.binary

    @property
    def has_groups(self) -> bool:
        return data_of(self.model.network).groups is not None

    def vector(self, params: Any) -> Floats:
        """Checked parameters, in the order of `names`."""
        return self.model._estimator.vector(params)

    def shifted(self, params: Floats, mu: float, tau: float) -> Floats:
        """``params`` with these amounts added to mu and tau. Without rho, tau has to follow mu."""
        moved = params.copy()
        moved[self.intercepts] += [mu, tau - 2 * mu][: len(self.intercepts)]
        return moved

    def log_normaliser(self, params: Floats) -> float:
        """The mean of log k."""
        return -self.model.loglike(params) / self.n_pairs

    def statistics(self, params: Floats) -> Floats:
        """The expected statistics of a pair: its edges for mu, and whether it is mutual for rho."""
        return -self.model.score(params) / self.n_pairs

    def information(self, params: Floats) -> Floats:
        """The expected information of a pair."""
        return self.model.information(params) / self.n_pairs

    def covariance_factor(self, params: Floats) -> Floats:
        """L with L L' the inverse of `information`, from the conditioned columns so that their units do not matter."""
        estimator = self.model._estimator

        def inner(theta: Floats) -> Floats:
            with single_blas_thread():
                return (
                    Likelihood(estimator.prepared.engine(theta), estimator.observed_pairs)(theta).information
                    / self.n_pairs
                )

        factor = inverse_factor(inner(estimator.theta(params)))
        if factor is None:
            plain = self.shifted(np.zeros(len(params)), -np.log(self.n_nodes), -np.log(self.n_nodes))
            require_identified(estimator.prepared, inner(plain), self.names, half_known=False)
            raise DataError(
                "At these parameters some kind of pair is almost impossible, so the information is singular. "
                "Check their scale: mu and rho apply where every covariate is 0."
            )
        return estimator.params(factor)

    @property
    def has_census(self) -> bool:
        return self.has_rho or len(self._with_rho.names) > len(self.names)

    def census(self, params: Floats, n_pairs: float) -> pd.Series:
        """The expected dyad census of so many pairs."""
        edges, mutual = self._edges_and_mutual(params)
        shares = {"mutual": mutual, "asymmetric": edges - 2 * mutual, "null": 1 - edges + mutual}
        return n_pairs * pd.Series(shares, name="pairs").clip(lower=0.0)

    def _edges_and_mutual(self, params: Floats) -> Floats:
        if self.has_rho:
            return self.statistics(params)[self.intercepts]
        if not self.has_census:
            raise DataError(
                "The expected census is not available where the levels of a factor stand in for rho. "
                "Remove the 0 from the recip equation, which gives the same model."
            )
        wider = self._with_rho
        return wider.statistics(np.insert(params, wider.intercepts[1], 0.0))[wider.intercepts]

    @cached_property
    def _with_rho(self) -> Population:
        """The count of mutual pairs is the statistic of rho, so a model without rho borrows one that is 0."""
        parsed = self.model._estimator.data.spec.parsed
        recip = parsed.equations["recip"]._replace(intercept=True)
        return Population(_rebuilt(self.model, replace(parsed, equations={**parsed.equations, "recip": recip})))


def _rebuilt(original: Any, parsed: ParsedFormula) -> P15Model:
    data = original._estimator.data
    execution = Execution(n_jobs=data.runner.n_jobs)
    return P15Model(NetworkWithFormula.of(_without_edges(data.spec.data), parsed, original.formula, execution))


def _without_edges(data: NetworkData) -> NetworkData:
    nobody = np.zeros(0, np.int64)
    return data.with_observed(Observed.from_edges(data.n, nobody, nobody))
