"""Say when a rate of 1, which has no variance, may be luck that matters to an estimate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._census.data.records import Sums


def exceeds_se(hidden: np.ndarray, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The domains in which luck could hide more than the SE, and more than rounding."""
    return np.sum(hidden**2, axis=1) > np.maximum(variance, 0.0) + (1e-9 * value) ** 2


def check_luck(doubtful: np.ndarray, index: pd.Index | None) -> list[Note]:
    """``doubtful`` marks the domains of ``may_be_luck``."""
    if not doubtful.any():
        return []
    text = (
        "In a group of the survey everyone matched, or every record was correct, so its rate is "
        "taken as 1, with no variance. That may be luck, and could hide more than the SE{}: the "
        "interval is then too narrow. Merge the group with another, or drop its term."
    )
    where = "" if index is None else f" in domain {listing(index[doubtful])}"
    return [caution(text.format(where), "boundary", discreet=text.format(""))]


def may_be_luck(sums: Sums, variance: np.ndarray) -> np.ndarray:
    return exceeds_se(sums["hidden"], sums["value"], variance)
