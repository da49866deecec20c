"""The contract between a kind of model and everything that models and results share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats, ParamsLike
from p15models.estimation._maximum_likelihood import Settings
from p15models.estimation._null_model import null_fit
from p15models.exceptions import DataError
from p15models.inference._draws import as_observed
from p15models.inference._predictor import Predictor
from p15models.inference.covariance import Covariance, CovarianceType
from p15models.inference.notes import Note, observed_counts
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._simulate import Edges
from p15models.models._model_data import ModelData
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.pairs._design import Design
from p15models.pairs._layout import ParameterLayout
from p15models.pairs._observed import Census, Observed
from p15models.pairs._space import Chunk, PairSpace


class NotForThisModel(NotImplementedError, AttributeError):
    """A property that one kind of model lacks. It is an AttributeError too, because libraries ask hasattr()."""


class Description(NamedTuple):
    """What is known of a model without its data. ``layout`` describes ``params``."""

    layout: ParameterLayout
    census: Census

    @property
    def names(self) -> list[str]:
        return self.layout.names


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``. ``own`` holds those in `Estimator.fit_keywords` that were given."""

    settings: Settings
    cov_type: str = "nonrobust"
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
    own: Mapping[str, Any] = field(default_factory=dict)


class Derivatives(NamedTuple):
    """In the user's parameters. ``information`` is minus the Hessian."""

    loglike: float
    score: Floats
    information: Floats


class Refit(NamedTuple):
    """``bias`` is the model's own estimate of the bias of ``params``, if it has one."""

    params: Floats
    loglike: float
    bias: Floats | None = None


class InnerOptimum(Protocol):
    """A fit in inner parameters. ``factor`` times its transpose is the inverse information."""

    @property
    def theta(self) -> Floats: ...
    @property
    def factor(self) -> Floats: ...
    @property
    def loglike(self) -> float: ...
    @property
    def converged(self) -> bool: ...
    @property
    def iterations(self) -> int: ...


