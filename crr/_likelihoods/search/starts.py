"""Where a search begins."""

from __future__ import annotations

import numpy as np

from crr._numerics.basis import in_play
from crr._numerics.likelihood import Likelihood, Weighted


def constant_p_start(likelihood: Likelihood) -> np.ndarray:
    """Near the one chance of capture that would give as many captures as there were."""

    def sums(piece: Weighted) -> np.ndarray:
        matrices, weights = piece
        first, again = in_play(matrices, weights)
        counts = matrices.y.sum(axis=0) @ weights, first.sum()
        return np.concatenate([counts, matrices.total(first, again)])

    (captures, trials), totals = np.split(likelihood.data.sum(sums), [2])
    p = rate = min(captures / trials, 0.9)
    for _ in range(10):
        p = rate * (1 - (1 - p) ** (trials / likelihood.size))
    return np.log(p / (1 - p)) * totals / likelihood.size
