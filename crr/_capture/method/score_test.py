"""Score tests of terms that the model lacks, which need no refit.

With s1 the scores of those terms, s2 the scores of the fitted parameters, and J the information
of both, the efficient score and its covariance are

    e = s1 - B s2,    V = J11 - B J21,    B = J12 J22^-1.

The statistic e' V^- e is chi-square, with a degree of freedom for each direction of V that is kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from crr._numerics.likelihood import Likelihood, Weighted, blocks
from crr._numerics.newton import WIDE, exceeds


class EfficientScore(NamedTuple):
    e: np.ndarray
    V: np.ndarray
    B: np.ndarray


def efficient_score(scores: np.ndarray, J: np.ndarray, n_params: int) -> EfficientScore:
    """The last ``n_params`` of the scores are those of the fitted parameters."""
    tested, fitted = slice(-n_params), slice(-n_params, None)
    J12, J22 = J[tested, fitted], J[fitted, fitted]
    if n_params >= WIDE and exceeds(J22, 1e-10 * np.trace(J22)):
        B = np.linalg.solve(J22, J12.T).T
    else:
        B = J12 @ np.linalg.pinv(J22, 1e-10, hermitian=True)
    return EfficientScore(scores[tested] - B @ scores[fitted], J[tested, tested] - B @ J12.T, B)


def chi_square(e: np.ndarray, V: np.ndarray, least: float = 2.0) -> tuple[float, int, float]:
    """The statistic, df and p-value. A direction of V is kept if its variance exceeds ``least``."""
    variances, axes = np.linalg.eigh(V)
    keep = variances > least
    statistic, df = float(((e @ axes[:, keep]) ** 2 / variances[keep]).sum()), int(keep.sum())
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
        moments = np.zeros((2, n_params, n_params))
        for block, at in blocks(
            piece.matrices, sums_only=True, fewest=piece.matrices.gram_patterns
        ):
            sampled, weights = block.sampled(), piece.weights[at]
            moments[0] += block.gram(sampled * weights)
            moments[1] += block.outer(sampled * np.sqrt(weights / sampled.sum(axis=0)))
        return moments

    total, between = likelihood.data.sum(sums) / size
    count = np.trace(np.linalg.solve(total + 1e-9 * np.eye(n_params), between))
    return max(float(count**2 / (2 * size)) - 1, 0.0)
