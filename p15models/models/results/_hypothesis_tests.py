"""The hypothesis tests of results. They return statsmodels' own result objects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import ValueWarning

from p15models._utils._arguments import require_count
from p15models._utils._typing import Floats, Seed
from p15models._utils._warn import warn
from p15models.exceptions import CovarianceWarning, DataError
from p15models.inference import _hypotheses
from p15models.inference._hypotheses import Hypothesis
from p15models.inference.covariance import DegreesOfFreedom
from p15models.inference.notes import caution_for_tests
from p15models.models._estimator import Estimator
from p15models.models.results._nesting import require_nested
from p15models.models.results._postestimation import refit_or_reason, report_failures
from p15models.models.results._record import FitRecord
from p15models.pairs._observed import Observed


class HypothesisTests:
    """Mixed into the results class."""

    _estimator: Estimator
    _record: FitRecord
    use_t: bool
    df_resid_inference: float

    @property
    def df_params(self) -> pd.Series:
        """The degrees of freedom of each parameter's test and interval.

        Under ``cov_kwds={"correction": "jackknife"}`` each has its own, which is NaN where no test is valid. They
        are infinite for the normal distribution.
        """
        names = self._estimator.description.names
        return pd.Series(self._df(np.eye(len(names))), names, name="df")

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the parameters one by one.

        Parameters
        ----------
        r_matrix : str, array, Series, DataFrame or tuple
            Text such as ``"2*mu + rho = 0, out.age = in.age"``, a row of weights for each combination, or the pair
            (R, q) for R params = q. Labelled weights are matched by name.
        cov_p : array, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Whether to use the t distribution, and not the normal. By default, as the fit does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Under the jackknife, its ``df_denom`` holds the degrees of freedom of each combination.

        Examples
        --------
        >>> from p15models import P15Model, datasets
        >>> res = P15Model.from_formula("out ~ age; in ~ age", datasets.make_firm()).fit()
        >>> test = res.t_test("out.age = in.age")
        >>> bool(test.pvalue < 0.05)
        True
        """
        R, q = _hypotheses.constraints(r_matrix, self._estimator.description.names)
        held = _hypotheses.held_rows(R, self._estimator.stated)
        if held.any():
            raise DataError(f"The constraints fix {self._describe(R[held][0])}, so there is nothing to test.")
        test = super().t_test((R, q), cov_p, use_t)  # type: ignore[misc]
        dof = self._dof
        if dof is None or cov_p is not None:
            return test
        has_t = test.distribution == "t"
        self._warn_of_few_units([(self._describe(row), row[None]) for row in R], has_t)
        if not (dof.fitted and has_t):
            return test
        df = dof.of(R)
        return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df if len(R) > 1 else df[0])

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly. The test does not depend on the units or origins of the columns.

        Under the jackknife it is an F test whose degrees of freedom are fitted to the hypothesis. Without it, robust
        errors warn where too few nodes or groups inform the hypothesis.

        Parameters
        ----------
        r_matrix : str, array, Series, DataFrame or tuple
            Text such as ``"out.age = 0, in.tenure = 0"``, or any other form that `t_test` takes.
        cov_p : array, optional
            A covariance to use in place of the fit's.
        invcov : array, optional
            The inverse covariance of the tested combinations, likewise.
        use_f : bool, optional
            Whether to use the F distribution, and not chi-squared. By default, if the fit uses t.
        df_constraints : int, optional
            The number of constraints. By default, their rank.
        scalar : bool
            Whether the statistic is a number, and not a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> from p15models import P15Model, datasets
        >>> res = P15Model.from_formula("out ~ age; in ~ tenure", datasets.make_firm()).fit()
        >>> res.wald_test("out.age = 0, in.tenure = 0").df_denom
        2.0
        """
        R, q = self._testable(*_hypotheses.constraints(r_matrix, self._estimator.description.names))
        scalar = True if scalar is None else scalar
        if cov_p is not None or invcov is not None:
            return super().wald_test((R, q), cov_p, invcov, use_f, df_constraints, scalar)  # type: ignore[misc]
        use_f = self.use_t if use_f is None else use_f
        test = self._wald(R, q, use_f, df_constraints, scalar)
        name = self._describe(R[0]) if len(R) == 1 else f"{self._describe(np.abs(R).sum(axis=0))} (jointly)"
        self._warn_of_few_units([(name, R)], use_f, [name] if np.isnan(test.pvalue) else [])
        return test

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Wald tests of each term, such as ``out.C(office)``, and of all terms of each equation, such as ``out``.

        Parameters that a constraint fixes are left out, and so are those of the distribution of random effects.

        Parameters
        ----------
        skip_single : bool
            Leave out tests of one parameter, which `summary` has already.
        extra_constraints : list of (name, hypothesis), optional
            More tests for the table.
        combine_terms : list of str, optional
            For each string, a joint test of all terms whose name contains it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each test.
        """
        names = self._estimator.description.names
        hypotheses: list[tuple[str, Floats, Floats]] = []
        for name, positions in self._term_positions(skip_single, combine_terms):
            R = self._rows_for_zero(positions)
            if len(R):
                hypotheses.append((name, R, np.zeros(len(R))))
        for name, hypothesis in extra_constraints or ():
            hypotheses.append((name, *self._testable(*_hypotheses.constraints(hypothesis, names))))

        rows = []
        for _, R, q in hypotheses:
            test = self._wald(R, q, self.use_t, None, scalar)
            degrees = [int(test.df_num), test.df_denom] if self.use_t else [int(test.df_denom)]
            rows.append([test.statistic, float(test.pvalue), *degrees])
        headings = ["statistic", "pvalue", "df_constraint"]
        if self.use_t:
            headings.append("df_denom")
        table = pd.DataFrame(rows, [name for name, _, _ in hypotheses], headings)
        missing = table.index[table["pvalue"].isna()].tolist()
        self._warn_of_few_units([(name, R) for name, R, _ in hypotheses], self.use_t, missing)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available. Compare levels with `t_test`."""
        raise NotImplementedError("Compare levels with t_test, as in t_test('out.C(g)[T.b] = out.C(g)[T.c]').")

    def compare_lr_test(
        self,
        restricted: HypothesisTests | ResultsWrapper,
        *,
        nrep: int | None = None,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> tuple[float, float, int]:
        """The likelihood ratio test against a nested fit of the same network.

        Parameters
        ----------
        restricted : NetworkResults
            The smaller model.
        nrep : int, optional
            Take the p-value from this many networks drawn from `restricted`, and not from the chi-squared
            distribution. That is the better choice for p1 against p1.5, where the degrees of freedom grow with n.
        seed, progress : optional
            As in `bootstrap`.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int
        """
        small = getattr(restricted, "_results", restricted)
        if not isinstance(small, HypothesisTests):
            raise DataError(f"restricted must be a fit of p15models, not {type(small).__name__}.")
        df = self._require_nested(small)
        statistic = max(2 * (self._record.llf - small._record.llf), 0.0)
        if nrep is None:
            return statistic, self._lr_pvalue(statistic, df, small), df
        drawn = self._drawn_ratios(small, require_count("nrep", nrep, 2), seed, progress)
        return statistic, float((1 + np.sum(drawn >= statistic)) / (1 + len(drawn))), df

    # What a kind of results may change.

    def _lr_pvalue(self, statistic: float, df: int, restricted: HypothesisTests | None) -> float:
        """The p-value of a likelihood ratio against ``restricted``, or against the null model if that is None."""
        return float(stats.chi2.sf(statistic, df))

    def _require_nested(self, small: HypothesisTests) -> int:
        """The degrees of freedom of the likelihood ratio against ``small``, if the two can be compared."""
        self._fingerprint()
        small._fingerprint()
        return require_nested(self._estimator, self._record, small._estimator, small._record)

    def _summary_rows(self) -> dict[str, str]:
        """Entries for the top of the summary, which add to the usual ones or replace them."""
        return {}

    # What all share.

    @property
    def _dof(self) -> DegreesOfFreedom | None:
        state = self._record.contrast_df
        return None if state is None else DegreesOfFreedom.from_state(state)

    def _df(self, weights: Floats) -> Floats:
        """The degrees of freedom of the reference distribution for each row of weights on ``params``."""
        dof = self._dof
        if self.use_t and dof is not None and dof.fitted:
            return dof.of(weights)
        return np.full(len(np.atleast_2d(weights)), self.df_resid_inference if self.use_t else np.inf)

    def _fingerprint(self) -> int:
        if self._record.fingerprint is None:
            self._record.fingerprint = self._estimator.fingerprint()
        return self._record.fingerprint

    def _wald(self, R: Floats, q: Floats, use_f: bool, df_constraints: int | None, scalar: bool) -> ContrastResults:
        gap = R @ self._record.params - q
        statistic, rank = _hypotheses.wald_statistic(R, gap, self._record.factor)
        if rank < len(R):
            _hypotheses.require_consistent(R, q)
            text = f"The covariance of the {len(R)} constraints has rank {rank}, so the test has {rank} df."
            warn(text, ValueWarning)
        df_denom = self.df_resid_inference
        dof = self._dof
        if use_f and dof is not None and dof.fitted:
            joint = dof.joint(R, gap) if len(R) > 1 else None
            if joint is None or joint.df_num == 1:
                df_denom = float(dof.of(R[:1])[0])
            else:
                statistic = joint.statistic * joint.df_num
                rank = joint.df_num
                df_denom = joint.df_denom
        df = float(rank if df_constraints is None else df_constraints)
        value = np.float64(statistic) if scalar else np.array([[statistic]])
        if use_f:
            return ContrastResults(F=value / df, df_denom=df_denom, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def _warn_of_few_units(
        self, hypotheses: list[tuple[str, Floats]], has_df: bool, invalid: Sequence[str] = ()
    ) -> None:
        dof = self._dof
        if dof is not None:
            note = caution_for_tests(dof, hypotheses, self.df_resid_inference if has_df else np.inf, invalid)
            if note is not None:
                warn(str(note), CovarianceWarning)

    def _testable(self, R: Floats, q: Floats) -> tuple[Floats, Floats]:
        """A hypothesis without the rows that the fit's own constraints settle."""
        stated = self._estimator.stated
        if stated is None:
            return R, q
        _hypotheses.require_consistent(R, q)
        if not _hypotheses.is_consistent(R, q, stated):
            raise DataError("The hypothesis contradicts the constraints of this fit. Test it on a fit without them.")
        rows = _hypotheses.testable_rows(R, stated)
        if not rows:
            raise DataError("The constraints of this fit impose the hypothesis. Test it on a fit without them.")
        return R[rows], q[rows]

    def _rows_for_zero(self, positions: list[int]) -> Floats:
        """Rows that test whether the free ones of some parameters are all 0, or none if constraints forbid that."""
        stated = self._estimator.stated
        R = np.eye(len(self._record.params))[positions]
        R = R[~_hypotheses.held_rows(R, stated)]
        if len(R) and not _hypotheses.is_consistent(R, np.zeros(len(R)), stated):
            return R[:0]
        return R[_hypotheses.testable_rows(R, stated)]

    def _term_positions(self, skip_single: bool, combined: Sequence[str] | None) -> list[tuple[str, list[int]]]:
        """The parameters of each term, of each equation, and of the terms that contain each of ``combined``."""
        layout = self._estimator.description.layout
        roles = [parameter.role for parameter in layout.parameters]
        terms = {name: at for name, at in layout.terms().items() if roles[at[0]] != "variance"}
        equations: dict[str, list[int]] = {}
        for at in layout.positions(role="slope"):
            equations.setdefault(layout.parameters[at].equation, []).append(at)
        found = [(name, at) for name, at in (terms | equations).items() if len(at) > 1 or not skip_single]

        slopes = {name: at for name, at in terms.items() if roles[at[0]] == "slope"}
        for part in [combined] if isinstance(combined, str) else combined or ():
            positions = [position for name, at in slopes.items() if part in name for position in at]
            if not positions:
                raise DataError(f"No term contains {part!r}. The terms are {list(slopes)}.")
            found.append((part, positions))
        return found

    def _describe(self, weights: Floats) -> str:
        """The parameter that has a weight, or the terms that have any."""
        layout = self._estimator.description.layout
        if np.count_nonzero(weights) == 1:
            return layout.names[int(np.flatnonzero(weights)[0])]
        terms = [name for name, at in layout.terms().items() if weights[at].any()]
        return " with ".join(terms)

    def _drawn_ratios(self, small: Any, nrep: int, seed: Seed, progress: bool | None) -> Floats:
        """The likelihood ratios of networks drawn from the smaller fit."""
        if not self._estimator.data.spec.data.ids.equals(small._estimator.data.spec.data.ids):
            raise DataError("The bootstrap needs both fits to have their nodes in the same order. Use one Network.")

        def ratio(observed: Observed) -> float | str:
            loglikes = []
            for results in (self, small):
                fit = refit_or_reason(results._estimator, results._record, observed)
                if isinstance(fit, str):
                    return fit
                loglikes.append(fit.loglike)
            return 2 * (loglikes[0] - loglikes[1])

        outcomes = small._on_draws(ratio, nrep, seed, "Bootstrap", progress)
        failed = report_failures(outcomes).index.to_numpy(int)
        return np.delete(np.array(outcomes, object), failed).astype(float)
