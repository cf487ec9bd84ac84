"""The number of people that each census record stands for."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError
from crr._base.notes import Note
from crr._census.data.records import Census
from crr._census.diagnostics.extrapolation import extrapolation_notes
from crr._census.diagnostics.review import ReviewedCoverage, review_coverage
from crr._census.method.rates import factors_by_row, sum_rates
from crr._census.method.state import CoverageFit
from crr._data.frames.columns import frequencies
from crr._data.frames.table import Partition, Table


def factor_notes(reviewed: ReviewedCoverage, new_rows: Census | None) -> list[Note]:
    """New rows are checked for extrapolation as the fit's own census was."""
    if new_rows is None:
        return review_coverage(reviewed)
    fit = reviewed.fit
    counts = sum_rates(
        new_rows.records(),
        fit.models,
        fit.sex,
        lambda rates: fit.limits.count(rates.block, rates.a),
    )
    notes = extrapolation_notes(fit.limits, counts)
    return [*review_coverage(reviewed, superseded=["extrapolation"]), *notes]


def census_factors(fit: CoverageFit, census: Census) -> Any:
    """A pandas Series or, for a Dask frame, Dask's lazy one."""
    counts, role = census.counts, census.role

    def of_table(table: Table) -> pd.Series:
        factors = np.full(len(table), np.nan)
        try:
            factors = factors_by_row(fit, table)
        except DataError:
            # A table of counts may list, with a count of 0, levels that the sample never saw.
            used = frequencies(table, counts, role) > 0
            factors[used] = factors_by_row(fit, table.where(used))
        return pd.Series(factors, index=table.index, name="factor")

    if not census.lazy:
        return of_table(census.data)
    return census.data.map_partitions(
        lambda frame: of_table(Partition(frame, "a partition of census")), meta=("factor", float)
    )
