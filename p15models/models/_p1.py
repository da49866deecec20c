"""The p1 model and its results."""

from __future__ import annotations

from typing import Any

import pandas as pd

from p15models.exceptions import DataError
from p15models.formula._parse import parse
from p15models.formula._specification import ParsedFormula
from p15models.models._base import NetworkModel, caller_namespace
from p15models.models._effect_backend import EffectBackend, check_formula
from p15models.models.results._results import NetworkResults
from p15models.network import NetworkData, as_network, data_of


class P1Results(NetworkResults):
    """The results of `P1Model`. ``params`` holds the common parameters, and `node_effects` the rest."""

    _backend: EffectBackend

    @property
    def node_effects(self) -> pd.DataFrame:
        """The ``out`` and ``in`` effects by node id.

        The finite in effects average zero within each group, so the out effects carry the density. An effect is
        infinite if the node sends or receives nothing, or everything, and NaN if none of those edges is known.
        """
        return self.get_node_effects()

    def get_node_effects(self, bse: bool = False) -> pd.DataFrame:
        """`node_effects`, with ``bse=True`` followed by their standard errors ``out_se`` and ``in_se``.

        These need a dense inverse, whose time grows with the cube of the number of nodes in a group.
        """
        return self._backend.node_effects(self._record, bse)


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

    _backend_class = EffectBackend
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
        data = data_of(as_network(network, nodes, **kwargs))
        self._build(ParsedFormula(parse(""), missing=missing), data, None, engine, n_jobs, client)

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
        parsed = ParsedFormula(parse(formula), caller_namespace(eval_env), missing=missing)
        model = cls.__new__(cls)
        model._build(parsed, data_of(as_network(data, nodes, dyads, **kwargs)), formula, engine, n_jobs, client)
        return model

    def _build(
        self,
        parsed: ParsedFormula,
        data: NetworkData,
        formula: str | None,
        engine: str,
        n_jobs: int | None,
        client: Any,
    ) -> None:
        if engine == "series" or client is not None:
            raise DataError(
                "The p1 model keeps three numbers for every pair on this machine, so it has neither engine='series' "
                "nor client=. Use P15Model for networks that need them."
            )
        check_formula(parsed, data)
        super()._build(parsed, data, formula, "tiles" if engine == "auto" else engine, n_jobs, client)
        self._backend.check_terms()
