"""The method of results that gives average marginal effects."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_count
from p15models._utils._progress import passes
from p15models._utils._typing import Floats, PairsLike, Seed
from p15models._utils._warn import warn
from p15models.exceptions import CovarianceWarning, DataError
from p15models.formula._specification import Specification
from p15models.inference._predictor import Predictor
from p15models.inference.margins._pair_by_pair import (
    MarginTask,
    Sampling,
    sum_over_all,
    sum_over_listed,
    sum_over_sample,
)
from p15models.inference.margins._pair_effects import (
    BOTH_WAYS,
    FORWARD,
    OUTCOMES,
    RECIPROCITY,
    Change,
    Margins,
    MarginSums,
)
from p15models.inference.margins._structured import sum_by_structure, usable_structure
from p15models.likelihood._prepared_design import warn_slow
from p15models.models.results._margin_results import MarginalEffects
from p15models.models.results._postestimation._base import ResultsPart
from p15models.models.results._postestimation._pair_query import listed_pairs
from p15models.pairs._runner import single_blas_thread

_PAIR_SECONDS = 2e-7  # roughly, for each ordered pair and column
_SHIFTS_PER_PAIR = 30  # so many shifts of a random effect cost as much as the rest of a pair
_FEW_SAMPLED = 30  # with fewer pairs behind it, the estimated error of a sample is itself unreliable


class MarginMethods(ResultsPart):
    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        *,
        dummy: bool = True,
        pairs: int | PairsLike | None = None,
        progress: bool | None = None,
        seed: Seed = 0,
    ) -> MarginalEffects:
        """Average effects of each column on the chance of an edge i -> j, and of i and j being mutual.

        One column of the design changes at a time, and every other column is held fixed, even one that is made
        from the same variable. An ``out`` column changes for i and an ``in`` column for j. An ``edge`` column
        changes for i -> j, and for j -> i as well if its values are symmetric. Fixed edges are left out.

        Parameters
        ----------
        at, method : str
            Of statsmodels' choices, only the defaults: the average of dy/dx.
        dummy : bool
            Whether 0/1 columns go from 0 to 1, instead of getting a derivative. A level of a factor is compared
            with the reference level.
        pairs : int, DataFrame, MultiIndex or list of pairs, optional
            The ordered pairs to average over, or how many to sample. The standard errors take
            listed pairs as given, and include the error of a sample. By default the average is over all pairs,
            in linear time for the designs that the series engine takes.
        progress : bool, optional
            Whether long work shows a bar.
        seed : int or Generator
            The seed for a sample of pairs.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> from p15models import P15Model, datasets
        >>> res = P15Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit()
        >>> res.get_margeff().margeff.round(2)
        outcome  term
        edge     edge.same(group)    0.54
        mutual   edge.same(group)    0.47
        dtype: float64
        """
        if (at, method) != ("overall", "dydx"):
            raise DataError(
                "get_margeff has only at='overall' and method='dydx'. For effects at chosen values, pass pairs=, or "
                "compare the results of predict(nodes=...)."
            )
        spec = self._estimator.data.spec
        changes = _changes(spec, dummy)
        fit = self._margin_predictor()
        noise = None if fit.effect_variances is None else fit.effect_variances()
        task = MarginTask(fit, changes, fit.covariance.effects is not None, noise)
        with passes("Averaging effects", progress), single_blas_thread():
            total, sampling = self._margin_sums(task, pairs, seed)
        if not total.count:
            raise DataError("There are no pairs to average over. List at least one in pairs= whose edge is not fixed.")
        margins = total.averaged()
        covariance = self._margin_covariance(fit, margins)
        notes = [*_notes(task, spec.names), *_split_term_notes(spec), *self._margin_notes(fit)]
        if sampling is not None:
            covariance = covariance + sampling.covariance
            notes += _sampling_notes(total.count, sampling)
        elif pairs is not None:
            notes.append(f"The average is over {total.count:,.0f} chosen pairs.")
        notes.append(self._record.cov_kwds["description"])
        names = [spec.names[change.column] for change in changes]
        index = pd.MultiIndex.from_product([OUTCOMES, names], names=["outcome", "term"])
        df = self._df_of_columns(margins.gradient)
        return MarginalEffects(pd.Series(margins.effects, index), covariance, df, notes)

    def _margin_predictor(self) -> Predictor:
        return self._predictor()

    def _margin_notes(self, fit: Predictor) -> list[str]:
        """What one kind of model has to add."""
        return []

    def _margin_covariance(self, fit: Predictor, margins: Margins) -> Floats:
        """The delta method. A model with random effects adds what comes through ``margins.by_shift``."""
        if margins.by_effect is None:
            return fit.covariance.of_functions(margins.gradient, None)
        space = fit.design.space
        by_row = margins.by_effect.reshape(-1, space.n)
        by_node = np.array([np.bincount(space.unit_of, values, space.n_units) for values in by_row], float)
        return fit.covariance.of_functions(margins.gradient, by_node.reshape(len(margins.effects), -1))

    def _margin_sums(
        self, task: MarginTask, pairs: int | PairsLike | None, seed: Seed
    ) -> tuple[MarginSums, Sampling | None]:
        data = self._estimator.data
        space = task.fit.design.space
        if pairs is None:
            if (structure := usable_structure(task)) is not None:
                return sum_by_structure(task, structure), None
            _warn_if_slow(task, 2 * space.n_pairs, data.runner.workers)
            return sum_over_all(task, data.runner), None
        if isinstance(pairs, int | numbers.Integral):
            unordered = (require_count("pairs", pairs) + 1) // 2
            _warn_if_slow(task, 2 * unordered)
            i, j, _ = space.sample(unordered, np.random.default_rng(seed))
            return sum_over_sample(task, i, j)
        i, j = listed_pairs(data.spec, data.spec.data, pairs)
        return sum_over_listed(task, i, j), None


def _changes(spec: Specification, dummy: bool) -> list[Change]:
    symmetric = spec.symmetric()
    changes = []
    for term in spec.terms:
        for column in range(term.start, term.stop):
            if spec.layout.parameters[column].role == "offset":
                continue
            move = BOTH_WAYS if symmetric[column] else FORWARD
            rivals = spec.rivals(term, column) if dummy and spec.binary[column] else ()
            changes.append(Change(column, RECIPROCITY if term.equation == "recip" else move, rivals))
    if not changes:
        raise DataError("This model has no covariates, so it has no marginal effects. Use predict().")
    return changes


def _warn_if_slow(task: MarginTask, pairs: int, workers: int = 1) -> None:
    seconds = (
        pairs * len(task.changes) * (1 + len(task.fit.shifts.weights) / _SHIFTS_PER_PAIR) * _PAIR_SECONDS / workers
    )
    warn_slow("get_margeff", seconds, pairs, "it visits them all. pairs=1_000_000 takes a sample.")


def _notes(task: MarginTask, names: list[str]) -> list[str]:
    notes = [
        "Each column changes alone, for the edge i -> j: all others are held fixed, even those made from the same "
        "variable. A symmetric pair column changes in both directions."
    ]
    if dummies := [names[change.column] for change in task.changes if change.rivals]:
        notes.append(f"Discrete changes from 0 (the reference level) to 1: {', '.join(dummies)}.")
    if task.fit.design.fixed is not None:
        notes.append("The average leaves out the fixed edges.")
    if task.noise is not None:
        notes.append("The effects are corrected for the noise in the estimated node effects.")
    return notes


def _split_term_notes(spec: Specification) -> list[str]:
    layout = spec.layout
    in_edge = dict.fromkeys(parameter.term for parameter in layout.parameters[layout.edge])
    in_recip = {parameter.term for parameter in layout.parameters[layout.recip]}
    split = [term for term in in_edge if term and term in in_recip]
    if not split:
        return []
    return [
        f"Both edge and recip have {', '.join(split)}. Each row changes one of the two columns, so neither row, nor "
        "their sum, is the whole effect. For that, compare predict(nodes=...) at two values of the variable."
    ]


def _sampling_notes(count: float, sampling: Sampling) -> list[str]:
    notes = [f"The average is over {count:,.0f} sampled pairs, and the standard errors include their sampling."]
    if sampling.effective_pairs < _FEW_SAMPLED:
        notes.append(
            f"About {sampling.effective_pairs:.0f} of the sampled pairs carry most of an effect, so its standard "
            "error is unreliable. Sample more pairs, or leave out pairs= to average over all of them."
        )
        warn(notes[-1], CovarianceWarning)
    return notes
