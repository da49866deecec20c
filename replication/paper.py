"""The paper's settings and printed figures."""

from __future__ import annotations

from typing import NamedTuple

MU = 0.2
TAU = 0.5
FORMULA = "out ~ x; in ~ y; recip ~ v"
COEFS = {"out.x": 0.2, "in.y": 0.4, "recip.v": 0.3}
DRAWS = 1000

# By (n, a, b): the coverage and the median width of the 95% interval for gamma_1.
TABLE_1 = {
    (200, 0.5, 0.5): (0.942, 0.094),
    (500, 0.5, 0.5): (0.949, 0.043),
    (800, 0.5, 0.5): (0.947, 0.030),
    (1000, 0.5, 0.5): (0.938, 0.025),
    (200, 1.0, 0.5): (0.943, 0.109),
    (500, 1.0, 0.5): (0.958, 0.052),
    (800, 1.0, 0.5): (0.953, 0.036),
    (1000, 1.0, 0.5): (0.955, 0.030),
    (200, 1.0, 1.0): (0.956, 0.284),
    (500, 1.0, 1.0): (0.939, 0.177),
    (800, 1.0, 1.0): (0.951, 0.139),
    (1000, 1.0, 1.0): (0.967, 0.124),
    (200, 1.0, 1.5): (0.946, 0.417),
    (500, 1.0, 1.5): (0.947, 0.265),
    (800, 1.0, 1.5): (0.948, 0.210),
    (1000, 1.0, 1.5): (0.958, 0.189),
}


class Application(NamedTuple):
    """``printed`` holds each term's estimate and the ends of its 95% interval."""

    formula: str
    printed: dict[str, tuple[float, float, float]]


TABLE_2 = Application(
    "out ~ age; in ~ tenure; recip ~ same(status) + same(office) + same(practice) + same(gender) + same(school)",
    {
        "out.age": (-0.03, -0.04, -0.02),
        "in.tenure": (0.05, 0.04, 0.06),
        "recip.same(status)": (1.64, 1.23, 2.04),
        "recip.same(office)": (1.67, 1.25, 2.08),
        "recip.same(practice)": (1.32, 0.95, 1.69),
        "recip.same(gender)": (0.31, -0.07, 0.68),
        "recip.same(school)": (0.11, -0.23, 0.46),
    },
)

TABLE_3 = Application(
    "out ~ landlocked; in ~ log_gdp; recip ~ log_distance + border + language + colony + agreement",
    {
        "out.landlocked": (-0.12, -0.29, 0.05),
        "in.log_gdp": (1.13, 1.08, 1.17),
        "recip.log_distance": (-1.62, -1.84, -1.41),
        "recip.border": (1.70, 1.06, 2.35),
        "recip.language": (1.67, 1.15, 2.19),
        "recip.colony": (0.93, 0.37, 1.49),
        "recip.agreement": (0.84, 0.17, 1.51),
    },
)
