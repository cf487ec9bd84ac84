"""Capture variance when the units of a stratum are equally catchable (Alho 1994, section 3.1).

A stratum has N = ``size`` units, whose z has the mean ``z_mean`` and the variance ``z_variance``
(with the divisor N - 1). A unit is seen with probability phi. With r = (1 - phi) / phi and

    Phi = P(never caught) / P(caught at least twice)             (3.1.1), for two occasions

the stratum adds T1 of (3.1.9), rearranged as

    T1        = linear / f + quadratic (1 - f) / f^2
    linear    = Phi N z_mean^2 + r (N - 1) z_variance
    quadratic = (Phi - r) z_variance
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

_MOST_LOG_RATIO = 400.0  # keeps the variance finite where almost nothing is caught


@dataclass(frozen=True)
class Homogeneous:
    """A row per stratum. Each stratum estimates its own capture probabilities."""

    log_odds: np.ndarray
    size: np.ndarray
    z_mean: np.ndarray
    z_variance: np.ndarray
    tolerance = 1e-12

    @property
    def total(self) -> float:
        return float(self.size @ self.z_mean)

    def at(self, shifts: np.ndarray) -> _Capture:
        return _Capture(self, shifts)

    def subsampled(self) -> Homogeneous:
        return self


class _Capture:
    """The sum of T1 over the strata, with the log odds moved by ``shifts``."""

    def __init__(self, strata: Homogeneous, shifts: np.ndarray) -> None:
        self._strata = strata
        # In logarithms, and by sums of positive terms: the search visits extreme efforts.
        log_odds = strata.log_odds + shifts
        self._log_p, self._log_miss = log_expit(log_odds), log_expit(-log_odds)
        log_unseen = np.cumsum(self._log_miss, axis=1)
        log_once = log_unseen + np.logaddexp.accumulate(log_odds, axis=1)
        self._log_twice = np.logaddexp.reduce(log_once[:, :-1] + self._log_p[:, 1:], axis=1)
        self._log_seen = np.logaddexp(log_once[:, -1], self._log_twice)
        self._Phi, self._r = (
            np.exp(np.minimum(log_unseen[:, -1] - log_divisor, _MOST_LOG_RATIO))
            for log_divisor in (self._log_twice, self._log_seen)
        )
        self._linear, self._quadratic = self._coefficients(self._Phi, self._r)

    def variance(self, f: np.ndarray) -> float:
        return float(np.sum(self._linear / f + self._quadratic * (1 - f) / f**2))

    def gradient_f(self, f: np.ndarray) -> np.ndarray:
        return -self._linear / f**2 - self._quadratic * (2 - f) / f**3

    def gradient_shifts(self, f: np.ndarray) -> np.ndarray:
        # Seen on some other occasion: a sum over the first of them on which that happens.
        itself = np.eye(self._log_p.shape[1], dtype=bool)[:, None]
        miss = np.where(itself, 0.0, self._log_miss)
        first = np.where(itself, -np.inf, self._log_p) + np.cumsum(miss, axis=2) - miss
        given_twice = np.exp(self._log_p.T + np.logaddexp.reduce(first, axis=2) - self._log_twice)
        given_seen = np.exp(self._log_p.T - self._log_seen)
        linear, quadratic = self._coefficients(-self._Phi * given_twice, -self._r * given_seen)
        return (linear / f + quadratic * (1 - f) / f**2).sum(axis=1)

    def mean_probs(self) -> np.ndarray:
        return np.average(np.exp(self._log_p), axis=0, weights=self._strata.size)

    def recaptures(self, f: np.ndarray) -> float:
        return float(np.min(f * self._strata.size * np.exp(self._log_twice)))

    def _coefficients(self, Phi: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        N, mean, variance = self._strata.size, self._strata.z_mean, self._strata.z_variance
        linear = Phi * N * mean**2 + r * np.maximum(N - 1, 0) * variance
        return linear, (Phi - r) * variance
