"""The covariance of estimated totals between the sampled clusters. Equations are Alho's (1994).

A stratum has Q clusters, of which q are sampled. Cluster j has the sampling fraction f_j, which is
0 for a sample with replacement, and the weighted total t_j, which is 0 if it was empty.

``between`` and ``linearized`` add up over the strata, with ``mean`` the mean of a stratum's t_j:

    sum_j scale_j (t_j - mean) (t_j - mean)',    scale_j = (1 - f_j) q / (q - 1)

For a simple random sample, f = q / Q and this estimates

    S^2 (Q - q) Q / q                                                                (2.6)

where S^2 is the variance between the clusters' unweighted totals. To keep the t_j sparse, the sum
is expanded as sum_j scale_j t_j t_j' + mean (mean sum_j scale_j - 2 sum_j scale_j t_j)'.

With the joint probabilities joint_ij it is the Yates-Grundy form:

    sum_{i < j} (f_i f_j / joint_ij - 1) (t_i - t_j) (t_i - t_j)'

``alho`` is Example 2.1. The t_j are estimates, so their sample variance overstates S^2. Each
cluster's capture variances, V2_j of (3.2) and V3_j of (3.3), are therefore subtracted:

    (1 - f) [q / (q - 1) sum_j (t_j - mean)^2 - sum_j (V2_j + V3_j)]
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._survey.clusters import Clusters


def linearized(
    clusters: Clusters, direct: sparse.csr_array | None, scores: np.ndarray, loadings: np.ndarray
) -> Covariance:
    """The covariance of t = ``direct + scores @ loadings``, without forming t."""
    form_scores = _times_form(clusters, scores)
    score_part = (scores.T @ form_scores) @ loadings
    if direct is None:
        return Covariance.product(loadings, score_part)
    cross_part = (direct.T @ form_scores).T
    return between(clusters, direct) + Covariance.product(loadings, score_part + 2 * cross_part)


def between(clusters: Clusters, t: sparse.csr_array) -> Covariance:
    """The covariance of the totals t, which are sparse, clusters x domains."""
    if clusters.joint is not None:
        return Covariance.product(t.toarray(), _yates_grundy(clusters.joint) @ t)
    scale, averaging, scale_sums = _centring(clusters)
    scaled = _scale_rows(scale, t)
    means, sums = averaging @ t, membership(clusters) @ scaled
    return Covariance.product(t, scaled) + Covariance.product(
        means, _scale_rows(scale_sums, means) - 2 * sums
    )


def alho(
    clusters: Clusters, t: sparse.csr_array, v2_root: sparse.csr_array, v3: sparse.csr_array
) -> Covariance:
    """(2.6) by Example 2.1. ``t`` and ``v3`` are clusters x domains.

    ``v2_root`` is (clusters * coefficients) x domains: the squares of cluster j's rows add up to
    V2_j. A stratum adds nothing to a domain whose corrected variance in it falls below 0.
    """
    in_stratum, n_params = membership(clusters), v2_root.shape[0] // len(clusters.f)
    cluster = np.repeat(np.arange(len(clusters.f)), n_params)
    sum_by_cluster = sparse.csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster)))))
    capture_variance = in_stratum @ (v3 + sum_by_cluster @ v2_root.multiply(v2_root))
    q = clusters.n_sampled
    sums = in_stratum @ t
    squares = in_stratum @ t.multiply(t) - _scale_rows(1 / q, sums.multiply(sums))
    between_variance = _scale_rows(q / np.maximum(q - 1, 1), squares)
    positive = in_stratum.T @ ((between_variance - capture_variance) > 0)
    root = sparse.csr_array(v2_root.multiply(sum_by_cluster.T @ positive))
    corrected = _scale_rows(1 - clusters.f[cluster], root)
    return (
        between(clusters, sparse.csr_array(t.multiply(positive)))
        - Covariance.product(root, corrected)
        - Covariance.independent(v3.multiply(positive).T @ (1 - clusters.f))
    )


def stratum_multipliers(clusters: Clusters) -> np.ndarray:
    """q/(q - 1) by stratum, as changed by the treatment of lonely strata."""
    q = clusters.n_sampled
    multipliers = np.where(
        q > 1, q / np.maximum(q - 1, 1), float(clusters.lonely in ("adjust", "center"))
    )
    return multipliers * lonely_inflation(clusters)


def lonely_inflation(clusters: Clusters) -> float:
    """The factor that gives each lonely stratum the average variance of the others, or 1."""
    return float(1 / (1 - clusters.is_lonely.mean())) if clusters.lonely == "average" else 1.0


def _centring(clusters: Clusters) -> tuple[np.ndarray, sparse.csc_array, np.ndarray]:
    """Each scale_j, the matrix that gives the strata's means, and each stratum's sum of scale_j."""
    multipliers, q = stratum_multipliers(clusters), clusters.n_sampled
    scale = multipliers[clusters.stratum] * (1 - clusters.f)
    unlisted = multipliers * (1 - clusters.mean_f) * clusters.n_unlisted
    # A lonely cluster is not centred on itself.
    averaging = membership(clusters, np.where(q > 1, 1 / q, 0.0)[clusters.stratum])
    return scale, averaging, clusters.by_stratum.sum(scale) + unlisted


def _times_form(clusters: Clusters, t: np.ndarray) -> np.ndarray:
    """A t for dense totals t, where A is the matrix for which the covariance is t' A t."""
    if clusters.joint is not None:
        return _yates_grundy(clusters.joint) @ t
    scale, averaging, scale_sums = _centring(clusters)
    means, scaled = averaging @ t, scale[:, None] * t
    excess = membership(clusters) @ scaled - scale_sums[:, None] * means
    return scaled - scale[:, None] * means[clusters.stratum] - averaging.T @ excess


def membership(clusters: Clusters, values: np.ndarray | None = None) -> sparse.csc_array:
    """Strata x clusters, holding each cluster's value or 1."""
    count = len(clusters.f)
    entries = (np.ones(count) if values is None else values, clusters.stratum, np.arange(count + 1))
    return sparse.csc_array(entries, shape=(len(clusters.strata), count))


def _scale_rows(
    factors: np.ndarray, matrix: sparse.csr_array | sparse.csc_array
) -> sparse.csr_array:
    scaled = sparse.csr_array(matrix, copy=True).astype(np.float64, copy=False)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def _yates_grundy(joint: np.ndarray) -> np.ndarray:
    """The matrix A for which the Yates-Grundy covariance is t' A t."""
    f = np.diag(joint)
    pairs = np.outer(f, f) / joint - 1
    np.fill_diagonal(pairs, 0.0)
    return np.diag(pairs.sum(axis=1)) - pairs
