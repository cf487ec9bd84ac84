"""Fitted chances with their standard errors, for any family.

A chance's logit eta has the variance (d eta/da)' C (d eta/da), with C the covariance of the
coefficients. Its interval is expit(eta -+ t se), and its own SE is p (1 - p) se.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from crr._base.arguments import check_alpha
from crr._base.intervals import critical_value
from crr._capture.method.fit import Fit
from crr._numerics.likelihood import NO_CHANGE, Family, blocks, pattern_values
from crr._numerics.matrices import Matrices, caught_before

Chance = Literal["capture", "recapture", "seen"]
# The solver's parameters all move a logit by about 1 a unit, so one step suits them all.
_STEP = 1e-5
# Beyond this logit a chance has run to 0 or 1.
_EDGE = 12
_TINY = np.finfo(float).tiny


def has_recapture(family: Family, matrices: Matrices, params: np.ndarray) -> bool:
    """Whether the model has one chance c for all the units caught before."""
    return family.recapture_logits(matrices, params) is not None


def chance_logits(family: Family, matrices: Matrices, params: np.ndarray, which: str) -> np.ndarray:
    """Occasions x patterns, or 1 x patterns for "seen".

    They are minus infinity where a unit was not exposed, and NaN where no recapture could be.
    """
    if which == "seen":
        both = pattern_values(
            matrices, family, params, lambda c: np.array([c.phi, c.one_minus_phi]), sums_only=True
        )
        return -np.diff(np.log(np.maximum(both, _TINY)), axis=0)
    sampled = matrices.sampled()
    if which != "recapture":
        return np.where(sampled, family.capture_logits(matrices, params), -np.inf)
    logits = family.recapture_logits(matrices, params)
    assert logits is not None  # callers ask has_recapture first
    logits = np.where(sampled, logits, -np.inf)
    return np.where(caught_before(np.array(sampled)), logits, np.nan)


class Chances(NamedTuple):
    """Logits and their standard errors, which are NaN at a boundary.

    ``undetermined`` marks the logits that are NaN because the data leave them free, and
    ``unbounded`` the patterns whose chance of being seen may be as low as 0.
    """

    logits: np.ndarray
    se: np.ndarray
    undetermined: np.ndarray
    unbounded: np.ndarray

    def figures(self, alpha: float, df: float) -> np.ndarray:
        """The chances, their standard errors and their limits, along a new first axis."""
        check_alpha(alpha)
        logits, margin = self.logits, critical_value(alpha, df) * self.se
        value, lower, upper = special.expit([logits, logits - margin, logits + margin])
        return np.array([value, value * special.expit(-logits) * self.se, lower, upper])


def chances(family: Family, fit: Fit, matrices: Matrices, which: str) -> Chances:
    """By the delta method."""
    params, flat = fit.params, fit.solution.maximum.flat
    # The huge variance that stands for a flat direction would cost the others their precision.
    covs = [_without(flat, fit.working_cov), flat @ flat.T] if flat.size else [fit.working_cov]

    def of_block(block: Matrices) -> np.ndarray:
        logits = chance_logits(family, block, params, which)
        variances = _variances(family, block, params, covs, which)
        variance, *along_flat = (np.where(np.isfinite(logits), v, 0.0) for v in variances)
        # Rounding can leave a variance of zero just below it.
        se = np.sqrt(np.maximum(variance, 0.0))
        at_boundary = along_flat[0] > NO_CHANGE**2 if along_flat else np.zeros(se.shape, bool)
        # A chance that has run to 0 or 1 is an estimate. One left part-way is arbitrary.
        free = at_boundary & (np.abs(logits) < _EDGE)
        se[at_boundary | np.isnan(logits)] = np.nan
        return np.array([np.where(free, np.nan, logits), se, free])

    pieces = blocks(matrices, sums_only=family.has_compact_sums, fewest=matrices.gram_patterns)
    logits, se, free = np.concatenate([of_block(block) for block, _ in pieces], axis=-1)
    boundary = fit.solution.boundary
    unbounded = (
        np.zeros(len(matrices), bool)
        if boundary is None
        else boundary.unbounded(matrices, family, params)
    )
    return Chances(logits, se, free > 0, unbounded)


def _variances(
    family: Family, block: Matrices, params: np.ndarray, covs: list[np.ndarray], which: str
) -> list[np.ndarray]:
    """Of the logits, under each covariance. Central differences spare a family from giving them."""
    analytic = [family.logit_variances(block, params, cov, which) for cov in covs]
    if analytic[0] is not None:
        return [variances for variances in analytic if variances is not None]
    finite = np.isfinite(chance_logits(family, block, params, which))

    def at(point: np.ndarray) -> np.ndarray:
        return np.where(finite, chance_logits(family, block, point, which), 0.0)

    steps = _STEP * np.eye(len(params))
    slopes = np.array([at(params + step) - at(params - step) for step in steps]) / (2 * _STEP)
    return [(slopes * np.tensordot(cov, slopes, 1)).sum(axis=0) for cov in covs]


def _without(flat: np.ndarray, cov: np.ndarray) -> np.ndarray:
    keep = np.eye(len(cov)) - flat @ np.linalg.pinv(flat)
    return keep @ cov @ keep
