"""Fit a coverage model, and sum over the census the matrices that its variance needs.

M is the variance of the three models' scores in a survey of everyone, and B is the inverse of its
diagonal blocks, which are the informations. In the symbols of rates.py, over the census's records,

    M_mm = sum v q_m x_m x_m'        M_mc = sum v q_m q_c x_m x_c'
    M_cc = sum v q_c x_c x_c'        M_md = sum v q_m q_d x_m x_d'
    M_dd = sum p_d q_d x_d x_d'      M_cd = 0

A matched person is also a correct and data-defined record, which gives M_mc and M_md.

A finite-population correction removes the chance in whom the survey found. With N the estimated
population and R as in survey_fit.py, that returns as the covariance Sigma_missed, with the blocks

    max(0, N / R - 1) B_mm     and     unresolved_cost B_cc.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from crr._census.data.ranges import CovariateRanges, RangeCounts, read_ranges
from crr._census.data.records import (
    LEAST_WHOLE_SHARE,
    Additive,
    Census,
    check_has_records,
)
from crr._census.data.samples import Survey
from crr._census.data.status import (
    DataDefined,
)
from crr._census.method.logistic import Logit, fit_trials
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CORRECT, DEFINED, MATCH, CoverageFit, factor_models
from crr._census.method.survey_fit import SurveyFit


@dataclass(frozen=True)
class _CensusSums(Additive):
    counts: RangeCounts
    M: np.ndarray


class FitOverCensus(NamedTuple):
    """``part`` is the file's share of the census, if it was taken to be only a part."""

    fit: CoverageFit
    counts: RangeCounts
    part: float | None


def fit_over_census(
    survey: Survey,
    survey_fit: SurveyFit,
    census: Census,
    data_defined: Logit | None,
    *,
    census_error: bool | None,
) -> FitOverCensus:
    models = survey_fit.models | ({"data_defined": data_defined} if data_defined else {})
    limits, stacked = _limits(survey, models), factor_models(models)

    def of_rates(rates: Rates) -> _CensusSums:
        return _CensusSums(limits.count(rates.block, rates.a), _M(rates))

    sums = sum_rates(census.records(), models, None, of_rates)
    check_has_records(sums.counts.records)
    M, N, R, part = sums.M, sums.counts.people, survey_fit.R, None
    if census_error is not False and (share := N / survey_fit.total_weight) < LEAST_WHOLE_SHARE:
        # The survey's scores come from everyone, and not only from this part of the census.
        surveyed = slice(0, len(survey_fit.Sigma))
        M[surveyed, surveyed] /= share
        N, part = survey_fit.total_weight, share
    ends = np.cumsum([0, *(len(model.params) for model in stacked.values())])
    B = {
        name: _pseudo_inverse(M[start:stop, start:stop], 1e-9 * sums.counts.records)
        for name, (start, stop) in zip(stacked, pairwise(ends), strict=True)
    }
    # Without a correction, the variance between clusters already holds the survey's misses.
    excess = {"match": max(N / R - 1, 0.0) if R else 0.0, "correct": survey_fit.unresolved_cost}
    # The census gives the data-defined model, so it has no sampling error.
    replicated, fixed = survey_fit.replicated, data_defined.params if data_defined else np.empty(0)
    fit = CoverageFit(
        models=models,
        Sigma=np.pad(survey_fit.Sigma, (0, len(fixed))),
        replicated=np.hstack([replicated, np.tile(fixed, (len(replicated), 1))]),
        replicates=survey.design.replicates,
        df=survey.design.df,
        B=linalg.block_diag(*B.values()),
        M=M,
        Sigma_missed=linalg.block_diag(*(B[name] * excess.get(name, 0.0) for name in stacked)),
        design_effect=survey_fit.design_effect,
        census_error=True if census_error is None and R else census_error,
        limits=limits,
    )
    return FitOverCensus(fit, sums.counts, part)


def _limits(survey: Survey, models: dict[str, Logit]) -> CovariateRanges:
    """Each covariate's range is that which both samples cover."""
    ranges: dict[str, tuple[float, float]] = {}
    for rows in survey.samples.values():
        for name, ends in read_ranges(rows.table, rows.formulas.columns).items():
            low, high = ranges.get(name, ends)
            ranges[name] = (max(low, ends[0]), min(high, ends[1]))
    return CovariateRanges(ranges, 1 / models["match"].rate)


def _M(rates: Rates) -> np.ndarray:
    p, q, x, counts = rates.p, rates.q, rates.x, rates.block.counts
    v_q_m = counts * rates.v * q[MATCH]
    diagonal = [v_q_m, counts * rates.v * q[CORRECT], counts * p[DEFINED] * q[DEFINED]]
    M = linalg.block_diag(*(x[model].gram(diagonal[model]) for model in x))
    if others := [model for model in x if model != MATCH]:
        crossed = np.hstack([x[MATCH].cross(v_q_m * q[model], x[model]) for model in others])
        width = len(crossed)
        M[:width, width:], M[width:, :width] = crossed, crossed.T
    return M


def _pseudo_inverse(matrix: np.ndarray, negligible: float) -> np.ndarray:
    """As scipy's pinvh, which takes four times as long."""
    eigenvalues, directions = np.linalg.eigh(matrix)
    kept = np.abs(eigenvalues) > negligible
    return (directions[:, kept] / eigenvalues[kept]) @ directions[:, kept].T


def fit_data_defined(data: DataDefined, maxiter: int) -> Logit:
    maximum = fit_trials(data.trials, np.zeros(len(data.basis)), data.n_records, maxiter)
    return Logit(
        data.formulas,
        data.basis,
        maximum.params,
        maximum.flat,
        cov=maximum.inverse_information(),
        nobs=data.n_records,
        rate=data.n_defined / data.n_records,
        converged=maximum.converged,
    )
