"""Restarts. Under behaviour there can be several maxima, and the highest may be at N infinite."""

from __future__ import annotations

import numpy as np

from crr._numerics.boundary import find_boundary
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum, maximize
from crr._numerics.solve import Solution, solve

# With this much information in every direction, a maximum is taken to be the highest. In
# simulations no lower maximum had as much as 1.
_ENOUGH_INFORMATION = 3.0
_SAME_LOGLIKE = 1e-8
_MOST_ROWS_FOR_EVERY_START = 2_000


def solve_widely(likelihood: Likelihood, start: np.ndarray, maxiter: int = 100) -> Solution:
    """Like ``solve``, but restart if the information is small in some direction."""
    best = solve(likelihood, start, maxiter)
    maximum = best.maximum
    precise = maximum.curvatures * maximum.size > _ENOUGH_INFORMATION
    if not maximum.converged or precise.all():
        return best
    if not any(likelihood.data.collect(lambda piece: piece.matrices.has_behaviour)):
        return best
    unbounded, rounding = _count_unbounded(likelihood, best), _SAME_LOGLIKE * likelihood.size
    # A harmless boundary, such as an occasion without captures, is no reason to restart.
    if not unbounded and precise.any() and precise.sum() + maximum.flat.shape[1] == len(precise):
        return best
    for restart in _starts(likelihood, maximum):
        candidate = maximize(
            likelihood.derivatives, restart, likelihood.size, maxiter, known=maximum
        )
        if candidate is maximum:
            continue
        gain = candidate.loglike - best.maximum.loglike
        if gain > rounding or (gain > -rounding and candidate.converged and candidate.flat.size):
            solution = Solution(candidate, find_boundary(likelihood, candidate))
            count = _count_unbounded(likelihood, solution)
            # Of two equal maxima, keep the one with more unbounded weights: the data allow it.
            if gain > rounding or count > unbounded:
                best, unbounded = solution, count
    return best


def _starts(likelihood: Likelihood, maximum: Maximum) -> list[np.ndarray]:
    """Starts with rare first captures, along the two least known directions, and scattered."""
    sums = likelihood.sum_blocks(_first_capture_regression)
    rare = -4 * np.linalg.lstsq(sums[:-1], sums[-1], rcond=None)[0]
    weakest, second = 3 * maximum.directions[:, 0], 3 * maximum.directions[:, min(1, len(rare) - 1)]
    starts = [rare + weakest, rare - weakest]
    if likelihood.data.sum(lambda piece: len(piece.matrices)) > _MOST_ROWS_FOR_EVERY_START:
        return starts
    scatter = 3.5 * np.sin(np.arange(1, 3 * len(rare) + 1) ** 2).reshape(3, -1)
    return [*starts, weakest, -weakest, second, -second, *scatter]


def _first_capture_regression(block: Matrices, weights: np.ndarray) -> np.ndarray:
    """Normal equations for raising the logits of first capture by 1, and no others."""
    first = block.sampled() * weights
    again = (block.caught_before() & block.at_risk()) * weights
    return np.vstack([block.gram(first, again), block.total(first)])


def _count_unbounded(likelihood: Likelihood, solution: Solution) -> int:
    boundary, family, params = solution.boundary, likelihood.family, solution.params
    if boundary is None:
        return 0

    def count(piece: Weighted) -> int:
        return int(boundary.unbounded(piece.matrices, family, params)[piece.weights > 0].sum())

    return likelihood.data.sum(count)
