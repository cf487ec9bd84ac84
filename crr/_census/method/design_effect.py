"""The design effect of the census's own errors."""

from __future__ import annotations

import numpy as np

from crr._census.data.records import Sums
from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.replicates import each_replicate


def residual_sums(
    sample: BoundDesign,
    row_design: RowDesign,
    residuals: np.ndarray,
    freq: np.ndarray | float = 1.0,
) -> Sums:
    """Totals whose squares add up to ``squares``, on average, if the rows are independent."""
    scaled = np.sqrt(row_design.weight) * residuals
    if row_design.cluster is not None:
        return Sums(totals=row_design.cluster.sum(freq * scaled), squares=np.sum(freq * scaled**2))
    if sample.replicates is None:
        return Sums(totals=np.zeros(0), squares=0.0)
    multipliers = sample.replicates.multipliers

    def shifted(replicate: int) -> tuple[float, float]:
        shifts = np.sqrt(multipliers[replicate]) * (row_design.published[replicate] - 1) * scaled
        return np.sum(freq * shifts), np.sum(freq * shifts**2)

    totals, squares = np.transpose(each_replicate(sample.replicates, shifted))
    return Sums(totals=totals, squares=squares.sum())


def design_effect(*each: Sums) -> float:
    """The variance of the residuals' total over that of independent ones, and at least 1."""
    squares = sum(sums["squares"] for sums in each)
    clustered = sum(sums["totals"] @ sums["totals"] for sums in each)
    return max(float(clustered / squares), 1.0) if squares > 1e-9 else 1.0
