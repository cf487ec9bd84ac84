"""The units as a table of strata by histories, where such a table is small.

A stratum s is a distinct value of the covariates. With T lists there are H = 2^T - 1 histories h
that can be seen, and a pattern lies in the cell s H + h. The log-likelihood depends on the data
only through the cells' counts n_sh: it is sum_sh n_sh log pi_sh.
"""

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
    """None if the table would have more than ``MOST_CELLS``."""
    H = len(family.offsets)

    def keys_of(block: Matrices) -> np.ndarray:
        # An arbitrary sum of the covariates is equal only where all of them are.
        rows = (row for _, x in family.covariates(block) for row in x)
        return np.round(sum(np.sin(at**2) * row for at, row in enumerate(rows, 1)), 9)

    # The first patterns are tried alone, since they often show that the table is too large.
    for block in (matrices.take(slice(2 * MOST_CELLS // H)), matrices):
        keys, first, codes = np.unique(keys_of(block), return_index=True, return_inverse=True)
        if len(keys) * H > MOST_CELLS:
            return None
    return Strata(keys, matrices.take(first), codes * H + family.history_of(matrices))
