"""A survey design with the standard error to expect from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import COUNT, POSITIVE, Seed, numbers, one_each
from crr._base.display import axes
from crr._base.errors import DataError, counted
from crr._base.notes import Note, texts
from crr._base.report import Grid, Report, fact_grid
from crr._base.show import number
from crr._planning import notes, search, sensitivity
from crr._planning.allocation import integer_allocation
from crr._planning.checks import Labelled, aligned
from crr._planning.descent import Descent
from crr._planning.problem import Point, Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plan:
    """How many plots to sample and what to spend on each.

    :func:`plan_survey` and a fit's ``allocate_effort`` return it; you do not build it.

    Attributes
    ----------
    n_sampled : int or Series
        The number of plots to sample; by stratum when there are strata.
    costs : ndarray
        What to spend on each sampled plot, on each occasion.
    budget : float
        What the plan costs: the plots sampled times ``plot_cost + costs.sum()``.
    se, variance : float
        The precision to expect of the estimated total.
    v_capture, v_sampling : float
        The variance from missing units in the sampled plots, and from sampling plots.
    total : float
        The total that the plan assumes.
    capture_probs : ndarray
        The population's mean capture probability on each occasion, at `costs`.
    notes : tuple of str
        Limits that the plan has met, and reasons to doubt it. They are printed with it.

    See Also
    --------
    CatchEffort : How capture probabilities respond to cost.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
    >>> plan = crr.plan_survey(effort, capture_probs=[0.5, 0.4], population=20_000,
    ...                        n_plots=500, plot_variance=16, budget=20_000)
    >>> plan.n_sampled, round(plan.se, 1)
    (103, 263.6)
    >>> round(plan.evaluate(n_sampled=200).se, 1)
    295.0
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        *,
        budget: float | None = None,
        target_se: float | None = None,
        remarks: Sequence[Note] = (),
    ) -> None:
        self._problem, self._point, self._target_se = problem, point, target_se
        self._available = budget or point.budget
        q, capture = point.q.astype(np.int64), problem.capture(point.costs)
        # An int or a Series. A union would make typed programs check before every use.
        self.n_sampled: Any = int(q[0])
        if problem.strata is not None:
            self.n_sampled = pd.Series(q, index=problem.strata, name="n_sampled")
        self.costs = point.costs.copy()
        self.budget = point.budget
        self.v_capture, self.v_sampling = point.v_capture, point.v_sampling
        self.variance = point.variance
        self.se = point.variance**0.5
        self.total = problem.population.total
        self.capture_probs = capture.mean_probs()
        self._notes = (*remarks, *notes.on_the_design(problem, point, capture), *problem.notes)
        self.notes = texts(self._notes)

    def evaluate(self, n_sampled: Labelled | None = None, costs: Labelled | None = None) -> Plan:
        """A design of your choice, for the same population.

        Parameters
        ----------
        n_sampled : int or array_like, optional
            The plots to sample: in each stratum, or in all, to be allocated. The default is
            this plan's.
        costs : float or array_like, optional
            The cost per plot on each occasion. The default is the best use of this plan's
            budget.

        Returns
        -------
        Plan

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
        >>> plan = crr.plan_survey(effort, [0.5, 0.4], 20_000, 500, 16, budget=20_000)
        >>> round(plan.se), round(plan.evaluate(n_sampled=200).se)
        (264, 295)
        """
        problem = self._problem
        q = self._point.q if n_sampled is None else self._checked_plots(n_sampled)
        n = int(q.sum())
        if costs is None:
            descent = Descent(problem, self._available)
            notes.check_affordable(descent, n)
            point = search.best_split(problem, self._available, n, self._point.costs)
            return Plan(problem, descent.for_plots(q, point.costs) if q.ndim else point)
        spent = numbers("costs", aligned("costs", costs, problem.occasions), POSITIVE)
        spent = one_each("costs", spent, len(self.costs), "occasion")
        if not q.ndim:
            q = integer_allocation(problem, spent, problem.capture(spent), n)
        return Plan(problem, problem.point(q, spent))

    def sensitivity(
        self,
        kappa: ArrayLike | None = None,
        *,
        scale: ArrayLike | None = None,
        reps: int = 100,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """How the plan moves with kappa, and what following it loses if kappa is wrong.

        With neither `kappa` nor `scale`, a fitted catch-effort model gives `reps` log-normal
        draws around its estimate, and any other is scaled by 0.5, 0.75, 1, 1.5 and 2.

        Parameters
        ----------
        kappa : array_like, optional
            A row per scenario and a column per occasion: a range, or draws from a distribution.
        scale : array_like, optional
            Factors on the plan's kappa, one per scenario.
        reps : int
            The number of draws.
        rng : optional
            Anything that ``numpy.random.default_rng`` takes.

        Returns
        -------
        DataFrame
            A row per scenario. ``n_sampled``, the costs and ``se`` are the best use of this
            plan's budget under that kappa. ``se_followed`` is what this plan would then give,
            and ``loss`` is ``se_followed / se - 1``. A plan for a `target_se` adds
            ``budget_needed``, which is NaN where no least budget exists.

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
        >>> plan = crr.plan_survey(effort, [0.5, 0.4], 20_000, 500, 16, budget=20_000)
        >>> plan.sensitivity(scale=[0.5, 2]).n_sampled.tolist()
        [500, 109]
        """
        kappas = sensitivity.scenarios(self._problem.effort, kappa, scale, reps, rng)
        return sensitivity.table(
            self._problem, self._point, self._available, self._target_se, kappas
        )

    def summary(self) -> Report:
        """The plan in tables and words.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text()``, ``as_html()`` or ``as_latex()``.

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
        >>> plan = crr.plan_survey(effort, [0.5, 0.4], 20_000, 500, 16, budget=20_000)
        >>> "103 of 500 plots" in plan.summary().as_text()
        True
        """
        return plan_summary(self)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the standard error that this budget buys against the number of plots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
        >>> plan = crr.plan_survey(effort, [0.5, 0.4], 20_000, 500, 16, budget=20_000)
        >>> plan.plot().get_ylabel()
        'Standard error'
        """
        return plot_plan(self, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _curve(self) -> list[Point]:
        """The best use of the budget at numbers of plots around the plan's."""
        problem, n = self._problem, self._point.q.sum()
        low, high = np.clip([n / 20, n * 20], *Descent(problem, self._available).plot_range())
        # With a fixed cost the effort runs out abruptly, so step through the effort as well.
        spent = self._point.costs.sum() * np.geomspace(1 / 8, 8, 16)
        near = np.clip(self._available / (problem.plot_cost + spent), low, high)
        grid = np.unique(np.r_[np.geomspace(low, high, 30), near, n].round()).astype(np.int64)
        return [search.best_split(problem, self._available, m, self._point.costs) for m in grid]

    def _checked_plots(self, n_sampled: Labelled) -> np.ndarray:
        problem = self._problem
        q = numbers("n_sampled", aligned("n_sampled", n_sampled, problem.strata), COUNT)
        low, high = problem.fewest_plots, problem.n_plots
        if q.ndim:
            one_each("n_sampled", q, len(high), "stratum")
            if ((q < low) | (q > high)).any():
                raise DataError("n_sampled must lie between 2 and n_plots in every stratum.")
        elif not low.sum() <= q <= high.sum():
            raise DataError(
                f"n_sampled must lie between {low.sum():,.0f} and {high.sum():,.0f}, not {q:,.0f}."
            )
        return q


def best_plan(problem: Problem, budget: float | None, target_se: float | None) -> Plan:
    if budget is not None:
        point = search.least_variance(problem, budget)
    else:
        assert target_se is not None
        point = search.least_budget(problem, target_se)
    remarks = notes.on_the_optimum(problem, point, budget)
    return Plan(problem, point, budget=budget, target_se=target_se, remarks=remarks)


def plan_summary(plan: Plan) -> Report:
    problem, q = plan._problem, plan._point.q
    title = f"Survey plan: sample {q.sum():,.0f} of {problem.n_plots.sum():,.0f} plots"
    grids = [_facts(plan), _occasions(plan)]
    if problem.strata is not None:
        rows = [
            [str(name), f"{n_sampled:,.0f}", f"{n_plots:,.0f}", number(variance**0.5)]
            for name, n_sampled, n_plots, variance in zip(
                problem.strata, q, problem.n_plots, problem.plot_variance, strict=True
            )
        ]
        grids.append(Grid([["stratum", "sample", "of plots", "SD between plots"], *rows], "lrrr"))
    return Report(title, [*grids, *plan.notes])


def _facts(plan: Plan) -> Grid:
    def part(variance: float) -> str:
        return f"{variance / (plan.variance or 1):.1%}"

    return fact_grid(
        [
            ("Budget", number(plan.budget)),
            ("Fixed cost per plot", number(plan._problem.plot_cost)),
            ("Assumed total", number(plan.total)),
            ("Standard error", number(plan.se)),
            ("Variance from capture", part(plan.v_capture)),
            ("Variance from sampling", part(plan.v_sampling)),
        ]
    )


def _occasions(plan: Plan) -> Grid:
    problem, baseline = plan._problem, plan._problem.effort.baseline_cost
    costs = plan.costs * (plan.costs > 1e-6 * baseline.clip(max=plan.costs.max()))
    before = problem.capture(baseline).mean_probs()
    rows = [
        [str(name), number(cost), number(usual), f"{p:.3f}", f"{usual_p:.3f}"]
        for name, cost, usual, p, usual_p in zip(
            problem.occasions, costs, baseline, plan.capture_probs, before, strict=True
        )
    ]
    header = ["occasion", "cost per plot", "baseline cost", "capture prob.", "baseline prob."]
    return Grid([header, *rows], "lrrrr")


def plot_plan(plan: Plan, ax: Axes | None) -> Axes:
    ax = axes(ax)
    curve, chosen = plan._curve(), plan._point.q.sum()
    n = np.array([point.q.sum() for point in curve])
    capture, sampling = np.array([(point.v_capture, point.v_sampling) for point in curve]).T
    ax.plot(n, np.sqrt(capture + sampling), color="black", linewidth=2, label="total")
    ax.plot(n, np.sqrt(capture), "--", color="C0", label="capture")
    ax.plot(n, np.sqrt(sampling), ":", color="C1", linewidth=2, label="sampling")
    label = f"plan: {counted(chosen, 'plot')}"
    ax.plot([chosen], [plan.se], "o", color="C3", label=label, clip_on=False)
    if n[-1] > 20 * n[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.locator_params(axis="x", integer=True)
    # Far from the plan the error grows without bound, and would flatten the part that matters.
    ax.set_ylim(0, min(3 * plan.se, 1.1 * max(plan.se, *np.sqrt(capture + sampling))) or None)
    ax.set_xlabel(f"Plots sampled, for a budget of {number(plan._available)}")
    ax.set_ylabel("Standard error")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4, frameon=False)
    return ax
