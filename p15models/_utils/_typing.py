"""Aliases that say what an array holds, and what the public functions take."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy import sparse

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


class DirectedGraph(Protocol):
    """A networkx or igraph graph."""

    def is_directed(self) -> bool: ...


class ForeignFrame(Protocol):
    """A polars or Arrow table."""

    @property
    def schema(self) -> object: ...


FilePath: TypeAlias = str | os.PathLike[str]
TableLike: TypeAlias = pd.DataFrame | ForeignFrame | Mapping[Hashable, Any] | FilePath
MatrixLike: TypeAlias = "ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix"
PairsLike: TypeAlias = TableLike | pd.MultiIndex | Iterable[Sequence[Hashable]]
EdgesLike: TypeAlias = "PairsLike | MatrixLike | DirectedGraph"
NodesLike: TypeAlias = TableLike | Iterable[Hashable] | int
DyadsLike: TypeAlias = "TableLike | Mapping[str, MatrixLike]"
ParamsLike: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]
Hypothesis: TypeAlias = str | ArrayLike | pd.Series | pd.DataFrame | tuple[ArrayLike, ArrayLike]
Namespace: TypeAlias = int | Mapping[str, Any]
