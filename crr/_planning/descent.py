"""A local optimum of a design, by sequential quadratic programming (SLSQP).

    with a budget:  minimise the variance  subject to  n (plot_cost + sum(costs)) <= budget
    with a target:  minimise n (plot_cost + sum(costs))  subject to  variance <= target

The n = sum(q) plots go to the strata by Neyman allocation, and each cost stays within its limits.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from crr._planning.allocation import allocate, integer_allocation, neyman_weights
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
        return allocate(
            self.budget / n - self.problem.plot_cost, split, effort._least, effort.max_cost
        )

    def continuous(self, n: float, costs: np.ndarray) -> Point:
        """The best design near this one, with q not restricted to whole numbers."""
        problem = self.problem
        for _ in range(1 if len(problem.n_plots) == 1 else 5):
            weights = neyman_weights(problem, problem.capture(costs), n)
            q = allocate(n, weights, problem.fewest_plots, problem.n_plots)
            point = self._descend(self._on_constraint(q, costs), weights, self.plot_range())
            previous, n, costs = n, point.q.sum(), point.costs
            if abs(n - previous) < 0.2 + 1e-5 * n:
                break
        return point

    def integer(self, n: int, costs: np.ndarray) -> Point:
        """The best design near these costs that samples exactly n plots."""
        problem, point = self.problem, None
        costs = costs if self.budget is None else self.spend(n, costs)
        for _ in range(1 if len(problem.n_plots) == 1 else 5):
            q = integer_allocation(problem, costs, problem.capture(costs), n)
            if point is not None and np.array_equal(q, point.q):
                break
            point = self.for_plots(q, costs)
            costs = point.costs
        assert point is not None
        return point

    def for_plots(self, q: np.ndarray, costs: np.ndarray) -> Point:
        """The best costs near these, for the given plots in each stratum."""
        start = self._on_constraint(q, costs)
        if start.v_sampling >= self.target:
            return start
        return self._descend(start, q, (q.sum(), q.sum()))

    @property
    def _slack(self) -> float:
        """Aim this far inside a target, so that rounding cannot miss it."""
        return 10 * self.problem.population.tolerance

    def _descend(self, start: Point, weights: np.ndarray, limits: tuple[float, float]) -> Point:
        for _ in range(3):
            candidate, converged = slsqp(
                self.problem, start, weights, limits, self.budget, self.target * (1 - self._slack)
            )
            # Whatever SLSQP says of its success, keep its answer only if it is better.
            candidate = self._on_constraint(candidate.q, candidate.costs, candidate)
            improved = self.loss(candidate) < self.loss(start) * (1 - 1e-7)
            start = min(start, candidate, key=self.loss)
            if converged or not improved:
                break
        return start

    def _on_constraint(
        self, q: np.ndarray, costs: np.ndarray, evaluated: Point | None = None
    ) -> Point:
        """Scale the costs until they use up the budget, or just reach the target."""
        problem, effort = self.problem, self.problem.effort
        if self.budget is not None:
            if evaluated is not None and 0 <= 1 - evaluated.budget / self.budget < 1e-14:
                return evaluated
            return problem.point(q, self.spend(q.sum(), costs))

        @cache
        def scaled(log_scale: float) -> Point:
            if evaluated is not None and log_scale == 0:
                return evaluated
            spent = np.clip(costs * np.exp(log_scale), effort._least, effort.max_cost)
            return problem.point(q, spent)

        def excess(log_scale: float) -> float:
            log_ratio = np.log(scaled(log_scale).variance / self.target + TINY) + self._slack
            return 0.0 if abs(log_ratio) < self._slack / 2 else log_ratio

        if excess(0.0) == 0 or scaled(0.0).v_sampling >= self.target:
            return scaled(0.0)
        near, far = 0.0, float(np.clip(2 * excess(0.0), -1, 1))
        while excess(near) * excess(far) > 0:
            if abs(far) > 60:
                return scaled(far if far < 0 else 0.0)
            near, far = far, 4 * far
        root = optimize.brentq(excess, near, far, xtol=1e-13)
        return min(scaled(root), scaled(max(near, far)), key=self.loss)


class _Function(NamedTuple):
    value: Callable[[np.ndarray], float]
    gradient: Callable[[np.ndarray], np.ndarray]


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
    large costs are about equally curved. The weights allocate n to the strata.
    Variance and budget are taken in logarithms, where both are nearly linear.
    """
    effort, low, high = problem.effort, problem.fewest_plots, problem.n_plots
    n, least = start.q.sum(), effort._least
    cost_scale = start.costs.sum() + 0.1 * min(problem.plot_cost, effort.baseline_cost.sum())

    @lru_cache(maxsize=1)
    def design(*x: float) -> tuple[Point, Capture]:
        costs = np.clip(np.square(x[1:]) * cost_scale, least, effort.max_cost)
        q = start.q
        if limits[0] < limits[1]:
            q = allocate(np.clip(n * np.exp(x[0]), *limits), weights, low, high)
        capture = problem.capture(costs)
        return problem.point(q, costs, capture), capture

    def log_variance(x: np.ndarray) -> float:
        return np.log(design(*x)[0].variance + TINY)

    @lru_cache(maxsize=1)
    def log_variance_gradient(*x: float) -> np.ndarray:
        point, capture = design(*x)
        q, variance = point.q, point.variance + TINY
        by_shift = capture.gradient_shifts(q / high) / variance
        by_n = 0.0
        if limits[0] < limits[1]:
            by_q = problem.gradient_q(q, capture) / variance
            # With nearly every plot sampled the slope can be so steep that it stalls SLSQP.
            by_n = max(by_q @ _marginal_allocation(q, weights, low, high) * q.sum(), -1e3)
        return np.r_[by_n, by_shift * effort._slopes(point.costs) * 2 * cost_scale * x[1:]]

    def per_plot(x: np.ndarray) -> float:
        return problem.plot_cost + max(x[1:] @ x[1:] * cost_scale, least.sum())

    x0 = np.r_[0, np.sqrt(start.costs / cost_scale)]
    # SLSQP loses accuracy when slopes are far above 1.
    steepness = max(1.0, -log_variance_gradient(*x0)[1:] @ x0[1:])
    variance = _Function(
        lambda x: log_variance(x) / steepness, lambda x: log_variance_gradient(*x) / steepness
    )
    spending = _Function(
        lambda x: x[0] + np.log(n * per_plot(x)),
        lambda x: np.r_[1, 2 * cost_scale * x[1:] / per_plot(x)],
    )
    loss, constraint = (spending, variance) if budget is None else (variance, spending)
    limit = np.log(target) / steepness if budget is None else np.log(budget)
    margin = _Function(lambda x: limit - constraint.value(x), lambda x: -constraint.gradient(x))
    lower: NDArray[np.float64] = np.r_[np.log(limits[0] / n), np.sqrt(least / cost_scale)]
    upper: NDArray[np.float64] = np.r_[np.log(limits[1] / n), np.sqrt(effort.max_cost / cost_scale)]
    with warnings.catch_warnings():
        # SLSQP reports it when rounding takes a step just past a bound, and has no switch for
        # that. Given as constraints, the bounds would let trial steps overflow.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = optimize.minimize(
            loss.value,
            x0,
            jac=loss.gradient,
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints={"type": "ineq", "fun": margin.value, "jac": margin.gradient},
            options={"ftol": problem.population.tolerance, "maxiter": 100},
        )
    if not np.isfinite(result.x).all():
        return start, False
    return design(*result.x)[0], bool(result.success)


def _marginal_allocation(
    q: np.ndarray, weights: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The derivative of q with respect to n: how one more plot is allocated."""
    free = (q > low) & (q < high)
    if not free.any():
        level = np.where(q < high, low / weights, np.inf)
        if np.isinf(level).all():  # all plots are sampled: look to the last one added
            level = np.where(low < high, -high / weights, np.inf)
        free = level == level.min()
    return weights * free / (weights @ free)
