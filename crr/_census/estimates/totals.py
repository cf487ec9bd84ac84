"""A coverage model's totals, ratios and rates as Estimates, whose notes have yet to warn."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from crr._base.arguments import Column, Columns
from crr._base.estimate import Estimate
from crr._base.notes import Note
from crr._capture.estimates.totals import total_label
from crr._capture.method.variable import is_all_or_none
from crr._census.data.records import Census
from crr._census.diagnostics.boundary_rates import boundary_notes, doubtful_domains
from crr._census.diagnostics.components import SIGN_CONVENTION
from crr._census.diagnostics.review import (
    ReviewedCoverage,
    denominator_notes,
    review_coverage,
    variance_notes,
)
from crr._census.method.components import undercount_rate_sums
from crr._census.method.dual_system import CoverageSums, population_total, ratio_sums
from crr._census.method.variance import Figure, coverage_variance
from crr._data.formula.evaluation.quantity import quantity

_UNDERCOUNT = "Net undercount rate"


def total(
    reviewed: ReviewedCoverage, census: Census, z: Column | None, by: Columns | None
) -> Estimate:
    records, index = census.measure(z, by)
    return _estimate(reviewed, population_total(reviewed.fit, records), total_label(z), index)


def ratio(
    reviewed: ReviewedCoverage,
    census: Census,
    z: Column,
    over: Column | None,
    by: Columns | None,
    label: str,
) -> Estimate:
    """``over`` is None for a mean."""
    fit, (records, index) = reviewed.fit, census.measure(z, by)
    T_Z, T_Y = population_total(fit, records), population_total(fit, census.measure(over, by)[0])
    notes = denominator_notes(T_Y.value)
    sums = ratio_sums(fit, records, over, T_Z, T_Y)
    is_proportion = all(
        records.collect(lambda rows: is_all_or_none(rows.z, quantity(rows.table, over)))
    )
    interval = "logit" if is_proportion else "wald"
    return _estimate(reviewed, sums, label, index, notes, additive=False, interval=interval)


def undercount_rate(reviewed: ReviewedCoverage, census: Census, by: Columns | None) -> Estimate:
    records, index = census.measure(None, by)
    sums = undercount_rate_sums(population_total(reviewed.fit, records))
    return _estimate(reviewed, sums, _UNDERCOUNT, index, [SIGN_CONVENTION], additive=False)


def overall_undercount_rate(size: Estimate) -> Estimate:
    """The same from the population size alone, for results whose census was removed."""
    squared_slope = (size.observed / size.value**2) ** 2
    return Estimate(
        1 - size.observed / size.value,
        size._covariance * squared_slope,
        label=_UNDERCOUNT,
        parts={name: part * squared_slope for name, part in size._parts.items()},
        df=size.df,
        notes=[*size._notes, SIGN_CONVENTION],
        additive=False,
    )


def _estimate(
    reviewed: ReviewedCoverage,
    sums: CoverageSums,
    label: str,
    index: pd.Index | None,
    remarks: Sequence[Note] = (),
    *,
    additive: bool = True,
    interval: str = "wald",
) -> Estimate:
    variance = coverage_variance(reviewed.fit, sums)
    notes = variance_notes(reviewed.fit, sums, variance)
    if sums.boundary_error.any():
        notes = notes + boundary_notes(doubtful_domains(Figure.of(sums, variance)), index)
    return Estimate(
        sums.value,
        variance.total,
        label=label,
        index=index,
        observed=sums.observed,
        parts=variance.parts,
        interval=interval,
        df=reviewed.fit.df,
        notes=review_coverage(reviewed, [*notes, *remarks]),
        additive=additive,
    )
