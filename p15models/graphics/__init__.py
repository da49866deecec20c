"""Private: the plots behind ``plot_coefs`` and ``gof().plot``. matplotlib is imported on first use."""

from p15models.graphics._coefs import plot_coefs
from p15models.graphics._gof import plot_gof
from p15models.models._outputs import PLOTS

PLOTS.update(coefs=plot_coefs, gof=plot_gof)
