"""Five kinds of work that were slow on a real network with hubs, beside the first release."""

import warnings
from subprocess import TimeoutExpired

import numpy as np
import pandas as pd

from benchmarks.tools import best_time, data_folder, in_new_process, in_release, report
from p15models import Network, P1Model, P15Model
from p15models.exceptions import SeparationError

LEVELS = "out ~ C(dept); in ~ C(dept)"
MATCHES = "edge ~ same(dept); recip ~ same(dept)"
PATIENCE = 120  # seconds. The first release's Firth fit can take many times as long.
START_UP = 5  # more seconds than a process needs to import the package and read the network


def load_email():
    """Mail among 1,005 researchers in 42 departments: SNAP's email-Eu-core."""
    folder = data_folder("email")
    edges = pd.read_csv(folder / "email-Eu-core.txt", sep=" ", names=["source", "target"])
    nodes = pd.read_csv(folder / "email-Eu-core-department-labels.txt", sep=" ", names=["id", "dept"])
    return Network(edges, nodes, self_loops="drop")


# Each of these prepares some work. The work returns numbers that both versions must agree on, or none.


def firth(network):
    return lambda: P15Model.from_formula(LEVELS, network).fit(penalty="firth").params.tolist()


def separation(network):
    def work():
        try:
            P15Model.from_formula(LEVELS, network).fit()
        except SeparationError:
            return []
        raise AssertionError("Some departments send nothing, so there should be no estimate.")

    return work


def p1(network):
    return lambda: P1Model.from_formula(MATCHES, network).fit().params.tolist()


def margins(network):
    results = P15Model.from_formula(MATCHES, network).fit()
    return lambda: np.ravel(results.get_margeff().margeff).tolist()


def gof(network):
    results = P15Model.from_formula(MATCHES, network).fit()

    def work():
        results.gof(100, seed=0)
        return []

    return work


# The label, how many runs to take the best of, and how many times faster than the release it should be.
CORNERS = {
    firth: ("Firth with an out and an in term for each department", 1, 15),
    separation: ("The separation error of that model", 2, 3),
    p1: ("p1 with same(dept)", 10, 5),
    margins: ("get_margeff() of p1.5 with same(dept)", 2, 5),
    gof: ("gof(100) of that model", 2, 2),
}


def measure(corner):
    warnings.simplefilter("ignore")
    _, repeats, _ = CORNERS[corner]
    return best_time(corner(load_email()), repeats)


def main():
    if not data_folder("email").is_dir():
        print(f"  Skipped: the email network is not in {data_folder('email')}. Set P15MODELS_DATA.")
        return
    for corner, (label, _, target) in CORNERS.items():
        seconds, values = in_new_process(measure, corner)
        report(f"{label}, seconds", seconds)
        try:
            seconds_before, values_before = in_release(measure, corner, timeout=PATIENCE + START_UP)
        except TimeoutExpired:
            report(
                f"  The first release was stopped at {PATIENCE} s. Times faster, at least", PATIENCE / seconds, target
            )
            continue
        np.testing.assert_allclose(values, values_before, rtol=0, atol=1e-6)
        report("  The first release, seconds", seconds_before)
        report("  Times faster", seconds_before / seconds, at_least=target)
