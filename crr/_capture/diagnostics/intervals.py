"""Say when an estimate exists but its default interval is known to cover too seldom.

The thresholds come from simulations of the designs in docs/validation/intervals.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._capture.data.study import Study
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.method.fit import Fit
from crr._capture.method.totals import DomainTotals
from crr._capture.method.variable import TotalVariable
from crr._numerics.partitions import Partitions
from crr._survey.bootstrap import design_refusal

# A unit is heavy if it stands for this many unseen ones, and for this many times the average.
_HEAVY_ODDS, _TIMES_AVERAGE = 2.0, 10.0
# It carries an estimate if those unseen make up this share of the SE, or of a sizeable domain.
_SHARE_OF_SE, _SHARE_OF_DOMAIN, _SIZEABLE = 0.15, 0.25, 50
# The SE rule is waived if the unseen part's relative SE, times that multiple, is below this.
_WELL_KNOWN = 6.0


def heavy_units(
    study: Study,
    diagnosis: Diagnosis,
    fit: Fit,
    variable: Partitions[TotalVariable],
    sums: DomainTotals,
    value: np.ndarray,
    index: pd.Index | None,
) -> list[Note]:
    """The caution on a total that a few units carry."""
    known = np.isfinite(value)
    carried = _carried(fit, variable, sums, known, index)
    if not carried:
        return []
    is_size = index is None and sums.observed[0] == study.data_counts.units and not sums.negative[0]
    is_plain_size = (
        is_size and not (study.data_counts.sampled or study.data_counts.incomplete) and known.all()
    )
    return [caution(f"{carried} {_advice(study, diagnosis, bool(is_plain_size))}")]


def _carried(
    fit: Fit,
    variable: Partitions[TotalVariable],
    sums: DomainTotals,
    known: np.ndarray,
    index: pd.Index | None,
) -> str:
    """A sentence on the heavy unit that carries the estimate, or ''."""
    gradient = sums.gradient[known].sum(axis=0)
    se = np.sqrt(max(gradient @ fit.capture_cov @ gradient, 0.0) + sums.v3[known].sum())
    whole = np.where(known, _SHARE_OF_SE * se, np.inf)
    own = np.where(known & (sums.negative == 0), _SHARE_OF_DOMAIN * sums.value, np.inf)
    # Most large data sets stop here, without another pass over their rows.
    if not (sums.largest_unseen > np.minimum(whole, own)).any():
        return ""
    unseen, seen = variable.sum(_count)
    heavy = max(_HEAVY_ODDS, _TIMES_AVERAGE * unseen / seen)
    pieces = np.array(variable.collect(lambda each: _heaviest(each, heavy)))
    (largest, odds), (sizes, added) = pieces[:, :2].max(axis=0), pieces[:, 2:].sum(axis=0)
    vague = odds * se > _WELL_KNOWN * unseen / seen * added[known].sum()
    carried, where = (largest > whole) & vague, "this estimate"
    if index is not None and not carried.any():
        carried = (largest > own) & (sizes >= _SIZEABLE)
        where = f"the estimate for domain {listing(index[carried])}"
    if not carried.any():
        return ""
    return (
        f"A few units that are hard to catch carry {where}: one of them stands for "
        f"{odds[carried].max():,.0f} unseen units, against {unseen / seen:,.2g} on average. Others "
        "like them may have left no trace, and the default interval can then cover too seldom."
    )


def _count(variable: TotalVariable) -> np.ndarray:
    fitted = variable.fitted
    return (
        np.array([fitted.inverse_phi * fitted.one_minus_phi, fitted.inverse_phi > 0])
        @ fitted.partition.counts
    )


def _heaviest(variable: TotalVariable, heavy: float) -> list[np.ndarray]:
    """By domain: the most one heavy unit adds unseen, its odds, the units seen, what all add."""
    fitted, partition, domains = variable.fitted, variable.partition, variable.domains
    odds = partition.patterns.by_row(fitted.inverse_phi * fitted.one_minus_phi)
    each = np.abs(variable.z) * partition.row_design.weight * odds
    adds = each * (odds > heavy)
    most = [domains.max(adds), domains.max(odds * (adds > 0))]
    return [*most, domains.sum(partition.freq), domains.sum(each * partition.freq)]


def _advice(study: Study, diagnosis: Diagnosis, is_plain_size: bool) -> str:
    """Name another interval to try, among those that would not refuse this fit."""
    if study.partitions.lazy:
        return "Treat its upper limit with caution, or fit a pandas frame for other intervals."
    has_profile = is_plain_size and not study.formulas.fieldwork.features
    if has_profile and "penalised_profile" in diagnosis.trusted_intervals:
        return "In small studies the interval of empirical_likelihood(penalized=True) does better."
    refused = design_refusal(study.design, study.partitions.pieces[0].row_design)
    if refused or "bootstrap" not in diagnosis.trusted_intervals:
        return "Treat its upper limit with caution."
    return "Treat its upper limit with caution, and compare it with that of bootstrap()."


def below_observed(study: Study, sums: DomainTotals) -> list[Note]:
    """Weights so small that a total falls short of what was seen are not expansion weights."""
    if not study.data_counts.weighted_down or sums.negative.any() or sums.unbounded.any():
        return []
    if sums.value.sum() >= (1 - 1e-9) * sums.observed.sum():
        return []
    return [
        caution(
            "The total is less than what was observed, because weights are below 1. If they are "
            "probabilities, give them as inclusion_prob. Rescaled weights suit means and ratios "
            "only."
        )
    ]
