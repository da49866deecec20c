"""Whether the likelihoods of two fits can be compared."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from p15models._utils._typing import Floats
from p15models._utils._warn import warn
from p15models.exceptions import DataError
from p15models.inference._hypotheses import held_rows, is_consistent
from p15models.models._estimator import Estimator
from p15models.models.results._record import FitRecord
from p15models.pairs._layout import Parameter, ParameterLayout

_ROUNDING = 1e-9  # the relative error of a log-likelihood


def require_nested(large: Estimator, large_fit: FitRecord, small: Estimator, small_fit: FitRecord) -> int:
    """The degrees of freedom of the likelihood ratio. Both records must have their fingerprints."""
    if large_fit.fingerprint != small_fit.fingerprint:
        raise DataError(
            f"The two fits are on different data ({_size(large, large_fit)} against {_size(small, small_fit)}), so "
            "their likelihoods cannot be compared. Fit both on one network. With missing='drop', first remove what "
            "either formula would drop. With p1, first remove any non-respondents."
        )
    if any(fit.penalty or not fit.retvals["converged"] for fit in (large_fit, small_fit)):
        raise DataError("A likelihood ratio needs two converged fits without a penalty. Use wald_test instead.")
    if _has_node_effects(large.description.layout) and small.description.layout.positions(role="variance"):
        raise DataError(
            "p2 is not nested in p1, because its likelihood integrates over the effects. Compare with p1.5."
        )
    if large_fit.k_free <= small_fit.k_free or large_fit.llf < small_fit.llf - _ROUNDING * abs(small_fit.llf):
        raise DataError(
            f"restricted is not nested in this fit: it has {small_fit.k_free:,} parameters against "
            f"{large_fit.k_free:,}, and a log-likelihood of {small_fit.llf:.2f} against {large_fit.llf:.2f}. "
            "Call the test on the larger model."
        )
    _compare_columns(large, large_fit.statistics, small, small_fit.statistics)
    if offsets := _unmatched_offsets(large, small):
        warn(f"Only one of the fits has {offsets}. The test holds only if they are nested.", InvalidTestWarning)
    if not _keeps_constraints(large, small):
        warn(
            "restricted does not keep this fit's constraints. The test holds only if it is nested.", InvalidTestWarning
        )
    if {large_fit.cov_type, small_fit.cov_type} - {"nonrobust", "sparse"}:
        warn("The likelihood ratio test ignores cov_type. wald_test takes it into account.", InvalidTestWarning)
    return large_fit.k_free - small_fit.k_free


def _size(estimator: Estimator, fit: FitRecord) -> str:
    census = estimator.description.census
    return f"{fit.n_nodes:,} nodes, {census.informative:,} pairs and {census.edges:,} edges"


def _compare_columns(large: Estimator, large_sums: Floats, small: Estimator, small_sums: Floats) -> None:
    """Refuse columns that differ under one name, and warn of those that only the smaller model has."""
    layout = large.description.layout
    sums = dict(zip(map(_canonical, layout.parameters), large_sums))
    extra = []
    changed = []
    for parameter, total in zip(small.description.layout.parameters, small_sums):
        if _canonical(parameter) in sums:
            if not np.isclose(sums[_canonical(parameter)], total, rtol=1e-7, atol=1e-6):
                changed.append(parameter.name)
        elif not (_has_node_effects(layout) and _is_of_one_node(parameter)):
            extra.append(parameter.name)
    if changed and large.data.formula is not None:  # the names of plain arrays are only positions
        raise DataError(f"The two fits are on different data: the values of {changed} differ. Use one network.")
    if extra or changed:
        text = f"restricted has {extra + changed}, which this fit lacks. The test holds only if it is nested."
        warn(text, InvalidTestWarning)


def _unmatched_offsets(large: Estimator, small: Estimator) -> list[str]:
    """The offsets of one model that the other lacks, unless the larger estimates their coefficients.

    A fit without its data no longer knows its offsets.
    """
    if large.data.load is None or small.data.load is None:
        return []
    own, theirs = ({p for p in each.layout.parameters if p.role == "offset"} for each in (large, small))
    estimated = {f"{p.equation}.offset({p.term})" for p in large.description.layout.parameters}
    absorbs = _has_node_effects(large.description.layout)
    unmatched = [p for p in own ^ theirs if p.name not in estimated and not (absorbs and _is_of_one_node(p))]
    return sorted(parameter.name for parameter in unmatched)


def _keeps_constraints(large: Estimator, small: Estimator) -> bool:
    """Whether the smaller model, in which the parameters that it lacks are 0, satisfies the larger one's."""
    if large.stated is None:
        return True
    names = [_canonical(parameter) for parameter in large.description.layout.parameters]
    own = [_canonical(parameter) for parameter in small.description.layout.parameters]
    to_large = np.array([[name == other for other in names] for name in own], float).reshape(len(own), len(names))
    R = np.eye(len(names))[~to_large.any(axis=0)]
    q = np.zeros(len(R))
    if small.stated is not None:
        R = np.vstack([R, small.stated[0] @ to_large])
        q = np.concatenate([q, small.stated[1]])
    known = R.any(axis=1)
    implied = R[known], q[known]
    return bool(known.any() and held_rows(large.stated[0], implied).all() and is_consistent(*large.stated, implied))


def _has_node_effects(layout: ParameterLayout) -> bool:
    return not layout.positions("mu")


def _is_of_one_node(parameter: Parameter) -> bool:
    """Whether node effects stand in for a parameter."""
    if parameter.equation == "edge":
        return parameter.term.startswith(("sender(", "receiver("))
    return parameter.equation in ("mu", "out", "in")


def _canonical(parameter: Parameter) -> str:
    """One name for the two spellings of a match, same_x and same(x)."""
    if parameter.term.startswith("same_"):
        return f"{parameter.equation}.same({parameter.term.removeprefix('same_')})"
    return parameter.name
