"""Weighted logistic regression for a status that may be a probability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crr._census.data.covariates import Covariates
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.partitions import Partitions

# Far above the curvature of any direction that is free, so that the two kinds do not mix.
_STIFFNESS = 16.0


class StatusTrials(NamedTuple):
    """Each pattern's covariates, its weight, and its weight of successes."""

    x: Covariates
    weights: np.ndarray
    successes: np.ndarray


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
        lambda params: data.sum(lambda each: _derivatives(each, params)), start, size, maxiter
    )


def refit_trials(trials: StatusTrials, full: Maximum, size: float, maxiter: int) -> Maximum:
    """A replicate's maximum. A group with one status throughout has it in every replicate.

    So its flat direction is held by a spring, which lets the steps do without eigenvectors.
    """
    flat = full.flat
    if not flat.size:
        return maximize(partial(_derivatives, trials), full.params, size, maxiter)
    spring = _STIFFNESS * size * flat @ flat.T

    def held(params: np.ndarray) -> Derivatives:
        moved = params - full.params
        pull = spring @ moved
        return _derivatives(trials, params) + Derivatives(-moved @ pull / 2, -pull, spring)

    found = maximize(held, full.params, size, maxiter)
    is_held = np.linalg.norm(flat.T @ found.directions, axis=0) > 0.5
    return replace(found, curvatures=np.where(is_held, 0.0, found.curvatures))


def undetermined(x: Covariates, fit: Logit | Maximum, divisor: bool) -> np.ndarray:
    """The units whose probability, or its reciprocal if it is a ``divisor``, the data leave open.

    A probability that has gone to 1 is determined, and so is one at 0 unless it is a divisor.
    """
    if not fit.flat.size:
        return np.zeros(len(x), dtype=bool)
    p, q = chances(x.along(fit.params))
    return x.lengths(fit.flat) * q * (1 if divisor else p) > NO_DRIFT


def joined(models: Mapping[str, Logit]) -> Formulas:
    """The models' formulas as one, so that a census record is read once for all of them."""
    each = [model.formulas for model in models.values()]
    return replace(
        each[0],
        written=tuple(formulas.written[0] for formulas in each),
        occasions=tuple(models),
        spans=tuple((1, at) for at in range(len(each))),
        sides=tuple(next(formulas.parts())[2] for formulas in each),
        objects={name: value for formulas in each for name, value in formulas.objects.items()},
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


# Along a flat direction of the likelihood, a determined probability moves by far less than this.
NO_DRIFT = 1e-4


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
