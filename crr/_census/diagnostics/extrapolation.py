"""Say when a model fitted to a sample is stretched too far over a census."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crr._base.errors import counted
from crr._base.notes import Note, caution
from crr._census.data.ranges import Ranges, numeric_values
from crr._census.data.records import Block, Sums

# Distances beyond the sample's range, in its widths: too far for any record, and for 1 in 100.
_FAR, _BEYOND = 0.5, 0.1
_EXTREME = 5.0


@dataclass(frozen=True)
class CovariateRanges:
    """What the sample saw: its covariates' ranges, and its average factor."""

    ranges: Ranges
    typical: float

    def count(self, block: Block, factors: np.ndarray) -> Sums:
        """``factors`` has one for each unit of the block."""
        records, outside = block.records, np.zeros((len(self.ranges), 2))
        for at, (name, (low, high)) in enumerate(self.ranges.items()):
            values = numeric_values(records.table, name)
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
