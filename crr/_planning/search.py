"""The global optimum of a design, whose variance can have several local minima.

Alho (1994, section 6) solves one case: a population size N, one stratum, equally catchable units,
two occasions, the logarithmic form (5.3) and no fixed cost. There, with K = sum(kappa),

    costs = (kappa / K) (budget / q)                                 the first (6.3)
    q     = budget (S^2 Q / (N xi (K - 1)))^(1 / K), if K > 1        (6.5)

where Phi = xi sum(costs)^-K at these costs. If K <= 1, every plot is sampled.

Other cases have no closed form. A grid over the number of plots n and over splits of the costs,
(6.3) among them, gives starting points. Each descends to a local minimum, and the best of those
are rounded to whole plots.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from crr._planning.allocation import allocate, neyman_weights
from crr._planning.descent import Descent
from crr._planning.notes import check_affordable, check_not_free, unreachable_target
from crr._planning.problem import Point, Problem

_STARTS = 4  # descents, besides one for each local minimum of the grid
_CLOSE = 1.05  # minima within this factor are all followed to whole plots


def least_variance(problem: Problem, budget: float) -> Point:
    """The best design that the budget can buy."""
    descent = Descent(problem, budget)
    check_affordable(descent, descent.plot_range()[0])
    minima = _local_minima(Descent(_subsampled(problem), budget))
    return min((_rounded(descent, point) for point in minima), key=descent.loss)


def least_budget(problem: Problem, target_se: float) -> Point:
    """The cheapest design that reaches the target."""
    descent = Descent(problem, target=target_se**2)
    approximate = replace(descent, problem=_subsampled(problem))
    best = _feasible(descent)
    check_not_free(descent)
    minima = [approximate.continuous(best.q.sum(), best.costs)]
    # A design is the cheapest for its variance only if it is the most precise for its budget.
    for _ in range(10):
        budget = min(best.budget, *map(approximate.loss, minima))
        starts = _local_minima(Descent(approximate.problem, budget))
        minima += [approximate.continuous(point.q.sum(), point.costs) for point in starts]
        if min(map(approximate.loss, minima)) > 0.98 * budget:
            break
    rounded = (_rounded(descent, point) for point in _distinct(approximate, minima))
    return min(best, *rounded, key=descent.loss)


def best_split(problem: Problem, budget: float, n: int, costs: np.ndarray) -> Point:
    """The best design with n plots. ``costs`` is one place to start from."""
    approximate = Descent(_subsampled(problem), budget)
    by_loss = sorted(
        (_grid_point(approximate, n, split) for split in _splits(approximate)), key=approximate.loss
    )
    starts = [costs, *(point.costs for point in by_loss[: _STARTS if len(costs) > 2 else 1])]
    best = min((approximate.integer(n, start) for start in starts), key=approximate.loss)
    if approximate.problem.population is problem.population:
        return best
    return Descent(problem, budget).integer(n, best.costs)


def _subsampled(problem: Problem) -> Problem:
    return replace(problem, population=problem.population.subsampled())


def _local_minima(descent: Descent) -> list[Point]:
    """Scan numbers of plots and splits, then descend from the most promising."""
    grid = _grid(descent)
    scan = [[_grid_point(descent, n, split) for n in grid] for split in _splits(descent)]
    losses = np.array([[point.variance for point in row] for row in scan])
    by_n = [(losses[:, j].argmin(), j) for j in _minima_of(losses.min(axis=0))[:3]]
    by_split = [(i, losses[i].argmin()) for i in np.argsort(losses.min(axis=1))[:_STARTS]]
    starts = [scan[i][j] for i, j in dict.fromkeys(by_n + by_split)]
    return _distinct(descent, [descent.continuous(p.q.sum(), p.costs) for p in starts])


def _grid(descent: Descent) -> np.ndarray:
    """Numbers of plots over their whole range, closest where effort is near its baseline."""
    problem, limits = descent.problem, descent.plot_range()
    spent = problem.effort.baseline_cost.sum() * np.geomspace(1 / 16, 16, 15)
    near = np.clip(descent.budget / (problem.plot_cost + spent), *limits)
    return np.unique(np.r_[near, np.geomspace(*limits, 7)].round(3))


def _minima_of(losses: np.ndarray) -> np.ndarray:
    """The positions of the local minima, best first."""
    padded = np.r_[np.inf, losses, np.inf]
    positions = np.flatnonzero((losses <= padded[:-2]) & (losses <= padded[2:]))
    return positions[np.argsort(losses[positions])]


def _grid_point(descent: Descent, n: float, split: np.ndarray) -> Point:
    problem, costs = descent.problem, descent.spend(n, split)
    capture = problem.capture(costs)
    weights = neyman_weights(problem, capture, n, rounds=1)
    q = allocate(n, weights, problem.fewest_plots, problem.n_plots)
    return problem.point(q, costs, capture)


def _splits(descent: Descent) -> list[np.ndarray]:
    """Proportions to try: (6.3), the baseline, and most of the money on the best few occasions."""
    effort = descent.problem.effort
    size = len(effort.kappa)
    elasticities = effort._slopes(effort.baseline_cost) * effort.baseline_cost
    even = np.clip(effort.baseline_cost.sum() / 2, effort._least, effort.max_cost)
    ranked = np.argsort(-descent.problem.capture(even).mean_probs())
    subsets: list[tuple[int, ...]] = [(t,) for t in ranked[:5]]
    if size > 2:
        subsets += combinations(ranked[:5], 2)
        subsets += [tuple(ranked[:few]) for few in range(3, min(size, 6))]
    concentrated = [np.where(np.isin(range(size), subset), 1, 0.05 / size) for subset in subsets]
    return [elasticities, effort.baseline_cost, *concentrated]


def _distinct(descent: Descent, points: list[Point]) -> list[Point]:
    """The best point and those nearly as good, each once."""
    kept: list[Point] = []
    for point in sorted(points, key=descent.loss):
        # With few plots, rounding can cost more than the gap between two minima.
        close = _CLOSE + 2 / kept[0].q.sum() if kept else np.inf
        if kept and descent.loss(point) > close * descent.loss(kept[0]):
            break
        if not any(_alike(point, other) for other in kept):
            kept.append(point)
    return kept


def _alike(a: Point, b: Point) -> bool:
    same_split = np.allclose(a.costs / a.costs.sum(), b.costs / b.costs.sum(), atol=0.02)
    return bool(same_split and abs(a.q.sum() / b.q.sum() - 1) < 0.05)


def _rounded(descent: Descent, start: Point) -> Point:
    """From a minimum of the subsampled problem to the best whole number of plots beside it."""
    fewest, most = descent.plot_range()
    start = descent.continuous(start.q.sum(), start.costs)
    first = int(np.clip(round(start.q.sum()), fewest, most))
    tried: dict[int, Point] = {}

    def with_plots(n: int) -> Point:
        n = min(max(n, fewest), most)
        if n not in tried:
            best_so_far = min(tried.values(), key=descent.loss, default=start)
            tried[n] = descent.integer(n, best_so_far.costs)
        return tried[n]

    best, stride = with_plots(first), 1
    while best.v_sampling >= descent.target and best.q.sum() < most:
        best, stride = with_plots(int(best.q.sum()) + stride), 2 * stride
    # Rounding within strata makes the loss uneven, so look a little past the nearest.
    radius = min(len(start.q), 3)
    while stride:
        steps = [stride] if stride > 1 else range(1, radius + 1)
        around = [with_plots(int(best.q.sum()) + sign * step) for step in steps for sign in (1, -1)]
        nearby = min(around, key=descent.loss)
        if descent.loss(nearby) < descent.loss(best) * (1 - descent.problem.population.tolerance):
            best, stride = nearby, 2 * stride
        else:
            stride //= 2
    return best


def _feasible(descent: Descent) -> Point:
    """Some design that reaches the target: every plot, with as much effort as that takes."""
    problem, effort = descent.problem, descent.problem.effort
    for doublings in (0, 1, 2, 4, 8, 16, 32, 48):
        costs = np.clip(effort.baseline_cost * 2.0**doublings, effort._least, effort.max_cost)
        point = problem.point(problem.n_plots, costs)
        if point.variance <= descent.target:
            return point
    raise unreachable_target(descent.target, point.variance)
