"""Save one of everything, for the tests of a released format.

Run it once for each format version, with the newest dependencies, since the tests also run on the lowest:

    python tests/saved/write_files.py tests/saved/version_2

The files hold public or synthetic data. They stand for what users have saved, so they are never written again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

from p15models import BRModel, Network, P1Model, P2Model, P15Model, datasets

FORMULA = "out ~ center(age); in ~ tenure; edge ~ same(office); recip ~ same(office)"


def networks():
    firm = datasets.make_firm(40)
    held = [("e001", "e002"), *firm.edges[:3].itertuples(index=False, name=None)]
    return {
        "network": firm,
        "network_with_fixed_edges": Network(firm.edges, firm.nodes, fixed=held, unobserved=[("e040", "e039")]),
        "network_of_waves": datasets.load_sampson(waves=True),
        "network_of_groups": Network.from_groups({"a": datasets.make_firm(20, 1), "b": datasets.make_firm(20, 2)}),
    }


def fits(firm, with_fixed_edges, monks, rooms):
    model = P15Model.from_formula(FORMULA, firm)
    lagged = P15Model.from_formula("edge ~ lag(edge) + reverse(lag(edge)) + shared_partners(lag(edge))", monks)
    without_data = model.fit()
    without_data.remove_data()
    return {
        "p15_fit": model.fit(),
        "dyadic_fit": P15Model.from_formula("in ~ tenure", firm).fit(cov_type="dyadic", use_t=True),
        "fit_without_data": without_data,
        "constrained_fit": model.fit_constrained("rho = 1"),
        "offset_fit": P15Model.from_formula("out ~ age; in ~ offset(tenure / 20)", firm).fit(penalty="firth"),
        "fixed_edges_fit": P15Model.from_formula("out ~ age", with_fixed_edges).fit(),
        "subset_fit": P15Model.from_formula("in ~ tenure; recip ~ 0", firm, subset="sender(age) < receiver(age)").fit(),
        "lagged_fit": lagged.fit(),
        "formation_fit": P15Model.from_formula("edge ~ same(group)", monks, transition="formation").fit(),
        "groups_fit": P15Model.from_formula("out ~ age", rooms).fit(),
        "array_fit": P15Model(firm, exog_out=firm.nodes[["age"]]).fit(),
        "br_fit": BRModel(firm).fit(),
        "p1_fit": P1Model.from_formula("edge ~ same(office)", firm).fit(),
        "p2_fit": P2Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit(),
        "p2_quadrature_fit": P2Model(datasets.load_sampson()).fit(approximation="quadrature"),
        "p2_waves_fit": P2Model.from_formula("edge ~ same(group)", monks, effects=("in",)).fit(),
    }


def one_of_everything():
    things = networks()
    things |= fits(*things.values())
    fit = things["p15_fit"]
    return things | {
        "p15_model": fit.model,
        "p2_model": things["p2_waves_fit"].model,
        "bootstrap": fit.bootstrap(5, seed=0),
        "gof": fit.gof(5, seed=0),
        "gof_of_waves": things["formation_fit"].gof(5, seed=0),
        "margins": fit.get_margeff(),
        "prediction": things["lagged_fit"].get_prediction([(3, "Peter", "Basil"), (2, "Mark", "Elias")]),
    }


def answers(name, thing):
    """Numbers that need every part of a saved thing."""
    if isinstance(thing, Network):
        return [thing.n_nodes, thing.n_edges, len(thing.fixed), len(thing.unobserved), *thing.nodes.shape]
    if name.endswith("_model"):
        return thing.fit().params.tolist()
    if name == "bootstrap":
        return thing.conf_int().to_numpy().ravel().tolist()
    if "fit" not in name:
        return thing.summary_frame().mean().tolist()
    estimates = [*thing.params, *thing.bse, *thing.conf_int()[1], thing.llf, thing.llnull, thing.aic, thing.nobs]
    if name == "fit_without_data":
        return estimates
    predicted = thing.predict().to_numpy()
    return [*estimates, predicted @ np.linspace(0, 1, len(predicted)), thing.model.loglike(thing.params)]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = []
    for name, thing in one_of_everything().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=5))
        lines.append(f'"{name}": {json.dumps([float(value) for value in answers(name, thing)])}')
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
