"""Under behaviour the likelihood can have several peaks, and the highest may be at N infinite."""

from __future__ import annotations

from typing import Any

import numpy as np

from crr._numerics.boundary import find_boundary
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.newton import Maximum, maximize
from crr._numerics.solve import Solution, solve

# The information about the least known logit. In simulations no lesser peak had as much as 1.
_SHARP = 3.0
_SAME_HEIGHT = 1e-8
_MOST_ROWS_FOR_EVERY_START = 2_000


def solve_widely(likelihood: Likelihood, start: np.ndarray, maxiter: int = 100) -> Solution:
    """Like ``solve``, but where the peak is blunt, look for a higher one."""
    best = solve(likelihood, start, maxiter)
    peak = best.maximum
    sharp = peak.curvatures * peak.size > _SHARP
    if not peak.converged or sharp.all():
        return best
    if not any(likelihood.data.collect(lambda piece: piece.matrices.has_behaviour)):
        return best
    unbounded, rounding = _count_unbounded(likelihood, best), _SAME_HEIGHT * likelihood.size
    # A harmless boundary, such as an occasion without captures, leaves a sharp peak sharp.
    if not unbounded and sharp.any() and sharp.sum() + peak.flat.shape[1] == len(sharp):
        return best
    for other in _starts(likelihood, peak):
        found = maximize(likelihood.derivatives, other, likelihood.size, maxiter, known=peak)
        if found is peak:
            continue
        gain = found.loglike - best.maximum.loglike
        if gain > rounding or (gain > -rounding and found.converged and found.flat.size):
            rival = Solution(found, find_boundary(likelihood, found))
            count = _count_unbounded(likelihood, rival)
            # Of two equal peaks, the one with fewer bounds tells the truth about both.
            if gain > rounding or count > unbounded:
                best, unbounded = rival, count
    return best


def _starts(likelihood: Likelihood, peak: Maximum) -> list[np.ndarray]:
    """Rare first captures; either way along the two least known directions; and a scatter."""
    sums = likelihood.sum(peak.params, _first_capture_regression)
    rare = -4 * np.linalg.lstsq(sums[:-1], sums[-1], rcond=None)[0]
    weakest, second = 3 * peak.directions[:, 0], 3 * peak.directions[:, min(1, len(rare) - 1)]
    starts = [rare + weakest, rare - weakest]
    if likelihood.data.sum(lambda piece: len(piece.matrices)) > _MOST_ROWS_FOR_EVERY_START:
        return starts
    scatter = 3.5 * np.sin(np.arange(1, 3 * len(rare) + 1) ** 2).reshape(3, -1)
    return [*starts, weakest, -weakest, second, -second, *scatter]


def _first_capture_regression(terms: Any, weights: np.ndarray) -> np.ndarray:
    """Normal equations for raising the logits of first capture by 1, and no others."""
    block = terms.block
    each = block.sampled() * weights
    again = (block.caught_before() & block.at_risk()) * weights
    return np.vstack([block.gram(each, again), block.total(each)])


def _count_unbounded(likelihood: Likelihood, solution: Solution) -> int:
    boundary, family, params = solution.boundary, likelihood.family, solution.params
    if boundary is None:
        return 0

    def count(piece: Weighted) -> int:
        return int(boundary.unbounded(piece.matrices, family, params)[piece.weights > 0].sum())

    return likelihood.data.sum(count)
