"""The groups that have a known sex ratio, read and checked."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
import pandas as pd

from crr._base.arguments import Columns
from crr._base.errors import DataError, listing
from crr._census.data.records import Census
from crr._data.formula.evaluation.quantity import quantity
from crr._data.formula.learning.learn import plain_levels
from crr._data.formula.matrices.build import build_new
from crr._data.formula.specification.formulas import Factor, Formulas, Product, RightSide
from crr._data.formula.syntax.expressions import Names, quote_backticks, resolve
from crr._data.frames.domains import read_domains
from crr._data.frames.table import Table
from crr._numerics.groups import Groups

# One number, or one for each group. A Mapping is invariant in its keys.
SexRatios: TypeAlias = SupportsFloat | Mapping[Any, SupportsFloat] | pd.Series


@dataclass(frozen=True)
class SexGroups:
    """``labels`` has a tuple of values of the columns ``by`` for each group with a sex ratio.

    ``male`` is the condition as a formula with one column, so that it is saved as safely as any.
    """

    by: tuple[str, ...]
    labels: tuple[tuple[Hashable, ...], ...]
    male: Formulas

    @property
    def females(self) -> slice:
        """The cells of the groups' females."""
        return slice(0, 2 * len(self.labels), 2)

    @property
    def males(self) -> slice:
        return slice(1, 2 * len(self.labels), 2)

    def named(self, marked: np.ndarray) -> str:
        """The marked groups in words."""
        return listing(pd.Series([_name(label) for label in self.labels])[marked])

    def cells(self, table: Table) -> Groups:
        """Females then males of each group in turn, and lastly those of no group."""
        patterns = build_new(self.male, table)
        male = patterns.by_row(patterns.matrices.parts[0].first[0, 0])
        if (bad := (male != 0) & (male != 1)).any():
            remedy = "Give a condition, such as \"sex == 'male'\"."
            table.refuse(
                bad, f"male = {self.male.written[0]!r}", "is neither true nor false", remedy
            )
        size, sex = 2 * len(self.labels) + 2, male.astype(np.intp)
        if not self.by:
            return Groups(sex, size)
        groups, index = read_domains(table, list(self.by))
        assert index is not None
        places = {label: at for at, label in enumerate(self.labels)}
        keys = index if isinstance(index, pd.MultiIndex) else ((label,) for label in index)
        known = np.array([places.get(tuple(plain_levels(key)), len(places)) for key in keys])
        return Groups(2 * known.astype(np.intp)[groups.codes] + sex, size)


def read_ratios(
    ratios: SexRatios, by: Columns | None, male: str, census: Census
) -> tuple[SexGroups, np.ndarray]:
    """The groups, and the males per female of each."""
    specs = () if by is None else tuple(by) if isinstance(by, list | tuple) else (by,)
    names = tuple(spec for spec in specs if isinstance(spec, str))
    if len(names) < len(specs) or not isinstance(male, str):
        raise DataError("Give by and male by name, so that they serve new census rows too.")
    if isinstance(ratios, Mapping | pd.Series) != bool(names):
        raise DataError("Give ratios as one number, or as a dict or Series with by= for its keys.")
    pairs = list(ratios.items()) if isinstance(ratios, Mapping | pd.Series) else [((), ratios)]
    labels = [tuple(plain_levels(key if isinstance(key, tuple) else [key])) for key, _ in pairs]
    if {len(label) for label in labels} != {len(names)} or len(set(labels)) < len(labels):
        raise DataError(f"ratios must have one entry for each group of {listing(names)} to adjust.")
    for label, (_, ratio) in zip(labels, pairs, strict=True):
        if not isinstance(ratio, Real) or not 0 < float(ratio) < 10:
            raise DataError(
                f"The sex ratio of group {listing([_name(label)])} is {ratio}. Give males per "
                "female, such as 1.02, not males per 100 females."
            )
    groups = SexGroups(names, tuple(labels), _condition(male, census.columns))
    census.records().collect(lambda rows: _check_condition(rows.table, male))
    return groups, np.array([float(ratio) for _, ratio in pairs])


def _check_condition(table: Table, male: str) -> None:
    if male not in table:
        quantity(table, male, "male", row_wise=True)


def _condition(male: str, columns: list[Hashable]) -> Formulas:
    written = f"Q({male!r})" if male in columns else quote_backticks(male)
    factor = Factor(male, resolve(written, Names(columns, "census"), "male"))
    side = RightSide((factor,), (Product("male", (0,), (1,)),), ("male",))
    return Formulas((male,), ("male",), ((1, 0),), (side,))


def _name(label: tuple[object, ...]) -> object:
    return label[0] if len(label) == 1 else label or "all"
