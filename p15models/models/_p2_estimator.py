"""The mathematics of the p2 model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Floats, Ints
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.estimation.node_effects.p2._approximation import effect_starts
from p15models.estimation.node_effects.p2._fit import P2Fit, approximate, estimate_p2
from p15models.estimation.node_effects.p2._likelihood_in_sd import ReportedLikelihood
from p15models.estimation.node_effects.p2._random_effects import (
    GROUP_MU,
    GROUP_RHO,
    IN,
    K_ROOT,
    OUT,
    RandomEffects,
    root_of,
    with_root,
)
from p15models.estimation.node_effects.p2.quadrature._choice import expected_error
from p15models.estimation.node_effects.p2.quadrature._quadrature import obstacle
from p15models.exceptions import DataError
from p15models.formula._missing_values import pair
from p15models.inference.covariance import CLUSTER_KEYWORDS, NONROBUST, Covariance, CovarianceType, require_groups
from p15models.inference.notes import Note, few_pairs_note, few_units_notes
from p15models.inference.notes._degrees import cap_note
from p15models.inference.p2._cluster import cluster_marginal
from p15models.inference.p2._draws import EffectValues, draw_given_effects
from p15models.inference.p2._notes import accuracy_note, boundary_notes, reml_note, stalled_note, wide_effects_note
from p15models.inference.p2._predictor import FRESH, EffectErrors, P2Predictor
from p15models.inference.p2._variances import interval_errors
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._simulate import Edges
from p15models.models._estimator import Derivatives, Estimator, FitOptions, NotForThisModel, Refit
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._design import Design
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Observed
from p15models.pairs._runner import single_blas_thread
from p15models.pairs._space import Chunk, PairSpace

NODE_KINDS = {"out": OUT, "in": IN}
GROUP_KINDS = {"mu": GROUP_MU, "rho": GROUP_RHO}
_MODEL_BASED = "Standard errors assume that pairs are independent given the effects, and that those are normal."


class _Reported(NamedTuple):
    """An optimum as `Estimator.record` takes it."""

    theta: Floats
    factor: Floats
    loglike: float
    converged: bool
    iterations: int


class _Seen(NamedTuple):
    """The nodes and the groups that have an edge which is known and not fixed."""

    nodes: Bools
    groups: Bools


class P2Estimator(Estimator):
    """Its inner parameters are the design's inner coefficients, and then the variance parameters as reported.

    A record's ``own`` holds the approximation, whether it used REML, the root at the estimate with that root's part of
    the covariance factor, the group effects, and what the intervals of the variance parameters need.
    """

    covariances = {"nonrobust": NONROBUST, "cluster": CovarianceType(cluster_marginal, CLUSTER_KEYWORDS)}
    fit_keywords = ("approximation", "reml")

    def lay_out(self, columns: ParameterLayout) -> ParameterLayout:
        kinds = [NODE_KINDS[name] for name in self.options["effects"]]
        kinds += [GROUP_KINDS[name] for name in self.options["group_effects"]]
        effects = RandomEffects(tuple(sorted(kinds)), self._some_node_sends_and_receives())
        return columns.with_variances(effects.names)

    def check_group_effects(self) -> None:
        wanted = self.options["group_effects"]
        clusters = self.prepared.design.space.cluster_of
        if wanted and (clusters is None or clusters.min() == clusters.max()):
            raise DataError(
                "group_effects needs a network of several groups. Name their column, as in Network(..., groups='room')."
            )
        if "rho" in wanted and not self.layout.has_rho:
            raise DataError(
                "group_effects has 'rho', but the formula removes rho. Keep the recip equation's intercept, or use "
                "group_effects=('mu',)."
            )

    @cached_property
    def effects(self) -> RandomEffects:
        return RandomEffects.named(self.description.names)

    def variances(self, params: Floats) -> Floats:
        """The last rows of ``params``, or of a factor of their covariance."""
        return params[-len(self.effects.entries) :]

    def theta(self, params: Floats) -> Floats:
        return np.concatenate([super().theta(params), self.variances(params)])

    def params(self, theta: Floats) -> Floats:
        return np.concatenate([super().params(theta), theta[self.layout.k :]])

    def likelihood(self, approximation: str = "auto") -> ReportedLikelihood:
        """The marginal likelihood as a function of the inner parameters."""
        if not isinstance(approximation, str) or approximation not in self._likelihoods:
            found = approximate(approximation, self.prepared, self.observed_pairs, self.effects)
            self._likelihoods[approximation] = ReportedLikelihood(found)
        return self._likelihoods[approximation]

    def value_and_score(self, params: Floats, approximation: str = "auto") -> tuple[float, Floats]:
        value, score = self.likelihood(approximation).value_and_score(self.theta(params))
        return value, score @ self._to_inner

    def derivatives(self, params: Floats, approximation: str = "auto") -> Derivatives:
        information = self.likelihood(approximation).information(self.theta(params))
        return Derivatives(
            *self.value_and_score(params, approximation), self._to_inner.T @ information @ self._to_inner
        )

    def pair_contributions(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        raise NotImplementedError(
            "Pairs that share a node are dependent in p2, so its likelihood is no sum over pairs. "
            "Use loglike() and score(), or predict() for the chance of each pair."
        )

    def outer_scores(self, record: FitRecord) -> Floats:
        raise NotForThisModel(
            "Pairs that share a node are dependent in p2, so they have no scores of their own. "
            "Use cov_params(), or fit(cov_type='cluster') if there are many groups."
        )

    def fit(self, options: FitOptions) -> FitRecord:
        reml = options.own.get("reml", False)
        if not isinstance(reml, bool | np.bool_):
            raise DataError(f"reml must be True or False, not {reml!r}.")
        if options.cov_type == "cluster":
            require_groups(self.prepared.design.space)  # before the work, not after it
        settings = options.settings
        if settings.callback is not None:
            report = settings.callback
            settings = replace(settings, callback=lambda x: report(self._inner(x)))
        fit = self._estimate(self.observed_pairs, options.own.get("approximation", "auto"), settings, bool(reml))
        covariance = self.covariances[options.cov_type].compute(fit, **options.cov_kwds)
        if options.cov_type == "nonrobust":
            covariance = covariance._replace(description=_MODEL_BASED, df=self._residual_units())
        return self._record(fit, options, covariance, bool(reml))

    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = self._estimate(observed_pairs, record.own["approximation"], Settings(), record.own["reml"])
        return Refit(self.params(self._inner(fit.x)), fit.loglike) if fit.converged else None

    def draw_edges(self, record: FitRecord, design: Design, rng: np.random.Generator) -> Edges:
        return draw_given_effects(design, self.layout.coefficients(record.params), self.effect_values(record), rng)

    def predictor(self, record: FitRecord, data: NetworkData | None = None, all_fresh: bool = False) -> P2Predictor:
        spec = self.data.spec
        design = spec.design if data is None else spec.design_for(data)
        rows = spec.data if data is None else data.take(spec.modelled(data))
        coefficients = self.layout.coefficients(record.params)
        factor = np.zeros((len(self.layout), record.factor.shape[1]))
        factor[self.layout.reported] = record.factor
        reported = self.variances(record.params)
        return P2Predictor(
            design,
            coefficients,
            design.point(coefficients),
            spec.data.observed,
            partial(ParamCovariance, factor[: design.k]),
            partial(pair, rows.ids),
            centres=np.concatenate([values.ravel() for values in self.effect_values(record)]),
            places=np.full((4, design.n), FRESH) if all_fresh else self._places(rows, design.space),
            effect_covariance=self.effects.covariance(reported),
            covariance_factor=np.tensordot(self.variances(factor).T, self.effects.covariance_changes(reported), 1),
            effect_errors=partial(self.effect_errors, record),
        )

    def effect_values(self, record: FitRecord) -> EffectValues:
        self.data.spec  # noqa: B018  (this explains itself if remove_data() has removed the effects)
        assert record.effects is not None
        return EffectValues(record.effects, record.own["group_effects"])

    def fresh_effects(self, params: Floats, rng: np.random.Generator) -> EffectValues:
        self.effects.require_in_range(self.variances(params), "params")
        return EffectValues.drawn(self.effects.root(self.variances(params)), self.data.spec.design.space, rng)

    def with_fresh_effects(self, record: FitRecord, rng: np.random.Generator, all_fresh: bool) -> FitRecord:
        """The same fit with newly drawn effects: for all nodes and groups, or only for those that it never saw."""
        nodes, groups = self.fresh_effects(record.params, rng)
        if not all_fresh:
            fitted = self.effect_values(record)
            nodes = np.where(self._seen.nodes, fitted.nodes, nodes)
            groups = np.where(self._seen.groups, fitted.groups, groups)
        return replace(record, effects=nodes, own={**record.own, "group_effects": groups})

    def effect_errors(self, record: FitRecord) -> EffectErrors:
        """They are rebuilt on request, because they take memory for every pair."""
        x = with_root(super().theta(record.params), record.own["root"])
        factor = np.vstack([self._to_inner[: self.layout.k] @ record.factor, record.own["root_factor"]])
        with single_blas_thread():
            approximation = approximate(record.own["approximation"], self.prepared, self.observed_pairs, self.effects)
            posterior = approximation.posterior(approximation.evaluate(x))
        return EffectErrors(posterior.covariance, factor.T @ posterior.response)

    def _places(self, rows: NetworkData, space: PairSpace) -> Ints:
        """`P2Predictor.places`, for a network that may have more nodes, groups and waves than the fitted one."""
        fitted = self.data.spec.data
        node = _positions(fitted.unit_ids, rows.unit_ids, self._seen.nodes)[space.unit_of]
        group = np.full(space.n, FRESH)
        if space.cluster_of is not None:
            group = _positions(fitted.cluster_labels, rows.cluster_labels, self._seen.groups)[space.cluster_of]
        places = np.array([node, node, group, group])
        return np.where(places == FRESH, FRESH, places + effect_starts(self.prepared.design.space)[:-1, None])

    @cached_property
    def _seen(self) -> _Seen:
        space = self.prepared.design.space
        edges = self.observed_pairs.free_edges.sum(axis=0)
        groups = np.zeros(0) if space.cluster_of is None else np.bincount(space.cluster_of, edges)
        return _Seen(np.bincount(space.unit_of, edges) > 0, groups > 0)

    def _estimate(self, observed_pairs: ObservedPairs, approximation: str, settings: Settings, reml: bool) -> P2Fit:
        found = approximate(approximation, self.prepared, observed_pairs, self.effects, reml)
        return estimate_p2(self.prepared, observed_pairs, found, settings, reml)

    def _record(self, fit: P2Fit, options: FitOptions, covariance: Covariance, reml: bool) -> FitRecord:
        root = root_of(fit.x)
        reported = self.effects.reported(root)
        to_reported = self.effects.reported_jacobian(reported) @ self.effects.covariance_jacobian(root)
        to_reported[self.effects.on_boundary(reported)] = 0.0

        def in_reported(factor: Floats) -> Floats:
            return np.vstack([factor[:-K_ROOT], to_reported @ factor[-K_ROOT:]])

        optimum = _Reported(self._inner(fit.x), in_reported(fit.factor), fit.loglike, fit.converged, fit.iterations)
        name = fit.approximation.name
        notes = self._notes(fit, optimum, covariance, reml) if fit.converged else [stalled_note(name)]
        record = self.record(optimum, options, covariance._replace(factor=in_reported(covariance.factor)), name, notes)
        values = EffectValues.split(fit.centres(), fit.space)
        bse = np.linalg.norm(self.variances(record.factor), axis=1)
        record.effects = values.nodes
        record.own = {
            "approximation": name,
            "reml": reml,
            "root": root,
            "root_factor": covariance.factor[-K_ROOT:],
            "group_effects": values.groups,
            "interval_errors": interval_errors(self.effects, reported, bse, fit.guide.of_covariance),
            "effect_counts": self._effect_counts(),
        }
        return record

    def _notes(self, fit: P2Fit, optimum: _Reported, covariance: Covariance, reml: bool) -> list[Note | str | None]:
        layout = self.description.layout
        model_factor = self.params(optimum.factor)
        dof = None if covariance.dof is None else covariance.dof.on(model_factor)
        has_quadrature = not reml and obstacle(self.prepared.design, self.effects) is None
        notes: list[Note | str | None] = [
            *boundary_notes(self.effects, self.variances(optimum.theta)),
            accuracy_note(fit.approximation.name, expected_error(fit, self.observed_pairs), has_quadrature),
            wide_effects_note(fit.approximation.name, fit.largest_node_sd),
            *few_units_notes(layout, dof, has_warned=bool(covariance.notes)),
            few_pairs_note(layout, self.effective_counts, True, model_factor),  # True: p2 has no penalty to advise
        ]
        if fit.plain_degrees is not None:
            notes.append(cap_note(self.observed_pairs, fit.plain_degrees))
        if self.effects.node_kinds and fit.approximation.name == "laplace" and not reml and dof is None:
            notes.append(reml_note(self._node_slopes, int(self._seen.nodes.sum())))
        return notes

    def _inner(self, x: Floats) -> Floats:
        return np.concatenate([x[:-K_ROOT], self.effects.reported(root_of(x))])

    def _residual_units(self) -> int:
        """The degrees of freedom under ``use_t``: nodes less their columns, or groups less one if they have effects."""
        if self.effects.group_kinds:
            return max(int(self._seen.groups.sum()) - 1, 1)
        return max(int(self._seen.nodes.sum()) - 1 - self._node_slopes, 1)

    @property
    def _node_slopes(self) -> int:
        return max(len(self.description.layout.positions(equation)) for equation in NODE_KINDS)

    def _effect_counts(self) -> Ints:
        """For each variance parameter, how many nodes or groups have a known edge that speaks of it."""
        space = self.prepared.design.space
        informed = self.observed_pairs.free_edges > 0
        counts = {OUT: len(np.unique(space.unit_of[informed[0]])), IN: len(np.unique(space.unit_of[informed[1]]))}
        n_groups = 0 if space.cluster_of is None else len(np.unique(space.cluster_of[informed[0]]))
        return np.array([counts.get(row, n_groups) for row, _ in self.effects.entries])

    def _some_node_sends_and_receives(self) -> bool:
        """It is not so in two-mode data."""
        spec = self.data.spec
        if spec.design.fixed is None and not len(spec.data.observed.half_known):
            return True
        space = self.data.known_pairs
        free_edges = ObservedPairs(spec.design.on(space), spec.data.observed).free_edges
        sends, receives = (np.bincount(space.unit_of, counts) > 0 for counts in free_edges)
        return bool((sends & receives).any())

    @cached_property
    def _likelihoods(self) -> dict[str, ReportedLikelihood]:
        return {}

    @cached_property
    def _to_inner(self) -> Floats:
        """The derivatives of the inner parameters by ``params``."""
        k = self.layout.k
        to_inner = np.eye(len(self.layout))
        to_inner[:k, :k] = self.prepared.conditioning.inverse
        return to_inner[:, self.layout.reported]


def _positions(fitted: pd.Index, wanted: pd.Index, seen: Bools) -> Ints:
    """Where each label stands among the fitted ones, or `FRESH` if the fit never saw it."""
    at = np.arange(len(fitted)) if wanted is fitted else fitted.get_indexer(wanted)
    return np.where((at >= 0) & seen[at], at, FRESH)
