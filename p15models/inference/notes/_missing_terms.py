"""A score test for terms that are in the recip equation, but not in the edge equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from p15models._utils._typing import Floats
from p15models.inference.notes._degrees import dispersions
from p15models.inference.notes._note import Note, Rank, some
from p15models.inference.notes._subnetwork import Subnetwork
from p15models.likelihood._likelihood import Evaluation, Likelihood, ObservedPairs
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.pairs._design import Design, PairColumns, PairTerm
from p15models.pairs._layout import Parameter, ParameterLayout
from p15models.pairs._observed import Observed

_LEVEL = 0.01  # the chance that a right model gets the note, for all of its terms together
_EXPLAINED = 1e-7  # the share of a column's information below which the model has that column already
# Past so many pairs the test looks at a random half of the nodes, to stay well within a quarter of the fit's time,
# or at fewer if those have enough linked pairs to show any effect that matters.
_ALL_PAIRS = 1_000_000
_ENOUGH_LINKED = 100_000

Candidate = tuple[PairTerm, tuple[Parameter, ...]]


def slow_notes(prepared: PreparedDesign, observed_pairs: ObservedPairs, theta: Floats, factor: Floats) -> list[Note]:
    """The notes that take a pass over the pairs, and so wait for a summary. ``theta`` and ``factor`` are inner."""
    pvalues = edge_score_tests(prepared, observed_pairs, theta, factor)
    names = [name for name, pvalue in pvalues.items() if pvalue * len(pvalues) < _LEVEL]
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
    """For each term that only recip has, the p-value of adding it to edge."""
    raw = prepared.raw
    candidates = _candidates(raw)
    if not candidates:
        return {}
    design, observed = _enough_of(_with_edge_terms(raw, candidates), observed_pairs.observed)
    if not design.space.n_pairs:
        return {}
    wider = PreparedDesign(design, runner=prepared.runner)
    added = raw.k_eta + np.arange(design.k - raw.k)
    to_wider = np.delete(wider.conditioning.inverse, added, axis=1) @ prepared.conditioning.basis
    wider_theta = to_wider @ theta
    pairs = ObservedPairs(wider.design, observed)
    at = Likelihood(wider.engine(wider_theta), pairs)(wider_theta, degrees=True)
    directions = _unexplained(wider.conditioning.inverse[:, added], to_wider @ factor, at.expected)
    # Hubs inflate any score statistic, by about as much as they inflate the variance of the degrees.
    dispersion = 1.0 if at.degrees is None else max(dispersions(pairs, at.degrees))

    pvalues = {}
    ends = np.cumsum([term.width for term, _ in candidates])
    for (term, parameters), own in zip(candidates, np.split(directions, ends[:-1], axis=1)):
        statistic, df = _score_statistic(at, own)
        if df:
            pvalues[parameters[0].term or term.name] = float(special.chdtrc(df, statistic / dispersion))
    return pvalues


def _candidates(design: Design) -> list[Candidate]:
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


def _with_edge_terms(design: Design, added: list[Candidate]) -> Design:
    parameters = design.layout.parameters
    new = [parameter._replace(equation="edge") for _, own in added for parameter in own]
    layout = ParameterLayout((*parameters[: design.k_eta], *new, *parameters[design.k_eta :]))
    return replace(design, layout=layout, edge=PairColumns((*design.edge.terms, *(term for term, _ in added))))


def _enough_of(design: Design, observed: Observed) -> tuple[Design, Observed]:
    space = design.space
    if space.n_pairs <= _ALL_PAIRS:
        return design, observed
    share = min(0.5, np.sqrt(_ENOUGH_LINKED / max(len(observed), 1)))
    is_kept = np.random.default_rng(0).random(space.n_units) < share
    part = Subnetwork(is_kept[space.unit_of])
    return part.design(design), part.observed(observed)


def _unexplained(new: Floats, free: Floats, information: Floats) -> Floats:
    """The ``new`` directions, scaled to an information of 1, less what the ``free`` ones can explain of them."""
    sizes = np.sqrt(np.abs(np.einsum("ka,kl,la->a", new, information, new)))
    new = new / np.where(sizes > 0, sizes, 1.0)
    return new - free @ np.linalg.lstsq(free.T @ information @ free, free.T @ information @ new, rcond=None)[0]


def _score_statistic(at: Evaluation, directions: Floats) -> tuple[float, int]:
    values, vectors = np.linalg.eigh(directions.T @ at.expected @ directions)
    kept = values > _EXPLAINED
    scores = at.score @ directions @ vectors[:, kept]
    return float(np.sum(scores**2 / values[kept])), int(kept.sum())
