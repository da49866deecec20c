"""The backends of p1.5 and BR."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation._maximum_likelihood import Settings, estimate
from p15models.estimation._param_covariance import ParamCovariance
from p15models.inference._covariance import COVARIANCES, CovarianceType, sparse, whitened_scores
from p15models.inference._diagnostics import few_pairs_note, hub_note, narrow_note
from p15models.inference._draws import as_observed
from p15models.inference._predictor import Predictor
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.models._backend import Backend
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._observed import Observed


class CovariateBackend(Backend):
    """The p1.5 model."""

    covariances = COVARIANCES

    def derivatives(self, params: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, the score and the information, in the user's parameters."""
        theta, inverse = self.theta(params), self.prepared.conditioning.inverse
        at = self._likelihood(theta)(theta)
        return at.value, at.score @ inverse, inverse.T @ at.information @ inverse

    def pair_terms(self, params: Floats, chunks: Any) -> Any:
        """For each chunk, the pairs' log-likelihoods and their scores (pairs, k)."""
        point, inverse = self.prepared.design.point(self.theta(params)), self.prepared.conditioning.inverse
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_terms(point, chunk)
            yield loglike, np.einsum("akm,am->mk", tile.jacobian(), residual) @ inverse

    def outer_scores(self, record: FitRecord) -> Floats:
        """The sum of the pairs' outer products of scores, whitened by ``record.model_factor``."""
        theta = self.theta(record.params)
        factor = self.prepared.conditioning.inverse @ record.model_factor
        return whitened_scores(self._likelihood(theta), theta, factor)[0]

    def fit(self, settings: Settings, cov_type: str, cov_kwds: Mapping[str, Any]) -> FitRecord:
        names, observed_pairs = self.spec.names, self.observed_pairs
        fit = estimate(self.prepared, observed_pairs, names, settings)
        covariance = self.covariances[cov_type].compute(fit, **cov_kwds)
        notes = [
            few_pairs_note(
                names, observed_pairs.census, self.spec.binary, self.statistics, settings.penalty is not None
            )
        ]
        if cov_type not in ("dyadic", "cluster") and fit.converged and fit.at.degrees is not None:
            notes.insert(0, hub_note(observed_pairs, fit.at.degrees))
        if cov_type == "dyadic":
            notes.insert(0, narrow_note(names, self.params(covariance.factor), self.params(fit.factor)))
        engine = fit.likelihood.engine.name
        return self._record(fit, settings, cov_type, covariance, engine=engine, notes=notes)

    def refit(self, observed: Observed, penalty: str | None) -> tuple[Floats, float] | None:
        fit = estimate(
            self.prepared, ObservedPairs(self.prepared.design, observed), self.spec.names, Settings(penalty=penalty)
        )
        return (self.params(fit.theta), fit.loglike) if fit.converged else None

    def draw(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        return self.draw_at(record.params, rng, keep_unknown)

    def draw_at(self, params: Floats, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        prepared = self.prepared if keep_unknown else self._every_pair
        edges = prepared.draw(prepared.conditioning.theta(params), rng)
        return as_observed(edges, prepared.design.space, self.observed_pairs.observed if keep_unknown else None)

    def fitted(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        return self.fitted_at(record.params, record.factor, data)

    def fitted_at(self, params: Floats, factor: Floats, data: NetworkData | None = None) -> Predictor:
        spec = self.spec
        design = spec.design if data is None else spec.design_for(data)
        describe = self._describer(data or spec.data)
        return Predictor(
            design, params, design.point(params), spec.data.observed, lambda: ParamCovariance(factor), describe
        )

    def _likelihood(self, theta: Floats) -> Likelihood:
        engine = self.prepared.engine(theta)
        if engine.name not in self._likelihoods:
            self._likelihoods[engine.name] = Likelihood(engine, self.observed_pairs)
        return self._likelihoods[engine.name]

    @cached_property
    def _likelihoods(self) -> dict[str, Likelihood]:
        return {}

    @cached_property
    def _every_pair(self) -> PreparedDesign:
        return self.prepared if self.prepared.raw is self.spec.design else PreparedDesign(self.spec.design)


class BRBackend(CovariateBackend):
    """The model without covariates, which also has the paper's sparse limit."""

    covariances = {**COVARIANCES, "sparse": CovarianceType(sparse)}
