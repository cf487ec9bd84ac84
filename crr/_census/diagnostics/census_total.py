"""What a reader of a census-based or combined total should be told."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import DataError, NotIdentifiedError, counted, listing
from crr._base.notes import Note, caution
from crr._census.data.records import Sums
from crr._census.method.census_total import CensusOccasion


def unbounded_reason(occasion: CensusOccasion, census: Sums, index: pd.Index | None) -> str:
    """Raise if no domain has a bound; otherwise say why some have none, or return ''."""
    if not (lost := census["unbounded"] > 0).any():
        return ""
    reason = (
        f"The data put no finite bound on the census records{max(census['places'], key=len)}: the "
        f"sample lets their chance of being on {occasion.formulas.occasions[0]!r} fall to 0, as "
        "when a group has no matches. Merge the level with another, or drop its term."
    )
    if index is None or lost.all():
        raise NotIdentifiedError(reason)
    return f"Domain {listing(index[lost])} has no estimate. {reason}"


def census_notes(occasion: CensusOccasion, refusal: str) -> list[Note]:
    study = occasion.estimator.study
    notes = [Note(f"The census is the list {occasion.formulas.occasions[0]!r}.")]
    if study.design.uses_alho:
        notes.append(Note("The variance is linearised: variance='alho' has no form for a census."))
    if not study.design.has_variance:
        notes.append(Note("Without clusters, the SE takes people to be missed independently."))
    if dropped := study.data_counts.dropped:
        rows = counted(dropped, "row")
        notes.append(Note(f"Dropped {rows} with missing values from every occasion.", "dropped"))
    if refusal:
        notes.append(caution(refusal, "unbounded"))
    return notes


def check_can_combine(occasion: CensusOccasion, share: float) -> None:
    study = occasion.estimator.study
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


def weight_notes(
    weight: np.ndarray, thin: np.ndarray, at_odds: np.ndarray, index: pd.Index | None, strays: list
) -> list[Note]:
    chosen = f"{weight[0]:.3f}" if index is None else f"{weight.min():.3f} to {weight.max():.3f}"
    notes = [f"Weight of the census-based total: {chosen}."]
    if thin.any():
        notes.append(f"It is 1 in {counted(thin.sum(), 'domain')} with too little sample.")
    cautions = []
    if at_odds.any():
        where = "" if index is None else f" in domain {listing(index[at_odds])}"
        cautions.append(
            f"The census-based and sample-based totals differ by more than chance allows{where}, "
            "so the census-based one is used alone. Check the weights, and that the file is the "
            "whole census."
        )
    if strays:
        cautions.append(
            f"Domain {listing(strays)} is in the sample but not the census: it is left out."
        )
    return [*map(Note, notes), *map(caution, cautions)]
