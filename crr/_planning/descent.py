"""Improve one design until no nearby design is better."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import optimize

from crr._planning.allocation import neyman_weights, share, whole_plots
from crr._planning.problem import Capture, Point, Problem

TINY = 1e-300


@dataclass(frozen=True)
class Descent:
    """Lowers the variance within a budget, or the budget within a target variance."""

    problem: Problem
    budget: float | None = None
    target: float = np.inf

    def loss(self, point: Point) -> float:
        if self.budget is not None:
            return point.variance
        return point.budget if point.variance <= self.target else np.inf

    def plot_range(self) -> tuple[int, int]:
        problem = self.problem
        most = problem.n_plots.sum()
        if self.budget is not None:
            cheapest = problem.plot_cost + problem.effort._least.sum()
            most = min(most, self.budget / cheapest * (1 + 1e-14))
        return int(problem.fewest_plots.sum()), int(most)

    def spend(self, n: float, split: np.ndarray) -> np.ndarray:
        """Costs in the given proportions that use up the budget on n plots."""
        assert self.budget is not None
        effort = self.problem.effort
        return share(
            self.budget / n - self.problem.plot_cost, split, effort._least, effort.max_cost
        )

    def fractional(self, n: float, costs: np.ndarray) -> Point:
        """The best design near this one, if parts of plots could be sampled."""
        problem = self.problem
        for _ in range(1 if len(problem.n_plots) == 1 else 5):
            weights = neyman_weights(problem, problem.capture(costs), n)
            plots = share(n, weights, problem.fewest_plots, problem.n_plots)
            point = self._descend(self._on_constraint(plots, costs), weights, self.plot_range())
            previous, n, costs = n, point.plots.sum(), point.costs
            if abs(n - previous) < 0.2 + 1e-5 * n:
                break
        return point

    def whole(self, n: int, costs: np.ndarray) -> Point:
        """The best design near these costs that samples exactly n plots."""
        problem, point = self.problem, None
        costs = costs if self.budget is None else self.spend(n, costs)
        for _ in range(1 if len(problem.n_plots) == 1 else 5):
            plots = whole_plots(problem, costs, problem.capture(costs), n)
            if point is not None and np.array_equal(plots, point.plots):
                break
            point = self.fixed(plots, costs)
            costs = point.costs
        assert point is not None
        return point

    def fixed(self, plots: np.ndarray, costs: np.ndarray) -> Point:
        """The best costs near these, for the given plots in each stratum."""
        start = self._on_constraint(plots, costs)
        if start.v_sampling >= self.target:
            return start
        return self._descend(start, plots, (plots.sum(), plots.sum()))

    @property
    def _slack(self) -> float:
        """Aim this far inside a target, so that rounding cannot miss it."""
        return 10 * self.problem.population.tolerance

    def _descend(self, start: Point, weights: np.ndarray, limits: tuple[float, float]) -> Point:
        for _ in range(3):
            found, converged = slsqp(
                self.problem, start, weights, limits, self.budget, self.target * (1 - self._slack)
            )
            # Whatever SLSQP says of its success, keep its answer only if it is better.
            found = self._on_constraint(found.plots, found.costs, found)
            gained = self.loss(found) < self.loss(start) * (1 - 1e-7)
            start = min(start, found, key=self.loss)
            if converged or not gained:
                break
        return start

    def _on_constraint(
        self, plots: np.ndarray, costs: np.ndarray, known: Point | None = None
    ) -> Point:
        """Scale the costs until they use up the budget, or just reach the target."""
        problem, effort = self.problem, self.problem.effort
        if self.budget is not None:
            if known is not None and 0 <= 1 - known.budget / self.budget < 1e-14:
                return known
            return problem.point(plots, self.spend(plots.sum(), costs))

        @cache
        def scaled(log_scale: float) -> Point:
            if known is not None and log_scale == 0:
                return known
            spent = np.clip(costs * np.exp(log_scale), effort._least, effort.max_cost)
            return problem.point(plots, spent)

        def excess(log_scale: float) -> float:
            gap = np.log(scaled(log_scale).variance / self.target + TINY) + self._slack
            return 0.0 if abs(gap) < self._slack / 2 else gap

        if excess(0.0) == 0 or scaled(0.0).v_sampling >= self.target:
            return scaled(0.0)
        near, far = 0.0, float(np.clip(2 * excess(0.0), -1, 1))
        while excess(near) * excess(far) > 0:
            if abs(far) > 60:
                return scaled(far if far < 0 else 0.0)
            near, far = far, 4 * far
        root = optimize.brentq(excess, near, far, xtol=1e-13)
        return min(scaled(root), scaled(max(near, far)), key=self.loss)


def slsqp(
    problem: Problem,
    start: Point,
    weights: np.ndarray,
    limits: tuple[float, float],
    budget: float | None,
    target: float,
) -> tuple[Point, bool]:
    """Lower the variance within the budget or, without one, the budget within the target.

    The variables are log n and the square roots of the costs, in which occasions with small and
    large costs are about equally curved. The weights share n between the strata.
    Variance and budget are taken in logarithms, where both are nearly linear.
    """
    effort, low, high = problem.effort, problem.fewest_plots, problem.n_plots
    n, least = start.plots.sum(), effort._least
    unit = start.costs.sum() + 0.1 * min(problem.plot_cost, effort.baseline_cost.sum())

    @lru_cache(maxsize=1)
    def design(*x: float) -> tuple[Point, Capture]:
        costs = np.clip(np.square(x[1:]) * unit, least, effort.max_cost)
        plots = start.plots
        if limits[0] < limits[1]:
            plots = share(np.clip(n * np.exp(x[0]), *limits), weights, low, high)
        capture = problem.capture(costs)
        return problem.point(plots, costs, capture), capture

    def log_variance(x: np.ndarray) -> float:
        return np.log(design(*x)[0].variance + TINY)

    @lru_cache(maxsize=1)
    def log_variance_slopes(*x: float) -> np.ndarray:
        point, capture = design(*x)
        plots, variance = point.plots, point.variance + TINY
        by_shift = capture.shift_slopes(plots / high) / variance
        by_n = 0.0
        if limits[0] < limits[1]:
            by_plots = problem.plot_slopes(plots, capture) / variance
            # With nearly every plot sampled the slope can be so steep that it stalls SLSQP.
            by_n = max(by_plots @ _growth(plots, weights, low, high) * plots.sum(), -1e3)
        return np.r_[by_n, by_shift * effort._slopes(point.costs) * 2 * unit * x[1:]]

    def per_plot(x: np.ndarray) -> float:
        return problem.plot_cost + max(x[1:] @ x[1:] * unit, least.sum())

    first = np.r_[0, np.sqrt(start.costs / unit)]
    # SLSQP loses accuracy when slopes are far above 1.
    steep = max(1.0, -log_variance_slopes(*first)[1:] @ first[1:])
    variance = (lambda x: log_variance(x) / steep, lambda x: log_variance_slopes(*x) / steep)
    spending = (
        lambda x: x[0] + np.log(n * per_plot(x)),
        lambda x: np.r_[1, 2 * unit * x[1:] / per_plot(x)],
    )
    loss, held = (spending, variance) if budget is None else (variance, spending)
    limit = np.log(target) / steep if budget is None else np.log(budget)
    with warnings.catch_warnings():
        # SLSQP reports it when rounding takes a step just past a bound, and has no switch for
        # that. Given as constraints, the bounds would let trial steps overflow.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = optimize.minimize(
            loss[0],
            first,
            jac=loss[1],
            method="SLSQP",
            bounds=optimize.Bounds(
                np.r_[np.log(limits[0] / n), np.sqrt(least / unit)],
                np.r_[np.log(limits[1] / n), np.sqrt(effort.max_cost / unit)],
            ),
            constraints={
                "type": "ineq",
                "fun": lambda x: limit - held[0](x),
                "jac": lambda x: -held[1](x),
            },
            options={"ftol": problem.population.tolerance, "maxiter": 100},
        )
    if not np.isfinite(result.x).all():
        return start, False
    return design(*result.x)[0], bool(result.success)


def _growth(
    plots: np.ndarray, weights: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """How one more plot is shared between the strata."""
    free = (plots > low) & (plots < high)
    if not free.any():
        level = np.where(plots < high, low / weights, np.inf)
        if np.isinf(level).all():  # all plots are sampled: look to the last one added
            level = np.where(low < high, -high / weights, np.inf)
        free = level == level.min()
    return weights * free / (weights @ free)
