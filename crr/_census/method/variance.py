"""The variance of a dual-system total."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._census.data.records import Sums
from crr._census.method.state import CoverageFit


def linear_parts(
    fit: CoverageFit, sums: Sums
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Covariance]:
    """The value, gradient, ``with_scores`` and ``own``, allowing for estimated multipliers."""
    gradient, with_scores, own = sums["gradient"], sums["with_scores"], Covariance(sums["own"])
    if fit.sex is not None:
        # A group's males gain the relative error of its females, and lose their own.
        cells, size = fit.sex.sums, len(fit.sex.multipliers)
        others = np.arange(size - 2)
        slopes = np.where(others % 2, -1.0, 1.0) / cells["value"][others]
        shares = sums["people"] @ sparse.csr_array((slopes, (others | 1, others)), (size, size))
        gradient = gradient + shares @ cells["gradient"]
        with_scores = with_scores + shares @ cells["with_scores"]
        partner = shares @ sparse.diags_array(cells["own"]) + 2 * sums["with_cells"]
        own += Covariance.product(shares.T, partner.T)
    return sums["value"], gradient.T, with_scores.T, own
