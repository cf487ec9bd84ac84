"""Find the best design of all. The variance can have several local minima."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from crr._base.errors import DataError, counted
from crr._planning.allocation import neyman_weights, share
from crr._planning.descent import Descent
from crr._planning.problem import Point, Problem

_STARTS = 4  # descents, besides one for each dip in the scan
_CLOSE = 1.05  # rival minima within this factor are all followed to whole plots


def least_variance(problem: Problem, budget: float) -> Point:
    """The best design that the budget can buy."""
    descent = Descent(problem, budget)
    check_affordable(descent, descent.plot_range()[0])
    rivals = _local_minima(Descent(_thinned(problem), budget))
    return min((_settle(descent, point) for point in rivals), key=descent.loss)


def least_budget(problem: Problem, target_se: float) -> Point:
    """The cheapest design that reaches the target."""
    descent = Descent(problem, target=target_se**2)
    rough = replace(descent, problem=_thinned(problem))
    best = _reach(descent)
    _check_not_free(descent)
    rivals = [rough.fractional(best.plots.sum(), best.costs)]
    # A design is the cheapest for its variance only if it is the most precise for its budget.
    for _ in range(10):
        budget = min(best.budget, *map(rough.loss, rivals))
        starts = _local_minima(Descent(rough.problem, budget))
        rivals += [rough.fractional(point.plots.sum(), point.costs) for point in starts]
        if min(map(rough.loss, rivals)) > 0.98 * budget:
            break
    settled = (_settle(descent, point) for point in _distinct(rough, rivals))
    return min(best, *settled, key=descent.loss)


def best_split(problem: Problem, budget: float, n: int, costs: np.ndarray) -> Point:
    """The best design with n plots. ``costs`` is one place to start from."""
    rough = Descent(_thinned(problem), budget)
    scanned = sorted((_scanned(rough, n, split) for split in _splits(rough)), key=rough.loss)
    starts = [costs, *(point.costs for point in scanned[: _STARTS if len(costs) > 2 else 1])]
    best = min((rough.whole(n, start) for start in starts), key=rough.loss)
    if rough.problem.population is problem.population:
        return best
    return Descent(problem, budget).whole(n, best.costs)


def check_affordable(descent: Descent, n: int) -> None:
    if descent.plot_range()[1] >= n:
        return
    problem = descent.problem
    least = n * (problem.plot_cost + problem.effort.min_cost.sum())
    enough = "at least" if problem.effort.min_cost.all() else "more than"
    usual = n * (problem.plot_cost + problem.effort.baseline_cost.sum())
    raise DataError(
        f"A budget of {descent.budget:,.10g} is too small for {counted(n, 'plot')}: it must be "
        f"{enough} {least:,.10g}. At the baseline cost it would take {usual:,.10g}."
    )


def _thinned(problem: Problem) -> Problem:
    return replace(problem, population=problem.population.thinned())


def _local_minima(descent: Descent) -> list[Point]:
    """Scan numbers of plots and splits, then descend from the most promising."""
    grid = _grid(descent)
    scan = [[_scanned(descent, n, split) for n in grid] for split in _splits(descent)]
    losses = np.array([[point.variance for point in row] for row in scan])
    dips = [(losses[:, j].argmin(), j) for j in _dips(losses.min(axis=0))[:3]]
    by_split = [(i, losses[i].argmin()) for i in np.argsort(losses.min(axis=1))[:_STARTS]]
    starts = [scan[i][j] for i, j in dict.fromkeys(dips + by_split)]
    return _distinct(descent, [descent.fractional(p.plots.sum(), p.costs) for p in starts])


def _grid(descent: Descent) -> np.ndarray:
    """Numbers of plots over their whole range, closest where effort is near its baseline."""
    problem, limits = descent.problem, descent.plot_range()
    spent = problem.effort.baseline_cost.sum() * np.geomspace(1 / 16, 16, 15)
    near = np.clip(descent.budget / (problem.plot_cost + spent), *limits)
    return np.unique(np.r_[near, np.geomspace(*limits, 7)].round(3))


def _dips(losses: np.ndarray) -> np.ndarray:
    """The places of the local minima, best first."""
    padded = np.r_[np.inf, losses, np.inf]
    places = np.flatnonzero((losses <= padded[:-2]) & (losses <= padded[2:]))
    return places[np.argsort(losses[places])]


def _scanned(descent: Descent, n: float, split: np.ndarray) -> Point:
    problem, costs = descent.problem, descent.spend(n, split)
    capture = problem.capture(costs)
    weights = neyman_weights(problem, capture, n, rounds=1)
    return problem.point(share(n, weights, problem.fewest_plots, problem.n_plots), costs, capture)


def _splits(descent: Descent) -> list[np.ndarray]:
    """Proportions to try: (6.3), the baseline, and most of the money on the best few occasions."""
    effort = descent.problem.effort
    size = len(effort.kappa)
    elasticities = effort._slopes(effort.baseline_cost) * effort.baseline_cost
    even = np.clip(effort.baseline_cost.sum() / 2, effort._least, effort.max_cost)
    ranked = np.argsort(-descent.problem.capture(even).mean_probs())
    subsets: list[tuple] = [(t,) for t in ranked[:5]]
    if size > 2:
        subsets += combinations(ranked[:5], 2)
        subsets += [tuple(ranked[:few]) for few in range(3, min(size, 6))]
    favoured = [np.where(np.isin(range(size), subset), 1, 0.05 / size) for subset in subsets]
    return [elasticities, effort.baseline_cost, *favoured]


def _distinct(descent: Descent, points: list[Point]) -> list[Point]:
    """The best point and its close rivals, each once."""
    kept: list[Point] = []
    for point in sorted(points, key=descent.loss):
        # With few plots, rounding can cost more than the gap between two minima.
        close = _CLOSE + 2 / kept[0].plots.sum() if kept else np.inf
        if kept and descent.loss(point) > close * descent.loss(kept[0]):
            break
        if not any(_alike(point, other) for other in kept):
            kept.append(point)
    return kept


def _alike(a: Point, b: Point) -> bool:
    same_split = np.allclose(a.costs / a.costs.sum(), b.costs / b.costs.sum(), atol=0.02)
    return bool(same_split and abs(a.plots.sum() / b.plots.sum() - 1) < 0.05)


def _settle(descent: Descent, start: Point) -> Point:
    """From a minimum of the thinned problem to the best whole number of plots beside it."""
    fewest, most = descent.plot_range()
    start = descent.fractional(start.plots.sum(), start.costs)
    first = int(np.clip(round(start.plots.sum()), fewest, most))
    tried: dict[int, Point] = {}

    def whole(n: int) -> Point:
        n = min(max(n, fewest), most)
        if n not in tried:
            tried[n] = descent.whole(n, min(tried.values(), key=descent.loss, default=start).costs)
        return tried[n]

    best, stride = whole(first), 1
    while best.v_sampling >= descent.target and best.plots.sum() < most:
        best, stride = whole(int(best.plots.sum()) + stride), 2 * stride
    # Rounding within strata makes the loss ragged, so look a little past the nearest.
    reach = min(len(start.plots), 3)
    while stride:
        steps = [stride] if stride > 1 else range(1, reach + 1)
        around = [whole(int(best.plots.sum()) + sign * step) for step in steps for sign in (1, -1)]
        nearby = min(around, key=descent.loss)
        if descent.loss(nearby) < descent.loss(best) * (1 - descent.problem.population.tolerance):
            best, stride = nearby, 2 * stride
        else:
            stride //= 2
    return best


def _reach(descent: Descent) -> Point:
    """Some design that reaches the target: every plot, with as much effort as that takes."""
    problem, effort = descent.problem, descent.problem.effort
    for doublings in (0, 1, 2, 4, 8, 16, 32, 48):
        costs = np.clip(effort.baseline_cost * 2.0**doublings, effort._least, effort.max_cost)
        point = problem.point(problem.n_plots, costs)
        if point.variance <= descent.target:
            return point
    raise DataError(
        f"No budget reaches target_se={descent.target**0.5:,.6g}: every plot at the greatest "
        f"effort gives {point.variance**0.5:,.6g}. Raise target_se, or max_cost if that is set."
    )


def _check_not_free(descent: Descent) -> None:
    problem, effort = descent.problem, descent.problem.effort
    if problem.plot_cost or effort.min_cost.any():
        return
    if problem.point(problem.n_plots, effort._least).variance <= descent.target:
        raise DataError(
            "This catch-effort model reaches target_se with no money at all, because it catches "
            "units at zero cost. Give the CatchEffort a min_cost, or use form='log'."
        )
