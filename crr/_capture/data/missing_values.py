"""The rows that lack the variable of a total."""

from __future__ import annotations

from typing import Any

import numpy as np

from crr._capture.data.study import PartitionData
from crr._data.formula.syntax.expressions import Names, columns_in, quote_backticks, resolve
from crr._data.frames.columns import convert, is_missing
from crr._data.frames.table import Table


def known_rows(table: Table, *specs: Any) -> np.ndarray:
    """The rows that have every value which these columns or expressions read."""
    known = np.ones(len(table), dtype=bool)
    for spec in specs:
        reads = [] if spec is None else [spec]
        if isinstance(spec, str) and spec not in table and not spec.isidentifier():
            names = Names(table.frame.columns, table.name)
            reads = list(columns_in(resolve(quote_backticks(spec), names, "z")))
        for each in reads:
            known &= ~is_missing(convert(table.column(each, "z"), "z"))
    return known


def gap_remedy(partition: PartitionData, z: Any, over: Any, by: Any) -> str:
    """What to do if the values or the domains of an estimate have gaps; otherwise ''."""
    table = partition.table
    names = [each for each in (by if isinstance(by, list | tuple) else [by]) if each in table]
    if not known_rows(table, *names).all():
        return (
            "Or put the column in the formula, and fit with missing='reweight'; or total each "
            "level, as in total(\"sex == 'male'\", missing='reweight')."
        )
    if not known_rows(table, z, over).all():
        return "total, mean, ratio and bootstrap take missing='reweight'."
    return ""
