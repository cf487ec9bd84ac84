"""Fitted chances with their standard errors, for any family."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from crr._base.arguments import check_alpha
from crr._base.errors import UnavailableError
from crr._base.intervals import critical_value
from crr._base.notes import warn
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
            matrices, family, params, lambda t: np.array([t.phi, t.one_minus_phi]), sums_only=True
        )
        return -np.diff(np.log(np.maximum(both, _TINY)), axis=0)
    sampled = matrices.sampled()
    if which != "recapture":
        return np.where(sampled, family.capture_logits(matrices, params), -np.inf)
    if (logits := family.recapture_logits(matrices, params)) is None:
        raise UnavailableError(
            "In this model the chance of recapture depends on the unit's whole history, so there "
            "is no single one to report. Use which='capture' or, with latent classes, "
            "predict(which='recapture', latent_class=...)."
        )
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
    if flat.size and fit.lacks_design_cov:
        warn(
            "An earlier release saved this fit without its rows, and it is at a boundary. If its "
            "design had replicate weights, these SEs are too small. Fit the model again."
        )
    # The huge variance that stands for a flat direction would drown the others in rounding.
    covs = [_without(flat, fit.working_cov), flat @ flat.T] if flat.size else [fit.working_cov]

    def of_block(block: Matrices) -> np.ndarray:
        logits = chance_logits(family, block, params, which)
        found = _variances(family, block, params, covs, which)
        variance, *drift = (np.where(np.isfinite(logits), each, 0.0) for each in found)
        # Rounding can leave a variance of zero just below it.
        se = np.sqrt(np.maximum(variance, 0.0))
        loose = drift[0] > NO_CHANGE**2 if drift else np.zeros(logits.shape, dtype=bool)
        # A chance that has run to 0 or 1 is an estimate. One left part-way is arbitrary.
        free = loose & (np.abs(logits) < _EDGE)
        se[loose | np.isnan(logits)] = np.nan
        return np.array([np.where(free, np.nan, logits), se, free])

    found = [
        of_block(block)
        for block, _ in blocks(matrices, family.has_compact_sums, matrices.gram_patterns)
    ]
    logits, se, free = np.concatenate(found, axis=-1)
    edge = fit.solution.boundary
    unbounded = (
        np.zeros(len(matrices), bool) if edge is None else edge.unbounded(matrices, family, params)
    )
    return Chances(logits, se, free > 0, unbounded)


def _variances(
    family: Family, block: Matrices, params: np.ndarray, covs: list[np.ndarray], which: str
) -> list[Any]:
    """Of the logits, under each covariance. Central differences spare a family from giving them."""
    own = [family.logit_variances(block, params, cov, which) for cov in covs]
    if own[0] is not None:
        return own
    finite = np.isfinite(chance_logits(family, block, params, which))

    def at(point: np.ndarray) -> np.ndarray:
        return np.where(finite, chance_logits(family, block, point, which), 0.0)

    steps = _STEP * np.eye(len(params))
    slopes = np.array([at(params + step) - at(params - step) for step in steps]) / (2 * _STEP)
    return [(slopes * np.tensordot(cov, slopes, 1)).sum(axis=0) for cov in covs]


def _without(flat: np.ndarray, cov: np.ndarray) -> np.ndarray:
    keep = np.eye(len(cov)) - flat @ np.linalg.pinv(flat)
    return keep @ cov @ keep
