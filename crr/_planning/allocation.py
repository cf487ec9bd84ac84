"""Neyman allocation of n plots to strata, within limits.

At the least variance for sum(q) = n, its derivative is equal in every stratum that is not at a
limit. Where the variance is a sum of A / q over strata, this gives q in proportion to

    weights = sqrt(A) = q sqrt(-d variance / d q)

Where it is not, the same formula is iterated. Whole numbers follow by rounding down, adding the
remaining plots, and then moving one plot at a time while that lowers the variance.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from crr._planning.problem import Capture, Problem


def allocate(total: float, weights: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Parts proportional to the weights as far as their limits allow, adding up to the total."""
    if len(weights) == 1:
        return np.clip([total], low, high)
    high = np.maximum(np.minimum(high, total), low)
    weights = np.maximum(weights, 1e-12 * weights.max() + 1e-300)
    # The sum is piecewise linear in the multiplier, and bends where a part meets a limit.
    knots = np.sort(np.concatenate([low / weights, high / weights]))
    sums = np.minimum(np.maximum(knots[:, None] * weights, low), high).sum(axis=1)
    return np.minimum(np.maximum(np.interp(total, sums, knots) * weights, low), high)


def neyman_weights(problem: Problem, capture: Capture, n: float, rounds: int = 50) -> np.ndarray:
    """Weights that allocate n plots to the strata with the least variance."""
    weights = problem.n_plots
    if len(weights) == 1:
        return weights
    q = allocate(n, weights, problem.fewest_plots, problem.n_plots)
    for _ in range(rounds):
        # Strata that share a regression affect each other's weights, hence the rounds.
        weights = q * np.sqrt(np.maximum(-problem.gradient_q(q, capture), 0))
        previous, q = q, allocate(n, weights, problem.fewest_plots, problem.n_plots)
        if np.abs(q / previous - 1).max() < 1e-6:
            break
    return np.maximum(weights / (weights.max() or 1.0), 1e-12)


def integer_allocation(problem: Problem, costs: np.ndarray, capture: Capture, n: int) -> np.ndarray:
    """The best whole numbers of plots that add up to n."""
    low, high = problem.fewest_plots, problem.n_plots
    if len(high) == 1:
        return np.array([float(n)])
    weights = neyman_weights(problem, capture, n)
    q = np.floor(allocate(n, weights, low, high))
    while q.sum() < n:
        q[np.argmax(np.where(q < high, weights**2 / (q * (q + 1)), -1))] += 1
    best = problem.point(q, costs, capture)
    while True:
        moves = (problem.point(moved, costs, capture) for moved in _moves(problem, capture, q))
        moved = min(moves, key=lambda point: point.variance, default=best)
        if moved.variance >= best.variance * (1 - 1e-13):
            return q
        best, q = moved, moved.q


def _moves(problem: Problem, capture: Capture, q: np.ndarray) -> list[np.ndarray]:
    """The most promising ways to move one plot to another stratum."""
    gain = -problem.gradient_q(q, capture) * q
    receivers = np.flatnonzero(q < problem.n_plots)
    donors = np.flatnonzero(q > problem.fewest_plots)
    receivers = receivers[np.argsort(-gain[receivers] / (q[receivers] + 1))[:3]]
    donors = donors[np.argsort(gain[donors] / (q[donors] - 1))[:3]]
    strata = np.arange(len(q))
    return [q + (strata == a) - (strata == b) for a, b in product(receivers, donors) if a != b]
