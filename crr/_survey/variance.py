"""The covariance that sampling plots gives to totals of influence values."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._survey.clusters import Clusters


def linearized(
    plots: Clusters, direct: Any, scores: np.ndarray, loadings: np.ndarray
) -> Covariance:
    """The covariance of the plot totals ``direct + scores @ loadings``, without forming them."""
    pulled = _apply(plots, scores)
    through_scores = (scores.T @ pulled) @ loadings
    if direct is None:
        return Covariance.product(loadings, through_scores)
    crossed = (direct.T @ pulled).T
    return between(plots, direct) + Covariance.product(loadings, through_scores + 2 * crossed)


def between(plots: Clusters, totals: Any) -> Covariance:
    """The covariance of sparse plots x domains totals."""
    if plots.joint is not None:
        return Covariance.product(totals.toarray(), _yates_grundy(plots.joint) @ totals)
    scale, mean, whole = _centring(plots)
    scaled = _scale_rows(scale, totals)
    means, sums = mean @ totals, membership(plots) @ scaled
    return Covariance.product(totals, scaled) + Covariance.product(
        means, _scale_rows(whole, means) - 2 * sums
    )


def alho(plots: Clusters, direct: Any, own_v2: Any, own_v3: Any) -> Covariance:
    """Alho's (2.6), from the plot totals less each plot's own capture variance.

    ``own_v2`` is a sparse (plots * coefficients) x domains root of the plots' own V2, and
    ``own_v3`` is sparse, plots x domains. A stratum adds nothing to a domain whose corrected
    variance in it falls below 0.
    """
    members, width = membership(plots), own_v2.shape[0] // len(plots.f)
    plot = np.repeat(np.arange(len(plots.f)), width)
    spread = sparse.csr_array((np.ones(len(plot)), (plot, np.arange(len(plot)))))
    own = members @ (own_v3 + spread @ own_v2.multiply(own_v2))
    q = plots.n_sampled
    sums = members @ direct
    squares = members @ direct.multiply(direct) - _scale_rows(1 / q, sums.multiply(sums))
    keep = members.T @ ((_scale_rows(q / np.maximum(q - 1, 1), squares) - own) > 0)
    root = sparse.csr_array(own_v2.multiply(spread.T @ keep))
    corrected = _scale_rows(1 - plots.f[plot], root)
    return (
        between(plots, sparse.csr_array(direct.multiply(keep)))
        - Covariance.product(root, corrected)
        - Covariance.independent(own_v3.multiply(keep).T @ (1 - plots.f))
    )


def stratum_multipliers(plots: Clusters) -> np.ndarray:
    """q/(q - 1) by stratum, as changed by the treatment of lonely strata."""
    q = plots.n_sampled
    multipliers = np.where(
        q > 1, q / np.maximum(q - 1, 1), float(plots.lonely in ("adjust", "center"))
    )
    return multipliers * lonely_inflation(plots)


def lonely_inflation(plots: Clusters) -> float:
    """What gives each lonely stratum the average variance of the others, if that is asked for."""
    return float(1 / (1 - plots.is_lonely.mean())) if plots.lonely == "average" else 1.0


def _centring(plots: Clusters) -> tuple[np.ndarray, Any, np.ndarray]:
    """Each plot's multiplier, the operator for stratum means, and the multipliers' sums."""
    multipliers, q = stratum_multipliers(plots), plots.n_sampled
    scale = multipliers[plots.stratum] * (1 - plots.f)
    unlisted = multipliers * (1 - plots.mean_f) * plots.n_unlisted
    # A lonely plot is not centred on itself.
    mean = membership(plots, np.where(q > 1, 1 / q, 0.0)[plots.stratum])
    return scale, mean, plots.by_stratum.sum(scale) + unlisted


def _apply(plots: Clusters, totals: np.ndarray) -> np.ndarray:
    """The design's quadratic form times dense totals: the covariance is ``totals.T @`` this."""
    if plots.joint is not None:
        return _yates_grundy(plots.joint) @ totals
    scale, mean, whole = _centring(plots)
    means, scaled = mean @ totals, scale[:, None] * totals
    excess = membership(plots) @ scaled - whole[:, None] * means
    return scaled - scale[:, None] * means[plots.stratum] - mean.T @ excess


def membership(plots: Clusters, values: np.ndarray | None = None) -> Any:
    """Strata x plots, holding each plot's value or 1."""
    count = len(plots.f)
    entries = (np.ones(count) if values is None else values, plots.stratum, np.arange(count + 1))
    return sparse.csc_array(entries, shape=(len(plots.strata), count))


def _scale_rows(factors: np.ndarray, matrix: Any) -> Any:
    scaled = sparse.csr_array(matrix, dtype=float, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def _yates_grundy(joint: np.ndarray) -> np.ndarray:
    f = np.diag(joint)
    pairs = np.outer(f, f) / joint - 1
    np.fill_diagonal(pairs, 0.0)
    return np.diag(pairs.sum(axis=1)) - pairs
