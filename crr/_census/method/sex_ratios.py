"""Correct for correlation bias: raise the males until each group has a given sex ratio."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, listing
from crr._base.notes import Note, announce, caution
from crr._census.data.records import Census
from crr._census.data.sex_groups import check_condition, group_name, read_ratios
from crr._census.diagnostics.boundary_rates import check_luck, may_be_luck
from crr._census.diagnostics.review import has_negative_omissions
from crr._census.estimates.totals import estimate
from crr._census.method.dual_system import add_up
from crr._census.method.state import CoverageFit, SexAdjustment


def adjust(fit: CoverageFit, census: Census, ratios: Any, by: Any, male: Any) -> CoverageFit:
    if fit.sex is not None:
        raise DataError("These results are already adjusted. Adjust the original ones.")
    groups, wanted = read_ratios(ratios, by, male, census.columns)
    census.records().collect(lambda each: check_condition(each.table, male))

    cells = census.records().map(lambda each: replace(each, domains=groups.cells(each.table)))
    (sums,) = add_up(fit, cells)
    females, males = (slice(first, 2 * len(wanted), 2) for first in (0, 1))
    value, names = sums["value"], pd.Series([group_name(label) for label in groups.labels])
    if (bad := (value[females] == 0) | (value[males] == 0)).any():
        raise DataError(
            f"census has no males, or no females, in group {listing(names[bad])}. Check the "
            f"labels of ratios, and that male = {male!r} picks out the males."
        )
    both = np.vstack([value, sums["replicated"]])
    by_cell = np.ones_like(both)
    by_cell[:, males] = wanted * both[:, females] / both[:, males]
    multipliers = by_cell[0, males]
    span = " to ".join(f"{each:.4f}" for each in sorted({multipliers.min(), multipliers.max()}))
    notes = [
        Note(f"Males are multiplied by {span} to meet sex ratios, which the SE takes as exact.")
    ]
    if (far := np.abs(np.log(multipliers)) > np.log(1.5)).any():
        notes.append(
            caution(
                f"The males change by a factor of over 1.5 in group {listing(names[far])}. "
                "Check that it is males per female."
            )
        )
    if sums["hidden"].any():
        # The males take the females' error, and so their luck, which no later total can see.
        variance = estimate(fit, sums, "", None, in_table=True)._variance
        notes += check_luck(may_be_luck(sums, variance)[females], None)
    sex = SexAdjustment(groups, by_cell[0], by_cell[1:], {})
    adjusted, correct = add_up(replace(fit, sex=sex), cells, with_correct=True)
    if (negative := has_negative_omissions(adjusted, correct)[males] & (multipliers < 1)).any():
        notes.append(
            caution(
                f"The adjustment makes the males' omissions negative in group "
                f"{listing(names[negative])}: it leaves fewer males than the census counted "
                "correctly. Check the ratio, or leave the group out of ratios."
            )
        )
    kept = {name: adjusted[name] for name in ("value", "gradient", "with_scores", "own")}
    sex = replace(sex, sums=kept)
    return replace(fit, sex=sex, notes=(*fit.notes, *announce(notes)))
