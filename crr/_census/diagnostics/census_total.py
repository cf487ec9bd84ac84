"""What a reader of a census-based or combined total should be told."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import DataError, NotIdentifiedError, counted, listing
from crr._base.notes import Note, caution
from crr._capture.diagnostics.boundary import complete_list_caution
from crr._capture.diagnostics.review import ReviewedFit
from crr._census.data.occasion import CensusOccasion
from crr._census.diagnostics.boundary_rates import exceeds_se
from crr._census.method.census_total import CensusSums
from crr._census.method.census_variance import JointCovariance, SampleSums
from crr._census.method.combined_total import CensusWeight, CombinedTotal


def unbounded_reason(occasion: CensusOccasion, census: CensusSums, index: pd.Index | None) -> str:
    """Raise if no domain has a bound; otherwise say why some have none, or return ''."""
    if not (unbounded := census.n_unbounded > 0).any():
        return ""
    place = max(census.unbounded_places, key=len)
    reason = (
        f"The data put no finite bound on the census records{place}: the "
        f"sample lets their chance of being on {occasion.formulas.occasions[0]!r} fall to 0, as "
        "when a group has no matches. Merge the level with another, or drop its term."
    )
    if index is None or unbounded.all():
        raise NotIdentifiedError(reason)
    return f"Domain {listing(index[unbounded])} has no estimate. {reason}"


def census_notes(occasion: CensusOccasion, unbounded: str) -> list[Note]:
    study = occasion.fitted.study
    notes = [Note(f"The census is the list {occasion.formulas.occasions[0]!r}.")]
    if study.design.uses_alho:
        notes.append(
            Note(
                "The variance is linearised: variance='alho' has no form for a census.", "variance"
            )
        )
    if not study.design.has_variance:
        notes.append(
            Note("Without clusters, the SE takes people to be missed independently.", "variance")
        )
    if dropped := study.data_counts.dropped:
        rows = counted(dropped, "row")
        notes.append(Note(f"Dropped {rows} with missing values from every occasion.", "dropped"))
    if unbounded:
        notes.append(caution(unbounded, "unbounded"))
    return notes


def check_can_combine(occasion: CensusOccasion, share: float) -> None:
    study = occasion.fitted.study
    if study.data_counts.sampled and not study.design.has_variance:
        raise DataError(
            "method='combined' weighs the two totals by their variances, and without clusters the "
            "sample-based one's is unknown. Give the design clusters=, or use method='census'."
        )
    if not study.data_counts.sampled and not abs(share - 1) < 0.01:
        raise DataError(
            f"The census has {share:.3g} times the records that the fitted data show for it, so "
            "the two totals are for different populations. Say how the sample was drawn with "
            "design=, or use method='census'."
        )


def weight_notes(chosen: CensusWeight, sample: SampleSums, index: pd.Index | None) -> list[Note]:
    weight = chosen.weight
    span = f"{weight[0]:.3f}" if index is None else f"{weight.min():.3f} to {weight.max():.3f}"
    notes = [Note(f"Weight of the census-based total: {span}.")]
    if count := chosen.little_sample.sum():
        notes.append(
            Note(f"It is 1 in {counted(count, 'domain')} with too little sample.", "domain")
        )
    if chosen.disagree.any():
        where = "" if index is None else f" in domain {listing(index[chosen.disagree])}"
        text = (
            f"The census-based and sample-based totals differ by more than chance allows{where}, "
            "so the census-based one is used alone. Check the weights, and that the file is the "
            "whole census."
        )
        notes.append(caution(text, "weights"))
    if extra := sample.extra_domains:
        text = f"Domain {listing(extra)} is in the sample but not the census: it is left out."
        notes.append(caution(text, "domain"))
    return notes


def joint_covariance_notes(joint: JointCovariance) -> list[Note]:
    if not (count := joint.without_k.sum()):
        return joint.failures
    text = (
        f"In {counted(count, 'domain')} the variance came out negative, so the SE "
        "ignores that the sample is a part of the census, and is too large. Check that the "
        "file is the whole census."
    )
    return [*joint.failures, caution(text, "variance")]


def complete_census_notes(
    reviewed: ReviewedFit,
    census: CensusSums,
    total: CombinedTotal,
    weight: np.ndarray,
    index: pd.Index | None,
) -> list[Note]:
    """Warn where the variance is too small because the census missed nobody in a sampled group."""
    if reviewed.fitted.fit.solution.boundary is None or reviewed.has_boundary_warning:
        return []
    value, variance = total.value, total.covariance.diagonal()
    doubtful = (value != 0) & (variance <= (1e-5 * value) ** 2)
    doubtful |= exceeds_se(census.boundary_error * weight[:, None], value, variance)
    doubtful &= census.n_unbounded == 0
    return [complete_list_caution(doubtful, index)] if doubtful.any() else []
