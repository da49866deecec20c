"""Small networks with their plain tensors, for tests of whole fits."""

from dataclasses import dataclass

import numpy as np
import oracles
import pandas as pd

from p15models import Network, P15Model

FORMULA = "out ~ x; in ~ y; edge ~ same(g) + w; recip ~ same(g) + absdiff(x)"
NAMES = ["mu", "out.x", "in.y", "edge.same(g)", "edge.w", "rho", "recip.same(g)", "recip.absdiff(x)"]
TRUTH = np.array([-1.5, 0.4, -0.5, 0.5, 0.3, 1.0, 0.5, -0.3])
FIRM = "out ~ age; in ~ tenure; recip ~ same_office"
TABLE_2 = "out ~ age; in ~ tenure; recip ~ same_status + same_office + same_practice + same_gender + same_school"


@dataclass
class Case:
    A: np.ndarray
    nodes: pd.DataFrame
    w: np.ndarray
    pairs: tuple
    T: np.ndarray
    grouped: bool

    @property
    def allowed(self):
        return oracles.allowed_states(self.A, self.pairs)

    @property
    def network(self):
        return Network(self.A, self.nodes, {"w": self.w}, groups="room" if self.grouped else None)

    def model(self, formula=FORMULA, **options):
        return P15Model.from_formula(formula, self.network, **options)

    def states(self, params):
        """(4, n, n): the state probabilities of every ordered pair."""
        P, (i, j) = oracles.softmax(self.T @ np.asarray(params), axis=1), self.pairs
        out = np.full((4, *self.A.shape), np.nan)
        out[:, i, j], out[:, j, i] = P.T, P.T[[0, 2, 1, 3]]
        return out


def make_case(seed=0, n=30, rooms=1, unknown=0.0, truth=TRUTH):
    rng = np.random.default_rng(seed)
    x, y, g, w = rng.normal(size=n), rng.integers(2, size=n), rng.integers(3, size=n), rng.normal(size=(n, n))
    room = rng.permutation(n) % rooms
    together = (room[:, None] == room) & ~np.eye(n, dtype=bool)
    pairs, same = np.nonzero(np.triu(together)), g[:, None] == g
    W, V = np.stack([same, w], axis=2), np.stack([same, abs(x[:, None] - x)], axis=2)
    T = oracles.state_tensor(x[:, None], y[:, None], W, V, pairs)
    A = oracles.draw(T, truth, n, rng, pairs)
    A[(rng.random((n, n)) < unknown) & together] = np.nan
    return Case(A, pd.DataFrame({"x": x, "y": y, "g": g, "room": room}), w, pairs, T, rooms > 1)


VARIANTS = {"plain": {}, "unknown edges": {"unknown": 0.15}, "groups": {"n": 160, "rooms": 20, "unknown": 0.05}}
