"""The p1 model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from p15models._utils._typing import DyadsLike, EdgesLike, NodesLike
from p15models.exceptions import FormulaError
from p15models.formula._specification import ParsedFormula
from p15models.models._arguments import Execution, NetworkWithFormula, bind_arrays, bind_formula, caller_namespace
from p15models.models._base import NetworkModel
from p15models.models._p1_estimator import P1Estimator
from p15models.models.results._p1_results import P1Results
from p15models.network import Network, data_of
from p15models.pairs._design import Design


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
        eval_env: int | Mapping[str, Any] = 0,
        **kwargs: Any,
    ) -> P1Model:
        """Make a p1 model with pair covariates.

        Parameters
        ----------
        formula : str
            Equations for ``edge`` and ``recip``. With waves, ``out`` and ``in`` may hold what changes over time.
        data : Network or anything that becomes one
            An edge list, a matrix or a graph.
        nodes, dyads : DataFrame, optional
            The node and pair covariates, unless ``data`` is a `Network` that has them.
        missing : {"raise", "drop"}
            What to do with nodes and pairs that lack a covariate.
        engine : {"auto", "tiles", "series"}
            ``"tiles"`` visits every pair. ``"series"`` takes time linear in the nodes and edges, and needs pair
            terms with structure, such as ``same(x)``. By default the faster one is used.
        n_jobs : int, optional
            The number of threads, or -1 for every core.
        client : dask.distributed.Client, optional
            A cluster for the visits to the pairs.
        eval_env : int or mapping
            Where names in the formula that are not columns are looked up, as in patsy.
        **kwargs
            ``subset`` and ``transition``, as in `P15Model.from_formula`, and the keywords of `Network`.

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
        is_one_network = data_of(source).waves is None
        if is_one_network:
            _refuse_node_equations(source.parsed)
        super()._build(source, options)
        if is_one_network:
            _refuse_additive_terms(self._estimator.data.spec.design)
