"""Fisher's scoring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crr._numerics.newton import Derivatives, Maximum, maximize

_SCORING_ITERATIONS = 10
_DIFFERENCE = 1e-6


def fisher_scoring(
    evaluate: Callable[[np.ndarray], Derivatives], start: np.ndarray, size: float, maxiter: int
) -> Maximum:
    scored = maximize(evaluate, start, size, min(maxiter, _SCORING_ITERATIONS))
    if scored.converged or scored.iterations == maxiter:
        return scored
    # Scoring ignores the penalty's own curvature, which matters where the data are thin.
    rest = maximize(_differenced(evaluate), scored.params, size, maxiter - scored.iterations)
    return replace(rest, iterations=scored.iterations + rest.iterations)


def _differenced(
    evaluate: Callable[[np.ndarray], Derivatives],
) -> Callable[[np.ndarray], Derivatives]:
    def with_hessian(params: np.ndarray) -> Derivatives:
        here = evaluate(params)
        if not np.isfinite(here.loglike):
            return here
        steps = _DIFFERENCE * np.eye(len(params))
        change = np.array([here.score - evaluate(params + step).score for step in steps])
        return replace(here, information=(change + change.T) / (2 * _DIFFERENCE))

    return with_hessian
