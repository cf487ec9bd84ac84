"""The variable that is totalled: a column, or an expression of columns."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from pandas.api.extensions import ExtensionArray

from crr._base.arguments import Column
from crr._base.errors import DataError
from crr._data.formula.advice import ineffective_terms
from crr._data.formula.evaluation.evaluate import (
    Levels,
    Scope,
    is_row_wise,
    mentions_text,
    probe_rows,
)
from crr._data.formula.syntax.expressions import (
    Names,
    columns_in,
    quote_backticks,
    resolve,
)
from crr._data.frames import columns
from crr._data.frames.domains import check_not_captures
from crr._data.frames.table import Partition, Table
from crr._numerics.partitions import Partitions

# What a user may give as ``z``: an expression, a Series, an array, a number, or None to count.
VariableLike: TypeAlias = Column | ExtensionArray | None

_LARGEST = 1e150


def quantity(
    table: Table,
    z: VariableLike,
    role: str = "z",
    captures: Collection[str] = (),
    *,
    row_wise: bool = False,
    freq: np.ndarray | None = None,
) -> np.ndarray:
    """The values to total: a column in any form, an expression, or 1 for None.

    ``row_wise`` asks for an expression that will mean the same on other rows, as a partition must.
    ``freq`` is the number of units that each row stands for.
    """
    if not isinstance(z, str) or z in table or z.isidentifier():
        check_not_captures([z], captures, role)
        return columns.numbers(table, 1 if z is None else z, role)
    code = resolve(quote_backticks(z), Names(table.frame.columns, table.name), role)
    check_not_captures(columns_in(code), captures, role)
    for name in columns_in(code):
        columns.complete(table, name, role)
    label = f"{role} = {z!r}"

    def evaluate(rows: Table) -> np.ndarray | Levels:
        return Scope(rows).evaluate(code, label)

    if not mentions_text(code):
        Scope(table).check_text(code)
    value = evaluate(table)
    if not (row_wise or isinstance(table, Partition)):
        present = ineffective_terms.levels_present(code, Scope(table).values)
        ineffective_terms.warn_of_absent_levels(code, label, [present], table.name)
        has_frequencies = freq is not None and (freq != 1).any()
        if has_frequencies and not is_row_wise(code, evaluate, probe_rows(table)):
            ineffective_terms.warn_of_ignored_frequencies(label)
    elif len(table) and not is_row_wise(code, evaluate, probe_rows(table)):
        raise DataError(
            f"The value of {label} in a row depends on the other rows, so it would change on "
            "new data or in a partition. Use fixed numbers, or make it a column."
        )
    if isinstance(value, Levels) and value.values.categories.dtype == bool:
        return np.asarray(value.values, dtype=float)
    if isinstance(value, Levels) or len(value) != 1:
        raise DataError(f"{label} must give one number, or true or false, for each row.")
    if (huge := np.abs(value[0]) > _LARGEST).any():
        table.refuse(huge, label, "is too large to have a variance", "Use larger units.")
    return value[0]


def check_partitions(tables: Partitions[Table], z: VariableLike, role: str) -> None:
    """Warn of a level that ``z`` tests for, but that occurs in none of the partitions."""
    if not isinstance(z, str) or not any(mark in z for mark in "'\""):
        return

    def levels_in_partition(table: Table) -> tuple[str, ineffective_terms.LevelsPresent]:
        written = f"Q({z!r})" if z in table else quote_backticks(z)
        code = resolve(written, Names(table.frame.columns, table.name), role)
        return code, ineffective_terms.levels_present(code, Scope(table).values) if len(
            table
        ) else {}

    codes, present = zip(*tables.collect(levels_in_partition), strict=True)
    ineffective_terms.warn_of_absent_levels(
        codes[0], f"{role} = {z!r}", list(filter(None, present)), "the data"
    )
