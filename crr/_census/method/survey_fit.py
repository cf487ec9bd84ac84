"""Fit the models for matching and correct enumeration, and find their joint covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from crr._base.errors import NotIdentifiedError, counted
from crr._base.notes import Note
from crr._census.data.ranges import name_rows
from crr._census.data.samples import StatusRows, Survey
from crr._census.diagnostics.sparse_cells import sparse_cell_notes
from crr._census.diagnostics.survey import NO_CLUSTERS, status_notes
from crr._census.method.design_effect import design_effect, residual_sums
from crr._census.method.influence import Influences, Solved
from crr._census.method.logistic import (
    Logit,
    StatusTrials,
    fit_trials,
    refit_trials,
    undetermined,
)
from crr._census.method.state import FACTOR_MODELS, UNRESOLVED
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import Replicated
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class SurveyFit:
    """``cov`` and ``replicated`` are for the coefficients of match, then those of correct.

    ``size`` is the P-sample's total weight. ``reach`` is the people it would have found in all the
    clusters, whatever the scale of its weights; None without a finite-population correction.
    ``unresolved_cost`` is the share by which blank statuses raise the variance of correct's.
    """

    models: dict[str, Logit]
    cov: np.ndarray
    replicated: np.ndarray
    clustering: float
    size: float
    reach: float | None
    unresolved_cost: float
    notes: list[Note]


def fit_survey(survey: Survey, maxiter: int) -> SurveyFit:
    sample, solved = survey.sample, _solve(survey, maxiter)
    influences = Influences(survey, solved)
    full = np.concatenate([each.maximum.params for each in solved.values()])
    notes, replicated = sample.describe(), _refit_replicates(survey, solved, maxiter)
    if sample.has_variance:
        between, failures = sample.covariance(
            influences.by_cluster, lambda: Replicated(replicated, full)
        )
        cov, notes = between.dense(), notes + failures
    else:
        cov = linalg.block_diag(*map(influences.squares, solved))
        notes.append(NO_CLUSTERS)

    # The coefficients describe a process, so the correction must not erase its variance.
    restored = {
        name: influences.squares(name, erased=True) * sample.has_variance for name in solved
    }
    models, start = {}, 0
    for name, each in solved.items():
        at = slice(start, start := start + len(each.maximum.params))
        models[name] = _logit(each, cov[at, at] + restored[name])
    main = [each for name, each in solved.items() if name in FACTOR_MODELS]
    used = slice(0, sum(len(each.maximum.params) for each in main))
    notes += status_notes(survey) + sparse_cell_notes(survey, solved)
    weights = solved["match"].weights
    erased = weights**2 @ survey.match.row_design.fpc * sample.has_variance
    costs = {
        name: _cost_of_filling(solved[name], restored[name], filled)
        for name, filled in _filled_rows(survey).items()
    }
    erased *= costs.get("match", 1.0)
    residuals = [
        (each.rows.row_design, (each.status - each.p) * (each.weights > 0)) for each in main
    ]
    return SurveyFit(
        models,
        cov[used, used],
        replicated[:, used],
        design_effect(*(residual_sums(sample, *each) for each in residuals)),
        float(weights.sum()),
        float(weights.sum() ** 2 / erased) if erased else None,
        max(costs.get("correct", 1.0) - 1, 0.0) if erased else 0.0,
        notes,
    )


def _solve(
    survey: Survey,
    maxiter: int,
    replicate: int | None = None,
    full: dict[str, Solved] | None = None,
) -> dict[str, Solved]:
    """Every model, in the order match, correct, and then those that fill in their statuses."""

    def weights_of(rows: StatusRows) -> np.ndarray:
        factors = 1.0 if replicate is None else survey.sample.factors(rows.row_design, replicate)
        return rows.row_design.weight * factors

    def fit(name: str, rows: StatusRows, weights: np.ndarray, status: np.ndarray) -> Solved:
        trials = StatusTrials(
            rows.x, rows.patterns.by_pattern(weights), rows.patterns.by_pattern(weights * status)
        )
        size = weights.sum() or 1.0
        if full is None:
            maximum = fit_trials(Partitions([trials]), np.zeros(rows.x.width), size, maxiter)
        else:
            maximum = refit_trials(trials, full[name].maximum, size, maxiter)
        return Solved(rows, weights, status, maximum)

    extra: dict[str, Solved] = {}

    def statuses(name: str, rows: StatusRows) -> np.ndarray:
        if (cases := survey.unresolved.get(name)) is None:
            return rows.status
        own, key = cases.rows, UNRESOLVED[name]
        extra[key] = model = fit(key, own, weights_of(own) * cases.resolved, own.status)
        _check_unresolved(model, cases.blank & (weights_of(own) > 0))
        status = rows.status.copy()
        status[cases.at[cases.blank]] = model.p[cases.blank]
        return status

    weights, status = weights_of(survey.match), statuses("match", survey.match)
    if (movers := survey.movers) is not None:
        # Procedure C: the inmovers count the movers, and match as the outmovers do.
        own = status if "match" in survey.unresolved else movers.rows.status
        outmovers = fit("mover_match", movers.rows, weights * movers.moved_out, own)
        _check_movers(outmovers, movers.moved_in & (weights > 0))
        weights = weights * ~movers.moved_out
        status = np.where(movers.moved_in, outmovers.p, status)
        extra["mover_match"] = outmovers
    solved = {"match": fit("match", survey.match, weights, status)}
    _check_matches(solved["match"])
    if (correct := survey.correct) is not None:
        status = statuses("correct", correct)
        solved["correct"] = fit("correct", correct, weights_of(correct), status)
        if _open_rows(solved["correct"], divisor=False).any():
            raise NotIdentifiedError("A group of e_sample has no weight left.")
    return solved | extra


def _open_rows(solved: Solved, divisor: bool) -> np.ndarray:
    return solved.rows.patterns.by_row(undetermined(solved.rows.x, solved.maximum, divisor))


def _check_matches(solved: Solved) -> None:
    if (bad := _open_rows(solved, divisor=True)).any():
        place = name_rows(solved.rows.table, solved.rows.formulas.columns, bad)
        raise NotIdentifiedError(
            f"p_sample has no matches{place} ({counted(bad.sum(), 'row')}), so the data put no "
            "finite bound on that population. Merge the group with another, or drop its term."
        )


def _check_movers(outmovers: Solved, moved_in: np.ndarray) -> None:
    rows = outmovers.rows
    if (bad := _open_rows(outmovers, divisor=False) & moved_in).any():
        place = name_rows(rows.table.where(moved_in), rows.formulas.columns, bad[moved_in])
        raise NotIdentifiedError(
            f"p_sample has {counted(bad.sum(), 'inmover')}{place}, and no outmovers to give their "
            "match rate. Give the outmovers a simpler model, such as "
            f"mover_match='{rows.formulas.occasions[0]} ~ 1', or use procedure A: leave out the "
            "inmovers' rows and movers=."
        )


def _check_unresolved(model: Solved, blank: np.ndarray) -> None:
    rows = model.rows
    if (bad := _open_rows(model, divisor=False) & blank).any():
        place = name_rows(rows.table.where(blank), rows.formulas.columns, bad[blank])
        raise NotIdentifiedError(
            f"The resolved cases of {rows.table.name} do not determine the statuses of "
            f"{counted(bad.sum(), 'unresolved case')}{place}. Simplify the formula in unresolved=."
        )


def _filled_rows(survey: Survey) -> dict[str, np.ndarray]:
    """The rows whose status comes from another model, for each model that has any."""
    filled = {} if survey.movers is None else {"match": survey.movers.moved_in.copy()}
    for name, cases in survey.unresolved.items():
        rows = filled.setdefault(name, np.zeros(len(getattr(survey, name).status), bool))
        rows[cases.at[cases.blank]] = True
    return filled


def _cost_of_filling(model: Solved, erased: np.ndarray, filled: np.ndarray) -> float:
    """The variance that the correction erases, over that if every row had a status of its own."""
    rows, p, status = model.rows, model.p, model.status
    information = rows.x.gram(rows.patterns.by_pattern(model.weights * p * (1 - p)))
    leverage = rows.patterns.by_row(rows.x.quadratic(model.inverse))
    squares = (status - p) ** 2 + filled * status * (1 - status)
    direct = rows.row_design.fpc @ (model.weights**2 * squares * leverage)
    return float(np.sum(information * erased) / direct) if direct else 1.0


def _refit_replicates(survey: Survey, full: dict[str, Solved], maxiter: int) -> np.ndarray:
    """Replicates x coefficients, with NaN for a replicate that has no estimate."""
    failed = np.full(sum(len(each.maximum.params) for each in full.values()), np.nan)

    def refit(replicate: int) -> np.ndarray:
        try:
            maxima = [each.maximum for each in _solve(survey, maxiter, replicate, full).values()]
        except NotIdentifiedError:
            return failed
        converged = all(each.converged for each in maxima)
        return np.concatenate([each.params for each in maxima]) if converged else failed

    refits = each_replicate(survey.sample.replicates, refit, "Refitting replicates")
    return np.reshape(refits, (-1, len(failed)))


def _logit(solved: Solved, cov: np.ndarray) -> Logit:
    rows, weights, status, maximum = solved.rows, solved.weights, solved.status, solved.maximum
    nobs, rate = float(np.count_nonzero(weights)), float(weights @ status / weights.sum())
    return Logit(
        rows.formulas, rows.basis, maximum.params, maximum.flat, cov, nobs, rate, maximum.converged
    )
