"""A coverage model's totals as Estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.covariance import Covariance
from crr._base.errors import DataError, counted
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.method.variable import is_all_or_none
from crr._census.data.records import Census, Records, Sums
from crr._census.diagnostics.boundary_rates import check_luck, may_be_luck
from crr._census.diagnostics.review import CENSUS_FIXED, SIGN_CONVENTION, census_error_notes
from crr._census.method.dual_system import add_up, combine, reciprocal
from crr._census.method.state import CoverageFit
from crr._census.method.variance import linear_parts
from crr._data.formula.evaluation.quantity import quantity


def estimate(
    fit: CoverageFit,
    sums: Sums,
    label: str,
    index: pd.Index | None,
    remarks: Sequence[Note] = (),
    in_table: bool = False,
    **options: Any,
) -> Estimate:
    """``options`` go to Estimate. Sums that are no count have a ``magnitude`` for rounding.

    An estimate ``in_table`` leaves ``check_luck`` to the table, which warns once for all of them.
    """
    value, gradient, with_scores, own = linear_parts(fit, sums)
    # What would remain if the survey reached everyone: 0 for a group with a rate of its own, and
    # nearly all of own for a small area.
    loadings = fit.bread @ gradient
    shared = Covariance.product(loadings, fit.meat @ loadings + 2 * with_scores)
    own_error = (own + shared) * fit.clustering
    notes = list(fit.notes)
    if fit.replicates is None:
        sampling = Covariance.product(gradient, fit.survey_cov @ gradient)
    else:
        sampling, failures = fit.replicates.covariance(sums["replicated"], value)
        # The fit has already told of the replicates that failed for every total.
        notes += [note for note in failures if note.muted() not in notes]
    if fit.census_error:
        missed = Covariance.product(gradient, fit.clustering * fit.missed_cov @ gradient)
    else:
        notes.append(CENSUS_FIXED)
        if fit.census_error is None:
            notes += census_error_notes(own_error, sampling, sums.get("magnitude", value))
        missed = own_error = Covariance.independent(np.zeros(len(value)))
    covariance = sampling + missed + own_error
    if sums["hidden"].any() and not in_table:
        notes += check_luck(may_be_luck(sums, covariance.diagonal()), index)
    return Estimate(
        value,
        covariance,
        label=label,
        index=index,
        observed=sums["observed"],
        parts={"v2": missed, "v3": own_error, "v_sampling": sampling},
        df=fit.df,
        notes=[*notes, *remarks],
        **options,
    )


_UNDERCOUNT = "Net undercount rate"


def undercount_rate(fit: CoverageFit, census: Census, by: Any) -> Estimate:
    records, index = census.measure(None, by)
    (people,) = add_up(fit, records)
    count, inverse = people["observed"], reciprocal(people)
    sums = combine(people, np.nan_to_num(count * inverse**2))
    rate = 1 - count * inverse
    sums["replicated"] += rate - sums["value"]
    sums.update(value=rate, observed=np.nan)
    return estimate(fit, sums, _UNDERCOUNT, index, [Note(SIGN_CONVENTION)], additive=False)


def overall_undercount_rate(size: Estimate) -> Estimate:
    """The same from the population size alone, for results that have lost their census."""
    squared_slope = (size.observed / size.value**2) ** 2
    return Estimate(
        1 - size.observed / size.value,
        size._covariance * squared_slope,
        label=_UNDERCOUNT,
        parts={name: part * squared_slope for name, part in size._parts.items()},
        df=size.df,
        notes=[*size._notes, Note(SIGN_CONVENTION)],
        additive=False,
    )


def ratio(fit: CoverageFit, census: Census, z: Any, over: Any, by: Any, label: str) -> Estimate:
    """``over`` is None for a mean."""
    records, index = census.measure(z, by)
    (top,), (bottom,) = add_up(fit, records), add_up(fit, census.measure(over, by)[0])
    empty = bottom["value"] == 0
    if empty.all():
        raise DataError("The denominator's total is 0, so there is no ratio. Check its values.")
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {name: top[name] / bottom[name] for name in ("value", "observed", "replicated")}
        found = {name: np.where(np.isfinite(each), each, np.nan) for name, each in found.items()}
    value, divisor = np.nan_to_num(found["value"]), np.where(empty, np.inf, bottom["value"])

    def linearized(each: Records) -> Records:
        at = 0 if each.domains.codes is None else each.domains.codes
        return replace(each, z=(each.z - value[at] * quantity(each.table, over)) / divisor[at])

    (sums,) = add_up(fit.without_replicates(), records.map(linearized))
    sums.update(found, magnitude=sums["own"])
    notes = []
    if empty.any():
        where = counted(empty.sum(), "domain")
        notes.append(caution(f"The denominator's total is 0 in {where}, which has no ratio."))
    shares = records.collect(lambda each: is_all_or_none(each.z, quantity(each.table, over)))
    interval = "logit" if all(shares) else "wald"
    return estimate(fit, sums, label, index, notes, additive=False, interval=interval)
