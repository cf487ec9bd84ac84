"""Warn of a total that a few units with very low chances of capture carry.

Its default interval covers too seldom. The thresholds come from simulations of the designs in
docs/validation/intervals.md.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._capture.data.study import Study
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.method.fit import Fit, FittedModel
from crr._capture.method.totals import Totals
from crr._capture.method.variable import TotalVariable
from crr._survey.bootstrap import design_refusal

# A unit is heavy if it stands for this many unseen ones, and for this many times the average.
_HEAVY_ODDS, _TIMES_AVERAGE = 2.0, 10.0
# It carries an estimate if those unseen make up this share of the SE, or of a sizeable domain.
_SHARE_OF_SE, _SHARE_OF_DOMAIN, _SIZEABLE = 0.15, 0.25, 50
# The SE rule is waived if the unseen part's relative SE, times that multiple, is below this.
_WELL_KNOWN = 6.0


def heavy_units(
    fitted: FittedModel, diagnosis: Diagnosis, totals: Totals, resampled: bool
) -> list[Note]:
    """``resampled`` is whether the estimate is the bootstrap's, which is then no remedy."""
    if not (finding := _finding(fitted.fit, totals)):
        return []
    counts, sums = fitted.study.data_counts, totals.sums
    is_size = totals.variable.index is None and sums.observed[0] == counts.units
    is_plain_size = is_size and not (sums.n_negative[0] or counts.sampled or counts.incomplete)
    others = set(diagnosis.trusted_intervals) - ({"bootstrap"} if resampled else set())
    return [caution(f"{finding} {_advice(fitted.study, others, is_plain_size)}", "interval")]


def _finding(fit: Fit, totals: Totals) -> str:
    """A sentence on the heavy unit that carries the estimate, or ''."""
    variable, index, sums = totals.variable.rows, totals.variable.index, totals.sums
    bounded = np.isfinite(totals.value)
    X_psi = sums.X_psi[bounded].sum(axis=0)
    se = np.sqrt(max(X_psi @ fit.capture_cov @ X_psi, 0.0) + sums.V3[bounded].sum())
    se_limit = np.where(bounded, _SHARE_OF_SE * se, np.inf)
    domain_limit = np.where(bounded & (sums.n_negative == 0), _SHARE_OF_DOMAIN * sums.total, np.inf)
    # Most large data sets stop here, without another pass over their rows.
    if not (sums.largest_unseen > np.minimum(se_limit, domain_limit)).any():
        return ""
    unseen, seen = variable.sum(_unseen_and_seen)
    heavy = max(_HEAVY_ODDS, _TIMES_AVERAGE * unseen / seen)
    pieces = np.array(variable.collect(lambda rows: _heaviest(rows, heavy)))
    (largest, odds), (sizes, added) = pieces[:, :2].max(axis=0), pieces[:, 2:].sum(axis=0)
    imprecise = odds * se > _WELL_KNOWN * unseen / seen * added[bounded].sum()
    carried, where = (largest > se_limit) & imprecise, "this estimate"
    if index is not None and not carried.any():
        carried = (largest > domain_limit) & (sizes >= _SIZEABLE)
        where = f"the estimate for domain {listing(index[carried])}"
    if not carried.any():
        return ""
    return (
        f"A few units that are hard to catch carry {where}: one of them stands for "
        f"{odds[carried].max():,.0f} unseen units, against {unseen / seen:,.2g} on average. Others "
        "like them may have left no trace, and the default interval can then cover too seldom."
    )


def _unseen_and_seen(rows: TotalVariable) -> np.ndarray:
    probabilities = rows.probabilities
    return np.array([probabilities.odds, probabilities.inverse_phi > 0]) @ rows.partition.counts


def _heaviest(rows: TotalVariable, heavy: float) -> list[np.ndarray]:
    """By domain: the most one heavy unit adds unseen, its odds, the units seen, what all add."""
    domains, odds = rows.domains, rows.partition.patterns.by_row(rows.probabilities.odds)
    unseen = np.abs(rows.Z) * rows.inverse_f * odds
    of_heavy = unseen * (odds > heavy)
    most = [domains.max(of_heavy), domains.max(odds * (of_heavy > 0))]
    return [*most, domains.sum(rows.M), domains.sum(unseen * rows.M)]


def _advice(study: Study, intervals: Collection[str], is_plain_size: bool) -> str:
    """Name another interval to try, among those that would not refuse this fit."""
    if study.partitions.lazy:
        return "Treat its upper limit with caution, or fit a pandas frame for other intervals."
    has_profile = is_plain_size and not study.formulas.fieldwork.features
    if has_profile and "penalised_profile" in intervals:
        return "In small studies the interval of empirical_likelihood(penalized=True) does better."
    refused = design_refusal(study.design, study.partitions.pieces[0].row_design)
    if refused or "bootstrap" not in intervals:
        return "Treat its upper limit with caution."
    return "Treat its upper limit with caution, and compare it with that of bootstrap()."
