"""The p1 model and its estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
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
from p15models.network import NetworkData, data_of
from p15models.pairs._design import Design, Point
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Observed
from p15models.pairs._space import Chunk, PairSpace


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


class P1Estimator(Estimator):
    """The p1 model. The design's mu is not one of its parameters: the out effects take its place."""

    covariances = {
        "nonrobust": NONROBUST,
        "cluster": COVARIANCES["cluster"]._replace(compute=cluster_with_effects),
    }
    penalties = ("firth", "analytic")

    def lay_out(self, columns: ParameterLayout) -> ParameterLayout:
        return columns.absorbing_mu()

    def check_terms(self) -> None:
        for term in self.data.spec.design.edge.terms:
            if term.additive:
                raise FormulaError(
                    f"edge.{term.name} is not identified in the p1 model: it varies only with the sender or the "
                    "receiver, so the node effects absorb it. Remove it, or use P15Model, which has no node effects."
                )

    @property
    def k_free(self) -> int:
        limits = self._limits_by_kind(False)  # infinite effects count too
        return len(self.description.names) + int(limits.free.sum()) - limits.n_components

    def derivatives(self, params: Floats) -> Derivatives:
        """The profile log-likelihood, its score and its information."""
        fit, inverse = self._profile(params), self.prepared.conditioning.inverse[1:, 1:]
        k, curvature = len(params) + 1, fit.curvature
        score = (fit.score[:k] - curvature.absorbed @ fit.score[k:])[1:]
        return Derivatives(fit.loglike, score @ inverse, inverse.T @ curvature.profile @ inverse)

    def pair_terms(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        """For each chunk, the pairs' log-likelihoods and their scores net of the effects."""
        fit, inverse = self._profile(params), self.prepared.conditioning.inverse[1:, 1:]
        point, spread = fit.objective.point(fit.theta), ParamCovariance(np.empty(0), fit.curvature.absorbed)
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_terms(point, chunk)
            yield loglike, np.einsum("akm,am->mk", spread.jacobian(tile)[:, 1:], residual) @ inverse

    def fit(self, options: FitOptions) -> FitRecord:
        settings = options.settings
        spec, observed_pairs = self.data.spec, self.observed_pairs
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
        covariance = self.covariances[options.cov_type].compute(fit, **options.cov_kwds)
        k, limits = len(spec.names), fit.objective.limits
        effects = fit.theta[k:].reshape(2, -1).copy()
        effects[0] += self.prepared.conditioning.basis[0] @ fit.theta[:k]
        few = few_pairs_note(
            spec.names[1:], observed_pairs.census, spec.binary[1:], self.statistics, settings.penalty is not None
        )
        cautions = self._cautions(limits, settings.penalty)
        for caution in cautions:
            warn(caution, DataWarning)
        notes = [*cautions, *_effect_notes(limits), few]
        record = self.record(fit, replace(options, settings=settings), covariance, "tiles", notes)
        record.effects = normalised(effects, limits)
        return record

    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = estimate_effects(
            self.prepared,
            observed_pairs,
            self.data.spec.names,
            self.data.spec.data.ids,
            Settings(penalty=record.penalty),
        )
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
            np.append(0.0, record.params),
            self._point(design, record),
            spec.data.observed,
            cache(lambda: self._spread(record)),
            partial(pair, spec.data.ids),
            self._limits(record).unidentified,
        )

    def node_effects(self, record: FitRecord, errors: bool) -> pd.DataFrame:
        limits = self._limits(record)
        assert record.effects is not None
        values = np.where(limits.free, record.effects, np.where(limits.levels > 0, np.inf, -np.inf))
        values[limits.unidentified] = np.nan
        frame = pd.DataFrame(values.T, self.data.spec.data.ids.copy(), ["out", "in"])
        if errors:
            frame[["out_se", "in_se"]] = effect_errors(self._spread(record), limits).T
        return frame

    def usable_pairs(self, known: PairSpace) -> PairSpace:
        self._unusable = unusable_pairs(self.data.spec.design.on(known), self.data.spec.data.observed)
        return known.without(self._unusable)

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
            self.prepared, self.observed_pairs, self.data.spec.names, self.data.spec.data.ids, settings, fixed=True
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
        network: Any,
        nodes: Any = None,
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
        data: Any,
        nodes: Any = None,
        dyads: Any = None,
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
        if source.execution.engine == "series" or source.execution.client is not None:
            raise DataError(
                "The p1 model keeps three numbers for every pair on this machine, so it has neither engine='series' "
                "nor client=. Use P15Model for networks that need them."
            )
        check_formula(source.parsed, data_of(source))
        if source.execution.engine == "auto":
            source.execution = source.execution._replace(engine="tiles")
        super()._build(source, options)
        self._estimator.check_terms()
