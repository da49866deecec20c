"""A formula on a table of nodes, before any edge is seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats, ParamsLike
from p15models.estimation._identification import require_identified
from p15models.estimation._linalg import constrained_factor
from p15models.exceptions import DataError
from p15models.formula._parse import parse
from p15models.formula._specification import ParsedFormula
from p15models.inference._draws import as_observed
from p15models.likelihood._likelihood import Likelihood
from p15models.models._base import NetworkModel, formula_and_data
from p15models.models._estimator import Derivatives
from p15models.models._model_data import ModelData
from p15models.models._p15 import P15Estimator
from p15models.network import Network, NetworkData, as_network, data_of, wrap
from p15models.pairs._observed import Observed
from p15models.pairs._runner import Runner, single_blas_thread
from p15models.pairs._space import Chunk
from p15models.pairs._tile import Tile

_NOT_COVERED = (
    "A study is for one wave without fixed edges. For other designs, call simulate(params) on a model in a loop, "
    "and fit each network."
)
_PAIRS_FOR_RANK = 20_000  # enough to see every column that varies within the groups do so


class Population:
    """Averages over the pairs of a table, which stand for the pairs of a network of any size.

    It holds an estimator for the network without edges. There the log-likelihood is minus the sum of log k, and the
    score is minus the expected statistics.
    """

    def __init__(self, parsed: ParsedFormula, data: NetworkData, runner: Runner | None = None) -> None:
        if data.waves is not None or len(data.fixed[0]) or parsed.subset is not None:
            raise DataError(_NOT_COVERED)
        nobody = np.zeros(0, np.int64)
        empty = data.with_observed(Observed.from_edges(data.n, nobody, nobody))
        self._estimator = P15Estimator(ModelData(lambda: (parsed, empty), runner or Runner(), None, "auto"))
        with single_blas_thread():
            self.layout = self._estimator.description.layout
        self._spec = self._estimator.data.spec
        self.names = self.layout.names
        self.n_nodes = self._spec.data.n
        self.n_pairs = self._estimator.description.census.informative
        self.has_rho = self.layout.has_rho
        self.intercepts = self.layout.positions(role="intercept")

    @classmethod
    def from_tables(
        cls, formula: str, nodes: Any, dyads: Any, namespace: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Population:
        """``nodes`` is a table, a number or a network, and ``options`` holds keywords of `Network`."""
        if options.get("unobserved") is not None:
            raise DataError("A study assumes that every edge will be observed. Leave out unobserved=.")
        if any(options.get(name) is not None for name in ("waves", "fixed", "subset", "transition")):
            raise DataError(_NOT_COVERED)
        if isinstance(nodes, Network):
            data = data_of(as_network(nodes, None, dyads, **options))
        else:
            data = NetworkData.from_tables(nodes, dyads, **options)
        return cls(ParsedFormula(parse(formula), namespace), data)

    @classmethod
    def like(cls, model: NetworkModel) -> Population:
        """The nodes and terms of a BR or p1.5 model, even one that was made from arrays."""
        source = formula_and_data(model)
        return cls(source.parsed, data_of(source), Runner(source.execution.n_jobs))

    @property
    def binary(self) -> Bools:
        """Which parameters belong to 0/1 columns."""
        return self._spec.binary[self._estimator.layout.reported]

    @property
    def has_groups(self) -> bool:
        return self._spec.data.groups is not None

    @property
    def n_groups(self) -> int:
        return len(self._spec.design.space.group_sizes)

    @cached_property
    def fewest_groups(self) -> int:
        """One group, and one more for each column of eta, or of r, that varies only between groups."""
        design = self._estimator.prepared.design
        assert design.space.groups is not None
        i, j, _ = design.space.sample(_PAIRS_FOR_RANK, np.random.default_rng(0))
        slopes = design.layout.positions(role="slope")
        counts = []
        for columns in Tile.of(design, Chunk(i, j)).jacobian()[[0, 2]][:, slopes]:
            frame = pd.DataFrame(columns.T)
            tolerance = 1e-8 * np.linalg.norm(columns)
            overall = np.linalg.matrix_rank(frame - frame.mean(), tolerance) if slopes else 0
            within = frame - frame.groupby(design.space.groups[i]).transform("mean")
            counts.append(overall - np.linalg.matrix_rank(within, tolerance) if slopes else 0)
        return 1 + int(max(counts))

    def vector(self, params: ParamsLike) -> Floats:
        """Checked parameters, in the order of `names`."""
        return self._estimator.vector(params)

    def draw(self, params: Floats, rng: np.random.Generator) -> Network:
        design = self._spec.design
        edges = self._estimator.draw_at(params, design, rng)
        return wrap(self._spec.data.with_observed(as_observed(edges, design.space)))

    def shifted(self, params: Floats, mu: float, tau: float) -> Floats:
        """``params`` with these amounts added to mu and tau. Without rho, tau has to follow mu."""
        moved = params.copy()
        moved[self.intercepts] += [mu, tau - 2 * mu][: len(self.intercepts)]
        return moved

    def log_normaliser(self, params: Floats) -> float:
        """The mean of log k."""
        return -self._derivatives(params).loglike / self.n_pairs

    def statistics(self, params: Floats) -> Floats:
        """The expected statistics of a pair: its edges for mu, and whether it is mutual for rho."""
        return -self._derivatives(params).score / self.n_pairs

    def information(self, params: Floats) -> Floats:
        """The expected information of a pair."""
        return self._derivatives(params).information / self.n_pairs

    def covariance_factor(self, params: Floats) -> Floats:
        """L with L L' the inverse of `information`, from the conditioned columns so that their units do not matter."""
        estimator = self._estimator
        factor = constrained_factor(self._inner_information(params), estimator.prepared.constraints)
        if factor is None:
            plain = self.shifted(np.zeros(len(params)), -np.log(self.n_nodes), -np.log(self.n_nodes))
            information = self._inner_information(plain)
            require_identified(estimator.prepared, information, estimator.layout.names, half_known=False)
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

    def _derivatives(self, params: Floats) -> Derivatives:
        with single_blas_thread():
            return self._estimator.derivatives(params)

    def _inner_information(self, params: Floats) -> Floats:
        theta = self._estimator.theta(params)
        with single_blas_thread():
            likelihood = Likelihood(self._estimator.prepared.engine(theta), self._estimator.observed_pairs)
            return likelihood(theta).information / self.n_pairs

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
        parsed = self._spec.parsed
        recip = parsed.equations["recip"]._replace(intercept=True)
        wider = replace(parsed, equations={**parsed.equations, "recip": recip})
        return Population(wider, self._spec.data, self._estimator.data.runner)
