"""The design effect d of the census's own errors, as when a household is missed together.

With e_i a row's residual times the root of its weight, and c a cluster,

    d = max(1,  sum_c (sum_{i in c} e_i)^2  /  sum_i e_i^2)

Under published replicate weights a replicate takes the place of a cluster, and e_i is multiplied
by the relative change in the row's weight there, and by the root of the replicate's multiplier.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crr._census.data.records import Additive
from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class ResidualSums(Additive):
    """``totals`` of e by cluster, and the sum of the ``squares`` of e."""

    totals: np.ndarray
    squares: float


def residual_sums(
    design: BoundDesign,
    row_design: RowDesign,
    residuals: np.ndarray,
    freq: np.ndarray | float = 1.0,
) -> ResidualSums:
    e = np.sqrt(row_design.weight) * residuals
    if row_design.cluster is not None:
        return ResidualSums(row_design.cluster.sum(freq * e), np.sum(freq * e**2))
    if design.replicates is None:
        return ResidualSums(np.zeros(0), 0.0)
    multipliers = design.replicates.multipliers

    def shifted(replicate: int) -> tuple[float, float]:
        shifts = np.sqrt(multipliers[replicate]) * (row_design.published[replicate] - 1) * e
        return np.sum(freq * shifts), np.sum(freq * shifts**2)

    totals, squares = np.transpose(each_replicate(design.replicates, shifted))
    return ResidualSums(totals, squares.sum())


def design_effect(*samples: ResidualSums) -> float:
    """d, pooled over the samples."""
    squares = sum(sums.squares for sums in samples)
    clustered = sum(sums.totals @ sums.totals for sums in samples)
    return max(float(clustered / squares), 1.0) if squares > 1e-9 else 1.0
