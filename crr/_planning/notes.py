"""What a planner should be told about a design, and why there may be none."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from crr._base.errors import CRRError, DataError, counted, listing
from crr._base.notes import Note
from crr._capture.diagnostics.review import ReviewedFit
from crr._capture.method.fit import Fit
from crr._planning.descent import Descent
from crr._planning.heterogeneous import Heterogeneous
from crr._planning.problem import Capture, Point, Problem
from crr._survey.clusters import Clusters

_FAR = 3.0  # a factor on the baseline cost
_FAR_LOG_ODDS = 2.5
_FEW_RECAPTURES = 50
_FEW_DF = 20
_MUCH_LARGER = 1.25  # a factor on the standard error
_ELSE = "Or give your own plot_variance to crr.plan_survey."


def on_the_optimum(problem: Problem, point: Point, budget: float | None) -> list[Note]:
    """Which limits the best design has run into."""
    effort, notes = problem.effort, []
    full = point.q == problem.n_plots
    if problem.n_plots.sum() == 1:
        notes.append(Note("The whole area is one plot, so costs are for all of it."))
    elif full.all():
        reason = "here more plots always beat more effort on each"
        if effort.form == "log" and effort.kappa.sum() <= 1:
            reason = (
                f"kappa adds up to {effort.kappa.sum():.3g}, which is at most 1, so more plots "
                "beat more effort on each"
            )
        elif effort.form == "log":
            reason = "there are too few plots for more effort on fewer of them to pay"
        notes.append(Note(f"Sample every plot: {reason}."))
    elif full.any() and problem.strata is not None:
        notes.append(Note(f"Sample all the plots of stratum {listing(problem.strata[full])}."))
    if not full.all() and (point.q == problem.fewest_plots).all():
        notes.append(
            Note(
                "The plan samples the fewest plots that can give a variance. The survey's own "
                "standard error will be very rough.",
                "variance",
            )
        )
    if budget is not None and point.budget < budget * (1 - 1e-6):
        notes.append(Note(f"max_cost leaves {budget - point.budget:,.6g} of the budget unspent."))
    return notes


def on_the_design(problem: Problem, point: Point, capture: Capture) -> list[Note]:
    """Where the standard error of any design should be doubted."""
    effort, notes = problem.effort, []
    ratios = point.costs / effort.baseline_cost
    shifts = effort._shifts(point.costs)
    far = (np.abs(np.log(ratios)) > np.log(_FAR)) | (np.abs(shifts) > _FAR_LOG_ODDS)
    if far.any():
        factors = [float(f"{ratio:.2g}") if ratio > 1e-4 else 0 for ratio in ratios[far]]
        notes.append(
            Note(
                f"The plan extrapolates far from the baseline cost on occasion "
                f"{listing(problem.occasions[far])} ({listing(factors)} times the baseline), where "
                "the catch-effort model may not hold. min_cost and max_cost in CatchEffort keep "
                "plans within the costs you trust.",
                "extrapolation",
            )
        )
    unfunded = (ratios < 1e-4) & (capture.mean_probs() > 1e-3)
    if unfunded.any():
        notes.append(
            Note(
                "The plan spends next to nothing on occasion "
                f"{listing(problem.occasions[unfunded])}, yet counts on captures there. Do not "
                "follow it: set min_cost.",
                "extrapolation",
            )
        )
    expansion = (problem.n_plots - point.q) * problem.n_plots / point.q
    highest = point.variance + 2 * np.linalg.norm(problem.plot_variance_se * expansion)
    if highest > _MUCH_LARGER**2 * point.variance:
        notes.append(
            Note(
                "The pilot measures the variance between plots only roughly. If that is two of its "
                f"standard errors higher, this design's standard error is {highest**0.5:,.4g}.",
                "variance",
            )
        )
    recaptures = capture.recaptures(point.q / problem.n_plots)
    if recaptures < _FEW_RECAPTURES:
        notes.append(
            Note(
                f"Capture probabilities would rest on only about {recaptures:.2g} units caught "
                "more than once. The standard error is a large-sample one, and likely too small.",
                "variance",
            )
        )
    return notes


def on_the_pilot_design(
    clusters: Clusters, alike: np.ndarray, *, adjusted: bool
) -> tuple[Note, ...]:
    """``alike`` marks the strata whose estimated variance between plots is not positive."""
    notes = []
    if alike.any():
        where = "" if len(alike) == 1 else f" in stratum {listing(clusters.strata[alike])}"
        notes.append(
            Note(
                f"The pilot's plots{where} differ no more than capture alone explains, so the plan "
                "takes their true totals to be equal. If they are not, it samples too few.",
                "variance",
            )
        )
    if 0 < (df := (clusters.n_sampled - 1).sum()) < _FEW_DF:
        notes.append(
            Note(
                f"The variance between plots has only {df:.0f} degrees of freedom: the plan is "
                "rough.",
                "variance",
            )
        )
    if adjusted:
        notes.append(
            Note(
                "The plan assumes the same adjustments to the weights as the pilot had.", "weights"
            )
        )
    return tuple(notes)


def on_the_pilot_fit(fit: Fit, carried: Iterable[Note], population: Heterogeneous) -> list[Note]:
    """The notes ``carried`` by the pilot's estimate, and where the plan departs from its fit."""
    notes = [Note(f"Pilot: {note}", note.kind) for note in carried if note.kind != "design"]
    if population.loadings.shape[1] > len(fit.params) - fit.solution.maximum.flat.shape[1]:
        text = (
            "The standard error is for the pilot's model with an intercept for each occasion, "
            "which a change of effort calls for: add occasion to the survey's formula."
        )
        notes.append(Note(text, "variance"))
    if not population.free.all():
        text = (
            "Where the pilot found capture certain or impossible, the plan takes it to stay so "
            "at any effort."
        )
        notes.append(Note(text, "boundary"))
    if fit.options.use_weights and population.n_strata > 1:
        notes.append(Note("The standard error is for a fit with use_weights=False.", "variance"))
    return notes


