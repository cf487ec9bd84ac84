"""The search over a random effect's sigma, which is the last parameter.

The likelihood may rise for ever with sigma. A search that passes ``MOST_SIGMA`` therefore turns to
the profile likelihood at a few values of sigma, which tells whether there is a maximum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Likelihood
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.solve import Solution

# A likelihood that still rises at this sigma is taken to rise for ever.
MOST_SIGMA = 10.0
# The profile stops when it has fallen this far below its highest value.
_MOST_FALL = 6.0


def maximize_with_sigma(likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Maximum:
    """Sigma ends at 0 or above, and at ``MOST_SIGMA`` if the likelihood has no maximum."""

    def or_raise(params: np.ndarray) -> Derivatives:
        if abs(params[-1]) > MOST_SIGMA:
            raise _PastMostSigma
        return likelihood.derivatives(params)

    def bounded(params: np.ndarray) -> Derivatives:
        return _impossible(params) if abs(params[-1]) > MOST_SIGMA else or_raise(params)

    # Sigma = 0 is always stationary.
    start = np.append(start[:-1], np.clip(abs(start[-1]), 0.1, MOST_SIGMA / 2))
    try:
        maximum = maximize(or_raise, start, likelihood.size, maxiter)
    except _PastMostSigma:
        points = profile_over_sigma(likelihood, np.append(start[:-1], 0.0))
        best = max(points, key=lambda point: point.loglike)
        if best.params[-1] == MOST_SIGMA and likelihood.score(best.params)[-1] > -1e-6:
            return unbounded_solution(best).maximum
        maximum = maximize(bounded, best.params, likelihood.size, maxiter)
    signs = np.append(np.ones(len(start) - 1), np.copysign(1.0, maximum.params[-1]))
    params = maximum.params * signs
    params[-1] *= params[-1] > 1e-6
    return replace(maximum, params=params, directions=maximum.directions * signs[:, None])


class _PastMostSigma(Exception):
    """A search went past the largest sigma."""


def _impossible(params: np.ndarray) -> Derivatives:
    """A log-likelihood of minus infinity, which makes a line search shorten its step."""
    return Derivatives(-np.inf, 0 * params, np.eye(len(params)))


def profile_over_sigma(
    likelihood: Likelihood, params: np.ndarray, highest: float = -np.inf
) -> list[Maximum]:
    """The profile at ever larger sigma, until it falls far below ``highest`` or its own best."""
    points: list[Maximum] = []
    while params[-1] < MOST_SIGMA:
        sigma = min(max(2 * params[-1], params[-1] + 1), MOST_SIGMA)

        def at_fixed_sigma(coefficients: np.ndarray, sigma: float = sigma) -> Derivatives:
            derivatives = likelihood.derivatives(np.append(coefficients, sigma))
            return Derivatives(
                derivatives.loglike, derivatives.score[:-1], derivatives.information[:-1, :-1]
            )

        maximum = maximize(at_fixed_sigma, params[:-1], likelihood.size, 100)
        params, highest = np.append(maximum.params, sigma), max(highest, maximum.loglike)
        curvatures = np.append(maximum.curvatures, 0)
        directions = linalg.block_diag(maximum.directions, np.eye(1))
        points.append(replace(maximum, params=params, curvatures=curvatures, directions=directions))
        if maximum.loglike < highest - _MOST_FALL:
            break
    return points


def unbounded_solution(point: Maximum) -> Solution:
    """The profile's point at ``MOST_SIGMA`` as a solution, in which no weight has a bound."""
    maximum = replace(point, curvatures=0 * point.curvatures, converged=True)
    return Solution(maximum, Boundary(maximum.flat, maximum.directions[:, -1:]))


def is_unbounded_in_sigma(maximum: Maximum) -> bool:
    """Whether it is that of an ``unbounded_solution``, whose last direction raises sigma."""
    return bool(maximum.params[-1] == MOST_SIGMA and not maximum.curvatures.any())
