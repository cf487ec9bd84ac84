"""Say when a model fitted to a sample is stretched too far over a census."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import counted
from crr._base.notes import Note, caution
from crr._capture.diagnostics.identifiability import describe_place
from crr._census.data.records import Block, Sums
from crr._data.frames.columns import covariate
from crr._data.frames.table import Table
from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.replicates import each_replicate

Ranges = Mapping[str, tuple[float, float]]
# Along a flat direction of the likelihood, a determined probability moves by far less than this.
NO_DRIFT = 1e-4
# Distances beyond the sample's range, in its widths: too far for any record, and for 1 in 100.
_FAR, _BEYOND = 0.5, 0.1
_EXTREME = 5.0
# A file with less than this share of what the sample implies is a part of the census.
WHOLE = 0.75


@dataclass(frozen=True)
class CovariateRanges:
    """What the sample saw: its covariates' ranges, and its average factor."""

    ranges: Ranges
    typical: float

    def count(self, block: Block, factors: np.ndarray) -> Sums:
        """``factors`` has one for each unit of the block."""
        records, outside = block.records, np.zeros((len(self.ranges), 2))
        for at, (name, (low, high)) in enumerate(self.ranges.items()):
            values = _numeric(records.table, name)
            if values is not None and len(values) and (values.min() < low or values.max() > high):
                distance = np.maximum(low - values, values - high)
                outside[at] = [
                    records.freq @ (distance > s * (high - low)) for s in (_FAR, _BEYOND)
                ]
        extreme = block.counts * (factors > _EXTREME * self.typical)
        return Sums(
            records=block.counts.sum(),
            held=block.patterns.n_held,
            outside=outside,
            extreme=np.array([extreme.sum(), extreme @ factors]),
            expanded=block.counts @ factors,
        )

    def cautions(self, found: Sums) -> list[Note]:
        """From the counts of all blocks."""
        notes = []
        if found["held"]:
            notes.append(
                f"In {counted(found['held'], 'row')} of census a covariate lies beyond its "
                "spline's outer knots, and is held at the nearest one. To extend the spline, give "
                "bs() a lower_bound and an upper_bound."
            )
        for (name, ends), (far, beyond) in zip(self.ranges.items(), found["outside"], strict=True):
            if far or beyond > 0.01 * found["records"]:
                notes.append(
                    f"In {counted(beyond, 'record')} of census, {name} lies far outside the "
                    f"sample's range of {ends[0]:g} to {ends[1]:g}, so the model is extrapolated. "
                    "Check the units and any codes for missing values, or cap the covariate."
                )
        count, carried = found["extreme"]
        if count:
            notes.append(
                f"An extreme factor, above {_EXTREME * self.typical:.3g}, falls on "
                f"{counted(count, 'record')} of census, which carry "
                f"{carried / found['expanded']:.1%} of the population estimate. Merge sparse "
                "levels, or simplify the model."
            )
        return list(map(caution, notes))


def part_note(share: float) -> Note:
    return Note(
        f"The census file is {share:.1%} of the size that the sample's weights imply, so it is "
        "taken to be a part of the census, and the figures are for that part."
    )


def read_ranges(table: Table, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    numeric = {name: _numeric(table, name) for name in names} if len(table) else {}
    return {n: _rounded(v.min(), v.max()) for n, v in numeric.items() if v is not None}


def values_by_side(table: Table, names: Sequence[str], rows: np.ndarray) -> dict[str, Any]:
    """Each column's distinct values among the marked rows, and among the others."""

    def distinct(values: Any) -> list[Any]:
        found = np.asarray(pd.unique(values)).tolist()
        return [each if isinstance(each, str | int | float) else str(each) for each in found]

    columns = {name: covariate(table, name) for name in names}
    return {name: (distinct(each[rows]), distinct(each[~rows])) for name, each in columns.items()}


def name_rows(table: Table, names: Sequence[str], rows: np.ndarray) -> str:
    """The marked rows in words, with a space before them; nothing if they are all the rows."""
    if rows.all():
        return ""
    return " " + describe_place(list(names), [values_by_side(table, names, rows)])


def _rounded(low: float, high: float) -> tuple[float, float]:
    """A little wider, so that a fit without its rows does not keep one person's exact value."""
    step = 10.0 ** np.floor(np.log10((high - low) or 1.0) - 1)
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def _numeric(table: Table, name: str) -> np.ndarray | None:
    values = covariate(table, name)
    return None if values.dtype.kind not in "iuf" else values.astype(float, copy=False)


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
