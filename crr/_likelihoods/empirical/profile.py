"""The maximum of the empirical likelihood over the number unseen, m, and its limits.

The limits are where twice the fall from the maximum is the chi-squared quantile. The penalty of
Liu, Li and Liu (2025) subtracts max(m - c, 0)^2 / (2 n c^2), where c is Chao's bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood, ProfilePoint

# The search runs from almost 0 unseen up to this many for each unit seen.
MOST_PER_UNIT = 1e6
_LEAST_UNSEEN = 1e-6
_TOLERANCE = 1e-7
_MOST_RESTARTS = 4


class NoConvergence(Exception):
    """The coefficients had no maximum that Newton's method could reach."""


def chao_unseen(likelihood: EmpiricalLikelihood) -> float:
    """Chao's lower bound on the number unseen, kept finite and at least 1 to scale the penalty."""
    captures = likelihood.matrices.y.sum(axis=0)
    once, twice = (float(likelihood.counts @ (captures == times)) for times in (1, 2))
    return max(once**2 / (2 * twice) if twice else once * (once - 1) / 2, 1.0)


class Profile:
    """The profile in m. ``penalty_from`` is c, and by default there is no penalty."""

    def __init__(
        self,
        likelihood: EmpiricalLikelihood,
        start: np.ndarray,
        guess: float,
        penalty_from: float = math.inf,
    ) -> None:
        self.likelihood, self.penalty_from = likelihood, penalty_from
        self._most = MOST_PER_UNIT * likelihood.seen
        first = self._at(min(max(guess, 0.5), self._most), start)
        self.maximum = self._search(first, _LEAST_UNSEEN, self._most, _to_maximum)

    @property
    def unseen(self) -> float:
        return self._number_unseen(self.maximum)

    @property
    def variance(self) -> float:
        return -1 / self.maximum.curvature if self.maximum.curvature < 0 else math.inf

    def deviance(self, unseen: float) -> float:
        """Twice the fall from the maximum, following the local maximum in the coefficients."""
        return 2 * (
            self.maximum.loglike - self._step(self.maximum, max(unseen, _LEAST_UNSEEN)).loglike
        )

    def limits(self, alpha: float) -> tuple[float, float]:
        """The least and the most unseen that a likelihood-ratio test accepts."""
        maximum, critical = self.maximum, -float(special.ndtri(alpha / 2))
        half_width = critical * math.sqrt(self.variance)
        factor = math.exp(min(half_width / maximum.unseen, 1.5))

        def to_limit(sign: float) -> Callable[[ProfilePoint], tuple[bool, float]]:
            # The root of the deviance is nearly linear in the logarithm of the number unseen.
            def newton_step(point: ProfilePoint) -> tuple[bool, float]:
                root = math.sqrt(max(2 * (maximum.loglike - point.loglike), 0.0))
                is_falling = root > 0 and sign * point.slope < 0
                step = (
                    (root - critical) * root / (point.slope * point.unseen) if is_falling else None
                )
                return sign * (critical - root) > 0, math.nan if step is None else step

            return newton_step

        lower = maximum
        if self.unseen > 0:
            first = self._step(maximum, max(maximum.unseen / factor, _LEAST_UNSEEN))
            lower = self._search(first, _LEAST_UNSEEN, maximum.unseen, to_limit(-1))
        upper = self._step(
            maximum, min(max(maximum.unseen * factor, maximum.unseen + half_width / 2), self._most)
        )
        upper = self._search(upper, maximum.unseen, self._most, to_limit(1))
        # The unseen may resemble any of the units hardest to catch: each gives a local maximum.
        for start in self._other_starts(upper, critical):
            if upper.unseen >= self._most:
                break
            other = self._penalised(self.likelihood.profile(upper.unseen, start))
            if other.converged and other.loglike > upper.loglike + 1e-5:
                upper = self._search(other, upper.unseen, self._most, to_limit(1))
        return self._number_unseen(lower), self._number_unseen(upper)

    def _number_unseen(self, point: ProfilePoint) -> float:
        if point.unseen >= self._most:
            return math.inf
        return point.unseen if point.unseen > _LEAST_UNSEEN else 0.0

    def _search(
        self,
        point: ProfilePoint,
        least: float,
        most: float,
        newton_step: Callable[[ProfilePoint], tuple[bool, float]],
    ) -> ProfilePoint:
        """Newton's method on the log scale, within a bracket; its end if the root lies beyond.

        ``newton_step`` says whether the root is above a point, and gives Newton's step or NaN.
        """
        below, above = 0.0, math.inf
        for _ in range(200):
            rising, step = newton_step(point)
            below, above = (point.unseen, above) if rising else (below, point.unseen)
            if below >= most or above <= least or above - below < _TOLERANCE * below:
                return point
            if abs(step) < _TOLERANCE:
                return point
            step = min(abs(step), 2.0) if math.isfinite(step) else 2.0
            target = min(max(point.unseen * math.exp(step if rising else -step), least), most)
            if not rising and target < 0.01 and below == 0:
                target = least
            if not below < target < above:
                target = math.sqrt(below * above)
            point = self._step(point, target)
        raise NoConvergence

    def _step(self, point: ProfilePoint, unseen: float) -> ProfilePoint:
        """The profile at ``unseen``, starting from a nearby point's extrapolated coefficients."""
        change = unseen - point.unseen
        move = point.params_by_unseen * (point.unseen + 1) * math.log1p(change / (point.unseen + 1))
        return self._at(unseen, point.params + move / max(1.0, float(np.linalg.norm(move))))

    def _at(self, unseen: float, start: np.ndarray) -> ProfilePoint:
        point = self.likelihood.profile(unseen, start)
        if not point.converged:
            point = self.likelihood.profile(unseen, np.zeros(len(start)))
        if not point.converged:
            raise NoConvergence
        return self._penalised(point)

    def _penalised(self, point: ProfilePoint) -> ProfilePoint:
        excess = point.unseen - self.penalty_from
        if excess <= 0:
            return point
        strength = 1 / (self.likelihood.seen * self.penalty_from**2)
        return replace(
            point,
            loglike=point.loglike - strength * excess**2 / 2,
            slope=point.slope - strength * excess,
            curvature=point.curvature - strength,
        )

    def _other_starts(self, limit: ProfilePoint, critical: float) -> list[np.ndarray]:
        """Starts that make other units the hardest to catch, the most promising first."""
        maximum = self.maximum
        # Coefficients at a boundary cannot leave it by small steps, so they start afresh.
        at_boundary = np.linalg.matrix_rank(maximum.cov, hermitian=True) < len(maximum.params)
        starts = [np.zeros(len(maximum.params))] if at_boundary else []
        odds, gradients = self.likelihood.odds_of_missing(maximum.params)
        moves = maximum.cov @ gradients
        se = np.sqrt(np.maximum((moves * gradients).sum(axis=0), 1e-12))
        upper_log_odds = np.log(odds + 1e-300) + critical * se
        # A unit whose odds of being missed are known this well cannot become the hardest to catch.
        eligible = se > 0.25
        displacement = limit.params - maximum.params
        for _ in range(_MOST_RESTARTS):
            along = -(displacement @ gradients) / se
            eligible &= along < 0.9 * critical
            if not eligible.any():
                break
            pattern = np.where(eligible, upper_log_odds, -np.inf).argmax()
            displacement = -critical * moves[:, pattern] / se[pattern]
            starts.append(maximum.params + displacement)
        return starts


def _to_maximum(point: ProfilePoint) -> tuple[bool, float]:
    curvature = point.curvature * point.unseen + min(point.slope, 0.0)
    return point.slope > 0, -point.slope / curvature if curvature < 0 else math.nan
