"""Where a search begins."""

from __future__ import annotations

import numpy as np

from crr._numerics.basis import used_trial_weights
from crr._numerics.likelihood import Likelihood, Weighted


def constant_p_start(likelihood: Likelihood) -> np.ndarray:
    """The coefficients nearest to a constant p that gives as many captures as there were.

    That p solves p / (1 - (1 - p)^T) = captures / trials, with T the mean trials of a unit. The
    covariates are orthonormal, so their sums are the regression of a constant on them.
    """

    def sums(piece: Weighted) -> np.ndarray:
        matrices, weights = piece
        first, again = used_trial_weights(matrices, weights)
        counts = matrices.y.sum(axis=0) @ weights, first.sum()
        return np.concatenate([counts, matrices.total(first, again)])

    (captures, trials), totals = np.split(likelihood.data.sum(sums), [2])
    p = rate = min(captures / trials, 0.9)
    for _ in range(10):
        p = rate * (1 - (1 - p) ** (trials / likelihood.size))
    return np.log(p / (1 - p)) * totals / likelihood.size
