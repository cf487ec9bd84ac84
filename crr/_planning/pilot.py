"""Plan a survey from a fitted pilot, whose units stand for the population.

A unit seen in the pilot stands for 1 / (f phi) units. As in Example 2.1 of Alho (1994), the
variance between the true totals of a stratum's plots is estimated by

    S^2 = the sample variance of the plots' estimated totals - their mean capture variance
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import COUNT, NOT_NEGATIVE, Column, number, numbers, one_each
from crr._base.errors import CRRError, DataError, listing
from crr._base.notes import Note, announce
from crr._capture.diagnostics.review import ReviewedFit
from crr._capture.estimates.totals import estimate
from crr._capture.method.fit import FittedModel
from crr._capture.method.horvitz_thompson import total
from crr._capture.method.variable import Estimand, TotalVariable, read_variable
from crr._capture.method.variance import V3, X_psi
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.groups import Groups
from crr._planning import checks
from crr._planning.checks import Labelled
from crr._planning.effort import CatchEffort, effort_for
from crr._planning.heterogeneous import Heterogeneous, heterogeneous
from crr._planning.notes import on_the_pilot_design
from crr._planning.plan import Plan, best_plan
from crr._planning.problem import Problem
from crr._survey.clusters import Clusters

_ELSE = "Or give your own plot_variance to crr.plan_survey."
_ROUNDING = 1e-3  # weights this close are equal


def plan_from_pilot(
    reviewed: ReviewedFit,
    effort: CatchEffort,
    budget: float | None = None,
    z: Column | None = None,
    *,
    target_se: float | None = None,
    plot_cost: float = 0,
    n_plots: Labelled | None = None,
) -> Plan:
    fitted = reviewed.fitted
    budget, target_se = checks.goal(budget, target_se)
    plot_cost = number("plot_cost", plot_cost, NOT_NEGATIVE)
    occasions = pd.Index(fitted.study.formulas.occasions)
    effort = effort_for(effort, len(occasions), "The pilot", occasions)
    _check_usable(reviewed)
    variable = read_variable(fitted.probabilities, Estimand(z)).rows.pieces[0]
    area = read_area(fitted, variable, n_plots)
    population = _population(fitted, variable, area)
    notes = (*area.notes, *_notes(reviewed, population, z))
    problem = Problem(
        effort,
        population,
        area.n_plots,
        area.plot_variance,
        plot_cost,
        occasions,
        area.strata,
        notes,
        area.plot_variance_se,
    )
    if problem.point(area.n_plots, effort.baseline_cost).v_capture <= 0:
        raise DataError(
            "The pilot missed nothing that counts towards this total (z is 0, or capture is "
            "certain), so it cannot say what effort buys. Check z, or use crr.plan_survey."
        )
    announce(reviewed.notes)
    return best_plan(problem, budget, target_se)


def _check_usable(reviewed: ReviewedFit) -> None:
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


def _population(fitted: FittedModel, variable: TotalVariable, area: Area) -> Heterogeneous:
    """A kind of unit for each distinct row of the model in each stratum."""
    partition, n_strata = variable.partition, len(area.n_plots)
    count = variable.M * area.expansion * variable.inverse_phi
    z = variable.Z * area.adjustment
    matrices, stratum, z_squared = partition.matrices, area.stratum, z**2
    if partition.patterns.pattern is not None:
        kind, keys = pd.factorize(partition.patterns.pattern.astype(np.int64) * n_strata + stratum)
        count, z, z_squared = (np.bincount(kind, count * each) for each in (1, z, z_squared))
        z, z_squared = z / count, z_squared / count
        matrices, stratum = matrices.take(keys // n_strata), keys % n_strata
    log_odds = matrices.logits(fitted.fit.params)
    # At a boundary the fit stopped on its way to infinity; where it stopped means nothing.
    for direction in fitted.fit.solution.maximum.flat.T:
        running = (np.abs(matrices.along(direction)) > 1e-5) & (np.abs(log_odds) > 5)
        log_odds[running] *= np.inf
    covariates = [
        (part.first[t if len(part.first) > 1 else 0].T, np.arange(matrices.n_params)[part.params])
        for part in matrices.parts
        for t in range(len(log_odds[part.occasions]))
    ]
    return heterogeneous(log_odds.T, covariates, count, z, z_squared, stratum, n_strata)


def _notes(reviewed: ReviewedFit, population: Heterogeneous, z: Any) -> list[str]:
    fit = reviewed.fitted.fit
    carried = estimate(reviewed, Estimand(z))._notes
    notes = [f"Pilot: {note}" for note in carried if note.kind != "design"]
    if population.loadings.shape[1] > len(fit.params) - fit.solution.maximum.flat.shape[1]:
        notes.append(
            "The standard error is for the pilot's model with an intercept for each occasion, "
            "which a change of effort calls for: add occasion to the survey's formula."
        )
    if not population.free.all():
        notes.append(
            "Where the pilot found capture certain or impossible, the plan takes it to stay so "
            "at any effort."
        )
    if fit.options.use_weights and population.n_strata > 1:
        notes.append("The standard error is for a fit with use_weights=False.")
    return notes


@dataclass(frozen=True)
class Area:
    """``n_plots`` and ``plot_variance`` are by stratum, and the other arrays by row.

    A row's survey weight is its ``expansion``, from sampling plots, times its ``adjustment``.
    """

    n_plots: np.ndarray
    plot_variance: np.ndarray
    strata: pd.Index | None
    stratum: np.ndarray
    expansion: np.ndarray | float = 1.0
    adjustment: np.ndarray | float = 1.0
    notes: tuple[Note, ...] = ()
    plot_variance_se: np.ndarray | float = 0.0


def read_area(fitted: FittedModel, variable: TotalVariable, n_plots: Labelled | None) -> Area:
    sample, row_design = fitted.study.design, variable.partition.row_design
    if sample.clusters is None or row_design.cluster is None:
        return _whole_area(fitted, len(variable.Z), n_plots)
    plots, q = sample.clusters, sample.clusters.n_sampled
    strata = None if getattr(sample.declared, "strata", None) is None else plots.strata
    rows = Groups(plots.stratum[row_design.cluster.codes], len(q))
    assert rows.codes is not None
    expansion = _expansion(plots, rows, row_design.weight)
    if n_plots is None:
        if np.isnan(expansion).any():
            raise DataError(
                f"The design does not say how many plots stratum "
                f"{listing(plots.strata[np.isnan(expansion)])} has. Give n_plots."
            )
        total, scale = np.round(q * expansion), np.ones(len(q))
    else:
        total = _given_plots(n_plots, strata, len(q))
        scale = np.nan_to_num(total / (q * expansion))
    _check_counts(plots, total)
    # Back from weighted totals to the totals of single plots.
    variance, se = _weighted_variance(fitted, variable, plots, rows) * (scale * q / total) ** 2
    adjustment = row_design.weight / expansion[rows.codes]
    adjusted = bool(np.abs(adjustment - 1).max() > _ROUNDING)
    notes = on_the_pilot_design(plots, (variance <= 0) & (total > 1), adjusted=adjusted)
    by_row = (expansion * scale)[rows.codes]
    return Area(total, np.maximum(variance, 0), strata, rows.codes, by_row, adjustment, notes, se)


def _whole_area(fitted: FittedModel, n_rows: int, n_plots: Labelled | None) -> Area:
    sampled = fitted.study.data_counts.sampled
    if not sampled and n_plots is not None and number("n_plots", n_plots, COUNT) == 1:
        return Area(np.ones(1), np.zeros(1), None, np.zeros(n_rows, dtype=np.intp))
    whole = "If the whole area is searched, n_plots=1 only splits the effort between occasions."
    raise DataError(
        "The pilot's design names no plots, so it gives no variance between them. Refit with "
        f"design=crr.SurveyDesign(clusters=..., n_population=...). {_ELSE if sampled else whole}"
    )


def _expansion(clusters: Clusters, rows: Groups, weight: np.ndarray) -> np.ndarray:
    """1/f in each stratum, or NaN where the design does not say."""
    known = clusters.mean_f > 0
    listed = clusters.by_stratum.max(clusters.weight)
    of_rows = rows.max(weight)
    expansion = np.where(of_rows > 0, of_rows, np.where(listed > 1, listed, np.nan))
    expansion[known] = 1 / clusters.mean_f[known]
    unequal = np.where(
        known,
        clusters.by_stratum.max(np.abs(clusters.f * expansion[clusters.stratum] - 1)),
        rows.max(np.abs(weight / expansion[rows.codes] - 1)),
    )
    if clusters.joint is not None or (unequal > _ROUNDING).any():
        raise DataError(
            "A plan draws plots with equal probability within strata, and a pilot with unequal "
            "probabilities or joint_probs does not give the variance between such plots. If the "
            f"weights vary only by adjustments, give the design n_population. {_ELSE}"
        )
    return expansion


def _given_plots(n_plots: Labelled, strata: pd.Index | None, size: int) -> np.ndarray:
    counts = numbers("n_plots", checks.aligned("n_plots", n_plots, strata), COUNT)
    return one_each("n_plots", np.atleast_1d(counts), size, "stratum")


def _check_counts(clusters: Clusters, n_plots: np.ndarray) -> None:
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


def _weighted_variance(
    fitted: FittedModel, variable: TotalVariable, plots: Clusters, rows: Groups
) -> np.ndarray:
    """The variance of the plots' weighted totals, less the part due to capture; and its SE."""
    fit, partition, in_plot = (
        fitted.fit,
        variable.partition,
        variable.partition.row_design.cluster,
    )
    assert in_plot is not None and fit.cluster_scores is not None
    by_row, q = partition.patterns.by_row, plots.n_sampled
    totals = total(replace(variable, domains=in_plot))
    capture = V3(replace(variable, domains=rows))
    if fitted.study.design.uses_alho:
        own = X_psi(replace(variable, domains=in_plot), fitted.family, fit.params)
        capture += plots.by_stratum.sum(((own @ fit.capture_cov) * own).sum(axis=1))
    else:
        pull = fit.bread @ -X_psi(variable, fitted.family, fit.params)[0]
        totals += fit.cluster_scores @ pull
        weights = fitted.study.fit_weights(fit.options.use_weights)(partition)
        # Each unit's information in the direction of the pull.
        terms, along = (
            HugginsContributions(partition.matrices, fit.params),
            partition.matrices.along(pull),
        )
        moved = terms.p / terms.phi * along
        information = (moved * terms.q * along).sum(axis=0) - terms.one_minus_phi * moved.sum(
            axis=0
        ) ** 2
        capture += rows.sum(partition.freq * weights**2 * by_row(information))
    mean = plots.by_stratum.sum(totals) / q
    squares = plots.by_stratum.sum((totals - mean[plots.stratum]) ** 2) + plots.n_unlisted * mean**2
    df = np.maximum(q - 1, 1)
    return np.where(q > 1, [squares / df - capture / q, squares / df * np.sqrt(2 / df)], 0.0)
