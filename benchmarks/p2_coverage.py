"""The p2 model by simulation: bias, coverage, convergence, and the size of its tests."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from p15models import Network, P2Model, P15Model

DRAWS = 1000
FORMULA = "out ~ x + girl{factor}; in ~ y + girl; edge ~ same(girl) + absdiff(x); recip ~ same(girl)"
TRUTH = {
    "out.x": 0.3,
    "out.girl": 0.4,
    "in.y": 0.3,
    "in.girl": -0.3,
    "edge.same(girl)": 0.8,
    "edge.absdiff(x)": -0.3,
    "rho": 2.0,
    "recip.same(girl)": -0.4,
    "sd.out": 0.8,
    "sd.in": 0.7,
    "corr": -0.3,
}
LEVELS = 10
SKEWED_SHAPE = 2.0  # of a gamma distribution, whose skewness is then 1.4


class Scenario(NamedTuple):
    """``changes`` are added to `TRUTH`. The factor, where there is one, has no effect."""

    groups: int
    size: int
    changes: dict
    factor: bool = False
    skewed: bool = False
    reml: bool = True

    @property
    def truth(self):
        return pd.Series(TRUTH | self.changes)

    @property
    def formula(self):
        return FORMULA.format(factor=" + C(level)" if self.factor else "")


CLASSES = {"mu": -2.3, "sd.group.mu": 0.4, "sd.group.rho": 0.4}
SCENARIOS = {
    "70 nodes": Scenario(1, 70, {"mu": -3.0}),
    "200 nodes": Scenario(1, 200, {"mu": -3.8}, factor=True),
    "40 classes of 20": Scenario(40, 20, CLASSES),
    "70 nodes, skewed effects": Scenario(1, 70, {"mu": -3.0}, skewed=True, reml=False),
}


def node_effects(scenario, rng):
    truth = scenario.truth
    shape = (2, scenario.groups, scenario.size)
    if scenario.skewed:
        first, second = (rng.gamma(SKEWED_SHAPE, size=shape) - SKEWED_SHAPE) / np.sqrt(SKEWED_SHAPE)
    else:
        first, second = rng.normal(size=shape)
    mixed = truth["corr"] * first + np.sqrt(1 - truth["corr"] ** 2) * second
    return truth["sd.out"] * first, truth["sd.in"] * mixed


def draw(scenario, rng):
    """A network, by arithmetic that shares nothing with the package. Arrays are (groups, senders, receivers)."""
    truth = scenario.truth
    shape = (scenario.groups, scenario.size)
    x, y = rng.normal(size=(2, *shape))
    girl = rng.integers(2, size=shape)
    sends, receives = node_effects(scenario, rng)
    on_mu, on_rho = rng.normal(size=(2, scenario.groups, 1, 1))
    same = girl[:, :, None] == girl[:, None]

    eta = truth["mu"] + truth.get("sd.group.mu", 0.0) * on_mu
    eta = eta + (sends + truth["out.x"] * x + truth["out.girl"] * girl)[:, :, None]
    eta = eta + (receives + truth["in.y"] * y + truth["in.girl"] * girl)[:, None]
    eta += truth["edge.same(girl)"] * same + truth["edge.absdiff(x)"] * np.abs(x[:, :, None] - x[:, None])
    r = truth["rho"] + truth.get("sd.group.rho", 0.0) * on_rho + truth["recip.same(girl)"] * same
    back = eta.swapaxes(1, 2)
    logs = np.stack([np.zeros(eta.shape), eta, back, eta + back + r])
    state = np.triu((logs + rng.gumbel(size=logs.shape)).argmax(axis=0), 1)
    edges = (state & 1) + (state >> 1).swapaxes(1, 2)

    nodes = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "girl": girl.ravel()})
    nodes["level"] = nodes.index % LEVELS
    nodes["room"] = nodes.index // scenario.size
    room, source, target = np.nonzero(edges)
    ends = room * scenario.size + np.array([source, target])
    matrix = sparse.csr_matrix((np.ones(len(room)), tuple(ends)), (len(nodes), len(nodes)))
    return Network(matrix, nodes, groups="room" if scenario.groups > 1 else None)


def outcome(res, truth):
    ends = res.conf_int().loc[truth.index]
    errors = {
        "error": res.params[truth.index] - truth,
        "bse": res.bse[truth.index].where(~res.on_boundary[truth.index]),
        "covered": (ends[0] <= truth) & (truth <= ends[1]),
        "boundary": res.on_boundary[truth.index],
    }
    levels = [at for at, name in enumerate(res.params.index) if "level" in name]
    pvalue = res.wald_test(np.eye(len(res.params))[levels], scalar=True).pvalue if levels else np.nan
    return pd.DataFrame(errors).astype(float), res.converged, float(pvalue)


def summarise(title, outcomes):
    frames, converged, pvalues = zip(*outcomes)
    means = pd.concat(frames).groupby(level=0, sort=False).mean()
    columns = {
        "bias": means["error"],
        "bias / std err": means["error"] / means["bse"],
        "coverage": means["covered"],
        "on boundary": means["boundary"],
    }
    print(f"\n  {title}: {sum(converged)} of {len(converged)} fits converged")
    print(pd.DataFrame(columns).round(3).to_string())
    if not np.isnan(pvalues).all():
        print(f"  The joint test of a {LEVELS}-level factor rejects {np.mean(np.array(pvalues) < 0.05):.1%}")
    print(end="", flush=True)


def coverage(name, draws):
    scenario = SCENARIOS[name]
    rng = np.random.default_rng(list(SCENARIOS).index(name))
    group_effects = ("mu", "rho") if scenario.groups > 1 else ()
    plain = []
    restricted = []
    degrees = []
    for _ in range(draws):
        network = draw(scenario, rng)
        degrees.append(network.n_edges / network.n_nodes)
        model = P2Model.from_formula(scenario.formula, network, group_effects=group_effects)
        res = model.fit(approximation="laplace", progress=False)
        plain.append(outcome(res, scenario.truth))
        if scenario.reml:
            res = model.fit(approximation="laplace", reml=True, start_params=res.params, progress=False)
            restricted.append(outcome(res, scenario.truth))
    summarise(f"{name}, {np.mean(degrees):.1f} edges a node", plain)
    if restricted:
        summarise(f"{name}, reml=True", restricted)


def likelihood_ratio(draws):
    """How often p1.5 is rejected for p2 where it is true, and where the effects are small."""
    for sd in (0.0, 0.2):
        scenario = Scenario(1, 70, {"mu": -3.0, "sd.out": sd, "sd.in": sd})
        rng = np.random.default_rng(10)
        rejected = []
        starred = []
        outcomes = []
        for _ in range(draws):
            network = draw(scenario, rng)
            res = P2Model.from_formula(scenario.formula, network).fit(approximation="laplace", progress=False)
            rejected.append(res.compare_lr_test(P15Model.from_formula(scenario.formula, network).fit())[1] < 0.05)
            starred.append(res.pvalues[["sd.out", "sd.in", "corr"]] < 0.05)
            outcomes.append(outcome(res, scenario.truth))
        summarise(f"70 nodes, standard deviations of {sd}", outcomes)
        print(f"  The likelihood ratio rejects p1.5 in {np.mean(rejected):.1%}")
        print(f"  The pvalues of sd.out, sd.in and corr are below 0.05 in {np.mean(starred, axis=0)}", flush=True)


def main(draws=DRAWS):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that does not converge is counted
        for name in SCENARIOS:
            coverage(name, draws)
        likelihood_ratio(draws)
