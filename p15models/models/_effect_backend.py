"""The backend of p1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils import _size_limits
from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._param_covariance import ParamCovariance
from p15models.estimation.node_effects import _p1
from p15models.estimation.node_effects._infinite import (
    InfiniteEffects,
    doubtful_limits,
    find_infinite_effects,
    unusable_pairs,
)
from p15models.estimation.node_effects._normalisation import effect_errors, normalised
from p15models.estimation.node_effects._objective import EffectObjective
from p15models.estimation.node_effects._p1 import P1Optimum, estimate_effects
from p15models.estimation.node_effects._system import ExactInverse
from p15models.exceptions import CovarianceWarning, DataError, DataWarning, FormulaError
from p15models.formula._specification import ParsedFormula
from p15models.inference._covariance import COVARIANCES, NONROBUST, cluster_with_effects
from p15models.inference._diagnostics import few_pairs_note
from p15models.inference._draws import as_observed
from p15models.inference._predictor import Predictor
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._simulate import draw_all_pairs
from p15models.models._backend import Backend
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._design import Design, Point
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace


def check_formula(parsed: ParsedFormula, data: NetworkData) -> None:
    """Refuse at once what p1 cannot do."""
    for name, role in (("out", "sender"), ("in", "receiver")):
        if parsed.equations[name].terms:
            raise FormulaError(
                f"The p1 model has no {name} equation: each node has its own {role} effect, which absorbs every "
                "node covariate. Use P15Model to estimate their coefficients."
            )
    limit = _size_limits.P1_PAIRS if data.groups is None else _size_limits.P1_GROUPED_PAIRS
    _size_limits.check_size(
        data.n_pairs, limit, "This p1 model", "pairs", "Use P15Model, which needs no memory per pair."
    )


class EffectBackend(Backend):
    """The p1 model. The design's mu is not one of its parameters: the out effects take its place."""

    covariances = {
        "nonrobust": NONROBUST,
        "cluster": COVARIANCES["cluster"]._replace(compute=cluster_with_effects),
    }
    penalties = ("firth", "analytic")
    first_parameter = 1

    def check_terms(self) -> None:
        for term in self.spec.design.edge.terms:
            if term.additive:
                raise FormulaError(
                    f"edge.{term.name} is not identified in the p1 model: it varies only with the sender or the "
                    "receiver, so the node effects absorb it. Remove it, or use P15Model, which has no node effects."
                )

    @property
    def k_free(self) -> int:
        limits = self._limits_by_kind(False)  # infinite effects count too
        return len(self.description.names) + int(limits.free.sum()) - limits.n_components

    def derivatives(self, params: Floats) -> tuple[float, Floats, Floats]:
        """The profile log-likelihood, its score and its information."""
        fit, inverse = self._profile(params), self.prepared.conditioning.inverse[1:, 1:]
        k, curvature = len(params) + 1, fit.curvature
        score = (fit.score[:k] - curvature.absorbed @ fit.score[k:])[1:]
        return fit.loglike, score @ inverse, inverse.T @ curvature.profile @ inverse

    def pair_terms(self, params: Floats, chunks: Any) -> Any:
        """For each chunk, the pairs' log-likelihoods and their scores net of the effects."""
        fit, inverse = self._profile(params), self.prepared.conditioning.inverse[1:, 1:]
        point, spread = fit.objective.point(fit.theta), ParamCovariance(np.empty(0), fit.curvature.absorbed)
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_terms(point, chunk)
            yield loglike, np.einsum("akm,am->mk", spread.jacobian(tile)[:, 1:], residual) @ inverse

    def fit(self, settings: Settings, cov_type: str, cov_kwds: Mapping[str, Any]) -> FitRecord:
        spec, observed_pairs = self.spec, self.observed_pairs
        if settings.method != "newton":
            raise DataError(
                f"The p1 model has two parameters a node, and only method='newton', not {settings.method!r}."
            )
        if settings.penalty == "firth" and observed_pairs.design.space.group_sizes.max() > _p1.FIRTH_NODES:
            warn(
                f"The exact penalty is limited to {_p1.FIRTH_NODES:,} nodes, so this fit has the analytic "
                "bias correction, which removes the same leading term. Pass penalty='analytic' to ask for it.",
                CovarianceWarning,
            )
            settings = replace(settings, penalty="analytic")
        fit = estimate_effects(self.prepared, observed_pairs, spec.names, spec.data.ids, settings)
        covariance = self.covariances[cov_type].compute(fit, **cov_kwds)
        k, limits = len(spec.names), fit.objective.limits
        effects = fit.theta[k:].reshape(2, -1).copy()
        effects[0] += self.prepared.conditioning.basis[0] @ fit.theta[:k]
        few = few_pairs_note(
            spec.names[1:], observed_pairs.census, spec.binary[1:], self.statistics, settings.penalty is not None
        )
        cautions = self._cautions(limits, settings.penalty)
        for caution in cautions:
            warn(caution, DataWarning)
        own = {"engine": "tiles", "effects": normalised(effects, limits)}
        return self._record(fit, settings, cov_type, covariance, notes=[*cautions, *_effect_notes(limits), few], **own)

    def refit(self, observed: Observed, penalty: str | None) -> tuple[Floats, float] | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = estimate_effects(
            self.prepared, observed_pairs, self.spec.names, self.spec.data.ids, Settings(penalty=penalty)
        )
        return (self.params(fit.theta), fit.loglike) if fit.converged else None

    def draw(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        limits = self._limits(record)
        keep_unknown = keep_unknown or bool(limits.unidentified.any())
        design = self.prepared.raw if keep_unknown else self.spec.design
        edges = draw_all_pairs(design, self._point(design, record), rng)
        return as_observed(edges, design.space, self.observed_pairs.observed if keep_unknown else None)

    def fitted(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        spec = self.spec
        if data is not None and data.n > spec.data.n:
            first = data.ids[spec.data.n :].tolist()[0]
            raise DataError(
                f"The p1 model cannot predict for the new node {first!r}: a node's effects "
                "are estimated from its own edges, and a new node has none. P15Model predicts from covariates."
            )
        design = spec.design if data is None else spec.design_for(data)
        return Predictor(
            design,
            np.append(0.0, record.params),
            self._point(design, record),
            spec.data.observed,
            cache(lambda: self._spread(record)),
            self._describer(spec.data),
            self._limits(record).unidentified,
        )

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame:
        limits = self._limits(record)
        assert record.effects is not None
        values = np.where(limits.free, record.effects, np.where(limits.levels > 0, np.inf, -np.inf))
        values[limits.unidentified] = np.nan
        frame = pd.DataFrame(values.T, self.spec.data.ids.copy(), ["out", "in"])
        if errors:
            frame[["out_se", "in_se"]] = effect_errors(self._spread(record), limits).T
        return frame

    def _informative(self, space: PairSpace) -> PairSpace:
        self._unusable = unusable_pairs(self.spec.design.on(space), self.spec.data.observed)
        return space.without(self._unusable)

    def _cautions(self, limits: InfiniteEffects, penalty: str | None) -> list[str]:
        cautions, degree = (
            [],
            self.observed_pairs.census.edges / np.count_nonzero(self.observed_pairs.design.space.partners),
        )
        if len(self._unusable):
            cautions.append(
                f"{len(self._unusable):,} pairs of non-respondents were left out: the chance of their known edge "
                "depends on a node effect that no known edge informs. P15Model can use them."
            )
        if doubtful := doubtful_limits(self.observed_pairs, limits):
            cautions.append(
                f"Infinite effects that decide more unknown edges than known ones: {doubtful:,}. That can bias the "
                "estimates. Use penalty='firth', or mark all of those nodes' edges as unknown."
            )
        if penalty is not None and degree < 4:
            cautions.append(
                f"With {degree:.1f} edges a node, the bias correction is unreliable and its intervals are too narrow. "
                "Compare with the plain fit, or use P15Model."
            )
        return cautions

    def _limits(self, record: FitRecord) -> InfiniteEffects:
        return self._limits_by_kind(record.penalty != "firth")

    @cached_property
    def _limits_by_kind(self) -> Any:
        observed_pairs = self.observed_pairs
        return cache(lambda infinite: find_infinite_effects(observed_pairs, infinite))

    def _point(self, design: Design, record: FitRecord) -> Point:
        assert record.effects is not None
        sender, receiver = record.effects
        common = design.point(np.append(0.0, record.params))
        return replace(common, sender=sender, receiver=receiver, limits=self._limits(record).for_point)

    def _spread(self, record: FitRecord) -> ParamCovariance:
        """The covariance of all parameters, rebuilt on request because it takes memory for every pair."""
        if record.cov_type != "nonrobust":
            raise DataError(
                "Standard errors that involve p1's node effects need cov_type='nonrobust': each effect belongs to one "
                "group, so clustering says nothing about it. Refit with the default, or use predict()."
            )
        assert record.effects is not None
        theta = self.theta(record.params)
        effects = record.effects + np.array([[theta[0]], [0.0]])
        objective = EffectObjective(self.prepared, self.observed_pairs, self._limits(record))
        curvature = objective.evaluate(np.concatenate([[0.0], theta[1:], effects.ravel()])).curvature
        factor = np.vstack([np.zeros(record.factor.shape[1]), record.factor])
        return ParamCovariance(
            factor, self.prepared.conditioning.inverse.T @ curvature.absorbed, ExactInverse(curvature.system)
        )

    def _profile(self, params: Floats) -> P1Optimum:
        settings = Settings(start=self.theta(params))
        return estimate_effects(
            self.prepared, self.observed_pairs, self.spec.names, self.spec.data.ids, settings, fixed=True
        )


def _effect_notes(limits: InfiniteEffects) -> list[str]:
    infinite = ~limits.free & ~limits.unidentified
    notes = ["Each node has an out and an in effect, listed in node_effects. The errors account for them."]
    if infinite.any():
        notes.append(
            f"Nodes with an infinite effect: {infinite.any(axis=0).sum():,} ({infinite[0].sum():,} out, "
            f"{infinite[1].sum():,} in). They send or receive nothing, or everything, and the fit takes that limit."
        )
    if limits.unidentified.any():
        notes.append(f"Effects with no known edge to rest on: {limits.unidentified.sum():,}. They are reported as NaN.")
    return notes
