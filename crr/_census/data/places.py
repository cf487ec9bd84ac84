"""A group of rows in words, for messages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crr._capture.diagnostics.identifiability import describe_place
from crr._data.formula.specification.formulas import Level
from crr._data.frames.columns import Values, covariate
from crr._data.frames.table import Table


def _distinct(values: Values) -> list[Level]:
    labels = np.asarray(pd.unique(values)).tolist()
    return [label if isinstance(label, str | int | float) else str(label) for label in labels]


def name_rows(table: Table, names: Sequence[str], rows: np.ndarray) -> str:
    """The marked rows in words, with a space before them; nothing if they are all the rows."""
    if rows.all():
        return ""
    columns = {name: covariate(table, name) for name in names}
    sides = {name: (_distinct(x[rows]), _distinct(x[~rows])) for name, x in columns.items()}
    return " " + describe_place(list(names), [sides])
