"""What `get_margeff` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats
from p15models.models._saving import SavedOutput
from p15models.models.results._distributions import quantiles, ratios, two_sided_pvalues, with_degrees_of_freedom
from p15models.reporting._tables import Report, frame_table


class MarginalEffects(SavedOutput):
    """Average effects, from `NetworkResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
        Indexed by (outcome, term), where the outcome is ``"edge"`` or ``"mutual"``.
    margeff_cov : DataFrame
        The covariance of all effects, by the delta method.
    """

    def __init__(self, effects: pd.Series, covariance: Floats, df: Floats, notes: Sequence[str]) -> None:
        self._df = df
        self._notes = list(notes)
        self.margeff = effects
        self.margeff_cov = pd.DataFrame(covariance, effects.index, effects.index)
        self.margeff_se = pd.Series(np.sqrt(covariance.diagonal()), effects.index)
        self.tvalues = pd.Series(ratios(effects.to_numpy(), self.margeff_se.to_numpy()), effects.index)
        self.pvalues = pd.Series(two_sided_pvalues(self.tvalues.to_numpy(), df), effects.index)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_degrees_of_freedom(state, len(state["margeff"])))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the effects.

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            Lower and upper ends, in the columns 0 and 1.
        """
        margin = quantiles(self._df, alpha) * self.margeff_se
        return pd.DataFrame({0: self.margeff - margin, 1: self.margeff + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table as a data frame.

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``.loc["edge"]`` has the layout of statsmodels' ``Logit.get_margeff``.
        """
        ends = self.conf_int(alpha)
        return pd.DataFrame(
            {
                "dy/dx": self.margeff,
                "Std. Err.": self.margeff_se,
                "z": self.tvalues,
                "Pr(>|z|)": self.pvalues,
                "Conf. Int. Low": ends[0],
                "Conf. Int. Hi.": ends[1],
            }
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, with notes on what is held fixed.

        Parameters
        ----------
        alpha : float
            Intervals are at the level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        uses_t = bool(np.isfinite(self._df).any())
        test_columns = ["t", "P>|t|"] if uses_t else ["z", "P>|z|"]
        frame = self.summary_frame(alpha)
        frame.columns = ["dy/dx", "std err", *test_columns, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        if uses_t:
            frame["df"] = self._df
        table = frame_table(frame, dict.fromkeys(test_columns, "{:.3f}".format) | {"df": "{:,.1f}".format})
        return Report("Average effects on the chance of an edge and of a mutual pair", [table], self._notes)
