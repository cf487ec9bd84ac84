"""Say when a model fitted to a sample is extrapolated too far over a census."""

from __future__ import annotations

from crr._base.errors import counted
from crr._base.notes import Note, caution
from crr._census.data.ranges import CovariateRanges, RangeCounts


def extrapolation_notes(limits: CovariateRanges, counts: RangeCounts) -> list[Note]:
    texts = []
    if counts.held:
        texts.append(
            f"In {counted(counts.held, 'row')} of census a covariate lies beyond its "
            "spline's outer knots, and is held at the nearest one. To extend the spline, give "
            "bs() a lower_bound and an upper_bound."
        )
    for (name, ends), (far, beyond) in zip(limits.ranges.items(), counts.outside, strict=True):
        if far or beyond > 0.01 * counts.records:
            texts.append(
                f"In {counted(beyond, 'record')} of census, {name} lies far outside the "
                f"sample's range of {ends[0]:g} to {ends[1]:g}, so the model is extrapolated. "
                "Check the units and any codes for missing values, or cap the covariate."
            )
    if counts.extreme_records:
        texts.append(
            f"An extreme factor, above {limits.extreme_factor:.3g}, falls on "
            f"{counted(counts.extreme_records, 'record')} of census, which carry "
            f"{counts.extreme_people / counts.people:.1%} of the population estimate. Merge sparse "
            "levels, or simplify the model."
        )
    return [caution(text, "extrapolation") for text in texts]


def part_note(share: float) -> Note:
    return Note(
        f"The census file is {share:.1%} of the size that the sample's weights imply, so it is "
        "taken to be a part of the census, and the figures are for that part.",
        "variance",
    )
