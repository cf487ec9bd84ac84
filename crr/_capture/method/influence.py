"""Each unit's influence on the coefficients and on a total, to first order.

Leaving out unit i, whose score is s_i and whose weight in the fit is w_i, moves the coefficients
by minus d_i = w_i J^-1 s_i. With c_i = Z_i / (f_i phi_i), the total then falls by

    c_i - (X' psi - c_i dlog(phi_i)/da)' d_i,

since the unit's own term no longer moves with the coefficients. Cook's distance is d_i' J d_i / k
for k coefficients. Under reweighting any row moves the weights, so the incomplete rows have an
influence too: that of the regression in reweighting.py.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crr._capture.data.calibration import Reweighting
from crr._capture.method.fit import FittedModel
from crr._capture.method.horvitz_thompson import expanded
from crr._capture.method.totals import Totals
from crr._numerics.calibration import RowInfluence
from crr._numerics.likelihood import Contributions, pattern_values


class UnitInfluence(NamedTuple):
    """For one unit of each row seen. ``phi`` is NaN where it is unknown, and ``d`` is rows x k."""

    phi: np.ndarray
    c: np.ndarray
    on_total: np.ndarray
    cooks_d: np.ndarray
    d: np.ndarray
    recaptured: np.ndarray


def unit_influence(fitted: FittedModel, totals: Totals) -> UnitInfluence:
    fit, rows, X_psi = fitted.fit, totals.linear.pieces[0], totals.sums.X_psi[0]
    partition, by_row = rows.partition, rows.partition.patterns.by_row

    def of_block(contributions: Contributions) -> np.ndarray:
        s = contributions.scores()
        step = fit.bread @ s
        on_log_phi = (contributions.log_phi_gradients() * step).sum(axis=0)
        return np.vstack([contributions.phi, on_log_phi, (s * step).sum(axis=0), step])

    values = by_row(pattern_values(partition.matrices, fitted.family, fit.params, of_block))
    (phi, on_log_phi, distance), step = values[:3], values[3:]
    if rows.probabilities.unbounded is not None:
        phi = np.where(by_row(rows.probabilities.unbounded), np.nan, phi)
    w, c = fitted.study.fit_weights(fit.options.use_weights)(partition), expanded(rows)
    influence = UnitInfluence(
        phi=phi,
        c=c,
        on_total=c - w * (X_psi @ step - c * on_log_phi),
        cooks_d=w**2 * distance / len(step),
        d=(step * w).T,
        recaptured=by_row(partition.matrices.y.sum(axis=0) > 1),
    )
    if not partition.reweighting:
        return influence
    return _reweighted(influence, partition.reweighting[0], X_psi, np.linalg.pinv(fit.bread))


def _reweighted(
    of_complete: UnitInfluence, reweighting: Reweighting, X_psi: np.ndarray, J: np.ndarray
) -> UnitInfluence:
    calibration = reweighting.calibration

    def for_all_rows(values: np.ndarray, otherwise: float) -> np.ndarray:
        filled = np.full(len(calibration.complete), otherwise)
        filled[calibration.complete] = values
        return filled

    u = np.column_stack([of_complete.c - of_complete.d @ X_psi, of_complete.d])
    u = calibration.regress(RowInfluence(None, u, np.eye(0))).spread().dense
    d = u[:, 1:]
    return UnitInfluence(
        phi=for_all_rows(of_complete.phi, np.nan),
        c=for_all_rows(of_complete.c, 0.0) * calibration.weights,
        on_total=u[:, 0],
        cooks_d=(d @ J * d).sum(axis=1) / d.shape[1],
        d=d,
        recaptured=for_all_rows(of_complete.recaptured, False),
    )
