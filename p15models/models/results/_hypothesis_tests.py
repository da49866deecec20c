"""The hypothesis tests of results. They return statsmodels' own result objects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import InvalidTestWarning, ValueWarning

from p15models._utils._arguments import require_count
from p15models._utils._typing import Seed
from p15models._utils._warn import warn
from p15models.exceptions import DataError
from p15models.inference._hypotheses import constraints, require_consistent, wald_statistic
from p15models.models._estimator import Estimator
from p15models.models.results._postestimation import refit_or_reason, report_failures
from p15models.models.results._record import FitRecord
from p15models.pairs._observed import Observed


class HypothesisTests:
    """Mixed into the results class."""

    _estimator: Estimator
    _record: FitRecord
    use_t: bool
    df_resid_inference: float

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test linear combinations one by one, such as ``"2*mu + rho = 0"``. The arguments are statsmodels'."""
        R, q = constraints(r_matrix, self._estimator.description.names)
        return super().t_test((R, q), cov_p, use_t)  # type: ignore[misc]

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, such as ``"out.age = 0, in.tenure = 0"``.

        The arguments are statsmodels'. The test does not depend on the units or origins of the columns.
        """
        R, q = constraints(r_matrix, self._estimator.description.names)
        scalar = True if scalar is None else scalar
        if cov_p is not None or invcov is not None:
            return super().wald_test((R, q), cov_p, invcov, use_f, df_constraints, scalar)  # type: ignore[misc]
        statistic, rank = wald_statistic(R, R @ self._record.params - q, self._record.factor)
        if rank < len(R):
            require_consistent(R, q)
            warn(
                f"The covariance of the {len(R)} constraints has rank {rank}, so the test has {rank} df.", ValueWarning
            )
        df = float(rank if df_constraints is None else df_constraints)
        value = np.float64(statistic) if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self.df_resid_inference, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Wald tests of each term, such as ``out.C(office)``, and of all terms of each equation, such as ``out``.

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
        """
        names = self._estimator.description.names
        layout = self._estimator.description.layout
        groups = layout.terms()
        terms = {name: at for name, at in groups.items() if layout.parameters[at[0]].role == "slope"}
        for at in layout.positions(role="slope"):
            groups.setdefault(layout.parameters[at].equation, []).append(at)
        tests = [(name, np.eye(len(names))[at]) for name, at in groups.items() if len(at) > 1 or not skip_single]
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            columns = [column for name, at in terms.items() if part in name for column in at]
            if not columns:
                raise DataError(f"No term contains {part!r}. The terms are {list(terms)}.")
            tests.append((part, np.eye(len(names))[columns]))
        tests += extra_constraints or ()
        rows = []
        for test in (self.wald_test(hypothesis, scalar=scalar) for _, hypothesis in tests):
            degrees = [int(test.df_num), test.df_denom] if self.use_t else [int(test.df_denom)]
            rows.append([test.statistic, float(test.pvalue), *degrees])
        headings = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + self.use_t]
        table = pd.DataFrame(rows, [name for name, _ in tests], headings)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available. Compare levels with `t_test`."""
        raise NotImplementedError("Compare levels with t_test, as in t_test('out.C(g)[T.b] = out.C(g)[T.c]').")

    def compare_lr_test(
        self, restricted: Any, *, nrep: int | None = None, seed: Seed = None, progress: bool | None = None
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
        statistic, pvalue, df
        """
        small = getattr(restricted, "_results", restricted)
        df = self._require_nested(small)
        statistic = max(2 * (self._record.llf - small._record.llf), 0.0)
        if nrep is None:
            pvalue = float(stats.chi2.sf(statistic, df))
            if type(self) is not type(small) and 1e-8 < pvalue < 0.5:  # elsewhere the verdict is not in doubt
                warn(
                    "Between p1 and p1.5 the chi-squared p-value is too small, the more so in a sparse network. "
                    "Pass nrep=199 for a bootstrap p-value.",
                    InvalidTestWarning,
                )
            return statistic, pvalue, df
        if not self._estimator.data.spec.data.ids.equals(small._estimator.data.spec.data.ids):
            raise DataError("The bootstrap needs both fits to have their nodes in the same order. Use one Network.")

        def ratio(observed: Observed) -> float | str:
            fits = [refit_or_reason(results._estimator, results._record, observed) for results in (self, small)]
            return next((fit for fit in fits if isinstance(fit, str)), None) or 2 * (fits[0][1] - fits[1][1])

        outcomes = small._on_draws(ratio, require_count("nrep", nrep, 2), seed, "Bootstrap", progress)
        drawn = np.delete(np.array(outcomes, object), report_failures(outcomes).index.to_numpy(int))
        return statistic, float((1 + np.sum(drawn >= statistic)) / (1 + len(drawn))), df

    def _fingerprint(self) -> int:
        if self._record.fingerprint is None:
            self._record.fingerprint = self._estimator.fingerprint()
        return self._record.fingerprint

    def _require_nested(self, small: Any) -> int:
        if not isinstance(small, HypothesisTests):
            raise DataError(f"restricted must be a fit of p15models, not {type(small).__name__}.")
        large, less = self._record, small._record
        if self._fingerprint() != small._fingerprint():
            sizes = [(r._record.n_nodes, r._estimator.description.census) for r in (self, small)]
            seen = " against ".join(f"{n:,} nodes, {c.informative:,} pairs and {c.edges:,} edges" for n, c in sizes)
            raise DataError(
                f"The two fits are on different data ({seen}), so their likelihoods cannot be compared. Fit both on "
                "one network. With missing='drop', first remove what either formula would drop. With p1, "
                "first remove any non-respondents."
            )
        if large.penalty or less.penalty or not (large.retvals["converged"] and less.retvals["converged"]):
            raise DataError("A likelihood ratio needs two converged fits without a penalty. Use wald_test instead.")
        if large.k_free <= less.k_free or large.llf < less.llf - 1e-9 * abs(less.llf):
            raise DataError(
                f"restricted is not nested in this fit: it has {less.k_free:,} parameters against {large.k_free:,}, "
                f"and a log-likelihood of {less.llf:.2f} against {large.llf:.2f}. Call the test on the larger model."
            )
        own = dict(zip(map(_canonical, self._estimator.description.names), large.statistics))
        absorbed = () if "mu" in own else ("mu", "out.", "in.", "edge.sender(", "edge.receiver(")
        theirs = dict(zip(small._estimator.description.names, less.statistics))
        extra = [name for name in theirs if _canonical(name) not in own and not name.startswith(absorbed)]
        changed = [name for name, t in theirs.items() if not np.isclose(own.get(_canonical(name), t), t, 1e-7, 1e-6)]
        if changed and self._estimator.data.formula is not None:  # the names of plain arrays are only positions
            raise DataError(f"The two fits are on different data: the values of {changed} differ. Use one network.")
        if extra or changed:
            lacking = f"restricted has {extra + changed}, which this fit lacks."
            warn(f"{lacking} The test holds only if it is nested.", InvalidTestWarning)
        if {large.cov_type, less.cov_type} - {"nonrobust", "sparse"}:
            warn("The likelihood ratio test ignores cov_type. wald_test takes it into account.", InvalidTestWarning)
        return large.k_free - less.k_free


def _canonical(name: str) -> str:
    equation, _, term = name.partition(".")
    return f"{equation}.same({term[5:]})" if term.startswith("same_") else name
