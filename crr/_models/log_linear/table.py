"""The units as a table of histories by distinct covariates, where such a table is small."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crr._likelihoods.log_linear import LogLinear
from crr._numerics.matrices import Matrices

MOST_CELLS = 200_000


class Strata(NamedTuple):
    """``keys`` tell the distinct covariates apart, and ``examples`` has a pattern for each.

    ``cell`` is each pattern's place in the flattened strata x histories table.
    """

    keys: np.ndarray
    examples: Matrices
    cell: np.ndarray


def stratify(family: LogLinear, matrices: Matrices) -> Strata | None:
    width = len(family.offsets)

    def keys_of(block: Matrices) -> np.ndarray:
        # An arbitrary sum of the covariates is equal only where all of them are.
        rows = (row for _, x in family.covariates(block) for row in x)
        return np.round(sum(np.sin(at**2) * row for at, row in enumerate(rows, 1)), 9)

    for block in (matrices.take(slice(2 * MOST_CELLS // width)), matrices):
        keys, first, codes = np.unique(keys_of(block), return_index=True, return_inverse=True)
        if len(keys) * width > MOST_CELLS:
            return None
    return Strata(keys, matrices.take(first), codes * width + family.history_of(matrices))
