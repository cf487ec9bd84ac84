"""The empirical likelihood of Liu, Li and Qin (2017), profiled down to the number unseen.

It puts a mass on the covariates of each of the n units seen. With m = N - n unseen and given
coefficients, the best masses have a closed form up to one multiplier tau:

    u_i            = e^tau (1 - phi_i) / [1 - e^tau (1 - phi_i)], where tau solves sum_i u_i = m
    s(x)           = log x! - x log x + x
    log-likelihood = s(N) - s(m) - m tau + sum_i [log P(y_i) + log(1 + u_i)]

So u_i of the unseen are like unit i. P(y_i) is the probability of its history, not conditional on
being seen. Let a_i = -d log(1 - phi_i), and let mean_a be its mean with the weights
v_i = u_i (1 + u_i). In the coefficients,

    score          = sum_i [d log P(y_i) - u_i a_i]
    information    = sum_i [-d2 log P(y_i) + u_i d a_i - v_i (a_i - mean_a)(a_i - mean_a)']
    d tau          = mean_a

The slope in m is s'(N) - s'(m) - tau, and d tau / dm = 1 / sum_i v_i. This file has P and phi from
huggins.py, where a = sum_t p_t x_t.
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
class ProfilePoint:
    """The profile at one number unseen, with its first two derivatives in that number.

    ``params_by_unseen`` is the coefficients' derivative, and ``cov`` their inverse information.
    """

    unseen: float
    loglike: float
    slope: float
    curvature: float
    params: np.ndarray
    params_by_unseen: np.ndarray
    cov: np.ndarray
    converged: bool


@dataclass(frozen=True)
class ProfiledDerivatives(Derivatives):
    """The derivatives with the masses at their best, and tau with its own derivatives."""

    tau: float
    tau_by_unseen: float
    tau_by_params: np.ndarray

    @classmethod
    def of(
        cls, fixed_tau: Derivatives, tau: float, v: np.ndarray, a: np.ndarray
    ) -> ProfiledDerivatives:
        """Subtract the information's term in v. ``v`` includes the counts; ``a`` is overwritten."""
        sum_v = float(v.sum())
        mean_a = a @ v / sum_v
        a -= mean_a[:, None]
        information = fixed_tau.information - (a * v) @ a.T
        return cls(fixed_tau.loglike, fixed_tau.score, information, tau, 1 / sum_v, mean_a)


class EmpiricalLikelihood:
    """The formulas above. Log-likelihoods leave out a constant."""

    def __init__(self, matrices: Matrices, counts: np.ndarray) -> None:
        self.matrices, self.counts, self.seen = matrices, counts, float(counts.sum())
        self._before = matrices.caught_before() if matrices.has_behaviour else None

    def profile(self, unseen: float, start: np.ndarray) -> ProfilePoint:
        """Maximise over the coefficients and the masses."""
        last: list[ProfiledDerivatives] = []

        def evaluate(params: np.ndarray) -> Derivatives:
            last[:] = [self.derivatives(params, unseen)]
            return last[0]

        maximum = maximize(evaluate, start, self.seen, _MOST_ITERATIONS)
        final = last[0] if maximum.converged else self.derivatives(maximum.params, unseen)
        cov = maximum.inverse_information()
        params_by_unseen = -cov @ final.tau_by_params
        through_params = float(final.tau_by_params @ params_by_unseen)
        s_N, s_m = _stirling(self.seen + unseen), _stirling(unseen)
        return ProfilePoint(
            unseen,
            loglike=s_N[0] - s_m[0] + maximum.loglike,
            slope=s_N[1] - s_m[1] - final.tau,
            curvature=s_N[2] - s_m[2] - final.tau_by_unseen - through_params,
            params=maximum.params,
            params_by_unseen=params_by_unseen,
            cov=cov,
            converged=maximum.converged,
        )

    def derivatives(self, params: np.ndarray, unseen: float) -> ProfiledDerivatives:
        """The log-likelihood without s(N) - s(m), with its score and information."""
        matrices, counts, y = self.matrices, self.counts, self.matrices.y
        first = Trials(matrices.logits(params))
        log_q = first.log_q
        log_one_minus_phi = log_q.sum(axis=0)
        u, tau = share_unseen(unseen, counts, log_one_minus_phi)

        # In the derivatives, the u_i unseen count as so many histories without a capture.
        unseen_counts, pq, log_trials = counts * u, first.p * first.q, y * first.logits + log_q
        if self._before is None:
            trials = counts + unseen_counts
            score = matrices.total(y * counts - first.p * trials)
            information = matrices.gram(pq * trials)
        else:
            again = Trials(matrices.logits(params, again=True))
            log_trials = np.where(self._before, again.loglike(y), log_trials)
            caught, uncaught = self._before * counts, ~self._before * counts
            score = matrices.total(
                y * uncaught - first.p * (uncaught + unseen_counts), (y - again.p) * caught
            )
            information = matrices.gram(pq * (uncaught + unseen_counts), again.p * again.q * caught)

        loglike = float((log_trials.sum(axis=0) + np.log1p(u)) @ counts) - unseen * tau
        fixed_tau = Derivatives(loglike, score, information)
        a = matrices.per_pattern(first.p)
        return ProfiledDerivatives.of(fixed_tau, tau, unseen_counts * (1 + u), a)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(1 - phi) / phi for each pattern, and the gradients of minus its logarithm."""
        huggins = HugginsContributions(self.matrices, params)
        return huggins.one_minus_phi / huggins.phi, self.matrices.per_pattern(huggins.mu)


def share_unseen(
    unseen: float, counts: np.ndarray, log_one_minus_phi: np.ndarray
) -> tuple[np.ndarray, float]:
    """u for a unit of each pattern, and tau, from log(1 - phi)."""
    largest = float(log_one_minus_phi.max())
    ratios = np.exp(log_one_minus_phi - largest)
    complements = -np.expm1(log_one_minus_phi - largest)
    shift = _solve_for_shift(unseen, counts * ratios, complements)
    return ratios / (shift + complements), -math.log1p(shift) - largest


def _solve_for_shift(unseen: float, weights: np.ndarray, complements: np.ndarray) -> float:
    """The shift at which ``sum(weights / (shift + complements))`` is the number unseen.

    The sum's reciprocal is concave, so Newton's method reaches the root from any point below.
    """
    total = weights.sum()
    shift = max(
        weights[complements.argmin()] / unseen, total / unseen - weights @ complements / total
    )
    for _ in range(_MOST_ITERATIONS):
        inverse = 1 / (shift + complements)
        reached = weights @ inverse
        step = (reached / unseen - 1) * reached / (weights @ (inverse * inverse))
        shift += step
        if step < 1e-7 * shift:
            break
    return float(shift)


def _stirling(x: float) -> tuple[float, float, float]:
    """s(x) and its two derivatives, without cancellation at large x."""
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
