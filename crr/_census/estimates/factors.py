"""The number of people that each census record stands for."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError
from crr._base.notes import announce
from crr._census.data.records import Census, Records, Sums
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CoverageFit
from crr._data.frames.columns import frequencies
from crr._data.frames.table import Partition, Table
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions


def census_factors(fit: CoverageFit, census: Census, is_new: bool) -> Any:
    """A Series or, for a Dask frame, a lazy one. New rows get the warnings that the fit gave."""
    if is_new:

        def count(rates: Rates) -> Sums:
            return fit.limits.count(rates.block, rates.factor)

        announce(fit.limits.cautions(sum_rates(census.records(), fit.models, fit.sex, count)))
    counts, role = census.counts, census.role

    def of_table(table: Table) -> pd.Series:
        factors = np.full(len(table), np.nan)
        try:
            factors = _of_rows(fit, table)
        except DataError:
            # A table of counts may list, with a count of 0, levels that the sample never saw.
            used = frequencies(table, counts, role) > 0
            factors[used] = _of_rows(fit, table.where(used))
        return pd.Series(factors, index=table.index, name="factor")

    if not census.lazy:
        return of_table(census.data)
    return census.data.map_partitions(
        lambda frame: of_table(Partition(frame, "a partition of census")), meta=("factor", float)
    )


def _of_rows(fit: CoverageFit, table: Table) -> np.ndarray:
    def by_row(rates: Rates) -> Sums:
        return Sums(factors=[rates.block.patterns.by_row(rates.factor)])

    ones = np.broadcast_to(1.0, len(table))
    rows = Partitions[Records]([Records(table, ones, ones, Groups())])
    return np.concatenate(sum_rates(rows, fit.models, fit.sex, by_row)["factors"])
