"""Where rows lie among the covariates: a sample's ranges, and a group of rows in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crr._capture.diagnostics.identifiability import describe_place
from crr._data.frames.columns import covariate
from crr._data.frames.table import Table

Ranges = Mapping[str, tuple[float, float]]


def read_ranges(table: Table, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    numeric = {name: numeric_values(table, name) for name in names} if len(table) else {}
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


def numeric_values(table: Table, name: str) -> np.ndarray | None:
    values = covariate(table, name)
    return None if values.dtype.kind not in "iuf" else values.astype(float, copy=False)
