"""Private: the covariance types. To add one, write its function and enter it in a model's table of types."""

from p15models.inference.covariance._cluster import cluster, cluster_with_effects, from_group_scores, require_groups
from p15models.inference.covariance._contract import Covariance, CovarianceType
from p15models.inference.covariance._degrees_of_freedom import DegreesOfFreedom
from p15models.inference.covariance._dyadic import dyadic
from p15models.inference.covariance._independent import hc0, nonrobust, sparse
from p15models.inference.covariance._scores import outer_across_waves, whitened_scores

_CORRECTION = {"correction": (None, "jackknife")}
CLUSTER_KEYWORDS = {"use_correction": (False, True), **_CORRECTION}

NONROBUST = CovarianceType(nonrobust)
SPARSE = CovarianceType(sparse)
CLUSTER_WITH_EFFECTS = CovarianceType(cluster_with_effects, CLUSTER_KEYWORDS)

# The types of p1.5.
COVARIANCES = {
    "nonrobust": NONROBUST,
    "HC0": CovarianceType(hc0),
    "dyadic": CovarianceType(dyadic, _CORRECTION),
    "cluster": CovarianceType(cluster, CLUSTER_KEYWORDS),
}

__all__ = [
    "CLUSTER_KEYWORDS",
    "CLUSTER_WITH_EFFECTS",
    "COVARIANCES",
    "NONROBUST",
    "SPARSE",
    "Covariance",
    "CovarianceType",
    "DegreesOfFreedom",
    "from_group_scores",
    "outer_across_waves",
    "require_groups",
    "whitened_scores",
]
