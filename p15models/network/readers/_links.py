"""From rows that may be weighted, repeated, loops or unknown to the observed network."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._typing import Floats, Ints
from p15models.exceptions import DataError
from p15models.network._options import Options
from p15models.network._text import count, examples, fold, pair_examples, tidy, warn
from p15models.network.readers._frames import column_at, is_blank, is_unnamed, names_of
from p15models.pairs._observed import Observed

_LINK_NAMES = frozenset({"link", "linked", "edge", "tie", "arc", "connected", "present", "adjacency"})
_WEIGHT_NAMES = frozenset(
    {"weight", "weights", "edgeweight", "wt", "w", "value", "strength", "count", "freq", "frequency", "flow"}
)
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan}


class Links(NamedTuple):
    """Ordered pairs of positions. Without values, each is an edge."""

    source: Ints
    target: Ints
    values: Floats | None = None
    where: str = "edges"  # what holds the values, for messages


def is_link_name(name: str) -> bool:
    return fold(name) in _LINK_NAMES | _WEIGHT_NAMES


def link_column(rest: pd.DataFrame, options: Options, what: str) -> tuple[int, Floats] | None:
    """The position and values of the column that says which rows are edges, if there is one."""
    names = names_of(rest)
    if options.edge is not None:
        k = column_at(names, options.edge, "edge", what)
        return k, link_values(rest.iloc[:, k], f"Column {names[k]!r} of {what}")
    if options.weights == "ignore":
        return None
    filled = [k for k, name in enumerate(names) if not is_unnamed(name) and not is_blank(rest.iloc[:, k])]
    usual = [k for k in filled if is_link_name(names[k])]
    if not usual and len(filled) == 1 and rest.iloc[:, filled[0]].dtype.kind in "biuf":
        if options.weights == "binarize":
            # A 0/1 column under an unusual name is more likely an attribute of the edges than their weight.
            usual = [] if rest.iloc[:, filled[0]].dropna().isin((0, 1)).all() else filled
        elif zeros := int((rest.iloc[:, filled[0]].astype(float) == 0).sum()):
            name = names[filled[0]]
            warn(
                f"Every row of {what} is taken as an edge, though column {name!r} is 0 in "
                f"{count(zeros, 'row')}. Pass edge={name!r} if those rows are not edges, or weights='ignore' "
                "if they are."
            )
    if not usual and filled and options.weights == "binarize":
        raise DataError(f"weights='binarize' needs edge= to name the column of weights among {examples(names)}.")
    found = [(k, link_values(rest.iloc[:, k], f"Column {names[k]!r} of {what}")) for k in usual]
    found = [(k, values) for k, values in found if not (values == 1).all()]
    if len(found) > 1:
        raise DataError(
            f"{what} has several columns of links or weights: {examples(names[k] for k, _ in found)}. Name "
            "the one that says which rows are edges with edge=, or pass weights='ignore' if every row is one."
        )
    if found and options.weights == "raise":
        k, values = found[0]
        zeros = int(np.count_nonzero(values == 0))
        if zeros and (np.isin(values, (0, 1)) | np.isnan(values)).all():
            raise DataError(
                f"Column {names[k]!r} of {what} is 0 in {zeros:,} of {count(len(values), 'row')}. Pass "
                f"edge={names[k]!r} if those rows are not edges, or weights='ignore' if every row is one."
            )
    return found[0] if found else None


def link_values(column: Any, where: str) -> Floats:
    if column.dtype.kind in "biuf":
        return pd.Series(column, copy=False).to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(column)
    values, unreadable = [], []
    for cell in distinct:
        word = tidy(str(cell)).casefold()
        try:
            values.append(_WORDS[word] if word in _WORDS else float(word))
        except ValueError:
            unreadable.append(cell)
    if unreadable:
        raise DataError(
            f"{where} must hold 1 for an edge, 0 for none and NaN for unknown, but it holds "
            f"{examples(unreadable)}. Recode those, or read the file with na_values=, decimal= or, from Stata, "
            "convert_categoricals=False. If it is a list in which every row is an edge, pass weights='ignore'."
        )
    return np.array([*values, np.nan])[codes]


def matrix_links(values: Any, what: str) -> Links:
    """The cells of a matrix that are not 0."""
    where = f"The matrix of {what}"
    if sparse.issparse(values):
        # Entries at the same place add up, by SciPy's convention.
        cells = values.astype(float).tocsr().tocoo()
        keep = cells.data != 0
        return Links(cells.row[keep].astype(np.int64), cells.col[keep].astype(np.int64), cells.data[keep], where)
    if values.dtype.kind not in "biuf":
        cells = values.astype(object)
        np.fill_diagonal(cells, [None if cell in ("-", "x", "X", ".") else cell for cell in map(str, cells.diagonal())])
        cells[pd.isna(values)] = None
        values = link_values(cells.ravel(), where).reshape(cells.shape)
    source, target = np.nonzero(values)
    return Links(source, target, values[source, target].astype(float), where)


def observe(
    links: Links,
    unknown: tuple[Ints, Ints] | None,
    ids: pd.Index,
    groups: Ints | None,
    options: Options,
    notes: list[str],
) -> Observed:
    """Apply the stated choices, adding a note for each, and refuse where none was stated."""
    n = len(ids)
    source, target, gaps = _split(links, ids, options, notes)
    loops = source == target
    if loops.any():
        number = count(int(loops.sum()), "self-loop")
        if options.self_loops == "raise":
            raise DataError(
                f"edges has {number}, at {examples(ids[pd.unique(source[loops])])}. The model has no edge "
                "from a node to itself. Pass self_loops='drop' to leave them out."
            )
        notes.append(f"{number} {'was' if loops.sum() == 1 else 'were'} dropped.")
        source, target = source[~loops], target[~loops]
    if groups is not None and (across := groups[source] != groups[target]).any():
        raise DataError(
            f"edges has {count(int(across.sum()), 'edge')} across the groups of {options.groups!r}: "
            f"{pair_examples(ids, source[across], target[across])}. With groups=, only nodes in the same "
            "group can link. Correct the groups, remove those edges, or leave out groups=."
        )
    observed = Observed.from_edges(n, source, target)
    distinct = np.count_nonzero(observed.forward) + np.count_nonzero(observed.backward)
    if extra := len(source) - distinct:
        if options.repeats == "raise":
            again = pd.Index(source * n + target).duplicated()
            raise DataError(
                f"edges has {count(extra, 'repeated edge')}: "
                f"{pair_examples(ids, source[again], target[again])}. The model allows one edge from a node "
                "to another. Pass repeats='merge' to count each once."
            )
        notes.append(f"{count(extra, 'repeated edge')} {'was' if extra == 1 else 'were'} merged.")
    parts = [part for part in (gaps, unknown) if part is not None]
    if not parts:
        return observed
    i, j = (np.concatenate(side) for side in zip(*parts))
    possible = i != j if groups is None else (i != j) & (groups[i] == groups[j])
    observed = Observed.from_edges(n, source, target, (i[possible], j[possible]))
    hidden = distinct - np.count_nonzero(observed.forward == 1) - np.count_nonzero(observed.backward == 1)
    if hidden:
        notes.append(f"{count(hidden, 'listed edge')} {'was' if hidden == 1 else 'were'} marked as unobserved.")
    return observed


def _split(
    links: Links, ids: pd.Index, options: Options, notes: list[str]
) -> tuple[Ints, Ints, tuple[Ints, Ints] | None]:
    """The sources and targets of the edges, and the pairs whose value is NaN."""
    source, target, values, where = links
    if values is None:
        return source, target, None
    gaps, present = np.isnan(values), np.nan_to_num(values) != 0
    weighted = present & (values != 1) & (source != target)
    if weighted.any() and options.weights != "ignore":
        odd = weighted & ((values < 0) | np.isinf(values))
        if odd.any():
            raise DataError(
                f"{where} has {count(int(odd.sum()), 'negative or infinite value')} "
                f"({examples(pd.unique(values[odd]))}), at {pair_examples(ids, source[odd], target[odd])}. "
                "Recode them as 1 for an edge, 0 for none or NaN for unknown."
            )
        number, zeros = count(int(weighted.sum()), "weight"), np.count_nonzero(values == 0)
        if options.weights == "raise":
            raise DataError(
                f"{where} has {number} other than 0 and 1 ({examples(pd.unique(values[weighted]))}), at "
                f"{pair_examples(ids, source[weighted], target[weighted])}"
                + (f", and {count(zeros, 'zero')}" if zeros else "")
                + ". The model is for edges that are present or absent. Pass weights='binarize' to take "
                "every positive weight as an edge, or apply your own threshold first."
            )
    if weighted.any():
        zeros = np.count_nonzero(values == 0)
        notes.append(
            f"{where} was reduced to present or absent: {count(int(weighted.sum()), 'edge')} had a weight other than 1"
            + (f", and {count(zeros, 'row')} with 0 counted as absent." if zeros else ".")
        )
    return source[present], target[present], (source[gaps], target[gaps]) if gaps.any() else None


def refuse_contradictions(links: Links, ids: pd.Index) -> None:
    """Raise if rows of a list give one ordered pair as more than one of present, absent and unknown."""
    if links.values is None:
        return
    states = np.where(np.isnan(links.values), 2, links.values != 0)
    keys = np.sort((links.source * len(ids) + links.target) * 4 + states)
    clashes = (keys[1:] != keys[:-1]) & (keys[1:] >> 2 == keys[:-1] >> 2)
    i, j = np.divmod(np.unique(keys[1:][clashes] >> 2), len(ids))
    i, j = i[i != j], j[i != j]
    if len(i):
        raise DataError(
            f"{links.where} contradicts itself for {count(len(i), 'pair')} listed more than once: "
            f"{pair_examples(ids, i, j)}. Keep one row for each ordered pair; if the table has several "
            "waves or relations, select one."
        )
