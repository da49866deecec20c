import pandas as pd
import pytest


@pytest.fixture
def edges():
    return pd.DataFrame({"source": [10, 20, 20, 40, 30], "target": [20, 10, 30, 10, 40]})


@pytest.fixture
def nodes():
    """Node 50 is an isolate."""
    return pd.DataFrame({"id": [10, 20, 30, 40, 50], "age": [31, 45, 28, 52, 39], "office": ["b", "a", "b", "a", "c"]})


@pytest.fixture
def dyads():
    """Each pair once, with the sum of its ids."""
    rows = [(i, j, i + j) for i in range(10, 60, 10) for j in range(i + 10, 60, 10)]
    return pd.DataFrame(rows, columns=["source", "target", "km"])


@pytest.fixture
def adjacency(edges, nodes):
    matrix = pd.DataFrame(0, index=nodes["id"].tolist(), columns=nodes["id"].tolist())
    for source, target in edges.to_numpy():
        matrix.loc[source, target] = 1
    return matrix
