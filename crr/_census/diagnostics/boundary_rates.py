"""Say when a rate estimated at 1, which has no variance, could hide an error that matters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._census.method.variance import Figure

_TEXT = (
    "In a group of the survey everyone matched, or every record was correct, so its rate is "
    "taken as 1, with no variance. That may be luck, and could hide more than the SE{}: the "
    "interval is then too narrow. Merge the group with another, or drop its term."
)


def boundary_notes(doubtful: np.ndarray, index: pd.Index | None) -> list[Note]:
    if not doubtful.any():
        return []
    where = "" if index is None else f" in domain {listing(index[doubtful])}"
    return [caution(_TEXT.format(where), "boundary", discreet=_TEXT.format(""))]


def doubtful_domains(*figures: Figure) -> np.ndarray:
    """The domains in which the boundary error of any of the figures exceeds its SE."""
    return np.any([exceeds_se(f.boundary_error, f.value, f.variance) for f in figures], axis=0)


def exceeds_se(boundary_error: np.ndarray, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The domains in which the error could be more than the SE, and more than rounding."""
    return np.sum(boundary_error**2, axis=1) > np.maximum(variance, 0.0) + (1e-9 * value) ** 2
