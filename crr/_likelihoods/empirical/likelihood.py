"""The empirical likelihood of Liu, Li and Qin (2017), profiled down to the number unseen.

For given coefficients the masses have a closed form up to one scalar, so Newton's method runs
over the coefficients alone. docs/intervals.md gives the formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.bernoulli import Trials
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Derivatives, maximize

_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class Point:
    """The profile at one number unseen, with its first two derivatives in that number.

    ``drift`` is the derivative of the coefficients, and ``cov`` their inverse information.
    """

    unseen: float
    loglike: float
    slope: float
    curvature: float
    params: np.ndarray
    drift: np.ndarray
    cov: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Tilted(Derivatives):
    """With the multiplier tau, and its derivatives in the number unseen and the coefficients."""

    tilt: float
    tilt_by_unseen: float
    tilt_by_params: np.ndarray

    @classmethod
    def of(
        cls, held: Derivatives, tilt: float, variances: np.ndarray, slopes: np.ndarray
    ) -> Tilted:
        """From the derivatives with tau ``held``, by letting it follow the coefficients.

        ``variances`` are those of the numbers unseen like each pattern, and ``slopes``, which is
        overwritten, has the gradients of minus the log of its chance of being missed.
        """
        variance = float(variances.sum())
        mean = slopes @ variances / variance
        slopes -= mean[:, None]
        information = held.information - (slopes * variances) @ slopes.T
        return cls(held.loglike, held.score, information, tilt, 1 / variance, mean)


class EmpiricalLikelihood:
    """Log-likelihoods leave out a constant that depends on neither N nor the coefficients."""

    def __init__(self, matrices: Matrices, counts: np.ndarray) -> None:
        self.matrices, self.counts, self.seen = matrices, counts, float(counts.sum())
        self._before = matrices.caught_before() if matrices.has_behaviour else None

    def profile(self, unseen: float, start: np.ndarray) -> Point:
        """Maximise over the coefficients and the masses."""
        last: list[Tilted] = []

        def evaluate(params: np.ndarray) -> Derivatives:
            last[:] = [self.derivatives(params, unseen)]
            return last[0]

        top = maximize(evaluate, start, self.seen, _MOST_ITERATIONS)
        at = last[0] if top.converged else self.derivatives(top.params, unseen)
        cov = top.inverse_information()
        drift = -cov @ at.tilt_by_params
        whole, part = _stirling(self.seen + unseen), _stirling(unseen)
        return Point(
            unseen,
            loglike=whole[0] - part[0] + top.loglike,
            slope=whole[1] - part[1] - at.tilt,
            curvature=whole[2] - part[2] - at.tilt_by_unseen - float(at.tilt_by_params @ drift),
            params=top.params,
            drift=drift,
            cov=cov,
            converged=top.converged,
        )

    def derivatives(self, params: np.ndarray, unseen: float) -> Tilted:
        """Of the likelihood with the masses at their best, less the terms in N alone."""
        matrices, counts, y = self.matrices, self.counts, self.matrices.y
        first = Trials(matrices.logits(params))
        log_q = first.log_q
        log_missed = log_q.sum(axis=0)
        shares, tilt = share_unseen(unseen, counts, log_missed)

        # Each unit's share of the unseen counts as so many histories without a capture.
        hidden, spread, terms = counts * shares, first.p * first.q, y * first.logits + log_q
        if self._before is None:
            trials = counts + hidden
            score = matrices.total(y * counts - first.p * trials)
            information = matrices.gram(spread * trials)
        else:
            again = Trials(matrices.logits(params, again=True))
            terms = np.where(self._before, again.loglike(y), terms)
            known, fresh = self._before * counts, ~self._before * counts
            score = matrices.total(y * fresh - first.p * (fresh + hidden), (y - again.p) * known)
            information = matrices.gram(spread * (fresh + hidden), again.p * again.q * known)

        loglike = float((terms.sum(axis=0) + np.log1p(shares)) @ counts) - unseen * tilt
        held = Derivatives(loglike, score, information)
        return Tilted.of(held, tilt, hidden * (1 + shares), matrices.per_pattern(first.p))

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's odds of being missed, and the gradients of minus their logarithm."""
        terms = HugginsContributions(self.matrices, params)
        return terms.one_minus_phi / terms.phi, self.matrices.per_pattern(terms.p / terms.phi)


def share_unseen(
    unseen: float, counts: np.ndarray, log_missed: np.ndarray
) -> tuple[np.ndarray, float]:
    """How many of the unseen are like each unit seen, and the multiplier tau."""
    hardest = float(log_missed.max())
    ratios, gaps = np.exp(log_missed - hardest), -np.expm1(log_missed - hardest)
    shift = _share_out(unseen, counts * ratios, gaps)
    return ratios / (shift + gaps), -math.log1p(shift) - hardest


def _share_out(unseen: float, weights: np.ndarray, gaps: np.ndarray) -> float:
    """The shift at which ``sum(weights / (shift + gaps))`` is the number unseen.

    The sum's reciprocal is concave, so Newton's method climbs to the root from any point below.
    """
    total = weights.sum()
    shift = max(weights[gaps.argmin()] / unseen, total / unseen - weights @ gaps / total)
    for _ in range(_MOST_ITERATIONS):
        inverse = 1 / (shift + gaps)
        reached = weights @ inverse
        step = (reached / unseen - 1) * reached / (weights @ (inverse * inverse))
        shift += step
        if step < 1e-7 * shift:
            break
    return float(shift)


def _stirling(x: float) -> tuple[float, float, float]:
    """log x! - x log x + x and its two derivatives, without cancellation at large x."""
    if x > 500:
        return (
            math.log(2 * math.pi * x) / 2 + 1 / (12 * x) - 1 / (360 * x**3),
            1 / (2 * x) - 1 / (12 * x**2) + 1 / (120 * x**4),
            -1 / (2 * x**2) + 1 / (6 * x**3),
        )
    return (
        math.lgamma(x + 1) - x * math.log(x) + x,
        float(special.digamma(x + 1)) - math.log(x),
        float(special.zeta(2, x + 1)) - 1 / x,
    )
