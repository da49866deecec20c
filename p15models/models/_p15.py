"""The p1.5 model and its estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from p15models._utils._typing import (
    DyadsLike,
    EdgesLike,
    Floats,
    Namespace,
    NodesLike,
    PairsLike,
    ParamsLike,
    Seed,
    TableLike,
)
from p15models.estimation._maximum_likelihood import Optimum, Settings, estimate
from p15models.estimation._variance_propagation import ParamCovariance
from p15models.formula._missing_values import pair
from p15models.inference._draws import as_observed
from p15models.inference._predictor import Predictor
from p15models.inference.covariance import COVARIANCES, Covariance, outer_across_waves, whitened_scores
from p15models.inference.notes import Note, fit_notes, slow_notes
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._simulate import Edges
from p15models.models._arguments import Execution, bind_arrays, bind_formula, caller_namespace
from p15models.models._arrays import NodeColumns, PairColumns
from p15models.models._base import NetworkModel
from p15models.models._estimator import Derivatives, Estimator, FitOptions, Refit
from p15models.models._simulation import run_forward, with_modelled_edges
from p15models.models.results._postestimation._pair_query import PairQuery
from p15models.models.results._record import CUSTOM, FitRecord
from p15models.network import Network, NetworkData, as_network, wrap
from p15models.pairs._design import Design
from p15models.pairs._observed import Observed
from p15models.pairs._space import Chunk

if TYPE_CHECKING:
    from distributed import Client


class P15Estimator(Estimator):
    """The mathematics of p1.5, in which ``params`` says all that there is to know of a fit."""

    covariances = COVARIANCES
    penalties = ("firth",)

    def derivatives(self, params: Floats) -> Derivatives:
        theta = self.theta(params)
        at = self._likelihood(theta)(theta)
        to_inner = self._to_inner
        return Derivatives(at.value, at.score @ to_inner, to_inner.T @ at.information @ to_inner)

    def pair_contributions(self, params: Floats, chunks: Iterable[Chunk]) -> Iterator[tuple[Floats, Floats]]:
        point = self.prepared.design.point(self.theta(params))
        for chunk in chunks:
            tile, loglike, residual = self.observed_pairs.pair_contributions(point, chunk)
            yield loglike, np.einsum("akm,am->mk", tile.jacobian(), residual) @ self._to_inner

    def outer_scores(self, record: FitRecord) -> Floats:
        theta = self.theta(record.params)
        likelihood = self._likelihood(theta)
        factor = self._to_inner @ record.model_factor
        outer = whitened_scores(likelihood, theta, factor)[0]
        if self.prepared.design.space.waves is None:
            return outer
        return outer + factor.T @ outer_across_waves(self.prepared, likelihood, theta) @ factor

    def fit(self, options: FitOptions) -> FitRecord:
        fit = estimate(self.prepared, self.observed_pairs, self.layout.names, options.settings)
        covariance = self.covariances[options.cov_type].compute(fit, **options.cov_kwds)
        return self.record(fit, options, covariance, fit.likelihood.engine.name, self._notes(fit, options, covariance))

    def refit(self, record: FitRecord, observed: Observed) -> Refit | None:
        observed_pairs = ObservedPairs(self.prepared.design, observed)
        fit = estimate(self.prepared, observed_pairs, self.layout.names, Settings(penalty=record.penalty))
        return Refit(self.params(fit.theta), fit.loglike) if fit.converged else None

    def draw_edges(self, record: FitRecord, design: Design, rng: np.random.Generator) -> Edges:
        return self.draw_at(record.params, design, rng)

    def draw_at(self, params: Floats, design: Design, rng: np.random.Generator) -> Edges:
        if design is self.prepared.raw:
            prepared = self.prepared
        elif design is self.data.spec.design:
            prepared = self._every_pair
        else:
            prepared = PreparedDesign(design)
        return prepared.draw(prepared.conditioning.theta(self.layout.coefficients(params)), rng)

    def predictor(self, record: FitRecord, data: NetworkData | None = None) -> Predictor:
        return self.predictor_at(record.params, record.factor, data)

    def predictor_at(self, params: Floats, factor: Floats, data: NetworkData | None = None) -> Predictor:
        spec = self.data.spec
        design = spec.design if data is None else spec.design_for(data)
        coefficients = self.layout.coefficients(params)
        of_columns = np.zeros((design.k, factor.shape[1]))
        of_columns[self.layout.reported] = factor
        return Predictor(
            design,
            coefficients,
            design.point(coefficients),
            spec.data.observed,
            lambda: ParamCovariance(of_columns),
            partial(pair, (data or spec.data).ids),
        )

    def slow_findings(self, record: FitRecord) -> list[Note]:
        if not record.retvals["converged"] or record.penalty == CUSTOM:
            return []
        factor = self._to_inner @ record.model_factor
        return slow_notes(self.prepared, self.observed_pairs, self.theta(record.params), factor)

    def _notes(self, fit: Optimum, options: FitOptions, covariance: Covariance) -> list[Note]:
        model_factor = self.params(fit.factor)
        factor = self.params(covariance.factor)
        penalised = options.settings.penalty is not None
        return fit_notes(fit, covariance, model_factor, factor, self.effective_counts, penalised)

    def _likelihood(self, theta: Floats) -> Likelihood:
        """One for each engine, because it remembers its last evaluation."""
        engine = self.prepared.engine(theta)
        if engine.name not in self._likelihoods:
            self._likelihoods[engine.name] = Likelihood(engine, self.observed_pairs)
        return self._likelihoods[engine.name]

    @cached_property
    def _likelihoods(self) -> dict[str, Likelihood]:
        return {}

    @cached_property
    def _to_inner(self) -> Floats:
        """The derivatives of the inner parameters by ``params``."""
        return self.prepared.conditioning.inverse[:, self.layout.reported]

    @cached_property
    def _every_pair(self) -> PreparedDesign:
        return PreparedDesign(self.data.spec.design)


class CovariateModel(NetworkModel):
    """A model that is fully specified by its ``params``."""

    _estimator: P15Estimator

    def predict(
        self,
        params: ParamsLike,
        pairs: PairsLike | None = None,
        nodes: TableLike | None = None,
        dyads: DyadsLike | None = None,
        which: str = "edge",
    ) -> pd.Series | pd.DataFrame:
        """Probabilities at any parameters.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.
        pairs, nodes, dyads : optional
            The pairs to predict, and any new nodes or covariates, as in `NetworkResults.predict`.
        which : {"edge", "mutual", "conditional", "states"}
            The event, as there.

        Returns
        -------
        Series or DataFrame
        """
        values = self._estimator.vector(params)
        predictor = partial(self._estimator.predictor_at, values, np.empty((len(values), 0)))
        query = PairQuery(self._estimator.data.spec, predictor, pairs, nodes, dyads)
        return query.predict(which)

    def simulate(self, params: ParamsLike, seed: Seed = None) -> Network:
        """Draw a network with this model's nodes and covariates, at ``params``.

        With lags or a transition it runs forward from the observed first waves.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.
        seed : int or Generator, optional
            The same seed gives the same network.

        Returns
        -------
        Network
        """
        spec = self._estimator.data.spec
        draw = partial(self._estimator.draw_at, self._estimator.vector(params), rng=np.random.default_rng(seed))
        if spec.depends_on_edges:
            return wrap(run_forward(spec, draw, keep_unknown=False))
        return wrap(with_modelled_edges(spec, as_observed(draw(spec.design), spec.design.space)))


class P15Model(CovariateModel):
    r"""The p1.5 model: a directed network with covariates for sending, receiving and reciprocity.

    Most users want `from_formula`. This constructor takes plain arrays.

    Parameters
    ----------
    network : Network or anything that becomes one
        An adjacency matrix, an edge list or a graph.
    exog_out, exog_in : array_like, optional
        Node covariates of the sender and of the receiver, with a row per node and no constant. Data frames are
        aligned by their index. Unnamed columns are called x1, x2, ... and y1, y2, ...
    exog_recip, exog_edge : array_like or dict, optional
        Pair covariates of shape (n, n) or (n, n, columns), or a dict of square matrices. Those for reciprocity
        must be symmetric. Unnamed ones are called v1, v2, ... and w1, w2, ...
    missing, engine, n_jobs, client
        As in `from_formula`.
    **kwargs
        The keywords of `Network`, and ``transition`` as in `from_formula`.

    Notes
    -----
    A pair's four states have the weights 1, :math:`e^{\eta_{ij}}`, :math:`e^{\eta_{ji}}` and
    :math:`e^{\eta_{ij} + \eta_{ji} + r_{ij}}`, where

    .. math:: \eta_{ij} = \mu + X_i \gamma_1 + Y_j \gamma_2 + W_{ij} \beta, \qquad r_{ij} = \rho + V_{ij} \delta.

    References
    ----------
    Rui Feng and Chenlei Leng, *Modelling Directed Networks with Reciprocity*.

    Examples
    --------
    >>> from p15models import P15Model, datasets
    >>> firm = datasets.make_firm()
    >>> res = P15Model(firm.to_scipy(), exog_out=firm.nodes[["age"]].to_numpy()).fit()
    >>> list(res.params.index)
    ['mu', 'out.x1', 'rho']
    """

    _estimator_class = P15Estimator

    def __init__(
        self,
        network: Network | EdgesLike,
        exog_out: NodeColumns | None = None,
        exog_in: NodeColumns | None = None,
        exog_recip: PairColumns | None = None,
        exog_edge: PairColumns | None = None,
        *,
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Client | None = None,
        **kwargs: Any,
    ) -> None:
        arrays = {"out": exog_out, "in": exog_in, "edge": exog_edge, "recip": exog_recip}
        self._build(bind_arrays(network, arrays, missing, Execution(engine, n_jobs, client), kwargs))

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
        client: Client | None = None,
        eval_env: Namespace = 0,
        **kwargs: Any,
    ) -> Self:
        """Make a model from a formula.

        Parameters
        ----------
        formula : str
            Up to four equations, ``out``, ``in``, ``edge`` and ``recip``, separated by ``;`` or new lines. It is
            Python code, as in patsy, so it must not come from strangers.
        data : Network or anything that becomes one
            An edge list, a matrix or a graph.
        nodes, dyads : DataFrame, optional
            Node and pair covariates, unless `data` is a `Network` already.
        missing : {"raise", "drop"}
            What to do with nodes and pairs that lack a value that the formula uses.
        engine : {"auto", "tiles", "series"}
            How to sum over pairs. All give the same answer, and ``"auto"`` takes the cheaper.
        n_jobs : int
            Threads for the tiles, the bootstrap and goodness of fit. -1 uses every core.
        client : dask.distributed.Client, optional
            Run the tiles on a cluster.
        eval_env : int or dict
            Where to look up the formula's functions: so many frames above the caller, or in a dict.
        **kwargs
            The keywords of `Network`, and two that say which edges are modelled. ``subset`` is a pair expression,
            such as ``"sender(age) <= receiver(age)"``: edges where it is false are fixed. ``transition`` is
            ``"formation"`` or ``"persistence"``, the two halves of a model of change between waves.

        Returns
        -------
        P15Model

        Examples
        --------
        >>> from p15models import P15Model, datasets
        >>> model = P15Model.from_formula("out ~ age; in ~ tenure; recip ~ same_office", datasets.make_firm())
        >>> model.exog_names
        ['mu', 'out.age', 'in.tenure', 'rho', 'recip.same_office']
        """
        execution = Execution(engine, n_jobs, client)
        source, own = bind_formula(formula, data, nodes, dyads, caller_namespace(eval_env), missing, execution, kwargs)
        return cls(source, **own)


def simulate(
    formula: str,
    params: ParamsLike,
    nodes: NodesLike | Network,
    dyads: DyadsLike | None = None,
    seed: Seed = None,
    *,
    eval_env: Namespace = 0,
    **kwargs: Any,
) -> Network:
    """Draw a network from the p1.5 model, exactly.

    Parameters
    ----------
    formula : str
        As in `P15Model.from_formula`.
    params : Series, dict or array_like
        The parameters, labelled in any order, or unlabelled in the model's order.
    nodes : DataFrame, int or Network
        The node table, a number of nodes, or a network whose tables to use.
    dyads : DataFrame or dict, optional
        Pair covariates.
    seed : int or Generator, optional
        The same seed gives the same network.
    eval_env : int or dict
        As in `P15Model.from_formula`.
    **kwargs
        Keywords of `Network`, such as ``groups=`` or ``dyad_fill=``.

    Returns
    -------
    Network
        It carries its tables, so it can be fitted at once.

    Examples
    --------
    >>> from p15models import simulate
    >>> simulate("recip ~ 1", {"mu": -3.0, "rho": 2.0}, 100, seed=1).n_nodes
    100
    """
    if isinstance(nodes, Network):
        network = as_network(nodes, None, dyads, **kwargs)
    else:
        network = wrap(NetworkData.from_tables(nodes, dyads, **kwargs))
    return P15Model.from_formula(formula, network, eval_env=caller_namespace(eval_env)).simulate(params, seed)
