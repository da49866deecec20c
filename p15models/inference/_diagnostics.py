"""What a fit's summary should point out: hubs that the model misses, and parameters that rest on few pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._observed import Census

FEW_PAIRS = 20  # chosen by the coverage simulation in benchmarks/few_pairs.py


def hub_note(observed_pairs: ObservedPairs, degrees: Floats) -> str:
    """A sentence if the degrees vary clearly more than the model allows, and otherwise nothing."""
    ratios = []
    for observed, mean, variance in zip(observed_pairs.known.degrees, degrees[:2], degrees[2:]):
        residual, total = observed - mean, variance.sum()
        excess = residual @ residual - total
        # A degree is a sum of independent edges, so its squared residual has a variance below 2 v^2 + v.
        clear = total > 0 and excess > max(3 * np.sqrt(2 * variance @ variance + total), 0.2 * total)
        ratios.append(1 + excess / total if clear else 0.0)
    if not any(ratios):
        return ""
    parts = [f"{name}-degrees vary {ratio:.1f} times" for name, ratio in zip(("out", "in"), ratios) if ratio]
    return (
        f"The {' and '.join(parts)} as much as the model allows, so these standard errors are likely too small. "
        'Refit with cov_type="dyadic".'
    )


def narrow_note(names: Sequence[str], robust: Floats, model_based: Floats) -> str:
    """A sentence if dyadic errors, given by a factor, fall far below the model-based ones."""
    ratios = np.linalg.norm(robust, axis=1) / np.linalg.norm(model_based, axis=1)
    narrow = [f"{name} ({ratio:.0%})" for name, ratio in zip(names, ratios) if ratio < 0.75]
    if not narrow:
        return ""
    return (
        f"The dyadic standard error is well below the model-based one for {_some(narrow)}. With few nodes that is "
        "usually noise, so the larger of the two is the safer."
    )


def effective_counts(names: Sequence[str], census: Census) -> list[int]:
    """The count of pairs that each parameter's precision grows with."""
    asymmetric, mutual = census.asymmetric, census.mutual
    counts = {"mu": asymmetric, "rho": min(asymmetric, mutual), "recip": mutual}
    return [counts.get(name.partition(".")[0], asymmetric + mutual) for name in names]


def few_pairs_note(names: Sequence[str], census: Census, binary: Bools, statistics: Floats, penalised: bool) -> str:
    """A sentence if some parameter rests on too few pairs for the normal approximation.

    A 0/1 column rests on the edges, or the mutual pairs, on its rarer side. ``statistics`` counts one side.
    """
    support = effective_counts(names, census)
    for at in np.flatnonzero(binary).tolist():
        mutual = names[at].startswith("recip.")
        total, ones = (census.mutual if mutual else census.asymmetric + 2 * census.mutual, round(statistics[at]))
        contrasted = not mutual or "rho" in names
        support[at] = min(support[at], ones, total - ones if contrasted else ones)
    few = [f"{name} ({count})" for name, count in zip(names, support) if count < FEW_PAIRS]
    if not few:
        return ""
    advice = "" if penalised else ' fit(penalty="firth") has less bias there.'
    return f"Fewer than {FEW_PAIRS} linked pairs inform {_some(few)}, so the normal approximation is rough.{advice}"


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:6]) + f" and {len(items) - 6} more" * (len(items) > 6)
