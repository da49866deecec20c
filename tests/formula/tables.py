"""Networks as explicit tables of pairs, on which patsy itself makes the design."""

from dataclasses import dataclass

import numpy as np
import oracles
import pandas as pd
import patsy
from numpy.testing import assert_allclose

from p15models import Network, P15Model

EQUATIONS = ("out", "in", "edge", "recip")


def make_nodes(n, rng):
    columns = {
        "x": rng.normal(size=n),
        "y": rng.uniform(1, 5, n),
        "age": rng.integers(25, 40, n),
        "flag": rng.random(n) < 0.5,
        "office": rng.choice(["north", "south", "west"], n),
        "team": rng.integers(3, size=n),
        "rank": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True),
        "lat": rng.uniform(-90, 90, n),
        "lon": rng.uniform(-180, 180, n),
    }
    return pd.DataFrame(columns)


@dataclass
class Tables:
    """``linkable`` marks the pairs that a model should cover."""

    A: np.ndarray
    nodes: pd.DataFrame
    dyads: dict
    linkable: np.ndarray
    groups: str | None = None

    @classmethod
    def random(cls, n=24, seed=0, rooms=None, density=0.25):
        rng = np.random.default_rng(seed)
        nodes = make_nodes(n, rng)
        linkable = ~np.eye(n, dtype=bool)
        if rooms is not None:
            nodes["room"] = room = rng.permutation(np.repeat(np.arange(len(rooms)), rooms))
            linkable &= room[:, None] == room
        w = rng.normal(size=(n, n))
        d = rng.uniform(1, 2, (n, n))
        kin = rng.random((n, n)) < 4 / n
        dyads = {"w": w, "d": d + d.T, "kin": (kin | kin.T) & linkable}
        A = 1.0 * (rng.random((n, n)) < density) * linkable
        return cls(A, nodes, dyads, linkable, None if rooms is None else "room")

    @property
    def network(self):
        return Network(self.A, self.nodes, self.dyads, groups=self.groups)

    def model(self, formula, names=(), **options):
        return P15Model.from_formula(formula, self.network, eval_env=dict(names), **options)

    def design(self, formula, names=(), fitted=None):
        """Parameter names and the state tensor. Transforms learn from ``fitted`` if it is given."""
        sides = dict.fromkeys(EQUATIONS, "1") | dict(map(str.strip, part.split("~", 1)) for part in formula.split(";"))
        n = len(self.A)
        labels = {}
        blocks = {}
        intercepts = {}
        for name, right in sides.items():
            right = f"{right} + I(0 * one)"
            env = patsy.EvalEnvironment([dict(names), {"np": np, "pd": pd}])
            info = patsy.dmatrix(right, (fitted or self)._data(name), env, NA_action="raise").design_info
            matrix = np.asarray(patsy.build_design_matrices([info], self._data(name))[0])
            used = [at for at, label in enumerate(info.column_names) if label not in ("Intercept", "I(0 * one)")]
            labels[name] = [f"{name}.{info.column_names[at]}" for at in used]
            blocks[name] = matrix[:, used]
            intercepts[name] = "Intercept" in info.column_names
            if name in ("edge", "recip"):
                blocks[name] = np.zeros((n, n, len(used)))
                blocks[name][self.linkable] = matrix[:, used]
        rho = intercepts["recip"]
        if rho:
            labels["recip"].insert(0, "rho")
        order = ["mu", *labels["out"], *labels["in"], *labels["edge"], *labels["recip"]]
        return order, oracles.state_tensor(*blocks.values(), self.pairs, rho)

    @property
    def pairs(self):
        return np.nonzero(np.triu(self.linkable))

    def check(self, model, formula, names=(), same_names=True):
        """The model's log-likelihood and score are those of patsy's design for ``formula``."""
        labels, T = self.design(formula, names)
        if same_names:
            assert model.exog_names == labels
        size = np.abs(T).max(axis=(0, 1)) + ~T.any(axis=(0, 1))
        params = np.random.default_rng(1).uniform(-0.5, 0.5, len(labels)) / size
        params[0] = np.log(self.A.sum() / self.linkable.sum())
        allowed = oracles.allowed_states(self.A, self.pairs)
        assert model.nobs == len(T)
        assert_allclose(model.loglike(params), oracles.pair_loglikes(T, allowed, params).sum(), rtol=1e-11)
        P = oracles.softmax(T @ params, axis=1)
        assert_allclose(model.score(params) / size, np.einsum("ps,psk->k", allowed - P, T) / size, rtol=1e-9, atol=1e-8)

    def _data(self, equation):
        data = dict(self.nodes.reset_index(drop=True).items())
        if equation in ("out", "in"):
            return data | {"one": np.ones(len(self.A))}
        i, j = np.nonzero(self.linkable)

        def sender(column):
            return pd.Series(column).iloc[i].reset_index(drop=True)

        def receiver(column):
            return pd.Series(column).iloc[j].reset_index(drop=True)

        def haversine(lat, lon):
            a, b, east = np.radians([sender(lat), receiver(lat), sender(lon) - receiver(lon)])
            square = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(east / 2) ** 2
            return pd.Series(2 * 6371.0088 * np.arcsin(np.sqrt(square)))

        for name, matrix in self.dyads.items():
            values = (matrix.toarray() if hasattr(matrix, "toarray") else matrix)[i, j]
            data[name] = pd.Series(values * 1.0 if values.dtype == bool else values)
        return data | {
            "one": np.ones(len(i)),
            "sender": sender,
            "receiver": receiver,
            "same": lambda c: 1.0 * (sender(c) == receiver(c)),
            "absdiff": lambda c: (1.0 * sender(c) - receiver(c)).abs(),
            "both": lambda c: 1.0 * sender(c) * receiver(c),
            "distance": lambda x, y: np.hypot(sender(x) - receiver(x), sender(y) - receiver(y)),
            "great_circle": haversine,
        }
