"""A score test for terms that are in the recip equation, but not in the edge equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from p15models._utils._typing import Floats
from p15models.inference.notes._degrees import dispersions
from p15models.inference.notes._note import Note, Rank, some
from p15models.likelihood._likelihood import Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.pairs._design import Design, PairColumns, PairTerm
from p15models.pairs._layout import Parameter, ParameterLayout

_LEVEL = 0.01  # the chance that a right model gets the note, for all of its terms together
_EXPLAINED = 1e-7  # the share of a column's information below which the model has that column already


def slow_notes(prepared: PreparedDesign, observed_pairs: ObservedPairs, theta: Floats, factor: Floats) -> list[Note]:
    """The notes that take a pass over the pairs, and so wait for a summary. ``theta`` and ``factor`` are inner."""
    names = [
        name for name, pvalue in edge_score_tests(prepared, observed_pairs, theta, factor).items() if pvalue < _LEVEL
    ]
    if not names:
        return []
    text = (
        f"A score test says that the edge equation lacks {some(names)}, which recip has. Such pairs differ in how "
        "often they link at all, and the recip coefficients mistake that for reciprocity."
    )
    return [Note(Rank.MODEL, text, "Put such terms in both equations.")]


def edge_score_tests(
    prepared: PreparedDesign, observed_pairs: ObservedPairs, theta: Floats, factor: Floats
) -> dict[str, float]:
    """For each term that only recip has, the p-value of adding it to edge, times the number of such terms."""
    raw = prepared.raw
    candidates = _candidates(raw)
    if not candidates or not factor.size:
        return {}
    wider = PreparedDesign(_with_edge_terms(raw, candidates), runner=prepared.runner)
    added = np.arange(wider.design.k - raw.k) + raw.k_eta
    own = np.delete(np.arange(wider.design.k), added)
    to_wider = wider.conditioning.inverse[:, own] @ prepared.conditioning.basis
    wider_theta = to_wider @ theta
    pairs = ObservedPairs(wider.design, observed_pairs.observed)
    at = Likelihood(wider.engine(wider_theta), pairs)(wider_theta, degrees=True)

    # What the model's own parameters could explain is taken out of each new direction.
    free = to_wider @ factor
    new = wider.conditioning.inverse[:, added]
    left = new - free @ np.linalg.pinv(free.T @ at.expected @ free, hermitian=True) @ (free.T @ at.expected @ new)
    sizes = np.sqrt(np.einsum("ka,kl,la->a", new, at.expected, new))
    left /= np.where(sizes > 0, sizes, 1.0)
    # Hubs inflate any score statistic, by about as much as they inflate the variance of the degrees.
    dispersion = 1.0 if at.degrees is None else max(dispersions(pairs, at.degrees))

    pvalues = {}
    stop = 0
    for term, parameters in candidates:
        start, stop = stop, stop + term.width
        values, vectors = np.linalg.eigh(left[:, start:stop].T @ at.expected @ left[:, start:stop])
        kept = values > _EXPLAINED
        if kept.any():
            statistic = np.sum((at.score @ left[:, start:stop] @ vectors[:, kept]) ** 2 / values[kept])
            pvalue = special.chdtrc(kept.sum(), statistic / dispersion)
            pvalues[parameters[0].term or term.name] = float(pvalue * len(candidates))
    return pvalues


def _candidates(design: Design) -> list[tuple[PairTerm, tuple[Parameter, ...]]]:
    layout = design.layout
    in_edge = {parameter.term for parameter in layout.parameters[layout.edge] if parameter.role == "slope"}
    candidates = []
    start = layout.recip.start
    for term in design.recip.terms:
        parameters = layout.parameters[start : start + term.width]
        start += term.width
        if parameters and parameters[0].role == "slope" and parameters[0].term not in in_edge:
            candidates.append((term, parameters))
    return candidates


def _with_edge_terms(design: Design, added: list[tuple[PairTerm, tuple[Parameter, ...]]]) -> Design:
    parameters = design.layout.parameters
    new = [parameter._replace(equation="edge") for _, own in added for parameter in own]
    layout = ParameterLayout((*parameters[: design.k_eta], *new, *parameters[design.k_eta :]))
    return replace(design, layout=layout, edge=PairColumns((*design.edge.terms, *(term for term, _ in added))))
