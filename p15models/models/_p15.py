"""The p1.5 and BR models."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Seed
from p15models.formula._parse import parse
from p15models.formula._specification import ParsedFormula
from p15models.models._arrays import from_arrays
from p15models.models._base import NetworkModel, caller_namespace
from p15models.models._covariate_backend import BRBackend, CovariateBackend
from p15models.models.results._prediction_results import PairQuery
from p15models.network import Network, NetworkData, as_network, data_of, wrap


class _CovariateModel(NetworkModel):
    """A model that is fully specified by its ``params``."""

    def predict(
        self, params: Any, pairs: Any = None, nodes: Any = None, dyads: Any = None, which: str = "edge"
    ) -> pd.Series | pd.DataFrame:
        """Probabilities at ``params``. The other arguments are those of `NetworkResults.predict`."""
        backend, values = self._backend, self._backend.vector(params)
        query = PairQuery(backend.spec, lambda data: backend.fitted_at(values, np.empty(0), data), pairs, nodes, dyads)
        return query.predict(which)

    def simulate(self, params: Any, seed: Seed = None) -> Network:
        """Draw a network with this model's nodes and covariates, at ``params``.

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
        observed = self._backend.draw_at(self._backend.vector(params), np.random.default_rng(seed), False)
        return wrap(self._backend.spec.data.with_observed(observed))


class P15Model(_CovariateModel):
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
        Passed to `Network`.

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

    _backend_class = CovariateBackend

    def __init__(
        self,
        network: Any,
        exog_out: Any = None,
        exog_in: Any = None,
        exog_recip: Any = None,
        exog_edge: Any = None,
        *,
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Any = None,
        **kwargs: Any,
    ) -> None:
        arrays = {"out": exog_out, "in": exog_in, "edge": exog_edge, "recip": exog_recip}
        self._build(*from_arrays(data_of(as_network(network, **kwargs)), arrays, missing), None, engine, n_jobs, client)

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
    ) -> P15Model:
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
            Passed to `Network`.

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
        parsed = ParsedFormula(parse(formula), caller_namespace(eval_env), missing=missing)
        model = cls.__new__(cls)
        model._build(parsed, data_of(as_network(data, nodes, dyads, **kwargs)), formula, engine, n_jobs, client)
        return model


class BRModel(_CovariateModel):
    r"""The Bernoulli model with reciprocity, which has no covariates and fits in closed form.

    Parameters
    ----------
    network : Network or anything that becomes one
        An edge list, a matrix or a graph.
    nodes : DataFrame or list of ids, optional
        Every node, isolates included.
    missing, engine, n_jobs, client
        As in `P15Model.from_formula`.
    **kwargs
        Passed to `Network`.

    Notes
    -----
    With :math:`N_0`, :math:`N_1` and :math:`N_2` null, asymmetric and mutual pairs,
    :math:`\hat\mu = \log(N_1 / 2 N_0)` and :math:`\hat\tau = 2 \hat\mu + \hat\rho = \log(N_2 / N_0)`.

    Examples
    --------
    >>> from p15models import BRModel, datasets
    >>> BRModel(datasets.load_sampson()).fit().params.round(3)
    mu    -1.76
    rho    2.32
    dtype: float64
    """

    _backend_class = BRBackend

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
        data = data_of(as_network(network, nodes, **kwargs))
        self._build(ParsedFormula(parse(""), missing=missing), data, None, engine, n_jobs, client)


def simulate(
    formula: str, params: Any, nodes: Any, dyads: Any = None, seed: Seed = None, *, eval_env: Any = 0, **kwargs: Any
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
