"""Fisher scoring, finished by Newton's method on a differenced score if it is slow."""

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
    """``evaluate`` gives a penalised log-likelihood, its score and the expected information."""
    scored = maximize(evaluate, start, size, min(maxiter, _SCORING_ITERATIONS))
    if scored.converged or scored.iterations == maxiter:
        return scored
    # Scoring ignores the penalty's own curvature, which matters where the data are sparse.
    finished = maximize(_differenced(evaluate), scored.params, size, maxiter - scored.iterations)
    return replace(finished, iterations=scored.iterations + finished.iterations)


def _differenced(
    evaluate: Callable[[np.ndarray], Derivatives],
) -> Callable[[np.ndarray], Derivatives]:
    def with_hessian(params: np.ndarray) -> Derivatives:
        current = evaluate(params)
        if not np.isfinite(current.loglike):
            return current
        steps = _DIFFERENCE * np.eye(len(params))
        change = np.array([current.score - evaluate(params + step).score for step in steps])
        return replace(current, information=(change + change.T) / (2 * _DIFFERENCE))

    return with_hessian
