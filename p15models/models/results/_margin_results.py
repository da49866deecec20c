"""What `get_margeff` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._arguments import require_alpha
from p15models._utils._typing import Floats
from p15models.reporting._tables import Report, frame_table


class MarginalEffects:
    """Average effects, from `NetworkResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
        Indexed by (outcome, term), where the outcome is ``"edge"`` or ``"mutual"``.
    margeff_cov : DataFrame
        The covariance of all effects, by the delta method.
    """

    def __init__(self, effects: pd.Series, covariance: Floats, reference: Any, notes: Sequence[str]) -> None:
        self.margeff, self._reference, self._notes = effects, reference, list(notes)
        self.margeff_cov = pd.DataFrame(covariance, effects.index, effects.index)
        self.margeff_se = pd.Series(np.sqrt(covariance.diagonal()), effects.index)
        self.tvalues = effects / self.margeff_se
        self.pvalues = pd.Series(2 * reference.sf(self.tvalues.abs()), effects.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper ends, in the columns 0 and 1."""
        margin = self._reference.isf(require_alpha(alpha) / 2) * self.margeff_se
        return pd.DataFrame({0: self.margeff - margin, 1: self.margeff + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table as a data frame. ``.loc["edge"]`` has the layout of statsmodels' ``Logit.get_margeff``."""
        ends = self.conf_int(alpha)
        columns = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, ends[0], ends[1]]
        return pd.DataFrame(
            dict(zip(["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."], columns))
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, with notes on what is held fixed."""
        frame = self.summary_frame(alpha)
        frame.columns = ["dy/dx", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        table = frame_table(frame, dict.fromkeys(["z", "P>|z|"], "{:.3f}".format))
        return Report("Average effects on the chance of an edge and of a mutual pair", [table], self._notes)