def check_usable_pilot(reviewed: ReviewedFit) -> None:
    fitted = reviewed.fitted
    fitted.study.in_memory("allocate_effort")
    fitted.study.formulas.fieldwork.refuse("allocate_effort", "Use crr.plan_survey.")
    if fitted.study.formulas.has_behaviour:
        raise DataError(
            "allocate_effort cannot plan from a behaviour model (caught_before): the catch-effort "
            "model does not say how effort changes the response to capture. If that response is "
            "negligible, refit without it."
        )
    if fitted.probabilities.pieces[0].unbounded is not None:
        raise reviewed.why_unbounded().error()
    if not fitted.fit.converged:
        raise CRRError("The pilot's fit did not converge. Raise maxiter, or simplify the model.")


def check_plot_counts(clusters: Clusters, n_plots: np.ndarray) -> None:
    if (unknown := np.isnan(n_plots)).any():
        raise DataError(
            f"The design does not say how many plots stratum "
            f"{listing(clusters.strata[unknown])} has. Give n_plots."
        )
    if (short := n_plots < clusters.n_sampled).any():
        raise DataError(
            f"The pilot sampled {clusters.n_sampled[short][0]:,.0f} plots in stratum "
            f"{listing(clusters.strata[short][:1])}, which is said to have "
            f"{n_plots[short][0]:,.0f}. Give n_plots, the number of plots there are."
        )
    if (lonely := (clusters.n_sampled < 2) & (n_plots > 1)).any():
        raise DataError(
            f"The pilot has one plot in stratum {listing(clusters.strata[lonely])}, which gives no "
            f"variance between plots. Merge strata. {_ELSE}"
        )


def check_pilot_missed_some(problem: Problem) -> None:
    if problem.point(problem.n_plots, problem.effort.baseline_cost).v_capture <= 0:
        raise DataError(
            "The pilot missed nothing that counts towards this total (z is 0, or capture is "
            "certain), so it cannot say what effort buys. Check z, or use crr.plan_survey."
        )


def pilot_without_plots(*, sampled: bool) -> DataError:
    one_plot = "If the whole area is searched, n_plots=1 only splits the effort between occasions."
    return DataError(
        "The pilot's design names no plots, so it gives no variance between them. Refit with "
        f"design=crr.SurveyDesign(clusters=..., n_population=...). {_ELSE if sampled else one_plot}"
    )


def unequal_probabilities() -> DataError:
    return DataError(
        "A plan draws plots with equal probability within strata, and a pilot with unequal "
        "probabilities or joint_probs does not give the variance between such plots. If the "
        f"weights vary only by adjustments, give the design n_population. {_ELSE}"
    )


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


def check_not_free(descent: Descent) -> None:
    problem, effort = descent.problem, descent.problem.effort
    if problem.plot_cost or effort.min_cost.any():
        return
    if problem.point(problem.n_plots, effort._least).variance <= descent.target:
        raise DataError(
            "This catch-effort model reaches target_se with no money at all, because it catches "
            "units at zero cost. Give the CatchEffort a min_cost, or use form='log'."
        )


def unreachable_target(target: float, least_variance: float) -> DataError:
    return DataError(
        f"No budget reaches target_se={target**0.5:,.6g}: every plot at the greatest "
        f"effort gives {least_variance**0.5:,.6g}. Raise target_se, or max_cost if that is set."
    )
