"""Plan a survey from a fitted pilot, whose units stand for the population.

A unit seen in the pilot stands for 1 / (f phi) units. In a stratum the pilot sampled q of the Q
plots, and plot j has the weighted total T_j = sum_i Z_i M_i / (f phi_i). As in Example 2.1 of Alho
(1994), the variance between the true totals of the stratum's plots is estimated by

    S^2     = f^2 (s^2 - V / q),    s^2 = sum_j (T_j - mean T)^2 / (q - 1)
    SE(S^2) = f^2 s^2 sqrt(2 / (q - 1))

V is the sum of the capture variances of the T_j. Under variance="alho" it is the stratum's V3 plus
each plot's V2. Otherwise T_j also has the plot's influence through the coefficients, U_j' g, where
U_j is the plot's score and g = -J^-1 X'psi. Then V = V3 + sum_i w_i^2 g' J_i g, where J_i is unit
i's information and w_i its weight in the fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crr._base.arguments import COUNT, NOT_NEGATIVE, Column, number, numbers, one_each
from crr._base.notes import Note, announce
from crr._capture.diagnostics.review import ReviewedFit
from crr._capture.estimates.totals import estimate
from crr._capture.method.fit import FittedModel
from crr._capture.method.horvitz_thompson import total
from crr._capture.method.variable import Estimand, TotalVariable, read_variable
from crr._capture.method.variance import V3, X_psi
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.groups import Groups
from crr._numerics.matrices import Matrices
from crr._planning import checks, notes
from crr._planning.checks import Labelled
from crr._planning.effort import CatchEffort, effort_for
from crr._planning.heterogeneous import Heterogeneous, heterogeneous
from crr._planning.plan import Plan, best_plan
from crr._planning.problem import Problem
from crr._survey.clusters import Clusters
from crr._survey.design import SurveyDesign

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
    notes.check_usable_pilot(reviewed)
    variable = read_variable(fitted.probabilities, Estimand(z)).rows.pieces[0]
    area = read_area(fitted, variable, n_plots)
    population = _population(fitted, variable, area)
    carried = estimate(reviewed, Estimand(z))._notes
    problem = Problem(
        effort,
        population,
        area.n_plots,
        area.plot_variance,
        plot_cost,
        occasions,
        area.strata,
        (*area.notes, *notes.on_the_pilot_fit(fitted.fit, carried, population)),
        area.plot_variance_se,
    )
    notes.check_pilot_missed_some(problem)
    announce(reviewed.notes)
    return best_plan(problem, budget, target_se)


def _population(fitted: FittedModel, variable: TotalVariable, area: Area) -> Heterogeneous:
    """The population, as a kind of unit for each pattern in each stratum."""
    partition, n_strata = variable.partition, len(area.n_plots)
    count = variable.M * area.expansion * variable.inverse_phi
    z = variable.Z * area.adjustment
    matrices, stratum, z_squared = partition.matrices, area.stratum, z**2
    if partition.patterns.pattern is not None:
        kind, keys = pd.factorize(partition.patterns.pattern.astype(np.int64) * n_strata + stratum)
        count, z, z_squared = (np.bincount(kind, count * v) for v in (1, z, z_squared))
        z, z_squared = z / count, z_squared / count
        matrices, stratum = matrices.take(keys // n_strata), keys % n_strata
    log_odds = matrices.logits(fitted.fit.params)
    # At a boundary the fit stopped on its way to infinity; where it stopped means nothing.
    for direction in fitted.fit.solution.maximum.flat.T:
        is_infinite = (np.abs(matrices.along(direction)) > 1e-5) & (np.abs(log_odds) > 5)
        log_odds[is_infinite] *= np.inf
    covariates = [
        (part.first[t if len(part.first) > 1 else 0].T, np.arange(matrices.n_params)[part.params])
        for part in matrices.parts
        for t in range(len(log_odds[part.occasions]))
    ]
    return heterogeneous(log_odds.T, covariates, count, z, z_squared, stratum, n_strata)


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
    design, row_design = fitted.study.design, variable.partition.row_design
    if design.clusters is None or row_design.cluster is None:
        return _whole_area(fitted, len(variable.Z), n_plots)
    clusters, q = design.clusters, design.clusters.n_sampled
    assert isinstance(design.declared, SurveyDesign)
    strata = None if design.declared.strata is None else clusters.strata
    stratum = clusters.stratum[row_design.cluster.codes]
    by_stratum = Groups(stratum, len(q))
    expansion = _expansion(clusters, by_stratum, row_design.weight)
    if n_plots is None:
        Q, scale = np.round(q * expansion), np.ones(len(q))
    else:
        Q = _read_n_plots(n_plots, strata, len(q))
        scale = np.nan_to_num(Q / (q * expansion))
    notes.check_plot_counts(clusters, Q)
    f = scale * q / Q
    S2, S2_se = _weighted_variance(fitted, variable, clusters, by_stratum) * f**2
    adjustment = row_design.weight / expansion[stratum]
    adjusted = bool(np.abs(adjustment - 1).max() > _ROUNDING)
    on_design = notes.on_the_pilot_design(clusters, (S2 <= 0) & (Q > 1), adjusted=adjusted)
    by_row = (expansion * scale)[stratum]
    return Area(Q, np.maximum(S2, 0), strata, stratum, by_row, adjustment, on_design, S2_se)


def _whole_area(fitted: FittedModel, n_rows: int, n_plots: Labelled | None) -> Area:
    sampled = fitted.study.data_counts.sampled
    if not sampled and n_plots is not None and number("n_plots", n_plots, COUNT) == 1:
        return Area(np.ones(1), np.zeros(1), None, np.zeros(n_rows, dtype=np.intp))
    raise notes.pilot_without_plots(sampled=bool(sampled))


def _expansion(clusters: Clusters, by_stratum: Groups, weight: np.ndarray) -> np.ndarray:
    """1/f in each stratum, or NaN where the design does not say."""
    known = clusters.mean_f > 0
    listed = clusters.by_stratum.max(clusters.weight)
    of_rows = by_stratum.max(weight)
    expansion = np.where(of_rows > 0, of_rows, np.where(listed > 1, listed, np.nan))
    expansion[known] = 1 / clusters.mean_f[known]
    unequal = np.where(
        known,
        clusters.by_stratum.max(np.abs(clusters.f * expansion[clusters.stratum] - 1)),
        by_stratum.max(np.abs(weight / expansion[by_stratum.codes] - 1)),
    )
    if clusters.joint is not None or (unequal > _ROUNDING).any():
        raise notes.unequal_probabilities()
    return expansion


def _read_n_plots(n_plots: Labelled, strata: pd.Index | None, size: int) -> np.ndarray:
    counts = numbers("n_plots", checks.aligned("n_plots", n_plots, strata), COUNT)
    return one_each("n_plots", np.atleast_1d(counts), size, "stratum")


def _weighted_variance(
    fitted: FittedModel, variable: TotalVariable, clusters: Clusters, by_stratum: Groups
) -> np.ndarray:
    """s^2 - V / q and its SE, as 2 x strata."""
    fit, partition, q = fitted.fit, variable.partition, clusters.n_sampled
    by_cluster = partition.row_design.cluster
    assert by_cluster is not None and fit.cluster_scores is not None
    T = total(replace(variable, domains=by_cluster))
    V = V3(replace(variable, domains=by_stratum))
    if fitted.study.design.uses_alho:
        X_psi_j = X_psi(replace(variable, domains=by_cluster), fitted.family, fit.params)
        V += clusters.by_stratum.sum(((X_psi_j @ fit.capture_cov) * X_psi_j).sum(axis=1))
    else:
        g = fit.bread @ -X_psi(variable, fitted.family, fit.params)[0]
        T += fit.cluster_scores @ g
        w = fitted.study.fit_weights(fit.options.use_weights)(partition)
        g_J_g = _information_along(partition.matrices, fit.params, g)
        V += by_stratum.sum(partition.freq * w**2 * partition.patterns.by_row(g_J_g))
    mean_T = clusters.by_stratum.sum(T) / q
    squares = clusters.by_stratum.sum((T - mean_T[clusters.stratum]) ** 2)
    df = np.maximum(q - 1, 1)
    s2 = (squares + clusters.n_unlisted * mean_T**2) / df
    return np.where(q > 1, [s2 - V / q, s2 * np.sqrt(2 / df)], 0.0)


def _information_along(matrices: Matrices, params: np.ndarray, g: np.ndarray) -> np.ndarray:
    """g' J_i g for a unit of each pattern, with the information of huggins.py."""
    contributions, x_g = HugginsContributions(matrices, params), matrices.along(g)
    mu_x_g = contributions.mu * x_g
    v_g = mu_x_g.sum(axis=0)
    return (mu_x_g * contributions.q * x_g).sum(axis=0) - contributions.one_minus_phi * v_g**2
