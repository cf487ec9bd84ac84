"""Correct for correlation bias: raise the males until each group has a given sex ratio."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, listing
from crr._base.notes import Note, announce, caution
from crr._census.data.records import Census
from crr._census.method.dual_system import (
    add_up,
    check_luck,
    estimate,
    has_negative_omissions,
    may_be_luck,
)
from crr._census.method.state import CoverageFit, SexAdjustment, SexGroups
from crr._data.formula.evaluation.quantity import quantity
from crr._data.formula.learning.learn import plain_levels
from crr._data.formula.specification.formulas import Factor, Formulas, Product, RightSide
from crr._data.formula.syntax.expressions import Names, quote_backticks, resolve
from crr._data.frames.table import Table


def adjust(fit: CoverageFit, census: Census, ratios: Any, by: Any, male: Any) -> CoverageFit:
    if fit.sex is not None:
        raise DataError("These results are already adjusted. Adjust the original ones.")
    groups, wanted = _read(ratios, by, male, census.columns)
    census.records().collect(lambda each: _check_condition(each.table, male))

    cells = census.records().map(lambda each: replace(each, domains=groups.cells(each.table)))
    (sums,) = add_up(fit, cells)
    females, males = (slice(first, 2 * len(wanted), 2) for first in (0, 1))
    value, names = sums["value"], pd.Series([_name(label) for label in groups.labels])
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


def _read(ratios: Any, by: Any, male: Any, columns: list[Any]) -> tuple[SexGroups, np.ndarray]:
    names = () if by is None else tuple(by) if isinstance(by, list | tuple) else (by,)
    if not all(isinstance(each, str) for each in (*names, male)):
        raise DataError("Give by and male by name, so that they serve new census rows too.")
    if isinstance(ratios, Mapping | pd.Series) != bool(names):
        raise DataError("Give ratios as one number, or as a dict or Series with by= for its keys.")
    pairs = list(ratios.items()) if names else [((), ratios)]
    labels = [tuple(plain_levels(key if isinstance(key, tuple) else [key])) for key, _ in pairs]
    if {len(label) for label in labels} != {len(names)} or len(set(labels)) < len(labels):
        raise DataError(f"ratios must have one entry for each group of {listing(names)} to adjust.")
    for label, (_, ratio) in zip(labels, pairs, strict=True):
        if not isinstance(ratio, Real) or not 0 < float(ratio) < 10:
            raise DataError(
                f"The sex ratio of group {listing([_name(label)])} is {ratio}. Give males per "
                "female, such as 1.02, not males per 100 females."
            )
    groups = SexGroups(names, tuple(labels), _condition(male, columns))
    return groups, np.array([float(ratio) for _, ratio in pairs])


def _check_condition(table: Table, male: str) -> None:
    if male not in table:
        quantity(table, male, "male", row_wise=True)


def _condition(male: str, columns: list[Any]) -> Formulas:
    written = f"Q({male!r})" if male in columns else quote_backticks(male)
    factor = Factor(male, resolve(written, Names(columns, "census"), "male"))
    side = RightSide((factor,), (Product("male", (0,), (1,)),), ("male",))
    return Formulas((male,), ("male",), ((1, 0),), (side,))


def _name(label: tuple[object, ...]) -> object:
    return label[0] if len(label) == 1 else label or "all"
