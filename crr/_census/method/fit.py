"""Fit every model, and learn from the census what the variances will need."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from crr._base.errors import DataError, listing
from crr._base.notes import announce, caution
from crr._census.data.ranges import read_ranges
from crr._census.data.records import WHOLE, Census, Records, Sums, check_has_records
from crr._census.data.samples import Survey
from crr._census.data.status import covariates, find_basis, learn_status, read_status
from crr._census.diagnostics.extrapolation import CovariateRanges, part_note
from crr._census.method.logistic import Logit, StatusTrials, fit_trials
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CoverageFit, factor_models
from crr._census.method.survey_fit import fit_survey
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.matrices.cells import build_by_cell
from crr._data.formula.specification.parse import Parsed
from crr._numerics.likelihood import Weighted


def fit_coverage(
    survey: Survey,
    census: Census,
    data_defined: Parsed | None,
    maxiter: int,
    census_error: bool | None,
) -> CoverageFit:
    fitted = fit_survey(survey, maxiter)
    models, notes = dict(fitted.models), list(fitted.notes)
    if data_defined is not None:
        models["data_defined"] = fit_data_defined(data_defined, census, maxiter)
    if stuck := [name for name, model in models.items() if not model.converged]:
        notes.append(
            caution(
                f"The fit of {listing(stuck)} did not converge, so the figures are not to be "
                "trusted. Raise maxiter, or simplify the model.",
                "convergence",
            )
        )

    limits, stacked = _limits(survey, models), factor_models(models)

    def describe(rates: Rates) -> Sums:
        return Sums(limits.count(rates.block, rates.factor), meat=_score_variance(rates))

    found = sum_rates(census.records(), models, None, describe)
    check_has_records(found["records"])
    notes += limits.cautions(found)
    ends = np.cumsum([0, *(len(model.params) for model in stacked.values())])
    meat, people = found["meat"], found["expanded"]
    if census_error is not False and (share := people / fitted.size) < WHOLE:
        # The survey's scores come from everyone, and not only from this part of the census.
        surveyed = slice(0, len(fitted.cov))
        meat[surveyed, surveyed] /= share
        people = fitted.size
        notes.append(part_note(share))
    inverses = [
        _pseudo_inverse(meat[start:stop, start:stop], 1e-9 * found["records"])
        for start, stop in pairwise(ends)
    ]
    # Without a correction, the variance between clusters already holds the survey's misses.
    missed = max(people / fitted.reach - 1, 0.0) if fitted.reach else 0.0
    excess = {"match": missed, "correct": fitted.unresolved_cost}
    missed_cov = [
        each * excess.get(name, 0.0) for name, each in zip(stacked, inverses, strict=True)
    ]
    replicated = fitted.replicated
    fixed = models["data_defined"].params if "data_defined" in models else np.empty(0)
    return CoverageFit(
        models=models,
        survey_cov=np.pad(fitted.cov, (0, len(fixed))),
        replicated=np.hstack([replicated, np.tile(fixed, (len(replicated), 1))]),
        replicates=survey.sample.replicates,
        df=survey.sample.df,
        bread=linalg.block_diag(*inverses),
        meat=meat,
        missed_cov=linalg.block_diag(*missed_cov),
        clustering=fitted.clustering,
        census_error=True if census_error is None and fitted.reach else census_error,
        limits=limits,
        notes=announce(notes),
    )


def _limits(survey: Survey, models: dict[str, Logit]) -> CovariateRanges:
    ranges = read_ranges(survey.match.table, survey.match.formulas.columns)
    if survey.correct is not None:
        for name, ends in read_ranges(
            survey.correct.table, survey.correct.formulas.columns
        ).items():
            low, high = ranges.get(name, ends)
            ranges[name] = (max(low, ends[0]), min(high, ends[1]))
    return CovariateRanges(ranges, 1 / models["match"].rate)


def _score_variance(rates: Rates) -> np.ndarray:
    """The variance of the three models' scores, were the survey to reach everyone.

    The diagonal blocks are their information. A matched person is also a correct and
    data-defined record, which ties the first model to the other two.
    """
    p, q, counts = rates.p, rates.q, rates.block.counts
    unmatched, x = counts * rates.valid * q[0], rates.x
    own = [unmatched, counts * rates.valid * q[1], counts * p[2] * q[2]]
    meat = linalg.block_diag(*(each.gram(own[at]) for at, each in x.items()))
    if len(x) > 1:
        ties = np.hstack([x[0].cross(unmatched * q[at], x[at]) for at in x if at])
        meat[: len(ties), len(ties) :], meat[len(ties) :, : len(ties)] = ties, ties.T
    return meat


def _pseudo_inverse(matrix: np.ndarray, negligible: float) -> np.ndarray:
    """As scipy's pinvh, which takes four times as long."""
    sizes, directions = np.linalg.eigh(matrix)
    kept = np.abs(sizes) > negligible
    return (directions[:, kept] / sizes[kept]) @ directions[:, kept].T


@dataclass(frozen=True)
class _Counts:
    """The census's records, and its data-defined ones, for each pattern."""

    patterns: Patterns
    records: np.ndarray
    defined: np.ndarray


def fit_data_defined(parsed: Parsed, census: Census, maxiter: int) -> Logit:
    records, status = census.records(), parsed.formulas.occasions[0]
    check_has_records(records.sum(lambda each: len(each.table)))
    formulas = learn_status(parsed, records.map(lambda each: (each.table, each.freq)))

    def count(each: Records) -> _Counts:
        patterns, defined = build_by_cell(formulas, each.table), read_status(each.table, status)
        return _Counts(
            patterns, patterns.by_pattern(each.freq), patterns.by_pattern(each.freq * defined)
        )

    counts = records.map(count)
    size, defined = counts.sum(lambda each: np.array([each.records.sum(), each.defined.sum()]))
    if not defined:
        raise DataError(f"Column {status!r} of census is 0 throughout. Use 1 for data-defined.")
    weighted = counts.map(lambda each: Weighted(each.patterns.matrices, each.records))
    basis = find_basis(formulas, weighted, "census")
    trials = counts.map(lambda c: StatusTrials(covariates(c.patterns, basis), c.records, c.defined))
    found = fit_trials(trials, np.zeros(len(basis)), size, maxiter)
    cov, rate = found.inverse_information(), float(defined / size)
    return Logit(formulas, basis, found.params, found.flat, cov, float(size), rate, found.converged)
