"""What a planner should be told about a design."""

from __future__ import annotations

import numpy as np

from crr._base.errors import listing
from crr._planning.problem import Capture, Point, Problem

_FAR = 3.0  # a factor on the baseline cost
_FAR_LOG_ODDS = 2.5
_FEW_RECAPTURES = 50
_MUCH_LARGER = 1.25  # a factor on the standard error


def on_the_optimum(problem: Problem, point: Point, budget: float | None) -> list[str]:
    """Which limits the best design has run into."""
    effort, notes = problem.effort, []
    full = point.plots == problem.n_plots
    if problem.n_plots.sum() == 1:
        notes.append("The whole area is one plot, so costs are for all of it.")
    elif full.all():
        reason = "here more plots always beat more effort on each"
        if effort.form == "log" and effort.kappa.sum() <= 1:
            reason = (
                f"kappa adds up to {effort.kappa.sum():.3g}, which is at most 1, so more plots "
                "beat more effort on each"
            )
        elif effort.form == "log":
            reason = "there are too few plots for more effort on fewer of them to pay"
        notes.append(f"Sample every plot: {reason}.")
    elif full.any() and problem.strata is not None:
        notes.append(f"Sample all the plots of stratum {listing(problem.strata[full])}.")
    if not full.all() and (point.plots == problem.fewest_plots).all():
        notes.append(
            "The plan samples the fewest plots that can give a variance. The survey's own "
            "standard error will be very rough."
        )
    if budget is not None and point.budget < budget * (1 - 1e-6):
        notes.append(f"max_cost leaves {budget - point.budget:,.6g} of the budget unspent.")
    return notes


def on_the_design(problem: Problem, point: Point, capture: Capture) -> list[str]:
    """Where the standard error of any design should be doubted."""
    effort, notes = problem.effort, []
    ratios = point.costs / effort.baseline_cost
    shifts = effort._shifts(point.costs)
    far = (np.abs(np.log(ratios)) > np.log(_FAR)) | (np.abs(shifts) > _FAR_LOG_ODDS)
    if far.any():
        factors = [float(f"{ratio:.2g}") if ratio > 1e-4 else 0 for ratio in ratios[far]]
        notes.append(
            f"The plan extrapolates far from the baseline cost on occasion "
            f"{listing(problem.occasions[far])} ({listing(factors)} times the baseline), where "
            "the catch-effort model may not hold. min_cost and max_cost in CatchEffort keep "
            "plans within the costs you trust."
        )
    free = (ratios < 1e-4) & (capture.mean_probs() > 1e-3)
    if free.any():
        notes.append(
            f"The plan spends next to nothing on occasion {listing(problem.occasions[free])}, yet "
            "counts on captures there. Do not follow it: set min_cost."
        )
    expansion = (problem.n_plots - point.plots) * problem.n_plots / point.plots
    highest = point.variance + 2 * np.linalg.norm(problem.plot_variance_se * expansion)
    if highest > _MUCH_LARGER**2 * point.variance:
        notes.append(
            "The pilot measures the variance between plots only roughly. If that is two of its "
            f"standard errors higher, this design's standard error is {highest**0.5:,.4g}."
        )
    recaptures = capture.recaptures(point.plots / problem.n_plots)
    if recaptures < _FEW_RECAPTURES:
        notes.append(
            f"Capture probabilities would rest on only about {recaptures:.2g} units caught more "
            "than once. The standard error is a large-sample one, and likely too small."
        )
    return notes
