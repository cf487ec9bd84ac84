"""The Horvitz-Thompson estimator of a population total: Alho (1994), equation (2.1).

    Z~ = sum_i  Z_i M_i / (f_i phi_i)                                              (2.1)

Z_i is unit i's value, and M_i is 1 if the unit was seen. f_i is the chance that it lies in the
sample area, and phi_i the fitted chance that it is then caught at least once. With Z_i = 1 the
total is the population size. A domain's total is the sum over its own units.

The data hold only the units seen, so here M_i is the number of them that row i stands for.

A mean or a ratio is R~ = Z~ / Y~. To first order it has the variance of the total of
(Z_i - R~ Y_i) / Y~.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crr._capture.method.variable import TotalVariable
from crr._numerics.groups import times


def expanded(rows: TotalVariable) -> np.ndarray:
    """Z_i / (f_i phi_i): what one unit of each row adds to the total."""
    return times(rows.Z, rows.inverse_f, rows.inverse_phi)


def total(rows: TotalVariable) -> np.ndarray:
    """Z~ of (2.1), for each domain. The rows whose 1/phi has no bound add nothing."""
    return rows.domains.sum(times(rows.M, expanded(rows)))


def ratio(Z_total: np.ndarray, Y_total: np.ndarray) -> np.ndarray:
    """R~, which is NaN where Y~ is 0."""
    return Z_total / np.where(Y_total == 0, np.nan, Y_total)


def linearised(rows: TotalVariable, Z_total: np.ndarray, Y_total: np.ndarray) -> TotalVariable:
    """The variable (Z_i - R~ Y_i) / Y~, with the R~ and Y~ of each row's domain."""
    assert rows.Y is not None
    factors = np.nan_to_num([ratio(Z_total, Y_total), ratio(np.ones(1), Y_total)])
    R, inverse_Y_total = rows.domains.by_row(factors)
    return replace(rows, Z=(rows.Z - R * rows.Y) * inverse_Y_total, Y=None)
