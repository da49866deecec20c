"""Whether normal effects give about as many edges as the network has. Averages over fresh effects rest on that."""

from __future__ import annotations

import numpy as np

from p15models.inference._predictor import Predictor
from p15models.pairs._counts import PairCounts
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._space import in_lists

_SAMPLED_PAIRS = 10_000
_NOTABLE_RATIO = 1.25  # networks that were drawn from the model seldom differ from their own fit by as much
_SAMPLING_ERRORS = 4  # the gap must also be beyond what the choice of pairs explains
_FEWEST_EDGES = 50  # a sample that should hold fewer can miss the likeliest pairs, such as those within small teams


def fresh_density_note(fit: Predictor, counts: PairCounts) -> str | None:
    """``fit`` averages over fresh effects. Only the edges that are known and not fixed are compared."""
    design = fit.design
    first, second, _ = design.space.sample(_SAMPLED_PAIRS, np.random.default_rng(0))
    i = np.concatenate([first, second])
    j = np.concatenate([second, first])
    is_compared = fit.observed.edges_at(i, j)[0] != UNKNOWN
    if design.fixed is not None:
        is_compared &= ~design.fixed.is_fixed(i, j)
    if not is_compared.any():
        return None
    chunks = in_lists(i[is_compared], j[is_compared], design.k)
    chances = np.concatenate([fit.chances(fit.tile(chunk), "edge") for chunk in chunks])

    possible = counts.present + counts.absent
    expected = possible * chances.mean()
    error = possible * chances.std() / np.sqrt(len(chances) / 2)
    too_many = expected - _SAMPLING_ERRORS * error > counts.present * _NOTABLE_RATIO
    sees_enough = len(chances) * counts.present / possible >= _FEWEST_EDGES
    too_few = sees_enough and expected + _SAMPLING_ERRORS * error < counts.present / _NOTABLE_RATIO
    if not (too_many or too_few):
        return None
    return (
        f"With normal effects, the fit expects about {expected / counts.present:.1f} times as many edges as the "
        "network has, so these averages may be off by as much. The effects are probably far from normal: see "
        "plot_node_effects(). For these nodes, compare predict(nodes=...) at two values of a variable."
    )
