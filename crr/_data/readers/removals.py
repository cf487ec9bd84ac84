"""From the catch of each pass of a removal study to capture histories."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from crr._base.arguments import Frame, as_floats
from crr._base.errors import DataError, listing, quoted
from crr._data.frames.columns import convert, holds_numbers
from crr._data.frames.table import Table, read_table
from crr._data.limits import check_occasions
from crr._data.readers.histories import capture_frame
from crr._data.readers.unused import COUNTED_ROWS


def expand_removals(data: Frame, columns: Iterable[Hashable]) -> pd.DataFrame:
    """Turn the numbers removed on each pass into capture histories.

    Parameters
    ----------
    data : DataFrame
        A row for each site, or for each kind of unit at a site. It is not changed.
    columns : list
        The columns of counts, in the order of the passes. A blank is a pass that was not made.

    Returns
    -------
    DataFrame
        A row for each count above 0: the captures ``y1`` to ``yT``, ``freq``, ``lost`` and the
        data's other columns. A row with no catch stays, with frequency 0, so that a survey design
        counts its site. **Fit it with** ``freq_weights="freq", lost="lost"``, and with
        ``blanks="unexposed"`` if some passes were not made.

    Examples
    --------
    >>> import crr
    >>> catches = {"reach": ["a", "b"], "first": [60, 0], "second": [30, 0]}
    >>> crr.expand_removals(catches, ["first", "second"])
       y1  y2  freq  lost reach
    0   1   0    60     1     a
    1   0   1    30     1     a
    2   0   0     0     0     b
    """
    table = read_table(data)
    ordered = pd.api.types.is_list_like(columns, allow_sets=False)
    names = list(columns) if ordered else []
    if len(names) < 2 or not all(map(pd.api.types.is_scalar, names)):
        raise DataError("columns must list the counts of two or more passes, in order.")
    if len(set(names)) < len(names):
        raise DataError(f"columns must list each pass once, not {listing(names)}.")
    if not len(table):
        raise DataError("data has no rows. Give a row for each site.")
    check_occasions(len(names))
    counts = np.column_stack([_counts(table, name) for name in names])
    blank = np.isnan(counts)
    if (unsampled := blank.all(axis=1)).any():
        remedy = "Enter 0 for a pass that caught nothing, and drop sites that were not sampled."
        table.refuse(unsampled, "Every count", "is blank", remedy)
    others = table.frame.drop(columns=names)
    if clashes := [name for name in ("freq", "lost") if name in others]:
        raise DataError(f"{listing(clashes)} is a column that expand_removals makes. Rename yours.")
    counts = np.nan_to_num(counts).astype(np.int64)
    kept = counts > 0
    kept[:, 0] |= ~kept.any(axis=1)
    row, occasion = np.nonzero(kept)
    freq = counts[row, occasion]
    caught = (occasion[:, None] == np.arange(len(names))) & (freq > 0)[:, None]
    pieces = [
        capture_frame(caught, others.columns, blank[row]),
        pd.DataFrame({"freq": freq, "lost": (freq > 0).astype(np.int64)}),
        others.take(row).reset_index(drop=True),
    ]
    frame = pd.concat(pieces, axis=1)
    frame.attrs = {COUNTED_ROWS: len(frame)}
    return frame


def _counts(table: Table, name: Hashable) -> np.ndarray:
    what = f"Column {quoted(name)} (a pass's catch)"
    is_other_label = name in table.frame.columns and not isinstance(name, str)
    values = convert(
        table.frame[name] if is_other_label else table.column(str(name), "columns"), what
    )
    if isinstance(values, pd.Categorical) and not holds_numbers(values):
        raise DataError(
            f"{what} holds text: {listing(values.categories)}. Convert it with pd.to_numeric."
        )
    counts = as_floats(what, values)
    if (negative := counts < 0).any():
        table.refuse(negative, what, "is negative", "Leave a pass that was not made blank.")
    if (not_whole := (counts > np.floor(counts)) | (counts > 2**53)).any():
        table.refuse(not_whole, what, "is not a whole number", "Give the number of units removed.")
    return counts
