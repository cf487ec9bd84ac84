"""The maximum of the empirical likelihood over the number unseen, and its limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood, Point

# The search runs from next to nobody unseen up to this many for each unit seen.
MOST_PER_UNIT = 1e6
_NOBODY = 1e-6
_TOLERANCE = 1e-7
_MOST_RIVALS = 4


class NoConvergence(Exception):
    """The coefficients had no maximum that Newton's method could reach."""


def chao_unseen(likelihood: EmpiricalLikelihood) -> float:
    """Chao's lower bound on the number unseen, kept finite and at least 1 to scale the penalty."""
    captures = likelihood.matrices.y.sum(axis=0)
    once, twice = (float(likelihood.counts @ (captures == times)) for times in (1, 2))
    return max(once**2 / (2 * twice) if twice else once * (once - 1) / 2, 1.0)


class Profile:
    """``top`` is the maximum. The penalty starts at ``free`` unseen units; by default never."""

    def __init__(
        self,
        likelihood: EmpiricalLikelihood,
        start: np.ndarray,
        guess: float,
        free: float = math.inf,
    ) -> None:
        self.likelihood, self.free = likelihood, free
        self._most = MOST_PER_UNIT * likelihood.seen
        first = self._at(min(max(guess, 0.5), self._most), start)
        self.top = self._search(first, _NOBODY, self._most, _to_maximum)

    @property
    def unseen(self) -> float:
        return self._reading(self.top)

    @property
    def variance(self) -> float:
        return -1 / self.top.curvature if self.top.curvature < 0 else math.inf

    def deviance(self, unseen: float) -> float:
        """Twice the fall from the maximum, along the ridge that leaves it."""
        return 2 * (self.top.loglike - self._step(self.top, max(unseen, _NOBODY)).loglike)

    def limits(self, alpha: float) -> tuple[float, float]:
        """The least and the most unseen that a likelihood-ratio test accepts."""
        top, critical = self.top, -float(special.ndtri(alpha / 2))
        reach = critical * math.sqrt(self.variance)
        factor = math.exp(min(reach / top.unseen, 1.5))

        def to_limit(sign: float) -> Callable[[Point], tuple[bool, float]]:
            # The root of the deviance is nearly linear in the logarithm of the number unseen.
            def aim(point: Point) -> tuple[bool, float]:
                root = math.sqrt(max(2 * (top.loglike - point.loglike), 0.0))
                recession_directions = root > 0 and sign * point.slope < 0
                step = (
                    (root - critical) * root / (point.slope * point.unseen)
                    if recession_directions
                    else None
                )
                return sign * (critical - root) > 0, math.nan if step is None else step

            return aim

        lower = top
        if self.unseen > 0:
            first = self._step(top, max(top.unseen / factor, _NOBODY))
            lower = self._search(first, _NOBODY, top.unseen, to_limit(-1))
        upper = self._step(top, min(max(top.unseen * factor, top.unseen + reach / 2), self._most))
        upper = self._search(upper, top.unseen, self._most, to_limit(1))
        # The unseen may resemble any of the units hardest to catch: each gives its own ridge.
        for start in self._rivals(upper, critical):
            if upper.unseen >= self._most:
                break
            rival = self._penalised(self.likelihood.profile(upper.unseen, start))
            if rival.converged and rival.loglike > upper.loglike + 1e-5:
                upper = self._search(rival, upper.unseen, self._most, to_limit(1))
        return self._reading(lower), self._reading(upper)

    def _reading(self, point: Point) -> float:
        if point.unseen >= self._most:
            return math.inf
        return point.unseen if point.unseen > _NOBODY else 0.0

    def _search(
        self, point: Point, least: float, most: float, aim: Callable[[Point], tuple[bool, float]]
    ) -> Point:
        """Newton's method on the log scale, within a bracket; its end if the root lies beyond.

        ``aim`` says whether the root is above a point, and gives Newton's step or NaN.
        """
        below, above = 0.0, math.inf
        for _ in range(200):
            rising, step = aim(point)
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

    def _step(self, point: Point, unseen: float) -> Point:
        """The profile at ``unseen``, starting where a nearby point's ridge leads."""
        change = unseen - point.unseen
        move = point.drift * (point.unseen + 1) * math.log1p(change / (point.unseen + 1))
        return self._at(unseen, point.params + move / max(1.0, float(np.linalg.norm(move))))

    def _at(self, unseen: float, start: np.ndarray) -> Point:
        point = self.likelihood.profile(unseen, start)
        if not point.converged:
            point = self.likelihood.profile(unseen, np.zeros(len(start)))
        if not point.converged:
            raise NoConvergence
        return self._penalised(point)

    def _penalised(self, point: Point) -> Point:
        excess = point.unseen - self.free
        if excess <= 0:
            return point
        strength = 1 / (self.likelihood.seen * self.free**2)
        return replace(
            point,
            loglike=point.loglike - strength * excess**2 / 2,
            slope=point.slope - strength * excess,
            curvature=point.curvature - strength,
        )

    def _rivals(self, found: Point, critical: float) -> list[np.ndarray]:
        """Starts that make other units the hardest to catch, the most promising first."""
        top = self.top
        # Coefficients at a boundary cannot leave it by small steps, so they start afresh.
        at_boundary = np.linalg.matrix_rank(top.cov, hermitian=True) < len(top.params)
        starts = [np.zeros(len(top.params))] if at_boundary else []
        odds, slopes = self.likelihood.odds_of_missing(top.params)
        moves = top.cov @ slopes
        errors = np.sqrt(np.maximum((moves * slopes).sum(axis=0), 1e-12))
        promise = np.log(odds + 1e-300) + critical * errors
        # A unit whose odds of being missed are known this well cannot take over the unseen.
        open_ = errors > 0.25
        taken = found.params - top.params
        for _ in range(_MOST_RIVALS):
            along = -(taken @ slopes) / errors
            open_ &= along < 0.9 * critical
            if not open_.any():
                break
            unit = np.where(open_, promise, -np.inf).argmax()
            taken = -critical * moves[:, unit] / errors[unit]
            starts.append(top.params + taken)
        return starts


def _to_maximum(point: Point) -> tuple[bool, float]:
    bend = point.curvature * point.unseen + min(point.slope, 0.0)
    return point.slope > 0, -point.slope / bend if bend < 0 else math.nan
