"""The search over sigma."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from crr._numerics.boundary import Boundary, find_boundary
from crr._numerics.likelihood import Likelihood
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.solve import Solution

# A likelihood that still rises at this sigma is taken to rise for ever.
MOST_SIGMA = 10.0
_HOPELESS = 6.0


def maximize_with_sigma(likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Solution:
    """Sigma ends at 0 or above, and at ``MOST_SIGMA`` if the likelihood has no maximum."""

    def within(params: np.ndarray) -> Derivatives:
        if abs(params[-1]) > MOST_SIGMA:
            raise _Escaped
        return likelihood.derivatives(params)

    def fenced(params: np.ndarray) -> Derivatives:
        return impossible(params) if abs(params[-1]) > MOST_SIGMA else within(params)

    # Sigma = 0 is always stationary.
    start = np.append(start[:-1], np.clip(abs(start[-1]), 0.1, MOST_SIGMA / 2))
    try:
        top = maximize(within, start, likelihood.size, maxiter)
    except _Escaped:
        rungs = ladder(likelihood, np.append(start[:-1], 0.0))
        best = max(rungs, key=lambda rung: rung.loglike)
        if best.params[-1] == MOST_SIGMA and likelihood.score(best.params)[-1] > -1e-6:
            return on_ridge(best)
        top = maximize(fenced, best.params, likelihood.size, maxiter)
    signs = np.append(np.ones(len(start) - 1), np.copysign(1.0, top.params[-1]))
    params = top.params * signs
    params[-1] *= params[-1] > 1e-6
    top = replace(top, params=params, directions=top.directions * signs[:, None])
    return Solution(top, find_boundary(likelihood, top))


class _Escaped(Exception):
    """A search went past the largest sigma."""


def impossible(params: np.ndarray) -> Derivatives:
    """What a line search backs away from."""
    return Derivatives(-np.inf, 0 * params, np.eye(len(params)))


def ladder(likelihood: Likelihood, params: np.ndarray, height: float = -np.inf) -> list[Maximum]:
    """The profile at ever larger sigma, until it falls far below ``height`` or its own best."""
    rungs: list[Maximum] = []
    while params[-1] < MOST_SIGMA:
        sigma = min(max(2 * params[-1], params[-1] + 1), MOST_SIGMA)

        def held(coefficients: np.ndarray, sigma: float = sigma) -> Derivatives:
            at = likelihood.derivatives(np.append(coefficients, sigma))
            return Derivatives(at.loglike, at.score[:-1], at.information[:-1, :-1])

        top = maximize(held, params[:-1], likelihood.size, 100)
        params, height = np.append(top.params, sigma), max(height, top.loglike)
        curvatures, directions = np.append(top.curvatures, 0), linalg.block_diag(top.directions, 1)
        rungs.append(replace(top, params=params, curvatures=curvatures, directions=directions))
        if top.loglike < height - _HOPELESS:
            break
    return rungs


def on_ridge(rung: Maximum) -> Solution:
    """The last rung as a solution, in which no unit's weight has a bound."""
    top = replace(rung, curvatures=0 * rung.curvatures, converged=True)
    return Solution(top, Boundary(top.flat, top.directions[:, -1:]))
