"""The estimator of the p1 model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats, Ints
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.estimation.node_effects._index import connected_units
from p15models.estimation.node_effects._inverse import affordable_inverse
from p15models.estimation.node_effects.p1 import _fit
from p15models.estimation.node_effects.p1._curvature import Curvature
from p15models.estimation.node_effects.p1._fit import P1Optimum, estimate_effects, profile_effects
from p15models.estimation.node_effects.p1._infinite import (
    InfiniteEffects,
    doubtful_limits,
    find_infinite_effects,
    unusable_pairs,
)
from p15models.estimation.node_effects.p1._normalisation import effect_errors, normalised
from p15models.estimation.node_effects.p1._objective import EffectObjective
from p15models.exceptions import CovarianceWarning, DataError, DataWarning
from p15models.formula._missing_values import pair
from p15models.inference._predictor import Predictor
from p15models.inference.covariance import CLUSTER_WITH_EFFECTS, NONROBUST
from p15models.inference.notes import Note, Rank, few_pairs_note, few_units_notes
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._simulate import Edges, draw_all_pairs
from p15models.models._estimator import Derivatives, Estimator, FitOptions, Refit
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._design import Design, Point
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import UNKNOWN, Observed
from p15models.pairs._space import Chunk, PairSpace

_FEW_EDGES = 4  # with fewer edges a node than this, simulations show that a bias correction overshoots
_NOTABLE_BIAS = 0.5  # in standard errors. At this size a 95% interval covers 92%.
_NAMED_BIASES = 4
_VISITED_PAIRS = 5_000_000  # a draw that visits so many is still quick, and gives what earlier versions gave for a seed


@dataclass(frozen=True, eq=False, kw_only=True)
class P1Predictor(Predictor):
    """``fitted`` holds the pairs of the fit, and ``component`` (2, rows) is as in `InfiniteEffects`."""

    fitted: ObservedPairs
    component: Ints

    def is_unpredictable(self, i: Ints, j: Ints) -> Bools:
        """An effect that is infinite says what the edges that were seen are, but not what any other is.

        Nor do the data compare an out effect with an in effect of another component.
        """
        is_open = (self.component[0, i] < 0) | (self.component[0, i] != self.component[1, j])
        was_fitted = is_open & (np.maximum(i, j) < self.fitted.design.n)
        is_open[was_fitted] = self.fitted.tells_nothing(i[was_fitted], j[was_fitted])
        if self.design.fixed is not None:
            is_open &= ~self.design.fixed.is_fixed(i, j)
        return is_open | self.is_unidentified(i, j)


class P1Estimator(Estimator):
    """The p1 model. The design's mu is not one of its parameters: the out effects take its place."""

    covariances = {"nonrobust": NONROBUST, "cluster": CLUSTER_WITH_EFFECTS}
    penalties = ("firth", "analytic")

    def lay_out(self, columns: ParameterLayout) -> ParameterLayout:
        return columns.absorbing_mu()

    def usable_pairs(self, known: PairSpace) -> PairSpace:
        spec = self.data.spec
        return known.without(unusable_pairs(spec.design.on(known), spec.data.observed))

    @property
    def k_free(self) -> int:
        limits = self._unidentified  # infinite effects count too
        return super().k_free + int(limits.free.sum()) - limits.n_components

    def derivatives(self, params: Floats) -> Derivatives:
        """The profile log-likelihood, its score and its information."""
        fit, curvature = self._profile(params)
        common, effects = fit.objective.split(fit.score)
        return Derivatives(fit.loglike, (common - curvature.absorbed @ effects) @ curvature.basis, curvature.profile)

    def pair_contributions(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        """For each chunk, the pairs' log-likelihoods and their scores net of the effects."""
        fit, curvature = self._profile(params)
        point = fit.objective.point(fit.theta)
        spread = ParamCovariance(np.empty(0), curvature.absorbed)
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_contributions(point, chunk)
            yield loglike, np.einsum("akm,am->mk", spread.jacobian(tile), residual) @ curvature.basis

    def fit(self, options: FitOptions) -> FitRecord:
        options = replace(options, settings=self._feasible(options.settings))
        penalty = options.settings.penalty
        fit = estimate_effects(self.prepared, self.observed_pairs, self._ids, options.settings)
        covariance = self.covariances[options.cov_type].compute(fit, **options.cov_kwds)
        bias = self._bias(fit) if penalty is None and fit.converged else None
        cautions = self._cautions(fit.objective.limits, penalty)
        if bias is not None:
            cautions += self._bias_notes(bias, np.linalg.norm(self.params(covariance.factor), axis=1))
        for caution in cautions:
            warn(str(caution), DataWarning)
        layout = self.description.layout
        model_factor = self.params(fit.factor)
        dof = covariance.dof and covariance.dof.on(model_factor)
        notes = [
            *cautions,
            *_effect_notes(fit.objective.limits),
            few_pairs_note(layout, self.effective_counts, penalty is not None, model_factor),
            *few_units_notes(layout, dof, has_warned=bool(covariance.notes)),
        ]
        record = self.record(fit, options, covariance, "series" if fit.objective.is_on_mesh else "tiles", notes)
        record.effects = self._effects_for_users(fit)
        if bias is not None:
            record.own["bias"] = bias
        return record

    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = estimate_effects(self.prepared, observed_pairs, self._ids, Settings(penalty=record.penalty))
        if not fit.converged:
            return None
        return Refit(self.params(fit.theta), fit.loglike, self._bias(fit) if "bias" in record.own else None)

    def draw_edges(self, record: FitRecord, design: Design, rng: np.random.Generator) -> Edges:
        if design.space.n_pairs <= _VISITED_PAIRS:
            return draw_all_pairs(design, self._point(design, record), rng)
        assert record.effects is not None
        units = design.space.unit_of
        prepared = self.prepared if design is self.prepared.raw else PreparedDesign(design)
        theta = prepared.conditioning.theta(self.layout.coefficients(record.params))
        return prepared.draw(theta, rng, record.effects[:, units], self._limits(record).for_rows(units))

    def predictor(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        spec = self.data.spec
        rows = spec.data
        design = spec.design
        if data is not None:
            rows = data.take(spec.modelled(data))
            units = self._fitted_units(rows)
            design = spec.design_for(data)
            if rows.waves is not None:
                design = design.on(replace(design.space, units=units))
        units = design.space.unit_of
        limits = self._limits(record)
        curvature = cache(partial(self._curvature, record))
        return P1Predictor(
            design,
            self.layout.coefficients(record.params),
            self._point(design, record),
            spec.data.observed,
            partial(self._spread, record, curvature),
            partial(pair, rows.ids),
            limits.unidentified[:, units],
            effect_variances=(lambda: curvature().system.node_inverse[:, units]) if record.penalty else None,
            fitted=self.observed_pairs,
            component=limits.component[:, units],
        )

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame:
        limits = self._limits(record)
        assert record.effects is not None
        values = np.where(limits.free, record.effects, np.where(limits.levels > 0, np.inf, -np.inf))
        values[limits.unidentified] = np.nan
        frame = pd.DataFrame(values.T, self._ids.copy(), ["out", "in"])
        if errors:
            spread = self._spread(record, partial(self._curvature, record))
            frame[["out_se", "in_se"]] = effect_errors(spread, limits).T
        return frame

    def has_non_respondents(self, record: FitRecord) -> bool:
        """Whether some unknown edge cannot be drawn, because one of its effects is unknown too."""
        spec = self.data.spec
        unidentified = self._limits(record).unidentified[:, spec.design.space.unit_of]
        source, target = spec.data.observed.ordered(UNKNOWN)
        return bool((unidentified[0, source] | unidentified[1, target]).any())

    @property
    def _ids(self) -> pd.Index:
        return self.data.spec.data.unit_ids

    def _fitted_units(self, rows: NetworkData) -> Ints:
        """For each row of another network, the node of the fit that it is."""
        fitted = self._ids.get_indexer(rows.unit_ids)
        if (fitted < 0).any():
            raise DataError(
                f"The p1 model cannot predict for the new node {rows.unit_ids[fitted < 0].tolist()[0]!r}: a node's "
                "effects are estimated from its own edges, and a new node has none. P15Model predicts from covariates."
            )
        return fitted if rows.units is None else fitted[rows.units]

    def _feasible(self, settings: Settings) -> Settings:
        if settings.method != "newton":
            raise DataError(
                f"The p1 model has two parameters a node, and only method='newton', not {settings.method!r}."
            )
        if settings.penalty != "firth":
            return settings
        if np.bincount(connected_units(self.prepared.design.space)).max() <= _fit.FIRTH_NODES:
            return settings
        warn(
            f"The exact penalty is limited to {_fit.FIRTH_NODES:,} nodes, so this fit has the analytic "
            "bias correction, which removes the same leading term. Pass penalty='analytic' to ask for it.",
            CovarianceWarning,
        )
        return replace(settings, penalty="analytic")

    def _bias(self, fit: P1Optimum) -> Floats:
        return self.params(fit.objective.bias(fit.theta, fit.curvature))

    def _bias_notes(self, bias: Floats, errors: Floats) -> list[Note]:
        """A note on the largest biases, if they matter beside the standard ``errors``."""
        is_estimated = errors > 1e-12 * errors.max(initial=0.0)  # a constraint may hold a parameter fixed
        ratios = np.abs(bias) / np.where(is_estimated, errors, np.inf)
        notable = np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios > _NOTABLE_BIAS)]
        if not len(notable):
            return []
        names = self.description.names
        sizes = [f"{names[at]} by about {bias[at]:+.2g} ({ratios[at]:.1f} standard errors)" for at in notable]
        listed = ", ".join(sizes[:_NAMED_BIASES])
        if len(sizes) > _NAMED_BIASES:
            listed += f" and {len(sizes) - _NAMED_BIASES} more"
        advice = "Use fit(penalty='analytic'), which removes most of the bias."
        if self._edges_a_node < _FEW_EDGES:
            advice = (
                f"Compare with fit(penalty='analytic'), which can overshoot with {self._edges_a_node:.1f} edges a "
                "node, or use P2Model."
            )
        return [Note(Rank.ESTIMATES, f"Estimating two effects for each node biases {listed}.", advice)]

    def _cautions(self, limits: InfiniteEffects, penalty: str | None) -> list[Note | str]:
        cautions: list[Note | str] = []
        if unusable := self.data.known_pairs.n_pairs - self.prepared.design.space.n_pairs:
            cautions.append(
                f"{unusable:,} pairs of non-respondents were left out: the chance of their known edge "
                "depends on a node effect that no known edge informs. P15Model can use them."
            )
        if doubtful := doubtful_limits(self.observed_pairs, limits):
            text = (
                f"Infinite effects that decide more unknown edges than known ones: {doubtful:,}. That can bias the "
                "estimates."
            )
            advice = "Use penalty='firth', or mark all of those nodes' edges as unknown."
            cautions.append(Note(Rank.ESTIMATES, text, advice))
        waves = self.prepared.design.space.waves
        if self.data.spec.explains_by_edges and waves is not None and np.ptp(waves):
            text = (
                "Terms made from earlier edges are biased downwards in p1, often by more than a standard error, "
                "because those edges also estimate the node effects. No penalty removes this."
            )
            cautions.append(Note(Rank.ESTIMATES, text, "To see its size, refit a few networks from simulate()."))
        if penalty is not None and self._edges_a_node < _FEW_EDGES:
            text = (
                f"With {self._edges_a_node:.1f} edges a node, the bias correction is unreliable and its intervals are "
                "too narrow."
            )
            cautions.append(Note(Rank.ESTIMATES, text, "Compare with the plain fit, or use P2Model."))
        return cautions

    @cached_property
    def _edges_a_node(self) -> float:
        """Over all waves, without fixed edges, and among the nodes that could send or receive one."""
        observed_pairs = self.observed_pairs
        space = self.prepared.design.space
        active = [len(np.unique(space.unit_of[counts > 0])) for counts in observed_pairs.free_edges]
        return observed_pairs.counts.present / max(active)

    def _effects_for_users(self, fit: P1Optimum) -> Floats:
        """The effects that go with the user's columns, whose origins differ from those of the inner ones."""
        common, effects = fit.objective.split(fit.theta)
        mu = self.prepared.conditioning.basis[0] @ common
        return normalised(effects.reshape(2, -1) + np.array([[mu], [0.0]]), fit.objective.limits)

    def _limits(self, record: FitRecord) -> InfiniteEffects:
        return self._unidentified if record.penalty == "firth" else self._infinite

    @cached_property
    def _infinite(self) -> InfiniteEffects:
        return find_infinite_effects(self.observed_pairs, infinite=True)

    @cached_property
    def _unidentified(self) -> InfiniteEffects:
        return find_infinite_effects(self.observed_pairs, infinite=False)

    def _point(self, design: Design, record: FitRecord) -> Point:
        """The fit on a design in the user's columns."""
        assert record.effects is not None
        units = design.space.unit_of
        limits = self._limits(record).for_rows(units)
        return design.point(self.layout.coefficients(record.params), record.effects[:, units], limits)

    def _curvature(self, record: FitRecord) -> Curvature:
        """The information at the estimate. It is rebuilt on request, because it may take memory for every pair."""
        assert record.effects is not None
        prepared = self.prepared
        objective = EffectObjective(prepared, self.observed_pairs, self._limits(record), prepared.constraints)
        return objective.evaluate(np.concatenate([self.theta(record.params), record.effects.ravel()])).curvature

    def _spread(self, record: FitRecord, find_curvature: Callable[[], Curvature]) -> ParamCovariance:
        """The covariance of all parameters, for a design in the user's columns."""
        if record.cov_type != "nonrobust":
            raise DataError(
                "Standard errors that involve p1's node effects need cov_type='nonrobust': each effect belongs to one "
                "group, so clustering says nothing about it. Refit with the default, or use predict()."
            )
        curvature = find_curvature()
        factor = np.zeros((self.layout.k, record.factor.shape[1]))
        factor[self.layout.reported] = record.factor
        absorbed = curvature.absorbed.copy()
        absorbed[0, : curvature.system.n] = 1.0  # the out effects explain the constant in full
        to_users = self.prepared.conditioning.inverse.T
        return ParamCovariance(factor, to_users @ absorbed, affordable_inverse(curvature.system))

    def _profile(self, params: Floats) -> tuple[P1Optimum, Curvature]:
        """The best effects for ``params``, and the information there with those as the free parameters."""
        theta = self.theta(params)
        directions = self.prepared.conditioning.inverse[:, self.layout.reported]
        theta[0] = directions[0] = 0.0  # mu is left to the effects
        fit = profile_effects(self.prepared, self.observed_pairs, self._ids, theta)
        return fit, fit.curvature.along(directions)


def _effect_notes(limits: InfiniteEffects) -> list[str]:
    infinite = limits.infinite
    notes = ["Each node has an out and an in effect, listed in node_effects. The errors account for them."]
    if infinite.any():
        notes.append(
            f"Nodes with an infinite effect: {infinite.any(axis=0).sum():,} ({infinite[0].sum():,} out, "
            f"{infinite[1].sum():,} in). They send or receive nothing, or everything, and the fit takes that limit."
        )
    if limits.unidentified.any():
        notes.append(f"Effects with no known edge to rest on: {limits.unidentified.sum():,}. They are reported as NaN.")
    return notes
