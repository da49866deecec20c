"""The BR model: p1.5 without covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from p15models._utils._typing import EdgesLike, NodesLike
from p15models.inference.covariance import COVARIANCES, SPARSE
from p15models.models._arguments import Execution, bind_arrays
from p15models.models._p15 import CovariateModel, P15Estimator
from p15models.network import Network

if TYPE_CHECKING:
    from distributed import Client


class BREstimator(P15Estimator):
    """It also has the paper's sparse limit."""

    covariances = {**COVARIANCES, "sparse": SPARSE}


class BRModel(CovariateModel):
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
        The keywords of `Network`, and ``subset`` and ``transition`` as in `P15Model.from_formula`.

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

    _estimator_class = BREstimator

    def __init__(
        self,
        network: Network | EdgesLike,
        nodes: NodesLike | None = None,
        *,
        missing: str = "raise",
        engine: str = "auto",
        n_jobs: int | None = 1,
        client: Client | None = None,
        **kwargs: Any,
    ) -> None:
        self._build(bind_arrays(network, {}, missing, Execution(engine, n_jobs, client), {"nodes": nodes, **kwargs}))
