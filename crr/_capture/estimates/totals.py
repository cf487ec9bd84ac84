"""A total, mean or ratio as an Estimate: the method's figures, with the review's notes."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from crr._base.arguments import Column, check_choice
from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._capture.data.missing_values import complete_rows, remedy_for_missing, reweighted_for_z
from crr._capture.diagnostics.domains import check_denominator, check_not_negative
from crr._capture.diagnostics.review import ReviewedFit, review_total, unbounded_domains
from crr._capture.method.fit import InverseProbabilities
from crr._capture.method.sampling_variance import total_variance
from crr._capture.method.totals import Totals, estimate_totals
from crr._capture.method.variable import Estimand, Variable, is_all_or_none, read_variable
from crr._numerics.partitions import Partitions

SIZE_LABEL = "Population size"
MissingZ = Literal["raise", "reweight"]


def estimate(
    reviewed: ReviewedFit, estimand: Estimand, missing: MissingZ = "raise", label: str = ""
) -> Estimate:
    """Its notes have yet to warn. The ``label`` of a total need not be given."""
    fitted, counts = reviewed.fitted, reviewed.fitted.study.data_counts
    variable = read_estimand(reviewed, estimand, missing)

    totals = estimate_totals(fitted, variable)  # Alho (2.1)
    check_denominator(totals)
    unbounded = unbounded_domains(reviewed, totals.value, variable.index)
    variance = total_variance(fitted, totals)  # V2 (3.2), V3 (3.3), and then the design
    check_not_negative(totals, variance)
    notes = review_total(reviewed, totals, variance, unbounded)

    is_overall_size = estimand.is_size and estimand.by is None
    weighted = (
        counts.sampled or counts.fractional or (variable.calibrations and not is_overall_size)
    )
    at_least_observed = is_at_least_observed(reviewed, totals)
    return Estimate(
        totals.value,
        variance.total,
        label=label or total_label(estimand.z),
        index=variable.index,
        observed=totals.observed,
        parts=variance.parts,
        at_least_observed=at_least_observed,
        unseen_units=np.nan if weighted else totals.sums.unseen_units,
        interval="lognormal" if at_least_observed else _two_sided_interval(variable),
        domain_df=variance.clusters.df,
        df=fitted.study.design.df,
        notes=notes,
        additive=not estimand.is_ratio,
        unbounded=unbounded.text if unbounded else "",
    )


def read_estimand(reviewed: ReviewedFit, estimand: Estimand, missing: MissingZ) -> Variable:
    """The values to total, in the rows that have them if the others are to be reweighted."""
    check_choice("missing", missing, MissingZ)
    probabilities = reviewed.fitted.probabilities
    if missing == "reweight":
        probabilities = Partitions([_with_z(reviewed, estimand)])
    domains = reviewed.fitted.study.design.domains(estimand.by)
    try:
        return read_variable(probabilities, estimand, domains)
    except DataError as error:
        if probabilities.lazy:
            raise
        if not (remedy := remedy_for_missing(probabilities.pieces[0].partition.table, *estimand)):
            raise
        raise DataError(f"{error} {remedy}") from None


def is_at_least_observed(reviewed: ReviewedFit, totals: Totals) -> bool:
    """Whether the truth cannot be below what was observed."""
    weighted_down = reviewed.fitted.study.data_counts.weighted_down
    return not (totals.variable.estimand.is_ratio or totals.sums.n_negative.any() or weighted_down)


def total_label(z: Column | None) -> str:
    return SIZE_LABEL if z is None else f"Total of {variable_name(z)}"


def variable_name(z: Column) -> str:
    return z if isinstance(z, str) else str(getattr(z, "name", None) or "z")


def _with_z(reviewed: ReviewedFit, estimand: Estimand) -> InverseProbabilities:
    fitted, study = reviewed.fitted, reviewed.fitted.study
    partition, probabilities = study.in_memory("missing='reweight'"), fitted.probabilities.pieces[0]
    if (complete := complete_rows(partition.table, estimand.z, estimand.over)).all():
        return probabilities
    if study.design.uses_alho or fitted.fit.options.penalty:
        raise DataError(
            "variance='alho' and penalty='firth' do not account for missing='reweight'. Fit "
            "without them, or impute z and use crr.pool."
        )
    unbounded = probabilities.unbounded
    if unbounded is not None and partition.patterns.by_row(unbounded)[~complete].any():
        raise reviewed.why_unbounded().error()
    return replace(probabilities, partition=reweighted_for_z(study, complete, estimand.by))


def _two_sided_interval(variable: Variable) -> str:
    """For an estimate that what was observed does not bound: "logit" for a proportion."""
    is_proportion = variable.estimand.is_ratio and all(
        variable.rows.collect(lambda rows: rows.Y is not None and is_all_or_none(rows.Z, rows.Y))
    )
    return "logit" if is_proportion else "wald"
