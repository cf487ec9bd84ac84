"""Say when a rate of 1, which has no variance, may be luck that matters to an estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from crr._census.data.covariates import Covariates

CERTAIN = 1e-6
# A sample in which nobody failed allows, at 95%, a rate of failure that would give this many.
_UNSEEN_FAILURES = 3.0


def hidden_by_luck(
    x: Covariates, flat: np.ndarray, nobs: float, q: np.ndarray, totals: Any, amounts: np.ndarray
) -> np.ndarray:
    """What the totals of ``amounts`` could be out by, as domains x flat directions.

    ``q`` is 1 less the rate. In an orthonormal basis, a group with n of the sample's ``nobs`` rows
    lies sqrt(nobs / n) along a flat direction of its own, and its true q may be 3 / n. So the
    groups add up like independent errors, and a fit without its rows can still tell their sizes.
    """
    if not flat.size:
        return np.zeros((totals.shape[0], 0))
    weights, certain = np.zeros(len(x)), np.flatnonzero(q < CERTAIN)
    weights[certain] = x.take(certain).lengths(flat) * _UNSEEN_FAILURES / nobs
    return x.sums(totals, weights * amounts) @ flat


def exceeds_se(hidden: np.ndarray, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The domains in which luck could hide more than the SE, and more than rounding."""
    return np.sum(hidden**2, axis=1) > np.maximum(variance, 0.0) + (1e-9 * value) ** 2
