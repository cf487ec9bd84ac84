"""Weighted logistic regression for a status y that may be a probability.

    logit(p) = x' params,      q = 1 - p

    loglike     = sum  w (y log(p) + (1 - y) log(q))
    score       = sum  w (y - p) x
    information = sum  w p q x x'

Rows with equal x form a pattern, with its ``weights``, the sum of w, and its ``successes``, the sum
of w y. If a group has one status throughout, its p tends to 0 or 1, and the log-likelihood has a
``flat`` direction: the maximum is at a boundary.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from crr._base.covariance import DenseOrSparse
from crr._census.data.covariates import Covariates
from crr._census.data.status import StatusTrials
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.partitions import Partitions

# A probability this near to 0 or 1 is at the boundary.
CERTAIN = 1e-6
# Along a flat direction of the likelihood, a determined probability moves by far less than this.
NO_DRIFT = 1e-4
# Far above the curvature of any direction that is not flat, so that the two kinds do not mix.
_RIDGE = 16.0
# After no failures in n trials, 3 / n is the upper 95% limit of the rate of failure.
_RULE_OF_THREE = 3.0


@dataclass(frozen=True)
class Logit:
    """One fitted model, holding no rows. ``basis @ params`` are the coefficients users see.

    ``cov`` is that of ``params``, and ``flat`` has the directions that the data leave open.
    ``rate`` is the weighted mean of the status.
    """

    formulas: Formulas
    basis: np.ndarray
    params: np.ndarray
    flat: np.ndarray
    cov: np.ndarray
    nobs: float
    rate: float
    converged: bool


def chances(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and 1 - p, both accurate when tiny. Even far outside the sample's range, p is never 0."""
    odds = np.exp(-np.maximum(logits, -100.0))
    p = 1 / (1 + odds)
    return p, odds * p


def fit_trials(
    data: Partitions[StatusTrials], start: np.ndarray, size: float, maxiter: int
) -> Maximum:
    """``size`` is the total weight."""
    return maximize(
        lambda params: data.sum(lambda trials: _derivatives(trials, params)), start, size, maxiter
    )


def refit_trials(trials: StatusTrials, full: Maximum, size: float, maxiter: int) -> Maximum:
    """A replicate's maximum. A group with one status throughout has it in every replicate.

    So a ridge penalty keeps the flat directions at the full sample's values. The information is
    then positive definite, and Newton's steps need no eigenvectors.
    """
    flat = full.flat
    if not flat.size:
        return maximize(partial(_derivatives, trials), full.params, size, maxiter)
    ridge = _RIDGE * size * flat @ flat.T

    def penalised(params: np.ndarray) -> Derivatives:
        moved = params - full.params
        gradient = ridge @ moved
        return _derivatives(trials, params) + Derivatives(-moved @ gradient / 2, -gradient, ridge)

    maximum = maximize(penalised, full.params, size, maxiter)
    is_flat = np.linalg.norm(flat.T @ maximum.directions, axis=0) > 0.5
    return replace(maximum, curvatures=np.where(is_flat, 0.0, maximum.curvatures))


def undetermined(x: Covariates, fit: Logit | Maximum, *, divisor: bool) -> np.ndarray:
    """The patterns whose probability, or its reciprocal for a ``divisor``, the data leave open.

    A probability that has gone to 1 is determined, and so is one at 0 unless it is a divisor.
    """
    if not fit.flat.size:
        return np.zeros(len(x), dtype=bool)
    p, q = chances(x.along(fit.params))
    return x.lengths(fit.flat) * q * (1 if divisor else p) > NO_DRIFT


def boundary_error(
    x: Covariates,
    flat: np.ndarray,
    nobs: float,
    q: np.ndarray,
    Z: DenseOrSparse,
    slopes: np.ndarray,
) -> np.ndarray:
    """How far totals could be out because rates were estimated at 1: domains x flat directions.

    ``Z`` is domains x patterns, and ``slopes`` is the derivative in ``q`` of what multiplies it.
    In an orthonormal basis, a group with n of the sample's ``nobs`` rows lies sqrt(nobs / n) along
    a flat direction of its own, and by the rule of three its true q may be 3 / n. So the groups add
    up like independent errors, and a fit without its rows can still tell their sizes.
    """
    if not flat.size:
        return np.zeros((Z.shape[0], 0))
    weights, certain = np.zeros(len(x)), np.flatnonzero(q < CERTAIN)
    weights[certain] = x.take(certain).lengths(flat) * _RULE_OF_THREE / nobs
    return x.sums(Z, weights * slopes) @ flat


def joined(models: Mapping[str, Logit]) -> Formulas:
    """The models' formulas as one, so that a census record is read once for all of them."""
    separate = [model.formulas for model in models.values()]
    return replace(
        separate[0],
        written=tuple(formulas.written[0] for formulas in separate),
        occasions=tuple(models),
        spans=tuple((1, at) for at in range(len(separate))),
        sides=tuple(next(formulas.parts())[2] for formulas in separate),
        objects={name: value for formulas in separate for name, value in formulas.objects.items()},
    )


def _derivatives(trials: StatusTrials, params: np.ndarray) -> Derivatives:
    x, weights, successes = trials
    logits = x.along(params)
    p, q = chances(logits)
    failures = weights - successes
    softplus = np.maximum(logits, 0.0) + np.log1p(np.exp(-np.abs(logits)))
    loglike = successes @ logits - weights @ softplus
    score = x.total(successes * q - failures * p)
    return Derivatives(float(loglike), score, x.gram(weights * p * q))
