"""The adjustment for correlation bias: raise the males until each group has a known sex ratio.

With r a group's males per female, and T_f and T_m its dual-system estimates, its males' factors get

    multiplier = r T_f / T_m

A cell is one sex in one group. The multiplier is itself an estimate. To first order, the part T_dm
of a domain's total that lies in the group's males adds to that total's error

    T_dm (error(T_f) / T_f  -  error(T_m) / T_m)

with T_m as adjusted. ``shares`` holds the coefficients of those errors, as domains x cells.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._census.data.records import Records
from crr._census.data.sex_groups import SexGroups
from crr._census.method.dual_system import (
    CoverageSums,
    PopulationAndCorrect,
    population_and_correct,
)
from crr._census.method.state import CellSums, CoverageFit, SexAdjustment
from crr._numerics.partitions import Partitions


def adjustment(groups: SexGroups, r: np.ndarray, cells: CoverageSums) -> SexAdjustment:
    """``cells`` has the unadjusted estimates, with the cells as its domains."""
    T = np.vstack([cells.value, cells.replicated])
    multipliers = np.ones_like(T)
    multipliers[:, groups.males] = r * T[:, groups.females] / T[:, groups.males]
    return SexAdjustment(groups, multipliers[0], multipliers[1:])


def adjusted_fit(
    fit: CoverageFit, sex: SexAdjustment, census: Partitions[Records]
) -> tuple[CoverageFit, PopulationAndCorrect]:
    """The adjusted fit, and its sums over a census whose domains are the cells."""
    sums = population_and_correct(replace(fit, sex=sex), census)
    cells = CellSums(sums.T.value, sums.T.G, sums.T.K, sums.T.V0)
    return replace(fit, sex=replace(sex, sums=cells)), sums


def with_estimated_multipliers(
    sex: SexAdjustment, sums: CoverageSums
) -> tuple[np.ndarray, np.ndarray, Covariance]:
    """G and K as coefficients x domains, and V0, each with the error of the multipliers."""
    cells, size = sex.sums, len(sex.multipliers)
    assert cells is not None and sums.T_by_cell is not None and sums.V0_by_cell is not None
    # Even cells are females, and the last two are those of no group.
    cell = np.arange(size - 2)
    slopes, males_of_group = np.where(cell % 2, -1.0, 1.0) / cells.value[cell], cell | 1
    shares = sums.T_by_cell @ sparse.csr_array((slopes, (males_of_group, cell)), (size, size))
    G, K = sums.G + shares @ cells.G, sums.K + shares @ cells.K
    crossed = shares @ sparse.diags_array(cells.V0) + 2 * sums.V0_by_cell
    return G.T, K.T, Covariance(sums.V0) + Covariance.product(shares.T, crossed.T)
