"""The ranges of a sample's covariates, and counts of the census records beyond them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crr._census.data.records import Additive, Block
from crr._data.frames.columns import covariate
from crr._data.frames.table import Table

Ranges = Mapping[str, tuple[float, float]]
# Distances beyond the sample's range, in its widths: too far for any record, and for 1 in 100.
_FAR, _BEYOND = 0.5, 0.1
_EXTREME_MULTIPLE = 5.0


@dataclass(frozen=True)
class RangeCounts(Additive):
    """Counts of census records."""

    records: float
    people: float  # the sum of the records' factors
    held: float  # rows with a covariate beyond its spline's outer knots
    outside: np.ndarray  # covariates x 2: the records past _FAR, and those past _BEYOND
    extreme_records: float  # those with an extreme factor
    extreme_people: float  # the sum of their factors


@dataclass(frozen=True)
class CovariateRanges:
    """What the sample saw: its covariates' ranges, and its average factor."""

    ranges: Ranges
    typical_factor: float

    @property
    def extreme_factor(self) -> float:
        return _EXTREME_MULTIPLE * self.typical_factor

    def count(self, block: Block, factors: np.ndarray) -> RangeCounts:
        """``factors`` has one for each pattern of the block."""
        records, outside = block.records, np.zeros((len(self.ranges), 2))
        for at, (name, (low, high)) in enumerate(self.ranges.items()):
            values = _numeric(records.table, name)
            if values is not None and len(values) and (values.min() < low or values.max() > high):
                distance = np.maximum(low - values, values - high)
                outside[at] = [
                    records.freq @ (distance > s * (high - low)) for s in (_FAR, _BEYOND)
                ]
        extreme = block.counts * (factors > self.extreme_factor)
        return RangeCounts(
            records=block.counts.sum(),
            people=block.counts @ factors,
            held=block.patterns.n_held,
            outside=outside,
            extreme_records=extreme.sum(),
            extreme_people=extreme @ factors,
        )


def read_ranges(table: Table, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    numeric = {name: _numeric(table, name) for name in names} if len(table) else {}
    return {n: _rounded(v.min(), v.max()) for n, v in numeric.items() if v is not None}


def _rounded(low: float, high: float) -> tuple[float, float]:
    """A little wider, so that a fit without its rows does not keep one person's exact value."""
    step = 10.0 ** np.floor(np.log10((high - low) or 1.0) - 1)
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def _numeric(table: Table, name: str) -> np.ndarray | None:
    values = covariate(table, name)
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        return None
    return values.astype(float, copy=False)
