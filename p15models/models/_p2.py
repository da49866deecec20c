"""The p2 model."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from p15models._utils._typing import DyadsLike, EdgesLike, Floats, Namespace, NodesLike, ParamsLike, Seed
from p15models.exceptions import DataError
from p15models.inference._draws import as_observed
from p15models.inference.p2._draws import draw_given_effects
from p15models.models._arguments import Execution, bind_arrays, bind_formula, caller_namespace
from p15models.models._arrays import NodeColumns, PairColumns
from p15models.models._base import NetworkModel
from p15models.models._custom_likelihood import overridden
from p15models.models._p2_estimator import GROUP_KINDS, NODE_KINDS, P2Estimator
from p15models.models._simulation import run_forward, with_modelled_edges
from p15models.models.results._p2_results import P2Results
from p15models.models.results._results import NetworkResultsWrapper
from p15models.network import Network, wrap
from p15models.pairs._runner import single_blas_thread

if TYPE_CHECKING:
    from distributed import Client


class P2Model(NetworkModel):
    r"""The p2 model: p1.5 with a random sender and a random receiver effect for each node.

    Most users want `from_formula`. This constructor takes plain arrays.

    Parameters
    ----------
    network : Network or anything that becomes one
        An adjacency matrix, an edge list or a graph.
    exog_out, exog_in, exog_recip, exog_edge : array_like, optional
        Covariates, as in `P15Model`.
    effects, group_effects, missing, engine, n_jobs, client
        As in `from_formula`.
    **kwargs
        Passed to `Network`.

    Notes
    -----
    The states are those of `P15Model`, with :math:`\eta_{ij} + a_i + b_j` in place of :math:`\eta_{ij}`. Each node's
    :math:`(a_i, b_i)` are bivariate normal with mean zero, and are integrated out of the likelihood. ``params`` holds
    the coefficients of p1.5, and then those of ``sd.out``, ``sd.in``, ``corr``, ``sd.group.mu`` and ``sd.group.rho``
    that the model has.

    Examples
    --------
    >>> from p15models import P2Model, datasets
    >>> P2Model(datasets.make_firm()).exog_names
    ['mu', 'rho', 'sd.out', 'sd.in', 'corr']
    """

    _estimator: P2Estimator
    _estimator_class = P2Estimator
    results_class = P2Results

    def __init__(
        self,
        network: Network | EdgesLike,
        exog_out: NodeColumns | None = None,
        exog_in: NodeColumns | None = None,
        exog_recip: PairColumns | None = None,
        exog_edge: PairColumns | None = None,
        *,
        effects: str | Iterable[str] = ("out", "in"),
        group_effects: str | Iterable[str] = (),
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Client | None = None,
        **kwargs: Any,
    ) -> None:
        options = {
            "effects": _chosen("effects", effects, NODE_KINDS),
            "group_effects": _chosen("group_effects", group_effects, GROUP_KINDS),
        }
        if not any(options.values()):
            raise DataError("With effects=() and no group_effects, nothing is random. That model is P15Model.")
        arrays = {"out": exog_out, "in": exog_in, "edge": exog_edge, "recip": exog_recip}
        self._build(bind_arrays(network, arrays, missing, Execution(engine, n_jobs, client), kwargs), options)
        self._estimator.check_group_effects()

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
        effects: str | Iterable[str] = ("out", "in"),
        group_effects: str | Iterable[str] = (),
        **kwargs: Any,
    ) -> Self:
        """Make a p2 model from a formula.

        Parameters
        ----------
        formula : str
            Up to four equations, as in `P15Model.from_formula`. The random effects are not written in it.
        data : Network or anything that becomes one
            An edge list, a matrix or a graph.
        nodes, dyads : DataFrame, optional
            Node and pair covariates, unless `data` is a `Network` already.
        missing : {"raise", "drop"}
            What to do with nodes and pairs that lack a value that the formula uses.
        engine : {"auto", "tiles", "series"}
            How to sum over pairs. The Laplace approximation always visits them all.
        n_jobs : int
            Threads for groups, tiles, the bootstrap and goodness of fit. -1 uses every core.
        client : dask.distributed.Client, optional
            Run the tiles on a cluster. The Laplace approximation has none, and runs on this machine.
        eval_env : int or dict
            Where to look up the formula's functions: so many frames above the caller, or in a dict.
        effects : sequence of {"out", "in"}
            Which effects each node has. ``()`` leaves only those of the groups.
        group_effects : sequence of {"mu", "rho"}
            Which intercepts vary between the network's groups, as independent normal effects.
        **kwargs
            ``subset`` and ``transition`` as in `P15Model.from_formula`, and keywords of `Network`.

        Returns
        -------
        P2Model

        Examples
        --------
        >>> from p15models import P2Model, datasets
        >>> P2Model.from_formula("out ~ age", datasets.make_firm(), effects=("out",)).exog_names
        ['mu', 'out.age', 'rho', 'sd.out']
        """
        execution = Execution(engine, n_jobs, client)
        source, own = bind_formula(formula, data, nodes, dyads, caller_namespace(eval_env), missing, execution, kwargs)
        return cls(source, effects=effects, group_effects=group_effects, **own)

    def fit(self, *args: Any, approximation: str = "auto", reml: bool = False, **kwargs: Any) -> NetworkResultsWrapper:
        """Maximise the likelihood with the effects integrated out.

        Parameters
        ----------
        approximation : {"auto", "laplace", "quadrature"}
            How to integrate. ``"laplace"`` suits small groups and nodes with many edges, and ``"quadrature"`` large
            sparse networks. ``"auto"`` takes the first unless its error is expected to matter.
        reml : bool
            Allow for the estimation of the coefficients when estimating the variances, as restricted maximum likelihood
            does. Use it where the node or group covariates have many columns for the number of nodes or groups.
        *args, **kwargs
            As in `P15Model.fit`. ``cov_type`` is ``"nonrobust"`` or ``"cluster"``, and there is no ``penalty``.

        Returns
        -------
        P2Results
            Wrapped so that its arrays are labelled pandas objects.

        Raises
        ------
        SeparationError
            If a coefficient or a standard deviation grows without end. A standard deviation of 0 is no error.
        CollinearityError
            If terms are linearly dependent, or the network says nothing of some effects.

        Examples
        --------
        >>> from p15models import P2Model, datasets
        >>> res = P2Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit()
        >>> res.params[["edge.same(group)", "sd.in"]].round(2).tolist()
        [2.22, 1.0]
        """
        if own := sorted(overridden(self)):
            raise NotImplementedError(
                f"{type(self).__name__} has its own {' and '.join(own)}, which the fit of P2Model would ignore. "
                "Maximise it with scipy.optimize, from the params of a plain fit."
            )
        return super().fit(*args, approximation=approximation, reml=reml, **kwargs)

    def simulate(self, params: ParamsLike, seed: Seed = None) -> Network:
        """Draw effects, and then a network with this model's nodes and covariates, at ``params``.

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
        rng = np.random.default_rng(seed)
        values = self._estimator.vector(params)
        coefficients = self._estimator.layout.coefficients(values)
        effects = self._estimator.fresh_effects(values, rng)
        draw = partial(draw_given_effects, coefficients=coefficients, values=effects, rng=rng)
        if spec.depends_on_edges:
            return wrap(run_forward(spec, draw, keep_unknown=False))
        return wrap(with_modelled_edges(spec, as_observed(draw(spec.design), spec.design.space)))

    def loglike(self, params: ParamsLike, approximation: str = "auto") -> float:
        """The approximate marginal log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            In the order of ``exog_names``, or labelled with those names.
        approximation : {"auto", "laplace", "quadrature"}
            As in `fit`.

        Returns
        -------
        float
        """
        return self._value_and_score(params, approximation)[0]

    def score(self, params: ParamsLike, approximation: str = "auto") -> Floats:
        """The analytic gradient of `loglike`.

        Parameters
        ----------
        params, approximation
            As in `loglike`.

        Returns
        -------
        ndarray
            A value for each parameter.
        """
        return self._value_and_score(params, approximation)[1]

    def hessian(self, params: ParamsLike, approximation: str = "auto") -> Floats:
        """The second derivatives of `loglike`. Under the Laplace approximation they are differences of `score`.

        Parameters
        ----------
        params, approximation
            As in `loglike`.

        Returns
        -------
        ndarray
            A row and a column for each parameter.
        """
        return -self.information(params, approximation)

    def information(self, params: ParamsLike, approximation: str = "auto") -> Floats:
        """Minus `hessian`.

        Parameters
        ----------
        params, approximation
            As in `loglike`.

        Returns
        -------
        ndarray
            A row and a column for each parameter.
        """
        with single_blas_thread():
            return self._estimator.derivatives(self._estimator.vector(params), approximation).information

    def _value_and_score(self, params: ParamsLike, approximation: str) -> tuple[float, Floats]:
        with single_blas_thread():
            return self._estimator.value_and_score(self._estimator.vector(params), approximation)


def _chosen(keyword: str, given: str | Iterable[str], allowed: Collection[str]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) and name in allowed for name in names):
        raise DataError(f"{keyword} takes any of {tuple(allowed)}, or () for none, not {given!r}.")
    return [name for name in allowed if name in names]