class Estimator(ABC):
    """The mathematics of one kind of model, on one formula and network.

    A new model fills in the abstract methods. ``options`` holds its own keywords as plain data, and ``stated`` is
    (R, q) if the user asked for R params = q. A saved fit gives ``description``, which otherwise is learned.
    """

    covariances: ClassVar[Mapping[str, CovarianceType]]
    penalties: ClassVar[tuple[str, ...]] = ()
    fit_keywords: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        data: ModelData,
        options: Mapping[str, Any] | None = None,
        stated: tuple[Floats, Floats] | None = None,
        description: Description | None = None,
    ) -> None:
        self.data = data
        self.options = dict(options or {})
        self.stated = stated
        self._description = description

    # What each model defines.

    @abstractmethod
    def derivatives(self, params: Floats) -> Derivatives:
        """The log-likelihood with its first two derivatives."""

    @abstractmethod
    def pair_contributions(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        """For each list of pairs, their log-likelihoods and their scores (pairs, parameters)."""

    @abstractmethod
    def fit(self, options: FitOptions) -> FitRecord:
        """Estimate the parameters. `record` fills in what all models share."""

    @abstractmethod
    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        """The estimates for other edges, found as those of ``record`` were, or None without convergence."""

    @abstractmethod
    def draw_edges(self, record: FitRecord, design: Design, rng: np.random.Generator) -> Edges:
        """A network on a design in the user's columns, which has the fitted nodes."""

    @abstractmethod
    def predictor(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        """The fit on its own network, or on ``data``, which extends it."""

    # What a model may change.

    def lay_out(self, columns: ParameterLayout) -> ParameterLayout:
        """The model's parameters, given the formula's columns."""
        return columns

    def usable_pairs(self, known: PairSpace) -> PairSpace:
        """Those of the pairs with a known edge that the model can use."""
        return known

    @property
    def k_free(self) -> int:
        """The number of free parameters."""
        constrained = 0 if self.stated is None else int(np.linalg.matrix_rank(self.stated[0]))
        return len(self.description.layout) - constrained

    def outer_scores(self, record: FitRecord) -> Floats:
        """The sum of the pairs' outer products of scores, whitened by ``record.model_factor``."""
        raise NotForThisModel("Score-based covariances are biased by node effects. Use cov_params().")

    def slow_findings(self, record: FitRecord) -> list[Note]:
        """The notes that take too long to make for every fit, and wait for its first summary."""
        return []

    def draw(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        """A network given the observed past. With ``keep_unknown``, it hides the edges that the data lack."""
        if not keep_unknown:
            design = self.data.spec.design
            return as_observed(self.draw_edges(record, design, rng), design.space)
        design = self.prepared.raw
        return as_observed(self.draw_edges(record, design, rng), design.space, self.observed_pairs.observed)

    # What all models share.

    @property
    def description(self) -> Description:
        if self._description is None:
            self._description = Description(self.layout.of_params, self.observed_pairs.census)
        return self._description

    @cached_property
    def layout(self) -> ParameterLayout:
        """Every parameter, also those that are not in ``params``."""
        layout = self.lay_out(self.data.spec.design.layout)
        if self._description is not None and layout.of_params.names != self._description.names:
            raise DataError("The saved formula no longer gives the same columns. Fit the model again.")
        return layout

    @cached_property
    def prepared(self) -> PreparedDesign:
        """The design on the pairs that carry information."""
        data = self.data
        space = self.usable_pairs(data.known_pairs)
        if not space.n_pairs:
            raise DataError(
                "No pair of the network has known edges that this model can use, so there is nothing to fit."
            )
        design = data.spec.design
        if space is not design.space or self.layout is not design.layout:
            design = replace(design, space=space, layout=self.layout)
        prepared = PreparedDesign(design, data.engine, data.runner, self.stated)
        prepared.has_warned = data.spec.has_warned
        return prepared

    @cached_property
    def observed_pairs(self) -> ObservedPairs:
        return ObservedPairs(self.prepared.design, self.data.spec.data.observed)

    @property
    def statistics(self) -> Floats:
        """The observed sum of each parameter's column, and 0 for a parameter that has none."""
        totals = np.zeros(len(self.layout))
        totals[: self.layout.k] = self.observed_pairs.statistics @ self.prepared.conditioning.inverse
        return totals[self.layout.reported]

    @cached_property
    def effective_counts(self) -> list[int]:
        """The number of pairs that inform each of ``params``."""
        return observed_counts(self.layout, self.prepared, self.observed_pairs, self.data.spec.binary)

    def constrained(self, stated: tuple[Floats, Floats] | None) -> Self:
        return type(self)(self.data, self.options, stated, self.description)

    def without_data(self) -> Self:
        return type(self)(self.data.removed(), self.options, self.stated, self.description)

    def fingerprint(self) -> int:
        return self.data.fingerprint(self.prepared.design.space, self.observed_pairs.observed)

    def vector(self, params: ParamsLike, what: str = "params") -> Floats:
        """Parameters in the model's order, from an array or from anything labelled."""
        return ordered_params(params, self.description.names, what)

    def theta(self, params: Floats) -> Floats:
        """The inner coefficients of the design's columns."""
        return self.prepared.conditioning.theta(self.layout.coefficients(params))

    def params(self, theta: Floats) -> Floats:
        """The reported coefficients, or a factor of their covariance, from inner ones."""
        layout = self.layout
        coefficients = self.prepared.conditioning.basis @ theta[: layout.k]
        return coefficients[layout.reported[layout.reported < layout.k]]

    def record(
        self,
        fit: InnerOptimum,
        options: FitOptions,
        covariance: Covariance,
        engine: str,
        notes: Iterable[Note | str | None],
    ) -> FitRecord:
        """A record with the fields that every model fills in alike."""
        space = self.prepared.design.space
        census = self.observed_pairs.census
        llnull, k_null = null_fit(self.prepared, self.observed_pairs)
        settings = options.settings
        params = self.params(fit.theta)
        factor = self.params(covariance.factor)
        model_factor = self.params(fit.factor)
        for at, value in self._pinned().items():  # without the rounding that the inner parameters bring
            params[at] = value
            factor[at] = 0.0
            model_factor[at] = 0.0
        every_note = [*covariance.notes, *notes, *self.data.notes(census), self._note_on_held_edges()]
        return FitRecord(
            params=params,
            factor=factor,
            model_factor=model_factor,
            cov_type=options.cov_type,
            cov_kwds={"description": covariance.description, **options.cov_kwds},
            df_inference=covariance.df,
            use_t=covariance.use_t,
            llf=float(fit.loglike),
            llnull=llnull,
            k_free=self.k_free,
            k_null=k_null,
            n_nodes=space.n_units,
            n_groups=None if space.cluster_of is None else int(np.count_nonzero(np.bincount(space.cluster_of))),
            n_waves=None if space.waves is None else len(np.unique(space.waves)),
            statistics=self.statistics,
            engine=engine,
            penalty=settings.penalty,
            retvals={"converged": bool(fit.converged), "iterations": int(fit.iterations)},
            settings={"optimizer": settings.method, "maxiter": settings.maxiter, **settings.keywords},
            notes=[note for note in every_note if note and isinstance(note, str)],
            findings=[note[:] for note in every_note if isinstance(note, Note)],
            contrast_df=None if covariance.dof is None else covariance.dof.on(model_factor).to_state(),
            effective_nobs=self.effective_counts,
        )

    def _note_on_held_edges(self) -> str | None:
        if self.prepared.design.fixed is None:
            return None
        counted = self.observed_pairs.census.edges
        explained = int(self.observed_pairs.free_degrees[0].sum())
        if explained == counted:
            return None
        return f"The model explains {explained:,} of the {counted:,} edges counted above. The others are fixed."

    def _pinned(self) -> dict[int, float]:
        """The positions and values of the parameters that the user's constraints leave no freedom."""
        if self.stated is None:
            return {}
        R, q = self.stated
        inverse = np.linalg.pinv(R)
        pinned = np.abs(inverse @ R - np.eye(R.shape[1])).max(axis=1) < 1e-13
        return {int(at): float(inverse[at] @ q) for at in np.flatnonzero(pinned)}


def ordered_params(params: ParamsLike, names: list[str], what: str) -> Floats:
    """Finite values in the order of ``names``."""
    given: Any = params
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        if given.index.has_duplicates:
            raise DataError(f"{what} has {given.index[given.index.duplicated()][0]!r} twice.")
        given = given.to_dict()
    if isinstance(given, Mapping):
        _require_names(given, names, what)
        given = [given[name] for name in names]
    values = np.atleast_1d(np.array(given, float))
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise DataError(f"{what} must be {len(names)} finite numbers, for {names}, but it is {given!r}.")
    return values


def _require_names(given: Mapping[str, float], names: list[str], what: str) -> None:
    faults = []
    if lacking := [name for name in names if name not in given]:
        faults.append(f"lacks {lacking}")
    if extra := [name for name in given if name not in names]:
        faults.append(f"has the unknown {extra}")
    if faults:
        raise DataError(f"{what} {' and '.join(faults)}. The model's parameters are {names}.")
