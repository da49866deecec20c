"""What stands behind a model and its results: the data, the learned formula and the numerical problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats
from p15models.estimation._closed_form import null_loglike
from p15models.estimation._maximum_likelihood import Settings
from p15models.exceptions import DataError
from p15models.formula._gaps import pair
from p15models.formula._specification import ParsedFormula, Specification
from p15models.inference._covariance import Covariance, CovarianceType
from p15models.inference._predictor import Predictor
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.models.results._record import FitRecord
from p15models.network import NetworkData
from p15models.network._text import count
from p15models.pairs._observed import Census, Observed
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace


class Description(NamedTuple):
    """What is known of a model without its data."""

    names: list[str]
    census: Census
    formula: str | None
    engine: str


class Backend:
    """The part that BR, p1.5 and p1 share.

    ``load`` returns the request and the network. It is called on first need, so that a saved fit opens at once,
    and it is None once the data have been removed.
    """

    covariances: ClassVar[Mapping[str, CovarianceType]]
    penalties: ClassVar[tuple[str, ...]] = ("firth",)
    first_parameter: ClassVar[int] = 0  # the design's parameters before this one are not the model's

    def __init__(
        self,
        load: Callable[[], tuple[ParsedFormula, NetworkData]] | None,
        runner: Runner,
        formula: str | None,
        engine: str,
    ) -> None:
        self.load, self.runner, self.formula, self.engine = load, runner, formula, engine

    @classmethod
    def described(cls, description: Description, load: Any = None, runner: Runner | None = None) -> Any:
        backend = cls(load, runner or Runner(), description.formula, description.engine)
        backend.description = description
        return backend

    @cached_property
    def description(self) -> Description:
        return Description(
            self.spec.names[self.first_parameter :], self.observed_pairs.census, self.formula, self.engine
        )

    @property
    def k_free(self) -> int:
        """The number of free parameters."""
        return len(self.description.names)

    @cached_property
    def spec(self) -> Specification:
        if self.load is None:
            raise DataError("This needs the network, which remove_data() has removed. Fit the model again.")
        parsed, data = self.load()
        spec = Specification(parsed, data, self.runner)
        if "description" in vars(self) and spec.names[self.first_parameter :] != self.description.names:
            raise DataError("The saved formula no longer gives the same columns. Fit the model again.")
        self.load = lambda: (spec.parsed, data)
        return spec

    @cached_property
    def prepared(self) -> PreparedDesign:
        """The pairs that carry information: those with at least one known edge."""
        design = self.spec.design
        space = self._informative(design.space.without(self.spec.data.observed.unknown.keys))
        if not space.n_pairs:
            raise DataError(
                "No pair of the network has known edges that this model can use, so there is nothing to fit."
            )
        prepared = PreparedDesign(design if space is design.space else design.on(space), self.engine, self.runner)
        prepared.has_warned = self.spec.has_warned
        return prepared

    @cached_property
    def observed_pairs(self) -> ObservedPairs:
        return ObservedPairs(self.prepared.design, self.spec.data.observed)

    @property
    def statistics(self) -> Floats:
        """The observed sum of each parameter's column."""
        return (self.observed_pairs.statistics @ self.prepared.conditioning.inverse)[self.first_parameter :]

    def vector(self, params: Any, what: str = "params") -> Floats:
        """Parameters in the model's order, from an array or from anything labelled."""
        names = self.description.names
        if isinstance(params, pd.Series) and not params.index.equals(pd.RangeIndex(len(params))):
            if params.index.has_duplicates:
                raise DataError(f"{what} has {params.index[params.index.duplicated()][0]!r} twice.")
            params = params.to_dict()
        if isinstance(params, Mapping):
            lacking, extra = [n for n in names if n not in params], [n for n in params if n not in names]
            if lacking or extra:
                faults = [f"lacks {lacking}"] * bool(lacking) + [f"has the unknown {extra}"] * bool(extra)
                raise DataError(f"{what} {' and '.join(faults)}. The model's parameters are {names}.")
            params = [params[name] for name in names]
        values = np.atleast_1d(np.array(params, float))
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise DataError(f"{what} must be {len(names)} finite numbers, for {names}, but it is {params!r}.")
        return values

    def theta(self, params: Floats) -> Floats:
        """The design's inner parameters."""
        return self.prepared.conditioning.theta(np.concatenate([np.zeros(self.first_parameter), params]))

    def params(self, theta: Floats) -> Floats:
        """The user's parameters, or a factor of their covariance, from inner ones."""
        basis = self.prepared.conditioning.basis
        return (basis @ theta[: len(basis)])[self.first_parameter :]

    def fit(self, settings: Settings, cov_type: str, cov_kwds: Mapping[str, Any]) -> FitRecord:
        raise NotImplementedError

    def refit(self, observed: Observed, penalty: str | None) -> tuple[Floats, float] | None:
        """Parameters and log-likelihood for other edges, or None if the fit does not converge."""
        raise NotImplementedError

    def draw(self, record: FitRecord, rng: np.random.Generator, keep_unknown: bool) -> Observed:
        raise NotImplementedError

    def fitted(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        """The fit on its own network, or on ``data``, which extends it."""
        raise NotImplementedError

    def fingerprint(self) -> int:
        """A hash of the nodes, the pairs in use and their edges that does not depend on the order of nodes."""
        data, space, observed = self.spec.data, self.prepared.design.space, self.observed_pairs.observed
        ids = data.ids.astype(str) if data.n <= 100_000 else data.ids
        node = pd.util.hash_array(ids.to_numpy())

        def total(values: Any) -> int:
            return int(pd.util.hash_array(values).sum())

        def edges(source: Any, target: Any) -> int:
            return total(node[source] * np.uint64(3) + node[target])

        peers = np.zeros(len(space.group_sizes), np.uint64)
        np.add.at(peers, np.zeros(data.n, int) if space.groups is None else space.groups, node)
        i, j = np.divmod(space.excluded, data.n)
        parts = (total(peers), total(node[i] + node[j]), edges(*observed.ordered()), edges(*observed.ordered(-1)))
        return sum(part * (2 * at + 1) for at, part in enumerate(parts)) % 2**64

    def _informative(self, space: PairSpace) -> PairSpace:
        """Those of the pairs with a known edge that the model can use."""
        return space

    def _describer(self, data: NetworkData) -> Callable[[int, int], object]:
        return lambda i, j: pair(data.ids, i, j)

    def _record(self, fit: Any, settings: Settings, cov_type: str, covariance: Covariance, **own: Any) -> FitRecord:
        """The fields that every model fills in alike. ``own`` holds the others."""
        spec, census, has_rho = self.spec, self.observed_pairs.census, self.prepared.design.has_rho
        first = self.first_parameter
        return FitRecord(
            params=self.params(fit.theta),
            factor=self.params(covariance.factor),
            model_factor=self.params(fit.factor),
            cov_type=cov_type,
            cov_kwds={"description": covariance.description},
            df_inference=covariance.df,
            use_t=covariance.use_t,
            llf=float(fit.loglike),
            llnull=null_loglike(census, has_rho),
            k_free=self.k_free,
            k_null=1 + has_rho,
            n_nodes=spec.data.n,
            n_groups=None if spec.data.groups is None else len(self.prepared.design.space.group_sizes),
            terms=[(t.equation, t.name, t.start - first, t.stop - first) for t in spec.terms],
            statistics=self.statistics,
            penalty=settings.penalty,
            retvals={"converged": bool(fit.converged), "iterations": int(fit.iterations)},
            settings={"optimizer": settings.method, "maxiter": settings.maxiter, **settings.keywords},
            notes=[note for note in [covariance.note, *own.pop("notes"), *self._data_notes()] if note],
            **own,
        )

    def _data_notes(self) -> list[str]:
        spec, census = self.spec, self.observed_pairs.census
        notes = list(spec.original.notes)
        if spec.original.nodes_from_edges:
            notes.append("The nodes were taken from the edges, so isolates are missing. Pass nodes= to count them.")
        if spec.dropped_nodes or spec.dropped_pairs:
            notes.append(
                f"For missing values, {count(spec.dropped_nodes, 'node')} (in "
                f"{count(spec.pairs_of_dropped_nodes, 'pair')}) and {count(spec.dropped_pairs, 'other pair')} "
                "were dropped."
            )
        if spec.dropped_pairs and (alone := int(np.count_nonzero(spec.design.space.partners == 0))):
            notes.append(f"That leaves {count(alone, 'node')} in no pair.")
        half = census.half_absent + census.half_present
        unknown = int(spec.design.space.includes(spec.data.observed.unknown.i, spec.data.observed.unknown.j).sum())
        if half or unknown:
            notes.append(
                f"Unknown edges are summed out: one edge in {count(half, 'pair')}, "
                f"and both in {count(unknown, 'pair')}."
            )
        return notes
