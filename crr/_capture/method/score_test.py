"""Score tests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from crr._numerics.likelihood import Likelihood, Weighted, blocks
from crr._numerics.newton import WIDE, exceeds


class EfficientScore(NamedTuple):
    """Scores less ``pull`` times those of the fitted parameters, and their covariance."""

    errors: np.ndarray
    covariance: np.ndarray
    pull: np.ndarray


def efficient_score(scores: np.ndarray, information: np.ndarray, n_params: int) -> EfficientScore:
    """What the last ``n_params`` scores leave unexplained in the others."""
    own, fitted = slice(-n_params), slice(-n_params, None)
    crossed, within = information[own, fitted], information[fitted, fitted]
    if n_params >= WIDE and exceeds(within, 1e-10 * np.trace(within)):
        pull = np.linalg.solve(within, crossed.T).T
    else:
        pull = crossed @ np.linalg.pinv(within, 1e-10, hermitian=True)
    return EfficientScore(
        scores[own] - pull @ scores[fitted], information[own, own] - pull @ crossed.T, pull
    )


def chi_square(
    errors: np.ndarray, covariance: np.ndarray, least: float = 2.0
) -> tuple[float, int, float]:
    """The statistic, df and p-value. A contrast of counts needs the ``least`` variance to count."""
    variances, axes = np.linalg.eigh(covariance)
    keep = variances > least
    statistic, df = float(((errors @ axes[:, keep]) ** 2 / variances[keep]).sum()), int(keep.sum())
    return statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan


def many_parameter_bias(likelihood: Likelihood, n_params: int) -> float:
    """The noncentrality, beyond a harmless 1, that many coefficients can give a test of fit.

    Each of k that tell n units apart takes a df from the spread between them, which shifts the
    scores by up to k / sqrt(2n) SEs. Those that tell only the occasions apart do not count.
    """
    size = likelihood.size
    if n_params**2 <= 2 * size:
        return 0.0

    def sums(piece: Weighted) -> np.ndarray:
        found = np.zeros((2, n_params, n_params))
        for block, at in blocks(piece.matrices, True, piece.matrices.gram_patterns):
            sampled, weights = block.sampled(), piece.weights[at]
            found[0] += block.gram(sampled * weights)
            found[1] += block.outer(sampled * np.sqrt(weights / sampled.sum(axis=0)))
        return found

    whole, between = likelihood.data.sum(sums) / size
    count = np.trace(np.linalg.solve(whole + 1e-9 * np.eye(n_params), between))
    return max(float(count**2 / (2 * size)) - 1, 0.0)
