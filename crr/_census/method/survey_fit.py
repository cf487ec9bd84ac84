"""The models for matching and for correct enumeration, and their joint covariance.

Each is a logistic regression (logistic.py), in which a missing status is replaced by its fitted
probability under another. A blank status gets that of the resolved cases. In procedure C, an
inmover gets that of the outmovers, and the outmovers then have no weight in the match model.

With u the rows' influences (influence.py), the covariance Sigma of the coefficients is the design's
variance of the clusters' totals of u, or their variance over the refitted replicates. The two
samples share their clusters, so the two models are correlated. Without clusters, Sigma = sum u u'.

With w the weights and f the sampling fraction, a survey of all the clusters would find

    R = (sum w)^2 / (cost sum f w^2)

people, where cost is the factor by which filled-in statuses raise the variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from crr._base.notes import Note
from crr._census.data.samples import StatusRows, Survey
from crr._census.data.status import StatusTrials
from crr._census.method.design_effect import design_effect, residual_sums
from crr._census.method.influence import Influences, Solved
from crr._census.method.logistic import Logit, fit_trials, refit_trials, undetermined
from crr._census.method.state import UNRESOLVED
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import Replicated
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class SurveyFit:
    solved: dict[str, Solved]
    models: dict[str, Logit]
    Sigma: np.ndarray  # for the coefficients of match, then those of correct
    replicated: np.ndarray  # the same coefficients, with a row for each replicate
    failures: list[Note]  # the design's reports of replicates that gave no estimate
    design_effect: float
    total_weight: float  # of the P-sample
    R: float | None  # None without a finite-population correction
    unresolved_cost: float  # the share by which blank statuses raise the variance of correct


class Undetermined(Exception):
    """The model ``name`` has no probability for the ``marked`` rows ``among`` some."""

    def __init__(self, name: str, rows: StatusRows, marked: np.ndarray, among: np.ndarray) -> None:
        super().__init__(name)
        self.name, self.rows, self.marked, self.among = name, rows, marked, among


def fit_survey(survey: Survey, maxiter: int) -> SurveyFit:
    design, solved = survey.design, _solve(survey, maxiter)
    influences = Influences(survey, solved)
    full = np.concatenate([model.maximum.params for model in solved.values()])
    replicated, failures = _refit_replicates(survey, solved, maxiter), list[Note]()
    if design.has_variance:
        between, failures = design.covariance(
            influences.by_cluster, lambda: Replicated(replicated, full)
        )
        Sigma = between.dense()
    else:
        Sigma = linalg.block_diag(*map(influences.squares, solved))

    # The coefficients describe a process, so the correction must not remove their variance.
    fpc_cov = {
        name: influences.squares(name, times_fpc=True) * design.has_variance for name in solved
    }
    models, start = {}, 0
    for name, model in solved.items():
        at = slice(start, start := start + len(model.maximum.params))
        models[name] = _logit(model, Sigma[at, at] + fpc_cov[name])

    costs = {
        name: _cost_of_filling(solved[name], fpc_cov[name], filled)
        for name, filled in _filled_rows(survey).items()
    }
    w = solved["match"].weights
    R_divisor = w**2 @ survey.match.row_design.fpc * design.has_variance * costs.get("match", 1.0)
    main = [solved[name] for name in survey.samples]
    used = slice(0, sum(len(model.maximum.params) for model in main))
    residuals = [
        residual_sums(design, model.rows.row_design, (model.status - model.p) * (model.weights > 0))
        for model in main
    ]
    return SurveyFit(
        solved=solved,
        models=models,
        Sigma=Sigma[used, used],
        replicated=replicated[:, used],
        failures=failures,
        design_effect=design_effect(*residuals),
        total_weight=float(w.sum()),
        R=float(w.sum() ** 2 / R_divisor) if R_divisor else None,
        unresolved_cost=max(costs.get("correct", 1.0) - 1, 0.0) if R_divisor else 0.0,
    )


def _solve(
    survey: Survey,
    maxiter: int,
    replicate: int | None = None,
    full: dict[str, Solved] | None = None,
) -> dict[str, Solved]:
    """Every model, in the order match, correct, and then those that fill in their statuses."""

    def weights_of(rows: StatusRows) -> np.ndarray:
        factors = 1.0 if replicate is None else survey.design.factors(rows.row_design, replicate)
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

    filling: dict[str, Solved] = {}

    def statuses(name: str, rows: StatusRows) -> np.ndarray:
        if (cases := survey.unresolved.get(name)) is None:
            return rows.status
        key, weights = UNRESOLVED[name], weights_of(cases.rows)
        filling[key] = model = fit(key, cases.rows, weights * cases.resolved, cases.rows.status)
        _require_determined(key, model, among=cases.blank & (weights > 0))
        status = rows.status.copy()
        status[cases.at[cases.blank]] = model.p[cases.blank]
        return status

    weights, status = weights_of(survey.match), statuses("match", survey.match)
    if (movers := survey.movers) is not None:
        # Procedure C: the inmovers count the movers, and match as the outmovers do.
        mover_status = status if "match" in survey.unresolved else movers.rows.status
        outmovers = fit("mover_match", movers.rows, weights * movers.moved_out, mover_status)
        _require_determined("mover_match", outmovers, among=movers.moved_in & (weights > 0))
        weights = weights * ~movers.moved_out
        status = np.where(movers.moved_in, outmovers.p, status)
        filling["mover_match"] = outmovers
    solved = {"match": fit("match", survey.match, weights, status)}
    _require_determined("match", solved["match"])
    if (correct := survey.correct) is not None:
        status = statuses("correct", correct)
        solved["correct"] = fit("correct", correct, weights_of(correct), status)
        _require_determined("correct", solved["correct"])
    return solved | filling


def _require_determined(name: str, model: Solved, among: np.ndarray | None = None) -> None:
    rows = model.rows
    if (patterns := undetermined(rows.x, model.maximum, divisor=name == "match")).any():
        among = np.ones(len(rows.status), bool) if among is None else among
        if (marked := rows.patterns.by_row(patterns) & among).any():
            raise Undetermined(name, rows, marked, among)


def _filled_rows(survey: Survey) -> dict[str, np.ndarray]:
    """The rows whose status comes from another model, for each model that has any."""
    filled = {} if survey.movers is None else {"match": survey.movers.moved_in.copy()}
    for name, cases in survey.unresolved.items():
        rows = filled.setdefault(name, np.zeros(len(survey.samples[name].status), bool))
        rows[cases.at[cases.blank]] = True
    return filled


def _cost_of_filling(model: Solved, fpc_cov: np.ndarray, filled: np.ndarray) -> float:
    """The variance that the correction removes, over that if no status had been filled in."""
    rows, p, status = model.rows, model.p, model.status
    information = rows.x.gram(rows.patterns.by_pattern(model.weights * p * (1 - p)))
    leverage = rows.patterns.by_row(rows.x.quadratic(model.inverse_information))
    squares = (status - p) ** 2 + filled * status * (1 - status)
    direct = rows.row_design.fpc @ (model.weights**2 * squares * leverage)
    return float(np.sum(information * fpc_cov) / direct) if direct else 1.0


def _refit_replicates(survey: Survey, full: dict[str, Solved], maxiter: int) -> np.ndarray:
    """Replicates x coefficients, with NaN for a replicate that has no estimate."""
    failed = np.full(sum(len(model.maximum.params) for model in full.values()), np.nan)

    def refit(replicate: int) -> np.ndarray:
        try:
            maxima = [model.maximum for model in _solve(survey, maxiter, replicate, full).values()]
        except Undetermined:
            return failed
        converged = all(maximum.converged for maximum in maxima)
        return np.concatenate([maximum.params for maximum in maxima]) if converged else failed

    refits = each_replicate(survey.design.replicates, refit, "Refitting replicates")
    return np.reshape(refits, (-1, len(failed)))


def _logit(solved: Solved, cov: np.ndarray) -> Logit:
    rows, weights, status, maximum = solved.rows, solved.weights, solved.status, solved.maximum
    nobs, rate = float(np.count_nonzero(weights)), float(weights @ status / weights.sum())
    return Logit(
        rows.formulas, rows.basis, maximum.params, maximum.flat, cov, nobs, rate, maximum.converged
    )
