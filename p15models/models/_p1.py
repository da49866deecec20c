"""The p1 model and its estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import DyadsLike, EdgesLike, Floats, NodesLike
from p15models._utils._warn import warn
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._param_covariance import ParamCovariance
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
from p15models.exceptions import CovarianceWarning, DataError, DataWarning, FormulaError
from p15models.formula._gaps import pair
from p15models.formula._specification import ParsedFormula
from p15models.inference._covariance import COVARIANCES, NONROBUST, cluster_with_effects
from p15models.inference._diagnostics import few_pairs_note
from p15models.inference._predictor import Predictor
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._simulate import Edges, draw_all_pairs
from p15models.models._arguments import Execution, NetworkWithFormula, bind_arrays, bind_formula, caller_namespace
from p15models.models._base import NetworkModel
from p15models.models._estimator import Derivatives, Estimator, FitOptions, Refit
from p15models.models.results._p1_results import P1Results
from p15models.models.results._record import FitRecord
from p15models.network import Network, NetworkData, data_of
from p15models.pairs._design import Design, Point
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Observed
from p15models.pairs._space import Chunk, PairSpace

_FEW_EDGES = 4  # with fewer edges a node than this, simulations show that a bias correction overshoots


class P1Estimator(Estimator):
    """The p1 model. The design's mu is not one of its parameters: the out effects take its place."""

    covariances = {
        "nonrobust": NONROBUST,
        "cluster": COVARIANCES["cluster"]._replace(compute=cluster_with_effects),
    }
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

    def pair_terms(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        """For each chunk, the pairs' log-likelihoods and their scores net of the effects."""
        fit, curvature = self._profile(params)
        point = fit.objective.point(fit.theta)
        spread = ParamCovariance(np.empty(0), curvature.absorbed)
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_terms(point, chunk)
            yield loglike, np.einsum("akm,am->mk", spread.jacobian(tile), residual) @ curvature.basis

    def fit(self, options: FitOptions) -> FitRecord:
        options = replace(options, settings=self._feasible(options.settings))
        penalty = options.settings.penalty
        fit = estimate_effects(self.prepared, self.observed_pairs, self._ids, options.settings)
        covariance = self.covariances[options.cov_type].compute(fit, **options.cov_kwds)
        limits = fit.objective.limits
        cautions = self._cautions(limits, penalty)
        for caution in cautions:
            warn(caution, DataWarning)
        binary = self.data.spec.binary[self.layout.reported]
        names = self.description.names
        few = few_pairs_note(names, self.observed_pairs.census, binary, self.statistics, penalty is not None)
        engine = "series" if fit.objective.is_on_mesh else "tiles"
        record = self.record(fit, options, covariance, engine, [*cautions, *_effect_notes(limits), few])
        record.effects = self._effects_for_users(fit)
        return record

    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = estimate_effects(self.prepared, observed_pairs, self._ids, Settings(penalty=record.penalty))
        return Refit(self.params(fit.theta), fit.loglike) if fit.converged else None

    def draw(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        return super().draw(record, rng, keep_unknown or bool(self._limits(record).unidentified.any()))

    def draw_edges(self, record: FitRecord, design: Design, rng: np.random.Generator) -> Edges:
        return draw_all_pairs(design, self._point(design, record), rng)

    def predictor(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        spec = self.data.spec
        if data is not None and data.n > spec.data.n:
            first = data.ids[spec.data.n :].tolist()[0]
            raise DataError(
                f"The p1 model cannot predict for the new node {first!r}: a node's effects "
                "are estimated from its own edges, and a new node has none. P15Model predicts from covariates."
            )
        design = spec.design if data is None else spec.design_for(data)
        return Predictor(
            design,
            self.layout.coefficients(record.params),
            self._point(design, record),
            spec.data.observed,
            cache(lambda: self._spread(record)),
            partial(pair, spec.data.ids),
            self._limits(record).unidentified[:, design.space.unit_of],
        )

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame:
        limits = self._limits(record)
        assert record.effects is not None
        values = np.where(limits.free, record.effects, np.where(limits.levels > 0, np.inf, -np.inf))
        values[limits.unidentified] = np.nan
        frame = pd.DataFrame(values.T, self._ids.copy(), ["out", "in"])
        if errors:
            frame[["out_se", "in_se"]] = effect_errors(self._spread(record), limits).T
        return frame

    @property
    def _ids(self) -> pd.Index:
        return self.data.spec.data.ids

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

    def _cautions(self, limits: InfiniteEffects, penalty: str | None) -> list[str]:
        cautions = []
        if unusable := self.data.known_pairs.n_pairs - self.prepared.design.space.n_pairs:
            cautions.append(
                f"{unusable:,} pairs of non-respondents were left out: the chance of their known edge "
                "depends on a node effect that no known edge informs. P15Model can use them."
            )
        if doubtful := doubtful_limits(self.observed_pairs, limits):
            cautions.append(
                f"Infinite effects that decide more unknown edges than known ones: {doubtful:,}. That can bias the "
                "estimates. Use penalty='firth', or mark all of those nodes' edges as unknown."
            )
        if penalty is not None and self._edges_a_node < _FEW_EDGES:
            cautions.append(
                f"With {self._edges_a_node:.1f} edges a node, the bias correction is unreliable and its intervals are "
                "too narrow. Compare with the plain fit, or use P15Model."
            )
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
        point = design.point(self.layout.coefficients(record.params))
        out, into = record.effects[:, units]
        limits = self._limits(record).for_rows(units)
        return replace(point, sender=point.sender + out, receiver=point.receiver + into, limits=limits)

    def _curvature(self, record: FitRecord) -> Curvature:
        """The information at the estimate. It is rebuilt on request, because it may take memory for every pair."""
        assert record.effects is not None
        prepared = self.prepared
        objective = EffectObjective(prepared, self.observed_pairs, self._limits(record), prepared.constraints)
        return objective.evaluate(np.concatenate([self.theta(record.params), record.effects.ravel()])).curvature

    def _spread(self, record: FitRecord) -> ParamCovariance:
        """The covariance of all parameters, for a design in the user's columns."""
        if record.cov_type != "nonrobust":
            raise DataError(
                "Standard errors that involve p1's node effects need cov_type='nonrobust': each effect belongs to one "
                "group, so clustering says nothing about it. Refit with the default, or use predict()."
            )
        curvature = self._curvature(record)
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


def _refuse_node_equations(parsed: ParsedFormula) -> None:
    for name, role in (("out", "sender"), ("in", "receiver")):
        if parsed.equations[name].terms:
            raise FormulaError(
                f"The p1 model has no {name} equation: each node has its own {role} effect, which absorbs every "
                "node covariate. Use P15Model to estimate their coefficients."
            )


def _refuse_additive_terms(design: Design) -> None:
    column = design.k_node
    for term in design.edge.terms:
        if term.additive and design.layout.parameters[column].role != "offset":
            raise FormulaError(
                f"edge.{term.name} is not identified in the p1 model: it varies only with the sender or the "
                "receiver, so the node effects absorb it. Remove it, or use P15Model, which has no node effects."
            )
        column += term.width


class P1Model(NetworkModel):
    r"""Holland and Leinhardt's p1 model, with a free sender and receiver effect for each node.

    Parameters
    ----------
    network : Network or anything that becomes one
        An edge list, a matrix or a graph.
    nodes : DataFrame or list of ids, optional
        Every node, isolates included.
    missing, engine, n_jobs, client
        As in `from_formula`.
    **kwargs
        Passed to `Network`.

    Notes
    -----
    The states are those of `P15Model`, with :math:`\eta_{ij} = \alpha_i + \beta_j + W_{ij} \beta_W`.

    Examples
    --------
    >>> from p15models import P1Model, datasets
    >>> res = P1Model(datasets.make_firm()).fit()
    >>> list(res.params.index), list(res.node_effects.columns)
    (['rho'], ['out', 'in'])
    """

    _estimator: P1Estimator
    _estimator_class = P1Estimator
    results_class = P1Results

    def __init__(
        self,
        network: Network | EdgesLike,
        nodes: NodesLike | None = None,
        *,
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Any = None,
        **kwargs: Any,
    ) -> None:
        self._build(bind_arrays(network, {}, missing, Execution(engine, n_jobs, client), {"nodes": nodes, **kwargs}))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Network | EdgesLike,
        nodes: NodesLike | None = None,
        dyads: DyadsLike | None = None,
        *,
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Any = None,
        eval_env: Any = 0,
        **kwargs: Any,
    ) -> P1Model:
        """Make a p1 model with pair covariates.

        The arguments are those of `P15Model.from_formula`, but the formula has ``edge`` and ``recip`` equations
        only. A fit always visits every pair, on this machine; ``n_jobs`` speeds up the bootstrap and `gof`.

        Returns
        -------
        P1Model

        Examples
        --------
        >>> from p15models import P1Model, datasets
        >>> P1Model.from_formula("edge ~ same(office)", datasets.make_firm()).exog_names
        ['edge.same(office)', 'rho']
        """
        execution = Execution(engine, n_jobs, client)
        source, own = bind_formula(formula, data, nodes, dyads, caller_namespace(eval_env), missing, execution, kwargs)
        return cls(source, **own)

    def _build(self, source: NetworkWithFormula, options: Mapping[str, Any] | None = None) -> None:
        # Across waves a node's covariates can change, so only the fit can tell what the effects absorb.
        is_one_network = getattr(data_of(source), "waves", None) is None
        if is_one_network:
            _refuse_node_equations(source.parsed)
        super()._build(source, options)
        if is_one_network:
            _refuse_additive_terms(self._estimator.data.spec.design)
