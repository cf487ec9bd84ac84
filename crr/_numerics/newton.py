"""Newton's method with a line search, for likelihoods that may be flat or not concave.

The tolerances assume orthonormal covariates, and apply to the log-likelihood per unit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# Curvature below which the likelihood is flat. The search goes ten times further, to be sure.
_FLAT = 1e-10
_ROUNDING = 2e-14
_STEP_TOLERANCE = 1e-10
_MOST_HALVINGS = 40
_PATIENCE = 4
# From this many parameters, eigenvectors cost enough to be avoided before the last step.
WIDE = 50


@dataclass(frozen=True)
class Maximum:
    """Where the search ended.

    ``curvatures`` are the eigenvalues of the information divided by ``size``, the number of units,
    and the columns of ``directions`` are the eigenvectors.
    """

    params: np.ndarray
    loglike: float
    curvatures: np.ndarray
    directions: np.ndarray
    size: float
    converged: bool
    iterations: int

    @property
    def flat(self) -> np.ndarray:
        """The directions, as columns, along which the likelihood has stopped changing."""
        return self.directions[:, np.abs(self.curvatures) < _FLAT]

    @property
    def flat_variance(self) -> float:
        """A very large variance, to stand for that of a flat direction."""
        return max(1 / (_FLAT * self.size), 1e4)

    def without_curvature(self) -> Maximum:
        """The same place and flat directions, in far less memory if the model is wide."""
        flat = np.abs(self.curvatures) < _FLAT
        return replace(self, curvatures=self.curvatures[flat], directions=self.flat)

    def attracts(self, params: np.ndarray) -> bool:
        """Whether the curvature at ``params`` is much as here, so that a search would end here."""
        # Per unit, third derivatives are of order 1.
        return bool(np.linalg.norm(params - self.params) < self.curvatures[0] / 2)

    def inverse_information(self) -> np.ndarray:
        """The pseudo-inverse of the information, in which flat directions get no variance."""
        return self._inverse.copy()

    @cached_property
    def _inverse(self) -> np.ndarray:
        # Kept, since every replicate starts from it.
        curvatures = np.abs(self.curvatures)
        variances = 1 / (np.maximum(curvatures, _FLAT) * self.size)
        variances[curvatures < _FLAT] = 0.0
        root = self.directions * np.sqrt(variances)
        return root @ root.T


def maximize(
    evaluate: Callable[[np.ndarray], Derivatives],
    start: np.ndarray,
    size: float,
    maxiter: int,
    known: Maximum | None = None,
) -> Maximum:
    """Maximise from ``start``. ``size`` is the number of units, or their total weight.

    A search about to converge to the ``known`` maximum returns that, which saves its last steps.
    """
    params, current, iterations = start, evaluate(start), 0
    loglikes = [current.loglike]
    while True:
        longest = max(2.0, float(np.linalg.norm(params)))
        step = _plain_step(current, size, longest) if iterations < maxiter else None
        if step is None:
            curvatures, directions = np.linalg.eigh(current.information / size)
            stalled = (
                iterations >= _PATIENCE and loglikes[-1] - loglikes[-1 - _PATIENCE] < _FLAT * size
            )
            slopes = directions.T @ current.score / size
            step = _step(slopes, curvatures, longest, stalled)
            if step is None or iterations == maxiter:
                converged = step is None
                return Maximum(
                    params, current.loglike, curvatures, directions, size, converged, iterations
                )
            step = directions @ step
        if known and current.loglike < known.loglike and known.attracts(params + step):
            return known
        accepted = _line_search(evaluate, params, current, step, size)
        if accepted is None:
            curvatures, directions = np.linalg.eigh(current.information / size)
            return Maximum(params, current.loglike, curvatures, directions, size, False, iterations)
        (params, current), iterations = accepted, iterations + 1
        loglikes.append(current.loglike)


def exceeds(matrix: np.ndarray, least: float) -> bool:
    """Whether every eigenvalue of a symmetric matrix is above ``least``."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] -= least
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def _plain_step(current: Derivatives, size: float, longest: float) -> np.ndarray | None:
    """Newton's step without eigenvectors, in a wide model, or None if ``_step`` could differ."""
    if len(current.score) < WIDE or np.linalg.norm(current.score) < _STEP_TOLERANCE / 5 * size:
        return None
    if not exceeds(current.information, _FLAT * size):
        return None
    step = np.linalg.solve(current.information, current.score)
    return step if np.linalg.norm(step) <= longest else None


def _step(
    slopes: np.ndarray, curvatures: np.ndarray, longest: float, stalled: bool
) -> np.ndarray | None:
    """The step along each eigenvector of the information, or None at the maximum."""
    magnitudes = np.abs(curvatures)
    # The curvature along a ridge is 0 only very near the ridge, so go closer.
    tolerance = _STEP_TOLERANCE if magnitudes.min() > 1e-6 else _ROUNDING
    # On a curved ridge the search may never reach the stricter tolerance.
    flat = _FLAT if stalled else _FLAT / 10
    settled = (magnitudes < flat) & (np.abs(slopes) < 10 * flat)
    if (settled | (np.abs(slopes) < tolerance * magnitudes + _ROUNDING)).all():
        at_saddle = curvatures[0] < -10 * _FLAT
        return 0.5 * np.eye(len(slopes))[0] if at_saddle else None
    step = np.clip(slopes / np.maximum(magnitudes, _ROUNDING), -longest, longest)
    return np.where(settled, 0.0, step)


def _line_search(
    evaluate: Callable[[np.ndarray], Derivatives],
    params: np.ndarray,
    current: Derivatives,
    step: np.ndarray,
    size: float,
) -> tuple[np.ndarray, Derivatives] | None:
    # Near the maximum the gain is smaller than the rounding in the sum, and must not be refused.
    rounding = _ROUNDING * (abs(current.loglike) + size * (1 + np.linalg.norm(params)))
    for _ in range(_MOST_HALVINGS):
        proposed = evaluate(params + step)
        if proposed.loglike >= current.loglike + 1e-4 * (current.score @ step) - rounding:
            return params + step, proposed
        step = step / 2
    return None


@dataclass(frozen=True)
class Derivatives:
    """A log-likelihood with its score (k) and information (k x k)."""

    loglike: float
    score: np.ndarray
    information: np.ndarray

    def __add__(self, other: Derivatives) -> Derivatives:
        return Derivatives(
            self.loglike + other.loglike,
            self.score + other.score,
            self.information + other.information,
        )
