"""How many pairs each parameter rests on, and the note for those that rest on few."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from p15models._utils._typing import Bools, Floats
from p15models.inference.notes._note import Note, Rank, some
from p15models.likelihood._likelihood import ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import listed_statistics
from p15models.pairs._counts import PairCounts
from p15models.pairs._layout import Parameter, ParameterLayout
from p15models.pairs._observed import Census

FEW_PAIRS = 20  # chosen by the coverage simulation in benchmarks/few_pairs.py


def effective_counts(
    layout: ParameterLayout,
    census: Census,
    binary: Bools | None = None,
    statistics: Floats | None = None,
    edges: int | None = None,
) -> list[int]:
    """The count of pairs that each parameter's precision grows with.

    That is the rarer side of what it compares. Where a 0/1 column, or the reference level of a factor, has fewer than
    `FEW_PAIRS`, it is their count. ``statistics`` holds the observed sums of the columns, and ``binary`` marks those
    that are 0 or 1. ``edges`` is the number of edges in those sums, if it is not that of the known pairs.
    """
    counts = [_by_census(parameter, census) for parameter in layout.parameters]
    if binary is not None and statistics is not None:
        edges = census.asymmetric + 2 * census.mutual if edges is None else edges
        for at, count in _by_level(layout, binary, statistics, edges, census.mutual):
            if count < FEW_PAIRS:
                counts[at] = min(counts[at], count)
    return counts


def observed_counts(
    layout: ParameterLayout, prepared: PreparedDesign, observed_pairs: ObservedPairs, binary: Bools
) -> list[int]:
    """The `effective_counts` of ``params``, in which fixed edges do not count.

    ``layout`` has every parameter of the model, and ``binary`` marks the design's columns that are 0 or 1.
    """
    sums = _free_statistics(observed_pairs) @ prepared.conditioning.inverse
    counts = observed_pairs.counts
    edges = counts.present - counts.free.half_present
    variances = (0, len(layout) - layout.k)
    binary = np.pad(binary, variances)[layout.reported]
    sums = np.pad(sums, variances)[layout.reported]
    census = _informative(counts, has_recip=bool(layout.positions("recip")))
    return effective_counts(layout.of_params, census, binary, sums, edges)


def few_pairs_note(
    layout: ParameterLayout, counts: Sequence[int], penalised: bool, model_factor: Floats | None = None
) -> Note | None:
    """A note if some parameter rests on too few pairs for the normal approximation.

    A parameter whose row of ``model_factor`` is 0 is held by a constraint, and needs no pairs.
    """
    few = [
        f"{parameter.name} ({count})"
        for at, (parameter, count) in enumerate(zip(layout.parameters, counts))
        if count < FEW_PAIRS and parameter.role != "variance" and (model_factor is None or model_factor[at].any())
    ]
    if not few:
        return None
    text = f"Fewer than {FEW_PAIRS} pairs inform {some(few)}, so the normal approximation is rough."
    return Note(Rank.FEW_PAIRS, text, "" if penalised else 'fit(penalty="firth") has less bias there.')


def _informative(counts: PairCounts, has_recip: bool) -> Census:
    """The census in which a pair with one fixed edge counts by its other edge."""
    free = counts.free
    (null, one_way), (unreturned, returned) = counts.given.tolist()
    return free._replace(
        null=free.null + null,
        asymmetric=free.asymmetric + one_way,
        mutual=free.mutual + (returned if has_recip else 0),
        half_absent=free.half_absent + unreturned,
        half_present=free.half_present + (0 if has_recip else returned),
    )


def _free_statistics(observed_pairs: ObservedPairs) -> Floats:
    """The inner statistics of the known pairs, less those of fixed edges and of pairs that are fixed as mutual."""
    fixed = observed_pairs.design.fixed
    total = observed_pairs.statistics.copy()
    if fixed is None or not fixed.has_present:
        return total
    for part, tile in observed_pairs.tiles(observed_pairs.known):
        forward = fixed.values(part.i, part.j) == 1
        backward = fixed.values(part.j, part.i) == 1
        total -= listed_statistics(tile, np.array([forward, backward, forward & backward], float)).sum(axis=1)
    return total


def _by_census(parameter: Parameter, census: Census) -> int:
    # A pair with one known edge informs the density, but says next to nothing about reciprocity.
    null, asymmetric, mutual = census[:3]
    if parameter.equation == "mu":
        return min(asymmetric + census.half_present, null + census.half_absent)
    if parameter.role == "intercept":
        return min(null, asymmetric, mutual)
    if parameter.equation == "recip":
        return min(mutual, null + asymmetric + census.half_absent)
    return asymmetric + min(mutual + census.half_present, null + census.half_absent)


def _by_level(
    layout: ParameterLayout, binary: Bools, statistics: Floats, edges: int, mutual: int
) -> Iterator[tuple[int, int]]:
    """Parameters of 0/1 columns, each with the edges or the mutual pairs of a level that it depends on."""
    for positions in layout.terms().values():
        parameter = layout.parameters[positions[0]]
        if parameter.role != "slope":
            continue
        is_recip = parameter.equation == "recip"
        total = mutual if is_recip else edges
        intercept = layout.positions("recip" if is_recip else "mu", "intercept")
        has_reference = bool(intercept) or not is_recip
        ones = {at: round(float(statistics[at])) for at in positions if binary[at]}
        for at, count in ones.items():
            yield at, min(count, total - count) if has_reference else count
        # Dummies that overlap are not the levels of one factor, and count more than the total between them.
        reference = total - sum(ones.values())
        if has_reference and len(ones) == len(positions) and reference >= 0:
            for at in positions if len(positions) == 1 else [*intercept, *positions]:
                yield at, reference
